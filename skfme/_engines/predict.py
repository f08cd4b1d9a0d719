"""The engine that works for every model: call it on edited copies of the rows."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence

import numpy as np

from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._engines.base import Job, NLMRule, Outcome, Workload
from skfme._engines.calling import Batches, Caller, Predict, batch_size_for, workers_for
from skfme._engines.curves import CURVE_CELLS, Averaging, CurveChunks, CurveSums, Grid
from skfme._engines.quadrature import Integrals, integrate
from skfme._engines.rounding import SINGLE_EPSILON, PathEnds, Rounding
from skfme._models import Responses
from skfme._steps import AppliedStep
from skfme._table import Table

# A row's NLM starts with this many new points at a time.
_POINTS_PER_ROW = 6
# A jump counts as at an end of the step only within this fraction of it.
_WIDEST_SLACK = 1e-4


class PredictEngine:
    """Computes effects from the model's own predictions, in batches.

    `predict` stands in for calling the responses, and must give the same.
    """

    name = "predict"

    def __init__(self, responses: Responses, predict: Predict | None = None) -> None:
        self.responses, self.predict = responses, predict or responses

    def run(
        self, table: Table, rows: BoolArray, jobs: Sequence[Job], workload: Workload
    ) -> Iterator[Outcome]:
        caller, batches = self._prepare(table, workload)
        predictions = _Predictions(caller, batches, len(self.responses), rows, jobs)
        for job in jobs:
            before, after = predictions.start(job), predictions.end(job)
            if job.nlm is None:
                yield Outcome(before, after, None)
                continue
            # A probability near 0 keeps all its digits, which a sum near 0 does not.
            is_sum = self.responses.method != "predict_proba"
            rounding = Rounding(predictions.epsilon, _usual_size(before) * is_sum)
            yield _with_nlm(job, before, after, rounding, caller, batches)

    def ends(
        self, table: Table, rows: BoolArray, jobs: Sequence[Job], workload: Workload
    ) -> Iterator[Outcome]:
        """Do as `run`, but with no NLMs and without counting the rows as progress."""
        plain = [job._replace(nlm=None) for job in jobs]
        return self.run(table, rows, plain, workload._replace(advance=None))

    def curves(
        self, table: Table, rows: BoolArray, grid: Grid, workload: Workload
    ) -> CurveChunks:
        """Yield the rows' responses at each value of a grid, in chunks."""
        caller, batches = self._prepare(table, workload)
        most = max(1, CURVE_CELLS // (grid.size * len(self.responses)))
        parts = batches.split(rows, min(most, caller.batch_size))
        tasks = ((*batches.portion(table, part), grid) for part in parts)
        return batches.results(parts, batches.workers.map(caller.on_grid, tasks))

    def mean_curves(
        self,
        table: Table,
        rows: BoolArray,
        grids: Sequence[Grid],
        averaging: Averaging,
        workload: Workload,
    ) -> list[CurveSums]:
        """Return the sums of the rows' curves, for each grid."""
        return [
            averaging.sums(
                self.curves(table, rows, grid, workload),
                (grid.size, len(self.responses)),
            )
            for grid in grids
        ]

    def _prepare(self, table: Table, workload: Workload) -> tuple[Caller, Batches]:
        workers = workers_for(self.responses.model, workload.n_jobs)
        batch_size = workload.batch_size or batch_size_for(self.responses.model, table)
        caller = Caller.of(self.responses, batch_size, self.predict)
        return caller, Batches(workers, workload)


class _Predictions:
    """The responses at the ends of the jobs, each predicted once.

    Most steps share their start, the rows as given. Contrasts share levels, so that L
    levels cost L predictions. A result is kept until its last job has had it.
    """

    def __init__(
        self,
        caller: Caller,
        batches: Batches,
        n_responses: int,
        rows: BoolArray,
        jobs: Sequence[Job],
    ) -> None:
        self._caller, self._batches, self._n_responses = caller, batches, n_responses
        self._kept: dict[Hashable, FloatArray] = {}
        self._wanted: dict[Hashable, list[BoolArray]] = defaultdict(list)
        self.epsilon = 0.0  # the precision in which the model predicts
        for job in jobs:
            start, end = job.step.keys
            self._wanted[start].append(job.rows if job.step.moves_start else rows)
            self._wanted[end].append(job.rows)

    def start(self, job: Job) -> FloatArray:
        counted = not job.step.moves_start
        return self._get(job.step.keys[0], self._caller.start, job.step, counted)

    def end(self, job: Job) -> FloatArray:
        key = job.step.keys[1]
        alone = len(self._wanted[key]) == 1 and key not in self._kept
        values = self._get(key, self._caller.end, job.step, alone and job.nlm is None)
        if not alone and job.nlm is None:
            self._batches.advance(int(job.rows.sum()))
        return values

    def _get(
        self, key: Hashable, call: Callable, step: AppliedStep, counted: bool
    ) -> FloatArray:
        wanted, batches = self._wanted[key], self._batches
        if key not in self._kept:
            masks = list({id(mask): mask for mask in wanted}.values())
            parts = batches.split(np.logical_or.reduce(masks), self._caller.batch_size)
            tasks = (batches.portion(step, part) for part in parts)
            values = np.full((step.table.n_rows, self._n_responses), np.nan)
            for part, own in zip(parts, batches.workers.map(call, tasks), strict=True):
                values[part] = own
                self.epsilon = max(self.epsilon, float(np.finfo(own.dtype).eps))
                batches.advance(len(part) * counted)
            self._kept[key] = values
        wanted.pop()
        return self._kept[key] if wanted else self._kept.pop(key)


def _usual_size(values: FloatArray) -> FloatArray:
    """Return the median size of each response."""
    finite = (np.abs(column[np.isfinite(column)]) for column in values.T)
    return np.array([np.median(own) if len(own) else 0.0 for own in finite])


def _with_nlm(
    job: Job,
    before: FloatArray,
    after: FloatArray,
    rounding: Rounding,
    caller: Caller,
    batches: Batches,
) -> Outcome:
    rows = job.rows & job.step.on_path
    batches.advance(int(job.rows.sum() - rows.sum()))
    # How finely the model reads its input is unknown. Trees read single precision.
    slack = np.minimum(job.step.rounding(2 * SINGLE_EPSILON), _WIDEST_SLACK)

    def ends(part: IntArray) -> PathEnds:
        start, stop = before[part], after[part]
        own_slack = np.broadcast_to(slack[part, np.newaxis], start.shape)
        return PathEnds(start, stop, rounding.noise(start, stop), own_slack)

    parts = batches.split(rows, max(1, caller.batch_size // _POINTS_PER_ROW))
    tasks = (
        (caller, *batches.portion(job.step, part), ends(part), job.nlm)
        for part in parts
    )
    nlm, n_unsettled, n_not_finite = np.full(before.shape, np.nan), 0, 0
    for part, found in batches.results(parts, batches.workers.map(_integrate, tasks)):
        nlm[part] = found.nlm
        n_unsettled += found.n_unsettled
        n_not_finite += found.n_not_finite
    return Outcome(before, after, nlm, n_unsettled, n_not_finite)


def _integrate(
    caller: Caller, step: AppliedStep, rows: IntArray, ends: PathEnds, rule: NLMRule
) -> Integrals:
    """Return the NLMs of one batch. Each pair of a row and a response is one path."""
    nlm = np.full(ends.before.shape, np.nan)
    with np.errstate(invalid="ignore", over="ignore"):
        finite = np.isfinite(ends.after - ends.before)
    if not finite.any():
        return Integrals(nlm, 0, 0)
    row_of, response_of = np.nonzero(finite)

    def path(which: IntArray, t: FloatArray) -> FloatArray:
        # A row's responses are neighbours in `which`, and share one call at each t.
        own = row_of[which]
        is_new = np.append(True, (own[1:] != own[:-1]) | (t[1:] != t[:-1]))
        values = caller.along(step, rows[own[is_new]], t[is_new]).astype(np.float64)
        return values[np.cumsum(is_new) - 1, response_of[which]]

    size = caller.batch_size * finite.shape[1]
    found = integrate(path, PathEnds(*(field[finite] for field in ends)), rule, size)
    nlm[finite] = found.nlm
    return found._replace(nlm=nlm)
