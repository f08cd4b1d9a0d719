"""What a section adds to a leading effect: linearity, plausibility and subgroups."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skfme import _stats
from skfme._evaluation import EXTRAPOLATED, RowWarnings
from skfme._extrapolation import fit_check
from skfme._report.inputs import ReportInputs, sample_rows
from skfme._report.problems import Problems, together_or_alone
from skfme._report.ranking import Ranking, StepEffect
from skfme._report.subgroups import SubgroupEffects, find_subgroups
from skfme._steps import Step, holds_categories

# Enough rows for a median. Without the tree engine, each costs 3 * NLM_INTERVALS
# predictions.
NLM_ROWS = 200
NLM_INTERVALS = 8
# The check for unusual values flags the rarest 1%, which fewer rows cannot show.
ROWS_TO_CHECK = 100


class Linearity(NamedTuple):
    """The median NLM, the rows that have one, and whether the trees gave it."""

    median: float
    n_rows: int
    is_exact: bool


class Plausibility(NamedTuple):
    """How many used rows get an unusual value, given these `columns`, and its ties."""

    n_unusual: int
    tied_to: list[Hashable]
    columns: list[Hashable]


@dataclass
class Details:
    """More on a leading effect. A part that failed or does not apply is None."""

    effect: StepEffect
    linearity: Linearity | None = None
    plausibility: Plausibility | None = None
    subgroups: SubgroupEffects | None = None


def compute_details(
    inputs: ReportInputs,
    ranking: Ranking,
    effects: list[StepEffect],
    checked: list[StepEffect],
    problems: Problems,
    advance: Callable[[int], None],
) -> dict[StepEffect, Details]:
    """Return each effect's details. Only those in `checked` get a plausibility."""
    details = {effect: Details(effect) for effect in effects}
    by_step: dict[int, list[Details]] = {}
    for each in details.values():  # several responses may share a step
        by_step.setdefault(id(each.effect.step), []).append(each)
    groups = list(by_step.values())
    for each, linearity in together_or_alone(
        partial(_linearity, inputs),
        [group for group in groups if _has_middle(inputs, _step(group))],
        lambda group, error: problems.note(f"The NLM of {_step(group)}", error),
    ):
        each.linearity = linearity
    for group in groups:
        if group[0].effect in checked:
            with problems.surviving("The check for unusual combinations of values"):
                _add_plausibility(inputs, ranking, group)
        for each in group:
            with problems.surviving("The subgroups"):
                each.subgroups = find_subgroups(inputs, ranking, each.effect)
            advance(1)
    return details


def _step(group: list[Details]) -> Step:
    return group[0].effect.step


def _has_middle(inputs: ReportInputs, step: Step) -> bool:
    """Tell whether half the step means anything, which it does not for a 0/1 column."""
    training, schema = inputs.training, inputs.evaluator.schema
    flags = (holds_categories(c.position, training, schema) for c in step.changes)
    return step.has_path and not any(flags)


def _linearity(
    inputs: ReportInputs, groups: list[list[Details]]
) -> list[tuple[Details, Linearity]]:
    evaluator = replace(inputs.evaluator, steps=list(map(_step, groups)), probes=False)
    evaluator = evaluator.with_options(compute_nlm=True)
    table, weights = inputs.table, inputs.weights
    if table.n_rows > NLM_ROWS:
        rows = sample_rows(table.n_rows, NLM_ROWS, inputs.seed)
        table, weights = table.subset(rows), None if weights is None else weights[rows]
    is_exact = evaluator.select_engine(evaluator.read(table)).engine.name == "trees"
    if not is_exact:
        evaluator = evaluator.with_options(
            nlm_intervals=NLM_INTERVALS, engine="predict"
        )
    found, row_warnings = [], RowWarnings()
    results = evaluator.run_quietly(table, row_warnings)
    for group, by_response in zip(groups, results, strict=True):
        for each in group:
            nlm = by_response[each.effect.response].nlm
            assert nlm is not None
            n_rows = int(_stats.takes_part(nlm, weights).sum())
            found.append(
                (each, Linearity(_stats.median(nlm, weights), n_rows, is_exact))
            )
    # These two warnings were given when the steps were first taken.
    row_warnings.screened.clear()
    row_warnings.not_finite.clear()
    row_warnings.warn()
    return found


def _add_plausibility(
    inputs: ReportInputs, ranking: Ranking, group: list[Details]
) -> None:
    evaluator, step = inputs.evaluator, _step(group)
    training, schema = evaluator.read(inputs.training), evaluator.schema
    if training.n_rows < ROWS_TO_CHECK:
        return
    stepped = [change.name for change in step.changes]
    kept = [name for name in schema.names if name not in ranking.set_aside]
    own = inputs.related.values(step.changes[0].position)
    kept = inputs.related.to(own, kept, stepped)
    # The check passes over the columns that are of no kind it knows.
    kinds = [
        kind if name in kept else "other"
        for name, kind in zip(schema.names, schema.kinds, strict=True)
    ]
    coded = [i for i in schema.coded if kinds[i] != "other"]
    narrow = replace(schema, kinds=kinds, coded=coded)
    check: Any = fit_check("conditional", training, narrow, [step])
    evaluator = evaluator.with_options(extrapolation="conditional")
    evaluator = replace(evaluator, steps=[step], check=check)
    ((_, status),) = evaluator.statuses(inputs.table, RowWarnings())
    ties = (name for names in check.tied_features.values() for name in names)
    tied_to = [name for name in dict.fromkeys(ties) if name not in stepped]
    for each in group:
        used = _stats.takes_part(each.effect.rows.fme, inputs.weights)
        n_unusual = int(np.sum(used & (status == EXTRAPOLATED)))
        each.plausibility = Plausibility(n_unusual, tied_to, kept)
