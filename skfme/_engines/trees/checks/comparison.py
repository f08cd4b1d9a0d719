"""Comparing what the trees gave with the model's own predictions, on a few rows.

Every result of the engine passes here before it is handed on, so the check covers all
that was assumed on the way: the reading of the nodes, the origins of the columns, the
shared encoding of steps, and the wrappers. A mismatch raises `Unsupported`.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfme._base.numbers import number
from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._engines.base import Job, ModelRefused, Outcome, Unsupported
from skfme._engines.calling import Caller
from skfme._engines.curves import Averaging, Grid
from skfme._engines.trees.checks.check_rows import (
    FEW_ROWS,
    evenly_spaced,
    rows_to_check,
)
from skfme._engines.trees.checks.guards import calling_the_model
from skfme._engines.trees.model.tree_model import TreeModel
from skfme._engines.trees.paths.step_functions import StepFunctions
from skfme._engines.trees.steps.encoding import RowEncoder, one_assignment
from skfme._engines.trees.steps.grids import GridWalker
from skfme._engines.trees.steps.groups import JobGroup
from skfme._table import Assign, Edit, Table

# The steps of a table share about this many rows, but each gets at least two.
_ROWS_FOR_ALL_STEPS = 512
_VALUES_PER_CURVE = 128
_ROWS_PER_PATH = 64
_POINTS_PER_PATH = 4
_GOLDEN_RATIO = (5**0.5 - 1) / 2  # its multiples spread evenly, and avoid round numbers
# Nearer than this to a jump or to an end, rounding may put a point on either side.
_CLEAR_OF_JUMPS = 1e-4
_CLEAR_OF_ENDS = 4e-3


class _TreeValues(NamedTuple):
    """What the trees gave for some rows after some edits."""

    edits: Sequence[Edit]
    rows: IntArray
    values: FloatArray


@dataclass(frozen=True, eq=False)
class _Patches(Edit):
    """Several edits of one column, each of its own rows, for which it was made."""

    patches: list[tuple[IntArray, Edit]]

    def apply(self, series: pd.Series) -> pd.Series:
        new = [
            edit.apply(pd.Series(series.array[rows], dtype=series.dtype, copy=False))
            for rows, edit in self.patches
        ]
        rows = np.concatenate([rows for rows, _ in self.patches])
        values = new[0] if len(new) == 1 else pd.concat(new)
        if values.dtype != series.dtype:  # pandas then finds one that holds both
            series = pd.concat([series, values])[: len(series)]
        result = series.array.copy()
        result[rows] = values.array
        return pd.Series(result, dtype=series.dtype, copy=False)


class ModelComparison:
    """Checks the outcomes of jobs on one table.

    With `is_repeat`, a kept reading that has already passed the whole check for the
    same columns is compared with the model only at the ends of the steps.
    """

    def __init__(
        self,
        model: TreeModel,
        table: Table,
        rows: BoolArray,
        jobs: Sequence[Job],
        batch_size: int,
        is_repeat: bool,
    ) -> None:
        self._model, self._table, self._rows, self._jobs = model, table, rows, jobs
        self._caller = Caller.of(model.responses, batch_size, self._predict)
        self._is_repeat = is_repeat

    def _predict(self, X: Any, n_rows: int) -> np.ndarray:
        with calling_the_model():
            return self._model.responses(X, n_rows)

    @cached_property
    def _sample(self) -> IntArray:
        wanted = np.logical_or.reduce([self._rows, *(job.rows for job in self._jobs)])
        return rows_to_check(self._table, wanted, self._jobs)

    def _has_passed(self, key: Hashable) -> bool:
        readings = (member.reading for member in self._model.members)
        return self._is_repeat and all(key in reading.passed for reading in readings)

    def _note_passed(self, key: Hashable) -> None:
        for member in self._model.members:
            member.reading.passed.add(key)

    def check_ends(self, jobs: Sequence[Job], outcomes: Sequence[Outcome]) -> None:
        """Check the responses before and after the steps."""
        checks, count = [], max(2, _ROWS_FOR_ALL_STEPS // len(jobs))
        with_starts = self._table.n_rows > FEW_ROWS or not self._has_passed("start")
        as_given = None
        for i, (job, outcome) in enumerate(zip(jobs, outcomes, strict=True)):
            rows = self._rows_for(job, outcome, i, count)
            starts, ends = zip(*job.step.edits, strict=True)
            checks.append(_TreeValues(ends, rows, outcome.after[rows]))
            if not job.step.moves_start:
                as_given = outcome.before
            elif with_starts:
                edits = [edit for edit in starts if edit is not None]
                checks.append(_TreeValues(edits, rows, outcome.before[rows]))
        if with_starts and as_given is not None:
            rows = self._sample[self._rows[self._sample]]
            checks.insert(0, _TreeValues([], rows, as_given[rows]))
        checks = [check for check in checks if len(check.rows)]
        # One call is quicker, but a single step's rows must keep their own dtypes.
        at_once = len(checks) > (2 if jobs[0].step.widened() else 1)
        self._check(self._table, checks, at_once)
        self._note_passed("start")

    def check_curves(self, grids: Sequence[Grid], walker: GridWalker) -> None:
        """Check a walker's curves at pairs of a row and a value, and their mean."""
        rows = self._sample
        curves, checks = walker.curves(rows), []
        # Each row gets a value, and each value a row unless there are very many.
        count = max(len(rows), min(_VALUES_PER_CURVE, max(g.size for g in grids)))
        which = np.arange(count) % len(rows)
        for grid, slots in zip(grids, walker.slots.values(), strict=True):
            values = np.linspace(0, grid.size - 1, count).round().astype(np.intp)
            ours = curves[which, slots[values]]
            checks.append(_TreeValues([grid.edit.take(values)], np.arange(count), ours))
        self._check(self._table.subset(rows[which]), checks, len(checks) > 1)
        if self._model.is_additive:  # the mean then takes a shortcut
            slots = np.concatenate(list(walker.slots.values()))
            everyone = Averaging.of(self._table.n_rows, None, None, 1)
            ours = walker.sums(rows, everyone)[0, 0, slots] / len(rows)
            if self._differ(ours, curves[:, slots].mean(axis=0)).any():
                raise Unsupported("its response is not linear in the sums of its trees")

    def _check(self, table: Table, checks: list[_TreeValues], at_once: bool) -> None:
        for check in self._mismatching(table, checks) if at_once else checks:
            edits = [edit.take(check.rows) for edit in check.edits]
            self._compare(check.values, self._ask(table, check.rows, edits))

    def _rows_for(self, job: Job, outcome: Outcome, turn: int, count: int) -> IntArray:
        """Return the job's share of the sample, and the row with its largest effect."""
        rows = self._sample[job.rows[self._sample]]
        if len(rows) > count:
            rows = rows[(turn * count + np.arange(count)) % len(rows)]
        with np.errstate(invalid="ignore"):
            sizes = np.abs(outcome.after[:, 0] - outcome.before[:, 0])
        largest = np.argmax(np.where(job.rows, sizes, -1))
        return np.union1d(rows, [largest]) if job.rows[largest] else rows

    def _mismatching(
        self, table: Table, checks: list[_TreeValues]
    ) -> list[_TreeValues]:
        """Ask the model about all checks in one frame; return those that it fails.

        A column's dtype in that frame may be that of another step's result. So a failed
        check is only doubtful, and must be asked about alone.
        """
        if not isinstance(table.native, pd.DataFrame | np.ndarray):
            # Other containers cannot patch a column, so ask about one step of each.
            by_columns = {tuple(e.position for e in c.edits): c for c in checks}
            return list(by_columns.values())
        by_column: dict[int, list[tuple[IntArray, Edit]]] = defaultdict(list)
        bounds = np.cumsum([0, *(len(check.rows) for check in checks)])
        for check, first in zip(checks, bounds, strict=False):
            for edit in check.edits:
                places = first + np.arange(len(check.rows))
                by_column[edit.position].append((places, edit.take(check.rows)))
        rows = np.concatenate([check.rows for check in checks])
        edits = [_Patches(i, _joined(own)) for i, own in by_column.items()]
        try:
            theirs = self._ask(table, rows, edits)
        except ModelRefused:
            return checks
        wrong = self._differ(np.concatenate([check.values for check in checks]), theirs)
        fails = np.logical_or.reduceat(wrong.any(axis=1), bounds[:-1])
        return [check for check, failed in zip(checks, fails, strict=True) if failed]

    def _ask(self, table: Table, rows: IntArray, edits: Sequence[Edit]) -> FloatArray:
        X, size = table.edited(rows, edits), self._caller.batch_size
        if len(rows) <= size:
            return self._predict(X, len(rows))
        table = type(table)(X)
        parts = np.array_split(np.arange(len(rows)), -(-len(rows) // size))
        return np.concatenate([self._predict(table.take(p), len(p)) for p in parts])

    def check_path(self, job: Job, outcome: Outcome) -> None:
        """Check the step functions at points inside the paths."""
        key = frozenset(end.position for _, end in job.step.edits)
        if job.nlm is None or self._has_passed(key):
            return
        mask = job.rows & job.step.on_path
        rows = evenly_spaced(self._sample[mask[self._sample]], _ROWS_PER_PATH)
        if not len(rows):
            return
        step, every = job.step.subset(rows), np.ones(len(rows), dtype=bool)
        encoder = RowEncoder(self._model, step.table)
        group = JobGroup(
            self._model, encoder, self._caller, every, [Job(step, every, job.nlm)]
        )
        asked = Outcome(outcome.before[rows], outcome.after[rows], None)
        for functions in group.step_functions(asked):
            own, t, ours = _points_inside(functions)
            if len(own):
                self._compare(ours, self._caller.along(step, own, t), inside=True)
        self._note_passed(key)

    def _differ(self, ours: FloatArray, theirs: FloatArray) -> BoolArray:
        theirs = theirs.astype(np.float64)
        with np.errstate(invalid="ignore"):
            close = np.abs(ours - theirs) <= self._model.tolerance(theirs)
        return np.where(np.isfinite(theirs), ~close, np.isfinite(ours))

    def _compare(
        self, ours: FloatArray, theirs: FloatArray, inside: bool = False
    ) -> None:
        if (wrong := self._differ(ours, theirs)).any():
            for member in self._model.members:
                member.reading.discard()
            raise Unsupported(
                f"its trees add up to {number(ours[wrong][0], 10)} for "
                f"{'a point inside the step' if inside else 'a row'} that the model "
                f"predicts as {number(float(theirs[wrong][0]), 10)}"
            )


def _joined(patches: list[tuple[IntArray, Edit]]) -> list[tuple[IntArray, Edit]]:
    """Make one patch of all that share an edit or set a label, to save much time."""
    places = defaultdict(list)
    for rows, edit in patches:
        places[edit].append(rows)
    patches = [(np.concatenate(rows), edit) for edit, rows in places.items()]
    labels = [e for e in places if isinstance(e, Assign) and e.picks is None]
    if len(labels) < len(patches):
        return patches
    parts = [rows for rows, _ in patches]
    picks = np.repeat(np.arange(len(parts)), [len(rows) for rows in parts])
    return [(np.concatenate(parts), one_assignment(labels, picks))]


def _points_inside(functions: StepFunctions) -> tuple[IntArray, FloatArray, FloatArray]:
    """Return rows, fractions of their steps, and the step functions' values there."""
    pieces = functions.pieces
    row = np.repeat(np.flatnonzero(functions.is_exact), _POINTS_PER_PATH)
    t = _GOLDEN_RATIO * np.arange(1, len(row) + 1, dtype=np.float64) % 1
    t = t.clip(_CLEAR_OF_ENDS, 1 - _CLEAR_OF_ENDS)
    piece = np.searchsorted(pieces.row + pieces.stop, row + t)
    clear = (
        np.minimum(t - pieces.start[piece], pieces.stop[piece] - t) > _CLEAR_OF_JUMPS
    )
    return functions.rows[row[clear]], t[clear], functions.values[piece[clear]]
