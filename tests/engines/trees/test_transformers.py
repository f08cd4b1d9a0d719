"""Transformers before the trees: exact where a path keeps its order, and never else."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn import preprocessing as pre
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA, TruncatedSVD
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.impute import KNNImputer, MissingIndicator, SimpleImputer
from sklearn.pipeline import make_pipeline, make_union

from skfme import FMEExplainer, Multiply
from tests.engines.trees.checks import (
    GAPS,
    X,
    Y,
    assert_close_nlm,
    assert_exact,
    assert_same_table,
    nlm_by_search,
)
from tests.helpers import explain, nlm_on_grid, stepped

POSITIVE = np.exp(X / 2)
STEPS = [{0: 0.7}, {0: 0.4, 1: -0.5, 2: 0.35}]
function = pre.FunctionTransformer
# The default way to take quantiles changes between versions, with a warning.
BINS = {"n_bins": 6, "strategy": "uniform"}


def forest():
    return RandomForestRegressor(3, max_depth=5, random_state=0)


def booster():
    return HistGradientBoostingRegressor(max_iter=5, max_depth=3)


MONOTONE = {
    "log": function(np.log),
    "log1p": function(np.log1p),
    "sqrt": function(np.sqrt),
    "exp": function(np.exp),
    "negative": function(np.negative),
    "Yeo-Johnson": pre.PowerTransformer(),
    "Box-Cox": pre.PowerTransformer("box-cox"),
    "quantiles": pre.QuantileTransformer(n_quantiles=30),
    "normal quantiles": pre.QuantileTransformer(
        n_quantiles=30, output_distribution="normal"
    ),
    "clipped": pre.MinMaxScaler(clip=True),
    "ordinal bins": pre.KBinsDiscretizer(**BINS, encode="ordinal"),
    "one-hot bins": pre.KBinsDiscretizer(**BINS, encode="onehot-dense"),
    "binarized": pre.Binarizer(threshold=1.3),
    "PCA": make_pipeline(pre.StandardScaler(), PCA(2, whiten=True)),
    "SVD": TruncatedSVD(2, random_state=0),
    "chain": make_pipeline(function(np.log), pre.RobustScaler(), function(np.tanh)),
}


@pytest.mark.parametrize("final", [forest, booster])
@pytest.mark.parametrize("name", MONOTONE)
def test_transformers_that_keep_the_order(name, final):
    model = make_pipeline(clone(MONOTONE[name]), final()).fit(POSITIVE, Y)
    assert_exact(model, model.predict, POSITIVE, STEPS)


@pytest.mark.parametrize("encode", ["ordinal", "onehot-dense"])
def test_a_path_is_cut_at_every_edge_of_the_bins(encode):
    rows = np.linspace(0, 6, 61)[:, np.newaxis]
    bins = pre.KBinsDiscretizer(**BINS, encode=encode)
    model = make_pipeline(bins, forest()).fit(rows, np.floor(rows[:, 0]) ** 2)
    starts, step = rows[1:9], {0: 5}
    nlm = FMEExplainer(model, step, engine="trees").fit(rows).explain(starts).nlm
    assert_allclose(nlm, nlm_on_grid(model.predict, starts, step, 20_000), atol=1e-3)


RISING = ["log1p", "sqrt", "Yeo-Johnson", "quantiles", "clipped", "ordinal bins"]
FACTORS = st.floats(0.6, 0.95) | st.floats(1.05, 1.8)


@settings(max_examples=12)
@given(st.lists(st.sampled_from(RISING), min_size=1, max_size=2), FACTORS)
def test_any_chain_and_any_factor(names, factor):
    steps = [clone(MONOTONE[name]) for name in names]
    # A logarithm or root must come before anything that can give negative numbers.
    steps.sort(key=lambda step: not isinstance(step, function))
    model, rows = make_pipeline(*steps, booster()).fit(POSITIVE, Y), POSITIVE[:8]
    effects = FMEExplainer(model, {0: Multiply(factor)}, engine="trees").fit(POSITIVE)

    def path(which, t):
        points = rows[which]
        points[:, 0] *= 1 + t * (factor - 1)
        return model.predict(points)

    before, after = model.predict(rows), model.predict(rows * [factor, 1, 1])
    fme, nlm = effects.transform(rows).T
    assert_allclose(fme, after - before, atol=1e-12)
    assert_close_nlm(nlm, nlm_by_search(path, before, after))


def iterative_imputer():
    with warnings.catch_warnings():  # it is no longer experimental from version 1.10
        warnings.simplefilter("ignore")
        from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    return IterativeImputer(random_state=0)


@pytest.mark.parametrize("imputer", [KNNImputer, iterative_imputer])
def test_an_imputer_that_reads_the_rest_of_the_row(imputer):
    model = make_pipeline(imputer(), forest()).fit(GAPS, Y)
    assert_exact(model, model.predict, X, STEPS)

    # A filled-in value moves with the step, so such a row's NLM is not called exact.
    rows = GAPS[np.isnan(GAPS[:, 1]) & np.isfinite(GAPS[:, 0])][:10]
    explainer = FMEExplainer(model, {0: 0.7}, nlm_tol=10).fit(GAPS)
    with pytest.warns(UserWarning, match="10 rows"):
        ours = explainer.transform(rows)
    theirs = explainer.set_params(engine="predict").fit(GAPS).transform(rows)
    assert_allclose(ours, theirs, atol=1e-12)


def test_flags_for_missing_values():
    model = make_pipeline(make_union(SimpleImputer(), MissingIndicator()), forest())
    assert_exact(model.fit(GAPS, Y + np.isnan(GAPS[:, 0])), model.predict, GAPS, STEPS)


def test_a_path_through_the_number_that_means_missing():
    rows = np.where(np.isnan(GAPS), 0.5, X)
    model = make_pipeline(SimpleImputer(missing_values=0.5), forest()).fit(rows, Y)
    assert_exact(model, model.predict, X + 0.013, STEPS)


BENDING = {
    "square": function(np.square),
    "abs": function(np.abs),
    "sine": function(np.sin),
    "own function": function(lambda X: X * (X - 0.1)),
    "polynomial": pre.PolynomialFeatures(2),
    "spline": pre.SplineTransformer(),
    "normalized rows": pre.Normalizer(),
    "curve, then PCA": make_pipeline(function(np.exp), PCA(2)),
    "PCA, then curve": make_pipeline(PCA(2), function(np.square)),
}


@pytest.mark.parametrize("name", BENDING)
def test_a_path_that_may_bend_back_is_never_called_exact(name):
    model = make_pipeline(clone(BENDING[name]), forest()).fit(X, Y)
    explainer = FMEExplainer(model, {0: 1}).fit(X)
    assert explainer.engine_ == "predict"
    assert "could bend its path" in explainer.engine_reason_
    with pytest.raises(ValueError, match="could bend its path"):
        explainer.set_params(engine="trees").fit(X)

    # Without an NLM there is no path to follow.
    explainer = FMEExplainer(model, {0: 1}, compute_nlm=False).fit(X)
    assert explainer.engine_ == "trees"
    fme = model.predict(stepped(X, {0: 1})) - model.predict(X)
    assert_allclose(explainer.transform(X)[:, 0], fme, atol=1e-12)
    assert_same_table(model, X, {0: [1, -1], 1: 1, 2: 0.5})


@pytest.mark.parametrize("renames", [True, False])
def test_columns_are_not_lost_behind_an_idle_step(renames):
    frame = pd.DataFrame(X[:, [0, 2]], columns=["a", "b"])
    if renames:
        idle, rows = function(feature_names_out=lambda _, names: names[::-1]), frame
    else:
        idle, rows = make_pipeline("passthrough", function()), frame[["b", "a"]]
    front = make_column_transformer((function(np.exp), ["a"]), remainder="passthrough")
    trees = RandomForestRegressor(10, random_state=0)
    model = make_pipeline(idle, front, trees).fit(frame, frame.sum(axis=1))
    for step in ({"a": 2}, {"b": 2}):
        near = rows[rows.abs().max(axis=1) < 1][:8] - 1
        nlm = FMEExplainer(model, step, nlm_tol=0.01).fit(rows).explain(near).nlm
        assert_allclose(nlm, nlm_on_grid(model.predict, near, step, 2000), atol=0.02)


def test_a_path_that_leaves_the_domain_of_a_logarithm():
    model = make_pipeline(function(np.log), booster()).fit(POSITIVE, Y)
    rows, step = POSITIVE[:12], {0: -1}
    assert 0 < np.sum(rows[:, 0] < 1) < 12
    with np.errstate(invalid="ignore"):
        nlm = explain(model, rows, step, engine="trees").nlm
        expected = nlm_by_search(
            lambda which, t: model.predict(stepped(rows[which], step, t)),
            model.predict(rows),
            model.predict(stepped(rows, step)),
        )
    assert_close_nlm(nlm, expected)


def test_a_label_step_needs_no_path():
    frame = pd.DataFrame({"x": X[:, 0], "g": np.where(X[:, 1] > 2, "p", "q")})
    front = make_column_transformer(
        (pre.SplineTransformer(), ["x"]), (pre.OneHotEncoder(), ["g"])
    )
    model = make_pipeline(front, forest()).fit(frame, Y)
    fme = explain(model, frame, {"g": "p"}, engine="trees").fme
    expected = model.predict(frame.assign(g="p")) - model.predict(frame)
    assert_allclose(fme, np.where(frame["g"] == "p", np.nan, expected), atol=1e-12)
