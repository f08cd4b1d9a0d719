"""Turning what is unknown about a model, or refused by it, into `Unsupported`.

Nothing else is caught. Any other exception in the engine is a bug, and must show.
"""

import inspect
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from skfme._base.typing import IntArray
from skfme._engines.base import ModelRefused, Unsupported
from skfme._models import classes_from
from skfme._table import Table, as_table


@contextmanager
def calling_the_model() -> Iterator[None]:
    """Wrap a call of the user's or a library's code, and of nothing else."""
    try:
        yield
    except Unsupported:  # from a stand-in, which a wrapper has called
        raise
    except Exception as error:
        raise ModelRefused(f"the model refused some rows ({error!r})") from error


@contextmanager
def converting_rows() -> Iterator[None]:
    """Wrap the conversion to numbers of a container that may hold anything."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ModelRefused(f"the rows could not be read ({error!r})") from error


def table_of(X: Any, columns: IntArray) -> Table:
    """Return what a model would be given as a table, which must have these columns."""
    with converting_rows():
        table = as_table(X)
    if columns.max(initial=0) >= len(table.names):
        raise ModelRefused("the rows have fewer columns than the model reads")
    return table


def attribute(owner: Any, name: str) -> Any:
    """Return an attribute that another version of the library may not have."""
    if not hasattr(owner, name):
        raise Unsupported(
            f"the model could not be read: its {type(owner).__name__} has no {name}"
        )
    return getattr(owner, name)


def check_fields(fields: Iterable[str], required: str, optional: str = "") -> None:
    """Refuse a record of a saved model unless its fields are these, given as words."""
    present, needed = set(fields), set(required.split())
    if unknown := present - needed - set(optional.split()):
        raise Unsupported(f"the model has a field that is not known, {min(unknown)!r}")
    if absent := needed - present:
        raise Unsupported(f"the model could not be read: it has no {min(absent)!r}")


def check_settings(model: Any, known: str) -> None:
    """Refuse a scikit-learn model that uses a parameter other than these."""
    own_class = classes_from(model, "sklearn")[0]
    for name, parameter in inspect.signature(own_class).parameters.items():
        if name not in known.split():
            value = getattr(model, name, parameter.default)
            if repr(value) != repr(parameter.default):
                raise Unsupported(f"the setting {name}={value!r} is not known")
