"""The estimator that finds subgroups."""

from typing import Any, Literal

import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skfme._base.messages import listing, warn
from skfme._base.state import Versioned
from skfme._base.typing import FloatArray, IntArray
from skfme._base.validation import check_between, check_integer
from skfme._subgroups.features import (
    Sample,
    SplitFeature,
    check_effects,
    learn_features,
    read_features,
)
from skfme._subgroups.rules import FoundSubgroups, outline
from skfme._subgroups.search import SubgroupSearch
from skfme._subgroups.tree import SubgroupTree
from skfme._table import Table, as_dense_table
from skfme._table.schema import Schema, validate_features
from skfme.exceptions import SkfmeWarning

_NEEDS_DENSE = "a tree of subgroups"


class CAMERegressor(Versioned, RegressorMixin, BaseEstimator):
    """Finds subgroups with similar effects, each with a plain rule and its own AME.

    It grows a regression tree on FMEs and prunes it. The mean FME in a leaf is that
    subgroup's conditional average marginal effect (cAME). X is taken as it is, with
    categories, dates and missing values. See :doc:`/subgroups`.

    Parameters
    ----------
    n_subgroups : int or "cv", default=None
        How many subgroups to make. ``"cv"``, which is recommended, takes the fewest
        from 1 to 8 whose error in 5-fold cross-validation is within one standard error
        of the best. With neither this nor `max_sd`, up to 4.
    max_sd : float, default=None
        Make the fewest subgroups whose FMEs all have at most this SD.
    method : {"cart", "ctree"}, default="cart"
        ``"cart"`` takes the split that lowers the squared error most. ``"ctree"``, the
        conditional inference tree, picks the feature by a test.
    pruning : {"optimal", "sd"} or None, default="optimal"
        ``"optimal"`` takes the best subtree for the target. ``"sd"`` merges, again and
        again, the two sibling leaves with the lowest joint SD, as R's fmeffects does.
        None keeps the grown tree.
    min_samples_leaf : int or float, default=0.02
        The fewest rows in a subgroup, or their share of the rows that are used.
    max_depth : int, default=None
        The most splits above a subgroup.
    alpha : float, default=0.35
        ``"ctree"`` splits only where the adjusted p-value is below this.
    max_categories : int, default=None
        A feature with more unordered labels than this is not split on. Such features
        fit noise easily, and give long rules.
    categorical_features : list of columns or boolean mask, default=None
        Further columns to treat as unordered categories, such as integer codes.
    random_state : int or RandomState instance, default=None
        Draws the folds of ``"cv"``, and breaks ``"cart"``'s ties between equally good
        features. None does both the same way every time.

    Attributes
    ----------
    subgroups_ : DataFrame
        :meth:`summary` of the rows given to :meth:`fit`. Its intervals ignore that the
        subgroups were chosen on these rows.
    n_subgroups_ : int
        The number of subgroups.
    ame_ : float
        The mean of all FMEs.
    sd_ : float
        Their standard deviation.
    r2_ : float
        The share of their variance that the subgroups explain, on the rows given to
        :meth:`fit`. It is 0 for a single subgroup, and tends to be lower on new rows.
    cv_scores_ : Series
        The R² on held-out rows, by the number of subgroups from 1 to 8. Only with
        ``n_subgroups="cv"``.
    ignored_features_ : list
        Columns that are not split on: those with over `max_categories` labels, those
        that hold lists or the like, and identifiers or free text (over 20 labels, with
        under two rows a label).
    n_features_in_ : int
        The number of columns seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.

    See Also
    --------
    subgroup_stability : Whether other rows would give the same subgroups.
    CAMEDisplay : The tree as a figure.

    References
    ----------
    .. [1] C. A. Scholbeck and others, "Marginal effects for non-linear prediction
       functions", 2024. https://doi.org/10.1007/s10618-023-00993-x

    Examples
    --------
    >>> import pandas as pd
    >>> from skfme import CAMERegressor
    >>> X = pd.DataFrame({"age": [21, 34, 38, 52, 60, 67], "town": list("ababab")})
    >>> came = CAMERegressor(n_subgroups=2).fit(X, [1, 2, 3, -4, -5, -6])
    >>> came.subgroups_[["rule", "n", "came", "sd"]]
                   rule  n  came   sd
    subgroup
    0         age <= 40  3   2.0  1.0
    1          age > 40  3  -5.0  1.0
    """

    def __init__(
        self,
        n_subgroups: int | Literal["cv"] | None = None,
        *,
        max_sd: float | None = None,
        method: str = "cart",
        pruning: str | None = "optimal",
        min_samples_leaf: float = 0.02,
        max_depth: int | None = None,
        alpha: float = 0.35,
        max_categories: int | None = None,
        categorical_features: Any = None,
        random_state: Any = None,
    ) -> None:
        self.n_subgroups = n_subgroups
        self.max_sd = max_sd
        self.method = method
        self.pruning = pruning
        self.min_samples_leaf = min_samples_leaf
        self.max_depth = max_depth
        self.alpha = alpha
        self.max_categories = max_categories
        self.categorical_features = categorical_features
        self.random_state = random_state

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, nlm: Any = None
    ) -> "CAMERegressor":
        """Find the subgroups.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_features)
            The features to make rules of. They need not be the model's own.
        y : array-like of shape (n_rows,)
            The FMEs, taken by position. Rows with NaN are skipped.
        sample_weight : array-like of shape (n_rows,), default=None
            Sampling weights. Rows of weight 0 are skipped.
        nlm : array-like of shape (n_rows,), default=None
            The NLMs, to be summed up by subgroup. They play no part in the search.

        Returns
        -------
        CAMERegressor
            This estimator.
        """
        search = SubgroupSearch.of(self)
        check_integer("max_categories", self.max_categories, 1, optional=True)
        table = as_dense_table(X, _NEEDS_DENSE)
        effects = check_effects(y, sample_weight, nlm, table)
        schema = Schema.learn(table, self.categorical_features)
        if len(effects.rows) < table.n_rows:
            table = table.subset(effects.rows)
        features = learn_features(table, schema.kinds, self.max_categories)
        values = read_features(features, table)
        sample = Sample(features, values, effects.fme, effects.weights)
        tree, cv_scores = search.run(sample)
        if shortfall := search.shortfall(tree, sample):
            warn(shortfall, SkfmeWarning)

        validate_features(self, table, reset=True)
        self._schema = dict(vars(schema))
        self._columns = [dict(vars(feature)) for feature in features]
        self._nodes = tree.to_state()
        found = FoundSubgroups(tree, features, schema.names)
        self.subgroups_ = found.summarize(tree.apply(values), effects)
        self.n_subgroups_ = len(self.subgroups_)
        self.ame_, self.sd_ = tree.nodes[0].mean, tree.nodes[0].sd
        self.r2_ = tree.r2
        if cv_scores is not None:
            sizes = pd.RangeIndex(1, len(cv_scores) + 1, name="n_subgroups")
            self.cv_scores_ = pd.Series(cv_scores, index=sizes, name="r2")
        elif hasattr(self, "cv_scores_"):  # from an earlier fit
            del self.cv_scores_
        used = {feature.position for feature in features}
        self.ignored_features_ = [n for i, n in enumerate(table.names) if i not in used]
        return self

    def apply(self, X: Any) -> IntArray:
        """Return each row's subgroup, from 0 on the left of the tree.

        A missing value goes where the rule says. A category or missing value that a
        split did not see in :meth:`fit` goes to its larger side.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_rows,)
            Positions in `subgroups_`.
        """
        values = self._read(self._checked(X))
        return self._tree.apply(values)

    def predict(self, X: Any) -> FloatArray:
        """Return the cAME of each row's subgroup.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_rows,)
            The cAMEs.
        """
        values = self._read(self._checked(X))
        return self._tree.predict(values)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the share of the FMEs' variance that the cAMEs explain.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_features)
            The rows.
        y : array-like of shape (n_rows,)
            Their FMEs. Rows with NaN are skipped.
        sample_weight : array-like of shape (n_rows,), default=None
            Sampling weights.

        Returns
        -------
        float
            The R².
        """
        table = self._checked(X)
        rows, fme, weights, _ = check_effects(y, sample_weight, None, table)
        came = self._tree.predict(self._read(table))
        return float(r2_score(fme, came[rows], sample_weight=weights))

    def summary(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        nlm: Any = None,
        confidence: float = 0.95,
    ) -> pd.DataFrame:
        """Return the table of subgroups for these rows.

        On rows that played no part in :meth:`fit`, the intervals keep their level.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_features)
            The rows.
        y : array-like of shape (n_rows,)
            Their FMEs. Rows with NaN are skipped.
        sample_weight : array-like of shape (n_rows,), default=None
            Sampling weights.
        nlm : array-like of shape (n_rows,), default=None
            Their NLMs.
        confidence : float, default=0.95
            The level of the intervals, which hold the model fixed.

        Returns
        -------
        DataFrame
            For each subgroup ``rule``, ``n``, ``came``, ``sd``, ``se``, ``ci_low`` and
            ``ci_high``, and with `nlm` also ``canlm``, ``sd_nlm`` and ``median_nlm``.
        """
        check_between("confidence", confidence, 0, 1)
        table = self._checked(X)
        effects = check_effects(y, sample_weight, nlm, table)
        groups = self._tree.apply(self._read(table))[effects.rows]
        return subgroups_of(self).summarize(groups, effects, confidence)

    def export_text(self) -> str:
        """Return the tree as indented text, with each node's rows, mean and SD.

        A split on many labels is written by its shorter side, as in ``state not in
        {NY, TX}``.

        Returns
        -------
        str
            One line for each node, and then how much the subgroups explain.
        """
        check_is_fitted(self)
        lines = [*outline(self._tree, self._features), self._r2_in_words()]
        if self.ignored_features_:
            lines.append(f"Not used for splits: {listing(self.ignored_features_)}")
        return "\n".join(lines)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.string = True
        return tags

    @property
    def _tree(self) -> SubgroupTree:
        return SubgroupTree.from_state(self._nodes)

    @property
    def _features(self) -> list[SplitFeature]:
        return [SplitFeature(**column) for column in self._columns]

    def _checked(self, X: Any) -> Table:
        check_is_fitted(self)
        table = as_dense_table(X, _NEEDS_DENSE)
        validate_features(self, table, reset=False)
        Schema(**self._schema).check(table)
        return table

    def _read(self, table: Table) -> FloatArray:
        return read_features(self._features, table)

    def _r2_in_words(self) -> str:
        if self.n_subgroups_ == 1:
            return "A single subgroup explains 0% of the variance of the FMEs (R² = 0)."
        text = (
            f"The {self.n_subgroups_} subgroups explain {self.r2_:.0%} of the variance "
            f"of these FMEs (R² = {self.r2_:.2f}"
        )
        if hasattr(self, "cv_scores_"):
            text += f"; cross-validated, {self.cv_scores_[self.n_subgroups_]:.2f}"
        return f"{text})."


def subgroups_of(came: CAMERegressor) -> FoundSubgroups:
    """Return what a fitted estimator found, for the code that builds on it."""
    check_is_fitted(came)
    return FoundSubgroups(came._tree, came._features, came._schema["names"])
