"""The lines of Python that reproduce a section through the public API."""

import re
from typing import Any

import pandas as pd

from skfme._base.messages import plain
from skfme._report.details import NLM_INTERVALS, NLM_ROWS, Details
from skfme._report.inputs import ReportInputs
from skfme._report.ranking import Ranking
from skfme._report.subgroups import OPTIONS, rule_columns

_WIDTH = 88
_IMPORTS = {
    "pandas": ("Interval", "Period", "Timedelta", "Timestamp"),
    "sklearn.utils": ("resample",),
    "skfme": (
        *("CAMERegressor", "Contrast", "FMEDisplay", "FMEExplainer"),
        *("Multiply", "SetTo", "infer_ame"),
    ),
}


def reproducing_code(inputs: ReportInputs, ranking: Ranking, details: Details) -> str:
    """Return a script that needs only `model` and the report's arguments."""
    script = _Script(inputs, details)
    parts = [script.sample(), script.effects(), script.linearity(), script.interval()]
    parts += [script.subgroups(ranking), script.plausibility()]
    body = "\n".join(line for part in parts for line in part)
    imports = [
        f"from {module} import {', '.join(used)}"
        for module, names in _IMPORTS.items()
        if (used := [name for name in names if re.search(rf"\b{name}[(.]", body)])
    ]
    return "\n".join([*imports, "", body])


class _Script:
    """Writes the parts of one section's script, each as a list of statements."""

    def __init__(self, inputs: ReportInputs, details: Details) -> None:
        self._inputs, self._details = inputs, details
        self._given = ["X"]
        self._given += ["y"] * (inputs.y is not None and details.inferred is not None)
        self._given += ["sample_weight"] * (inputs.weights is not None)
        self._rows = {name: name for name in self._given}
        if inputs.is_sample:
            short = {"X": "X_part", "y": "y_part", "sample_weight": "weights"}
            self._rows = {name: short[name] for name in self._given}
        self._training = "X_train" if inputs.has_X_train else "X"
        self._weights = [
            own for key, own in self._rows.items() if key == "sample_weight"
        ]

        responses, options = inputs.evaluator.responses, inputs.evaluator.options
        target = responses.each[details.effect.response].target
        self._options = _keywords(
            target=None if options.target is None else target,
            categorical_features=options.categorical_features,
            extrapolation="envelope",
        )

    def _resample(self, names: list[str], given: list[str], size: int) -> str:
        options = _keywords(
            n_samples=size, replace=False, random_state=self._inputs.seed
        )
        return _call(f"{', '.join(names)} = resample", *given, *options)

    def sample(self) -> list[str]:
        if not self._inputs.is_sample:
            return []
        size = self._inputs.table.n_rows
        return [self._resample(list(self._rows.values()), self._given, size)]

    def effects(self) -> list[str]:
        effect, linearity = self._details.effect, self._details.linearity
        step = {plain(name): plain(v) for name, v in effect.step.to_dict().items()}
        nlm = [] if linearity and linearity.is_exact else ["compute_nlm=False"]
        ratio = "" if pd.isna(effect.figures["ratio"]) else "ratio=True"
        return [
            f"step = {step!r}",
            _call("explainer = FMEExplainer", "model", "step", *self._options, *nlm),
            _call(
                f"effects = explainer.fit({self._training}).explain",
                self._rows["X"],
                *self._weights,
            ),
            f"print(effects.summary({ratio}))",
            "FMEDisplay.from_effects(effects)",
        ]

    def linearity(self) -> list[str]:
        linearity = self._details.linearity
        if linearity is None or linearity.is_exact:
            return []
        rows, lines = [self._rows["X"], *self._weights], []
        if self._inputs.table.n_rows > NLM_ROWS:
            fewer = ["X_few", "weights_few"][: len(rows)]
            lines, rows = [self._resample(fewer, rows, NLM_ROWS)], fewer
        options = [*self._options, f"nlm_intervals={NLM_INTERVALS}"]
        return [
            *lines,
            _call("with_nlm = FMEExplainer", "model", "step", *options),
            f"print(with_nlm.fit({self._training}).explain({', '.join(rows)}))",
        ]

    def interval(self) -> list[str]:
        if self._details.inferred is None:
            return []
        arguments = ["model", self._rows["X"], self._rows.get("y"), "features=[step]"]
        if self._rows["X"] != self._training:
            arguments.append(f"X_train={self._training}")
        arguments += [f"sample_weight={name}" for name in self._weights]
        arguments += [*self._options, f"random_state={self._inputs.seed}"]
        return [
            _call("inference = infer_ame", *filter(None, arguments)),
            "print(inference)",
        ]

    def subgroups(self, ranking: Ranking) -> list[str]:
        if self._details.subgroups is None:
            return []
        table, rows = self._inputs.table, self._rows["X"]
        kept, labels = rule_columns(self._inputs, ranking, self._details.effect)
        if dropped := [name for name in table.names if name not in kept]:
            if not isinstance(table.native, pd.DataFrame):
                rows += f".select({kept!r})"
            elif len(dropped) < len(kept):
                rows += f".drop(columns={dropped!r})"
            else:
                rows += f"[{kept!r}]"
        options = _keywords(**OPTIONS, categorical_features=labels or None)
        return [
            _call("subgroups = CAMERegressor", "'cv'", *options),
            _call("subgroups.fit", rows, "effects.fme", *self._weights),
            "print(subgroups.export_text())",
        ]

    def plausibility(self) -> list[str]:
        if self._details.plausibility is None:
            return []
        return [
            f"explainer.set_params(extrapolation='conditional').fit({self._training})",
            f"print(explainer.explain({self._rows['X']}))",
        ]


def _keywords(**values: Any) -> list[str]:
    """Return ``name=value`` for each value that is not None."""
    return [f"{k}={plain(value)!r}" for k, value in values.items() if value is not None]


def _call(start: str, *arguments: str) -> str:
    """Return a call on one line if it fits, and otherwise on several."""
    inner = ", ".join(arguments)
    if len(start) + len(inner) + 2 <= _WIDTH:
        return f"{start}({inner})"
    if len(inner) + 4 > _WIDTH:
        inner = ",\n    ".join(arguments) + ","
    return f"{start}(\n    {inner}\n)"
