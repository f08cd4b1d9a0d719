"""Explaining rows: give each its status, ask an engine, and subtract."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from skfme._base.messages import listing, warn
from skfme._base.parallel import progress
from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._engines import EngineSelector, Job, Outcome, Workload, workers_for
from skfme._evaluation.options import Options
from skfme._evaluation.row_warnings import RowWarnings
from skfme._extrapolation import Check, Envelope, fit_check
from skfme._models import Responses, columns_read, declared_inputs, describe, probe
from skfme._models.coefficients import collinear_coefficients
from skfme._models.response_checks import recorded_weights
from skfme._preprocessing import warn_of_links
from skfme._stats import Values
from skfme._steps import AppliedStep, Step, exceeds_range
from skfme._table import Columns, Table
from skfme._table.schema import Schema
from skfme.exceptions import StepWarning

STATUSES = ("ok", "missing", "unchanged", "extrapolated")
OK, MISSING, UNCHANGED, EXTRAPOLATED = range(len(STATUSES))
# The most rows whose design matrix is built at once, which bounds the memory.
_MOST_DESIGN_ROWS = 20_000
# Takes the training rows, their schema and the step unit, and gives checked steps.
ResolveSteps: TypeAlias = Callable[[Columns, Schema, str], list[Step]]


class Candidate(NamedTuple):
    """A step on a table, and each row's position in `STATUSES` so far."""

    step: AppliedStep
    status: np.ndarray


def screen(
    table: Table, step: Step, envelope: Envelope | None, batch_size: int | None
) -> Candidate:
    """Give the statuses that the rows' own values decide."""
    applied, missing, unchanged = step.screen(table, batch_size)
    status = np.full(table.n_rows, OK, dtype=np.int8)
    if envelope is not None:
        status[envelope.leaves(applied)] = EXTRAPOLATED
    status[unchanged] = UNCHANGED
    status[missing] = MISSING
    return Candidate(applied, status)


def mark_outliers(
    check: Check, candidate: Candidate, workload: Workload
) -> FloatArray | None:
    """Mark the rows that a fitted check flags as extrapolated, and return the risk."""
    step, status = candidate
    rows = np.flatnonzero(status == OK)
    risk = np.full(len(status), np.nan) if check.gives_risk else None
    size = workload.batch_size or step.table.default_batch_size
    for start in range(0, len(rows), size):
        part = rows[start : start + size]
        outliers, risks = check.judge(step, part)
        status[part[outliers]] = EXTRAPOLATED
        if risk is not None:
            risk[part] = risks
        if workload.advance is not None:  # the outliers need no prediction
            workload.advance(len(part) + int(outliers.sum()))
    return risk


class RowEffects(NamedTuple):
    """The results of one step on one response, with a value for each row.

    `prediction` is the response at the step's start, and `status` holds positions in
    `STATUSES`. `fme` and `nlm` are NaN in the rows that are not used.
    """

    fme: FloatArray
    nlm: FloatArray | None
    prediction: FloatArray
    status: np.ndarray
    risk: FloatArray | None

    def values(self, weights: FloatArray | None, ratio: bool) -> Values:
        """Return what a row of a summary table is made from."""
        return Values(self.fme, self.nlm, self.prediction if ratio else None, weights)


@dataclass(frozen=True)
class Evaluator:
    """All that it takes to explain new rows, once the training rows are measured.

    `check` is the extrapolation check if it is one that needs fitting. `expects_trees`
    says that the user was told of the tree engine, and must hear of a fallback.
    `probes` says whether to test that the model predicts each row alone.
    """

    responses: Responses
    schema: Schema
    options: Options
    steps: list[Step]
    check: Check | None = None
    expects_trees: bool = False
    probes: bool = True

    @classmethod
    def fit(
        cls,
        model: Any,
        training: Columns,
        options: Options,
        resolve_steps: ResolveSteps,
        *,
        several_targets: bool = False,
    ) -> "Evaluator":
        """Measure the training rows, and check the steps and targets against them."""
        declared = declared_inputs(model, training)
        labels = training.guess_labels(declared.labels)
        training = training.read_as(declared.missing_codes, labels)
        schema = Schema.learn(training, options.categorical_features)
        schema = replace(
            schema,
            coded=[i for i in declared.categorical if schema.kinds[i] == "numeric"],
            missing_codes=declared.missing_codes,
            known_labels=labels,
            offsets=list(declared.fixed),
            unread=_unread_columns(model, training),
        )
        responses = Responses.of(
            model,
            options.response_method,
            options.target,
            several_targets,
            lambda: _complete_rows(training.preview()),
        )
        steps = resolve_steps(training, schema, options.step_unit)
        warn_of_links(responses, training, steps)
        check = fit_check(options.extrapolation, training, schema, steps)
        evaluator = cls(responses, schema, options, steps, check)
        if names := evaluator.unread_features:
            warn(
                f"The model's formula does not read {listing(names)}, so a step there "
                "has no effect. A table keeps such rows, and figures leave them out. "
                "To be rid of them, drop these columns from X, or list the others in "
                "features.",
                StepWarning,
            )
        return evaluator

    @property
    def ratio_warning(self) -> str | None:
        """The warning that is due if a ratio of two mean responses is asked for."""
        return next(filter(None, (r.ratio_warning for r in self.responses.each)), None)

    @property
    def unread_features(self) -> list[Hashable]:
        """The features of the steps that move nothing that the model reads."""
        unread = set(self.schema.unread)
        idle = (s for s in self.steps if all(c.position in unread for c in s.changes))
        return list(dict.fromkeys(c.name for step in idle for c in step.changes))

    def with_options(self, **changes: Any) -> "Evaluator":
        """Return the evaluator with other options, such as ``compute_nlm=False``."""
        options = replace(self.options, **changes)
        check = None if options.extrapolation is None else self.check
        # Once the NLM is dropped, another engine gives the same numbers.
        expects = self.expects_trees and changes.get("compute_nlm", True)
        return replace(self, options=options, check=check, expects_trees=expects)

    def with_model(self, model: Any) -> "Evaluator":
        """Return the evaluator of a refitted model, for the same targets."""
        responses = self.responses.with_model(model)
        return replace(self, responses=responses, expects_trees=False, probes=False)

    def read(self, table: Table) -> Table:
        """Check rows against the training rows, and read them as the model does."""
        self.schema.check(table)
        return table.read_as(self.schema.missing_codes, self.schema.known_labels)

    def select_engine(self, columns: Columns, trial: bool = False) -> EngineSelector:
        """Return the engine for the steps on these rows, after a `trial` on a few."""
        rules = [self.options.nlm_rule(step) for step in self.steps]
        return EngineSelector(
            self.options.engine, self.responses, columns, self.steps, rules, trial
        )

    def statuses(self, table: Table, row_warnings: RowWarnings) -> list[Candidate]:
        """Return each step on these rows with their statuses, without the model."""
        candidates = self._screen(self.read(table), row_warnings, for_table=True)
        if self.check is not None:
            workload = Workload(self.options.batch_size, None, None)
            for candidate in candidates:
                mark_outliers(self.check, candidate, workload)
        return candidates

    def run(self, table: Table) -> Iterator[list[RowEffects]]:
        """Yield each step's results by response, and at the end give any warnings."""
        row_warnings = RowWarnings()
        yield from self.run_quietly(table, row_warnings)
        row_warnings.warn()

    def run_quietly(
        self,
        table: Table,
        row_warnings: RowWarnings,
        *,
        for_table: bool = False,
        unweighted: bool = False,
    ) -> Iterator[list[RowEffects]]:
        """Yield each step's results by response, and count what is worth a warning.

        A table of AMEs does not show how many rows leave the envelope, so `for_table`
        counts those too. `unweighted` says that the results will be averaged without
        weights, which is worth a warning if the model was fitted with some.
        """
        table, options = self.read(table), self.options
        candidates = self._screen(table, row_warnings, for_table)
        # A row that cannot take any step is kept from the model, which may refuse it.
        as_given = np.zeros(table.n_rows, dtype=bool)
        for applied, status in candidates:
            if not applied.moves_start:
                as_given |= status != MISSING

        selector = self.select_engine(table)
        recorded = recorded_weights(self.responses, table) if unweighted else None
        n_stepped = sum(int(np.sum(status == OK)) for _, status in candidates)
        total = int(as_given.sum()) + n_stepped * (1 if self.check is None else 2)
        with progress(options.verbose, total, "row") as advance:
            workload = Workload(options.batch_size, options.n_jobs, advance)
            jobs, risk = [], None
            for step, candidate in zip(self.steps, candidates, strict=True):
                if self.check is not None:
                    risk = mark_outliers(self.check, candidate, workload)
                rows = candidate.status == OK
                jobs.append(Job(candidate.step, rows, options.nlm_rule(step)))
            if len(jobs) > 1:  # a table shows no risks, which would fill the memory
                risk = None
            outcomes, varies = selector.run(table, as_given, jobs, workload), False
            for job, (_, status), outcome in zip(
                jobs, candidates, outcomes, strict=True
            ):
                varies = varies or _varies(outcome, job.rows)
                effects = _effects(job, status, risk, outcome, row_warnings)
                if recorded is not None:
                    fme = np.column_stack([one.fme for one in effects])
                    if note := recorded.warning(str(job.step), fme):
                        row_warnings.notes[note], recorded = 1, None  # one is enough
                yield effects
        # A model that has given one value throughout leaves nothing to doubt.
        if self.probes and varies:
            rows = as_given if as_given.any() else jobs[0].rows
            row_warnings.notes.update(self.probe(table, np.flatnonzero(rows)))
            row_warnings.undetermined.update(self._undetermined(jobs))
        if self.expects_trees and selector.reason is not None:
            row_warnings.fell_back[selector.reason] += table.n_rows

    def probe(self, table: Table, rows: IntArray) -> list[str]:
        """Try the model as the engine called it, but start no process for this."""
        task = self.responses, table, rows, self.options.batch_size
        workers = workers_for(self.responses.model, self.options.n_jobs)
        (note,) = workers.map(probe, [task]) if workers.share_memory else [probe(*task)]
        return [] if note is None else [note]

    def _undetermined(self, jobs: list[Job]) -> Iterator[str]:
        """Yield the steps whose AME rests on coefficients that the data leave open."""
        if (coefficients := collinear_coefficients(self.responses.model)) is None:
            return
        for step, used, _ in jobs:
            rows = np.flatnonzero(used)
            rows = rows[:: 1 + len(rows) // _MOST_DESIGN_ROWS]
            if len(rows) and not coefficients.determines_change(
                step.start(rows), step.end(rows), self.responses.each[0].select
            ):
                yield str(step)

    def _screen(
        self, table: Table, row_warnings: RowWarnings, for_table: bool
    ) -> list[Candidate]:
        extrapolation, envelope = self.options.extrapolation, None
        if extrapolation == "envelope":
            envelope = Envelope(self.schema, table)
            n_outside = int(envelope.outside.sum())
            row_warnings.screened.update(
                {True: n_outside, False: table.n_rows - n_outside}
            )
            if 2 * n_outside > table.n_rows:
                row_warnings.outside_in.update(envelope.columns_at_fault())
        size = self.options.batch_size
        candidates = [screen(table, step, envelope, size) for step in self.steps]
        if for_table and extrapolation is None:
            self._count_unchecked(table, candidates, row_warnings)
        return candidates

    def _count_unchecked(
        self, table: Table, candidates: list[Candidate], counts: RowWarnings
    ) -> None:
        envelope = Envelope(self.schema, table)
        for step, (applied, status) in zip(self.steps, candidates, strict=True):
            if any(exceeds_range(change, self.schema) for change in step.changes):
                continue  # which had a warning of its own
            used = status == OK
            counts.unchecked[str(step)] += int(used.sum())
            outside = envelope.leaves(applied) & used
            counts.unchecked_outside[str(step)] += int(outside.sum())


def _unread_columns(model: Any, training: Columns) -> list[int]:
    # Only a formula is usually given a frame with the outcome and much else in it. A
    # column that a pipeline drops or deselects is a feature whose effect is 0.
    if describe(model).adapter.inputs().reads is None:
        return []
    return sorted(set(range(len(training.names))) - columns_read(model, training))


def _complete_rows(table: Table) -> Any:
    """Return a few rows that a model is likely to take: those with the fewest gaps."""
    first = table.subset(np.arange(min(table.n_rows, 1000)))
    return first.take(np.sort(np.argsort(first.count_gaps(), kind="stable")[:2]))


def _varies(outcome: Outcome, rows: BoolArray) -> bool:
    before, after = outcome.before[rows], outcome.after[rows]
    return bool(np.any(before != after) or np.any(before != before[:1]))


def _effects(
    job: Job,
    status: np.ndarray,
    risk: FloatArray | None,
    outcome: Outcome,
    row_warnings: RowWarnings,
) -> list[RowEffects]:
    """Subtract, and leave out the rows that got no finite prediction."""
    predicted = job.rows if job.step.moves_start else status != MISSING
    results, any_failed = [], np.zeros(len(status), dtype=bool)
    for i, (before, after) in enumerate(
        zip(outcome.before.T, outcome.after.T, strict=True)
    ):
        with np.errstate(invalid="ignore", over="ignore"):
            fme = after - before
        failed = (predicted & ~np.isfinite(before)) | (job.rows & ~np.isfinite(fme))
        any_failed |= failed
        used = job.rows & ~failed
        nlm = None
        if outcome.nlm is not None:
            nlm = _only(used & job.step.on_path, outcome.nlm[:, i])
        own = np.where(failed, np.int8(MISSING), status)
        if job.step.moves_start:
            before = _only(predicted, before)
        results.append(RowEffects(_only(used, fme), nlm, before, own, risk))
    words = str(job.step)
    row_warnings.not_finite[words] += int(any_failed.sum())
    row_warnings.not_finite_on_path[words] += outcome.n_not_finite
    row_warnings.unsettled[words] += outcome.n_unsettled
    row_warnings.inexact[words] += outcome.n_inexact
    return results


def _only(rows: BoolArray, values: FloatArray) -> FloatArray:
    return np.where(rows, values, np.nan)
