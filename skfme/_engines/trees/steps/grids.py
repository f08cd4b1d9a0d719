"""Curves: grids of values as the slots that `kernels.sweep` works with.

A grid is swept if the trees' columns that it reaches are the same in all rows, and each
only rises or only falls along it. Then every split cuts the sorted grid in two. Values
that no split tells apart share a slot, so more values soon add no work at all.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._engines.curves import Averaging, CurveChunks, Grid
from skfme._engines.trees.ensemble.kernel_arrays import ColumnMove, RowTargets, Sweep
from skfme._engines.trees.ensemble.nodes import COLUMN, WORDS, Nodes
from skfme._engines.trees.model.tree_model import TreeModel
from skfme._engines.trees.steps.encoding import RowEncoder
from skfme._table import Table
from skfme._table.edits import Put

# The grids of one walk. More would leave room for few rows in a block.
_GRIDS_PER_WALK = 64
# The rows of a block, and the sums that it holds if each row has curves of its own.
_BLOCK_ROWS = 4096
_BLOCK_CELLS = 2**19


class _SortedGrid(NamedTuple):
    """The order that sorts a grid, and each member's columns in that order."""

    order: IntArray
    moves: list[ColumnMove]


class _Block(NamedTuple):
    """Some rows, each member's numbers for them, and their offset or exposure."""

    rows: IntArray
    start: list[FloatArray]
    terms: FloatArray


def grid_walkers(
    model: TreeModel, table: Table, rows: BoolArray, grids: Sequence[Grid]
) -> Iterator["GridWalker"]:
    """Yield walkers that between them have all the grids that can be swept."""
    encoder, waiting = RowEncoder(model, table), {}
    for i, moves in encoder.on_grids(grids, int(np.argmax(rows))).items():
        edit, order = grids[i].edit, np.arange(grids[i].size)
        if isinstance(edit, Put):
            order = np.argsort(edit.numbers(np.zeros(len(order))), kind="stable")
        moves = [move._replace(values=move.values[order]) for move in moves]
        nodes = (member.forest.nodes for member in model.members)
        if all(map(_is_monotone, moves, nodes)):
            waiting[i] = _SortedGrid(order, moves)
    while waiting:  # a column can have only one grid in a walk
        chosen = list({grids[i].position: i for i in waiting}.values())
        own = {i: waiting.pop(i) for i in chosen[:_GRIDS_PER_WALK]}
        yield GridWalker(model, encoder, table, own)


def _is_monotone(move: ColumnMove, nodes: Nodes) -> bool:
    """Tell whether the columns hold numbers, none missing, that never turn back."""
    earlier, later = move.values[:-1], move.values[1:]
    is_ordered = (earlier <= later).all(axis=0) | (earlier >= later).all(axis=0)
    is_number = (move.columns >= nodes.n_categorical) & ~np.isnan(move.values[0])
    return bool(np.all(is_ordered & is_number))


class GridWalker:
    """Finds the curves of several grids in one walk down the trees.

    Attributes
    ----------
    slots : dict
        By a grid's position among all, the slot of each of its values.
    """

    def __init__(
        self,
        model: TreeModel,
        encoder: RowEncoder,
        table: Table,
        grids: dict[int, _SortedGrid],
    ) -> None:
        self._model, self._encoder, self._table = model, encoder, table
        forests = [member.forest for member in model.members]
        columns = [forest.nodes.words[COLUMN::WORDS].copy() for forest in forests]
        bounds = np.empty((len(grids), 2), dtype=np.intp)
        self._sweeps = [
            Sweep(
                bounds,
                np.full(len(forest.columns), -1, dtype=np.intp),
                np.zeros(len(forest.columns), dtype=bool),
                np.zeros(len(own), dtype=np.int32),
            )
            for forest, own in zip(forests, columns, strict=True)
        ]
        self.slots, self._n_slots = dict[int, IntArray](), 0
        for grid, (key, (order, moves)) in enumerate(grids.items()):
            # First the cuts among the values, and then among the slots that they make.
            found, is_cut = [], np.zeros(len(order) + 1, dtype=bool)
            for i, (sweep, move) in enumerate(zip(self._sweeps, moves, strict=True)):
                for column, values in zip(move.columns, move.values.T, strict=True):
                    splits = np.flatnonzero(columns[i] == column)
                    thresholds = forests[i].nodes.thresholds[splits * (WORDS // 2)]
                    cuts = np.searchsorted(np.sort(values), thresholds, side="right")
                    if falls := values[0] > values[-1]:
                        cuts = len(values) - cuts
                    sweep.grids[column], sweep.falls[column] = grid, falls
                    is_cut[cuts] = True
                    found.append((sweep, splits, cuts))
            is_cut[[0, -1]] = False, True
            slots = self._n_slots + np.cumsum(is_cut)
            for sweep, splits, cuts in found:
                sweep.cuts[splits] = slots[cuts]
            bounds[grid], self._n_slots = slots[[0, -1]], slots[-1] + 1
            self.slots[key] = slots[np.argsort(order)]
        n_channels = sum(len(forest.base) for forest in forests)
        most = _BLOCK_CELLS // (self._n_slots * n_channels)
        self._block_rows = min(_BLOCK_ROWS, max(1, most))

    def _blocks(self, rows: IntArray, size: int) -> Iterator[_Block]:
        """Encode a batch, and yield it in blocks of this many rows."""
        batch = self._table.subset(rows)
        start, terms = self._encoder.as_given(batch), self._model.terms(batch.native)
        for first in range(0, len(rows), size):
            own = slice(first, first + size)
            yield _Block(rows[own], [one.compared[own] for one in start], terms[own])

    def _responses(self, block: _Block, into: RowTargets) -> FloatArray:
        """Return the responses by target and slot."""
        members = zip(self._model.members, block.start, self._sweeps, strict=True)
        sums = [m.forest.curves(own, sweep, into) for m, own, sweep in members]
        flat = [own.reshape(-1, own.shape[2]) for own in sums]
        values = self._model.predict(flat, block.terms)
        return values.reshape(*sums[0].shape[:2], -1).swapaxes(0, 1)

    def _chunks(self, rows: IntArray) -> CurveChunks:
        for block in self._blocks(rows, self._block_rows):
            alone = RowTargets(np.arange(len(block.rows)), np.ones(len(block.rows)))
            yield block.rows, self._responses(block, alone)

    def curves(self, rows: IntArray) -> FloatArray:
        """Return the responses by row and slot."""
        return np.concatenate([values for _, values in self._chunks(rows)])

    def sums(self, rows: IntArray, averaging: Averaging) -> FloatArray:
        """Return the fields of `CurveSums` for one batch, by group and slot."""
        shape = self._n_slots, len(self._model.responses)
        if not self._model.is_additive or averaging.n_groups > self._block_rows:
            return np.array(averaging.sums(self._chunks(rows), shape))
        # The mean response is that of the mean sums, so no row needs its own curve.
        result = np.zeros((3, averaging.n_groups, *shape))
        for block in self._blocks(rows, _BLOCK_ROWS):
            groups = averaging.groups[block.rows]
            weights = averaging.weights[block.rows]
            totals, counts = np.bincount(groups, weights), np.bincount(groups)
            shares = weights / np.where(totals > 0, totals, 1)[groups]
            means = self._responses(block, RowTargets(groups, shares))
            result[0, : len(totals)] += totals[:, np.newaxis, np.newaxis] * means
            result[1:, : len(totals)] += np.array([totals, counts])[..., None, None]
        return result
