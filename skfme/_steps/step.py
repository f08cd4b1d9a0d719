"""A step, whose changes are made at once, and its start and end in a table's rows."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._steps.changes import CHANGES, Change, unchecked_change
from skfme._table import Edit, Partway, Shift, Table


class Screened(NamedTuple):
    """A step on a table, the rows that cannot take it, and those it leaves alone."""

    step: "AppliedStep"
    missing: BoolArray
    unchanged: BoolArray


@dataclass(frozen=True)
class Step:
    """Changes that are made at once."""

    changes: tuple[Change, ...]

    @classmethod
    def from_state(cls, state: list[dict[str, Any]]) -> "Step":
        """Rebuild a step from `to_state`."""
        copies = (dict(fields) for fields in state)
        return cls(tuple(CHANGES[fields.pop("kind")](**fields) for fields in copies))

    @classmethod
    def unchecked(cls, feature: Any, value: Any, added: Collection[Any]) -> "Step":
        """Return the step in a row of a table of AMEs, to be put in words.

        A joint step has tuples in both cells. `added` has the features with amounts.
        """
        is_joint = isinstance(feature, tuple) and isinstance(value, tuple)
        parts = zip(feature, value, strict=True) if is_joint else [(feature, value)]
        return cls(tuple(unchecked_change(n, v, n in added) for n, v in parts))

    def renamed(self, labels: Mapping[Any, str] | None) -> "Step":
        """Return the step with display names for its features, to be put in words."""
        names = labels or {}
        return Step(
            tuple(replace(c, name=names.get(c.name, c.name)) for c in self.changes)
        )

    def to_state(self) -> list[dict[str, Any]]:
        """Return the step as plain data, for objects that get pickled."""
        return [{"kind": change.kind, **vars(change)} for change in self.changes]

    def to_dict(self) -> dict[Hashable, Any]:
        """Return the step as a user writes it, in raw units."""
        return {change.name: change.value for change in self.changes}

    @property
    def has_path(self) -> bool:
        """Whether the step follows a straight line, and so has an NLM."""
        return all(change.has_path for change in self.changes)

    def on(self, table: Table, batch_size: int | None = None) -> "AppliedStep":
        """Return the step on these rows. A user's function gets them in batches."""
        return self.screen(table, batch_size).step

    def screen(self, table: Table, batch_size: int | None = None) -> Screened:
        """Do as `on`, and also tell which rows take no step."""
        size = batch_size or table.default_batch_size
        applied = [change.on(table, size) for change in self.changes]
        edits = tuple(EditPair(change.start, change.end) for change in applied)
        starts, ends = zip(*(change.keys for change in self.changes), strict=True)
        keys = frozenset(starts) - {None}, frozenset(ends)
        return Screened(
            AppliedStep(table, edits, str(self), self.has_path, keys),
            np.logical_or.reduce([change.missing for change in applied]),
            np.logical_and.reduce([change.unchanged for change in applied]),
        )

    @property
    def brief(self) -> str:
        """The line of a table in a paper."""
        return ", ".join(change.brief for change in self.changes)

    def __str__(self) -> str:
        return ", ".join(map(str, self.changes))


class EditPair(NamedTuple):
    """The edits that make one column's start and end."""

    start: Edit | None
    end: Edit

    def take(self, rows: IntArray) -> "EditPair":
        """Return the edits for these rows."""
        return EditPair(self.start and self.start.take(rows), self.end.take(rows))


class Span(NamedTuple):
    """How one column of numbers or dates moves, in the units of `Table.numbers`.

    A missing value is NaN. `amount` is one number if it is the same in all rows.
    """

    position: int
    start: FloatArray
    end: FloatArray
    amount: FloatArray | float


@dataclass(frozen=True, eq=False)
class AppliedStep:
    """Builds the rows that a step starts from, ends at and passes through.

    All come in X's own container, and share no memory with it. Ask only for rows that
    are not missing, and `along` only for those that are `on_path`.

    Attributes
    ----------
    table : Table
        The rows.
    edits : tuple of EditPair
        One for each change of the step.
    words : str
        The step in words.
    has_path : bool
        Whether every change goes from a number or date to another.
    keys : pair of hashable
        Stand for the start and the end. Steps on one table that have a key in common
        give the same rows there, and so can share predictions.
    """

    table: Table
    edits: tuple[EditPair, ...]
    words: str
    has_path: bool
    keys: tuple[Hashable, Hashable]

    @property
    def moves_start(self) -> bool:
        """Whether the start is not the rows as given, as with a contrast."""
        return any(start is not None for start, _ in self.edits)

    def subset(self, rows: IntArray) -> "AppliedStep":
        """Return the step on a copy of these rows."""
        return self.within(self.table.subset(rows), rows)

    def within(self, subset: Table, rows: IntArray) -> "AppliedStep":
        """Do as `subset`, given the copy, which several steps can then share."""
        edits = tuple(ends.take(rows) for ends in self.edits)
        return AppliedStep(subset, edits, self.words, self.has_path, self.keys)

    def start(self, rows: IntArray) -> Any:
        """Return these rows before the step."""
        edits = [start.take(rows) for start, _ in self.edits if start is not None]
        return self.table.edited(rows, edits)

    def end(self, rows: IntArray) -> Any:
        """Return these rows after the step."""
        return self.table.edited(rows, [end.take(rows) for _, end in self.edits])

    def along(self, rows: IntArray, fraction: FloatArray) -> Any:
        """Return each of these rows after its `fraction` of the step."""
        edits = []
        for start, end in (ends.take(rows) for ends in self.edits):
            assert isinstance(end, Shift)
            edits.append(Partway(end.position, start, end, fraction))
        return self.table.edited(rows, edits)

    def spans(self) -> list[Span]:
        """Return the start and end of each change to numbers or dates, in all rows."""
        spans = []
        for start, end in self.edits:
            if not (isinstance(start, Shift) or isinstance(end, Shift)):
                continue
            own = self.table.numbers(end.position)
            first = own if start is None else _numbers(start, own)
            amount = end.amounts(first) if isinstance(end, Shift) else np.nan
            spans.append(Span(end.position, first, _numbers(end, own), amount))
        return spans

    def widened(self) -> list[Hashable]:
        """Return the names of the columns of integers that the step makes floats."""
        return [
            self.table.names[end.position]
            for _, end in self.edits
            if isinstance(end, Shift)
            and getattr(end.result_dtype, "kind", None) == "f"
            and self.table.column(end.position).dtype.kind in "iu"
        ]

    @cached_property
    def on_path(self) -> BoolArray:
        """Which rows have a path: the step has one, and they have a finite start."""
        result = np.full(self.table.n_rows, self.has_path)
        for span in self.spans() if self.has_path else ():
            result &= np.isfinite(span.start)
        return result

    def rounding(self, epsilon: float) -> FloatArray:
        """Return the fraction of each row's step that a relative error amounts to."""
        result = np.zeros(self.table.n_rows)
        for span in self.spans():
            length = np.abs(span.amount)
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                share = epsilon * (np.abs(span.start) + length) / length
            result = np.fmax(result, np.where(length > 0, share, 0))
        return result

    def __str__(self) -> str:
        return self.words


def _numbers(edit: Edit, own: FloatArray) -> FloatArray:
    return edit.numbers(own) if isinstance(edit, Shift) else np.full(len(own), np.nan)
