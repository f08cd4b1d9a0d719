"""Searches over steps."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skfme import FMEExplainer, scoring

X = pd.DataFrame({"x": np.random.default_rng(0).uniform(0, 10, 60)})
GRID = {"step": [{"x": size} for size in (0.1, -0.5, 2, 5)]}


def sine(X):
    return np.sin(X["x"])


@pytest.mark.filterwarnings("ignore:y does not match")  # it is wrong on purpose
@pytest.mark.parametrize("n_jobs", [None, 2])
@pytest.mark.parametrize("y", [None, -100 * X["x"]])
def test_a_search_explains_the_model_that_the_user_fitted(y, n_jobs):
    model = LinearRegression().fit(X, 3 * X["x"])
    explainer = FMEExplainer(model, {"x": 1})
    search = GridSearchCV(explainer, GRID, scoring=scoring.ame, n_jobs=n_jobs).fit(X, y)
    assert_allclose(search.cv_results_["mean_test_score"], [0.3, -1.5, 6, 15])
    assert search.best_estimator_.estimator_ is model


def test_frozen_models_in_a_grid():
    models = [FrozenEstimator(LinearRegression().fit(X, k * X["x"])) for k in (1, 2)]
    explainer = FMEExplainer(models[0], {"x": 1})
    search = GridSearchCV(explainer, {"estimator": models}, scoring=scoring.ame).fit(X)
    assert_allclose(search.cv_results_["mean_test_score"], [1, 2])


def test_scorers():
    explainer = FMEExplainer(sine, {"x": 2}, extrapolation="envelope")
    pipeline = make_pipeline("passthrough", explainer).fit(X)
    fme, nlm = explainer.transform(X).T
    expected = {
        "ame": np.nanmean(fme),
        "sd": np.nanstd(fme, ddof=1),
        "coverage": np.mean(X["x"] + 2 <= X["x"].max()),
        "anlm": np.nanmean(nlm),
        "median_nlm": np.nanmedian(nlm),
        "linearity": nlm[nlm > 0].sum() / len(X),
    }
    scores = {name: getattr(scoring, name)(pipeline, X) for name in expected}
    assert scores == pytest.approx(expected)


@pytest.mark.parametrize(
    "scorers", [None, {"linearity": scoring.linearity, "ame": scoring.ame}]
)
def test_largest_step(scorers):
    explainer, refit = FMEExplainer(sine, {"x": 1}), scoring.largest_step(0.75)
    search = GridSearchCV(explainer, GRID, scoring=scorers, refit=refit, n_jobs=2)
    assert search.fit(X).best_estimator_.step_ == {"x": -0.5}


def test_largest_step_falls_back_on_the_most_linear():
    search = GridSearchCV(
        FMEExplainer(sine, {"x": 1}), GRID, refit=scoring.largest_step(1)
    )
    with pytest.warns(UserWarning, match="No step reaches min_score=1"):
        assert search.fit(X).best_params_ == {"step": {"x": 0.1}}


def test_largest_step_needs_the_linearity():
    search = GridSearchCV(
        FMEExplainer(sine, {"x": 1}),
        GRID,
        scoring={"ame": scoring.ame},
        refit=scoring.largest_step(0.5),
    )
    with pytest.raises(ValueError, match="Add 'linearity'"):
        search.fit(X)
    with pytest.raises(
        ValueError, match="min_score must be a number from 0 to 1; got 90"
    ):
        scoring.largest_step(90)


def test_largest_step_scales_each_feature_by_its_longest_amount():
    steps = [{"a": 1000, "b": 0.1}, {"a": 900, "b": 1}, {"a": 10, "b": 1}]
    results = {"params": [{"step": s} for s in steps], "mean_test_score": [1, 1, 1]}
    assert scoring.largest_step(0.5)(results) == 1


def test_a_weighted_score_and_its_routing():
    weights = np.random.default_rng(0).uniform(size=len(X)) ** 4
    explainer = FMEExplainer(sine, {"x": 2}).fit(X)
    linearity = np.maximum(explainer.transform(X)[:, 1], 0)
    expected = np.average(linearity, weights=weights)
    assert explainer.score(X, sample_weight=weights) == pytest.approx(expected)

    every = np.arange(len(X))
    with config_context(enable_metadata_routing=True):
        explainer.set_score_request(sample_weight=True)
        search = GridSearchCV(explainer, {"step": [{"x": 2}]}, cv=[(every, every)])
        search.fit(X, sample_weight=weights)
    assert search.best_score_ == pytest.approx(expected)
