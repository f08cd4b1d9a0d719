"""Simulated data whose true AME is known, for the tests and the benchmark of coverage.

The models are small and untuned, so their own AMEs are clearly biased.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn import ensemble

from skfme import (
    Contrast,
    Multiply,
    average_marginal_effects,
    average_predictions,
    infer_ame,
    interaction_effects,
)
from skfme._inference.debiased import row_weights

N_ROWS = 1500
MODELS = ("forest", "boosting")
FIGURES = ["estimate", "se", "ci_low", "ci_high", "p_value"]


def make_model(name, binary, seed):
    if name == "forest":
        forest = ensemble.RandomForestRegressor, ensemble.RandomForestClassifier
        return forest[binary](
            20, max_features=1 / 3, min_samples_leaf=5, random_state=seed
        )
    boosting = (
        ensemble.HistGradientBoostingRegressor,
        ensemble.HistGradientBoostingClassifier,
    )
    return boosting[binary](
        max_iter=30, learning_rate=0.2, max_leaf_nodes=8, max_bins=63
    )


class Case(NamedTuple):
    """The step is on the first column; `moved` takes it there, or to NaN if unused."""

    draw: Callable
    mean: Callable
    step: object
    moved: Callable
    binary: bool = False
    extrapolation: str | None = None


def equally_correlated(rng, n):
    return np.sqrt(0.5) * (rng.normal(size=(n, 20)) + rng.normal(size=(n, 1)))


def first_column(make):
    """Return a draw of five standard normals, the first remade from all of them."""

    def draw(rng, n):
        X = rng.normal(size=(n, 5))
        X[:, 0] = make(X.T, rng)
        return X

    return draw


def friedman(x):
    wave = 10 * np.sin(np.pi * x[0] * x[1])
    return wave + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]


def confounding(x):
    return x[1] + x[2] ** 2 / 2 - 0.7


CASES = {
    "friedman": Case(
        lambda rng, n: rng.random((n, 10)),
        friedman,
        0.1,
        lambda x: np.where(x <= 0.9, x + 0.1, np.nan),
        extrapolation="envelope",
    ),
    "weak": Case(
        equally_correlated,
        lambda x: 0.2 * x[0] + 2 * x[1] + np.sin(2 * x[2]) + x[3] * x[4],
        0.5,
        lambda x: x + 0.5,
    ),
    "correlated": Case(
        first_column(lambda x, rng: 0.95 * x[1] + np.sqrt(1 - 0.95**2) * x[0]),
        lambda x: x[0] + np.sin(x[0]) + 2 * x[1] + x[2] ** 2 / 2,
        0.3,
        lambda x: x + 0.3,
    ),
    "treatment": Case(
        first_column(lambda x, rng: rng.random(len(x[0])) < expit(confounding(x))),
        lambda x: expit(0.8 * x[0] + confounding(x) + x[3] / 2 - 0.3),
        1,
        lambda x: np.where(x == 0, 1, np.nan),
        binary=True,
    ),
    "skewed": Case(
        first_column(lambda x, rng: np.exp(0.8 * x[0] + 0.6 * x[1])),
        lambda x: 2 * np.log1p(x[0]) + x[1] + np.sin(x[2]),
        Multiply(1.2),
        lambda x: 1.2 * x,
    ),
    "years": Case(
        first_column(lambda x, rng: np.round(12 + 2.5 * x[0] + 1.5 * x[1])),
        lambda x: 0.3 * x[0] + 0.5 * (x[0] >= 12) + x[1] + x[2] * x[3],
        1,
        lambda x: x + 1,
    ),
}


@cache
def true_ame(name):
    """Return the AME of the mean response, over half a million rows."""
    case = CASES[name]
    x = case.draw(np.random.default_rng(2**32), 500_000).T
    return np.nanmean(case.mean([case.moved(x[0]), *x[1:]]) - case.mean(x))


def run_case(name, model, seed, n_rows=N_ROWS):
    """Return one sample's debiased interval, beside that with the model held fixed."""
    case, rng = CASES[name], np.random.default_rng([seed, list(CASES).index(name)])
    X = case.draw(rng, n_rows)
    mean = case.mean(X.T)
    y = rng.random(n_rows) < mean if case.binary else mean + rng.normal(size=n_rows)
    model = make_model(model, case.binary, seed).fit(X, y)
    options = {
        "features": {0: case.step},
        "extrapolation": case.extrapolation,
        "categorical_features": [0] if case.binary else None,
        "engine": "predict",
    }
    result = infer_ame(model, X, y, random_state=seed, **options)
    fixed = average_marginal_effects(model, X, **options)
    return _results("AME", true_ame(name), result.table, fixed)


NULLS = ("independent", "clusters", "weights")


def run_null(name, model, seed, n_rows=N_ROWS):
    """Test a feature without effect, and a difference between groups that is 0.

    `idle` has no effect but is correlated with `x`, whose effect is 1 in both groups.
    Clusters of ten rows share half the variance of the features and of the noise.
    Weights undo a sampling that favoured rows by `z` and by their own noise.
    """
    rng = np.random.default_rng([seed, len(CASES) + NULLS.index(name)])
    draws, options = rng.normal(size=(n_rows, 5)), {}
    if name == "clusters":
        options["groups"] = clusters = np.arange(n_rows) // 10
        draws = np.sqrt(0.5) * (draws + rng.normal(size=draws.shape)[clusters])
    if name == "weights":
        draws = rng.normal(size=(4 * n_rows, 5))
        chance = 0.2 + 0.8 * expit(2 * draws[:, 2] + draws[:, 1] * draws[:, 4])
        kept = np.flatnonzero(rng.random(len(draws)) < chance)[:n_rows]
        draws, options["sample_weight"] = draws[kept], 1 / chance[kept]
    x, idle, z, side, noise = draws.T
    X = pd.DataFrame({"x": x, "idle": 0.6 * x + 0.8 * idle, "z": z, "side": side > 0})
    y = x + np.sin(2 * z) + z**2 / 2 + X["side"] + noise
    model = make_model(model, False, seed).fit(X, y)

    steps = {"idle": 0.5, "x": 0.5}
    options |= {"by": "side", "engine": "predict", "random_state": seed}
    result = infer_ame(model, X, y, steps, **options)
    # The mean of the two groups' effects of `idle`, then their difference for `x`.
    no_effect = result.test((result.table["feature"] == "idle") / 2)
    no_difference = result.compare_groups().query("feature == 'x'")
    return pd.concat(
        [
            _results("no effect", 0, no_effect),
            _results("no difference", 0, no_difference),
        ]
    )


SUMS = ("levels", "interaction")


def run_sum(name, model, seed, n_rows=N_ROWS):
    """Estimate the mean response at each dose, or the interaction of `x` and `arm`.

    `z` confounds both the dose and the arm.
    """
    rng = np.random.default_rng([seed, len(CASES) + len(NULLS) + SUMS.index(name)])
    x, z, *noise = rng.normal(size=(5, n_rows))
    X = pd.DataFrame({"x": x, "z": z, "dose": np.digitize(z + 2 * noise[0], [-1, 1])})
    X["arm"] = 1 * (z + 2 * noise[1] > 0)
    y = X["dose"] ** 2 / 2 + (1 + x) * X["arm"] + z + np.sin(2 * z) + noise[2]
    model = make_model(model, False, seed).fit(X, y)
    options = {"y": y, "method": "debiased", "engine": "predict", "random_state": seed}
    if name == "levels":
        table = average_predictions(model, X, {"dose": [0, 1, 2]}, **options)
        table = table.assign(p_value=np.nan)
        return _results([f"dose {i}" for i in range(3)], [0.5, 1, 2.5], table)
    steps, options["step_unit"] = {"x": 0.5, "arm": Contrast(0, 1)}, "raw"
    return _results("x with arm", 0.5, interaction_effects(model, X, steps, **options))


def run_sample(name, seed, models=MODELS):
    """Return the results of several models on one sample of a case or a null.

    The classifiers behind the balancing weights see neither y nor the model, and take
    a third of the time. So the models share them, which changes no result.
    """
    fit, fitted = row_weights.comparable_points, {}

    def fit_once(design, origin, weights, folds):
        key = design.moved.tobytes(), folds.tobytes()
        if key not in fitted:
            fitted[key] = fit(design, origin, weights, folds)
        return fitted[key]

    run = run_case if name in CASES else run_null if name in NULLS else run_sum
    with mock.patch.object(row_weights, "comparable_points", fit_once):
        parts = [run(name, model, seed).assign(model=model) for model in models]
    return pd.concat(parts).assign(case=name, seed=seed)


def _results(question, truth, table, fixed=None):
    names = {"ame": "ame", "ci_low": "fixed_low", "ci_high": "fixed_high"}
    own = {
        new: np.nan if fixed is None else fixed[old][0] for old, new in names.items()
    }
    return table[FIGURES].assign(question=question, truth=truth, **own)
