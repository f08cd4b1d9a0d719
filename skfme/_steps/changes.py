"""One class for each kind of change to a column, with all that depends on the kind.

A change is a user's value once it has been checked against the training rows. It holds
plain data. For any table it gives the edits that make its start and its end, and it
knows its own wording, its size and its place on an axis.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from skfme._base.messages import feature_in_words
from skfme._base.numbers import decimal, number, typed_number
from skfme._base.typing import BoolArray
from skfme._steps.kinds import Contrast, Multiply, SetTo, value_in_words
from skfme._steps.new_values import NewValue
from skfme._table import Edit, Table

# Gives a value's or an amount's coordinate in a figure.
_Locate: TypeAlias = Callable[[Any], float]
# The units in which a duration is worded, from the largest.
_SECONDS = {"day": 86400, "hour": 3600, "minute": 60, "second": 1}


class AppliedChange(NamedTuple):
    """One change on one table.

    `start` is None where the change starts from the rows' own values. `missing` marks
    the rows that it cannot be made in, and `unchanged` those that it leaves alone.
    """

    start: Edit | None
    end: Edit
    missing: BoolArray
    unchanged: BoolArray


class AxisPlace(NamedTuple):
    """Where a change lies among those of other sizes, on an axis with this label.

    `origin` is the place of the change that does nothing, if there is one.
    """

    label: str
    origin: Any
    at: Any


@dataclass(frozen=True)
class Change(ABC):
    """One column's part of a step. `value` is as the user writes it, in raw units."""

    kind: ClassVar[str]  # its name in stored state
    adds: ClassVar[bool] = False
    moves_start: ClassVar[bool] = False  # whether it ignores the rows' own values
    is_relative: ClassVar[bool] = False  # whether `size` is a share of those values

    position: int
    name: Hashable
    value: Any

    @abstractmethod
    def on(self, table: Table, batch_size: int) -> AppliedChange:
        """Return the start and the end for these rows."""

    @property
    def has_path(self) -> bool:
        """Whether it goes from a number or date to another, along a straight line."""
        return True

    @property
    def labels(self) -> list[Any]:
        """The fixed labels that it sets, which a model must have seen."""
        return []

    @property
    def keys(self) -> tuple[Hashable, Hashable]:
        """Stand for the start and the end; the rows' own values are None."""
        return None, (self.position, self.kind, self.value)

    @property
    def feature(self) -> str:
        """The column in words."""
        return feature_in_words(self.name)

    @property
    @abstractmethod
    def words(self) -> str:
        """The change without its column: ``+ 5`` or ``from clear to rain``."""

    @property
    @abstractmethod
    def action(self) -> str:
        """The subject of a sentence: ``Multiplying area by 1.1``."""

    @property
    def brief(self) -> str:
        """The line of a table in a paper: ``temp + 5`` or ``sky: clear to rain``."""
        return str(self)

    @property
    def size(self) -> float:
        """Its length, or NaN if that depends on the rows."""
        return math.nan

    @property
    def place(self) -> AxisPlace | None:
        """Its place on an axis of sizes, or None if it can have none."""
        return None

    def arrow(self, middle: float, median: float, locate: _Locate) -> tuple | None:
        """Return a typical row's start and end, given an axis' middle and median."""
        return None

    def __str__(self) -> str:
        return f"{self.feature} {self.words}"


@dataclass(frozen=True)
class Addition(Change):
    """Add an amount to each row's own value."""

    kind = "add"
    adds = True

    value: float | pd.Timedelta

    def on(self, table: Table, batch_size: int) -> AppliedChange:
        end = table.addition(self.position, self.value)
        missing = ~np.isfinite(table.numbers(self.position))
        return AppliedChange(None, end, missing, _nowhere(table))

    @property
    def words(self) -> str:
        sign = "-" if _as_float(self.value) < 0 else "+"
        return f"{sign} {self._duration or typed_number(self.size)}"

    @property
    def action(self) -> str:
        more = "more" if _as_float(self.value) > 0 else "less"
        return f"{self._duration or decimal(self.size, 7)} {more} in {self.feature}"

    @property
    def size(self) -> float:
        return abs(_as_float(self.value))

    @property
    def place(self) -> AxisPlace:
        origin = timedelta(0) if self._duration else 0
        return AxisPlace(f"step in {self.feature}", origin, self.value)

    def arrow(self, middle: float, median: float, locate: _Locate) -> tuple:
        return middle - locate(self.value) / 2, middle + locate(self.value) / 2

    @property
    def _duration(self) -> str | None:
        """The size in the largest unit that divides it, if the amount is a duration."""
        if not isinstance(self.value, timedelta | np.timedelta64):
            return None
        unit = next((u for u, n in _SECONDS.items() if self.size % n == 0), "second")
        count = self.size / _SECONDS[unit]
        return f"{number(count, 6)} {unit}{'' if count == 1 else 's'}"


@dataclass(frozen=True)
class Multiplication(Change):
    """Multiply each row's own value."""

    kind = "multiply"
    is_relative = True

    value: Multiply

    def on(self, table: Table, batch_size: int) -> AppliedChange:
        end = table.multiplication(self.position, self.value.factor)
        own = table.numbers(self.position)
        return AppliedChange(None, end, ~np.isfinite(own), own == 0)

    @property
    def words(self) -> str:
        return f"times {typed_number(self.value.factor)}"

    @property
    def action(self) -> str:
        return f"Multiplying {self.feature} by {typed_number(self.value.factor)}"

    @property
    def size(self) -> float:
        return abs(self.value.factor - 1)

    @property
    def place(self) -> AxisPlace:
        return AxisPlace(f"factor on {self.feature}", 1, self.value.factor)

    def arrow(self, middle: float, median: float, locate: _Locate) -> tuple:
        return middle, middle * self.value.factor


@dataclass(frozen=True)
class Setting(Change):
    """Go from each row's own value to `end`, for a plain label or a `SetTo`.

    `levels` and `missing_as` are as in `NewValue`.
    """

    kind = "set"

    end: Any
    levels: tuple[Any, ...] | None = None
    missing_as: list[Any] | None = None

    def on(self, table: Table, batch_size: int) -> AppliedChange:
        end = self._new_value(self.end).on(table, batch_size)
        return AppliedChange(None, end.edit, end.missing, end.held_already)

    @property
    def has_path(self) -> bool:
        return self.levels is None and all(one is not None for one in self._values)

    @property
    def labels(self) -> list[Any]:
        return [] if self.levels is None else list(filter(_is_fixed, self._values))

    @property
    def keys(self) -> tuple[Hashable, Hashable]:
        return None, (self.position, self.end)

    @property
    def words(self) -> str:
        # A plain label is a name, even if it is a number, and so is never rounded.
        is_label = not isinstance(self.value, SetTo)
        return f"set to {self.value if is_label else value_in_words(self.value.value)}"

    @property
    def action(self) -> str:
        return f"Setting {self.feature} {self.words.removeprefix('set ')}"

    @property
    def place(self) -> AxisPlace | None:
        place = AxisPlace(f"{self.feature} set to", None, self.end)
        return place if _is_fixed(self.end) else None

    def arrow(self, middle: float, median: float, locate: _Locate) -> tuple | None:
        return (median, locate(self.end)) if _is_fixed(self.end) else None

    @property
    def _values(self) -> list[Any]:
        return [self.end]

    def _new_value(self, value: Any) -> NewValue:
        return NewValue(self.position, self.name, value, self.levels, self.missing_as)


@dataclass(frozen=True, kw_only=True)
class Comparison(Setting):
    """Go from `start` to `end` in every row."""

    kind = "contrast"
    moves_start = True

    start: Any

    def on(self, table: Table, batch_size: int) -> AppliedChange:
        start, end = (
            self._new_value(one).on(table, batch_size) for one in self._values
        )
        missing = start.missing | end.missing
        return AppliedChange(start.edit, end.edit, missing, _nowhere(table))

    @property
    def keys(self) -> tuple[Hashable, Hashable]:
        return (self.position, self.start), (self.position, self.end)

    @property
    def words(self) -> str:
        start, end = map(value_in_words, (self.value.start, self.value.end))
        return f"from {start} to {end}"

    @property
    def action(self) -> str:
        return f"Changing {self}"

    @property
    def brief(self) -> str:
        return f"{self.feature}: {self.words.removeprefix('from ')}"

    @property
    def size(self) -> float:
        if not all(map(_is_fixed, self._values)):
            return math.nan
        # Labels have no size, so text is a date here, such as "2020-01-31".
        start, end = (
            pd.Timestamp(v) if isinstance(v, str) else v for v in self._values
        )
        return abs(_as_float(end - start))

    @property
    def place(self) -> AxisPlace | None:
        label = f"{self.feature} from {value_in_words(self.start)} to"
        place = AxisPlace(label, self.start, self.end)
        return place if all(map(_is_fixed, self._values)) else None

    @property
    def _values(self) -> list[Any]:
        return [self.start, self.end]


# Stored steps name their changes by these keys.
CHANGES: dict[str, type[Change]] = {
    cls.kind: cls for cls in (Addition, Multiplication, Setting, Comparison)
}


def unchecked_change(name: Hashable, value: Any, adds: bool = True) -> Change:
    """Return a user's value as a change that can be described, but not applied.

    Without the rows, only `adds` can tell a plain amount from a plain label.
    """
    match value:
        case Multiply():
            return Multiplication(-1, name, value)
        case SetTo():
            return Setting(-1, name, value, value.value)
        case Contrast():
            return Comparison(-1, name, value, value.end, start=value.start)
    return Addition(-1, name, value) if adds else Setting(-1, name, value, value)


def _as_float(amount: Any) -> float:
    """Return a number as it is, and a duration in seconds."""
    if isinstance(amount, timedelta | np.timedelta64):
        return float(pd.Timedelta(amount) / pd.Timedelta(seconds=1))
    return float(amount)


def _is_fixed(value: Any) -> bool:
    """Tell whether a new value is a fixed one: neither missing, nor a function."""
    return not (value is None or callable(value))


def _nowhere(table: Table) -> BoolArray:
    return np.broadcast_to(False, table.n_rows)
