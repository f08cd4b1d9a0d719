"""One column's straight line from the start of a step to its end, and its rounding.

Rounding matters in two ways. First, a row often starts or ends on a threshold, and then
rounding decides whether the jump lies just inside the path or just outside. Neither is
meant, so a crossing within the line's *slack* of an end counts as at that end.

Second, a model with single precision jumps where the *rounded* number passes the
threshold. For a time stamp and a step of minutes, that is visibly elsewhere. Such a
line is called *coarse*.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._engines.rounding import SINGLE_EPSILON
from skfme._engines.trees.ensemble.kernel_arrays import FIRST, LAST, LINE, LineArrays
from skfme._models.origins import to_single

_DOUBLE_PRECISION = 8 * float(np.finfo(np.float64).eps)
# Both are fractions of the step. Rounding by less than the first is not worth
# following. By more than the second, it is a real part of the path, and no slack.
_NEGLIGIBLE = 1e-5
_WIDEST_SLACK = 2e-3


class ColumnLine(NamedTuple):
    """One column's numbers for each row.

    `amount` is 0 in a row that stands still, and `rest` is then its compared value.
    """

    start: FloatArray
    amount: FloatArray
    slack: FloatArray
    is_coarse: BoolArray
    rest: FloatArray

    @classmethod
    def between(
        cls,
        a: FloatArray,
        b: FloatArray,
        is_single: bool = False,
        largest_threshold: float = 0.0,
        precision: float = _DOUBLE_PRECISION,
    ) -> "ColumnLine":
        """Return the line from a to b. `precision` is theirs unless `is_single`."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            amount = b - a
            moves = np.isfinite(amount) & (amount != 0)
            error = (SINGLE_EPSILON if is_single else precision) / np.abs(amount)
            own = np.where(moves, error / 2 * np.maximum(np.abs(a), np.abs(b)), 0)
            # A threshold carries the rounding of the training values on either side,
            # which may be larger than the row's own.
            theirs = np.where(
                moves, np.minimum(error * largest_threshold, _NEGLIGIBLE), 0
            )
        slack = np.maximum(np.where(own > _WIDEST_SLACK, 0, own), theirs)
        is_coarse = (own > _NEGLIGIBLE) & is_single
        return cls(a, np.where(moves, amount, 0), slack, is_coarse, a)

    def with_slack(self, slack: FloatArray) -> "ColumnLine":
        """Return the line with at least this slack."""
        return self._replace(slack=np.maximum(self.slack, slack))

    def missing_where(self, rows: BoolArray) -> "ColumnLine":
        """Return the line on which these rows are missing throughout."""
        amount, rest = np.where(rows, 0, self.amount), np.where(rows, np.nan, self.rest)
        return self._replace(amount=amount, rest=rest)

    def take(self, rows: IntArray) -> "ColumnLine":
        """Return the line of these rows."""
        return ColumnLine._make(field[rows] for field in self)

    def fields(self) -> list[FloatArray]:
        """Return the numbers that `LINE` names."""
        inside = []
        for t in (self.slack, 1 - self.slack):
            values = self.start + t * self.amount
            if self.is_coarse.any():
                values = np.where(self.is_coarse, to_single(values), values)
            inside.append(np.where(self.amount == 0, self.rest, values))
        return [*inside, self.start, self.amount, self.is_coarse.astype(np.float64)]


def line_arrays(
    start: FloatArray, lines: Mapping[int, ColumnLine], detours: Sequence[int]
) -> LineArrays:
    """Return the kernels' form of some rows, and of the columns that move in them."""
    n_columns = start.shape[1]
    values = np.column_stack(
        [start, *(f for own in lines.values() for f in own.fields())]
    )
    places = np.repeat(np.arange(n_columns, dtype=np.int32), 2).reshape(-1, 2)
    for i, column in enumerate(lines):
        places[column] = n_columns + i * len(LINE) + np.array([FIRST, LAST])
    return LineArrays(
        values.ravel(),
        values.shape[1],
        places.ravel(),
        np.array(detours, dtype=np.intp),
    )


def slack_of(lines: Iterable[ColumnLine], n_rows: int) -> FloatArray:
    """Return the fraction of each step within which two crossings count as one."""
    widest = np.max([np.zeros(n_rows), *(line.slack for line in lines)], axis=0)
    return np.minimum(widest, _NEGLIGIBLE)


def last_rounding_to(thresholds: FloatArray) -> FloatArray:
    """Return where numbers rounded to single precision come to exceed thresholds."""
    with np.errstate(over="ignore"):
        below = thresholds.astype(np.float32)
        lower = np.nextafter(below, np.float32(-np.inf))
        below = np.where(below > thresholds, lower, below)
        return (below.astype(np.float64) + np.nextafter(below, np.float32(np.inf))) / 2
