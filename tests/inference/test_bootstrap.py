import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

from skfme import (
    CAMERegressor,
    Contrast,
    FMEExplainer,
    Multiply,
    SetTo,
    bootstrap_ame,
    subgroup_stability,
)

rng = np.random.default_rng(0)
X = pd.DataFrame({"id": np.arange(60.0), "x": rng.normal(size=60)})
Y = 2 * X["x"] + rng.normal(size=60)
FITS = []


class Spy(BaseEstimator):
    """Predicts x² times the mean of its y, and notes what it was fitted on."""

    def fit(self, X, y, **params):
        FITS.append((np.asarray(X), np.asarray(y), params))
        self.mean_ = np.asarray(y).mean()
        return self

    def predict(self, X):
        return self.mean_ * np.asarray(X)[:, 1] ** 2


def run(model, step=None, rows=X, y=Y, n_resamples=12, explainer=None, **options):
    explainer = FMEExplainer(model, step or {"x": 1}, **(explainer or {}))
    FITS.clear()
    return bootstrap_ame(
        explainer, rows, y, n_resamples=n_resamples, random_state=0, **options
    )


def test_each_replicate_is_a_refits_ame_on_its_own_resample(container):
    weights, size = rng.random(60), X["x"].std()
    result = run(
        Spy().fit(X, Y),
        {1: 1},
        container(X),
        explainer={"step_unit": "sd"},
        sample_weight=weights,
        fit_params={"tag": list(range(60)), "rate": 0.5},
        confidence=0.8,
    )

    def ame(rows):
        fme = Y[rows].mean() * (2 * X["x"][rows] * size + size**2)
        return np.average(fme, weights=weights[rows])

    *resamples, (original_rows, _, _) = FITS
    assert_array_equal(original_rows, X)
    for (rows, y, params), replicate in zip(resamples, result.replicates, strict=True):
        drawn = rows[:, 0].astype(int)
        assert len(set(drawn)) < len(drawn) == 60
        assert_array_equal(y, Y[drawn])
        assert params == {"tag": drawn.tolist(), "rate": 0.5}
        assert replicate == pytest.approx(ame(drawn))
    assert result.ame == pytest.approx(ame(np.arange(60)))
    assert result.se == pytest.approx(result.replicates.std(ddof=1))
    assert_allclose(
        [result.ci_low, result.ci_high], np.quantile(result.replicates, [0.1, 0.9])
    )


def test_groups_are_drawn_whole():
    run(Spy().fit(X, Y), groups=list("abcdef") * 10)
    for rows, _, _ in FITS:
        counts = np.bincount(rows[:, 0].astype(int), minlength=60).reshape(10, 6)
        assert (counts == counts[0]).all()
    assert len(FITS) == 12 + 1  # the last is on the original rows


def test_no_warm_start_no_change_and_one_result_for_a_seed():
    forest = RandomForestRegressor(3, warm_start=True).fit(X, Y)
    before = pickle.dumps(forest)
    one = run(forest)
    assert pickle.dumps(forest) == before
    assert len(set(one.replicates)) == 12
    assert_array_equal(run(forest, n_jobs=2).replicates, one.replicates)
    assert_array_equal(run(FrozenEstimator(forest)).replicates, one.replicates)


def test_frozen_parts_of_a_pipeline():
    line, scaler = LinearRegression().fit(X, Y), StandardScaler().fit(X)
    last = make_pipeline("passthrough", FrozenEstimator(line))
    assert_array_equal(run(last).replicates, run(line).replicates)
    assert isinstance(last[-1], FrozenEstimator)
    with pytest.warns(UserWarning, match="frozen parts"):
        run(make_pipeline(FrozenEstimator(scaler), LinearRegression()).fit(X, Y))


def test_an_unfitted_model_is_fitted_with_the_fit_params():
    weights = np.arange(60.0)
    result = run(LinearRegression(), fit_params={"sample_weight": weights})
    assert result.ame == pytest.approx(LinearRegression().fit(X, Y, weights).coef_[1])


@pytest.mark.parametrize("common", [["a"], ["a", "b"]])
def test_a_resample_without_the_class_is_drawn_again(common):
    y = np.array(["rare", *(common * 59)[:59]])
    model = LogisticRegression().fit(X, y)
    with pytest.warns(UserWarning, match="drawn again"):
        result = run(model, y=y, explainer={"target": "rare"})
    assert np.isfinite(result.replicates).sum() == 12


def test_a_resample_without_a_category():
    rows = X.assign(g=["rare"] + ["a", "b"] * 29 + ["a"])
    front = make_column_transformer((OneHotEncoder(), ["g"]), ("passthrough", ["x"]))
    model = make_pipeline(front, LinearRegression()).fit(rows, Y)
    assert np.isfinite(run(model, {"g": "a"}, rows).replicates).sum() == 12
    with pytest.warns(UserWarning, match="no row had g 'rare'"):
        assert np.isfinite(run(model, {"g": "rare"}, rows).replicates).sum() == 12


@pytest.mark.parametrize(
    ("change", "ends"),
    [
        (Multiply(1.5), lambda x: (x, 1.5 * x)),
        (SetTo(0.5), lambda x: (x, 0.5)),
        (
            SetTo(lambda X: X["x"].clip(lower=0)),
            lambda x: (x, np.where(x < 0, 0, np.nan)),
        ),
        (Contrast(-1, 2), lambda x: (-1 + 0 * x, 2)),
    ],
)
def test_every_kind_of_step(change, ends):
    result = run(Spy().fit(X, Y), {"x": change})
    for (rows, y, _), replicate in zip(FITS[:12], result.replicates, strict=True):
        start, end = ends(rows[:, 1])
        assert replicate == pytest.approx(y.mean() * np.nanmean(end**2 - start**2))


def test_a_unique_index_stays_unique():
    def with_square(rows):
        assert rows.index.is_unique
        return rows.join(rows["x"].pow(2).rename("square"))

    rows = X.set_axis([f"row {i}" for i in range(60)])
    model = make_pipeline(FunctionTransformer(with_square), LinearRegression())
    result = run(model, rows=rows, y=Y.set_axis(rows.index))
    assert_array_equal(result.replicates, run(model, rows=X).replicates)


@pytest.mark.parametrize("weight", [3, 1000])
def test_a_fit_with_weights_is_told_from_its_refits(weight):
    weights = np.where((Y - 2 * X["x"]) * X["x"] > 0, weight, 1)
    model = LinearRegression().fit(X, Y, weights)
    with pytest.warns(UserWarning, match="disagrees with the model.*fit_params"):
        run(model)
    run(model, fit_params={"sample_weight": weights})


def test_a_models_own_randomness_is_no_disagreement():
    for seed in range(8):
        forest = RandomForestRegressor(5, max_features=1, random_state=seed).fit(X, Y)
        run(forest.set_params(random_state=None), n_resamples=20)


@pytest.mark.filterwarnings("ignore:y is on another scale")
def test_an_interval_that_misses_the_ame():
    class Counting(Spy):
        """Its effect is the number of distinct rows, which resamples have fewer of."""

        def fit(self, X, y):
            self.mean_ = X["id"].nunique()
            return self

    with pytest.warns(UserWarning, match="misses the model's own AME.*fit_params"):
        run(Counting().fit(X, Y), {"x": Contrast(0, 1)}, n_resamples=40)


class Needy(Spy):
    def fit(self, X, y, offset):
        return super().fit(X, y)


@pytest.mark.parametrize(
    ("model", "options", "error", "message"),
    [
        (lambda X: X["x"], {}, TypeError, r"\(function\) cannot be refitted"),
        (Needy().fit(X, Y, 0), {}, TypeError, "(?s)offset.*pass that in fit_params"),
        (Spy(), {"fit_params": {"xgb_model": 1}}, ValueError, "'xgb_model'"),
        (Spy(), {"y": Y[1:]}, ValueError, "each of the 60 rows of X; got 59 rows"),
        (Spy().fit(X, Y), {"y": 0 * Y}, ValueError, "every refit gives exactly 0"),
        (Spy(), {"groups": [1] * 60}, ValueError, "only one label"),
        (Spy(), {"groups": [None] * 60}, ValueError, "no label for row 0"),
        (Spy(), {"n_resamples": 1}, ValueError, "n_resamples must be"),
    ],
)
def test_refusals(model, options, error, message):
    with pytest.raises(error, match=message):
        run(model, **options)


@pytest.mark.parametrize("method", ["cart", "ctree"])
def test_stability_is_that_of_refits_by_hand(method):
    y = np.where(X["id"] % 9, Y, np.nan)
    came = CAMERegressor(2, method=method, min_samples_leaf=8).fit(X, y)
    result = subgroup_stability(came, X, y, n_resamples=200, random_state=0)
    again = subgroup_stability(came, X, y, n_resamples=200, random_state=0, n_jobs=2)
    assert result.jaccard.equals(again.jaccard)

    rows, y = X[~np.isnan(y)], y[~np.isnan(y)]
    ours, overlaps = came.apply(rows) == 0, []
    for drawn in np.random.default_rng(1).integers(len(y), size=(100, len(y))):
        other = CAMERegressor(**came.get_params()).fit(rows.iloc[drawn], y[drawn])
        masks = other.apply(rows) == [[0], [1]]
        overlaps.append(max((masks & ours).sum(axis=1) / (masks | ours).sum(axis=1)))
    assert result.jaccard[0] == pytest.approx(np.mean(overlaps), abs=0.05)
    assert result.split_frequency.to_dict() == {"id": 0, "x": 1}
