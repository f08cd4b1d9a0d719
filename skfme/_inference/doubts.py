"""Reasons to doubt an interval, kept as data so that the report can word them anew."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from skfme._base.messages import listing, warn
from skfme._base.typing import BoolArray, FloatArray
from skfme._inference.estimand import Estimand
from skfme.exceptions import InferenceWarning

DoubtKind: TypeAlias = Literal[
    "few_clusters",
    "few_events",
    "interval_misses",
    "little_support",
    "not_a_mean",
    "not_estimable",
    "off_grid",
    "redrawn",
    "refit_differs",
    "tied",
]
# The usual rule for when a count is about normal.
FEWEST_EVENTS = 5


class Doubt(NamedTuple):
    """One reason. `steps` has the positions of the sums concerned, or none for all."""

    kind: DoubtKind
    steps: tuple[int, ...]
    message: str

    def warn(self) -> None:
        """Give the doubt as a warning."""
        warn(self.message, InferenceWarning)


def doubts_about(
    kind: DoubtKind, estimand: Estimand, marked: BoolArray, template: str
) -> list[Doubt]:
    """Return one doubt if any estimate is marked, with its steps for ``{steps}``.

    The last axis of `marked` runs over the sums, or it is flat in the estimates' order.
    """
    steps = np.flatnonzero(marked.reshape(-1, len(estimand.sums)).any(axis=0)).tolist()
    if not steps:
        return []
    words = listing((str(estimand.sums[i]) for i in steps), 5)
    words = f"the step {words}" if len(steps) == 1 else f"the steps {words}"
    if estimand.groups.labels is not None:
        words += " in at least one group"
    return [Doubt(kind, tuple(steps), template.replace("{steps}", words))]


def implied_events(probability: FloatArray, variance: FloatArray) -> FloatArray:
    """Return the events, or non-events if fewer, behind a share with this variance.

    A share p of n rows has the variance p (1 - p) / n, which gives n. This counts the
    events for methods that borrow from other rows through the model.
    """
    rarer = np.minimum(probability, 1 - probability)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(rarer <= 0, 0, rarer**2 * (1 - rarer) / variance)


def few_events(estimand: Estimand, events: FloatArray) -> list[Doubt]:
    """Doubt the estimates whose thinnest term rests on too few events."""
    return doubts_about(
        "few_events",
        estimand,
        events < FEWEST_EVENTS,
        f"The data hold fewer than {FEWEST_EVENTS} events, or as few rows without the "
        "event, at one end of {steps}. The interval and the p-value are then rough, "
        "and may be far off. Merge rare categories, classes or groups, or report the "
        "counts themselves with an exact test.",
    )
