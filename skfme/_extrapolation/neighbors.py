"""How far a row is from the training rows, by its nearest neighbours among them.

A column adds to the squared distance its squared difference where both rows have a
number, and 1 where the labels differ or only one row has a value. No imputed or
one-hot matrix has those distances, and search trees do not pay beyond a few columns.
So candidates come from one matrix product, and their distances are then computed
directly, free of the product's cancellation.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OutlierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skfme._base.state import Versioned
from skfme._base.typing import FloatArray, IntArray
from skfme._base.validation import check_between, check_integer, check_seed
from skfme._table import Table, as_dense_table, factorize
from skfme._table.encoding import Encoding
from skfme._table.schema import Schema, validate_features

# Distances that differ by less than this many SDs are equal. On a grid of values most
# are ties, which the rounding of a single-precision x + h must not break.
_TIE = 1e-6
# Rows that are encoded at a time, which bounds the memory.
_BATCH_ROWS = 2**14
# Pairs of rows compared at a time: 2 MB, which stays in the processor's cache.
_BLOCK_PAIRS = 2**18
# Up to this many neighbours, taking the minimum again and again beats a partition.
_FEW = 16


class NeighborsDetector(Versioned, OutlierMixin, BaseEstimator):
    """Flags rows that lie further from the training rows than those do from each other.

    A row's distance is the mean Euclidean distance to its nearest training rows, with
    numbers and dates in SDs, and 1 for each category or missingness that differs. Its
    risk is the share of training rows whose own distance, with themselves left out, is
    smaller. ``extrapolation="neighbors"`` stands for the defaults.

    With more than a few features, a change in one hardly moves a row, and this check
    lets it through. ``extrapolation="conditional"`` does not: see
    :doc:`/extrapolation`.

    Parameters
    ----------
    n_neighbors : int, default=5
        How many neighbours a distance is the mean of.
    quantile : float, default=0.99
        Rows with a higher risk are outliers.
    max_samples : int, default=5000
        The most training rows to keep, which bounds time and memory. They are a random
        sample that does not depend on the order of the rows.
    categorical_features : list of columns or boolean mask, default=None
        Further columns to treat as categories. Within an explainer, None stands for
        the explainer's own.
    random_state : int, RandomState instance or None, default=0
        The seed of the sample.

    Attributes
    ----------
    distances_ : ndarray of shape (n_kept_rows,)
        The kept training rows' own distances, in rising order.
    offset_ : float
        ``-quantile``, the score below which a row is an outlier.
    n_features_in_ : int
        The number of columns seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.

    See Also
    --------
    FMEExplainer : Takes a detector as its ``extrapolation``.

    Examples
    --------
    >>> from skfme import NeighborsDetector
    >>> diagonal = [[x, x] for x in range(100)]
    >>> NeighborsDetector().fit(diagonal).predict([[30.5, 30.5], [30, 70]])
    array([ 1, -1])
    """

    def __init__(
        self,
        n_neighbors: int = 5,
        quantile: float = 0.99,
        *,
        max_samples: int = 5000,
        categorical_features: Any = None,
        random_state: Any = 0,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.quantile = quantile
        self.max_samples = max_samples
        self.categorical_features = categorical_features
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> "NeighborsDetector":
        """Keep the training rows, and measure how close they are to each other.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_features)
            The training rows, with any mix of numbers, categories and missing values.
        y : None
            Ignored.

        Returns
        -------
        NeighborsDetector
            This detector.
        """
        check_integer("n_neighbors", self.n_neighbors, 1)
        check_between("quantile", self.quantile, 0, 1)
        check_integer("max_samples", self.max_samples, self.n_neighbors + 1)
        table = _dense_table(X)
        if table.n_rows <= self.n_neighbors:
            raise ValueError(
                f"n_neighbors is {self.n_neighbors}, which needs more training rows "
                f"than that; got n_samples = {table.n_rows}. Lower it, or add rows."
            )
        schema = Schema.learn(table, self.categorical_features)
        encoding = Encoding.learn(table, schema.kinds, most_levels=table.n_rows)
        kept = table.subset(self._sample(table, encoding))
        # A label that no kept row holds differs from them all, whichever it is.
        levels = Encoding.learn(kept, schema.kinds, most_levels=kept.n_rows).levels
        encoding = replace(encoding, levels=levels)
        points = _MixedRows(encoding.numbers(kept), encoding.codes(kept))

        validate_features(self, table, reset=True)
        self.distances_ = np.sort(_mean_distances(None, points, self.n_neighbors))
        self.offset_ = -float(self.quantile)
        self._n_neighbors = int(self.n_neighbors)
        self._schema = dict(vars(schema))
        self._encoding = dict(vars(encoding))
        self._points = tuple(points)
        return self

    def _sample(self, table: Table, encoding: Encoding) -> IntArray:
        """Draw rows from an order that their values fix, not their positions."""
        random = check_seed(self.random_state)
        if table.n_rows <= self.max_samples:
            return np.arange(table.n_rows)
        key = np.zeros(table.n_rows, dtype=np.uint64)
        for position in encoding.measured:
            values = table.numbers(position)
            key = pd.util.hash_array(key ^ pd.util.hash_array(values))
        for position in encoding.labelled:
            codes, labels, _ = factorize(table.column(position))
            words = np.array([*map(str, labels), ""], dtype=object)
            key = pd.util.hash_array(key ^ pd.util.hash_array(words)[codes])
        chosen = random.choice(table.n_rows, self.max_samples, replace=False)
        return np.argsort(key)[chosen]

    def score_samples(self, X: Any) -> np.ndarray:
        """Return minus each row's risk, so that lower is more unusual.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_features)
            The rows to judge.

        Returns
        -------
        ndarray of shape (n_rows,)
            Scores from -1 to 0.
        """
        check_is_fitted(self)
        table = _dense_table(X)
        validate_features(self, table, reset=False)
        Schema(**self._schema).check(table)
        encoding, kept = Encoding(**self._encoding), _MixedRows(*self._points)
        closer = np.empty(table.n_rows)
        for start in range(0, table.n_rows, _BATCH_ROWS):
            rows = np.arange(start, min(start + _BATCH_ROWS, table.n_rows))
            batch = table.subset(rows)
            points = _MixedRows(encoding.numbers(batch), encoding.codes(batch))
            distances = _mean_distances(points, kept, self._n_neighbors)
            closer[rows] = np.searchsorted(self.distances_, distances - _TIE)
        return -closer / len(self.distances_)

    def decision_function(self, X: Any) -> np.ndarray:
        """Return `quantile` minus each row's risk, which is negative for outliers.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_features)
            The rows to judge.

        Returns
        -------
        ndarray of shape (n_rows,)
            The shifted scores.
        """
        return self.score_samples(X) - self.offset_

    def predict(self, X: Any) -> np.ndarray:
        """Return -1 for each row whose risk is above `quantile`, and 1 for the rest.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_features)
            The rows to judge.

        Returns
        -------
        ndarray of shape (n_rows,)
            The labels.
        """
        return np.where(self.decision_function(X) < 0, -1, 1)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.string = True
        return tags


def _dense_table(X: Any) -> Table:
    way_out = ", or use extrapolation='envelope' or a detector such as IsolationForest"
    return as_dense_table(X, "the nearest neighbours", way_out)


class _MixedRows(NamedTuple):
    """Rows as numbers (NaN where missing) and as the codes of their labels."""

    numbers: FloatArray
    codes: np.ndarray


def _mean_distances(points: _MixedRows | None, kept: _MixedRows, k: int) -> FloatArray:
    """Return each point's mean distance to the `k` nearest kept ones.

    None stands for the kept points, of which none is then its own neighbour.
    """
    numbers, codes = kept if points is None else points
    left, right = _factors(numbers, kept.numbers)
    kept_codes = np.ascontiguousarray(kept.codes.T)
    nearest = np.empty((len(numbers), k), dtype=np.intp)
    size = max(1, _BLOCK_PAIRS // len(kept.numbers))
    for start in range(0, len(numbers), size):
        rows = np.arange(start, min(start + size, len(numbers)))
        squares = left[rows] @ right
        if len(kept_codes):
            differing = np.zeros(squares.shape, np.min_scalar_type(len(kept_codes)))
            for own, other in zip(codes[rows].T, kept_codes, strict=True):
                differing += own[:, np.newaxis] != other
            squares += differing
        if points is None:
            squares[rows - start, rows] = np.inf
        nearest[rows] = _smallest(squares, k)

    distances = np.empty(nearest.shape)
    for i, others in enumerate(nearest.T):
        theirs = kept.numbers[others]
        distances[:, i] = np.sqrt(
            np.nansum((numbers - theirs) ** 2, axis=1)
            + np.sum(np.isnan(numbers) != np.isnan(theirs), axis=1)
            + np.sum(codes != kept.codes[others], axis=1)
        )
    return distances.mean(axis=1)


def _factors(a: FloatArray, b: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return two matrices whose product ranks the rows of `b` for each row of `a`.

    With p and q for 1 where a and b are present, and 0 in place of a missing number,
    a column adds ``a²q + p b² - 2ab + p(1 - q) + (1 - p)q``. Where no value is missing
    that is ``b² - 2ab``, but for a term that is the same for every row of `b`.
    """
    p, q = ~np.isnan(a), ~np.isnan(b)
    gaps = ~(p.all(axis=0) & q.all(axis=0))
    a, b = np.where(p, a, 0), np.where(q, b, 0)
    p, q = p[:, gaps], q[:, gaps]
    left = [a, np.ones((len(a), 1)), a[:, gaps] ** 2 + ~p, p]
    right = [-2 * b, np.sum(b[:, ~gaps] ** 2, axis=1)[:, None], q, b[:, gaps] ** 2 + ~q]
    return np.hstack(left), np.ascontiguousarray(np.hstack(right).T)


def _smallest(squares: FloatArray, k: int) -> IntArray:
    """Return the positions of each row's `k` least values, overwriting them."""
    if k > _FEW:
        return np.argpartition(squares, k - 1, axis=1)[:, :k]
    positions = np.empty((len(squares), k), dtype=np.intp)
    for i in range(k):
        positions[:, i] = squares.argmin(axis=1)
        squares[np.arange(len(squares)), positions[:, i]] = np.inf
    return positions
