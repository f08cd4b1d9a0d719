"""The one flat format that the kernels walk.

All splits of all trees lie in one array, of 24 bytes each, so that a step down a tree
reads one line of the processor's cache. Leaves take no room there: a child below 0 is
the leaf ``~child``. Only columns that some tree splits on are numbered.
"""

from typing import NamedTuple

import numpy as np

from skfme._base.typing import FloatArray, IntArray
from skfme._engines.base import Unsupported
from skfme._engines.trees.ensemble.base import Ensemble, TreeArrays
from skfme._engines.trees.ensemble.compiling import kernel

# A split as six 32-bit words: two for the threshold, then its column and its children
# for a low, a high and a missing value.
WORDS, COLUMN, CHILDREN = 6, 2, 3


class Nodes(NamedTuple):
    """The packed trees.

    `words` and `thresholds` are two views of the splits. The first `n_categorical`
    columns hold categories. There a threshold is a position in `sets`, which holds a
    number of bytes, and then that many, with a bit for each code that goes high.
    `values` has a row for each leaf, and `channels` the first sum that each tree adds
    to. `extents` counts the splits and the leaves before each tree, and after the last.
    """

    words: np.ndarray
    thresholds: FloatArray
    values: FloatArray
    roots: np.ndarray
    channels: np.ndarray
    extents: np.ndarray
    sets: np.ndarray
    n_categorical: int


class _Progress(NamedTuple):
    """What has been packed so far.

    `numbering` gives each of the model's columns its number here, or -1. `largest` is
    each one's largest finite threshold in size. `counts` has the numbers of splits,
    leaves and columns.
    """

    words: np.ndarray
    thresholds: FloatArray
    values: FloatArray
    numbering: np.ndarray
    largest: FloatArray
    counts: np.ndarray


class Packed(NamedTuple):
    """Nodes, the model's own position of each of their columns, and two magnitudes.

    `largest_thresholds` has each column's largest finite threshold in size, and
    `largest_sum` is the largest size that a sum can have.
    """

    nodes: Nodes
    columns: IntArray
    largest_thresholds: FloatArray
    largest_sum: float


def pack(ensemble: Ensemble) -> Packed:
    """Put an ensemble's trees into the flat format."""
    trees, categorical = ensemble.trees, ensemble.categorical
    n_nodes = sum(len(tree.left) for tree in trees)
    if n_nodes * WORDS >= 2**32:
        raise Unsupported(f"the model has {n_nodes:,} nodes, which is too many")
    n_columns = 1 + max((int(tree.feature.max()) for tree in trees), default=0)
    # Room for the worst case costs nothing: memory is not taken until it is written.
    splits = np.empty(n_nodes * WORDS // 2)
    progress = _Progress(
        splits.view(np.int32),
        splits,
        np.empty((n_nodes, trees[0].value.shape[1] if trees else 1)),
        np.full(max(n_columns, 1), -1, dtype=np.int32),
        np.zeros(max(n_columns, 1)),
        np.array([0, 0, len(categorical)]),
    )
    progress.numbering[categorical] = np.arange(len(categorical))
    roots, sets = np.empty(len(trees), dtype=np.int32), [0]
    extents = np.zeros((len(trees) + 1, 2), dtype=np.int64)
    is_categorical = progress.numbering >= 0
    largest_sum = float(np.abs(ensemble.base).max())

    for i, tree in enumerate(trees):
        # Fresh arrays of fixed dtypes, so that the kernel is compiled only once.
        uniform = TreeArrays(
            np.array(tree.feature, dtype=np.int32),
            _thresholds(tree, sets),
            np.array(tree.left, dtype=np.int32),
            np.array(tree.right, dtype=np.int32),
            np.array(tree.missing_left, dtype=bool),
            np.array(tree.value, dtype=np.float64, order="C"),
        )
        _check_shape(uniform, progress.values.shape[1])
        on_categories = (
            is_categorical[tree.feature[tree.left >= 0]] if categorical else ()
        )
        if np.count_nonzero(on_categories) != len(tree.categories or ()):
            raise Unsupported("a column is split both as numbers and as categories")
        roots[i], largest_value = _pack_tree(uniform, progress)
        largest_sum += largest_value
        extents[i + 1] = progress.counts[:2]

    n_splits, n_leaves, _ = progress.counts
    splits = splits[: n_splits * WORDS // 2]
    used = np.flatnonzero(progress.numbering >= 0)
    columns = used[np.argsort(progress.numbering[used])]
    nodes = Nodes(
        splits.view(np.int32),
        splits,
        progress.values[:n_leaves],
        roots,
        np.array([tree.channel for tree in trees], dtype=np.int32),
        extents,
        np.array(sets, dtype=np.int32),
        len(categorical),
    )
    return Packed(nodes, columns, progress.largest[columns], largest_sum)


def _check_shape(tree: TreeArrays, n_values: int) -> None:
    """Refuse a tree that would lead the kernels out of their arrays."""
    if tree.value.shape[1] != n_values:
        raise Unsupported("the trees have different numbers of values in a leaf")
    if max(tree.left.max(), (tree.right * (tree.left >= 0)).max()) >= len(tree.left):
        raise Unsupported("a tree points to a node that it does not have")


def _thresholds(tree: TreeArrays, sets: list[int]) -> FloatArray:
    """Return a tree's thresholds, and add its category sets to `sets`."""
    thresholds = np.array(tree.threshold, dtype=np.float64)
    for node, codes in (tree.categories or {}).items():
        flags = np.zeros(codes.max(initial=0) + 1, dtype=bool)
        flags[codes] = True
        octets = np.packbits(flags, bitorder="little").tolist()
        thresholds[node] = len(sets)
        sets += [len(octets), *octets]
    return thresholds


@kernel
def _pack_tree(tree: TreeArrays, progress: _Progress) -> tuple[int, float]:
    """Append one tree; return its root and its largest value in size."""
    feature, threshold, left, right, missing_left, value, _, _ = tree
    words, thresholds, values, numbering, largest, counts = progress
    n_splits, n_leaves, n_columns = counts[0], counts[1], counts[2]
    place = np.empty(len(left), dtype=np.int32)
    splits = np.empty(len(left) + 1, dtype=np.int32)
    n_own, largest_value = 0, 0.0
    for node in range(len(left)):  # without a branch, which would be a coin toss
        is_leaf = int(left[node] < 0)
        place[node] = is_leaf * ~n_leaves + (1 - is_leaf) * (n_splits + n_own)
        for k in range(value.shape[1]):
            values[n_leaves, k] = value[node, k]
            largest_value = max(largest_value, is_leaf * abs(value[node, k]))
        splits[n_own] = node
        n_leaves += is_leaf
        n_own += 1 - is_leaf
    for i in range(n_own):
        node, at = splits[i], (n_splits + i) * WORDS
        column = feature[node]
        if numbering[column] < 0:
            numbering[column] = n_columns
            n_columns += 1
        if abs(threshold[node]) < 1e300:  # LightGBM writes this for infinity
            largest[column] = max(largest[column], abs(threshold[node]))
        thresholds[at // 2] = threshold[node]
        words[at + COLUMN] = numbering[column]
        words[at + CHILDREN] = place[left[node]]
        words[at + CHILDREN + 1] = place[right[node]]
        words[at + CHILDREN + 2] = words[at + CHILDREN + 1 - missing_left[node]]
    counts[0], counts[1], counts[2] = n_splits + n_own, n_leaves, n_columns
    return place[0], largest_value
