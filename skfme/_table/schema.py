"""What `fit` learns about the columns, and the check that later rows match it."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from skfme._base.messages import listing, quote
from skfme._base.typing import FloatArray
from skfme._table import Columns, Kind, Table


@dataclass(frozen=True)
class Schema:
    """Each column's name, kind and finite range. Dates are in seconds.

    The fields are plain data, so an estimator can store ``vars(schema)``. Those after
    the range go by position. `levels` has the categories of pandas category columns.
    The rest is what a model declares: the numeric columns that it takes as categories,
    the numbers that it takes as missing, the labels that its encoders know, its offset
    and exposure, and the columns that its formula does not name.
    """

    names: list[Hashable]
    has_names: bool
    kinds: list[Kind]
    low: FloatArray
    high: FloatArray
    levels: dict[int, list[Any]]
    coded: list[int] = field(default_factory=list)
    missing_codes: dict[int, float] = field(default_factory=dict)
    known_labels: dict[int, list[Any]] = field(default_factory=dict)
    offsets: list[int] = field(default_factory=list)
    unread: list[int] = field(default_factory=list)

    @classmethod
    def learn(cls, columns: Columns, categorical_features: Any) -> "Schema":
        """Measure the training rows."""
        kinds = columns.kinds(categorical_features)
        low, high = np.full((2, len(kinds)), np.nan)
        for kind in ("numeric", "datetime"):
            if positions := [i for i, k in enumerate(kinds) if k == kind]:
                low[positions], high[positions] = columns.extremes(positions)
        levels = {
            i: own
            for i, kind in enumerate(kinds)
            if kind == "categorical" and (own := columns.levels(i)) is not None
        }
        return cls(list(columns.names), columns.has_names, kinds, low, high, levels)

    @property
    def numeric(self) -> list[int]:
        """The positions of the numeric features."""
        return [i for i, kind in enumerate(self.kinds) if kind == "numeric"]

    def envelope(self) -> pd.DataFrame:
        """Return the numeric features' ranges as a table."""
        numeric = self.numeric
        return pd.DataFrame(
            {"min": self.low[numeric], "max": self.high[numeric]},
            index=pd.Index([self.names[i] for i in numeric], tupleize_cols=False),
        )

    def check_names(self, columns: Columns) -> None:
        """Refuse other columns than the training rows had."""
        if len(columns.names) == len(self.names) and (
            columns.names == self.names or not (columns.has_names and self.has_names)
        ):
            return
        raise ValueError(
            f"X has the columns {listing(columns.names)}, but the training rows had "
            f"{listing(self.names)}. Pass the same columns in the same order."
        )

    def check(self, table: Table) -> None:
        """Refuse other columns, or ones that no longer hold numbers or dates."""
        self.check_names(table)
        for position in np.flatnonzero(~np.isnan(self.low)).tolist():
            kind = self.kinds[position]
            if table.kind(position) != kind and table.column(position).count():
                way_out = "pd.to_numeric" if kind == "numeric" else "pd.to_datetime"
                raise ValueError(
                    f"Column {quote(self.names[position])} was {kind} in the training "
                    f"rows, but has dtype {table.dtype(position)} in X. Convert it, "
                    f"for instance with {way_out}."
                )


def validate_features(estimator: BaseEstimator, columns: Columns, reset: bool) -> None:
    """Set or check `n_features_in_` and `feature_names_in_` as scikit-learn does.

    It is shown an empty stand-in, since it cannot read every container, and refuses
    names of mixed types.
    """
    stand_in: Any = np.empty((0, len(columns.names)))
    if all(isinstance(name, str) for name in columns.names):
        stand_in = pd.DataFrame(stand_in, columns=[str(n) for n in columns.names])
    validate_data(estimator, stand_in, reset=reset, skip_check_array=True)
