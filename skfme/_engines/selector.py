"""Choosing an engine, and falling back on the model's own `predict`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._engines.base import (
    QUIET,
    Engine,
    Job,
    ModelRefused,
    NLMRule,
    Outcome,
    Unsupported,
    Workload,
)
from skfme._engines.curves import Averaging, CurveChunks, CurveSums, Grid, RowJumps
from skfme._engines.predict import PredictEngine
from skfme._engines.trees.checks.check_rows import trial_jobs
from skfme._engines.trees.curves import EXACT_NLM, TreeCurves
from skfme._engines.trees.engine import TreeEngine
from skfme._models import Responses
from skfme._steps import Step
from skfme._table import Columns, Table

ENGINES = ("auto", "predict", "trees")
# Below this many rows times steps, checking paths that have passed before would take
# longer than the work itself.
_LITTLE_WORK = 5000


class EngineSelector:
    """The engine that the `engine` parameter asks for, for these steps on these rows.

    `rules` has each step's rule for the NLM, or None where none is wanted.
    Estimators store no engine. They select one in `fit`, where `trial` tries it on a
    few rows, and again for each table that they explain. Where the trees cannot be
    walked, "trees" raises and "auto" falls back on `predict`, also in the middle of a
    run. Only `Unsupported` means that: any other exception is a bug or the model's own,
    and comes through.

    Attributes
    ----------
    engine : Engine
        The engine in use.
    reason : str or None
        Why "auto" does not walk the trees.
    """

    def __init__(
        self,
        name: str,
        responses: Responses,
        table: Columns,
        steps: Sequence[Step],
        rules: Sequence[NLMRule | None],
        trial: bool = False,
    ) -> None:
        self._name, self._responses = name, responses
        self.engine: Engine = PredictEngine(responses)
        self.reason: str | None = None
        if name == "predict":
            return
        try:
            self.engine = TreeEngine(
                responses,
                table,
                steps,
                rules,
                only_if_quicker=name == "auto",
                checks_briefly=not trial and table.n_rows * len(steps) < _LITTLE_WORK,
            )
        except Unsupported as error:
            self._fall_back(error)
            return
        if trial:
            self._try(table.preview(), steps, rules)

    def _try(
        self, table: Table, steps: Sequence[Step], rules: Sequence[NLMRule | None]
    ) -> None:
        """Run the engine on a few rows, which makes it check itself."""
        # The model may refuse unusual rows that will never be explained.
        for unusual in (True, False):
            if not (jobs := trial_jobs(table, steps, rules, unusual)):
                return
            rows = np.any([j.rows & (not j.step.moves_start) for j in jobs], axis=0)
            work = jobs[0].step.table, rows, jobs, QUIET
            try:
                with np.errstate(all="ignore"):
                    list(self.engine.run(*work))
                return
            except Unsupported as error:
                if not (unusual and isinstance(error, ModelRefused)):
                    self._let_the_model_refuse(error, *work)
                    self._fall_back(error)
                    return

    def run(
        self, table: Table, rows: BoolArray, jobs: Sequence[Job], workload: Workload
    ) -> Iterator[Outcome]:
        """Do as `Engine.run`."""
        n_done = 0
        try:
            for outcome in self.engine.run(table, rows, jobs, workload):
                yield outcome
                n_done += 1
            return
        except Unsupported as error:
            failure = error
        self._let_the_model_refuse(failure, table, rows, jobs[n_done:], workload)
        self._fall_back(failure)
        yield from self.engine.run(table, rows, jobs[n_done:], workload)

    def _let_the_model_refuse(
        self,
        error: Unsupported,
        table: Table,
        rows: BoolArray,
        jobs: Sequence[Job],
        workload: Workload,
    ) -> None:
        """Raise the model's own exception if no other engine would have helped."""
        if self._name == "trees" and isinstance(error, ModelRefused):
            for _ in PredictEngine(self._responses).ends(table, rows, jobs, workload):
                pass

    @contextmanager
    def falling_back(self) -> Iterator[None]:
        """Leave the block if the trees cannot do its work, or raise if they must."""
        try:
            yield
        except Unsupported as error:
            self._fall_back(error)

    def _fall_back(self, error: Unsupported) -> None:
        reason = str(error).partition("\n")[0]  # a note may follow
        if self._name == "trees":
            raise ValueError(
                f"engine='trees' cannot be used: {reason}. Use engine='auto' or "
                "'predict'."
            ) from error.__cause__
        self.engine, self.reason = PredictEngine(self._responses), reason


def mean_curves(
    engine: str,
    responses: Responses,
    table: Table,
    rows: BoolArray,
    grids: Sequence[Grid],
    workload: Workload,
    *,
    weights: FloatArray | None = None,
    groups: IntArray | None = None,
    n_groups: int = 1,
) -> list[CurveSums]:
    """Set each value of each grid in all `rows`, and sum the responses by group."""
    averaging = Averaging.of(table.n_rows, weights, groups, n_groups)
    arguments = table, rows, grids, averaging, workload
    selector = EngineSelector(engine, responses, table, [], [])
    if isinstance(trees := selector.engine, TreeEngine) and rows.any():
        with selector.falling_back():
            return TreeCurves(trees).mean_curves(*arguments)
    return PredictEngine(responses).mean_curves(*arguments)


def row_curves(
    engine: str,
    responses: Responses,
    table: Table,
    rows: BoolArray,
    grid: Grid,
    workload: Workload,
) -> CurveChunks:
    """Yield each row's responses at each value of a grid, in chunks of rows."""
    selector, left = EngineSelector(engine, responses, table, [], []), rows.copy()
    if isinstance(trees := selector.engine, TreeEngine) and rows.any():
        with selector.falling_back():
            for part, values in TreeCurves(trees).curves(table, rows, grid, workload):
                left[part] = False
                yield part, values
    yield from PredictEngine(responses).curves(table, left, grid, workload)


def row_jumps(
    engine: str,
    responses: Responses,
    table: Table,
    rows: BoolArray,
    step: Step,
    workload: Workload,
) -> Iterator[RowJumps] | None:
    """Return the rows' exact jumps along a step, or None if no trees tell them."""
    selector = EngineSelector(engine, responses, table, [step], [EXACT_NLM])
    if not isinstance(trees := selector.engine, TreeEngine):
        return None

    def chunks() -> Iterator[RowJumps]:
        left = rows.copy()
        with selector.falling_back():
            for chunk in TreeCurves(trees).jumps(table, rows, step, workload):
                left[chunk.rows] = False
                yield chunk
        if left.any():
            yield RowJumps.unknown(np.flatnonzero(left), len(responses))

    return chunks()
