"""The kernels' work in NumPy, for jobs that are too small to be worth compiling.

Each function does what the kernel of its name does, and is explained there. Where a
kernel loops over the rows for one tree, this takes all pairs of a tree and a row down
one level at a time. Sums are taken in the kernels' order, by `np.add.at`, `np.bincount`
and `np.cumsum`, which all add one term after another. So FMEs and NLMs do not depend on
whether the process has compiled yet, not even in their last digit.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from skfme._base.typing import FloatArray, IntArray
from skfme._engines.rounding import PathEnds
from skfme._engines.trees.ensemble.kernel_arrays import (
    AMOUNT,
    IS_COARSE,
    LAST,
    START,
    BlockValues,
    Forks,
    JumpList,
    LeafSums,
    LineArrays,
    MoveTables,
    Pieces,
    RowTargets,
    Segments,
    Sweep,
)
from skfme._engines.trees.ensemble.nodes import CHILDREN, COLUMN, WORDS, Nodes
from skfme._engines.trees.kernels.compiling import CURVES, ENDS, PATHS
from skfme._engines.trees.paths.lines import last_rounding_to

# In the busiest loops, `take` and `compress` stand for indexing, which is slower.
# Pairs of a tree and a row that are walked together. Their arrays fit the cache.
_PAIRS = 2**15


def _pairs(n_trees: int, n_rows: int, most: int) -> Iterator[tuple[IntArray, IntArray]]:
    """Yield the tree and the row of each pair, for a few trees at a time."""
    size = max(1, most // n_rows)
    for first in range(0, n_trees, size):
        trees = np.arange(first, min(first + size, n_trees))
        yield np.repeat(trees, n_rows), np.tile(np.arange(n_rows), len(trees))


def _splits(nodes: Nodes, node: np.ndarray) -> tuple[IntArray, IntArray, FloatArray]:
    """Return where the children of these splits are, their columns and thresholds."""
    at = node.astype(np.intp, copy=False) * WORDS
    column = nodes.words.take(at + COLUMN).astype(np.intp)
    return at + CHILDREN, column, nodes.thresholds.take(at >> 1)


def _children(
    nodes: Nodes, at: IntArray, column: IntArray, threshold: FloatArray, x: FloatArray
) -> np.ndarray:
    """Return the child that each number takes."""
    side = (x > threshold).view(np.int8)
    if nodes.n_categorical:
        own = np.flatnonzero(column < nodes.n_categorical)
        first, codes = threshold[own].astype(np.intp), x[own]
        is_listed = (codes >= 0) & (codes < 8 * nodes.sets[first])
        code = np.where(is_listed, codes, 0).astype(np.intp)
        side[own] = nodes.sets[first + 1 + (code >> 3)] >> (code & 7) & is_listed
    side[np.isnan(x)] = 2
    return nodes.words.take(at + side)


def _add(
    sums: FloatArray, nodes: Nodes, place: IntArray, tree: IntArray, terms: FloatArray
) -> None:
    """Add to the trees' channels of `sums`, whose other axes count as one."""
    first = place * sums.shape[-1] + nodes.channels[tree]
    for k in range(terms.shape[1]):
        np.add.at(sums.reshape(-1), first + k, terms[:, k])


def _ranks(counts: IntArray) -> tuple[IntArray, IntArray]:
    """Return each position repeated by its count, and the number of each repeat."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


@ENDS.compiled_in("walk")
def walk_ends(
    nodes: Nodes, points: BlockValues, moves: MoveTables, sums: LeafSums, forks: Forks
) -> None:
    """Add each row's leaves, and what each step changes, to `sums`."""
    n_steps, n_rows, _ = sums.changes.shape
    values, n_shared, width = points
    n_columns, (low, high) = len(moves.first) - 1, moves.ranges.reshape(-1, 2).T
    is_moved = low <= high
    # Each label of a feature may branch off at once, so many steps take more room.
    for tree, row in _pairs(len(nodes.roots), n_rows, _PAIRS // (1 + n_steps // 64)):
        end, fork = nodes.roots[tree], np.full(len(tree), -1)
        keys, starts = [tree[:0]], [end[:0]]
        pair, offset = np.flatnonzero(end >= 0), row * width
        while len(pair):
            at, column, threshold = _splits(nodes, node := end.take(pair))
            x = values[n_shared:].take(offset.take(pair) + column)
            end[pair] = child = _children(nodes, at, column, threshold, x)
            near = np.flatnonzero(is_moved.take(column))
            with np.errstate(invalid="ignore", over="ignore"):
                gap, own = (threshold - x).take(near), column.take(near)
            near = near.compress(~((gap < low.take(own)) | (gap > high.take(own))))
            if len(forks.node):
                new = near[fork[pair[near]] < 0]
                fork[pair[new]] = node[new]
            first = moves.first[column[near]]
            owner, rank = _ranks(moves.first[column[near] + 1] - first)
            near, move = near[owner], first[owner] + rank
            place = moves.place[move]
            x = values[place + offset[pair[near]] * (place >= n_shared)]
            other = _children(nodes, at[near], column[near], threshold[near], x)
            differs = np.flatnonzero(other != child[near])
            keys.append(pair[near[differs]] * n_steps + moves.step[move[differs]])
            starts.append(other[differs])
            pair = pair.compress(child >= 0)
        _add(sums.own, nodes, row, tree, nodes.values[~end])
        if len(forks.node):
            forks.node[tree, row], forks.leaf[tree, row] = fork, ~end

        # Only the first branch of a step counts. This also sorts them by their trees.
        key, first = np.unique(np.concatenate(keys), return_index=True)
        (pair, step), other = np.divmod(key, n_steps), np.concatenate(starts)[first]
        branch, offset = np.flatnonzero(other >= 0), offset[pair]
        places = step * n_columns
        while len(branch):
            at, column, threshold = _splits(nodes, other.take(branch))
            place = moves.place_by_column.take(places.take(branch) + column)
            x = values.take(place + offset.take(branch) * (place >= n_shared))
            other[branch] = child = _children(nodes, at, column, threshold, x)
            branch = branch.compress(child >= 0)
        changes = nodes.values[~other] - nodes.values[~end[pair]]
        _add(sums.changes, nodes, step * n_rows + row[pair], tree[pair], changes)


@PATHS.compiled_in("walk")
def walk_paths(
    nodes: Nodes, forks: Forks, lines: LineArrays, segments: Segments, jumps: JumpList
) -> int:
    """List the jumps along each row's path; return their count, or -1 for no room."""
    values, width, places, _ = lines
    tree, row = np.nonzero(forks.node >= 0)
    pair, node = np.arange(len(row)), forks.node[tree, row]
    start, stop = np.zeros(len(row)), np.ones(len(row))
    finished, room = [], len(jumps.t) // (2 * nodes.values.shape[1])
    while len(pair):
        if len(pair) > room:
            return -1
        at, column, threshold = _splits(nodes, node)
        offset = row.take(pair) * width
        line = offset + places[::2].take(column)
        first, last = values.take(line), values.take(offset + places[1::2].take(column))
        node = _children(nodes, at, column, threshold, first)
        i = np.flatnonzero((first > threshold) != (last > threshold))
        line, limit = line[i], threshold[i]
        later = nodes.words[at[i] + (values[line + LAST] > limit)]
        if (is_coarse := values[line + IS_COARSE] != 0).any():
            limit = np.where(is_coarse, last_rounding_to(limit), limit)
        with np.errstate(all="ignore"):
            t = (limit - values[line + START]) / values[line + AMOUNT]
        node[i] = np.where(t <= start[i], later, node[i])
        inside = np.flatnonzero((start[i] < t) & (t < stop[i]))
        i, t = i[inside], t[inside]
        new = pair[i], later[inside], t, stop[i]
        stop[i] = t
        old = pair, node, start, stop
        every: list[np.ndarray] = list(map(np.concatenate, zip(old, new, strict=True)))
        done, walking = np.flatnonzero(every[1] < 0), np.flatnonzero(every[1] >= 0)
        finished.append([field.take(done) for field in every])
        pair, node, start, stop = (field.take(walking) for field in every)
        room -= len(done)
    if room < 0 or not finished:
        return min(0, max(room, -1))

    pair, node, start, stop = map(np.concatenate, zip(*finished, strict=True))
    height = nodes.values[~node] - nodes.values[forks.leaf[tree, row][pair]]
    # Tree by tree, and in each first the stops and then the starts.
    t, pair = np.concatenate([stop, start]), np.tile(pair, 2)
    height = np.concatenate([-height, height])
    i, k = np.nonzero((height != 0) & (t < 1)[:, np.newaxis])
    order = np.argsort(tree[pair[i]], kind="stable")
    i, k = i[order], k[order]
    found = row[pair[i]], nodes.channels[tree[pair[i]]] + k, t[i], height[i, k]
    for field, own in zip(jumps, found, strict=True):
        field[: len(own)] = own
    return len(i)


@PATHS.compiled_in("jumps")
def accumulate(jumps: JumpList, sums: FloatArray) -> tuple[Pieces, FloatArray]:
    """Return the pieces between the jumps, and the sums on each."""
    # Each row's sums come first, as a jump at 0.
    n_rows, n_jumps = len(sums), len(jumps.t)
    row = np.concatenate([np.arange(n_rows), jumps.row])
    t = np.concatenate([np.zeros(n_rows), jumps.t])
    heights = np.concatenate([sums, np.zeros((n_jumps, sums.shape[1]))])
    heights[n_rows + np.arange(n_jumps), jumps.channel] = jumps.height
    order = np.argsort(row.astype(np.min_scalar_type(n_rows)), kind="stable")
    bounds = np.append(0, np.cumsum(np.bincount(row)))
    for first, last in pairwise(bounds.tolist()):
        own = order[first:last]
        own[:] = own[t[own].argsort(kind="stable")]
    t, heights = t[order], heights[order]
    for first, last in pairwise(bounds.tolist()):
        heights[first:last].cumsum(axis=0, out=heights[first:last])
    stop = np.roll(t, -1)
    stop[bounds[1:] - 1] = 1
    kept = np.flatnonzero(stop > t)
    return Pieces(np.searchsorted(kept, bounds), stop[kept]), heights[kept]


@PATHS.compiled_in("jumps")
def exact_nlm(pieces: Pieces, values: FloatArray, ends: PathEnds) -> FloatArray:
    """Return each row's NLM from the response on its pieces, or NaN if that is flat."""
    start = pieces.start
    kept = np.flatnonzero(pieces.stop > start)
    row, start, stop = pieces.row[kept], start[kept], pieces.stop[kept]
    width, values = stop - start, values[kept]
    with np.errstate(all="ignore"):
        size = np.maximum(np.abs(ends.before), np.abs(ends.after))
        per_unit = np.where(size > 1e-300, 1 / size, 1.0)
        rise = ((ends.after - ends.before) * per_unit)[row]
        height = (values - ends.before[row]) * per_unit[row]
        gap = height - rise * (start + stop) / 2
        misfit = np.bincount(row, width * (gap**2 + (width * rise) ** 2 * (1 / 12)))
        mean = np.bincount(row, width * height)
        variation = np.bincount(row, width * (height - mean[row]) ** 2)
        wide = np.where(width > ends.slack[row], values, np.nan)
        first = np.searchsorted(kept, pieces.first[:-1])
        spread = np.fmax.reduceat(wide, first) - np.fmin.reduceat(wide, first)
        return np.where(spread > ends.noise, 1 - misfit / variation, np.nan)


@CURVES.compiled_in("sweep")
def sweep_values(
    nodes: Nodes, columns: FloatArray, sweep: Sweep, sums: LeafSums, into: RowTargets
) -> None:
    """Add each row's leaves to `sums.own`, and its curves to `sums.changes`."""
    n_rows, n_targets = columns.shape[1], sums.changes.shape[1]
    values = columns.reshape(-1)
    # An entry may go on in every subtree, so these take more room than the rows alone.
    for tree, row in _pairs(len(nodes.roots), n_rows, _PAIRS // 4):
        end = nodes.roots[tree]
        pair, branches = np.flatnonzero(end >= 0), []
        # By pair and grid, the slots that lead to where the row itself has come.
        own_slots = np.tile(sweep.slots, (len(tree), 1, 1))
        while len(pair):
            at, column, threshold = _splits(nodes, node := end[pair])
            x = values[column * n_rows + row[pair]]
            end[pair] = child = _children(nodes, at, column, threshold, x)
            i = np.flatnonzero((grid := sweep.grids[column]) >= 0)
            slots = own_slots[pair[i], grid[i]]
            is_high = child[i] == nodes.words[at[i] + 1]
            keeps_end = (is_high != sweep.falls[column[i]]).astype(np.intp)
            cut, own = sweep.cuts[node[i]].clip(*slots.T), np.arange(len(i))
            own_slots[pair[i], grid[i], 1 - keeps_end] = slots[own, keeps_end] = cut
            branches.append((pair[i], nodes.words[at[i] + ~is_high], grid[i], *slots.T))
            pair = pair[np.flatnonzero(child >= 0)]
        _add(sums.own, nodes, row, tree, nodes.values[~end])

        while branches:
            every = list(map(np.concatenate, zip(*branches, strict=True)))
            is_open, is_leaf = every[3] < every[4], every[1] < 0
            done, walking = (np.flatnonzero(is_open & m) for m in (is_leaf, ~is_leaf))
            pair, node, _, first, last = (field[done] for field in every)
            heights = nodes.values[~node] - nodes.values[~end[pair]]
            heights *= into.weight[row[pair], np.newaxis]
            for slot, terms in ((first, heights), (last, -heights)):
                place = slot * n_targets + into.target[row[pair]]
                _add(sums.changes, nodes, place, tree[pair], terms)
            if not len(walking):
                break
            pair, node, grid, first, last = (field[walking] for field in every)
            at, column, threshold = _splits(nodes, node)
            x = values[column * n_rows + row[pair]]
            child = _children(nodes, at, column, threshold, x)
            i = np.flatnonzero(sweep.grids[column] == grid)
            cut = sweep.cuts[node[i]].clip(first[i], last[i])
            falls = sweep.falls[column[i]]
            later = pair[i], nodes.words[at[i] + ~falls], grid[i], cut, last[i]
            child[i], last[i] = nodes.words[at[i] + falls], cut
            branches = [(pair, child, grid, first, last), later]
    for first, last in sweep.slots:
        curves = sums.changes[first:last]
        np.add.at(curves[0], into.target, into.weight[:, np.newaxis] * sums.own)
        curves.cumsum(axis=0, out=curves)
