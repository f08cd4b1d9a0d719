"""NumPy arrays and SciPy sparse matrices, which have one dtype for all columns."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._table.base import Table
from skfme._table.edits import Clear, Edit
from skfme._table.series import Kind, kind_of_dtype


def as_2d_array(X: Any, name: str) -> np.ndarray:
    """Return an array or a list of rows as a two-dimensional array."""
    if np.ma.isMaskedArray(X):
        raise TypeError(
            f"{name} is a masked array, whose mask a model would not see. Pass "
            f"{name}.filled(np.nan)."
        )
    try:
        array = np.asarray(X)
    except ValueError as error:
        raise ValueError(f"The rows of {name} must all have one length.") from error
    if array.dtype.kind in "SU" and not isinstance(X, np.ndarray):
        array = np.asarray(X, dtype=object)  # or numbers beside text would become text
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} has dtype {array.dtype}.")
    if isinstance(X, pd.Series):
        raise ValueError(
            f"{name} must be a table of rows and columns; got a Series. Reshape your "
            f"data: for one row, pass {name}.iloc[[3]] in place of {name}.iloc[3], and "
            f"for one feature, {name}[['age']] in place of {name}['age']."
        )
    if array.ndim != 2:
        raise ValueError(
            f"{name} must be a table of rows and columns; got {type(X).__name__} of "
            f"shape {array.shape}. Reshape your data with array.reshape(-1, 1) for one "
            "feature or array.reshape(1, -1) for one row, or pass a DataFrame."
        )
    return array


class ArrayTable(Table):
    """A two-dimensional NumPy array."""

    def column(self, position: int) -> pd.Series:
        values = self.native[:, position]
        dtype = object if values.dtype.kind in "OSU" else None
        return pd.Series(values, dtype=dtype, copy=False)

    def take(self, rows: IntArray) -> np.ndarray:
        return self.native[rows]

    def snapshot(self) -> np.ndarray:
        return self.native.copy()

    def dtype(self, position: int) -> np.dtype:
        return self.native.dtype

    def resolution(self, position: int) -> pd.Timedelta:
        if self.native.dtype.kind in "mM":
            unit = np.datetime_data(self.native.dtype)[0]
            return pd.Timedelta(np.ones(1, dtype=f"timedelta64[{unit}]")[0])
        return super().resolution(position)

    @property
    def keeps_other_columns(self) -> bool:
        return self.native.dtype.kind == "f"

    def _kind(self, position: int) -> Kind:
        return kind_of_dtype(self.native.dtype) or super()._kind(position)

    def _write_column(self, position: int, values: pd.Series, edit: Edit) -> None:
        column, dtype = values.to_numpy(), self.native.dtype
        if dtype.kind in "SU" and not isinstance(edit, Clear):
            column = column.astype(dtype.kind)
        if dtype.kind not in "mM":
            dtype = np.result_type(dtype, column.dtype)
        self.native = self.native.astype(dtype, copy=False)
        self.native[:, position] = column

    def _blocks(
        self, positions: Sequence[int]
    ) -> Iterator[tuple[slice, slice, np.ndarray]]:
        if self.native.dtype.kind not in "iufb" or self._has_codes(positions):
            yield from super()._blocks(positions)
            return
        everything = list(positions) == self.names
        for rows in self._row_slices():
            block = self.native[rows] if everything else self.native[rows, positions]
            yield rows, slice(None), block.astype(np.float64, copy=False)


class SparseTable(Table):
    """A SciPy sparse matrix or array. Only single columns are ever made dense."""

    @cached_property
    def _csr(self) -> Any:
        matrix = self.native.tocsr()
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        return matrix

    @property
    def row_size(self) -> int:
        return 2 * self.native.nnz // self.n_rows + 1

    def column(self, position: int) -> pd.Series:
        return pd.Series(self._csr[:, [position]].toarray().ravel())

    def take(self, rows: IntArray) -> Any:
        return self._in_own_format(self._csr[rows])

    def _in_own_format(self, matrix: Any) -> Any:
        if self.native.format != "dia":
            return matrix.asformat(self.native.format)
        # Picked rows lie on many diagonals. SciPy warns, but the user chose the format.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sparse.SparseEfficiencyWarning)
            return matrix.todia()

    def snapshot(self) -> Any:
        return self._csr.copy()

    def count_gaps(self) -> IntArray:
        entries = self._csr.tocoo()
        return np.bincount(entries.row[np.isnan(entries.data)], minlength=self.n_rows)

    def matrix(
        self,
        positions: IntArray,
        levels: Mapping[int, list[Any]] | None = None,
        absent: float = 0.0,
    ) -> FloatArray:
        entries = sparse.coo_matrix(self._csr[:, positions])
        result = np.full(entries.shape, absent)
        result[entries.row, entries.col] = entries.data
        return result

    @property
    def keeps_other_columns(self) -> bool:
        return False

    def _kind(self, position: int) -> Kind:
        return kind_of_dtype(self.native.dtype) or "other"

    def _write_column(self, position: int, values: pd.Series, edit: Edit) -> None:
        # Not a matrix sum, which would drop the zeros that other columns store:
        # XGBoost tells a stored 0 from an absent one.
        old, column = self.native.tocoo(), values.to_numpy()
        keep = old.col != position
        rows = np.flatnonzero(column).astype(old.row.dtype)
        data = np.concatenate([old.data[keep], column[rows]])
        row = np.concatenate([old.row[keep], rows])
        col = np.concatenate([old.col[keep], np.full_like(rows, position)])
        new = type(old)((data, (row, col)), shape=old.shape)
        self.native = self._in_own_format(new)

    def extremes(self, positions: Sequence[int]) -> tuple[FloatArray, FloatArray]:
        if self._has_codes(positions):
            return super().extremes(positions)
        matrix = self._csr
        stored = np.bincount(matrix.indices, minlength=len(self.names))
        low = np.where(stored < self.n_rows, 0.0, np.nan)
        high = low.copy()
        finite = np.isfinite(matrix.data)
        values = matrix.data[finite].astype(np.float64)
        np.fmin.at(low, matrix.indices[finite], values)
        np.fmax.at(high, matrix.indices[finite], values)
        return low[list(positions)], high[list(positions)]

    def outside(
        self, positions: Sequence[int], low: FloatArray, high: FloatArray
    ) -> BoolArray:
        if self._has_codes(positions):
            return super().outside(positions, low, high)
        least, greatest = np.full((2, len(self.names)), np.nan)
        least[list(positions)], greatest[list(positions)] = low, high
        entries = sparse.coo_matrix(self._csr)
        row, col, values = entries.row, entries.col, entries.data
        beyond = (values < least[col]) | (values > greatest[col])
        # Where 0 is out of bounds, so is every row that stores nothing.
        needs_entry = (least > 0) | (greatest < 0)
        present = np.bincount(row[needs_entry[col]], minlength=self.n_rows)
        result = present < needs_entry.sum()
        result[row[beyond]] = True
        return result
