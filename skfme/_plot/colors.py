"""One colour for each quantity, the same in every display.

All come from seaborn's colour-blind palette or from scales that are safe with it.
Lines and text take the style's own ink, so that a dark style stays readable.
"""

from typing import Any

import matplotlib as mpl
import seaborn as sns
from matplotlib.colors import Colormap, LinearSegmentedColormap, to_hex, to_rgb

_PALETTE = sns.color_palette("colorblind").as_hex()

EFFECT: str = _PALETTE[0]  # blue: FMEs
AVERAGE: str = _PALETTE[3]  # vermilion: an AME, or the mean NLM
LINEARITY: str = _PALETTE[2]  # green: NLMs
GUIDE = "#8c8c8c"  # lines at 0, rugs, edges of a tree
ZERO_LINE: dict[str, Any] = {"color": GUIDE, "linewidth": 0.7, "zorder": 0.5}


def series(n: int) -> list[str]:
    """Return colours that tell `n` models, groups or targets apart."""
    if n > len(_PALETTE):
        return list(sns.color_palette("husl", n).as_hex())
    return [_PALETTE[i] for i in (0, 3, 2, 4, 1, 9, 5, 7, 6, 8)[:n]]


def ink() -> str:
    """Return the colour of text in the current style."""
    return to_hex(mpl.rcParams["text.color"])


def tint(color: str, strength: float) -> str:
    """Return an opaque mix with white: 0 is white, and 1 the colour itself."""
    red, green, blue = (1 - strength * (1 - part) for part in to_rgb(color))
    return to_hex((red, green, blue))


def shades(color: str) -> Colormap:
    """Return a scale from a pale tint, which still shows on white, to a dark shade."""
    red, green, blue = (0.45 * part for part in to_rgb(color))
    stops = [(0.0, tint(color, 0.16)), (0.65, color), (1.0, to_hex((red, green, blue)))]
    return LinearSegmentedColormap.from_list("shades", stops)


def diverging() -> Colormap:
    """Return a scale from blue through a light grey, which shows on white, to red."""
    stops = sns.color_palette("RdBu_r", 11).as_hex()
    stops[5] = "#e9e9e9"
    return LinearSegmentedColormap.from_list("diverging", stops)


def backdrop() -> dict[str, Any]:
    """Return the box that keeps a label readable over whatever lies behind it."""
    paper = mpl.rcParams["axes.facecolor"]
    return {
        "boxstyle": "square,pad=0.15",
        "facecolor": paper,
        "linewidth": 0,
        "alpha": 0.85,
    }
