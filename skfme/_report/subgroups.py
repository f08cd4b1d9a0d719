"""A leading effect's subgroups, with their rules in words for any reader."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from skfme._base.messages import feature_in_words
from skfme._report.inputs import ReportInputs
from skfme._report.ranking import Ranking, StepEffect
from skfme._subgroups import CAMERegressor, subgroups_of
from skfme._subgroups.features import SplitFeature
from skfme._subgroups.rules import Condition
from skfme._subgroups.tree import Split, threshold_in_words

# At most four subgroups, none of them small, whose rules are short enough to read.
OPTIONS: dict[str, Any] = {
    "max_depth": 2,
    "min_samples_leaf": 0.05,
    "max_categories": 12,
}
# With thousands of rows, cross-validation confirms differences too small to matter.
LEAST_R2 = 0.01


class SubgroupEffect(NamedTuple):
    """Some rows and their mean FME. `where` is a phrase such as "above 15.8"."""

    where: str
    n_rows: int
    mean: float


class SubgroupEffects(NamedTuple):
    """The subgroups, the two sides of the first split, and the held-out R².

    Both lists are empty if cross-validation keeps all rows together, or if the
    subgroups explain next to nothing.
    """

    leaves: list[SubgroupEffect]
    halves: list[SubgroupEffect]
    r2: float


def rule_columns(
    inputs: ReportInputs, ranking: Ranking, effect: StepEffect
) -> tuple[list[Hashable], list[Hashable]]:
    """Return the columns that rules may use, and those whose numbers are labels.

    A contrast replaces a row's own value, so that value makes no rule. An array keeps
    all its columns, since dropping one would renumber the rest.
    """
    table = inputs.table
    dropped = {change.name for change in effect.step.changes if change.moves_start}
    dropped = {*dropped, *ranking.set_aside} if table.has_names else set()
    kept = [name for name in table.names if name not in dropped] or table.names
    declared = inputs.evaluator.options.categorical_features or ()
    return kept, [name for name in kept if name in declared]


def find_subgroups(
    inputs: ReportInputs, ranking: Ranking, effect: StepEffect
) -> SubgroupEffects:
    """Return the subgroups that hold up in cross-validation."""
    table, X = inputs.table, inputs.table.native
    kept, labels = rule_columns(inputs, ranking, effect)
    if table.has_names:
        X = pd.DataFrame({name: table.column(table.names.index(name)) for name in kept})
    came = CAMERegressor("cv", categorical_features=labels or None, **OPTIONS)
    found = subgroups_of(came.fit(X, effect.rows.fme, inputs.weights))
    r2 = float(came.cv_scores_[came.n_subgroups_])
    if r2 < LEAST_R2:
        return SubgroupEffects([], [], r2)
    stepped = list(effect.step.to_dict())
    leaves, halves = [], []
    for index, path in found.tree.paths():
        node = found.tree.nodes[index]
        if len(path) == 1:
            where = _where(found.features, path, stepped)
            halves.append(SubgroupEffect(where, node.n, node.mean))
        if path and node.split is None:
            leaves.append(
                SubgroupEffect(_rule(found.features, path), node.n, node.mean)
            )
    return SubgroupEffects(leaves, halves, r2)


def _where(
    features: list[SplitFeature],
    path: Sequence[tuple[Split, bool]],
    stepped: list[Hashable],
) -> str:
    """Return "where season is winter", or "above 15.8" for the stepped feature."""
    feature = features[path[0][0].feature]
    values = _values(Condition.of(feature, path))
    if [feature.name] == stepped and values.startswith("above"):
        return values
    return f"where {feature_in_words(feature.name)} is {values}"


def _rule(features: list[SplitFeature], path: Sequence[tuple[Split, bool]]) -> str:
    phrases = []
    for index in dict.fromkeys(split.feature for split, _ in path):
        own = [(split, left) for split, left in path if split.feature == index]
        values = _values(Condition.of(features[index], own))
        phrases.append(f"{feature_in_words(features[index].name)} is {values}")
    return ", and ".join(phrases)


def _values(condition: Condition) -> str:
    """Return the values that pass a condition, such as "above 5 or missing"."""
    feature, parts = condition.feature, []
    if feature.has_labels:
        passing = [str(feature.labels[code]) for code in sorted(condition.codes)]
        others = [
            str(x) for i, x in enumerate(feature.labels) if i not in condition.codes
        ]
        if not others:
            return "not missing"
        if len(passing) > max(3, len(others)):
            text = f"any value but {_either(others)}"
            return f"{text}, or is missing" if condition.missing else text
        return _either([*passing, "missing"] if condition.missing else passing)
    if condition.low == math.inf:
        return "missing"
    for words, bound in (("above", condition.low), ("at most", condition.high)):
        if math.isfinite(bound):
            parts.append(f"{words} {threshold_in_words(feature, bound)}")
    text = " and ".join(parts) or "not missing"
    return f"{text} or missing" if condition.missing and parts else text


def _either(labels: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(labels[:-1]), *labels[-1:]]))
