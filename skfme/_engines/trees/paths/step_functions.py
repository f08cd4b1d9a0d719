"""The response along each row's path as a step function, and its exact NLM."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._engines.calling import Caller
from skfme._engines.rounding import PathEnds
from skfme._engines.trees.ensemble.forest import PathSums
from skfme._engines.trees.ensemble.kernel_arrays import ColumnMove, Pieces
from skfme._engines.trees.kernels.vectorized import exact_nlm
from skfme._engines.trees.model.tree_model import TreeModel
from skfme._engines.trees.paths.member_paths import MemberPath, PathRows
from skfme._engines.trees.paths.pieces import merge
from skfme._engines.trees.steps.encoding import EncodedMove, EncodedRows, RowEncoder
from skfme._steps import AppliedStep, Span

# Rows are taken in chunks, whose size adapts so that they have about this many sums.
_FIRST_CHUNK = 512
_CHUNK_CELLS = 2**19


class StepFunctions(NamedTuple):
    """The responses of some of a batch's rows, at the ends and on each piece.

    `ends` has the shape (2, rows, responses). `is_exact` is False for a row whose
    pieces are not to be trusted.
    """

    rows: IntArray
    ends: FloatArray
    pieces: Pieces
    values: FloatArray
    slack: FloatArray
    is_exact: BoolArray

    def nlm(self, model: TreeModel) -> FloatArray:
        """Return the NLM by row and response."""
        result = np.empty(self.ends.shape[1:])
        for k, values in enumerate(self.values.T):
            before, after = np.ascontiguousarray(self.ends[:, :, k])
            with np.errstate(invalid="ignore"):
                known = PathEnds(before, after, model.noise(before, after), self.slack)
            result[:, k] = exact_nlm(self.pieces, np.ascontiguousarray(values), known)
        return result

    def lost(self) -> BoolArray:
        """Tell which rows have finite ends, and a response that is not in between."""
        result = np.zeros(len(self.rows), dtype=bool)
        if not (finite := np.isfinite(self.values)).all():
            result[self.pieces.row[~finite.all(axis=1)]] = True
        return result & np.isfinite(self.ends).all(axis=(0, 2))


class PathWalker:
    """Follows one step along the paths of the given rows of a table."""

    def __init__(
        self, model: TreeModel, encoder: RowEncoder, step: AppliedStep, rows: BoolArray
    ) -> None:
        self._model, self._encoder = model, encoder
        self._paths = [MemberPath(member, step, rows) for member in model.members]

    def walk(
        self,
        step: AppliedStep,
        rows: IntArray,
        start: list[EncodedRows],
        end: list[EncodedMove],
        caller: Caller,
        asked_ends: FloatArray | None,
    ) -> Iterator[StepFunctions]:
        """Yield the step functions of these rows of a batch, a chunk at a time.

        `asked_ends` has the model's own responses at the ends, if those are needed.
        """
        spans, first, size = step.spans(), 0, _FIRST_CHUNK
        terms = self._model.terms(step.table.native)
        while first < len(rows):
            chunk = rows[first : first + size]
            own_spans = {span.position: _span_of(span, chunk) for span in spans}
            found, slack = [], np.zeros(len(chunk))
            is_exact = np.ones(len(chunk), dtype=bool)
            for i, path in enumerate(self._paths):
                encode_at = partial(self._encode_at, step, chunk, i)
                known = PathRows(*_take(start[i], end[i], chunk), own_spans, encode_at)
                sums, own_slack, own_exact = path.follow(known, step.table, chunk)
                found.append(sums)
                slack = np.maximum(slack, own_slack)
                is_exact &= own_exact

            if asked_ends is None:
                sums_at_ends = [np.concatenate(sums.ends) for sums in found]
                ends = self._model.predict(sums_at_ends, terms[chunk])
                ends = ends.reshape(2, len(chunk), -1)
            else:
                ends = asked_ends[:, chunk]
            if self._model.asks_pieces:
                values, pieces = self._ask(caller, step, chunk, found, ends)
            else:
                values, pieces = self._model.along(
                    [sums.along for sums in found],
                    [sums.pieces for sums in found],
                    terms[chunk],
                )
            yield StepFunctions(chunk, ends, pieces, values, slack, is_exact)

            n_cells = len(values) * sum(sums.along.shape[1] for sums in found)
            first += size
            size = max(1, min(16 * size, _CHUNK_CELLS * len(chunk) // n_cells))

    def _encode_at(
        self, step: AppliedStep, chunk: IntArray, i: int, rows: IntArray, t: FloatArray
    ) -> EncodedRows:
        return self._encoder.encode(step.along(chunk[rows], t))[i]

    def _ask(
        self,
        caller: Caller,
        step: AppliedStep,
        rows: IntArray,
        found: list[PathSums],
        ends: FloatArray,
    ) -> tuple[FloatArray, Pieces]:
        """Ask the model about the middle of each piece that is not like an end."""
        pieces, which = merge([sums.pieces for sums in found])
        values = np.empty((len(pieces.stop), ends.shape[2]))
        is_new = np.ones(len(values), dtype=bool)
        for side, outer in enumerate((pieces.first[:-1], pieces.first[1:] - 1)):
            same = np.ones(len(rows), dtype=bool)
            for sums, own in zip(found, which, strict=True):
                gap = np.abs(sums.along[own[outer]] - sums.ends[side])
                same &= (gap <= 1e-13 * np.abs(sums.ends[side])).all(axis=1)
            values[outer[same]], is_new[outer[same]] = ends[side, same], False
        if is_new.any():
            middle = (pieces.start + pieces.stop)[is_new] / 2
            values[is_new] = caller.along(step, rows[pieces.row[is_new]], middle)
        return values, pieces


def _span_of(span: Span, rows: IntArray) -> Span:
    start, end = span.start[rows], span.end[rows]
    return Span(span.position, start, end, end - start)


def _take(
    start: EncodedRows, end: EncodedMove, rows: IntArray
) -> tuple[EncodedRows, EncodedMove]:
    is_run = rows[-1] - rows[0] == len(rows) - 1
    part = slice(rows[0], rows[-1] + 1) if is_run else rows  # a slice copies nothing
    move = ColumnMove(end.move.columns, end.move.values[part])
    return EncodedRows(start.raw[part], start.compared[part]), EncodedMove(
        move, end.raw[part]
    )
