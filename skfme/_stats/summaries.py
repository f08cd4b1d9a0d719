"""One row of a summary table, from the values or from summaries of parts of them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from skfme._base.typing import FloatArray
from skfme._stats.descriptive import (
    Estimate,
    estimate,
    estimate_from_sums,
    mean,
    median,
    quantiles,
    takes_part,
)

# The most values that stand for a distribution. Up to here, quantiles are exact.
SKETCH_SIZE = 2048
RATIO_COLUMNS = ("before", "after", "ratio", "ratio_low", "ratio_high")


class Summary(NamedTuple):
    """Exact moments of weighted values, and a sketch of their distribution.

    With d for a value minus `mean`, `squares` is ``Σ w d²``, and `errors` holds the
    sums of ``w²``, ``w² d`` and ``w² d²``. Sums about the mean do not cancel. The
    weights w count in units of the largest, `unit`, so that no square overflows.
    """

    n: int
    unit: float
    weight: float
    mean: float
    squares: float
    errors: FloatArray
    points: FloatArray
    masses: FloatArray

    @classmethod
    def of(cls, values: FloatArray, weights: FloatArray | None = None) -> "Summary":
        """Sum up the values that are not NaN and have a positive weight."""
        weights = np.ones(len(values)) if weights is None else weights
        keep = takes_part(values, weights)
        values, weights = values[keep], weights[keep]
        unit = float(weights.max()) if len(weights) else 1.0
        weights = weights / unit
        center = mean(values, weights)
        d = values - center
        errors = np.array([np.sum(weights**2 * d**power) for power in range(3)])
        squares = float(np.sum(weights * d**2))
        sketch = _thinned(values, weights)
        return cls(
            len(values), unit, float(weights.sum()), center, squares, errors, *sketch
        )

    @classmethod
    def merged(cls, parts: Sequence["Summary"]) -> "Summary":
        """Return the summary of all the parts' values."""
        parts = [part for part in parts if part.n] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        unit = max(part.unit for part in parts)
        parts = [part._in_units_of(unit) for part in parts]
        weights = np.array([part.weight for part in parts])
        means = np.array([part.mean for part in parts])
        center = mean(means, weights)
        shift = means - center
        a, b, c = np.transpose([part.errors for part in parts])
        return cls(
            sum(part.n for part in parts),
            unit,
            float(weights.sum()),
            center,
            sum(part.squares for part in parts) + float(np.sum(weights * shift**2)),
            np.sum([a, b + shift * a, c + 2 * shift * b + shift**2 * a], axis=1),
            *_thinned(
                np.concatenate([part.points for part in parts]),
                np.concatenate([part.masses for part in parts]),
            ),
        )

    def _in_units_of(self, unit: float) -> "Summary":
        factor = self.unit / unit
        return self._replace(
            unit=unit,
            weight=self.weight * factor,
            squares=self.squares * factor,
            errors=self.errors * factor**2,
            masses=self.masses * factor,
        )

    def estimate(self, confidence: float = 0.95) -> Estimate:
        """Return what `descriptive.estimate` would for all the values."""
        weight = self.weight or math.nan
        variances = self.squares / weight, max(self.errors[2], 0) / weight**2
        return estimate_from_sums(self.mean, self.n, *variances, confidence)

    def quantiles(self, levels: Sequence[float]) -> list[float]:
        """Return quantiles, whose level each thinning may have moved by 1/4096."""
        return quantiles(self.points, levels, self.masses)


def _thinned(values: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Keep the middle value of each of many slices of equal weight."""
    if len(values) <= SKETCH_SIZE:
        return values, weights
    order = np.argsort(values)
    edges = np.cumsum(weights[order])
    mass = edges[-1] / SKETCH_SIZE
    middles = np.searchsorted(edges, (np.arange(SKETCH_SIZE) + 0.5) * mass)
    return values[order[middles]], np.full(SKETCH_SIZE, mass)


class Values(NamedTuple):
    """One step's FMEs, NaN in rows that are not used, and what goes with them.

    `before` is the response at the step's start, and is given only for a ratio.
    """

    fme: FloatArray
    nlm: FloatArray | None
    before: FloatArray | None
    weights: FloatArray | None

    def take(self, rows: np.ndarray | slice) -> "Values":
        """Return these rows."""
        own = (None if part is None else part[rows] for part in self[1:])
        return Values(self.fme[rows], *own)

    def ends(self) -> list[FloatArray]:
        """Return the used rows' responses before and after, if a ratio is wanted."""
        if self.before is None:
            return []
        return [
            np.where(np.isnan(self.fme), np.nan, self.before),
            self.before + self.fme,
        ]

    def summarize(self, confidence: float) -> dict[str, float]:
        """Return the row of figures."""
        weights, nlm = self.weights, self.nlm
        return _row(
            estimate(self.fme, weights, confidence),
            quantiles(self.fme, [0.25, 0.75], weights),
            None if nlm is None else (mean(nlm, weights), median(nlm, weights)),
            [estimate(values, weights) for values in self.ends()],
            confidence,
        )


class Summaries(NamedTuple):
    """The same as `Values`, in a form that merges over parts of the rows."""

    fme: Summary
    nlm: Summary | None
    ends: list[Summary]

    @classmethod
    def of(cls, values: Values) -> "Summaries":
        """Sum up one part."""
        weights, nlm = values.weights, values.nlm
        return cls(
            Summary.of(values.fme, weights),
            None if nlm is None else Summary.of(nlm, weights),
            [Summary.of(end, weights) for end in values.ends()],
        )

    @classmethod
    def merged(cls, parts: Sequence["Summaries"]) -> "Summaries":
        """Return the summaries of all the parts' rows."""
        nlms = [part.nlm for part in parts if part.nlm is not None]
        ends = zip(*(part.ends for part in parts), strict=True)
        return cls(
            Summary.merged([part.fme for part in parts]),
            Summary.merged(nlms) if nlms else None,
            [Summary.merged(each) for each in ends],
        )

    def summarize(self, confidence: float) -> dict[str, float]:
        """Return the row of figures."""
        nlm = self.nlm
        return _row(
            self.fme.estimate(confidence),
            self.fme.quantiles([0.25, 0.75]),
            None if nlm is None else (nlm.mean, nlm.quantiles([0.5])[0]),
            [end.estimate() for end in self.ends],
            confidence,
        )


def _row(
    fme: Estimate,
    quartiles: Sequence[float],
    nlm: tuple[float, float] | None,
    ends: list[Estimate],
    confidence: float,
) -> dict[str, float]:
    row = {
        "ame": fme.mean,
        "sd": fme.sd,
        "q25": quartiles[0],
        "q75": quartiles[1],
        "n": fme.n,
        "se": fme.se,
        "ci_low": fme.ci_low,
        "ci_high": fme.ci_high,
    }
    if nlm is not None:
        row["anlm"], row["median_nlm"] = nlm
    if ends:
        before, after = ends
        ratios = _ratio(fme, before, after, confidence)
        row.update(zip(RATIO_COLUMNS, (before.mean, after.mean, *ratios), strict=True))
    return row


def _ratio(
    fme: Estimate, before: Estimate, after: Estimate, confidence: float
) -> tuple[float, float, float]:
    """Return the ratio of the means, with a t interval for its logarithm.

    With means A after and B before, a row with the FME d and the start b adds
    ``(d - g b) / A`` to the log ratio, where ``g = A / B - 1``. The variance of that
    needs the covariance of d and b, which follows from the three variances, as the end
    is ``b + d``.
    """
    if not (before.mean > 0 and after.mean > 0):
        return math.nan, math.nan, math.nan
    ratio, growth = after.mean / before.mean, fme.mean / before.mean
    if fme.n < 2:
        return ratio, math.nan, math.nan
    d, b, a = ((each.se / after.mean) ** 2 for each in (fme, before, after))
    variance = max(0.0, d - growth * (a - b - d) + growth**2 * b)
    half_width = float(stdtrit(fme.n - 1, (1 + confidence) / 2)) * math.sqrt(variance)
    with np.errstate(over="ignore"):
        low, high = ratio * np.exp([-half_width, half_width])
    return ratio, float(low), float(high)
