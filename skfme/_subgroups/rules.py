"""The subgroups found, and their splits in the user's own names and labels."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from skfme import _stats
from skfme._base.messages import feature_in_words
from skfme._base.numbers import number
from skfme._base.typing import IntArray
from skfme._subgroups.features import SplitFeature, UsedEffects
from skfme._subgroups.tree import Split, SubgroupTree, threshold_in_words

# Up to this many labels are always listed, even if the other side has fewer.
_FEW_LABELS = 4


@dataclass(frozen=True)
class FoundSubgroups:
    """A pruned tree, the features that it could split on, and all columns' names."""

    tree: SubgroupTree
    features: list[SplitFeature]
    names: list[Hashable]

    def summarize(
        self, groups: IntArray, effects: UsedEffects, confidence: float = 0.95
    ) -> pd.DataFrame:
        """Return the table of subgroups, given the subgroup of each effect."""
        table = []
        for group, rule in enumerate(rules(self.tree, self.features)):
            rows = groups == group
            weights = None if effects.weights is None else effects.weights[rows]
            fme = _stats.estimate(effects.fme[rows], weights, confidence)._asdict()
            row = {"rule": rule, "n": fme.pop("n"), "came": fme.pop("mean"), **fme}
            if effects.nlm is not None:
                nlm = _stats.estimate(effects.nlm[rows], weights)
                median = _stats.median(effects.nlm[rows], weights)
                row.update(canlm=nlm.mean, sd_nlm=nlm.sd, median_nlm=median)
            table.append(row)
        return pd.DataFrame(table).rename_axis("subgroup")

    def nodes_in_words(self) -> list[dict[str, Any]]:
        """Return the nodes as `CAMEDisplay` takes them, with the root first."""
        nodes = []
        for index, path in sorted(self.tree.paths()):
            node, feature, condition = self.tree.nodes[index], "", ""
            if node.split is not None:
                feature = feature_in_words(self.features[node.split.feature].name)
            if path:
                condition = last_condition(self.features, path).without_name()
            nodes.append(
                {"feature": feature, "condition": condition, "children": node.children}
            )
        return nodes


@dataclass(frozen=True)
class Condition:
    """The values of one feature that pass some splits: ``low < x <= high``, or labels.

    `missing` tells whether missing values pass and are worth naming, as they are once
    a split has met some. If `excluded` is given, the condition is written by those
    labels, which do not pass; `excludes_missing` then tells whether missing values were
    split off with them.
    """

    feature: SplitFeature
    codes: frozenset[int]
    low: float = -math.inf
    high: float = math.inf
    missing: bool = True
    excluded: frozenset[int] | None = None
    excludes_missing: bool = False

    @classmethod
    def of(
        cls, feature: SplitFeature, path: Sequence[tuple[Split, bool]]
    ) -> "Condition":
        """Merge splits on one feature, each with whether its left side is taken."""
        merged = cls(feature, frozenset(range(len(feature.labels))))
        for split, left in path:
            if split.left is not None:
                side = merged.codes.intersection if left else merged.codes.difference
                merged = replace(merged, codes=side(split.left))
            elif left:
                merged = replace(merged, high=min(merged.high, split.threshold))
            else:
                merged = replace(merged, low=max(merged.low, split.threshold))
        missing = all(s.has_missing and s.missing_left == left for s, left in path)
        return replace(merged, missing=missing)

    def __str__(self) -> str:
        name = feature_in_words(self.feature.name)
        if self._passes_none or self._passes_all:
            return f"{name} is {'' if self._passes_none else 'not '}missing"
        if self.excluded is not None:
            text = f"{name} not in {{{self._listed(self.excluded)}}}"
        elif self.feature.has_labels:
            text = f"{name} in {{{self._listed(self.codes)}}}"
        elif self.high == math.inf:
            text = f"{name} > {threshold_in_words(self.feature, self.low)}"
        else:
            text = f"{name} <= {threshold_in_words(self.feature, self.high)}"
            if self.low > -math.inf:
                text = f"{threshold_in_words(self.feature, self.low)} < {text}"
        if self.excludes_missing:
            return f"{text} and {name} is not missing"
        return f"({text} or {name} is missing)" if self.missing else text

    def without_name(self) -> str:
        """Return one split's condition for a figure, which names the feature above."""
        if self._passes_none or self._passes_all:
            return "missing" if self._passes_none else "not missing"
        if self.excluded is not None:
            text = f"not in {{{self._listed(self.excluded)}}}"
        elif self.feature.has_labels:
            text = self._listed(self.codes)
        elif self.high == math.inf:
            text = f"> {threshold_in_words(self.feature, self.low)}"
        else:
            text = f"≤ {threshold_in_words(self.feature, self.high)}"
        if self.excludes_missing:
            return f"{text} and not missing"
        return f"{text} or missing" if self.missing else text

    @property
    def _passes_none(self) -> bool:
        """Whether only missing values pass."""
        return not self.codes if self.feature.has_labels else self.low == math.inf

    @property
    def _passes_all(self) -> bool:
        """Whether every value passes that is not missing."""
        if self.excluded is not None:
            return not self.excluded
        unbounded = (self.low, self.high) == (-math.inf, math.inf)
        return unbounded and len(self.codes) == len(self.feature.labels)

    def _listed(self, codes: frozenset[int]) -> str:
        """Return these labels, quoted where they could be misread."""
        labels = self.feature.labels
        ambiguous = len(set(map(str, labels))) < len(labels)
        return ", ".join(
            repr(label) if ambiguous or _is_odd(label) else str(label)
            for label in (labels[code] for code in sorted(codes))
        )


def _is_odd(label: object) -> bool:
    return isinstance(label, str) and (
        not label or label != label.strip() or any(c in label for c in ",{}\n")
    )


def last_condition(
    features: list[SplitFeature], path: Sequence[tuple[Split, bool]]
) -> Condition:
    """Return what the last split of a path asks of the rows that reach it.

    Labels that an earlier split ruled out are left out, and a long list of labels is
    replaced by that of the other side, if that is shorter.
    """
    split, left = path[-1]
    feature = features[split.feature]
    if not feature.has_labels:
        return Condition.of(feature, path[-1:])
    earlier = [turn for turn in path[:-1] if turn[0].feature == split.feature]
    taken = Condition.of(feature, [*earlier, (split, left)])
    other = Condition.of(feature, [*earlier, (split, not left)])
    if len(taken.codes) <= max(_FEW_LABELS, len(other.codes)):
        return taken
    return replace(taken, excluded=other.codes, excludes_missing=other.missing)


def conditions(
    features: list[SplitFeature], path: Sequence[tuple[Split, bool]]
) -> list[Condition]:
    """Return one condition for each feature on a path."""
    return [
        Condition.of(features[i], [turn for turn in path if turn[0].feature == i])
        for i in dict.fromkeys(split.feature for split, _ in path)
    ]


def rules(tree: SubgroupTree, features: list[SplitFeature]) -> list[str]:
    """Return each leaf's rule."""
    return [
        " and ".join(map(str, conditions(features, path))) or "all rows"
        for i, path in tree.paths()
        if tree.nodes[i].split is None
    ]


def outline(tree: SubgroupTree, features: list[SplitFeature]) -> list[str]:
    """Return one indented line for each node."""
    lines, leaves = [], tree.leaves
    for i, path in tree.paths():
        node = tree.nodes[i]
        condition = last_condition(features, path) if path else "all rows"
        lines.append(
            f"{'    ' * len(path)}{condition}: n = {node.n:,}, "
            f"{'cAME' if path else 'AME'} = {number(node.mean)}, SD = {number(node.sd)}"
            + (f" [subgroup {leaves.index(i)}]" if node.split is None else "")
        )
    return lines
