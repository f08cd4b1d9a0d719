"""The groups of arrays that the kernels read and write.

Columns count as in `Nodes`, and rows within one block.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skfme._base.typing import BoolArray, FloatArray, IntArray


class ColumnMove(NamedTuple):
    """The columns that one step changes, and their values after it.

    `values` has a row for each row of the batch, or is flat if all rows get the same.
    """

    columns: IntArray
    values: FloatArray


class BlockValues(NamedTuple):
    """The numbers of a block of rows, before and after the steps, in one flat array.

    The first `n_shared` are those that a step gives to all rows. Then each row has
    `width` numbers: its own, followed by those that the steps give to it alone. A
    *place* is a position in `values`, as it is for the first row.
    """

    values: FloatArray
    n_shared: int
    width: int


class MoveTables(NamedTuple):
    """Which steps change which columns, and where in `BlockValues` the new values are.

    Attributes
    ----------
    ranges : ndarray
        For each column, the least and the greatest amount by which any step moves it.
    first, step, place : ndarray
        Column j is changed by the entries from ``first[j]`` up to ``first[j + 1]``.
        Each has its step, and the place of the new value.
    place_by_column : ndarray
        For each step and then each column, the place of its value, changed or not.
    family : ndarray
        For each step, the first step that also gives all rows one value in each of the
        same columns, as the labels of one feature do. Any other step has itself.
    """

    ranges: FloatArray
    first: np.ndarray
    step: np.ndarray
    place: np.ndarray
    place_by_column: np.ndarray
    family: np.ndarray


class LeafSums(NamedTuple):
    """Sums by row and channel, and how much each step changes them."""

    own: FloatArray
    changes: FloatArray


class Forks(NamedTuple):
    """By tree and row: the first split in the step's range (or -1), and the leaf."""

    node: np.ndarray
    leaf: np.ndarray

    @classmethod
    def empty(cls, n_trees: int, n_rows: int) -> "Forks":
        """Return room for these. With no trees, it says that forks are not wanted."""
        return cls(*np.full((2, n_trees, n_rows), -1, dtype=np.int32))


# The numbers that describe one row's path in one column. FIRST and LAST lie just inside
# its ends. IS_COARSE is 1 where the model's rounding to single precision moves a jump.
FIRST, LAST, START, AMOUNT, IS_COARSE = LINE = range(5)


class LineArrays(NamedTuple):
    """The paths of a block of rows, in one flat array.

    Each row has `width` numbers: its own, and then a `LINE` for each column that moves.
    `places` has, for each column, where in a row its FIRST and its LAST are. For a
    column that stands still, both are the row's own number. `detours` lists the columns
    whose lines may leave the range between their numbers before and after the step.
    """

    values: FloatArray
    width: int
    places: np.ndarray
    detours: IntArray

    def of_rows(self, rows: slice) -> "LineArrays":
        """Return the paths of some of the rows."""
        part = slice(rows.start * self.width, rows.stop * self.width)
        return self._replace(values=self.values[part])


class Segments(NamedTuple):
    """Room for one tree's intervals of t, each with its row and the node it is at."""

    row: np.ndarray
    node: np.ndarray
    crossed_node: np.ndarray
    start: FloatArray
    stop: FloatArray

    @classmethod
    def empty(cls, size: int) -> "Segments":
        """Return room for this many."""
        return cls(*np.empty((3, size), dtype=np.int32), *np.empty((2, size)))


class JumpList(NamedTuple):
    """Changes of a row's sum in one channel, each by a height at a fraction t."""

    row: np.ndarray
    channel: np.ndarray
    t: FloatArray
    height: FloatArray

    @classmethod
    def empty(cls, size: int) -> "JumpList":
        """Return room for this many."""
        return cls(*np.empty((2, size), dtype=np.int32), *np.empty((2, size)))


class Pieces(NamedTuple):
    """Each row's interval [0, 1], split into pieces on which the trees are constant.

    Row i has the pieces from ``first[i]`` up to ``first[i + 1]``. Each piece runs from
    the `stop` of the one before it, or from 0, to its own.
    """

    first: IntArray
    stop: FloatArray

    @property
    def row(self) -> IntArray:
        """The row of each piece."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    @property
    def start(self) -> FloatArray:
        """The fraction of the step at which each piece starts."""
        start = np.roll(self.stop, 1)
        start[self.first[:-1]] = 0
        return start

    @classmethod
    def join(cls, blocks: Sequence["Pieces"]) -> "Pieces":
        """Return the pieces of several blocks of rows, one after another."""
        counts = np.concatenate([np.diff(block.first) for block in blocks])
        stops = np.concatenate([block.stop for block in blocks])
        return cls(np.append(0, np.cumsum(counts)), stops)


class Sweep(NamedTuple):
    """The grids of some features, whose values lie in one row of numbered slots.

    Attributes
    ----------
    slots : ndarray
        For each grid, its first slot, and the spare one after its last.
    grids, falls : ndarray
        For each column, the grid that moves it or else -1, and whether it falls from
        slot to slot.
    cuts : ndarray
        For each split on such a column, the first slot that takes the later side.
    """

    slots: IntArray
    grids: IntArray
    falls: BoolArray
    cuts: np.ndarray


class RowTargets(NamedTuple):
    """For each row, the curve that its jumps are added to, and their factor."""

    target: IntArray
    weight: FloatArray


class NewValues(NamedTuple):
    """The numbers that steps give to all rows, and by row those that they give to each.

    A column that several steps change alike, as the pairs of some steps do, is in `own`
    only once. `columns` has the column of each, and `places` the one of each change.
    """

    shared: FloatArray
    own: FloatArray
    columns: IntArray
    places: IntArray

    @classmethod
    def of(cls, moves: Sequence[ColumnMove], n_rows: int) -> "NewValues":
        """Gather the values of these moves."""
        known: dict[tuple[int, bytes], int] = {}
        places = [
            known.setdefault((column, values.tobytes()), len(known))
            for move in moves
            if move.values.ndim == 2
            for column, values in zip(move.columns, move.values.T, strict=True)
        ]
        own = np.frombuffer(b"".join(values for _, values in known))
        shared = [move.values for move in moves if move.values.ndim == 1]
        return cls(
            np.concatenate([np.empty(0), *shared]),
            own.reshape(len(known), n_rows).T,
            np.array([column for column, _ in known], dtype=np.intp),
            np.array(places, dtype=np.intp),
        )

    def block(self, start: FloatArray, rows: slice) -> BlockValues:
        """Return the numbers of a block of a batch's rows."""
        own = np.hstack([start[rows], self.own[rows]])
        values = np.concatenate([self.shared, own.ravel()])
        return BlockValues(values, len(self.shared), own.shape[1])


def move_tables(
    start: FloatArray, moves: Sequence[ColumnMove], new: NewValues, n_categorical: int
) -> MoveTables:
    """Return the tables that go with any block of these rows."""
    n_columns = start.shape[1]
    sizes = np.array([len(move.columns) for move in moves], dtype=np.intp)
    columns = np.concatenate([sizes[:0], *(move.columns for move in moves)])
    steps = np.repeat(np.arange(len(moves)), sizes)
    is_shared = np.array([move.values.ndim == 1 for move in moves], dtype=bool)[steps]
    n_shared = int(is_shared.sum())
    places = np.cumsum(is_shared) - 1
    places[~is_shared] = n_shared + n_columns + new.places
    by_column = np.tile(n_shared + np.arange(n_columns), (len(moves), 1))
    by_column[steps, columns] = places

    ranges = np.tile([np.inf, -np.inf], (n_columns, 1))
    _widen(ranges, new.columns, start.T[new.columns], new.own.T)
    # A value that is set, as a category is, may lie any distance from the row's own.
    ranges[columns[is_shared | (columns < n_categorical)]] = -np.inf, np.inf

    eldest: dict[bytes, int] = {}
    family = [
        eldest.setdefault(move.columns.tobytes(), i) if move.values.ndim == 1 else i
        for i, move in enumerate(moves)
    ]

    order = np.argsort(columns, kind="stable")
    first = np.searchsorted(columns[order], np.arange(n_columns + 1))
    tables = first, steps[order], places[order], by_column.ravel(), np.array(family)
    return MoveTables(ranges.ravel(), *(table.astype(np.int32) for table in tables))


def _widen(
    ranges: FloatArray, columns: IntArray, before: FloatArray, after: FloatArray
) -> None:
    """Widen the ranges of these columns, which are the rows of both arrays."""
    with np.errstate(invalid="ignore", over="ignore"):
        amounts = np.subtract(after, before, order="C")
    np.minimum.at(ranges[:, 0], columns, np.fmin.reduce(amounts, 1, initial=0))
    np.maximum.at(ranges[:, 1], columns, np.fmax.reduce(amounts, 1, initial=0))
    # A value that goes missing can change any decision. One that starts missing needs
    # no range, since the kernel takes no threshold to be out of range for it.
    anywhere = (np.isnan(amounts) & ~np.isnan(before)).any(axis=1)
    ranges[columns[anywhere]] = -np.inf, np.inf
