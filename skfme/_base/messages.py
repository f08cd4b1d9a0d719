"""The wording that errors and warnings share."""

import difflib
import inspect
import os
import sys
import warnings
from collections.abc import Hashable, Iterable
from numbers import Real
from typing import Any

import numpy as np

from skfme.exceptions import SkfmeWarning

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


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
    values = list(values)
    text = ", ".join(quote(value) for value in values[:most])
    return text if len(values) <= most else f"{text} and {len(values) - most} more"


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


def number(value: float, digits: int = 4) -> str:
    """Return a figure for reading: `digits` significant ones, but no cut integers."""
    if 10**digits <= abs(value) + 0.5 < 1e15:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"  # adding 0.0 turns -0.0 into 0.0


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
