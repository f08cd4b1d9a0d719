"""From the step that a user writes to checked changes in raw units."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from skfme._base.messages import listing, plain, quote, suggestion, warn
from skfme._base.numbers import number
from skfme._base.validation import is_real
from skfme._stats import SPREADS
from skfme._steps.changes import Addition, Change, Comparison, Multiplication, Setting
from skfme._steps.kinds import Contrast, Multiply, SetTo
from skfme._steps.step import Step
from skfme._table import Columns
from skfme._table.schema import Schema
from skfme.exceptions import StepWarning

UNITS = ("raw", "auto", *SPREADS)

# A year, a month, a week and a day: the steps in dates that people speak of.
_ROUND_DAYS = (365, 30, 7, 1)


def resolve_step(
    step: Any, columns: Columns, schema: Schema, unit: str, parameter: str = "step"
) -> Step:
    """Check a user's step against the training rows; errors speak of `parameter`."""
    if not isinstance(step, Mapping) or not step:
        raise ValueError(
            f"{parameter} must be a dict from at least one column to an amount or a "
            f"category, such as {{'temp': 5}}; got {quote(step)}."
        )
    positions = unique_positions(list(step), columns, parameter)
    return Step(
        tuple(
            resolve_change(position, value, columns, schema, unit, parameter)
            for position, value in zip(positions, step.values(), strict=True)
        )
    )


def unique_positions(keys: list[Any], columns: Columns, parameter: str) -> list[int]:
    """Return the columns that `keys` name, of which none may come twice."""
    seen: dict[int, Any] = {}
    for key in keys:
        position = columns.position(key, parameter)
        if position in seen:
            raise ValueError(
                f"{parameter} names column {quote(columns.names[position])} twice, as "
                f"{quote(seen[position])} and as {quote(key)}. Name it once."
            )
        seen[position] = key
    return list(seen)


def resolve_change(
    position: int,
    value: Any,
    columns: Columns,
    schema: Schema,
    unit: str,
    parameter: str,
) -> Change:
    """Check one column's part of a step."""
    given = f"{parameter} gives {quote(value)} for {quote(schema.names[position])}"
    column = _ChangeChecker(position, columns, schema, given)
    if column.kind == "other":
        raise TypeError(
            f"{given}, whose dtype {columns.dtype(position)} cannot be stepped: each "
            "value in that argument must be a string, a number, a bool or a date."
        )
    match value:
        case Multiply():
            return column.multiplication(value)
        case SetTo():
            return column.setting(value)
        case Contrast():
            return column.comparison(value)
    if callable(value):
        raise ValueError(
            f"{given}. To compute a new value for each row, write SetTo(function)."
        )
    if column.kind == "categorical":
        return column.label(value)
    return column.addition(value, unit)


def exceeds_range(change: Change, schema: Schema) -> bool:
    """Tell whether an amount is so large that it takes every row out of the range."""
    span = schema.high[change.position] - schema.low[change.position]
    return change.adds and change.size > span * (1 + 1e-12)


@dataclass(frozen=True)
class _ChangeChecker:
    """A column of the training rows. `given` begins each message about its change."""

    position: int
    columns: Columns
    schema: Schema
    given: str

    @property
    def name(self) -> Any:
        return self.schema.names[self.position]

    @property
    def kind(self) -> str:
        return self.schema.kinds[self.position]

    @property
    def holds_labels(self) -> bool:
        return self.kind == "categorical" or self.position in self.schema.coded

    def addition(self, value: Any, unit: str) -> Addition:
        if self.kind == "datetime":
            amount = self._duration(value)
        else:
            amount = self._amount(value) * self._unit(unit)
        change = Addition(self.position, self.name, amount)
        low, high = self.schema.low[self.position], self.schema.high[self.position]
        if math.isnan(low):
            warn(
                f"{self.given}, which has no finite value in the training rows.",
                StepWarning,
            )
        elif self.holds_labels:
            self._warn_of_codes("The amount is added")
        elif (low, high) == (0, 1) and self.columns.holds_only(self.position, 0, 1):
            warn(
                f"{self.given}, which holds only 0 and 1. The amount is added, as "
                "asked. To set the column to 0 or 1, pass "
                f"categorical_features=[{quote(self.name)}], or write Contrast(0, 1).",
                StepWarning,
            )
        elif exceeds_range(change, self.schema):
            is_time = self.kind == "datetime"
            span = pd.Timedelta(seconds=high - low) if is_time else number(high - low)
            warn(
                f"The step {change} is larger than the feature's range in the training "
                f"rows ({span}), so every stepped row is an extrapolation. Check the "
                "units, or take a smaller step.",
                StepWarning,
            )
        return change

    def multiplication(self, value: Multiply) -> Multiplication:
        if self.kind != "numeric":
            raise ValueError(
                f"{self.given}, which has dtype {self.columns.dtype(self.position)}. "
                "Only numbers can be multiplied: use SetTo or Contrast, or convert "
                "numbers held as text with pd.to_numeric."
            )
        factor = value.factor
        if not (is_real(factor) and math.isfinite(factor) and factor != 1):
            raise ValueError(
                f"{self.given}, but the factor must be a finite number other than 1. "
                "For 10% more, write Multiply(1.1)."
            )
        if self.holds_labels:
            self._warn_of_codes("They are multiplied")
        return Multiplication(self.position, self.name, value)

    def label(self, value: Any) -> Setting:
        if not pd.api.types.is_hashable(value) or pd.isna(value) is True:
            raise ValueError(
                f"{self.given}, which is categorical and so takes one of its "
                f"categories: {listing(self._levels or ())}. To make it missing, write "
                "SetTo(None)."
            )
        label = self._known_label(value)
        return Setting(self.position, self.name, label, label, self._levels)

    def setting(self, value: SetTo) -> Setting:
        end = self._new_value(value.value, may_be_new=True)
        levels, marker = self._levels, self._missing_as(end)
        return Setting(self.position, self.name, value, end, levels, marker)

    def comparison(self, value: Contrast) -> Comparison:
        start, end = (self._new_value(one) for one in (value.start, value.end))
        if start == end:
            raise ValueError(
                f"{self.given}, but a contrast needs two different values."
            )
        levels, marker = self._levels, self._missing_as(start, end)
        return Comparison(
            self.position, self.name, value, end, levels, marker, start=start
        )

    @property
    def _levels(self) -> tuple[Any, ...] | None:
        if not self.holds_labels:
            return None
        return tuple(self.columns.labels(self.position).values)

    def _missing_as(self, *values: Any) -> list[Any] | None:
        """Return how the model knows a missing value here, if one is to be set."""
        if all(value is not None for value in values):
            return None
        if self.position in self.schema.missing_codes:
            return [self.schema.missing_codes[self.position]]
        seen = self.schema.known_labels.get(self.position)
        if seen is None:
            column = self.columns.preview().column(self.position)
            seen = column[column.isna()].iloc[:1].tolist()
        return [label for label in seen if pd.isna(label)][:1] or None

    def _warn_of_codes(self, done: str) -> None:
        warn(
            f"{self.given}, whose numbers the model takes as categories. {done}, as "
            "asked, and the result may be a category that the model has never seen. To "
            "set one, write SetTo(code) or Contrast(code, other).",
            StepWarning,
        )

    def _new_value(self, value: Any, may_be_new: bool = False) -> Any:
        """Check one argument of `SetTo` or `Contrast`."""
        if value is None or callable(value):
            return value
        if not pd.api.types.is_hashable(value):
            raise ValueError(
                f"{self.given}, but it takes a single value. For a value for each row, "
                "pass a function of X. For several steps, list several changes."
            )
        if self.schema.missing_codes.get(self.position, math.nan) == value:
            return None
        if self.holds_labels:
            return self._known_label(value, may_be_new)
        if self.kind == "datetime":
            return self._time(value)
        value = _as_number(value)
        if not (is_real(value) and math.isfinite(value)):
            raise ValueError(
                f"{self.given}, which is numeric and so takes a finite number, None "
                "for a missing value, or a function of X."
            )
        return value

    def _time(self, value: Any) -> Any:
        try:
            if isinstance(value, bool) or is_real(value):
                raise TypeError("A number is neither a date nor a duration.")
            self.columns.preview().putting(self.position, pd.Series([value]))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{self.given}, which has dtype {self.columns.dtype(self.position)} "
                "and so takes a value of that kind, such as a pd.Timestamp for dates."
            ) from error
        return value

    def _amount(self, value: Any) -> float:
        value = _as_number(value)
        if not is_real(value):
            raise ValueError(
                f"{self.given}, which is numeric and so takes one number to add. "
                + _other_spelling(value)
            )
        if value == 0 or not math.isfinite(value):
            raise ValueError(
                f"{self.given}, but an amount must be finite and not 0. "
                + _other_spelling(value)
            )
        return value if isinstance(value, int) else float(value)

    def _unit(self, unit: str) -> float:
        if unit == "raw":
            return 1
        size = unit_size(self.columns, self.position, unit)
        if not 0 < size < math.inf:
            raise ValueError(
                f"{self.given}, whose spread in step_unit={unit!r} is {size}, so the "
                "step would have no length. Use step_unit='raw' or another spread."
            )
        return size

    def _duration(self, value: Any) -> pd.Timedelta:
        if not isinstance(value, timedelta | np.timedelta64):
            raise ValueError(
                f"{self.given}, which holds dates or durations and so takes a "
                "timedelta, such as pd.Timedelta(days=1). To set it to a value, write "
                "SetTo(value)."
            )
        amount, resolution = pd.Timedelta(value), self.columns.resolution(self.position)
        if pd.isna(amount) or amount == pd.Timedelta(0):
            raise ValueError(
                f"{self.given}, but a timedelta must be neither 0 nor NaT."
            )
        if amount % resolution != pd.Timedelta(0):
            raise ValueError(
                f"{self.given}, which can only move by multiples of {resolution}. "
                "Round the step, or give the column a finer dtype."
            )
        return amount

    def _known_label(self, value: Any, may_be_new: bool = False) -> Any:
        """Return the label as X holds it, which may be of another type than `value`."""
        labels = self.columns.labels(self.position)
        dtype = self.columns.dtype(self.position)
        wanted = value
        if isinstance(value, float) and str(dtype).lower() == "float32":
            wanted = float(np.float32(value))
        for label, count in zip(labels.values, labels.counts, strict=True):
            if label == wanted:
                if not count:
                    warn(
                        f"{self.given}, a category that the column declares but no "
                        "training row holds. The model may never have seen it.",
                        StepWarning,
                    )
                return label
        known = listing(labels.values)
        problem = f"{self.given}, which is not one of its categories: {known}."
        holds_text = any(isinstance(label, str) for label in labels.values)
        if is_real(value) and holds_text:
            raise ValueError(
                f"{problem} The column holds text (dtype {dtype}). If these are "
                "numbers to add to, convert it with pd.to_numeric; if they are labels, "
                "pass one as a string."
            )
        problem += suggestion(value, labels.values)
        same_type = isinstance(value, str) == holds_text
        if not (may_be_new and same_type and self.columns.takes_any(self.position)):
            raise ValueError(problem)
        warn(
            f"{problem} It is set as asked, but the model may never have seen it.",
            StepWarning,
        )
        return value


def _as_number(value: Any) -> Any:
    return float(value) if isinstance(value, Decimal) else plain(value)


def _other_spelling(value: Any) -> str:
    """Say how to write what a user may have meant by a value that is no amount."""
    if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return "To make the feature missing, write SetTo(None)."
    if share := re.fullmatch(r"\s*([+-]?\d*\.?\d+)\s*%\s*", str(value)):
        return (
            f"For a change by {value}, write Multiply({1 + float(share[1]) / 100:g})."
        )
    if isinstance(value, tuple | list) and len(value) == 2:
        return f"To compare two values, write {Contrast(*value)}."
    example = value if is_real(value) and math.isfinite(value) else 65
    return f"To set it, write SetTo({example}), and for 10% more, Multiply(1.1)."


def unit_size(columns: Columns, position: int, unit: str) -> float:
    """Return the length of one unit of a numeric column; 0 or NaN if it has none."""
    if unit != "auto":
        return columns.spread(position, unit)
    sd = columns.spread(position, "sd")
    if not 0 < sd < math.inf:
        return sd
    size = _round_down(min(sd, columns.spread(position, "iqr") or sd))
    if grid := columns.grid(position):
        size = float(f"{max(1, math.floor(size / grid + 0.5)) * grid:.12g}")
    return int(size) if size % 1 == 0 and size < 2**53 else size


def round_duration(columns: Columns, position: int) -> pd.Timedelta:
    """Return the longest of a day, a week, a month and a year within a column's SD."""
    sd = columns.spread(position, "sd") / 86_400
    return pd.Timedelta(days=next((days for days in _ROUND_DAYS if days <= sd), 1))


def _round_down(limit: float) -> float:
    """Return the largest of 1, 2 and 5 times a power of ten that is at most `limit`."""
    # Twelve digits, so that a spread of 0.3 - 0.1 counts as the 0.2 that it stands for.
    digits, exponent = f"{limit:.12e}".split("e")
    first = max(digit for digit in (1, 2, 5) if digit <= float(digits))
    return float(f"{first}e{exponent}")
