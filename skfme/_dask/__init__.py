"""Dask DataFrames, on top of the code for rows in memory.

Each partition is an ordinary pandas table. What `fit` and the tables need to know
of all rows comes from reductions over them, so X is never in one place.

Dask is optional. The modules of this package import it, so they are themselves imported
only once a Dask DataFrame has been seen.
"""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

from skfme._table import Columns, as_table, is_dask_frame

T = TypeVar("T", bound=type)


def as_columns(X: Any, name: str = "X") -> Columns:
    """Wrap training rows, wherever they are held."""
    if not is_dask_frame(X):
        return as_table(X, name)
    from skfme._dask.columns import DaskColumns

    return DaskColumns(X, name)


def keeps_dask_lazy(cls: T) -> T:
    """Let a transformer's Dask output past `set_output`, which would compute it."""
    for name in ("transform", "fit_transform"):
        setattr(cls, name, _unwrapped_for_dask(getattr(cls, name)))
    return cls


def _unwrapped_for_dask(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def choose(self: Any, X: Any, *args: Any, **kwargs: Any) -> Any:
        chosen = inspect.unwrap(method) if is_dask_frame(X) else method
        return chosen(self, X, *args, **kwargs)

    return choose
