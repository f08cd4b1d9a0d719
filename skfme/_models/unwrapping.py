"""Old names, until all modules import from `description`."""

from typing import Any, NamedTuple

from skfme._models.description import Description as Preprocessing
from skfme._models.description import classes_from, describe, final_estimator, unfreeze

__all__ = ["Preprocessing", "classes_from", "final_estimator", "unfreeze", "unwrap"]


class Unwrapped(NamedTuple):
    """A description and its estimator."""

    preprocessing: Preprocessing
    estimator: Any


def unwrap(model: Any, *, strict: bool = False) -> Unwrapped:
    """Split a fitted model."""
    description = describe(model, strict=strict)
    return Unwrapped(description, description.estimator)
