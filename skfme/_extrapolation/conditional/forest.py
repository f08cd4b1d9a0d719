"""A small random forest that is kept as plain arrays.

The conditional check is pickled with its explainer, and scikit-learn's own trees open
only in the version that stored them. So they are used for growing alone.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, TypedDict

import numpy as np
from sklearn.base import clone

from skfme._base.typing import FloatArray, IntArray

_N_TREES = 14
# The first tree reads every column, and the others only those that it used most. The
# cost then hardly grows with the width of the table.
_MOST_COLUMNS = 10
_SHARE_OF_ROWS = 0.5


class StoredTree(TypedDict):
    """Arrays with an entry for each node. Both children of a leaf are the leaf itself.

    `values` has a row for each leaf, and `leaf` gives a node's row in it.
    """

    column: IntArray
    threshold: FloatArray
    children: IntArray
    depth: int
    leaf: IntArray
    values: np.ndarray


def grow_forest(
    template: Any, X: np.ndarray, y: np.ndarray, node_values: Callable[[Any], Any]
) -> list[StoredTree]:
    """Fit clones of a scikit-learn tree on samples of the rows.

    ``node_values(fitted)`` gives what each node predicts, as a row of a 2D array.
    """
    random, columns, trees = np.random.default_rng(0), np.arange(X.shape[1]), []
    for seed in range(_N_TREES):
        size = max(1, round(_SHARE_OF_ROWS * len(X)))
        rows = random.choice(len(X), size, replace=False)
        fitted = clone(template).set_params(random_state=seed)
        fitted.fit(X[np.ix_(rows, columns)], y[rows])
        trees.append(_as_arrays(fitted.tree_, columns, node_values(fitted)))
        if len(columns) > _MOST_COLUMNS:
            by_use = np.argsort(-fitted.feature_importances_, kind="stable")
            columns = by_use[:_MOST_COLUMNS]
    return trees


def _leaves(tree: StoredTree, X: np.ndarray) -> IntArray:
    """Return the row of ``tree["values"]`` that each row of X reaches."""
    rows, nodes = np.arange(len(X)), np.zeros(len(X), dtype=np.intp)
    for _ in range(tree["depth"]):
        goes_right = X[rows, tree["column"][nodes]] > tree["threshold"][nodes]
        nodes = tree["children"][nodes, goes_right.astype(np.intp)]
    return tree["leaf"][nodes]


def predict_forest(
    trees: list[StoredTree], X: np.ndarray, outputs: IntArray | slice | int = 0
) -> FloatArray:
    """Return the trees' mean value, for one output, several, or each row's own."""
    values = (tree["values"][_leaves(tree, X), outputs].astype(float) for tree in trees)
    return reduce(np.add, values) / len(trees)


def _as_arrays(nodes: Any, columns: IntArray, values: np.ndarray) -> StoredTree:
    is_leaf = nodes.children_left < 0
    children = np.column_stack([nodes.children_left, nodes.children_right])
    children[is_leaf] = np.flatnonzero(is_leaf)[:, np.newaxis]
    return StoredTree(
        column=columns[np.where(is_leaf, 0, nodes.feature)],
        threshold=nodes.threshold.copy(),
        children=children,
        depth=int(nodes.max_depth),
        leaf=np.cumsum(is_leaf) - 1,
        values=values[is_leaf].astype(np.float32),
    )
