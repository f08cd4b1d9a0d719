"""CatBoost's models, of which only the borders are read.

Its trees also split on statistics of the categories, which only CatBoost can compute.
But whatever it does with a numeric feature goes by that feature's borders, so its
prediction can jump nowhere else. It rounds a number to single precision, and asks
whether that is above a border.
"""

from typing import Any

import catboost
import numpy as np

from skfme._base.typing import FloatArray, IntArray
from skfme._engines.base import Unsupported
from skfme._engines.trees.checks.guards import converting_rows, table_of
from skfme._engines.trees.ensemble.base import Ensemble, TreeArrays
from skfme._models.origins import to_single

CLASSES = (
    catboost.CatBoost,
    catboost.CatBoostClassifier,
    catboost.CatBoostRanker,
    catboost.CatBoostRegressor,
)


def state(model: Any) -> list[Any]:
    """Return the borders, which are all that is read."""
    lists = ([key, len(own), *own] for key, own in model.get_borders().items())
    return [np.array(numbers).tobytes() for numbers in lists]


def read(model: Any) -> Ensemble:
    """Return, for each numeric feature, a tree that counts the borders below it."""
    trees = [_counter(*item) for item in model.get_borders().items() if item[1]]
    unread = [
        *model.get_cat_feature_indices(),
        *model.get_text_feature_indices(),
        *model.get_embedding_feature_indices(),
    ]
    return Ensemble(
        trees, np.zeros(1), None, _numbers, _compared, np.float32, unread_columns=unread
    )


def _counter(column: int, borders: list[float]) -> TreeArrays:
    """Return a full binary search tree, in which node i has the children 2i+1, 2i+2."""
    depth = len(borders).bit_length()
    n_splits = 2**depth - 1
    padded = np.full(n_splits, np.inf)
    padded[: len(borders)] = np.sort(borders)
    # The root takes the middle border, the next level the quartiles, and so on.
    levels = [padded[2**k - 1 :: 2 ** (k + 1)] for k in reversed(range(depth))]
    node = np.arange(2 * n_splits + 1)
    return TreeArrays(
        np.full(len(node), column),
        np.concatenate([*levels, np.zeros(n_splits + 1)]),
        np.where(node < n_splits, 2 * node + 1, -1),
        2 * node + 2,
        np.ones(len(node), dtype=bool),
        # Counts are in another unit in each column, so that no two changes cancel.
        (node - n_splits)[:, np.newaxis] * np.exp(np.sin(column)),
    )


def _numbers(model: Any, X: Any, columns: IntArray) -> FloatArray:
    table = table_of(X, columns)
    names, fitted = [str(name) for name in table.names], model.feature_names_
    if table.has_names and names != fitted and set(fitted) & set(names):
        raise Unsupported("the columns are not in the order of the model's own")
    with converting_rows():
        return table.matrix(columns)


def _compared(values: FloatArray, columns: IntArray) -> FloatArray:
    return to_single(values)
