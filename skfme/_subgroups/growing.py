"""Growing a tree, and the two ways to split one node."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy.special import gammaincc
from scipy.stats import rankdata
from sklearn.tree import DecisionTreeRegressor

from skfme import _stats
from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._subgroups.features import Sample
from skfme._subgroups.tree import Node, Split, SubgroupTree

# Takes a node's rows, their effects with mean 0 and a size near 1, and their weights
# with mean 1. Gives a feature and the rows to send left, or None to make a leaf.
Grower: TypeAlias = Callable[
    [IntArray, FloatArray, FloatArray], tuple[int, BoolArray] | None
]
# As in partykit: the fewest rows to split, and how many features to try in turn.
_FEWEST_ROWS = 20
_FEATURES_TRIED = 2
# Up to this many labels, every way to split them is tried. The order by mean can miss
# the best one, once a side has a least size.
_MOST_LABELS = 12


def grow(
    sample: Sample, grower: Grower, min_leaf: int, max_depth: int | None
) -> SubgroupTree:
    """Split every node that can be split."""
    all_weights = np.ones(len(sample.effects))
    if sample.weights is not None:
        all_weights = sample.weights / sample.weights.max()
    unit = np.ptp(sample.effects) or 1.0
    nodes: list[Node] = []
    waiting = deque([(np.arange(len(all_weights)), 0)])
    while waiting:
        rows, depth = waiting.popleft()
        effects, weights = sample.effects[rows], all_weights[rows]
        mean, sd, n, *_ = _stats.estimate(effects, weights)
        error = float(np.sum(weights * ((effects - mean) / unit) ** 2))
        node = Node(n, mean, sd, error)
        found = None
        if n >= 2 * min_leaf and depth != max_depth and not differ_by_rounding(effects):
            scaled = (effects - mean) / np.ptp(effects)
            found = grower(rows, scaled, weights / weights.mean())
        if found is not None:
            index, left = found
            values = sample.values[index, rows]
            split = Split.of(index, sample.features[index], values, left)
            left = split.goes_left(values)
            first = len(nodes) + 1 + len(waiting)  # after this node and those that wait
            node = replace(node, split=split, children=(first, first + 1))
            waiting += [(rows[left], depth + 1), (rows[~left], depth + 1)]
        nodes.append(node)
    return SubgroupTree(nodes)


def _ranks_by_mean(
    codes: IntArray, effects: FloatArray, weights: FloatArray
) -> IntArray:
    """Return each code's rank by the mean effect of its rows."""
    totals = np.bincount(codes, weights)
    means = np.bincount(codes, weights * effects) / np.where(totals > 0, totals, 1)
    return np.argsort(np.argsort(means, kind="stable"))


def differ_by_rounding(effects: FloatArray) -> bool:
    """Tell whether effects are equal but for rounding, as a linear model's are.

    An FME is a difference of two predictions, and has their rounding error, which can
    be large beside the FME itself. It shows: such values are a few steps apart on a
    grid of binary fractions, far coarser than their own precision.
    """
    spread, size = np.ptp(effects), np.abs(effects).max()
    if spread <= 1e-10 * size:
        return True
    if spread > max(1e-3 * size, 1e-9):
        return False
    distinct = np.unique(effects[effects != 0])
    fractions, exponents = np.frexp(np.abs(distinct))
    digits = np.ldexp(fractions, 53).astype(np.int64)
    grids = np.sort(np.ldexp((digits & -digits).astype(float), exponents - 53))
    grid = grids[(len(grids) - 1) // 2]
    return bool(grid <= 2**-6 and spread <= 64 * grid)


class Cart:
    """A `Grower` that takes the split that lowers the squared error most.

    scikit-learn's trees know neither categories nor double precision, so each node is
    split by a stump that is fitted on ranks. Numbers are ranked once. Unordered labels
    are ranked within the node by their mean effect, since the best split of the labels
    follows that order. `seed` breaks ties between equally good features.
    """

    def __init__(self, sample: Sample, min_leaf: int, seed: int) -> None:
        self._stump = DecisionTreeRegressor(
            max_depth=1, min_samples_leaf=min_leaf, random_state=seed
        )
        self._weighted = sample.weights is not None
        # The stump gets one or two inputs for each feature.
        inputs: list[FloatArray] = []
        self._feature_of_input: list[int] = []
        self._unordered_inputs: list[int] = []
        for index, feature in enumerate(sample.features):
            values = sample.values[index]
            missing = np.isnan(values)
            if feature.kind == "unordered":
                self._unordered_inputs.append(len(inputs))
                fills = [len(feature.labels)]
            else:
                values = rankdata(values, "dense", nan_policy="omit")
                # Missing values can go to either side: rank them last, and also first.
                fills = [len(values), 0] if missing.any() else [0]
            inputs += [np.where(missing, fill, values) for fill in fills]
            self._feature_of_input += [index] * len(fills)
        # Past 2**24 distinct values, neighbouring ranks tie, and then stay together.
        self._ranks = np.array(inputs, dtype=np.float32)

    def __call__(
        self, rows: IntArray, effects: FloatArray, weights: FloatArray
    ) -> tuple[int, BoolArray] | None:
        if not self._feature_of_input:
            return None
        ranks = self._ranks.take(rows, axis=1)
        for index in self._unordered_inputs:
            codes = ranks[index].astype(np.intp)
            ranks[index] = _ranks_by_mean(codes, effects, weights)[codes]
        stump = self._stump.fit(
            ranks.T, effects, weights if self._weighted else None
        ).tree_
        if stump.node_count == 1:
            return None
        best = stump.feature[0]
        left = ranks[best].astype(np.float64) <= stump.threshold[0]
        return self._feature_of_input[best], left


class Ctree:
    """A `Grower` of the conditional inference tree (Hothorn, Hornik and Zeileis, 2006).

    A test picks the feature, if its adjusted p-value is below `alpha`, and only then is
    its best split searched, so features with many values get no advantage. Without
    weights or missing values, the leaves are those of R's partykit.
    """

    def __init__(self, sample: Sample, min_leaf: int, alpha: float) -> None:
        self._sample, self._min_leaf, self._alpha = sample, min_leaf, alpha

    def __call__(
        self, rows: IntArray, effects: FloatArray, weights: FloatArray
    ) -> tuple[int, BoolArray] | None:
        if len(rows) < _FEWEST_ROWS:
            return None
        # With weights, Kish's effective number of rows stands for their count.
        n = weights.sum() ** 2 / np.sum(weights**2)
        total = np.sum(weights * effects**2)
        tests = []
        for index in range(len(self._sample.features)):
            values = self._values(index, rows)
            test = _test_labels if values.dtype.kind == "i" else _test_numbers
            explained, freedom = test(values, effects, weights)
            if freedom:
                tests.append((_log_p((n - 1) * explained / total, freedom), index))

        for log_p, index in sorted(tests)[:_FEATURES_TRIED]:
            if not 1 - (-math.expm1(log_p)) ** len(tests) < self._alpha:
                break
            values = self._values(index, rows)
            split = _split_labels if values.dtype.kind == "i" else _split_numbers
            left = split(values, effects, weights, self._min_leaf)
            if left is not None:
                return index, left
        return None

    def _values(self, index: int, rows: IntArray) -> np.ndarray:
        """Return floats, or for unordered labels integers, with missing as one more."""
        feature, values = self._sample.features[index], self._sample.values[index, rows]
        if feature.kind != "unordered":
            return values
        return np.where(np.isnan(values), len(feature.labels), values).astype(np.intp)


def _test_labels(
    codes: IntArray, effects: FloatArray, weights: FloatArray
) -> tuple[float, int]:
    """Return the sum of squares between the labels, and its degrees of freedom."""
    totals, sums = np.bincount(codes, weights), np.bincount(codes, weights * effects)
    present = totals > 0
    return float(np.sum(sums[present] ** 2 / totals[present])), int(present.sum()) - 1


def _test_numbers(
    values: FloatArray, effects: FloatArray, weights: FloatArray
) -> tuple[float, int]:
    """Return the same for a straight line, and for being missing where some are."""
    explained, freedom = 0.0, 0
    finite = np.isfinite(values)
    if not finite.all():  # each infinity is a label too
        codes = np.select([finite, values > 0, values < 0], [0, 1, 2], 3)
        explained, freedom = _test_labels(codes, effects, weights)
        values, effects, weights = values[finite], effects[finite], weights[finite]
    if len(values) and (span := np.ptp(values)) > 0:
        x = (values - values[0]) / span
        x -= np.dot(weights, x) / weights.sum()
        weighted = weights * x
        explained += np.dot(weighted, effects) ** 2 / np.dot(weighted, x)
        freedom += 1
    return explained, freedom


def _log_p(statistic: float, freedom: int) -> float:
    """Return the log of a chi-squared tail, also where the tail itself underflows."""
    a, x = freedom / 2, statistic / 2
    if (tail := gammaincc(a, x)) > 1e-290:
        return math.log(tail)
    return a * math.log(x) - x - math.lgamma(a) - math.log(x - a + 1)


def _gains(
    sums: FloatArray, totals: FloatArray, counts: np.ndarray, n: int, min_leaf: int
) -> FloatArray:
    """Return the sums of squares between left sides and the rest; -1 if too small."""
    allowed = (counts >= min_leaf) & (n - counts >= min_leaf) & (totals < n)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(allowed, sums**2 / (totals * (n - totals)), -1.0)


def _split_numbers(
    values: FloatArray, effects: FloatArray, weights: FloatArray, min_leaf: int
) -> BoolArray | None:
    n, best, left = len(values), -1.0, None
    last = np.argsort(values)
    n_missing = int(np.isnan(values).sum())
    for order in [last, np.roll(last, n_missing)] if n_missing else [last]:
        sums, totals = np.cumsum((weights * effects)[order]), np.cumsum(weights[order])
        gains = _gains(sums[:-1], totals[:-1], np.arange(1, n), n, min_leaf)
        a, b = values[order[:-1]], values[order[1:]]
        gains[(a == b) | (np.isnan(a) & np.isnan(b))] = -1
        if gains.max() > best:
            best, left = gains.max(), np.zeros(n, dtype=bool)
            left[order[: gains.argmax() + 1]] = True
    return left


def _split_labels(
    codes: IntArray, effects: FloatArray, weights: FloatArray, min_leaf: int
) -> BoolArray | None:
    present, codes = np.unique(codes, return_inverse=True)
    if len(present) > _MOST_LABELS:
        ranks = _ranks_by_mean(codes, effects, weights)[codes].astype(np.float64)
        return _split_numbers(ranks, effects, weights, min_leaf)
    subsets = np.arange(1, 2 ** (len(present) - 1))[:, np.newaxis]
    subsets = subsets >> np.arange(len(present)) & 1
    sums, totals, counts = (
        subsets @ np.bincount(codes, each)
        for each in (weights * effects, weights, None)
    )
    gains = _gains(sums, totals, counts, len(codes), min_leaf)
    if gains.max() < 0:
        return None
    best = gains.argmax()
    return subsets[best][codes] == (sums[best] <= 0)  # the lower effects go left
