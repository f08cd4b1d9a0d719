"""The plot of a table of average predictions."""

import math
import warnings
from collections import ChainMap
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from skfme._base.state import Versioned
from skfme._base.typing import FloatArray
from skfme._base.validation import check_flag, check_integer, check_labels, check_seed
from skfme._dask import as_columns
from skfme._evaluation import Options
from skfme._plot import colors
from skfme._plot.axes import (
    Keywords,
    add_legend,
    merge_keywords,
    panels,
    split_keywords,
    tidy,
)
from skfme._plot.feature_axis import as_coordinates, draw_rug, label_axis, oriented
from skfme._plot.scales import FEATURE_TAIL, Window, use_plain_ticks
from skfme._plot.tables import display_name, drawn_rows, interval_in_words, series_of
from skfme._plot.text import escape, fit, text_width, wrap
from skfme._questions.predictions import average_predictions
from skfme._steps import value_in_words
from skfme._table import Table, is_dask_frame
from skfme.exceptions import SkfmeWarning

# A panel's size in inches, and the points across it that labels can share.
_WIDTH, _HEIGHT, _LABEL_ROOM = 3.7, 2.9, 200
# A line has markers, and the data have a bar for each value, up to so many values.
_MOST_MARKERS, _MOST_BARS = 15, 60
# Enough rows to show where the data lie, while a pickled display stays small.
_MOST_KEPT_ROWS = 5000


class PredictionDisplay(Versioned):
    """The average prediction at each value of a feature, in a panel for each feature.

    Numbers and dates get a line, and labels get points. An interval is a band or a bar,
    and groups and targets have colours. Make the display with :meth:`from_estimator` or
    :meth:`from_table`. See :doc:`/plots`.

    .. versionadded:: 0.2

    Parameters
    ----------
    table : DataFrame
        The result of :func:`average_predictions`, or some of its rows. If it has an
        ``estimate``, that is drawn.
    data : dict or DataFrame, default=None
        Each feature's values in the data, which are marked along its axis.
    curves : DataFrame, default=None
        A table like `table` with a group for each row of X, to draw behind the mean.
    own : dict, default=None
        A value to mark for each feature: that of the row that `table` is about.
    labels : dict, default=None
        Display names for features.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure.
    axes_ : ndarray of matplotlib Axes
        One for each feature. `ax_` is the first.
    lines_, intervals_ : list of lists
        Each panel's artists, one for each colour.
    curves_, rugs_, own_lines_ : list
        Each panel's artist, or None where it has none.

    See Also
    --------
    average_predictions : Compute the table.
    FMEDisplay : Plot the changes that one step makes.

    Examples
    --------
    >>> from skfme import PredictionDisplay
    >>> from skfme.datasets import load_bikes
    >>> X = load_bikes().data
    >>> display = PredictionDisplay.from_estimator(lambda X: X["temp"] ** 2, X, "temp")
    >>> display.ax_.get_xlabel()
    'temp'
    """

    def __init__(
        self,
        table: pd.DataFrame,
        *,
        data: Any = None,
        curves: pd.DataFrame | None = None,
        own: Mapping[Any, Any] | None = None,
        labels: Mapping[Any, str] | None = None,
    ) -> None:
        self.table = table
        self.data = data
        self.curves = curves
        self.own = own
        self.labels = labels

    @classmethod
    def from_table(cls, table: pd.DataFrame, **options: Any) -> "PredictionDisplay":
        """Plot a finished table.

        Parameters
        ----------
        table : DataFrame
            The result of :func:`average_predictions`, or some of its rows.
        **options : dict
            The arguments of :meth:`plot`, and those of the class, such as ``labels``.

        Returns
        -------
        PredictionDisplay
            The display, drawn.
        """
        drawing, options = split_keywords(cls.plot, options)
        return cls(table, **options).plot(**drawing)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        features: Any = None,
        *,
        n_curves: int = 20,
        labels: Mapping[Any, str] | None = None,
        **options: Any,
    ) -> "PredictionDisplay":
        """Compute the table, and plot it with the data and a few rows' own curves.

        Parameters
        ----------
        estimator, X, features
            As in :func:`average_predictions`. A single row has its own values marked,
            and takes the range of each feature from ``X_train``.
        n_curves : int, default=20
            How many random rows get a curve of their own. None do beside groups or
            several targets.
        labels : dict, default=None
            Display names for features.
        **options : dict
            The arguments of :meth:`plot`, and those of :func:`average_predictions`.

        Returns
        -------
        PredictionDisplay
            The display, drawn.
        """
        check_integer("n_curves", n_curves, 0)
        drawing, options = split_keywords(cls.plot, options)
        table = average_predictions(estimator, X, features, **options)
        names = list(dict.fromkeys(table["feature"]))
        X_train, weights = options.get("X_train"), options.get("sample_weight")
        random = check_seed(options.get("random_state", 0))
        rows = as_columns(X).in_memory()
        if weights is not None and not is_dask_frame(X):  # whose rows are a sample
            rows = rows.subset(np.flatnonzero(weights))
        training = rows if X_train is None else as_columns(X_train).in_memory()
        data = _columns(_sample(training, _MOST_KEPT_ROWS, random), names)
        own = curves = None
        if rows.n_rows == 1:
            own = {name: column[0] for name, column in _columns(rows, names).items()}
        elif n_curves and len(set(series_of(table))) == 1:
            few = _sample(rows, n_curves, random)
            values = {n: list(part["value"]) for n, part in _by_feature(table).items()}
            shared = {k: v for k, v in options.items() if hasattr(Options, k)}
            shared.update(X_train=X if X_train is None else X_train, verbose=False)
            with warnings.catch_warnings():  # the table has given them all
                warnings.simplefilter("ignore", SkfmeWarning)
                curves = average_predictions(
                    estimator, few.native, values, by=np.arange(few.n_rows), **shared
                )
        display = cls(table, data=data, curves=curves, own=own, labels=labels)
        return display.plot(**drawing)

    def plot(
        self,
        ax: Any = None,
        *,
        n_cols: int = 3,
        share_y: bool = True,
        ylabel: str | None = None,
        percent: bool = False,
        line_kw: Keywords = None,
        interval_kw: Keywords = None,
        curve_kw: Keywords = None,
        rug_kw: Keywords = None,
    ) -> "PredictionDisplay":
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes, or one for each feature, default=None
            Where to draw; by default in a new figure. One axes is split into panels.
        n_cols : int, default=3
            The most panels in a row.
        share_y : bool, default=True
            Whether all panels show the same range of predictions.
        ylabel : str, default=None
            What is predicted. By default the table's response.
        percent : bool, default=False
            Whether to write the predictions as percentages.
        line_kw, interval_kw, curve_kw, rug_kw : dict, default=None
            Keywords for the means, their intervals, the rows' own curves and the marks
            of the data.

        Returns
        -------
        PredictionDisplay
            This display.
        """
        check_integer("n_cols", n_cols, 1)
        check_flag("share_y", share_y)
        check_flag("percent", percent)
        check_labels(self.labels)
        required = ("feature", "value", "prediction")
        table = drawn_rows(self.table, required, "average_predictions")
        table = table.assign(series=series_of(table))
        names = list(dict.fromkeys(table["series"]))
        palette = dict(zip(names, colors.series(len(names)), strict=True))
        curves = {} if self.curves is None else _by_feature(self.curves)
        drawn = [
            _FeaturePanel(self, name, own, curves.get(name))
            for name, own in _by_feature(table).items()
        ]

        n_cols = min(n_cols, len(drawn))
        rows = [drawn[i : i + n_cols] for i in range(0, len(drawn), n_cols)]
        heights = [max(panel.height for panel in row) for row in rows]
        width = max(5.4, max(sum(panel.width for panel in row) for row in rows))
        # Several series have their legend beside the panels, with a line for each.
        size = width + 2.2 * (len(names) > 1), max(sum(heights), len(names) / 4) + 0.6
        self.axes_ = panels(
            ax, (len(rows), n_cols), size, len(drawn), height_ratios=heights
        )
        self.ax_, self.figure_ = self.axes_[0], self.axes_[0].figure
        label = ylabel or table.attrs.get("response", "prediction")
        ends = np.concatenate([panel.ends for panel in drawn])
        for own, panel in zip(self.axes_, drawn, strict=True):
            panel.draw_data(own, curve_kw, rug_kw)
            panel.draw_means(own, palette, line_kw, interval_kw)
            panel.lay_out(own, ends if share_y else panel.ends, label, percent)
        self.lines_ = [panel.lines for panel in drawn]
        self.intervals_ = [panel.intervals for panel in drawn]
        self.curves_ = [panel.curves for panel in drawn]
        self.rugs_ = [panel.rug for panel in drawn]
        self.own_lines_ = [panel.own_line for panel in drawn]

        keys = ChainMap(*(panel.keys for panel in drawn))
        texts = map(escape, fit(keys, 150 if len(names) > 1 else 300, 3))
        entries = list(zip(keys.values(), texts, strict=True))
        if entries and ax is not None:  # the figure is the user's
            add_legend(self.ax_, entries, fontsize="small")
        elif len(names) > 1:
            add_legend(self.figure_, entries, loc="outside right upper")
        elif entries:
            add_legend(self.figure_, entries, loc="outside upper right", ncols=2)
        return self


class _FeaturePanel:
    """Draws one feature, and keeps the artists that it made.

    Labels stand at 0, 1, 2 and so on. If they do not fit side by side, the panel is
    `turned`: they run down its left side, and the predictions across. `keys` has the
    legend's artists by their texts.
    """

    def __init__(
        self,
        display: PredictionDisplay,
        feature: Hashable,
        rows: pd.DataFrame,
        curves: pd.DataFrame | None,
    ) -> None:
        self._name = wrap(display_name(feature, display.labels), 32)
        self._rows, self._curves, values = rows, curves, rows["value"]
        # One legend serves all panels, whose methods "auto" may have chosen apart.
        methods = " or ".join(dict.fromkeys(display.table.get("method", ())))
        self._interval_name = interval_in_words(rows, methods or None)
        # A table read from a file no longer says which features hold labels.
        has_text = any(isinstance(value, str | bool) for value in values)
        is_labels = has_text or feature in rows.attrs.get("categorical", ())
        self._levels = pd.Index(values, dtype=object).unique() if is_labels else None
        self._data = self._own = None
        if display.data is not None and feature in display.data:
            self._data = self._locate(display.data[feature])
        if display.own is not None and feature in display.own:
            self._own = self._locate([display.own[feature]])[0]

        self._ticks: list[str] = []
        self._turned, self.width, self.height = False, _WIDTH, _HEIGHT
        if self._levels is not None:
            words = list(map(value_in_words, self._levels))
            room = _LABEL_ROOM / len(words) - 4
            self._ticks = [wrap(text, room, text_width) for text in words]
            if any(text_width(t) > room or t.count("\n") > 1 for t in self._ticks):
                self._turned, self._ticks = True, fit(words, 130, 2)
                n_lines = 1 + max(text.count("\n") for text in self._ticks)
                self.width += max(map(text_width, self._ticks)) / 72
                self.height = max(_HEIGHT, 0.8 + (0.05 + 0.17 * n_lines) * len(words))

        self.lines: list[Line2D] = []
        self.intervals: list[Any] = []
        self.keys: dict[str, Any] = {}
        self.curves: Any = None
        self.rug: Any = None
        self.own_line: Any = None

    @property
    def ends(self) -> FloatArray:
        """The predictions that must be in view. An extreme row's curve need not be."""
        columns = self._rows.filter(["prediction", "estimate", "ci_low", "ci_high"])
        ends = _finite(columns.to_numpy(np.float64))
        if self._curves is None or not len(own := _finite(self._curves["prediction"])):
            return ends
        return np.append(ends, np.quantile(own, [FEATURE_TAIL, 1 - FEATURE_TAIL]))

    def draw_data(self, ax: Axes, curve_kw: Keywords, rug_kw: Keywords) -> None:
        """Draw the rows' own curves, where the data lie, and a single row's value."""
        if self._curves is not None:
            style = merge_keywords(
                "curve_kw",
                curve_kw,
                LineCollection,
                color=colors.GUIDE,
                linewidth=0.6,
                alpha=0.35,
            )
            each = (self._sorted(own) for _, own in self._curves.groupby(level=0))
            lines = [np.column_stack(self._xy(x, own["prediction"])) for x, own in each]
            self.curves = ax.add_collection(LineCollection(lines, zorder=1, **style))
            self.keys["single rows"] = self.curves
        if self._data is not None:
            x = self._locate(self._rows["value"])
            shown = self._data[Window(np.nanmin(x), np.nanmax(x)).holds(self._data)]
            # Equal marks would hide how many rows share each value.
            is_tied = len(np.unique(shown)) <= min(_MOST_BARS, len(shown) / 5)
            counts = self._levels is not None or is_tied
            self.rug = draw_rug(ax, shown, self._turned, rug_kw, counts)
        if self._own is not None and np.isfinite(self._own):
            across = ax.axhline if self._turned else ax.axvline
            self.own_line = across(
                self._own, color=colors.ink(), linestyle=":", zorder=1
            )
            self.keys["this row's value"] = self.own_line

    def draw_means(
        self,
        ax: Axes,
        palette: dict[str, str],
        line_kw: Keywords,
        interval_kw: Keywords,
    ) -> None:
        """Draw each series' line or points, with its interval."""
        is_labels, keys = self._levels is not None, {}
        for i, (name, color) in enumerate(palette.items()):
            x, rows = self._sorted(self._rows[self._rows["series"] == name])
            if is_labels:  # side by side, so that their bars do not hide each other
                x = x + 0.6 * ((i + 0.5) / len(palette) - 0.5)
            marker = "o" if is_labels or len(x) <= _MOST_MARKERS else ""
            style = merge_keywords(
                "line_kw",
                line_kw,
                Line2D,
                color=color,
                linestyle="none" if is_labels else "-",
                marker=marker,
                markersize=6 if is_labels else 4,
                linewidth=2,
            )
            y = rows["estimate" if "estimate" in rows else "prediction"]
            self.lines += ax.plot(*self._xy(x, y), **style)
            if len(palette) > 1:
                keys[name] = self.lines[-1]
            # A debiased estimate is not the model's mean, which is then drawn too.
            if not np.allclose(y, rows["prediction"], 1e-9, 0, equal_nan=True):
                xy = self._xy(x, rows["prediction"])
                (own,) = ax.plot(*xy, "x" if marker else "--", color=color)
                self.keys.setdefault("the model's own mean", own)
            if "ci_low" in rows and len(rows):
                self._draw_interval(ax, x, rows, color, interval_kw)
        self.keys = keys | self.keys

    def _draw_interval(
        self, ax: Axes, x: FloatArray, rows: pd.DataFrame, color: str, given: Keywords
    ) -> None:
        # A band needs two values to have any width.
        if self._levels is None and len(x) > 1:
            style = merge_keywords(
                "interval_kw",
                given,
                PolyCollection,
                facecolor=color,
                alpha=0.25,
                linewidth=0,
            )
            draw: Any = ax.fill_between
        else:
            style = merge_keywords("interval_kw", given, LineCollection, color=color)
            draw = ax.hlines if self._turned else ax.vlines
        self.intervals.append(draw(x, rows["ci_low"], rows["ci_high"], **style))
        self.keys.setdefault(self._interval_name, self.intervals[-1])

    def lay_out(self, ax: Axes, ends: FloatArray, label: str, percent: bool) -> None:
        """Label both axes, and show the predictions that span these `ends`."""
        along, across = self._xy(ax.xaxis, ax.yaxis)
        set_along, set_across = self._xy(ax.set_xlim, ax.set_ylim)
        low, high = Window.around(ends if len(ends) else np.zeros(1), 0)
        set_across(low - 0.14 * (high - low), high + 0.06 * (high - low))  # and the rug
        across.set_label_text(escape(wrap(label, 32)))
        use_plain_ticks(across)
        if percent:
            across.set_major_formatter(PercentFormatter(1))
        if self._levels is None:
            x, kind = as_coordinates(self._rows["value"])
            whole = not np.any(x % 1)
            ticks = np.unique(x) if whole and len(set(x)) <= _MOST_MARKERS else None
            label_axis(along, self._name, kind, whole, ticks)
        else:
            along.set_label_text(escape(self._name))
            along.set_ticks(range(len(self._ticks)), [escape(t) for t in self._ticks])
            set_along(*self._xy(-0.5, len(self._ticks) - 0.5))  # the first on top
        tidy(ax)

    def _locate(self, values: Any) -> FloatArray:
        """Return values' places along the feature's axis, or NaN if they have none."""
        if self._levels is None:
            return as_coordinates(list(values))[0]
        places = {level: float(i) for i, level in enumerate(self._levels)}
        return np.array([places.get(value, math.nan) for value in values])

    def _sorted(self, rows: pd.DataFrame) -> tuple[FloatArray, pd.DataFrame]:
        x = self._locate(rows["value"])
        return np.sort(x), rows.iloc[np.argsort(x)]

    def _xy(self, along: Any, across: Any) -> tuple[Any, Any]:
        return oriented(along, across, self._turned)


def _by_feature(table: pd.DataFrame) -> dict[Hashable, pd.DataFrame]:
    return dict(list(table.groupby(table["feature"].to_numpy(), sort=False)))


def _finite(values: Any) -> FloatArray:
    return np.asarray(values)[np.isfinite(np.asarray(values))]


def _sample(table: Table, most: int, random: np.random.RandomState) -> Table:
    return table.subset(np.sort(random.permutation(table.n_rows)[:most]))


def _columns(table: Table, names: list[Hashable]) -> dict[Hashable, pd.Series]:
    return {name: table.column(table.position(name, "features")) for name in names}
