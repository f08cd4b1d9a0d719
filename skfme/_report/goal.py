"""A row's goal, and the smallest changes that reach it."""

from collections.abc import Hashable, Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import Any, NamedTuple

import pandas as pd

from skfme._base.messages import quote
from skfme._base.numbers import decimal, decimal_places
from skfme._base.validation import is_real
from skfme._questions.required_steps import required_steps
from skfme._report.columns import MOST_SEARCHED
from skfme._report.details import ROWS_TO_CHECK
from skfme._report.inputs import ReportInputs
from skfme._report.words import Wording, with_minus
from skfme._table import as_table

_DIRECTIONS = ("increase", "decrease")
# A value has 5 digits. A new one that reaches the goal gets up to 9, where fewer would
# lengthen its step by more than this share, and so change the prediction beside it.
_DIGITS, _MOST_DIGITS, _MOST_OVERSHOOT = 5, 9, 1e-3


class RowGoal(NamedTuple):
    """The bound on the response, and the name of the argument that gave it."""

    side: str
    bound: float

    @classmethod
    def of(cls, at_most: Any, at_least: Any) -> "RowGoal | None":
        """Check the two arguments."""
        given = {"at_most": at_most, "at_least": at_least}
        given = {name: value for name, value in given.items() if value is not None}
        if len(given) > 1:
            raise ValueError(
                f"Give either at_most or at_least; got {quote(at_most)} and "
                f"{quote(at_least)}. Make a report for each."
            )
        for name, value in given.items():
            if not is_real(value):
                raise TypeError(f"{name} must be one number; got {quote(value)}.")
            return cls(name, float(value))
        return None

    def check_rows(self, X: Any) -> None:
        """Refuse a goal for more than one row."""
        if (n_rows := as_table(X).n_rows) != 1:
            raise ValueError(
                f"{self.side} is the goal of one row, and X has {n_rows:,}. Pass one, "
                "such as X.iloc[[0]], with X_train. required_steps takes many rows."
            )

    def section(self, inputs: ReportInputs, free: list[Hashable]) -> dict[str, Any]:
        """Return the changes in `free` features that reach the goal, smallest first."""
        if len(responses := inputs.evaluator.responses) > 1:
            raise ValueError(
                f"{self.side} is a goal for one class or output, and the report has "
                f"{len(responses)}. Pass target to say which."
            )
        training, limits = inputs.training, inputs.given.limits
        can_check = training.n_rows >= ROWS_TO_CHECK and len(free) <= MOST_SEARCHED
        arguments: dict[str, Any] = {
            "features": {name: limits.get(name) for name in free} if limits else free,
            self.side: self.bound,
            "extrapolation": "conditional" if can_check else None,
        }
        keywords = inputs.keywords(0)
        del keywords["sample_weight"]
        table = required_steps(
            inputs.model, inputs.table.native, **arguments, **keywords
        )

        wording = inputs.wordings[0]
        reached = table[table["status"].isin(["found", "extrapolated"])]
        reached = reached.assign(is_odd=reached["status"] != "found")
        rows = reached.sort_values(["is_odd", "size"], kind="stable").itertuples()
        changes = [_change(inputs, row, wording) for row in rows]
        note = "No change in a single feature reaches it, within the range of the data."
        if changes:
            note = (
                "Each of these changes reaches it alone, and the smallest come first."
            )
        elif (table["status"] == "met").any():
            note = "This row meets it already."
        bound = wording.levels(self.bound)[0]
        return {
            "heading": f"The goal: {self.side.replace('_', ' ')} {bound}",
            "note": note,
            "changes": changes,
            "arguments": arguments,
        }


def split_limits(features: Any) -> tuple[Any, dict[Any, Any]]:
    """Return `features` as the table takes them, and the limits that a goal allows.

    A direction, bounds or None are no step, so such a feature takes its default ones.
    A list of labels is both.
    """
    if not isinstance(features, Mapping):
        return features, {}
    entries, limits = [], {}
    for name, value in features.items():
        is_direction = isinstance(value, str) and value in _DIRECTIONS
        if value is None or is_direction or isinstance(value, tuple):
            entries.append(name)
            limits[name] = value
        else:
            steps = list(value) if pd.api.types.is_list_like(value) else [value]
            entries += [{name: step} for step in steps]
            if all(isinstance(step, str) for step in steps):
                limits[name] = steps
    return entries, limits


def value_as_text(value: Any, column: pd.Series, digits: int = _DIGITS) -> str:
    """Return a value of a training column for a lay reader."""
    if pd.isna(value):
        return "missing"
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        return str(value).removesuffix(" 00:00:00")
    if not (pd.api.types.is_numeric_dtype(column) and is_real(value)):
        return str(value)
    text = with_minus(decimal(float(value), digits))
    are_years = column.dropna().between(1000, 2200).all()
    return text.replace(",", "") if are_years else text


def _shortened(row: Any) -> Any:
    """Return the new value rounded away from the old, while it still meets the goal.

    The nearest round value might fall short of the bound, or of a jump that reaches it.
    """
    if pd.isna(row.holds_until) or not is_real(row.new_value):
        return row.new_value
    old, new = float(row.value), float(row.new_value)
    room = min(abs(row.holds_until - new), _MOST_OVERSHOOT * abs(new - old))
    away = ROUND_CEILING if new > old else ROUND_FLOOR
    for digits in range(_DIGITS, _MOST_DIGITS + 1):
        places = decimal_places(new, digits)
        whole = Decimal(repr(new)).scaleb(places).to_integral_value(away)
        if abs((short := float(whole.scaleb(-places))) - new) <= room:
            return short
    return new


def _change(inputs: ReportInputs, row: Any, wording: Wording) -> dict[str, str]:
    values = inputs.training.column(inputs.training.names.index(row.feature))
    old = value_as_text(row.value, values)
    new = value_as_text(_shortened(row), values, _MOST_DIGITS)
    verb, remarks = "Changing", []
    if pd.notna(row.holds_until):
        verb = "Raising" if row.new_value > row.value else "Lowering"
        limits = inputs.given.limits.get(row.feature)
        bounds = limits if isinstance(limits, tuple) else ()
        ends = values.min(), values.max(), *bounds
        if not any(row.holds_until == end for end in ends):
            until = value_as_text(row.holds_until, values)
            remarks.append(f"It holds only as far as {until}.")
    if row.is_odd:
        remarks.append("That value is rarely seen with the row's other values.")
    return {
        "sentence": (
            f"{verb} {inputs.name(row.feature)} from {old} to {new} brings "
            f"{wording.subject} to {wording.levels(row.new_prediction)[0]}."
        ),
        "doubt": " ".join(remarks),
        "value": wording.levels(row.new_prediction, unit=False)[0],
        "direction": "up" if row.new_prediction > row.prediction else "down",
    }
