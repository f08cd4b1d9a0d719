"""The steps of a table of AMEs: the user's own, or defaults for each feature."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import chain, combinations, pairwise
from typing import Any

import numpy as np
import pandas as pd

from skfme._base.messages import annotate, listing, quote, warn
from skfme._base.validation import check_choice, check_integer
from skfme._steps.changes import Change, Comparison, Setting
from skfme._steps.kinds import Contrast
from skfme._steps.resolve import (
    resolve_change,
    resolve_step,
    round_duration,
    unique_positions,
    unit_size,
)
from skfme._steps.step import Step
from skfme._table import Columns, Labels
from skfme._table.schema import Schema
from skfme.exceptions import StepWarning

# Far above real use. Each step costs a prediction, so an ID column would run for hours.
MOST_CATEGORIES = 10_000
# The pairs of 45 levels. Their number grows as the square, and each has an FME a row.
MOST_PAIRS = 990
# With fewer rows, a continuous feature may show only two values, or a grid, by chance.
ROWS_TO_TELL = 20
# A default step below this share of the SD is too short to compare features by.
_SHORTEST_SHARE = 1 / 50


@dataclass(frozen=True)
class TableSteps:
    """The parameters of `average_marginal_effects` that choose its steps."""

    features: Any = None
    max_categories: int = 20
    contrasts: str | None = None

    def __post_init__(self) -> None:
        check_integer("max_categories", self.max_categories, 1, MOST_CATEGORIES)
        choices = (None, "reference", "most_frequent", "sequential", "pairwise")
        check_choice("contrasts", self.contrasts, choices)
        features = self.features
        if not (
            features is None or (pd.api.types.is_list_like(features) and len(features))
        ):
            raise ValueError(
                "features must be None, a list of at least one column or step, or a "
                f"dict from columns to steps; got {quote(features)}."
            )

    def resolve(self, columns: Columns, schema: Schema, unit: str) -> list[Step]:
        """Return one step for each row of the table."""
        if isinstance(self.features, Mapping):
            positions = unique_positions(list(self.features), columns, "features")
            return [
                Step((resolve_change(i, value, columns, schema, unit, "features"),))
                for i, values in zip(positions, self.features.values(), strict=True)
                for value in _several(values, schema.names[i])
            ]
        defaults = {
            i: self._defaults(i, columns, schema, unit)
            for i in self.positions(columns, schema)
        }
        steps, named = [], iter(self._named(columns))
        for entry in schema.names if self.features is None else self.features:
            if isinstance(entry, Mapping):
                steps.append(resolve_step(entry, columns, schema, unit, "features"))
            else:
                position = next(named)
                steps += [Step((change,)) for change in defaults.get(position, ())]
        if not steps:
            raise ValueError(
                "None of the features has a default step. Give features as a dict from "
                "columns to steps."
            )
        if unit == "raw":
            read = (own for i, own in defaults.items() if i not in schema.unread)
            _warn_of_short_steps(chain(*read), columns)
        return steps

    def positions(self, columns: Columns, schema: Schema) -> list[int]:
        """Return the columns that take default steps, and warn of those that cannot."""
        kept = []
        for i in self._named(columns):
            name, kind = schema.names[i], schema.kinds[i]
            if self.features is None and i in schema.offsets:
                continue  # it says how long a row was observed, and is no feature
            if kind == "other":
                _left_out(name, f"its dtype {columns.dtype(i)} cannot be stepped")
            elif math.isnan(schema.low[i]) and not holds_categories(i, columns, schema):
                _left_out(name, "it has no finite values")
            else:
                kept.append(i)
        return kept

    def _named(self, columns: Columns) -> list[int]:
        """Return the columns that `features` lists without a step."""
        if self.features is None:
            return list(range(len(columns.names)))
        named = [entry for entry in self.features if not isinstance(entry, Mapping)]
        try:
            return unique_positions(named, columns, "features")
        except ValueError as error:
            if len(named) > len(columns.names):
                annotate(
                    error,
                    f"features has {len(named):,} entries, which is more than X has "
                    "columns. If you passed y, leave it out: the model is already "
                    "fitted.",
                )
            raise

    def _defaults(
        self, position: int, columns: Columns, schema: Schema, unit: str
    ) -> list[Change]:
        name, kind = schema.names[position], schema.kinds[position]
        if holds_categories(position, columns, schema):
            lacks = "two values to contrast" if self.contrasts else "values"
            changes = self.of_categories(position, columns, schema)
            return changes or _left_out(name, f"it has no {lacks}")
        amount: Any
        if kind == "datetime":
            day = pd.Timedelta(days=1)
            amount = round_duration(columns, position) if unit == "auto" else day
        elif unit == "raw":
            amount = _default_amount(schema.high[position] - schema.low[position])
        elif not (amount := unit_size(columns, position, unit)) > 0:
            return _left_out(name, f"its spread in step_unit={unit!r} is 0")
        return [resolve_change(position, amount, columns, schema, "raw", "features")]

    def of_categories(
        self, position: int, columns: Columns, schema: Schema
    ) -> list[Change]:
        """Return the default changes of a column that `holds_categories`."""
        name, labels = schema.names[position], columns.labels(position)
        levels = tuple(labels.values)
        usable = [
            label != schema.missing_codes.get(position)
            and not (schema.kinds[position] == "numeric" and math.isinf(label))
            for label in levels
        ]
        labels = Labels(labels.values, np.where(usable, labels.counts, 0))
        observed = np.flatnonzero(labels.counts).tolist()
        if self.contrasts is None or not observed:
            shown = self._most_frequent(observed, labels, name)
            return [
                Setting(position, name, levels[i], levels[i], levels) for i in shown
            ]

        pairs = [(levels[i], levels[j]) for i, j in self._pairs(observed, labels, name)]
        return [
            Comparison(position, name, Contrast(start, end), end, levels, start=start)
            for start, end in pairs
        ]

    def _pairs(
        self, observed: list[int], labels: Labels, name: Any
    ) -> list[tuple[int, int]]:
        """Return the start and end of each contrast, as positions among the labels."""
        if self.contrasts == "pairwise":
            n_pairs = math.comb(min(len(observed), self.max_categories), 2)
            if n_pairs > MOST_PAIRS:
                raise ValueError(
                    f"contrasts='pairwise' would give {n_pairs:,} steps for "
                    f"{quote(name)}, and the limit is {MOST_PAIRS}. Lower "
                    "max_categories to 45, or list the contrasts you want in features."
                )
            return list(combinations(self._most_frequent(observed, labels, name), 2))
        # In the other schemes, each level is the end of at most one contrast.
        if self.contrasts == "sequential":
            starts = {end: start for start, end in pairwise(observed)}
        else:
            commonest = int(np.argmax(labels.counts))
            first = observed[0] if self.contrasts == "reference" else commonest
            starts = {end: first for end in observed if end != first}
        return [
            (starts[end], end)
            for end in self._most_frequent(list(starts), labels, name)
        ]

    def _most_frequent(self, wanted: list[int], labels: Labels, name: Any) -> list[int]:
        if len(wanted) <= self.max_categories:
            return wanted
        warn(
            f"Feature {quote(name)} has {np.count_nonzero(labels.counts):,} "
            f"categories, of which the table shows the {self.max_categories} most "
            "frequent. Raise max_categories, or list the ones you want in features. If "
            "these are numbers held as text, convert them with pd.to_numeric.",
            StepWarning,
        )
        by_count = sorted(wanted, key=lambda i: -labels.counts[i])
        return sorted(by_count[: self.max_categories])


def _left_out(name: Any, reason: str) -> list[Change]:
    warn(f"Feature {quote(name)} is left out of the table: {reason}.", StepWarning)
    return []


def holds_categories(position: int, columns: Columns, schema: Schema) -> bool:
    """Tell whether a column's default steps set it: labels, codes or two values."""
    low, high = schema.low[position], schema.high[position]
    if schema.kinds[position] == "categorical" or position in schema.coded:
        return True
    return bool(
        schema.kinds[position] == "numeric"
        and low < high
        and ((low, high) == (0, 1) or columns.n_rows >= ROWS_TO_TELL)
        and columns.holds_only(position, low, high)
    )


def _several(values: Any, name: Any) -> list[Any]:
    values = list(values) if pd.api.types.is_list_like(values) else [values]
    if not values:
        raise ValueError(
            f"features gives no step for {quote(name)}. Give at least one, or leave "
            "the column out."
        )
    return values


def _default_amount(span: float) -> float:
    # Rounded, so that a range from 0.2 to 0.3 counts as the 0.1 that it is meant to be.
    span = float(f"{span:.9g}")
    if span > 1:
        return 1
    if span >= 0.1 or span == 0:
        return 0.01
    return float(f"1e{math.floor(math.log10(span)) - 1}")


def _warn_of_short_steps(changes: Iterable[Change], columns: Columns) -> None:
    def is_short(change: Change) -> bool:
        size = change.size * (1 + 1e-9)
        if size < _SHORTEST_SHARE * columns.spread(change.position, "sd"):
            return True
        return (
            columns.n_rows >= ROWS_TO_TELL
            and columns.kind(change.position) == "numeric"
            and size < columns.grid(change.position)
        )

    if short := [change.name for change in changes if change.adds and is_short(change)]:
        warn(
            f"The default step is very short for {listing(short)}: it is under a "
            "fiftieth of the SD, or less than the gap between neighbouring values. "
            "Such a feature's AME looks small however much the feature matters. Pass "
            "step_unit='auto' for steps that can be compared, or give your own in "
            "features.",
            StepWarning,
        )
