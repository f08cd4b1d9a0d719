"""The plot of a table of AMEs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from skfme._base.state import Versioned
from skfme._base.validation import check_flag, check_integer
from skfme._plot import colors
from skfme._plot.axes import (
    ABOVE,
    Keywords,
    add_legend,
    add_note,
    merge_keywords,
    panels,
    split_keywords,
    tidy,
)
from skfme._plot.scales import use_plain_ticks
from skfme._plot.tables import drawn_rows, interval_in_words, series_of, step_labels
from skfme._plot.text import effect_label, escape, fit, text_width, wrap
from skfme._questions.average import average_marginal_effects

_REQUIRED = ("feature", "step", "ame", "ci_low", "ci_high")
# The share of a line's height over which several series are spread.
_SPREAD = 0.8
_OWN_AME: dict[str, Any] = {"marker": "x", "markersize": 5, "linestyle": "none"}


class _AlignedTables(NamedTuple):
    """Tables lined up for drawing: a line for each step, a colour for each series.

    A series is one table's results for one group and one target.

    Attributes
    ----------
    marks : DataFrame
        One row for each estimate, with its ``line`` from the top, the name of its
        ``series``, what its ``interval`` is, the ``estimate``, the model's ``own`` AME
        if the estimate is debiased, ``ci_low``, ``ci_high``, ``q25`` and ``q75``.
    lines : DataFrame
        Each line's ``label`` and ``feature``.
    response : str or None
        What is explained, if all tables agree on it.
    n_steps : int
        How many lines there would be without `top`.
    """

    marks: pd.DataFrame
    lines: pd.DataFrame
    response: str | None
    n_steps: int

    @classmethod
    def of(cls, given: Any, sort: bool, top: int | None) -> "_AlignedTables":
        """Line up a table, an `AMEInference`, or a dict of them."""
        named = dict(given) if isinstance(given, Mapping) else {None: given}
        if not named:
            raise ValueError("table is an empty dict, so there is nothing to plot.")
        tables = {name: _checked(each, name) for name, each in named.items()}
        marks = pd.concat([_marks(*each, name) for name, each in tables.items()])
        # A table may hold a step twice, and then it gets two lines.
        marks["repeat"] = marks.groupby(["series", "label"]).cumcount().to_numpy()
        marks["line"] = marks.groupby(["label", "repeat"], sort=False).ngroup().array
        marks = marks.reset_index(drop=True)

        sizes = marks["estimate"].abs().groupby(marks["line"]).max()
        kept = sizes.sort_values(ascending=False, kind="stable").index[:top]
        order = pd.Series(range(len(kept)), index=kept if sort else kept.sort_values())
        marks = marks[marks["line"].isin(kept)]
        marks = marks.assign(line=marks["line"].map(order))
        lines = marks.groupby("line")[["label", "feature"]].first()
        responses = {table.attrs.get("response") for table, _ in tables.values()}
        response = responses.pop() if len(responses) == 1 else None
        return cls(marks, lines, response, len(sizes))


def _checked(given: Any, name: Any) -> tuple[pd.DataFrame, str | None]:
    """Return a table, and the method of `infer_ame` if it came from there."""
    is_inference = hasattr(given, "covariance") and not isinstance(given, pd.DataFrame)
    table = given.table if is_inference else given
    table = drawn_rows(table, _REQUIRED, "average_marginal_effects or infer_ame", name)
    return table, given.method if is_inference else table.attrs.get("method")


def _marks(table: pd.DataFrame, method: str | None, name: Any) -> pd.DataFrame:
    columns = ["ame", "estimate", "ci_low", "ci_high", "q25", "q75"]
    marks = table.reindex(columns=columns).astype(np.float64).reset_index(drop=True)
    marks.attrs = {}
    marks["own"] = marks["ame"] if method == "debiased" else np.nan
    interval = interval_in_words(table, method if "estimate" in table else None)
    if "estimate" not in table:
        marks["estimate"], interval = marks["ame"], f"{interval}, model held fixed"
    return marks.assign(
        interval=interval,
        series=series_of(table, name),
        label=step_labels(table),
        feature=[str(feature) for feature in table["feature"]],
    )


class AMEDisplay(Versioned):
    """A table of AMEs: for each step the mean, its interval and the FMEs' quartiles.

    Several tables, groups or targets are drawn side by side, each in its own colour.
    Make the display with :meth:`from_table` or :meth:`from_estimator`. See
    :doc:`/plots`.

    Parameters
    ----------
    table : DataFrame, AMEInference, or dict of these by name
        The result of :func:`average_marginal_effects` or :func:`infer_ame`, or some of
        its rows. Of the latter, the ``estimate`` is drawn.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure.
    ax_ : matplotlib Axes
        The axes. Its lines count from 0 at the top.
    points_ : matplotlib Line2D, or list of them
        The AMEs. With several colours this and the next two are lists, in the order of
        the legend.
    intervals_, quartiles_ : matplotlib LineCollection, or list of them
        The intervals, and the spans between the quartiles.
    zero_line_ : matplotlib Line2D
        The line at no effect.

    See Also
    --------
    average_marginal_effects : Compute the table.
    infer_ame : Compute it with intervals that include the fitting of the model.
    EffectsReport : A page that ranks the features and explains the leading ones.

    References
    ----------
    .. [1] C. A. Scholbeck and others, "Marginal effects for non-linear prediction
       functions", 2024. https://doi.org/10.1007/s10618-023-00993-x

    Examples
    --------
    >>> from skfme import AMEDisplay
    >>> from skfme.datasets import load_bikes
    >>> X = load_bikes().data
    >>> display = AMEDisplay.from_estimator(lambda X: X["temp"] ** 2, X, ["temp"])
    >>> display.ax_.get_yticklabels()[0].get_text()
    'temp + 1'
    """

    def __init__(self, table: Any) -> None:
        self.table = table

    @classmethod
    def from_table(cls, table: Any, **options: Any) -> "AMEDisplay":
        """Plot a finished table.

        Parameters
        ----------
        table : DataFrame, AMEInference, or dict of these by name
            As for the class. A dict compares several, such as those of two models.
        **options : dict
            The arguments of :meth:`plot`.

        Returns
        -------
        AMEDisplay
            The display, drawn.
        """
        return cls(table).plot(**options)

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, features: Any = None, **options: Any
    ) -> "AMEDisplay":
        """Compute the table, and plot it.

        Parameters
        ----------
        estimator, X, features
            As in :func:`average_marginal_effects`.
        **options : dict
            Its other arguments, such as ``X_train``, and those of :meth:`plot`.

        Returns
        -------
        AMEDisplay
            The display, drawn.
        """
        drawing, options = split_keywords(cls.plot, options)
        table = average_marginal_effects(estimator, X, features, **options)
        return cls.from_table(table, **drawing)

    def plot(
        self,
        ax: Any = None,
        *,
        sort: bool = False,
        top: int | None = None,
        point_kw: Keywords = None,
        interval_kw: Keywords = None,
        quartile_kw: Keywords = None,
    ) -> "AMEDisplay":
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw; by default in a new figure as tall as the table needs.
        sort : bool, default=False
            Whether to put the largest absolute AME first. By default the steps keep
            the table's order. With several colours, a step's largest AME counts.
        top : int, default=None
            How many steps to draw: those with the largest absolute AMEs. By default
            all.
        point_kw, interval_kw, quartile_kw : dict, default=None
            Keywords for the AMEs, their intervals and the spans between the quartiles.

        Returns
        -------
        AMEDisplay
            This display.
        """
        check_flag("sort", sort)
        check_integer("top", top, 1, optional=True)
        aligned = _AlignedTables.of(self.table, sort, top)
        series = dict(list(aligned.marks.groupby("series", sort=False)))
        labels = fit(aligned.lines["label"], 260, 3)
        names = _series_names(series)
        (ax,) = panels(ax, (1, 1), _size(labels, names))
        self.ax_, self.figure_ = ax, ax.figure
        self.zero_line_ = ax.axvline(0, color=colors.GUIDE, linewidth=0.9, zorder=1)

        n, drawn = len(series), []
        palette = colors.series(n) if names else [None]
        for i, (marks, color) in enumerate(zip(series.values(), palette, strict=True)):
            y = marks["line"].to_numpy() + _SPREAD * ((i + 0.5) / n - 0.5)
            styles = _styles(color, point_kw, interval_kw, quartile_kw)
            drawn.append(_draw_series(ax, marks, y, *styles))
        artists: Any = drawn[0] if n == 1 else map(list, zip(*drawn, strict=True))
        self.points_, self.intervals_, self.quartiles_ = artists

        _lay_out_lines(ax, aligned, labels)
        ax.set_xlabel(escape(wrap(effect_label(aligned.response), 50)))
        use_plain_ticks(ax.xaxis)
        if len(labels) < aligned.n_steps:
            add_note(ax, f"The {len(labels):,} largest of {aligned.n_steps:,} effects.")
        _add_legend(ax, aligned.marks, names, drawn)
        return self


def _series_names(series: dict[str, pd.DataFrame]) -> list[str]:
    """Return the legend's names, which say what their intervals are if those differ."""
    if list(series) == [""]:
        return []
    kinds = [marks["interval"].iloc[0] for marks in series.values()]
    return [
        name + (f"\n({kind})" if len(set(kinds)) > 1 else "")
        for name, kind in zip(fit(series, 200, 3), kinds, strict=True)
    ]


def _size(labels: list[str], names: list[str]) -> tuple[float, float]:
    """Return the inches that the lines and a legend of these names need."""
    width = 5.6 + max(map(text_width, labels)) / 72
    line = 0.23 + 0.17 * max(label.count("\n") for label in labels)
    height = max(line, 0.08 + 0.11 * len(names)) * len(labels)
    if names:
        width += max(150, *map(text_width, names)) / 72
        height = max(height, 0.5 + 0.2 * sum(1 + name.count("\n") for name in names))
    return width, 1.4 + height


def _styles(
    color: str | None, point_kw: Keywords, interval_kw: Keywords, quartile_kw: Keywords
) -> list[dict[str, Any]]:
    """Return the keywords of the three marks, in a series' colour if it has one."""
    point = {"color": color, "marker": "o", "markersize": 4.5}
    if color is None:
        point = {"color": colors.AVERAGE, "marker": "|", "markersize": 11, "mew": 1.8}
    return [
        merge_keywords("point_kw", point_kw, Line2D, linestyle="none", **point),
        merge_keywords(
            "interval_kw",
            interval_kw,
            LineCollection,
            color=color or colors.ink(),
            linewidth=1.4,
        ),
        merge_keywords(
            "quartile_kw",
            quartile_kw,
            LineCollection,
            color=colors.tint(color or colors.EFFECT, 0.3 if color else 0.4),
            linewidth=6 if color else 8,
            capstyle="butt",
            label="middle half of FMEs",
        ),
    ]


def _draw_series(
    ax: Axes,
    marks: pd.DataFrame,
    y: np.ndarray,
    point: dict[str, Any],
    interval: dict[str, Any],
    quartile: dict[str, Any],
) -> tuple[Any, Any, Any]:
    """Draw one series, and return its points, intervals and quartiles."""

    def spans(low: str, high: str, style: dict[str, Any]) -> Any:
        ends = marks[[low, high]].to_numpy()
        lines = np.stack([ends, np.column_stack([y, y])], axis=2)
        return ax.add_collection(LineCollection(list(lines), **style))

    quartiles = spans("q25", "q75", quartile)
    kind = escape(marks["interval"].iloc[0])
    intervals = spans("ci_low", "ci_high", {"label": kind, **interval})
    is_debiased = marks["own"].notna().any()
    point = {"label": "estimate" if is_debiased else "AME", **point}
    (points,) = ax.plot(marks["estimate"].to_numpy(), y, **point)
    if is_debiased:
        color = colors.GUIDE if point["marker"] == "|" else point["color"]
        ax.plot(marks["own"].to_numpy(), y, color=color, **_OWN_AME)
    return points, intervals, quartiles


def _lay_out_lines(ax: Axes, aligned: _AlignedTables, labels: list[str]) -> None:
    """Label the lines, and shade every other run of lines that belong together."""
    y, features = np.arange(len(labels)), aligned.lines["feature"]
    for line in y[aligned.marks.groupby("line")["estimate"].count() == 0]:
        place = {"transform": ax.get_yaxis_transform(), "va": "center"}
        ax.text(0.01, line, "no row is used", place, color=colors.GUIDE)
    runs = (features != features.shift()).cumsum().to_numpy() - 1
    if aligned.marks["series"].nunique() > 1:
        runs = y
    for rows in (y[runs == shaded] for shaded in range(0, runs[-1] + 1, 2)):
        band = rows[0] - 0.5, rows[-1] + 0.5
        ax.axhspan(*band, color=colors.GUIDE, alpha=0.1, linewidth=0, zorder=0)
    ax.set_yticks(y, [escape(label) for label in labels])
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    tidy(ax)
    ax.spines["left"].set_visible(False)


def _add_legend(
    ax: Axes, marks: pd.DataFrame, names: list[str], drawn: list[tuple[Any, Any, Any]]
) -> None:
    """Explain the marks above the axes, or the colours and the marks beside it."""
    points, intervals, quartiles = drawn[0]
    place: dict[str, Any]
    if names:
        entries = [(own[0], escape(n)) for own, n in zip(drawn, names, strict=True)]
        interval = Line2D([], [], color=colors.GUIDE, linewidth=1.4)
        quartile = Line2D([], [], color=colors.tint(colors.GUIDE, 0.4), linewidth=6)
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "borderaxespad": 0.3}
    else:
        entries, interval, quartile = [(points, points.get_label())], *drawn[0][1:]
        place = ABOVE
    if marks["interval"].nunique() == 1:
        entries.append((interval, intervals.get_label()))
    if marks["q25"].notna().any():
        entries.append((quartile, quartiles.get_label()))
    if marks["own"].notna().any():
        own = Line2D([], [], color=colors.GUIDE, **_OWN_AME)
        entries.append((own, "the model's own AME"))
    add_legend(ax, entries, **place)
