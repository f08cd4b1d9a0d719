"""The arguments that several questions share: features with values, and `method`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from skfme._base.messages import quote
from skfme._base.typing import FloatArray
from skfme._base.validation import check_between, check_seed
from skfme._inference import Inference
from skfme._steps import Setting, SetTo, resolve_change, unique_positions
from skfme._table import Columns
from skfme._table.schema import Schema

# Far more than a figure can show. Each value costs a prediction, and a row of a table.
MOST_VALUES = 10_000
_FOR_REFITS = ("groups", "fit_params", "cv", "n_resamples", "n_repeats")


def feature_dict(features: Any, columns: Columns, what: str) -> dict[int, Any]:
    """Return a column, a list or a dict as a dict by position. A dict gives `what`."""
    is_one = columns.find(features) is not None or not pd.api.types.is_list_like(
        features
    )
    keys = [features] if is_one else list(features)
    if features is None or not keys or any(isinstance(key, Mapping) for key in keys):
        raise ValueError(
            "features must be a column, a list of at least one column, or a dict from "
            f"each column to {what}; got {quote(features)}."
        )
    if len(keys) == columns.n_rows > len(columns.names):
        raise ValueError(
            f"features has {len(keys):,} entries, one for each row of X. If you passed "
            "y, leave it out, or name it as y=y where a method needs it."
        )
    positions = unique_positions(keys, columns, "features")
    given = features.values() if isinstance(features, Mapping) else [None] * len(keys)
    return dict(zip(positions, given, strict=True))


def given_values(
    position: int, given: Any, columns: Columns, schema: Schema, as_labels: bool = False
) -> list[Setting]:
    """Check the numbers, dates or labels for one feature, and drop those repeated."""
    name, kinds = schema.names[position], list(schema.kinds)
    if as_labels or position in schema.coded:
        kinds[position] = "categorical"
    schema = replace(schema, kinds=kinds)
    values = list(given) if pd.api.types.is_list_like(given) else [given]
    if not 0 < len(values) <= MOST_VALUES:
        raise ValueError(
            f"features gives {len(values):,} values for {quote(name)}. Give from 1 to "
            f"{MOST_VALUES:,}, or None for the default ones."
        )
    changes: dict[Any, Setting] = {}
    for value in values:
        is_fixed = not (callable(value) or pd.isna(value) is True)
        # A label must be one of the column's, whereas SetTo may bring a new one.
        is_label = kinds[position] == "categorical"
        step = value if is_label and is_fixed else SetTo(value if is_fixed else None)
        found = resolve_change(position, step, columns, schema, "raw", "features")
        change = cast(Setting, found)  # amounts and factors are refused by now
        if change.moves_start or change.end is None or callable(change.end):
            raise ValueError(
                f"features gives {quote(value)} for {quote(name)}, but a value must be "
                "a number, a date or a label. For the mean prediction after another "
                "change, use average_marginal_effects with ratio=True."
            )
        if kinds[position] == "datetime":  # which may be given as text
            (time,) = (
                columns.preview().putting(position, pd.Series([change.end])).values
            )
            change = replace(change, end=time)
        changes.setdefault(change.end, change)
    return list(changes.values())


def as_numbers(columns: Columns, position: int, values: list[Any]) -> FloatArray:
    """Return checked numbers or dates in the units of `Table.numbers`."""
    picks = np.arange(len(values))
    put = columns.preview().putting(position, pd.Series(values), picks)
    return put.numbers(np.empty(len(values)))


def inference_for(arguments: Mapping[str, Any]) -> Inference | None:
    """Return the inference that a function's ``locals()`` ask for, if they do."""
    check_between("confidence", arguments["confidence"], 0, 1)
    check_seed(arguments["random_state"])
    if arguments["method"] is not None:
        return Inference.of(
            *(arguments[name] for name in ("estimator", "X", "y", "method")),
            **{name: arguments[name] for name in _FOR_REFITS},
            confidence=arguments["confidence"],
            random_state=arguments["random_state"],
        )
    if arguments["groups"] is not None:
        raise ValueError(
            "groups names the clusters for an interval, but method is None, so there "
            "is none. Pass method='auto', or for results by group, use by."
        )
    return None
