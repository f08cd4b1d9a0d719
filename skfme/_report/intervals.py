"""The intervals that a page may show: only those that include the fitting of the model.

An interval that holds the model fixed is often many times too narrow, and readers take
it for a test whatever its label says. So a step has a reportable interval, or none.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from skfme._inference import AMEInference, Inference
from skfme._inference.doubts import Doubt
from skfme._models import final_estimator
from skfme._models.coefficients import has_covariance
from skfme._report.inputs import ReportInputs
from skfme._report.problems import Problems
from skfme._report.ranking import CONFIDENCE, Ranking, StepEffect
from skfme._steps import Step

# The delta method costs about one prediction a step, and is given to this many.
_MOST_DELTA_STEPS = 300
_LITTLE_OVERLAP = 0.05
_FEW_LIKE_ROWS = "too few rows resemble the changed ones"
# Why a step gets no interval, by the kind of doubt that the method has.
_REASONS = {
    "little_support": _FEW_LIKE_ROWS,
    "tied": "other features all but determine this one",
    "off_grid": "few rows hold the values that the change leads to",
    "few_events": "the outcome is too rare among the rows that matter for it",
    "few_clusters": "too few clusters bear on this change",
    "not_estimable": "the data cannot tell this effect apart from others",
    "refit_differs": "a refit of the model does not resemble it",
}
# These are common, and concern single steps. Their messages speak of infer_ame's table.
_SAID_IN_SECTIONS = ("little_support", "tied", "off_grid", "few_events")
_UNLIKE_REFIT = (
    "No intervals are shown, since a refit of the model does not resemble it. It may "
    "have been fitted with weights, or on other rows."
)
_REFIT_ADVICE = (
    "Pass the arguments of its fit in fit_params. If these are not the rows that it "
    "was fitted on, pass those as X_train."
)


class Interval(NamedTuple):
    """An effect's interval and the estimate at its centre, or why it has none.

    `is_thin` says that a very small share of the rows shows what the step does.
    """

    low: float = np.nan
    high: float = np.nan
    estimate: float = np.nan
    why_none: str = ""
    is_thin: bool = False


@dataclass
class Intervals:
    """The intervals by effect, and the result for the leading steps.

    `notes` tell the reader how they came about, and `alert` is for the first screen.
    """

    notes: list[str]
    result: AMEInference | None = None
    by_effect: dict[StepEffect, Interval] = field(default_factory=dict)
    alert: str = ""

    @classmethod
    def of(
        cls,
        inputs: ReportInputs,
        ranking: Ranking,
        leading: list[StepEffect],
        problems: Problems,
    ) -> "Intervals":
        """Estimate the leading effects, and all others where that is cheap."""
        if why := _why_none(inputs) or ("" if leading else "no feature has a section."):
            return cls([f"No intervals are shown: {why}"])
        with problems.surviving("The intervals"):
            return _estimate(inputs, ranking, leading, problems)
        return cls(["No intervals are shown, since they could not be computed."])

    def shown(self, effect: StepEffect) -> Interval | None:
        """Return an effect's interval, if it has one that can be reported."""
        interval = self.by_effect.get(effect)
        return None if interval is None or interval.why_none else interval

    @property
    def method(self) -> str | None:
        """The method that was used, if any."""
        return None if self.result is None else self.result.method


def _why_none(inputs: ReportInputs) -> str:
    responses = inputs.evaluator.responses
    if has_covariance(responses.model):
        return ""
    if not all(one.estimates_mean and one.quantity.is_mean for one in responses):
        return (
            f"the {responses} is not the mean of y, so they would take hundreds of "
            "refits. infer_ame with method='bootstrap' gives them."
        )
    if inputs.y is None:
        return "they need the observed outcomes. Pass y to get them."
    if any(one is not None and one.kind == "scale" for one in inputs.mismatches):
        return "y is not on the scale of the predictions."
    return ""


def _estimate(
    inputs: ReportInputs,
    ranking: Ranking,
    leading: list[StepEffect],
    problems: Problems,
) -> Intervals:
    model = inputs.evaluator.responses.model
    is_clustered = "cluster" in str(getattr(final_estimator(model), "cov_type", ""))
    inference = Inference.of(
        model,
        inputs.table.native,
        inputs.y,
        "auto",
        # Coefficients with clustered errors need no groups, and others refuse them.
        groups=None if is_clustered else inputs.groups,
        fit_params=inputs.fit_params,
        confidence=CONFIDENCE,
        random_state=inputs.seed,
    )

    def run(effects: list[StepEffect]) -> tuple[AMEInference, list[Doubt], list[Step]]:
        steps = list({id(e.asked.step): e.asked.step for e in effects}.values())
        evaluator = replace(inputs.evaluator, steps=steps, probes=False)
        # A refit on a sample or a test set differs from the model by chance.
        same_rows = not (inputs.is_sample or inputs.has_X_train)
        result, doubts = inference.ames(
            evaluator, inputs.weights, check_refit=True, same_rows=same_rows
        )
        return result, doubts, steps

    every = [e for feature in ranking.features for own in feature.effects for e in own]
    result, doubts, steps = run(leading)
    found = Intervals(_notes(inputs, result.method, is_clustered), result)
    if result.method == "delta":
        most = _MOST_DELTA_STEPS * len(inputs.evaluator.responses)
        result, doubts, steps = run(leading + every[:most])
    for doubt in doubts:
        if doubt.kind == "refit_differs":
            found.alert, found.notes = _UNLIKE_REFIT, [_UNLIKE_REFIT, _REFIT_ADVICE]
            doubts = [doubt._replace(steps=()), *doubts]
        if doubt.kind not in _SAID_IN_SECTIONS:
            problems.warn(doubt.message)

    rows = result.table.to_dict("records")
    positions = {id(step): i for i, step in enumerate(steps)}
    for effect in every:
        if (i := positions.get(id(effect.asked.step))) is not None:
            kinds: list[str] = [
                doubt.kind for doubt in doubts if i in (doubt.steps or [i])
            ]
            row = rows[effect.response * len(steps) + i]
            found.by_effect[effect] = _interval(inputs, effect, row, kinds)
    return found


def _interval(
    inputs: ReportInputs, effect: StepEffect, row: dict[str, float], kinds: list[str]
) -> Interval:
    is_thin = row.get("overlap", 1) < _LITTLE_OVERLAP or "not_estimable" in kinds
    low, high, estimate = row["ci_low"], row["ci_high"], row["estimate"]
    if kinds:
        why = _REASONS.get(kinds[0], "see the warnings")
        return Interval(why_none=why, is_thin=is_thin)
    if not np.isfinite(row["se"]):
        return Interval(why_none="there are too few rows")
    if inputs.wordings[effect.response].in_points and high - low > 1:
        return Interval(why_none=_FEW_LIKE_ROWS, is_thin=True)  # it rules nothing out
    if effect.asked is not effect:
        low, high, estimate = -high, -low, -estimate
    return Interval(low, high, estimate, is_thin=is_thin)


def _notes(inputs: ReportInputs, method: str, is_clustered: bool) -> list[str]:
    if method == "delta":
        how = "The intervals come from the model's coefficients by the delta method."
        rows = (
            "The rows are taken as independent, unless the model itself was fitted "
            "with clusters."
        )
        if is_clustered:
            rows = "They allow for the clusters that the model was fitted with."
    else:
        how = (
            "Each leading feature has an interval for its largest effect. It is "
            "debiased: the model was refitted to parts of the rows, and its errors on "
            "the others were taken out. So it is about the effect in the data, which "
            "the model's own effect may miss."
        )
        rows = (
            "The rows are taken as independent. If several belong to one person, firm "
            "or place, the intervals are too narrow: pass groups."
        )
        if inputs.groups is not None:
            rows = "They allow for the clusters of rows that were given as groups."
    return [f"{how} No interval allows for having picked the largest effects.", rows]
