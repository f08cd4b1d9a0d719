"""scikit-learn's own tree models."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import ensemble, tree
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder

from skfme import FMEExplainer
from tests.engines.trees.checks import (
    GAPS,
    LEVEL,
    X,
    Y,
    assert_same_table,
    assert_walks,
    column,
    kernels,
)
from tests.helpers import explain, one_jump_nlm, stepped

HistRegressor = ensemble.HistGradientBoostingRegressor


def fitted(model, X, y):
    return clone(model).set_params(random_state=0).fit(X, y)


@pytest.mark.parametrize(
    ("model", "rows"),
    [
        (tree.DecisionTreeRegressor(), GAPS),
        (tree.ExtraTreeRegressor(), X),
        (ensemble.RandomForestRegressor(8), GAPS),
        (ensemble.ExtraTreesRegressor(8), X),
        (ensemble.GradientBoostingRegressor(n_estimators=20), X),
        (ensemble.GradientBoostingRegressor(loss="huber", n_estimators=9), X),
        (ensemble.GradientBoostingRegressor(init="zero", n_iter_no_change=1), X),
        (HistRegressor(max_iter=20), GAPS),
        (HistRegressor(loss="poisson", max_iter=20), GAPS),
        (HistRegressor(loss="gamma", early_stopping=True, n_iter_no_change=1), X),
        (HistRegressor(loss="quantile", quantile=0.8, max_iter=20), X),
    ],
    ids=str,
)
def test_regressors(model, rows):
    model = fitted(model, rows, np.exp(Y / 2))
    assert_walks(model, model.predict, rows)


@pytest.mark.parametrize(("n_classes", "target"), [(2, 0), (2, 1), (3, 2)])
@pytest.mark.parametrize(
    "model",
    [
        tree.DecisionTreeClassifier(min_samples_leaf=5),
        ensemble.RandomForestClassifier(8, class_weight="balanced"),
        ensemble.ExtraTreesClassifier(8),
        ensemble.GradientBoostingClassifier(n_estimators=10),
        ensemble.HistGradientBoostingClassifier(max_iter=10),
    ],
    ids=str,
)
def test_classifiers(model, n_classes, target):
    model = fitted(model, X, np.minimum(LEVEL, n_classes - 1))
    assert_walks(model, column(model.predict_proba, target), X, target=target)


@pytest.mark.parametrize(
    "model",
    [
        ensemble.GradientBoostingClassifier(n_estimators=10),
        ensemble.HistGradientBoostingClassifier(max_iter=10),
    ],
    ids=str,
)
def test_margins(model):
    options = {"response_method": "decision_function", "target": 0}
    two, three = fitted(model, X, LEVEL > 0), fitted(model, X, LEVEL)
    assert_walks(two, lambda X: -two.decision_function(X), X, **options)
    assert_walks(three, column(three.decision_function, 0), X, **options)


def test_exponential_loss():
    model = ensemble.GradientBoostingClassifier(loss="exponential", n_estimators=10)
    model = fitted(model, X, LEVEL > 0)
    assert_walks(model, column(model.predict_proba, 1), X)


def test_several_outputs():
    model = fitted(ensemble.RandomForestRegressor(5), X, np.c_[LEVEL, Y])
    assert_walks(model, column(model.predict, 1), X, target=1)


def test_histogram_boosting_with_categories_behind_the_numbers():
    labels = np.random.default_rng(0).choice([*map(str, range(45)), None], 300)
    frame = pd.DataFrame(GAPS, columns=list("abc")).assign(g=pd.Categorical(labels))
    y = Y + frame["g"].cat.codes % 3
    model = HistRegressor(max_iter=20, min_samples_leaf=2).fit(frame, y)
    frame["g"] = frame["g"].cat.rename_categories({"1": "never seen"})
    assert_walks(model, model.predict, frame, [{"a": 1}, {"b": 1.5, "c": -1}])
    for step in ({"g": "40"}, {"g": "never seen", "a": 1}):
        ours, theirs = (
            explain(model, frame, step, engine=e) for e in ("trees", "predict")
        )
        assert_allclose(ours.fme, theirs.fme, atol=1e-12)


def test_sparse_rows():
    rows = np.where(np.abs(X) < 0.5, 0, X)
    model = fitted(ensemble.RandomForestRegressor(5), sparse.csr_matrix(rows), Y)
    dense = explain(model, rows, {0: 0.6}, engine="trees")
    effects = explain(model, sparse.csr_matrix(rows), {0: 0.6}, engine="trees")
    assert_array_equal([effects.fme, effects.nlm], [dense.fme, dense.nlm])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "model",
    [
        tree.DecisionTreeRegressor(),
        ensemble.GradientBoostingRegressor(n_estimators=3),
        HistRegressor(loss="poisson", max_iter=3, min_samples_leaf=1),
    ],
    ids=str,
)
def test_one_jump(model, sign):
    model = fitted(model, [[0.0], [10.0]], [1.0, 4.0])
    u = np.array([1e-3, 0.1, 1 / 3, 0.5, 0.9])
    rows = 5 - sign * 0.7 * u[:, np.newaxis]
    explainer = FMEExplainer(model, {0: sign * 0.7}, engine="trees").fit([[0], [10]])
    assert_allclose(explainer.transform(rows)[:, 1], one_jump_nlm(u), rtol=1e-9)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    "model", [tree.DecisionTreeRegressor(), HistRegressor(min_samples_leaf=1)], ids=str
)
def test_a_row_on_a_threshold_has_its_jump_at_an_end(model, dtype):
    train = np.array([[0.1], [0.3], [0.9], [1.3]], dtype=dtype)
    model = fitted(model, train, [0, 1, 2, 3])
    rows = np.array([[0.2], [0.1], [0.6], [0.5], [1.1], [1.0]], dtype=dtype)
    effects = explain(model, rows, {0: 0.1}, engine="trees")
    assert_allclose(
        effects.fme, model.predict(rows + 0.1) - model.predict(rows), atol=1e-12
    )
    assert np.isnan(effects.nlm).all()


def test_a_very_deep_tree():
    x = np.arange(600.0)[:, np.newaxis]
    model = tree.DecisionTreeRegressor().fit(x, np.arange(600) % 2)
    assert model.get_depth() > 500
    effects = explain(model, x, {0: 101}, engine="trees")
    assert_array_equal(effects.fme, model.predict(x + 101) - model.predict(x))
    assert effects.nlm[0] == pytest.approx(1 - (1 / 3) / (1 / 4), abs=1e-3)


@pytest.mark.parametrize("compiled", [False, True])
def test_more_jumps_than_a_block_has_room_for(compiled, monkeypatch):
    monkeypatch.setattr("skfme._engines.trees.ensemble.forest._JUMPS", 512)
    x = np.arange(3000.0)[:, np.newaxis]
    model = tree.DecisionTreeRegressor().fit(x, x[:, 0])
    with kernels(compiled):
        explainer = FMEExplainer(model, {0: 2990}, engine="trees").fit(x[[0, -1]])
        fme, nlm = explainer.transform(x[:3]).T
    assert_array_equal(fme, 2990)
    assert_allclose(1 - nlm, 2990.0**-2, rtol=1e-3)  # a staircase


def test_trees_without_a_split():
    model = ensemble.RandomForestRegressor(2).fit(X, np.ones(len(X)))
    effects = explain(model, X, {0: 1}, engine="trees")
    assert_array_equal([effects.fme, effects.nlm], [0 * Y, np.nan * Y])


@pytest.mark.parametrize("intervals", [1, 2])
def test_the_fixed_rule_is_the_same_on_both_engines(intervals):
    model = fitted(ensemble.RandomForestRegressor(5), X, Y)
    ours, theirs = (
        explain(model, X, {1: 3}, engine=engine, nlm_intervals=intervals)
        for engine in ("trees", "predict")
    )
    assert_allclose(ours.nlm, theirs.nlm, rtol=1e-9, atol=1e-9)


@given(
    seed=st.integers(0, 10_000),
    halves=st.lists(st.integers(-6, 6).filter(bool), min_size=1, max_size=2),
    boosted=st.booleans(),
)
def test_random_ensembles_on_whole_numbers(seed, halves, boosted):
    """Every crossing is at a multiple of 1/60, so cells of that width are exact."""
    rng = np.random.default_rng(seed)
    rows = rng.integers(0, 5, size=(40, 3)).astype(float)
    rows[:2] = [[0], [4]]
    rows[2:][rng.random((38, 3)) < 0.1] = np.nan
    model = ensemble.RandomForestRegressor(3)
    if boosted:
        model = HistRegressor(max_iter=3, min_samples_leaf=2, max_depth=3)
    model = fitted(model, rows, rng.normal(size=40))
    step = {i: half / 2 for i, half in enumerate(halves)}
    effects = explain(model, rows, step, engine="trees")

    ok, t = effects.status == "ok", (np.arange(60) + 0.5) / 60
    rows = rows[ok]
    start = model.predict(rows)
    fme = model.predict(stepped(rows, step)) - start
    many = stepped(np.repeat(rows, 60, axis=0), step, np.tile(t, len(rows)))
    path = model.predict(many).reshape(-1, 60) - start[:, None]
    misfit = np.mean((path - t * fme[:, None]) ** 2, axis=1) + (fme / 60) ** 2 / 12
    variation = np.where(np.ptp(path, axis=1) > 1e-12, path.var(axis=1), np.nan)
    assert_allclose(effects.fme[ok], fme, atol=1e-12)
    assert_allclose(effects.nlm[ok], 1 - misfit / variation, rtol=1e-8, atol=1e-8)


@settings(max_examples=15)
@given(st.integers(0, 1000), st.sampled_from(["native", "ordinal", "one-hot"]))
def test_labels_that_share_a_branch(seed, coding):
    rng = np.random.default_rng(seed)
    codes = rng.integers(-1, [12, 3], size=(300, 2))
    frame = pd.DataFrame({"x": X[:, 0]})
    for name, own in zip("gh", codes.T, strict=True):
        frame[name] = pd.Categorical.from_codes(own, list("abcdefghijkl"))
    y = rng.normal(size=(13, 4))[tuple(codes.T)] * (1 + (X[:, 0] > 0))
    model = HistRegressor(max_iter=4, min_samples_leaf=3)
    if coding != "native":
        one_hot = OneHotEncoder(sparse_output=False)
        encoder = one_hot if coding == "one-hot" else OrdinalEncoder()
        front = make_column_transformer((encoder, ["g", "h"]), remainder="passthrough")
        model = make_pipeline(front, model)
    model.fit(frame, y)
    assert_same_table(model, frame, step_unit="auto")
    assert_same_table(model, frame, ["g", "h"], contrasts="sequential")
