"""One reader for each library. None is imported for another library's model.

A reader is a module with:

``CLASSES``
    The models that it reads.
``read(model)``
    Returns an `Ensemble`. It raises `Unsupported` for any setting or node field that
    it does not know, so that a library's next feature means a fallback.
``state(model)``
    Returns a list that changes with any refit or edit in place of what `read` reads,
    beyond the model's own attributes. It is taken for every call, so it must be quick.
"""

from importlib import import_module
from types import ModuleType
from typing import Any

from skfme._engines.base import Unsupported
from skfme._models import behaves_as, classes_from, is_own_class

# By the package that a model's class comes from.
_READERS = {
    "sklearn.tree": ["sklearn_trees"],
    "sklearn.ensemble": ["sklearn_trees", "sklearn_histogram"],
    "lightgbm": ["lightgbm_trees"],
    "xgboost": ["xgboost_trees"],
    "catboost": ["catboost_borders"],
}


def is_bagged_forest(model: Any) -> bool:
    """Tell whether a bagging model is a mean of plain trees, and so is read as one."""
    if not is_own_class(model, "sklearn", "BaggingClassifier BaggingRegressor"):
        return False
    return bool(import_module(f"{__name__}.sklearn_trees").is_forest(model))


def find_reader(model: Any) -> ModuleType:
    """Return the module that reads a model, or raise if there is none."""
    kind = type(model).__name__
    for package, names in _READERS.items():
        if not classes_from(model, package):
            continue
        for module in (import_module(f"{__name__}.{name}") for name in names):
            if behaves_as(model, *module.CLASSES):
                return module
            if isinstance(model, module.CLASSES):
                raise Unsupported(f"this {kind} replaces a method of the tree model")
    raise Unsupported(f"{kind} is not one of the tree models that it can read")
