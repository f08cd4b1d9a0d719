"""The results of linearmodels' panel and instrumental variable regressions.

Their `predict` takes columns by position. Given `data` it parses the formula anew, so
that categories and centres come from the stepped rows. Instead, each column of the
design matrix is built here from its coefficient's name.
"""

import math
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skfme._base.messages import listing, quote
from skfme._base.typing import FloatArray
from skfme._models.libraries.base import Adapter, Inputs, Parameters, Quantity, is_a
from skfme._models.libraries.formulas import (
    as_pandas,
    factors_of,
    formula_inputs,
    outcome_of,
    variables_in,
)


class Linearmodels(Adapter):
    """The result of fitting one equation."""

    cluster_advice = "Fit the model with cov_type='clustered' and its clusters instead."

    @property
    def _model(self) -> Any:
        return self.estimator.model

    @property
    def _formula(self) -> str:
        return getattr(self._model, "formula", None) or ""

    @property
    def _names(self) -> list[str]:
        return [str(name) for name in self.estimator.params.index]

    @cached_property
    def _training(self) -> FloatArray:
        """The design matrix of the fit."""
        parts = self._model.exog, getattr(self._model, "endog", None)
        is_panel = is_a(self.estimator, "PanelResults")
        return np.hstack(
            [parts[0].values2d]
            if is_panel
            else [p.ndarray for p in parts if p is not None]
        )

    @property
    def _lacks_effects(self) -> bool:
        """Whether predictions lack the level of y. A constant holds the mean effect."""
        kinds = ("entity_effects", "time_effects", "other_effects")
        has_effects = any(getattr(self._model, kind, False) for kind in kinds)
        return is_a(self._model, "FirstDifferenceOLS", "AbsorbingLS") or (
            has_effects and not self._model.has_constant
        )

    def estimator_type(self) -> str | None:
        return "regressor"

    def quantity(self, method: str, output: int = 0) -> Quantity:
        dependent = self._model.dependent
        (name,) = dependent.vars if hasattr(dependent, "vars") else dependent.cols
        outcome = outcome_of(name, bool(self._formula))
        return replace(outcome, leaves_out=("effects",) * self._lacks_effects)

    def inputs(self) -> Inputs:
        return formula_inputs(self._names) if self._formula else Inputs()

    def substitute(self, method: str) -> Callable[[Any], Any] | None:
        return self._predict if method == "predict" else None

    def _predict(self, X: Any) -> FloatArray:
        return self._design(X) @ self.estimator.params.to_numpy()

    def _design(self, X: Any) -> FloatArray:
        X, names = as_pandas(X), self._names
        if not isinstance(X, pd.DataFrame):
            return np.asarray(X, dtype=np.float64)
        X = X.rename(columns=str).reset_index(drop=True)
        if not self._formula and X.shape[1] == len(names) and not {*names} & {*X}:
            return X.to_numpy(np.float64)  # it was fitted on arrays
        return np.column_stack([self._column(i, X) for i in range(len(names))])

    def _column(self, position: int, X: pd.DataFrame) -> FloatArray:
        name = self._names[position]
        if name in X:
            return X[name].to_numpy(np.float64, na_value=np.nan)
        if name in ("Intercept", "const"):
            return np.ones(len(X))
        if self._formula:
            return np.prod([_factor(*one, X) for one in factors_of(name)], axis=0)
        # Without a formula, a column of categories becomes dummies such as "region.N".
        for source in X.columns[[name.startswith(f"{own}.") for own in X]]:
            return (f"{source}." + X[source].astype(str) == name).to_numpy(np.float64)
        raise ValueError(
            f"The model reads the columns {listing(self._names)}, but X has no "
            f"{quote(name)}. Pass them under the names that it was fitted with."
        )

    def recorded_weights(self) -> Mapping[str, Any]:
        weights = self._model.weights
        frame = weights.dataframe if hasattr(weights, "dataframe") else weights.pandas
        return {"weights": frame.iloc[:, 0]}

    def has_parameters(self) -> bool:
        return True

    def why_no_delta(self, is_linked: bool) -> str | None:
        if not (is_linked and self._lacks_effects):
            return None
        return (
            "On the scale of y, the effects depend on the model's fixed effects, which "
            "its predictions leave out. Add a constant to the model."
        )

    def parameters(self) -> Parameters:
        result, absorbs = self.estimator, self._lacks_effects
        # With drop_absorbed, only the formula still shows that a variable was there.
        terms = re.sub(r"~[^\]]*\]", "", self._formula.partition("~")[2])
        dropped = sorted(variables_in(terms) - {*(self.inputs().reads or ())})
        n_added = len(dropped) + absorbs

        def design(X: Any) -> FloatArray:
            matrix, X = self._design(X), as_pandas(X)
            added = np.ones((len(matrix), n_added))
            for i, name in enumerate(dropped):
                # Any numbers will do that change with the variable.
                is_there = name in getattr(X, "columns", ())
                added[:, i] = (
                    is_there and pd.util.hash_array(X[name].to_numpy()) / 2**64
                )
            return np.hstack([matrix, added])

        return Parameters(
            np.pad(result.params.to_numpy(), (0, n_added)),
            np.pad(result.cov.to_numpy(), (0, n_added)),
            design,
            lambda values, matrix: matrix @ values,
            [np.pad(self._training, ((0, 0), (0, len(dropped))))],
            result.df_resid if result._debiased else math.inf,
            absorbs,
        )


def _factor(code: str, level: str | None, X: pd.DataFrame) -> FloatArray:
    """Evaluate one factor of a formula, such as "np.log(x)" or "C(g)" at a level."""
    code = re.sub(r"^(C\(.+?),.*treatment.*", r"\1)", code, flags=re.IGNORECASE)
    matrix = sys.modules["formulaic"].model_matrix(
        f"0 + `{code}`" if code in X else f"0 + {{{code}}}",
        X,
        ensure_full_rank=False,
        na_action="ignore",
        context={},
    )
    if matrix.model_spec.transform_state or "contr." in code:
        raise ValueError(
            f"The formula's {code} depends on the training rows, and linearmodels does "
            "not keep what it learned from them. Compute that column before fitting, "
            "and pass the model and X to undo_preprocessing."
        )
    if level is None:
        return np.asarray(matrix, dtype=np.float64)[:, 0]
    levels = [factors_of(name)[0][1] or "" for name in matrix.columns]
    wanted = [own.removeprefix("T.") == level.removeprefix("T.") for own in levels]
    return np.asarray(np.asarray(matrix, dtype=np.float64) @ wanted)
