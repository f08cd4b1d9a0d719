"""Finding the value of one feature, nearest to a row's own, that meets a goal.

A search has two stages. First each row gets *samples*: values of the feature, in order,
with the response at each. A tree model's jumps give the two ends of every stretch that
meets the goal or fails it. Any other model is scanned at a few values. Then the gap
between a sample that meets the goal and its neighbour that does not is bisected, by
asking the model, until no point of the `NumberLine` is left in it:

    own value      new value              holds until
        |              v                       v
    ----o------o-------#---#-------#-------#---#--o-------o----   # meets the goal
               |-- gap ----|               |-gap--|

For trees the gaps are empty from the start, unless a point lies so close to a jump that
rounding decides its side.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from skfme._base.messages import quote
from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._engines import Caller, Grid, RowJumps, Workload, row_curves, row_jumps
from skfme._evaluation import Evaluator
from skfme._questions.allowed import (
    MOST_PREDICTIONS,
    Allowed,
    AllowedLabels,
    AllowedRange,
)
from skfme._steps import AppliedStep, EditPair
from skfme._table import Table

# Trees are summed in another order and precision than the model sums them. So where
# their response is this close to the goal, as a share of its size, the model decides.
_TIE = 1e-5
# Seven digits are all that most trees read of a number.
_MORE_DECIMALS = 7
# Enough to bisect three gaps down to neighbouring floats, so in effect no limit.
_TREE_BUDGET = 3 * 64


@dataclass(frozen=True)
class Goal:
    """Each row's goal. `sign` is 1 for ``at_least`` and -1 for ``at_most``."""

    sign: int
    limits: FloatArray

    def margin(self, rows: Any, responses: FloatArray) -> FloatArray:
        """Return how far the responses are past the goal, or -inf if not finite."""
        margin = self.sign * (responses - self.limits[rows])
        return np.where(np.isfinite(margin), margin, -np.inf)


class Answers(NamedTuple):
    """Each row's new number or its label's position, and NaN where it has none."""

    new: FloatArray
    response: FloatArray
    holds_until: FloatArray


class _Samples(NamedTuple):
    """Values of the feature and the responses there, by row and then ascending."""

    row: IntArray
    x: FloatArray
    response: FloatArray

    def take(self, which: Any) -> "_Samples":
        return _Samples(*(field[which] for field in self))


class _Gaps(NamedTuple):
    """For each row, a value that meets the goal, or NaN, and one that does not."""

    meets: FloatArray
    fails: FloatArray
    response: FloatArray


@dataclass(frozen=True)
class Search:
    """Searches the rows of one batch, which do not meet their goals as they are."""

    evaluator: Evaluator
    table: Table
    goal: Goal
    caller: Caller

    def setting(self, allowed: Allowed, rows: IntArray, new: FloatArray) -> AppliedStep:
        """Return the step that gives a copy of these rows their new values."""
        table = self.table.subset(rows)
        edits = (EditPair(None, allowed.grid(table, new).edit),)
        words = f"that sets {quote(table.names[allowed.position])} to another value"
        return AppliedStep(table, edits, words, False, (None, words))

    def best_label(self, allowed: AllowedLabels, rows: BoolArray) -> Answers:
        """Return the label that does most for the goal, where that is enough."""
        found = Answers(*np.full((3, len(rows)), np.nan))
        picks = np.arange(len(allowed.labels))
        held = self.table.codes(allowed.position, allowed.labels)
        engine = self.evaluator.options.engine
        for part, curves in self._curves(engine, rows, allowed.grid(self.table, picks)):
            margins = self.goal.margin(part[:, np.newaxis], curves)
            way = np.sign(picks - held[part, np.newaxis])
            is_barred = way != allowed.direction if allowed.direction else way == 0
            margins[is_barred] = -np.inf
            has_any = margins.max(axis=1) > -np.inf
            found.new[part[has_any]] = margins.argmax(axis=1)[has_any]
        self._confirm(allowed, found)
        return found

    def nearest_number(self, allowed: AllowedRange, rows: BoolArray) -> Answers:
        """Return the nearest number that meets the goal, and how far that lasts."""
        found, to_scan = Answers(*np.full((3, len(rows)), np.nan)), rows.copy()
        samples = []
        for jumps in self._jumps(allowed, rows):
            samples.append(self._between_jumps(allowed, jumps))
            to_scan[jumps.rows[jumps.is_exact]] = False
        if samples:
            joined = _Samples(*map(np.concatenate, zip(*samples, strict=True)))
            found = self._refine(allowed, joined, _TREE_BUDGET)
            to_scan |= self._confirm(allowed, found)
        if not to_scan.any():
            return found
        values = allowed.to_scan()
        grid = allowed.grid(self.table, values)
        for part, curves in self._curves("predict", to_scan, grid):
            row, x = np.repeat(part, len(values)), np.tile(values, len(part))
            budget = MOST_PREDICTIONS - len(values)
            scanned = self._refine(allowed, _Samples(row, x, curves.ravel()), budget)
            for column, own in zip(found, scanned, strict=True):
                column[part] = own[part]
        return found

    @property
    def _workload(self) -> Workload:
        # The batches are already shared among the workers.
        return Workload(self.evaluator.options.batch_size, None, None)

    def _curves(
        self, engine: str, rows: BoolArray, grid: Grid
    ) -> Iterator[tuple[IntArray, FloatArray]]:
        work = self.evaluator.responses, self.table, rows, grid, self._workload
        return ((part, curves[..., 0]) for part, curves in row_curves(engine, *work))

    def _jumps(self, allowed: AllowedRange, rows: BoolArray) -> Iterator[RowJumps]:
        # A threshold may be a bound itself, so the step goes a little further.
        step = allowed.step(self.table.names[allowed.position], allowed.line.gap)
        engine, responses = self.evaluator.options.engine, self.evaluator.responses
        jumps = row_jumps(engine, responses, self.table, rows, step, self._workload)
        return jumps or iter(())

    def _ask(self, allowed: Allowed, rows: IntArray, new: FloatArray) -> FloatArray:
        """Return the model's own responses for these rows with new values."""
        if not len(rows):
            return np.empty(0)
        step = self.setting(allowed, rows, new)
        return self.caller.end(step, np.arange(len(rows)))[:, 0].astype(np.float64)

    def _confirm(self, allowed: Allowed, found: Answers) -> BoolArray:
        """Ask the model about the answers, and drop and mark those that it rejects."""
        rows = np.flatnonzero(~np.isnan(found.new))
        found.response[rows] = self._ask(allowed, rows, found.new[rows])
        rejected = ~np.isnan(found.new) & (self.goal.margin(..., found.response) < 0)
        for column in found:
            column[rejected] = np.nan
        return rejected

    def _between_jumps(self, allowed: AllowedRange, jumps: RowJumps) -> _Samples:
        """Return both ends of each stretch that meets the goal, or that fails it."""
        values = jumps.values[:, 0]
        owner = np.repeat(np.arange(len(jumps.rows)), np.diff(jumps.first))
        margin = self.goal.margin(jumps.rows[owner], values)
        size = np.abs(values).max(initial=0, where=np.isfinite(values))
        is_tie, meets = np.abs(margin) <= _TIE * size, margin >= 0
        begins = np.ones(len(values), dtype=bool)
        begins[1:] = (meets[1:] != meets[:-1]) | is_tie[1:] | is_tie[:-1]
        begins[jumps.first[:-1][np.diff(jumps.first) > 0]] = True
        first = np.flatnonzero(begins)
        last, owner = np.append(first[1:], len(values)) - 1, owner[first]

        start, stop = jumps.start[first], jumps.stop[last]
        points, is_narrow = _points_in(allowed, start, stop, jumps.tolerance[owner])
        stretch, _ = kept = np.nonzero(~np.isnan(points) & jumps.is_exact[owner, None])
        row, response = jumps.rows[owner[stretch]], values[first[stretch]]
        samples = _Samples(row, points[kept], response)
        unsure = (is_tie[first] | is_narrow)[stretch]
        samples.response[unsure] = self._ask(allowed, *samples.take(unsure)[:2])
        return samples.take(np.lexsort((samples.x, samples.row)))

    def _refine(self, allowed: AllowedRange, samples: _Samples, budget: int) -> Answers:
        """Bisect next to the samples, with at most `budget` predictions for a row."""
        own = allowed.line.tidy(self.table.numbers(allowed.position))
        left = np.full(len(own), budget)
        near, far = zip(
            *(self._gaps(samples, own, way) for way in allowed.directions), strict=True
        )

        def distances() -> FloatArray:
            found = np.abs([gaps.meets - own for gaps in near])
            return np.where(np.isnan(found), np.inf, found)

        is_open = True
        while is_open:
            is_open = False
            for gaps in near:
                # One side is given up as soon as the other is sure to be nearer.
                may_win = np.abs(gaps.fails - own) < distances().min(axis=0)
                is_open |= self._bisect(allowed, gaps, left, may_win)
        side, every = distances().argmin(axis=0), np.arange(len(own))
        new, lasting = (_Gaps(*np.array(one)[side, :, every].T) for one in (near, far))
        while self._bisect(allowed, lasting, left, True):
            pass
        return Answers(new.meets, new.response, lasting.meets)

    def _gaps(
        self, samples: _Samples, own: FloatArray, way: int
    ) -> tuple[_Gaps, _Gaps]:
        """Return the gaps at both ends of each row's first stretch that meets the goal.

        `way` is 1 to look above the row's own value, and -1 to look below it.
        """
        ahead = np.flatnonzero(way * (samples.x - own[samples.row]) > 0)
        row, x, response = samples.take(ahead[::way])
        meets = self.goal.margin(row, response) >= 0
        is_first, is_last = np.diff(row, prepend=-1) != 0, np.diff(row, append=-1) != 0
        rows, first = np.unique(row[meets], return_index=True)
        first = np.flatnonzero(meets)[first]
        stops = np.flatnonzero(meets & (is_last | ~np.roll(meets, -1)))
        last = stops[np.searchsorted(stops, first)]

        near, far = (_Gaps(*np.full((3, len(own)), np.nan)) for _ in range(2))
        near.meets[rows], near.response[rows] = x[first], response[first]
        near.fails[rows] = np.where(is_first[first], own[rows], x[first - 1])
        far.meets[rows] = x[last]
        far.fails[rows] = np.where(is_last[last], way * np.inf, np.roll(x, -1)[last])
        return near, far

    def _bisect(
        self, allowed: AllowedRange, gaps: _Gaps, left: IntArray, wanted: Any
    ) -> bool:
        """Halve the wanted gaps that hold a point, and tell whether there were any."""
        line = allowed.line
        below, above = np.minimum(*gaps[:2]), np.maximum(*gaps[:2])
        first = np.maximum(line.above(below), line.at_least(allowed.low))
        last = np.minimum(line.below(above), line.at_most(allowed.high))
        rows = np.flatnonzero(wanted & (first <= last) & (left > 0))
        middle = line.nearest((first[rows] + last[rows]) / 2)
        responses = self._ask(allowed, rows, middle)
        meets = self.goal.margin(rows, responses) >= 0
        gaps.meets[rows[meets]] = middle[meets]
        gaps.response[rows[meets]] = responses[meets]
        gaps.fails[rows[~meets]] = middle[~meets]
        left[rows] -= 1
        return bool(len(rows))


def _points_in(
    allowed: AllowedRange, start: FloatArray, stop: FloatArray, tolerance: FloatArray
) -> tuple[FloatArray, BoolArray]:
    """Return up to four values for each stretch, and whether they may lie outside."""
    ends = _inner_points(allowed, start, stop, tolerance)
    # Where no point is safely inside, take the outermost that rounding could put
    # there, and those in the middle.
    narrow = np.isnan(ends[:, 0])
    ends[narrow] = _inner_points(
        allowed, start[narrow], stop[narrow], -tolerance[narrow]
    )
    middle, line = np.where(narrow, (start + stop) / 2, np.nan), allowed.line
    inner = [line.at_most(middle), line.above(middle)] if line.is_grid else [middle]
    points = np.sort(np.clip(np.column_stack([ends, *inner]), ends[:, :1], ends[:, 1:]))
    points[:, 1:][np.diff(points) == 0] = np.nan
    return points, narrow


def _inner_points(
    allowed: AllowedRange, start: FloatArray, stop: FloatArray, margin: FloatArray
) -> FloatArray:
    """Return the first and last allowed value that is so far inside each stretch.

    Both are NaN where there is none. Off a grid, a narrow stretch gets more decimals.
    """
    low = np.maximum(start + margin, allowed.low)
    high = np.minimum(stop - margin, allowed.high)
    found, line = np.full((len(low), 2), np.nan), replace(allowed.line, slack=0)
    open_ = np.flatnonzero(low <= high)
    for _ in range(1 if line.is_grid else _MORE_DECIMALS):
        a, b = low[open_], high[open_]
        # A bound is allowed whatever its digits.
        first = np.where(a == allowed.low, a, line.at_least(a))
        last = np.where(b == allowed.high, b, line.at_most(b))
        fits = first <= last
        found[open_[fits]] = np.column_stack([first, last])[fits]
        open_, line = open_[~fits], line.finer_than(line.gap / 9)
    return found
