"""The user's columns and effects, checked, as numbers that a tree can split."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import column_or_1d

from skfme._base.messages import quote
from skfme._base.typing import FloatArray, IntArray
from skfme._stats import takes_part
from skfme._table import Kind, Table, factorize, warn_if_reordered, weights_for

# A label that fit did not see. A missing one is NaN.
UNSEEN = -1
# With more labels than this, and under two rows a label, a column is an identifier.
_MANY_LABELS = 20


@dataclass(frozen=True)
class SplitFeature:
    """How to read and print one column. The fields are plain data.

    Dates and durations are read in seconds, and labels as their positions in `labels`.
    `zone` is the time zone of dates, and `single` marks single-precision numbers.
    """

    position: int
    name: Hashable
    kind: Literal["number", "date", "duration", "ordered", "unordered"]
    labels: list[Any] = field(default_factory=list)
    zone: Any = None
    single: bool = False

    @property
    def has_labels(self) -> bool:
        """Whether the column holds categories."""
        return self.kind in ("ordered", "unordered")

    def read(self, table: Table) -> FloatArray:
        """Return the column as floats, with NaN for what is missing."""
        if not self.has_labels:
            return table.numbers(self.position)
        return table.codes(self.position, self.labels, unknown=UNSEEN)


class Sample(NamedTuple):
    """Rows to grow a tree on: `values` has shape (n_features, n_rows)."""

    features: list[SplitFeature]
    values: FloatArray
    effects: FloatArray
    weights: FloatArray | None

    def take(self, rows: IntArray) -> "Sample":
        """Return these rows."""
        weights = None if self.weights is None else self.weights[rows]
        values = self.values.take(rows, axis=1)
        return Sample(self.features, values, self.effects[rows], weights)


def learn_features(
    table: Table, kinds: list[Kind], max_categories: int | None
) -> list[SplitFeature]:
    """Describe the columns that can be split on."""
    features = (_learn(table, position, kind) for position, kind in enumerate(kinds))
    most = math.inf if max_categories is None else max_categories
    return [
        feature
        for feature in features
        if feature is not None
        and not (feature.kind == "unordered" and len(feature.labels) > most)
    ]


def read_features(features: list[SplitFeature], table: Table) -> FloatArray:
    """Return the features as numbers, of shape (n_features, n_rows)."""
    return np.array([f.read(table) for f in features]).reshape(-1, table.n_rows)


def _learn(table: Table, position: int, kind: Kind) -> SplitFeature | None:
    name, column = table.names[position], table.column(position)
    if kind == "other":
        return None
    if kind == "numeric":
        return SplitFeature(
            position, name, "number", single=table.epsilon(position) > 1e-9
        )
    if kind == "datetime":
        first = next(iter(column.dropna()), None)
        if isinstance(first, timedelta | np.timedelta64):
            return SplitFeature(position, name, "duration")
        zone = None if first is None else pd.Timestamp(first).tzinfo
        return SplitFeature(position, name, "date", zone=zone)
    codes, labels, ordered = factorize(column)
    if ordered:  # a level that no row holds still has its place in the order
        return SplitFeature(position, name, "ordered", labels)
    observed = np.unique(codes[codes >= 0])
    if len(observed) > max(_MANY_LABELS, np.sum(codes >= 0) / 2):
        return None  # it could split the rows in any way, and would explain nothing
    return SplitFeature(position, name, "unordered", [labels[i] for i in observed])


class UsedEffects(NamedTuple):
    """The rows that are used, with their FMEs, weights and NLMs."""

    rows: IntArray
    fme: FloatArray
    weights: FloatArray | None
    nlm: FloatArray | None


def check_effects(y: Any, sample_weight: Any, nlm: Any, table: Table) -> UsedEffects:
    """Keep the rows that have an FME and a positive weight."""
    if y is None:
        raise ValueError(
            "CAMERegressor requires y to be passed, but the target y is None. Pass the "
            "FMEs, such as effects.fme."
        )
    fme, weights = _per_row("y", y, table), weights_for(sample_weight, table)
    used = takes_part(fme, weights)
    if not used.any():
        raise ValueError(
            "No row is used: y is NaN in every row"
            f"{'' if weights is None else ' of positive weight'}. effects.status tells "
            "why."
        )
    return UsedEffects(
        np.flatnonzero(used),
        fme[used],
        None if weights is None else weights[used],
        None if nlm is None else _per_row("nlm", nlm, table)[used],
    )


def _per_row(name: str, given: Any, table: Table) -> FloatArray:
    n_rows = table.n_rows
    rule = f"{name} must hold one number or NaN for each of the {n_rows} rows of X"
    hint = f"such as effects.{'fme' if name == 'y' else name}"
    if hasattr(given, "fme") and not isinstance(given, pd.DataFrame):
        raise TypeError(f"{rule}, {hint}; got a {type(given).__name__}.")
    values = np.asarray(given)
    if values.shape == (n_rows, 1):
        values = column_or_1d(values, warn=True)
    if values.shape != (n_rows,):
        raise ValueError(f"{rule}, {hint}; got shape {values.shape}.")
    try:
        if values.dtype.kind not in "biufO":
            raise TypeError(f"The dtype is {values.dtype}.")
        values = np.where(pd.isna(values), np.nan, values).astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{rule}; got {quote(given)}.") from error
    if np.isinf(values).any():
        row = np.flatnonzero(np.isinf(values))[0]
        raise ValueError(f"{rule}; got infinity at row {row}. Use NaN to leave it out.")
    warn_if_reordered(name, given, table.native)
    return values
