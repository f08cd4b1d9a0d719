"""Estimates with their covariance, and the intervals and p-values that follow."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from skfme._base.typing import FloatArray
from skfme._inference.doubts import Doubt
from skfme._inference.estimand import Estimand, Means

# An interaction this far below the errors of its terms is what rounding left of an
# exact 0, as in an additive model that predicts in single precision.
_ROUNDING = 1e-5


def t_quantile(level: float, df: Any) -> Any:
    """Return a quantile of the t distribution, which is normal at an infinite `df`."""
    return np.where(np.isinf(df), ndtri(level), stdtrit(df, level))


def two_sided_p(statistic: Any, df: Any) -> Any:
    """Return the p-value of a t statistic, or of a normal one at an infinite `df`."""
    below = -np.abs(statistic)
    return 2 * np.where(np.isinf(df), ndtr(below), stdtr(df, below))


def percentiles(replicates: FloatArray, confidence: float) -> FloatArray:
    """Return the two ends of the bootstrap's interval, for each column."""
    return np.quantile(replicates, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0)


def t_interval(
    estimate: FloatArray, se: FloatArray, df: Any, confidence: float
) -> FloatArray:
    """Return the two ends of each estimate's interval."""
    return estimate + np.outer([-1, 1], t_quantile((1 + confidence) / 2, df) * se)


def figures(
    estimate: FloatArray,
    se: FloatArray,
    replicates: FloatArray | None,
    df: Any,
    confidence: float,
    limits: tuple[Any, Any],
) -> pd.DataFrame:
    """Return the columns from ``estimate`` to ``p_value``.

    `limits` are the lowest and the highest value that each estimate can take.
    """
    if replicates is None:
        ends = t_interval(estimate, se, df, confidence)
    else:
        ends = percentiles(replicates, confidence)
    low, high = np.clip(ends, *limits)
    return pd.DataFrame(
        {
            "estimate": estimate,
            "se": se,
            "ci_low": low,
            "ci_high": high,
            "p_value": two_sided_p(estimate / np.where(se > 0, se, np.nan), df),
        }
    )


def ratio_interval(
    ratio: FloatArray, log_se: FloatArray, df: Any, confidence: float
) -> FloatArray:
    """Return the two ends of each ratio's interval, from the error of its logarithm."""
    with np.errstate(over="ignore"):
        return np.exp(t_interval(np.log(ratio), log_se, df, confidence))


@dataclass
class Estimates:
    """What a method finds, by group, then response, then sum.

    `term_variance` is that of each of `means.terms`. The bootstrap gives `replicates`,
    whose arrays have a row for each resample. `df` is that of the t distribution.
    The debiased method's `uncorrected` values are those of its refits alone.
    `is_probability` says that each term lies between 0 and 1. With fewer than
    `fewest_rows` rows, an estimate has no error.
    """

    estimand: Estimand
    means: Means
    covariance: FloatArray
    term_variance: FloatArray
    confidence: float
    is_probability: bool
    doubts: list[Doubt] = field(default_factory=list)
    replicates: Means | None = None
    overlap: FloatArray | None = None
    df: float = math.inf
    uncorrected: FloatArray | None = None
    fewest_rows: int = 1

    def __post_init__(self) -> None:
        unknown = self.estimand.counts() < self.fewest_rows
        self.covariance[unknown] = self.covariance[:, unknown] = np.nan
        if self.means.terms.shape[1] > 2:
            noise = _ROUNDING * np.sqrt(self.term_variance.max(axis=1))
            is_zero = np.maximum(np.abs(self.means.value), self.se) < noise
            self.means.value[is_zero] = 0
            self.covariance[is_zero] = self.covariance[:, is_zero] = 0
            if self.replicates is not None:
                self.replicates.value[:, is_zero] = 0

    @property
    def se(self) -> FloatArray:
        """The standard errors."""
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))

    def columns(self) -> pd.DataFrame:
        """Return ``estimate``, ``se``, ``ci_low``, ``ci_high`` and ``p_value``."""
        limits: tuple[float, float] = -math.inf, math.inf
        if self.is_probability:
            signs = list(self.estimand.sums[0].signs.values())
            limits = -signs.count(-1), signs.count(1)
        replicates = None if self.replicates is None else self.replicates.value
        return figures(
            self.means.value, self.se, replicates, self.df, self.confidence, limits
        )

    def ratios(self) -> FloatArray:
        """Return the `RATIO_COLUMNS` of AMEs."""
        before, after, ratio = self.means.before, self.means.after, self.means.ratio
        if self.replicates is not None:
            ends = percentiles(self.replicates.ratio, self.confidence)
        else:
            # The delta method for log(after) - log(before). Their covariance is taken
            # from the AME's variance, so that no digits cancel for a short step.
            of_before, of_after = self.term_variance.T
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                gap = of_before / before - of_after / after
                variance = (self.se**2 + self.means.value * gap) / (before * after)
            se = np.sqrt(np.maximum(variance, 0))
            ends = ratio_interval(ratio, se, self.df, self.confidence)
        ends = np.where(np.isnan(ratio), np.nan, ends)
        if self.is_probability:  # medians over several splits need not add up
            after = np.clip(after, 0, 1)
        return np.column_stack([before, after, ratio, *ends])

    def warn(self) -> None:
        """Give each doubt as a warning."""
        for doubt in self.doubts:
            doubt.warn()


def are_probabilities(estimand: Estimand) -> bool:
    """Tell whether the model's responses are probabilities."""
    return all(one.scale == "probability" for one in estimand.evaluator.responses)
