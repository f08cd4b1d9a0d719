"""The closer look at the leading features: linearity, plausibility and intervals."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skfme import _stats
from skfme._base.parallel import progress
from skfme._evaluation import EXTRAPOLATED, RowWarnings
from skfme._extrapolation import fit_check
from skfme._inference import AMEInference, infer_ame
from skfme._models.coefficients import has_covariance
from skfme._report.inputs import ReportInputs, sample_rows
from skfme._report.problems import Problems, together_or_alone
from skfme._report.ranking import CONFIDENCE, Ranking, StepEffect
from skfme._report.subgroups import SubgroupEffects, find_subgroups
from skfme._steps import Step

# Without the tree engine, each row's NLM costs 3 * NLM_INTERVALS predictions.
NLM_ROWS = 200
NLM_INTERVALS = 8


class Linearity(NamedTuple):
    """The median NLM, the rows that have one, and whether the trees gave it."""

    median: float
    n_rows: int
    is_exact: bool


class Plausibility(NamedTuple):
    """How many used rows get an unusual value, and the features that tell so."""

    n_unusual: int
    tied_to: list[Hashable]


@dataclass
class Details:
    """What is known of a leading effect. A part that failed or does not apply is None.

    `inferred` is the effect's row of the table that `infer_ame` gave, with its method.
    """

    effect: StepEffect
    linearity: Linearity | None = None
    plausibility: Plausibility | None = None
    inferred: dict[str, Any] | None = None
    subgroups: SubgroupEffects | None = None


def compute_details(
    inputs: ReportInputs,
    ranking: Ranking,
    effects: list[StepEffect],
    problems: Problems,
    verbose: bool,
) -> tuple[dict[StepEffect, Details], AMEInference | None]:
    """Return each effect's details, and the result of `infer_ame` if there is one."""
    details = {effect: Details(effect) for effect in effects}
    by_step: dict[int, list[Details]] = {}
    for each in details.values():  # several responses may share a step
        by_step.setdefault(id(each.effect.step), []).append(each)
    groups, inference = list(by_step.values()), None
    with progress(verbose and bool(groups), len(groups) + 2, "part") as bar:
        advance = bar or (lambda n_parts: None)
        for each, linearity in together_or_alone(
            partial(_linearity, inputs),
            [group for group in groups if _step(group).has_path],
            lambda group, error: problems.note(f"The NLM of {_step(group)}", error),
        ):
            each.linearity = linearity
        advance(1)
        if groups and wants_inference(inputs):
            with problems.surviving("Intervals that include the fitting of the model"):
                inference = _add_intervals(inputs, groups)
        advance(1)
        for group in groups:
            with problems.surviving("The check for unusual combinations of values"):
                _add_plausibility(inputs, ranking, group)
            for each in group:
                with problems.surviving("The subgroups"):
                    each.subgroups = find_subgroups(inputs, ranking, each.effect)
            advance(1)
    return details, inference


def wants_inference(inputs: ReportInputs) -> bool:
    """Tell whether the intervals should come from `infer_ame`."""
    return inputs.y is not None or has_covariance(inputs.evaluator.responses.model)


def _step(group: list[Details]) -> Step:
    return group[0].effect.step


def _linearity(
    inputs: ReportInputs, groups: list[list[Details]]
) -> list[tuple[Details, Linearity]]:
    evaluator = replace(inputs.evaluator, steps=list(map(_step, groups)), probes=False)
    evaluator = evaluator.with_options(compute_nlm=True)
    table, weights = inputs.table, inputs.weights
    is_exact = evaluator.select_engine(evaluator.read(table)).engine.name == "trees"
    if not is_exact:
        evaluator = evaluator.with_options(
            nlm_intervals=NLM_INTERVALS, engine="predict"
        )
        if table.n_rows > NLM_ROWS:
            rows = sample_rows(table.n_rows, NLM_ROWS, inputs.seed)
            table = table.subset(rows)
            weights = None if weights is None else weights[rows]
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
    evaluator, steps = inputs.evaluator, [_step(group)]
    training = evaluator.read(inputs.training)
    check: Any = fit_check("conditional", training, evaluator.schema, steps)
    evaluator = evaluator.with_options(extrapolation="conditional")
    evaluator = replace(evaluator, steps=steps, check=check)
    ((_, status),) = evaluator.statuses(inputs.table, RowWarnings())
    skipped = {*ranking.set_aside, *check.tied_features}
    ties = (name for names in check.tied_features.values() for name in names)
    tied_to = [name for name in dict.fromkeys(ties) if name not in skipped]
    for each in group:
        used = _stats.takes_part(each.effect.rows.fme, inputs.weights)
        n_unusual = int(np.sum(used & (status == EXTRAPOLATED)))
        each.plausibility = Plausibility(n_unusual, tied_to)


def _add_intervals(inputs: ReportInputs, groups: list[list[Details]]) -> AMEInference:
    evaluator = inputs.evaluator
    inference = infer_ame(
        evaluator.responses.model,
        inputs.table.native,
        inputs.y,
        [_step(group).to_dict() for group in groups],
        X_train=inputs.training.native,
        sample_weight=inputs.weights,
        confidence=CONFIDENCE,
        target=evaluator.options.target,
        categorical_features=evaluator.options.categorical_features,
        extrapolation="envelope",
        random_state=inputs.seed,
        n_jobs=evaluator.options.n_jobs,
    )
    rows = inference.table.to_dict("records")
    for position, group in enumerate(groups):
        for each in group:
            row = rows[each.effect.response * len(groups) + position]
            if np.isfinite(row["se"]):
                each.inferred = {**row, "method": inference.method}
    return inference
