"""Finding out what is wrong with a model: by trial predictions, or from its exception.

An FME is the difference of two predictions that come from different calls. That takes a
model which predicts each row alone, and always alike. So the same few rows are
predicted in three batches:

    first:     some rows,  then the test rows
    second:    other rows, then the test rows
    third:     the test rows alone, in reverse order

Rounding depends on the shape of a batch and on a row's place in it, and can be large in
single precision. But it does not depend on the values in other rows. So the first two
batches must agree closely, and the third only roughly.
"""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from skfme._base.messages import listing
from skfme._base.numbers import number
from skfme._base.typing import IntArray
from skfme._models.description import describe
from skfme._models.predictions import as_rows
from skfme._models.response import Responses
from skfme._table import Table

_N_ROWS = 48
_MOST_LABELS = 10
# The differences that are allowed, as shares of the range of the predictions.
_CLOSELY, _ROUGHLY = 1e-4, 0.05
# Libraries raise plain ValueErrors and the like, so only the wording tells the cause.
_UNKNOWN_CATEGORY = re.compile(
    r"unknown categor|expected levels|unseen (label|categor)|for categorical feature"
    r"|cat_features? must be",
    re.IGNORECASE,
)
_OUT_OF_RANGE = re.compile(
    r"\bknots?\b|interpolation range|lower bounds|out of bounds w|out of domain"
    r"|requested xi is out of bounds",
    re.IGNORECASE,
)


def probe(
    responses: Responses, table: Table, rows: IntArray, batch_size: int | None = None
) -> str | None:
    """Try the model on some of these rows, and return a warning if one is due.

    The model has predicted these rows already, so if it raises, the batch is at fault.
    """
    response = responses.each[0]
    adapter = describe(responses.model).adapter
    may_give_labels = (
        response.scale == "prediction"
        and hasattr(responses.model, "predict")
        and adapter.estimator_type() != "regressor"
    )
    if not len(rows) or (response.is_standard and not may_give_labels):
        return None
    size = min(len(rows), _N_ROWS, (batch_size or _N_ROWS) * 3 // 2)
    rows = np.random.default_rng(0).choice(rows, size, replace=False)
    some, others, test = np.split(rows, [(size + 1) // 3, 2 * ((size + 1) // 3)])
    if not len(test):  # there are only two rows
        others, test = test, others
    try:
        batch = np.concatenate([some, test])
        prediction = response.ask(table.take(batch))
        flaws = []
        if may_give_labels:
            flaws.append(_whole_labels(as_rows(prediction, len(batch))))
        if not response.is_standard:
            first = responses.select(prediction, len(batch))
            flaws.append(_unstable(responses, table, first, some, others, test))
    except Exception as error:
        first_line = str(error).partition("\n")[0][:200]
        return (
            "The model predicts the rows of X together, but raises on a few of them "
            f"({type(error).__name__}: {first_line}). So it "
            "depends on the other rows or on their number, and the effects are not "
            "reliable. Look for training data that it reuses by position, or for "
            "columns that it builds from the rows that it is given."
        )
    return " ".join(filter(None, flaws)) or None


def _unstable(
    responses: Responses,
    table: Table,
    first: np.ndarray,
    some: IntArray,
    others: IntArray,
    test: IntArray,
) -> str | None:
    """Return a warning if the test rows get other predictions than in `first`."""

    def gap_to(before: IntArray, order: int, share: float) -> float:
        batch = np.concatenate([before, test[::order]])
        again = responses(table.take(batch), len(batch))[len(before) :][::order]
        return _largest_gap(first, again, share)

    gap = gap_to(others, 1, _CLOSELY) or gap_to(others[:0], -1, _ROUGHLY)
    if not gap:
        return None
    if repeated := gap_to(some, 1, _CLOSELY):
        return (
            "The model's predictions for the same rows change between calls (by up to "
            f"{number(repeated, 3)}), so the effects include that noise. Turn off "
            "dropout or sampling, or pass a function that returns the mean prediction."
        )
    return (
        "The model's prediction for a row depends on the other rows that it is given "
        f"or on their order (by up to {number(gap, 3)}), so the effects are not "
        "reliable. Look for a mean, rank or scale that is computed from X at "
        "prediction time, as in I(x - x.mean()), and fix it at its training value. "
        "An ill-conditioned model in single precision can also do this by rounding."
    )


def _largest_gap(first: np.ndarray, again: np.ndarray, share: float) -> float:
    """Return how far `again` is from the last rows of `first`, or 0 if it is close."""
    finite = first[np.isfinite(first)].astype(np.float64)
    if not finite.size:
        return 0.0
    # A model may work in single precision, whatever it returns.
    epsilon = max(64 * np.finfo(np.float32).eps, 4 * np.finfo(first.dtype).eps)
    tolerance = float(epsilon) * np.abs(finite).max() + share * np.ptp(finite)
    with np.errstate(invalid="ignore"):
        gaps = np.abs(first[-len(again) :].astype(np.float64) - again)
    gap = float(gaps[np.isfinite(gaps)].max(initial=0))
    return gap if gap > tolerance else 0.0


def _whole_labels(values: np.ndarray) -> str | None:
    """Return a warning if predictions look like class labels."""
    if values.shape[1] > 1 or values.dtype.kind not in "biuf":
        return None
    labels = np.unique(values)
    if len(labels) > min(_MOST_LABELS, max(2, len(values) // 3)):
        return None
    if values.dtype.kind == "f":  # any step function has few values, so ask for more
        are_consecutive = float(labels[0]).is_integer() and np.all(np.diff(labels) == 1)
        if len(labels) < 2 or not (are_consecutive or labels.tolist() == [-1, 1]):
            return None
    return (
        f"The model's predict gives only the whole numbers {listing(labels)}, which "
        "look like class labels, but the model has no classes_. The effects are then "
        "differences of labels. Pass a function that returns a probability or a score. "
        "If these are quantities, pass model.predict itself to silence this warning."
    )


def likely_way_out(
    model: Any, error: Exception, widened: Sequence[Hashable] = ()
) -> str | None:
    """Return a sentence or two on how to avoid a model's exception, if any are known.

    `widened` names the columns of whole numbers that the model was given as floats.
    """
    if advice := describe(getattr(model, "__self__", model)).adapter.way_out():
        return advice
    if _UNKNOWN_CATEGORY.search(str(error)):
        return (
            "The model seems to have met a category that it does not know. If a "
            "stepped column holds codes, name it in categorical_features and set it "
            "to one of them."
        )
    if _OUT_OF_RANGE.search(str(error)):
        return (
            "The model seems to refuse values beyond its training range, as a spline "
            'does beyond its knots. extrapolation="envelope" leaves out the rows that '
            "the step takes there."
        )
    if widened:
        return (
            f"The step is fractional, so the dtype of {listing(widened)} was widened "
            "from integer to float. If the model needs integers, take a whole step "
            "with compute_nlm=False."
        )
    return None
