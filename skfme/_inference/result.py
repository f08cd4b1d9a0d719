"""The result of `infer_ame`: estimates, their covariance, and tests made from them."""

import copy
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import chdtrc, fdtrc

from skfme._base.messages import counted, joined, quote, warn
from skfme._base.numbers import number
from skfme._base.state import Versioned
from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._base.validation import check_choice
from skfme._inference import export
from skfme._inference.estimates import figures
from skfme._inference.multiple_tests import (
    ADJUSTMENTS,
    benjamini_hochberg,
    correlation_axes,
    holm,
    max_t,
)
from skfme._inference.pooling import between_variance, pool_tables, pooled_df
from skfme.exceptions import InferenceWarning

_METHODS = {
    "delta": "delta method, from the covariance of the model's coefficients",
    "bootstrap": "bootstrap, which refits the model and keeps its bias",
    "debiased": "debiased, for the AME of the data's mean response",
}
# A variance this far below those of its terms is what rounding left of an exact 0.
_ROUNDING = 1e-13
# The pairs of 1,414 groups. They are tested in blocks, to bound the memory.
_MOST_COMPARISONS, _BLOCK = 1_000_000, 1000
_MOST_PRINTED = 60


class AMEInference(Versioned):
    """Estimates of AMEs, with errors that include the fitting of the model.

    :func:`infer_ame` returns it. It holds neither the rows nor the model.

    Attributes
    ----------
    table : DataFrame
        One row for each step, and for each group and target if there are several.

        - ``feature`` and ``step`` are as in :func:`average_marginal_effects`.
        - ``ame`` is the given model's own AME.
        - ``estimate`` is the number to report. It differs from ``ame`` only with the
          debiased method.
        - ``se``, ``ci_low`` and ``ci_high`` are its standard error and interval.
        - ``p_value`` tests that it is 0: two-sided, from the normal distribution, or
          from the t distribution if the model's own tests use that. It is NaN where
          ``se`` is 0, as for a feature that the model does not use.
        - ``n`` is the number of rows used.
        - ``overlap``, with the debiased method, is the effective share of the rows that
          show what happens at the step's end points.

        With ``ratio=True``, ``before``, ``after``, ``ratio``, ``ratio_low`` and
        ``ratio_high`` follow. ``attrs`` is that of the table of AMEs, with the
        ``"method"``.
    covariance : ndarray of shape (n_estimates, n_estimates)
        The covariance of the estimates, in the table's order.
    method : {"delta", "debiased", "bootstrap"}
        The method that was used.

    See Also
    --------
    infer_ame : Computes this result.
    AMEDisplay : Draws it.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.linear_model import LinearRegression
    >>> from skfme import infer_ame
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 2))
    >>> y = X @ [2, 1] + rng.normal(size=500)
    >>> result = infer_ame(LinearRegression().fit(X, y), X, y, random_state=0)
    >>> result.table["estimate"].round().tolist()
    [2.0, 1.0]

    Is the first effect greater than the second?

    >>> bool(result.test([1, -1])["p_value"][0] < 0.001)
    True

    Are both 0? And what is left of each p-value, given that there are two?

    >>> bool(result.joint_test()["p_value"] < 0.001)
    True
    >>> result.adjust("holm").table["p_value"].round(3).tolist()
    [0.0, 0.0]

    The table for a paper:

    >>> print(result.to_markdown(labels={0: "Age", 1: "Income"}))  # doctest: +ELLIPSIS
    | Step       | Estimate | ...
    """

    def __init__(
        self,
        table: pd.DataFrame,
        covariance: FloatArray,
        method: str,
        confidence: float,
        positions: IntArray,
        replicates: FloatArray | None = None,
        *,
        df: float = math.inf,
        is_probability: bool = False,
        row_checksums: FloatArray | None = None,
        sizes: dict[str, int] | None = None,
    ) -> None:
        self.table = table
        self.covariance = covariance
        self.method = method
        self._confidence = confidence
        # The table's row numbers, with a row for each group and a column for each step
        # and target. Tests use copies, so that sorting the table cannot mislead them.
        self._positions = positions
        self._labels = table.loc[:, :"step"].copy()
        self._estimate = table["estimate"].to_numpy(copy=True)
        self._replicates = replicates
        self._df = df
        self._is_probability = is_probability
        # Two estimates have the same checksum if they average over the same rows.
        self._row_checksums = row_checksums
        # For the note below a table, such as {"row": 753, "cluster": 50}.
        self._sizes = sizes
        # A pooled result has the estimates of each imputation as a row.
        self._imputations: FloatArray | None = None
        self._adjustment: str | None = None

    def test(self, weights: Any) -> pd.DataFrame:
        """Estimate weighted sums of the estimates, and test that each is 0.

        Parameters
        ----------
        weights : array-like of shape (n_estimates,) or (n_sums, n_estimates)
            One weight for each row of `table`, by position. ``[1, -1]`` compares two
            steps. A sum of steps that average over different rows gives a warning.

        Returns
        -------
        DataFrame
            One row for each sum, with ``estimate``, ``se``, ``ci_low``, ``ci_high`` and
            ``p_value``. A DataFrame of weights gives it its index.

        See Also
        --------
        interaction_effects : Tests whether one step changes the effect of another.
        """
        result = self._sums(self._checked(weights))
        if isinstance(weights, pd.DataFrame):
            result.index = weights.index
        return result

    def joint_test(self, weights: Any = None) -> pd.Series:
        """Test that several weighted sums of the estimates are all 0, by a Wald test.

        .. versionadded:: 0.2

        Parameters
        ----------
        weights : array-like of shape (n_sums, n_estimates), default=None
            The sums, as in :meth:`test`. By default they are the estimates themselves,
            but for any that are NaN. With ``target="all"``, leave one class out if the
            debiased estimates of three or more classes do not add up to 0. That happens
            with ``n_repeats > 1``, or if a probability was clipped to 0 or 1. A rare
            class would then add one to ``df``.

        Returns
        -------
        Series
            The Wald ``statistic``, its ``df`` and the ``p_value``. Sums that follow
            from the others do not count towards ``df``. The p-value is from the
            chi-squared distribution. Where the table uses t, it is that of the F test
            of ``statistic / df``.
        """
        known = self._known()
        if weights is None:
            matrix = sparse.identity(len(known), format="csr")[known]
        else:
            matrix = self._checked(weights)
        matrix = self._without_one_class(sparse.csr_array(matrix))
        estimate, variance = self._moments(matrix)
        statistic, rank, p_value = np.nan, 0, np.nan
        if variance.any() and not np.isnan(variance).any():
            # Sums without an error hold no evidence. The others are put in units of it.
            varies = np.flatnonzero(variance > 0)
            matrix = sparse.diags(variance[varies] ** -0.5) @ matrix[varies]
            covariance = matrix @ np.nan_to_num(self.covariance) @ matrix.T
            values, vectors = correlation_axes(covariance)
            scores = estimate[varies] / np.sqrt(variance[varies]) @ vectors
            statistic, rank, df = np.sum(scores**2 / values), len(values), self._df
            if self._replicates is not None and rank >= len(self._replicates) - 1:
                raise ValueError(
                    f"A joint test of {len(varies)} sums needs many more resamples; "
                    f"got n_resamples={len(self._replicates)}. Raise it."
                )
            if self._imputations is not None:
                scores = np.nan_to_num(self._imputations) @ matrix.T @ vectors
                share = np.mean(between_variance(scores) / values)
                df = pooled_df(share, len(scores), df, rank)
            p_value = chdtrc(rank, statistic)
            if np.isfinite(df):
                p_value = fdtrc(rank, df, statistic / rank)
        return pd.Series({"statistic": statistic, "df": rank, "p_value": p_value})

    def compare_groups(self) -> pd.DataFrame:
        """Estimate the differences between the groups of ``by``, for each step.

        Returns
        -------
        DataFrame
            One row for each step and pair of groups: ``feature``, ``step``, the later
            ``group``, the earlier one as ``versus``, and the columns of :meth:`test`
            for their difference. The p-values are not adjusted for their number.
        """
        n_groups, n_steps = self._positions.shape
        if n_groups < 2:
            raise ValueError(
                "compare_groups compares the groups of by, and there are none. Call "
                "infer_ame with by, such as by='region', on rows from at least two "
                "groups. Its parameter groups only marks rows that belong together."
            )
        if (n := math.comb(n_groups, 2) * n_steps) > _MOST_COMPARISONS:
            raise ValueError(
                f"compare_groups makes at most {_MOST_COMPARISONS:,} comparisons; by "
                f"has {n_groups:,} groups, which take {n:,}. Merge some, or use test."
            )
        earlier, later = (
            self._positions[pair].T.ravel() for pair in np.triu_indices(n_groups, 1)
        )
        rows = sparse.identity(len(self._estimate), format="csr")
        groups = self._labels.index.to_flat_index()
        labels = self._labels.iloc[later].reset_index(drop=True)
        labels = labels.assign(group=groups[later], versus=groups[earlier])
        return pd.concat([labels, self._sums(rows[later] - rows[earlier])], axis=1)

    def adjust(self, method: str = "holm") -> "AMEInference":
        """Return a new result whose p-values are adjusted for their number.

        .. versionadded:: 0.2

        Parameters
        ----------
        method : {"holm", "fdr", "max-t"}, default="holm"
            ``"holm"`` bounds the chance of any false discovery, and ``"fdr"``, by
            Benjamini and Hochberg, their expected share. ``"max-t"`` bounds the same as
            ``"holm"``, but uses the covariance, and also widens ``ci_low`` and
            ``ci_high`` so that they hold together. It simulates, with a fixed seed.

        Returns
        -------
        AMEInference
            Its table is adjusted over all the rows that have a p-value. Intervals of
            ratios, :meth:`test` and :meth:`compare_groups` stay unadjusted.
        """
        check_choice("method", method, tuple(ADJUSTMENTS))
        result = self._with_table(self._unchanged_table().copy())
        result._adjustment, p = method, result.table["p_value"].to_numpy(copy=True)
        tested = np.flatnonzero(~np.isnan(p))
        if method != "max-t":
            p[tested] = (holm if method == "holm" else benjamini_hochberg)(p[tested])
        elif len(tested):
            covariance = self.covariance[np.ix_(tested, tested)]
            p[tested], level = max_t(p[tested], covariance, self._df, self._confidence)
            # The resamples are too few for percentiles this far out.
            wider = copy.copy(self)
            wider._confidence, wider._replicates = level, None
            for name, ends in wider._sums()[["ci_low", "ci_high"]].items():
                result.table[name] = ends.to_numpy()
        result.table["p_value"] = p
        return result

    @classmethod
    def pool(cls, results: Iterable["AMEInference"]) -> "AMEInference":
        """Combine the results from several imputations of the data, by Rubin's rules.

        .. versionadded:: 0.2

        Parameters
        ----------
        results : iterable of AMEInference
            One for each imputation, with the same steps, groups, targets and method.

        Returns
        -------
        AMEInference
            Its estimates are the means, and its covariance includes their spread. It
            uses the t distribution, with Barnard and Rubin's degrees of freedom. Ratios
            are pooled by their logarithms. The p-values are not adjusted.

        Examples
        --------
        >>> import numpy as np
        >>> from sklearn.linear_model import LinearRegression
        >>> from skfme import AMEInference, infer_ame
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(300, 2))
        >>> y = X @ [2, 1] + rng.normal(size=300)
        >>> results = []
        >>> for seed in range(3):
        ...     X[:30, 1] = rng.normal(size=30)  # stands in for an imputation
        ...     model = LinearRegression().fit(X, y)
        ...     results.append(infer_ame(model, X, y, {0: 0.5}, random_state=seed))
        >>> AMEInference.pool(results).table["estimate"].round().tolist()
        [1.0]
        """
        given = list(results) if isinstance(results, Iterable) else [results]
        if len(given) < 2 or not all(isinstance(one, cls) for one in given):
            kinds = joined((type(one).__name__ for one in given), 3)
            raise ValueError(
                "results must hold at least two results of infer_ame, one for each "
                f"imputation; got {kinds or 'none'}."
            )
        first, tables = given[0], [one._unchanged_table() for one in given]
        for i, one in enumerate(given):
            first._check_same_question(one, i)
        df = min(one._df for one in given)
        result = copy.copy(first)
        result._df, result._replicates = df, None
        result._imputations = estimates = np.array([one._estimate for one in given])
        result._estimate = estimates.mean(axis=0)
        between = (1 + 1 / len(given)) * np.cov(estimates, rowvar=False)
        result.covariance = sum(one.covariance for one in given) / len(given) + between
        return result._with_table(pool_tables(tables, df, first._confidence))

    def to_latex(self, labels: Mapping[Any, str] | None = None) -> str:
        """Return the table for a paper as LaTeX, which needs the package booktabs.

        Steps are in words, and each row is rounded to the second digit of its standard
        error. A note gives the method, the rows and the clusters. The text is a
        ``tabular`` and that note, to be put in a ``table`` with your caption.

        .. versionadded:: 0.2

        Parameters
        ----------
        labels : dict, default=None
            Display names for features. They are taken as text, and not as markup.

        Returns
        -------
        str
            The table, in the order and with the rows that `table` has now.
        """
        return export.as_latex(*self._for_paper(labels))

    def to_markdown(self, labels: Mapping[Any, str] | None = None) -> str:
        """Return the table of :meth:`to_latex` as Markdown.

        .. versionadded:: 0.2
        """
        return export.as_markdown(*self._for_paper(labels))

    def to_html(self, labels: Mapping[Any, str] | None = None) -> str:
        """Return the table of :meth:`to_latex` as HTML, which word processors take.

        .. versionadded:: 0.2
        """
        return export.as_html(*self._for_paper(labels))

    def _checked(self, weights: Any) -> FloatArray:
        """Return a user's weights as a matrix, and warn if it mixes different rows."""
        n_estimates = len(self._estimate)
        try:
            matrix = np.atleast_2d(np.asarray(weights, dtype=np.float64))
        except (TypeError, ValueError):
            matrix = np.empty((0, 0))
        if matrix.shape[1:] != (n_estimates,) or not np.isfinite(matrix).all():
            raise ValueError(
                f"weights must hold one finite number for each of the {n_estimates} "
                "rows of the table, or be a list of such lists; got "
                f"{quote(weights)}."
            )
        if self._row_checksums is not None:
            # Groups have different rows by design, so each is looked at alone.
            is_used = (matrix != 0) & self._known()
            sums = np.where(is_used, self._row_checksums, np.nan)[:, self._positions]
            if np.any(np.fmax.reduce(sums, axis=2) > np.fmin.reduce(sums, axis=2)):
                warn(
                    "weights combines steps that average over different rows: see the "
                    "column n. The sum can then differ from 0 by those rows alone, "
                    "even for an additive model. A Contrast uses every row, and "
                    "interaction_effects tests an interaction on the same rows.",
                    InferenceWarning,
                )
        return matrix

    def _without_one_class(self, weights: Any) -> Any:
        """Rewrite sparse sums that test every class of a step, to leave one class out.

        The effects on all classes add up to 0. The debiased method widens the error of
        a rare class alone, so their covariance no longer shows that. A joint test would
        then count a class too many, and would read the rare class off the others,
        without its added error. The class with the largest variance depends least on
        such an addition, so it is written as minus the sum of the others.
        """
        is_debiased = self.method == "debiased" and self._is_probability
        if not is_debiased or "target" not in self._labels:
            return weights
        n_classes, by_column = self._labels["target"].nunique(), weights.tocsc()
        rewrite = sparse.identity(len(self._estimate), format="lil")
        by_class = self._positions.reshape(len(self._positions), n_classes, -1)
        for rows in by_class.swapaxes(1, 2).reshape(-1, n_classes):
            sums, classes = by_column[:, rows].nonzero()
            tests_all = min(len(set(sums)), len(set(classes))) == n_classes
            estimates = self._estimate[rows]
            # Labels that can occur together do not add up to 0.
            if tests_all and abs(estimates.sum()) <= 1e-6 * np.abs(estimates).sum():
                left_out = rows[np.argmax(self.covariance[rows, rows])]
                rewrite[left_out, rows] = np.where(rows == left_out, 0, -1)
        return weights @ sparse.csr_array(rewrite)

    def _known(self) -> BoolArray:
        return ~np.isnan(self._estimate + np.diag(self.covariance))

    def _moments(self, weights: Any) -> tuple[FloatArray, FloatArray]:
        """Return the estimates and variances of sums with sparse weights.

        An estimate that is NaN, for want of rows, spoils only the sums that use it.
        """
        covariance, parts = np.nan_to_num(self.covariance), [np.empty(0)]
        for start in range(0, weights.shape[0], _BLOCK):
            block = weights[start : start + _BLOCK]
            parts.append(np.ravel(block.multiply(block @ covariance).sum(axis=1)))
        terms = abs(weights) @ np.sqrt(np.abs(np.diag(self.covariance)))
        variance = np.concatenate(parts) + 0 * terms
        variance[variance < _ROUNDING * terms**2] = 0
        return weights @ self._estimate, variance

    def _sums(self, weights: Any = None) -> pd.DataFrame:
        """Return the figures of weighted sums, by default of each estimate alone."""
        if weights is None:
            weights = sparse.identity(len(self._estimate))
        weights, df, replicates = sparse.csr_array(weights), self._df, self._replicates
        estimate, variance = self._moments(weights)
        if self._imputations is not None:
            between = between_variance(self._imputations @ weights.T)
            share = between / np.where(variance > 0, variance, np.inf)
            df = pooled_df(share, len(self._imputations), df)
        limit = abs(weights).sum(axis=1) if self._is_probability else np.inf
        return figures(
            estimate,
            np.sqrt(variance),
            None if replicates is None else replicates @ weights.T,
            df,
            self._confidence,
            (-limit, limit),
        )

    def _unchanged_table(self) -> pd.DataFrame:
        """Return the table, whose rows must still be those of the covariance."""
        estimates = self.table["estimate"]
        if not np.array_equal(estimates, self._estimate, equal_nan=True):
            raise ValueError(
                "The rows of table were sorted or changed, so they no longer match the "
                "covariance. Call adjust or pool first, and then change the table."
            )
        return self.table

    def _with_table(self, table: pd.DataFrame) -> "AMEInference":
        """Return a copy with this table, into which it writes the plain figures."""
        result = copy.copy(self)
        result.table, result.covariance = table, self.covariance.copy()
        result._adjustment = None
        for name, column in self._sums().items():
            table[name] = column.to_numpy()
        return result

    def _check_same_question(self, other: "AMEInference", position: int) -> None:
        if other._imputations is not None:
            raise ValueError(
                f"results[{position}] is pooled already. Pass all imputations at once."
            )
        # As text, since a step may hold a function that was defined anew each time.
        labels = [one._labels.astype(str) for one in (self, other)]
        differs = {
            "method": self.method != other.method,
            "confidence": self._confidence != other._confidence,
            "response": self.table.attrs["response"] != other.table.attrs["response"],
            "ratio": ("ratio" in self.table) != ("ratio" in other.table),
            "steps, groups or targets": not labels[0].equals(labels[1]),
        }
        if any(differs.values()):
            raise ValueError(
                f"results[{position}] differs from the first in its "
                f"{joined(name for name in differs if differs[name])}. Ask the same of "
                "each imputation, with the steps in raw units."
            )

    def _notes(self, sizes: dict[str, int] | None = None) -> list[str]:
        """Return what was estimated, how, and from what."""
        how = f"{number(100 * self._confidence)}% intervals: {_METHODS[self.method]}"
        facts = [counted(n, noun) for noun, n in (sizes or {}).items()]
        if self._imputations is not None:
            facts.append(f"pooled over {len(self._imputations)} imputations")
        elif np.isfinite(self._df):
            facts.append(f"t distribution with {number(self._df)} degrees of freedom")
        notes = [f"Average marginal effects on the {self.table.attrs['response']}", how]
        notes += [", ".join(facts)] if facts else []
        if self._adjustment is not None:
            what = " and the estimates' intervals" * (self._adjustment == "max-t")
            notes.append(f"P-values{what} adjusted by {ADJUSTMENTS[self._adjustment]}")
        return notes

    def _for_paper(self, labels: Any) -> tuple[list[export.TextColumn], str]:
        columns = export.text_columns(self.table, self._confidence, labels)
        return columns, ". ".join(self._notes(self._sizes)) + "."

    def _printed(self) -> tuple[list[export.TextColumn], list[str]]:
        """Return the first rows with what helps to judge them, and the notes."""
        extra = ["ame", "overlap"] if self.method == "debiased" else []
        extra = [name for name in (*extra, "before", "after") if name in self.table]
        table, notes = self.table.head(_MOST_PRINTED), self._notes()
        if len(table) < len(self.table):
            notes.append(f"The first {len(table)} of {len(self.table):,} rows of table")
        return export.text_columns(table, self._confidence, None, extra), notes

    def __repr__(self) -> str:
        columns, notes = self._printed()
        return "\n".join([*notes, export.as_text(columns)])

    def _repr_html_(self) -> str:
        columns, notes = self._printed()
        return export.as_html(columns, ". ".join(notes) + ".")
