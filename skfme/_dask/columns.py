"""What `fit` needs to know of the columns, by reductions over the partitions."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import dask
import numpy as np
import pandas as pd

from skfme import _stats
from skfme._base.messages import listing, warn
from skfme._base.typing import FloatArray
from skfme._dask.partitions import Restoration, as_flags, converted_columns, merged
from skfme._stats import Summary
from skfme._table import Columns, Kind, Labels, Table, as_table, label_order
from skfme.exceptions import ModelWarning

# The rows that come back to try the model on, and to fit an extrapolation check on.
_PREVIEW_ROWS = 128
_SAMPLE_ROWS = 100_000
_SIGN = np.uint64(2**63)  # the sign bit of a float64


class _PartitionProfile(NamedTuple):
    """What one pass finds in a partition that has rows, with an entry for each column.

    A kind is None if the values could not tell. `between` marks columns with a number
    strictly between their extremes. `first_texts` has a few labels of each column that
    Dask may have turned into text.
    """

    n_rows: int
    kinds: list[Kind | None]
    low: FloatArray
    high: FloatArray
    between: list[bool]
    levels: list[list[Any] | None]
    first_texts: dict[int, list[str]]


class _GridPoints(NamedTuple):
    """A few numbers with the same grid as many, or None if those lie on no grid."""

    points: FloatArray | None
    epsilon: float

    @classmethod
    def of(cls, values: FloatArray, epsilon: float) -> "_GridPoints":
        if not len(values) or values.min() == values.max():
            return cls(values[:1], epsilon)
        spacing = _stats.grid(values, epsilon)
        return cls(values.min() + np.array([0, spacing]) if spacing else None, epsilon)


class DaskColumns(Columns):
    """The columns of a Dask DataFrame."""

    def __init__(
        self,
        frame: Any,
        name: str,
        missing_codes: Mapping[int, float] | None = None,
        labels: Mapping[int, list[Any]] | None = None,
    ) -> None:
        self.frame, self._name = frame, name
        self.names, self.has_names = frame.columns.tolist(), True
        self.check_unique_names(name)
        self._missing_codes = dict(missing_codes or {})
        known = labels or {}
        self.restoration = Restoration(
            text={i: known.get(i, []) for i in converted_columns(frame)}
        )
        self._spreads: dict[tuple[int, str], float] = {}

    def read_as(
        self, missing_codes: Mapping[int, float], labels: Mapping[int, list[Any]]
    ) -> "DaskColumns":
        other = DaskColumns(self.frame, self._name, missing_codes, labels)
        # Text that stays text is measured alike, whatever stands for a missing value.
        same = all(
            isinstance(label, str) or pd.isna(label)
            for known in other.restoration.text.values()
            for label in known
        )
        if same and missing_codes == self._missing_codes and "_profiles" in vars(self):
            other._profiles = self._profiles
        return other

    def guess_labels(self, known: Mapping[int, list[Any]]) -> dict[int, list[Any]]:
        flags = {
            position: labels
            for position in self.restoration.text
            if position not in known
            and (labels := as_flags(self._each_text(position))) is not None
        }
        if flags:
            warn(
                f"Dask holds {listing(self.names[i] for i in flags)} as the text "
                "'True' and 'False', as it does with any bools among missing values. "
                "The model is given bools, with NaN for what is missing. If it needs "
                "text or None, make the frame and explain it under "
                "dask.config.set({'dataframe.convert-string': False}).",
                ModelWarning,
            )
        return {**known, **flags}

    def _each_text(self, position: int) -> list[Any]:
        return [text for first in self._each("first_texts") for text in first[position]]

    @cached_property
    def _parts(self) -> list[Any]:
        return self.frame.to_delayed()

    @cached_property
    def _profiles(self) -> list[_PartitionProfile | None]:
        profile = partial(_profile, self.restoration, self._missing_codes)
        found = dask.compute(*map(dask.delayed(profile), self._parts))
        if not any(found):
            raise ValueError(f"{self._name} has no rows: every partition is empty.")
        return list(found)

    def _each(self, field: str) -> list[Any]:
        return [getattr(profile, field) for profile in self._profiles if profile]

    def _reduce(self, position: int, measure: Callable, merge: Callable) -> Any:
        """Measure one column in each partition, as a table of its own, and merge."""
        parts = self.frame[[self.names[position]]].to_delayed()
        restore, codes = self.restoration.of_column(position), self._missing_codes
        code = {0: codes[position]} if position in codes else {}

        def one(part: pd.DataFrame) -> list[Any]:
            if not len(part):
                return []
            return [measure(as_table(restore(part)).read_as(code, {}))]

        def several(lists: list[list[Any]]) -> list[Any]:
            found = [value for values in lists for value in values]
            return [merge(found)] if found else []

        return merged(list(map(dask.delayed(one), parts)), several)[0]

    @property
    def n_rows(self) -> int:
        return sum(self._each("n_rows"))

    def kind(self, position: int) -> Kind:
        kinds = {kinds[position] for kinds in self._each("kinds")} - {None}
        if len(kinds) == 1:
            return kinds.pop()
        if not kinds:
            return self.preview().kind(position)
        return "other" if "other" in kinds else "categorical"

    def dtype(self, position: int) -> Any:
        return self.frame.dtypes.iloc[position]

    def extremes(self, positions: Sequence[int]) -> tuple[FloatArray, FloatArray]:
        low = np.fmin.reduce(self._each("low"))
        high = np.fmax.reduce(self._each("high"))
        return low[list(positions)], high[list(positions)]

    def holds_only(self, position: int, low: float, high: float) -> bool:
        ends = np.array(self._each("low") + self._each("high"))[:, position]
        inner = any(between[position] for between in self._each("between"))
        return not (inner or np.any((low < ends) & (ends < high)))

    def resolution(self, position: int) -> pd.Timedelta:
        return self._reduce(position, lambda table: table.resolution(0), max)

    def levels(self, position: int) -> list[Any] | None:
        lists = [levels[position] for levels in self._each("levels")]
        if None in lists:
            return None
        return list(dict.fromkeys(label for labels in lists for label in labels))

    def labels(self, position: int) -> Labels:
        counts = self._reduce(position, _count_labels, _add_counts)
        labels = self.levels(position)
        if labels is None:
            found = list(counts)
            labels = [found[i] for i in label_order(found)]
        return Labels(labels, np.array([counts[label] for label in labels], np.intp))

    def spread(self, position: int, unit: str) -> float:
        if (position, unit) not in self._spreads:
            self._spreads[position, unit] = self._spread(position, unit)
        return self._spreads[position, unit]

    def grid(self, position: int) -> float:
        points, epsilon = self._reduce(position, _measure_grid, _merge_grids)
        return 0.0 if points is None else _stats.grid(points, epsilon)

    def quantiles(self, position: int, levels: Sequence[float]) -> FloatArray:
        n = self._reduce(position, lambda table: len(_finite(table)), sum)
        return self._quantiles(position, n, list(levels))

    def _spread(self, position: int, unit: str) -> float:
        (low,), (high,) = self.extremes([position])
        if unit == "range" or not low < high:
            return float(high - low)

        def summary(center: float | None = None) -> Summary:
            return self._reduce(
                position,
                lambda table: Summary.of(_finite(table, center)),
                Summary.merged,
            )

        whole = summary()
        if unit == "sd":
            return whole.estimate().sd
        if unit == "mean_ad":
            return summary(whole.mean).mean
        if unit == "iqr":
            return float(np.ptp(self._quantiles(position, whole.n, [0.25, 0.75])))
        (median,) = self._quantiles(position, whole.n, [0.5])
        return float(self._quantiles(position, whole.n, [0.5], median)[0])

    def _quantiles(
        self, position: int, n: int, levels: list[float], center: float | None = None
    ) -> FloatArray:
        """Return exact quantiles: four passes each find 16 bits of the values."""
        places = np.array(levels) * (n - 1)
        ranks = np.concatenate([np.floor(places), np.ceil(places)]).astype(np.int64)
        keys = np.zeros(len(ranks), dtype=np.uint64)
        for shift in (48, 32, 16, 0):
            measure = partial(
                _count_digits, keys=keys.copy(), shift=shift, center=center
            )
            for i, counts in enumerate(self._reduce(position, measure, sum)):
                digit = int(np.searchsorted(np.cumsum(counts), ranks[i], side="right"))
                ranks[i] -= counts[:digit].sum()
                keys[i] |= np.uint64(digit << shift)
        values = np.where(keys >= _SIGN, keys ^ _SIGN, ~keys).view(np.float64)
        below, above = values.reshape(2, -1)
        return below + (above - below) * (places % 1)

    def preview(self) -> Table:
        first = next(i for i, profile in enumerate(self._profiles) if profile)
        return self._gathered(self._parts[first].head(_PREVIEW_ROWS))

    def in_memory(self) -> Table:
        share = min(1.0, _SAMPLE_ROWS / self.n_rows)
        return self._gathered(self.frame.sample(frac=share, random_state=0))

    def _gathered(self, rows: Any) -> Table:
        levels = {i: own for i in range(len(self.names)) if (own := self.levels(i))}
        restore = Restoration(levels, self.restoration.text)
        return as_table(restore(rows.compute())).read_as(self._missing_codes, {})


def _profile(
    restore: Restoration, missing_codes: dict[int, float], part: pd.DataFrame
) -> _PartitionProfile | None:
    if not len(part):
        return None
    texts = {i: part.iloc[:, i].dropna().unique()[:3].tolist() for i in restore.text}
    table = as_table(restore(part)).read_as(missing_codes, {})
    positions = range(part.shape[1])
    kinds = [table.kind(i) if table.column(i).count() else None for i in positions]
    low, high = np.full((2, len(kinds)), np.nan)
    between = [False] * len(kinds)
    for i in (i for i in positions if kinds[i] in ("numeric", "datetime")):
        (low[i],), (high[i],) = table.extremes([i])
        between[i] = not table.holds_only(i, low[i], high[i])
    levels = [table.levels(i) for i in positions]
    return _PartitionProfile(len(part), kinds, low, high, between, levels, texts)


def _measure_grid(table: Table) -> _GridPoints:
    return _GridPoints.of(_finite(table), table.epsilon(0))


def _merge_grids(parts: list[_GridPoints]) -> _GridPoints:
    points = [part.points for part in parts if part.points is not None]
    if len(points) < len(parts):
        return _GridPoints(None, parts[0].epsilon)
    return _GridPoints.of(np.concatenate(points), parts[0].epsilon)


def _count_labels(table: Table) -> Counter[Any]:
    return Counter(dict(zip(*table.labels(0), strict=True)))


def _add_counts(parts: list[Counter[Any]]) -> Counter[Any]:
    total: Counter[Any] = Counter()
    for part in parts:
        total.update(part)
    return total


def _finite(table: Table, center: float | None = None) -> FloatArray:
    """Return a column's finite numbers, or their distances from a center."""
    values = table.numbers(0)
    values = values[np.isfinite(values)]
    return values if center is None else np.abs(values - center)


def _count_digits(
    table: Table, keys: np.ndarray, shift: int, center: float | None
) -> np.ndarray:
    """Count the 16 bits at `shift`, in the values whose higher bits are a key's."""
    own = _finite(table, center).view(np.uint64)
    own = np.where(own >= _SIGN, ~own, own | _SIGN)  # now they sort as the floats do
    own, keys = own >> np.uint64(shift), keys >> np.uint64(shift)
    rests = (own ^ key for key in keys)
    return np.array(
        [np.bincount(rest[rest < 2**16].astype(int), minlength=2**16) for rest in rests]
    )
