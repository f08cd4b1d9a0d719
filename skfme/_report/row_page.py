"""The page for one row: its values and prediction, and what would change that."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from skfme._base.messages import counted, joined, plain, shorten_labels
from skfme._base.numbers import share
from skfme._base.typing import FloatArray
from skfme._report import caveats, figures
from skfme._report.goal import RowGoal, value_as_text
from skfme._report.inputs import MOST_PREDICTED, ReportInputs, sample_rows
from skfme._report.page import (
    BYTES_OF_SECTIONS,
    LONGEST_CHANGE,
    MOST_TABLE_ROWS,
    N_FINDINGS,
    BasePage,
)
from skfme._report.problems import Problems
from skfme._report.ranking import RankedFeature, ranked_features
from skfme._report.script import Script
from skfme._report.sections import Fact
from skfme._report.words import DASH, Wording, statement, step_without_names, with_minus
from skfme._steps import Contrast, SetTo, Step, holds_categories, resolve_step
from skfme._table import Table

_N_ON_FIRST_SCREEN = 7
_CAVEATS = [
    Fact(
        "The steps",
        [
            "Each feature is changed alone, from this row's own value. Where no step "
            "was given, a number goes down and up by a round amount of at most about "
            "its standard deviation, and a category is set to each other one. The "
            "model does not know which of these changes are possible."
        ],
    ),
    Fact("No intervals", ["Other training rows would have given other numbers."]),
    Fact("Private data", ["This page holds the row's own values."]),
]


@dataclass
class RowPage(BasePage):
    """The effects in a single row. `features` have their steps from its own values."""

    features: list[RankedFeature]
    n_features: int
    goal: RowGoal | None

    @classmethod
    def of(
        cls,
        inputs: ReportInputs,
        problems: Problems,
        n_features: int,
        goal: RowGoal | None,
    ) -> "RowPage":
        """Take the steps in both directions."""
        inputs, steps = replace(inputs, weights=None), _own_steps(inputs)
        # A row that is unusual in one column should still get its other effects.
        evaluator = inputs.evaluator.with_options(extrapolation=None)
        own = replace(inputs, evaluator=replace(evaluator, steps=steps))
        features = ranked_features(own, problems, False) if steps else []
        return cls(inputs, problems, features, n_features, goal)

    @property
    def default_title(self) -> str:
        """A heading that names what is predicted."""
        subject = self.inputs.subject
        return f"{subject[0].upper()}{subject[1:]} for this row"

    def findings(self) -> list[str]:
        """Return the prediction, and the main findings of every view."""
        return [
            sentence
            for response in range(self.n_views)
            for sentence in (
                self._prediction(response)["sentence"],
                *(finding["sentence"] for finding in self._findings(response)),
            )
        ]

    def render(self, title: str) -> str:
        """Return the whole HTML document."""
        # One row cannot show that a column is not read, so the ranking has no say here.
        return self.fill("row.html", title, _CAVEATS, self.inputs.set_aside)

    @cached_property
    def _predictions(self) -> tuple[FloatArray, FloatArray]:
        """The row's responses, and those of the training rows."""
        inputs, training = self.inputs, self.inputs.training
        size = min(training.n_rows, MOST_PREDICTED)
        rows = np.sort(sample_rows(training.n_rows, size, inputs.seed))
        responses = inputs.evaluator.responses
        own = responses(inputs.table.take(np.arange(1)), 1)[0]
        others = np.empty((0, len(own)))
        with self.problems.surviving("The predictions of the training rows"):
            others = responses(training.take(rows), size)
        return own, others

    @cached_property
    def _goal(self) -> dict[str, Any] | None:
        if self.goal is None:
            return None
        names = (c.name for step in self.inputs.evaluator.steps for c in step.changes)
        free = [
            name for name in dict.fromkeys(names) if name not in self.inputs.set_aside
        ]
        with self.problems.without_repeats():
            return self.goal.section(self.inputs, free)

    def _ranked(self, response: int) -> list[RankedFeature]:
        return sorted(self.features, key=lambda each: -each.largest(response).size)

    def _wording(self, response: int) -> Wording:
        leading = self._ranked(response)[:_N_ON_FIRST_SCREEN]
        effects = (each.largest(response).ame for each in leading)
        return self.inputs.wordings[response].fitted_to(effects)

    def _view(self, response: int) -> dict[str, Any]:
        inputs, wording = self.inputs, self._wording(response)
        ranked = self._ranked(response)
        leading = [f for f in ranked[: self.n_features] if f.largest(response).size]
        names = [each.names[0] for each in leading if len(each.names) == 1]
        curves = self.curves(names, response)
        parts = [
            (
                {"feature": inputs.name(name), "figure": ""},
                partial(figures.draw_curve, inputs, name, curve, wording),
            )
            for name, curve in curves.items()
        ]
        self.add_figures(parts, response, BYTES_OF_SECTIONS / self.n_views)
        steps = [e.step.to_dict() for each in leading for e in each.on(response)]
        arguments = self._goal and self._goal["arguments"]
        first = ranked[:_N_ON_FIRST_SCREEN]
        return {
            "unit": wording.in_unit,
            "lede": (
                f"{caveats.what_is_predicted(inputs, response)} This page is about one "
                f"row, beside {counted(inputs.training.n_rows, 'training row')}."
            ),
            "alerts": [*caveats.alerts(inputs, response), self._outside()],
            "prediction": self._prediction(response),
            "goal": self._goal,
            "findings": self._findings(response),
            "leading": [self._feature(each, response, wording) for each in first],
            "values": self._values()[: MOST_TABLE_ROWS // self.n_views],
            "figures": [section for section, _ in parts if section["figure"]],
            "code": Script(inputs, response).row(steps, list(curves), arguments),
        }

    def _prediction(self, response: int) -> dict[str, str]:
        own, others = self._predictions[0][response], self._predictions[1][:, response]
        others, wording = others[np.isfinite(others)], self.inputs.wordings[response]
        value, subject = wording.levels(own)[0], wording.subject
        sentence = f"For this row, the model puts {subject} at {value}."
        if subject.startswith("the prediction"):
            sentence = f"For this row, {subject} is {value}."
        if np.isfinite(own) and np.any(others != own):
            n_lower, n_higher = int(np.sum(others < own)), int(np.sum(others > own))
            side = "higher" if n_lower >= n_higher else "lower"
            part = share(max(n_lower, n_higher), len(others))
            median = wording.levels(np.median(others))[0]
            sentence += (
                f" That is {side} than for {part} of the training rows, whose median "
                f"is {median}."
            )
        return {"value": wording.levels(own, unit=False)[0], "sentence": sentence}

    def _findings(self, response: int) -> list[dict[str, str]]:
        if self._goal is not None:
            return self._goal["changes"][: N_FINDINGS - 1]
        wording, findings = self._wording(response), []
        for feature in self._ranked(response)[: N_FINDINGS - 1]:
            if (effect := feature.largest(response)).size:
                text = statement(self.inputs.renamed(effect.step), effect.ame, wording)
                words = {"sentence": f"{with_minus(text)}.", "doubt": ""}
                findings.append(words | wording.coloured(effect.ame))
        return findings

    def _feature(
        self, feature: RankedFeature, response: int, wording: Wording
    ) -> dict[str, Any]:
        """Return a feature's value, and its two steps that differ most in effect."""
        effects = [each for each in feature.on(response) if each.figures["n"]]
        words = [with_minus(self._end(each.step)) for each in effects]
        labels = dict(
            zip(effects, shorten_labels(words, LONGEST_CHANGE // 2), strict=True)
        )
        if len(effects) > 2:
            lowest, *_, highest = sorted(effects, key=lambda each: each.ame)
            effects = [lowest, highest]
        steps = [{"change": labels[e], **wording.coloured(e.ame)} for e in effects]
        value = joined(map(self._own_value, feature.names))
        return {"feature": str(feature), "value": value, "steps": steps}

    def _own_value(self, name: Hashable, plus: Any = None) -> str:
        i = self.inputs.table.names.index(name)
        own = plain(self.inputs.table.column(i).iloc[0])  # a uint8 could not go down
        value = own if plus is None else own + plus
        return value_as_text(value, self.inputs.training.column(i))

    def _end(self, step: Step) -> str:
        """Return "to 12" or "to rain", to stand beside the row's own value."""
        change, *others = step.changes
        if others or not (change.adds or change.labels):
            return step_without_names(step).removeprefix("set ")
        if change.labels:
            return f"to {change.labels[-1]}"
        return f"to {self._own_value(change.name, change.value)}"

    def _values(self) -> list[tuple[str, ...]]:
        """Return each feature's value, and how it stands among the training rows."""
        inputs, schema = self.inputs, self.inputs.evaluator.schema
        table, training = map(inputs.evaluator.read, (inputs.table, inputs.training))
        return [
            (
                inputs.name(name),
                self._own_value(name),
                *_among(training, table, i, holds_categories(i, training, schema)),
            )
            for i, name in enumerate(schema.names)
            if name not in inputs.set_aside and schema.kinds[i] != "other"
        ]

    def _outside(self) -> str:
        inputs, schema = self.inputs, self.inputs.evaluator.schema
        table = inputs.evaluator.read(inputs.table)
        names = [
            inputs.name(name)
            for i, name in enumerate(schema.names)
            if np.isfinite(schema.low[i]) and name not in self.inputs.set_aside
            if (own := table.numbers(i)[0]) < schema.low[i] or own > schema.high[i]
        ]
        text = (
            "This row lies outside the range of the training rows in "
            f"{joined(names, 5)}, so the model has no data to go by."
        )
        return text if names else ""


def _among(training: Table, row: Table, i: int, has_labels: bool) -> tuple[str, str]:
    """Return what is usual in a column, and where the row's own value stands."""
    column, own = training.column(i), row.column(i).iloc[0]
    if not (n_known := column.count()):
        return DASH, DASH
    if has_labels:
        usual = f"most often {value_as_text(column.value_counts().index[0], column)}"
    else:
        low, high = (
            value_as_text(_quantile(column, q), column, 3) for q in (0.25, 0.75)
        )
        usual = f"half are from {low} to {high}" if low != high else f"most are {low}"
    if pd.isna(own):
        return usual, f"{share(len(column) - n_known, len(column))} are missing"
    if has_labels:
        n_same = training.equals(i, own).sum()
        return usual, f"{share(n_same, len(column))} are the same"
    n_lower = np.sum(training.numbers(i) < row.numbers(i)[0])
    return usual, f"{share(n_lower, n_known)} are lower"


def _quantile(column: pd.Series, level: float) -> Any:
    """Return a value that a row holds, so that it suits counts and dates too."""
    known = column.dropna().sort_values()
    return known.iloc[round(level * (len(known) - 1))]


def _own_steps(inputs: ReportInputs) -> list[Step]:
    """Return the table's steps as they are open to the row, in both directions."""
    schema = inputs.evaluator.schema
    table, training = map(inputs.evaluator.read, (inputs.table, inputs.training))
    steps: dict[str, Step] = {}
    for step in inputs.evaluator.steps:
        change, i = step.changes[0], step.changes[0].position
        own = plain(table.column(i).iloc[0])
        is_given = i in inputs.given.with_own_steps
        if len(step.changes) > 1 or (is_given and not change.adds):
            steps[str(step)] = step
            continue
        if not change.adds:  # a default contrast, which starts at another label
            values = [label for label in change.labels if pd.isna(own) or label != own]
            values = [SetTo(v) if pd.isna(own) else Contrast(own, v) for v in values]
        elif pd.isna(own):
            values = [SetTo(_quantile(training.column(i), 0.5))]
        else:
            values = _both_ways(change.value, own, training.column(i))
        for value in values:
            new = resolve_step({change.name: value}, training, schema, "raw")
            steps[str(new)] = new
    return list(steps.values())


def _both_ways(amount: Any, own: Any, training: pd.Series) -> list[Any]:
    """Return an amount down and up, or only as far as the edge of the data."""
    amount, low, high = abs(amount), plain(training.min()), plain(training.max())
    values = []
    if own > low:
        values.append(-amount if own >= low + amount else SetTo(low))
    if own < high:
        values.append(amount if own + amount <= high else SetTo(high))
    return values
