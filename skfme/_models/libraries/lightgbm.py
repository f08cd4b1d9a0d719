"""LightGBM's estimators and its Booster."""

import re
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit

from skfme._base.typing import FloatArray
from skfme._models.libraries.base import Inputs, Scale, is_a, quantile_name
from skfme._models.libraries.boosting import Boosting, with_fit_defaults

# LightGBM takes each parameter under several names.
_CATEGORIES = (
    "categorical_column",
    "categorical_feature",
    "categorical_features",
    "cat_column",
    "cat_feature",
)
_PATIENCE = (
    "early_stopping",
    "early_stopping_round",
    "early_stopping_rounds",
    "n_iter_no_change",
)
_ROUNDS = (
    "max_iter",
    "n_iter",
    "nrounds",
    "num_boost_round",
    "num_iteration",
    "num_iterations",
    "num_round",
    "num_rounds",
    "num_tree",
    "num_trees",
)
_STATISTICS = {
    "lambdarank": "ranking score",
    "mape": "weighted median",
    "rank_xendcg": "ranking score",
    "regression_l1": "median",
}


class LightGBM(Boosting):
    """A LightGBM model."""

    package = "lightgbm"
    margin_arguments: ClassVar = {"raw_score": True}
    offset_argument = "init_score"

    @cached_property
    def _booster(self) -> Any:
        """The fitted Booster, or None."""
        if is_a(self.estimator, "Booster"):
            return self.estimator
        return getattr(self.estimator, "booster_", None)

    @cached_property
    def _objective(self) -> list[str]:
        """The objective's one true name and its settings, as in "binary sigmoid:1"."""
        text = "" if self._booster is None else self._booster.model_to_string(1)
        line = re.search(r"^objective=(.+)$", text, re.MULTILINE)
        return line[1].split() if line else ["custom"]

    def scale(self, method: str) -> Scale:
        # It does not know the link of a user's own objective.
        if self.is_classifier() and callable(self.estimator.objective):
            return "margin"
        return super().scale(method)

    def statistic(self, output: int) -> str | None:
        if self._objective[0] == "quantile":
            return quantile_name(float(self._booster.params.get("alpha", 0.9)))
        return _STATISTICS.get(self._objective[0])

    def takes_offset(self) -> bool:
        return super().takes_offset() and "multiclass" not in self._objective[0]

    def predict_with_offset(self, method: str, X: Any, offset: FloatArray) -> Any:
        # Its `predict` takes no init_score, so the link has to be applied here.
        margin = self.estimator.predict(X, raw_score=True) + offset
        if method == "decision_function":
            return margin
        values = _inverse_link(margin, *self._objective)
        if self.scale(method) == "label":
            return self.estimator.classes_[(values > 0.5).astype(np.intp)]
        if self.scale(method) == "probability":
            return np.column_stack([1 - values, values])
        return values

    def inputs(self) -> Inputs:
        if self._booster is None:
            return Inputs()
        names, params = self._booster.feature_name(), self._booster.params
        declared = next((params[key] for key in _CATEGORIES if params.get(key)), ())
        zero_is_missing = str(params.get("zero_as_missing")).lower() in ("true", "1")
        is_array = names == [f"Column_{position}" for position in range(len(names))]
        return Inputs(
            None if is_array else names,
            matching="position",
            categorical=_positions(declared, names),
            missing=[0.0] if zero_is_missing else [],
            spelling=_spelling,
        )

    def carry_over(self, blank: Any, fit_params: Mapping[str, Any]) -> Any:
        best = getattr(self._booster, "best_iteration", 0)
        if best > 0 and not {"eval_set", "eval_X"} & set(fit_params):
            given = blank.get_params()
            blank.set_params(
                n_estimators=best,
                **{name: best for name in _ROUNDS if name in given},
                **{name: 0 for name in _PATIENCE if name in given},
            )
        inputs = self.inputs()
        if inputs.categorical and not set(_CATEGORIES) & set(blank.get_params()):
            return with_fit_defaults(blank, {"categorical_feature": inputs})
        return blank


def _inverse_link(margin: FloatArray, objective: str, *settings: str) -> Any:
    if objective in ("poisson", "gamma", "tweedie"):
        return np.exp(margin)
    if objective in ("binary", "cross_entropy"):
        slope = float(settings[0].removeprefix("sigmoid:")) if settings else 1.0
        return expit(slope * margin)
    if objective == "cross_entropy_lambda":
        return np.logaddexp(0, margin)
    return margin * np.abs(margin) if "sqrt" in settings else margin


def _spelling(name: Hashable) -> str:
    return str(name).replace(" ", "_")


def _positions(declared: Any, names: list[str]) -> list[int]:
    """Read a list of positions, or a text such as "0,2" or "name:a,c"."""
    if not isinstance(declared, str):
        declared = ",".join(map(str, declared if hasattr(declared, "__len__") else []))
    keys = declared.removeprefix("name:").split(",")
    if declared.startswith("name:"):
        return [i for i, name in enumerate(names) if name in keys]
    return [int(key) for key in keys if key.strip().isdigit()]
