import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from skfme import FMEExplainer
from tests.engines.trees.checks import (
    FRAME,
    GAPS,
    LEVEL,
    X,
    Y,
    assert_same_table,
    assert_walks,
    column,
)
from tests.helpers import explain, one_jump_nlm, stepped

xgboost = pytest.importorskip("xgboost")
SMALL = {"n_estimators": 10, "n_jobs": 1, "max_depth": 4}
ROUNDING = 1e-6
# Version 3.4 deprecates the dart and linear boosters, and the forests.
pytestmark = pytest.mark.filterwarnings("ignore:.*` is deprecated")


@pytest.mark.parametrize(
    "options",
    [
        *({"objective": f"reg:{name}error"} for name in ("squared", "squaredlog")),
        *({"objective": f"reg:{name}error"} for name in ("absolute", "pseudohuber")),
        *({"objective": f"reg:{name}"} for name in ("gamma", "tweedie", "logistic")),
        {"objective": "count:poisson", "base_score": 2},
        {"objective": "reg:quantileerror", "quantile_alpha": 0.7},
        {"booster": "dart", "rate_drop": 0.3},
        {"tree_method": "exact", "gamma": 0.05},
        {"num_parallel_tree": 2, "subsample": 0.7},
    ],
    ids=str,
)
def test_regressors(options):
    model = xgboost.XGBRegressor(**SMALL, **options).fit(GAPS, 1 / (1 + np.exp(Y)))
    assert_walks(model, model.predict, GAPS, atol=ROUNDING)


def test_a_number_that_stands_for_missing():
    model = xgboost.XGBRegressor(**SMALL, missing=2).fit(X, Y)
    assert_walks(model, model.predict, X, [{1: 1}, {1: -2}], atol=ROUNDING)


def test_random_forest():
    model = xgboost.XGBRFClassifier(**SMALL).fit(X, LEVEL)
    assert_walks(model, column(model.predict_proba, 1), X, atol=ROUNDING, target=1)


@pytest.mark.parametrize(
    ("y", "target", "options"),
    [
        (LEVEL > 0, 0, {}),
        (LEVEL, 1, {}),
        (LEVEL, 2, {"objective": "multi:softmax"}),
        (LEVEL, 2, {"multi_strategy": "multi_output_tree"}),
    ],
)
def test_classifiers(y, target, options):
    model = xgboost.XGBClassifier(**SMALL, **options).fit(GAPS, y)
    common = {"atol": ROUNDING, "target": target}
    assert_walks(model, column(model.predict_proba, target), GAPS, **common)

    def margin(X):
        raw = model.predict(X, output_margin=True)
        return raw[:, target] if raw.ndim == 2 else -raw

    assert_walks(model, margin, GAPS, response_method="decision_function", **common)


@pytest.mark.parametrize("strategy", ["one_output_per_tree", "multi_output_tree"])
def test_several_outputs(strategy):
    model = xgboost.XGBRegressor(**SMALL, multi_strategy=strategy).fit(
        X, np.c_[LEVEL, Y]
    )
    assert_walks(model, column(model.predict, 1), X, atol=ROUNDING, target=1)


def test_two_labels_are_not_two_classes():
    model = xgboost.XGBClassifier(**SMALL).fit(X, np.c_[LEVEL > 0, LEVEL > 1])
    with pytest.raises(ValueError, match="2 outputs"):
        FMEExplainer(model, {0: 1}).fit(X)
    assert_walks(model, column(model.predict_proba, 0), X, atol=ROUNDING, target=0)


def test_an_estimator_stops_early_and_its_booster_does_not():
    model = xgboost.XGBRegressor(early_stopping_rounds=3, learning_rate=0.9, n_jobs=1)
    model.fit(X[:200], Y[:200], eval_set=[(X[200:], Y[200:])], verbose=False)
    booster = model.get_booster()
    assert model.best_iteration + 1 < booster.num_boosted_rounds()
    assert_walks(model, model.predict, X, atol=ROUNDING)
    assert_walks(
        booster, lambda X: booster.predict(xgboost.DMatrix(X)), X, atol=ROUNDING
    )


@pytest.mark.parametrize("kind", [str, int])
def test_categories_go_by_label(kind):
    codes = np.random.default_rng(0).integers(-1, 45, 300)
    labels = [kind(3 * i) for i in range(45)]
    frame = pd.DataFrame(GAPS, columns=list("abc"))
    frame["g"] = pd.Categorical.from_codes(codes, labels)
    model = xgboost.XGBRegressor(**SMALL, enable_categorical=True)
    model.fit(frame, Y + codes % 3)
    frame["g"] = frame["g"].cat.reorder_categories(labels[::-1])
    assert_walks(model, model.predict, frame, [{"a": 1}], atol=ROUNDING)
    step = {"g": labels[40]}
    ours, theirs = (explain(model, frame, step, engine=e) for e in ("trees", "predict"))
    assert_allclose(ours.fme, theirs.fme, atol=10 * ROUNDING)


def test_polars_categories():
    pl = pytest.importorskip("polars")
    labels = pl.Series(np.array(list("pqr"))[LEVEL], dtype=pl.Enum(list("rpq")))
    frame = pl.DataFrame({"a": X[:, 0], "g": labels})
    model = xgboost.XGBRegressor(**SMALL, enable_categorical=True).fit(frame, Y)
    ours, theirs = (
        explain(model, frame, {"g": "q", "a": 1}, engine=e)
        for e in ("trees", "predict")
    )
    assert_allclose(ours.fme, theirs.fme, atol=10 * ROUNDING)


def test_what_a_sparse_matrix_does_not_store_is_missing():
    rows = sparse.csr_matrix(np.where(np.abs(X) < 0.5, 0, X))
    model = xgboost.XGBRegressor(**SMALL).fit(rows, Y)
    ours = explain(model, rows, {1: -1}, engine="trees")
    theirs = explain(model, rows, {1: -1}, engine="predict", compute_nlm=False)
    assert_allclose(ours.fme, theirs.fme, atol=10 * ROUNDING)


def test_one_jump():
    model = xgboost.XGBRegressor(**SMALL).fit([[2.0], [5.0]] * 20, [0, 1] * 20)
    u = np.array([0.01, 0.3, 0.9])
    explainer = FMEExplainer(model, {0: 2}, engine="trees").fit([[0], [9]])
    assert_allclose(
        explainer.transform(5 - 2 * u[:, None])[:, 1], one_jump_nlm(u), 1e-9
    )
    fme, nlm = explainer.transform([[3], [5]]).T  # 5 is not below the threshold
    assert_allclose(
        [fme, nlm], [[np.ptp(model.predict([[3], [5]])), 0], [np.nan] * 2], 1e-6
    )


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"booster": "gblinear"}, "has no trees"),
        ({"objective": "binary:hinge"}, "hinge"),
    ],
)
def test_what_cannot_be_walked(options, reason):
    model = xgboost.XGBRegressor(n_estimators=3, **options).fit(X, LEVEL > 0)
    assert FMEExplainer(model, {1: 1}).fit(X).engine_ == "predict"
    with pytest.raises(ValueError, match=reason):
        FMEExplainer(model, {1: 1}, engine="trees").fit(X)


@pytest.mark.parametrize("seed", range(4))
def test_quantiles_that_may_be_sorted_in_each_row(seed):
    alphas = np.array([0.4, 0.5, 0.6])
    model = xgboost.XGBRegressor(
        **SMALL, objective="reg:quantileerror", quantile_alpha=alphas, subsample=0.7
    )
    model.set_params(random_state=seed).fit(X, Y)
    assert_walks(model, column(model.predict, 1), X, atol=ROUNDING, target=1)


def test_dropout_behind_a_column_without_values():
    rows = np.column_stack([np.full(len(X), np.nan), X])
    model = xgboost.XGBRegressor(**SMALL, booster="dart", rate_drop=0.5).fit(rows, Y)
    assert_same_table(model, rows, {1: 1, 2: 1}, atol=10 * ROUNDING)


def test_zero_for_missing_with_reordered_categories():
    frame = FRAME.astype({"g": "category"})
    model = xgboost.XGBRegressor(**SMALL, enable_categorical=True, missing=0)
    model.fit(frame.fillna({"a": 0, "b": 0, "c": 0}), Y)
    frame["g"] = frame["g"].cat.reorder_categories(list("rpq"))
    for step in ({"a": 1}, {"g": "p"}, {"g": "r"}):
        ours, theirs = (
            explain(model, frame, step, engine=e, compute_nlm=False)
            for e in ("auto", "predict")
        )
        assert_allclose(ours.fme, theirs.fme, atol=10 * ROUNDING)


def test_a_booster_that_was_trained_on_is_read_again():
    data = xgboost.DMatrix(X, Y)
    booster = xgboost.train({"nthread": 1}, data, 2)
    explainer = FMEExplainer(booster, {0: 1}, engine="trees").fit(X)
    explainer.transform(X)
    booster.update(data, 2)
    fme = booster.inplace_predict(stepped(X, {0: 1})) - booster.inplace_predict(X)
    assert_allclose(explainer.transform(X)[:, 0], fme, atol=10 * ROUNDING)
