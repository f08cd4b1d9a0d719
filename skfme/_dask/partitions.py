"""Preparing one partition for the model, and merging the results of many."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import dask
import numpy as np
import pandas as pd

# Merging in a tree keeps any one task from holding the results of all partitions.
_MERGED_AT_ONCE = 16
_FLAGS = {"True": True, "False": False}
# What pandas itself holds text in: object before pandas 3, and "str" since.
_PANDAS_TEXT = pd.Series(["text"]).dtype


@dataclass(frozen=True)
class Restoration:
    """Makes a partition what it would be as rows of one pandas frame.

    Dask changes two things that a model can tell. A partition's category column may
    know only its own labels, so `levels` has those that must come first. And Dask turns
    object columns into Arrow strings, where NaN and None become ``pd.NA``, and True
    becomes "True". `text` has, for each such column, the labels that it held before, as
    far as they are known. All go by position.
    """

    levels: Mapping[int, list[Any]] = field(default_factory=dict)
    text: Mapping[int, list[Any]] = field(default_factory=dict)

    def __call__(self, part: pd.DataFrame) -> pd.DataFrame:
        part = part.copy(deep=False)
        for position, known in self.levels.items():
            column = part.iloc[:, position]
            every = list(dict.fromkeys([*known, *column.cat.categories]))
            part.isetitem(position, column.cat.set_categories(every))
        for position, known in self.text.items():
            part.isetitem(position, _as_in_pandas(part.iloc[:, position], known))
        return part

    def of_column(self, position: int) -> "Restoration":
        """Return the restoration of the text in a frame of this one column."""
        return Restoration(
            text={0: self.text[position]} if position in self.text else {}
        )


def converted_columns(frame: Any) -> list[int]:
    """Return the columns that Dask may have turned into Arrow strings."""
    if dask.config.get("dataframe.convert-string", None) is False:
        return []
    converted = pd.StringDtype("pyarrow")
    return [i for i, dtype in enumerate(frame.dtypes) if dtype == converted]


def as_flags(labels: list[Any]) -> list[bool] | None:
    """Return True and False if these labels are nothing but their names."""
    is_flag = bool(labels) and all(label in _FLAGS for label in labels)
    return list(_FLAGS.values()) if is_flag else None


def merged(tasks: list[Any], merge: Callable[[Any], Any]) -> Any:
    """Compute the tasks, merging their results in a tree."""
    while len(tasks) > 1:
        starts = range(0, len(tasks), _MERGED_AT_ONCE)
        tasks = [dask.delayed(merge)(tasks[i : i + _MERGED_AT_ONCE]) for i in starts]
    return tasks[0].compute()


def _as_in_pandas(column: pd.Series, known: list[Any]) -> pd.Series:
    marker = next((label for label in known if pd.isna(label)), np.nan)
    originals = {
        str(label): label
        for label in known
        if not (isinstance(label, str) or pd.isna(label))
    }
    codes, texts = pd.factorize(column)
    labels = np.array([*(originals.get(text, text) for text in texts), marker], object)
    restored = pd.Series(labels[codes], index=column.index, dtype=object)
    is_text = not originals and isinstance(marker, float)
    return restored.astype(_PANDAS_TEXT) if is_text else restored
