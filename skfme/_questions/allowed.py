"""What each feature may become in `required_steps`: a range of numbers, or labels."""

import math
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from skfme._base.messages import listing, quote, suggestion, warn
from skfme._base.typing import FloatArray
from skfme._base.validation import is_real
from skfme._engines import Grid
from skfme._questions.arguments import (
    MOST_VALUES,
    as_numbers,
    feature_dict,
    given_values,
)
from skfme._questions.number_line import NumberLine
from skfme._steps import Comparison, Contrast, Step, TableSteps, holds_categories
from skfme._table import Assign, Columns, Table
from skfme._table.schema import Schema
from skfme.exceptions import StepWarning

# The predictions that a row may cost in one feature, besides that of the row as given.
MOST_PREDICTIONS = 48
_DIRECTIONS = {"increase": 1, "decrease": -1}


@dataclass(frozen=True)
class AllowedRange:
    """The numbers or dates that a feature may take, in the units of `Table.numbers`.

    `directions` has 1 for up and -1 for down. `quantiles` are those of the training
    rows, at even levels.
    """

    position: int
    line: NumberLine
    low: float
    high: float
    directions: tuple[int, ...]
    quantiles: FloatArray

    def grid(self, table: Table, numbers: FloatArray) -> Grid:
        """Return these numbers as values of the feature."""
        return Grid.of(table, self.position, self.line.values(numbers))

    def step(self, name: Any, beyond: float = 0) -> Step:
        """Return the step across the range, and so far `beyond` each of its ends."""
        start, end = self.line.values(np.array([self.low - beyond, self.high + beyond]))
        value = Contrast(start, end)
        return Step((Comparison(self.position, name, value, end, start=start),))

    def to_scan(self) -> FloatArray:
        """Return the values to try first: all points, if there are few enough."""
        line, low, high = self.line, self.low, self.high
        n_points = (high - low) / line.gap + 1
        if n_points <= MOST_PREDICTIONS:
            return np.union1d(line.evenly(low, high, MOST_PREDICTIONS), [low, high])
        # Leave enough predictions to bisect two gaps, of a tenth of the range each.
        n_values = max(16, MOST_PREDICTIONS - 2 * math.ceil(math.log2(n_points / 10)))
        # Halfway between even spacing and the quantiles, so that a skewed feature is
        # scanned closely where its rows lie, and yet along all of its tail.
        knots = np.union1d(np.clip(self.quantiles, low, high), [low, high])
        shares = (knots - low) / (high - low) + np.linspace(0, 1, len(knots))
        inner = np.interp(np.linspace(0, 2, n_values)[1:-1], shares, knots)
        return np.union1d(np.clip(line.nearest(inner), low, high), [low, high])


@dataclass(frozen=True)
class AllowedLabels:
    """The labels that a feature may take, which are among its `levels`.

    `direction` is 0, or else the way to go through the labels, which are in order.
    """

    position: int
    labels: tuple[Any, ...]
    levels: tuple[Any, ...]
    direction: int

    def grid(self, table: Table, picks: np.ndarray) -> Grid:
        """Return the labels at these positions as values of the feature."""
        edit = Assign(self.position, self.labels, self.levels, picks.astype(np.intp))
        return Grid(edit, len(picks))


Allowed: TypeAlias = AllowedRange | AllowedLabels


@dataclass
class FeatureRules:
    """The parameter `features`. `resolve` lists in `allowed` what each may become."""

    features: Any
    allowed: list[Allowed] = field(default_factory=list)

    def resolve(self, columns: Columns, schema: Schema, unit: str) -> list[Step]:
        """Return steps to all allowed values, which the checks are then fitted for."""
        what = "a direction, bounds or the allowed labels"
        steps, stuck = [], []
        for position, rule in feature_dict(self.features, columns, what).items():
            name, kind = schema.names[position], schema.kinds[position]
            if kind == "other":
                raise TypeError(
                    f"features names {quote(name)}, whose dtype "
                    f"{columns.dtype(position)} cannot be stepped. Leave it out."
                )
            # A feature of 0 and 1 is a number if it is given a direction or bounds.
            if (
                kind == "categorical"
                or position in schema.coded
                or (
                    holds_categories(position, columns, schema)
                    and not isinstance(rule, str | tuple)
                )
            ):
                labels, own = _allowed_labels(position, rule, columns, schema)
                self.allowed.append(labels)
                steps += own
                is_stuck = len(own) == 1
            else:
                numbers = _allowed_range(position, rule, columns, schema)
                self.allowed.append(numbers)
                steps.append(numbers.step(name))
                is_stuck = numbers.low == numbers.high
            if is_stuck and (rule is None or _is_direction(rule)):
                stuck.append(name)
        if stuck:
            problem = (
                f"The training rows hold only one value of {listing(stuck)}, and a new "
                "value stays within their range. Pass X_train, or give bounds or "
                "labels in features."
            )
            if len(stuck) == len(self.allowed):
                raise ValueError(problem)
            warn(problem, StepWarning)
        return steps


def _is_direction(rule: Any) -> bool:
    return isinstance(rule, str) and rule in _DIRECTIONS


def _allowed_labels(
    position: int, rule: Any, columns: Columns, schema: Schema
) -> tuple[AllowedLabels, list[Step]]:
    name, direction = schema.names[position], 0
    if _is_direction(rule) and rule not in columns.labels(position).values:
        if not getattr(columns.dtype(position), "ordered", False):
            raise ValueError(
                f"features gives {rule!r} for {quote(name)}, whose labels have no "
                "order. List the allowed ones, or make it an ordered category."
            )
        rule, direction = None, _DIRECTIONS[rule]
    if rule is None:
        every = TableSteps(max_categories=MOST_VALUES)
        changes: list[Any] = every.of_categories(position, columns, schema)
    else:
        changes = given_values(position, rule, columns, schema, as_labels=True)
    if not changes:
        raise ValueError(_no_values(name))
    labels = tuple(change.end for change in changes)
    allowed = AllowedLabels(position, labels, changes[0].levels, direction)
    return allowed, [Step((change,)) for change in changes]


def _no_values(name: Any) -> str:
    return (
        f"features names {quote(name)}, which has no value in the training rows. Leave "
        "it out, or pass X_train."
    )


def _allowed_range(
    position: int, rule: Any, columns: Columns, schema: Schema
) -> AllowedRange:
    name = schema.names[position]
    given = f"features gives {quote(rule)} for {quote(name)}"
    ends = [schema.low[position], schema.high[position]]
    if math.isnan(ends[0]):
        raise ValueError(_no_values(name))
    if isinstance(rule, tuple) and len(rule) == 2:
        for i, end in enumerate(rule):
            if is_real(end) and not math.isfinite(end):
                raise ValueError(
                    f"{given}, but a bound must be finite. Write None to keep that end "
                    "of the training rows' range."
                )
            if end is not None:
                (change,) = given_values(position, [end], columns, schema)
                (ends[i],) = as_numbers(columns, position, [change.end])
    elif not (rule is None or _is_direction(rule)):
        raise ValueError(
            f"{given}, which holds numbers or dates, and so takes 'increase', "
            "'decrease', a tuple of bounds (low, high), or None."
            + (suggestion(rule, _DIRECTIONS) if isinstance(rule, str) else "")
        )

    line = NumberLine.of(columns, position)
    low, high = ends
    if low > high + line.slack:
        shown = line.values(np.array(ends))
        raise ValueError(
            f"{given}, so its lower bound, {shown[0]}, is above its upper bound, "
            f"{shown[1]}. Write (low, high), where None stands for that end of the "
            "training rows' range."
        )
    # Bounds may be much narrower than the SD, or be all that tells the feature's scale.
    line = line.finer_than(min(line.gap * 1.1, (high - low) / 1000))
    if line.is_grid:
        low, high = float(line.at_least(low)), float(line.at_most(high))
        if low > high:
            raise ValueError(
                f"{given}, but its values lie on a grid that has no point between "
                "these bounds. Widen them."
            )
    directions = (_DIRECTIONS[rule],) if _is_direction(rule) else (1, -1)
    quantiles = columns.quantiles(position, np.linspace(0, 1, 11).tolist())
    return AllowedRange(position, line, low, high, directions, quantiles)
