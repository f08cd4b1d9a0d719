"""One ensemble in the flat format: from its numbers to its sums, a block at a time.

No kernel runs for long, so Ctrl-C is heard between blocks, and none allocates more than
a block needs.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from skfme._base.typing import FloatArray
from skfme._engines.trees.ensemble.base import Ensemble
from skfme._engines.trees.ensemble.kernel_arrays import (
    BlockValues,
    ColumnMove,
    Forks,
    JumpList,
    LeafSums,
    LineArrays,
    MoveTables,
    NewValues,
    Pieces,
    RowTargets,
    Segments,
    Sweep,
    move_tables,
)
from skfme._engines.trees.ensemble.nodes import COLUMN, WORDS, Nodes, pack
from skfme._engines.trees.kernels.vectorized import (
    accumulate,
    sweep_values,
    walk_ends,
    walk_paths,
)

# A block of rows and one tree should fit the processor's cache together.
_BLOCK_ROWS = 512
_BLOCK_CELLS = 2**21
# So should what is kept for each row and moved column, which is read at random.
_MOVED_CELLS = 2**15
# Jumps that a block may have. One row alone is given as many as it needs.
_JUMPS = 2**19


class PathSums(NamedTuple):
    """Sums at the two ends of each row's path, and on each of its pieces."""

    ends: FloatArray
    pieces: Pieces
    along: FloatArray


class Forest:
    """An ensemble in the flat format.

    Attributes
    ----------
    columns : ndarray
        The model's columns that the trees read, in the order that they take them. The
        methods count columns in this order.
    largest_thresholds : ndarray
        Each column's largest finite threshold in size.
    largest_sum : float
        The largest size that a sum can have.
    """

    def __init__(self, ensemble: Ensemble) -> None:
        self.nodes, self.columns, self.largest_thresholds, self.largest_sum = pack(
            ensemble
        )
        self.base = ensemble.base

    def ends(self, start: FloatArray, moves: Sequence[ColumnMove]) -> FloatArray:
        """Return sums by row and channel: for `start`, and then after each move."""
        result = np.empty((1 + len(moves), len(start), len(self.base)))
        new = NewValues.of(moves, len(start))
        tables = move_tables(start, moves, new, self.nodes.n_categorical)
        size = self._block_rows(moves, len(self.base) * len(moves))
        for first in range(0, len(start), size):
            rows = slice(first, first + size)
            self._walk(
                new.block(start, rows), tables, result[:, rows], Forks.empty(0, 0)
            )
        return result

    def paths(
        self, start: FloatArray, move: ColumnMove, lines: LineArrays, nodes: Nodes
    ) -> PathSums:
        """Return the sums along each row's line.

        `nodes` are the forest's own, or those from `with_thresholds`.
        """
        ends = np.empty((2, len(start), len(self.base)))
        new = NewValues.of([move], len(start))
        tables = move_tables(start, [move], new, self.nodes.n_categorical)
        tables.ranges.reshape(-1, 2)[lines.detours] = -np.inf, np.inf
        # A block that runs out of room is walked again, so allow six jumps a tree.
        size = self._block_rows([move], len(nodes.roots))
        size = min(size, 1 + _JUMPS // (6 * len(nodes.roots) + 1))
        segments, jumps = Segments.empty(_JUMPS // 2), JumpList.empty(_JUMPS)
        first, blocks = 0, []
        while first < len(start):
            rows = slice(first, first + size)
            forks = Forks.empty(len(nodes.roots), len(start[rows]))
            self._walk(new.block(start, rows), tables, ends[:, rows], forks)
            n_jumps = walk_paths(nodes, forks, lines.of_rows(rows), segments, jumps)
            if n_jumps >= 0:
                found = JumpList(*(field[:n_jumps] for field in jumps))
                blocks.append(accumulate(found, ends[0, rows]))
                first += size
            elif size > 1:
                size //= 2
            else:
                room = 2 * len(jumps.t)
                segments, jumps = Segments.empty(room // 2), JumpList.empty(room)
        pieces, sums = zip(*blocks, strict=True)
        return PathSums(ends, Pieces.join(pieces), np.concatenate(sums))

    def curves(self, start: FloatArray, sweep: Sweep, into: RowTargets) -> FloatArray:
        """Return sums by slot, target and channel, for one block of rows."""
        shape = sweep.slots[-1, 1] + 1, into.target.max() + 1, len(self.base)
        sums = LeafSums(np.tile(self.base, (len(start), 1)), np.zeros(shape))
        sweep_values(self.nodes, np.array(start.T, order="C"), sweep, sums, into)
        return sums.changes

    def with_thresholds(
        self, functions: Mapping[int, Callable[[FloatArray], FloatArray]]
    ) -> Nodes:
        """Return the nodes with some columns' thresholds put through functions."""
        if not functions:
            return self.nodes
        splits = self.nodes.thresholds.copy()
        words, thresholds = splits.view(np.int32), splits[:: WORDS // 2]
        for column, function in functions.items():
            own = np.flatnonzero(words[COLUMN::WORDS] == column)
            thresholds[own] = function(thresholds[own])
        return self.nodes._replace(words=words, thresholds=splits)

    def _block_rows(self, moves: Sequence[ColumnMove], more_cells: int) -> int:
        cells = 4 * len(self.columns) + sum(len(move.columns) for move in moves)
        n_own = sum(len(move.columns) for move in moves if move.values.ndim == 2)
        most = min(_BLOCK_ROWS, max(_BLOCK_ROWS // 8, _MOVED_CELLS // (n_own + 1)))
        return max(1, min(most, _BLOCK_CELLS // (cells + more_cells + 1)))

    def _walk(
        self, points: BlockValues, tables: MoveTables, result: FloatArray, forks: Forks
    ) -> None:
        """Write one block's sums to `result`."""
        sums = LeafSums(
            np.tile(self.base, (result.shape[1], 1)), np.zeros(result[1:].shape)
        )
        walk_ends(self.nodes, points, tables, sums, forks)
        result[0] = sums.own
        np.add(sums.own, sums.changes, out=result[1:])
