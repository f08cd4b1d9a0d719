"""How much the subgroups owe to the rows that they were found on."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils import Bunch

from skfme._base.messages import quote
from skfme._base.parallel import Workers
from skfme._base.typing import FloatArray, IntArray
from skfme._base.validation import check_integer, check_n_jobs, check_seed
from skfme._subgroups.features import Sample, check_effects, read_features
from skfme._subgroups.regressor import CAMERegressor, subgroups_of
from skfme._subgroups.search import SubgroupSearch
from skfme._table import as_table


def subgroup_stability(
    came: CAMERegressor,
    X: Any,
    y: Any,
    *,
    n_resamples: int = 100,
    sample_weight: Any = None,
    n_jobs: int | None = None,
    random_state: Any = None,
) -> Bunch:
    """Search for subgroups again on resamples of the rows, and see which come back.

    Parameters
    ----------
    came : CAMERegressor
        The subgroups and the settings of their search. It is not changed; if it is not
        fitted, a clone is fitted on these rows.
    X : DataFrame or array of shape (n_rows, n_features)
        The rows.
    y : array-like of shape (n_rows,)
        Their FMEs. Rows with NaN are skipped.
    n_resamples : int, default=100
        How many times to draw as many rows, with replacement.
    sample_weight : array-like of shape (n_rows,), default=None
        Sampling weights, for the searches and the overlaps.
    n_jobs : int, default=None
        The number of joblib workers. It does not change the result.
    random_state : int or RandomState instance, default=None
        The seed of the resamples.

    Returns
    -------
    Bunch
        ``jaccard`` is a Series by subgroup: its mean overlap with the most similar
        subgroup of a resample, as the share of the rows in either that are in both.
        ``split_frequency`` is a Series by feature: the share of the resamples whose
        rules use it.

    See Also
    --------
    CAMERegressor : The search for subgroups.

    Examples
    --------
    >>> import numpy as np
    >>> from skfme import CAMERegressor, subgroup_stability
    >>> X = np.random.default_rng(0).integers(0, 2, size=(200, 2))
    >>> came = CAMERegressor(2).fit(X, X[:, 0])
    >>> result = subgroup_stability(came, X, X[:, 0], random_state=0)
    >>> result.jaccard.tolist(), result.split_frequency.tolist()
    ([1.0, 1.0], [1.0, 0.0])
    """
    if not isinstance(came, CAMERegressor):
        raise TypeError(f"came must be a CAMERegressor; got {quote(came)}.")
    check_integer("n_resamples", n_resamples, 1)
    check_n_jobs(n_jobs)
    seeds = check_seed(random_state).randint(2**31 - 1, size=n_resamples)
    if not hasattr(came, "subgroups_"):
        came = clone(came).fit(X, y, sample_weight)
    found, groups, table = subgroups_of(came), came.apply(X), as_table(X)
    rows, fme, weights, _ = check_effects(y, sample_weight, None, table)
    values = read_features(found.features, table).take(rows, axis=1)
    sample = Sample(found.features, values, fme, weights)
    # A label that fit did not see has no code of its own to be split by.
    for codes, feature in zip(values, found.features, strict=True):
        if feature.has_labels and (codes < 0).any():
            raise ValueError(
                f"Column {quote(feature.name)} of X has categories that came was not "
                "fitted on. Pass the rows that it was fitted on."
            )

    groups, search, names = groups[rows], SubgroupSearch.of(came), found.names
    tasks = ((search, sample, groups, came.n_subgroups_, seed) for seed in seeds)
    results = Workers(n_jobs, threads=True).map(_search_resample, tasks)
    overlaps, used = zip(*results, strict=True)
    counts = np.bincount(np.concatenate(used), minlength=len(names))
    subgroups = came.subgroups_.index.copy()
    features = pd.Index(names, name="feature", tupleize_cols=False)
    shares = counts / n_resamples
    return Bunch(
        jaccard=pd.Series(np.mean(overlaps, axis=0), subgroups, name="jaccard"),
        split_frequency=pd.Series(shares, features, name="split_frequency"),
    )


def _search_resample(
    search: SubgroupSearch, sample: Sample, groups: IntArray, n_groups: int, seed: int
) -> tuple[FloatArray, IntArray]:
    """Return each subgroup's best overlap on one resample, and the columns used."""
    rows = np.random.default_rng(seed).integers(len(groups), size=len(groups))
    tree, _ = replace(search, random_state=seed).run(sample.take(rows), origins=rows)
    found, n_found = tree.apply(sample.values), len(tree.leaves)
    both = np.bincount(groups * n_found + found, sample.weights, n_groups * n_found)
    both = both.reshape(n_groups, n_found)
    sizes = both.sum(axis=1, keepdims=True)
    overlaps = both / (sizes + both.sum(axis=0) - both)
    used = {sample.features[n.split.feature].position for n in tree.nodes if n.split}
    best = np.where(sizes[:, 0] > 0, overlaps.max(axis=1), np.nan)
    return best, np.array(sorted(used), dtype=np.intp)
