"""The results of linearmodels' panel and instrumental variable regressions.

Their `predict` takes columns by position. Given `data` it parses the formula anew, so
that categories and centres come from the stepped rows. Instead, each column of the
design matrix is built here from its coefficient's name.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skfme._base.messages import listing, quote
from skfme._base.typing import FloatArray
from skfme._models.libraries.base import FitResult, Inputs, Parameters, Quantity, is_a
from skfme._models.libraries.formulas import (
    as_pandas,
    column_named,
    formula_inputs,
    outcome_of,
    variables_in,
)


class Linearmodels(FitResult):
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

    @property
    def _lacks_effects(self) -> bool:
        """Whether predictions lack the level of y. A constant holds the mean effect."""
        kinds = ("entity_effects", "time_effects", "other_effects")
        has_effects = any(getattr(self._model, kind, False) for kind in kinds)
        return is_a(self._model, "FirstDifferenceOLS", "AbsorbingLS") or (
            has_effects and not self._model.has_constant
        )

    def outcome(self) -> Quantity:
        name = _frame(self._model.dependent).columns[0]
        outcome = outcome_of(name, bool(self._formula))
        return replace(outcome, leaves_out=("effects",) * self._lacks_effects)

    def inputs(self) -> Inputs:
        return formula_inputs(self._names, self._dropped) if self._formula else Inputs()

    @property
    def _dropped(self) -> list[str]:
        """The variables that drop_absorbed removed, which only the formula shows."""
        terms = re.sub(r"~[^\]]*\]", "", self._formula.partition("~")[2])
        return sorted(variables_in(terms).difference(*map(variables_in, self._names)))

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
            return column_named(name, X)
        # Without a formula, a column of categories becomes dummies such as "region.N".
        for source in X.columns[[name.startswith(f"{own}.") for own in X]]:
            return (f"{source}." + X[source].astype(str) == name).to_numpy(np.float64)
        raise ValueError(
            f"The model reads the columns {listing(self._names)}, but X has no "
            f"{quote(name)}. Pass them under the names that it was fitted with."
        )

    def recorded_weights(self) -> Mapping[str, Any]:
        return {"weights": _frame(self._model.weights).iloc[:, 0]}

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
        result, absorbs, dropped = self.estimator, self._lacks_effects, self._dropped
        n_added = len(dropped) + absorbs
        parts = self._model.exog, getattr(self._model, "endog", None)
        training = np.hstack([_frame(part) for part in parts if part is not None])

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
            [np.pad(training, ((0, 0), (0, len(dropped))))],
            result.df_resid if result._debiased else math.inf,
            _frame(self._model.dependent),
            absorbs,
        )


def _frame(data: Any) -> pd.DataFrame:
    """Return the rows that linearmodels keeps, of a panel or of a cross section."""
    return data.dataframe if hasattr(data, "dataframe") else data.pandas
