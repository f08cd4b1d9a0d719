"""Going from a prepared table to the raw one, and back.

Every column has a *slot*. The first slots are the columns of X, followed by an exposure
or offset that came on its own, and then by the categories that dummies are folded into.
The raw table and the estimator's table are each a list of slots.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from skfme._base.messages import counted, feature_in_words, listing, quote, suggestion
from skfme._base.numbers import number
from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._base.validation import is_real
from skfme._models import Rebuilder, RebuiltColumn
from skfme._preprocessing.dummies import Category, count_ones, is_dummy
from skfme._preprocessing.rules import ROUNDING, Rule, differs
from skfme._preprocessing.search import inputs_of
from skfme._table import Table, as_dense_table
from skfme._table.assembling import (
    Container,
    assemble,
    container_of,
    native_column,
    numbers_as,
)
from skfme._table.dtypes import in_family
from skfme._table.series import as_floats, storage_dtype


@dataclass(eq=False)
class Slots:
    """The columns of some rows by their slots: positions in a table, or new values."""

    table: Table
    positions: Mapping[int, int]
    built: dict[int, Any] = field(default_factory=dict)

    def column(self, slot: int) -> Any:
        """Return a column as `assemble` takes it."""
        if slot in self.built:
            return self.built[slot]
        return native_column(self.table, self.positions[slot])

    def numbers(self, slot: int) -> FloatArray:
        """Return a column as floats."""
        if slot in self.built:
            return as_floats(as_series(self.built[slot]))
        return self.table.numbers(self.positions[slot])

    def assemble(self, slots: Sequence[int], names: Sequence[Hashable]) -> Any:
        """Return these columns in the table's container, under its index."""
        as_given = list(range(self.table.native.shape[1]))
        if not self.built and [self.positions[i] for i in slots] == as_given:
            return self.table.take(np.arange(self.table.n_rows))  # which is much faster
        columns = [self.column(slot) for slot in slots]
        own = [names[slot] for slot in slots]
        return assemble(container_of(self.table), columns, own, self.table.index)


@dataclass(frozen=True, eq=False, repr=False)
class Recipe:
    """How the table that an estimator takes is made from the raw one.

    Attributes
    ----------
    columns : list
        The names of all slots but the categories. In an array they are positions.
    dtypes : list
        The pandas dtype of each of those.
    given : list of int
        The slots that the estimator takes.
    rules : list of Rule
        Each comes after those of its sources.
    terms : dict
        The slots of the "offset" and the "exposure", where there is one.
    """

    container: Container
    columns: list[Hashable]
    dtypes: list[Any]
    given: list[int]
    terms: dict[str, int]
    categories: list[Category] = field(default_factory=list)
    rules: list[Rule] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"<recipe of {counted(len(self.given), 'column')}>"

    def to_state(self) -> dict[str, Any]:
        """Return the recipe as plain data."""
        state = {name: getattr(self, name) for name in self.__dataclass_fields__}
        links = {name: state[name] for name in ("categories", "rules")}
        return state | {k: [dict(vars(one)) for one in v] for k, v in links.items()}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Recipe":
        """Rebuild a recipe from `to_state`."""
        categories = [Category(**fields) for fields in state["categories"]]
        rules = [Rule(**fields) for fields in state["rules"]]
        return cls(**{**state, "categories": categories, "rules": rules})

    @property
    def has_names(self) -> bool:
        """Whether X was a data frame."""
        return self.container != "numpy"

    @cached_property
    def names(self) -> list[Hashable]:
        """The name of each slot."""
        return [*self.columns, *(category.name for category in self.categories)]

    @cached_property
    def _folded_into(self) -> dict[int, int]:
        slots = enumerate(self.categories, len(self.columns))
        return {dummy: slot for slot, category in slots for dummy in category.dummies}

    @cached_property
    def _rule_of(self) -> dict[int, Rule]:
        return {rule.column: rule for rule in self.rules}

    @cached_property
    def raw(self) -> dict[int, int]:
        """The slots of the raw table, and their positions in it.

        A category takes the place of its first dummy.
        """
        slots = (self._folded_into.get(i, i) for i in range(len(self.columns)))
        kept = dict.fromkeys(slot for slot in slots if slot not in self._rule_of)
        return {slot: position for position, slot in enumerate(kept)}

    @cached_property
    def raw_names(self) -> list[Hashable]:
        """The names of the raw table's columns."""
        return [self.names[i] if self.has_names else p for i, p in self.raw.items()]

    def sources(self, slot: int) -> list[int]:
        """Return the positions of the raw columns that a slot is made from."""
        rule = self._rule_of.get(slot)
        read = [slot] if rule is None else inputs_of(rule, self._rule_of)
        slots = {self._folded_into.get(source, source) for source in read}
        return sorted(self.raw[source] for source in slots if source in self.raw)

    def links(self) -> pd.DataFrame:
        """Return the table that `PreprocessedModel.links_` shows."""
        rules = {rule.column: self.words(rule) for rule in self.rules}
        for slot, category in enumerate(self.categories, len(self.columns)):
            name = feature_in_words(self.raw_names[self.raw[slot]])
            labels = category.labels if self.has_names else _codes_in_array(category)
            for label, column in zip(labels, category.columns, strict=True):
                if column is not None:
                    rules[column] = f"1 where {name} is {label}"
        rows = [
            (self.names[i], tuple(self.raw_names[p] for p in self.sources(i)), rules[i])
            for i in sorted(rules)
        ]
        return pd.DataFrame(rows, columns=["column", "sources", "rule"])

    def words(self, rule: Rule) -> str:
        """Return a rule as text. In an array, a position is that in the raw table."""
        if self.has_names:
            return rule.words([feature_in_words(self.names[i]) for i in rule.sources])
        return rule.words(
            [
                f"column {self.raw[i]}" if i in self.raw else f"column {i} of X"
                for i in rule.sources
            ]
        )

    def locate(self, table: Table, slots: Iterable[int], what: str) -> Slots:
        """Find these slots in a table: by name if both have names, or else in order."""
        slots = list(slots)
        if not (self.has_names and table.has_names):
            if len(table.names) != len(slots):
                raise ValueError(
                    f"X has {counted(len(table.names), 'column')}, but {what} has "
                    f"{len(slots)}. Pass the same columns in the same order."
                )
            return Slots(table, {slot: i for i, slot in enumerate(slots)})
        places = {name: position for position, name in enumerate(table.names)}
        if absent := [self.names[i] for i in slots if self.names[i] not in places]:
            raise ValueError(f"X lacks {listing(absent)}, which {what} has.")
        return Slots(table, {slot: places[self.names[slot]] for slot in slots})

    def fold(self, slots: Slots) -> Any:
        """Return the raw table for prepared rows, once they are found to fit."""
        self.add_categories(slots)
        for rule in self.rules:
            self.check(rule, slots)
        return slots.assemble(list(self.raw), self.names)

    def add_categories(self, slots: Slots) -> None:
        """Fold each group of dummies into its category."""
        for slot, category in enumerate(self.categories, len(self.columns)):
            codes = self._read_dummies(category, slots)
            if slots.table.has_names:
                labels = pd.Index(category.labels, tupleize_cols=False)
                if self.container != "pandas" and "mixed" in labels.inferred_type:
                    labels = labels.astype(str)
                values = pd.Series(pd.Categorical.from_codes(codes, labels))
            else:
                numbers = np.append(_codes_in_array(category), np.nan)[codes]
                dtype = np.promote_types(slots.table.dtype(0), np.int8)  # never bool
                values = numbers_as(numbers, dtype)
            slots.built[slot] = values

    def _read_dummies(self, category: Category, slots: Slots) -> IntArray:
        """Return each row's position among the labels, or -1 if it has none."""
        names = [self.names[i] for i in category.dummies]
        for name, slot in zip(names, category.dummies, strict=True):
            if not is_dummy(slots.numbers(slot)):
                raise ValueError(
                    f"The dummies of {quote(category.name)} must hold only 0 and 1, "
                    f"but {quote(name)} has other values."
                )
        total, places = count_ones(map(slots.numbers, category.dummies))
        n_gaps = count_ones(np.isnan(slots.numbers(i)) for i in category.dummies)[0]
        faults = {
            "overlap: several are 1": total > 1,
            "are only partly missing": (n_gaps > 0) & (n_gaps < len(names)),
            "are missing, unlike in the first table,": (n_gaps > 0) > category.has_gaps,
        }
        for fault, rows in faults.items():
            if rows.any():
                raise ValueError(
                    f"The dummies of {quote(category.name)} ({listing(names)}) {fault} "
                    f"in {_where(rows)}. One category cannot stand for them. Leave "
                    "them out of dummies, with detect=False if they were detected."
                )
        codes = [i for i, column in enumerate(category.columns) if column is not None]
        other = category.columns.index(None) if None in category.columns else -1
        return np.where(n_gaps > 0, -1, np.array([*codes, other])[places])

    def check(self, rule: Rule, slots: Slots) -> None:
        """Refuse prepared rows in which a rule does not give its column."""
        if rule.function is None:
            columns = map(slots.numbers, (rule.column, *rule.sources))
            wrong = rule.fails(*columns)
            way_out = "Call undo_preprocessing on all the rows, or with detect=False."
        else:
            wrong = mismatches(self.call(rule, slots), slots.column(rule.column))
            way_out = "Give derived the very function that made the column."
        if wrong.any():
            raise ValueError(
                f"The rule for {quote(self.names[rule.column])} ({self.words(rule)}) "
                f"does not reproduce that column in {_where(wrong)}. {way_out}"
            )

    def call(self, rule: Rule, slots: Slots) -> Any:
        """Call a user's function. It gets only its sources, so it reads no other."""
        assert rule.function is not None
        if not slots.table.has_names:
            unread = set(rule.layout) - set(rule.sources)
            blank = np.full(slots.table.n_rows, np.nan, dtype=np.float32)
            slots = replace(slots, built=slots.built | dict.fromkeys(unread, blank))
        data = slots.assemble(rule.layout or rule.sources, self.names)
        with np.errstate(all="ignore"):
            return rule.function(data)

    def compute(self, rule: Rule, slots: Slots) -> FloatArray:
        """Return a derived column of numbers, before any rounding."""
        if rule.function is None:
            return rule(*map(slots.numbers, rule.sources))
        return as_floats(as_series(self.call(rule, slots)))

    def is_undefined(self, rule: Rule, values: FloatArray, slots: Slots) -> BoolArray:
        """Tell in which rows a rule gives no number, though its sources have one."""
        rows = ~np.isfinite(values)
        for source in rule.sources if rows.any() else ():
            rows &= as_series(slots.column(source)).notna().to_numpy()
        return rows

    def holds_numbers(self, slot: int) -> bool:
        """Tell whether a slot is a column of numbers or bools."""
        if slot >= len(self.columns):
            return False
        is_detected = slot in self._rule_of and self._rule_of[slot].function is None
        return is_detected or self.dtypes[slot].kind in "biuf" or not self.has_names

    def read(self, data: Any) -> Slots:
        """Find the raw columns in a user's table."""
        table = as_dense_table(data, "a PreprocessedModel")
        what = "the raw table (see undo_preprocessing and model.to_raw)"
        return self.locate(table, self.raw, what)

    def rebuild(self, slots: Slots) -> dict[int, BoolArray]:
        """Add the prepared columns to raw ones; return where rules are undefined."""
        for slot, category in enumerate(self.categories, len(self.columns)):
            codes = self._read_labels(category, slots.table, slots.positions[slot])
            gaps = np.where(np.isnan(codes) & category.has_gaps, np.nan, 0.0)
            for code, column in enumerate(category.columns):
                if column is not None:
                    values = (codes == code) + gaps
                    slots.built[column] = numbers_as(values, self.dtypes[column])
        undefined = {}
        for rule in self.rules:
            dtype = self.dtypes[rule.column]
            if not self.holds_numbers(rule.column):
                labels = self.call(rule, slots)
                is_pandas = container_of(slots.table) == "pandas"
                labels = as_series(labels).astype(dtype) if is_pandas else labels
                slots.built[rule.column] = labels
                continue
            values = rule.as_stored(self.compute(rule, slots))
            if any(self._is_widened(source, slots) for source in rule.sources):
                dtype = in_family(values[:0], dtype).dtype
            slots.built[rule.column] = numbers_as(values, dtype)
            if rule.has_gaps:
                continue
            if (rows := self.is_undefined(rule, values, slots)).any():
                undefined[rule.column] = rows
        return undefined

    def _is_widened(self, slot: int, slots: Slots) -> bool:
        """Tell whether a narrow float became a double, as for a step that is tiny."""
        dtype = self.dtypes[slot] if slot < len(self.columns) else np.dtype(object)
        if dtype.kind != "f" or getattr(dtype, "itemsize", 8) == 8:
            return False
        return storage_dtype(as_series(slots.column(slot))) == np.float64

    def _read_labels(
        self, category: Category, table: Table, position: int
    ) -> FloatArray:
        """Return each row's position among the labels, or NaN if it has none."""
        labels = list(category.labels)
        if not table.has_names and table.kind(position) == "numeric":
            labels = _codes_in_array(category)
        codes = table.codes(position, labels, unknown=-1)
        if np.any(codes == -1):  # polars and Arrow hold mixed labels as text
            codes = np.fmax(codes, table.codes(position, [*map(str, labels)], -1))
        if np.any(codes == -1):
            value = table.column(position).iloc[int(np.argmax(codes == -1))]
            raise ValueError(
                f"Column {quote(table.names[position])} holds {quote(value)}, but its "
                f"dummies know only {listing(labels)}.{suggestion(value, labels)}"
            )
        return codes

    def prepared(self, slots: Slots) -> Any:
        """Return the estimator's table, once it is rebuilt."""
        X = slots.assemble(self.given, self.names)
        if not self.has_names and isinstance(X, np.ndarray) and X.dtype.kind in "iuf":
            # Codes and an exposure may have needed a wider dtype than X has.
            with np.errstate(invalid="ignore", over="ignore"):
                own = X.astype(self.dtypes[0], copy=False)
            return own if own is X or np.array_equal(own, X, equal_nan=True) else X
        return X

    def transform(self, data: Any) -> Any:
        """Return the estimator's table for raw rows, or refuse undefined ones."""
        slots = self.read(data)
        for column, rows in self.rebuild(slots).items():
            rule, row = self._rule_of[column], int(np.argmax(rows))
            values = [as_series(slots.column(i)).iloc[row] for i in rule.sources]
            shown = ", ".join(number(v) if is_real(v) else quote(v) for v in values)
            raise ValueError(
                f"{quote(self.names[column])} ({self.words(rule)}) is not defined at "
                f"{shown}, and in {counted(int(rows.sum()), 'row')} in all. If a step "
                "leads there, take a smaller one, or pass extrapolation='envelope'."
            )
        return self.prepared(slots)

    @cached_property
    def rebuilder(self) -> Rebuilder:
        """The recipe as a part of a model's description."""
        columns = []
        for slot in self.given:
            sources = tuple(self.sources(slot))
            if slot in self._rule_of:
                read = inputs_of(self._rule_of[slot], self._rule_of) | {slot}
                has_dummy = any(i in self._folded_into for i in read)
                is_curve = len(sources) == 1 and not has_dummy
                is_curve = is_curve and all(map(self.holds_numbers, read))
                function = partial(self._curve, slot) if is_curve else None
                columns.append(RebuiltColumn("derived", sources, function))
            else:
                is_copy = slot in self.raw
                columns.append(RebuiltColumn("copy" if is_copy else "dummy", sources))
        return Rebuilder(
            self.transform,
            columns,
            self.raw_names if self.has_names else None,
            [self.names[slot] for slot in self.given] if self.has_names else None,
            all(rule.function is None for rule in self.rules),
        )

    def _curve(self, slot: int, values: FloatArray) -> FloatArray:
        """Return a column that depends on one raw number, for these values of it."""
        rule = self._rule_of.get(slot)
        if rule is None or not len(values):  # a table cannot be empty
            return values
        sources = [self._curve(source, values) for source in rule.sources]
        if rule.function is None:
            return rule(*sources)
        names = [self.names[source] for source in rule.sources]
        native = assemble(self.container, [*map(pd.Series, sources)], names)
        slots = self.locate(as_dense_table(native, ""), rule.sources, "")
        return self.compute(rule, slots)


def as_series(values: Any) -> pd.Series:
    """Return a column of any library as a pandas Series under a plain index."""
    if isinstance(values, pd.Series):
        return values.reset_index(drop=True)
    return pd.Series(
        values if isinstance(values, pd.Categorical) else np.asarray(values)
    )


def mismatches(result: Any, column: Any) -> BoolArray:
    """Tell where the result of a user's function is not the column that X holds."""
    own, target = as_series(result), as_series(column)
    try:
        values, known = as_floats(own), as_floats(target)
    except (TypeError, ValueError):  # labels
        first, second = (v.astype(object).where(v.notna(), None) for v in (own, target))
        return np.asarray(first.to_numpy() != second.to_numpy())
    # How the function passes on its sources' rounding is not known.
    sizes = np.abs(known[np.isfinite(known)])
    return differs(values, known, ROUNDING * 10 * np.median(sizes) if len(sizes) else 0)


def _codes_in_array(category: Category) -> list[Any]:
    """Return the numbers that stand for the labels: themselves, or else 0, 1, ..."""
    labels = category.labels
    return list(labels if all(map(is_real, labels)) else range(len(labels)))


def _where(rows: BoolArray) -> str:
    first = int(np.argmax(rows))
    return f"{counted(int(rows.sum()), 'row')} (the first is at position {first})"
