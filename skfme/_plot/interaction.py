"""The plot of a table of interactions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import Normalize, rgb_to_hsv

from skfme._base.numbers import decimal_places, fixed
from skfme._base.state import Versioned
from skfme._base.validation import check_integer, check_labels
from skfme._plot import colors
from skfme._plot.axes import Keywords, add_note, merge_keywords, panels, split_keywords
from skfme._plot.scales import use_plain_ticks
from skfme._plot.tables import drawn_rows, series_of, step_labels
from skfme._plot.text import escape, fit, text_width, wrap
from skfme._questions.interactions import interaction_effects

_REQUIRED = ("feature_a", "step_a", "feature_b", "step_b", "strength")


class InteractionDisplay(Versioned):
    """A heat map of how strongly each pair of steps interacts.

    A cell holds the pair's ``strength``, and the strongest pairs come first. Each group
    and target has a panel, and all share one scale. Make the display with
    :meth:`from_estimator` or :meth:`from_table`. See :doc:`/plots`.

    .. versionadded:: 0.2

    Parameters
    ----------
    table : DataFrame
        The result of :func:`interaction_effects`, or some of its rows.
    labels : dict, default=None
        Display names for features.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure.
    axes_ : ndarray of matplotlib Axes
        One for each group and target. `ax_` is the first.
    meshes_ : list of matplotlib QuadMesh
        Each panel's cells. A pair that is not in the table is masked.
    colorbar_ : matplotlib Colorbar
        The scale.

    See Also
    --------
    interaction_effects : Compute the table.
    FMEDisplay : Plot a step in two features over both.

    Examples
    --------
    >>> from skfme import InteractionDisplay
    >>> from skfme.datasets import load_bikes
    >>> X = load_bikes().data
    >>> display = InteractionDisplay.from_estimator(
    ...     lambda X: X["temp"] * X["windspeed"], X, ["temp", "windspeed"]
    ... )
    >>> display.meshes_[0].get_array().round(6).item()
    25.0
    """

    def __init__(
        self, table: pd.DataFrame, *, labels: Mapping[Any, str] | None = None
    ) -> None:
        self.table = table
        self.labels = labels

    @classmethod
    def from_table(cls, table: pd.DataFrame, **options: Any) -> "InteractionDisplay":
        """Plot a finished table.

        Parameters
        ----------
        table : DataFrame
            The result of :func:`interaction_effects`, or some of its rows.
        **options : dict
            The arguments of :meth:`plot`, and ``labels``.

        Returns
        -------
        InteractionDisplay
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
        labels: Mapping[Any, str] | None = None,
        **options: Any,
    ) -> "InteractionDisplay":
        """Compute the table, and plot it.

        Parameters
        ----------
        estimator, X, features
            As in :func:`interaction_effects`.
        labels : dict, default=None
            Display names for features.
        **options : dict
            The arguments of :meth:`plot`, and those of :func:`interaction_effects`.

        Returns
        -------
        InteractionDisplay
            The display, drawn.
        """
        drawing, options = split_keywords(cls.plot, options)
        table = interaction_effects(estimator, X, features, **options)
        return cls(table, labels=labels).plot(**drawing)

    def plot(
        self, ax: Any = None, *, max_steps: int = 12, mesh_kw: Keywords = None
    ) -> "InteractionDisplay":
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes, or one for each group and target, default=None
            Where to draw; by default in a new figure. One axes is split into panels.
        max_steps : int, default=12
            The most steps to draw: those in the strongest pairs.
        mesh_kw : dict, default=None
            Keywords for the cells, such as ``cmap`` or ``vmax``.

        Returns
        -------
        InteractionDisplay
            This display.
        """
        check_integer("max_steps", max_steps, 2)
        check_labels(self.labels)
        table = drawn_rows(self.table, _REQUIRED, "interaction_effects")
        steps, grids = self._grids(table)
        n = min(len(steps), max_steps)
        names = fit(steps[:n], 170, 2)
        largest = float(np.nan_to_num(table["strength"].max()))
        places = decimal_places(largest, 2)
        style = merge_keywords(
            "mesh_kw",
            mesh_kw,
            QuadMesh,
            cmap=colors.shades(colors.EFFECT),
            edgecolor=colors.backdrop()["facecolor"],
            linewidth=2,
        )
        if not {"vmin", "vmax", "norm"} & set(style):
            style["norm"] = Normalize(0, largest or 1)

        # In points: a cell holds its figure, and the scale's label takes 260.
        cell = max(34, 8 + text_width(fixed(largest, places)))
        sizes = np.array([text_width(name) for name in names])
        n_across = np.max(np.arange(n - 1) + np.maximum(1, 0.2 + sizes[:-1] / cell))
        width = 0.5 + (max(cell * n_across, 260) + sizes[1:].max()) / 72
        n_cols = min(len(grids), 2 if width < 7 else 1)
        shape = -(-len(grids) // n_cols), n_cols
        size = width * n_cols, 1.3 + shape[0] * (0.4 + 0.42 * n)
        self.axes_ = panels(ax, shape, size, len(grids))
        self.ax_, self.figure_ = self.axes_[0], self.axes_[0].figure
        self.meshes_ = [
            _draw_grid(own, grid[1:n, : n - 1], names, places, style)
            for own, grid in zip(self.axes_, grids.values(), strict=True)
        ]
        for own, title in zip(self.axes_, fit(grids, 300, 2), strict=True):
            own.set_xlim(0, n_across)
            own.set_title(escape(title), size="medium", weight="bold", loc="left")
        self.colorbar_ = self.figure_.colorbar(
            self.meshes_[0], ax=list(self.axes_), location="bottom", aspect=35, pad=0.03
        )
        response = table.attrs.get("response", "prediction")
        label = (
            f"strength: how much one step changes the other's effect on the {response}"
        )
        self.colorbar_.set_label(escape(wrap(label, 48)))
        self.colorbar_.outline.set_visible(False)
        use_plain_ticks(self.colorbar_.ax.xaxis)
        if n < len(steps):
            note = f"The {n} of {len(steps):,} steps that are in the strongest pairs."
            add_note(self.colorbar_.ax, note)
        return self

    def _grids(self, table: pd.DataFrame) -> tuple[list[str], dict[str, np.ndarray]]:
        """Return the steps, strongest first, and each series' lower triangle."""
        sides = [step_labels(table, self.labels, side) for side in ("_a", "_b")]
        pairs = np.array(sides, dtype=object).T
        strengths, series = table["strength"].to_numpy(), series_of(table)
        steps = pd.Index(pairs[np.argsort(-strengths, kind="stable")].ravel()).unique()
        grids = {
            name: np.full((len(steps),) * 2, np.nan) for name in dict.fromkeys(series)
        }
        for name, pair, strength in zip(series, pairs, strengths, strict=True):
            column, row = sorted(map(steps.get_loc, pair))
            grids[name][row, column] = strength
        return list(steps), grids


def _draw_grid(
    ax: Axes, grid: np.ndarray, names: list[str], places: int, style: dict[str, Any]
) -> QuadMesh:
    """Draw a triangle of cells, whose columns are named in the free space above."""
    # Grey shows through where two steps are in one feature, and so form no pair.
    n = len(grid)
    ax.stairs(range(n), baseline=n, fill=True, color=colors.GUIDE, alpha=0.1, zorder=0)
    mesh = ax.pcolormesh(np.ma.masked_invalid(grid), **style)
    for row, column in np.argwhere(np.isfinite(grid)):
        is_dark = rgb_to_hsv(mesh.to_rgba(grid[row, column])[:3])[2] < 0.8
        ax.text(
            column + 0.5,
            row + 0.5,
            fixed(grid[row, column], places),
            color="white" if is_dark else "black",
            ha="center",
            va="center",
            fontsize="small",
        )
    for column, name in enumerate(names[:-1]):
        ax.text(column + 0.08, column - 0.08, escape(name), va="bottom")
    ax.set_yticks(np.arange(n) + 0.5, [escape(name) for name in names[1:]])
    ax.set(xticks=[], ylim=(n, -1), facecolor="none")
    ax.tick_params(length=0)
    ax.grid(False)
    ax.spines[:].set_visible(False)
    return mesh
