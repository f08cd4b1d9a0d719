"""The kernels that turn each row's jumps into a step function, and that into an NLM."""

import numpy as np
from numba import uint64 as u

from skfme._base.typing import FloatArray
from skfme._engines.rounding import PathEnds
from skfme._engines.trees.ensemble.kernel_arrays import JumpList, Pieces
from skfme._engines.trees.kernels.compiling import kernel


@kernel
def _sort(jumps: JumpList, n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Order jumps by row and fraction; return the order and where each row starts.

    Fractions spread over [0, 1), so as many buckets as a row has jumps nearly sort it.
    A Shell sort finishes each bucket, and stays quick if one is crowded.
    """
    rows, fractions, n_jumps = jumps.row, jumps.t, len(jumps.t)
    starts = np.zeros(n_rows + 1, dtype=np.int64)
    for i in range(n_jumps):
        starts[u(rows[i] + 1)] += 1
    for row in range(n_rows):
        starts[row + 1] += starts[row]
    buckets = np.empty(n_jumps, dtype=np.int32)
    ends = np.zeros(n_jumps + 1, dtype=np.int32)
    for i in range(n_jumps):
        start, stop = starts[u(rows[i])], starts[u(rows[i] + 1)]
        buckets[i] = min(start + int(fractions[i] * (stop - start)), stop - 1)
        ends[u(buckets[i] + 1)] += 1
    for bucket in range(n_jumps):
        ends[bucket + 1] += ends[bucket]
    order = np.empty(n_jumps, dtype=np.int32)
    for i in range(n_jumps):
        order[u(ends[u(buckets[i])])] = i
        ends[u(buckets[i])] += 1

    start = 0
    for bucket in range(n_jumps):
        stop = ends[bucket]
        gap = stop - start
        while gap > 1:
            gap = max(1, gap // 3) if gap > 12 else 1
            for i in range(start + gap, stop):
                jump, j = order[u(i)], i
                t = fractions[u(jump)]
                while j >= start + gap:
                    other = order[u(j - gap)]
                    s = fractions[u(other)]
                    if s < t or (s == t and other < jump):
                        break
                    order[u(j)] = other
                    j -= gap
                order[u(j)] = jump
        start = stop
    return order, starts


@kernel
def accumulate(jumps: JumpList, sums: FloatArray) -> tuple[Pieces, FloatArray]:
    """Return the pieces between the jumps, and the sums on each.

    `sums` holds those before the step, with a row for each row.
    """
    n_rows, n_channels = sums.shape
    order, starts = _sort(jumps, n_rows)
    first = np.zeros(n_rows + 1, dtype=np.int64)
    stops = np.empty(len(order) + n_rows)
    result = np.empty((len(stops), n_channels))
    piece = 0
    for row in range(n_rows):
        for channel in range(n_channels):
            result[piece, channel] = sums[row, channel]
        start = 0.0
        for i in range(starts[row], starts[row + 1]):
            jump = u(order[u(i)])
            if jumps.t[jump] > start:
                stops[u(piece)] = start = jumps.t[jump]
                piece += 1
                for channel in range(n_channels):
                    result[u(piece), channel] = result[u(piece - 1), channel]
            result[u(piece), u(jumps.channel[jump])] += jumps.height[jump]
        stops[piece] = 1.0
        piece += 1
        first[row + 1] = piece
    return Pieces(first, stops[:piece]), result[:piece]


@kernel
def exact_nlm(pieces: Pieces, values: FloatArray, ends: PathEnds) -> FloatArray:
    """Return each row's NLM from the response on its pieces, or NaN if that is flat.

    On a piece of width w, height p and middle m, the squared gap to the secant
    integrates to ``w ((p - m FME)² + (w FME)² / 12)``.
    """
    nlm = np.full(len(ends.before), np.nan)
    for row in range(len(nlm)):
        before, after, slack = ends.before[row], ends.after[row], ends.slack[row]
        # In units of the predictions' own size, tiny probabilities do not underflow.
        size = max(abs(before), abs(after))
        per_unit = 1 / size if size > 1e-300 else 1.0
        rise = (after - before) * per_unit
        own = range(pieces.first[row], pieces.first[row + 1])
        start = mean = misfit = 0.0
        lowest, highest = np.inf, -np.inf
        for piece in own:
            stop, value = pieces.stop[u(piece)], values[u(piece)]
            if stop > start:
                width, height = stop - start, (value - before) * per_unit
                gap = height - rise * (start + stop) / 2
                misfit += width * (gap * gap + (width * rise) ** 2 * (1 / 12))
                mean += width * height
                if width > slack:  # or two crossings that coincide, but for rounding
                    lowest, highest = min(lowest, value), max(highest, value)
            start = stop
        start = variation = 0.0
        for piece in own:  # a second pass around the mean, in which nothing cancels
            stop, height = pieces.stop[u(piece)], (values[u(piece)] - before) * per_unit
            if stop > start:
                variation += (stop - start) * (height - mean) ** 2
            start = stop
        if highest - lowest > ends.noise[row]:
            nlm[row] = 1 - misfit / variation
    return nlm
