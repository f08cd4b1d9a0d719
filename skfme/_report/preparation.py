"""Undoing the preprocessing of a report's table, and saying what was found."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd
from scipy import sparse

from skfme._base.messages import feature_in_words, joined
from skfme._models import RebuiltColumn, describe
from skfme._preprocessing import undo_preprocessing
from skfme._table import Table, as_table


@dataclass(frozen=True)
class Preparation:
    """The model and the arguments that name columns, as the report goes on with them.

    `limits` has what a goal may do with each feature, and `is_clone` says that the
    report fitted the model. `is_undone` says that they come from `undo_preprocessing`.
    An array's columns then have new positions, and `in_X` gives the one that the user
    knows each by.
    """

    model: Any
    table: Table
    training: Table
    features: Any
    categorical_features: Any
    limits: dict[Any, Any]
    is_clone: bool
    is_undone: bool = False
    in_X: dict[Any, Any] = field(default_factory=dict)

    @cached_property
    def with_own_steps(self) -> set[int | None]:
        """The positions of the columns for which the user gave a step."""
        features = self.features
        entries = [features] if isinstance(features, Mapping) else features
        steps = (
            e for e in (() if entries is None else entries) if isinstance(e, Mapping)
        )
        return set(map(self.training.find, named_columns(steps)))

    @property
    def rebuilt(self) -> list[RebuiltColumn]:
        """How each column of the prepared table comes from the raw ones."""
        return _rebuilt_columns(self.model)

    def undone(self) -> "Preparation":
        """Return the same for the raw features, if any columns are linked."""
        table, training = self.table, self.training
        if sparse.issparse(table.native) or describe(self.model).wrapping is not None:
            return self
        model, data = undo_preprocessing(self.model, training.native)
        if model.links_.empty:
            return self
        columns, raw = _rebuilt_columns(model), as_table(data)
        named = map(table.find, named_columns(self.features))
        if any(i is not None and columns[i].kind != "copy" for i in named):
            return self  # the user asks about the prepared table
        copies = {
            i: raw.names[column.sources[0]]
            for i, column in enumerate(columns)
            if column.kind == "copy"
        }

        def renamed(key: Any) -> Any:
            position = table.find(key)
            return key if position is None else copies[position]

        kinds = training.kinds(self._categorical_in_X(raw))
        labels = [name for i, name in copies.items() if kinds[i] != training.kind(i)]
        in_X: dict[Any, Any] = {}
        for i, column in enumerate(() if table.has_names else columns):
            if column.kind != "derived":  # a category goes by its first dummy
                in_X.setdefault(column.sources[0], i)
        return Preparation(
            model,
            raw if table is training else as_table(model.to_raw(table.native)),
            raw,
            _with_columns(self.features, renamed),
            labels or None,
            _with_columns(self.limits, renamed),
            self.is_clone,
            is_undone=True,
            in_X=in_X,
        )

    def _categorical_in_X(self, raw: Table) -> Any:
        """Return `categorical_features` without the categories that dummies became."""
        keys, new = self.categorical_features, {*raw.names} - {*self.table.names}
        is_list = pd.api.types.is_list_like(keys)
        return [key for key in keys if key not in new] if is_list else keys

    def links_in_words(self, name: Callable[[Hashable], str]) -> tuple[str, list[str]]:
        """Return a sentence on the rebuilt columns, and a line for each feature."""
        links = getattr(self.model, "links_", None)
        if describe(self.model).wrapping is None or links is None or links.empty:
            return "", []
        rebuilt = [c for c in self.rebuilt if c.kind != "copy"]
        dummies: dict[str, list[str]] = {}
        derived, lines = [], []
        for own, link in zip(rebuilt, links.itertuples(), strict=True):
            column, sources = feature_in_words(link.column), map(name, link.sources)
            if own.kind == "dummy":
                dummies.setdefault(next(sources), []).append(column)
                continue
            derived.append(column)
            rule = f": it is {link.rule}" if self.table.has_names else ""
            lines.append(f"{column} moves with {joined(sources)}{rule}.")
        for category, columns in dummies.items():
            lines.append(f"The category {category} stands for {joined(columns, 8)}.")
        parts = []
        if derived:
            verb = "moves with what it is"
            if len(derived) > 1:
                verb = "move with what they are"
            parts.append(f"{joined(derived, 3)} {verb} made from")
        if dummies:
            verb = "one category" if len(dummies) == 1 else "one category each"
            parts.append(f"the 0/1 columns of {joined(dummies, 3)} count as {verb}")
        sentence = f"The table was prepared for the model: {', and '.join(parts)}."
        folded = {c.sources[0] for c in rebuilt if c.kind == "dummy"}
        if any("(other)" in self.training.labels(i).values for i in folded):
            sentence += " The level (other) is the one that has no column."
        return sentence, lines


def named_columns(features: Any) -> list[Any]:
    """Return the columns that `features` names, in whole steps too."""
    entries = () if features is None else features
    steps = (entry if isinstance(entry, Mapping) else [entry] for entry in entries)
    return [key for step in steps for key in step]


def _with_columns(features: Any, renamed: Callable[[Any], Any]) -> Any:
    if features is None:
        return None
    if isinstance(features, Mapping):
        return {renamed(key): value for key, value in features.items()}
    return [
        _with_columns(entry, renamed) if isinstance(entry, Mapping) else renamed(entry)
        for entry in features
    ]


def _rebuilt_columns(model: Any) -> list[RebuiltColumn]:
    wrapping = describe(model).wrapping
    assert wrapping is not None
    return list(wrapping.rebuilder.columns)
