"""Rows and steps in, responses and NLMs out, by walking the trees."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from skfme._base.typing import BoolArray
from skfme._engines.base import (
    QUIET,
    Job,
    ModelRefused,
    NLMRule,
    Outcome,
    Unsupported,
    Workload,
)
from skfme._engines.calling import Batches, Caller
from skfme._engines.predict import PredictEngine
from skfme._engines.trees.checks.check_rows import on_rows, rows_to_check
from skfme._engines.trees.checks.comparison import ModelComparison
from skfme._engines.trees.kernels.compiling import ENDS, PATHS
from skfme._engines.trees.model.tree_model import TreeModel
from skfme._engines.trees.model.wrappers import Wrapper
from skfme._engines.trees.paths.member_paths import refuse_bends
from skfme._engines.trees.readers import find_reader
from skfme._engines.trees.steps.encoding import RowEncoder
from skfme._engines.trees.steps.groups import JobGroup, split_jobs
from skfme._models import Responses, describe
from skfme._steps import Step
from skfme._table import Columns, Table


class TreeEngine:
    """Computes effects from the nodes of a tree model, and checks them against it.

    With `only_if_quicker`, it refuses work that it would merely hand on to the model.
    With `checks_briefly`, it leaves out the checks that a kept reading has passed.
    """

    name = "trees"

    def __init__(
        self,
        responses: Responses,
        table: Columns,
        steps: Sequence[Step],
        rules: Sequence[NLMRule | None],
        *,
        only_if_quicker: bool,
        checks_briefly: bool,
    ) -> None:
        exact = [rule is not None and rule.intervals is None for rule in rules]
        _refuse_other_models(responses.model)
        self.model = model = TreeModel(responses, table, _moving(steps))
        model.refuse_moving_terms(c.position for step in steps for c in step.changes)
        if model.asks_ends and any(rule and rule.intervals for rule in rules):
            raise Unsupported(
                "its trees tell only where the prediction jumps, and nlm_intervals "
                "needs its values"
            )
        if model.asks_ends and only_if_quicker and not any(exact):
            raise Unsupported("its trees would serve only for the exact NLM")
        on_paths = _moving(
            [s for s, is_exact in zip(steps, exact, strict=True) if is_exact]
        )
        for member in model.members:
            refuse_bends(member, on_paths, table)
        self._checks_briefly = checks_briefly

    def n_walks(self, rows: BoolArray) -> int:
        """Return the number of the marked rows times that of the trees."""
        n_trees = sum(len(member.forest.nodes.roots) for member in self.model.members)
        return int(rows.sum()) * n_trees

    def run(
        self, table: Table, rows: BoolArray, jobs: Sequence[Job], workload: Workload
    ) -> Iterator[Outcome]:
        if not any(job.nlm is not None and job.nlm.intervals for job in jobs):
            yield from self._run(table, rows, jobs, workload)
            return
        # A fixed rule asks for points, which may lie on thresholds like any row. Those
        # results have no check of their own, so the trees are first tried on a sample.
        sample = rows_to_check(
            table, rows | np.any([j.rows for j in jobs], axis=0), jobs
        )
        if len(sample):
            trial = on_rows([job._replace(nlm=None) for job in jobs], sample)
            list(self._run(trial[0].step.table, rows[sample], trial, QUIET))
        engine = PredictEngine(self.model.responses, self._predict)
        yield from engine.run(table, rows, jobs, workload)

    def _predict(self, X: Any, n_rows: int) -> np.ndarray:
        """Predict as `Responses` does."""
        members = self.model.members
        sums = [
            member.forest.ends(member.compared(raw), [])[0]
            for member, raw in zip(members, self.model.numbers(X), strict=True)
        ]
        return self.model.predict(sums, self.model.terms(X)).astype(self.model.dtype)

    def _run(
        self, table: Table, rows: BoolArray, jobs: Sequence[Job], workload: Workload
    ) -> Iterator[Outcome]:
        model, encoder = self.model, RowEncoder(self.model, table)
        n_walks = self.n_walks(rows | jobs[0].rows)
        # The branches of about 32 steps cost as much as the rows' own walk.
        ENDS.expect_walks(n_walks * (1 + len(jobs) // 32))
        if any(job.nlm is not None for job in jobs):
            PATHS.expect_walks(n_walks)
        size = workload.batch_size or table.default_batch_size
        caller, batches = Caller.of(model.responses, size), Batches.in_threads(workload)
        comparison = ModelComparison(
            model, table, rows, jobs, size, self._checks_briefly
        )
        if model.asks_ends:
            found = self._ask(encoder, caller, batches, rows, jobs)
        else:
            found = self._walk(encoder, caller, batches, rows, jobs, comparison)
        for job, (outcome, inexact) in zip(jobs, found, strict=True):
            comparison.check_path(job, outcome)
            if inexact is not None and inexact.any():
                outcome = self._integrate(job._replace(rows=inexact), outcome, workload)
            yield outcome

    def _walk(
        self,
        encoder: RowEncoder,
        caller: Caller,
        batches: Batches,
        rows: BoolArray,
        jobs: Sequence[Job],
        comparison: ModelComparison,
    ) -> Iterator[tuple[Outcome, BoolArray | None]]:
        """Find everything in the trees."""
        waiting = list(split_jobs(jobs, len(rows) * len(self.model.responses)))
        counted: BoolArray | None = rows
        while waiting:
            own = waiting.pop(0)
            group = JobGroup(self.model, encoder, caller, rows, own)
            try:
                found = group.run(batches, None if group.has_own_start else counted)
            except ModelRefused:
                if len(own) == 1 or not any(job.step.moves_start for job in own):
                    raise
                # It may refuse only the rows as given, which a contrast can do without.
                waiting[:0] = [[job] for job in own]
                continue
            counted = counted if group.has_own_start else None
            comparison.check_ends(own, [outcome for outcome, _ in found])
            yield from found

    def _ask(
        self,
        encoder: RowEncoder,
        caller: Caller,
        batches: Batches,
        rows: BoolArray,
        jobs: Sequence[Job],
    ) -> Iterator[tuple[Outcome, BoolArray | None]]:
        """Ask the model about the ends, and find only the paths in the trees."""
        engine = PredictEngine(self.model.responses)
        ends = engine.ends(jobs[0].step.table, rows, jobs, batches.workload)
        for i, (job, asked) in enumerate(zip(jobs, ends, strict=True)):
            batches.advance(0 if i else int(rows.sum()))
            if job.nlm is None:
                batches.advance(int(job.rows.sum()))
                yield asked, None
                continue
            group = JobGroup(self.model, encoder, caller, job.rows, [job])
            ((outcome, inexact),) = group.run(batches, None, asked)
            yield outcome._replace(before=asked.before, after=asked.after), inexact

    def _integrate(self, job: Job, outcome: Outcome, workload: Workload) -> Outcome:
        """Give the job's rows, whose paths the trees cannot follow, a numerical NLM."""
        (own,) = PredictEngine(self.model.responses).run(
            job.step.table, job.rows, [job], workload._replace(advance=None)
        )
        assert own.nlm is not None
        assert outcome.nlm is not None
        return outcome._replace(
            nlm=np.where(job.rows[:, np.newaxis], own.nlm, outcome.nlm),
            n_not_finite=outcome.n_not_finite + own.n_not_finite,
            n_inexact=int(job.rows.sum()),
        )


def _refuse_other_models(model: Any) -> None:
    """Raise unless all members hold trees, before time is spent on reading any."""
    estimator = describe(model, strict=True).estimator
    wrapper = Wrapper.of(estimator)
    if wrapper is None:
        find_reader(estimator)
    for member in wrapper.members if wrapper else ():
        _refuse_other_models(member)


def _moving(steps: Sequence[Step]) -> frozenset[int]:
    """Return the columns that these steps move along a straight line."""
    changes = (change for step in steps for change in step.changes)
    return frozenset(change.position for change in changes if change.has_path)
