"""The warnings and errors that a report collects for its caveats."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from skfme.exceptions import InferenceWarning, ModelWarning, StepWarning

Item = TypeVar("Item")
Result = TypeVar("Result")

# These concern the libraries' programmers, and say nothing about the results.
_ABOUT_CODE = (DeprecationWarning, PendingDeprecationWarning, ResourceWarning)


class Problems:
    """What went wrong on the way, in words.

    Attributes
    ----------
    warnings : list of str
        Each distinct warning.
    failures : list of str
        Each part that raised an error, with the error.
    """

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.failures: list[str] = []

    @contextmanager
    def catching_warnings(self) -> Iterator[None]:
        """Keep the warnings that arise, and do not show them."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
        kept = (w for w in caught if not issubclass(w.category, _ABOUT_CODE))
        for each in kept:
            self.warn(str(each.message))

    def warn(self, message: str) -> None:
        """Keep a warning's text, once."""
        if message not in self.warnings:
            self.warnings.append(message)

    @contextmanager
    def without_repeats(self) -> Iterator[None]:
        """Drop the warnings that the table and its intervals have given already."""
        with warnings.catch_warnings():
            for category in (StepWarning, ModelWarning, InferenceWarning):
                warnings.simplefilter("ignore", category)
            yield

    @contextmanager
    def surviving(self, what: str) -> Iterator[None]:
        """Note an error in computing `what`, and go on after the block."""
        try:
            yield
        except Exception as error:  # the user's model may raise anything
            self.note(what, error)

    def note(self, what: str, error: Exception) -> None:
        """Note that `what` failed."""
        failure = f"{what} could not be computed. {type(error).__name__}: {error}"
        if failure not in self.failures:
            self.failures.append(failure)


def together_or_alone(
    compute: Callable[[list[Item]], list[Result]],
    items: Sequence[Item],
    on_error: Callable[[Item, Exception], None],
) -> list[Result]:
    """Compute all items in one call, which is faster, or else one by one."""
    try:
        return compute(list(items)) if items else []
    except Exception:
        results = []
    for item in items:
        try:
            results += compute([item])
        except Exception as error:
            on_error(item, error)
    return results
