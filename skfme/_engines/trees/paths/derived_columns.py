"""Where a derived column passes the trees' thresholds, on each row's own curve.

Step `rooms` by 1, and ``area / rooms`` follows another curve in each row. No change of
variable makes all of them straight, so the curves are sampled instead:

1. A column that proves to be straight, as a sum or a product with a column that stands
   still is, needs nothing more.
2. Otherwise a walk down the trees lists the thresholds that each row can meet. In a
   forest, these are far fewer than those that its curve passes.
3. Each crossing is narrowed down between two samples, and the path is cut there.

A curve may turn once, as a square does at 0. Other rows are marked as not exact.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._engines.rounding import SINGLE_EPSILON
from skfme._engines.trees.ensemble.kernel_arrays import Pieces
from skfme._engines.trees.ensemble.nodes import CHILDREN, COLUMN, WORDS, Nodes
from skfme._engines.trees.paths.inverting import PRECISION, narrow

# Takes positions of rows and fractions of their steps, and returns the numbers at these
# points in the columns that the third argument lists for each.
Encode: TypeAlias = Callable[[IntArray, FloatArray, IntArray], FloatArray]

_CELLS = 16
# The fractions to sample between the ends. The outer two show a turn close to an end.
FRACTIONS = np.linspace(0, 1, _CELLS + 1).clip(1e-3, 1 - 1e-3)
# Pairs of a row and a tree that go down together, which bounds the memory.
_MOST_PAIRS = 2**18


def are_straight(ends: FloatArray, samples: FloatArray, is_single: Any) -> BoolArray:
    """Tell which columns' samples at `FRACTIONS` lie on the lines between the ends."""
    with np.errstate(invalid="ignore"):
        lines = ends[..., :1] + np.diff(ends) * FRACTIONS
    precision = np.where(is_single, SINGLE_EPSILON, PRECISION)[:, np.newaxis]
    error = precision * np.abs(np.nan_to_num(ends, posinf=0, neginf=0)).sum(
        2, keepdims=True
    )
    return np.asarray(np.isclose(samples, lines, 0, error, equal_nan=True).all((0, 2)))


class SampledCurves:
    """Some columns along the paths of some rows, monotone between any two samples.

    Curve i is row ``i // len(columns)`` in column ``columns[i % len(columns)]``. All
    are worked on together, since each call of `encode` rebuilds a whole table.
    `samples` has them at `FRACTIONS`. A crossing within `slack` of an end is left out.

    Attributes
    ----------
    values : ndarray of shape (rows, columns, samples)
        The samples.
    turns_often : ndarray of bool
        The rows in which a curve turns more than once, and so may do so unseen.
    """

    def __init__(
        self, encode: Encode, columns: IntArray, samples: FloatArray, slack: FloatArray
    ) -> None:
        self._encode, self.columns, every = encode, columns, np.arange(slack.size)
        ends = np.column_stack([slack.ravel(), 1 - slack.ravel()])
        outer, inner = self._at(every, ends), samples.reshape(slack.size, -1)
        self._t = np.insert(ends, [1] * len(FRACTIONS), FRACTIONS, axis=1)
        self._y = np.hstack([outer[:, :1], inner, outer[:, 1:]])
        self.values = self._y.reshape(*slack.shape, -1)
        with np.errstate(invalid="ignore"):
            change, noise = np.diff(self._y), PRECISION * np.abs(self._y[:, 1:])
        rises, falls = change > noise, change < -noise
        has_peak, has_valley = _follows(falls, rises), _follows(rises, falls)
        self.turns_often = (has_peak & has_valley).reshape(slack.shape).any(axis=1)
        if len(once := every[has_peak != has_valley]):
            self._sample_turn(once, np.where(has_peak[once], 1, -1)[:, np.newaxis])

    def _at(self, curves: IntArray, t: FloatArray) -> FloatArray:
        """Return the values of these curves, each at its row of fractions."""
        rows, which = np.divmod(curves.repeat(t.size // len(t)), len(self.columns))
        return self._encode(rows, t.ravel(), self.columns[which, None]).reshape(t.shape)

    def _sample_turn(self, curves: IntArray, sign: IntArray) -> None:
        """Move each curve's highest sample, or its lowest, onto the very turn."""
        place, t, _ = _around_peak(self._t[curves], self._y[curves], sign)
        for _ in range(4):  # each round leaves a sixteenth of the bracket
            halves = np.linspace(t[:, :2], t[:, 1:], 17, axis=2)
            t = np.hstack([halves[:, 0], halves[:, 1, 1:]])
            _, t, y = _around_peak(t, self._at(curves, t), sign)
        self._t[curves, place], self._y[curves, place] = t[:, 1], y[:, 1]

    def thresholds(
        self, nodes: Nodes, low: FloatArray, high: FloatArray
    ) -> tuple[IntArray, FloatArray]:
        """Return the pairs of a curve and a threshold that it can meet in the trees.

        Each row's numbers stay between `low` and `high`. NaN stands for any number.
        """
        splits, ranks = nodes.words.reshape(-1, WORDS), np.full(low.shape[1], -1)
        ranks[self.columns] = np.arange(len(self.columns))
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
                met = left & right & (ranks[own] >= 0) & np.isfinite(limit)
                curves = row[met] * len(self.columns) + ranks[own[met]]
                found.append(curves + 1j * limit[met])
                children = splits[node, CHILDREN], splits[node, CHILDREN + 1]
                row = np.append(row[left], row[right])
                node = np.append(children[0][left], children[1][right])
        pairs = np.unique(np.concatenate(found))
        return pairs.real.astype(np.intp), pairs.imag

    def crossings(self, curves: IntArray, limits: FloatArray) -> Pieces:
        """Return the rows' pieces between the places where curves pass their limits."""
        above = self._y[curves] > limits[:, np.newaxis]
        pair, cell = np.nonzero(above[:, 1:] != above[:, :-1])
        curves, sign = curves[pair], np.where(above[pair, cell], -1, 1)
        sides = curves[:, np.newaxis], np.column_stack([cell, cell + 1])
        t = narrow(
            lambda which, t: sign[which] * self._at(curves[which], t),
            np.where(sign < 0, np.nextafter(-limits[pair], -np.inf), limits[pair]),
            self._t[sides],
            sign[:, np.newaxis] * self._y[sides],
            span=_CELLS,
            scale=1.0,
        )
        rows, every = curves // len(self.columns), np.arange(len(self.values) + 1)
        stops = np.unique(np.append(rows + 1j * t, every[:-1] + 1j))
        return Pieces(np.searchsorted(stops.real, every), stops.imag.copy())


def _around_peak(
    t: FloatArray, y: FloatArray, sign: IntArray
) -> tuple[IntArray, FloatArray, FloatArray]:
    """Return where each row's highest inner point is, and it with its neighbours."""
    place = np.argmax(sign * y[:, 1:-1], axis=1) + 1
    three = np.arange(len(t))[:, np.newaxis], place[:, np.newaxis] + [-1, 0, 1]
    return place, t[three], y[three]


def _follows(later: BoolArray, earlier: BoolArray) -> BoolArray:
    """Tell in which rows one kind of cell comes somewhere after another."""
    return np.asarray((later & np.logical_or.accumulate(earlier, axis=1)).any(axis=1))
