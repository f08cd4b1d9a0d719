"""Reading a table of results: its rows to draw, and its steps and series in words."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from skfme._base.messages import feature_in_words, listing, quote
from skfme._steps import Step


def drawn_rows(
    table: Any, required: Iterable[str], source: str, name: Any = None
) -> pd.DataFrame:
    """Check a table from `source`, and drop the features that its model never reads."""
    what = "table" if name is None else f"table[{quote(name)}]"
    lacking = [key for key in required if key not in getattr(table, "columns", ())]
    if not isinstance(table, pd.DataFrame) or lacking:
        raise ValueError(
            f"{what} must be the result of {source}; got a {type(table).__name__} "
            f"without the columns {listing(lacking)}."
        )
    if unread := table.attrs.get("unread"):
        features = table[[key for key in required if key.startswith("feature")]]
        is_read = ~features.isin(unread).to_numpy().any(axis=1)
        table = table[is_read] if is_read.any() else table  # else they were asked for
    if not len(table):
        raise ValueError(f"{what} has no rows, so there is nothing to plot.")
    return table


def step_labels(
    table: pd.DataFrame, labels: Mapping[Any, str] | None = None, suffix: str = ""
) -> list[str]:
    """Put each row's step in words, from the two columns that end in `suffix`."""
    steps = zip(table[f"feature{suffix}"], table[f"step{suffix}"], strict=True)
    added = table.attrs.get("added")
    if added is None:  # a table read from a file no longer says which steps add
        return [f"{display_name(name, labels)}: {step}" for name, step in steps]
    return [str(Step.unchecked(*step, added).renamed(labels)) for step in steps]


def display_name(feature: Any, labels: Mapping[Any, str] | None) -> str:
    """Return the name that the user gave a feature for figures, or else its own."""
    return str((labels or {}).get(feature, feature_in_words(feature)))


def interval_in_words(table: pd.DataFrame, method: str | None) -> str:
    """Return ``95% interval, bootstrap``, as far as these are known."""
    level = table.attrs.get("confidence")
    words = "interval" if level is None else f"{100 * level:g}% interval"
    method = "delta method" if method == "delta" else method
    return words if method is None else f"{words}, {method}"


def series_of(table: pd.DataFrame, name: Any = None) -> list[str]:
    """Return for each row its table's name, its group and its target, in words."""
    parts = [] if name is None else [[str(name)] * len(table)]
    for key, labels in _groups(table):
        prefix = "" if key is None else f"{feature_in_words(key)} = "
        parts.append([prefix + _or_missing(label) for label in labels])
    if "target" in table:
        parts.append([f"target = {label}" for label in table["target"]])
    return [", ".join(words) for words in zip(*parts, strict=True)] or [""] * len(table)


def _groups(table: pd.DataFrame) -> list[tuple[Any, Any]]:
    """Return the names and labels of `by`, from the index or after `reset_index`."""
    by, index = table.attrs.get("by", []), table.index
    if list(index.names) == by and not (
        by == [None] and isinstance(index, pd.RangeIndex)
    ):
        return [(key, index.get_level_values(i)) for i, key in enumerate(by)]
    return [(key, table[key]) for key in by if key in table]


def _or_missing(label: Any) -> str:
    return "missing" if pd.isna(label) is True else str(label)
