"""Rubin's rules, which combine the estimates from several imputations of the data."""

from typing import Any

import numpy as np
import pandas as pd

from skfme._base.typing import FloatArray
from skfme._inference.estimates import ratio_interval, t_quantile


def between_variance(estimates: FloatArray) -> FloatArray:
    """Return what the imputations, one in each row, add to the variance of the mean."""
    return (1 + 1 / len(estimates)) * np.var(estimates, axis=0, ddof=1)


def pooled_df(share: Any, n_imputations: int, df: Any, n_sums: int = 1) -> Any:
    """Return the degrees of freedom if imputing causes this share of the variance.

    Rubin's are those of the spread between imputations, for a test of `n_sums` at once.
    Barnard and Rubin keep them below the `df` that complete data would have.
    """
    inverse = share**2 / ((n_imputations - 1) * (n_sums + 1) / 2)
    with np.errstate(divide="ignore"):
        if np.isfinite(df):
            inverse = inverse + (df + 3) / ((df + 1) * df * np.maximum(1 - share, 0))
        return 1 / inverse


def pool_tables(
    tables: list[pd.DataFrame], df: float, confidence: float
) -> pd.DataFrame:
    """Return a table with the means of the columns, and with pooled ratios."""

    def stacked(name: str) -> FloatArray:
        return np.array([table[name] for table in tables])

    pooled = tables[0].copy()
    for name in pooled.columns.intersection(["ame", "overlap", "before", "after"]):
        pooled[name] = stacked(name).mean(axis=0)
    pooled["n"] = stacked("n").mean(axis=0).round().astype(np.intp)
    if "ratio" in pooled:
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(stacked("ratio"))
            widths = np.log(stacked("ratio_high") / stacked("ratio_low"))
        within = np.mean((widths / (2 * t_quantile((1 + confidence) / 2, df))) ** 2, 0)
        between = between_variance(logs)
        total = within + between
        own_df = pooled_df(between / np.where(total > 0, total, np.inf), len(logs), df)
        pooled["ratio"] = ratio = np.exp(logs.mean(axis=0))
        ends = ratio_interval(ratio, np.sqrt(total), own_df, confidence)
        pooled["ratio_low"], pooled["ratio_high"] = ends
    return pooled
