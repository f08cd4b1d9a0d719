"""Where the data are too thin for the debiased interval, and why."""

from typing import Any, NamedTuple

import numpy as np

from skfme._base.numbers import decimal, number
from skfme._base.typing import FloatArray
from skfme._inference.doubts import Doubt, doubts_about, few_events
from skfme._inference.estimand import Estimand, SignedSum
from skfme._steps import Step

# With fewer, the sum of the clusters' squares is too rough a variance.
_FEWEST_CLUSTERS = 10
# On public tables, the imbalance was about 0.5 or more for a feature beside its square
# or logarithm, and 0.12 at a correlation of 0.95.
_MOST_IMBALANCE = 0.3
# Steps that stay on a feature's round values had an inflation of up to 6.
_MOST_INFLATION = 10
# A feature's round values are taken to be among this many of its most frequent ones.
_ROUND_VALUES = 100

_LITTLE_SUPPORT = "The data give little support for {steps}: "


class Support(NamedTuple):
    """What the data hold at each sum's worst term, by group, response and sum.

    `events` and `clusters` are effective numbers, under the weights. The others are as
    in `RowWeights`.
    """

    overlap: FloatArray
    is_thin: FloatArray
    imbalance: Any
    inflation: FloatArray
    events: FloatArray
    clusters: FloatArray


def doubts_of(
    estimand: Estimand, support: Support, n_clusters: int | None
) -> list[Doubt]:
    """Return the doubts about a debiased table.

    A step with little support gets the most telling cause, since their cures differ.
    """
    is_tied, is_thin, is_inflated = (
        marks.reshape(-1, len(estimand.sums))
        for marks in (
            support.imbalance > _MOST_IMBALANCE,
            support.is_thin > 0,
            support.inflation > _MOST_INFLATION,
        )
    )
    doubts, responses = [], estimand.evaluator.responses
    if others := [one for one in responses if not one.quantity.is_mean]:
        message = (
            f"The response is the {others[0]}, but the debiased method estimates the "
            "effect on the mean of y, which may be far from it. For the effect on this "
            "response, pass method='bootstrap'."
        )
        doubts.append(Doubt("not_a_mean", (), message))
    doubts += doubts_about(
        "tied",
        estimand,
        is_tied,
        f"{_LITTLE_SUPPORT}other features nearly determine the stepped one, so the "
        "rows do not show what happens if it changes alone, even by a little. The "
        "estimate rests on the model's guess, and its interval may miss. Move the tied "
        "features together, leave the others out of the model, or use "
        "undo_preprocessing if they were computed from it.",
    )
    is_thin &= ~is_tied
    is_off_grid, proposals = np.zeros_like(is_thin), []
    for i in np.flatnonzero(np.any((is_thin | is_inflated) & ~is_tied, axis=0)):
        own = estimand.sums[i]
        found = [text for one in own.steps for text in _round_steps(estimand, own, one)]
        is_off_grid[:, i] = bool(found)
        proposals += found
    doubts += doubts_about(
        "off_grid",
        estimand,
        is_off_grid,
        f"{_LITTLE_SUPPORT}most rows hold round values, and it ends between them. The "
        "estimate is then noisy, and may have the wrong sign. Take a step that stays "
        f"on the values that the rows hold, such as {', '.join(proposals[:5])}.",
    )
    is_ame = len(estimand.sums[0].signs) == 2  # only their table has more to offer
    doubts += doubts_about(
        "little_support",
        estimand,
        is_thin & ~is_off_grid,
        f"{_LITTLE_SUPPORT}few rows are like the changed ones"
        f"{', as the column overlap shows' * is_ame}. The estimate then rests on the "
        "model's extrapolation, and its interval may miss. Take a smaller step, move "
        "correlated features together, merge rare categories or groups, or "
        + ("set extrapolation." if is_ame else "pass method='bootstrap'."),
    )
    if n_clusters is not None:
        doubts += _few_clusters(estimand, support.clusters, n_clusters)
    return doubts + few_events(estimand, support.events)


def _few_clusters(estimand: Estimand, effective: FloatArray, n: int) -> list[Doubt]:
    effect = (
        "With so few clusters the standard errors are rough, and the intervals too "
        "narrow."
    )
    if n < _FEWEST_CLUSTERS:
        return [Doubt("few_clusters", (), f"groups has only {n} labels. {effect}")]
    fewest = number(np.nanmin(effective, initial=n), 2)
    return doubts_about(
        "few_clusters",
        estimand,
        effective < _FEWEST_CLUSTERS,
        f"groups has {n:,} labels, but one end of {{steps}} rests on as few as "
        f"{fewest} effective clusters. {effect} A t quantile with that many degrees of "
        "freedom, times se, is a safer margin.",
    )


def _round_steps(estimand: Estimand, own: SignedSum, step: Step) -> list[str]:
    """Propose an amount for each change that ends between its feature's values."""
    spans = {span.position: span for span in step.on(estimand.table).spans()}
    proposals = []
    for change in step.changes:
        is_number = estimand.table.kind(change.position) == "numeric"
        if is_number and (change.adds or change.is_relative):
            span = spans[change.position]
            if amount := _round_amount(span.start[own.used], span.end[own.used]):
                sign = "+" if amount > 0 else "-"
                proposals.append(f"{change.feature} {sign} {decimal(abs(amount), 6)}")
    return proposals


def _round_amount(start: FloatArray, end: FloatArray) -> float:
    """Return an amount that leads from one frequent value to another, or else 0.

    It is the shortest that does so about as well as any. It is no shorter than the
    step, whose fault would otherwise be its length.
    """
    values, counts = np.unique(start, return_counts=True)
    frequent = np.sort(np.argsort(-counts, kind="stable")[:_ROUND_VALUES])
    values, counts = values[frequent], counts[frequent]
    # Numbers this close are the same but for rounding, also in single precision.
    tolerance, amount = 1e-6 * np.abs(values).max(), np.median(end - start)

    def matches(ends: FloatArray, weights: np.ndarray) -> float:
        """Return the share of the frequent values' rows that some end stands on."""
        totals = np.append(0, np.cumsum(weights))
        low, high = np.searchsorted(ends, values + np.c_[[-tolerance, tolerance]])
        return np.minimum(counts, totals[high] - totals[low]).sum() / counts.sum()

    gaps = np.unique(values - values[:, np.newaxis])
    gaps = gaps[gaps > abs(amount) - tolerance]
    gaps = gaps[np.diff(gaps, prepend=0) > tolerance] * np.sign(amount)
    shares = np.array([matches(values + gap, counts) for gap in gaps])
    best = shares.max(initial=0)
    if best < max(0.25, 2 * matches(np.sort(end), np.ones(len(end)))):
        return 0
    return float(gaps[np.argmax(shares >= 0.8 * best)])
