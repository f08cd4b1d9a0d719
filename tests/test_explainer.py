"""The explainer as a scikit-learn estimator."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils import estimator_checks

from skfme import FMEExplainer
from tests.helpers import Recorder

X = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), columns=["a", "b"])
y = 3 * X["a"] - X["b"]
MODEL = LinearRegression().fit(X, y)

# The checks' data are tiny, so a step can exceed their range, or meet a 0/1 column.
tiny_data = pytest.mark.filterwarnings(
    "ignore:The step .* is larger than", "ignore:step gives .* holds only 0 and 1"
)


def first_column(X):
    values = X[:, [0]].toarray() if hasattr(X, "toarray") else np.asarray(X)[:, 0]
    return np.ravel(values).astype(float) ** 2


class FirstColumn:
    """That function without an address in its repr, which the tests' ids hold."""

    __call__ = staticmethod(first_column)

    def __repr__(self):
        return "first_column"


@tiny_data
@estimator_checks.parametrize_with_checks(
    [
        FMEExplainer(FirstColumn(), {0: 0.1}),
        FMEExplainer(Ridge(), {0: 0.1}),
        FMEExplainer(DecisionTreeRegressor(random_state=0), {0: 0.1}),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "check",
    [
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_global_set_output_transform_polars",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_get_feature_names_out_error",
        "check_dataframe_column_names_consistency",
    ],
)
def test_further_estimator_checks(check):
    getattr(estimator_checks, check)("FMEExplainer", FMEExplainer(Ridge(), {0: 0.1}))


def test_a_fitted_model_is_kept_through_clone_and_fit():
    before = pickle.dumps(MODEL)
    explainer = clone(FMEExplainer(MODEL, {"a": 1})).fit(X, -y)
    assert explainer.estimator_ is MODEL
    assert pickle.dumps(MODEL) == before
    with pytest.raises(ValueError, match="would have no effect"):
        explainer.set_params(estimator__fit_intercept=False)


def test_an_unfitted_model_is_cloned_and_fitted():
    model = Ridge()
    explainer = FMEExplainer(model, {"a": 1}).set_params(estimator__alpha=1e-9)
    assert_allclose(explainer.fit(X, y).transform(X)[:, 0], 3)
    assert not hasattr(model, "coef_")


def test_frozen_model():
    assert_allclose(FMEExplainer(FrozenEstimator(MODEL), {"a": 1}).fit(X).score(X), 1)


def test_first_in_a_pipeline():
    explainer = FMEExplainer(lambda X: X["a"] ** 2, {"a": 1}, compute_nlm=False)
    pipeline = make_pipeline(explainer, LinearRegression()).fit(X, X["a"])
    assert_allclose(pipeline.predict(X), X["a"])


def test_in_the_middle_and_last_steps_are_in_scaled_units():
    pipeline = make_pipeline(
        StandardScaler(), FMEExplainer(LinearRegression(), {"a": 1}), SimpleImputer()
    ).set_output(transform="pandas")
    result = pipeline.fit_transform(X, y)
    assert_allclose(result["fme"], 3 * X["a"].std(ddof=0))
    assert pipeline[:-1].score(X) == pytest.approx(1)


def test_in_a_union_and_a_column_transformer():
    explainer = FMEExplainer(MODEL, {"b": 2})
    union = make_union("passthrough", explainer).set_output(transform="pandas")
    assert_allclose(union.fit_transform(X), X.assign(fme=-2, nlm=1))
    columns = ColumnTransformer([("e", explainer, ["a", "b"])]).fit(X.assign(c="text"))
    assert columns.get_feature_names_out().tolist() == ["e__fme", "e__nlm"]


def test_cross_validate():
    scores = cross_validate(FMEExplainer(MODEL, {"a": 1}), X)["test_score"]
    assert_allclose(scores, 1)


def test_score_counts_negative_and_missing_nlms_as_zero():
    rows = pd.DataFrame({"x": [0.0, -0.5, np.nan, 9]})
    explainer = FMEExplainer(lambda X: X["x"] ** 2, {"x": 1}, extrapolation="envelope")
    assert explainer.fit(rows).score(rows) == pytest.approx(0.625 / 4, abs=1e-3)
    with pytest.raises(ValueError, match=r"compute_nlm is False. skfme\.scoring"):
        explainer.set_params(compute_nlm=False).score(rows)


def test_fit_does_not_call_the_model():
    model = Recorder()
    FMEExplainer(model, {"a": 1}).fit(X)
    assert model.calls == []


def test_pickle():
    explainer = FMEExplainer(MODEL, {"a": 1}, extrapolation="neighbors").fit(X)
    assert_array_equal(
        pickle.loads(pickle.dumps(explainer)).transform(X), explainer.transform(X)
    )


def test_a_linear_model_loads_neither_numba_nor_matplotlib_nor_dask():
    code = """
import sys, skfme
from sklearn.linear_model import Ridge
skfme.FMEExplainer(Ridge(), {0: 1}).fit_transform([[0], [2]], [0, 1])
print({"numba", "matplotlib", "dask"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"set()"
