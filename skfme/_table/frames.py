"""Data frames: pandas directly, polars and Arrow read through narwhals.

pandas gets its own path because narwhals has no words for much that a pandas frame
holds: object columns, an index, names that are not strings, nullable families.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from skfme._base.typing import IntArray
from skfme._table.base import Table
from skfme._table.edits import Assign, Clear, Edit
from skfme._table.per_row import take_rows
from skfme._table.series import Kind, as_times, kind_of_dtype


class PandasTable(Table):
    """A pandas DataFrame."""

    def __init__(self, native: pd.DataFrame) -> None:
        super().__init__(native, native.columns.tolist())
        # pandas is slow to hand out a column. These are views, so they take no memory.
        self._columns: dict[int, pd.Series] = {}

    @cached_property
    def _dtypes(self) -> list[Any]:
        return self.native.dtypes.tolist()

    @property
    def index(self) -> pd.Index:
        return self.native.index

    @property
    def has_unique_index(self) -> bool:
        return bool(self.index.is_unique)

    def dtype(self, position: int) -> Any:
        return self._dtypes[position]

    def column(self, position: int) -> pd.Series:
        if position not in self._columns:
            own = self.native.iloc[:, position]
            self._columns[position] = pd.Series(own.array, dtype=own.dtype, copy=False)
        return self._columns[position]

    def take(self, rows: IntArray) -> pd.DataFrame:
        # Asked for all rows in order, pandas shares their memory, and a model can
        # write through that: scikit-learn's copy=False transformers do.
        if len(rows) == self.n_rows and np.array_equal(rows, np.arange(len(rows))):
            return self.native.copy()
        return take_rows(self.native, rows)

    def snapshot(self) -> pd.DataFrame:
        return self.native.copy()

    def levels(self, position: int) -> list[Any] | None:
        dtype = self._dtypes[position]
        is_category = isinstance(dtype, pd.CategoricalDtype)
        return dtype.categories.tolist() if is_category else None

    def _kind(self, position: int) -> Kind:
        return kind_of_dtype(self._dtypes[position]) or super()._kind(position)

    def _write_column(self, position: int, values: pd.Series, edit: Edit) -> None:
        old = self.dtype(position)
        self._columns.pop(position, None)
        if isinstance(old, np.dtype) and old.kind in "iuf" and values.dtype == old:
            # In place, the frame stays one block, which a model reads without a copy.
            self.native.iloc[:, position] = values.to_numpy()
        else:  # a Series keeps an object dtype, where pandas would infer one
            self.native.isetitem(position, values.set_axis(self.native.index))

    def _blocks(
        self, positions: Sequence[int]
    ) -> Iterator[tuple[slice, slice, np.ndarray]]:
        dtypes = {self._dtypes[position] for position in positions}
        plain = all(isinstance(d, np.dtype) and d.kind in "iufb" for d in dtypes)
        if not plain or self._has_codes(positions):
            yield from super()._blocks(positions)
            return
        everything = list(positions) == list(range(len(self.names)))
        for rows in self._row_slices():
            block = self.native.iloc[rows]
            block = block if everything else block.iloc[:, list(positions)]
            yield rows, slice(None), block.to_numpy(dtype=np.float64)


class _NarwhalsTable(Table):
    """A frame with immutable columns, string names and no index."""

    def __init__(self, native: Any) -> None:
        names = getattr(native, "column_names", None)
        super().__init__(native, native.columns if names is None else names)

    def _series(self, position: int) -> nw.Series:
        frame = nw.from_native(self.native, eager_only=True)
        return frame.get_column(str(self.names[position]))

    def dtype(self, position: int) -> Any:
        return self._series(position).dtype

    def _kind(self, position: int) -> Kind:
        dtype = self.dtype(position)
        if dtype.is_numeric():
            return "numeric"
        if dtype in (nw.String, nw.Categorical, nw.Enum, nw.Boolean):
            return "categorical"
        if dtype in (nw.Date, nw.Datetime, nw.Duration):
            return "datetime"
        return "other" if dtype.is_nested() else super()._kind(position)

    def resolution(self, position: int) -> pd.Timedelta:
        if self.dtype(position) == nw.Date:
            return pd.Timedelta(days=1)
        return super().resolution(position)

    def column(self, position: int) -> pd.Series:
        series = self._series(position)
        dtype = series.dtype
        if dtype.is_decimal():
            return pd.Series(series.cast(nw.Float64).to_numpy())
        if (dtype.is_integer() or dtype == nw.Boolean) and series.null_count():
            filled = series.fill_null(0 if dtype.is_integer() else False).to_numpy()
            return pd.Series(pd.array(filled)).mask(series.is_null().to_numpy())
        if dtype.is_numeric() or dtype in (nw.Boolean, nw.Date, nw.Duration):
            return pd.Series(series.to_numpy())
        if isinstance(dtype, nw.Datetime):
            times = pd.Series(series.to_numpy())
            if dtype.time_zone is None:
                return times
            return times.dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
        values = pd.Series(series.to_list(), dtype=object)
        if isinstance(dtype, nw.Enum):
            return values.astype(pd.CategoricalDtype(dtype.categories, ordered=True))
        return values

    def snapshot(self) -> pd.DataFrame:
        # In pandas, whose pickles open in later versions; polars promises no such.
        columns = {name: self.column(i) for i, name in enumerate(self.names)}
        return pd.DataFrame(columns, copy=True)


class PolarsTable(_NarwhalsTable):
    """A polars DataFrame."""

    def take(self, rows: IntArray) -> Any:
        return self.native.select(self._polars.all().gather(rows))

    @property
    def _polars(self) -> Any:
        return nw.get_native_namespace(nw.from_native(self.native))

    def _write_column(self, position: int, values: pd.Series, edit: Edit) -> None:
        pl, old = self._polars, self.native.to_series(position)
        if isinstance(edit, Clear):
            new = old.clear(len(old))
        elif isinstance(edit, Assign):
            dtype = old.dtype
            if dtype == pl.Enum and not set(edit.labels) <= set(dtype.categories):
                dtype = pl.Enum(edit.levels)
            elif dtype == pl.Null or (dtype.is_integer() and values.dtype.kind == "f"):
                dtype = None
            new = pl.Series(old.name, edit.labels, dtype=dtype)
            picks = edit.picks
            new = new.new_from_index(0, len(old)) if picks is None else new[picks]
        elif values.dtype.kind in "mM":
            times = as_times(values)
            times = times.dt.as_unit("ms") if times.dt.unit == "s" else times
            new = pl.Series(old.name, times.to_numpy()).cast(old.dtype)
        else:
            new = pl.Series(old.name, values.to_numpy())
        self.native = self.native.with_columns(new)


class ArrowTable(_NarwhalsTable):
    """A pyarrow Table."""

    def column(self, position: int) -> pd.Series:
        if self.dtype(position) == nw.Categorical:
            return self.native.column(position).to_pandas()
        return super().column(position)

    def take(self, rows: IntArray) -> Any:
        return self.native.take(rows)

    def _write_column(self, position: int, values: pd.Series, edit: Edit) -> None:
        import pyarrow as pa

        old = self.native.column(position)
        if isinstance(edit, Clear):
            new = pa.nulls(len(old), old.type)
        elif isinstance(edit, Assign) and pa.types.is_dictionary(old.type):
            new = edit.fill_dictionary(old)
        else:
            new = pa.array(values)
            keeps_type = isinstance(edit, Assign) or values.dtype.kind in "mM"
            if keeps_type and not pa.types.is_null(old.type):
                new = new.cast(old.type)
        field = self.native.field(position).with_type(new.type)
        self.native = self.native.set_column(position, field, new)
