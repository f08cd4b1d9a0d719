"""The plot that helps to choose a step, and the sizes that it tries."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from skfme import _stats
from skfme._base.messages import feature_in_words, quote
from skfme._base.state import Versioned
from skfme._base.typing import FloatArray
from skfme._base.validation import check_weights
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
from skfme._plot.feature_axis import as_coordinates, coordinate, label_axis
from skfme._plot.scales import Window, clip_nlm, label_nlm_ticks, use_plain_ticks
from skfme._plot.text import escape, wrap
from skfme._questions.average import average_marginal_effects
from skfme._steps import unchecked_change
from skfme._table import Table, as_table

# Each default size costs an NLM, and beyond so many SDs few rows stay in range.
_SIZES_EACH_WAY = 8
_MOST_SDS = 2.5


class SizeAxis(NamedTuple):
    """Each size's place. `origin` is that of the step that changes nothing, if any."""

    at: FloatArray
    origin: float | None
    label: str
    kind: str

    @classmethod
    def of(cls, steps: list[Any], feature: str) -> "SizeAxis":
        """Place steps of one kind."""
        places = [unchecked_change(feature, step).place for step in steps]
        assert places[0] is not None
        label, origin, _ = places[0]
        at, kind = as_coordinates([place and place.at for place in places])
        origin = None if origin is None else coordinate(origin)
        return cls(at, origin, label, kind)


class StepSizeDisplay(Versioned):
    """How the effect, its linearity and the rows used change with the step.

    Make it with :meth:`from_estimator`. See :doc:`/choosing_a_step`.

    Parameters
    ----------
    table : DataFrame
        One row for each size, with the columns ``step``, ``ame``, ``q25``, ``q75``,
        ``anlm``, ``median_nlm`` and ``coverage``. If it also has ``n``, the effect and
        NLM of a size that rests on very few rows are not drawn.
    feature : column name
        The feature that is stepped.
    response : str, default="prediction"
        What is explained, such as ``"probability of class yes"``.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure.
    axes_ : ndarray of 3 matplotlib Axes
        The panels of the effect, the NLM and the coverage.
    lines_ : dict of matplotlib Line2D
        The lines, by their column in `table`. Where the sizes pass the step that
        changes nothing, the AME's line goes through 0 and the others have a gap.
    band_ : matplotlib PolyCollection
        The band between the quartiles.

    See Also
    --------
    FMEDisplay : Plot the effects of one step.
    scoring.largest_step : Choose a step in a search.

    References
    ----------
    .. [1] C. A. Scholbeck and others, "Marginal effects for non-linear prediction
       functions", 2024. https://doi.org/10.1007/s10618-023-00993-x

    Examples
    --------
    >>> from skfme import StepSizeDisplay
    >>> from skfme.datasets import load_bikes
    >>> X = load_bikes().data
    >>> display = StepSizeDisplay.from_estimator(
    ...     lambda X: 2 * X["temp"], X, "temp", sizes=[1, 5]
    ... )
    >>> display.table[["step", "ame", "coverage"]].round(2)
      step   ame  coverage
    0    1   2.0      1.00
    1    5  10.0      0.93
    """

    def __init__(
        self, table: pd.DataFrame, *, feature: Hashable, response: str = "prediction"
    ) -> None:
        self.table = table
        self.feature = feature
        self.response = response

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        feature: Hashable,
        sizes: Any = None,
        *,
        extrapolation: Any = "envelope",
        X_train: Any = None,
        sample_weight: Any = None,
        verbose: bool = True,
        **options: Any,
    ) -> "StepSizeDisplay":
        """Explain steps of several sizes, and plot them.

        Parameters
        ----------
        estimator, X, X_train
            As in :func:`average_marginal_effects`.
        feature : column name or position
            A numeric feature, or one of dates.
        sizes : list, default=None
            The steps, all of one kind: amounts, or :class:`Multiply`, :class:`SetTo`
            or :class:`Contrast` objects. Contrasts must share their start. A step that
            changes nothing is skipped. By default up to 8 round amounts each way, which
            stay within 2.5 SDs unless the feature's values lie farther apart.
        extrapolation : str, outlier detector or None, default="envelope"
            Which rows to leave out. It is on here, so that a long step shows its cost.
        sample_weight : array-like of shape (n_rows,), default=None
            Sampling weights. The coverage counts the rows of positive weight.
        verbose : bool, default=True
            Whether to show a progress bar, since the NLMs of many sizes can take long.
        **options : dict
            The arguments of :meth:`plot`, and the other options of
            :func:`average_marginal_effects`.

        Returns
        -------
        StepSizeDisplay
            The display, drawn.
        """
        drawing, options = split_keywords(cls.plot, options)
        rows = as_table(X)
        training = rows if X_train is None else as_table(X_train, "X_train")
        position = training.position(feature, "feature")
        kind = training.kinds(options.get("categorical_features"))[position]
        if kind not in ("numeric", "datetime"):
            raise ValueError(
                f"feature is {quote(feature)}, which holds neither numbers nor dates, "
                "so its steps have no size. AMEDisplay compares its categories."
            )
        if sizes is None:
            sizes, options["step_unit"] = default_sizes(training, position), "raw"
        table = average_marginal_effects(
            estimator,
            X,
            {feature: checked_sizes(sizes)},
            X_train=X_train,
            sample_weight=sample_weight,
            compute_nlm=True,
            extrapolation=extrapolation,
            verbose=verbose,
            **options,
        )
        if "by" in table.attrs or "target" in table:
            raise ValueError(
                "StepSizeDisplay draws one group and one target, so it takes neither "
                "by nor a list of targets. Make one display for each."
            )
        weights = check_weights(sample_weight, rows.n_rows)
        table["coverage"] = table["n"] / (
            rows.n_rows if weights is None else np.count_nonzero(weights)
        )
        name, response = training.names[position], table.attrs["response"]
        return cls(table, feature=name, response=response).plot(**drawing)

    def plot(
        self, ax: Any = None, *, line_kw: Keywords = None, band_kw: Keywords = None
    ) -> "StepSizeDisplay":
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes, or three of them, default=None
            Where to draw; by default in a new figure. One axes is split in three.
        line_kw, band_kw : dict, default=None
            Keywords for all lines, and for the band between the quartiles.

        Returns
        -------
        StepSizeDisplay
            This display.
        """
        sizes = SizeAxis.of(self.table["step"].tolist(), feature_in_words(self.feature))
        curves, n_hidden = self._curves(sizes)
        x = curves.index.to_numpy()
        self.axes_ = panels(ax, (3, 1), (6.4, 6.8), height_ratios=[2, 1.2, 1])
        effect, linearity, coverage = self.axes_

        style = merge_keywords(
            "band_kw",
            band_kw,
            PolyCollection,
            facecolor=colors.EFFECT,
            alpha=0.25,
            linewidth=0,
            label="middle half of FMEs",
        )
        self.band_ = effect.fill_between(x, curves["q25"], curves["q75"], **style)
        self.lines_ = {}
        for panel, column, label, color, dashes in (
            (effect, "ame", "AME", colors.AVERAGE, "-"),
            (linearity, "median_nlm", "median", colors.LINEARITY, "-"),
            (linearity, "anlm", "mean", colors.LINEARITY, ":"),
            (coverage, "coverage", None, colors.ink(), "-"),
        ):
            y = curves[column].to_numpy(dtype=np.float64)
            style = merge_keywords(
                "line_kw",
                line_kw,
                Line2D,
                color=color,
                linestyle=dashes,
                marker="o",
                markersize=3.5 if dashes == "-" else 2,
                label=label,
            )
            y = clip_nlm(y) if panel is linearity else y
            (self.lines_[column],) = panel.plot(x, y, **style)

        effect.axhline(0, **colors.ZERO_LINE)
        effect.set_ylabel(escape(wrap(f"change in {self.response}", 26)))
        use_plain_ticks(effect.yaxis)
        linearity.set(ylabel="NLM", ylim=(-0.08, 1.08))
        label_nlm_ticks(linearity.yaxis, 3)
        coverage.set(ylabel="rows used", ylim=(-0.08, 1.08), yticks=[0, 0.5, 1])
        coverage.yaxis.set_major_formatter(PercentFormatter(1))
        self._lay_out_sizes(sizes, x)
        if n_hidden:
            add_note(coverage, "No effect is drawn where very few rows are left.")
        for panel in (effect, linearity):
            entries = list(zip(*panel.get_legend_handles_labels(), strict=True))
            add_legend(panel, entries, **ABOVE)
            if panel.get_position().x0 == coverage.get_position().x0:
                panel.tick_params(labelbottom=False)
        self.figure_ = effect.figure
        return self

    def _curves(self, sizes: SizeAxis) -> tuple[pd.DataFrame, int]:
        """Return the figures to draw by size, and how many sizes have too few rows."""
        estimates = ["ame", "q25", "q75", "median_nlm", "anlm"]
        curves = self.table[[*estimates, "coverage"]].astype(np.float64)
        curves = curves.set_axis(sizes.at)
        n = self.table["n"].to_numpy() if "n" in self.table else np.ones(len(curves))
        too_few = n < fewest_rows(n.max())
        curves.loc[too_few, estimates] = np.nan
        if sizes.origin is not None:  # no step has no effect, and has no NLM either
            curves.loc[sizes.origin] = [0, 0, 0, np.nan, np.nan, np.nan]
        return curves.sort_index(), int(too_few.sum())

    def _lay_out_sizes(self, sizes: SizeAxis, x: FloatArray) -> None:
        low, high = Window.around(x, 0)
        for panel in self.axes_:
            if sizes.origin is not None:
                panel.axvline(sizes.origin, **colors.ZERO_LINE)
            panel.set_xlim(low - 0.04 * (high - low), high + 0.04 * (high - low))
            name = sizes.label if panel is self.axes_[-1] else ""
            label_axis(panel.xaxis, name, sizes.kind, not np.any(x % 1))
            tidy(panel)


def checked_sizes(sizes: Any) -> list[Any]:
    """Return a user's sizes without any that change nothing, if they share an axis."""
    kept, axes = [], set()
    for size in sizes if pd.api.types.is_list_like(sizes) else ():
        place = unchecked_change("", size).place
        if place is None or place.at != place.origin:
            kept.append(size)
            axes.add(place and (place.label, place.origin))
    if not kept:
        raise ValueError(
            f"sizes must be None or a list of steps other than 0; got {quote(sizes)}."
        )
    if len(axes) > 1 or None in axes:
        raise ValueError(
            "sizes must lie on one axis: all amounts, all Multiply, all SetTo a fixed "
            f"value, or all Contrast from the same start; got {quote(sizes)}. "
            "AMEDisplay compares any steps."
        )
    return kept


def fewest_rows(n_rows: int) -> int:
    """Return how many rows a size needs to be worth drawing, in a table of `n_rows`."""
    return min(20, math.ceil(n_rows / 5))


def default_sizes(table: Table, position: int) -> list[Any]:
    """Return multiples of a round amount near a quarter of the SD.

    They stop where too few rows could take them and stay within the feature's range.
    """
    values = table.numbers(position)
    values = values[np.isfinite(values)]
    sd = _stats.spread(values, "sd")
    if not sd > 0:
        raise ValueError(
            f"feature is {quote(table.names[position])}, which does not vary, so there "
            "are no default sizes. Pass sizes."
        )
    is_time = table.kind(position) == "datetime"
    if is_time:
        coarsest = next((s for s in (86_400, 3600, 60) if sd >= 4 * s), 1)
        unit = max(coarsest, table.resolution(position).total_seconds())
        values, sd = values / unit, sd / unit
    spacing = _round_amount(sd / 4, 1 if is_time else table.grid(position))
    count = int(np.clip(_MOST_SDS * sd / spacing, 1, _SIZES_EACH_WAY))
    whole_range, needed = Window.around(values, 0), fewest_rows(len(values))

    def is_worth_trying(k: int) -> bool:
        return abs(k) == 1 or whole_range.holds(values + k * spacing).sum() >= needed

    multiples = [k for k in range(-count, count + 1) if k and is_worth_trying(k)]
    sizes = [_tidied(k * spacing) for k in multiples]
    return [pd.Timedelta(seconds=size * unit) for size in sizes] if is_time else sizes


def _round_amount(wanted: float, grid: float) -> float:
    """Return the nearest of 1, 2 and 5 times a power of ten, moved onto any grid."""
    exponent = math.floor(math.log10(wanted))
    rounds = [float(f"{digit}e{exponent}") for digit in (1, 2, 5, 10)]
    amount = min(rounds, key=lambda value: abs(math.log(value / wanted)))
    return max(1, round(amount / grid)) * grid if grid else amount


def _tidied(size: float) -> float:
    """Return 0.3 for 3 * 0.1, and a whole number as an integer."""
    size = float(f"{size:.12g}")
    return int(size) if size % 1 == 0 and abs(size) < 2**53 else size
