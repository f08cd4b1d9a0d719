"""Means, spreads and intervals, and their form that merges over parts of the rows."""

from skfme._stats.descriptive import (
    SPREADS,
    Estimate,
    estimate,
    grid,
    mean,
    median,
    quantiles,
    spread,
    takes_part,
)
from skfme._stats.summaries import RATIO_COLUMNS, Summaries, Summary, Values

__all__ = [
    "RATIO_COLUMNS",
    "SPREADS",
    "Estimate",
    "Summaries",
    "Summary",
    "Values",
    "estimate",
    "grid",
    "mean",
    "median",
    "quantiles",
    "spread",
    "takes_part",
]
