"""Cutting a grown tree back, to a number of leaves or to a largest SD.

Where a target cannot be reached, a pruner gives the nearest tree that it can.
"""

import heapq
import math
from collections.abc import Iterator

import numpy as np

from skfme._subgroups.tree import Node, SubgroupTree


class OptimalSubtrees:
    """The subtrees with the least squared error, for each size up to `most` leaves.

    The best subtree with k leaves under a node joins the best ones under its children
    whose sizes add up to k. So one pass from the leaves upward solves every size.
    """

    def __init__(self, tree: SubgroupTree, most: int) -> None:
        self._tree = tree
        # errors[i][k] is the least error under node i with k + 1 leaves, of which
        # on_left[i][k] + 1 are under its left child.
        errors: dict[int, np.ndarray] = {}
        on_left: dict[int, np.ndarray] = {}
        for i, node in reversed(list(enumerate(tree.nodes))):
            errors[i] = np.array([node.error])
            if not node.children:
                continue
            left, right = (errors.pop(child) for child in node.children)
            size = min(most, len(left) + len(right))
            best, on_left[i] = np.full(size, np.inf), np.zeros(size, dtype=int)
            best[0] = node.error
            for k, error in enumerate(left[: size - 1]):
                totals = error + right[: size - k - 1]
                better = np.flatnonzero(totals < best[k + 1 : k + 1 + len(totals)])
                best[k + 1 + better], on_left[i][k + 1 + better] = totals[better], k
            errors[i] = best
        self._errors, self._on_left = errors[0], on_left

    @property
    def useful_size(self) -> int:
        """The size beyond which more leaves lower the error by nothing."""
        errors = self._errors
        return 1 + int(np.argmax(errors <= errors[-1] + 1e-12 * errors[0]))

    def of_size(self, n_leaves: int) -> SubgroupTree:
        """Return the best subtree with that many leaves."""
        parents, stack = set(), [(0, min(n_leaves, len(self._errors)) - 1)]
        while stack:
            i, k = stack.pop()
            if k:
                parents.add(i)
                shares = self._on_left[i][k], k - 1 - self._on_left[i][k]
                stack += zip(self._tree.nodes[i].children, shares, strict=True)
        return self._tree.keeping(parents)


def optimal_by_sd(tree: SubgroupTree, max_sd: float) -> SubgroupTree:
    """Return the smallest subtree whose leaves all have an SD of at most `max_sd`."""
    nodes = enumerate(tree.nodes)
    return tree.keeping(
        {i for i, node in nodes if node.children and _sd(node) > max_sd}
    )


def merged_by_size(tree: SubgroupTree, n_leaves: int) -> SubgroupTree:
    """Merge leaves in the paper's order until `n_leaves` are left."""
    order = list(_merges(tree))
    return tree.keeping(set(order[::-1][: n_leaves - 1]))


def merged_by_sd(tree: SubgroupTree, max_sd: float) -> SubgroupTree:
    """Return the smallest tree on the paper's way whose SDs are at most `max_sd`."""
    order = list(_merges(tree))[::-1]
    sds = {0: _sd(tree.nodes[0])}
    worst = [sds[0]]
    for i in order:  # from the root, undoing the merges
        if worst[-1] <= max_sd:
            break
        del sds[i]
        sds.update({child: _sd(tree.nodes[child]) for child in tree.nodes[i].children})
        worst.append(max(sds.values()))
    return tree.keeping(set(order[: int(np.argmin(worst))]))


def largest_sd(tree: SubgroupTree) -> float:
    """Return the largest SD in a leaf."""
    return max(_sd(tree.nodes[i]) for i in tree.leaves)


def _sd(node: Node) -> float:
    return 0.0 if math.isnan(node.sd) else node.sd


def _merges(tree: SubgroupTree) -> Iterator[int]:
    """Yield again and again the node of lowest SD whose children are both leaves."""
    nodes = tree.nodes
    parent = {child: i for i, node in enumerate(nodes) for child in node.children}
    waiting = [sum(bool(nodes[c].children) for c in node.children) for node in nodes]
    ready = [(n.sd, i) for i, n in enumerate(nodes) if n.children and not waiting[i]]
    heapq.heapify(ready)
    while ready:
        _, i = heapq.heappop(ready)
        yield i
        if i in parent:
            waiting[parent[i]] -= 1
            if not waiting[parent[i]]:
                heapq.heappush(ready, (nodes[parent[i]].sd, parent[i]))
