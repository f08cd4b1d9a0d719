"""What follows from all the parts of a model together, at any depth."""

import inspect
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from joblib import cpu_count, effective_n_jobs
from sklearn.base import BaseEstimator

from skfme._models.description import Rebuilder, describe
from skfme._models.libraries import adapt
from skfme._models.libraries.base import is_a, package_of

_NARROW_MODULES = tuple(
    f"sklearn.{name}"
    for name in ("compose", "impute", "linear_model", "pipeline", "preprocessing")
)


def own_threads(model: Any) -> int:
    """Return how many threads a model starts by itself in one prediction.

    BLAS and OpenMP threads are not counted, since threadpoolctl can limit those.
    """
    threads = 1
    for part in _parts(model):
        n_jobs = getattr(part, "n_jobs", None)
        if isinstance(n_jobs, int) and n_jobs:
            threads = max(threads, effective_n_jobs(n_jobs))
        elif adapt(part).starts_threads:
            threads = max(threads, cpu_count())
    return threads


def prefers_threads(model: Any) -> bool:
    """Tell whether workers should share a model, rather than each get a copy.

    A scikit-learn estimator does not change as it predicts, so threads can share it.
    Other models go to processes, unless they would not work there.
    """
    return isinstance(model, BaseEstimator) or not all(
        adapt(part).survives_pickling() for part in _parts(model)
    )


def is_standard(model: Any) -> bool:
    """Tell whether a model has only known classes, and no function of the user's.

    It then predicts each row alone, always alike, and whatever the index is.
    """
    adapter = describe(model, strict=True).adapter
    return adapter.is_row_wise() and all(map(_is_row_wise_part, _parts(model)))


def values_per_row(model: Any) -> int | None:
    """Return the most numbers that a model holds for one row as it predicts, if known.

    It is known for a linear model behind scalers, encoders and imputers. Others may
    hold a kernel or a hidden layer for each row.
    """
    parts = list(_parts(model))
    if not is_standard(model) or not all(
        isinstance(part, np.ufunc) or type(part).__module__.startswith(_NARROW_MODULES)
        for part in parts
    ):
        return None
    return max(getattr(part, "n_features_in_", 0) for part in parts) or None


def _is_row_wise_part(part: Any) -> bool:
    if _is_estimator(part):
        return adapt(part).is_row_wise()
    if isinstance(part, Rebuilder):
        return part.is_row_wise
    return isinstance(part, np.ufunc) or package_of(part) in ("sklearn", "skfme")


def clones_faithfully(model: Any) -> bool:
    """Tell whether scikit-learn's `clone` is right for every part of a model."""
    return all(adapt(part).clones_faithfully for part in _parts(model))


def scores_pairs(model: Any) -> bool:
    """Tell whether a decision function comes from one that scores pairs of classes."""
    description = describe(model)
    estimator = description.estimator
    if description.adapter.scores_pairs():
        return True
    if package_of(type(estimator)) != "sklearn":
        return any(adapt(part).scores_pairs() for part in _parts(estimator))
    if is_a(estimator, "StackingClassifier"):
        return scores_pairs(estimator.final_estimator_)
    # These make their own scores from their members' votes or binary scores.
    if is_a(
        estimator, "AdaBoostClassifier", "OneVsOneClassifier", "OneVsRestClassifier"
    ):
        return False
    return any(scores_pairs(member) for member, _ in description.adapter.members())


def _parts(model: Any, seen: set[int] | None = None) -> Iterator[Any]:
    """Yield the estimators and functions that a model holds, and itself."""
    seen = set() if seen is None else seen
    description = describe(model)
    inverse = description.link and description.link.inverse
    for part in (*description.transformers, description.estimator, inverse):
        if id(part) not in seen and _is_part(part):
            seen.add(id(part))
            yield part
            for held in _flattened(_held_by(part)):
                yield from _parts(held, seen)


def _held_by(part: Any) -> list[Any]:
    if inspect.ismethod(part):
        return [part.__self__]
    if isinstance(part, partial):
        return [part.func, *part.args, *part.keywords.values()]
    if inspect.isfunction(part):
        try:
            scope = inspect.getclosurevars(part)
        except ValueError:  # a variable that has no value yet
            return []
        used = [*scope.nonlocals.values(), *scope.globals.values()]
        return [value for value in used if _is_estimator(value)]
    state = {} if isinstance(part, Rebuilder) else getattr(part, "__dict__", {})
    if package_of(type(part)) == "sklearn":  # its fitted members are clones of these
        return [value for name, value in state.items() if name.strip("_") == name]
    return [] if adapt(part).is_row_wise() else list(state.values())


def _flattened(values: Any) -> Iterator[Any]:
    for value in values:
        if isinstance(value, list | tuple):
            yield from _flattened(value)
        elif _is_part(value):
            yield value


def _is_part(value: Any) -> bool:
    is_called = callable(value) or isinstance(value, Rebuilder)
    return not isinstance(value, type) and (is_called or _is_estimator(value))


def _is_estimator(value: Any) -> bool:
    return any(hasattr(type(value), name) for name in ("fit", "predict")) or is_a(
        value, "ResultsWrapper"
    )
