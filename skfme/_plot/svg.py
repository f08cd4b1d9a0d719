"""Drawing into compact SVG markup that can stand inside an HTML page."""

import io
import re
import warnings
from collections.abc import Callable

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

# Text stays text, and the same figure gives the same markup.
_SETTINGS = {
    "svg.fonttype": "none",
    "svg.hashsalt": "skfme",
    "font.size": 10.5,
    "font.sans-serif": ["DejaVu Sans"],
}
# Attributes that a page does not need: namespaces, a fixed size, and a turn by nothing.
_NEEDLESS = re.compile(
    r' (xmlns[:\w]*|version)="[^"]*"| (width|height)="[\d.]+pt"'
    r'| transform="rotate\(-?0 [^")]*\)"'
)
_ID = re.compile(r'( id="|href="#|url\(#)([^")]*)')


def to_svg(draw: Callable[[Axes], None], width: float, height: float) -> str:
    """Return the markup of a figure of these inches that `draw` fills.

    The figure has matplotlib's default style, and pyplot does not know of it.
    """
    file = io.StringIO()
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        # The browser draws the text, in fonts that matplotlib may not have.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does")
        figure = Figure((width, height), layout="constrained")
        FigureCanvasSVG(figure)
        draw(figure.add_subplot())
        figure.savefig(file, format="svg")
    return _compact(file.getvalue())


def _compact(document: str) -> str:
    """Keep the <svg> element alone, with short numbers and no global style."""
    svg = document[document.index("<svg") :]
    svg = re.sub(r"<(metadata|style)\b.*?</\1>", "", svg, flags=re.DOTALL)
    svg = re.sub(r">\s*\n\s*<", "><", svg)
    return re.sub(r"<[^>]*>", _compact_tag, svg).strip()


def _compact_tag(match: re.Match[str]) -> str:
    tag = _NEEDLESS.sub("", match[0]).replace("xlink:href", "href")
    tag = re.sub(r'^<g id="[^"]*"', "<g", tag)
    return re.sub(r"\s+", " ", re.sub(r"(\.\d\d)\d+", r"\1", tag))


def with_own_ids(svg: str, prefix: str) -> str:
    """Give an image short ids that are unlike those of the others in its page."""
    numbers: dict[str, int] = {}

    def rename(match: re.Match[str]) -> str:
        return f"{match[1]}{prefix}{numbers.setdefault(match[2], len(numbers))}"

    return re.sub(r"<[^>]*>", lambda tag: _ID.sub(rename, tag[0]), svg)
