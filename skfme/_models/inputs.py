"""What a model declares about the columns of X: categories, and codes for missing.

The declaration may stand anywhere, such as in an encoder within a ColumnTransformer
within a pipeline. So the columns of X are followed through the model, and each fitted
part is asked about those that reach it.

    X              ColumnTransformer                      estimator
    store  ------- OneHotEncoder: "a category"   ~~~~~~>
    income ------- SimpleImputer: "-999 is missing" ---->
    region ------- passthrough ------------------------->  "a category"

A transformer that is not known could have done anything. If a later part declares
something, a few trial rows are sent up to that part. A column that arrives there under
its own name or in its own place, with the same values, counts as the same column.
"""

import inspect
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skfme._base.messages import listing
from skfme._base.validation import is_real
from skfme._models.description import Rebuilder
from skfme._models.libraries import adapt
from skfme._models.libraries.base import Inputs
from skfme._models.origins import Mapped, Opaque, Origin, kept_columns
from skfme._models.tracing import NOT_FROM_X, Flow, Route, Tracer
from skfme._table import Columns, Table, as_table

_TRIAL_ROWS = 200


@dataclass(frozen=True)
class DeclaredInputs:
    """What a model declares about the columns of X, by their positions.

    Attributes
    ----------
    categorical : tuple of int
        The columns that it takes as categories.
    missing_codes : dict
        For numeric columns, the number that stands for a missing value.
    labels : dict
        For columns of labels, those that its encoder knows. They include its marker of
        a missing value (None, NaN or pd.NA), with an imputer's marker first.
    fixed : tuple of int
        Its exposure and its offset, which no default step moves.
    """

    categorical: tuple[int, ...] = ()
    missing_codes: dict[int, float] = field(default_factory=dict)
    labels: dict[int, list[Any]] = field(default_factory=dict)
    fixed: tuple[int, ...] = ()


def declared_inputs(model: Any, columns: Columns) -> DeclaredInputs:
    """Read a fitted model's declarations, and refuse columns in a misleading order."""
    if inspect.ismethod(model) and model.__name__.startswith(("predict", "decision")):
        model = model.__self__
    found = _Declarations(columns)
    found.through([model], Flow.of(columns))

    categorical = {column.source for column in found.categorical if _is_sure(column)}
    codes: dict[int, float] = {}
    labels: dict[int, list[Any]] = {}
    for column, value in found.missing:
        if columns.kind(column.source) != "numeric":
            if _is_sure(column):
                labels.setdefault(column.source, [value])
        elif is_real(value) and math.isfinite(value) and _is_sure(column):
            codes.setdefault(column.source, float(value))
    for column, known in found.labels:
        if _is_sure(column):
            labels.setdefault(column.source, []).extend(known)
    fixed = {o.source for o in found.terms if isinstance(o, Mapped) and _is_sure(o)}
    return DeclaredInputs(tuple(sorted(categorical)), codes, labels, tuple(fixed))


class _Declarations(Tracer):
    """Notes what each part of a model declares about the columns of X that reach it."""

    is_strict = False

    def __init__(self, X: Columns) -> None:
        self._X = X
        self.categorical: list[Mapped] = []
        self.labels: list[tuple[Mapped, Sequence[Any]]] = []
        self.missing: list[tuple[Mapped, Any]] = []

    def arrive(self, part: Any, flow: Flow) -> Flow:
        adapter = adapt(part)
        inputs = adapter.inputs()
        if isinstance(part, Rebuilder):  # in an array, a category is a column of codes
            folded = {own.sources[0] for own in part.columns if own.kind == "dummy"}
            flow, inputs = flow.named(part.data_names), Inputs(categorical=[*folded])
        if isinstance(flow.origins, Opaque) and _needs_columns(inputs):
            flow = _Trial(self._X, flow.route).guess(flow)
        given, flow = flow, _as_in_training(flow, inputs, part)
        if not isinstance(flow.origins, Opaque):
            self._note(flow.origins, inputs)
        for member, positions in adapter.members():
            # All columns go on in the order given, which the part may not check.
            own = given if positions is None else flow.select(positions, inputs.names)
            self.through([member], own)
        return flow

    def _note(self, origins: list[Origin], inputs: Inputs) -> None:
        # An age is no category just because a band that is derived from it is one.
        from_x = {
            i: one
            for i, one in enumerate(origins)
            if isinstance(one, Mapped) and not one.may_turn
        }
        self.categorical += [from_x[i] for i in inputs.categorical if i in from_x]
        if inputs.labels or inputs.missing:  # values mean something only if unscaled
            same = {i: one for i, one in from_x.items() if one.is_copy}
            labels = enumerate(inputs.labels)
            self.labels += [(same[i], known) for i, known in labels if i in same]
            self.missing += [(one, v) for one in same.values() for v in inputs.missing]

    def outputs_of(self, part: Any, origins: list[Origin]) -> list[Origin] | None:
        # Whether any other transformer leaves values as they are takes a trial.
        is_fitted = hasattr(part, "n_features_in_") and hasattr(part, "transform")
        return kept_columns(part, origins) if is_fitted else None


def _needs_columns(inputs: Inputs) -> bool:
    """Tell whether it matters to a part which of X's columns reach it."""
    has_code = any(pd.notna(value) for value in inputs.missing)
    finds_columns = inputs.names is not None and inputs.matching != "checked"
    return bool(len(inputs.categorical)) or has_code or finds_columns


def _as_in_training(flow: Flow, inputs: Inputs, part: Any) -> Flow:
    """Return the columns in the order in which a part knows them."""
    if inputs.names is None or flow.names is None:
        return flow
    given = {inputs.spelling(name): name for name in flow.names}
    if inputs.matching == "position":
        is_moved = len(given) == len(inputs.names) and any(
            name != own and name in inputs.names
            for name, own in zip(given, inputs.names, strict=True)
        )
        if is_moved:
            order = [given.get(name, name) for name in inputs.names]
            raise ValueError(
                f"The model ({type(part).__name__}) reads columns by position, and was "
                f"fitted on the order {listing(order, 50)}; X has "
                f"{listing(flow.names, 50)}. Pass X with its columns in the order of "
                "fitting."
            )
        return flow
    is_renamed = given.keys().isdisjoint(inputs.names)
    if is_renamed and inputs.matching == "checked" and len(given) == len(inputs.names):
        return replace(flow, names=None)
    spelled = [inputs.spelling(name) for name in flow.names]
    return replace(flow, names=spelled).named(inputs.names)


@dataclass(frozen=True, eq=False)
class _Trial:
    """A few rows of X on their way to a part of a model."""

    X: Columns
    route: Route

    def guess(self, flow: Flow) -> Flow:
        """Link the columns that arrive to those of X, by name or else by place."""
        if (table := self._result) is None:
            return flow
        by_name = {name: i for i, name in enumerate(self.X.names) if table.has_names}
        by_place = flow.last_known if len(flow.last_known) == len(table.names) else []
        earlier = {i: o.source for i, o in enumerate(by_place) if isinstance(o, Mapped)}
        sources = (by_name.get(n, earlier.get(i)) for i, n in enumerate(table.names))
        origins: list[Origin] = [
            NOT_FROM_X if source is None else _Guess(source, trial=self, position=i)
            for i, source in enumerate(sources)
        ]
        return Flow(origins, table.names if table.has_names else None, flow.route)

    @cached_property
    def _result(self) -> Table | None:
        """The rows after all steps, or None if a step fails on them."""
        rows = self._start.take(np.arange(self._start.n_rows))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                for step in self.route:
                    rows = step(rows)
            table = as_table(rows)
        except Exception:  # the real predictions will report it, if it is real
            return None
        return table if table.n_rows == self._start.n_rows else None

    def keeps(self, source: int, position: int) -> bool:
        """Tell whether a column of the result has the values of a column of X.

        Their type may differ, and missing values may have been filled.
        """
        assert self._result is not None
        before = self._start.column(source)
        known = before.notna().to_numpy()
        old = before.astype(object)[known].tolist()
        new = self._result.column(position).astype(object)[known].tolist()
        return all(map(_is_same, old, new))

    @cached_property
    def _start(self) -> Table:
        table = self.X.preview()
        spaced = np.linspace(0, table.n_rows - 1, min(table.n_rows, _TRIAL_ROWS))
        return table.subset(spaced.astype(np.intp))


@dataclass(frozen=True, kw_only=True)
class _Guess(Mapped):
    """A column that is one of X's if its `position` in a trial has the same values."""

    trial: _Trial
    position: int


def _is_sure(column: Mapped) -> bool:
    if isinstance(column, _Guess):
        return column.trial.keeps(column.source, column.position)
    return True


def _is_same(old: Any, new: Any) -> bool:
    if isinstance(new, str):
        return new in (str(old), f"{old}.0")
    return bool(pd.api.types.is_scalar(new) and pd.notna(new) and old == new)
