"""Words and numbers on a figure."""

import re
from collections.abc import Callable, Iterable
from functools import cache, partial

import matplotlib as mpl
from matplotlib.font_manager import FontProperties, findfont
from matplotlib.textpath import text_to_path

from skfme._base.messages import shorten_labels, split_words
from skfme._base.numbers import MINUS, decimal, fixed

# In characters. Anything longer is no word, and may be broken.
LONGEST_WORD = 25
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


def wrap(text: str, width: float, measure: Callable[[str], float] = len) -> str:
    """Break text into lines of at most `width` characters, keeping its own breaks.

    A name stays on one line if it fits there, and otherwise breaks between its words.
    """
    lines = []
    for paragraph in text.split("\n"):
        lines.append("")
        for name in re.findall(r"\s*\S+\s*", paragraph):
            for word in _pieces(name, width, measure):
                if lines[-1] and measure((lines[-1] + word).rstrip()) > width:
                    lines.append("")
                lines[-1] += word
    return "\n".join(line.rstrip() for line in lines)


def _pieces(name: str, width: float, measure: Callable[[str], float]) -> list[str]:
    if len(name) == 1 or measure(name.rstrip()) <= width:
        return [name]
    words = split_words(name)
    # What is left is a hash, say, or a script without spaces, which breaks anywhere.
    parts = words if len(words) > 1 else list(name) if len(name) > LONGEST_WORD else []
    return [piece for part in parts for piece in _pieces(part, width, measure)] or words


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
    """Return the width in points of a text's longest line, at a size of 10 points.

    It adds up the characters, since to lay out each text would take longer than the
    rest of a figure.
    """
    font = str(findfont(FontProperties()))
    return max(sum(_advance(c, font) for c in line) for line in text.split("\n"))


@cache
def _advance(character: str, font_file: str) -> float:
    """Return a character's width with its margins. `font_file` is the cache's key."""
    font = FontProperties(size=10)
    measure = text_to_path.get_text_width_height_descent
    return measure(f"|{character}|", font, False)[0] - measure("||", font, False)[0]


def fit(labels: Iterable[str], width: float, most_lines: int) -> list[str]:
    """Wrap labels to a width in points. Past `most_lines`, cut what they share."""
    labels, wrapped = list(labels), partial(wrap, width=width, measure=text_width)
    result = list(map(wrapped, labels))
    long = [i for i, text in enumerate(result) if text.count("\n") >= most_lines]
    most = int(most_lines * width / 5)  # few characters are narrower than 5 points
    while long and most > 10:
        short = shorten_labels(labels, most)
        for i in long:
            result[i] = wrapped(short[i])
        # One that is still over `most` was left whole, to tell it from another.
        if all(result[i].count("\n") < most_lines or short[i][most:] for i in long):
            break
        most = int(0.9 * most)
    return result
