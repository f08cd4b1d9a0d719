"""Arguments that go with X row by row, such as a target, in any container."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skfme._base.messages import warn
from skfme._base.typing import IntArray
from skfme.exceptions import SkfmeWarning


def n_rows_of(values: Any) -> int | None:
    """Return the number of rows, or None for what has no rows."""
    if shape := getattr(values, "shape", ()):
        return int(shape[0])
    has_rows = isinstance(values, list | tuple) or hasattr(values, "to_pylist")
    return len(values) if has_rows else None


def take_rows(values: Any, rows: IntArray) -> Any:
    """Return these rows, by position, in the same kind of container.

    A unique pandas index stays unique: where rows repeat, they are numbered afresh.
    """
    if isinstance(values, list | tuple):
        return type(values)(values[row] for row in rows)
    if sparse.issparse(values):
        return values.tocsr()[rows]
    if isinstance(values, np.ndarray) or not hasattr(values, "take"):
        return values[rows]
    taken = values.take(rows)
    if _has_index(values) and repeats(rows) and values.index.is_unique:
        taken.index = pd.RangeIndex(len(rows))
    return taken


def repeats(rows: IntArray) -> bool:
    """Tell whether any position comes twice."""
    if np.any(rows[1:] < rows[:-1]):
        rows = np.sort(rows)
    return bool(np.any(rows[1:] == rows[:-1]))


def in_order_of(values: Any, index: pd.Index) -> Any:
    """Return pandas values in the order of `index`, if they have it in another."""
    return values.reindex(index) if _is_reordered(values, index) else values


def warn_if_reordered(name: str, values: Any, X: Any) -> None:
    """Warn where an argument has X's index in another order, as it goes by position."""
    if _has_index(X) and _is_reordered(values, X.index):
        warn(
            f"{name} has the same index as X, but in another order. It is taken by "
            f"position, as in scikit-learn. To match rows by their labels, pass "
            f"{name}.loc[X.index]; to keep the order, pass {name}.to_numpy().",
            SkfmeWarning,
        )


def _has_index(values: Any) -> bool:
    return isinstance(values, pd.Series | pd.DataFrame)


def _is_reordered(values: Any, index: pd.Index) -> bool:
    return bool(
        _has_index(values)
        and len(values) == len(index)
        and values.index.nlevels == index.nlevels
        and not values.index.equals(index)
        and index.is_unique
        and values.index.is_unique
        and (index.get_indexer(values.index) >= 0).all()
    )
