"""Where the data are too thin for the debiased interval, and why."""

from typing import NamedTuple

import numpy as np

from skfme._base.typing import FloatArray
from skfme._inference.doubts import Doubt, doubts_about, few_events
from skfme._inference.estimand import Estimand

# With fewer, the sum of the clusters' squares is too rough a variance.
FEWEST_CLUSTERS = 10


class Support(NamedTuple):
    """What the data hold at each sum's worst term, by group, response and sum.

    `events` and `clusters` are effective numbers, under the weights. The others are as
    in `RowWeights`.
    """

    overlap: FloatArray
    is_thin: FloatArray
    imbalance: FloatArray
    inflation: FloatArray
    events: FloatArray
    clusters: FloatArray


def doubts_of(
    estimand: Estimand, support: Support, n_clusters: int | None
) -> list[Doubt]:
    """Return the doubts about a debiased table."""
    doubts = []
    if n_clusters is not None and n_clusters < FEWEST_CLUSTERS:
        message = (
            f"groups has only {n_clusters} labels. With so few clusters the standard "
            "errors are rough, and the intervals too narrow."
        )
        doubts.append(Doubt("few_clusters", (), message))
    doubts += doubts_about(
        "little_support",
        estimand,
        support.is_thin > 0,
        "The data give little support for {steps}: few rows are like the changed ones, "
        "as the column overlap shows. The estimate then rests on the model's "
        "extrapolation, and its interval may miss. Take a smaller step, move "
        "correlated features together, merge rare categories or groups, or set "
        "extrapolation.",
    )
    return doubts + few_events(
        estimand, np.where(support.is_thin, np.inf, support.events)
    )
