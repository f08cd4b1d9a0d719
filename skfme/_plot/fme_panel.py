"""One panel of an `FMEDisplay`: FMEs or NLMs, against no, one or two features."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import Collection
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from skfme._base.typing import FloatArray
from skfme._plot import colors
from skfme._plot.axes import Keywords, add_note, merge_keywords
from skfme._plot.feature_axis import HEADROOM, FeatureAxis, draw_rug
from skfme._plot.marks import Boxes, draw_tiles, smooth_trend
from skfme._plot.scales import (
    EFFECT_TAIL,
    Window,
    bin_edges,
    label_nlm_ticks,
    use_plain_ticks,
)
from skfme._plot.text import escape, wrap

# Through fewer rows, a trend would only join the points.
_FEWEST_FOR_TREND = 10
# More points than this would make a large SVG or PDF, so they become one image.
_MOST_VECTOR_POINTS = 5000


@dataclass(frozen=True)
class PanelContent:
    """What a panel shows. `values` are as drawn, and NaN in rows without one."""

    values: FloatArray
    weights: FloatArray | None
    label: str
    average: float
    average_label: str
    is_nlm: bool

    @property
    def color(self) -> str:
        return colors.LINEARITY if self.is_nlm else colors.EFFECT


class FMEPanel:
    """Draws one quantity into one axes, and keeps the artists that it made."""

    def __init__(
        self,
        ax: Axes,
        quantity: PanelContent,
        features: list[FeatureAxis],
        keywords: dict[str, Keywords],
        full_range: bool,
    ) -> None:
        self.ax, self.quantity = ax, quantity
        self._features, self._keywords = features, keywords
        self._tail = 0 if full_range else EFFECT_TAIL
        self._rows = ~np.isnan(quantity.values)
        for feature in features:
            self._rows &= feature.window.holds(feature.values)
        self._values = quantity.values[self._rows]
        self._weights = _take(quantity.weights, self._rows)
        self._not_shown = [words for each in features for words in each.beyond()]
        self.marks: Any = None
        self.average_line: Line2D | None = None
        self.average_label: Any = None
        self.trend_line: Line2D | None = None
        self.colorbar: Any = None
        self.arrows: list[Any] = []
        self.rugs: list[Any] = []

    def draw(self, kind: str, gridsize: int | None) -> None:
        """Draw the plot that suits the features."""
        if not len(self._values):
            note = "No row has an NLM:\nthe prediction is flat along the step."
            self.ax.text(0.5, 0.5, note, ha="center", transform=self.ax.transAxes)
            self.ax.set(xticks=[], yticks=[])
            return
        features, keywords = self._features, self._keywords
        size = gridsize or int(np.clip(np.sqrt(len(self._values)) * 0.85, 12, 45))
        if kind == "by_value":  # tiles have fewer rows each than hexagons of one width
            size = gridsize or size // 3
        if not features:
            self._distribution(gridsize)
        elif len(features) == 1:
            self._against_one(kind, size)
        else:
            self._over_two(kind, size)
        for feature, upright in zip(features, (False, True), strict=False):
            feature.lay_out(self.ax, upright, HEADROOM * 0.7 * (len(features) == 2))
            self.arrows.append(
                feature.draw_arrow(self.ax, upright, keywords["arrow_kw"])
            )
            if kind != "by_value":
                shown = feature.values[feature.window.holds(feature.values)]
                self.rugs.append(draw_rug(self.ax, shown, upright, keywords["rug_kw"]))
        if self._not_shown:
            add_note(self.ax, f"Not shown: {'; '.join(self._not_shown)}.")

    def _style(self, name: str, artist: Any, /, **defaults: Any) -> dict[str, Any]:
        return merge_keywords(name, self._keywords[name], artist, **defaults)

    def _window(self) -> Window:
        """Return the range of the quantity to show, and note the rows beyond it."""
        if self.quantity.is_nlm:
            return Window(0, 1)
        window = Window.around(self._values, self._tail, [self.quantity.average])
        self._not_shown += window.beyond(self._values, "an FME")
        return window

    def _label_ticks(self, axis: Axis) -> None:
        (label_nlm_ticks if self.quantity.is_nlm else use_plain_ticks)(axis)

    @property
    def _count_label(self) -> str:
        return "rows" if self._weights is None else "rows, weighted"

    def _distribution(self, n_bins: int | None) -> None:
        ax, quantity = self.ax, self.quantity
        if quantity.is_nlm:
            edges = np.linspace(0, 1, (n_bins or 20) + 1)
        else:
            edges = bin_edges(self._values, self._window(), n_bins)
        style = self._style(
            "hist_kw",
            Patch,
            bins=edges,
            facecolor=colors.tint(quantity.color, 0.6),
            edgecolor="white",
            linewidth=0.5,
        )
        heights, _, self.marks = ax.hist(self._values, weights=self._weights, **style)
        ax.set_ylim(0, 1.14 * np.max(heights))
        ax.set(xlabel=escape(wrap(quantity.label, 50)), ylabel=self._count_label)
        self._label_ticks(ax.xaxis)
        use_plain_ticks(ax.yaxis, self._weights is None and not style.get("density"))
        self.average_line = ax.axvline(quantity.average, **self._average_style())
        side = 1 if quantity.average < np.mean(ax.get_xlim()) else -1
        self._label_average(
            (quantity.average, 0.98),
            (5 * side, 0),
            xycoords=ax.get_xaxis_transform(),
            ha="left" if side > 0 else "right",
            va="top",
        )

    def _against_one(self, kind: str, gridsize: int) -> None:
        ax, quantity = self.ax, self.quantity
        x = self._features[0].values[self._rows]
        if kind == "by_value":
            low, high = self._boxes(x)
        else:
            low, high = self._rows_and_trend(x, kind, gridsize)
        ax.set_ylim(low - 0.08 * (high - low), high + HEADROOM * (high - low))
        ax.set_ylabel(escape(wrap(quantity.label, 42)))
        self._label_ticks(ax.yaxis)
        if not quantity.is_nlm and low < 0 < high:
            ax.axhline(0, **colors.ZERO_LINE)

        self.average_line = ax.axhline(quantity.average, **self._average_style())
        side = 1
        if self.trend_line and quantity.average > low + 0.08 * (high - low):
            last = np.asarray(self.trend_line.get_ydata())[-1]
            side = -1 if last > quantity.average else 1  # away from the trend
        self._label_average(
            (0.99, quantity.average),
            (0, 4 * side),
            xycoords=ax.get_yaxis_transform(),
            ha="right",
            va="bottom" if side > 0 else "top",
        )

    def _rows_and_trend(self, x: FloatArray, kind: str, gridsize: int) -> Window:
        color, window = self.quantity.color, self._window()
        shown = window.holds(self._values)
        if kind == "scatter":
            self.marks = self._scatter(
                x[shown], self._values[shown], facecolor=color, alpha=0.7
            )
        else:
            self.marks = self._hexbin(
                x[shown],
                self._values[shown],
                (*self._features[0].window, *window),
                gridsize,
                C=_take(self._weights, shown),
                reduce_C_function=np.sum,
                cmap=colors.shades(colors.tint(color, 0.9)),
            )
            if not {"vmin", "norm", "bins"} & set(self._keywords["hexbin_kw"] or ()):
                self.marks.set_norm(_norm_of_counts(self.marks.get_array()))
            self._add_colorbar(self._count_label)
            if self.colorbar.ax.get_yscale() != "log":
                use_plain_ticks(self.colorbar.ax.yaxis, self._weights is None)
        if len(x) >= _FEWEST_FOR_TREND and np.ptp(x) > 0:
            self._draw_trend(*smooth_trend(x, self._values, self._weights))
        return window

    def _boxes(self, x: FloatArray) -> Window:
        quantity, boxes = self.quantity, Boxes.of(x, self._values, self._weights)
        style = self._style(
            "box_kw",
            Collection,
            facecolor=colors.tint(quantity.color, 0.35),
            edgecolor=quantity.color,
        )
        self.marks = boxes.draw(self.ax, 0.6 * self._features[0].spacing, style)
        self._draw_trend(boxes.at, boxes.means, marker="o", markersize=4.5)
        boxes.write_counts(self.ax)
        ends = np.concatenate([boxes.quantiles.ravel(), boxes.means])
        low, high = (0, 1) if quantity.is_nlm else Window.around(ends, 0)
        return Window(min(low - 0.04 * (high - low), quantity.average), high)

    def _draw_trend(self, x: FloatArray, y: FloatArray, **defaults: Any) -> None:
        defaults = {"color": colors.ink(), "linewidth": 1.8, **defaults}
        style = self._style("trend_kw", Line2D, **defaults)
        (self.trend_line,) = self.ax.plot(x, y, **style)

    def _over_two(self, kind: str, gridsize: int) -> None:
        (first, second), values = self._features, self._values
        x, y = first.values[self._rows], second.values[self._rows]
        is_nlm, weights = self.quantity.is_nlm, self._weights
        cmap = colors.shades(self.quantity.color) if is_nlm else colors.diverging()
        if kind == "scatter":
            self.marks = self._scatter(
                x, y, c=values, cmap=cmap, edgecolor=colors.GUIDE, linewidth=0.4, s=34
            )
        elif kind == "by_value":
            style = self._style("box_kw", Collection, cmap=cmap)
            self.marks = draw_tiles(
                self.ax, self._features, self._rows, values, weights, gridsize, style
            )
        else:

            def mean(cell: list[float]) -> float:
                rows = np.array(cell, dtype=np.intp)
                return float(np.average(values[rows], weights=_take(weights, rows)))

            self.marks = self._hexbin(
                x,
                y,
                (*first.window, *second.window),
                gridsize,
                C=np.arange(len(x), dtype=np.float64),
                reduce_C_function=mean,
                cmap=cmap,
            )
        own = self._keywords["box_kw" if kind == "by_value" else f"{kind}_kw"] or {}
        if not {"vmin", "vmax", "norm"} & set(own):
            limit = float(np.abs(self.marks.get_array()).max()) or 1.0
            self.marks.set_norm(Normalize(0, 1) if is_nlm else Normalize(-limit, limit))
        self._add_colorbar(("" if kind == "scatter" else "mean ") + self.quantity.label)
        if self.colorbar.ax.get_yscale() == "linear":
            self._label_ticks(self.colorbar.ax.yaxis)

    def _scatter(self, x: FloatArray, y: FloatArray, **defaults: Any) -> Collection:
        given = self._keywords["scatter_kw"] or {}
        if "c" in given:
            defaults.pop("facecolor", None)
        many = len(x) > _MOST_VECTOR_POINTS
        defaults = {"s": 22, "linewidth": 0, "rasterized": many, **defaults}
        return self.ax.scatter(
            x, y, **self._style("scatter_kw", Collection, **defaults)
        )

    def _hexbin(
        self,
        x: FloatArray,
        y: FloatArray,
        extent: tuple,
        gridsize: int,
        **defaults: Any,
    ) -> Collection:
        style = self._style(
            "hexbin_kw",
            Collection,
            gridsize=gridsize,
            extent=extent,
            mincnt=1,
            linewidth=0.2,
            **defaults,
        )
        return self.ax.hexbin(x, y, **style)

    def _add_colorbar(self, label: str) -> None:
        self.colorbar = self.ax.figure.colorbar(
            self.marks, ax=self.ax, aspect=30, pad=0.025
        )
        self.colorbar.set_label(escape(wrap(label, 42)))
        self.colorbar.outline.set_visible(False)

    def _average_style(self) -> dict[str, Any]:
        return self._style("line_kw", Line2D, color=colors.AVERAGE, linewidth=1.6)

    def _label_average(self, at: tuple, offset: tuple, **placement: Any) -> None:
        assert self.average_line is not None
        self.average_label = self.ax.annotate(
            escape(self.quantity.average_label),
            at,
            offset,
            textcoords="offset points",
            color=self.average_line.get_color(),
            fontweight="bold",
            bbox=colors.backdrop(),
            zorder=1.9,  # over the marks, and under the trend
            **placement,
        )


def _norm_of_counts(counts: FloatArray) -> Normalize:
    """Return a scale from 0, by the square root if one hexagon would pale the rest."""
    most = float(counts.max())
    return PowerNorm(0.5 if most > 20 * np.median(np.asarray(counts)) else 1, 0, most)


def _take(weights: FloatArray | None, rows: np.ndarray) -> FloatArray | None:
    return None if weights is None else weights[rows]
