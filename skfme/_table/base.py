"""What the rest of the package may ask of a user's data."""

import copy
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skfme import _stats
from skfme._base.messages import listing, quote, suggestion
from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._base.validation import is_integer
from skfme._table.dtypes import (
    dtype_of_products,
    dtype_of_sums,
    numbers_like,
    times_like,
)
from skfme._table.edits import Add, Edit, Put, Scale
from skfme._table.series import (
    Kind,
    Labels,
    as_floats,
    as_seconds,
    factorize,
    kind_of,
    labels_of,
    storage_dtype,
    time_resolution,
)

# Numbers read at a time when many columns are scanned: 8 MB.
_BLOCK_CELLS = 2**20
# By default one call to the model gets at most this many rows, and values (32 MB).
_BATCH_ROWS = 2**15
_BATCH_CELLS = 2**22


class Columns(ABC):
    """The columns of a data set, and the reductions over its rows that `fit` needs.

    Attributes
    ----------
    names : list
        The column names, or the positions where `has_names` is False.
    """

    names: list[Hashable]
    has_names: bool

    @property
    @abstractmethod
    def n_rows(self) -> int:
        """The number of rows."""

    @abstractmethod
    def kind(self, position: int) -> Kind:
        """Return what a column holds."""

    @abstractmethod
    def dtype(self, position: int) -> Any:
        """Return a column's dtype, as its container names it."""

    @abstractmethod
    def extremes(self, positions: Sequence[int]) -> tuple[FloatArray, FloatArray]:
        """Return each column's least and greatest finite number, or NaN."""

    @abstractmethod
    def spread(self, position: int, unit: str) -> float:
        """Return a measure of a numeric column's spread."""

    @abstractmethod
    def grid(self, position: int) -> float:
        """Return the spacing of the grid that a numeric column lies on, or else 0."""

    @abstractmethod
    def labels(self, position: int) -> Labels:
        """Return a column's distinct values and their counts."""

    @abstractmethod
    def holds_only(self, position: int, low: float, high: float) -> bool:
        """Tell whether every finite number in a column is one of these two."""

    @abstractmethod
    def resolution(self, position: int) -> pd.Timedelta:
        """Return the smallest amount by which a column of dates can move."""

    @abstractmethod
    def levels(self, position: int) -> list[Any] | None:
        """Return the categories of a pandas category column, and None for others."""

    @abstractmethod
    def in_memory(self) -> "Table":
        """Return the rows, or a seeded sample of them if they are held elsewhere."""

    @abstractmethod
    def preview(self) -> "Table":
        """Return the rows, or the first few of them if they are held elsewhere."""

    @abstractmethod
    def read_as(
        self, missing_codes: Mapping[int, float], labels: Mapping[int, list[Any]]
    ) -> "Columns":
        """Return these columns as a model reads them.

        A number in `missing_codes` then counts as missing in its column. `labels` has
        those that the model knows, for a container that may have changed their type.
        """

    def quantiles(self, position: int, levels: Sequence[float]) -> FloatArray:
        """Return quantiles of a column's finite numbers."""
        values = self.in_memory().numbers(position)
        return np.array(_stats.quantiles(values[np.isfinite(values)], levels))

    def guess_labels(self, known: Mapping[int, list[Any]]) -> dict[int, list[Any]]:
        """Add to a model's labels those that only the container's habits can tell."""
        return dict(known)

    def takes_any(self, position: int) -> bool:
        """Tell whether a column's dtype can hold labels that it does not list."""
        dtype = str(self.dtype(position)).lower()
        return not dtype.startswith(("categor", "enum", "dictionary", "bool"))

    def find(self, key: Any) -> int | None:
        """Return the position that a name, or else an integer, stands for."""
        if not pd.api.types.is_hashable(key) or key is pd.NA:
            return None
        is_flag = isinstance(key, bool | np.bool_)  # True == 1, but is no position
        for position, name in enumerate(self.names):
            if name == key and is_flag == isinstance(name, bool | np.bool_):
                return position
        return int(key) if is_integer(key) and 0 <= key < len(self.names) else None

    def position(self, key: Any, parameter: str) -> int:
        """Return the same as `find`, or raise an error about `parameter`."""
        position = self.find(key)
        if position is not None:
            return position
        if not self.has_names:
            hint = (
                f" X has no column names: use a position from 0 to "
                f"{len(self.names) - 1}, or pass a DataFrame. In a Pipeline, "
                "set_output(transform='pandas') keeps the names."
            )
        else:
            hint = suggestion(key, self.names) or f" X has {listing(self.names)}."
        raise ValueError(
            f"{parameter} names {quote(key)}, which is not a column of X.{hint}"
        )

    def kinds(self, categorical_features: Any = None) -> list[Kind]:
        """Return every column's kind, with the user's categorical ones marked so."""
        kinds = [self.kind(position) for position in range(len(self.names))]
        if categorical_features is None:
            return kinds
        if not pd.api.types.is_list_like(categorical_features):
            raise ValueError(
                "categorical_features must be a list of column names or positions, or "
                f"a boolean mask; got {quote(categorical_features)}. Put it in a list."
            )
        keys = list(categorical_features)
        if keys and all(isinstance(key, bool | np.bool_) for key in keys):
            if len(keys) != len(kinds):
                raise ValueError(
                    f"categorical_features is a mask of length {len(keys)}, but X has "
                    f"{len(kinds)} columns. Give one flag for each, or list the names."
                )
            keys = [name for name, key in zip(self.names, keys, strict=True) if key]
        for key in keys:
            kinds[self.position(key, "categorical_features")] = "categorical"
        return kinds

    def check_unique_names(self, name: str) -> None:
        """Refuse repeated column names."""
        if repeated := [key for key, n in Counter(self.names).items() if n > 1]:
            raise ValueError(
                f"{name} has repeated column names: {listing(repeated)}. Rename or "
                "drop them, so that each name stands for one column."
            )


class Table(Columns):
    """Rows in memory. Rows and columns are always taken by position.

    Attributes
    ----------
    native : object
        The user's own container, which is never written to.
    """

    native: Any

    def __init__(self, native: Any, names: Sequence[Hashable] | None = None) -> None:
        self.native = native
        self.has_names = names is not None
        self.names = list(range(native.shape[1]) if names is None else names)
        self._kinds: dict[int, Kind] = {}
        self._missing_codes: Mapping[int, float] = {}
        self._factorized: tuple[int, IntArray, list[Any]] | None = None

    @abstractmethod
    def column(self, position: int) -> pd.Series:
        """Return a column under a plain index, for reading only."""

    @abstractmethod
    def take(self, rows: IntArray) -> Any:
        """Return these rows in the user's container, sharing no memory with it."""

    @abstractmethod
    def snapshot(self) -> Any:
        """Return a NumPy, SciPy or pandas copy that later changes to X cannot reach."""

    @abstractmethod
    def _write_column(self, position: int, values: pd.Series, edit: Edit) -> None:
        """Put a column into `native`, which is a copy that `edited` made."""

    @property
    def n_rows(self) -> int:
        return int(self.native.shape[0])

    @property
    def index(self) -> pd.Index:
        """The row labels that results are given back under."""
        return pd.RangeIndex(self.n_rows)

    @property
    def row_size(self) -> int:
        """About how many values one row stores."""
        return len(self.names)

    @property
    def default_batch_size(self) -> int:
        """How many rows to copy at a time."""
        return max(1, min(_BATCH_ROWS, _BATCH_CELLS // self.row_size))

    @property
    def has_unique_index(self) -> bool:
        """Whether each row has a label of its own, which a model could read."""
        return False

    def subset(self, rows: IntArray) -> "Table":
        """Return a copy of these rows as a table."""
        return type(self)(self.take(rows)).read_as(self._missing_codes, {})

    def read_as(
        self, missing_codes: Mapping[int, float], labels: Mapping[int, list[Any]]
    ) -> "Table":
        if missing_codes == self._missing_codes:
            return self
        table = copy.copy(self)
        table._missing_codes = missing_codes
        return table

    def levels(self, position: int) -> list[Any] | None:
        return None

    def in_memory(self) -> "Table":
        return self

    def preview(self) -> "Table":
        return self

    def edited(self, rows: IntArray, edits: Sequence[Edit]) -> Any:
        """Return a copy of these rows with edits for them made, for the model."""
        result = self.subset(rows)
        # All are read first: in an array, the first write may widen every column.
        columns = [edit.apply(result.column(edit.position)) for edit in edits]
        for edit, values in zip(edits, columns, strict=True):
            result._write_column(edit.position, values, edit)
        return result.native

    def addition(self, position: int, amount: Any) -> Add:
        """Return the edit that adds an amount to a column."""
        if isinstance(amount, pd.Timedelta):
            return Add(position, self.resolution(position), amount)
        return Add(position, dtype_of_sums(self.column(position), amount), amount)

    def multiplication(self, position: int, factor: float) -> Scale:
        """Return the edit that multiplies a column."""
        return Scale(position, dtype_of_products(self.column(position), factor), factor)

    def putting(
        self, position: int, values: pd.Series, picks: IntArray | None = None
    ) -> Put:
        """Return the edit that sets a column of numbers or dates."""
        column = self.column(position)
        if self.is_time(position):
            times = times_like(values, column)
            return Put(position, self.resolution(position), times, picks)
        if kind_of(values) != "numeric":
            raise TypeError(f"Values of dtype {values.dtype} are not numbers.")
        whole = storage_dtype(values).kind in "iu"
        numbers = values.to_numpy(storage_dtype(values)) if whole else as_floats(values)
        values = numbers_like(numbers, column)
        return Put(position, storage_dtype(values), values, picks)

    def is_time(self, position: int) -> bool:
        """Tell whether a column holds dates or durations."""
        return self.kind(position) == "datetime"

    def kind(self, position: int) -> Kind:
        if position not in self._kinds:
            self._kinds[position] = self._kind(position)
        return self._kinds[position]

    def _kind(self, position: int) -> Kind:
        return kind_of(self.column(position))

    def dtype(self, position: int) -> Any:
        return self.column(position).dtype

    def resolution(self, position: int) -> pd.Timedelta:
        return time_resolution(self.column(position))

    def labels(self, position: int) -> Labels:
        return labels_of(self.column(position))

    def spread(self, position: int, unit: str) -> float:
        return _stats.spread(self.numbers(position), unit)

    def grid(self, position: int) -> float:
        return _stats.grid(self.numbers(position), self.epsilon(position))

    def holds_only(self, position: int, low: float, high: float) -> bool:
        values = self.numbers(position)
        return not np.any((low < values) & (values < high))

    def numbers(self, position: int) -> FloatArray:
        """Return a column as floats, for reading only: NaN if missing, dates in s."""
        column = self.column(position)
        if self.is_time(position):
            return as_seconds(column)
        values = as_floats(column)
        if position not in self._missing_codes:
            return values
        code, dtype = self._missing_codes[position], storage_dtype(column)
        code = float(dtype.type(code)) if dtype.kind == "f" else code
        return np.where(values == code, np.nan, values)

    def codes(
        self,
        position: int,
        levels: Sequence[Any],
        unknown: float = np.nan,
        missing: float = np.nan,
    ) -> FloatArray:
        """Return each label's position in `levels`, or else `unknown` or `missing`."""
        codes, labels = self._factorize(position)
        known = {label: code for code, label in enumerate(levels)}
        recoded = [known.get(label, unknown) for label in labels]
        return np.array([*recoded, missing], dtype=np.float64)[codes]

    def matrix(
        self,
        positions: IntArray,
        levels: Mapping[int, list[Any]] | None = None,
        absent: float = 0.0,
    ) -> FloatArray:
        """Return a copy of these columns as floats, with NaN for what is missing.

        A column in `levels` gives its labels' positions there, and NaN for any other.
        `absent` stands for what a sparse matrix does not store.
        """
        levels = levels or {}
        result = np.empty((self.n_rows, len(positions)))
        coded = np.isin(positions, list(levels))
        for i in np.flatnonzero(coded):
            result[:, i] = self.codes(positions[i], levels[positions[i]])
        plain = np.flatnonzero(~coded)
        for rows, columns, block in self._blocks(positions[plain].tolist()):
            result[rows, plain[columns] if coded.any() else columns] = block
        return result

    def added(self, rows: IntArray, edit: Edit) -> FloatArray:
        """Return the numbers that `edited` would put into the edit's column."""
        column = self.column(edit.position)
        if len(rows) < self.n_rows:
            column = column.take(rows)
        return as_floats(edit.take(rows).apply(column))

    @property
    def keeps_other_columns(self) -> bool:
        """Whether an addition leaves the others' dtypes, and every 0, as they are."""
        return True

    def epsilon(self, position: int) -> float:
        """Return the relative rounding error of a column's numbers."""
        dtype = storage_dtype(self.column(position))
        return float(np.finfo(dtype if dtype.kind == "f" else np.float64).eps)

    def count_gaps(self) -> IntArray:
        """Return each row's number of missing values."""
        return np.asarray(pd.isna(self.snapshot())).sum(axis=1)

    def equals(self, position: int, label: Any) -> BoolArray:
        """Tell which rows hold a label; a missing value equals none."""
        codes, labels = self._factorize(position)
        return np.array([*(known == label for known in labels), False])[codes]

    def _factorize(self, position: int) -> tuple[IntArray, list[Any]]:
        """Keep the last result, since a table sets one label after another."""
        found = self._factorized
        if found is None or found[0] != position:
            found = self._factorized = position, *factorize(self.column(position))[:2]
        return found[1:]

    def extremes(self, positions: Sequence[int]) -> tuple[FloatArray, FloatArray]:
        low, high = np.full((2, len(positions)), np.nan)
        for _, columns, block in self._blocks(positions):
            least, greatest = np.fmin.reduce(block), np.fmax.reduce(block)
            if np.isinf(least).any() or np.isinf(greatest).any():
                block = np.where(np.isinf(block), np.nan, block)
                least, greatest = np.fmin.reduce(block), np.fmax.reduce(block)
            low[columns] = np.fmin(low[columns], least)
            high[columns] = np.fmax(high[columns], greatest)
        return low, high

    def outside(
        self, positions: Sequence[int], low: FloatArray, high: FloatArray
    ) -> BoolArray:
        """Tell which rows lie beyond the bounds in any of these columns."""
        result = np.zeros(self.n_rows, dtype=bool)
        for rows, columns, block in self._blocks(positions):
            beyond = (block < low[columns]) | (block > high[columns])
            if beyond.any():
                result[rows] |= beyond.any(axis=1)
        return result

    def _blocks(
        self, positions: Sequence[int]
    ) -> Iterator[tuple[slice, slice, np.ndarray]]:
        """Yield these columns' numbers in pieces: rows, part of `positions`, values."""
        for i, position in enumerate(positions):
            yield slice(None), slice(i, i + 1), self.numbers(position)[:, np.newaxis]

    def _has_codes(self, positions: Sequence[int]) -> bool:
        return not self._missing_codes.keys().isdisjoint(positions)

    def _row_slices(self) -> Iterator[slice]:
        size = max(1, _BLOCK_CELLS // len(self.names))
        return (slice(start, start + size) for start in range(0, self.n_rows, size))
