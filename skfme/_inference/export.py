"""A table of estimates for a reader: as plain text, LaTeX, Markdown or HTML.

`text_columns` puts every cell in words once. Each format only escapes and arranges
them, so that a name or a label can never become markup.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfme._base.numbers import decimal_places, fixed, number
from skfme._base.validation import check_labels
from skfme._steps import Step

# Beyond this many decimal places, zeros are too many to count.
_MOST_PLACES = 9
_LATEX = {character: rf"\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "\N{LESS-THAN OR EQUAL TO}": r"$\le$",
    "\N{GREATER-THAN OR EQUAL TO}": r"$\ge$",
}


class TextColumn(NamedTuple):
    """A column's heading and then its cells. Numbers are set flush right."""

    cells: list[str]
    is_number: bool


def text_columns(
    table: pd.DataFrame,
    confidence: float,
    labels: Mapping[Any, str] | None = None,
    extra: Iterable[str] = (),
) -> list[TextColumn]:
    """Return the columns for a paper, and after them the table's `extra` ones."""
    check_labels(labels)
    columns = []

    def add(heading: Any, cells: Iterable[Any], is_number: bool = True) -> None:
        texts = [" ".join(str(cell).split()) for cell in (heading, *cells)]
        columns.append(TextColumn(texts, is_number))

    for level, name in enumerate(table.attrs.get("by", ())):
        heading = "Group" if name is None else (labels or {}).get(name, name)
        values = table.index.get_level_values(level)
        add(heading, np.where(values.isna(), "missing", values.astype(str)), False)
    if "target" in table:
        add("Target", table["target"], False)
    cells = zip(table["feature"], table["step"], strict=True)
    steps = (Step.unchecked(*pair, table.attrs["added"]) for pair in cells)
    add("Step", (step.renamed(labels).brief for step in steps), False)

    def add_interval(low: str, high: str, errors: pd.Series) -> None:
        ends = (map(_rounded, table[name], errors) for name in (low, high))
        texts = (f"[{a}, {b}]" if a and b else "" for a, b in zip(*ends, strict=True))
        add(f"{number(100 * confidence)}% CI", texts)

    # An estimate without an error still gets two significant digits.
    errors = table["se"].where(table["se"] > 0, table["estimate"].abs())
    add("Estimate", map(_rounded, table["estimate"], errors))
    add("SE", map(_rounded, table["se"], errors))
    add_interval("ci_low", "ci_high", errors)
    add("p", map(_p_value, table["p_value"]))
    if "ratio" in table:
        # A ratio gets two places, or more if its interval is too short for those.
        widths = np.fmin((table["ratio_high"] - table["ratio_low"]) / 2, 0.5)
        add("Ratio", map(_rounded, table["ratio"], widths))
        add_interval("ratio_low", "ratio_high", widths)
    add("n", (f"{n:,}" for n in table["n"]))
    for name in extra:
        sizes = [0.5] * len(table) if name == "overlap" else errors
        add(name, map(_rounded, table[name], sizes))
    return columns


def _rounded(value: float, error: float) -> str:
    """Return a value to the place of its error's second significant digit."""
    if np.isnan(value):
        return ""
    places = decimal_places(float(f"{error:.2g}"), 2)
    return fixed(value, places) if places <= _MOST_PLACES else number(value, 3)


def _p_value(p: float) -> str:
    return "" if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def _rows(
    columns: list[TextColumn], convert: Callable[[str, bool], str]
) -> list[tuple[str, ...]]:
    """Return the rows of converted cells, each as wide as its column."""
    padded = []
    for cells, is_number in columns:
        texts = [convert(cell, is_number) for cell in cells]
        pad, width = str.rjust if is_number else str.ljust, max(3, *map(len, texts))
        padded.append([pad(text, width) for text in texts])
    return list(zip(*padded, strict=True))


def as_text(columns: list[TextColumn]) -> str:
    """Return the table for a terminal."""
    return "\n".join(map("  ".join, _rows(columns, lambda cell, _: cell)))


def as_latex(columns: list[TextColumn], note: str) -> str:
    """Return a ``tabular`` with the rules of booktabs, and the note below it."""
    heading, *rows = (" & ".join(row) + r" \\" for row in _rows(columns, _latex))
    alignment = "".join("r" if column.is_number else "l" for column in columns)
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", heading, r"\midrule"]
    lines += [*rows, r"\bottomrule", r"\end{tabular}"]
    return "\n".join(
        [*lines, rf"\par\smallskip{{\footnotesize {_latex(note)}\par}}", ""]
    )


def _latex(text: str, is_number: bool = False) -> str:
    text = "".join(_LATEX.get(character, character) for character in text)
    if is_number:
        return re.sub(r"(?<!e)-", "$-$", text)
    # The line break before a row would take a leading [ or * for its own argument, and
    # some pairs of characters, such as --, would be set as one.
    text = re.sub(r"^(?=[\[*])|(?<=[-`'!?])(?=[-`'])", "{}", text)
    return text.replace(" - ", " $-$ ")


def as_markdown(columns: list[TextColumn], note: str) -> str:
    """Return a table with pipes, and the note below it."""
    heading, *rows = _rows(columns, _markdown)
    rule = tuple(
        "-" * (len(cell) - 1) + (":" if column.is_number else "-")
        for cell, column in zip(heading, columns, strict=True)
    )
    lines = (f"| {' | '.join(row)} |" for row in (heading, rule, *rows))
    return "\n".join([*lines, "", _markdown(note), ""])


def _markdown(text: str, is_number: bool = False) -> str:
    if is_number:
        return text
    # Not every dialect lets a backslash escape <, & or $, but all read entities.
    text = re.sub(r"([\\`*_\[\]|])", r"\\\1", escape(text, quote=False))
    return re.sub(r"[$~^]", lambda match: f"&#{ord(match[0])};", text)


def as_html(columns: list[TextColumn], note: str) -> str:
    """Return a ``table`` whose footer holds the note."""

    def cell(text: str, is_number: bool) -> str:
        style = "right; white-space: nowrap" if is_number else "left"
        return f' style="text-align: {style}">{escape(text)}'

    heading, *rows = zip(
        *([cell(text, is_number) for text in cells] for cells, is_number in columns),
        strict=True,
    )
    lines = ["<table>", "<thead>"]
    lines += ["<tr>" + "".join(f"<th{one}</th>" for one in heading) + "</tr>"]
    lines += ["</thead>", "<tbody>"]
    lines += [
        "<tr>" + "".join(f"<td{one}</td>" for one in row) + "</tr>" for row in rows
    ]
    footer = f'<tr><td colspan="{len(columns)}"{cell(note, False)}</td></tr>'
    return "\n".join([*lines, "</tbody>", f"<tfoot>{footer}</tfoot>", "</table>", ""])
