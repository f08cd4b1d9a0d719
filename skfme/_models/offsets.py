"""Predicting and fitting with an offset or an exposure, in each library's own way.

An offset is added on the scale of the link. An exposure multiplies a predicted rate.
The model may be a pipeline or a search, and the estimator at its end gets them.
"""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.pipeline import Pipeline

from skfme._base.typing import FloatArray
from skfme._models.description import describe, unfreeze
from skfme._models.libraries import adapt
from skfme._models.libraries.base import Adapter, is_a
from skfme._models.predictions import as_rows, find_method


def check_offset(model: Any) -> None:
    """Refuse an offset for a model, fitted or not, that has none."""
    adapter, _ = last_step(model)
    if not adapter.takes_offset():
        raise ValueError(
            f"offset was given, but the model ({type(adapter.estimator).__name__}) has "
            "none. The generalized models of statsmodels and glum have one, and so do "
            "XGBoost, LightGBM and CatBoost for one output or two classes. If the "
            "model predicts a rate, pass exposure instead."
        )


def predict_with_offsets(
    model: Any,
    method: str,
    X: Any,
    *,
    offset: FloatArray | None = None,
    exposure: FloatArray | None = None,
    inverse: Callable[[Any], Any] | None = None,
) -> Any:
    """Call a method of a fitted model, with any of these parts of a link or none."""
    description = describe(model)
    adapter = description.adapter
    offset, finish = split_link(adapter, method, offset, exposure, inverse)
    if offset is not None:
        values = adapter.predict_with_offset(method, description.transform(X), offset)
    elif (predict := find_method(model, method)) is not None:
        values = predict(X)
    else:
        raise AttributeError(f"The model ({type(model).__name__}) has no {method}.")
    return finish(values)


def split_link(
    adapter: Adapter,
    method: str,
    offset: FloatArray | None,
    exposure: FloatArray | None,
    inverse: Callable[[Any], Any] | None,
) -> tuple[FloatArray | None, Callable[[Any], Any]]:
    """Return the offset that the estimator gets, and what is done to its prediction."""
    if exposure is not None and inverse is None:
        if method == "predict_proba" or adapter.scale(method) in ("label", "margin"):
            raise ValueError(
                f"exposure multiplies a predicted rate, but the model's {method} gives "
                f"a {adapter.scale(method)}. Use a regressor's predict, or pass the "
                "logarithm of the exposure as offset."
            )
        if adapter.exposure_is_offset():
            offset = np.log(exposure) + (0 if offset is None else offset)
            exposure = None

    def finish(values: Any) -> Any:
        if inverse is not None:
            values = inverse(np.asarray(values, dtype=np.float64))
        return values if exposure is None else by_row(np.multiply, values, exposure)

    return offset, finish


def offset_fit_arguments(
    model: Any,
    y: Any,
    fit_params: Mapping[str, Any],
    *,
    offset: FloatArray | None = None,
    exposure: FloatArray | None = None,
) -> tuple[Any, dict[str, Any]]:
    """Return the y and the further arguments for the `fit` of a model.

    With an exposure, y becomes the rate and the exposure its weight. For a Poisson
    loss, that is the same fit as one of the counts with the logarithm as offset.
    """
    (adapter, prefix), params = last_step(model), dict(fit_params)
    if offset is not None:
        check_offset(model)
        name = f"{prefix}{adapter.offset_argument}"
        if name in params:
            raise ValueError(
                f"fit_params has {name!r}, but the model has its offset from "
                "undo_preprocessing already. Leave it out of fit_params."
            )
        params[name] = offset
    if exposure is not None:
        if not _fit_takes(adapter.estimator, adapter.weight_argument):
            raise TypeError(
                "To refit with an exposure, the rate must be weighted by it, but the "
                f"fit of the model ({type(adapter.estimator).__name__}) takes no "
                f"{adapter.weight_argument}. Use a model that takes weights."
            )
        name = prefix + adapter.weight_argument
        given = params.get(name)
        params[name] = exposure if given is None else exposure * np.asarray(given)
        y = by_row(np.divide, y, exposure)
    return y, params


def by_row(operation: np.ufunc, values: Any, numbers: FloatArray) -> FloatArray:
    """Combine one or several columns with one number for each row."""
    result = operation(as_rows(values, len(numbers)), numbers[:, np.newaxis])
    return np.asarray(result[:, 0] if result.shape[1] == 1 else result, np.float64)


def last_step(model: Any) -> tuple[Adapter, str]:
    """Return the estimator at a model's end, and the prefix that `fit` routes by."""
    prefix = ""
    while True:
        model = unfreeze(model)
        if isinstance(model, Pipeline):
            name, model = model.steps[-1]
            prefix += f"{name}__"
        elif is_a(model, "BaseSearchCV"):
            model = getattr(model, "best_estimator_", model.estimator)
        else:
            is_routed = get_config()["enable_metadata_routing"]
            return adapt(model), "" if is_routed else prefix


def _fit_takes(estimator: Any, name: str) -> bool:
    parameters = inspect.signature(estimator.fit).parameters.values()
    return any(one.name == name or one.kind is one.VAR_KEYWORD for one in parameters)
