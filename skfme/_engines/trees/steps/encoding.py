"""From rows and edits to the numbers that the trees read, in few calls of `transform`.

A table of AMEs has hundreds of steps, and encoding all rows for each would cost far
more than walking the trees. The origins of the trees' columns allow four shortcuts:

- With no transformer in the way, a number's new value is computed directly.
- Where all rows are set to one label, and that column is encoded alone, they all get
  the same numbers. One row for each label gives those, for all columns at once.
- Steps that reach different columns of the trees are made together, in one copy.
- Joint steps that share their parts, as all pairs of some steps do, are put together
  from those parts.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._engines.curves import Grid
from skfme._engines.trees.ensemble.kernel_arrays import ColumnMove
from skfme._engines.trees.model.tree_model import TreeModel
from skfme._table import Assign, Edit, Shift, Table


class Variant(NamedTuple):
    """Edits that make the start or the end of a step, and the rows that get them."""

    edits: Sequence[Edit]
    rows: BoolArray

    def take(self, rows: IntArray) -> "Variant":
        """Return the variant of these rows."""
        return Variant([edit.take(rows) for edit in self.edits], self.rows[rows])


class EncodedRows(NamedTuple):
    """One member's columns: unrounded, and as it compares them."""

    raw: FloatArray
    compared: FloatArray


class EncodedMove(NamedTuple):
    """What a variant does to one member's columns, and their unrounded values."""

    move: ColumnMove
    raw: FloatArray

    @classmethod
    def of_parts(cls, parts: Sequence["EncodedMove"]) -> "EncodedMove":
        """Return several moves of different columns as one."""
        columns = np.concatenate([part.move.columns for part in parts])
        # Column by column in memory, which is many times as quick to write.
        values = np.vstack([part.move.values.T for part in parts]).T
        raw = np.vstack([part.raw.T for part in parts]).T
        return cls(ColumnMove(columns, values), raw)


@dataclass(frozen=True, eq=False)
class _OnCopies(Edit):
    """An edit of the values at `picks`, which replace the rows' own values."""

    edit: Edit
    picks: IntArray

    def apply(self, series: pd.Series) -> pd.Series:
        values = series.take(self.picks).reset_index(drop=True)
        return self.edit.take(self.picks).apply(values)


class RowEncoder:
    """Encodes variants of one table's rows for all the members of a model."""

    def __init__(self, model: TreeModel, table: Table) -> None:
        self._model, self._members, self._table = model, model.members, table
        self._transforms = any(member.transformers for member in self._members)
        # Editing one column may change how others are read, as in an array of integers.
        self._by_column = table.keeps_other_columns and all(
            member.ensemble.reads_by_column and not member.trace.imputed_jointly
            for member in self._members
        )
        # For each column of X, the pairs of a member and a column that depend on it.
        self._reached: dict[int, set[tuple[int, int]]] = defaultdict(set)
        self._mixed: set[int] = set()
        by_sources = defaultdict(list)
        for i, member in enumerate(self._members):
            for column, origin in enumerate(member.origins):
                by_sources[origin.sources].append((i, column))
        for sources, pairs in by_sources.items():
            self._mixed |= sources if len(sources) > 1 else set()
            for source in sources:
                self._reached[source].update(pairs)

    def encode(self, X: Any) -> list[EncodedRows]:
        """Return each member's numbers for rows that may be written to."""
        pairs = zip(self._members, self._model.numbers(X), strict=True)
        return [EncodedRows(raw, member.compared(raw)) for member, raw in pairs]

    def as_given(self, batch: Table) -> list[EncodedRows]:
        """Return the same for a table. Only a transformer could write into it."""
        every = np.arange(batch.n_rows)
        return self.encode(batch.take(every) if self._transforms else batch.native)

    def shared_moves(self, variants: dict[int, Variant]) -> dict[int, list[ColumnMove]]:
        """Return, by their keys, the moves that are the same for all rows."""
        by_column: dict[int, list[tuple[int, Assign]]] = defaultdict(list)
        for i, ((edit, *others), rows) in variants.items():
            if not isinstance(edit, Assign) or edit.picks is not None or others:
                continue
            if edit.position not in self._mixed and rows.any():
                by_column[edit.position].append((i, edit))
        if not by_column or not self._by_column:
            return {}
        n_rows = max(map(len, by_column.values()))
        edits = [
            one_assignment([edit for _, edit in own], np.arange(n_rows) % len(own))
            for own in by_column.values()
        ]
        (first, _), *_ = next(iter(by_column.values()))
        copies = np.full(n_rows, np.argmax(variants[first].rows))
        numbers = self.encode(self._table.edited(copies, edits))
        result = {}
        for position, own in by_column.items():
            pairs = list(zip(self._columns([position]), numbers, strict=True))
            for row, (i, _) in enumerate(own):
                result[i] = [
                    ColumnMove(c, values.compared[row, c]) for c, values in pairs
                ]
        return result

    def on_grids(self, grids: Sequence[Grid], row: int) -> dict[int, list[ColumnMove]]:
        """Return, by their positions, the grids whose numbers are the same in all rows.

        Each member's move has a row for each value. `row` is one that the model takes.
        """
        shared = {
            i: grid
            for i, grid in enumerate(grids)
            if grid.position not in self._mixed and self._can_join([grid.edit])
        }
        result = {}
        while shared:  # once, unless a column has several grids
            chosen = {grid.position: i for i, grid in shared.items()}
            joined = {i: shared.pop(i) for i in chosen.values()}
            every = np.arange(max(grid.size for grid in joined.values()))
            edits = [grid.edit.take(every % grid.size) for grid in joined.values()]
            numbers = self.encode(self._table.edited(np.full_like(every, row), edits))
            for i, grid in joined.items():
                result[i] = [
                    ColumnMove(c, own.compared[: grid.size, c])
                    for c, own in zip(
                        self._columns([grid.position]), numbers, strict=True
                    )
                ]
        return result

    def moves(
        self, batch: Table, start: list[EncodedRows], variants: dict[int, Variant]
    ) -> Iterator[tuple[int, list[EncodedMove]]]:
        """Yield the key of each variant of a batch, with its move for each member."""
        parts: dict[Edit, Variant] = {}
        joint = {key: own for key, own in variants.items() if self._has_parts(own)}
        for edits, rows in joint.values():
            for edit in edits:
                known = parts[edit].rows if edit in parts else False
                parts[edit] = Variant([edit], rows | known)
        if len(parts) < len(joint):
            encoded = dict(self._moves(batch, start, parts))
            for key, (edits, _) in joint.items():
                by_member = zip(*(encoded[edit] for edit in edits), strict=True)
                yield key, list(map(EncodedMove.of_parts, by_member))
            variants = {key: own for key, own in variants.items() if key not in joint}
        yield from self._moves(batch, start, variants)

    def _has_parts(self, variant: Variant) -> bool:
        """Tell whether a variant has several edits, each with columns of its own."""
        edits = variant.edits
        is_mixed = any(edit.position in self._mixed for edit in edits)
        return len(edits) > 1 and not is_mixed and self._can_join(edits)

    def _moves(
        self, batch: Table, start: list[EncodedRows], variants: dict[Any, Variant]
    ) -> Iterator[tuple[Any, list[EncodedMove]]]:
        rounds: list[tuple[set, dict[Any, Variant]]] = []
        for key, variant in variants.items():
            if not variant.rows.any() or self._is_direct(variant):
                yield key, self._directly(batch, start, variant)
            elif len(variants) == 1 or not self._can_join(variant.edits):
                yield key, self._alone(batch, start, variant)
            else:
                positions = {edit.position for edit in variant.edits}
                needed = positions.union(*(self._reached[i] for i in positions))
                free = next((r for r in rounds if r[0].isdisjoint(needed)), None)
                if free is None:
                    rounds.append(free := (set(), {}))
                free[0].update(needed)
                free[1][key] = variant
        for _, joined in rounds:
            yield from self._together(batch, start, joined)

    def _columns(self, positions: Sequence[int]) -> list[IntArray]:
        """Return each member's columns that depend on these columns of X."""
        result: list[list[int]] = [[] for _ in self._members]
        for i, column in sorted(set().union(*(self._reached[p] for p in positions))):
            result[i].append(column)
        return [np.array(own, dtype=np.intp) for own in result]

    def _is_direct(self, variant: Variant) -> bool:
        return (
            self._by_column
            and not self._transforms
            and all(
                isinstance(edit, Shift)
                and not self._table.is_time(edit.position)
                and not any(
                    edit.position in m.ensemble.categorical for m in self._members
                )
                for edit in variant.edits
            )
        )

    def _can_join(self, edits: Sequence[Edit]) -> bool:
        # A transformer may compute in single precision until one column gets double.
        widens = self._has_single and any(
            isinstance(edit, Shift)
            and edit.result_dtype != self._table.dtype(edit.position)
            for edit in edits
        )
        return self._by_column and not widens

    @cached_property
    def _has_single(self) -> bool:
        dtypes = map(self._table.dtype, range(len(self._table.names)))
        return any("float32" in str(dtype).lower() for dtype in dtypes)

    def _directly(
        self, batch: Table, start: list[EncodedRows], variant: Variant
    ) -> list[EncodedMove]:
        rows = np.flatnonzero(variant.rows)
        edits = variant.edits if len(rows) else []
        new = {edit.position: batch.added(rows, edit) for edit in edits}
        result = []
        for i, columns in enumerate(self._columns(list(new))):
            values = np.empty((len(rows), len(columns)))
            for k, position in enumerate(self._members[i].forest.columns[columns]):
                values[:, k] = new[position]
            result.append(self._moved(i, start[i], columns, rows, values))
        return result

    def _alone(
        self, batch: Table, start: list[EncodedRows], variant: Variant
    ) -> list[EncodedMove]:
        rows = np.flatnonzero(variant.rows)
        X = batch.edited(rows, variant.take(rows).edits)
        result = []
        for i, values in enumerate(self._model.numbers(X)):
            before = start[i].raw if len(rows) == batch.n_rows else start[i].raw[rows]
            columns = _changed(before, values)
            result.append(self._moved(i, start[i], columns, rows, values[:, columns]))
        return result

    def _together(
        self, batch: Table, start: list[EncodedRows], variants: dict[int, Variant]
    ) -> Iterator[tuple[int, list[EncodedMove]]]:
        every, edits = np.arange(batch.n_rows), list[Edit]()
        for own, mask in variants.values():
            # The model might refuse another row's step, so that row borrows a value.
            picks = np.where(mask, every, np.argmax(mask))
            edits += [
                _OnCopies(edit.position, edit, picks)
                if isinstance(edit, Shift) and not mask.all()
                else edit.take(picks)
                for edit in own
            ]
        numbers = self._model.numbers(batch.edited(every, edits))
        expected = self._columns([edit.position for edit in edits])
        holds = all(
            np.isin(_changed(before.raw, after), columns).all()
            for before, after, columns in zip(start, numbers, expected, strict=True)
        )
        for key, variant in variants.items():
            if not holds:
                yield key, self._alone(batch, start, variant)
                continue
            rows = np.flatnonzero(variant.rows)
            reached = self._columns([edit.position for edit in variant.edits])
            moved = [
                self._moved(i, start[i], columns, rows, numbers[i][:, columns][rows])
                for i, columns in enumerate(reached)
            ]
            yield key, moved

    def _moved(
        self,
        i: int,
        start: EncodedRows,
        columns: IntArray,
        rows: IntArray,
        new: FloatArray,
    ) -> EncodedMove:
        """Return the move of member i that gives only these rows new values."""
        raw, compared = new, self._members[i].compared(new, columns)
        if len(rows) < len(start.raw):
            raw, kept = start.raw[:, columns], start.compared[:, columns]
            raw[rows], kept[rows] = new, compared
            compared = kept
        return EncodedMove(ColumnMove(columns, compared), raw)


def one_assignment(edits: Sequence[Assign], picks: IntArray) -> Assign:
    """Return the edit that gives each row the label of the edit that it picks."""
    labels = tuple(edit.labels[0] for edit in edits)
    return replace(edits[0], labels=labels, picks=picks)


def _changed(before: FloatArray, after: FloatArray) -> IntArray:
    """Return the columns in which any bit differs."""
    return np.flatnonzero((before.view(np.int64) != after.view(np.int64)).any(axis=0))
