"""The questions that can be asked of one estimator, and the usual answers.

The answers here follow scikit-learn's conventions, which most models keep to. A library
that departs from them has a subclass in its own file.
"""

import math
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from sklearn.base import clone
from sklearn.utils import get_tags

from skfme._base.messages import plain
from skfme._base.typing import FloatArray

# "label" is a predicted class, and "margin" a raw score before the link function.
Scale: TypeAlias = Literal["prediction", "probability", "label", "margin"]

_LOGARITHMS = ("log", "log1p", "log10", "log2")
# The functions of y that are known by name.
TRANSFORMS = (*_LOGARITHMS, "sqrt")
_LEFT_OUT = {
    "exposure": "per unit of exposure",
    "offset": "without the offset",
    "effects": "without the fixed effects",
}


@dataclass(frozen=True)
class Quantity:
    """What a predicted number is, in relation to y.

    Attributes
    ----------
    scale : {"prediction", "probability", "label", "margin"}
        The kind of number.
    statistic : str or None
        What it tells of y if that is not the mean, such as "median" or "0.9 quantile".
    outcome : str or None
        The name of what the model was fitted on, such as "wage" or "log(wage)".
    variable : str or None
        The name of y before any transformation: "wage" in both cases.
    transform : str or None
        The function that was applied to y, such as "log". For one that has no name,
        this is the same as `outcome`.
    leaves_out : tuple of str
        Which of "exposure", "offset" and (fixed) "effects" the fit had, and the
        prediction lacks.
    """

    scale: Scale = "prediction"
    statistic: str | None = None
    outcome: str | None = None
    variable: str | None = None
    transform: str | None = None
    leaves_out: tuple[str, ...] = ()

    @property
    def is_mean(self) -> bool:
        """Whether it is the mean of what was fitted on, as a probability is too."""
        return self.scale in ("prediction", "probability") and self.statistic is None

    @property
    def is_transformed(self) -> bool:
        """Whether it is on the scale of a function of y."""
        return self.transform is not None

    @property
    def is_log(self) -> bool:
        """Whether that function is a logarithm."""
        return self.transform in _LOGARITHMS

    @property
    def caveat(self) -> str:
        """Words that say how its scale differs from that of y, unless its name does."""
        words = [_LEFT_OUT[name] for name in self.leaves_out]
        if self.is_log and self.outcome is None:
            words.insert(0, "on the log scale")
        return ", ".join(words)


@dataclass(frozen=True)
class Outputs:
    """What an estimator predicts.

    Attributes
    ----------
    classes : list of lists, or None
        The class labels of each output. Where two classes share one column of the
        prediction, it belongs to the second.
    count : int or None
        The number of outputs, if that is known without a prediction.
    names : sequence
        The outputs' names, if they have any.
    column_classes : sequence of int
        For a library that has no `classes_`, so that its users know classes by their
        column: the position in `classes[0]` of each column's class.
    """

    classes: list[list[Any]] | None = None
    count: int | None = None
    names: Sequence[Any] = ()
    column_classes: Sequence[int] = ()

    @classmethod
    def multilabel(cls, names: Sequence[Any]) -> "Outputs":
        """Describe a classifier with one yes-or-no output for each name."""
        return cls([[0, 1] for _ in names], names=[plain(name) for name in names])


@dataclass(frozen=True)
class Inputs:
    """What an estimator or a transformer has recorded about its columns.

    Attributes
    ----------
    names : sequence of str, or None
        The names of the columns that it was fitted on.
    matching : {"name", "position", "checked"}
        How it finds its columns in a frame. With "checked" it refuses another order
        by itself, and with "position" it would silently read the wrong ones.
    categorical : sequence of int
        The positions, at the time of fitting, of the columns that are categories.
    labels : sequence of sequences
        For an encoder, the labels that it knows in each column.
    missing : sequence
        The value that it reads as missing, if it names one.
    spelling : callable
        Turns the name of a frame's column into the form that `names` has.
    reads : collection of str, or None
        For a formula, the names in it. It reads no other column. None means all.
    """

    names: Sequence[str] | None = None
    matching: Literal["name", "position", "checked"] = "checked"
    categorical: Sequence[int] = ()
    labels: Sequence[Sequence[Any]] = ()
    missing: Sequence[Any] = ()
    spelling: Callable[[Hashable], str] = field(default=str)
    reads: Collection[str] | None = None


@dataclass(frozen=True)
class Parameters:
    """A model as a function of its parameters, which is what the delta method needs.

    Attributes
    ----------
    values, covariance : ndarray
        The estimates and their covariance. `values` has a column for each class of a
        multinomial model, and `covariance` then runs through one column after another.
    design : callable
        Gives the design matrix of X, with NaN in rows that have none.
    predict : callable
        Takes parameters and a design matrix, and `offset` if the model has one.
    training : sequence of ndarray
        The design matrices of the fit, for the first parameters in their order. Where
        their columns are collinear, the parameters are arbitrary.
    df : float
        The degrees of freedom of the model's own tests, or infinity for the normal.
    outcome : array-like or None
        What it was fitted on, if it keeps that.
    absorbs : bool
        Whether the model is linear, and its last parameter stands for fixed effects
        that have no covariance.
    """

    values: FloatArray
    covariance: FloatArray
    design: Callable[[Any], FloatArray]
    predict: Callable[..., Any]
    training: Sequence[FloatArray] = ()
    df: float = math.inf
    outcome: Any = None
    absorbs: bool = False


class Member(NamedTuple):
    """A fitted estimator inside another, and the positions of the columns it gets."""

    estimator: Any
    columns: Sequence[int] | None = None  # all of them


class Adapter:
    """What is known of one estimator, which is not a pipeline or a search."""

    # Whether it uses all cores unless it is told otherwise.
    starts_threads = False
    # Whether scikit-learn's `clone` gives a copy that is fitted as the original was.
    clones_faithfully = True
    # The arguments of `fit` for the weights of rows, and for an offset.
    weight_argument = "sample_weight"
    offset_argument: str | None = None
    # Whether an offset takes the place of the intercept, rather than adding to it.
    offset_replaces_base_score = False
    # Whether it was fitted on censored times, so that `target` is a time.
    is_survival = False
    # How to get clustered errors, for a library that reports a covariance.
    cluster_advice = ""

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def estimator_type(self) -> str | None:
        """Return "classifier", "regressor" or another type, if it declares one."""
        declared = None
        if hasattr(type(self.estimator), "__sklearn_tags__"):
            with suppress(AttributeError):  # a mixin without BaseEstimator
                declared = get_tags(self.estimator).estimator_type
        # Before it had tags, scikit-learn read this attribute. FLAML still sets it.
        return declared or getattr(self.estimator, "__dict__", {}).get(
            "_estimator_type"
        )

    def is_classifier(self) -> bool:
        """Tell whether it is a classifier, by its type or else by its methods."""
        if (declared := self.estimator_type()) is not None:
            return declared == "classifier"
        methods = ("predict_proba", "decision_function")
        return any(hasattr(self.estimator, method) for method in methods)

    def outputs(self) -> Outputs:
        """Return its classes and outputs."""
        if not self.is_classifier():
            return Outputs()
        return outputs_of_classes(getattr(self.estimator, "classes_", None))

    def scale(self, method: str) -> Scale:
        """Return the kind of number that a method gives."""
        if method == "predict":
            return "label" if self.is_classifier() else "prediction"
        return "probability" if method == "predict_proba" else "margin"

    def statistic(self, output: int) -> str | None:
        """Return what one output of a regressor tells of y, if that is not the mean."""
        return None

    def outcome(self) -> Quantity:
        """Return what it was fitted on, and what its predictions leave out of that."""
        return Quantity()

    def quantity(self, method: str, output: int = 0) -> Quantity:
        """Return all that is known of the number that a method gives."""
        scale = self.scale(method)
        statistic = self.statistic(output) if scale == "prediction" else None
        return replace(self.outcome(), scale=scale, statistic=statistic)

    def takes_offset(self) -> bool:
        """Tell whether one number a row can be added on the scale of its link."""
        return self.offset_argument is not None

    def predict_with_offset(self, method: str, X: Any, offset: FloatArray) -> Any:
        """Call a method with an offset, if it `takes_offset`."""
        predict = self.substitute(method) or getattr(self.estimator, method)
        return predict(X, **{str(self.offset_argument): offset})

    def exposure_is_offset(self) -> bool:
        """Tell whether an exposure must enter as the offset of its logarithm.

        Otherwise the prediction is a rate, which is multiplied by the exposure.
        """
        return False

    def substitute(self, method: str) -> Callable[..., Any] | None:
        """Return a function of X that stands in for a missing or unusable method."""
        return None

    def scores_pairs(self) -> bool:
        """Tell whether its decision function has a column for each pair of classes."""
        return getattr(self.estimator, "decision_function_shape", None) == "ovo"

    def inputs(self) -> Inputs:
        """Return what it has recorded about its columns."""
        names = getattr(self.estimator, "feature_names_in_", None)
        return Inputs(None if names is None else [str(name) for name in names])

    def members(self) -> list[Member]:
        """Return the fitted estimators to which it hands its columns unchanged."""
        return []

    def is_row_wise(self) -> bool:
        """Tell whether each row is known to get the same prediction in any batch."""
        return False

    def survives_pickling(self) -> bool:
        """Tell whether it can be expected to work in another process."""
        return True

    def way_out(self) -> str | None:
        """Return advice for an estimator that cannot be called with X alone."""
        return None

    def refusal(self) -> str | None:
        """Return why it gives no response at all, with the way out."""
        return None

    def follow_up(self) -> float:
        """Return the last time that a survival model has seen."""
        raise NotImplementedError

    def risks(self, X: Any, times: FloatArray) -> FloatArray:
        """Return a survival model's probabilities of the event, by row and time."""
        raise NotImplementedError

    def has_parameters(self) -> bool:
        """Tell whether it reports coefficients with a covariance."""
        return False

    def parameters(self) -> Parameters:
        """Return them, if it `has_parameters`."""
        raise NotImplementedError

    def why_no_delta(self, is_linked: bool) -> str | None:
        """Return why they are not enough for the delta method, if they are not.

        `is_linked` says that a `PreprocessedModel` transforms its prediction.
        """
        return None

    def recorded_weights(self) -> Mapping[str, Any]:
        """Return what counted some training rows more than others, by its name.

        Each is a Series under the training rows' labels, or the name of a column.
        """
        return {}

    def clone(self) -> Any:
        """Return an unfitted copy with the same parameters."""
        return clone(self.estimator)

    def carry_over(self, blank: Any, fit_params: Mapping[str, Any]) -> Any:
        """Return a clone with the settings that this estimator's `fit` was given.

        `fit_params` will go to the clone's `fit`. Its names have no step's prefix.
        """
        return blank


class FitResult(Adapter):
    """What a statistics library's `fit` returns, in place of a fitted estimator."""

    def estimator_type(self) -> str | None:
        return "regressor"  # there is no predict_proba, even for classes

    def scale(self, method: str) -> Scale:
        return "prediction" if self.outputs().classes is None else "probability"


def outputs_of_classes(classes: Any) -> Outputs:
    """Read a `classes_` attribute: labels, or a list of them for each output."""
    if classes is None or not len(classes):
        return Outputs()
    by_output = classes if np.ndim(classes[0]) else [classes]
    return Outputs([[plain(label) for label in labels] for labels in by_output])


def quantile_name(level: float) -> str:
    """Return "median" or, say, "0.9 quantile"."""
    return "median" if level == 0.5 else f"{level:g} quantile"


def package_of(value: Any) -> str:
    """Return the top-level package that defines a class or a function."""
    return str(getattr(value, "__module__", "")).partition(".")[0]


def is_a(value: Any, *class_names: str) -> bool:
    """Do as `isinstance`, for classes of a library that need not be imported."""
    return any(cls.__name__ in class_names for cls in type(value).__mro__)
