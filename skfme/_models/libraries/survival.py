"""What the libraries of survival models have in common."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skfme._base.messages import quote
from skfme._base.typing import BoolArray, FloatArray
from skfme._models.libraries.formulas import as_pandas

PASS_A_TIME = (
    "Pass a time as target, such as target=365, to explain the probability of the "
    "event by that time."
)


class SurvivalRefit(BaseEstimator):
    """An estimator that repeats the fit of a model that has no ``fit(X, y)``.

    `original` is that model's adapter. `fitting` hands on the `library_result_`.
    """

    def __init__(self, original: Any) -> None:
        self.original = original

    def __sklearn_clone__(self) -> "SurvivalRefit":
        return SurvivalRefit(self.original)  # a formula's state cannot be copied

    def fit(self, X: Any, y: Any, **params: Any) -> "SurvivalRefit":
        """Fit the same model to these rows."""
        self.library_result_ = self.original.refitted(X, y, **params)
        return self


def durations_and_events(y: Any) -> tuple[FloatArray, BoolArray]:
    """Read a structured array or a frame. The event is the column of 0 and 1."""
    y = as_pandas(y)
    if isinstance(y, pd.DataFrame) or getattr(getattr(y, "dtype", None), "names", None):
        frame = pd.DataFrame(y)
        is_event = [column.isin([0, 1]).all() for _, column in frame.items()]
        if len(is_event) == 2 and any(is_event) and frame.notna().all(axis=None):
            # If even the times are all 0 or 1, the documented order decides.
            event = int(is_event[1] and not (is_event[0] and isinstance(y, np.ndarray)))
            durations = frame.iloc[:, 1 - event].to_numpy(np.float64)
            return durations, frame.iloc[:, event].to_numpy(bool)
    names = list(getattr(y, "columns", ()))
    raise ValueError(
        "y for a survival model must be scikit-survival's structured array, or a frame "
        "of two columns without gaps: the duration, and the event as 0 or 1. Got "
        f"{f'the columns {quote(names)}' if names else f'a {type(y).__name__}'}. Pass "
        "something like y=data[['duration', 'event']]."
    )


def step_values(knots: Any, values: Any, times: FloatArray) -> FloatArray:
    """Read step functions that start at 0, and jump at the knots of their last axis."""
    positions = np.searchsorted(np.asarray(knots), times, side="right") - 1
    return np.where(positions < 0, 0.0, np.asarray(values)[..., positions])
