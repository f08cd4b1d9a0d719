"""The response of a survival model: the probability of the event by a given time."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from skfme._base.messages import quote
from skfme._base.numbers import number
from skfme._base.typing import FloatArray
from skfme._base.validation import is_integer
from skfme._models.description import describe
from skfme._models.libraries.survival import durations_and_events
from skfme._models.offsets import last_step


def is_survival(model: Any) -> bool:
    """Tell whether a model, fitted or not, is one of censored times."""
    return describe(model).adapter.is_survival or last_step(model)[0].is_survival


def is_time(model: Any, target: Any) -> bool:
    """Tell whether `target` is meant as a time. 0 is the position of a risk score."""
    is_position = is_integer(target) and target == 0
    return not (target is None or is_position) and describe(model).adapter.is_survival


def check_times(model: Any, method: str, times: Sequence[Any]) -> None:
    """Refuse times at which the model can say nothing."""
    description = describe(model)
    if method not in ("auto", "predict"):
        raise ValueError(
            f"target is a time, so response_method must be 'auto'; got {method!r}."
        )
    if description.link is not None:
        raise ValueError(
            "target is a time, so the response is a probability, which takes no "
            "y_transform, exposure or offset. Leave them out of undo_preprocessing."
        )
    last = description.adapter.follow_up()
    for time in times:
        if isinstance(time, bool) or not (isinstance(time, Real) and float(time) > 0):
            raise ValueError(
                "For a survival model, target must be a positive time or a list of "
                f"them, in the unit of the durations; got {quote(time)}."
            )
        if float(time) > last:
            raise ValueError(
                f"target={quote(time)} is beyond the follow-up, which ends at "
                f"{number(last, 6)}. Pass an earlier time, in the unit of the "
                "durations that the model was fitted on."
            )


def predict_risks(model: Any, X: Any, times: Sequence[float]) -> FloatArray:
    """Return the probability of the event by each time, with a row for each of X."""
    description = describe(model)
    return description.adapter.risks(description.transform(X), np.array(times, float))


def survival_target(model: Any, y: Any) -> Any:
    """Check a survival model's y, and return it in the form that its `fit` takes."""
    if y is None or not is_survival(model):
        return y
    durations, events = durations_and_events(y)
    target = np.empty(len(events), dtype=[("event", bool), ("time", np.float64)])
    target["event"], target["time"] = events, durations
    return target
