"""CAMERegressor as an estimator."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse, stats
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from skfme import CAMERegressor
from tests.helpers import explain
from tests.test_stored import load, make

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(400, 3)), columns=list("abc"))
FME = np.where(X["a"] > 0, 3.0, 0) + (X["b"] > 0).to_numpy() + rng.normal(size=400) / 4
both_methods = pytest.mark.parametrize("method", ["cart", "ctree"])


def expected_failures(came):
    if came.method == "cart":
        return {}
    reason = (
        "Sampling weights are not repeated rows: they add nothing to a test's power"
    )
    return {"check_sample_weight_equivalence_on_dense_data": reason}


@estimator_checks.parametrize_with_checks(
    [CAMERegressor(), CAMERegressor(method="ctree")],
    expected_failed_checks=expected_failures,
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_column_names():
    estimator_checks.check_dataframe_column_names_consistency("came", CAMERegressor())


@both_methods
def test_search_over_a_pipeline_on_fmes_with_nan(method):
    y = np.where(np.arange(400) % 7, FME, np.nan)
    pipeline = make_pipeline(StandardScaler(), CAMERegressor(method=method))
    search = GridSearchCV(pipeline, {"cameregressor__n_subgroups": [1, 2, 4]}).fit(X, y)
    assert search.best_params_ == {"cameregressor__n_subgroups": 4}
    assert search.best_score_ > 0.9


def test_summary_on_other_rows():
    came, nlm = CAMERegressor(3).fit(X[:200], FME[:200]), X["c"].to_numpy()
    table = came.summary(X[200:], FME[200:], nlm=nlm[200:], confidence=0.9)
    assert " ".join(table) == "rule n came sd se ci_low ci_high canlm sd_nlm median_nlm"
    for group, row in table.drop(columns="rule").iterrows():
        rows = 200 + np.flatnonzero(came.apply(X[200:]) == group)
        y, z = FME[rows], nlm[rows]
        interval = stats.ttest_1samp(y, 0).confidence_interval(0.9)
        figures = [len(y), y.mean(), y.std(ddof=1), stats.sem(y), *interval]
        assert_allclose(row, [*figures, z.mean(), z.std(ddof=1), np.median(z)])
    assert_frame_equal(came.summary(X[:200], FME[:200]), came.subgroups_)
    assert sorted(came.summary(X[:1], FME[:1])["n"]) == [0, 0, 1]


@both_methods
def test_weights_have_no_scale_and_zero_is_like_nan(method):
    w = np.arange(400) % 3
    weighted = CAMERegressor(method=method).fit(X, FME, w * 1e-9)
    dropped = CAMERegressor(method=method).fit(
        X, np.where(w, FME, np.nan), w + (w == 0)
    )
    assert_frame_equal(weighted.subgroups_, dropped.subgroups_)


@both_methods
def test_weights_steer_the_search(method):
    y = np.where(X["c"] > 0, X["a"], X["b"])
    for sign, name in ((1, "a"), (-1, "b")):
        came = CAMERegressor(2, method=method).fit(X, y, 0.01 + (sign * X["c"] > 0))
        assert came.subgroups_["rule"][0].startswith(name)


@both_methods
@pytest.mark.parametrize(
    ("intercept", "dtype"), [(0, float), (1e9, float), (50, np.float32)]
)
def test_a_linear_models_fmes_are_never_split(method, intercept, dtype):
    model = LinearRegression().fit(X, X @ [0.3, 7, 1] + intercept)
    fme = explain(
        lambda X: model.predict(X).astype(dtype), X, {"a": 0.1}, compute_nlm=False
    ).fme
    assert np.ptp(fme) > 0
    assert CAMERegressor(method=method).fit(X, fme).subgroups_["rule"][0] == "all rows"
    with pytest.warns(UserWarning, match="equal up to rounding"):
        CAMERegressor(2, method=method).fit(X, fme)


@both_methods
@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-30), (0, 1e100)])
def test_the_scale_of_the_effects_does_not_matter(method, offset, scale):
    came = CAMERegressor(method=method)
    assert_array_equal(
        came.fit(X, offset + scale * FME).apply(X), came.fit(X, FME).apply(X)
    )


def test_ctree_ranks_features_whose_p_values_underflow():
    x = np.random.default_rng(0).normal(size=(20_000, 2))
    came = CAMERegressor(2, method="ctree").fit(x, x @ [1, 1.1])
    assert came.subgroups_["rule"][0].startswith("column 1")


def test_identifiers_and_lists_are_not_split_on():
    rows = X.assign(id=[f"row {i}" for i in range(400)], tags=[[1]] * 400)
    came = CAMERegressor().fit(rows, FME)
    assert came.ignored_features_ == ["id", "tags"]
    assert_frame_equal(came.subgroups_, CAMERegressor().fit(X, FME).subgroups_)
    assert "'id', 'tags'" in came.export_text()


def test_max_categories():
    codes = np.arange(400) % 6
    rows = X.assign(
        six=np.array(list("abcdef"))[codes],
        five=pd.Categorical.from_codes(codes - 1, [*"vwxyz", "unused"]),
        ordered=pd.Categorical(codes, ordered=True),
        coded=codes,
    )
    came = CAMERegressor(2, max_categories=5, categorical_features=["coded"])
    assert came.fit(rows, codes == 3).ignored_features_ == ["six", "coded"]
    assert came.subgroups_["rule"][1] == "five in {x}"
    came.set_params(max_categories=6)
    assert came.fit(rows, codes == 3).ignored_features_ == []


@both_methods
@pytest.mark.parametrize("weights", [None, np.arange(400) % 3])
def test_r2_is_that_of_the_predictions(method, weights):
    came = CAMERegressor(2, method=method).fit(X, FME, weights)
    expected = r2_score(FME, came.predict(X), sample_weight=weights)
    assert came.r2_ == pytest.approx(expected)
    assert f"explain {expected:.0%} of the variance" in came.export_text()
    assert came.set_params(n_subgroups=1).fit(X, np.ones(400)).r2_ == 0


@pytest.mark.parametrize("name", ["y", "sample_weight", "nlm"])
def test_a_reordered_index_warns(name):
    given = {"y": FME, name: X["a"].abs().sort_values()}
    with pytest.warns(UserWarning, match=f"{name} has the same index as X, but"):
        came = CAMERegressor().fit(X, **given)
    with pytest.warns(UserWarning, match=f"{name} has the same index as X, but"):
        came.summary(X, **given)


def test_integer_codes_as_categories():
    codes = np.arange(90)[:, np.newaxis] % 3
    came = CAMERegressor(2, categorical_features=[0]).fit(codes, codes[:, 0] == 1)
    assert came.subgroups_["rule"][0] == "column 0 in {0, 2}"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_subgroups": 2, "max_sd": 1}, "n_subgroups or max_sd, not both"),
        ({"n_subgroups": 2, "pruning": None}, "takes no target"),
        ({"n_subgroups": 0}, "n_subgroups must be None or an integer of at least 1"),
        ({"n_subgroups": "auto"}, "or 'cv' to choose it .*got 'auto'"),
        ({"n_subgroups": "cv", "max_sd": 1}, "not both; got n_subgroups='cv'"),
        ({"n_subgroups": "cv", "pruning": None}, "takes no target"),
        ({"max_categories": 0.5}, "max_categories must be .*got 0.5"),
        ({"max_sd": -1}, "max_sd must be a number above 0"),
        ({"method": "rpart"}, "method must be one of 'cart', 'ctree'"),
        ({"min_samples_leaf": 1.5}, "min_samples_leaf must be .*got 1.5"),
        ({"alpha": 35}, "alpha must be .*got 35"),
        ({"random_state": "a"}, "random_state must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        CAMERegressor(**options).fit(X, FME)


@pytest.mark.parametrize(
    ("rows", "y", "error", "message"),
    [
        (X, FME * np.nan, ValueError, "No row is used"),
        (X, FME[1:], ValueError, r"each of the 400 rows.*shape \(399,\)"),
        (X, np.c_[FME, FME], ValueError, "such as effects.fme"),
        (X, FME * np.inf, ValueError, "infinity at row 0"),
        (X, explain(lambda X: X["a"], X, {"a": 1}), TypeError, "such as effects.fme"),
        (sparse.csr_matrix(X), FME, TypeError, "X is sparse.*toarray"),
    ],
    ids=range(6),
)
def test_bad_data(rows, y, error, message):
    with pytest.raises(error, match=message):
        CAMERegressor().fit(rows, y)


def test_a_stored_estimator_of_the_first_format_gets_its_r2():
    stored, fresh = load(1)["came"], make()["came"]
    assert 0 < stored.r2_ == pytest.approx(fresh.r2_)
    assert stored.get_params() == fresh.get_params()
