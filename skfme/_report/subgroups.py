"""A leading effect's subgroups, with their rules in words for any reader."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfme._base.numbers import typed_number
from skfme._base.typing import FloatArray
from skfme._report.inputs import ReportInputs
from skfme._report.ranking import Ranking, StepEffect
from skfme._subgroups import CAMERegressor, subgroups_of
from skfme._subgroups.rules import Condition, conditions
from skfme._subgroups.tree import threshold_in_words

# At most four subgroups, none of them small, whose rules are short enough to read.
OPTIONS: dict[str, Any] = {
    "max_depth": 2,
    "min_samples_leaf": 0.05,
    "max_categories": 12,
}
# With thousands of rows, cross-validation confirms differences too small to matter.
LEAST_R2 = 0.01
# Effects that differ by less than this share of the largest tell one story.
_LEAST_SPREAD = 1 / 3
# Up to this many whole values, a rule names them, and beyond it a round threshold.
_FEW_VALUES = 25


class SubgroupEffect(NamedTuple):
    """Some rows and their mean FME. `where` is a rule such as "temp is above 15"."""

    where: str
    n_rows: int
    mean: float


class SubgroupEffects(NamedTuple):
    """The subgroups, the two sides of the first split, and the held-out R².

    Both lists are empty if cross-validation keeps all rows together, if the subgroups
    explain next to nothing, or if their effects `are_alike`. `columns` were searched.
    """

    leaves: list[SubgroupEffect]
    halves: list[SubgroupEffect]
    r2: float
    columns: list[Hashable]
    are_alike: bool = False


def searched_columns(
    inputs: ReportInputs, ranking: Ranking, effect: StepEffect
) -> list[Hashable]:
    """Return the columns that rules may use.

    A contrast replaces a row's own value, so that value makes no rule.
    """
    names, changes = inputs.table.names, effect.step.changes
    dropped = {*ranking.set_aside, *(c.name for c in changes if c.moves_start)}
    kept = [name for name in names if name not in dropped] or names
    return inputs.related.to(effect.rows.fme, kept, [c.name for c in changes])


def find_subgroups(
    inputs: ReportInputs, ranking: Ranking, effect: StepEffect
) -> SubgroupEffects:
    """Return the subgroups that hold up in cross-validation, and differ enough."""
    fme = effect.rows.fme
    if np.nanmax(fme) - np.nanmin(fme) < _LEAST_SPREAD * abs(effect.ame):
        return SubgroupEffects([], [], 0, [], are_alike=True)
    table, kept = inputs.table, searched_columns(inputs, ranking, effect)
    X = pd.DataFrame({name: table.column(table.names.index(name)) for name in kept})
    labels = inputs.categorical_among(kept)
    came = CAMERegressor("cv", categorical_features=labels, **OPTIONS)
    found = subgroups_of(came.fit(X, fme, inputs.weights))
    r2 = float(came.cv_scores_[came.n_subgroups_])
    if r2 < LEAST_R2:
        return SubgroupEffects([], [], r2, kept)
    means = came.subgroups_["came"].to_numpy()
    if np.ptp(means) < _LEAST_SPREAD * np.abs(means).max():
        return SubgroupEffects([], [], r2, kept, are_alike=True)

    leaves, halves = [], []
    for index, path in found.tree.paths():
        node = found.tree.nodes[index]
        rule = ", and ".join(
            f"{inputs.name(own.feature.name)} is {_values(own, X[own.feature.name])}"
            for own in conditions(found.features, path)
        )
        if len(path) == 1:
            halves.append(SubgroupEffect(rule, node.n, node.mean))
        if path and node.split is None:
            leaves.append(SubgroupEffect(rule, node.n, node.mean))
    return SubgroupEffects(leaves, halves, r2, kept)


def _values(condition: Condition, column: pd.Series) -> str:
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
    if parts and feature.kind == "number":
        parts = _whole_values(condition, column.dropna().to_numpy(float)) or parts
    text = " and ".join(parts) or "not missing"
    return f"{text} or missing" if condition.missing and parts else text


def _whole_values(condition: Condition, values: FloatArray) -> list[str]:
    """Word a range of counts by the values in it: "0", "1 to 3" or "4 or more"."""
    passing = values[(values > condition.low) & (values <= condition.high)]
    if not len(passing) or not np.isfinite(values).all():
        return []
    low, high = (typed_number(end) for end in (passing.min(), passing.max()))
    if low == high:
        return [low]
    if np.any(values % 1) or len(np.unique(values)) > _FEW_VALUES:
        return []
    if math.isinf(condition.high):
        return [f"{low} or more"]
    return [f"{high} or less" if math.isinf(condition.low) else f"{low} to {high}"]


def _either(labels: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(labels[:-1]), *labels[-1:]]))
