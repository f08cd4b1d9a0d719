"""Choosing the few rows on which the trees are compared with the model.

A misreading tends to show only in unusual rows. So to some evenly spaced ones come, for
each column, those with its extremes, its rarest labels and a missing value.
"""

from collections.abc import Sequence

import numpy as np

from skfme._base.typing import BoolArray, IntArray
from skfme._engines.base import Job, NLMRule
from skfme._steps import Step
from skfme._table import Table, factorize

FEW_ROWS = 128  # up to this many are all taken
_SPACED_ROWS = 48
_RARE_LABELS = 4
# Besides the stepped ones. A table of words may have a million.
_OTHER_COLUMNS = 100


def evenly_spaced(positions: IntArray, count: int) -> IntArray:
    """Return at most this many of the positions, evenly spaced."""
    return positions[:: max(1, -(-len(positions) // count))]


def trial_jobs(
    table: Table, steps: Sequence[Step], rules: Sequence[NLMRule | None], unusual: bool
) -> list[Job]:
    """Return the steps on a sample of the rows, or nothing if no row can take one.

    Without `unusual`, the rows are evenly spaced, and stay within the table's range.
    """
    screened = [step.screen(table) for step in steps]
    jobs = [
        Job(step, ~missing, rule)
        for (step, missing, _), rule in zip(screened, rules, strict=True)
    ]
    if not unusual:
        jobs = [job._replace(rows=job.rows & _stays_inside(job)) for job in jobs]
    mask = np.any([job.rows for job in jobs], axis=0)
    if unusual:
        rows = rows_to_check(table, mask, jobs)
    else:
        rows = evenly_spaced(np.flatnonzero(mask), _SPACED_ROWS)
    return on_rows(jobs, rows) if len(rows) else []


def on_rows(jobs: Sequence[Job], rows: IntArray) -> list[Job]:
    """Return the jobs on a copy of these rows of their table."""
    few = jobs[0].step.table.subset(rows)
    return [Job(job.step.within(few, rows), job.rows[rows], job.nlm) for job in jobs]


def _stays_inside(job: Job) -> BoolArray:
    result = np.ones(len(job.rows), dtype=bool)
    for span in job.step.spans():
        low, high = job.step.table.extremes([span.position])
        result &= ~((span.end < low) | (span.end > high))
    return result


def rows_to_check(table: Table, mask: BoolArray, jobs: Sequence[Job]) -> IntArray:
    """Return the sample of the marked rows, in ascending order."""
    rows = np.flatnonzero(mask)
    if len(rows) <= FEW_ROWS:
        return rows
    stepped = {end.position for job in jobs for _, end in job.step.edits}
    others = evenly_spaced(np.arange(len(table.names)), _OTHER_COLUMNS).tolist()
    chosen = [evenly_spaced(rows, _SPACED_ROWS)]
    for position in stepped.union(others):
        chosen.append(_unusual_rows(table, position, rows))
    return np.unique(np.concatenate(chosen))


def _unusual_rows(table: Table, position: int, rows: IntArray) -> IntArray:
    """Return those of the rows that are unusual in one column."""
    kind = table.kind(position)
    part = slice(None) if len(rows) == table.n_rows else rows
    if kind == "categorical":
        codes = factorize(table.column(position))[0][part] + 1  # 0 is then missing
        counts = np.bincount(codes)
        present = np.flatnonzero(counts)
        rarest = present[np.argsort(counts[present], kind="stable")[:_RARE_LABELS]]
        return rows[[np.argmax(codes == code) for code in {*rarest, present[0]}]]
    if kind == "other":
        return rows[:0]
    values = table.numbers(position)[part]
    found = [np.argmin(values), np.argmax(values)]  # both find the first NaN, if any
    if np.isnan(values[found[0]]) and not np.isnan(values).all():
        found = [found[0], np.nanargmin(values), np.nanargmax(values)]
    return rows[found]
