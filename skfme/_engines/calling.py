"""Calling a model on a table's rows, in batches that are split among workers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from skfme._base.messages import annotate, quote
from skfme._base.parallel import Workers
from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._engines.base import Workload
from skfme._engines.curves import Grid
from skfme._models import (
    Responses,
    likely_way_out,
    own_threads,
    prefers_threads,
    values_per_row,
)
from skfme._steps import AppliedStep
from skfme._table import Table, repeats

# Takes X and its number of rows, and returns a column for each response.
Predict: TypeAlias = Callable[[Any, int], np.ndarray]
# Gives the names of the columns of integers that the model was given as floats.
_Names: TypeAlias = Callable[[], list[Any]]
Rows = TypeVar("Rows", Table, AppliedStep)

# The most numbers that a model of known width holds in one call: 64 MB.
_MODEL_CELLS = 2**23


def batch_size_for(model: Any, table: Table) -> int:
    """Return the default number of rows in one call to a model.

    A pipeline's checks cost the same for any number of rows, and in a linear model as
    much as 10,000 predictions. So it gets larger batches, as far as memory allows.
    """
    width = values_per_row(model)
    if width is None:
        return table.default_batch_size
    # A narrow model still has arrays of its own, so no row counts as under 32 numbers.
    return max(table.default_batch_size, _MODEL_CELLS // max(width, table.row_size, 32))


def workers_for(model: Any, n_jobs: int | None) -> Workers:
    """Return the workers that call a model, given the threads that it starts itself."""
    threads_per_task = 1 if n_jobs in (None, 1) else own_threads(model)
    return Workers(
        n_jobs, threads=prefers_threads(model), threads_per_task=threads_per_task
    )


@dataclass(frozen=True)
class Batches:
    """Splits rows among the workers, and reports the progress."""

    workers: Workers
    workload: Workload

    @classmethod
    def in_threads(cls, workload: Workload) -> "Batches":
        """Return the batches of work in the trees, whose kernels release the GIL."""
        return cls(Workers(workload.n_jobs, threads=True), workload)

    def split(self, mask: BoolArray, most_rows: int) -> list[IntArray]:
        """Return the marked rows in batches of about one size."""
        rows = np.flatnonzero(mask)
        n_parts = -(-len(rows) // most_rows)
        if self.workload.advance is not None:  # enough batches for a bar to move
            n_parts = max(n_parts, min(20, len(rows) // 500))
        # A multiple of the workers, so that none is left idle at the end.
        n_parts = min(len(rows), n_parts + -n_parts % self.workers.count)
        return np.array_split(rows, n_parts) if n_parts else []

    def portion(self, whole: Rows, part: IntArray) -> tuple[Rows, IntArray]:
        """Return what a worker needs, and the batch's rows in it.

        A thread shares the whole table, and a process is sent only its own rows.
        """
        if self.workers.share_memory:
            return whole, part
        return whole.subset(part), np.arange(len(part))

    def advance(self, n_rows: int) -> None:
        """Move the progress bar, if there is one."""
        if self.workload.advance is not None:
            self.workload.advance(n_rows)

    def results(self, parts: list[IntArray], results: Iterator) -> Iterator:
        """Pair batches with their results, and count their rows as done."""
        for part, result in zip(parts, results, strict=True):
            self.advance(len(part))
            yield part, result


@dataclass(frozen=True)
class Caller:
    """Calls a model on at most `batch_size` rows at a time.

    The model's own exceptions come through, with a note on what it was being asked.
    `reads_index` says that it may look at a frame's index.
    """

    predict: Predict
    batch_size: int
    model: Any
    reads_index: bool

    @classmethod
    def of(
        cls, responses: Responses, batch_size: int, predict: Predict | None = None
    ) -> "Caller":
        """Return the caller of the responses, or of `predict` in their place."""
        reads_index = not responses.each[0].is_standard
        return cls(predict or responses, batch_size, responses.model, reads_index)

    def start(self, step: AppliedStep, rows: IntArray) -> np.ndarray:
        """Return the responses of these rows before the step."""
        about = "the start of" if step.moves_start else "the rows as given, for"
        return self._each(step.start, rows, f"{about} the step {step}", list)

    def end(self, step: AppliedStep, rows: IntArray) -> np.ndarray:
        """Return the responses after it."""
        return self._each(step.end, rows, f"the step {step}", step.widened)

    def along(self, step: AppliedStep, rows: IntArray, t: FloatArray) -> np.ndarray:
        """Return the responses after the fractions `t` of it. Rows may repeat."""
        about = (
            f"the step {step}. The NLM needs points part of the way along it, where "
            "whole numbers become floats; compute_nlm=False skips them"
        )
        passes = [np.arange(len(rows))]
        if self.reads_index and step.table.has_unique_index and repeats(rows):
            # Repeated labels would break a join on the index, and new ones a look-up.
            occurrence = pd.Series(rows).groupby(rows).cumcount()
            passes = list(occurrence.groupby(occurrence).indices.values())
        values = [
            self._call(step.along(rows[part], t[part]), len(part), about, list)
            for points in passes
            for part in self._split(points)
        ]
        in_order = np.empty(len(rows), dtype=np.intp)
        in_order[np.concatenate(passes)] = np.arange(len(rows))
        return np.concatenate(values)[in_order]

    def on_grid(self, table: Table, rows: IntArray, grid: Grid) -> FloatArray:
        """Return the responses by row and by value of the grid."""
        about = f"rows with {quote(table.names[grid.position])} set to other values"
        # A few rows take many values in one call, which repeats their index labels.
        by_labels = self.reads_index and table.has_unique_index
        at_once = 1 if by_labels else max(1, self.batch_size // len(rows))
        found = []
        for first in range(0, grid.size, at_once):
            which = np.arange(first, min(first + at_once, grid.size))
            edit = grid.edit.take(np.repeat(which, len(rows)))
            X = table.edited(np.tile(rows, len(which)), [edit])
            values = self._call(X, len(which) * len(rows), about, list)
            found.append(values.reshape(len(which), len(rows), -1).swapaxes(0, 1))
        return np.concatenate(found, axis=1, dtype=np.float64)

    def _split(self, rows: IntArray) -> Iterator[IntArray]:
        size = self.batch_size
        return (rows[start : start + size] for start in range(0, len(rows), size))

    def _each(
        self,
        build: Callable[[IntArray], Any],
        rows: IntArray,
        about: str,
        widened: _Names,
    ) -> np.ndarray:
        return np.concatenate(
            [
                self._call(build(part), len(part), about, widened)
                for part in self._split(rows)
            ]
        )

    def _call(self, X: Any, n_rows: int, about: str, widened: _Names) -> np.ndarray:
        try:
            return self.predict(X, n_rows)
        except Exception as error:
            advice = likely_way_out(self.model, error, widened())
            note = f"skfme was asking the model about {about}."
            annotate(error, note if advice is None else f"{note} {advice}")
            raise
