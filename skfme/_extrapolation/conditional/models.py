"""How plausible a number or a label is, given the other features of its row."""

from typing import Any, TypedDict

import numpy as np
from scipy.stats import poisson
from sklearn.linear_model import RidgeCV
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from skfme._base.typing import FloatArray, IntArray
from skfme._extrapolation.conditional.coding import N_FOLDS, OtherFeatures
from skfme._extrapolation.conditional.forest import (
    StoredTree,
    grow_forest,
    predict_forest,
)

# A number this many SDs from its expected value is as plausible as any. Otherwise the
# tiniest step would be flagged in a feature that is the exact sum of others.
_TOLERANCE = 1 / 50
_PENALTIES = np.logspace(-2, 5, 8)
# Some label is always the least likely. It is flagged only below this times its share.
RARE_RATIO = 0.1


class _NumberFold(TypedDict):
    scores: list[FloatArray]
    coefficients: FloatArray
    mean: list[StoredTree]
    spread: list[StoredTree]


class NumberModel(TypedDict):
    """A number's expected value and spread, and the sorted scaled residuals."""

    folds: list[_NumberFold]
    residuals: FloatArray


def fit_number(others: OtherFeatures, values: FloatArray) -> NumberModel:
    """Fit a line, a forest on what that leaves, and one on the size of the residuals.

    Trees alone follow a close linear tie too coarsely, and a line alone no other.
    """
    folds, columns, from_line = [], [], []
    for fold in range(N_FOLDS):
        seen = others.folds != fold
        rows = others.take(seen)
        scores = rows.label_scores(values[seen])
        ridge = RidgeCV(_PENALTIES).fit(_for_line(rows, scores), values[seen])
        line = np.append(ridge.coef_, ridge.intercept_)
        folds.append(_NumberFold(scores=scores, coefficients=line, mean=[], spread=[]))
        X, linear = _columns(folds[-1], others)
        columns.append(X)
        from_line.append(values - linear)
    leaf_size = max(10, len(values) // 150)
    tree = DecisionTreeRegressor(max_depth=8, min_samples_leaf=leaf_size)
    means, residuals = _shrunk_forests(tree, columns, from_line, others.folds)
    tree = DecisionTreeRegressor(max_depth=6, min_samples_leaf=max(40, leaf_size))
    sizes = [np.abs(residuals)] * N_FOLDS
    spreads, _ = _shrunk_forests(tree, columns, sizes, others.folds)
    for own, mean, spread in zip(folds, means, spreads, strict=True):
        own.update({"mean": mean, "spread": spread})
    scaled = _scaled_residuals(folds, others, values)
    return NumberModel(folds=folds, residuals=np.sort(scaled))


def score_number(
    model: NumberModel, others: OtherFeatures, values: FloatArray
) -> FloatArray:
    """Return the share of training rows that lie as far out on the value's own side."""
    scaled = _scaled_residuals(model["folds"], others, values)
    known = model["residuals"]
    below = np.searchsorted(known, scaled, side="right")
    above = len(known) - np.searchsorted(known, scaled, side="left")
    return np.where(scaled == 0, 1, np.minimum(below, above) / len(known))


def _shrunk_forests(
    tree: Any, columns: list[np.ndarray], targets: list[FloatArray], folds: IntArray
) -> tuple[list[list[StoredTree]], FloatArray]:
    """Return a forest for each fold's columns and target, and the held-out residuals.

    The forests are pulled towards a constant as far as the held-out rows ask for. Where
    there is nothing to learn, their noise would otherwise blur the tails.
    """
    forests, (found, wanted) = [], np.empty((2, len(folds)))
    for fold, (X, target) in enumerate(zip(columns, targets, strict=True)):
        seen = folds != fold
        forests.append(grow_forest(tree, X[seen], target[seen], _means))
        found[~seen] = predict_forest(forests[-1], X[~seen])
        wanted[~seen] = target[~seen]
    center = wanted.mean()
    found, wanted = found - center, wanted - center
    slope = np.clip(found @ wanted / (found @ found or 1), 0, 1)
    for one in (one for forest in forests for one in forest):
        one["values"] = center + slope * (one["values"] - center)
    return forests, wanted - slope * found


def _for_line(rows: OtherFeatures, scores: list[FloatArray]) -> FloatArray:
    constant = np.zeros(len(rows.folds))
    return np.column_stack([rows.numbers, *rows.scored_labels(scores), constant])


def _columns(fold: _NumberFold, rows: OtherFeatures) -> tuple[np.ndarray, FloatArray]:
    """Return what the fold's trees read, and the line's value, which is among it."""
    *slopes, intercept = fold["coefficients"]
    # Unlike a matrix product, this sums in one order however many rows there are.
    linear = np.sum(_for_line(rows, fold["scores"]) * slopes, axis=1) + intercept
    return rows.for_trees(fold["scores"], linear), linear


def _scaled_residuals(
    folds: list[_NumberFold], others: OtherFeatures, values: FloatArray
) -> FloatArray:
    scaled = np.empty(len(values))
    for fold, rows in others.held_out():
        X, linear = _columns(folds[fold], others.take(rows))
        residuals = values[rows] - linear - predict_forest(folds[fold]["mean"], X)
        spread = predict_forest(folds[fold]["spread"], X)
        excess = residuals - np.clip(residuals, -_TOLERANCE, _TOLERANCE)
        scaled[rows] = excess / (spread + _TOLERANCE)
    return scaled


def _means(fitted: Any) -> FloatArray:
    return fitted.tree_.value[:, :, 0]


class _LabelFold(TypedDict):
    scores: list[FloatArray]
    ratios: list[StoredTree]


class LabelModel(TypedDict):
    """How likely each of the sorted `labels` is in a row, over its overall share.

    `floors` has each label's least ratio.
    """

    labels: FloatArray
    folds: list[_LabelFold]
    floors: FloatArray


def fit_label(others: OtherFeatures, values: FloatArray) -> LabelModel:
    """Fit one forest for all labels, which `values` stand for by any numbers."""
    labels, classes = np.unique(values, return_inverse=True)
    tree = DecisionTreeClassifier(
        criterion="entropy", max_depth=10, max_leaf_nodes=64, min_samples_leaf=5
    )
    folds, held_out = [], np.empty((len(values), len(labels)))
    for fold in range(N_FOLDS):
        seen = others.folds != fold
        scores = others.take(seen).label_scores(classes[seen])
        X = others.for_trees(scores)
        ratios = grow_forest(
            tree, X[seen], classes[seen], lambda fitted: _ratios(fitted, len(labels))
        )
        folds.append(_LabelFold(scores=scores, ratios=ratios))
        held_out[~seen] = predict_forest(ratios, X[~seen], slice(None))
    return LabelModel(labels=labels, folds=folds, floors=_floors(held_out, classes))


def score_label(
    model: LabelModel, others: OtherFeatures, values: FloatArray
) -> FloatArray:
    """Return each label's probability over its overall share, or 0 if unseen."""
    labels, ratios = model["labels"], np.empty(len(values))
    classes = np.minimum(np.searchsorted(labels, values), len(labels) - 1)
    for fold, rows in others.held_out():
        own = model["folds"][fold]
        X = others.take(rows).for_trees(own["scores"])
        ratios[rows] = predict_forest(own["ratios"], X, classes[rows])
    ratios = np.maximum(ratios, model["floors"][classes])
    return np.where(labels[classes] == values, ratios, 0)


def _floors(held_out: FloatArray, classes: IntArray) -> FloatArray:
    """Keep a label from being flagged unless the held-out rows bear the forest out.

    Trees find regions without a label in pure noise too. In a real one, the held-out
    rows hold the label clearly less than half as often as rows do overall.
    """
    rare, counts = held_out < RARE_RATIO, np.bincount(classes)
    found = np.bincount(classes, rare[np.arange(len(classes)), classes])
    expected = counts * rare.mean(axis=0)
    return np.where(poisson.cdf(found, expected / 2) < 0.05, 0, RARE_RATIO)


def _ratios(fitted: Any, n_labels: int) -> FloatArray:
    """Return, for each node and label, the rows that hold it over those expected to.

    Half a made-up row pulls a node's ratio towards its parent's. A label is implausible
    only where many rows could have held it and none did, however rare it is overall.
    """
    nodes = fitted.tree_
    shares, sizes = nodes.value[:, 0], nodes.n_node_samples
    ratios = np.ones(shares.shape)
    for parent in np.flatnonzero(nodes.children_left >= 0):  # parents come first
        for child in (nodes.children_left[parent], nodes.children_right[parent]):
            found, expected = sizes[child] * shares[child], sizes[child] * shares[0]
            ratios[child] = (found + 0.5) / (expected + 0.5 / ratios[parent])
    result = np.ones((nodes.node_count, n_labels))
    result[:, fitted.classes_] = ratios
    return result
