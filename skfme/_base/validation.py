"""Checks of single arguments. Each error names the parameter, rule and value."""

import math
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from skfme._base.messages import listing, quote, suggestion
from skfme._base.typing import FloatArray


def is_integer(value: Any) -> bool:
    """Tell whether a value is an integer, and neither a bool nor a duration."""
    return isinstance(value, Integral) and not isinstance(value, bool | np.timedelta64)


def is_real(value: Any) -> bool:
    """Tell whether a value is a real number, and neither a bool nor a duration."""
    return isinstance(value, Real) and not isinstance(value, bool | np.timedelta64)


def check_choice(name: str, value: Any, options: Collection[str | None]) -> None:
    """Require one of a few words."""
    if not (value is None or isinstance(value, str)) or value not in options:
        raise ValueError(
            f"{name} must be one of {listing(options)}; got {quote(value)}."
            + suggestion(value, options)
        )


def check_flag(name: str, value: Any) -> None:
    """Require True or False; 1 and 0 stand for them."""
    if not isinstance(value, Integral | np.bool_) or value not in (0, 1):
        raise ValueError(f"{name} must be True or False; got {quote(value)}.")


def check_integer(
    name: str, value: Any, low: int, high: float = math.inf, *, optional: bool = False
) -> None:
    """Require an integer from `low` to `high`, or None if `optional`."""
    if (optional and value is None) or (is_integer(value) and low <= value <= high):
        return
    span = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
    raise ValueError(
        f"{name} must be {'None or ' if optional else ''}an integer {span}; "
        f"got {quote(value)}."
    )


def check_between(name: str, value: Any, low: float, high: float = math.inf) -> None:
    """Require a number strictly between `low` and `high`."""
    if not (is_real(value) and low < value < high):
        span = f"above {low}" if high == math.inf else f"above {low} and below {high}"
        raise ValueError(f"{name} must be a number {span}; got {quote(value)}.")


def check_labels(labels: Any) -> None:
    """Require display names by feature, or None."""
    if not (labels is None or isinstance(labels, Mapping)):
        raise TypeError(
            "labels must be None or a dict from features to their display names; got "
            f"{quote(labels)}."
        )


def check_n_jobs(n_jobs: Any) -> None:
    """Require what joblib takes as a number of workers."""
    if n_jobs is not None and not (is_integer(n_jobs) and n_jobs != 0):
        raise ValueError(
            "n_jobs must be None or an integer other than 0 (-1 takes all cores); "
            f"got {quote(n_jobs)}."
        )


def check_seed(random_state: Any) -> np.random.RandomState:
    """Return the generator that `random_state` stands for."""
    try:
        return check_random_state(random_state)
    except (TypeError, ValueError) as error:
        raise ValueError(
            "random_state must be None, an integer from 0 to 2**32 - 1 or a "
            f"numpy.random.RandomState; got {quote(random_state)}."
        ) from error


def check_weights(
    sample_weight: Any, n_rows: int, *, partial: bool = False
) -> FloatArray | None:
    """Return a copy of the sampling weights as floats, taken by position.

    `partial` says that there are more rows elsewhere, so that these may all be 0.
    """
    if sample_weight is None:
        return None
    try:
        weights = np.asarray(sample_weight).astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            "sample_weight must hold one number for each row of X, none of them "
            f"missing; got {quote(sample_weight)}."
        ) from error
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight must hold one weight for each of the {n_rows} rows of X; "
            f"got shape {weights.shape}."
        )
    bad = np.flatnonzero(~np.isfinite(weights) | (weights < 0))
    if bad.size:
        raise ValueError(
            f"sample_weight must be finite and not negative; got {weights[bad[0]]} "
            f"at row {bad[0]}. Give a row the weight 0 to leave it out."
        )
    if not (partial or weights.any()):
        raise ValueError(
            "sample_weight is zero for every row; at least one weight must be positive."
        )
    return weights
