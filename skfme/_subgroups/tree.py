"""The one tree structure that growers build and pruners cut, and its thresholds."""

import math
from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._subgroups.features import UNSEEN, SplitFeature

_EPOCH = pd.Timestamp(0).as_unit("us")
_DAY = 86_400
# In seconds. Dates try whole years and months first.
_TIME_GRIDS = [
    *map(Fraction, (_DAY, 3600, 60, 1)),
    *(Fraction(1, 10**digits) for digits in (3, 6)),
]


@dataclass(frozen=True)
class Split:
    """Sends left the numbers up to `threshold`, or else the label codes in `left`.

    `feature` counts within the list of features. `has_missing` tells whether any of the
    rows that made the split lacked a value.
    """

    feature: int
    threshold: float
    left: list[int] | None
    missing_left: bool
    has_missing: bool

    @classmethod
    def of(
        cls, index: int, feature: SplitFeature, values: FloatArray, left: BoolArray
    ) -> "Split":
        """Return the split that divides a node's rows as a grower did.

        A label or missing value that none of those rows has goes to the larger side.
        """
        missing = np.isnan(values)
        lows, highs = values[left & ~missing], values[~left & ~missing]
        if not len(lows):  # only the missing values are apart: they go right
            return cls.of(index, feature, values, ~left)
        larger_left = bool(2 * left.sum() >= len(left))
        missing_left = bool(left[missing][0]) if missing.any() else larger_left
        threshold, codes = math.inf, None
        if feature.has_labels:
            every = np.arange(UNSEEN, len(feature.labels))
            if not len(highs):
                chosen = every
            elif feature.kind == "unordered":
                chosen = np.setdiff1d(every, highs) if larger_left else np.unique(lows)
            else:
                chosen = every[every <= (lows.max() + highs.min()) / 2]
                chosen = chosen if larger_left else chosen[1:]
            codes = chosen.astype(int).tolist()
        elif len(highs):
            threshold = shortest_threshold(
                feature, float(lows.max()), float(highs.min())
            )
        return cls(index, threshold, codes, missing_left, bool(missing.any()))

    def goes_left(self, values: FloatArray) -> BoolArray:
        """Tell which of a feature's values go left."""
        if self.left is None:
            present = values <= self.threshold
        else:
            present = np.isin(values, self.left)
        return np.where(np.isnan(values), self.missing_left, present)


@dataclass(frozen=True)
class Node:
    """The effects of a node's rows, and unless it is a leaf, how they are split.

    `error` is their weighted sum of squares about the mean. `sd` is NaN for one row.
    """

    n: int
    mean: float
    sd: float
    error: float
    split: Split | None = None
    children: tuple[int, ...] = ()


@dataclass(frozen=True)
class SubgroupTree:
    """Nodes with the root first, and each before its children."""

    nodes: list[Node]

    @classmethod
    def from_state(cls, state: list[dict[str, Any]]) -> "SubgroupTree":
        """Rebuild a tree from `to_state`."""
        return cls(
            [
                Node(**{**node, "split": node["split"] and Split(**node["split"])})
                for node in state
            ]
        )

    def to_state(self) -> list[dict[str, Any]]:
        """Return the tree as plain data, for objects that get pickled."""
        return [asdict(node) for node in self.nodes]

    def paths(self) -> Iterator[tuple[int, list[tuple[Split, bool]]]]:
        """Yield the nodes from left to right, each before its children.

        With each come the splits above it, and whether it lies to their left.
        """
        stack: list[tuple[int, list[tuple[Split, bool]]]] = [(0, [])]
        while stack:
            i, path = stack.pop()
            yield i, path
            if (split := self.nodes[i].split) is not None:
                left, right = self.nodes[i].children
                stack += [
                    (right, [*path, (split, False)]),
                    (left, [*path, (split, True)]),
                ]

    @property
    def leaves(self) -> list[int]:
        """The leaves, from left to right."""
        return [i for i, _ in self.paths() if self.nodes[i].split is None]

    @property
    def r2(self) -> float:
        """The share of the effects' variance that the leaves explain."""
        if len(self.nodes) == 1:
            return 0.0
        return 1 - sum(self.nodes[i].error for i in self.leaves) / self.nodes[0].error

    def keeping(self, parents: Collection[int]) -> "SubgroupTree":
        """Return the subtree in which only these nodes keep their children."""
        order, nodes = [0], []
        for i in order:
            if i in parents:
                children = (len(order), len(order) + 1)
                nodes.append(replace(self.nodes[i], children=children))
                order += self.nodes[i].children
            else:
                nodes.append(replace(self.nodes[i], split=None, children=()))
        return SubgroupTree(nodes)

    def apply(self, values: FloatArray) -> IntArray:
        """Return each row's leaf, counted from the left."""
        number = {leaf: i for i, leaf in enumerate(self.leaves)}
        result = np.empty(values.shape[1], dtype=np.intp)
        stack = [(0, np.arange(values.shape[1]))]
        while stack:
            i, rows = stack.pop()
            if (split := self.nodes[i].split) is None:
                result[rows] = number[i]
            else:
                left = split.goes_left(values[split.feature, rows])
                stack += zip(
                    self.nodes[i].children, (rows[left], rows[~left]), strict=True
                )
        return result

    def predict(self, values: FloatArray) -> FloatArray:
        """Return the mean effect of each row's leaf."""
        return np.array([self.nodes[i].mean for i in self.leaves])[self.apply(values)]


def shortest_threshold(feature: SplitFeature, low: float, high: float) -> float:
    """Return the shortest value to write, from `low` up to but not including `high`.

    It is both printed and applied, so a rule selects exactly the rows of its subgroup.
    """
    if math.isinf(low) and math.isinf(high):
        return 0.0
    if math.isinf(low):
        low = high - max(1.0, abs(high))
    if math.isinf(high):
        high = low + max(1.0, abs(low))
    middle = (Fraction(low) + Fraction(high)) / 2
    candidates = _numbers if feature.kind == "number" else _times
    for equally_short in candidates(feature, middle):
        for exact in sorted(equally_short, key=lambda value: abs(value - middle)):
            value = float(exact)
            # Compared with a float32 column, a threshold is rounded to float32.
            rounded = float(np.float32(value)) if feature.single else value
            if low <= value < high and rounded < high:
                return value
    return low


def threshold_in_words(feature: SplitFeature, value: float) -> str:
    """Return a threshold as a user would type it."""
    if feature.kind == "number":
        return repr(value + 0.0).removesuffix(".0")
    span = pd.Timedelta(round(Fraction(value) * 10**6), unit="us")
    if feature.kind == "duration":
        return str(span).removesuffix(" 00:00:00")
    if feature.zone is None:
        return str(_EPOCH + span).removesuffix(" 00:00:00")
    return str((_EPOCH + span).tz_localize("UTC").tz_convert(feature.zone))


def _around(middle: Fraction, grid: Fraction) -> list[Fraction]:
    below = middle // grid * grid
    return [below, below + grid]


def _numbers(feature: SplitFeature, middle: Fraction) -> Iterator[list[Fraction]]:
    """Yield whole numbers by significant digits, and then the rest by decimals."""
    largest = len(str(abs(int(middle)))) - 1
    for exponent in range(largest, -330, -1):
        yield _around(middle, Fraction(10) ** exponent)


def _times(feature: SplitFeature, middle: Fraction) -> Iterator[list[Fraction]]:
    """Yield dates or durations from the roundest on, by the local clock."""
    offset = 0
    if feature.kind == "date":
        moment = _EPOCH + pd.Timedelta(int(middle), unit="s")
        if feature.zone is not None:
            local = moment.tz_localize("UTC").tz_convert(feature.zone)
            offset = int(local.utcoffset().total_seconds())
        for unit in ("Y", "M"):
            start = np.datetime64(int(middle) + offset, "s").astype(
                f"datetime64[{unit}]"
            )
            both = (start + np.arange(2).astype(f"timedelta64[{unit}]")).astype("M8[s]")
            yield [Fraction(seconds - offset) for seconds in both.astype(int).tolist()]
    for grid in _TIME_GRIDS:
        yield [value - offset for value in _around(middle + offset, grid)]
