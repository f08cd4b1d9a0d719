"""CatBoost, whose borders tell where to ask the model."""

import numpy as np
import pytest
from sklearn.compose import TransformedTargetRegressor

from skfme import FMEExplainer
from tests.engines.trees.checks import FRAME, GAPS, LEVEL, X, Y, assert_exact, column
from tests.helpers import one_jump_nlm

catboost = pytest.importorskip("catboost")
SMALL = {
    "iterations": 8,
    "depth": 3,
    "thread_count": 1,
    "verbose": False,
    "allow_writing_files": False,
}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"loss_function": "Poisson"},
        {"grow_policy": "Lossguide"},
        {"nan_mode": "Max"},
    ],
    ids=str,
)
def test_regressors(options):
    model = catboost.CatBoostRegressor(**SMALL, **options).fit(GAPS, np.exp(Y))
    assert_exact(model, model.predict, GAPS)


@pytest.mark.parametrize(("y", "target"), [(LEVEL > 0, 1), (LEVEL, 2)])
def test_classifiers(y, target):
    model = catboost.CatBoostClassifier(**SMALL).fit(X, y.astype(int))
    assert_exact(model, column(model.predict_proba, target), X, target=target)


def test_categories_before_the_numbers():
    frame = FRAME[["g", "a", "b", "c"]].astype({"g": object})
    frame.insert(1, "h", np.array(list("uvwxyz"), dtype=object)[X[:, 1].astype(int)])
    model = catboost.CatBoostRegressor(**SMALL, cat_features=["g", "h"]).fit(frame, Y)
    assert_exact(model, model.predict, frame, [{"a": 1}, {"b": 1.5, "c": -1}])


def test_inside_a_wrapper():
    inner = catboost.CatBoostRegressor(**SMALL)
    model = TransformedTargetRegressor(inner, func=np.log, inverse_func=np.exp)
    assert_exact(model.fit(X, np.exp(Y)), model.predict, X)


def test_one_jump():
    model = catboost.CatBoostRegressor(**SMALL).fit([[2.0], [8.0]] * 20, [0, 1] * 20)
    u = np.array([0.01, 0.3, 0.9])
    explainer = FMEExplainer(model, {0: 2}, engine="trees").fit([[0], [9]])
    nlm = explainer.transform(5 - 2 * u[:, None])[:, 1]
    assert nlm == pytest.approx(one_jump_nlm(u), rel=1e-4)


def test_without_an_nlm_its_own_predict_is_quicker():
    model = catboost.CatBoostRegressor(**SMALL).fit(X, Y)
    explainer = FMEExplainer(model, {0: 1}, compute_nlm=False).fit(X)
    assert explainer.engine_ == "predict"
    assert "only for the exact NLM" in explainer.engine_reason_
