"""Seeded simulations of what the intervals and risks promise."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression

from skfme import CAMERegressor, FMEExplainer, bootstrap_ame, subgroup_stability
from tests.helpers import Recorder, explain

pytestmark = pytest.mark.simulation

N_SAMPLES = 2000
both_methods = pytest.mark.parametrize("method", ["cart", "ctree"])


def test_a_step_against_a_correlation_is_flagged():
    covariance = [[1, 0.995], [0.995, 1]]
    X = np.random.default_rng(0).multivariate_normal([0, 0], covariance, size=2000)

    def flagged(second, extrapolation):
        options = {"step_unit": "sd", "extrapolation": extrapolation}
        explainer = FMEExplainer(Recorder(), {0: 0.5, 1: second}, **options)
        return np.isnan(explainer.fit_transform(X)[:, 0]).mean()

    assert flagged(-0.5, "neighbors") >= 0.8
    assert flagged(0.5, "neighbors") <= 0.05
    assert flagged(-0.5, "envelope") <= 0.02


def square(X):
    """Its FME for a step of 1 is 2x + 1."""
    return X[:, 0] ** 2


@pytest.mark.parametrize("weighted", [False, True])
def test_summary_covers_the_true_ame(weighted):
    rng, hits = np.random.default_rng(0), []
    explainer = FMEExplainer(square, {0: 1}, compute_nlm=False).fit([[-5], [5]])
    for X in rng.normal(size=(N_SAMPLES, 300, 1)):
        # Weights exp(x / 2) turn the standard normal into one with mean 1/2.
        weights, truth = (np.exp(X[:, 0] / 2), 2) if weighted else (None, 1)
        row = explainer.explain(X, weights).summary().iloc[0]
        hits.append(row["ci_low"] <= truth <= row["ci_high"])
    assert 0.93 <= np.mean(hits) <= 0.97


@both_methods
@pytest.mark.parametrize("weighted", [False, True])
def test_held_out_intervals_cover_the_true_cames(method, weighted):
    rng, hits = np.random.default_rng(0), []

    def draw(n):
        X = rng.normal(size=(n, 2))
        fme = X[:, 0] + rng.normal(size=n)
        return X, fme, expit(fme) if weighted else np.ones(n)

    population, fme, weights = draw(1_000_000)
    for _ in range(10):
        came = CAMERegressor(3, method=method, min_samples_leaf=0.15).fit(*draw(300))
        groups = came.apply(population)
        truth = np.bincount(groups, weights * fme) / np.bincount(groups, weights)
        for _ in range(N_SAMPLES // 20):
            table = came.summary(*draw(600))
            hits.extend((table["ci_low"] <= truth) & (truth <= table["ci_high"]))
    assert 0.93 <= np.mean(hits) <= 0.97


def test_bootstrap_of_least_squares():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 2)) @ [[1, 0.5], [0, 1]]
    y = X @ [2, -1] + rng.normal(size=1000)
    model, design = LinearRegression().fit(X, y), np.c_[X, np.ones(1000)]
    variance = np.var(y - model.predict(X), ddof=3) * np.linalg.inv(design.T @ design)
    result = bootstrap_ame(
        FMEExplainer(model, {0: 2}), X, y, n_resamples=400, random_state=0
    )
    assert result.se == pytest.approx(2 * np.sqrt(variance[0, 0]), rel=0.15)


def test_bootstrap_of_logistic_regression():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 2))
    y = rng.random(1000) < expit(X @ [1, -0.5])
    model, design = LogisticRegression().fit(X, y), np.c_[X, np.ones(1000)]
    shift = np.array([1, 0, 0])
    p, q = (model.predict_proba(rows[:, :2])[:, 1] for rows in (design, design + shift))
    # The delta method for the coefficients, plus the sampling of the rows.
    # On 1,000 rows, the default penalty changes this by under 1%.
    gradient = (q * (1 - q) @ (design + shift) - p * (1 - p) @ design) / 1000
    covariance = np.linalg.inv(design.T * (p * (1 - p)) @ design)
    se = np.sqrt(gradient @ covariance @ gradient + np.var(q - p) / 1000)
    result = bootstrap_ame(
        FMEExplainer(model, {0: 1}), X, y, n_resamples=400, random_state=0
    )
    assert result.se == pytest.approx(se, rel=0.15)
    assert result.ame == pytest.approx(explain(model, X, {0: 1}).ame)


@both_methods
def test_planted_subgroups_are_stable_and_noise_is_not(method):
    rng = np.random.default_rng(0)
    X, noise = rng.normal(size=(600, 5)), rng.normal(size=600)
    came = CAMERegressor(2, method=method, alpha=1, min_samples_leaf=0.1)
    planted = subgroup_stability(came, X, 3 * (X[:, 1] > 0.5) + noise, random_state=0)
    chance = subgroup_stability(came, X, noise, random_state=0)
    assert planted.jaccard.min() > 0.9
    assert planted.split_frequency[1] == 1
    assert chance.jaccard.mean() < 0.7
