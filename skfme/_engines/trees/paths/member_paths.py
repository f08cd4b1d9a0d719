"""What the straight path of a step looks like in the columns that one member reads.

The kernels need each column to move along a straight line. That is arranged so:

- A column that is an affine function of X moves along a line already.
- A *curved* column is a monotone function of one feature. It is swapped for that
  feature, and its thresholds for the places where the function passes them.
- A binned column stands still between the edges of its bins. The path is cut there,
  and each stretch is walked as a row of its own. So it is where a function turns NaN.
- A derived column is curved if it has one source, and is monotone over all the rows'
  steps. Otherwise `derived_columns` finds where to cut each row's path.

Any other column that moves could bend back, and raises `Unsupported`.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._engines.base import Unsupported
from skfme._engines.trees.checks.guards import calling_the_model
from skfme._engines.trees.ensemble.forest import PathSums
from skfme._engines.trees.ensemble.kernel_arrays import ColumnMove, Pieces
from skfme._engines.trees.model.members import TreeMember
from skfme._engines.trees.paths.derived_columns import (
    FRACTIONS,
    SampledCurves,
    are_straight,
)
from skfme._engines.trees.paths.inverting import PRECISION, Inverse
from skfme._engines.trees.paths.lines import (
    ColumnLine,
    last_rounding_to,
    line_arrays,
    slack_of,
)
from skfme._engines.trees.paths.pieces import crossings, merge
from skfme._engines.trees.steps.encoding import EncodedMove, EncodedRows
from skfme._models.origins import (
    Binned,
    Derived,
    Mapped,
    Mixed,
    Opaque,
    Origin,
    to_single,
)
from skfme._steps import AppliedStep, Span
from skfme._table import Columns, Table

# Points of derived columns are encoded in parts of about this many numbers (16 MB).
_ENCODED_CELLS = 2**21
# A crossing of a derived column that is nearer to an end than this is at that end.
_LEAST_SLACK = 1e-9


class PathRows(NamedTuple):
    """What is known of some rows' paths, for one member.

    `spans` are by column of X. `encode_at` takes positions among these rows and
    fractions of the step, and returns the member's numbers there.
    """

    start: EncodedRows
    end: EncodedMove
    spans: Mapping[int, Span]
    encode_at: Callable[[IntArray, FloatArray], EncodedRows]


def refuse_bends(member: TreeMember, moving: frozenset[int], table: Columns) -> None:
    """Raise unless the paths of these columns of X can be followed exactly."""
    for origin in member.origins:
        if origin.sources & moving and (name := _bend(origin, moving, table)):
            raise Unsupported(
                f"a stepped column goes through {name}, which could bend its path"
            )


def _bend(origin: Origin, moving: frozenset[int], table: Columns) -> str | None:
    """Name the transformer that keeps a moving column from being followed."""
    if isinstance(origin, Opaque):
        return origin.through
    if isinstance(origin, Mixed):
        terms = (term for term in origin.terms if term.sources & moving)
        is_straight = all(_is_straight(term, moving) for term in terms)
        return None if is_straight else f"another transformer and then {origin.through}"
    if isinstance(origin, Derived):
        return None
    (source,) = origin.sources
    if table.kind(source) == "datetime" and not _is_straight(origin, moving):
        return "a transformer of dates"
    return None


def _is_straight(origin: Origin, moving: frozenset[int]) -> bool:
    if isinstance(origin, Mixed):
        return all(_is_straight(t, moving) for t in origin.terms if t.sources & moving)
    return isinstance(origin, Mapped) and origin.is_affine and not origin.has_marker


class MemberPath:
    """One step's path through one member's columns. `rows` are those that have one."""

    def __init__(self, member: TreeMember, step: AppliedStep, rows: BoolArray) -> None:
        self._member = member
        self._is_single = member.ensemble.input_dtype is np.float32
        self._spans = {span.position: span for span in step.spans()}
        self._rows, self._inverses = rows, dict[Mapped, Inverse]()
        self._single_sources = {
            end.position
            for _, end in step.edits
            if str(getattr(end, "result_dtype", None)) in ("float16", "float32")
        }
        self._straight: list[int] = []
        self._copies: dict[int, Mapped] = {}
        self._curved: dict[int, Mapped] = {}
        self._derived: list[int] = []
        self._cuts: dict[int, FloatArray] = {}
        for column, origin in enumerate(member.origins):
            if not origin.sources.isdisjoint(self._spans):
                self._add(column, origin, step.table)
        self._nodes = member.forest.with_thresholds(
            {
                column: partial(self._in_source, self._inverse(origin))
                for column, origin in self._curved.items()
            }
        )

    def _add(self, column: int, origin: Origin, table: Table) -> None:
        if isinstance(origin, Binned):
            self._cut(origin.inner, origin.edges)
        elif isinstance(origin, Derived) or self._turns(origin):
            self._derived.append(column)
        elif not isinstance(origin, Mapped) or table.is_time(origin.source):
            self._straight.append(column)
        elif origin.is_copy:
            self._copies[column] = origin
        elif origin.is_affine and not (origin.has_marker or origin.is_single):
            self._straight.append(column)
        else:
            self._curved[column] = origin
            self._cut(origin, np.zeros(0))

    def _turns(self, origin: Origin) -> bool:
        """Tell whether a function both rises and falls over the range of the steps."""
        if not (isinstance(origin, Mapped) and origin.may_turn):
            return False
        start, end = (side[self._rows] for side in self._spans[origin.source][1:3])
        # The rows' own points are dense where an even grid would be too coarse.
        own = np.concatenate([start, end, (start + end) / 2])
        with calling_the_model(), np.errstate(invalid="ignore"):
            values = origin(np.union1d(own, np.linspace(own.min(), own.max(), 2048)))
            change, noise = np.diff(values), PRECISION * np.abs(values[1:])
        is_monotone = np.all(change >= -noise) or np.all(change <= noise)
        return not is_monotone  # so also where the function is NaN

    def _inverse(self, origin: Mapped) -> Inverse:
        if origin not in self._inverses:
            span = self._spans[origin.source]
            ends = np.stack([span.start[self._rows], span.end[self._rows]])
            amounts = np.abs(ends[1] - ends[0])
            smallest = np.min(amounts, where=amounts > 0, initial=amounts.max())
            self._inverses[origin] = Inverse(origin, ends.min(), ends.max(), smallest)
        return self._inverses[origin]

    def _cut(self, origin: Mapped, edges: FloatArray) -> None:
        """Cut the path where a function passes these edges, or turns NaN."""
        places = edges
        if not origin.is_copy or origin.is_single:
            inverse = self._inverse(origin)
            places = np.concatenate([inverse(edges), inverse.domain])
        if len(places := places[np.isfinite(places)]):
            self._cuts[origin.source] = np.union1d(
                self._cuts.get(origin.source, []), places
            )

    def _in_source(self, inverse: Inverse, thresholds: FloatArray) -> FloatArray:
        """Return thresholds on the feature, or on its negative if that must rise."""
        limits = last_rounding_to(thresholds) if self._is_single else thresholds
        return inverse.sign * inverse(limits)

    def follow(
        self, rows: PathRows, table: Table, positions: IntArray
    ) -> tuple[PathSums, FloatArray, BoolArray]:
        """Return the sums along these rows' paths, their slack, and which are exact.

        The rows are at `positions` in `table`.
        """
        straight, curves = self._sample_derived(rows)
        lines = self._lines(rows, straight)
        slack = slack_of(lines.values(), len(positions))
        is_exact = self._is_exact(rows, table, positions)
        cuts = [crossings(own, *rows.spans[i][1:3]) for i, own in self._cuts.items()]
        if curves is not None:
            nodes = self._member.forest.nodes
            met, limits = curves.thresholds(nodes, *self._ranges(rows, curves))
            limits = last_rounding_to(limits) if self._is_single else limits
            cuts.append(curves.crossings(met, limits))
            # No threshold tells where a number starts to count as missing.
            values = np.concatenate(curves.values.swapaxes(1, 2))
            gaps = np.isnan(self._member.compared(values, curves.columns))
            gaps = gaps.reshape(len(positions), -1, len(curves.columns))
            is_exact &= ~curves.turns_often & (gaps == gaps[:, :1]).all(axis=(1, 2))
            slack = np.maximum(slack, _LEAST_SLACK)
        return self._walk(rows, lines, cuts), slack, is_exact

    def _sample_derived(self, rows: PathRows) -> tuple[list[int], SampledCurves | None]:
        """Return the columns that are straight in these rows, and those that bend."""
        if not self._derived:
            return self._straight, None
        columns, n_rows = np.array(self._derived), len(rows.start.raw)
        encode = partial(_numbers_at, rows)
        every = np.arange(n_rows).repeat(len(FRACTIONS))
        samples = encode(
            every, np.tile(FRACTIONS, n_rows), np.tile(columns, (len(every), 1))
        )
        samples = samples.reshape(n_rows, len(FRACTIONS), -1).swapaxes(1, 2)
        ends = np.transpose([_ends(rows, column) for column in columns], (2, 0, 1))
        is_single = np.isclose(to_single(samples), samples, 0, 0, True).all(axis=(0, 2))
        bends = ~are_straight(ends, samples, is_single)
        straight = [*self._straight, *columns[~bends].tolist()]
        if not bends.any():
            return straight, None
        slack = _curved_slack(ends[..., 0], ends[..., 1]) * (
            is_single | self._is_single
        )
        slack = np.maximum(slack[:, bends], _LEAST_SLACK)
        return straight, SampledCurves(encode, columns[bends], samples[:, bends], slack)

    def _ranges(
        self, rows: PathRows, curves: SampledCurves
    ) -> tuple[FloatArray, FloatArray]:
        """Return the least and the greatest numbers on each path, or NaN if unknown."""
        start, end = rows.start.compared, rows.start.compared.copy()
        end[:, rows.end.move.columns] = rows.end.move.values
        for column, origin in enumerate(self._member.origins):
            detours = isinstance(origin, Binned) or getattr(origin, "has_marker", False)
            if detours and not origin.sources.isdisjoint(self._spans):
                end[:, column] = np.nan
        low, high = np.minimum(start, end), np.maximum(start, end)
        values = to_single(curves.values) if self._is_single else curves.values
        low[:, curves.columns] = values.min(axis=2)
        high[:, curves.columns] = values.max(axis=2)
        return low, high

    def _walk(
        self, rows: PathRows, lines: dict[int, ColumnLine], cuts: list[Pieces]
    ) -> PathSums:
        forest, start = self._member.forest, rows.start.compared
        # Between its ends, such a column may leave the range from one to the other.
        origins = {**self._copies, **self._curved}
        detours = [c for c, origin in origins.items() if origin.has_marker]
        if not cuts:
            packed = line_arrays(start, lines, detours)
            return forest.paths(start, rows.end.move, packed, self._nodes)

        stretches, _ = merge(cuts)
        row, first, last = stretches.row, stretches.start, stretches.stop
        middle = rows.encode_at(row, (first + last) / 2).compared
        lines = {
            column: line.take(row).missing_where(
                np.isnan(middle[:, column]) & (column in self._curved)
            )
            for column, line in lines.items()
        }
        packed = line_arrays(middle, lines, list(lines))
        no_move = ColumnMove(row[:0], middle[:, :0])
        _, pieces, sums = forest.paths(middle, no_move, packed, self._nodes)
        # Each stretch was walked from 0 to 1, and keeps the pieces that reach into it.
        owner = pieces.row
        kept = (pieces.stop > first[owner]) & (pieces.start < last[owner])
        starts = np.searchsorted(row[owner[kept]], np.arange(len(start) + 1))
        pieces = Pieces(starts, np.minimum(pieces.stop, last[owner])[kept])
        return PathSums(forest.ends(start, [rows.end.move]), pieces, sums[kept])

    def _lines(self, rows: PathRows, straight: list[int]) -> dict[int, ColumnLine]:
        member, result = self._member, {}
        largest = member.forest.largest_thresholds
        for column in straight:
            # A number that a sparse matrix does not store is 0 on the path.
            a, b = (np.where(np.isnan(x), 0, x) for x in _ends(rows, column))
            sources = member.origins[column].sources
            line = ColumnLine.between(a, b, self._is_single, largest[column])
            for source in sources & self._single_sources:
                span = rows.spans[source]
                line = line.with_slack(
                    ColumnLine.between(span.start, span.end, True).slack
                )
            result[column] = line._replace(rest=rows.start.compared[:, column])
        for column, origin in self._copies.items():
            span = rows.spans[origin.source]
            is_single = self._is_single or origin.is_single
            is_single |= origin.source in self._single_sources
            line = ColumnLine.between(span.start, span.end, is_single, largest[column])
            result[column] = line._replace(rest=rows.start.compared[:, column])
        for column, origin in self._curved.items():
            span, sign = rows.spans[origin.source], self._inverse(origin).sign
            line = ColumnLine.between(
                sign * span.start, sign * span.end, precision=4 * PRECISION
            )
            if self._is_single or origin.is_single or self._single_sources:
                line = line.with_slack(_curved_slack(*_ends(rows, column)))
            is_missing = np.isnan(rows.start.compared[:, column]) & (line.amount == 0)
            result[column] = line.missing_where(is_missing)
        return result

    def _is_exact(self, rows: PathRows, table: Table, positions: IntArray) -> BoolArray:
        """Tell for which rows the origins hold."""
        result = np.ones(len(positions), dtype=bool)
        for inputs in self._member.trace.imputed_jointly:
            if any(origin.sources & rows.spans.keys() for origin in inputs):
                for origin in inputs:
                    result &= ~_has_gap(origin, rows.spans, table, positions)
        for column, origin in self._curved.items():
            span, inverse = rows.spans[origin.source], self._inverse(origin)
            ends = _ends(rows, column)
            for x, other, raw in zip(span[1:3], span[2:0:-1], ends, strict=True):
                # An imputer may fill in where the function is NaN.
                result &= inverse.is_defined(x) | np.isnan(raw)
                # The function may stand still on a number that counts as missing.
                compared = self._member.compared(raw[:, np.newaxis], np.array([column]))
                odd = np.flatnonzero(np.isnan(compared[:, 0]) & (x != other))
                if len(odd):
                    inside = x[odd] + 1e-6 * (other[odd] - x[odd])
                    result[odd] &= origin(x[odd]) != origin(inside)
        return result


def _ends(rows: PathRows, column: int) -> tuple[FloatArray, FloatArray]:
    """Return one column's unrounded numbers before and after the step."""
    before, moved = rows.start.raw[:, column], rows.end.move.columns == column
    return before, rows.end.raw[:, np.argmax(moved)] if moved.any() else before


def _numbers_at(
    rows: PathRows, which: IntArray, t: FloatArray, columns: IntArray
) -> FloatArray:
    """Return unrounded numbers at points on the rows' paths, in each one's columns."""
    size, result = max(1, _ENCODED_CELLS // rows.start.raw.shape[1]), []
    for part in (slice(first, first + size) for first in range(0, len(t), size)):
        raw = rows.encode_at(which[part], t[part]).raw
        result.append(np.take_along_axis(raw, columns[part], axis=1))
    return np.concatenate(result)


def _curved_slack(before: FloatArray, after: FloatArray) -> FloatArray:
    """Return the slack after a function, which may be unusually flat at an end."""
    return np.minimum(32 * ColumnLine.between(before, after, True).slack, 1e-4)


def _has_gap(
    origin: Origin, spans: Mapping[int, Span], table: Table, positions: IntArray
) -> BoolArray:
    """Tell in which rows a column may be missing somewhere on the path."""
    gaps = [table.column(i).isna().to_numpy()[positions] for i in origin.sources]
    if isinstance(origin, Mapped) and origin.source in spans:
        gaps = [np.isnan(origin(end)) for end in spans[origin.source][1:3]]
    elif isinstance(origin, Mapped) and not origin.is_affine:
        gaps = [np.isnan(origin(table.numbers(origin.source)[positions]))]
    return np.any([np.zeros(len(positions), dtype=bool), *gaps], axis=0)
