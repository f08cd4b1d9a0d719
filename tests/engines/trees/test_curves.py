"""Curves and jumps from the trees, against plain loops over the model's own method."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import ensemble, tree
from sklearn import preprocessing as pre
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.decomposition import PCA
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from skfme import Contrast, undo_preprocessing
from skfme._engines import Grid, Workload, mean_curves, row_curves, row_jumps
from skfme._engines.trees.ensemble.forest import Forest
from skfme._engines.trees.model.wrappers import Wrapper
from skfme._engines.trees.readers import sklearn_trees
from skfme._engines.trees.steps import grids
from skfme._models import Responses
from skfme._steps import Step
from skfme._steps.changes import Comparison
from skfme._table import as_table
from tests.engines.trees.checks import FRAME, LEVEL, X, Y, both_ways, kernels

QUIET = Workload(None, None, None)
DATA = FRAME.astype({"g": "category"})
NUMBERS = FRAME[list("abc")]
# In no order, with a repeat, with values on thresholds, and with some beyond the data.
VALUES = {
    "a": [0.3, -9.0, 1.2, -0.4, 0.3, 9.0, -1.1],
    "b": [4.5, 3.0, 2.5, 2.0, 0.5, 0.0],
    "c": [-0.25, 0.0, 0.05, 0.8],
    "g": list("rpq"),
}
ROWS = np.arange(len(X)) % 5 > 0
WEIGHTS, GROUPS = np.arange(len(X)) % 4 / 2, np.arange(len(X)) % 3 * 2


def with_value(data, name, value):
    if not isinstance(data, pd.DataFrame):
        result = data.copy()
        result[:, name] = value
        return result
    return data.assign(**{name: pd.Series(value, data.index, data[name].dtype)})


def grid_of(table, name, values):
    levels = values if isinstance(values[0], str) else None
    return Grid.of(table, table.position(name, "x"), pd.Series(values), levels)


def assert_curves(model, data, atol=1e-11, target=None, values=None, workload=QUIET):
    """Compare the rows' own curves, and their means in groups, with a plain loop."""
    table = as_table(data)
    values = values or {name: VALUES[name] for name in data if name in VALUES}
    responses = Responses.of(model, "auto", target, isinstance(target, list))
    own_grids = [grid_of(table, *item) for item in values.items()]
    options = {"weights": WEIGHTS, "groups": GROUPS, "n_groups": 6}
    arguments = "trees", responses, table, ROWS

    def predict(rows):
        if not hasattr(model, "predict_proba"):
            return model.predict(rows)[:, np.newaxis]
        return model.predict_proba(rows)[
            :, np.atleast_1d(1 if target is None else target)
        ]

    means = both_ways(mean_curves, *arguments, own_grids, workload, **options)
    members = (np.arange(6)[:, np.newaxis] == GROUPS) & ROWS
    for name, grid, *sums in zip(values, own_grids, *means, strict=True):
        join = pd.concat if isinstance(data, pd.DataFrame) else np.vstack
        expected = predict(join([with_value(data, name, v) for v in values[name]]))
        expected = expected.reshape(grid.size, len(data), -1).swapaxes(0, 1)
        for total, weight, n_rows in sums:
            plain = np.tensordot(members * WEIGHTS, expected, 1)
            assert_allclose(total, plain, rtol=0, atol=100 * atol)
            assert (members @ WEIGHTS == weight.T).all()
            assert (members.sum(axis=1) == n_rows.T).all()
        for chunks in both_ways(lambda g=grid: [*row_curves(*arguments, g, workload)]):
            rows, curves = map(np.concatenate, zip(*chunks, strict=True))
            assert_array_equal(rows, np.flatnonzero(ROWS))
            assert_allclose(curves, expected[rows], rtol=0, atol=atol)


def jumps_of(model, data, name, low, high, engine="trees", n_rows=12):
    table = as_table(data)
    position, value = table.position(name, "x"), Contrast(low, high)
    step = Step((Comparison(position, name, value, high, start=low),))
    responses = Responses.of(model, "auto", None, False)
    rows = np.arange(table.n_rows) < n_rows
    chunks = row_jumps(engine, responses, table, rows, step, QUIET)
    return None if chunks is None else list(chunks)


def assert_jumps(model, data, name="a", low=-2.0, high=2.5, atol=1e-11):
    """Ask the model just inside both edges of each piece, and at points in between."""
    for (jumps,) in both_ways(jumps_of, model, data, name, low, high):
        assert jumps.is_exact.all()
        assert len(jumps.start) > 2 * len(jumps.rows)
        assert_array_equal(jumps.start[jumps.first[:-1]], low)
        assert_allclose(jumps.stop[jumps.first[1:] - 1], high)
        owner = np.repeat(np.arange(len(jumps.rows)), np.diff(jumps.first))
        margin = jumps.tolerance[owner]
        assert margin.max() < 1e-4 * (high - low)
        points = np.linspace(jumps.start + margin, jumps.stop - margin, 4, axis=1)
        wide = np.flatnonzero(jumps.stop - jumps.start > 2 * margin)
        rows = data.iloc[np.repeat(jumps.rows[owner[wide]], 4)]
        rows = rows.assign(**{name: points[wide].ravel()})
        is_classifier = hasattr(model, "predict_proba")
        expected = (
            model.predict_proba(rows)[:, 1] if is_classifier else model.predict(rows)
        )
        assert_allclose(np.repeat(jumps.values[wide, 0], 4), expected, atol=atol)


def small(kind, **options):
    size = "max_iter" if "Hist" in kind.__name__ else "n_estimators"
    return kind(**{size: 4}, random_state=0, **options)


def forest():
    return small(ensemble.RandomForestRegressor, max_depth=6)


def behind(*steps, model=None):
    front = make_column_transformer(
        (pre.OneHotEncoder(), ["g"]), (make_pipeline(*steps), list("abc"))
    )
    return make_pipeline(front, model or forest())


def falling():
    return pre.FunctionTransformer(np.negative)


MODELS = {
    "boosting": lambda: small(ensemble.HistGradientBoostingRegressor),
    "counts": lambda: small(ensemble.HistGradientBoostingRegressor, loss="poisson"),
    "scaled": lambda: behind(SimpleImputer(add_indicator=True), pre.StandardScaler()),
    "falling": lambda: behind(falling()),
    "binned": lambda: behind(SimpleImputer(), pre.Binarizer(threshold=0.3)),
    "log target": lambda: TransformedTargetRegressor(
        behind("passthrough"), func=np.log, inverse_func=np.exp
    ),
    "vote": lambda: ensemble.VotingRegressor(
        [("up", behind("passthrough")), ("down", behind(falling()))], weights=[1, 3]
    ),
    "components": lambda: behind(SimpleImputer(), PCA()),
    "waves": lambda: behind(pre.FunctionTransformer(np.sin)),
}


@pytest.mark.parametrize("name", MODELS)
def test_regressors(name):
    model = MODELS[name]().fit(DATA, np.exp(Y / 3))
    assert_curves(model, DATA)
    if name not in ("waves", "binned"):
        assert_jumps(model, DATA)


def test_classifiers():
    booster = small(ensemble.HistGradientBoostingClassifier)
    assert_curves(booster.fit(DATA, np.digitize(Y, [0, 1])), DATA, target=[2, 0])
    model = small(ensemble.RandomForestClassifier).fit(NUMBERS, LEVEL)
    assert_curves(model, NUMBERS, target=[2, 0])
    model = CalibratedClassifierCV(booster, cv=2).fit(NUMBERS, Y > 0)
    assert_curves(model, NUMBERS)
    assert_jumps(model, NUMBERS)


@pytest.mark.parametrize("y", [Y, Y > 0.8], ids=["regressor", "classifier"])
@pytest.mark.parametrize("library", ["lightgbm", "zeros", "xgboost", "catboost"])
def test_libraries(library, y):
    module = pytest.importorskip("lightgbm" if library == "zeros" else library)
    lightgbm = {"verbose": -1, "min_data_per_group": 5}
    prefix, options = {
        "lightgbm": ("LGBM", lightgbm),
        "zeros": ("LGBM", {**lightgbm, "zero_as_missing": True}),
        "xgboost": ("XGB", {"enable_categorical": True}),
        "catboost": (
            "CatBoost",
            {"cat_features": ["g"], "verbose": 0, "allow_writing_files": False},
        ),
    }[library]
    kind = getattr(module, prefix + ("Classifier" if y.dtype == bool else "Regressor"))
    model = kind(n_estimators=5, max_depth=4, **options).fit(DATA, y)
    atol = 1e-5 if library == "xgboost" else 1e-11
    assert_curves(model, DATA, atol)
    assert_jumps(model, DATA, atol=atol)


def test_a_prepared_table_with_an_exposure():
    raw = pd.DataFrame(X, columns=list("abc")).assign(g=DATA["g"])
    prepared = pd.get_dummies(raw).assign(a2=raw["a"] ** 2, b2=raw["b"] ** 2)
    estimator = forest().fit(prepared, np.exp(Y / 3))
    model, data = undo_preprocessing(estimator, prepared, exposure=1 + WEIGHTS)
    assert list(data) == [*"abcg", "exposure"]
    assert_curves(model, data)
    assert_jumps(model, data, "b", 0.0, 5.0)


@pytest.mark.parametrize("dtype", [np.float32, np.int64])
def test_arrays_of_other_types(dtype):
    rows = (3 * X).astype(dtype)
    assert_curves(forest().fit(rows, Y), rows, values={0: [2, -1, 0], 1: [3, 9]})


def test_a_sparse_matrix():
    model, table = forest().fit(X, Y), as_table(sparse.csr_array(X))
    grid, responses = (
        grid_of(table, 1, VALUES["b"]),
        Responses.of(model, "auto", None, False),
    )
    ((total, *_),) = mean_curves("trees", responses, table, ROWS, [grid], QUIET)
    expected = [model.predict(with_value(X, 1, v))[ROWS].sum() for v in VALUES["b"]]
    assert_allclose(total.ravel(), expected)


@pytest.mark.parametrize("name", ["boosting", "counts"])
def test_batches_blocks_and_several_walks(name, monkeypatch):
    monkeypatch.setattr(grids, "_GRIDS_PER_WALK", 2)
    monkeypatch.setattr(grids, "_BLOCK_ROWS", 37)
    model, done = MODELS[name]().fit(DATA, np.exp(Y / 3)), []
    assert_curves(model, DATA, workload=Workload(100, 2, done.append))
    # Four grids, in two ways, for the means and for the rows.
    assert sum(done) == 16 * ROWS.sum()


def test_two_grids_of_one_feature():
    model, table = forest().fit(X, Y), as_table(X)
    own = [grid_of(table, 0, values) for values in ([0.0, 1.0], [-1.0, 2.0, 0.5])]
    responses = Responses.of(model, "auto", None, False)
    ours, theirs = (
        mean_curves(engine, responses, table, ROWS, own, QUIET)
        for engine in ("trees", "predict")
    )
    assert_allclose(np.concatenate(ours, axis=2), np.concatenate(theirs, axis=2))


def test_a_very_deep_tree():
    x = np.arange(300.0)[:, np.newaxis]
    model = tree.DecisionTreeRegressor().fit(x, np.arange(300) % 2)
    assert_curves(model, x, values={0: [0.0, 1.0, 150.0, 298.0, 299.0]})


@pytest.mark.parametrize("name", ["boosting", "counts"])
def test_more_values_take_no_more_work(name, monkeypatch):
    model, table = MODELS[name]().fit(DATA, np.exp(Y / 3)), as_table(DATA)
    responses, sizes = Responses.of(model, "auto", None, False), []
    curves = Forest.curves
    monkeypatch.setattr(
        Forest, "curves", lambda *own: sizes.append(len(found := curves(*own))) or found
    )
    for n_values in (3000, 30_000):
        grid = grid_of(table, "a", np.linspace(-3, 3, n_values))
        mean_curves("trees", responses, table, ROWS, [grid], QUIET)
    assert min(sizes) == max(sizes) < 50


def test_the_curve_of_a_feature_without_splits_is_exactly_flat():
    rows = np.column_stack([X, np.zeros(len(X))])
    model, table = forest().fit(rows, Y), as_table(rows)
    own = [grid_of(table, j, [-1.0, 0.0, 2.0]) for j in (0, 3)]
    responses = Responses.of(model, "auto", None, False)
    for moved, flat in both_ways(
        mean_curves, "trees", responses, table, ROWS, own, QUIET
    ):
        assert np.ptp(moved.total) > 1
        assert np.ptp(flat.total) == 0


@settings(max_examples=20)
@given(st.integers(0, 10_000), st.booleans())
def test_random_ensembles(seed, boosted):
    rng = np.random.default_rng(seed)
    rows = rng.integers(0, 5, size=X.shape).astype(float)
    rows[rng.random(X.shape) < 0.1] = np.nan
    model = small(ensemble.HistGradientBoostingRegressor, categorical_features=[2])
    model = (model if boosted else forest()).fit(rows, rng.normal(size=len(X)))
    values = {j: rng.integers(0, 10, rng.integers(1, 6)) / 2 for j in range(2)}
    assert_curves(model, rows, values=values)


@pytest.mark.parametrize("compiled", [False, True])
def test_a_misread_model_is_caught(compiled, monkeypatch):
    def wrong(model, read=sklearn_trees.read):
        own = read(model)
        trees = [t._replace(threshold=t.threshold + 0.3) for t in own.trees]
        return replace(own, trees=trees)

    monkeypatch.setattr(sklearn_trees, "read", wrong)
    model, table = forest().fit(NUMBERS, Y), as_table(NUMBERS)
    responses, grid = (
        Responses.of(model, "auto", None, False),
        grid_of(table, "a", VALUES["a"]),
    )
    expected = [model.predict(with_value(NUMBERS, "a", v))[ROWS] for v in VALUES["a"]]
    with kernels(compiled):
        ((total, *_),) = mean_curves("auto", responses, table, ROWS, [grid], QUIET)
        ((_, curves),) = row_curves("auto", responses, table, ROWS, grid, QUIET)
        (jumps,) = jumps_of(model, NUMBERS, "a", -2.0, 2.0, "auto")
        with pytest.raises(ValueError, match="cannot be used: its trees add up to"):
            mean_curves("trees", responses, table, ROWS, [grid], QUIET)
    assert_allclose(total.ravel(), np.sum(expected, axis=1))
    assert_allclose(curves[..., 0].T, expected)
    assert jumps.rows.tolist() == list(range(12))
    assert not jumps.is_exact.any()


@pytest.mark.parametrize("is_mean", [False, True])
def test_a_link_that_is_taken_for_a_mean_is_caught(is_mean, monkeypatch):
    monkeypatch.setattr(Wrapper, "is_mean", is_mean)
    model = MODELS["log target"]().fit(DATA, np.exp(Y / 3))
    with pytest.raises(ValueError, match="is not linear") if is_mean else nullcontext():
        assert_curves(model, DATA, values={"a": VALUES["a"]})


def test_rows_with_many_jumps_come_in_small_chunks(monkeypatch):
    monkeypatch.setattr("skfme._engines.trees.curves.CURVE_CELLS", 4000)
    chunks = jumps_of(forest().fit(X, Y), X, 0, -3.0, 3.0, n_rows=len(X))
    assert_array_equal(np.concatenate([own.rows for own in chunks]), range(len(X)))
    assert 500 < max(len(own.start) for own in chunks) < 2000


def test_no_jumps_without_trees():
    model = LinearRegression().fit(X, Y)
    assert jumps_of(model, X, 0, 0.0, 1.0, "auto") is None
    with pytest.raises(ValueError, match="engine='trees' cannot be used"):
        jumps_of(model, X, 0, 0.0, 1.0)
