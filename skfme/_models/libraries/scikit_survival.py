"""scikit-survival's estimators."""

from typing import Any

import numpy as np

from skfme._base.typing import FloatArray
from skfme._models.libraries.base import is_a
from skfme._models.libraries.scikit_learn import ScikitLearn
from skfme._models.libraries.survival import step_values
from skfme._table import n_rows_of, take_rows

# In these, `predict` is the logarithm of a factor on one hazard that all rows share.
_PROPORTIONAL = (
    "ComponentwiseGradientBoostingSurvivalAnalysis",
    "CoxnetSurvivalAnalysis",
    "CoxPHSurvivalAnalysis",
    "GradientBoostingSurvivalAnalysis",
)
# Other models give each row's whole curve, so they get only so many numbers: 32 MB.
_MOST_CELLS = 2**22


class ScikitSurvival(ScikitLearn):
    """A survival model. Its `predict` gives a risk score, or in a few models a time."""

    is_survival = True

    def statistic(self, output: int) -> str | None:
        is_risk = getattr(self.estimator, "_predict_risk_score", True)
        return "risk score" if is_risk else "typical survival time"

    def follow_up(self) -> float:
        try:
            return float(self.estimator.unique_times_[-1])
        except (AttributeError, ValueError) as error:
            raise ValueError(
                f"target is a time, but the model ({type(self.estimator).__name__}) "
                "predicts no survival function. Leave out target to explain its score. "
                "Coxnet has one with fit_baseline_model=True, and boosting with "
                "loss='coxph'."
            ) from error

    def risks(self, X: Any, times: FloatArray) -> FloatArray:
        model, rows = self.estimator, np.arange(n_rows_of(X) or 0)
        if is_a(model, *_PROPORTIONAL):
            # One row's curve gives all others. This is far faster than a curve for each
            # row, and holds where a far baseline's survival has rounded to 0 or 1.
            scores = model.predict(X)
            middle = np.argsort(scores)[[len(rows) // 2]]
            (curve,) = model.predict_cumulative_hazard_function(take_rows(X, middle))
            hazards = step_values(curve.x, curve(curve.x), times)
            return -np.expm1(-np.outer(np.exp(scores - scores[middle]), hazards))
        knots = model.unique_times_
        curves = (
            model.predict_survival_function(take_rows(X, part), return_array=True)
            for part in np.array_split(rows, len(rows) * len(knots) // _MOST_CELLS + 1)
        )
        return np.vstack([step_values(knots, 1 - own, times) for own in curves])
