"""From rows and steps to per-row results: who counts, and what the engine found.

The explainer and the table of AMEs both come through here, so they cannot disagree.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from skfme._engines import Job, Outcome, Workload, make_engine
from skfme._engines.quadrature import MOST_REFINED_INTERVALS
from skfme._extrapolation import Envelope
from skfme._messages import counted, warn
from skfme._models import is_unfitted
from skfme._options import Options
from skfme._parallel import progress
from skfme._response import Response
from skfme._schema import Schema
from skfme._step import Step
from skfme._table import Table
from skfme._typing import BoolArray, FloatArray

STATUSES = ("ok", "missing", "unchanged", "extrapolated")
OK, MISSING, UNCHANGED, EXTRAPOLATED = range(len(STATUSES))


class RowEffects(NamedTuple):
    """One step's results for each row. `status` holds positions in `STATUSES`."""

    fme: FloatArray
    nlm: FloatArray | None
    prediction: FloatArray
    status: np.ndarray
    risk: FloatArray | None


def fitted_model(estimator: Any, X: Any, y: Any) -> Any:
    """Return the model itself, or a fitted clone if it is known to be unfitted."""
    if isinstance(estimator, type):
        raise TypeError(
            f"estimator is the class {estimator.__name__}. Pass a fitted instance."
        )
    if not is_unfitted(estimator):
        return estimator
    if y is None:
        raise ValueError(
            f"estimator ({type(estimator).__name__}) is not fitted, and fitting it "
            "requires y to be passed, but the target y is None. Fit the model first, "
            "or pass y to FMEExplainer.fit."
        )
    return clone(estimator).fit(X, y)


@dataclass(frozen=True)
class Evaluator:
    """All that it takes to explain new rows, once the training rows are measured."""

    response: Response
    schema: Schema
    options: Options

    def run(self, table: Table, steps: Sequence[Step]) -> Iterator[RowEffects]:
        """Yield each step's results, and at the end warn of what went wrong."""
        self.schema.check(table)
        options = self.options
        envelope = None
        if isinstance(options.extrapolation, str):
            envelope = Envelope(self.schema, table)
        screened = [self._screen(table, step, envelope) for step in steps]
        jobs = [
            Job(step, status == OK, options.nlm_rule(step))
            for step, (status, _) in zip(steps, screened, strict=True)
        ]
        # A row without a value to add to is kept from the model, which may refuse it.
        rows = np.zeros(table.n_rows, dtype=bool)
        for status, _ in screened:
            rows |= status != MISSING

        engine = make_engine(options.engine, self.response, table, steps)
        total = int(rows.sum() + sum(job.rows.sum() for job in jobs))
        troubles = _Troubles()
        with progress(options.verbose, total, "row") as advance:
            workload = Workload(options.batch_size, options.n_jobs, advance)
            outcomes = engine.run(table, rows, jobs, workload)
            for job, (status, risk), outcome in zip(
                jobs, screened, outcomes, strict=True
            ):
                failed = ~np.isfinite(outcome.prediction) & (status != MISSING)
                failed |= job.rows & ~np.isfinite(outcome.fme)
                status[failed] = MISSING
                for values in (outcome.fme, outcome.nlm):
                    if values is not None:
                        values[status != OK] = np.nan
                troubles.note(job.step, failed, outcome)
                yield RowEffects(
                    outcome.fme, outcome.nlm, outcome.prediction, status, risk
                )
        troubles.warn()

    def _screen(
        self, table: Table, step: Step, envelope: Envelope | None
    ) -> tuple[np.ndarray, FloatArray | None]:
        """Return the statuses that are known without the model, and the risk."""
        status = np.full(table.n_rows, OK, dtype=np.int8)
        if envelope is not None:
            status[envelope.leaves(step)] = EXTRAPOLATED
        status[step.unchanged(table)] = UNCHANGED
        status[step.missing(table)] = MISSING
        return status, None


class _Troubles:
    """Counts rows with a problem, so that a whole table warns once about each."""

    def __init__(self) -> None:
        self.failed: list[str] = []
        self.broken: list[str] = []
        self.unsettled: list[str] = []

    def note(self, step: Step, failed: BoolArray, outcome: Outcome) -> None:
        for notes, n in (
            (self.failed, int(failed.sum())),
            (self.broken, outcome.n_broken),
            (self.unsettled, outcome.n_unsettled),
        ):
            if n:
                notes.append(f"{counted(n, 'row')} ({step})")

    def warn(self) -> None:
        if self.failed:
            warn(
                f"The model gave no finite prediction for {_joined(self.failed)}. "
                "They have the status 'missing' and do not count."
            )
        if self.broken:
            warn(
                "The model gave no finite prediction part of the way along the step "
                f"for {_joined(self.broken)}. Their FMEs count; their NLMs are NaN."
            )
        if self.unsettled:
            warn(
                f"The NLM did not settle within {MOST_REFINED_INTERVALS} intervals for "
                f"{_joined(self.unsettled)}, as happens where the prediction jumps. "
                "Their last estimates are kept, and the FMEs are exact. Raise nlm_tol, "
                "set nlm_intervals, or pass compute_nlm=False.",
                ConvergenceWarning,
            )


def _joined(notes: list[str]) -> str:
    more = f" and rows of {counted(len(notes) - 5, 'more step')}" if notes[5:] else ""
    return ", ".join(notes[:5]) + more
