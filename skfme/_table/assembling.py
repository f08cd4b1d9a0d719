"""Putting a new table together from columns, in the container of another."""

from collections.abc import Hashable, Sequence
from importlib import import_module
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from skfme._table.base import Table
from skfme._table.dtypes import in_family
from skfme._table.frames import ArrowTable, PandasTable, PolarsTable
from skfme._table.series import as_floats, storage_dtype

Container: TypeAlias = Literal["pandas", "polars", "pyarrow", "numpy"]

_FRAMES: dict[type, Container] = {
    PandasTable: "pandas",
    PolarsTable: "polars",
    ArrowTable: "pyarrow",
}


def container_of(table: Table) -> Container:
    """Name the library that holds a dense table."""
    return _FRAMES.get(type(table), "numpy")


def native_column(table: Table, position: int) -> Any:
    """Return a column in a form from which `assemble` restores it exactly."""
    if isinstance(table, PolarsTable):
        return table.native.to_series(position)
    if isinstance(table, ArrowTable):
        return table.native.column(position)
    return table.column(position)


def assemble(
    container: Container,
    columns: Sequence[Any],
    names: Sequence[Hashable],
    index: pd.Index | None = None,
) -> Any:
    """Return a table of native columns, and of pandas Series under a plain index.

    A pandas category becomes an Enum in polars, and a dictionary in Arrow.
    """
    if container == "numpy":
        return np.column_stack([np.asarray(column) for column in columns])
    if container == "pandas":
        frame = pd.DataFrame(dict(enumerate(columns)), copy=True)
        frame.columns = pd.Index(names)
        if index is not None:
            frame.index = index
        return frame
    library = import_module(container)
    convert = library.array if container == "pyarrow" else _to_polars
    by_name = {
        name: convert(column) if isinstance(column, pd.Series) else column
        for name, column in zip(names, columns, strict=True)
    }
    return (library.table if container == "pyarrow" else library.DataFrame)(by_name)


def _to_polars(column: pd.Series) -> Any:
    import polars as pl  # its own conversion from pandas would need pyarrow

    gaps = np.flatnonzero(column.isna())
    if isinstance(column.dtype, pd.CategoricalDtype):
        labels = column.cat.categories.tolist()
        dtype = pl.Enum(labels) if all(isinstance(v, str) for v in labels) else None
        result = pl.Series(labels, dtype=dtype)[column.cat.codes.to_numpy().clip(0)]
    else:
        values = np.nan_to_num(as_floats(column), posinf=np.inf, neginf=-np.inf)
        result = pl.Series(values.astype(storage_dtype(column)))
    return result.scatter(gaps, None) if len(gaps) else result


def numbers_as(values: np.ndarray, dtype: Any) -> pd.Series:
    """Return floats in a pandas dtype, or in its family's floats if it is too narrow.

    A narrow float takes any number in its range, and rounds it.
    """
    storage = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))
    is_plain = isinstance(dtype, np.dtype)
    if is_plain and dtype.kind == "O":
        return pd.Series(values, dtype=object)
    gaps = np.isnan(values)
    known = np.where(gaps, 0.0, values) if gaps.any() else values
    with np.errstate(invalid="ignore", over="ignore"):
        cast = known.astype(storage)
    if storage.kind == "f":
        fits = np.array_equal(np.isinf(cast), np.isinf(known))
    else:
        fits = np.array_equal(cast, known) and not (is_plain and gaps.any())
    result = in_family(cast if fits else known, dtype)
    return result.mask(gaps) if gaps.any() else result
