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
from typing import Any, NamedTuple

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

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
        return ScoredRows(self.matrix[keep], self.origin[keep], self.log_odds[keep])


class Balance(NamedTuple):
    """The weights of some rows, and how well those rows can stand for the moved points.

    `effective` is Kish's effective number of rows under the weights. `outside` is the
    share of the points that lie beyond the rows' range in a stepped column. `imbalance`
    is the share of their distance in the features and squares that the weights leave.
    `inflation` is how many times more uneven the weights are for the boosted odds.
    """

    weights: FloatArray
    effective: float
    outside: float
    imbalance: float
    inflation: float


def comparable_points(
    design: Design, origin: IntArray, weights: FloatArray, folds: IntArray
) -> tuple[ScoredRows, ScoredRows]:
    """Return the rows that can stand for the moved points, and those points.

    If the step gives all points one label, only rows with that label can. Each row and
    point gets its odds from classifiers that were fitted without its fold.
    """
    eligible = weights > 0
    for own, moved in zip(
        design.rows.T[design.stepped], design.moved.T[design.stepped], strict=True
    ):
        if _is_binary(own) and np.ptp(moved) == 0 and moved[0] in own:
            eligible &= own == moved[0]
    rows = np.flatnonzero(eligible)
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


def balance(
    rows: ScoredRows,
    moved: ScoredRows,
    weights: FloatArray,
    stepped: BoolArray,
) -> Balance:
    """Return the smallest weights under which the mean of `rows` is that of `moved`.

    `weights` are the sampling weights of all the original rows. The result includes
    them, and sums to 1.
    """
    own, target = (weights[points.origin] for points in (rows, moved))
    own, target = own / own.sum(), target / target.sum()
    cap = np.sort(rows.log_odds, axis=0)[-min(_CAP_RANK, len(own))]
    has_square = ~_is_binary(rows.matrix)
    basis, goal = (_functions(points, cap, has_square) for points in (rows, moved))

    # With the functions centred, the constant is balanced by the sampling weights.
    center = own @ basis
    scale = np.sqrt(own @ (basis - center) ** 2)
    varies = scale > 1e-9 * np.abs(basis).max(axis=0)
    basis, goal = ((one - center)[:, varies] / scale[varies] for one in (basis, goal))
    penalty = np.full(len(varies), _PENALTY * len(varies) / len(own))
    penalty[: len(cap)] = 1e-6  # the odds are to be matched, unless they coincide
    gram = (basis.T * own) @ basis + np.diag(penalty[varies])
    gap = target @ goal
    solution = np.linalg.solve(gram, gap)
    result = own * (1 + basis @ solution)

    # The penalty leaves a gap where no rows vary the way that the points have moved.
    plain = slice(varies[: len(cap)].sum(), None)
    left = (penalty[varies] * solution)[plain]
    imbalance = np.linalg.norm(left) / (np.linalg.norm(gap[plain]) or 1)
    smooth = slice(int(varies[0]), None)
    without = basis[:, smooth] @ np.linalg.solve(gram[smooth, smooth], gap[smooth])
    inflation = np.sqrt(own @ (basis @ solution) ** 2 / (own @ without**2 or 1))

    values, points = rows.matrix[:, stepped], moved.matrix[:, stepped]
    beyond = (points < values.min(axis=0)) | (points > values.max(axis=0))
    outside = target @ beyond.any(axis=1)
    return Balance(result, 1 / (result @ result), outside, float(imbalance), inflation)


def _is_binary(matrix: FloatArray) -> BoolArray:
    """Tell which columns hold at most two values."""
    return np.all(
        (matrix == matrix.min(axis=0)) | (matrix == matrix.max(axis=0)), axis=0
    )


def _functions(
    points: ScoredRows, cap: FloatArray, has_square: BoolArray
) -> FloatArray:
    odds = np.exp(np.minimum(points.log_odds - cap, 0))
    squares = np.clip(points.matrix[:, has_square], -_FARTHEST, _FARTHEST) ** 2
    return np.hstack([odds, points.matrix, squares])
