"""Scorers for searches over steps, and a rule that picks one.

Each scorer takes ``(explainer, X, y=None)``, as ``scoring`` in
:class:`~sklearn.model_selection.GridSearchCV` expects. The explainer may be the last
step of a pipeline, and `y` is ignored.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from skfme import _stats
from skfme._base.messages import listing, quote, warn
from skfme._base.validation import is_real
from skfme._explainer import FMEExplainer, fme_of, nlm_of
from skfme._steps import unchecked_change
from skfme.exceptions import StepWarning

__all__ = ["ame", "anlm", "coverage", "largest_step", "linearity", "median_nlm", "sd"]


def _last_step(explainer: Any, X: Any) -> tuple[FMEExplainer, Any]:
    while isinstance(explainer, Pipeline):
        X = explainer[:-1].transform(X) if len(explainer) > 1 else X
        explainer = explainer[-1]
    if not isinstance(explainer, FMEExplainer):
        raise TypeError(
            "explainer must be an FMEExplainer, or a Pipeline that ends in one; got "
            f"{type(explainer).__name__}."
        )
    return explainer, X


def ame(explainer: Any, X: Any, y: Any = None) -> float:
    """Return the mean FME of the rows that are used."""
    explainer, X = _last_step(explainer, X)
    return _stats.mean(fme_of(explainer, X))


def sd(explainer: Any, X: Any, y: Any = None) -> float:
    """Return the standard deviation of the FMEs of the rows that are used."""
    explainer, X = _last_step(explainer, X)
    return _stats.estimate(fme_of(explainer, X)).sd


def coverage(explainer: Any, X: Any, y: Any = None) -> float:
    """Return the share of rows that are used."""
    explainer, X = _last_step(explainer, X)
    return float(np.mean(~np.isnan(fme_of(explainer, X))))


def anlm(explainer: Any, X: Any, y: Any = None) -> float:
    """Return the mean NLM of the rows that have one."""
    explainer, X = _last_step(explainer, X)
    return _stats.mean(nlm_of(explainer, X))


def median_nlm(explainer: Any, X: Any, y: Any = None) -> float:
    """Return the median NLM of the rows that have one."""
    explainer, X = _last_step(explainer, X)
    return _stats.median(nlm_of(explainer, X))


def linearity(explainer: Any, X: Any, y: Any = None) -> float:
    """Return :meth:`skfme.FMEExplainer.score`: the mean of ``max(NLM, 0)``."""
    explainer, X = _last_step(explainer, X)
    return float(explainer.score(X))


def largest_step(min_score: float) -> Callable[[Mapping[str, Any]], int]:
    """Make a ``refit`` function that picks the longest step that is linear enough.

    On a smooth model the smallest step is always the most linear one, so the best
    score is no guide.

    Parameters
    ----------
    min_score : float
        The linearity to reach, from 0 to 1. If no step does, the most linear one is
        picked, with a warning.

    Returns
    -------
    callable
        For ``GridSearchCV(..., refit=...)``. Leave ``scoring`` at its default, or pass
        a dict with :func:`linearity` under the key ``"linearity"``.

    See Also
    --------
    linearity : The score that it reads.
    skfme.StepSizeDisplay : Shows effect and linearity against the size of a step.

    Notes
    -----
    A step's length is Euclidean, with each feature measured against its largest amount
    in the grid, so that units do not matter. Of equally long steps, the more linear
    one wins. The amount of a :class:`~skfme.Multiply` is its factor's distance from 1,
    and that of a :class:`~skfme.Contrast` the distance between its values. A feature
    must have one kind of change throughout the grid. A :class:`~skfme.SetTo` has no
    length of its own, so it must be the same in all steps.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.model_selection import GridSearchCV
    >>> from skfme import FMEExplainer, scoring
    >>> X = np.linspace(0, 10, 50).reshape(-1, 1)
    >>> explainer = FMEExplainer(lambda X: np.sin(X[:, 0]), {0: 1})
    >>> grid = {"step": [{0: h} for h in (0.1, 0.5, 2, 5)]}
    >>> search = GridSearchCV(explainer, grid, refit=scoring.largest_step(0.8))
    >>> search.fit(X).best_params_
    {'step': {0: 0.5}}
    """
    if not (is_real(min_score) and 0 <= min_score <= 1):
        raise ValueError(
            f"min_score must be a number from 0 to 1; got {quote(min_score)}."
        )
    return partial(_pick_largest_step, min_score=min_score)


def _pick_largest_step(results: Mapping[str, Any], min_score: float) -> int:
    key = next(
        (key for key in ("mean_test_linearity", "mean_test_score") if key in results),
        None,
    )
    if key is None:
        metrics = [key[10:] for key in results if key.startswith("mean_test_")]
        raise ValueError(
            "largest_step needs the linearity, but scoring has only "
            f"{listing(metrics)}. Add 'linearity': skfme.scoring.linearity."
        )
    scores = np.asarray(results[key], dtype=np.float64)
    if np.isnan(scores).all():
        raise ValueError(
            "largest_step found no step with a linearity. Only steps that set no "
            "category have one; error_score='raise' shows what failed."
        )
    lengths = _lengths(results["params"], ~np.isnan(scores))
    linear = np.flatnonzero(scores >= min_score)
    if not len(linear):
        best = int(np.nanargmax(scores))
        warn(
            f"No step reaches min_score={min_score}, so the most linear one is taken, "
            f"with a score of {scores[best]:.3f}. Try other steps or a lower "
            "min_score.",
            StepWarning,
        )
        return best
    return int(max(linear, key=lambda i: (lengths[i], scores[i])))


def _lengths(candidates: list[dict[str, Any]], scored: np.ndarray) -> np.ndarray:
    def values(name: str) -> list[Any]:
        return [
            next((v for k, v in params.items() if k.split("__")[-1] == name), None)
            for params in candidates
        ]

    steps = values("step")
    if any(step is None for step in steps):
        raise ValueError(
            "largest_step compares steps, so every candidate in the grid needs a "
            f"'step'; got {quote(candidates[steps.index(None)])}."
        )
    if len(units := set(values("step_unit"))) > 1:
        raise ValueError(
            "largest_step cannot compare steps in different units; the grid has "
            f"step_unit {listing(sorted(units, key=str))}. Search one unit at a time."
        )
    usable: list[dict[Any, Any]] = [
        step if ok else {} for step, ok in zip(steps, scored, strict=True)
    ]
    for name in dict.fromkeys(name for step in usable for name in step):
        _check_comparable(name, [step[name] for step in usable if name in step])
    amounts = pd.DataFrame(
        [{n: unchecked_change(n, v).size for n, v in step.items()} for step in usable]
    )
    return np.asarray(((amounts / amounts.max()) ** 2).sum(axis=1))


def _check_comparable(name: Any, values: list[Any]) -> None:
    distinct = list(dict.fromkeys(values))
    changes = [unchecked_change(name, value) for value in distinct]
    # Amounts and contrasts are both in the feature's own units, and factors are not.
    mixed = len({change.is_relative for change in changes}) > 1
    if len(changes) > 1 and (mixed or any(np.isnan(c.size) for c in changes)):
        raise ValueError(
            f"largest_step cannot tell which is the longest of {listing(distinct)} for "
            f"{quote(name)}, because that depends on the rows. Search over amounts and "
            "contrasts of fixed values, or over Multiply alone."
        )
