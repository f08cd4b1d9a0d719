"""The plot of a tree of subgroups."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from sklearn.metrics import r2_score

from skfme._base.messages import quote, split_words
from skfme._base.state import Versioned
from skfme._base.typing import FloatArray
from skfme._plot import colors
from skfme._plot.axes import Keywords, check_axes, figure_size, merge_keywords
from skfme._plot.scales import (
    EFFECT_TAIL,
    Window,
    bin_edges,
    clip_nlm,
    is_constant,
    label_nlm_ticks,
    narrow_ticks,
)
from skfme._plot.text import LONGEST_WORD, escape, fit, rounded, rounded_nlm, text_width
from skfme._subgroups import CAMERegressor, subgroups_of
from skfme._subgroups.features import check_effects
from skfme._table import as_table

# In points, for text of 10 points.
_LINE = 12.5
_GAP = 8.0
_NARROWEST_COLUMN = 112
_FIGURES = 3 * _LINE + 4
_BARS = 52
_TICKS = 20
# The share of its column that a histogram takes.
_BAR_SHARE = 0.8
# A longer label of a node or an edge is cut.
_MOST_LINES = 4


class _NodePlace(NamedTuple):
    """A node's column, and its wrapped name and edge label with their heights."""

    x: float
    name: str
    name_y: float
    condition: str
    condition_y: float


class _HistogramRow(NamedTuple):
    """One row of histograms: all values, their bins, and each subgroup's figures."""

    values: FloatArray
    edges: FloatArray
    centers: FloatArray
    figures: list[str]
    caption: list[str]
    is_nlm: bool

    @property
    def window(self) -> Window:
        return Window(self.edges[0], self.edges[-1])


class CAMEDisplay(Versioned):
    """A tree of subgroups, with each one's figures and histogram at its leaf.

    Make it with :meth:`from_estimator`. See :doc:`/plots`.

    Parameters
    ----------
    nodes : list of dict
        The tree, with the root first. Each node has the text of its ``feature`` and of
        the ``condition`` that leads to it, and the positions of its ``children``.
    table : DataFrame
        The subgroups' figures, as :meth:`CAMERegressor.summary` gives them.
    subgroup : ndarray of shape (n_rows,)
        Each row's subgroup.
    fme : ndarray of shape (n_rows,)
        Each row's FME.
    nlm : ndarray of shape (n_rows,), default=None
        Each row's NLM.
    sample_weight : ndarray of shape (n_rows,), default=None
        Weights for the histograms.
    r2 : float, default=None
        The share of the FMEs' variance that the subgroups explain, which the caption
        states. By default it is computed from the cAMEs in `table`.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure.
    ax_ : matplotlib Axes
        The axes of the tree.
    axes_ : ndarray of matplotlib Axes, of shape (1 or 2, n_subgroups)
        The histograms of the FMEs, and under them the NLMs'. Each row shares its bins.
    node_labels_, edge_labels_, leaf_labels_ : list of matplotlib Text
        The features, the conditions, and the figures above the FMEs' histograms.

    See Also
    --------
    CAMERegressor : Find the subgroups.
    FMEDisplay : Plot the effects against the stepped feature.

    References
    ----------
    .. [1] C. A. Scholbeck and others, "Marginal effects for non-linear prediction
       functions", 2024. https://doi.org/10.1007/s10618-023-00993-x

    Examples
    --------
    >>> from skfme import CAMEDisplay, CAMERegressor
    >>> from skfme.datasets import load_bikes
    >>> X = load_bikes().data
    >>> came = CAMERegressor(3).fit(X, X["temp"] ** 2)
    >>> CAMEDisplay.from_estimator(came, X, X["temp"] ** 2).axes_.shape
    (1, 3)
    """

    def __init__(
        self,
        nodes: Sequence[Mapping[str, Any]],
        table: pd.DataFrame,
        *,
        subgroup: np.ndarray,
        fme: FloatArray,
        nlm: FloatArray | None = None,
        sample_weight: FloatArray | None = None,
        r2: float | None = None,
    ) -> None:
        self.nodes = nodes
        self.table = table
        self.subgroup = subgroup
        self.fme = fme
        self.nlm = nlm
        self.sample_weight = sample_weight
        self.r2 = r2

    @classmethod
    def from_estimator(
        cls,
        came: CAMERegressor,
        X: Any,
        y: Any,
        nlm: Any = None,
        *,
        sample_weight: Any = None,
        **options: Any,
    ) -> "CAMEDisplay":
        """Plot fitted subgroups, with the figures of these rows.

        Parameters
        ----------
        came : CAMERegressor
            The fitted subgroups.
        X : DataFrame or array of shape (n_rows, n_features)
            The rows, which may be other ones than `came` was fitted on. The caption
            gives :meth:`CAMERegressor.score` on them.
        y : array-like of shape (n_rows,)
            Their FMEs. Rows with NaN are skipped.
        nlm : array-like of shape (n_rows,), default=None
            Their NLMs, for a second row of histograms.
        sample_weight : array-like of shape (n_rows,), default=None
            Sampling weights.
        **options : dict
            The arguments of :meth:`plot`.

        Returns
        -------
        CAMEDisplay
            The display, drawn.
        """
        if not isinstance(came, CAMERegressor):
            raise TypeError(f"came must be a fitted CAMERegressor; got {quote(came)}.")
        groups = came.apply(X)
        effects = check_effects(y, sample_weight, nlm, as_table(X))
        subgroups = subgroups_of(came)
        return cls(
            subgroups.nodes_in_words(),
            subgroups.summarize(groups[effects.rows], effects),
            subgroup=groups[effects.rows],
            fme=effects.fme,
            nlm=effects.nlm,
            sample_weight=effects.weights,
            r2=_r2(effects.fme, came.predict(X)[effects.rows], effects.weights),
        ).plot(**options)

    def plot(
        self,
        ax: Any = None,
        *,
        label: str = "FME",
        hist_kw: Keywords = None,
        line_kw: Keywords = None,
        edge_kw: Keywords = None,
    ) -> "CAMEDisplay":
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw; by default in a new figure as large as the tree needs. In a
            smaller one the text shrinks.
        label : str, default="FME"
            What the FMEs are, such as ``"change in rentals for temp + 5"``.
        hist_kw, line_kw, edge_kw : dict, default=None
            Keywords for the histograms, the lines at the FMEs' means and the NLMs'
            medians, and the tree's edges.

        Returns
        -------
        CAMEDisplay
            This display.
        """
        bands = self._bands(label)
        n = len(self.table)
        texts = [text for band in bands for text in band.figures]
        for node in self.nodes:  # a column is as wide as any word that must not break
            texts += [word[:LONGEST_WORD] for word in split_words(node["condition"])]
        widest = max(map(text_width, texts))
        column = max(_NARROWEST_COLUMN, widest + 14, 340 / n)
        while column < 400 and not narrow_ticks(bands[0].window, _BAR_SHARE * column):
            column *= 1.1
        places, top = _lay_out(self.nodes, column)
        captions = ["\n".join(fit(band.caption, n * column - 10, 3)) for band in bands]
        heights = [
            _FIGURES + _BARS + _TICKS + _LINE * (caption.count("\n") + 2)
            for caption in captions
        ]
        self._open(ax, n * column, top + sum(heights) + 6)
        self._draw_tree(places, top + 4, edge_kw)

        width = 1.4 * self._scale
        style = merge_keywords(
            "line_kw", line_kw, Line2D, color=colors.AVERAGE, linewidth=width
        )
        self.axes_, top = np.empty((len(bands), n), dtype=object), top + 8
        self.leaf_labels_ = []
        for i, band in enumerate(bands):
            for k, (text, mean) in enumerate(
                zip(band.figures, band.centers, strict=True)
            ):
                figures = self._text((k + 0.5) * column, top, text, va="top")
                if not band.is_nlm:
                    self.leaf_labels_.append(figures)
                left = (k + (1 - _BAR_SHARE) / 2) * column
                bounds = (left, top + _FIGURES, _BAR_SHARE * column, _BARS)
                self.axes_[i, k] = self._histogram(bounds, band, k, hist_kw)
                if not np.isnan(mean):
                    self.axes_[i, k].axvline(mean, **style)
            below = top + _FIGURES + _BARS + _TICKS
            self._text(n * column / 2, below, captions[i], va="top")
            top += heights[i]
        return self

    def _bands(self, label: str) -> list[_HistogramRow]:
        figures = [
            f"n = {row.n:,}\ncAME = {_or_dash(rounded, row.came)}\n"
            f"SD = {_or_dash(rounded, row.sd)}"
            for row in self.table.itertuples()
        ]
        means = self.table["came"].to_numpy()
        window = Window.around(self.fme, EFFECT_TAIL, means[~np.isnan(means)])
        caption = [label, *self._explained(means)]
        if beyond := window.beyond(self.fme, "an FME"):
            caption.append(f"Not shown: {'; '.join(beyond)}.")
        edges = bin_edges(self.fme, window, 24)
        bands = [_HistogramRow(self.fme, edges, means, figures, caption, False)]
        if self.nlm is not None:
            figures = [
                f"median = {_or_dash(rounded_nlm, row.median_nlm)}\n"
                f"cANLM = {_or_dash(rounded_nlm, row.canlm)}\n"
                f"SD = {_or_dash(rounded_nlm, row.sd_nlm)}"
                for row in self.table.itertuples()
            ]
            medians = clip_nlm(self.table["median_nlm"].to_numpy())
            nlm, edges = clip_nlm(self.nlm), np.arange(11) / 10
            bands.append(_HistogramRow(nlm, edges, medians, figures, ["NLM"], True))
        return bands

    def _explained(self, means: FloatArray) -> list[str]:
        """Say how much of the FMEs' variance the subgroups explain, if they vary."""
        r2 = self.r2
        if r2 is None:
            r2 = _r2(self.fme, means[self.subgroup], self.sample_weight)
        if np.isnan(r2):
            return []
        share = "none" if r2 < 0.005 else f"{r2:.0%}"
        return [
            f"The subgroups explain {share} of the variance (R² = {rounded_nlm(r2)})."
        ]

    def _draw_tree(
        self, places: list[_NodePlace], bottom: float, edge_kw: Keywords
    ) -> None:
        style = merge_keywords(
            "edge_kw", edge_kw, Line2D, color=colors.GUIDE, linewidth=self._scale
        )
        box = {**colors.backdrop(), "alpha": 1}
        frame = {**box, "boxstyle": "round,pad=0.3", "edgecolor": colors.ink()}
        frame["linewidth"] = 0.8 * self._scale
        self.node_labels_, self.edge_labels_ = [], []
        for node, (x, name, y, *_) in zip(self.nodes, places, strict=True):
            if node["children"]:
                self.node_labels_.append(self._text(x, y, name, bbox=frame))
            for child in (places[i] for i in node["children"]):
                end = child.name_y if child.name else bottom
                self.ax_.plot([x, child.x, child.x], [y, y, end], **style)
                self.edge_labels_.append(
                    self._text(child.x, child.condition_y, child.condition, bbox=box)
                )

    def _open(self, ax: Any, width: float, height: float) -> None:
        """Set up an axes whose units are the layout's points, and the text's scale."""
        inches = figure_size(width / 72, height / 72)
        if given := check_axes(ax, 1):
            (self.ax_,) = given
        else:
            size = (inches[0] + 0.2, inches[1] + 0.2)
            x, y = (0.1 / side for side in size)
            figure = plt.figure(figsize=size, layout="none")
            self.ax_ = figure.add_axes((x, y, 1 - 2 * x, 1 - 2 * y))
        self.figure_ = self.ax_.figure
        room = np.array(self.ax_.bbox.size) / self.figure_.dpi * 72
        self._scale = min(room[0] / width, room[1] / height, inches[0] * 72 / width)
        self.ax_.set(xlim=(0, width), ylim=(height, 0))
        self.ax_.set_axis_off()

    def _text(self, x: float, y: float, text: str, **style: Any) -> Any:
        style = {"ha": "center", "va": "center", "fontsize": 10 * self._scale, **style}
        return self.ax_.text(x, y, escape(text), **style)

    def _histogram(
        self,
        bounds: tuple[float, float, float, float],
        band: _HistogramRow,
        group: int,
        hist_kw: Keywords,
    ) -> Axes:
        values, edges, is_nlm = band.values, band.edges, band.is_nlm
        ax = self.ax_.inset_axes(bounds, transform=self.ax_.transData)
        rows = (self.subgroup == group) & ~np.isnan(values)
        color = colors.tint(colors.LINEARITY if is_nlm else colors.EFFECT, 0.6)
        style = merge_keywords("hist_kw", hist_kw, Patch, bins=edges, facecolor=color)
        weights = None if self.sample_weight is None else self.sample_weight[rows]
        ax.hist(values[rows], weights=weights, **style)
        margin = 0.03 * (edges[-1] - edges[0])
        if is_nlm:
            label_nlm_ticks(ax.xaxis, 3)
        else:
            ticks = narrow_ticks(band.window, bounds[2])
            ax.set_xticks(list(ticks), [escape(text) for text in ticks.values()])
            if edges[0] < 0 < edges[-1]:
                ax.axvline(0, **colors.ZERO_LINE)
        ax.set(
            xlim=(edges[0] - margin, edges[-1] + margin), yticks=[], facecolor="none"
        )
        size = self._scale
        ax.tick_params(labelsize=8.5 * size, length=3 * size, pad=2 * size)
        ax.grid(False)
        ax.spines[["left", "top", "right"]].set_visible(False)
        return ax


def _or_dash(form: Any, value: float) -> str:
    return "\N{EN DASH}" if np.isnan(value) else str(form(value))


def _r2(fme: FloatArray, came: FloatArray, weights: FloatArray | None) -> float:
    """Return the share of the FMEs' variance that the rows' cAMEs explain, or NaN."""
    if is_constant(fme):
        return np.nan
    return float(r2_score(fme, came, sample_weight=weights))


def _lay_out(
    nodes: Sequence[Mapping[str, Any]], column: float
) -> tuple[list[_NodePlace], float]:
    """Return each node's place in points from the top left, and the tree's height.

    Each leaf has a column of its own. A node's name and the label on the edge above it
    are wrapped to the columns of the leaves under it, and each level is as tall as its
    tallest text. So no two texts can meet.
    """
    depth, leaves, stack = {0: 0}, [], [0]
    while stack:
        i = stack.pop()
        depth.update(dict.fromkeys(nodes[i]["children"], depth[i] + 1))
        stack += reversed(nodes[i]["children"])
        if not nodes[i]["children"]:
            leaves.append(i)
    x = {leaf: (k + 0.5) * column for k, leaf in enumerate(leaves)}
    span = {leaf: (k * column, (k + 1) * column) for k, leaf in enumerate(leaves)}
    for i in sorted(depth, key=depth.__getitem__, reverse=True):
        if nodes[i]["children"]:
            left, right = nodes[i]["children"]
            x[i], span[i] = (x[left] + x[right]) / 2, (span[left][0], span[right][1])

    def wrapped(key: str) -> list[str]:
        texts = [node[key] for node in nodes]
        rooms = (2 * min(x[i] - span[i][0], span[i][1] - x[i]) for i in range(len(x)))
        widths = [min(room - 14, 220) for room in rooms]
        fitted = {width: fit(texts, width, _MOST_LINES) for width in set(widths)}
        return [fitted[width][i] for i, width in enumerate(widths)]

    names, conditions = wrapped("feature"), wrapped("condition")
    top, middles = 0.0, {}
    for level in range(max(depth.values()) + 1):
        for key, texts in (("condition", conditions), ("name", names)):
            own = [texts[i] for i in depth if depth[i] == level and texts[i]]
            height = max(
                (len(text.split("\n")) * _LINE + _GAP for text in own), default=0
            )
            middles[key, level] = top + height / 2
            top += height + _GAP / 2 * bool(own)
    places = []
    for i, level in sorted(depth.items()):
        name_y, condition_y = middles["name", level], middles["condition", level]
        places.append(_NodePlace(x[i], names[i], name_y, conditions[i], condition_y))
    return places, top
