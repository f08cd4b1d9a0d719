"""Curves and jumps from the trees: one feature's whole range, for each row."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._engines.base import QUIET, Job, NLMRule, Workload
from skfme._engines.calling import Batches, Caller
from skfme._engines.curves import (
    CURVE_CELLS,
    Averaging,
    CurveChunks,
    CurveSums,
    Grid,
    RowJumps,
)
from skfme._engines.predict import PredictEngine
from skfme._engines.rounding import SINGLE_EPSILON
from skfme._engines.trees.checks.check_rows import evenly_spaced, on_rows, rows_to_check
from skfme._engines.trees.checks.comparison import ModelComparison
from skfme._engines.trees.engine import TreeEngine
from skfme._engines.trees.kernels.compiling import CURVES, ENDS, PATHS
from skfme._engines.trees.steps.encoding import RowEncoder
from skfme._engines.trees.steps.grids import GridWalker, grid_walkers
from skfme._engines.trees.steps.groups import JobGroup
from skfme._steps import Step
from skfme._table import Table

# Asks the tree engine for the pieces of a path. It has no use for a tolerance.
EXACT_NLM = NLMRule(None, 0.0)
# So many rows tell how many pieces a row has, which may be 2 or 20,000.
_TRIAL_ROWS = 16


class TreeCurves:
    """Finds curves and jumps with the model of a tree engine, and checks them.

    A grid that cannot be swept is taken as one step for each value: that of labels, or
    of a number that reaches the trees mixed with others or through a function that
    turns back. Such steps still share their walk.
    """

    def __init__(self, engine: TreeEngine) -> None:
        self._engine, self._model = engine, engine.model

    def mean_curves(
        self,
        table: Table,
        rows: BoolArray,
        grids: Sequence[Grid],
        averaging: Averaging,
        workload: Workload,
    ) -> list[CurveSums]:
        """Return the sums of the rows' curves, for each grid."""
        found: dict[int, FloatArray] = {}
        batches = Batches.in_threads(workload)
        parts = batches.split(rows, workload.batch_size or table.default_batch_size)
        for walker in self._walkers(table, rows, grids):
            results = batches.workers.map(walker.sums, ((p, averaging) for p in parts))
            total = np.zeros(1)
            for part, own in zip(parts, results, strict=True):
                total = total + own
                batches.advance(len(part) * len(walker.slots))
            found.update({i: total[:, :, slots] for i, slots in walker.slots.items()})

        others = {i: grid for i, grid in enumerate(grids) if i not in found}
        values = self._by_steps(table, rows, list(others.values()), workload)
        used, shape = np.flatnonzero(rows), (1, len(self._model.responses))
        for i, grid in others.items():
            sums = [
                averaging.sums(iter([(used, next(values)[used, np.newaxis])]), shape)
                for _ in range(grid.size)
            ]
            found[i] = np.concatenate(sums, axis=2)
            batches.advance(len(used))
        return [CurveSums(*found[i]) for i in range(len(grids))]

    def curves(
        self, table: Table, rows: BoolArray, grid: Grid, workload: Workload
    ) -> CurveChunks:
        """Yield the rows' responses at each value of a grid, in chunks."""
        walker = next(self._walkers(table, rows, [grid]), None)

        def chunk(part: IntArray) -> FloatArray:
            if walker is not None:
                return walker.curves(part)[:, walker.slots[0]]
            every, alone = np.ones(len(part), dtype=bool), workload._replace(n_jobs=1)
            return np.stack(
                [*self._by_steps(table.subset(part), every, [grid], alone)], 1
            )

        batches = Batches.in_threads(workload)
        most = max(1, CURVE_CELLS // (grid.size * len(self._model.responses)))
        size = workload.batch_size or table.default_batch_size
        parts = batches.split(rows, min(most, size))
        return batches.results(parts, batches.workers.map(chunk, zip(parts)))

    def _walkers(
        self, table: Table, rows: BoolArray, grids: Sequence[Grid]
    ) -> Iterator[GridWalker]:
        """Yield the walkers of the grids that can be swept, each after its check."""
        self._model.refuse_moving_terms(grid.position for grid in grids)
        if self._model.asks_ends:
            return
        for walker in grid_walkers(self._model, table, rows, grids):
            CURVES.expect_walks(self._engine.n_walks(rows))
            own = [grids[i] for i in walker.slots]
            jobs = [Job(grid.step(table, 0), rows, None) for grid in own]
            size = table.default_batch_size
            comparison = ModelComparison(self._model, table, rows, jobs, size, False)
            comparison.check_curves(own, walker)
            yield walker

    def _by_steps(
        self, table: Table, rows: BoolArray, grids: Sequence[Grid], workload: Workload
    ) -> Iterator[FloatArray]:
        """Yield the responses of the table's rows for each value of each grid."""
        if not grids:
            return
        steps = (grid.step(table, i) for grid in grids for i in range(grid.size))
        jobs = [Job(step, rows, None) for step in steps]
        outcomes = self._engine.run(table, rows, jobs, workload._replace(advance=None))
        yield from (outcome.after for outcome in outcomes)

    def jumps(
        self, table: Table, rows: BoolArray, step: Step, workload: Workload
    ) -> Iterator[RowJumps]:
        """Yield the pieces along a step in one feature, for the rows that have any."""
        applied, missing, _ = step.screen(table)
        job = Job(applied, rows & ~missing & applied.on_path, EXACT_NLM)
        if not job.rows.any():
            return
        for kernels in (ENDS, PATHS):
            kernels.expect_walks(self._engine.n_walks(job.rows))
        # The engine checks the ends and the paths of all that it is given.
        (trial,) = on_rows([job], rows_to_check(table, job.rows, [job]))
        list(self._engine.run(trial.step.table, trial.rows, [trial], QUIET))

        batches = Batches.in_threads(workload)
        size = workload.batch_size or table.default_batch_size
        few = evenly_spaced(np.flatnonzero(job.rows), _TRIAL_ROWS)
        n_cells = sum(own.values.size for own in self._jumps(job, size, few))
        # A piece takes four numbers for each of its values.
        most = max(1, CURVE_CELLS * len(few) // (4 * n_cells))
        parts = batches.split(job.rows, min(size, most))
        results = batches.workers.map(partial(self._jumps, job, size), zip(parts))
        for _, chunks in batches.results(parts, results):
            yield from chunks

    def _jumps(self, job: Job, batch_size: int, rows: IntArray) -> list[RowJumps]:
        (job,), model, asked = on_rows([job], rows), self._model, None
        table, (span,) = job.step.table, job.step.spans()
        if model.asks_ends:
            work = Workload(batch_size, 1, None)
            (asked,) = PredictEngine(model.responses).ends(table, job.rows, [job], work)
        caller = Caller.of(model.responses, batch_size)
        group = JobGroup(model, RowEncoder(model, table), caller, job.rows, [job])
        # The slack leaves out rounding that is a large part of the step.
        is_single = any(m.ensemble.input_dtype is np.float32 for m in model.members)
        epsilon = max(table.epsilon(span.position), SINGLE_EPSILON * is_single)
        rounding = epsilon * np.maximum(np.abs(span.start), np.abs(span.end))
        result, amount = [], span.end - span.start
        for own, _, pieces, values, slack, is_exact in group.step_functions(asked):
            row = own[pieces.row]
            start = span.start[row] + pieces.start * amount[row]
            stop = span.start[row] + pieces.stop * amount[row]
            tolerance = np.maximum(2 * slack * np.abs(amount[own]), rounding[own])
            result.append(
                RowJumps(
                    rows[own], pieces.first, start, stop, values, tolerance, is_exact
                )
            )
        return result
