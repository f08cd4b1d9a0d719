"""XGBoost's estimators and its Booster."""

import json
import math
import re
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, ClassVar

from skfme._models.libraries.base import Inputs, Outputs, Scale, is_a, quantile_name
from skfme._models.libraries.boosting import Boosting

# What the objectives predict that give no mean, and have no parameter that says more.
_STATISTICS = {
    "rank:map": "ranking score",
    "rank:ndcg": "ranking score",
    "rank:pairwise": "ranking score",
    "reg:absoluteerror": "median",
    "survival:aft": "typical survival time",
    "survival:cox": "hazard ratio",
}


class XGBoost(Boosting):
    """An XGBoost model."""

    package = "xgboost"
    margin_arguments: ClassVar = {"output_margin": True}
    offset_argument = "base_margin"
    offset_replaces_base_score = True

    @cached_property
    def _booster(self) -> Any:
        """The fitted Booster, or None."""
        if is_a(self.estimator, "Booster"):
            return self.estimator
        fitted = self.estimator.__sklearn_is_fitted__()
        return self.estimator.get_booster() if fitted else None

    @cached_property
    def _learner(self) -> dict[str, Any]:
        return dict(json.loads(self._booster.save_config())["learner"])

    def outputs(self) -> Outputs:
        if self._booster is not None and self.is_classifier():
            count = int(self._learner["learner_model_param"]["num_target"])
            if count > 1:
                return Outputs.multilabel(range(count))
        return super().outputs()

    def scale(self, method: str) -> Scale:
        scale = super().scale(method)
        if self._booster is None or scale == "label":
            return scale
        # With this objective even predict_proba gives log-odds.
        is_raw = self._learner["objective"]["name"] == "binary:logitraw"
        return "margin" if is_raw else scale

    def statistic(self, output: int) -> str | None:
        if self._booster is None:
            return None
        objective = self._learner["objective"]
        if objective["name"] != "reg:quantileerror":
            return _STATISTICS.get(objective["name"])
        # A text such as "[0.1,0.9]", in single precision and in varying brackets.
        text = objective["quantile_loss_param"]["quantile_alpha"]
        levels = re.findall(r"[\d.]+(?:[eE]-?\d+)?", text)
        return quantile_name(float(levels[min(output, len(levels) - 1)]))

    def substitute(self, method: str) -> Callable[..., Any] | None:
        if self._booster is not self.estimator:
            return super().substitute(method)
        # A Booster's own `predict` takes only a DMatrix.
        kind = {"predict": "value", "decision_function": "margin"}.get(method)
        if kind is None:
            return None
        return partial(self.estimator.inplace_predict, predict_type=kind)

    def inputs(self) -> Inputs:
        if self._booster is None:
            return Inputs()
        code = getattr(self.estimator, "missing", None)
        types = self._booster.feature_types or ()
        return Inputs(
            self._booster.feature_names,
            categorical=[i for i, kind in enumerate(types) if kind == "c"],
            missing=[] if code is None or math.isnan(code) else [code],
        )

    def carry_over(self, blank: Any, fit_params: Mapping[str, Any]) -> Any:
        best = getattr(self._booster, "best_iteration", None)
        if best is None or "eval_set" in fit_params:
            return blank
        callbacks = [c for c in blank.callbacks or () if not is_a(c, "EarlyStopping")]
        return blank.set_params(
            n_estimators=best + 1,
            early_stopping_rounds=None,
            callbacks=callbacks or None,
        )
