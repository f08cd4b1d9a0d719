"""Cutting paths into pieces, and merging the pieces of several step functions."""

from collections.abc import Sequence

import numpy as np

from skfme._base.typing import FloatArray, IntArray
from skfme._engines.trees.ensemble.kernel_arrays import JumpList, Pieces
from skfme._engines.trees.kernels.vectorized import accumulate
from skfme._engines.trees.paths.inverting import PRECISION


def crossings(places: FloatArray, start: FloatArray, end: FloatArray) -> Pieces:
    """Return the pieces into which sorted places split the lines from start to end."""
    near = 4 * PRECISION * (np.abs(start) + np.abs(end))  # such a place is at the end
    low = np.searchsorted(places, np.minimum(start, end) + near, side="right")
    high = np.searchsorted(places, np.maximum(start, end) - near, side="left")
    counts = np.maximum(high - low, 0)
    first = np.append(0, np.cumsum(counts + 1))
    row = np.repeat(np.arange(len(start)), counts)
    rank = np.arange(len(row)) - (first[row] - row)
    crossed = np.where((end > start)[row], low[row] + rank, high[row] - 1 - rank)
    stop = np.ones(first[-1])
    stop[first[row] + rank] = (places[crossed] - start[row]) / (end - start)[row]
    return Pieces(first, stop)


def merge(several: Sequence[Pieces]) -> tuple[Pieces, list[IntArray]]:
    """Return the pieces on which all are constant, and their places in each input."""
    if len(several) == 1:
        return several[0], [np.arange(len(several[0].stop))]
    # The place in each input is itself a step function, which rises by 1 at each stop.
    stop = np.concatenate([pieces.stop for pieces in several])
    row = np.concatenate([pieces.row for pieces in several], dtype=np.int32)
    sizes = [len(pieces.stop) for pieces in several]
    source = np.repeat(np.arange(len(several), dtype=np.int32), sizes)
    inner = np.flatnonzero(stop < 1)
    jumps = JumpList(row[inner], source[inner], stop[inner], np.ones(len(inner)))
    first = np.column_stack([pieces.first[:-1] for pieces in several])
    merged, places = accumulate(jumps, first.astype(np.float64))
    return merged, list(places.T.astype(np.intp, order="C"))
