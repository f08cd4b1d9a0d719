"""The only code that knows containers.

The rule: the model receives what the user would have passed by hand. That is the same
container, column order, names, dtypes and category lists, with only the stepped
columns changed. So X is never converted. A `Table` wraps it, shows single columns as
pandas Series to the rest of the package, and builds edited copies of chosen rows in
the container's own terms.
"""

import sys
from typing import Any

import narwhals as nw
import pandas as pd
from scipy import sparse

from skfme._base.typing import FloatArray
from skfme._base.validation import check_weights
from skfme._table.arrays import ArrayTable, SparseTable, as_2d_array
from skfme._table.base import Columns, Table
from skfme._table.edits import Add, Assign, Clear, Edit, Partway, Shift
from skfme._table.frames import ArrowTable, PandasTable, PolarsTable
from skfme._table.per_row import (
    in_order_of,
    n_rows_of,
    repeats,
    take_rows,
    warn_if_reordered,
)
from skfme._table.series import Kind, Labels, as_times, factorize, label_order

__all__ = [
    "Add",
    "Assign",
    "Clear",
    "Columns",
    "Edit",
    "Kind",
    "Labels",
    "Partway",
    "Shift",
    "Table",
    "as_dense_table",
    "as_table",
    "as_times",
    "factorize",
    "in_order_of",
    "is_dask_frame",
    "label_order",
    "n_rows_of",
    "repeats",
    "take_rows",
    "warn_if_reordered",
    "weights_for",
]


def as_table(X: Any, name: str = "X") -> Table:
    """Wrap a user's data, which `name` stands for in errors, without copying it."""
    table = _wrap(X, name)
    shape = (table.n_rows, len(table.names))
    if not table.n_rows:
        raise ValueError(
            f"{name} has no rows: 0 sample(s) (shape={shape}) while a minimum of 1 is "
            "required."
        )
    if not table.names:
        raise ValueError(
            f"{name} has no columns: 0 feature(s) (shape={shape}) while a minimum of 1 "
            "is required."
        )
    table.check_unique_names(name)
    return table


def as_dense_table(X: Any, purpose: str, way_out: str = "") -> Table:
    """Do the same for a `purpose` that cannot work on a sparse matrix."""
    if sparse.issparse(X):
        raise TypeError(
            f"X is sparse, and {purpose} would need it dense. Pass X.toarray(), or "
            f"only the columns that matter{way_out}."
        )
    return as_table(X)


def weights_for(sample_weight: Any, table: Table) -> FloatArray | None:
    """Return checked sampling weights for the rows of a table."""
    weights = check_weights(sample_weight, table.n_rows)
    warn_if_reordered("sample_weight", sample_weight, table.native)
    return weights


def is_dask_frame(X: Any) -> bool:
    """Tell whether this is a Dask DataFrame."""
    module = sys.modules.get("dask.dataframe")
    return module is not None and isinstance(X, module.DataFrame)


def _wrap(X: Any, name: str) -> Table:
    if isinstance(X, pd.DataFrame):
        return PandasTable(X)
    if sparse.issparse(X) and X.ndim == 2:
        return SparseTable(X)
    if nw.dependencies.is_polars_dataframe(X):
        return PolarsTable(X)
    if nw.dependencies.is_pyarrow_table(X):
        return ArrowTable(X)
    if nw.dependencies.is_polars_lazyframe(X):
        raise TypeError(f"{name} is a polars LazyFrame. Pass {name}.collect().")
    if type(X).__module__.partition(".")[0] == "dask":
        raise TypeError(
            f"{name} is a Dask collection, and this needs its rows in memory. Pass a "
            f"sample, such as {name}.sample(frac=0.01).compute(). A Dask DataFrame "
            "works in FMEExplainer.fit, FMEExplainer.transform, "
            "average_marginal_effects, average_predictions, required_steps and "
            "interaction_effects."
        )
    return ArrayTable(as_2d_array(X, name))
