"""The axes that a display draws into, and a user's keywords for what it draws."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend

from skfme._base.messages import quote
from skfme._plot import colors
from skfme._plot.text import escape, wrap

Keywords: TypeAlias = Mapping[str, Any] | None
# Laying out more takes minutes, for a figure that is metres long.
_MOST_PANELS = 200
# The place of a legend in one row above its axes.
ABOVE = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 3, "borderaxespad": 0}


def figure_size(width: float, height: float) -> tuple[float, float]:
    """Scale inches that suit 10-point text to the style's font, so that text fits."""
    scale = FontProperties(size=mpl.rcParams["font.size"]).get_size_in_points() / 10
    return width * scale, height * scale


def check_axes(ax: Any, n_panels: int) -> list[Axes]:
    """Return what a user gave as `ax`: no axes, one, or one for each panel."""
    if ax is None:
        return []
    axes = [ax] if isinstance(ax, Axes) else list(np.ravel(np.array(ax, dtype=object)))
    several = f", or {n_panels} of them, one for each panel" if n_panels > 1 else ""
    rule = f"ax must be None or a matplotlib Axes{several}"
    if not all(isinstance(one, Axes) for one in axes):
        raise TypeError(f"{rule}; got {quote(ax)}.")
    if len(axes) not in (1, n_panels):
        raise ValueError(f"{rule}; got {len(axes)}.")
    return axes


def panels(
    ax: Any,
    shape: tuple[int, int],
    size: tuple[float, float],
    n_panels: int | None = None,
    **grid: Any,
) -> np.ndarray:
    """Return a flat array of axes, for a `shape` of rows and columns.

    They are a new figure of `size` inches, the user's own, or parts of the space of
    the user's single one, which is then hidden. `grid` goes to a new GridSpec.
    With `n_panels`, the last row may be left short.
    """
    n_panels = n_panels or shape[0] * shape[1]
    if n_panels > _MOST_PANELS:
        raise ValueError(
            f"This plot would have {n_panels:,} panels, and the limit is "
            f"{_MOST_PANELS}. Choose fewer features or groups."
        )
    axes = check_axes(ax, n_panels)
    if len(axes) == n_panels:
        return np.array(axes, dtype=object)
    if not axes:
        figure = plt.figure(figsize=figure_size(*size), layout="constrained")
        return _fill(figure.add_gridspec(*shape, **grid), n_panels)
    space = axes[0].get_subplotspec()
    if space is None or not axes[0].get_visible():
        raise ValueError(
            f"This plot has {n_panels} panels, and ax cannot be split: it is no "
            f"subplot, or was split before. Pass {n_panels} axes, or a new subplot."
        )
    axes[0].set_visible(False)
    if axes[0].figure.get_layout_engine() is None:  # nothing will make room for labels
        grid = {"wspace": 0.45, "hspace": 0.25, **grid}
    return _fill(space.subgridspec(*shape, **grid), n_panels)


def _fill(grid: Any, n_panels: int) -> np.ndarray:
    axes = [grid.figure.add_subplot(grid[i]) for i in range(n_panels)]
    return np.array(axes, dtype=object)


def tidy(ax: Axes) -> None:
    """Take away the top and right lines of the frame."""
    ax.spines[["top", "right"]].set_visible(False)


def add_legend(where: Any, entries: list[tuple[Artist, str]], **place: Any) -> Legend:
    """Give an axes or a figure a compact legend of these artists and escaped texts."""
    legend = where.legend(
        [handle for handle, _ in entries],
        [""] * len(entries),
        frameon=False,
        handlelength=1.2,
        handletextpad=0.6,
        columnspacing=1.0,
        **place,
    )
    # Set afterwards, since matplotlib before 3.10 drops a label that starts with "_".
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(label)
    return legend


def add_note(ax: Axes, text: str) -> None:
    """Write a remark in small grey text under the label of the x axis."""
    ax.annotate(
        escape(wrap(text, 62)),
        (0.5, 0),
        (0, -4),
        xycoords=("axes fraction", ax.xaxis.label),
        textcoords="offset points",
        ha="center",
        va="top",
        fontsize="small",
        color=colors.ink(),
        alpha=0.7,
    )


def merge_keywords(
    name: str, given: Keywords, artist: type[Artist], /, **defaults: Any
) -> dict[str, Any]:
    """Return the defaults with the user's keywords over them; `name` is for errors.

    Short forms are spelled out for the kind of `artist`, since matplotlib refuses
    ``lw`` beside ``linewidth``. A user's ``color`` replaces a default ``facecolor``,
    which would otherwise win over it, or warn.
    """
    if given is not None and not isinstance(given, Mapping):
        raise TypeError(
            f"{name} must be None or a dict of matplotlib keywords, such as "
            f"{{'alpha': 0.5}}; got {quote(given)}."
        )
    chosen = normalize_kwargs(dict(given or {}), artist)
    defaults = normalize_kwargs(defaults, artist)
    if "color" in chosen and "facecolor" in defaults:
        defaults["facecolor"] = chosen.pop("color")
    return {**defaults, **chosen}


def split_keywords(
    plot: Callable[..., Any], options: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split options into the arguments of a `plot` method, and the rest."""
    names = inspect.signature(plot).parameters
    drawing = {name: value for name, value in options.items() if name in names}
    return drawing, {name: options[name] for name in options if name not in names}
