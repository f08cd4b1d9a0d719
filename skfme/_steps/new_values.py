"""Setting a column to a value: a fixed one, a missing one, or one for each row."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfme._base.messages import annotate, listing, quote, suggestion
from skfme._base.typing import BoolArray
from skfme._table import Assign, Clear, Edit, Table, factorize, in_order_of


class AppliedValue(NamedTuple):
    """The edit for one table, the rows that get no value, and those that hold it."""

    edit: Edit
    missing: BoolArray
    held_already: BoolArray


@dataclass(frozen=True)
class NewValue:
    """A value to set. `value` is as in `SetTo`, with labels spelled as X holds them.

    `levels` has the categories that fit saw, and is None for numbers and dates.
    `missing_as` is a list of the one object or code that stands for a missing value in
    this column, or None where that is NaN.
    """

    position: int
    name: Hashable
    value: Any
    levels: tuple[Any, ...] | None
    missing_as: list[Any] | None

    def on(self, table: Table, batch_size: int) -> AppliedValue:
        """Return what setting this value means for these rows."""
        nowhere = np.zeros(table.n_rows, dtype=bool)
        if self.value is None:
            return AppliedValue(self._clearing(table), nowhere, self._gaps(table))
        if callable(self.value):
            return self._for_each_row(table, self._computed(table, batch_size))
        if self.levels is not None:
            edit = Assign(self.position, (self.value,), self.levels)
            return AppliedValue(edit, nowhere, table.equals(self.position, self.value))
        put = table.putting(self.position, pd.Series([self.value]))
        own = table.numbers(self.position)
        return AppliedValue(put, nowhere, put.numbers(own) == own)

    def _clearing(self, table: Table) -> Edit:
        (marker,) = self.missing_as or [np.nan]
        if pd.isna(marker):
            return Clear(self.position, marker)
        return Assign(self.position, (marker,), (*(self.levels or ()), marker))

    def _gaps(self, table: Table) -> BoolArray:
        gaps = table.column(self.position).isna().to_numpy()
        if self.missing_as and not pd.isna(self.missing_as[0]):
            return gaps | table.equals(self.position, self.missing_as[0])
        return gaps

    @property
    def _subject(self) -> str:
        return f"The function that sets {quote(self.name)}"

    def _computed(self, table: Table, batch_size: int) -> pd.Series:
        """Call the function on batches of rows, and return its values by position."""
        parts = []
        for start in range(0, table.n_rows, batch_size):
            rows = np.arange(start, min(start + batch_size, table.n_rows))
            try:
                values = self.value(table.take(rows))
            except Exception as error:
                annotate(
                    error, f"skfme was computing new values of {quote(self.name)}."
                )
                raise
            values = in_order_of(values, table.index[rows])
            if not isinstance(values, pd.Series):
                values = np.asarray(values)
            if values.shape != rows.shape:
                raise ValueError(
                    f"{self._subject} was given {len(rows)} rows, and must return one "
                    f"value for each; got shape {values.shape}."
                )
            parts.append(pd.Series(values))
        if len({part.dtype for part in parts}) > 1:
            parts = [part.astype(object) for part in parts]
        return pd.concat(parts, ignore_index=True)

    def _for_each_row(self, table: Table, values: pd.Series) -> AppliedValue:
        if self.levels is not None:
            return self._labels_for_each_row(table, values, self.levels)
        missing = (values.isna() | values.isin([np.inf, -np.inf])).to_numpy(bool)
        if missing.all():
            values = pd.Series([pd.NaT if table.is_time(self.position) else 0])
        else:
            values = values[~missing].reset_index(drop=True)
        try:
            picks = np.maximum(np.cumsum(~missing) - 1, 0)
            put = table.putting(self.position, values, picks)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{self._subject} returned values such as {quote(values.iloc[0])}, "
                f"which a column of dtype {table.dtype(self.position)} cannot take. "
                "Return values of the column's own kind."
            ) from error
        own = table.numbers(self.position)
        return AppliedValue(put, missing, put.numbers(own) == own)

    def _labels_for_each_row(
        self, table: Table, values: pd.Series, levels: tuple[Any, ...]
    ) -> AppliedValue:
        codes, labels, _ = factorize(values.astype(object))
        if unknown := [label for label in labels if label not in levels]:
            raise ValueError(
                f"{self._subject} returned {quote(unknown[0])}, which is not one of "
                f"its categories: {listing(levels)}.{suggestion(unknown[0], levels)}"
            )
        picks = np.array([*map(levels.index, labels), 0])[codes]
        edit = Assign(self.position, levels, levels, picks)
        held = table.codes(self.position, levels) == picks
        return AppliedValue(edit, codes < 0, held)
