"""Weights that make the observed rows stand for the points that a step moves them to.

Nobody observed y at a step's end points, so a model's error there is unknown. But a
weighted sum of its errors at the rows estimates it, if the weights are *balancing*: the
weighted sum of any function over the rows equals that function's sum over the end
points. The ideal weight is the density of the end points over that of the rows.

No finite sample can balance every function, so we balance a few well-chosen ones, with
the smallest weights that do so. That is a least-squares problem, and its solution is a
combination of the same functions. They are:

- the odds of two classifiers that tell end points from rows, since such odds estimate
  the ideal weight. Logistic regression follows a step against a correlation, and
  boosting follows edges, gaps and interactions;
- each feature and its square, which removes the part of the model's error that is
  linear or quadratic. A forest's shrinkage of an effect is mostly of that kind.

The weights never see y.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeClassifier

from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._inference.debiased.design import Design

# The classifiers only have to be roughly right, which more rows would not change.
_MOST_TRAINING_ROWS = 30_000
# Fine enough to find an edge to within 1% of the rows.
_N_BINS = 127
# Odds are capped at those of the row with this rank. An end point beyond all rows then
# borrows from the outermost ones, where its own odds would multiply their errors.
_CAP_RANK = 2
# The ridge penalty for each function that is balanced, in rows. It matters only where
# there are nearly as many functions as rows.
_PENALTY = 0.1
# Squares stop growing this many SDs out, so that one outlier cannot rule them.
_FARTHEST = 3.0
# Directions with less variance than this, in standardized columns, count as ties.
_TIE_PENALTY = 0.01
# The tree that tells the groups apart is fitted on this many points a group, and has
# about this many leaves a group. Its depth is bounded for groups that are only noise.
_POINTS_PER_GROUP, _LEAVES_PER_GROUP, _MOST_DEPTH = 100, 4, 20


class ScoredRows(NamedTuple):
    """Rows, or points that rows were moved to, as numbers.

    `origin` is the row that each point came from, whose fold and weight it shares.
    `log_odds` has a column for each classifier.
    """

    matrix: FloatArray
    origin: IntArray
    log_odds: FloatArray

    def within(self, members: BoolArray) -> "ScoredRows":
        """Return the points that came from some of the rows."""
        keep = members[self.origin]
        if keep.all():
            return self
        return ScoredRows(self.matrix[keep], self.origin[keep], self.log_odds[keep])


class Balance(NamedTuple):
    """The weights of some rows, and how well those rows can stand for the moved points.

    `effective` is Kish's effective number of rows under the weights. `outside` is the
    share of the points that lie beyond the rows' range in a stepped column.
    `inflation` is how many times more uneven the weights are for the boosted odds.
    """

    weights: FloatArray
    effective: float
    outside: float
    inflation: float


def eligible_rows(design: Design, weights: FloatArray) -> BoolArray:
    """Tell which rows can stand for the moved points: those with their one label."""
    eligible = weights > 0
    for column in np.flatnonzero(design.stepped):
        own, moved = design.rows[:, column], design.moved[:, column]
        if np.ptp(moved) == 0 and _is_binary(own) and moved[0] in own:
            eligible &= own == moved[0]
    return eligible


def comparable_points(
    design: Design, origin: IntArray, weights: FloatArray, folds: IntArray
) -> tuple[ScoredRows, ScoredRows]:
    """Return the rows that can stand for the moved points, and those points.

    Each row and point gets its odds from classifiers that were fitted without its fold.
    """
    rows = np.flatnonzero(eligible_rows(design, weights))
    stacked = np.vstack([design.rows[rows], design.moved])
    source = np.concatenate([rows, origin])
    is_moved = np.arange(len(source)) >= len(rows)

    # The sample is by origin, so that a row and its own point stay together.
    sampled = np.random.default_rng(0).permutation(len(weights)) < _MOST_TRAINING_ROWS
    log_odds = np.zeros((len(source), 2))
    inputs = _binned(stacked), stacked
    for fold in np.unique(folds[source]):
        held_out = folds[source] == fold
        train = ~held_out & sampled[source]
        if not (stacked.shape[1] and 0 < is_moved[train].sum() < train.sum()):
            continue
        shares = weights[source[train]] / weights[source[train]].mean()
        shares = shares if np.ptp(shares) else None  # which is faster
        for i, (classifier, X) in enumerate(zip(_classifiers(), inputs, strict=True)):
            with warnings.catch_warnings():
                # Rough odds serve too, and the user could do nothing about them.
                warnings.simplefilter("ignore", ConvergenceWarning)
                classifier.fit(X[train], is_moved[train], sample_weight=shares)
            log_odds[held_out, i] = classifier.decision_function(X[held_out])
    return (
        ScoredRows(stacked[~is_moved], rows, log_odds[~is_moved]),
        ScoredRows(design.moved, origin, log_odds[is_moved]),
    )


def group_log_shares(
    rows: ScoredRows, points: ScoredRows, groups: IntArray, folds: IntArray
) -> list[Any]:
    """Return each group's log share of the points near each row, and near each point.

    The odds of one group's points are those of all points times its share, so one tree
    can take the place of two classifiers for each group. `groups` has each row's code.
    """
    n_groups, matrix = groups.max() + 1, np.vstack([rows.matrix, points.matrix])
    fold_of = folds[np.concatenate([rows.origin, points.origin])]
    shares = np.ones((len(matrix), n_groups), np.float32, order="F")
    order = np.random.default_rng(0).permutation(len(points.origin))
    for fold in np.unique(fold_of):
        train = order[folds[points.origin[order]] != fold]
        train = train[: min(_POINTS_PER_GROUP * n_groups, _MOST_TRAINING_ROWS)]
        if len(train) and matrix.shape[1]:
            size = max(5, len(train) // (_LEAVES_PER_GROUP * n_groups))
            tree = DecisionTreeClassifier(
                min_samples_leaf=size, max_depth=_MOST_DEPTH, random_state=0
            )
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of more classes than half the rows
                tree.fit(points.matrix[train], groups[points.origin[train]])
            where = np.ix_(fold_of == fold, tree.classes_)
            shares[where] = tree.predict_proba(matrix[fold_of == fold])
    # A share of 0 in a leaf only means that it is small.
    return np.split(np.log(shares + 0.01 / n_groups), [len(rows.origin)])


def _classifiers() -> tuple[Any, Any]:
    boosting = HistGradientBoostingClassifier(
        learning_rate=0.25,
        max_iter=25,
        max_leaf_nodes=6,
        l2_regularization=5,
        max_bins=_N_BINS,
        early_stopping=False,
        random_state=0,
    )
    return boosting, LogisticRegression(max_iter=200)


def _binned(matrix: FloatArray) -> FloatArray:
    """Bin each column once. Boosting would do it in every fold, slowly with weights."""
    levels = np.arange(1, _N_BINS) / _N_BINS
    binned = matrix.copy()
    for column in binned.T:
        if len(np.unique(column)) > _N_BINS:
            column[:] = np.searchsorted(np.quantile(column, levels), column)
    return binned


class RowBasis:
    """The features and squares of some rows, which several groups' points can share.

    `weights` are the sampling weights of all the original rows.
    """

    def __init__(
        self, rows: ScoredRows, weights: FloatArray, stepped: BoolArray
    ) -> None:
        self.origin, self._weights, self._stepped = rows.origin, weights, stepped
        self._shares = weights[rows.origin] / weights[rows.origin].sum()
        self._has_square = ~_is_binary(rows.matrix)
        plain = _with_squares(rows.matrix, self._has_square, _FARTHEST)
        self._penalty = _PENALTY * (plain.shape[1] + 2) / len(plain)
        self._standardize = _standardizer(plain, self._shares)
        self._plain = self._standardize(plain)
        self._gram = (self._plain.T * self._shares) @ self._plain
        values = rows.matrix[:, stepped]
        self._range = values.min(axis=0), values.max(axis=0)

    def balance(self, log_odds: FloatArray, moved: ScoredRows) -> Balance:
        """Return the smallest weights under which the rows' mean is that of `moved`.

        `log_odds` are the rows'. The result includes their sampling weights.
        """
        own, target = self._shares, self._weights[moved.origin]
        target = target / target.sum()
        rank = len(own) - min(_CAP_RANK, len(own))
        cap = np.partition(log_odds, rank, axis=0)[rank]
        odds, goal = (
            np.exp(np.minimum(o - cap, 0)) for o in (log_odds, moved.log_odds)
        )
        standardize = _standardizer(odds, own)
        odds, plain = standardize(odds), self._plain
        points = _with_squares(moved.matrix, self._has_square, _FARTHEST)
        gap = target @ np.hstack([standardize(goal), self._standardize(points)])

        # With the functions centred, the constant is balanced by the sampling weights.
        weighted, n_odds = odds.T * own, odds.shape[1]
        mixed = weighted @ plain
        gram = np.block([[weighted @ odds, mixed], [mixed.T, self._gram]])
        # The odds are to be matched, unless they coincide.
        penalty = np.where(np.arange(len(gap)) < n_odds, 1e-6, self._penalty)
        system = gram + np.diag(penalty)
        solution = np.linalg.solve(system, gap)
        result = own * (1 + odds @ solution[:n_odds] + plain @ solution[n_odds:])

        rest = slice(int(n_odds == 2), None)  # all but the boosted odds
        smooth = np.linalg.solve(system[rest, rest], gap[rest])
        spread = solution @ gram @ solution / (smooth @ gram[rest, rest] @ smooth or 1)
        values, (low, high) = moved.matrix[:, self._stepped], self._range
        outside = target @ np.any((values < low) | (values > high), axis=1)
        return Balance(result, 1 / (result @ result), outside, abs(spread) ** 0.5)


def _standardizer(
    matrix: FloatArray, shares: FloatArray
) -> Callable[[FloatArray], FloatArray]:
    """Return the function that centres and scales the columns, and drops constants."""
    center = shares @ matrix
    scale = np.sqrt(shares @ (matrix - center) ** 2)
    varies = scale > 1e-9 * np.abs(matrix).max(axis=0)
    return lambda values: (values - center)[:, varies] / scale[varies]


def imbalance(design: Design, origin: IntArray) -> float:
    """Return the share of a move, in features and squares, that no weights can follow.

    That is the part of it in directions in which the rows hardly vary. The penalty is
    fixed, so that the share depends on neither the rows' number nor the step's length.
    """
    stride = 1 + len(design.rows) // _MOST_TRAINING_ROWS
    has_square, shares = ~_is_binary(design.rows), [0.0]
    samples = (
        design.rows[::stride],
        design.rows[origin[::stride]],
        design.moved[::stride],
    )
    # Outliers can hide a tie among the whole squares, and the cap can break one.
    for farthest in (_FARTHEST, np.inf):
        rows, start, end = (_with_squares(one, has_square, farthest) for one in samples)
        varies = np.ptp(rows, axis=0) > 0
        gap = np.mean(end - start, axis=0)[varies] / rows[:, varies].std(axis=0)
        if gap.any():
            gram = np.atleast_2d(np.corrcoef(rows[:, varies], rowvar=False))
            left = np.linalg.solve(gram / _TIE_PENALTY + np.eye(len(gap)), gap)
            shares.append(float(np.linalg.norm(left) / np.linalg.norm(gap)))
    return max(shares)


def _is_binary(matrix: FloatArray) -> BoolArray:
    """Tell which columns hold at most two values."""
    return np.all(
        (matrix == matrix.min(axis=0)) | (matrix == matrix.max(axis=0)), axis=0
    )


def _with_squares(matrix: FloatArray, which: BoolArray, farthest: float) -> FloatArray:
    return np.hstack([matrix, np.clip(matrix[:, which], -farthest, farthest) ** 2])
