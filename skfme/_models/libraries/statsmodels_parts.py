"""The models of statsmodels whose `predict` needs more than X.

A zero-inflated model has a second design matrix, GLMGam has the variables of its
splines, and PHReg has strata. Each was given those apart from X, and must find them in
X again, or else a step would move only one part of the model.
"""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skfme._base.messages import listing
from skfme._base.typing import FloatArray
from skfme._models.libraries.base import Inputs, is_a
from skfme._models.libraries.formulas import as_pandas, formula_inputs
from skfme._models.libraries.statsmodels import Statsmodels
from skfme._models.libraries.survival import (
    PASS_A_TIME,
    SurvivalRefit,
    durations_and_events,
    step_values,
)


def statsmodels_adapter(result: Any) -> Statsmodels:
    """Return the adapter for the kind of model that a result comes from."""
    model = getattr(result, "model", None)
    kinds = {
        "GenericZeroInflated": ZeroInflated,
        "GLMGam": SplineGLM,
        "_BayesMixedGLM": BayesMixedGLM,
        "PHReg": ProportionalHazards,
    }
    found = (adapter for name, adapter in kinds.items() if is_a(model, name))
    return next(found, Statsmodels)(result)


class _FromDesign(Statsmodels):
    """A result that is asked through its design matrix, not its own `predict`."""

    # A function that a user can pass in its place.
    function = ""

    def substitute(self, method: str) -> Callable[..., Any] | None:
        return self._predict if method == "predict" else None

    def _predict(self, X: Any, **offset: Any) -> Any:
        params = np.asarray(self.estimator.params)
        return self.predict_from(params, self.design(X), **offset)

    def predict_with_offset(self, method: str, X: Any, offset: FloatArray) -> Any:
        return self._predict(X, offset=offset)

    def _name_of(self, values: Any) -> Hashable | None:
        """Return the column of a formula's data that holds these training values."""
        frame = getattr(self._data, "frame", None)
        if not isinstance(frame, pd.DataFrame):
            return None
        if len(frame) != len(values) and frame.index.is_unique:
            frame = frame.loc[self._data.row_labels]  # incomplete rows were dropped
        return next(
            (k for k, own in frame.items() if np.array_equal(own, values)), None
        )

    def _columns(self, X: Any, names: list[Any], part: str) -> pd.DataFrame:
        """Return the columns of X that another part of the model reads."""
        X = as_pandas(X)
        absent = [name for name in names if name not in getattr(X, "columns", ())]
        if absent:
            known = [name for name in absent if name is not None]
            raise ValueError(
                f"The model also reads its {part}, which skfme cannot find in X"
                + (f", as X has no {listing(known)}" if known else "")
                + ". Pass a function in place of the model that gives it every part, "
                f"such as {self.function}."
            )
        return X[names]

    def _main_design(self, X: Any, training: Any) -> FloatArray:
        """Return the first design matrix, from an X that may hold further columns."""
        X, names = as_pandas(X), list(getattr(training, "columns", ()))
        if not self._has_formula and names and {*names} <= {*getattr(X, "columns", ())}:
            X = X[names]
        return super().design(X)

    def _inputs_with(self, names: list[Any], are_labels: bool = False) -> Inputs:
        others = [str(name) for name in names if name is not None]
        if self._has_formula:
            further = {"labels" if are_labels else "numbers": others}
            return formula_inputs(self._data.xnames, **further)
        return Inputs() if others else super().inputs()


class ZeroInflated(_FromDesign):
    """A count model with a second design matrix for its zeros."""

    function = "lambda X: result.predict(X[count_columns], exog_infl=X[zero_columns])"

    @cached_property
    def _sources(self) -> list[tuple[str, Any]]:
        """For each column of exog_infl: a constant, a position in exog, or a name."""
        model, sources = self._model, []
        given = getattr(model.model_infl.data.orig_exog, "columns", None)
        for i, values in enumerate(model.exog_infl.T):
            same = [] if model.exog is None else (values == model.exog.T).all(axis=1)
            if np.ptp(values) == 0:
                sources.append(("constant", values[0]))
            elif np.any(same):
                sources.append(("position", np.argmax(same)))
            else:
                name = self._name_of(values)
                sources.append(("name", name if given is None else name or given[i]))
        return sources

    @property
    def _names(self) -> list[Any]:
        return [source for kind, source in self._sources if kind == "name"]

    def inputs(self) -> Inputs:
        return self._inputs_with(self._names)

    def design(self, X: Any) -> FloatArray:
        named = self._columns(X, self._names, "exog_infl") if self._names else {}
        main = self._main_design(X, self._data.orig_exog)
        design = np.hstack([np.empty((len(main), len(self._sources))), main])
        for column, (kind, source) in zip(design.T, self._sources, strict=False):
            holder = main.T if kind == "position" else named
            column[:] = source if kind == "constant" else holder[source]
        return design

    def predict_from(self, params: Any, design: FloatArray, **offset: Any) -> Any:
        zeros, main = np.hsplit(design, [self._model.k_inflate])
        return super().predict_from(params, main, exog_infl=zeros, **offset)

    def _training(self) -> list[FloatArray]:
        return [self._model.exog_infl, *super()._training()]


class SplineGLM(_FromDesign):
    """A GLMGam, whose design matrix ends in the bases of its splines."""

    function = "lambda X: result.predict(X[linear_columns], X[spline_columns])"

    @cached_property
    def _names(self) -> list[Any]:
        smoother = self._model.smoother
        # A smoother calls the columns of an array "x0" and so on, which proves nothing.
        return [
            self._name_of(smoother.x[:, i]) or (None if name == f"x{i}" else name)
            for i, name in enumerate(smoother.variable_names)
        ]

    def inputs(self) -> Inputs:
        return self._inputs_with(self._names)

    def design(self, X: Any) -> FloatArray:
        model, columns = self._model, getattr(as_pandas(X), "columns", ())
        is_whole = not self._has_formula and X.shape[1] == len(self.estimator.params)
        if is_whole and not {*self._names} <= {*columns}:
            return np.asarray(X, dtype=np.float64)  # X has the bases already
        smooth = self._columns(X, self._names, "splines' variables")
        parts = [model.smoother.transform(smooth.to_numpy(np.float64))]
        if model.k_exog_linear:
            parts.insert(0, self._main_design(X, model.data_linear.orig_exog))
        return np.hstack(parts)

    def _training(self) -> list[FloatArray]:
        return []  # the penalty settles what the rows leave open


class BayesMixedGLM(_FromDesign):
    """A Bayesian mixed model, whose own `predict` ignores its formula."""

    def why_no_delta(self, is_linked: bool) -> str | None:
        return (
            "A Bayesian mixed model has an approximate posterior, and no covariance "
            "of estimates. For a model of clustered rows that has one, fit a GEE."
        )


class ProportionalHazards(_FromDesign):
    """A PHReg, or with `refit`, the same model on other rows."""

    clones_faithfully = False
    is_survival = True
    function = (
        "lambda X: 1 - result.predict(exog=X[columns], endog=np.full(len(X), time), "
        "strata=X[stratum], pred_type='surv').predicted_values"
    )

    def __init__(self, estimator: Any, refit: Any = None) -> None:
        super().__init__(estimator)
        self._fit = estimator if refit is None else refit

    @cached_property
    def _strata(self) -> list[Any]:
        """The column of X that holds the strata, if there are any."""
        strata = self._model.strata
        return [] if strata is None else [self._name_of(strata)]

    def _strata_in(self, X: Any, n_rows: int) -> np.ndarray:
        if not self._strata:
            return np.zeros(n_rows)
        return np.asarray(self._columns(X, self._strata, "strata"))[:, 0]

    def inputs(self) -> Inputs:
        return self._inputs_with(self._strata, are_labels=True)

    def substitute(self, method: str) -> None:
        return None

    def takes_offset(self) -> bool:
        return False

    def has_parameters(self) -> bool:
        return False  # the baseline hazard has no covariance

    def refusal(self) -> str | None:
        return (
            f"PHReg has no single prediction. {PASS_A_TIME} For the hazard ratio, pass "
            "lambda X: result.predict(exog=X, pred_type='hr').predicted_values in "
            "place of the model."
        )

    def follow_up(self) -> float:
        return float(self._model.endog.max())

    def risks(self, X: Any, times: FloatArray) -> FloatArray:
        # PHReg's own baseline leaves out the events at the last event time up to t.
        # That is far off if times are tied, so this is Breslow's estimator anew.
        model, params = self._fit.model, np.asarray(self._fit.params)
        surv, scores = model.surv, self.design(X) @ params
        strata = self._strata_in(X, len(scores))
        hazards = np.full((len(scores), len(times)), np.nan)
        if model.strata is not None:  # a stratum without events has no hazard
            hazards[np.isin(strata, model.strata)] = 0
        for i, stratum in enumerate(surv.stratum_names):
            own = surv.exog_s[i] @ params + (surv.offset_s[i] if surv.offset_s else 0)
            centre, knots = own.mean(), surv.ufailt[i]
            factors = np.exp(own - centre)
            # A row is at risk at the event times from its entry to its exit.
            first = np.searchsorted(knots, surv.entry_s[i])
            end = np.searchsorted(knots, surv.time_s[i], side="right")
            size = len(knots) + 1
            changes = np.bincount(end, factors, size) - np.bincount(
                first, factors, size
            )
            at_risk = np.cumsum(changes[::-1])[-2::-1]
            jumps = [len(events) for events in surv.ufailt_ix[i]] / at_risk
            rows = strata == stratum
            baseline = step_values(knots, np.cumsum(jumps), times)
            hazards[rows] = np.outer(np.exp(scores[rows] - centre), baseline)
        return -np.expm1(-hazards)

    def clone(self) -> Any:
        return SurvivalRefit(self)

    def refitted(self, X: Any, y: Any, **params: Any) -> "ProportionalHazards":
        """Fit the design to other rows. `params` hold any entry times or offset."""
        model, (durations, events) = self._model, durations_and_events(y)
        needed = [key for key in ("entry", "offset") if getattr(model, key) is not None]
        if absent := [key for key in needed if key not in params]:
            raise ValueError(
                f"The model was fitted with {listing(absent)}, which a refit needs. "
                f"Pass fit_params={{{absent[0]!r}: values}}, with one for each row."
            )
        if hasattr(self.estimator, "regularized"):
            raise ValueError(
                "A result of fit_regularized does not record its penalty, so it cannot "
                "be refitted. Use CoxnetSurvivalAnalysis of scikit-survival."
            )
        given = {key: np.asarray(values) for key, values in params.items()}
        if self._strata:
            given["strata"] = self._strata_in(X, len(events))
        refit = type(model)(
            durations, self.design(X), events * 1, ties=model.ties, **given
        )
        return ProportionalHazards(self.estimator, refit.fit())
