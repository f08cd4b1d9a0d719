"""The lines of Python that reproduce the parts of a page through the public API.

Each script stands alone. It needs `model` and the report's arguments under their own
names, and changes none of them.
"""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd
from scipy import sparse

from skfme._base.messages import plain
from skfme._report.details import NLM_INTERVALS, NLM_ROWS, Details
from skfme._report.figures import n_values
from skfme._report.inputs import ReportInputs
from skfme._report.intervals import Intervals
from skfme._report.outcome import LOG_BASES
from skfme._report.subgroups import OPTIONS
from skfme._table import n_rows_of

_WIDTH = 88
_IMPORTS = {
    "numpy": ("expm1", "zeros"),
    "pandas": ("DataFrame", "Interval", "Period", "Timedelta", "Timestamp"),
    "sklearn.base": ("clone",),
    "sklearn.utils": ("resample",),
    "skfme": (
        *("CAMERegressor", "Contrast", "FMEExplainer", "Multiply", "PredictionDisplay"),
        *("SetTo", "average_marginal_effects", "average_predictions", "infer_ame"),
        *("interaction_effects", "required_steps", "undo_preprocessing"),
    ),
}


class Script:
    """Writes the scripts for one response. Each begins by getting the page's rows."""

    def __init__(self, inputs: ReportInputs, response: int) -> None:
        self._inputs, self._response = inputs, response
        self._model, self._X = "model", "X"
        self._training = "X_train" if inputs.has_X_train else "X"
        self._start: list[str] = []
        if inputs.given.is_clone:
            rows = self._training if inputs.is_one_row else "X"
            params = ", **fit_params" * bool(inputs.fit_params)
            self._start.append(f"fitted = clone(model).fit({rows}, y{params})")
            self._model = "fitted"
        if inputs.given.is_undone:
            data = "data_train" if inputs.has_X_train else "data"
            call = f"undo_preprocessing({self._model}, {self._training})"
            self._start.append(f"raw_model, {data} = {call}")
            self._start += ["data = raw_model.to_raw(X)"] * inputs.has_X_train
            self._model, self._X, self._training = "raw_model", "data", data
        self._X = self._sampled(self._X, "X_part", self._start)
        self._weights = None
        if inputs.weights is not None:
            self._weights = self._sampled("sample_weight", "weights", self._start)
        self._options = _keywords(
            target=inputs.target(response),
            categorical_features=inputs.evaluator.options.categorical_features,
        )

    def section(self, details: Details, intervals: Intervals) -> str:
        """Return the script of a leading feature's section."""
        step = details.effect.step.to_dict()
        lines = [f"step = {_literal(step)}", *self._effects(details)]
        if len(step) == 1:
            lines += self._curve(list(step), intervals.method == "delta")
        lines += self._linearity(details)
        if intervals.shown(details.effect) is not None:
            lines += self._interval(intervals)
        return self._whole([*lines, *self._subgroups(details), *self._check(details)])

    def interactions(self, steps: list[dict[Hashable, Any]], **options: Any) -> str:
        """Return the script of the section on interactions."""
        keywords = _keywords(**options)
        call = self._question("pairs = interaction_effects", "steps", *keywords)
        return self._whole([_list("steps", steps), call, "print(pairs)"])

    def row(
        self, steps: list[dict[Hashable, Any]], names: list[Hashable], goal: Any
    ) -> str:
        """Return the script of a page for one row. `goal` is for `required_steps`."""
        call = self._question("table = average_marginal_effects", "steps")
        lines = [_list("steps", steps), call, "print(table)"] if steps else []
        lines += self._curve(names, with_band=False) if names else []
        if goal is not None:
            options = _keywords(**goal)
            lines.append(self._question("changes = required_steps", *options))
            lines.append("print(changes)")
        return self._whole(lines)

    def _whole(self, lines: list[str]) -> str:
        body = "\n".join([*self._start, *lines])
        imports = [
            _import(module, used)
            for module, names in _IMPORTS.items()
            if (used := [name for name in names if re.search(rf"\b{name}[(.]", body)])
        ]
        return "\n".join([*imports, "", body])

    def _sampled(self, given: str, name: str, lines: list[str]) -> str:
        """Return the name of an argument's sample, and add the line that draws it."""
        if not self._inputs.is_sample:
            return given
        lines.append(self._resample(name, given, self._inputs.table.n_rows))
        return name

    def _resample(self, name: str, given: str, size: int) -> str:
        seed = self._inputs.seed
        options = _keywords(n_samples=size, replace=False, random_state=seed)
        return _call(f"{name} = resample", given, *options)

    def _question(self, start: str, *arguments: str) -> str:
        """Return a call of a function that takes the table's options."""
        rest = [f"X_train={self._training}"] * (self._training != self._X)
        if self._weights and not self._inputs.is_one_row:
            rest.append(f"sample_weight={self._weights}")
        return _call(start, self._model, self._X, *arguments, *rest, *self._options)

    def _explainer(self, name: str, *options: str) -> str:
        arguments = self._model, "step", *self._options, "extrapolation='envelope'"
        return _call(f"{name} = FMEExplainer", *arguments, *options)

    def _effects(self, details: Details) -> list[str]:
        wording = self._inputs.wordings[self._response]
        has_ratio = wording.has_ratios and pd.notna(details.effect.figures["ratio"])
        explain = f"effects = explainer.fit({self._training}).explain"
        lines = [
            self._explainer("explainer", "compute_nlm=False"),
            _call(explain, self._X, self._weights),
            f"print(effects.summary({'ratio=True' * has_ratio}))",
        ]
        if wording.logarithm:
            base = LOG_BASES[wording.logarithm]
            factor = "" if base == 1 else f"{base:.8f} * "
            lines.append(f"percent = 100 * expm1({factor}effects.ame)")
        return lines

    def _curve(self, features: list[Hashable], with_band: bool) -> list[str]:
        options = _keywords(
            method="delta" if with_band else None, n_values=n_values(self._inputs)
        )
        return [
            self._question("curve = average_predictions", _literal(features), *options),
            "PredictionDisplay.from_table(curve)",
        ]

    def _linearity(self, details: Details) -> list[str]:
        if details.linearity is None:
            return []
        rows, lines = [name for name in (self._X, self._weights) if name], []
        if self._inputs.table.n_rows > NLM_ROWS:
            fewer = ["X_few", "weights_few"][: len(rows)]
            lines = [self._resample(", ".join(fewer), ", ".join(rows), NLM_ROWS)]
            rows = fewer
        intervals = None if details.linearity.is_exact else NLM_INTERVALS
        return [
            *lines,
            self._explainer("with_nlm", *_keywords(nlm_intervals=intervals)),
            f"paths = with_nlm.fit({self._training}).explain({', '.join(rows)})",
            "print(paths)",
        ]

    def _interval(self, intervals: Intervals) -> list[str]:
        inputs, lines = self._inputs, list[str]()
        arguments = ["features=[step]", "extrapolation='envelope'"]
        if intervals.method != "delta":
            arguments.insert(0, self._sampled("y", "y_part", lines))
            if inputs.groups is not None:
                arguments.append(f"groups={self._sampled('groups', 'clusters', lines)}")
            if inputs.fit_params:
                arguments.append(f"fit_params={self._fit_params(lines)}")
            arguments.append(f"random_state={inputs.seed}")
        call = self._question("inference = infer_ame", *arguments)
        return [*lines, call, "print(inference)"]

    def _fit_params(self, lines: list[str]) -> str:
        if not self._inputs.is_sample:
            return "fit_params"
        lines.append("params = dict(fit_params)")
        for name, value in self._inputs.fit_params.items():
            if n_rows_of(value) == self._inputs.table.n_rows:
                self._sampled(f"params[{name!r}]", f"params[{name!r}]", lines)
        return "params"

    def _columns(self, rows: str, kept: list[Hashable]) -> str:
        """Return the expression for some columns of a table, under their names."""
        table = self._inputs.table
        if not (dropped := [name for name in table.names if name not in kept]):
            return f"{rows}.toarray()" if sparse.issparse(table.native) else rows
        if sparse.issparse(table.native):
            rows = f"DataFrame({rows}.toarray())"
        elif not isinstance(table.native, pd.DataFrame):
            if table.has_names:
                return f"{rows}.select({kept!r})"
            rows = f"DataFrame({rows}).infer_objects()"
        if len(dropped) < len(kept):
            return f"{rows}.drop(columns={_literal(dropped)})"
        return f"{rows}[{_literal(kept)}]"

    def _subgroups(self, details: Details) -> list[str]:
        if details.subgroups is None or not (kept := details.subgroups.columns):
            return []
        labels = self._inputs.categorical_among(kept)
        options = _keywords(**OPTIONS, categorical_features=labels)
        rows = self._columns(self._X, kept)
        return [
            _call("subgroups = CAMERegressor", "'cv'", *options),
            _call("subgroups.fit", rows, "effects.fme", self._weights),
            "print(subgroups.export_text())",
        ]

    def _check(self, details: Details) -> list[str]:
        if details.plausibility is None:
            return []
        kept = details.plausibility.columns
        labels = _keywords(categorical_features=self._inputs.categorical_among(kept))
        options = "extrapolation='conditional'", "compute_nlm=False", *labels
        return [
            "# The check for unusual values reads only the rows, and needs no model.",
            _call("check = FMEExplainer", "lambda X: zeros(len(X))", "step", *options),
            _call("check.fit", self._columns(self._training, kept)),
            _call("checked = check.explain", self._columns(self._X, kept)),
            "unusual = (checked.status == 'extrapolated') & (effects.status == 'ok')",
            "print(unusual.sum())",
        ]


def _literal(value: Any) -> str:
    """Return a value as code, with Python's own numbers in place of NumPy's."""
    if isinstance(value, Mapping):
        items = (f"{_literal(key)}: {_literal(own)}" for key, own in value.items())
        return f"{{{', '.join(items)}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    return repr(plain(value))


def _keywords(**values: Any) -> list[str]:
    """Return ``name=value`` for each value that is not None."""
    return [
        f"{k}={_literal(value)}" for k, value in values.items() if value is not None
    ]


def _list(name: str, values: list[Any]) -> str:
    return _call(f"{name} = ", *map(_literal, values), brackets="[]")


def _import(module: str, names: list[str]) -> str:
    line = f"from {module} import {', '.join(names)}"
    return line if len(line) <= _WIDTH else _call(f"from {module} import ", *names)


def _call(start: str, *arguments: str | None, brackets: str = "()") -> str:
    """Return a call on one line if it fits, and otherwise on several."""
    given = [argument for argument in arguments if argument]
    inner, (opening, closing) = ", ".join(given), tuple(brackets)
    if len(start) + len(inner) + 2 <= _WIDTH:
        return f"{start}{opening}{inner}{closing}"
    if len(inner) + 4 > _WIDTH:
        inner = ",\n    ".join(given) + ","
    return f"{start}{opening}\n    {inner}\n{closing}"
