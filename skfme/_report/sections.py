"""The text of a leading feature's section."""

import math
from typing import Any, NamedTuple

import numpy as np

from skfme import _stats
from skfme._base.messages import counted, feature_in_words, joined
from skfme._base.numbers import MINUS, decimal, fixed, share
from skfme._evaluation import EXTRAPOLATED, MISSING, UNCHANGED
from skfme._report.details import Details
from skfme._report.inputs import ReportInputs
from skfme._report.ranking import StepEffect
from skfme._report.subgroups import LEAST_R2
from skfme._report.words import Wording, direction, finding

_NEARLY_LINEAR, _ROUGHLY_LINEAR = 0.9, 0.5
# The check flags about 1% of the rows for a harmless step.
_MANY_UNUSUAL = 0.05
_RARE_LABEL = 0.05
_LITTLE_OVERLAP = 0.05
_LEFT_OUT = {
    EXTRAPOLATED: "would lie outside the range of the data",
    MISSING: "have no value to change or get no prediction",
    UNCHANGED: "would stay as they are",
}


class Fact(NamedTuple):
    """A heading, a statement, and any remarks on it."""

    name: str
    lines: list[str]


def sentence(details: Details, scale: Wording) -> str:
    """Return an effect's finding."""
    effect, halves = (
        details.effect,
        details.subgroups.halves if details.subgroups else [],
    )
    return finding(effect.step, effect.figures["ame"], halves, scale)


def doubt(details: Details) -> str:
    """Return a remark for the first screen, if a finding stands on weak ground."""
    plausibility, n_rows = details.plausibility, details.effect.figures["n"]
    if plausibility is not None and 2 * plausibility.n_unusual > n_rows:
        return "For most rows this change leads away from the data."
    return _disagreement(details)


def _disagreement(details: Details) -> str:
    if (inferred := details.inferred) is None:
        return ""
    if inferred["ci_low"] <= 0 <= inferred["ci_high"]:
        return "The data cannot confirm this average: its interval includes 0."
    if inferred["estimate"] * details.effect.figures["ame"] < 0:
        return "The data point the other way."
    return ""


def facts(inputs: ReportInputs, details: Details, scale: Wording) -> list[Fact]:
    """Return the statements that stand beside the figure."""
    found = [
        Fact("Interval", _interval(details, scale)),
        Fact("Ratio", _ratio(inputs, details.effect, scale)),
        Fact("Linearity", _linearity(details)),
        Fact("Rows used", _rows(inputs, details.effect)),
        Fact(
            "Extrapolation",
            [*_plausibility(details), *_rare_labels(inputs, details.effect)],
        ),
    ]
    return [fact for fact in found if fact.lines]


def subgroups(details: Details, scale: Wording) -> dict[str, Any]:
    """Return the note on the subgroups, and the rows of their table."""
    if (found := details.subgroups) is None:
        note = "They could not be computed: see the caveats."
    elif found.leaves:
        note = (
            f"These {len(found.leaves)} subgroups explain {found.r2:.0%} of "
            "how the effect varies between rows, judged by cross-validation."
        )
    else:
        note = (
            "No subgroups were found that hold up in cross-validation and explain at "
            f"least {LEAST_R2:.0%} of how the effect varies."
        )
    rows = [
        {
            "rule": group.where,
            "rows": f"{group.n_rows:,}",
            "value": scale.signed(group.mean),
            "direction": direction(group.mean),
        }
        for group in (found.leaves if found else ())
    ]
    return {"subgroups_note": note, "subgroups": rows}


def _interval(details: Details, scale: Wording) -> list[str]:
    row = details.inferred or details.effect.figures
    if math.isnan(row["ci_low"]):
        return ["There are too few rows for an interval."]
    low, high = row["ci_low"], row["ci_high"]
    if scale.in_points and high - low > 1 and max(-low, high) > 1:
        return [
            "The data say almost nothing about this change.",
            "Its 95% interval reaches past 100 percentage points, which is more than "
            "a probability can change. Too few rows resemble the changed ones.",
        ]
    span = scale.with_unit(scale.span(low, high))
    if details.inferred is None:
        return [
            f"{span} (95% interval, model held fixed).",
            "It leaves out that other training data would have given another model.",
        ]
    if details.inferred["method"] == "delta":
        kind, remark = "delta method", "It includes the error of the coefficients."
    else:
        kind = "debiased"
        remark = (
            f"It lies around {scale.signed(row['estimate'])}, the effect in the data "
            "once the model's bias is corrected, and includes the error of fitting."
        )
        if row["overlap"] < _LITTLE_OVERLAP:
            remark += " Few rows resemble the changed ones, so it may miss."
    return [
        f"{span} (95% interval, {kind}).",
        f"{remark} {_disagreement(details)}".strip(),
    ]


def _ratio(inputs: ReportInputs, effect: StepEffect, scale: Wording) -> list[str]:
    row, response = effect.figures, inputs.evaluator.responses.each[effect.response]
    if math.isnan(row["ratio"]) or response.scale == "margin":
        return []
    ratio = row["ratio"]
    digits = 4 if abs(ratio - 1) < 0.005 else 3
    return [
        f"The average goes from {scale.level(row['before'])} to "
        f"{scale.level(row['after'])}, which is {decimal(ratio, digits)} times as much."
    ]


def _linearity(details: Details) -> list[str]:
    if (linearity := details.linearity) is None or not linearity.n_rows:
        return []
    if linearity.median >= _NEARLY_LINEAR:
        verdict = "Nearly a straight line: half the step gives about half the effect."
    elif linearity.median >= _ROUGHLY_LINEAR:
        verdict = "Only roughly a straight line, so scale the effect with care."
    else:
        verdict = "Not a straight line: the effect holds for this size of step only."
    median = fixed(linearity.median, 2).replace("-", MINUS)
    rows = counted(linearity.n_rows, "row")
    return [verdict, f"The median NLM of {rows} is {median}, where 1 is straight."]


def _rows(inputs: ReportInputs, effect: StepEffect) -> list[str]:
    status = effect.rows.status
    status = status[_stats.takes_part(np.zeros(len(status)), inputs.weights)]
    counts = {why: int(np.sum(status == code)) for code, why in _LEFT_OUT.items()}
    reasons = [f"{n:,} that {why}" for why, n in counts.items() if n]
    used = f"{effect.figures['n']:,} of {len(status):,}."
    return [used, f"Left out: {joined(reasons)}."] if reasons else [used]


def _plausibility(details: Details) -> list[str]:
    if (plausibility := details.plausibility) is None:
        return []
    n_unusual, n_rows = plausibility.n_unusual, details.effect.figures["n"]
    lines = [
        f"In {counted(n_unusual, 'row')} ({share(n_unusual, n_rows)}) the change gives "
        "values that are rarely seen together."
    ]
    if not n_unusual:
        lines = ["In no row does the change give values that are rarely seen together."]
    elif n_unusual > _MANY_UNUSUAL * n_rows:
        lines[0] += " There the model has little data to go by."
    if names := joined(map(feature_in_words, plausibility.tied_to)):
        lines.append(f"This feature is tied to {names}, which the change leaves alone.")
    return lines


def _rare_labels(inputs: ReportInputs, effect: StepEffect) -> list[str]:
    training = inputs.evaluator.read(inputs.training)
    counts = [
        (change.feature, label, int(training.equals(change.position, label).sum()))
        for change in effect.step.changes
        for label in change.labels
    ]
    return [
        f"Only {n:,} of the {training.n_rows:,} {'training ' * inputs.has_X_train}rows "
        f"{'has' if n == 1 else 'have'} {label} in {feature}."
        for feature, label, n in counts
        if n < _RARE_LABEL * training.n_rows
    ]
