"""Adjusting p-values for their number."""

import numpy as np
from scipy.linalg import eigh

from skfme._base.typing import FloatArray
from skfme._inference.estimates import two_sided_p

ADJUSTMENTS = {
    "holm": "Holm's method",
    "fdr": "the method of Benjamini and Hochberg",
    "max-t": "the max-t method",
}
# With this many draws, a p-value near 0.05 has a standard error of 0.0005.
_N_DRAWS, _DRAWS_AT_ONCE = 200_000, 10_000
# A p-value is read off the draws if at least this many are as extreme.
_FEWEST_DRAWS = 100
# The work of the draws grows with the square of the number of estimates.
_MOST_FOR_MAX_T = 1000


def holm(p: FloatArray) -> FloatArray:
    """Return p-values that bound the chance of any false discovery."""
    order, adjusted = np.argsort(p), np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)


def benjamini_hochberg(p: FloatArray) -> FloatArray:
    """Return p-values that bound the expected share of false discoveries."""
    order, adjusted = np.argsort(-p), np.empty(len(p))
    adjusted[order] = np.minimum.accumulate(p[order] / np.arange(len(p), 0, -1))
    return adjusted * len(p)


def correlation_axes(covariance: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the correlations' eigenvalues and vectors, but for redundant ones."""
    se = np.sqrt(np.diag(covariance))
    values, vectors = eigh(covariance / np.outer(se, se))
    # Redundant estimates leave eigenvalues near 1e-16, or 1e-12 in single precision.
    kept = values > 1e-10 * values[-1]
    return values[kept], vectors[:, kept]


def max_t(
    p: FloatArray, covariance: FloatArray, df: float, confidence: float
) -> tuple[FloatArray, float]:
    """Return the adjusted p-values, and the level at which all intervals hold together.

    An adjusted p-value is the chance that the smallest of all is as small, if there are
    no effects. It lies between the p-value itself and Šidák's bound for independent
    tests, which stands in where the chance is too small to simulate.
    """
    if len(p) > _MOST_FOR_MAX_T:
        raise ValueError(
            f"method='max-t' takes at most {_MOST_FOR_MAX_T:,} estimates; got "
            f"{len(p):,}. Pass method='holm'."
        )
    values, vectors = correlation_axes(covariance)
    root, random = (vectors * np.sqrt(values)).T, np.random.default_rng(0)
    largest = np.concatenate(
        [
            np.abs(random.normal(size=(_DRAWS_AT_ONCE, len(root))) @ root).max(axis=1)
            for _ in range(_N_DRAWS // _DRAWS_AT_ONCE)
        ]
    )
    if np.isfinite(df):
        largest /= np.sqrt(random.chisquare(df, _N_DRAWS) / df)
    smallest = np.sort(two_sided_p(largest, df))
    counts = np.searchsorted(smallest, p, side="right")
    with np.errstate(divide="ignore"):  # at a p-value of 1
        bound = -np.expm1(len(root.T) * np.log1p(-p))
    adjusted = np.clip(np.maximum(counts, _FEWEST_DRAWS) / _N_DRAWS, p, bound)
    level = 1 - np.quantile(smallest, 1 - confidence)
    return adjusted, float(np.clip(level, confidence, confidence ** (1 / len(p))))
