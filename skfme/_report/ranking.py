"""Taking every step once, and ranking the features by their mean absolute FME."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from skfme import _stats
from skfme._base.messages import feature_in_words
from skfme._base.parallel import progress
from skfme._base.typing import FloatArray
from skfme._evaluation import RowEffects, RowWarnings, lay_out
from skfme._report.inputs import UNREAD, ReportInputs
from skfme._report.problems import Problems, together_or_alone
from skfme._steps import Step

CONFIDENCE = 0.95
# FMEs this far below the predictions themselves are what rounding left of 0.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class StepEffect:
    """One step's effect on one response.

    `figures` is its row of the table of AMEs, with the ratio. `up` and `down` are the
    means of the FMEs' positive and negative parts, both as positive numbers.
    """

    step: Step
    response: int
    rows: RowEffects
    figures: dict[str, float]
    up: float
    down: float

    @classmethod
    def of(
        cls, step: Step, response: int, rows: RowEffects, weights: FloatArray | None
    ) -> "StepEffect":
        """Sum up the rows."""
        figures = rows.values(weights, ratio=True).summarize(CONFIDENCE)
        up, down = (_stats.mean(np.maximum(s * rows.fme, 0), weights) for s in (1, -1))
        return cls(step, response, rows, figures, up, down)

    @property
    def size(self) -> float:
        """The mean absolute FME, or 0 if no row is used or only rounding is left."""
        size = self.up + self.down
        return size if size > _ROUNDING * abs(self.figures["before"]) else 0.0


class RankedFeature(NamedTuple):
    """A feature, or those of a joint step, with its effects by step and response."""

    names: tuple[Hashable, ...]
    effects: list[list[StepEffect]]

    def on(self, response: int) -> list[StepEffect]:
        """Return each step's effect on a response."""
        return [by_response[response] for by_response in self.effects]

    def largest(self, response: int) -> StepEffect:
        """Return the effect of the step that moves a response most."""
        return max(self.on(response), key=lambda effect: effect.size)

    @property
    def size(self) -> float:
        """What the features are ranked by: the largest sizes, summed over responses."""
        return sum(self.largest(i).size for i in range(len(self.effects[0])))

    @property
    def has_rows(self) -> bool:
        """Whether any row takes any of its steps."""
        return any(effect.figures["n"] for effect in self.on(0))

    def __str__(self) -> str:
        return " and ".join(map(feature_in_words, self.names))


class Ranking(NamedTuple):
    """The features from the largest effect down, and all columns that are set aside."""

    features: list[RankedFeature]
    set_aside: dict[Hashable, str]

    @classmethod
    def of(cls, inputs: ReportInputs, problems: Problems, verbose: bool) -> "Ranking":
        """Take every step. If all fail, the first error is raised."""
        by_names: dict[tuple[Hashable, ...], list[list[StepEffect]]] = {}
        for effects in _take_steps(inputs, problems, verbose):
            by_names.setdefault(tuple(effects[0].step.to_dict()), []).append(effects)
        features = [RankedFeature(*pair) for pair in by_names.items()]
        features.sort(key=lambda feature: (-feature.size, not feature.has_rows))
        if inputs.has_features or not features[0].size:
            return cls(features, inputs.set_aside)
        unread = {f.names[0]: UNREAD for f in features if f.has_rows and not f.size}
        kept = [feature for feature in features if feature.names[0] not in unread]
        return cls(kept, inputs.set_aside | unread)

    def table(self, inputs: ReportInputs) -> pd.DataFrame:
        """Return the table of AMEs, with the features in this order."""
        effects = [own for feature in self.features for own in feature.effects]
        evaluator = replace(inputs.evaluator, steps=[own[0].step for own in effects])

        def row(group: int, response: int, step: int) -> dict[str, float]:
            figures = effects[step][response].figures
            return {k: v for k, v in figures.items() if k not in _stats.RATIO_COLUMNS}

        return lay_out(evaluator, None, row, CONFIDENCE)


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
