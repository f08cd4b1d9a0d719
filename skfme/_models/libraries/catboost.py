"""CatBoost's estimators, and its generic class `CatBoost`."""

import re
import sys
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

from skfme._base.typing import FloatArray
from skfme._models.libraries.base import (
    Inputs,
    Outputs,
    Quantity,
    Scale,
    is_a,
    quantile_name,
)
from skfme._models.libraries.boosting import Boosting, with_fit_defaults

_LOG_LINKS = ("Poisson", "Tweedie")
_MULTILABEL = ("MultiLogloss", "MultiCrossEntropy")
_STATISTICS = {
    "Cox": "log hazard ratio",
    "MAE": "median",
    "MAPE": "weighted median",
    "SurvivalAft": "log survival time",
}
_VERBOSITY = ("verbose", "silent", "logging_level", "verbose_eval")
# The number of trees under each of its names, and all that stops training early.
_STOPPING = (
    "iterations",
    "n_estimators",
    "num_boost_round",
    "num_trees",
    "early_stopping_rounds",
    "od_pval",
    "od_type",
    "od_wait",
    "use_best_model",
    "best_model_min_trees",
)


class CatBoost(Boosting):
    """A CatBoost model."""

    package = "catboost"
    margin_arguments: ClassVar = {"prediction_type": "RawFormulaVal"}
    offset_argument = "baseline"

    @property
    def _is_generic(self) -> bool:
        kinds = ("CatBoostClassifier", "CatBoostRegressor", "CatBoostRanker")
        return not is_a(self.estimator, *kinds)

    @cached_property
    def _full_loss(self) -> str:
        """The loss with its settings, as in "Quantile:alpha=0.9"."""
        params = self.estimator.get_all_params() if self.estimator.is_fitted() else {}
        return str(params.get("loss_function"))

    @property
    def _loss(self) -> str:
        return self._full_loss.partition(":")[0]

    def outputs(self) -> Outputs:
        if self._loss in _MULTILABEL:
            return Outputs.multilabel(self.estimator.classes_)
        return super().outputs()

    def scale(self, method: str) -> Scale:
        # The generic class never applies the link function.
        if self._is_generic and (self._loss in _LOG_LINKS or self.is_classifier()):
            return "margin"
        return super().scale(method)

    def statistic(self, output: int) -> str | None:
        if is_a(self.estimator, "CatBoostRanker"):
            return "ranking score"
        if self._loss == "RMSEWithUncertainty":
            return "variance" if output else None
        given = re.search(r"alpha=([^;]+)", self._full_loss)
        levels = given[1].split(",") if given else ["0.5"]
        if self._loss in ("Quantile", "MultiQuantile", "LogLinQuantile"):
            return quantile_name(float(levels[min(output, len(levels) - 1)]))
        if self._loss == "Expectile" and float(levels[0]) != 0.5:
            return f"{float(levels[0]):g} expectile"
        return _STATISTICS.get(self._loss)

    def outcome(self) -> Quantity:
        # Even the regressor leaves out the exponential that LogLinQuantile assumes.
        is_log = self._loss == "LogLinQuantile" or (
            self._is_generic and self._loss in _LOG_LINKS
        )
        return Quantity(transform="log" if is_log else None)

    def predict_with_offset(self, method: str, X: Any, offset: FloatArray) -> Any:
        pool = sys.modules["catboost"].Pool(X, baseline=offset, **self._special_columns)
        return (self.substitute(method) or getattr(self.estimator, method))(pool)

    @property
    def _special_columns(self) -> dict[str, list[int]]:
        """The positions of the columns that are no numbers, by the argument's name."""
        return {
            "cat_features": self.estimator.get_cat_feature_indices(),
            "text_features": self.estimator.get_text_feature_indices(),
            "embedding_features": self.estimator.get_embedding_feature_indices(),
        }

    def inputs(self) -> Inputs:
        if not self.estimator.is_fitted():
            return Inputs()
        names = self.estimator.feature_names_
        if names == [str(position) for position in range(len(names))]:
            names = None  # it was fitted on an array
        return Inputs(names, "name", self.estimator.get_cat_feature_indices())

    def clone(self) -> Any:
        # scikit-learn's `clone` refuses parameters that are lists.
        return self._build(type(self.estimator), self.estimator.get_params())

    def _build(self, cls: type, params: dict[str, Any]) -> Any:
        return cls(params) if self._is_generic else cls(**params)

    def carry_over(self, blank: Any, fit_params: Mapping[str, Any]) -> Any:
        fitted, params = self.estimator, blank.get_params()
        if not fitted.is_fitted():
            return blank
        params.setdefault("allow_writing_files", False)
        if not set(_VERBOSITY) & {*params, *fit_params}:
            params["verbose"] = False
        if fitted.get_best_iteration() is not None and "eval_set" not in fit_params:
            params = {k: v for k, v in params.items() if k not in _STOPPING}
            params["iterations"] = fitted.tree_count_
            if "eta" not in params:  # the default depends on the number of trees
                params["learning_rate"] = fitted.learning_rate_
        columns = {
            name: replace(self.inputs(), categorical=positions)
            for name, positions in self._special_columns.items()
            if positions and name not in params
        }
        blank = self._build(type(blank), params)
        return with_fit_defaults(blank, columns) if columns else blank
