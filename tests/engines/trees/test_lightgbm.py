import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from skfme import FMEExplainer
from tests.engines.trees.checks import (
    GAPS,
    LEVEL,
    X,
    Y,
    assert_same_table,
    assert_walks,
    column,
)
from tests.helpers import explain, one_jump_nlm, stepped

lightgbm = pytest.importorskip("lightgbm")
SMALL = {"n_estimators": 12, "verbose": -1, "n_jobs": 1, "min_child_samples": 5}


@pytest.mark.parametrize(
    "options",
    [
        *({"objective": name} for name in ("l2", "l1", "huber", "fair", "quantile")),
        *({"objective": name} for name in ("mape", "poisson", "gamma", "tweedie")),
        {"objective": "cross_entropy"},
        {"zero_as_missing": True},
        {"use_missing": False},
        {"boosting_type": "dart"},
        {"boosting_type": "rf", "subsample": 0.5, "subsample_freq": 1},
    ],
    ids=str,
)
def test_regressors(options):
    model = lightgbm.LGBMRegressor(**SMALL, **options).fit(GAPS, 1 / (1 + np.exp(Y)))
    assert_walks(model, model.predict, GAPS)


def test_missing_values_that_training_never_saw():
    model = lightgbm.LGBMRegressor(**SMALL).fit(X, Y)
    assert_walks(model, model.predict, GAPS)


@pytest.mark.parametrize(
    ("y", "target", "options"),
    [
        (LEVEL > 0, 0, {"sigmoid": 0.7}),
        (LEVEL > 0, 1, {}),
        (LEVEL, 1, {}),
        (LEVEL, 2, {"objective": "multiclassova"}),
    ],
)
def test_classifiers(y, target, options):
    model = lightgbm.LGBMClassifier(**SMALL, **options).fit(GAPS, y)
    assert_walks(model, column(model.predict_proba, target), GAPS, target=target)

    def margin(X):
        raw = model.predict(X, raw_score=True)
        return raw[:, target] if raw.ndim == 2 else raw * (2 * target - 1)

    assert_walks(
        model, margin, GAPS, target=target, response_method="decision_function"
    )


def test_booster_that_stopped_early():
    options = {"objective": "multiclass", "num_class": 3, "verbose": -1}
    booster = lightgbm.train(
        {**options, "learning_rate": 0.5, "early_stopping_round": 3},
        lightgbm.Dataset(X[:200], LEVEL[:200]),
        valid_sets=[lightgbm.Dataset(X[200:], LEVEL[200:])],
        keep_training_booster=True,
    )
    assert booster.best_iteration < booster.current_iteration()
    assert_walks(booster, column(booster.predict, 2), X, target=2)


def test_categories_go_by_label():
    labels = np.random.default_rng(0).choice([*map(str, range(45)), None], 300)
    frame = pd.DataFrame(GAPS, columns=list("abc")).assign(g=pd.Categorical(labels))
    frame["size"] = pd.Categorical.from_codes(LEVEL, list("SML"), ordered=True)
    options = {"min_data_per_group": 1, "cat_smooth": 1}
    model = lightgbm.LGBMRegressor(**SMALL, **options)
    model.fit(frame, Y + frame["g"].cat.codes % 3)
    frame["g"] = frame["g"].cat.set_categories(["new", *map(str, range(45))])
    assert_walks(model, model.predict, frame, [{"a": 1}])
    for step in ({"g": "40"}, {"size": "M", "a": 1}):
        ours, theirs = (
            explain(model, frame, step, engine=e) for e in ("trees", "predict")
        )
        assert_allclose(ours.fme, theirs.fme, atol=1e-12)


def test_sparse_rows():
    rows = sparse.csr_matrix(np.where(np.abs(X) < 0.5, 0, X))
    model = lightgbm.LGBMRegressor(**SMALL, zero_as_missing=True).fit(rows, Y)
    effects = explain(model, rows, {1: -1}, engine="trees")
    dense = explain(model, rows.toarray(), {1: -1}, engine="predict", compute_nlm=False)
    assert_allclose(effects.fme, dense.fme, atol=1e-12)


def test_one_jump():
    model = lightgbm.LGBMClassifier(**SMALL).fit([[2.0], [8.0]] * 20, [0, 1] * 20)
    u = np.array([0.01, 0.3, 0.9])
    explainer = FMEExplainer(model, {0: 2}, engine="trees").fit([[0], [9]])
    assert_allclose(
        explainer.transform(5 - 2 * u[:, None])[:, 1], one_jump_nlm(u), 1e-9
    )


@pytest.mark.parametrize(
    ("options", "fit_options", "reason"),
    [
        ({"linear_tree": True}, {}, "leaves are linear"),
        ({"reg_sqrt": True}, {}, "reg_sqrt=True"),
        (
            {"objective": lambda y, p: (p - y, np.ones(len(y)))},
            {},
            "objective 'custom'",
        ),
        ({}, {"categorical_feature": [1]}, "takes as categories"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*takes as categories")
def test_what_cannot_be_walked(options, fit_options, reason):
    model = lightgbm.LGBMRegressor(**SMALL, min_data_per_group=1, **options)
    model.fit(X, Y + X[:, 1] % 2, **fit_options)
    assert FMEExplainer(model, {1: 1}).fit(X).engine_ == "predict"
    with pytest.raises(ValueError, match=reason):
        FMEExplainer(model, {1: 1}, engine="trees").fit(X)


def test_a_category_is_cut_to_a_whole_number():
    model = lightgbm.LGBMRegressor(**SMALL, min_data_per_group=1)
    model.fit(X, Y + 3 * (X[:, 1] == 0), categorical_feature=[1])
    rows = X.copy()
    rows[::3, 1] = np.resize([-0.5, -1, 0.9, 2.5, 77], 100)
    assert_same_table(model, rows, {0: 1, 2: 1})


def test_large_whole_numbers_in_a_frame():
    frame = pd.DataFrame({"n": 2**25 + np.arange(300), "k": X[:, 1].astype(int)})
    model = lightgbm.LGBMRegressor(**SMALL).fit(frame, Y + np.arange(300) // 7 % 2)
    assert_same_table(model, frame, {"n": [1, 5], "k": 1})


def test_a_booster_that_was_trained_on_is_read_again():
    data = lightgbm.Dataset(X, Y)
    booster = lightgbm.train({"verbose": -1}, data, 2, keep_training_booster=True)
    explainer = FMEExplainer(booster, {0: 1}, engine="trees").fit(X)
    explainer.transform(X)
    booster.update()
    fme = booster.predict(stepped(X, {0: 1})) - booster.predict(X)
    assert_allclose(explainer.transform(X)[:, 0], fme, atol=1e-12)
