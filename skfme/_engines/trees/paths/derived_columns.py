"""Where a derived column passes the trees' thresholds, on each row's own curve.

Step `rooms` by 1, and ``area / rooms`` follows another curve in each row. No change of
variable makes all of them straight, so the curves are sampled instead:

1. A column that proves to be straight, as a sum or a product with a column that stands
   still is, needs nothing more.
2. Otherwise a walk down the trees lists the thresholds that each row can meet. In a
   forest, these are a hundredth of those that its curve passes.
3. Each crossing is narrowed down between two samples, and the path is cut there.

A curve may turn once, as a square does at 0. Other rows are marked as not exact.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._engines.rounding import SINGLE_EPSILON
from skfme._engines.trees.ensemble.kernel_arrays import Pieces
from skfme._engines.trees.ensemble.nodes import CHILDREN, COLUMN, WORDS, Nodes
from skfme._engines.trees.paths.inverting import PRECISION, narrow

# Takes positions of rows and fractions of their steps, and returns a column's numbers.
Curve: TypeAlias = Callable[[IntArray, FloatArray], FloatArray]

_CELLS = 16
# The fractions to sample between the ends. The outer two show a turn close to an end.
FRACTIONS = np.linspace(0, 1, _CELLS + 1).clip(1e-3, 1 - 1e-3)
# Pairs of a row and a tree that go down together, which bounds the memory.
_MOST_PAIRS = 2**18
_NEIGHBOURS = np.array([-1, 0, 1])


def is_straight(ends: FloatArray, samples: FloatArray, is_single: bool) -> bool:
    """Tell whether all rows' samples at `FRACTIONS` lie on the lines between ends."""
    with np.errstate(invalid="ignore"):
        lines = ends[:, :1] + np.diff(ends) * FRACTIONS
        error = (SINGLE_EPSILON if is_single else PRECISION) * np.abs(ends).sum(axis=1)
    return np.allclose(samples, lines, 0, np.nan_to_num(error)[:, None], equal_nan=True)


def thresholds_within(
    nodes: Nodes, low: FloatArray, high: FloatArray, column: int
) -> tuple[IntArray, FloatArray]:
    """Return pairs of a row and a threshold on one column that the row can meet.

    Each row's numbers stay between `low` and `high`. NaN stands for any number.
    """
    splits = nodes.words.reshape(-1, WORDS)
    found = [np.zeros(0, dtype=complex)]  # complex numbers sort as pairs
    n_blocks = 1 + len(low) * len(nodes.roots) // _MOST_PAIRS
    for block in np.array_split(np.arange(len(low)), n_blocks):
        row, node = block.repeat(len(nodes.roots)), np.tile(nodes.roots, len(block))
        while len(row := row[node >= 0]):
            node = node[node >= 0]
            own, limit = splits[node, COLUMN], nodes.thresholds[:: WORDS // 2][node]
            on_labels = own < nodes.n_categorical
            left = on_labels | ~(low[row, own] > limit)
            right = on_labels | ~(high[row, own] <= limit)
            met = left & right & (own == column) & np.isfinite(limit)
            found.append(row[met] + 1j * limit[met])
            row = np.concatenate([row[left], row[right]])
            node = np.append(
                splits[node[left], CHILDREN], splits[node[right], CHILDREN + 1]
            )
    pairs = np.unique(np.concatenate(found))
    return pairs.real.astype(np.intp), pairs.imag


class SampledCurves:
    """One column along the paths of some rows, monotone between any two samples.

    `samples` are at `FRACTIONS`. Nearer to an end than a row's `slack`, nothing counts.

    Attributes
    ----------
    values : ndarray
        The samples, with a row for each row.
    turns_often : ndarray of bool
        The rows whose curves turn more than once, and so may do so unseen.
    """

    def __init__(self, curve: Curve, samples: FloatArray, slack: FloatArray) -> None:
        self._curve, rows = curve, np.arange(len(samples))
        self._t = np.column_stack(
            [slack, np.tile(FRACTIONS, (len(rows), 1)), 1 - slack]
        )
        self.values = np.column_stack(
            [curve(rows, slack), samples, curve(rows, 1 - slack)]
        )
        with np.errstate(invalid="ignore"):
            change, noise = np.diff(self.values), PRECISION * np.abs(self.values[:, 1:])
        rises, falls = change > noise, change < -noise
        has_peak, has_valley = _follows(falls, rises), _follows(rises, falls)
        self.turns_often = has_peak & has_valley
        self._sample_turn(rows[has_peak & ~has_valley], 1)
        self._sample_turn(rows[has_valley & ~has_peak], -1)

    def _sample_turn(self, rows: IntArray, sign: int) -> None:
        """Move the highest sample of these rows, or the lowest, onto the very turn."""
        if not len(rows):
            return
        best = np.argmax(sign * self.values[rows, 1:-1], axis=1) + 1
        t = np.take_along_axis(self._t[rows], best[:, np.newaxis] + _NEIGHBOURS, axis=1)
        for _ in range(6):  # each round leaves an eighth of the bracket
            halves = np.linspace(t[:, :2], t[:, 1:], 9, axis=2)
            t = np.hstack([halves[:, 0], halves[:, 1, 1:]])
            heights = self._curve(rows.repeat(t.shape[1]), t.ravel()).reshape(t.shape)
            inner = np.argmax(sign * heights[:, 1:-1], axis=1)[:, np.newaxis] + 1
            t = np.take_along_axis(t, inner + _NEIGHBOURS, axis=1)
        self._t[rows, best] = t[:, 1]
        self.values[rows, best] = self._curve(rows, t[:, 1])

    def crossings(self, rows: IntArray, limits: FloatArray) -> Pieces:
        """Return the pieces between the places where these rows pass these limits."""
        above = self.values[rows] > limits[:, np.newaxis]
        pair, cell = np.nonzero(above[:, 1:] != above[:, :-1])
        rows, sign = rows[pair], np.where(above[pair, cell], -1, 1)
        goals = np.where(sign < 0, np.nextafter(-limits[pair], -np.inf), limits[pair])
        sides = rows[:, np.newaxis], cell[:, np.newaxis] + [0, 1]
        t = narrow(
            lambda which, t: sign[which] * self._curve(rows[which], t),
            goals,
            self._t[sides],
            sign[:, np.newaxis] * self.values[sides],
            _CELLS,
            1.0,
        )
        every = np.arange(len(self.values) + 1)
        stops = np.unique(np.append(rows + 1j * t, every[:-1] + 1j))
        return Pieces(np.searchsorted(stops.real, every), stops.imag.copy())


def _follows(later: BoolArray, earlier: BoolArray) -> BoolArray:
    """Tell in which rows one kind of cell comes somewhere after another."""
    return np.asarray((later & np.logical_or.accumulate(earlier, axis=1)).any(axis=1))
