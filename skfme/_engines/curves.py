"""Curves: the response with one feature set to each of many values.

These are the types that both engines share. A curve is no list of steps, since merely
preparing thousands of steps would take longer than the trees need for all the curves.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from skfme._base.messages import quote
from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._steps import AppliedStep, EditPair
from skfme._table import Table
from skfme._table.edits import Assign, Put

# A chunk of the rows' own curves holds at most this many numbers (16 MB).
CURVE_CELLS = 2**21

# Rows of the table, and their responses in the shape (rows, values, responses).
CurveChunks: TypeAlias = Iterator[tuple[IntArray, FloatArray]]


class Grid(NamedTuple):
    """The values of one feature, as the edit that gives value i to row i of a copy.

    So ``edit.take(which)`` sets any rows to any of the values.
    """

    edit: Put | Assign
    size: int

    @classmethod
    def of(
        cls,
        table: Table,
        position: int,
        values: pd.Series,
        levels: Sequence[Any] | None = None,
    ) -> "Grid":
        """Return the grid of numbers or dates, or of labels that are among `levels`."""
        picks = np.arange(len(values))
        if levels is None:
            return cls(table.putting(position, values, picks), len(values))
        return cls(Assign(position, tuple(values), tuple(levels), picks), len(values))

    @property
    def position(self) -> int:
        """The feature's column."""
        return self.edit.position

    def step(self, table: Table, i: int) -> AppliedStep:
        """Return the step that gives all rows one of the values."""
        edit = self.edit
        if isinstance(edit, Assign):
            edit = replace(edit, labels=edit.labels[i : i + 1], picks=None)
        else:
            edit = replace(edit, values=edit.values.iloc[i : i + 1], picks=None)
        words = f"{quote(table.names[self.position])} set to another value"
        return AppliedStep(table, (EditPair(None, edit),), words, False, (None, edit))


class CurveSums(NamedTuple):
    """Sums in the shape (groups, values, responses), over the finite responses.

    The mean is ``total / weight``. Parts of a table add up field by field.
    """

    total: FloatArray
    weight: FloatArray
    n_rows: FloatArray


class Averaging(NamedTuple):
    """The weight and the group of each row of a table."""

    weights: FloatArray
    groups: IntArray
    n_groups: int

    @classmethod
    def of(
        cls,
        n_rows: int,
        weights: FloatArray | None,
        groups: IntArray | None,
        n_groups: int,
    ) -> "Averaging":
        """Fill in equal weights and a single group, where none are given."""
        weights = np.ones(n_rows) if weights is None else weights
        groups = np.zeros(n_rows, dtype=np.intp) if groups is None else groups
        return cls(weights.astype(np.float64), groups.astype(np.intp), n_groups)

    def sums(self, chunks: CurveChunks, shape: tuple[int, int]) -> CurveSums:
        """Add up curves of this many values and responses."""
        sums = np.zeros((3, self.n_groups, shape[0] * shape[1]))
        for rows, curves in chunks:
            sums += self._sums(rows, curves.reshape(len(rows), -1))
        return CurveSums(*sums.reshape(3, self.n_groups, *shape))

    def _sums(self, rows: IntArray, values: FloatArray) -> FloatArray:
        layout = self.groups[rows], np.arange(len(rows) + 1)
        weighted, plain = (
            sparse.csc_array((factors, *layout), shape=(self.n_groups, len(rows)))
            for factors in (self.weights[rows], np.ones(len(rows)))
        )
        total, used = weighted @ values, np.ones((len(rows), 1))
        if not np.isfinite(total).all():  # rare, so the values are not searched first
            used = np.isfinite(values).astype(np.float64)
            total = weighted @ np.where(used, values, 0)
        return np.array(np.broadcast_arrays(total, weighted @ used, plain @ used))


class RowJumps(NamedTuple):
    """Some rows' responses along a step in one feature, as pieces between jumps.

    Row ``rows[i]`` has the pieces from ``first[i]`` up to ``first[i + 1]``, in the
    order of the step. A piece runs from `start` to `stop`, in the units of
    `Table.numbers`, and has a row of responses in `values`. Neighbours may be equal.

    Within a row's `tolerance` of an edge, rounding decides the side. A row that is not
    `is_exact` has pieces that are not to be trusted.
    """

    rows: IntArray
    first: IntArray
    start: FloatArray
    stop: FloatArray
    values: FloatArray
    tolerance: FloatArray
    is_exact: BoolArray

    @classmethod
    def unknown(cls, rows: IntArray, n_responses: int) -> "RowJumps":
        """Return rows whose jumps the trees cannot tell, with one empty piece each."""
        zeros, first = np.zeros(len(rows)), np.arange(len(rows) + 1)
        values = np.full((len(rows), n_responses), np.nan)
        return cls(rows, first, zeros, zeros, values, zeros, zeros > 0)
