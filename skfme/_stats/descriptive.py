"""Means, spreads, quantiles and intervals with sampling weights, and grids.

Every function skips NaN values and rows of weight 0, and gives NaN where too few rows
remain. Scaling all weights by one factor changes nothing.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from skfme._base.typing import BoolArray, FloatArray

SPREADS = ("sd", "iqr", "mad", "mean_ad", "range")
# Values with more decimals than this count as continuous.
_MOST_DECIMALS = 9
# So many values nearly always rule a grid out, which spares a pass over the rest.
_FIRST_LOOK = 64


class Estimate(NamedTuple):
    """A mean, the spread around it, and its t interval."""

    mean: float
    sd: float
    n: int
    se: float
    ci_low: float
    ci_high: float


def takes_part(values: FloatArray, weights: FloatArray | None) -> BoolArray:
    """Tell which rows have a value and a positive weight."""
    present = ~np.isnan(values)
    return present if weights is None else present & (weights > 0)


def _used(
    values: FloatArray, weights: FloatArray | None
) -> tuple[FloatArray, FloatArray]:
    """Return the values that take part, and their weights as shares of 1."""
    keep = takes_part(values, weights)
    values = values if keep.all() else values[keep]
    if weights is None or not len(values):
        return values, np.full(len(values), 1 / max(len(values), 1))
    shares = weights[keep] / weights[keep].max()  # so that the sum cannot overflow
    return values, shares / shares.sum()


def mean(values: FloatArray, weights: FloatArray | None = None) -> float:
    """Return the weighted mean."""
    values, shares = _used(values, weights)
    if not len(values):
        return math.nan
    return float(values.mean() if weights is None else np.sum(shares * values))


def estimate(
    values: FloatArray, weights: FloatArray | None = None, confidence: float = 0.95
) -> Estimate:
    """Return the weighted mean with its SD, standard error and interval."""
    center = mean(values, weights)
    values, shares = _used(values, weights)
    squares = shares * (values - center) ** 2
    return estimate_from_sums(
        center, len(values), squares.sum(), (shares * squares).sum(), confidence
    )


def estimate_from_sums(
    center: float, n: int, variance: float, mean_variance: float, confidence: float
) -> Estimate:
    """Finish an estimate from ``Σ s d²`` and ``Σ s² d²``, for shares s of 1."""
    if n < 2:
        return Estimate(center, math.nan, n, math.nan, math.nan, math.nan)
    sd = math.sqrt(variance * n / (n - 1))
    se = math.sqrt(mean_variance * n / (n - 1))
    margin = float(stdtrit(n - 1, (1 + confidence) / 2)) * se
    return Estimate(center, sd, n, se, center - margin, center + margin)


def quantiles(
    values: FloatArray, levels: Sequence[float], weights: FloatArray | None = None
) -> list[float]:
    """Return weighted quantiles that are NumPy's default ones for equal weights.

    NumPy's linear rule averages the sorted values over a window of width 1/n of their
    cumulative share. Here the width is one over Kish's effective sample size, so the
    result is continuous in the weights and does not depend on the order of ties.
    """
    values, shares = _used(values, weights)
    if not len(values):
        return [math.nan] * len(levels)
    if np.all(shares == shares[0]):
        # As np.quantile, which is several times slower than a sort.
        positions = np.multiply(levels, len(values) - 1)
        return np.interp(positions, np.arange(len(values)), np.sort(values)).tolist()
    order = np.argsort(values)
    edges = np.concatenate([[0.0], np.cumsum(shares[order])])
    width = np.sum(shares**2)
    result = []
    for level in levels:
        start = level * (1 - width)
        overlap = np.diff(np.clip(edges, start, start + width))
        result.append(float(np.average(values[order], weights=overlap)))
    return result


def median(values: FloatArray, weights: FloatArray | None = None) -> float:
    """Return the weighted median."""
    return quantiles(values, [0.5], weights)[0]


def spread(values: FloatArray, unit: str) -> float:
    """Return one of the `SPREADS` of the finite values."""
    values = values[np.isfinite(values)]
    if not len(values):
        return math.nan
    if values.min() == values.max():  # exactly 0, where the mean would round
        return 0.0
    if unit == "sd":
        return float(values.std(ddof=1))
    if unit == "iqr":
        low, high = np.quantile(values, [0.25, 0.75])
        return float(high - low)
    if unit == "mad":
        return float(np.median(np.abs(values - np.median(values))))
    if unit == "mean_ad":
        return float(np.abs(values - values.mean()).mean())
    return float(np.ptp(values))


def grid(values: FloatArray, epsilon: float) -> float:
    """Return the largest decimal number that divides all gaps between the values.

    The result is 0 if there is none, or no gap. `epsilon` is the values' relative
    rounding error.
    """
    values = values[np.isfinite(values)]
    for decimals in range(_MOST_DECIMALS + 1 if len(values) else 0):
        first = values[:_FIRST_LOOK]
        if _whole(first, decimals, epsilon) is None:
            continue
        if (whole := _whole(values, decimals, epsilon)) is not None:
            return int(np.gcd.reduce(whole - whole[0])) / 10**decimals
    return 0.0


def _whole(values: FloatArray, decimals: int, epsilon: float) -> np.ndarray | None:
    """Return the values in units of their last decimal, if they have no more."""
    scaled = values * 10**decimals
    nearest, size = np.round(scaled), np.abs(scaled).max()
    tolerance = 4 * epsilon * size
    if tolerance > 0.01:  # any values would pass, so only exact integers count
        tolerance = 0 if decimals == 0 and size < 2**53 else -1
    fits = np.abs(scaled - nearest).max() <= tolerance
    return nearest.astype(np.int64) if fits else None
