"""The one description of a fitted model, which every other part of skfme reads.

Frozen wrappers, fitted searches and pipelines hand rows on to what they hold, and
return its prediction unchanged. A `PreprocessedModel` also rebuilds the columns first,
and may put the prediction through a link. So any nesting of these is one node::

    X --> transformers --> estimator --> link --> response
                           /   |   \\
                            members       each of which is described in the same way

`tracing` follows the columns of X through the transformers, and the estimator's adapter
in `libraries` says what it declares and predicts. Describing a model only reads a few
attributes, so a description is never stored, and cannot go stale.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from skfme._base.typing import FloatArray
from skfme._models.libraries import adapt
from skfme._models.libraries.base import Adapter
from skfme._table import as_table

_PREDICTING = ("predict", "predict_proba", "decision_function", "transform")
# A subclass may change how it is made and fitted. Any other method that it replaces
# could change how it predicts.
_HARMLESS = (
    *("__", "get_params", "set_", "fit", "_fit", "_boost", "_set_oob", "_compute_oob"),
    *("_validate_estimator", "_validate_y"),
)


class RebuiltColumn(NamedTuple):
    """How a column of the prepared table comes from some positions in the raw one.

    A column that is derived from a single number may give its `function`.
    """

    kind: Literal["copy", "dummy", "derived"]
    sources: tuple[int, ...]
    function: Callable[[FloatArray], FloatArray] | None = None


@dataclass(frozen=True, eq=False)
class Rebuilder:
    """The transformer that builds the prepared table X from the raw table, `data`.

    `columns` has an entry for each column of X. An array has no names. `is_row_wise`
    is False if a function of the user's takes part.
    """

    transform: Callable[[Any], Any]
    columns: Sequence[RebuiltColumn]
    data_names: Sequence[Hashable] | None
    x_names: Sequence[Hashable] | None
    is_row_wise: bool


class ResponseLink(NamedTuple):
    """What turns an estimator's prediction into the response.

    `inverse` undoes what was done to y. The other two are positions in the raw table.
    """

    inverse: Callable[[Any], Any] | None = None
    offset: int | None = None
    exposure: int | None = None

    @property
    def columns(self) -> list[int]:
        """The positions of the offset and the exposure, as far as there are any."""
        return [one for one in (self.offset, self.exposure) if one is not None]


class Wrapping(NamedTuple):
    """What a fitted `PreprocessedModel` returns from ``__skfme_wrapping__()``."""

    estimator: Any
    rebuilder: Rebuilder
    link: ResponseLink


@dataclass(frozen=True, eq=False)
class Description:
    """A model as transformers, the estimator at their end, and the link after it.

    Attributes
    ----------
    link : ResponseLink or None
        None if the estimator's prediction is the model's.
    wrapping : Wrapping or None
        The `PreprocessedModel` that has the link, or else the outermost, if any.
    """

    transformers: tuple[Any, ...]
    estimator: Any
    link: ResponseLink | None = None
    wrapping: Wrapping | None = None

    @cached_property
    def adapter(self) -> Adapter:
        """What the estimator's library knows of it."""
        return adapt(self.estimator)

    def transform(self, X: Any) -> Any:
        """Return what the estimator would be given."""
        for transformer in self.transformers:
            X = transformer.transform(X)
        return X

    @property
    def before_wrapping(self) -> tuple[Any, ...]:
        """The transformers that make the raw table of the `wrapping` from X."""
        assert self.wrapping is not None
        return self.transformers[: self.transformers.index(self.wrapping.rebuilder)]

    def terms(self, X: Any) -> tuple[FloatArray | None, FloatArray | None]:
        """Return the offset and the exposure of these rows, or None for either."""
        if self.link is None or self.wrapping is None:
            return None, None
        table = as_table(Description(self.before_wrapping, None).transform(X))
        names = self.wrapping.rebuilder.data_names if table.has_names else None
        offset, exposure = (  # a frame may have its columns in another order
            None
            if i is None
            else table.numbers(table.names.index(names[i]) if names else i)
            for i in (self.link.offset, self.link.exposure)
        )
        return offset, exposure


def describe(model: Any, *, strict: bool = False) -> Description:
    """Describe a fitted model.

    With `strict`, the description gives exactly the model's predictions. It then stops
    at a wrapper whose subclass replaces one of its methods, and takes that wrapper as
    the estimator. It always stops so at a second link.
    """
    transformers: list[Any] = []
    link = chosen = None
    while True:
        model = unfreeze(model)
        if isinstance(model, Pipeline):
            known = (Pipeline, *classes_from(model, "imblearn.pipeline"))
            if strict and not behaves_as(model, *known):
                break
            *first, model = (step for _, step in model.steps)
            transformers += [step for step in first if not is_skipped(step)]
        elif isinstance(model, BaseEstimator) and "best_estimator_" in vars(model):
            if strict and not is_own_class(model, "sklearn.model_selection"):
                break
            model = model.best_estimator_
        elif (wrapping := wrapping_of(model)) is not None:
            own = None if wrapping.link == ResponseLink() else wrapping.link
            if (own and link) or (strict and not is_own_class(model, "skfme")):
                break
            transformers.append(wrapping.rebuilder)
            model = wrapping.estimator
            link, chosen = link or own, wrapping if own else chosen or wrapping
        else:
            break
    return Description(tuple(transformers), model, link, chosen)


def wrapping_of(model: Any) -> Wrapping | None:
    """Return what a model holds if it is a fitted `PreprocessedModel`, or else None."""
    if not hasattr(type(model), "__skfme_wrapping__"):
        return None
    try:
        return model.__skfme_wrapping__()
    except NotFittedError:
        return None


def final_estimator(model: Any) -> Any:
    """Return the estimator at the end of wrappers, searches and pipelines."""
    return describe(model).estimator


def unfreeze(model: Any) -> Any:
    """Return what is inside any number of frozen wrappers."""
    while behaves_as(model, FrozenEstimator):
        model = model.estimator
    return model


def is_skipped(step: Any) -> bool:
    """Tell whether a pipeline passes a step by when it predicts, as with a sampler."""
    if step is None or isinstance(step, str):
        return step in (None, "passthrough")
    return hasattr(step, "fit_resample")


def behaves_as(model: Any, *classes: type) -> bool:
    """Tell whether a model is of one of these classes, with no method replaced."""
    known = next((cls for cls in type(model).__mro__ if cls in classes), None)
    if known is None:
        return False
    layers = [model, *(cls for cls in type(model).__mro__ if cls not in known.__mro__)]
    return not any(
        name in _PREDICTING
        or (callable(getattr(known, name, None)) and not name.startswith(_HARMLESS))
        for layer in layers
        for name in vars(layer)
    )


def classes_from(model: Any, package: str) -> list[type]:
    """Return those of a model's class and its bases that come from a package."""
    return [cls for cls in type(model).__mro__ if cls.__module__.startswith(package)]


def is_own_class(model: Any, package: str, names: str | None = None) -> bool:
    """Tell whether an object behaves as a package's class, named among these words."""
    classes = classes_from(model, package)
    if names is not None:
        classes = [cls for cls in classes if cls.__name__ in names.split()]
    return behaves_as(model, *classes)
