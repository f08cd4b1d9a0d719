"""Dask's partitions reach the model as pandas would hold them, with every option."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn import config_context
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

from skfme import Contrast, FMEExplainer, Multiply, SetTo, average_marginal_effects

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")

rng = np.random.default_rng(0)
N = 120


def labels(*values):
    return pd.Series(
        np.array(values, object)[rng.integers(len(values), size=N)], dtype=object
    )


X = pd.DataFrame({"x": rng.uniform(1, 9, N), "term": 6 * rng.integers(1, 12, N)})
X["g"] = pd.Categorical(np.sort(rng.choice(list("abc"), N)), list("cab"))


def assert_same_table(model, X, *args, weights=None, **options):
    frame = dd.from_pandas(X.assign(w=weights or 1), npartitions=4)
    expected = average_marginal_effects(model, X, *args, **options)
    if weights is not None:
        options["sample_weight"] = frame["w"]
    found = average_marginal_effects(model, frame[list(X)], *args, **options)
    assert_frame_equal(found, expected, atol=1e-9, check_index_type=False)


def encoded(encoder):
    columns = make_column_transformer((encoder, ["s"]), ("passthrough", ["x"]))
    return make_pipeline(columns, LinearRegression())


@pytest.mark.parametrize(
    "values",
    [("a", "b", np.nan), ("a", "b", None), (True, False, None), (1, 2, np.nan)],
)
def test_object_columns_with_missing_values(values):
    rows = X.assign(s=labels(*values))
    y = rows["x"] + 3 * rows["s"].isna() + (rows["s"] == values[0])
    model = encoded(OneHotEncoder(handle_unknown="ignore")).fit(rows, y)
    for change in (values[0], SetTo(None), Contrast(values[0], None)):
        assert_same_table(model, rows, {"s": change}, categorical_features=["s"])


def test_text_that_an_imputer_fills():
    rows = X.assign(s=labels("a", "b", np.nan))
    steps = make_pipeline(SimpleImputer(strategy="constant"), OneHotEncoder())
    model = encoded(steps).fit(rows, rows["x"] + 3 * rows["s"].isna())
    assert_same_table(model, rows, ["x", "s"])


def test_bools_that_no_encoder_vouches_for_are_restored_with_a_warning():
    rows = X.assign(s=labels(True, False, None))
    explainer = FMEExplainer(lambda X: X["x"] * X["s"].eq(True), {"x": 1})
    with pytest.warns(UserWarning, match="Dask holds 's' as the text.*convert-string"):
        lazy = explainer.fit_transform(dd.from_pandas(rows, npartitions=3))
    assert_allclose(lazy.compute()["fme"], rows["s"].eq(True))


def test_the_settings_of_scikit_learn_reach_the_tasks():
    rows = X[["x", "term"]]
    square = FunctionTransformer(lambda d: d[["x"]] ** 2)
    with config_context(transform_output="pandas"):
        model = make_pipeline(StandardScaler(), square, LinearRegression())
        assert_same_table(model.fit(rows, rows["x"] ** 3), rows, ["x"])


def formula(X):
    return X["x"].fillna(0) ** 2 * (1 + X["g"].cat.codes) + X["term"]


@pytest.mark.parametrize("by", [None, "g", ["g", "term"]])
def test_kinds_of_step_groups_and_ratios(by):
    steps = [
        {"x": Multiply(1.1)},
        {"x": SetTo(lambda X: X["x"].clip(lower=3))},
        {"x": SetTo(None)},
        {"x": Contrast(2, 4), "g": "a"},
        "g",
        "term",
    ]
    options = {"contrasts": "sequential", "step_unit": "auto", "compute_nlm": True}
    assert_same_table(formula, X, steps, by=by, ratio=True, **options)


def test_all_classes():
    model = LogisticRegression().fit(X[["x"]], X["g"].astype(str))
    assert_same_table(model, X[["x"]], target="all", ratio=True)


def test_the_conditional_check():
    assert_same_table(formula, X, {"x": 2, "g": "a"}, extrapolation="conditional")


@pytest.mark.parametrize("weight", [1e-200, 1e200])
def test_weights_of_any_scale(weight):
    assert_same_table(formula, X, ["x"], weights=weight)
