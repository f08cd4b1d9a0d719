"""The NLM from points on the path, by the composite Simpson 3/8 rule.

With k intervals the points are ``t = i / 3k``. Their weights are 1 at the ends, 2 where
3 divides i, and 3 elsewhere. Doubling k turns i into 2i, which keeps every old point's
weight. So refining only adds to three running sums, and no path is ever stored.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._engines.base import NLMRule
from skfme._engines.rounding import PathEnds

# Refinement stops here, at 193 points a row. A path with jumps would never settle.
MOST_REFINED_INTERVALS = 64

# The response at each (row, fraction of the step) pair.
Path = Callable[[IntArray, FloatArray], FloatArray]


class Integrals(NamedTuple):
    """Each row's NLM, and the counts that `Outcome` describes."""

    nlm: FloatArray
    n_unsettled: int
    n_not_finite: int


def integrate(path: Path, ends: PathEnds, rule: NLMRule, batch_size: int) -> Integrals:
    """Return the rows' NLMs, asking `path` for about `batch_size` points at a time."""
    sums = _SimpsonSums(path, ends, batch_size)
    rows = np.arange(len(ends.before))
    intervals = rule.intervals or 2
    sums.add(rows, np.arange(1, 3 * intervals), intervals)
    flat = sums.is_flat(rows)
    nlm = np.where(flat, np.nan, sums.nlm(rows, intervals))

    if rule.intervals is not None:
        rows = rows[:0]
    while len(rows) and intervals < MOST_REFINED_INTERVALS:
        intervals *= 2
        sums.add(rows, np.arange(1, 3 * intervals, 2), intervals)
        flat[rows] &= sums.is_level(rows)
        refined = np.where(flat[rows], np.nan, sums.nlm(rows, intervals))
        moved = np.abs(refined - nlm[rows])
        settled = moved < rule.tol * np.maximum(1, np.abs(refined))
        nlm[rows] = refined
        rows = rows[~(settled | np.isnan(refined))]
    return Integrals(nlm, len(rows), int(np.sum(np.isnan(nlm) & ~flat)))


class _SimpsonSums:
    """Simpson's weighted sums for each row, over the points seen so far."""

    def __init__(self, path: Path, ends: PathEnds, batch_size: int) -> None:
        self.path, self.ends, self.batch_size = path, ends, batch_size
        # Values are measured from the start, in units of their own size. Then the
        # variance loses no digits, and tiny probabilities do not underflow.
        size = np.maximum(np.abs(ends.before), np.abs(ends.after))
        self.unit = np.where(size > 0, np.maximum(size, ends.noise), 1.0)
        self.rise = (ends.after - ends.before) / self.unit
        self.total = self.rise.copy()
        self.squares = self.rise**2
        self.misfit = np.zeros_like(self.rise)
        self.lowest = np.full_like(self.rise, np.inf)  # between the ends
        self.highest = np.full_like(self.rise, -np.inf)

    def add(self, rows: IntArray, points: IntArray, intervals: int) -> None:
        """Evaluate these rows at ``t = points / (3 * intervals)``."""
        at_once = max(1, self.batch_size // len(rows))
        for first in range(0, len(points), at_once):
            group = points[first : first + at_once]
            t = group / (3 * intervals)
            values = self._evaluate(rows, np.repeat(t, len(rows)))
            weights = np.where(group % 3, 3.0, 2.0)[:, np.newaxis]
            with np.errstate(over="ignore", invalid="ignore"):
                height = (values - self.ends.before[rows]) / self.unit[rows]
                gap = height - t[:, np.newaxis] * self.rise[rows]
                _accumulate(self.total, rows, weights * height)
                _accumulate(self.squares, rows, weights * height**2)
                _accumulate(self.misfit, rows, weights * gap**2)

    def _evaluate(self, rows: IntArray, t: FloatArray) -> FloatArray:
        """Return the response with one row for each pass of `t` over the rows."""
        values = self.path(np.tile(rows, len(t) // len(rows)), t).reshape(-1, len(rows))
        values[~np.isfinite(values)] = np.nan
        self.lowest[rows] = np.minimum(self.lowest[rows], values.min(axis=0))
        self.highest[rows] = np.maximum(self.highest[rows], values.max(axis=0))
        return values

    def nlm(self, rows: IntArray, intervals: int) -> FloatArray:
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            variation = self.squares[rows] - self.total[rows] ** 2 / (8 * intervals)
            nlm = 1 - self.misfit[rows] / variation
        return np.where(np.isfinite(nlm), nlm, np.nan)

    def is_level(self, rows: IntArray) -> BoolArray:
        """Tell where all points seen between the ends agree, up to rounding."""
        return self.highest[rows] - self.lowest[rows] <= self.ends.noise[rows]

    def is_flat(self, rows: IntArray) -> BoolArray:
        """Tell where the path is level all the way from one end to the other.

        If an end is off the level, the jump may be at that end, or anywhere short of
        the first point. A look just inside the ends tells which.
        """
        start, stop, noise, slack = (field[rows] for field in self.ends)
        level = self.lowest[rows]
        off = np.maximum(np.abs(start - level), np.abs(stop - level)) > noise
        unsure = self.is_level(rows) & off
        if unsure.any():
            t = slack[unsure]
            self._evaluate(rows[unsure], np.concatenate([t, 1 - t]))
        return self.is_level(rows)


def _accumulate(sums: FloatArray, rows: IntArray, terms: FloatArray) -> None:
    """Add terms strictly in order, so that batching cannot change the last digit."""
    running = sums[rows]
    for term in terms:
        running += term
    sums[rows] = running
