"""The results of statsmodels' models."""

import ast
import inspect
import re
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from skfme._base.messages import plain
from skfme._base.typing import FloatArray
from skfme._models.libraries.base import (
    Adapter,
    Inputs,
    Outputs,
    Quantity,
    Scale,
    is_a,
    quantile_name,
)

# A column of the design matrix is named for its factors, as in "C(gear)[T.4]:weight".
# A variable is categorical if it stands alone in C(), or right before a level.
_VARIABLE = r"""(?:Q\(['"](.+?)['"]\)|`(.+?)`|([^\W\d]\w*))"""
_CATEGORICAL = re.compile(rf"(?:^|:)(?:C\({_VARIABLE}[,)]|{_VARIABLE}\[)")
_LEVEL = re.compile(r".*?\[(.*)\]")


class Statsmodels(Adapter):
    """The result of a model's `fit`. Its `predict` gives the mean of the outcome."""

    @property
    def _model(self) -> Any:
        return getattr(self.estimator, "model", None)

    @property
    def _has_formula(self) -> bool:
        return getattr(self._model, "formula", None) is not None

    def estimator_type(self) -> str | None:
        return "regressor"  # there is no predict_proba, even for classes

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
        if is_a(model, "OrdinalGEE") or not (is_binomial or is_a(model, "BinaryModel")):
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

    def scale(self, method: str) -> Scale:
        return "prediction" if self._outputs.classes is None else "probability"

    @property
    def neutral_offsets(self) -> dict[str, float]:
        """The arguments of `predict` that leave out the fit's exposure and offset."""
        return {
            name: value
            for name, value in {"exposure": 1.0, "offset": 0.0}.items()
            if np.any(getattr(self._model, name, None))
        }

    def statistic(self, output: int) -> str | None:
        return (
            quantile_name(self.estimator.q) if is_a(self._model, "QuantReg") else None
        )

    def quantity(self, method: str, output: int = 0) -> Quantity:
        name = getattr(self._model, "endog_names", None)
        name = name if isinstance(name, str) else None
        return Quantity(
            self.scale(method),
            self.statistic(output),
            name,
            name,
            leaves_out=tuple(self.neutral_offsets),
        )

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

    def inputs(self) -> Inputs:
        if self._has_formula:
            found = (
                "".join(groups)
                for column in self._model.exog_names or ()
                for groups in _CATEGORICAL.findall(column)
            )
            names = list(dict.fromkeys(found))
            return Inputs(names, "name", categorical=range(len(names)))
        design = getattr(getattr(self._model, "data", None), "orig_exog", None)
        if isinstance(design, pd.DataFrame):
            return Inputs([str(name) for name in design.columns], "position")
        return Inputs()

    def is_row_wise(self) -> bool:
        return not self._has_formula  # which can hold any code

    def survives_pickling(self) -> bool:
        # The formula is evaluated anew, without the user's functions and variables.
        return not self._has_formula

    def way_out(self) -> str | None:
        if is_a(self._model, "PHReg"):
            return (
                "The predict method of PHReg does not take X first. Pass a function "
                "in place of the model, such as "
                "lambda X: result.predict(exog=X, pred_type='hr').predicted_values."
            )
        if type(self._model).__module__.startswith("statsmodels.tsa"):
            return (
                "A time series model predicts for dates, and not for rows of X. Pass "
                "a function in place of the model that gives one prediction for each "
                "row, such as lambda X: X @ result.params[X.columns]."
            )
        return None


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
