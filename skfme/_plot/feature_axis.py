"""A stepped feature along an axis: its values, its rug, and the arrow of its step."""

from collections.abc import Hashable
from typing import Any

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.patches import FancyArrowPatch
from matplotlib.text import Annotation

from skfme._base.messages import feature_in_words
from skfme._base.typing import FloatArray
from skfme._plot import colors
from skfme._plot.axes import Keywords, merge_keywords
from skfme._plot.scales import (
    FEATURE_TAIL,
    Window,
    few_values,
    is_constant,
    use_date_ticks,
    use_plain_ticks,
)
from skfme._plot.text import escape, minus, rounded, wrap
from skfme._steps import unchecked_change

# More marks than this merge into a bar, and only make a vector file larger.
_MOST_RUG_MARKS = 750
# The arrow lies in a band above the data, at this height of the axes.
_ARROW_AT = 0.925
# That band's height, as a share of the data's range.
HEADROOM = 0.2


def as_coordinates(values: Any) -> tuple[FloatArray, str]:
    """Return values as an axis takes them, and "number", "date" or "duration".

    Dates and durations are counted in days.
    """
    series = pd.Series(values).infer_objects()
    # Text is a date here, as in SetTo("2020-01-31").
    if pd.api.types.infer_dtype(series) in ("string", "date"):
        series = pd.to_datetime(series)
    if series.dtype.kind == "M":
        times = pd.DatetimeIndex(series).tz_localize(None)
        return np.asarray(mdates.date2num(times.to_numpy())), "date"
    if series.dtype.kind == "m":
        return (series / pd.Timedelta(days=1)).to_numpy(), "duration"
    return series.to_numpy(dtype=np.float64, na_value=np.nan), "number"


def coordinate(value: Any) -> float:
    """Return one value as an axis takes it."""
    return float(as_coordinates([value])[0][0])


class FeatureAxis:
    """A feature's values and its change, as an axis shows them.

    Attributes
    ----------
    values : ndarray
        Each row's value before the step. A `SetTo` may start from a missing one.
    window : Window
        The range that is shown.
    levels : ndarray or None
        The values within it, if they are few enough to be drawn one by one.
    """

    def __init__(
        self, name: Hashable, values: Any, change: Any, full_range: bool
    ) -> None:
        self.name, self._change = feature_in_words(name), unchecked_change(name, change)
        self.values, self._kind = as_coordinates(values)
        finite = self.values[np.isfinite(self.values)]
        self.window = Window.around(finite, 0 if full_range else FEATURE_TAIL)
        self.levels = None
        if self._kind == "number":
            self.levels = few_values(finite)
            if self.levels is None:
                self.levels = few_values(finite[self.window.holds(finite)])
            else:
                self.window = Window(self.levels[0], self.levels[-1])
        middle = (self.window.low + self.window.high) / 2
        self._arrow = self._change.arrow(middle, float(np.median(finite)), coordinate)
        if is_constant(finite) and self._arrow is not None:
            length = abs(self._arrow[1] - self._arrow[0]) or 1.0
            self.window = Window(finite[0] - length, finite[0] + length)

    @property
    def spacing(self) -> float:
        """The least distance between two of the `levels`, or 0 without them."""
        return 0.0 if self.levels is None else float(np.diff(self.levels).min())

    def beyond(self) -> list[str]:
        """Say which rows the axis does not show."""
        return self.window.beyond(self.values, self.name, self._in_words)

    def _in_words(self, value: float) -> str:
        if self._kind == "date":
            return f"{mdates.num2date(value):%Y-%m-%d}"
        return rounded(value, 4)

    def lay_out(self, ax: Axes, upright: bool, headroom: float = 0.0) -> None:
        """Label the x axis, or the y axis if `upright`, with room for the arrow."""
        ends = [*self.window, *(self._arrow or ())]
        low, high = min(ends), max(ends)
        margin = max(0.05 * (high - low), 0.55 * self.spacing)
        limits = low - margin, high + margin + headroom * (high - low + self.spacing)
        (ax.set_ylim if upright else ax.set_xlim)(*limits)
        whole = self.levels is not None and not np.any(self.levels % 1)
        axis = ax.yaxis if upright else ax.xaxis
        label_axis(axis, self.name, self._kind, whole, self.levels)

    def draw_arrow(
        self, ax: Axes, upright: bool, arrow_kw: Keywords
    ) -> Annotation | None:
        """Draw an arrow as long as the step, with the change in words beside it."""
        if self._arrow is None:
            return None
        coordinates = oriented("data", "axes fraction", upright)
        start, stop = self._arrow
        style = merge_keywords(
            "arrow_kw", arrow_kw, FancyArrowPatch, color=colors.ink(), linewidth=1.3
        )
        at = max(start, stop) if upright else (start + stop) / 2
        ax.annotate(
            escape(minus(self._change.words)),
            oriented(at, _ARROW_AT, upright),
            (0, 4),
            xycoords=coordinates,
            textcoords="offset points",
            ha="center",
            va="bottom",
        ).set_in_layout(False)
        return ax.annotate(
            "",
            oriented(stop, _ARROW_AT, upright),
            oriented(start, _ARROW_AT, upright),
            xycoords=coordinates,
            arrowprops={"arrowstyle": "-|>", "shrinkA": 0, "shrinkB": 0, **style},
        )


def draw_rug(
    ax: Axes, values: FloatArray, upright: bool, rug_kw: Keywords, counts: bool = False
) -> LineCollection:
    """Mark each value on an axis, or evenly spaced quantiles of many.

    With `counts`, each of a few values gets a bar as long as its share of the rows.
    """
    if len(values) > _MOST_RUG_MARKS and not counts:
        picks = np.linspace(0, len(values) - 1, _MOST_RUG_MARKS).astype(int)
        values = np.sort(values)[picks]
    marks, sizes = np.unique(values, return_counts=True)
    lengths = 0.08 * sizes / sizes.max(initial=1) if counts else [0.022] * len(marks)
    style = merge_keywords(
        "rug_kw",
        rug_kw,
        LineCollection,
        color=colors.GUIDE,
        linewidth=min(5, 120 / max(len(marks), 1)) if counts else 0.5,
        alpha=0.5,
        capstyle="butt",
    )
    rug = LineCollection(
        [
            [oriented(x, 0, upright), oriented(x, length, upright)]
            for x, length in zip(marks, lengths, strict=True)
        ],
        transform=ax.get_yaxis_transform() if upright else ax.get_xaxis_transform(),
        **style,
    )
    ax.add_collection(rug, autolim=False)
    return rug


def label_axis(
    axis: Axis, name: str, kind: str, whole: bool, levels: FloatArray | None = None
) -> None:
    """Name an axis of `as_coordinates`, and give it the ticks that suit their kind."""
    unit = " (days)" if name and kind == "duration" else ""
    axis.set_label_text(escape(wrap(name + unit, 45)))
    if kind == "date":
        use_date_ticks(axis)
    else:
        use_plain_ticks(axis, whole, levels)


def oriented(along: Any, across: Any, upright: bool) -> tuple[Any, Any]:
    """Return x and y, from what lies along a feature's axis and across it."""
    return (across, along) if upright else (along, across)
