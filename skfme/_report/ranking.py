"""Taking every step once, and ranking the features by their mean absolute FME."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfme import _stats
from skfme._base.parallel import progress
from skfme._base.typing import FloatArray
from skfme._evaluation import RowEffects, RowWarnings, lay_out
from skfme._report.columns import UNREAD
from skfme._report.inputs import ReportInputs
from skfme._report.problems import Problems, together_or_alone
from skfme._steps import Contrast, Step, resolve_step
from skfme._table import factorize

CONFIDENCE = 0.95
# FMEs this far below the predictions themselves are what rounding left of 0.
_ROUNDING = 1e-13
# A fall of this share of a feature's largest rise is named beside it, and vice versa.
_OPPOSITE = 1 / 3


@dataclass(frozen=True, eq=False)
class StepEffect:
    """One step's effect on one response.

    `figures` is its row of the table of AMEs, with the ratio. `up` and `down` are the
    means of the FMEs' positive and negative parts, both as positive numbers. If
    the page turns a step around, `turned_from` is its effect as the table has it.
    """

    step: Step
    response: int
    rows: RowEffects
    figures: dict[str, float]
    up: float
    down: float
    turned_from: "StepEffect | None" = None

    @classmethod
    def of(
        cls, step: Step, response: int, rows: RowEffects, weights: FloatArray | None
    ) -> "StepEffect":
        """Sum up the rows."""
        figures = rows.values(weights, ratio=True).summarize(CONFIDENCE)
        up, down = (_stats.mean(np.maximum(s * rows.fme, 0), weights) for s in (1, -1))
        return cls(step, response, rows, figures, up, down)

    @property
    def asked(self) -> "StepEffect":
        """The effect in the direction of the table of AMEs."""
        return self.turned_from or self

    @property
    def ame(self) -> float:
        """The mean FME, which is 0 if only rounding is left."""
        return self.figures["ame"] * (self.size > 0)

    def turned(self, step: Step, weights: FloatArray | None) -> "StepEffect":
        """Return the effect of `step`, which is the same contrast backwards."""
        fme, before = self.rows.fme, self.rows.prediction
        rows = self.rows._replace(fme=-fme, prediction=before + fme)
        return replace(self.of(step, self.response, rows, weights), turned_from=self)

    @cached_property
    def size(self) -> float:
        """The mean absolute FME, or 0 if no row is used or only rounding is left."""
        size = self.up + self.down
        return size if size > _ROUNDING * abs(self.figures["before"]) else 0.0


class RankedFeature(NamedTuple):
    """A feature, or those of a joint step, with its effects by step and response."""

    names: tuple[Hashable, ...]
    label: str
    effects: list[list[StepEffect]]

    def on(self, response: int) -> list[StepEffect]:
        """Return each step's effect on a response."""
        return [by_response[response] for by_response in self.effects]

    def largest(self, response: int) -> StepEffect:
        """Return the effect of the step that moves a response most."""
        return max(self.on(response), key=lambda effect: effect.size)

    def opposite(self, response: int) -> StepEffect | None:
        """Return the step that goes furthest the other way, if it goes far enough."""
        ame = self.largest(response).ame
        against = (
            e for e in self.on(response) if -e.ame * ame >= _OPPOSITE * ame**2 > 0
        )
        return max(against, key=lambda effect: abs(effect.ame), default=None)

    @property
    def size(self) -> float:
        """What the features are ranked by: the largest sizes, summed over responses."""
        return sum(self.largest(i).size for i in range(len(self.effects[0])))

    @property
    def has_rows(self) -> bool:
        """Whether any row takes any of its steps."""
        return any(effect.figures["n"] for effect in self.on(0))

    def __str__(self) -> str:
        return self.label


class Ranking(NamedTuple):
    """The features from the largest effect down, and all columns that are set aside."""

    features: list[RankedFeature]
    set_aside: dict[Hashable, str]

    @classmethod
    def of(cls, inputs: ReportInputs, problems: Problems, verbose: bool) -> "Ranking":
        """Take every step, and turn those around that go backwards."""
        features = ranked_features(inputs, problems, verbose)
        for effects in (own for feature in features for own in feature.effects):
            if forwards := _forwards(inputs, effects[0].step):
                effects[:] = [each.turned(forwards, inputs.weights) for each in effects]
        if inputs.given.features is not None or not features[0].size:
            return cls(features, inputs.set_aside)
        unread = {f.names[0]: UNREAD for f in features if f.has_rows and not f.size}
        kept = [feature for feature in features if feature.names[0] not in unread]
        return cls(kept, inputs.set_aside | unread)

    def table(self, inputs: ReportInputs) -> pd.DataFrame:
        """Return the table of AMEs, with the features in this order."""
        effects = [own for feature in self.features for own in feature.effects]
        # An array's columns go by the positions that they have in the user's X.
        steps = [own[0].asked.step.renamed(inputs.given.in_X) for own in effects]
        evaluator = replace(inputs.evaluator, steps=steps)

        def row(group: int, response: int, step: int) -> dict[str, float]:
            figures = effects[step][response].asked.figures
            return {k: v for k, v in figures.items() if k not in _stats.RATIO_COLUMNS}

        return lay_out(evaluator, None, row, CONFIDENCE)


def ranked_features(
    inputs: ReportInputs, problems: Problems, verbose: bool
) -> list[RankedFeature]:
    """Take every step, and sort the features. If all fail, raise the first error."""
    by_names: dict[tuple[Hashable, ...], list[list[StepEffect]]] = {}
    for effects in _take_steps(inputs, problems, verbose):
        by_names.setdefault(tuple(effects[0].step.to_dict()), []).append(effects)
    features = [
        RankedFeature(names, " and ".join(map(inputs.name, names)), effects)
        for names, effects in by_names.items()
    ]
    return sorted(features, key=lambda feature: (-feature.size, not feature.has_rows))


def _forwards(inputs: ReportInputs, step: Step) -> Step | None:
    """Return a default contrast turned around, if it goes against its labels' order."""
    change, training = step.changes[0], inputs.training
    is_default = change.position not in inputs.given.with_own_steps
    if not (is_default and change.moves_start and len(change.labels) == 2):
        return None
    start, end = change.labels
    _, levels, is_ordered = factorize(training.column(change.position))
    if is_ordered:
        is_backwards = levels.index(end) < levels.index(start)
    else:
        is_backwards = _rank(end) < _rank(start)
    if not is_backwards:
        return None
    evaluator = inputs.evaluator
    forwards = {change.name: Contrast(end, start)}
    return resolve_step(forwards, evaluator.read(training), evaluator.schema, "raw")


def _rank(label: Any) -> float:
    """Return a label's place among numbers, such as years, or no and yes; else NaN."""
    try:
        return float({"no": 0, "yes": 1}.get(str(label).lower(), label))
    except (TypeError, ValueError):
        return np.nan


def _take_steps(
    inputs: ReportInputs, problems: Problems, verbose: bool
) -> list[list[StepEffect]]:
    errors: list[Exception] = []
    steps = inputs.evaluator.steps

    def on_error(step: Step, error: Exception) -> None:
        errors.append(error)
        problems.note(f"The effect of {step}", error)

    def compute(steps: list[Step]) -> list[list[StepEffect]]:
        evaluator, row_warnings = replace(inputs.evaluator, steps=steps), RowWarnings()
        results = []
        for i, rows in enumerate(evaluator.run_quietly(inputs.table, row_warnings)):
            results.append(
                [
                    StepEffect.of(steps[i], k, own, inputs.weights)
                    for k, own in enumerate(rows)
                ]
            )
            if advance is not None and id(steps[i]) not in done:
                done.add(id(steps[i]))
                advance(1)
        row_warnings.warn()
        return results

    done: set[int] = set()
    with progress(verbose, len(steps), "step") as advance:
        effects = together_or_alone(compute, steps, on_error)
    if not effects:
        raise errors[0]
    return effects
