"""The regression models of lifelines."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skfme._base.messages import listing
from skfme._base.typing import FloatArray
from skfme._models.libraries.base import Adapter, Inputs, is_a
from skfme._models.libraries.formulas import as_pandas, formula_inputs
from skfme._models.libraries.survival import (
    PASS_A_TIME,
    SurvivalRefit,
    durations_and_events,
    step_values,
)


class Lifelines(Adapter):
    """A Cox, accelerated failure time, additive or other parametric regression."""

    clones_faithfully = False
    is_survival = True

    def _setting(self, name: str) -> Any:
        return getattr(self.estimator, name, None)

    @property
    def _regressors(self) -> dict[str, Any]:
        """For each parameter of the distribution, a list of columns or a formula."""
        return getattr(self._setting("regressors"), "mappings", {})

    @property
    def _strata(self) -> list[Any]:
        strata = self._setting("strata") or []
        return strata if isinstance(strata, list) else [strata]

    def estimator_type(self) -> str | None:
        return "regressor"

    def refusal(self) -> str | None:
        if hasattr(type(self.estimator), "predict"):  # a user's subclass
            return None
        return (
            f"A model of lifelines has no single prediction. {PASS_A_TIME} For another "
            "response, pass a method such as model.predict_partial_hazard in place of "
            "the model."
        )

    def follow_up(self) -> float:
        name = type(self.estimator).__name__
        if not self._regressors:
            raise ValueError(f"estimator ({name}) is not fitted. Fit it first.")
        if not hasattr(self.estimator, "predict_survival_function"):
            raise ValueError(
                f"target is a time, but the model ({name}) predicts no survival "
                "function. Pass model.predict_partial_hazard in place of the model."
            )
        durations = self._setting("durations")  # none if censored in intervals
        seen = np.asarray(self.estimator.timeline if durations is None else durations)
        return float(seen[np.isfinite(seen)].max())

    def inputs(self) -> Inputs:
        if not self._regressors:
            return Inputs()
        columns: list[str] = []
        listed: list[str] = []
        for own in self._regressors.values():
            if isinstance(own, list):
                listed += map(str, own)
            else:
                columns += own.column_names
        return formula_inputs(columns, listed, map(str, self._strata))

    def risks(self, X: Any, times: FloatArray) -> FloatArray:
        X = self._frame(X)
        # A formula would drop incomplete rows, and strata come back in their own order.
        complete = X[self._read_in(X)].dropna()
        risks = np.full((len(X), len(times)), np.nan)
        if len(complete):
            curves = self.estimator.predict_survival_function(complete, times=times)
            curves = curves.sort_index()  # the additive model gives its own times
            risks[curves.columns] = step_values(curves.index, 1 - curves.T, times)
        return risks

    def _frame(self, X: Any) -> pd.DataFrame:
        X = as_pandas(X)
        if not isinstance(X, pd.DataFrame):
            raise TypeError(
                "A model of lifelines finds its columns by name, so X must be a "
                f"DataFrame; got a {type(X).__name__}."
            )
        return X.reset_index(drop=True)

    def _read_in(self, X: pd.DataFrame) -> list[Any]:
        reads = self.inputs().reads or ()
        return [name for name in X.columns if str(name) in reads]

    def recorded_weights(self) -> Mapping[str, Any]:
        if self._setting("weights_col") is None:
            return {}
        return {"weights_col": self.estimator.weights}

    def clone(self) -> Any:
        return SurvivalRefit(self)

    def refitted(self, X: Any, y: Any, **params: Any) -> Any:
        """Fit a copy with the same formulas, strata, weights and entry times."""
        model, X = copy.deepcopy(self.estimator), self._frame(X)
        if (censoring := model._censoring_type.value) != "right":
            raise ValueError(
                f"The model has {censoring} censoring, and only one with right "
                "censoring can be refitted. average_marginal_effects gives an interval "
                "with the model held fixed."
            )
        extra = {key: self._setting(key) for key in ("weights_col", "entry_col")}
        extra = {key: name for key, name in extra.items() if name is not None}
        if absent := [name for name in extra.values() if name not in X.columns]:
            raise ValueError(
                f"The model was fitted with {listing(absent)}, which a refit needs. "
                "Add it to the columns of X."
            )
        frame = X[list(dict.fromkeys([*self._read_in(X), *extra.values()]))].copy()
        outcome = model.duration_col, model.event_col or "event"
        frame[outcome[0]], frame[outcome[1]] = durations_and_events(y)
        model.fit(frame, *outcome, **{**self._formulas(), **extra, **params})
        return model

    def _formulas(self) -> dict[str, Any]:
        """Return the arguments of `fit` that say which columns it reads."""
        model, own = self.estimator, self._regressors
        if is_a(model, "CoxPHFitter", "AalenAdditiveFitter"):
            is_list = isinstance(own["beta_"], list)
            return {} if is_list else {"formula": _formula(own["beta_"])}
        formulas = {name: _formula(columns) for name, columns in own.items()}
        if is_a(model, "ParametericAFTRegressionFitter"):  # lifelines' own spelling
            return dict(zip(("formula", "ancillary"), formulas.values(), strict=True))
        return {"regressors": formulas}


def _formula(columns: Any) -> str:
    """Return the formula for a list of columns or for a parsed one."""
    if isinstance(columns, list):
        terms = ["1" if name == "Intercept" else f"`{name}`" for name in columns]
    else:
        terms = [":".join(map(_code, term.factors)) for term in columns.formula]
    return " + ".join(["0", *terms])


def _code(factor: Any) -> str:
    kind = factor.eval_method.value
    return {"lookup": "`%s`", "python": "{%s}"}.get(kind, "%s") % factor.expr
