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


def pack(ensemble: Ensemble) -> tuple[Nodes, IntArray, FloatArray, float]:
    """Put an ensemble's trees into the flat format; return the parts of a `Forest`."""
    trees, categorical = ensemble.trees, ensemble.categorical
    extents = np.zeros((len(trees) + 1, 2), dtype=np.int64)
    for i, tree in enumerate(trees):
        n_leaves = np.count_nonzero(tree.left < 0)
        extents[i + 1] = extents[i] + (len(tree.left) - n_leaves, n_leaves)
    if extents[-1].sum() * WORDS >= 2**32:
        raise Unsupported(f"the model has {extents[-1].sum():,} nodes, too many")
    splits = np.empty((extents[-1, 0], WORDS // 2))
    words = splits.view(np.int32)
    values = np.empty((extents[-1, 1], trees[0].value.shape[1] if trees else 1))
    roots, sets = np.empty(len(trees), dtype=np.int32), [0]
    largest_sum = float(np.abs(ensemble.base).max())

    for i, tree in enumerate(trees):
        inner, outer = np.flatnonzero(tree.left >= 0), np.flatnonzero(tree.left < 0)
        left, right = tree.left[inner], tree.right[inner]
        _check_shape(tree, np.concatenate([left, right]), values.shape[1])
        own, leaves = (slice(*ends) for ends in extents[i : i + 2].T)
        place = np.empty(len(tree.left), dtype=np.int32)
        place[inner] = np.arange(own.start, own.stop)
        place[outer] = ~np.arange(leaves.start, leaves.stop)
        missing = np.where(tree.missing_left[inner], left, right)
        for side, child in enumerate((left, right, missing)):
            words[own, CHILDREN + side] = place[child]
        words[own, COLUMN] = tree.feature[inner]
        splits[own, 0] = _thresholds(tree, sets)[inner]
        roots[i], values[leaves] = place[0], tree.value[outer]
        largest_sum += float(np.abs(values[leaves]).max())

    counts = np.bincount(words[:, COLUMN])
    if counts[categorical].sum() != sum(len(tree.categories or ()) for tree in trees):
        raise Unsupported("a column is split both as numbers and as categories")
    others = np.setdiff1d(np.flatnonzero(counts), categorical)
    columns = np.concatenate([np.array(categorical, dtype=np.intp), others])
    numbering = np.zeros(len(counts), dtype=np.int32)
    numbering[columns] = np.arange(len(columns))
    words[:, COLUMN] = numbering[words[:, COLUMN]]
    sizes, largest = np.abs(splits[:, 0]), np.zeros(len(columns))
    # LightGBM writes 1e300 for infinity.
    np.maximum.at(largest, words[:, COLUMN], np.where(sizes < 1e300, sizes, 0))
    nodes = Nodes(
        words.reshape(-1),
        splits.reshape(-1),
        values,
        roots,
        np.array([tree.channel for tree in trees], dtype=np.int32),
        extents,
        np.array(sets, dtype=np.int32),
        len(categorical),
    )
    return nodes, columns, largest, largest_sum


def _check_shape(tree: TreeArrays, children: IntArray, n_values: int) -> None:
    """Refuse a tree that would lead the kernels out of their arrays."""
    if tree.value.shape[1] != n_values:
        raise Unsupported("the trees have different numbers of values in a leaf")
    # No node is the parent of the root.
    if len(children) and not 0 < children.min() <= children.max() < len(tree.left):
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
