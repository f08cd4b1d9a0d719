"""Words and numbers on a figure."""

import textwrap

import matplotlib as mpl
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from skfme._base.numbers import MINUS, decimal, fixed

_TEX = str.maketrans(
    {
        **{character: f"\\{character}" for character in "$%&#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": "$<$",
        ">": "$>$",
        "≤": r"$\leq$",
        "≥": r"$\geq$",
        MINUS: "$-$",
    }
)


def escape(text: str) -> str:
    """Return text that matplotlib shows as it is, where it would read $...$ as maths.

    Escape a label once, as the last thing before it is drawn.
    """
    if mpl.rcParams["text.usetex"]:
        return text.translate(_TEX)
    return text.replace("$", r"\$") if mpl.rcParams["text.parse_math"] else text


def wrap(text: str, width: int) -> str:
    """Break text into lines of at most `width` characters, keeping its own breaks."""
    return "\n".join(
        textwrap.fill(line, width, break_on_hyphens=False) for line in text.split("\n")
    )


def minus(text: str) -> str:
    """Return a number's text with the minus sign that the tick labels have."""
    return text.replace("-", MINUS) if mpl.rcParams["axes.unicode_minus"] else text


def rounded(value: float, digits: int = 3) -> str:
    """Return a figure for a label: `digits` significant ones, but no cut integers."""
    return minus(decimal(value, digits))


def rounded_nlm(value: float) -> str:
    """Return an NLM for a label, to the two decimals that printed results have."""
    return minus(fixed(value, 2))


def effect_label(response: str | None) -> str:
    """Return an axis label that names the scale and class, where they are known."""
    return "FME" if response is None else f"FME: change in {response}"


def text_width(text: str) -> float:
    """Return the width in points of a text's longest line, at a size of 10 points."""
    font = FontProperties(size=10)
    lines = (line for line in text.split("\n") if line)
    sizes = (text_to_path.get_text_width_height_descent(s, font, False) for s in lines)
    return max((size[0] for size in sizes), default=0.0)


def fit(text: str, width: float, most_lines: int) -> str:
    """Wrap a text to a width in points; past `most_lines` it ends in an ellipsis."""
    for characters in range(min(len(text), int(width / 4)), 1, -1):
        wrapped = textwrap.fill(text, characters, break_on_hyphens=False)
        lines = wrapped.split("\n")
        if len(lines) > most_lines:
            lines = [
                *lines[: most_lines - 1],
                lines[most_lines - 1][: characters - 1] + "…",
            ]
        if text_width("\n".join(lines)) <= width:
            return "\n".join(lines)
    return text
