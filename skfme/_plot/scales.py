"""Ranges, bins and ticks that suit equal, skewed or few values, and the NLM's scale.

matplotlib's own ticks move a factor such as ``1e-5`` to the corner of the axes, where
it is easily missed, and choose their number without regard to the labels' length. So
these are in plain decimals, and only as many as fit side by side.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import matplotlib.dates as mdates
import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, MaxNLocator

from skfme._base.messages import counted
from skfme._base.numbers import decimal
from skfme._base.typing import BoolArray, FloatArray
from skfme._plot.text import escape, minus, rounded, text_width

# Values that agree to this share of their size differ by rounding: a linear model's
# FMEs do. An axis that zoomed in on them would show noise as if it were a pattern.
_ROUNDING = 1e-9
# A feature is drawn value by value up to so many values, with so many rows on average.
_MOST_LEVELS = 15
_ROWS_A_LEVEL = 5
# The `tail` of a `Window`. Extreme effects matter more than extreme feature values.
FEATURE_TAIL = 0.05
EFFECT_TAIL = 0.01


def is_constant(values: FloatArray) -> bool:
    """Tell whether finite values, of which there is at least one, are all equal."""
    return bool(np.ptp(values) <= _ROUNDING * np.abs(values).max())


class Window(NamedTuple):
    """The range of values that an axis shows."""

    low: float
    high: float

    @classmethod
    def around(
        cls, values: FloatArray, tail: float, including: Iterable[float] = ()
    ) -> "Window":
        """Return the bulk of finite values, or a span around them if they are equal.

        A `tail` of 0 gives their whole range. See `_bulk` for any other.
        """
        if is_constant(values):
            margin = abs(float(values[0])) / 2 or 1.0
            return cls(float(values.min()) - margin, float(values.max()) + margin)
        ends = [*_bulk(values, tail), *including]
        return cls(min(ends), max(ends))

    def holds(self, values: FloatArray) -> BoolArray:
        """Tell which values are shown."""
        return (self.low <= values) & (values <= self.high)

    def beyond(
        self, values: FloatArray, name: str, write: Callable[[float], str] = rounded
    ) -> list[str]:
        """Describe the values that are not shown, with one phrase for each side."""
        finite = values[np.isfinite(values)]
        below, above = finite[finite < self.low], finite[finite > self.high]
        phrases = [
            f"{counted(len(own), 'row')} with {name} {side} {write(edge)} "
            f"({way} to {write(extreme(own))})"
            for own, side, edge, way, extreme in (
                (below, "below", self.low, "down", np.min),
                (above, "above", self.high, "up", np.max),
            )
            if len(own)
        ]
        if n_missing := len(values) - len(finite):
            phrases.append(f"{counted(n_missing, 'row')} with {name} missing")
        return phrases


def _bulk(values: FloatArray, tail: float) -> tuple[float, float]:
    """Return the least and greatest value, leaving out long and thin tails.

    The core is all but a share `tail` of the values at each end. Values farther from
    it than half its width are left out, but only if that frees a third of the axis.
    """
    least, greatest = float(values.min()), float(values.max())
    core = _core(values, tail)
    if is_constant(core):  # nearly all values are one, such as 0: judge by the others
        others = values[(values < core[0]) | (values > core[1])]
        core = np.concatenate([core, _core(others, tail)])
    reach = np.ptp(core) / 2
    kept = values[(core.min() - reach <= values) & (values <= core.max() + reach)]
    low, high = float(kept.min()), float(kept.max())
    if high - low > 2 / 3 * (greatest - least):
        return least, greatest
    # A short tail on the other side is not worth a note.
    slack = (high - low) / 4
    return (
        least if low - least < slack else low,
        greatest if greatest - high < slack else high,
    )


def _core(values: FloatArray, tail: float) -> FloatArray:
    cut = int(tail * len(values))
    ends = [cut, len(values) - 1 - cut]
    return np.partition(values, ends)[ends]


def few_values(values: FloatArray) -> FloatArray | None:
    """Return the distinct values, if they are few enough to be drawn one by one."""
    if len(np.unique(values[:1000])) > _MOST_LEVELS:  # spares sorting a long column
        return None
    levels = np.unique(values)
    if not 2 <= len(levels) <= min(_MOST_LEVELS, len(values) / _ROWS_A_LEVEL):
        return None
    return levels if np.diff(levels).min() >= np.ptp(levels) / 40 else None


def bin_edges(
    values: FloatArray, window: Window, n_bins: int | None = None
) -> FloatArray:
    """Return equal bins over a window; by default more of them for more rows."""
    if n_bins is None:
        n_bins = int(np.clip(np.sqrt(len(values)), 10, 60))
    if is_constant(values):
        n_bins |= 1  # an odd number, so that rounding cannot split them at an edge
    return np.linspace(*window, n_bins + 1)


def clip_nlm(nlm: FloatArray) -> FloatArray:
    """Return NLMs as they are drawn: the scale has no lower bound, so it ends at 0."""
    return np.clip(nlm, 0, 1)


def label_nlm_ticks(axis: Axis, n_ticks: int = 5) -> None:
    """Put ticks from 0 to 1 on an axis of clipped NLMs; the first reads "≤ 0"."""
    ticks = np.linspace(0, 1, n_ticks)
    axis.set_ticks(ticks, [escape("≤ 0"), *(f"{tick:g}" for tick in ticks[1:])])


def tick_labels(ticks: Sequence[float], separators: bool = True) -> list[str]:
    """Return labels with the fewest digits that show each round tick exactly."""
    largest = max((abs(tick) for tick in ticks), default=0.0)
    # A tick that is meant to be 0 may come out of a sum as 1e-17.
    exact = [0.0 if abs(tick) < 1e-12 * largest else tick for tick in ticks]
    labels = [decimal(tick, 12) for tick in exact]
    return [minus(text if separators else text.replace(",", "")) for text in labels]


def narrow_ticks(window: tuple[float, float], width: float) -> dict[float, str]:
    """Return as many round ticks as fit a small axes, with their labels.

    `width` is in points, for labels of 8.5 points that may stand out by an eighth of it
    on each side. The result is empty if not even two fit.
    """
    low, high = window
    for n_bins in (5, 4, 3, 2, 10):
        ticks = np.array(MaxNLocator(n_bins, steps=[1, 2, 5]).tick_values(low, high))
        ticks = ticks[(low <= ticks) & (ticks <= high)]
        if n_bins == 10:  # the last resort: the two outermost of many
            ticks = np.delete(ticks, slice(1, -1))
        labels = _short_labels(list(ticks))
        sizes = 0.85 * np.array([text_width(label) for label in labels])
        at = (ticks - low) / (high - low) * width
        inside = np.minimum(at, width - at) + 0.12 * width > sizes / 2
        gaps = np.diff(at[inside]) * 0.94
        if len(gaps) and gaps.min() > sizes.max() + 5:
            return {float(ticks[i]): labels[i] for i in np.flatnonzero(inside)}
    return {}


def _short_labels(ticks: list[float]) -> list[str]:
    """Return labels such as 20k and 1.5M for large ticks."""
    largest = max(map(abs, ticks), default=0)
    for unit, letter in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if largest >= max(unit, 1e4):
            labels = tick_labels([tick / unit for tick in ticks])
            return [text if text == "0" else text + letter for text in labels]
    return tick_labels(ticks)


class PlainFormatter(Formatter):
    """Writes ``0.00002`` and ``25,000``, but leaves a year without a separator."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: Any) -> list[str]:
        separators = bool(np.abs(values).max(initial=0) >= 10_000)
        return [escape(label) for label in tick_labels(values, separators)]


class SpacedLocator(MaxNLocator):
    """Places as many round ticks as the axis has room for when it is drawn.

    If there is room for a tick at each of the `preferred` values, it takes those.
    """

    def __init__(self, integer: bool, preferred: FloatArray | None) -> None:
        super().__init__(steps=[1, 2, 5, 10], integer=integer)
        self._preferred = preferred

    def __call__(self) -> Any:
        if self._preferred is not None and self._fits(self._preferred):
            return self._preferred
        for n_bins in range(8, 0, -1):
            self.set_params(nbins=n_bins)
            if self._fits(ticks := super().__call__()):
                break
        return ticks

    def _fits(self, ticks: Any) -> bool:
        axis: Any = self.axis
        box, font_size = axis.axes.bbox, axis.majorTicks[0].label1.get_size()
        length, needed = box.height, 2 * font_size
        if axis.axis_name == "x":
            length = box.width
            needed = (1 + text_width("\n".join(tick_labels(ticks))) / 10) * font_size
        share = np.diff(ticks).min(initial=np.inf) / np.ptp(axis.get_view_interval())
        return bool(share * length * 72 / axis.figure.dpi >= needed)


def use_plain_ticks(
    axis: Axis, integer: bool = False, preferred: FloatArray | None = None
) -> None:
    """Give a numeric axis plain labels that do not collide."""
    axis.set_major_locator(SpacedLocator(integer, preferred))
    axis.set_major_formatter(PlainFormatter())


def use_date_ticks(axis: Axis) -> None:
    """Give an axis of matplotlib's day numbers a few short labels."""
    locator = mdates.AutoDateLocator(minticks=2, maxticks=7)
    axis.set_major_locator(locator)
    axis.set_major_formatter(mdates.ConciseDateFormatter(locator))
