"""The text of a leading feature's finding, and of its section."""

import math
from typing import NamedTuple

import numpy as np

from skfme import _stats
from skfme._base.messages import counted, joined
from skfme._base.numbers import decimal, fixed, share
from skfme._evaluation import EXTRAPOLATED, MISSING, UNCHANGED
from skfme._report.details import ROWS_TO_CHECK, Details
from skfme._report.inputs import ReportInputs
from skfme._report.intervals import Interval, Intervals
from skfme._report.ranking import StepEffect
from skfme._report.subgroups import LEAST_R2, SubgroupEffect
from skfme._report.words import Wording, action_in_words, statement, verb, with_minus

_NEARLY_LINEAR, _ROUGHLY_LINEAR = 0.9, 0.5
# The check flags about 1% of the rows for a harmless step.
_MANY_UNUSUAL = 0.05
_RARE_LABEL = 0.05
# The check flags a label only where it would have expected about this many rows of it.
_ROWS_OF_LABEL = 20
# A part of the rows is named in a finding if its effect is this many times the average,
# or if it goes the other way and is at least this share of the other part's.
_MUCH_LARGER, _WORTH_NAMING = 1.5, 0.1
# An effect that is outside its interval by less than this share is inside but for
# rounding, as where a model fits exactly.
_ROUNDING = 1e-6
_LEFT_OUT = {
    EXTRAPOLATED: "would lie outside the range of the data",
    MISSING: "have no value to change or get no prediction",
    UNCHANGED: "would stay as they are",
}


class Fact(NamedTuple):
    """A heading, a statement, and any remarks on it."""

    name: str
    lines: list[str]


def finding(
    inputs: ReportInputs,
    details: Details,
    opposite: StepEffect | None,
    wording: Wording,
) -> str:
    """Return one sentence on the average effect, and on what that would hide.

    That is another step of the feature that goes the other way, or else the rows in
    which this one is most unlike its average.
    """
    effect = details.effect
    start = f"{statement(inputs.renamed(effect.step), effect.ame, wording)} on average"
    halves = details.subgroups.halves if details.subgroups else []
    if opposite is not None:
        own, other = (each.step.changes[0].labels for each in (effect, opposite))
        action = action_in_words(inputs.renamed(opposite.step))
        if len(own) == len(other) == 2 and own[0] == other[0]:
            action = f"A change to {other[1]} instead"
        amount = wording.amount(opposite.ame)
        return f"{start}. {action} {verb(opposite.ame)} it by {amount}."
    if (group := _standing_out(effect.ame, halves)) is None:
        return f"{start}."
    amount = wording.amount(group.mean)
    return f"{start}; where {group.where}, it {verb(group.mean)} it by {amount}."


def _standing_out(ame: float, halves: list[SubgroupEffect]) -> SubgroupEffect | None:
    """Return the half that goes against the average, or else far beyond it."""
    if not halves:
        return None
    largest = max(halves, key=lambda group: abs(group.mean))
    for group in halves:
        if group.mean * ame <= 0 and abs(group.mean / largest.mean) > _WORTH_NAMING:
            return group
    return largest if abs(largest.mean) >= _MUCH_LARGER * abs(ame) else None


def doubt(details: Details, intervals: Intervals, wording: Wording) -> str:
    """Return a remark for the first screen, if a finding stands on weak ground."""
    effect, plausibility, remarks = details.effect, details.plausibility, []
    if plausibility is not None and 2 * plausibility.n_unusual > effect.figures["n"]:
        remarks.append("For most rows this change leads away from the data.")
    if (interval := intervals.by_effect.get(effect)) is None or intervals.alert:
        return " ".join(remarks)
    if not interval.why_none and (verdict := _disagreement(effect, interval)):
        span = wording.span(interval.low, interval.high)
        remarks.append(f"{verdict}: the 95% interval is {span}.")
    elif interval.why_none and interval.is_thin and not remarks:
        remarks.append(f"The data cannot confirm this: {interval.why_none}.")
    return " ".join(remarks)


def _disagreement(effect: StepEffect, interval: Interval) -> str:
    ame, margin = effect.ame, _ROUNDING * effect.size
    is_inside = interval.low - margin <= ame <= interval.high + margin
    if interval.low <= 0 <= interval.high and is_inside:
        return "The data cannot tell this average from 0"
    if is_inside:
        return ""
    if interval.is_thin:
        return "The few rows that show this change suggest another effect"
    if min(-interval.low * ame, -interval.high * ame) > 0:
        return "The data point the other way"
    is_smaller = (interval.estimate - ame) * ame < 0
    return f"The data suggest a {'smaller' if is_smaller else 'larger'} effect"


def facts(
    inputs: ReportInputs, details: Details, intervals: Intervals, wording: Wording
) -> list[Fact]:
    """Return the statements that stand beside the figure."""
    effect = details.effect
    found = [
        Fact("Interval", _interval(effect, intervals, wording)),
        Fact("Average", _average(effect, wording)),
        Fact("Linearity", _linearity(details)),
        Fact("Rows used", _rows(inputs, effect)),
        Fact("Extrapolation", _extrapolation(inputs, details)),
        Fact("Subgroups", [_subgroups_note(details)]),
    ]
    return [fact for fact in found if fact.lines]


def subgroup_rows(details: Details, wording: Wording) -> list[dict[str, str]]:
    """Return the rows of the subgroups' table."""
    leaves = details.subgroups.leaves if details.subgroups else []
    return [
        {"rule": group.where, "rows": f"{group.n_rows:,}"}
        | wording.coloured(group.mean)
        for group in leaves
    ]


def _subgroups_note(details: Details) -> str:
    if (found := details.subgroups) is None:
        return "They could not be computed: see the caveats."
    if found.leaves:
        return (
            f"{len(found.leaves)} subgroups explain {share(found.r2, 1)} of how the "
            "effect varies between rows, judged by cross-validation."
        )
    if found.are_alike:
        return "None were found in which the effect differs much."
    return (
        "None were found that hold up in cross-validation and explain at least "
        f"{LEAST_R2:.0%} of how the effect varies."
    )


def _interval(effect: StepEffect, intervals: Intervals, wording: Wording) -> list[str]:
    if (interval := intervals.by_effect.get(effect)) is None:
        return []
    if interval.why_none:
        return [f"None can be given: {interval.why_none}."]
    span = wording.with_unit(wording.span(interval.low, interval.high))
    if intervals.method == "delta":
        kind, remark = "delta method", "It includes the error of the coefficients."
    else:
        kind = "debiased"
        remark = (
            f"It lies around {wording.signed(interval.estimate)}, the effect in the "
            "data once the model's bias is corrected."
        )
    if verdict := _disagreement(effect, interval):
        remark += f" {verdict}."
    return [f"{span} (95% interval, {kind}).", remark]


def _average(effect: StepEffect, wording: Wording) -> list[str]:
    row = effect.figures
    before, _ = wording.levels(row["before"], row["after"], unit=False)
    _, after = wording.levels(row["before"], row["after"])
    if wording.logarithm:
        return [f"A typical value (the geometric mean) goes from {before} to {after}."]
    text = f"It goes from {before} to {after}"
    if wording.has_ratios and not math.isnan(ratio := row["ratio"]):
        digits = 4 if abs(ratio - 1) < 0.005 else 3
        text += f", which is {decimal(ratio, digits)} times as much"
    return [f"{text}."]


def _linearity(details: Details) -> list[str]:
    if (linearity := details.linearity) is None or not linearity.n_rows:
        return []
    if linearity.median >= _NEARLY_LINEAR:
        verdict = "Nearly a straight line: half the step gives about half the effect."
    elif linearity.median >= _ROUGHLY_LINEAR:
        verdict = "Only roughly a straight line, so scale the effect with care."
    else:
        verdict = "Not a straight line: the effect holds for this size of step only."
    median = with_minus(fixed(linearity.median, 2))
    rows = counted(linearity.n_rows, "row")
    return [verdict, f"The median NLM of {rows} is {median}, where 1 is straight."]


def _rows(inputs: ReportInputs, effect: StepEffect) -> list[str]:
    status = effect.rows.status
    status = status[_stats.takes_part(np.zeros(len(status)), inputs.weights)]
    counts = {why: int(np.sum(status == code)) for code, why in _LEFT_OUT.items()}
    reasons = [f"{n:,} that {why}" for why, n in counts.items() if n]
    used = f"{effect.figures['n']:,} of {len(status):,}."
    return [used, f"Left out: {joined(reasons)}."] if reasons else [used]


def _extrapolation(inputs: ReportInputs, details: Details) -> list[str]:
    training = inputs.evaluator.read(inputs.training)
    plausibility = details.plausibility
    counts = [
        (inputs.name(c.name), label, int(training.equals(c.position, label).sum()))
        for c in details.effect.step.changes
        for label in c.labels
    ]
    rare = [
        f"Only {n:,} of the {training.n_rows:,} {'training ' * inputs.has_X_train}rows "
        f"{'has' if n == 1 else 'have'} {label} in {feature}."
        for feature, label, n in counts
        if n < _RARE_LABEL * training.n_rows
    ]
    too_few = "There are too few rows to tell whether the changed ones are plausible."
    if plausibility is None:
        return [too_few, *rare] if training.n_rows < ROWS_TO_CHECK else rare
    n_unusual, n_rows = plausibility.n_unusual, details.effect.figures["n"]
    text = (
        f"In {counted(n_unusual, 'row')} ({share(n_unusual, n_rows)}) the change gives "
        "values that are rarely seen together."
    )
    if n_unusual > _MANY_UNUSUAL * n_rows:
        text += " There the model has little data to go by."
    elif any(n < _ROWS_OF_LABEL for *_, n in counts):
        text = too_few
    elif not n_unusual:
        text = "The check found no changed row that is clearly unlike the data."
    names = joined(map(inputs.name, plausibility.tied_to))
    tied = f"This feature is tied to {names}, which the change leaves alone."
    return [text, *[tied] * bool(names), *rare]
