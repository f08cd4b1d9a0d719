"""Telling whether an object will behave like a class that the engine knows."""

from typing import Any

from sklearn.frozen import FrozenEstimator

_ANSWERS = ("predict", "predict_proba", "decision_function", "transform")
# A subclass may change how it is made and fitted; any other method that it replaces
# could change how it answers.
_HARMLESS = ("__", "fit", "get_params", "set_")


def behaves_as(model: Any, *classes: type) -> bool:
    """Tell whether a model is of one of these classes, with no method replaced."""
    known = next((cls for cls in type(model).__mro__ if cls in classes), None)
    if known is None:
        return False
    layers = [model, *(cls for cls in type(model).__mro__ if cls not in known.__mro__)]
    return not any(
        name in _ANSWERS
        or (callable(getattr(known, name, None)) and not name.startswith(_HARMLESS))
        for layer in layers
        for name in vars(layer)
    )


def classes_from(model: Any, package: str) -> list[type]:
    """Return those of a model's class and its bases that come from a package."""
    return [cls for cls in type(model).__mro__ if cls.__module__.startswith(package)]


def thawed(model: Any) -> Any:
    """Return what is inside any number of frozen wrappers."""
    while type(model) is FrozenEstimator:
        model = model.estimator
    return model
