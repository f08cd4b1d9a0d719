"""scikit-learn, and the libraries that build on its classes."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from skfme._base.validation import is_integer, is_real
from skfme._models.libraries.base import (
    Adapter,
    Inputs,
    Member,
    Outputs,
    is_a,
    outputs_of_classes,
    package_of,
    quantile_name,
)


class ScikitLearn(Adapter):
    """An estimator or a transformer that inherits from one of scikit-learn's."""

    def outputs(self) -> Outputs:
        estimator = self.estimator
        if not self.is_classifier():
            # Elsewhere it can mean something else: a survival forest counts times.
            own = package_of(type(estimator)) == "sklearn"
            count = getattr(estimator, "n_outputs_", None) if own else None
            return Outputs(count=count if is_integer(count) else None)
        classes = getattr(estimator, "classes_", None)
        if classes is None and is_a(estimator, "FixedThresholdClassifier"):
            classes = getattr(estimator.estimator, "classes_", None)  # goes with 1.6
        if classes is not None and self._lists_outputs_as_classes(classes):
            return Outputs.multilabel(classes)
        return outputs_of_classes(classes)

    def _lists_outputs_as_classes(self, classes: Any) -> bool:
        estimator = self.estimator
        if not len(classes) or np.ndim(classes[0]):
            return False
        if is_a(estimator, "MLPClassifier"):
            return estimator.out_activation_ == "logistic" and estimator.n_outputs_ > 1
        if is_a(estimator, "RidgeClassifier", "RidgeClassifierCV"):
            return len(classes) == len(np.atleast_2d(estimator.coef_)) == 2
        return bool(getattr(estimator, "multilabel_", False))

    def statistic(self, output: int) -> str | None:
        # The description is built on the adapters, so it cannot be imported sooner.
        from skfme._models.description import describe

        estimator = self.estimator
        if package_of(type(estimator)) == "sklearn":
            members = [member.estimator for member in self.members()]
            if hasattr(estimator, "final_estimator_"):  # a stack is fitted to y anew
                members, output = [estimator.final_estimator_], 0
            names = {describe(one).adapter.statistic(output) for one in members}
            if len(names) > 1:
                return "blend of " + " and ".join(sorted(n or "mean" for n in names))
            if names:
                return names.pop()
        level = _quantile_level(estimator)
        return None if level is None else quantile_name(level)

    def inputs(self) -> Inputs:
        estimator, inputs = self.estimator, super().inputs()
        if is_a(estimator, "ColumnTransformer"):
            return replace(inputs, matching="name")
        if is_a(estimator, "_BaseEncoder", "CategoricalNB"):
            count = getattr(estimator, "n_features_in_", 0)
            labels = [own.tolist() for own in getattr(estimator, "categories_", ())]
            return replace(inputs, categorical=range(count), labels=labels)
        if (mask := getattr(estimator, "is_categorical_", None)) is not None:
            return replace(inputs, categorical=np.flatnonzero(mask).tolist())
        if hasattr(estimator, "missing_values"):
            return replace(inputs, missing=[estimator.missing_values])
        return inputs

    def members(self) -> list[Member]:
        estimator = self.estimator
        if package_of(type(estimator)) != "sklearn":
            return []  # a user's wrapper may do anything to the columns
        members, state = members_of(estimator), vars(estimator)
        if "named_estimators_" in state or "estimators_features_" in state:
            return list(members)
        # The members of other ensembles are clones, so the first speaks for all.
        first = next(members, None)
        if first is not None and is_a(first.estimator, "_CalibratedClassifier"):
            first = next(members_of(first.estimator))
        return [] if first is None else [first]

    def is_row_wise(self) -> bool:
        state = vars(self.estimator)
        # Even scikit-learn's own functions, such as `scale`, may use all rows.
        if not isinstance(state.get("func"), np.ufunc | None):
            return False
        draws = state.get("strategy") in ("stratified", "uniform") and is_a(
            self.estimator, "DummyClassifier"
        )
        own = package_of(type(self.estimator)) in ("sklearn", "imblearn", "sksurv")
        return own and not (draws or state.get("sample_posterior"))


def _quantile_level(estimator: Any) -> float | None:
    """Return the quantile of y that a regressor's loss aims at, if it aims at one.

    Robust losses, such as Huber's, aim between the mean and the median, and have no
    name of their own. They count as the mean.
    """
    state = vars(estimator)
    words = [state.get(key) for key in ("loss", "criterion", "strategy")]
    words = [word for word in words if isinstance(word, str)]
    if "quantile" in words or is_a(estimator, "QuantileRegressor"):
        level = state.get("quantile", state.get("alpha"))  # the older boosting's name
        return float(level) if is_real(level) else None
    # Without a tube, the loss of a support vector machine is the absolute error.
    has_tube = "epsilon_insensitive" in words or is_a(estimator, "SVR")
    is_median = {"absolute_error", "median"} & set(words)
    return 0.5 if is_median or (has_tube and state.get("epsilon") == 0) else None


def member_attribute(estimator: Any) -> str | None:
    """Return the attribute in which a meta-estimator holds its fitted members."""
    names = ["calibrated_classifiers_", "estimators_", "regressor_", "estimator_"]
    if is_a(estimator, "FixedThresholdClassifier", "_CalibratedClassifier"):
        names.append("estimator")  # these may be given a fitted one
    return next((name for name in names if name in vars(estimator)), None)


def members_of(estimator: Any) -> Iterator[Member]:
    """Yield every fitted member of a meta-estimator, with the columns that it gets."""
    state, name = vars(estimator), member_attribute(estimator)
    held = None if name is None else state[name]
    if isinstance(held, list | tuple):
        columns = state.get("estimators_features_", [None] * len(held))  # bagging
        yield from map(Member, held, columns)
    # A selector or an imputer may hold a model too, but predicts nothing with it.
    elif hasattr(held, "fit") and not _only_transforms(estimator):
        kept = np.flatnonzero(state["support_"]) if "support_" in state else None
        yield Member(held, None if kept is None else kept.tolist())


def _only_transforms(estimator: Any) -> bool:
    return hasattr(estimator, "transform") and not hasattr(estimator, "predict")
