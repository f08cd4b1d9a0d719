"""The wording that errors and warnings share."""

import difflib
import inspect
import os
import re
import sys
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from skfme.exceptions import SkfmeWarning

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
# These begin the parts of a step in words, and are never cut from a label.
_STEP_WORDS = {"from", "to", "set", "times", "+", "-", "="}


def plain(value: Any) -> Any:
    """Return a NumPy number, bool or string as Python's own; the rest as it is."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufSU":
        return value.item()
    return value


def quote(value: Any) -> str:
    """Return a value as a user would type it, cut short if it is long."""
    text = repr(plain(value))
    return text if len(text) <= 80 else text[:77] + "..."


def listing(values: Iterable[Any], most: int = 12) -> str:
    """Return ``'a', 'b', 'c'``, with a count in place of a long tail."""
    return shortened(map(quote, values), most)


def shortened(words: Iterable[str], most: int = 5, noun: str = "") -> str:
    """Return ``a, b and 3 more``, or with a `noun`, ``a, b and 3 more steps``."""
    words = list(words)
    text, n_more = ", ".join(words[:most]), len(words) - most
    if n_more <= 0:
        return text
    return f"{text} and {counted(n_more, f'more {noun}') if noun else f'{n_more} more'}"


def joined(words: Iterable[str], most: int = 30) -> str:
    """Return ``a, b and c``, with a count in place of a long tail."""
    words = list(words)
    if not 1 < len(words) <= most:
        return shortened(words, most)
    return f"{', '.join(words[:-1])} and {words[-1]}"


def shorten_labels(labels: Sequence[str], most: int) -> list[str]:
    """Cut labels to `most` characters, leaving out first the words that they share.

    Labels that would become the same are left whole.

    >>> shorten_labels(["Making of tools and cars", "Making of tools and toys"], 16)
    ['Making of … cars', 'Making of … toys']
    """
    distinct = {label: split_words(label) for label in labels}
    counts = Counter(w for words in distinct.values() for w in {*map(str.strip, words)})
    short = {label: _cut(words, counts, most) for label, words in distinct.items()}
    uses = Counter(short.values())
    return [short[label] if uses[short[label]] == 1 else label for label in labels]


def split_words(text: str) -> list[str]:
    """Split text into words, also within names such as loan_size or LoanSize."""
    return re.split(
        r"(?<=[\s_])(?=[^\s_])|(?<=[a-z]\.)(?=\w)|(?<=[a-z])(?=[A-Z])", text
    )


def _cut(words: list[str], counts: Counter[str], most: int) -> str:
    # A step in words has parts, such as "sky", "from clear" and "to rain". Each keeps
    # its start, and loses its commonest words first, and of those the last.
    spare, depth = [], 0
    for i, word in enumerate(map(str.strip, words)):
        depth = -1 if word in _STEP_WORDS else depth
        if depth > 0:
            spare.append((counts[word], depth, i))
        depth += 1
    text, kept = "".join(words), list(words)
    for *_, i in sorted(spare, reverse=True):
        if len(text) <= most:
            break
        kept[i] = "\0"
        text = re.sub("[,_ ]*\0+", " … ", "".join(kept)).strip()
    # Only a very long word is left, such as a hash or text without spaces.
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def suggestion(value: Any, options: Iterable[Any]) -> str:
    """Return `` Did you mean 'x'?`` for the nearest option, if one is near."""
    spellings = {str(option).lower(): option for option in options}
    nearest = difflib.get_close_matches(str(value).lower(), spellings, n=1)
    return f" Did you mean {quote(spellings[nearest[0]])}?" if nearest else ""


def feature_in_words(name: Hashable) -> str:
    """Return a column's name for printing; a bare integer would read as a sum."""
    return f"column {name}" if isinstance(name, Real) else str(name)


def counted(n: int, noun: str) -> str:
    """Return ``1 row`` or ``1,200 rows``."""
    return f"{n:,} {noun}" if n == 1 else f"{n:,} {noun}s"


def warn(message: str, category: type[SkfmeWarning] = SkfmeWarning) -> None:
    """Warn, pointing at the nearest caller outside this package."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def annotate(error: BaseException, note: str) -> None:
    """Add a line to someone else's exception, keeping its type and traceback."""
    if sys.version_info >= (3, 11):
        error.add_note(note)
    elif error.args and isinstance(error.args[0], str):  # goes with Python 3.10
        error.args = (f"{error.args[0]}\n{note}", *error.args[1:])
    else:
        error.args = (*error.args, note)
