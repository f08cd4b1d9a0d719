"""The result of `infer_ame`: estimates, their covariance, and tests made from them."""

from html import escape
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from skfme._base.messages import quote
from skfme._base.numbers import number
from skfme._base.state import Versioned
from skfme._base.typing import FloatArray, IntArray
from skfme._inference.estimates import figures

_METHODS = {
    "delta": "delta method, from the covariance of the model's coefficients",
    "bootstrap": "bootstrap, which refits the model and keeps its bias",
    "debiased": "debiased, for the AME of the data's mean response",
}
# A variance this far below those of its terms is what rounding left of an exact 0.
_ROUNDING = 1e-13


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
        - ``p_value`` tests that it is 0: two-sided, from the normal distribution. It is
          NaN where ``se`` is 0, as for a feature that the model does not use.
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
    """

    def __init__(
        self,
        table: pd.DataFrame,
        covariance: FloatArray,
        method: str,
        confidence: float,
        positions: IntArray,
        replicates: FloatArray | None = None,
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

    def test(self, weights: Any) -> pd.DataFrame:
        """Estimate weighted sums of the estimates, and test that each is 0.

        Parameters
        ----------
        weights : array-like of shape (n_estimates,) or (n_sums, n_estimates)
            One weight for each row of `table`, by position. ``[1, -1]`` compares two
            steps. ``[-1, -1, 1]`` tests the interaction of two steps, if the third is
            the two together.

        Returns
        -------
        DataFrame
            One row for each sum, with ``estimate``, ``se``, ``ci_low``, ``ci_high`` and
            ``p_value``. A DataFrame of weights gives it its index.
        """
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
        result = self._sums(matrix)
        if isinstance(weights, pd.DataFrame):
            result.index = weights.index
        return result

    def compare_groups(self) -> pd.DataFrame:
        """Estimate the differences between the groups of ``by``, for each step.

        Returns
        -------
        DataFrame
            One row for each step and pair of groups: ``feature``, ``step``, the later
            ``group``, the earlier one as ``versus``, and the columns of :meth:`test`
            for their difference. The p-values are not adjusted for their number.
        """
        if len(self._positions) < 2:
            raise ValueError(
                "There are no groups to compare. Call infer_ame with by, such as "
                "by='region', on rows from at least two groups."
            )
        earlier, later = np.array(
            [pair for rows in self._positions.T for pair in combinations(rows, 2)]
        ).T
        differences = np.zeros((len(later), len(self._estimate)))
        differences[np.arange(len(later)), later] = 1
        differences[np.arange(len(later)), earlier] = -1
        groups = self._labels.index.to_flat_index()
        labels = self._labels.iloc[later].reset_index(drop=True)
        labels = labels.assign(group=groups[later], versus=groups[earlier])
        return pd.concat([labels, self._sums(differences)], axis=1)

    def _sums(self, weights: FloatArray) -> pd.DataFrame:
        # An estimate that is NaN, for want of rows, spoils only the sums that use it.
        known = ~np.isnan(self._estimate + np.diag(self.covariance))
        spoiled = np.where(weights[:, ~known].any(axis=1), np.nan, 0)
        weights, covariance = weights[:, known], self.covariance[np.ix_(known, known)]
        variance = np.sum(weights @ covariance * weights, axis=1)
        terms = np.abs(weights) @ np.sqrt(np.diag(covariance))
        variance[variance < _ROUNDING * terms**2] = 0
        replicates = self._replicates
        return figures(
            weights @ self._estimate[known] + spoiled,
            np.sqrt(variance) + spoiled,
            None if replicates is None else replicates[:, known] @ weights.T + spoiled,
            np.inf,
            self._confidence,
            (-np.inf, np.inf),
        )

    def _heading(self) -> list[str]:
        return [
            f"Average marginal effects on the {self.table.attrs['response']}",
            f"{number(100 * self._confidence)}% intervals: {_METHODS[self.method]}",
        ]

    def __repr__(self) -> str:
        table = self.table.to_string(
            index=bool(self.table.attrs.get("by")), float_format=number, max_rows=60
        )
        return "\n".join([*self._heading(), table])

    def _repr_html_(self) -> str:
        heading = "<br>".join(escape(line) for line in self._heading())
        table = self.table.to_html(
            index=bool(self.table.attrs.get("by")), float_format=number, max_rows=60
        )
        return f"<p>{heading}</p>{table}"
