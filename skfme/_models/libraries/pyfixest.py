"""The results of pyfixest's regressions. It keeps all of their state private."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import lsqr

from skfme._base.messages import listing
from skfme._base.typing import FloatArray
from skfme._models.libraries.base import (
    FitResult,
    Inputs,
    Outputs,
    Parameters,
    Quantity,
    is_a,
    quantile_name,
)
from skfme._models.libraries.formulas import (
    as_pandas,
    column_named,
    formula_inputs,
    outcome_of,
)


class Pyfixest(FitResult):
    """The result of feols, fepois, feglm or quantreg."""

    cluster_advice = "Fit the model with vcov={'CRV1': 'cluster column'} instead."

    @property
    def _is_linear(self) -> bool:
        return not is_a(self.estimator, "Fepois", "Felogit", "Feprobit")

    @property
    def _effects(self) -> list[str]:
        """The columns whose fixed effects it absorbs."""
        return re.findall(r"[^+^\s]+", self.estimator._fixef or "")

    @property
    def _can_predict(self) -> bool:
        """Whether its own `predict` takes new rows."""
        fit = self.estimator
        has_data = hasattr(fit, "_data") or not fit._has_fixef
        terms = r"\bi\(|\^|poly\(" if fit._has_fixef else r"\bi\("
        return has_data and not (fit._is_iv or re.search(terms, fit._fml))

    @property
    def _lacks_effects(self) -> bool:
        return self.estimator._has_fixef and not self._can_predict

    @property
    def _names(self) -> list[str]:
        """The columns of the design matrix, followed by those that it dropped."""
        fit = self.estimator
        return list(map(str, [*fit._coefnames, *getattr(fit, "_collin_vars", ())]))

    def outputs(self) -> Outputs:
        if is_a(self.estimator, "Felogit", "Feprobit"):
            return Outputs([[0, 1]], column_classes=[1])
        return Outputs(count=1)

    def statistic(self, output: int) -> str | None:
        level = getattr(self.estimator, "_quantile", None)
        return None if level is None else quantile_name(level)

    def outcome(self) -> Quantity:
        outcome = outcome_of(self.estimator._depvar)
        return replace(outcome, leaves_out=("effects",) * self._lacks_effects)

    def inputs(self) -> Inputs:
        offset = filter(None, [getattr(self.estimator, "_offset_name", None)])
        effects = () if self._lacks_effects else self._effects
        return formula_inputs(self._names, offset, effects)

    def refusal(self) -> str | None:
        if re.search(r"\bbin2?\s*=", self.estimator._fml):
            return (
                "pyfixest cannot put new rows into the bins of i(). Make a column of "
                "the bins before fitting."
            )
        if self._is_linear or not self._lacks_effects:
            return None
        return (
            "The effects on a count or a probability depend on the fixed effects, and "
            "pyfixest cannot recover those of this model. Fit it with store_data=True "
            "and lean=False, and write i(), ^ and poly() as C() or as plain columns."
        )

    def substitute(self, method: str) -> Callable[[Any], Any] | None:
        # Its `predict` gives the linear predictor unless it is told otherwise.
        return self._predict if method == "predict" else None

    def _predict(self, X: Any) -> Any:
        return self._mean(self._predictor(X))

    def _predictor(self, X: Any) -> Any:
        """Return the linear predictor, with the fixed effects and the offset."""
        if not self._can_predict:
            return self._design(X) @ self._values
        X = as_pandas(X)
        if absent := [name for name in self._effects if name not in X.columns]:
            raise ValueError(
                f"The model has fixed effects for {listing(absent)}, which X lacks. "
                "Add that to X, and name the columns to step in features."
            )
        return self.estimator.predict(X, type="link")

    def _mean(self, predictor: FloatArray) -> Any:
        if is_a(self.estimator, "Fepois"):
            return np.exp(predictor)
        return predictor if self._is_linear else self.estimator._get_mu(eta=predictor)

    @property
    def _values(self) -> FloatArray:
        values = np.asarray(self.estimator._beta_hat, dtype=np.float64)
        return np.pad(values, (0, len(self._names) - len(values)))

    def _design(self, X: Any) -> FloatArray:
        """Return the design matrix, with NaN in the rows that the formula drops."""
        fit, X = self.estimator, as_pandas(X).reset_index(drop=True)
        if re.search(r"\bi\(", fit._fml):
            # i() cannot code new rows. Its column "g::b" is what "C(g)[b]" would be.
            names = (
                re.sub(r"([^:]+)::([^:]+)", r"C(\1)[\2]", own) for own in self._names
            )
            return np.column_stack([column_named(name, X) for name in names])
        spec = fit._model_spec.second_stage.rhs
        matrix = pd.DataFrame(spec.get_model_matrix(X, context=fit._context))
        return matrix[self._names].reindex(X.index).to_numpy(np.float64)

    def recorded_weights(self) -> Mapping[str, Any]:
        name = self.estimator._weights_name
        return {} if name is None else {"weights": name}

    def survives_pickling(self) -> bool:
        return False

    def has_parameters(self) -> bool:
        return len(self.estimator._coefnames) > 0

    def why_no_delta(self, is_linked: bool) -> str | None:
        if not self.estimator._has_fixef or (self._is_linear and not is_linked):
            return None
        return (
            "On this scale the effects depend on the absorbed fixed effects, for which "
            "pyfixest reports no covariance. Write them as C(...) terms before the |."
        )

    def parameters(self) -> Parameters:
        fit, values = self.estimator, self._values
        has_rest = fit._has_fixef or getattr(fit, "_offset_name", None) is not None

        def design(X: Any) -> FloatArray:
            """Add a column for the offset and the fixed effects, or else a constant."""
            matrix = self._design(X)
            if not (has_rest and self._can_predict):
                return np.column_stack([matrix, np.ones(len(matrix))])
            rest = self._predictor(X) - matrix @ values
            return np.column_stack([matrix, rest])

        return Parameters(
            np.append(values, has_rest and self._can_predict),
            np.pad(fit._vcov, (0, len(values) + 1 - len(fit._vcov))),
            design,
            lambda values, matrix: self._mean(matrix @ values),
            self._training(),
            math.inf if is_a(fit, "Fepois", "Feglm") else float(fit._df_t),
            getattr(fit, "_Y_untransformed", None),
            absorbs=fit._has_fixef,
        )

    def _training(self) -> list[FloatArray]:
        """Return the design matrix, less the fixed effects in its dropped columns.

        A dropped column is then a sum of the others, as age is of the year once each
        person has an effect. So the others in that sum are as arbitrary as it is.
        """
        fit, n_kept = self.estimator, len(self.estimator._coefnames)
        if n_kept == len(self._names):
            return []
        if (data := getattr(fit, "_data", None)) is None:
            return [np.eye(n_kept, len(self._names))]
        matrix = self._design(data)
        scales = np.linalg.norm(matrix, axis=0)
        matrix = matrix / np.where(scales > 0, scales, 1)
        parts, rows = [sparse.csr_array(matrix[:, :n_kept])], np.arange(len(matrix))
        for term in re.findall(r"[^+\s]+", fit._fixef or ""):
            codes = data.groupby(term.split("^"), observed=True).ngroup().to_numpy()
            parts.append(
                sparse.csr_array((np.bincount(codes)[codes] ** -0.5, (rows, codes)))
            )
        others = sparse.hstack(parts)
        for column in matrix.T[n_kept:]:
            shares = lsqr(others, column, atol=1e-13, btol=1e-13)[0][:n_kept]
            column[:] = matrix[:, :n_kept] @ np.where(np.abs(shares) > 1e-7, shares, 0)
        return [matrix * scales]
