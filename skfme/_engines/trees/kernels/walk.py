r"""The kernels that take a block of rows down the trees.

What they compute
-----------------
Take a row with x = 1, a step that takes it to x = 5, and this tree::

               z <= 0            The step does not change z, so it follows the row.
              /      \
          x <= 2     ...         The fork: the row goes left, and the step right.
          /    \
         A    x <= 4             t:     0 ----- 1/4 --------- 3/4 ----- 1
              /    \             leaf:      A           B           C
             B      C

`walk_ends` walks the row once, to its own leaf A. On the way it looks for the first
split that each step would decide the other way. Only from there does the step need a
walk of its own, called a branch, which ends in C and changes the sum by C - A. Most
steps never branch off in most trees, so a whole table costs little more than one walk.
Labels that a tree never tells apart are *twins* in it, and share one branch.

`walk_paths` gives what the NLM needs: the leaf at every fraction t of the step. It
starts at the fork with the interval [0, 1]. Where the path crosses a threshold inside
the interval, it splits the interval there and sends each piece down its own side. A
piece that reaches a leaf is reported as two jumps: by B - A where it starts, and back
where it stops. ``tests/engines/trees/walker.py`` does the same in twenty lines of
Python, and is the specification.

How they are made fast
----------------------
A tree is walked one level at a time, for a list of rows. The inner loop takes 62
entries of the list down one level. It has no branch on the data, and writes to no
address that depends on it, so the processor keeps many rows in flight. An entry that
needs more (it is at a leaf, or near a threshold) sets a bit in a mask, and is seen to
after that loop. Lists are worked from their end, so that the last entry can fill the
place of a finished one. Indices are cast to unsigned by `u`, which spares a check for
negative ones.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import boolean
from numba import uint64 as u
from numba.extending import intrinsic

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
    Segments,
)
from skfme._engines.trees.ensemble.nodes import CHILDREN, COLUMN, WORDS, Nodes
from skfme._engines.trees.kernels.compiling import kernel

_TOGETHER = 62  # a mask must not overflow


class _Walkers(NamedTuple):
    """The list of rows on their way down one tree, and the leaf that each reached."""

    row: np.ndarray
    node: np.ndarray
    previous_node: np.ndarray
    leaf_of_row: np.ndarray


class _Branches(NamedTuple):
    """The list of steps that have left their row in one tree.

    `last_tree` has, for each pair of a row and a step, the last tree where it did.
    """

    row: np.ndarray
    step: np.ndarray
    node: np.ndarray
    last_tree: np.ndarray


class _Twins(NamedTuple):
    """For each step, the first of its twins in one tree, and the next one or -1."""

    first: np.ndarray
    next: np.ndarray


def _count_trailing_zeros(context: Any, mask: Any) -> Any:
    """Tell numba to use the processor's own instruction."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(boolean, True))

    return mask(mask), generate


_lowest_bit: Any = intrinsic(_count_trailing_zeros)


@kernel
def _side(threshold: float, x: float) -> int:
    """Return which child a number takes: 0 for low, 1 for high, 2 for missing."""
    return int(x > threshold) + 2 * int(x != x)


@kernel
def _side_of_code(sets: np.ndarray, threshold: float, x: float) -> int:
    """Return the same for a category."""
    at = int(threshold)
    if not 0 <= x < 8 * sets[at]:
        return 2 * int(x != x)
    return sets[at + 1 + (int(x) >> 3)] >> (int(x) & 7) & 1


@kernel
def _last_rounding_to(threshold: float) -> float:
    """Return where numbers rounded to single precision come to exceed a threshold."""
    below = np.float32(threshold)
    if below > threshold:
        below = np.nextafter(below, np.float32(-np.inf))
    return (np.float64(below) + np.float64(np.nextafter(below, np.float32(np.inf)))) / 2


@kernel
def _prefetch(nodes: Nodes, tree: int, n_rows: int) -> float:
    """Read a tree in order, which brings it into the cache far quicker than a walk.

    The caller must store the result somewhere, or the compiler drops the reading.
    """
    start, stop = nodes.extents[tree], nodes.extents[tree + 1]
    total = 0.0
    if stop[0] - start[0] < 64 * n_rows:
        for at in range(start[0] * (WORDS // 2), stop[0] * (WORDS // 2), 8):
            total += nodes.thresholds[u(at)]
        for at in range(start[1], stop[1], max(1, 8 // nodes.values.shape[1])):
            total += nodes.values[u(at), 0]
    return total


@kernel
def _find_twins(
    nodes: Nodes, tree: int, points: BlockValues, moves: MoveTables, n_rows: int
) -> _Twins:
    """Start from the families of steps, and divide them by the sides of each split."""
    n_steps = len(moves.family)
    twins = _Twins(moves.family.copy(), np.full(n_steps, -1, dtype=np.int32))
    splits = range(nodes.extents[tree, 0], nodes.extents[tree + 1, 0])
    if not points.n_shared or len(splits) > n_rows:  # the search would not pay
        return _Twins(np.arange(n_steps, dtype=np.int32), twins.next)
    # By former first twin and side: the split that last saw them, and the new first.
    seen_at, first_on_side = np.full((2, n_steps, 3), -1, dtype=np.int32)
    for node in splits:
        column = nodes.words[node * WORDS + COLUMN]
        threshold = nodes.thresholds[node * (WORDS // 2)]
        for move in range(moves.first[column], moves.first[column + 1]):
            step, x = moves.step[move], points.values[moves.place[move]]
            side = _side(threshold, x)
            if column < nodes.n_categorical:
                side = _side_of_code(nodes.sets, threshold, x)
            group = twins.first[step], side
            if seen_at[group] != node:
                seen_at[group], first_on_side[group] = node, step
            twins.first[step] = first_on_side[group]
    for step, first in enumerate(twins.first):
        if first != step:
            twins.next[step], twins.next[first] = twins.next[first], step
    return twins


@kernel
def walk_ends(
    nodes: Nodes, points: BlockValues, moves: MoveTables, sums: LeafSums, forks: Forks
) -> None:
    """Add each row's leaves, and what each step changes, to `sums`.

    `forks` is filled in too, unless it is empty.
    """
    n_steps, n_rows, _ = sums.changes.shape
    a = np.empty((4, n_rows), dtype=np.int32)
    b = np.empty((4, n_rows * n_steps), dtype=np.int32)
    walkers, branches = (
        _Walkers(a[0], a[1], a[2], a[3]),
        _Branches(b[0], b[1], b[2], b[3]),
    )
    branches.last_tree[:] = -1
    for tree in range(len(nodes.roots)):
        walkers.previous_node[0] = _prefetch(nodes, tree, n_rows) > 0
        twins = _find_twins(nodes, tree, points, moves, n_rows)
        n_branches = _walk_rows(
            nodes, tree, points, moves, twins, forks, walkers, branches
        )
        for k in range(nodes.values.shape[1]):
            channel = u(nodes.channels[tree] + k)
            for row in range(n_rows):
                sums.own[row, channel] += nodes.values[u(walkers.leaf_of_row[row]), k]
        if len(forks.leaf):
            for row in range(n_rows):
                forks.leaf[tree, row] = walkers.leaf_of_row[row]
        _walk_branches(
            nodes, tree, points, moves, twins, sums, walkers, branches, n_branches
        )


@kernel
def _walk_rows(
    nodes: Nodes,
    tree: int,
    points: BlockValues,
    moves: MoveTables,
    twins: _Twins,
    forks: Forks,
    walkers: _Walkers,
    branches: _Branches,
) -> int:
    """Take all rows to their leaves in one tree; return the number of branches."""
    words, thresholds, sets = nodes.words, nodes.thresholds, nodes.sets
    values, n_shared, width = points
    rows, at_node, previous_node, leaf_of_row = walkers
    n_rows, root = len(rows), nodes.roots[tree]
    for row in range(n_rows):
        rows[row], at_node[row], leaf_of_row[row] = row, root, ~root
    n_walking, n_branches = n_rows * (root >= 0), 0
    while n_walking:
        for top in range(n_walking, 0, -_TOGETHER):
            arrived = within_range = 0
            for i in range(max(0, top - _TOGETHER), top):
                node = at_node[u(i)]
                column = words[u(node * WORDS + COLUMN)]
                threshold = thresholds[u(node * (WORDS // 2))]
                x = values[u(n_shared + rows[u(i)] * width + column)]
                side = _side(threshold, x)
                if column < nodes.n_categorical:
                    side = _side_of_code(sets, threshold, x)
                child = words[u(node * WORDS + CHILDREN + side)]
                previous_node[u(i)], at_node[u(i)] = node, child
                arrived = 2 * arrived + (child < 0)
                low, high = moves.ranges[u(2 * column)], moves.ranges[u(2 * column + 1)]
                out_of_range = (threshold - x < low) | (threshold - x > high)
                within_range = 2 * within_range + (not out_of_range)

            # A step branches off at the first split where it takes another child.
            while within_range:
                i = top - 1 - _lowest_bit(within_range)
                within_range &= within_range - 1
                row, node = rows[u(i)], previous_node[u(i)]
                if len(forks.node) and forks.node[tree, u(row)] < 0:
                    forks.node[tree, u(row)] = node
                column = words[u(node * WORDS + COLUMN)]
                threshold = thresholds[u(node * (WORDS // 2))]
                for move in range(moves.first[u(column)], moves.first[u(column + 1)]):
                    step, place = moves.step[u(move)], moves.place[u(move)]
                    if twins.first[u(step)] != step:
                        continue
                    x = values[u(place + row * width * (place >= n_shared))]
                    side = _side(threshold, x)
                    if column < nodes.n_categorical:
                        side = _side_of_code(sets, threshold, x)
                    child = words[u(node * WORDS + CHILDREN + side)]
                    pair = u(step * n_rows + row)
                    if child != at_node[u(i)] and branches.last_tree[pair] != tree:
                        branches.last_tree[pair] = tree
                        branches.row[u(n_branches)] = row
                        branches.step[u(n_branches)] = step
                        branches.node[u(n_branches)] = child
                        n_branches += 1

            while arrived:
                i = top - 1 - _lowest_bit(arrived)
                arrived &= arrived - 1
                leaf_of_row[u(rows[u(i)])] = ~at_node[u(i)]
                n_walking -= 1
                rows[u(i)], at_node[u(i)] = rows[u(n_walking)], at_node[u(n_walking)]
    return n_branches


@kernel
def _walk_branches(
    nodes: Nodes,
    tree: int,
    points: BlockValues,
    moves: MoveTables,
    twins: _Twins,
    sums: LeafSums,
    walkers: _Walkers,
    branches: _Branches,
    n_branches: int,
) -> None:
    """Take the branches to their leaves, and add how these differ from the rows'."""
    words, thresholds, leaves = nodes.words, nodes.thresholds, nodes.values
    values, n_shared, width = points
    rows, steps, at_node, _ = branches
    n_columns, channel = len(moves.first) - 1, nodes.channels[tree]
    while n_branches:
        for top in range(n_branches, 0, -_TOGETHER):
            arrived = 0
            for i in range(max(0, top - _TOGETHER), top):
                node = child = at_node[u(i)]
                if node >= 0:  # as all are, but for some that have just set out
                    column = words[u(node * WORDS + COLUMN)]
                    threshold = thresholds[u(node * (WORDS // 2))]
                    place = moves.place_by_column[u(steps[u(i)] * n_columns + column)]
                    x = values[u(place + rows[u(i)] * width * (place >= n_shared))]
                    side = _side(threshold, x)
                    if column < nodes.n_categorical:
                        side = _side_of_code(nodes.sets, threshold, x)
                    child = words[u(node * WORDS + CHILDREN + side)]
                at_node[u(i)] = child
                arrived = 2 * arrived + (child < 0)
            while arrived:
                i = u(top - 1 - _lowest_bit(arrived))
                arrived &= arrived - 1
                row = u(rows[i])
                leaf, own = u(~at_node[i]), u(walkers.leaf_of_row[row])
                for k in range(leaves.shape[1]):
                    change = leaves[leaf, k] - leaves[own, k]
                    step = steps[i]
                    while step >= 0:
                        sums.changes[u(step), row, u(channel + k)] += change
                        step = twins.next[u(step)]
                n_branches -= 1
                last = u(n_branches)
                rows[i], steps[i], at_node[i] = rows[last], steps[last], at_node[last]


@kernel
def walk_paths(
    nodes: Nodes, forks: Forks, lines: LineArrays, segments: Segments, jumps: JumpList
) -> int:
    """List the jumps along each row's path; return their count, or -1 for no room."""
    n_jumps, room = 0, len(segments.row)
    for tree in range(len(forks.node)):
        first = _split_paths(nodes, tree, forks.node[tree], lines, segments)
        most = n_jumps + 2 * (room - first) * nodes.values.shape[1]
        if first < 0 or most > len(jumps.t):
            return -1
        # First all segments stop, then all start: jumps at one point keep one order,
        # whichever other rows are in the block.
        for sign, fractions in ((-1, segments.stop), (1, segments.start)):
            for k in range(nodes.values.shape[1]):
                for i in range(first, room):
                    row, t = segments.row[u(i)], fractions[u(i)]
                    leaf, own = u(~segments.node[u(i)]), u(forks.leaf[tree, u(row)])
                    height = nodes.values[leaf, k] - nodes.values[own, k]
                    new = u(n_jumps)
                    jumps.row[new], jumps.channel[new] = row, nodes.channels[tree] + k
                    jumps.t[new], jumps.height[new] = t, sign * height
                    n_jumps += (t < 1) & (height != 0)
    return n_jumps


@kernel
def _split_paths(
    nodes: Nodes, tree: int, forks: np.ndarray, lines: LineArrays, segments: Segments
) -> int:
    """Take each row's interval [0, 1] from its fork to the leaves of one tree.

    The list of segments on their way grows from the front of `segments`, and finished
    ones from the back. Return where those begin, or -1 if the two would meet.
    """
    words, thresholds = nodes.words, nodes.thresholds
    values, width, places, _ = lines
    rows, at_node, crossed_node, starts, stops = segments
    n_walking, finished = 0, len(rows)
    if len(forks) >= finished:
        return -1
    for row in range(len(forks)):
        rows[u(n_walking)], at_node[u(n_walking)] = row, forks[row]
        starts[u(n_walking)], stops[u(n_walking)] = 0.0, 1.0
        n_walking += forks[row] >= 0
    crossed_node[0] = _prefetch(nodes, tree, n_walking) > 0
    while n_walking:
        for top in range(n_walking, 0, -_TOGETHER):
            if n_walking + 2 * _TOGETHER >= finished:
                return -1
            marked = 0
            for i in range(max(0, top - _TOGETHER), top):
                node = child = at_node[u(i)]
                crossed = False
                if node >= 0:  # as all are, but for some that have just set out
                    column = words[u(node * WORDS + COLUMN)]
                    threshold = thresholds[u(node * (WORDS // 2))]
                    first = values[u(rows[u(i)] * width + places[u(2 * column)])]
                    last = values[u(rows[u(i)] * width + places[u(2 * column + 1)])]
                    side = _side(threshold, first)
                    crossed = (first > threshold) != (last > threshold)
                    if column < nodes.n_categorical:
                        side = _side_of_code(nodes.sets, threshold, first)
                    child = words[u(node * WORDS + CHILDREN + side)]
                crossed_node[u(i)], at_node[u(i)] = (node + 1) * crossed - 1, child
                marked = 2 * marked + ((child < 0) | crossed)

            while marked:
                i = top - 1 - _lowest_bit(marked)
                marked &= marked - 1
                row, node = rows[u(i)], crossed_node[u(i)]
                if node >= 0:
                    column = words[u(node * WORDS + COLUMN)]
                    threshold = thresholds[u(node * (WORDS // 2))]
                    line = row * width + places[u(2 * column)]
                    side = _side(threshold, values[u(line + LAST)])
                    later_child = words[u(node * WORDS + CHILDREN + side)]
                    if values[u(line + IS_COARSE)]:
                        threshold = _last_rounding_to(threshold)
                    t = (threshold - values[u(line + START)]) / values[u(line + AMOUNT)]
                    if t <= starts[u(i)]:
                        at_node[u(i)] = later_child
                    elif t < stops[u(i)]:
                        new = u(n_walking)
                        rows[new], at_node[new] = row, later_child
                        starts[new], stops[new] = t, stops[u(i)]
                        stops[u(i)] = t
                        n_walking += 1
                if at_node[u(i)] < 0:
                    finished, n_walking = finished - 1, n_walking - 1
                    for to, of in ((finished, i), (i, n_walking)):
                        rows[u(to)], at_node[u(to)] = rows[u(of)], at_node[u(of)]
                        starts[u(to)], stops[u(to)] = starts[u(of)], stops[u(of)]
    return finished
