"""Calling a model, and turning what it returns into one row for each row of X."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skfme._models.description import Description, describe


def find_method(model: Any, method: str) -> Callable[[Any], Any] | None:
    """Return the function of X that `method` stands for, if the model has one."""
    description = describe(model)
    substitute = description.adapter.substitute(method)
    is_own = description.estimator is model or not hasattr(model, method)
    if substitute is not None and is_own and description.link is None:
        return partial(_after, description, substitute)
    if hasattr(model, method):
        return getattr(model, method)
    return model if method == "predict" and callable(model) else None


def _after(description: Description, predict: Callable[[Any], Any], X: Any) -> Any:
    return predict(description.transform(X))


def predict_in_row_order(predict: Callable[[Any], Any], X: pd.DataFrame) -> Any:
    """Call a model, and honour its prediction's index if that reorders the rows.

    Some indexes cannot show a reordering. Repeated labels do not tell rows apart. And
    if the labels are 0 to n - 1 in another order, a prediction labelled 0 to n - 1 may
    have been sorted, or may just have a new index. The model is then asked again, under
    an index with which both readings agree.
    """
    index = X.index
    is_shuffled = _is_shuffled_range(index)
    # The model may write into the frame that it is given.
    spare = X.copy() if is_shuffled or not index.is_unique else None
    prediction = predict(X)
    parts = prediction if is_list_of_outputs(prediction) else [prediction]
    labels = [part.index for part in parts if _is_reordered(part, index)]
    if not labels:
        return prediction
    if spare is not None and not index.is_unique:
        return predict_in_row_order(predict, spare.reset_index(drop=True))
    if spare is not None and any(own.is_monotonic_increasing for own in labels):
        prediction = predict(spare.sort_index())
        parts = prediction if is_list_of_outputs(prediction) else [prediction]
    aligned = [
        part.take(part.index.get_indexer(index)) if _is_reordered(part, index) else part
        for part in parts
    ]
    return aligned if is_list_of_outputs(prediction) else aligned[0]


def _is_shuffled_range(index: pd.Index) -> bool:
    return (
        index.dtype.kind in "iuf"
        and not index.is_monotonic_increasing
        and (index.min(), index.max()) == (0, len(index) - 1)
    )


def _is_reordered(prediction: Any, index: pd.Index) -> bool:
    """Tell whether a prediction has the rows' labels, in another order."""
    if not isinstance(prediction, pd.Series | pd.DataFrame):
        return False
    own = prediction.index
    return (
        len(own) == len(index)
        and own.nlevels == index.nlevels
        and not own.equals(index)
        and own.is_unique == index.is_unique
        and bool(own.isin(index).all())
    )


def is_list_of_outputs(prediction: Any) -> bool:
    """Go by type, never by length: lists of numbers are rows, arrays are outputs."""
    return (
        isinstance(prediction, Sequence)
        and len(prediction) > 0
        and all(len(getattr(part, "shape", ())) > 0 for part in prediction)
    )


def as_rows(prediction: Any, n_rows: int) -> np.ndarray:
    """Return a prediction as a matrix, with one row for each row of X."""
    values = _as_array(prediction)
    shape = values.shape
    if values.ndim == 0 and n_rows == 1:  # a squeezed prediction
        values = values.reshape(1)
    if values.ndim not in (1, 2) or len(values) != n_rows:
        raise ValueError(
            f"The model was given {n_rows} rows and answered with shape {shape}. "
            f"It must return shape ({n_rows},) or ({n_rows}, n_outputs), or a list "
            "with one such array for each output."
        )
    return values.reshape(n_rows, -1)


def _as_array(prediction: Any) -> np.ndarray:
    if hasattr(prediction, "detach"):  # a PyTorch tensor, perhaps with a gradient
        prediction = prediction.detach().cpu().numpy()
    if sparse.issparse(prediction):
        return np.asarray(prediction.toarray())
    if np.ma.isMaskedArray(prediction):
        return np.asarray(np.ma.filled(prediction.astype(np.float64), np.nan))
    return np.asarray(prediction)
