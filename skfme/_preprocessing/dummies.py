"""Finding the columns of 0 and 1 that stand for one category."""

import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, pairwise, takewhile
from typing import Any

import numpy as np

from skfme._base.typing import FloatArray, IntArray
from skfme._table import Table

OTHER = "(other)"
_BLOCK_CELLS = 2**23
# In how many rows independent flags would overlap, for "never" to be no accident. The
# lower number, which flags pass by luck one time in twenty, only backs other evidence.
_SURE_OVERLAPS = 20
_LIKELY_OVERLAPS = 3
# A prefix that ends so marks separate flags, or the outputs of one transformer.
_FLAG_PREFIX = re.compile(
    r"(?:^|[_.])(?:has|have|had|is|was|can|uses?|with|no|any|flag|missing(?:indicator)?"
    r"|d|dum|dummy|ind)[_.]$|__$",
    re.IGNORECASE,
)
_IN_FORMULA = re.compile(r"(?:C\((\w+)(?:,.*)?\)|([^\[\]]+))\[(?:T\.)?([^\[\]]*)\]")


@dataclass(frozen=True, eq=False)
class Category:
    """A categorical feature, and the position of each label's dummy.

    A label without a dummy has None. `has_gaps` says that a missing label leaves the
    dummies missing. Otherwise they are all 0, as from `pd.get_dummies`.
    """

    name: Hashable
    labels: tuple[Any, ...]
    columns: tuple[int | None, ...]
    has_gaps: bool = False

    @property
    def dummies(self) -> list[int]:
        """The positions of its columns."""
        return [column for column in self.columns if column is not None]


def count_ones(columns: Iterable[FloatArray]) -> tuple[FloatArray, IntArray]:
    """Return each row's sum over some dummies, and the place of its last 1, or -1."""
    total, places = np.zeros(1), np.full(1, -1)
    for place, values in enumerate(columns):
        total, places = total + values, np.where(values == 1, place, places)
    return total, places


def is_bool(table: Table, position: int) -> bool:
    """Tell whether a column has the bool dtype of any library."""
    return str(table.dtype(position)).lower().startswith("bool")


def is_dummy(values: FloatArray) -> bool:
    """Tell whether a column holds nothing but 0, 1 and missing values."""
    return bool(np.all((values == 0) | (values == 1) | np.isnan(values)))


class DummySearch:
    """Groups the dummies among some columns. A column joins at most one group.

    No group gets the name of a column, or one that is `taken`.

    Each column is held as the bits of an integer, so that a million rows are tested for
    an overlap in one operation.
    """

    def __init__(
        self, table: Table, positions: list[int], taken: Iterable[Hashable] = ()
    ) -> None:
        self._table = table
        self._ones: dict[int, int] = {}
        self._gaps: dict[int, int] = {}
        self._taken = {*table.names, *taken}
        # Frames hand out a block of columns much faster than each alone.
        n_blocks = 1 + len(positions) * table.n_rows // _BLOCK_CELLS
        for block in np.array_split(np.array(positions, dtype=np.intp), n_blocks):
            columns = np.ascontiguousarray(table.matrix(block).T)
            for position, values in zip(block.tolist(), columns, strict=True):
                if is_dummy(values):
                    self._ones[position] = _bits(values == 1)
                    self._gaps[position] = _bits(np.isnan(values))

    def drop(self, positions: Iterable[int]) -> None:
        """Leave these columns out of later groups."""
        for position in positions:
            self._ones.pop(position, None)

    def groups(self) -> Iterator[Category]:
        """Yield all the groups that are left."""
        yield from self.by_prefix()
        yield from self._side_by_side()

    def by_prefix(self, unless: Collection[int] = ()) -> Iterator[Category]:
        """Yield the groups that share a prefix, `unless` they hold such a column."""
        sharing = defaultdict(list)
        for position in self._ones:
            for prefix in _prefixes(self._table.names[position]):
                sharing[prefix].append(position)
        # The shortest comes first, since labels may start with the same word too.
        for prefix in sorted(sharing, key=len):
            group = [position for position in sharing[prefix] if position in self._ones]
            if sum(self._ones[position] > 0 for position in group) < 2:
                continue
            if self._exclusive_start(group) != group or any(i in unless for i in group):
                continue
            names = [str(self._table.names[position]) for position in group]
            common = _common_prefix(names)
            if _FLAG_PREFIX.search(common):
                needed = _SURE_OVERLAPS
            else:
                needed = 0 if self._looks_encoded(group, common) else _LIKELY_OVERLAPS
            if self._is_complete(group) or self._overlaps(group) >= needed:
                yield self._category(group, *_split(names, common))

    def _looks_encoded(self, group: list[int], prefix: str) -> bool:
        """Tell rare levels from a survey's rare answers, by the habits of encoders."""
        names = [str(self._table.names[position]) for position in group]
        by_number = sorted(names, key=lambda name: (len(name), name))
        is_sorted = names in (sorted(names), by_number)
        are_bools = is_bool(self._table, group[0])
        return (
            group[-1] - group[0] == len(group) - 1
            and not prefix.endswith(".")
            and (are_bools or prefix.endswith("[") or is_sorted)
        )

    def _side_by_side(self) -> Iterator[Category]:
        for start in list(self._ones):
            group = self._exclusive_start(takewhile(self._ones.get, count(start)))
            # Other columns may avoid the first of d80, d81, ..., and not the later.
            series = self._series(start + len(group))
            while (
                group
                and series
                and series == self._series(group[-1]) != self._series(start)
            ):
                group.pop()
            # A rare flag next to a group may avoid it by luck.
            while len(group) > 1 and not self._belongs(group[-1], group):
                group.pop()
            is_sure = len(group) > 1 and self._overlaps(group) >= _SURE_OVERLAPS
            if is_sure and self._belongs(start, group) and not self._are_apart(group):
                yield self._category(group, None, [])

    def _are_apart(self, group: list[int]) -> bool:
        """Tell whether these are `pd.get_dummies` of several features, by the names."""
        starts = [_prefixes(self._table.names[position])[:1] for position in group]
        return (
            all(starts) and starts[0] != starts[-1] and is_bool(self._table, group[0])
        )

    def _series(self, position: int) -> str:
        """Return what comes before the number in a dummy's name, if it ends in one."""
        name = self._table.names[position] if position in self._ones else None
        found = re.fullmatch(r"(\D+)\d+", name) if isinstance(name, str) else None
        return found[1] if found else ""

    def _exclusive_start(self, positions: Iterable[int]) -> list[int]:
        """Return the first columns, as far as they are never 1 together."""
        group: list[int] = []
        union = 0
        for position in positions:
            ones = self._ones[position]
            if union & ones or (group and self._gaps[position] != self._gaps[group[0]]):
                break
            group.append(position)
            union |= ones
        return group

    def _counts(self, group: list[int]) -> tuple[list[int], int]:
        """Return each column's number of ones, and the number of rows with values."""
        n_rows = self._table.n_rows - self._gaps[group[0]].bit_count()
        return [self._ones[position].bit_count() for position in group], n_rows

    def _is_complete(self, group: list[int]) -> bool:
        counts, n_rows = self._counts(group)
        return sum(counts) == n_rows

    def _overlaps(self, group: list[int]) -> float:
        """Return in how many rows independent flags would have several ones."""
        counts, n_rows = self._counts(group)
        none, one = 1.0, 0.0
        for share in (n / n_rows for n in counts):
            none, one = none * (1 - share), one * (1 - share) + none * share
        return n_rows * (1 - none - one)

    def _belongs(self, position: int, group: list[int]) -> bool:
        counts, n_rows = self._counts(group)
        own = counts[group.index(position)]
        overlaps = own * (sum(counts) - own) / n_rows
        series = self._series(position)
        is_numbered = series and [*map(self._series, group)].count(series) > 1
        return bool(
            is_numbered or sum(counts) == n_rows or overlaps >= _LIKELY_OVERLAPS
        )

    def _category(self, group: list[int], name: Any, labels: list[Any]) -> Category:
        if not name or name in self._taken or len(set(labels)) < len(labels):
            labels = [self._table.names[position] for position in group]
            shown = labels if len(labels) <= 4 else [labels[0], "...", labels[-1]]
            name = "/".join(map(str, shown))
        has_gaps = self._gaps[group[0]] > 0
        is_complete = self._is_complete(group)
        self._taken.add(name)
        self.drop(group)
        if is_complete:
            return Category(name, tuple(labels), tuple(group), has_gaps)
        return Category(name, (other_label(labels), *labels), (None, *group), has_gaps)


def other_label(labels: Sequence[Any]) -> str:
    """Name the level that has no column."""
    label = OTHER
    while label in labels:
        label = f"({label})"
    return label


def _bits(flags: np.ndarray) -> int:
    return int.from_bytes(np.packbits(flags).tobytes(), "little")


def _prefixes(name: Hashable) -> list[str]:
    """Return each start of a name that ends in a separator and leaves a label."""
    if not isinstance(name, str):
        return []
    if _IN_FORMULA.fullmatch(name):
        return [name[: name.index("[") + 1]]
    # Labels often hold dots, so a dot counts only for want of anything better.
    ends = re.finditer("_+|=" if re.search("[_=]", name) else r"\.", name)
    return [name[: end.end()] for end in ends if end.start() and end.end() < len(name)]


def _common_prefix(names: list[str]) -> str:
    shortest = min(names, key=len)
    prefixes = [p for p in _prefixes(shortest) if all(n.startswith(p) for n in names)]
    # In "BusinessTravel_Travel_Rarely", a word that comes again starts the label.
    for shorter, longer in pairwise(prefixes):
        word = longer[len(shorter) : -1]
        if len(word) > 2 and word.lower() in shorter.lower():
            return shorter
    return prefixes[-1] if prefixes else ""


def _split(names: list[str], prefix: str) -> tuple[str, list[str]]:
    """Return the feature's name and its labels."""
    terms = [match for name in names if (match := _IN_FORMULA.fullmatch(name))]
    if len(terms) == len(names):
        return terms[0][1] or terms[0][2], [term[3] for term in terms]
    return prefix.rstrip("_=."), [name[len(prefix) :] for name in names]
