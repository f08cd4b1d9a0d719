"""What XGBoost, LightGBM and CatBoost have in common."""

from collections.abc import Callable, Mapping
from functools import partial, wraps
from typing import Any, ClassVar

from skfme._models.libraries.base import Adapter, Inputs, package_of


class Boosting(Adapter):
    """An estimator or a booster of a gradient boosting library."""

    starts_threads = True
    clones_faithfully = False  # categories and early stopping are arguments of `fit`
    package: ClassVar[str]
    # There is no decision_function: `predict` gives the margin with these arguments.
    margin_arguments: ClassVar[Mapping[str, Any]]

    def substitute(self, method: str) -> Callable[[Any], Any] | None:
        if method != "decision_function" or hasattr(self.estimator, method):
            return None
        return partial(self.estimator.predict, **self.margin_arguments)

    def takes_offset(self) -> bool:
        # With more classes or outputs, each would need an offset of its own.
        classes = self.outputs().classes
        return classes is None or [len(own) for own in classes] == [2]

    def is_row_wise(self) -> bool:
        return package_of(type(self.estimator)) == self.package


def with_fit_defaults(blank: Any, columns: Mapping[str, Inputs]) -> Any:
    """Make an unfitted estimator name the given categorical columns to its own `fit`.

    `columns` maps an argument of `fit` to the record of a fitted estimator. The
    estimator gets a subclass, because that survives cloning. So it works at any depth
    of pipelines, searches and ensembles, which route arguments in different ways.
    """
    parent = type(blank)

    @wraps(parent.fit)
    def fit(self: Any, X: Any, *args: Any, **params: Any) -> Any:
        defaults = {name: _positions(X, inputs) for name, inputs in columns.items()}
        return parent.fit(self, X, *args, **{**defaults, **params})

    namespace = {"fit": fit, "__module__": parent.__module__}
    blank.__class__ = type(parent.__name__, (parent,), namespace)
    return blank


def _positions(X: Any, inputs: Inputs) -> list[int]:
    """Find the columns by name, since a refitted pipeline may have moved them."""
    names = [inputs.spelling(name) for name in getattr(X, "columns", ())]
    if inputs.names is None or not set(names) & set(inputs.names):
        return list(inputs.categorical)
    wanted = {inputs.names[position] for position in inputs.categorical}
    return [position for position, name in enumerate(names) if name in wanted]
