"""Jobs that share one encoding of the rows, and one walk down the trees."""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._engines.base import Job, Outcome
from skfme._engines.calling import Batches, Caller
from skfme._engines.trees.ensemble.kernel_arrays import ColumnMove
from skfme._engines.trees.model.tree_model import TreeModel
from skfme._engines.trees.paths.step_functions import PathWalker, StepFunctions
from skfme._engines.trees.steps.encoding import (
    EncodedMove,
    EncodedRows,
    RowEncoder,
    Variant,
)
from skfme._table import Table

# A group's results are all held at once, in at most this many numbers (128 MB).
_GROUP_CELLS = 2**24
_GROUP_STEPS = 512
# A job with an NLM may hold a copy of the nodes, so it counts as many.
_STEPS_PER_NLM = 32
# Numbers in one batch, as the trees read them or as their sums (64 MB).
_BATCH_CELLS = 2**23


def split_jobs(jobs: Sequence[Job], n_values: int) -> Iterator[list[Job]]:
    """Yield runs of jobs that can be a group. Each job has this many results."""
    room = min(_GROUP_STEPS, _GROUP_CELLS // n_values)
    group: list[Job] = []
    load = 0
    for job in jobs:
        # A path that starts from other values than the rows' own has nothing to share.
        weight = (
            1 if job.nlm is None else room if job.step.moves_start else _STEPS_PER_NLM
        )
        if group and load + weight > room:
            yield group
            group, load = [], 0
        group.append(job)
        load += weight
    if group:
        yield group


class _GroupResults(NamedTuple):
    """The results for some rows.

    `values` has the responses for the start, and then for each variant. The NLMs, and
    the marks of the rows whose NLM was lost or is not exact, are by variant.
    """

    values: FloatArray
    nlm: dict[int, FloatArray]
    lost: dict[int, BoolArray]
    inexact: dict[int, BoolArray]

    def insert(self, rows: IntArray, part: "_GroupResults") -> None:
        """Write the results for some of the rows into these."""
        self.values[:, rows] = part.values
        for place, nlm in part.nlm.items():
            self.nlm[place][rows] = nlm
            self.lost[place][rows] = part.lost[place]
            self.inexact[place][rows] = part.inexact[place]


class JobGroup:
    """Some jobs on one table, as variants of one start.

    That start is the rows as given, of which `rows` are wanted. A contrast is two
    variants of them, which other contrasts may share. Only if it is alone in its group
    is its own start taken instead.
    """

    def __init__(
        self,
        model: TreeModel,
        encoder: RowEncoder,
        caller: Caller,
        rows: BoolArray,
        jobs: Sequence[Job],
    ) -> None:
        self._model, self._encoder, self._caller = model, encoder, caller
        self._jobs, self._table = jobs, jobs[0].step.table
        self.has_own_start = len(jobs) == 1 and jobs[0].step.moves_start
        masks = [job.rows for job in jobs] + ([] if self.has_own_start else [rows])
        self._rows = np.logical_or.reduce(masks)
        self._variants: dict[int, Variant] = {}
        self._places: dict[Hashable, int] = {}
        self._walkers: dict[int, tuple[Job, PathWalker]] = {}
        self._sides = [self._add(i, job) for i, job in enumerate(jobs)]

    def _add(self, i: int, job: Job) -> tuple[int, int]:
        """Add a job's variants; return their places in `_GroupResults.values`."""
        step, first = job.step, 0
        if step.moves_start and not self.has_own_start:
            edits = [start for start, _ in step.edits if start is not None]
            first = self._place(step.keys[0], Variant(edits, job.rows))
        key = step.keys[1] if job.nlm is None else i
        last = self._place(key, Variant([end for _, end in step.edits], job.rows))
        if job.nlm is not None and (rows := job.rows & step.on_path).any():
            walker = PathWalker(self._model, self._encoder, step, rows)
            self._walkers[last] = job, walker
        return first, last

    def _place(self, key: Hashable, variant: Variant) -> int:
        place = self._places.setdefault(key, len(self._places) + 1)
        if (known := self._variants.get(place)) is not None:
            variant = known._replace(rows=known.rows | variant.rows)
        self._variants[place] = variant
        return place

    def run(
        self, batches: Batches, counted: BoolArray | None, asked: Outcome | None = None
    ) -> list[tuple[Outcome, BoolArray | None]]:
        """Return each job's outcome, and the rows whose NLM the trees could not give.

        The progress counts the jobs' rows, and those in `counted`. `asked` has the
        responses at the ends of the only job, if the model was asked for them.
        """
        table, shape = self._table, (self._table.n_rows, len(self._model.responses))
        shared = {}
        if len(self._jobs) > 1:
            shared = self._encoder.shared_moves(self._variants)
        parts = batches.split(
            self._rows, batches.workload.batch_size or self._most_rows
        )
        ends = None if asked is None else np.stack([asked.before, asked.after])
        results = batches.workers.map(self._batch, ((p, shared, ends) for p in parts))
        is_whole = len(parts) == 1 and len(parts[0]) == table.n_rows
        found = None if is_whole else self._empty(table.n_rows)
        for part, own in zip(parts, results, strict=True):
            if found is None:
                found = own
            else:
                found.insert(part, own)
            if batches.workload.advance is not None:
                masks = [*(job.rows for job in self._jobs), counted]
                batches.advance(sum(int(m[part].sum()) for m in masks if m is not None))
        assert found is not None

        outcomes = []
        for job, (first, last) in zip(self._jobs, self._sides, strict=True):
            nlm = found.nlm.get(
                last, None if job.nlm is None else np.full(shape, np.nan)
            )
            n_lost = int(np.sum(found.lost.get(last, 0)))
            before, after = found.values[first], found.values[last]
            outcome = Outcome(before, after, nlm, n_not_finite=n_lost)
            outcomes.append((outcome, found.inexact.get(last)))
        return outcomes

    @property
    def _most_rows(self) -> int:
        forests = [member.forest for member in self._model.members]
        n_numbers = 4 * sum(len(forest.columns) for forest in forests)
        n_sums = (1 + len(self._variants)) * sum(len(forest.base) for forest in forests)
        most = max(1, _BATCH_CELLS // max(n_numbers // 2, n_sums))
        return min(self._table.default_batch_size, most)

    def _empty(self, n_rows: int) -> _GroupResults:
        shape = (n_rows, len(self._model.responses))
        return _GroupResults(
            np.full((1 + len(self._variants), *shape), np.nan),
            {place: np.full(shape, np.nan) for place in self._walkers},
            {place: np.zeros(n_rows, dtype=bool) for place in self._walkers},
            {place: np.zeros(n_rows, dtype=bool) for place in self._walkers},
        )

    def _start(self, part: IntArray) -> tuple[Table, list[EncodedRows]]:
        table = self._table
        batch = table if len(part) == table.n_rows else table.subset(part)
        if self.has_own_start:
            return batch, self._encoder.encode(self._jobs[0].step.start(part))
        return batch, self._encoder.as_given(batch)

    def _batch(
        self,
        part: IntArray,
        shared: dict[int, list[ColumnMove]],
        asked: FloatArray | None,
    ) -> _GroupResults:
        batch, start = self._start(part)
        found, terms = self._empty(len(part)), self._model.terms(batch.native)
        if asked is not None:
            found.values[:] = asked = asked[:, part]
        variants = {
            place: variant.take(part)
            for place, variant in self._variants.items()
            if place not in shared
        }
        waiting, n_cells = dict(shared), 0
        for place, moved in self._encoder.moves(batch, start, variants):
            if place in self._walkers:
                off_path = np.ones(len(part), dtype=bool)
                for own in self._paths(place, batch, part, start, moved, asked):
                    self._record(found, place, own)
                    off_path[own.rows] = False
                if asked is None and len(rows := np.flatnonzero(off_path)):
                    moves = [
                        ColumnMove(m.move.columns, m.move.values[rows]) for m in moved
                    ]
                    own_start = [numbers.compared[rows] for numbers in start]
                    values = self._ends(own_start, terms[rows], [moves])
                    found.values[0, rows], found.values[place, rows] = values
                continue
            waiting[place] = [one.move for one in moved]
            # A transformer can turn one step into changes of many columns.
            n_cells += sum(one.raw.size for one in moved)
            if n_cells > _BATCH_CELLS // 2:
                self._walk_ends(found, start, terms, waiting)
                waiting, n_cells = {}, 0
        if waiting and asked is None:
            self._walk_ends(found, start, terms, waiting)
        return found

    def _walk_ends(
        self,
        found: _GroupResults,
        start: list[EncodedRows],
        terms: FloatArray,
        moves: dict[int, list[ColumnMove]],
    ) -> None:
        compared = [own.compared for own in start]
        found.values[[0, *moves]] = self._ends(compared, terms, list(moves.values()))

    def _ends(
        self, start: list[FloatArray], terms: FloatArray, moves: list[list[ColumnMove]]
    ) -> FloatArray:
        """Return the responses at the start, and after each list of members' moves."""
        sums = [
            member.forest.ends(start[i], [own[i] for own in moves])
            for i, member in enumerate(self._model.members)
        ]
        sums = [own.reshape(-1, own.shape[2]) for own in sums]
        values = self._model.predict(sums, terms)
        return values.reshape(1 + len(moves), len(start[0]), -1)

    def _paths(
        self,
        place: int,
        batch: Table,
        part: IntArray,
        start: list[EncodedRows],
        moved: list[EncodedMove],
        asked: FloatArray | None,
    ) -> Iterator[StepFunctions]:
        job, walker = self._walkers[place]
        rows = np.flatnonzero((job.rows & job.step.on_path)[part])
        step = job.step.within(batch, part)
        return walker.walk(step, rows, start, moved, self._caller, asked)

    def _record(self, found: _GroupResults, place: int, own: StepFunctions) -> None:
        found.values[0, own.rows], found.values[place, own.rows] = own.ends
        found.nlm[place][own.rows] = own.nlm(self._model)
        found.lost[place][own.rows] = own.lost() & own.is_exact
        found.inexact[place][own.rows] = ~own.is_exact

    def step_functions(self, asked: Outcome | None) -> Iterator[StepFunctions]:
        """Yield the only job's step functions, for a table that is one small batch."""
        every = np.arange(self._table.n_rows)
        batch, start = self._start(every)
        ends = None if asked is None else np.stack([asked.before, asked.after])
        for place, moved in self._encoder.moves(batch, start, self._variants):
            yield from self._paths(place, batch, every, start, moved, ends)
