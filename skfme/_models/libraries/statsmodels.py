"""The results of statsmodels' models."""

import ast
import inspect
import math
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from skfme._base.messages import plain
from skfme._base.typing import FloatArray
from skfme._models.libraries.base import (
    FitResult,
    Inputs,
    Outputs,
    Parameters,
    Quantity,
    is_a,
    package_of,
    quantile_name,
)
from skfme._models.libraries.formulas import as_pandas, formula_inputs, outcome_of

_LEVEL = re.compile(r".*?\[(.*)\]")


class Statsmodels(FitResult):
    """The result of a model's `fit`. Its `predict` gives the mean of the outcome."""

    cluster_advice = (
        "Fit the model with cov_type='cluster' and cov_kwds={'groups': groups} instead."
    )

    @property
    def _model(self) -> Any:
        return getattr(self.estimator, "model", None)

    @property
    def _has_formula(self) -> bool:
        return getattr(_DesignRecorder(self._model), "formula", None) is not None

    @property
    def _data(self) -> Any:
        return getattr(self._model, "data", None)

    def outputs(self) -> Outputs:
        return self._outputs

    @cached_property
    def _outputs(self) -> Outputs:
        model = self._model
        if is_a(model, "MultinomialModel", "OrderedModel"):
            labels = self._labels()
            if labels is None:
                return Outputs()
            return Outputs([labels], column_classes=range(len(labels)))
        is_binomial = is_a(getattr(model, "family", None), "Binomial")
        if not (is_binomial or is_a(model, "BinaryModel")):
            return Outputs()
        names = model.endog_names
        if isinstance(names, list) and len(names) == 2:
            # An outcome of text becomes two columns, and the first is the "success".
            levels = [_LEVEL.fullmatch(str(name)) for name in reversed(names)]
            labels = [_literal(level[1]) for level in levels if level]
            return Outputs([labels], column_classes=[1]) if all(levels) else Outputs()
        if model.endog is not None and not np.isin(model.endog, (0, 1)).all():
            return Outputs()  # shares, and not classes
        return Outputs([[0, 1]], column_classes=[1])

    def _labels(self) -> list[Any] | None:
        """Return the label of each column of a prediction for several classes."""
        if is_a(self._model, "OrderedModel"):
            labels = self._model.labels
        elif (outcome := self._model.data.orig_endog) is None:  # after remove_data
            return None
        else:
            frame = pd.DataFrame(outcome)
            if frame.shape[1] == 1:
                frame = pd.get_dummies(frame.iloc[:, 0].drop_duplicates())
            labels = frame.columns if frame.shape[1] == self._model.J else None
        return None if labels is None else [_whole(plain(label)) for label in labels]

    @property
    def neutral_offsets(self) -> dict[str, float]:
        """The arguments of `predict` that leave out the fit's exposure and offset."""
        return {
            name: value
            for name, value in {"exposure": 1.0, "offset": 0.0}.items()
            if np.any(getattr(self._model, name, None))
        }

    def statistic(self, output: int) -> str | None:
        is_quantile = is_a(self._model, "QuantReg")
        return quantile_name(self.estimator.q) if is_quantile else None

    def outcome(self) -> Quantity:
        name = getattr(self._model, "endog_names", None)
        outcome = outcome_of(name, self._has_formula)
        return replace(outcome, leaves_out=tuple(self.neutral_offsets))

    def takes_offset(self) -> bool:
        return "offset" in inspect.signature(self._model.predict).parameters

    def predict_with_offset(self, method: str, X: Any, offset: FloatArray) -> Any:
        return self.estimator.predict(X, **{**self.neutral_offsets, "offset": offset})

    def exposure_is_offset(self) -> bool:
        # The mean of a truncated count is not proportional to the exposure.
        return is_a(self._model, "CountModel") and bool(self.neutral_offsets)

    def substitute(self, method: str) -> Callable[[Any], Any] | None:
        # Most models leave out the offsets for new rows. NegativeBinomialP and
        # GeneralizedPoisson would apply those of the training rows, by position.
        if method == "predict" and is_a(self._model, "CountModel"):
            return partial(self.estimator.predict, **self.neutral_offsets)
        return None

    def design(self, X: Any) -> FloatArray:
        """Return the matrix that a result's `predict` hands to its model."""
        recorder = _DesignRecorder(self._model)
        results = sys.modules["statsmodels.base.model"].Results
        result = results(recorder, np.asarray(self.estimator.params))
        positions = np.asarray(result.predict(as_pandas(X)))
        if np.array_equal(positions, np.arange(len(recorder.design))):
            return recorder.design
        # A formula drops incomplete rows, and `predict` puts NaN in their places.
        design = np.full((len(positions), recorder.design.shape[1]), np.nan)
        kept = ~np.isnan(positions)
        design[kept] = recorder.design[positions[kept].astype(np.intp)]
        return design

    def predict_from(self, params: Any, design: FloatArray, **offset: Any) -> Any:
        """Return the prediction for some parameters and a design matrix."""
        # Only count models would otherwise take the offsets of the training rows.
        neutral = self.neutral_offsets if is_a(self._model, "CountModel") else {}
        return self._model.predict(params, design, **{**neutral, **offset})

    def inputs(self) -> Inputs:
        if self._has_formula:
            return formula_inputs(self._data.xnames or ())
        design = getattr(self._data, "orig_exog", None)
        if isinstance(design, pd.DataFrame):
            return Inputs([str(name) for name in design.columns], "position")
        return Inputs()

    def is_row_wise(self) -> bool:
        # A formula can hold any code.
        return not self._has_formula and package_of(type(self._model)) == "statsmodels"

    def survives_pickling(self) -> bool:
        # The formula is evaluated anew, without the user's functions and variables.
        return not self._has_formula

    def recorded_weights(self) -> Mapping[str, Any]:
        model = self._model
        # In other models, `weights` are those of the last iteration of the fit.
        names = ["weights"] if is_a(model, "WLS", "GEE") else []
        names += ["freq_weights", "var_weights", "n_trials", "exposure"]
        if is_a(model, "CountModel") or is_a(
            getattr(getattr(model, "family", None), "link", None), "Log"
        ):
            names.append("offset")
        found = {name: getattr(model, name, None) for name in names}
        labels = getattr(getattr(self._data, "orig_endog", None), "index", None)
        return {
            # The exposure is kept as its logarithm.
            name: pd.Series(
                np.exp(own) if name in ("exposure", "offset") else own, labels
            )
            for name, values in found.items()
            if (own := np.asarray(values)).ndim == 1
        }

    def has_parameters(self) -> bool:
        return hasattr(self.estimator, "cov_params")

    def why_no_delta(self, is_linked: bool) -> str | None:
        if is_a(self._model, "RegressionModel") and np.ndim(self.estimator.params) > 1:
            return (
                "A regression of several outcomes has no covariance. Fit one for each."
            )
        return None

    def parameters(self) -> Parameters:
        result = self.estimator
        df = getattr(result, "df_resid_inference", getattr(result, "df_resid", None))
        return Parameters(
            np.asarray(result.params, dtype=np.float64),
            np.atleast_2d(np.asarray(result.cov_params(), dtype=np.float64)),
            self.design,
            self.predict_from,
            self._training(),
            float(df) if getattr(result, "use_t", False) and df else math.inf,
            self._model.endog,
        )

    def _training(self) -> list[FloatArray]:
        """Return the design matrices of the fit, unless `remove_data` dropped them."""
        design = self._model.exog
        if design is None:
            return []
        for weights in self.recorded_weights().values():
            if len(weights) == len(design) and not weights.all():
                return [design[weights.to_numpy() != 0]]
        return [design]

    def refusal(self) -> str | None:
        if is_a(self.estimator, "Model"):  # its `predict` would take X for parameters
            return (
                f"estimator is a {type(self.estimator).__name__} model of statsmodels "
                "that is not fitted. Pass the result of its fit()."
            )
        if is_a(self._model, "OrdinalGEE", "NominalGEE"):
            return (
                "This GEE repeats each row for every class, and cannot predict for "
                "rows of X. Fit an OrderedModel or an MNLogit with cov_type='cluster'."
            )
        if is_a(self.estimator, "MICEResults", "MIResults"):
            return (
                "A pooled result of multiple imputation holds no model that predicts. "
                "Fit the model to each imputed table, call infer_ame on each, and "
                "combine the results with AMEInference.pool."
            )
        if is_a(self._model, "_ConditionalModel"):
            return (
                "A conditional model has no estimates of its groups' intercepts, so it "
                "predicts no probability or count. Fit a model with C(group), or pass "
                "lambda X: X @ result.params for the effects on the linear predictor."
            )
        return None

    def way_out(self) -> str | None:
        if is_a(self._model, "TimeSeriesModel"):
            return (
                "A time series model predicts for dates, and not for rows of X. Pass "
                "a function in place of the model that gives one prediction for each "
                "row, such as lambda X: X @ result.params[X.columns]."
            )
        return None


class _DesignRecorder:
    """Stands in for a model: keeps the design matrix, and predicts row positions."""

    design: FloatArray

    def __init__(self, model: Any) -> None:
        self._model = model

    def __getattr__(self, name: str) -> Any:
        # GLMGam keeps its formula under other names, and a Bayesian model in `data`.
        for own in (f"{name}_linear", name):
            if hasattr(self._model, own):
                return getattr(self._model, own)
        return getattr(self._model.data, name)

    def predict(self, params: Any, exog: Any, *args: Any, **kwargs: Any) -> Any:
        self.design = np.asarray(exog, dtype=np.float64)
        return np.arange(len(exog), dtype=np.float64)


def _literal(text: str) -> Any:
    """Return the number or bool that a level's name spells, or else the name."""
    try:
        value = ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text
    return value if isinstance(value, int | float) and str(value) == text else text


def _whole(label: Any) -> Any:
    """Undo a formula's conversion of integer labels to floats."""
    return int(label) if isinstance(label, float) and label.is_integer() else label
