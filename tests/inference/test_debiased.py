"""The debiased method: it finds known effects that the model itself gets wrong."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import softmax
from sklearn.base import BaseEstimator
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures
from sklearn.svm import LinearSVC

from skfme import Contrast, Multiply, SetTo, average_marginal_effects, infer_ame
from skfme.exceptions import InferenceWarning

N = 1200
rng = np.random.default_rng(0)
NOISE, Z = rng.normal(size=(2, N))
NUMBERS = pd.DataFrame({"x": 0.6 * Z + 0.8 * rng.normal(size=N), "z": Z})
Y = 2 * NUMBERS["x"] + Z + NOISE
MIXED = NUMBERS.assign(
    town=pd.Categorical.from_codes(
        np.digitize(Z + 2 * rng.normal(size=N), [-1, 1]), list("abc")
    ),
    income=np.where(rng.random(N) < 0.3, np.nan, rng.lognormal(0, 0.4, N)),
    rooms=rng.integers(1, 5, N),
    day=pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(365, size=N), "D"),
)


def true_mean(X):
    slope = np.where(X["town"] == "c", 3, 1)
    days = (X["day"] - pd.Timestamp("2020-01-01")).dt.days
    rest = 2 * X["income"].fillna(0) + X["rooms"] + days / 100
    return 10 + slope * X["x"] + X["z"] + 2 * (X["town"] == "b") + rest


@pytest.fixture(scope="module")
def weak_model():
    """Boosting that was stopped early, and that does not even read the date."""
    columns = make_column_transformer(("drop", ["day"]), remainder="passthrough")
    boosting = HistGradientBoostingRegressor(max_iter=10, max_leaf_nodes=8)
    model = make_pipeline(columns.set_output(transform="pandas"), boosting)
    return model.fit(MIXED, true_mean(MIXED) + NOISE)


def assert_holds(table, truth, name="estimate"):
    assert np.all(np.abs(table[name] - truth) < 3.5 * table["se"])


def test_every_kind_of_step_on_mixed_data(weak_model):
    steps = [
        {"x": 0.5},
        {"income": Multiply(1.1)},
        {"income": SetTo(None)},
        {"town": "b"},
        {"town": Contrast("a", "b")},
        {"rooms": Contrast(1, 4)},
        {"rooms": SetTo(lambda X: X["rooms"].clip(lower=2))},
        {"day": pd.Timedelta(days=20)},
        {"x": 0.5, "town": "c"},
    ]
    y = true_mean(MIXED) + NOISE
    found = infer_ame(weak_model, MIXED, y, steps, ratio=True, random_state=0).table
    truth = average_marginal_effects(true_mean, MIXED, steps, ratio=True)
    own = average_marginal_effects(weak_model, MIXED, steps, engine="predict")
    assert_holds(found, truth["ame"])
    assert np.all(found["se"] < truth["ame"].abs() / 3)
    assert np.mean(np.abs(found["ame"] - truth["ame"]) > 3.5 * found["se"]) > 0.7
    assert_allclose(found["ame"], own["ame"], atol=1e-9)
    assert_array_equal(found["n"], own["n"])
    assert_allclose(found["after"] - found["before"], found["estimate"])
    reach = 1.8 * np.log(found["ratio_high"] / found["ratio"])
    assert np.all(np.abs(np.log(found["ratio"] / truth["ratio"])) < reach)


@pytest.mark.parametrize(
    ("by", "step"),
    [
        ("town", {"x": 0.5}),
        ("town", {"town": Contrast("a", "c")}),
        (MIXED["x"] > 0, {"x": 0.5}),
        (NOISE > 0, {"x": 0.5}),
    ],
    ids=["a feature", "the stepped feature", "made from it", "made from y"],
)
def test_groups(weak_model, by, step):
    y = true_mean(MIXED) + NOISE
    found = infer_ame(weak_model, MIXED, y, [step], by=by, random_state=0).table
    truth = average_marginal_effects(true_mean, MIXED, [step], by=by)
    assert found.index.equals(truth.index)
    assert_holds(found, truth["ame"])
    assert np.all(found["se"] < 0.35)


def test_groups_may_be_named_or_given():
    options = {"features": {"x": 0.5}, "random_state": 0}
    X = NUMBERS.assign(side=Z > 0)
    named, given = (
        infer_ame(Ridge(), X, Y, by=by, **options) for by in ("side", Z > 0)
    )
    assert_array_equal(named.covariance, given.covariance)


def test_without_covariates_it_is_a_difference_of_weighted_means():
    treated, weights = 1.0 * (Z > 0.5), np.exp(NUMBERS["x"].to_numpy() / 3)
    clusters = np.arange(N) % 100
    found = infer_ame(
        DummyRegressor(strategy="constant", constant=0),
        treated[:, np.newaxis],
        Y,
        {0: Contrast(0, 1)},
        sample_weight=weights,
        groups=clusters,
        random_state=0,
    ).table
    # Weighted least squares with the clustered sandwich.
    design = np.column_stack([np.ones(N), treated])
    bread = np.linalg.inv(design.T * weights @ design)
    coefficients = bread @ (design.T * weights) @ Y
    scores = design.T * weights * (Y.to_numpy() - design @ coefficients)
    sums = np.array([np.bincount(clusters, score) for score in scores])
    covariance = bread @ sums @ sums.T @ bread * 100 / 99
    assert found["estimate"][0] == pytest.approx(coefficients[1], rel=0.01)
    assert found["se"][0] == pytest.approx(np.sqrt(covariance[1, 1]), rel=0.03)


def test_the_variance_of_a_mean_over_clusters_is_the_unbiased_one():
    # Without any residuals, the estimate is a plain mean of the FMEs.
    clusters = np.arange(N) % 12
    model = make_pipeline(PolynomialFeatures(), LinearRegression())
    options = {"groups": clusters, "cv": 2, "random_state": 0}
    found = infer_ame(model, NUMBERS, Z**2, {"z": 0.1}, **options).table
    means = pd.Series(0.2 * Z + 0.01).groupby(clusters).mean()
    assert found["se"][0] == pytest.approx(means.sem())


def test_the_error_of_a_small_step_is_that_of_least_squares():
    found = infer_ame(LinearRegression(), NUMBERS, Y, {"x": 0.1}, random_state=0).table
    assert found["se"][0] == pytest.approx(0.1 / (0.8 * np.sqrt(N)), rel=0.15)


def test_overlap_is_the_effective_share_of_the_rows():
    X = NUMBERS.assign(flag=np.arange(N) % 4 == 0)
    steps = {"x": [0.01, 0.6], "flag": True}
    found = infer_ame(Ridge(), X, Y, steps, random_state=0).table
    # A normal feature that moves by s of its conditional SDs keeps exp(-s²) of the
    # rows.
    assert_allclose(found["overlap"], [1, np.exp(-(0.75**2)), 0.25], atol=0.06)


@pytest.mark.parametrize(
    "step", [{"twin": 0.5}, {"flat": 0.4}, {"rare": True}, {"x": SetTo(None)}]
)
def test_a_step_with_little_support_warns(step):
    twin = Z + 0.1 * np.roll(NOISE, 1)
    X = NUMBERS.assign(twin=twin, flat=np.arange(N) / N, rare=np.arange(N) % 150 == 0)
    with pytest.warns(UserWarning, match="little support for the step"):
        infer_ame(DummyRegressor(), X, Y, [step], random_state=0)


def test_all_classes():
    def probabilities(X):
        return softmax(np.outer(X["x"], [-1, 0, 1]), axis=1)

    draws = np.random.default_rng(1).random((N, 1))
    codes = np.sum(draws > probabilities(NUMBERS).cumsum(axis=1), axis=1)
    y = np.array(["high", "low", "mid"])[codes]
    options = {"features": {"x": 0.5}, "target": "all"}
    found = infer_ame(DummyClassifier(), NUMBERS, y, random_state=0, **options)
    truth = average_marginal_effects(probabilities, NUMBERS, **options)
    assert found.table["target"].tolist() == ["high", "low", "mid"]
    assert_holds(found.table, truth["ame"])
    assert_allclose(found.test([1, 1, 1])[["estimate", "se"]], 0, atol=1e-12)


def test_several_outputs():
    y = np.column_stack([Y, -3 * Y])
    found = infer_ame(Ridge(1e3), NUMBERS, y, {"x": 0.5}, target="all", random_state=0)
    assert_holds(found.table, [1, -3])
    assert_allclose(found.covariance / found.covariance[0, 0], [[1, -3], [-3, 9]])


def test_containers_and_units_do_not_matter(container):
    options = {"random_state": 0, "cv": 2}
    expected = infer_ame(LinearRegression(), NUMBERS, Y, {"x": 0.5}, **options).table
    X = container(NUMBERS * 1024)
    found = infer_ame(LinearRegression(), X, list(Y), {0: 512}, **options).table
    assert_allclose(found.loc[:, "ame":], expected.loc[:, "ame":], rtol=1e-6)


def test_sparse_and_wide_rows():
    idle = sparse.random(N, 150, density=0.05, random_state=0)
    X = sparse.hstack([idle, NUMBERS.to_numpy()], format="csr")
    found = infer_ame(Ridge(1e3), X, Y, {150: 0.5}, cv=2, random_state=0).table
    assert_holds(found, 1)
    assert found["se"][0] < 0.05
    huge = sparse.diags(np.arange(2.0, 10_002), format="csr")
    with pytest.raises(TypeError, match=r"would need it dense.*method='bootstrap'"):
        infer_ame(DummyRegressor(), huge, np.arange(10_000), {0: 0.5})


def test_weights_have_no_scale_and_zero_leaves_a_row_out():
    weights, y = np.where(Z > 1, 0, np.exp(Z / 2)), Y + 1e6 * (Z > 1)
    model = DummyRegressor(strategy="constant", constant=0)
    one, other = (
        infer_ame(model, NUMBERS, y, {"x": 0.5}, sample_weight=w, random_state=0).table
        for w in (weights, weights * 2.0**600)
    )
    assert one["n"][0] == np.sum(Z <= 1)
    assert abs(one["estimate"][0] - 1) < 0.15
    pd.testing.assert_frame_equal(one, other)


FITS = []


class Spy(BaseEstimator):
    """Notes the rows that each fit sees, and those that it is then asked about."""

    def fit(self, X, y, tag=None):
        self.seen_, self.asked_ = set(X["id"]), set()
        FITS.append((self, X["id"].tolist(), tag))
        return self

    def predict(self, X):
        self.asked_.update(X["id"])
        return X["x"].to_numpy()


def test_one_refit_for_each_fold_and_clusters_stay_whole():
    X = NUMBERS.assign(id=np.arange(N))
    model = Spy().fit(X, Y)
    FITS.clear()
    options = {"groups": X["id"] // 7, "fit_params": {"tag": list(range(N))}, "cv": 3}
    infer_ame(model, X, Y, {"x": [0.2, 0.4], "z": 0.2}, **options)
    assert len(FITS) == 3
    assert sorted(row for refit, *_ in FITS for row in refit.asked_) == list(range(N))
    for refit, rows, tag in FITS:
        assert tag == rows
        assert len(refit.seen_ | refit.asked_) == N
        assert {i // 7 for i in refit.seen_}.isdisjoint(i // 7 for i in refit.asked_)


def test_predicting_all_ends_at_once_changes_nothing(weak_model):
    steps = {"x": 0.3, "rooms": [Contrast(1, 2), Multiply(1.01)], "town": "b"}
    arguments = weak_model, MIXED[:400], (true_mean(MIXED) + NOISE)[:400], steps
    options = {"cv": 2, "engine": "predict", "random_state": 0}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InferenceWarning)
        one, other = (
            infer_ame(*arguments, batch_size=n, **options) for n in (300, None)
        )
    pd.testing.assert_frame_equal(one.table, other.table)


def test_every_refit_meets_a_label_that_two_rows_have():
    X = NUMBERS[:200].assign(
        g=[f"rare {i // 2}" if i < 20 else "a" for i in range(200)]
    )
    encoder = make_column_transformer((OneHotEncoder(), ["g"]), remainder="passthrough")
    model = make_pipeline(encoder, Ridge())
    assert_holds(infer_ame(model, X, Y[:200], {"x": 0.3}, random_state=0).table, 0.6)
    X.loc[0, "g"] = "alone"
    with pytest.raises(ValueError, match=r"(?s)unknown categories.*handle_unknown"):
        infer_ame(model, X, Y[:200], {"x": 0.3})


def test_few_clusters_warn():
    with pytest.warns(UserWarning, match="only 6 labels"):
        infer_ame(Ridge(), NUMBERS, Y, {"x": 0.5}, groups=np.arange(N) % 6, cv=2)


@pytest.mark.parametrize(
    ("model", "y", "options", "message"),
    [
        (LinearSVC(), Y > 0, {}, "got the decision function.*method='bootstrap'"),
        (
            LogisticRegression(),
            Y > 0,
            {"response_method": "predict"},
            "response_method='predict_proba'",
        ),
        (LogisticRegression(), Y.index == 0, {}, "no row of class True.*'bootstrap'"),
        (
            LogisticRegression(),
            Y.index < 10,
            {"groups": Y.index // 10},
            "no row of class True: y has 10",
        ),
        (Ridge().fit(NUMBERS, Y), Y.mask(Y > 3), {}, "finite number or a class label"),
        (Ridge(), Y, {"groups": Z > 0}, "at most the number of groups, 2; got 5"),
    ],
)
def test_refusals(model, y, options, message):
    with pytest.raises(ValueError, match=message):
        infer_ame(model, NUMBERS, y, {"x": 0.5}, **options)
