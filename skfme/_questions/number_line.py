"""The values that skfme may choose for a feature of numbers or dates.

A count should not be set to 2.37, nor an income to 51234.56789012. So values are chosen
among evenly spaced points: the feature's own grid, or else short decimals.
"""

import math
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from skfme._base.typing import FloatArray
from skfme._base.validation import is_integer
from skfme._steps import ROWS_TO_TELL
from skfme._table import Columns

# Off a grid, the points are at most this many SDs apart.
_SHARE_OF_SD = 1e-3
_DAY = 86_400


@dataclass(frozen=True)
class NumberLine:
    """The points ``(origin + k * spacing) / scale``, in the units of `Table.numbers`.

    All three are whole numbers, so that a point is the float that one would type.
    Values within `slack` of a grid's point are that point, as 0.1 + 0.2 is 0.3.
    `example` is one of the column's own values, which tells their type.
    """

    sd: float
    example: Any
    is_time: bool
    is_grid: bool = False
    origin: float = 0.0
    spacing: float = 1.0
    scale: float = 1.0
    slack: float = 0.0

    @classmethod
    def of(cls, columns: Columns, position: int) -> "NumberLine":
        """Measure a column of the training rows."""
        preview, is_time = columns.preview(), columns.kind(position) == "datetime"
        example = next(iter(preview.column(position).dropna()), None)
        line = cls(columns.spread(position, "sd"), example, is_time)
        grid = columns.grid(position)
        if columns.n_rows < ROWS_TO_TELL or line.sd == 0:  # a grid would be chance
            is_daily = is_time and grid % _DAY == 0 and (grid or line.sd == 0)
            grid = _DAY if is_daily else float(is_integer(example) or is_time)
        if not grid:
            return line.finer_than(_SHARE_OF_SD * line.sd) if line.sd > 0 else line

        (low,), (high,) = columns.extremes([position])
        rounding, scale = 4 * preview.epsilon(position) * max(abs(low), abs(high)), 1.0
        while scale < 1e9 and not (
            abs(low * scale - round(low * scale)) <= min(rounding * scale, 0.01)
            and math.isclose(grid * scale, round(grid * scale))
        ):
            scale *= 10
        return replace(
            line,
            is_grid=True,
            origin=round(low * scale),
            spacing=round(grid * scale),
            scale=scale,
            slack=min(rounding, grid / 100),
        )

    @property
    def gap(self) -> float:
        """The distance between neighbouring points."""
        return self.spacing / self.scale

    def finer_than(self, gap: float) -> "NumberLine":
        """Return a grid as it is, or else the shortest decimals at most `gap` apart."""
        if self.is_grid or not gap > 0:
            return self
        power = math.floor(math.log10(gap))
        return replace(
            self, spacing=10.0 ** max(power, 0), scale=10.0 ** max(-power, 0)
        )

    def nearest(self, x: Any) -> FloatArray:
        """Return the nearest point."""
        return self._point(self._index(x))

    def at_least(self, x: Any) -> FloatArray:
        """Return the first point that is not below x."""
        k = self._index(x)
        return self._point(k + (self._point(k) < x - self.slack))

    def at_most(self, x: Any) -> FloatArray:
        """Return the last point that is not above x."""
        k = self._index(x)
        return self._point(k - (self._point(k) > x + self.slack))

    def above(self, x: Any) -> FloatArray:
        """Return the first point that is above x."""
        return self._point(self._index(self.at_most(x)) + 1)

    def below(self, x: Any) -> FloatArray:
        """Return the last point that is below x."""
        return self._point(self._index(self.at_least(x)) - 1)

    def tidy(self, x: FloatArray) -> FloatArray:
        """Return x, without the rounding errors that keep it off a grid's points."""
        nearest = self.nearest(np.where(np.isfinite(x), x, np.nan))
        return np.where(np.abs(nearest - x) <= self.slack, nearest, x)

    def difference(self, start: FloatArray, end: FloatArray) -> FloatArray:
        """Return ``end - start``, so that 0.3 less 0.1 is 0.2."""
        whole = np.round((end - start) * self.scale) / self.scale
        return np.where(np.abs(whole - (end - start)) <= self.slack, whole, end - start)

    def evenly(self, low: float, high: float, most: int) -> FloatArray:
        """Return all points from `low` to `high`, or `most` evenly spaced ones."""
        first, last = self._index(self.at_least(low)), self._index(self.at_most(high))
        n_points = int(np.clip(last - first + 1, 0, most))
        return self._point(np.round(np.linspace(first, last, n_points)))

    def values(self, numbers: FloatArray) -> pd.Series:
        """Return numbers as they are, or as the column's kind of dates or durations."""
        if not self.is_time or isinstance(self.example, timedelta):
            return self.amounts(numbers)
        times = self.amounts(numbers) + np.datetime64(0, "s")
        zone = getattr(self.example, "tzinfo", None)
        return times.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else times

    def amounts(self, numbers: FloatArray) -> pd.Series:
        """Return differences as they are, or for dates as durations."""
        if not self.is_time:
            return pd.Series(numbers)
        # Seconds since 1970 hold no digits below a microsecond.
        return pd.Series(np.round(numbers * 1e6).astype("timedelta64[us]"))

    def _index(self, x: Any) -> FloatArray:
        return np.round((x * self.scale - self.origin) / self.spacing)

    def _point(self, k: FloatArray) -> FloatArray:
        return (self.origin + k * self.spacing) / self.scale
