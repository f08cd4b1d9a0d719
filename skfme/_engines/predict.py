"""The engine that works for every model: call it on edited copies of the rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from sklearn.base import BaseEstimator

from skfme._engines.base import Job, NLMRule, Outcome, Workload
from skfme._engines.quadrature import Ends, Integrals, integrate
from skfme._messages import annotate
from skfme._models import own_threads
from skfme._parallel import Workers
from skfme._response import Response
from skfme._step import Step
from skfme._table import Edit, Table
from skfme._typing import BoolArray, FloatArray, IntArray

# By default one call to the model gets at most this many rows, and values (32 MB).
_BATCH_ROWS = 2**15
_BATCH_CELLS = 2**22
# A row's NLM starts with this many new points at a time.
_POINTS_PER_ROW = 6
_SINGLE = float(np.finfo(np.float32).eps)


def default_batch_size(table: Table) -> int:
    """Return how many of a table's rows to copy at a time."""
    return max(1, min(_BATCH_ROWS, _BATCH_CELLS // table.row_size))


class PredictEngine:
    """Computes effects from the model's own predictions, in batches."""

    name = "predict"

    def __init__(self, response: Response) -> None:
        self.response = response

    def run(
        self, table: Table, rows: BoolArray, jobs: Sequence[Job], workload: Workload
    ) -> Iterator[Outcome]:
        model = self.response.model
        workers = Workers(
            workload.n_jobs,
            # A scikit-learn estimator does not change as it predicts, so threads can
            # share it. Nothing of the kind is known about other models.
            threads=isinstance(model, BaseEstimator),
            threads_per_task=1 if workload.n_jobs in (None, 1) else own_threads(model),
        )
        batch_size = workload.batch_size or default_batch_size(table)
        batches = _Batches(table, workers, workload)
        about = f"the step {jobs[0].step}" if len(jobs) == 1 else "a table of steps"
        caller = _Caller(self.response, batch_size, f"the rows as given, for {about}")

        prediction, epsilon = np.full(table.n_rows, np.nan), 0.0
        parts = batches.split(rows, batch_size)
        tasks = ((caller, *batches.rows(part)) for part in parts)
        for part, values in batches.results(parts, workers.map(_predict, tasks)):
            prediction[part] = values
            epsilon = max(epsilon, float(np.finfo(values.dtype).eps))

        rounding = _Rounding(epsilon, 0.0)
        finite = np.isfinite(prediction)
        scored = self.response.method != "predict_proba"
        if scored and finite.any() and any(job.nlm for job in jobs):
            rounding = _Rounding(epsilon, float(np.median(np.abs(prediction[finite]))))
        for job in jobs:
            edits = job.step.edits(table)
            stepper = replace(caller, about=f"the step {job.step}", edits=edits)
            yield _run_job(job, stepper, prediction, rounding, batches)


@dataclass(frozen=True)
class _Caller:
    """Calls the model on copies of rows, after the edits."""

    response: Response
    batch_size: int
    about: str
    edits: Sequence[Edit] = ()

    def __call__(
        self, table: Table, rows: IntArray, t: FloatArray | None = None
    ) -> np.ndarray:
        answers = []
        for start in range(0, len(rows), self.batch_size):
            part = slice(start, start + self.batch_size)
            X = table.edited(rows[part], self.edits, None if t is None else t[part])
            try:
                answers.append(self.response(X, len(rows[part])))
            except Exception as error:
                note = f"skfme was asking the model about {self.about}."
                if t is not None:
                    note += (
                        " The NLM needs points part of the way along it, where whole "
                        "numbers become floats; compute_nlm=False skips them."
                    )
                annotate(error, note)
                raise
        return np.concatenate(answers)


@dataclass(frozen=True)
class _Rounding:
    """The precision of a model's answers, and their usual size."""

    epsilon: float
    usual_size: float

    def noise(self, start: FloatArray, stop: FloatArray) -> FloatArray:
        """Return the largest difference between two answers that means nothing.

        An answer near 0 is mostly a sum of larger terms, and carries their rounding,
        for which the usual size stands. Double precision has digits to spare for long
        sums; single precision has not.
        """
        ulps = 4 if self.epsilon >= _SINGLE else 256
        size = np.maximum(np.abs(start), np.abs(stop))
        floor = 0.0 if self.epsilon >= _SINGLE else 16 * self.usual_size
        return self.epsilon * np.maximum(ulps * size, floor)


@dataclass(frozen=True)
class _Batches:
    """Parts a table's rows among the workers, and reports the progress."""

    table: Table
    workers: Workers
    workload: Workload

    def split(self, mask: BoolArray, most_rows: int) -> list[IntArray]:
        rows = np.flatnonzero(mask)
        n_parts = -(-len(rows) // most_rows)
        if self.workload.advance is not None:  # enough parts for a bar to move
            n_parts = max(n_parts, min(20, len(rows) // 500))
        n_parts = min(len(rows), n_parts + -n_parts % self.workers.count)
        return np.array_split(rows, n_parts) if n_parts else []

    def rows(self, part: IntArray) -> tuple[Table, IntArray]:
        """Return a table and the part's rows in it; a process is sent only those."""
        if self.workers.share_memory:
            return self.table, part
        return self.table.subset(part), np.arange(len(part))

    def results(self, parts: list[IntArray], results: Iterator) -> Iterator:
        for part, result in zip(parts, results, strict=True):
            if self.workload.advance is not None:
                self.workload.advance(len(part))
            yield part, result


def _predict(caller: _Caller, table: Table, rows: IntArray) -> np.ndarray:
    return caller(table, rows)


def _run_job(
    job: Job,
    caller: _Caller,
    prediction: FloatArray,
    rounding: _Rounding,
    batches: _Batches,
) -> Outcome:
    table = batches.table
    fme = np.full(table.n_rows, np.nan)
    nlm = None if job.nlm is None else fme.copy()
    margin = None if job.nlm is None else _end_margin(table, job.step)
    most_rows = caller.batch_size // (1 if job.nlm is None else _POINTS_PER_ROW)
    parts = batches.split(job.rows, max(1, most_rows))
    tasks = (
        (
            caller,
            *batches.rows(part),
            prediction[part],
            job.nlm,
            rounding,
            None if margin is None else margin[part],
        )
        for part in parts
    )
    n_unsettled = n_broken = 0
    results = batches.workers.map(_take_step, tasks)
    for part, (effects, integrals) in batches.results(parts, results):
        fme[part] = effects
        if nlm is not None:
            nlm[part] = integrals.nlm
            n_unsettled += integrals.n_unsettled
            n_broken += integrals.n_broken
    return Outcome(prediction, fme, nlm, n_unsettled, n_broken)


def _take_step(
    caller: _Caller,
    table: Table,
    rows: IntArray,
    start: FloatArray,
    rule: NLMRule | None,
    rounding: _Rounding,
    margin: FloatArray,
) -> tuple[FloatArray, Integrals]:
    stop = caller(table, rows).astype(np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        fme = stop - start
    nlm, finite = np.full(len(rows), np.nan), np.isfinite(fme)
    if rule is None or not finite.any():
        return fme, Integrals(nlm, 0, 0)

    rows, start, stop = rows[finite], start[finite], stop[finite]
    integrals = integrate(
        lambda which, t: caller(table, rows[which], t).astype(np.float64),
        Ends(start, stop, rounding.noise(start, stop), margin[finite]),
        rule,
        caller.batch_size,
    )
    nlm[finite] = integrals.nlm
    return fme, integrals._replace(nlm=nlm)


def _end_margin(table: Table, step: Step) -> FloatArray:
    """Return the fraction of the step within which a jump counts as at an end.

    How finely the model reads its input is unknown. Trees read single precision, so
    this takes that, but never more than a ten-thousandth of the step.
    """
    margin = np.zeros(table.n_rows)
    for change in step.changes:
        size = np.abs(table.numbers(change.position)) + abs(change.size)
        margin = np.fmax(margin, 2 * _SINGLE * size / abs(change.size))
    return np.minimum(margin, 1e-4)
