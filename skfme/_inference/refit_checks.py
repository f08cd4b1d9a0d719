"""Whether y and the refits agree with the user's own model.

A clone has the model's parameters, but not what was passed to its `fit`, such as
weights. The interval would then be about another model, and nothing would show it.
"""

from typing import Any

import numpy as np
from scipy.special import stdtrit

from skfme._base.messages import warn
from skfme._base.numbers import number
from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._inference.doubts import Doubt
from skfme._inference.estimand import Estimand, Means, group_means
from skfme._inference.estimates import Estimates
from skfme._inference.refits import Refitter
from skfme._models import Responses
from skfme._models.response_checks import y_mismatch
from skfme._table import Table
from skfme.exceptions import ModelWarning

# AMEs that differ by less than this share of the mean response agree up to rounding.
_ROUNDING = 1e-6
# Gaps between the AMEs of the model and a refit, in standard errors. A gap between
# these two is held against the refit only if the model's randomness cannot explain it.
_HARMLESS_GAP, _CERTAIN_GAP = 0.25, 3.0
# Randomness explains a distance of up to this many times that between two refits.
_SEED_FACTOR = 3.0
# With fewer resamples, a sound interval often misses the AME by chance.
_ENOUGH_RESAMPLES = 40
# The most predictions that are kept of each model, to measure that distance.
_MOST_PREDICTIONS = 5_000_000
# What a sum is called, by its number of terms.
_NOUNS = {1: "mean prediction", 2: "AME", 4: "interaction"}

_ADVICE = (
    "If the model's fit was given more than X and y, such as weights or a validation "
    "set, pass that in fit_params. X and y must be the rows that it was fitted on."
)


def warn_of_mismatch(
    responses: Responses, table: Table, y: Any, weights: FloatArray | None
) -> None:
    """Warn if y is given, and is not what the model predicts."""
    if message := y_mismatch(responses, table, y, weights):
        warn(message, ModelWarning)


def check_replicates(
    found: Estimates, refitter: Refitter, seeds: IntArray
) -> list[Doubt]:
    """Doubt refits that are unlike the model, and an interval that misses it."""
    assert found.replicates is not None
    own, replicates = found.means, found.replicates.value
    size, noun = np.nan_to_num(np.abs(own.value)), _NOUNS[own.terms.shape[1]]
    if size.any() and not np.nan_to_num(replicates).any():
        raise ValueError(
            f"The model cannot be refitted faithfully: its {noun} is "
            f"{own.value[size.argmax()]:.4g}, but every refit gives exactly 0. Check "
            "y and fit_params, and that a clone of the model keeps its settings."
        )
    if doubts := _compare_refit(found, own, refitter, seeds, _HARMLESS_GAP):
        return doubts
    missed = _missed(own.value, replicates, _rounding(own), found.confidence)
    if not missed.any():
        return []
    i, sums = int(missed.argmax()), found.estimand.sums
    message = (
        f"The bootstrap interval for {sums[i % len(sums)]} misses the model's own "
        f"{noun}, {number(own.value[i])}. {_ADVICE} If that is not the cause, the "
        "model reacts to the repeated rows of a resample, as deep trees and nearest "
        "neighbours do. For a predicted mean or a class's probability, infer_ame with "
        "method='debiased' repeats no rows."
    )
    return [Doubt("interval_misses", (i % len(sums),), message)]


def check_folds(
    found: Estimates, own: Means, refitter: Refitter, seeds: IntArray, same_rows: bool
) -> list[Doubt]:
    """Doubt the refits of the debiased method if they are unlike the model.

    Its refits on the folds come free. Only if they differ is one on all rows needed.
    """
    assert found.uncorrected is not None
    se = found.se * (1 if same_rows else _CERTAIN_GAP)
    if not np.any(np.abs(found.uncorrected - own.value) > se):
        return []
    harmless = _HARMLESS_GAP if same_rows else _CERTAIN_GAP
    return _compare_refit(found, own, refitter, seeds, harmless)


def _compare_refit(
    found: Estimates, own: Means, refitter: Refitter, seeds: IntArray, harmless: float
) -> list[Doubt]:
    """Doubt all estimates if a refit on all rows differs from the model."""
    estimand, se = found.estimand, found.se

    def refitted(seed: int) -> tuple[FloatArray, FloatArray]:
        model = refitter.fit_all(seed)
        return _explain(estimand, estimand.evaluator.with_model(model).responses)

    value, predictions = refitted(seeds[0])
    gap = np.abs(value - own.value) - _rounding(own)
    differs = gap > _CERTAIN_GAP * se
    if not differs.any() and np.any(gap > harmless * se):
        _, original = _explain(estimand, estimand.evaluator.responses)
        _, second = refitted(seeds[1])
        by_chance = _SEED_FACTOR * np.linalg.norm(second - predictions)
        if np.linalg.norm(original - predictions) > by_chance:
            differs = gap > harmless * se
    if not differs.any():
        return []
    i, sums = int(differs.argmax()), estimand.sums
    message = (
        "A refit on the original rows disagrees with the model: for "
        f"{sums[i % len(sums)]} its {_NOUNS[own.terms.shape[1]]} is "
        f"{number(value[i])}, and the model's is {number(own.value[i])}. So the "
        f"interval is that of another model. {_ADVICE}"
    )
    return [Doubt("refit_differs", (), message)]


def _rounding(own: Means) -> FloatArray:
    return _ROUNDING * (np.abs(own.before) + np.nan_to_num(np.abs(own.value)))


def _explain(estimand: Estimand, responses: Responses) -> tuple[FloatArray, FloatArray]:
    """Return a model's sums, and the predictions that they are made from."""
    weights, groups = estimand.sample_weight, estimand.groups.rows
    n_terms = sum(map(len, estimand.keys))
    stride = 1 + estimand.table.n_rows * n_terms // _MOST_PREDICTIONS
    means, predictions = [], []
    for own, terms in zip(
        estimand.sums, estimand.predict(responses, estimand.weights > 0), strict=True
    ):
        means.append(group_means([own.total(terms)], own.used, weights, groups))
        predictions += [term[np.flatnonzero(own.used)[::stride]] for term in terms]
    return np.stack(means, axis=-1).ravel(), np.concatenate(predictions)


def _missed(
    ame: FloatArray, replicates: FloatArray, rounding: FloatArray, confidence: float
) -> BoolArray:
    # A narrower interval than the usual one may miss the AME with nothing amiss.
    tail, n = (1 - max(confidence, 0.95)) / 2, len(replicates)
    low, high = np.quantile(replicates, [tail, 1 - tail], axis=0)
    missed = (ame < low - rounding) | (ame > high + rounding)
    if n < _ENOUGH_RESAMPLES:
        reach = stdtrit(n - 1, 1 - tail) * np.sqrt(1 + 1 / n)
        distance = np.abs(ame - replicates.mean(axis=0))
        missed &= distance > reach * replicates.std(axis=0, ddof=1)
    return missed
