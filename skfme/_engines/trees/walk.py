"""The kernels that take a block of rows down the trees.

A tree is walked one level at a time for all rows together. The rows do not wait for
each other, so the processor keeps many in flight. Lists are filtered by always writing
the next entry and then counting it or not, since a branch on the data would be
mispredicted half the time. Indices are cast to unsigned, which spares the check for
negative ones.
"""

import numpy as np
from numba import uint64 as u

from skfme._engines.trees.compiling import kernel
from skfme._engines.trees.nodes import CHILDREN, COLUMN, WORDS, Nodes
from skfme._typing import FloatArray


@kernel
def _side(sets: np.ndarray, on_categories: bool, threshold: float, x: float) -> int:
    """Return which child a value takes: 0 for low, 1 for high, 2 for missing."""
    if on_categories:
        at = int(threshold)
        if x != x:
            return 2
        if not 0 <= x < 8 * sets[at]:
            return 0
        return sets[at + 1 + (int(x) >> 3)] >> (int(x) & 7) & 1
    return int(x > threshold) + 2 * int(x != x)


@kernel
def walk_ends(
    nodes: Nodes,
    points: FloatArray,
    moves: np.ndarray,
    sums: FloatArray,
    changes: FloatArray,
    forks: np.ndarray,
    leaves: np.ndarray,
) -> None:
    """Add up the leaves of each row, and how each step changes them.

    A row of `points` holds the row's own values, and then one for each move. A move is
    a step's number and a column that it changes; they come sorted by column. `sums`
    has the shape (rows, channels), and `changes` (rows, steps, channels).

    If `forks` and `leaves` have a line for each tree, they are given the first split at
    which any step might part from the row, or -1, and the row's own leaf.
    """
    words, thresholds, values, roots, channels, sets, n_categorical = nodes
    n_rows, width = points.shape
    n_steps, n_columns = changes.shape[1], width - len(moves)
    flat = points.reshape(-1)

    # Where each step finds each column in a row, and the range of all its values.
    source = np.empty(n_steps * n_columns, dtype=np.int32)
    for i in range(len(source)):
        source[i] = i % n_columns
    first_move = np.zeros(n_columns + 1, dtype=np.int32)
    for move in range(len(moves)):
        source[moves[move, 0] * n_columns + moves[move, 1]] = n_columns + move
        first_move[moves[move, 1] + 1] += 1
    for column in range(n_columns):
        first_move[column + 1] += first_move[column]
    spans = np.empty(n_rows * n_columns * 3)
    for row in range(n_rows):
        for column in range(n_columns):
            x, low, high = points[row, column], np.inf, -np.inf
            for move in range(first_move[column], first_move[column + 1]):
                y = points[row, n_columns + move]
                if y == x or (y != y and x != x):
                    continue
                if column < n_categorical or y != y or x != x:
                    low, high = -np.inf, np.inf
                else:
                    low, high = min(low, min(x, y)), max(high, max(x, y))
            at = (row * n_columns + column) * 3
            spans[at], spans[at + 1], spans[at + 2] = x, low, high

    walking = np.empty(n_rows + 1, dtype=np.int32)
    at_node = np.empty(n_rows, dtype=np.int32)
    doubts = np.empty(2 * n_rows + 2, dtype=np.int32)
    parted_in = np.full(n_rows * n_steps, -1, dtype=np.int32)
    branches = np.empty(3 * n_rows * n_steps + 3, dtype=np.int32)
    going = np.empty(n_rows * n_steps + 1, dtype=np.int32)

    for tree in range(len(roots)):
        for row in range(n_rows):
            walking[row], at_node[row] = row, roots[tree]
        n_walking = n_rows if roots[tree] >= 0 else 0
        n_branches = 0
        while n_walking:
            n_next = n_doubts = 0
            for i in range(n_walking):
                row = walking[u(i)]
                node = at_node[u(row)]
                column = words[u(node * WORDS + COLUMN)]
                threshold = thresholds[u(node * (WORDS // 2))]
                at = (row * n_columns + column) * 3
                side = _side(sets, column < n_categorical, threshold, spans[u(at)])
                child = words[u(node * WORDS + CHILDREN + side)]
                at_node[u(row)] = child
                walking[u(n_next)] = row
                n_next += child >= 0
                doubts[u(n_doubts)], doubts[u(n_doubts + 1)] = row, node
                n_doubts += 2 * (
                    (spans[u(at + 1)] <= threshold) & (threshold <= spans[u(at + 2)])
                )
            n_walking = n_next

            # A step branches off at the first split where it takes the other child.
            for i in range(0, n_doubts, 2):
                row, node = doubts[u(i)], doubts[u(i + 1)]
                if len(forks) and forks[tree, row] < 0:
                    forks[tree, row] = node
                column = words[u(node * WORDS + COLUMN)]
                threshold = thresholds[u(node * (WORDS // 2))]
                for move in range(first_move[u(column)], first_move[u(column + 1)]):
                    step = moves[u(move), 0]
                    y = flat[u(row * width + n_columns + move)]
                    side = _side(sets, column < n_categorical, threshold, y)
                    child = words[u(node * WORDS + CHILDREN + side)]
                    pair = u(row * n_steps + step)
                    parts = int((child != at_node[u(row)]) & (parted_in[pair] != tree))
                    parted_in[pair] += parts * (tree - parted_in[pair])
                    branches[u(3 * n_branches)] = row
                    branches[u(3 * n_branches + 1)] = step
                    branches[u(3 * n_branches + 2)] = child
                    n_branches += parts

        n_going = 0
        for branch in range(n_branches):
            going[u(n_going)] = 3 * branch
            n_going += branches[u(3 * branch + 2)] >= 0
        while n_going:
            n_next = 0
            for i in range(n_going):
                at = going[u(i)]
                row, step, node = (
                    branches[u(at)],
                    branches[u(at + 1)],
                    branches[u(at + 2)],
                )
                column = words[u(node * WORDS + COLUMN)]
                threshold = thresholds[u(node * (WORDS // 2))]
                y = flat[u(row * width + source[u(step * n_columns + column)])]
                side = _side(sets, column < n_categorical, threshold, y)
                child = words[u(node * WORDS + CHILDREN + side)]
                branches[u(at + 2)] = child
                going[u(n_next)] = at
                n_next += child >= 0
            n_going = n_next

        channel = u(channels[tree])
        for row in range(n_rows):
            sums[row, channel] += values[u(~at_node[row])]
        for at in range(0, 3 * n_branches, 3):
            row, step, leaf = branches[u(at)], branches[u(at + 1)], branches[u(at + 2)]
            change = values[u(~leaf)] - values[u(~at_node[u(row)])]
            changes[u(row), u(step), channel] += change
        if len(leaves):
            for row in range(n_rows):
                leaves[tree, row] = ~at_node[row]


@kernel
def walk_paths(
    nodes: Nodes,
    forks: np.ndarray,
    leaves: np.ndarray,
    lines: FloatArray,
    owners: np.ndarray,
    jumps: FloatArray,
    room: int,
) -> int:
    """List the jumps along each row's path; return their count, or -1 if out of room.

    For each row and column, `lines` holds the values just inside the start and the end
    of the path, then the start itself and the amount. From a tree's fork on, the
    interval [0, 1] is parted wherever those two values take different children.

    A jump has its row and channel in `owners`, and its fraction of the step and its
    height in `jumps`. `room` is the most pieces that one level of a tree may hold.
    """
    words, thresholds, values, _, channels, sets, n_categorical = nodes
    n_rows, n_columns = lines.shape[0], lines.shape[1]
    flat = lines.reshape(-1)
    # Two lists of pieces, which take turns: each has a row, a node and an interval.
    places = np.empty(4 * room, dtype=np.int32)
    bounds = np.empty(4 * room)
    n_jumps = 0
    if n_rows >= room:
        return -1

    for tree in range(len(forks)):
        start = stop = 0
        for row in range(n_rows):
            places[u(stop)], places[u(stop + 1)] = row, forks[tree, row]
            bounds[u(stop)], bounds[u(stop + 1)] = 0.0, 1.0
            stop += 2 * (forks[tree, row] >= 0)
        while stop > start:
            if stop - start > room or n_jumps + stop - start > len(jumps):
                return -1
            first = end = 2 * room - start
            for i in range(start, stop, 2):
                row, node = places[u(i)], places[u(i + 1)]
                t0, t1 = bounds[u(i)], bounds[u(i + 1)]
                if node < 0:
                    height = values[u(~node)] - values[u(leaves[tree, u(row)])]
                    for t, jump in ((t0, height), (t1, -height)):
                        owners[u(n_jumps), 0] = row
                        owners[u(n_jumps), 1] = channels[tree]
                        jumps[u(n_jumps), 0], jumps[u(n_jumps), 1] = t, jump
                        n_jumps += (height != 0) & (t < 1)
                    continue
                column = words[u(node * WORDS + COLUMN)]
                threshold = thresholds[u(node * (WORDS // 2))]
                at = (row * n_columns + column) * 4
                on_categories = column < n_categorical
                before = _side(sets, on_categories, threshold, flat[u(at)])
                after = _side(sets, on_categories, threshold, flat[u(at + 1)])
                if before != after:
                    t = (threshold - flat[u(at + 2)]) / flat[u(at + 3)]
                    places[u(end)] = row
                    places[u(end + 1)] = words[u(node * WORDS + CHILDREN + before)]
                    bounds[u(end)], bounds[u(end + 1)] = t0, min(t, t1)
                    end += 2 * (t > t0)
                    t0 = max(t, t0)
                places[u(end)] = row
                places[u(end + 1)] = words[u(node * WORDS + CHILDREN + after)]
                bounds[u(end)], bounds[u(end + 1)] = t0, t1
                end += 2 * (t1 > t0)
            start, stop = first, end
    return n_jumps
