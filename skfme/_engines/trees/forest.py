"""From numbers to answers and NLMs, a block of rows at a time.

No kernel runs for long, so Ctrl-C is heard between blocks, and none allocates more than
a block needs.
"""

from typing import NamedTuple

import numpy as np

from skfme._engines.rounding import Rounding
from skfme._engines.trees.ensemble import Ensemble
from skfme._engines.trees.integrals import LINKS, answers, exact_nlm
from skfme._engines.trees.nodes import pack
from skfme._engines.trees.walk import walk_ends, walk_paths
from skfme._typing import FloatArray, IntArray

# A block of rows and one tree should fit the processor's cache together.
_BLOCK_ROWS = 1024
_BLOCK_CELLS = 2**21
# Jumps that a block may have. One row alone is given as many as it needs.
_JUMPS = 2**19
# Thresholds carry the rounding of the training values on either side, which may be
# larger than the row's own. That is allowed for up to this fraction of the step.
_WIDEST_MARGIN = 1e-5


class Move(NamedTuple):
    """Columns that one step changes, and their values after it.

    Columns count as in `Forest.columns`. `raw` is unrounded, and `compared` as the
    model compares it.
    """

    columns: IntArray
    raw: FloatArray
    compared: FloatArray


class Forest:
    """An ensemble in the flat format.

    Attributes
    ----------
    columns : ndarray
        The model's columns that the trees read, in the order that they take them.
    """

    def __init__(self, ensemble: Ensemble) -> None:
        self._nodes, self.columns, self._reach, self._bound = pack(ensemble)
        self._base, self._target = ensemble.base, ensemble.target
        self._link = LINKS.index(ensemble.link)
        self._input_epsilon = float(np.finfo(ensemble.input_dtype).eps)
        self._epsilon = float(np.finfo(ensemble.output_dtype).eps)

    def tolerance(self, answer: FloatArray) -> FloatArray:
        """Return how far the model's own rounding may take it from these answers."""
        error = self._epsilon * (8 + 4 * np.sqrt(len(self._nodes.roots)))
        slope = np.abs(answer) if LINKS[self._link] == "exp" else 1.0
        return error * (np.abs(answer) + slope * max(self._bound, self._link > 0))

    def ends(self, start: FloatArray, moves: list[Move]) -> FloatArray:
        """Return the answers for these rows, and then a column for each step."""
        result = np.empty((len(start), 1 + len(moves)))
        size = self._block_rows(moves, len(self._base) * len(moves))
        for first in range(0, len(start), size):
            rows = slice(first, first + size)
            result[rows] = self._walk(start, moves, rows, False)[0]
        return result

    def paths(
        self, raw: FloatArray, start: FloatArray, move: Move, rounding: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the same as `ends` for one step, and its exact NLM.

        `rounding` is the fraction of the step to which each row's own dtypes round it.
        """
        result, nlm = np.empty((len(start), 2)), np.empty(len(start))
        size = self._block_rows([move], len(self._nodes.roots))
        first, room = 0, _JUMPS
        owners, jumps = np.empty((room, 2), dtype=np.int32), np.empty((room, 2))
        while first < len(start):
            rows = slice(first, first + size)
            ends, sums, forks, leaves = self._walk(start, [move], rows, True)
            lines, margin = self._lines(raw, start, move, rounding, rows)
            n = walk_paths(self._nodes, forks, leaves, lines, owners, jumps, room // 4)
            if n < 0 and size > 1:
                size = (size + 3) // 4
            elif n < 0:
                room *= 2
                owners, jumps = np.empty((room, 2), np.int32), np.empty((room, 2))
            else:
                usual = self._bound / 16 if LINKS[self._link] == "identity" else 0.0
                noise = Rounding(self._epsilon, usual).noise(*ends.T)
                known = np.column_stack([ends, noise, margin])
                result[rows] = ends
                nlm[rows] = exact_nlm(
                    owners[:n], jumps[:n], sums, self._link, self._target, known
                )
                first += size
        return result, nlm

    def _block_rows(self, moves: list[Move], more_cells: int) -> int:
        cells = 4 * len(self.columns) + sum(len(move.columns) for move in moves)
        return max(1, min(_BLOCK_ROWS, _BLOCK_CELLS // (cells + more_cells + 1)))

    def _walk(
        self, start: FloatArray, moves: list[Move], rows: slice, with_forks: bool
    ) -> tuple[FloatArray, FloatArray, np.ndarray, np.ndarray]:
        """Return a block's answers, and its sums, forks and leaves before the steps."""
        start = start[rows]
        pairs = np.array(
            [
                (step, c)
                for step, move in enumerate(moves)
                for c in move.columns.tolist()
            ],
            dtype=np.int32,
        ).reshape(-1, 2)
        order = np.argsort(pairs[:, 1], kind="stable")
        stepped = np.hstack([start[:, :0], *(move.compared[rows] for move in moves)])
        points = np.ascontiguousarray(np.hstack([start, stepped[:, order]]))
        sums = np.tile(self._base, (len(start), 1))
        changes = np.zeros((len(start), len(moves), len(self._base)))
        shape = (len(self._nodes.roots) if with_forks else 0, len(start))
        forks, leaves = np.full(shape, -1, np.int32), np.empty(shape, np.int32)
        walk_ends(self._nodes, points, pairs[order], sums, changes, forks, leaves)
        both = np.concatenate([sums[:, None], sums[:, None] + changes], axis=1)
        flat = answers(both.reshape(-1, len(self._base)), self._link, self._target)
        return flat.reshape(len(start), -1), sums, forks, leaves

    def _lines(
        self,
        raw: FloatArray,
        start: FloatArray,
        move: Move,
        rounding: FloatArray,
        rows: slice,
    ) -> tuple[FloatArray, FloatArray]:
        """Return the `lines` that `walk_paths` takes, and each row's widest margin.

        A margin is the fraction of the step within which a crossing is at an end.
        """
        lines = np.empty((*start[rows].shape, 4))
        lines[:, :, 0] = lines[:, :, 1] = start[rows]
        columns = move.columns[move.columns >= self._nodes.n_categorical]
        a = raw[rows][:, columns]
        b = move.raw[rows][:, move.columns >= self._nodes.n_categorical]
        # A number that a sparse matrix does not store is 0, whatever the model thinks.
        a, b = np.where(np.isnan(a), 0, a), np.where(np.isnan(b), 0, b)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            amount = b - a
            moving = np.isfinite(amount) & (amount != 0)
            error = max(self._input_epsilon, 8 * np.finfo(float).eps) / np.abs(amount)
            own = error / 2 * np.maximum(np.abs(a), np.abs(b))
            theirs = np.minimum(error * self._reach[columns], _WIDEST_MARGIN)
            margin = np.maximum(np.maximum(own, theirs), rounding[rows, np.newaxis])
            margin = np.where(moving, np.minimum(margin, 0.5), 0)
            unmoved = start[rows][:, columns]
            lines[:, columns, 0] = np.where(moving, a + margin * amount, unmoved)
            lines[:, columns, 1] = np.where(moving, b - margin * amount, unmoved)
        lines[:, columns, 2], lines[:, columns, 3] = a, amount
        return lines, np.minimum(margin.max(axis=1, initial=0), _WIDEST_MARGIN)
