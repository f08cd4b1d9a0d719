"""The specification of the kernels in `walk`, in plain Python."""

from itertools import pairwise

import numpy as np

# A crossing this near to an end of the step is at that end, but for rounding.
AT_AN_END = 1e-5


def segments(tree, x, amount, node=0, start=0.0, stop=1.0):
    """Yield (start, stop, leaf) for the points ``x + t * amount`` of one row."""
    if tree.left[node] < 0:
        yield start, stop, node
        return
    j, threshold = tree.feature[node], tree.threshold[node]
    cuts = [start, stop]
    if amount[j] != 0:
        t = (threshold - x[j]) / amount[j]
        if max(start, AT_AN_END) < t < min(stop, 1 - AT_AN_END):
            cuts = [start, t, stop]
    for a, b in pairwise(cuts):
        value = x[j] + (a + b) / 2 * amount[j]
        if np.isnan(value):
            goes_left = tree.missing_left[node]
        elif node in (tree.categories or {}):
            goes_left = value not in tree.categories[node]
        else:
            goes_left = value <= threshold
        child = tree.left[node] if goes_left else tree.right[node]
        yield from segments(tree, x, amount, child, a, b)


def sums_along(ensemble, x, amount):
    """Return the edges of the pieces of one row's path, and the sums on each."""
    found = [
        (tree, *own) for tree in ensemble.trees for own in segments(tree, x, amount)
    ]
    edges = np.unique([0.0, *(stop for _, _, stop, _ in found)])
    sums = np.tile(ensemble.base, (len(edges) - 1, 1))
    for tree, start, stop, leaf in found:
        channels = slice(tree.channel, tree.channel + tree.value.shape[1])
        sums[(start <= edges[:-1]) & (edges[1:] <= stop), channels] += tree.value[leaf]
    return edges, sums


def nlm_of_pieces(edges, values, before, after):
    """Return the NLM of a step function, or NaN if it is flat."""
    a, b = edges[:-1], edges[1:]
    if np.ptp(values[b - a > AT_AN_END]) <= 1e-12:
        return np.nan
    gaps = [values - before - t * (after - before) for t in (a, (a + b) / 2, b)]
    # Simpson's rule is exact for the square of a line.
    misfit = np.sum((b - a) * (gaps[0] ** 2 + 4 * gaps[1] ** 2 + gaps[2] ** 2) / 6)
    return 1 - misfit / np.sum((b - a) * (values - np.sum((b - a) * values)) ** 2)
