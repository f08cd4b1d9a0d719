r"""The kernel for curves: each row's sum with one feature set to each of many values.

The values of a grid are sorted, and each has a *slot*. A split on that feature then
sends the slots before some *cut* one way, and the rest the other. Take the grid
1, 2, 3, 4, 5 for x, and a row with x = 1 and z = 0::

          x <= 2               slot:   0   1   2   3   4
          /    \               leaf:   A   A   B   C   C
         A    z <= 0
              /    \           The row goes to A. It also follows the other branch of
          x <= 3    ...        each split on x, and there its own values of all other
          /    \               features. So it finds B and C, each with a range of
         B      C              slots.

B - A is added at the first slot of B's range and taken off again after the last, and so
for C. A running sum over the slots then gives the curve. No step of this depends on the
number of values, and the grids of all features share the walk.

The tree is walked node by node, with the list of the rows that get there. A row gets to
a node on its own way, or by being free in exactly one grid. The slots that lead to a
node are the same for all rows, so they are kept only once.
"""

import numpy as np
from numba import uint64 as u

from skfme._base.typing import FloatArray
from skfme._engines.trees.ensemble.kernel_arrays import LeafSums, RowTargets, Sweep
from skfme._engines.trees.ensemble.nodes import CHILDREN, COLUMN, WORDS, Nodes
from skfme._engines.trees.kernels.compiling import kernel

# An entry of a list has its row in the low bits. The high ones hold 0 for a row on its
# own way, and else 1 + the grid in which it is free.
_ROW_BITS = 16
_ROW_MASK = 2**_ROW_BITS - 1


@kernel
def sweep_values(
    nodes: Nodes, columns: FloatArray, sweep: Sweep, sums: LeafSums, into: RowTargets
) -> None:
    """Add each row's leaves to `sums.own`, and its curves to `sums.changes`.

    `columns` has a row for each column, and at most 65,536 numbers in each.
    """
    n_rows, leaves = columns.shape[1], nodes.values
    own_leaf, slots = np.empty(n_rows, dtype=np.int32), sweep.slots.copy()
    # The visits that wait, and the list of each. Both grow if a tree is deep.
    stack = np.empty((32, 5), dtype=np.int64)
    lists = np.empty((32, n_rows + 1), dtype=np.int32)
    for walk in range(2 * len(nodes.roots)):
        # Each tree is walked twice, since the second walk needs the rows' own leaves.
        tree, branches = walk // 2, walk % 2
        channel = nodes.channels[tree]
        for row in range(n_rows):
            lists[0, row] = row
        _push(stack, 0, nodes.roots[tree], n_rows, -1, 0, 0)
        top = 0
        while top >= 0:
            node, length, grid = stack[top, 0], stack[top, 1], stack[top, 2]
            if grid >= 0:
                slots[grid, 0], slots[grid, 1] = stack[top, 3], stack[top, 4]
            if node < 0 or not length:
                for i in range(length):
                    row, grid = u(lists[top, i] & _ROW_MASK), lists[top, i] >> _ROW_BITS
                    if not branches:
                        own_leaf[row] = ~node
                        for k in range(leaves.shape[1]):
                            sums.own[row, u(channel + k)] += leaves[u(~node), k]
                        continue
                    # A row on its own way adds 0, which is quicker than to ask.
                    first, last = slots[grid - 1, 0], slots[grid - 1, 1]
                    target = u(into.target[row])
                    for k in range(leaves.shape[1]):
                        height = leaves[u(~node), k] - leaves[u(own_leaf[row]), k]
                        height *= into.weight[row]
                        sums.changes[u(first), target, u(channel + k)] += height
                        sums.changes[u(last), target, u(channel + k)] -= height
                top -= 1
                continue
            if top + 3 > len(stack):
                stack = np.concatenate((stack, stack))
                lists = np.concatenate((lists, lists))

            column = nodes.words[node * WORDS + COLUMN]
            grid = sweep.grids[column] if branches else -1
            low = high = first, last = slots[grid, 0], slots[grid, 1]
            if grid >= 0:
                cut = min(max(sweep.cuts[node], first), last)
                low, high = (first, cut), (cut, last)
                if sweep.falls[column]:
                    low, high = high, low
            opens = (grid >= 0) & (low[0] < low[1]), (grid >= 0) & (high[0] < high[1])
            counts = _divide(nodes, node, columns, lists, top, length, grid, opens)
            children = node * WORDS + CHILDREN
            # The visit with no rows gives the grid its slots back, after both children.
            _push(stack, top, 0, 0, grid, first, last)
            _push(stack, top + 1, nodes.words[children], counts[0], grid, *low)
            _push(stack, top + 2, nodes.words[children + 1], counts[1], grid, *high)
            top += 2
    for grid in range(len(slots)):
        _finish(sums, into, slots[grid, 0], slots[grid, 1])


@kernel
def _finish(sums: LeafSums, into: RowTargets, first: int, last: int) -> None:
    """Start a grid's curves from the rows' own sums, and add up their jumps."""
    for row in range(len(sums.own)):
        for k in range(sums.own.shape[1]):
            own = into.weight[row] * sums.own[row, k]
            sums.changes[first, into.target[row], k] += own
    flat = sums.changes.reshape(len(sums.changes), -1)
    for slot in range(first + 1, last):
        for i in range(flat.shape[1]):
            flat[slot, i] += flat[slot - 1, i]


@kernel
def _push(
    stack: np.ndarray, at: int, node: int, length: int, grid: int, first: int, last: int
) -> None:
    """Note a visit: its node, its list's length, and a grid's slots from then on."""
    stack[at, 0], stack[at, 1], stack[at, 2] = node, length, grid
    stack[at, 3], stack[at, 4] = first, last


@kernel
def _divide(
    nodes: Nodes,
    node: int,
    columns: FloatArray,
    lists: np.ndarray,
    top: int,
    length: int,
    grid: int,
    opens: tuple[bool, bool],
) -> tuple[int, int]:
    """Write the lists of a split's two children after its own; return their lengths.

    `opens` tells for each child whether any slot of the split's `grid` leads there.
    """
    column, children = nodes.words[node * WORDS + COLUMN], node * WORDS + CHILDREN
    threshold, sets = nodes.thresholds[node * (WORDS // 2)], nodes.sets
    missing_high = nodes.words[children + 2] == nodes.words[children + 1]
    tag, n_low, n_high = (grid + 1) << _ROW_BITS, 0, 0
    for i in range(length):  # with no branch on the data, which would be a coin toss
        entry = lists[u(top), u(i)]
        x = columns[u(column), u(entry & _ROW_MASK)]
        is_high = x > threshold
        if column < nodes.n_categorical:
            at, code = int(threshold), int(x) if x >= 0 and x < 2**31 else 2**31
            is_high = (
                code < 8 * sets[at] and sets[at + 1 + (code >> 3)] >> (code & 7) & 1 > 0
            )
        is_high |= (x != x) & missing_high
        is_own = entry <= _ROW_MASK
        is_free = (entry & ~_ROW_MASK == tag) & (grid >= 0)
        lists[u(top + 1), u(n_low)] = entry | tag * (is_own & is_high)
        lists[u(top + 2), u(n_high)] = entry | tag * (is_own & (not is_high))
        n_low += (not (is_high | is_free)) | ((is_own | is_free) & opens[0])
        n_high += (is_high & (not is_free)) | ((is_own | is_free) & opens[1])
    return n_low, n_high
