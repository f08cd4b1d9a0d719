"""Models that combine the predictions of other models, and of nothing else.

Such a wrapper is never imitated. It is copied, the copy's members are replaced by
stand-ins that give the values found in the trees, and the copy's own method is called.
All that must be known of a class is where it holds its members, and what it gives them,
which `members_of` tells.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from skfme._engines.base import Unsupported
from skfme._engines.trees.checks.guards import calling_the_model
from skfme._engines.trees.readers import is_bagged_forest
from skfme._models import METHODS, classes_from, is_own_class
from skfme._models.libraries.scikit_learn import member_attribute, members_of
from skfme._models.tracing import ArrayColumns

# Takes the name of a method, and returns what that method would.
Predictions = Callable[[str], Any]

# The classes whose predictions depend on X only through those of their members.
_KINDS = """
    AdaBoostClassifier AdaBoostRegressor BaggingClassifier BaggingRegressor
    CalibratedClassifierCV _CalibratedClassifier FixedThresholdClassifier
    MultiOutputClassifier MultiOutputRegressor OneVsOneClassifier OneVsRestClassifier
    StackingClassifier StackingRegressor TransformedTargetRegressor
    TunedThresholdClassifierCV VotingClassifier VotingRegressor
"""


@dataclass(frozen=True, eq=False)
class Wrapper:
    """A model, the name of its scikit-learn class, and its attribute for members."""

    model: Any
    kind: str
    holder: str

    @classmethod
    def of(cls, model: Any) -> "Wrapper | None":
        """Return the wrapper that a model is, or None if it is none that is known.

        A bag of plain trees is none, since it is read as one forest.
        """
        names = (own.__name__ for own in classes_from(model, "sklearn"))
        kind = next((name for name in names if name in _KINDS.split()), None)
        if kind is None or is_bagged_forest(model):
            return None
        if not is_own_class(model, "sklearn", kind):
            name = type(model).__name__
            raise Unsupported(f"this {name} replaces a method of {kind}")
        if kind.startswith("Stacking") and model.passthrough:
            raise Unsupported("the stack's final estimator is also given X itself")
        if (holder := member_attribute(model)) is None:
            raise Unsupported(f"the model could not be read: its {kind} has no members")
        return cls(model, kind, holder)

    @property
    def members(self) -> list[Any]:
        """The fitted models that it combines."""
        return [member.estimator for member in members_of(self.model)]

    def members_and_inputs(self) -> list[tuple[Any, tuple[Any, ...]]]:
        """Pair each member with the transformers that make its input."""
        return [
            (member, (ArrayColumns(self.model, columns),) if self._makes_array else ())
            for member, columns in members_of(self.model)
        ]

    @property
    def _makes_array(self) -> bool:
        return self.kind.startswith(("AdaBoost", "Bagging", "OneVsOne"))

    @property
    def jumps(self) -> bool:
        """Whether the last digit of a member's prediction could change the result.

        That is so where it counts labels, or hands predictions to an unknown model.
        """
        if not self.kind.startswith("Stacking"):
            return self.kind in ("AdaBoostClassifier", "OneVsOneClassifier")
        final = self.model.final_estimator_
        if isinstance(final, Pipeline) or not classes_from(
            final, "sklearn.linear_model"
        ):
            return True
        return (
            self.kind == "StackingClassifier" and "predict" in self.model.stack_method_
        )

    @property
    def is_mean(self) -> bool:
        """Whether it only averages the predictions of its members."""
        return self.kind in ("BaggingRegressor", "VotingRegressor")

    @property
    def is_steep(self) -> bool:
        """Whether it may magnify the rounding of a member that has single precision."""
        if self.kind == "TransformedTargetRegressor":
            return is_own_class(
                self.model.transformer_, "sklearn", "QuantileTransformer"
            )
        return getattr(self.model, "method", None) == "isotonic"

    def predict(self, method: str, members: Sequence[Predictions], n_rows: int) -> Any:
        """Return what the model's method makes of these predictions of its members."""
        model = copy.copy(self.model)
        stand_ins = list(map(_StandIn, self.members, members))
        is_list = isinstance(getattr(model, self.holder), list | tuple)
        setattr(model, self.holder, stand_ins if is_list else stand_ins[0])
        model.n_jobs, model.verbose = 1, 0
        if self._makes_array:  # it checks X, which here is only one column of zeros
            vars(model).pop("feature_names_in_", None)
            model.n_features_in_ = 1
            model.estimators_features_ = [[0]] * len(stand_ins)
        with calling_the_model():
            return getattr(model, method)(np.zeros((n_rows, 1)))


class _StandIn:
    """Has the attributes and methods of a member, but gives ready predictions."""

    def __init__(self, member: Any, predictions: Predictions) -> None:
        self._member, self._predictions = member, predictions

    def __sklearn_tags__(self) -> Any:
        return get_tags(self._member)

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._member, name)
        if name not in METHODS:
            return value

        def method(X: Any) -> Any:
            return self._predictions(name)

        method.__name__ = name  # scikit-learn tells a probability from a score by this
        return method
