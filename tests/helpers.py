"""Shortcuts, and answers worked out independently of skfme."""

import copy

import numpy as np

from skfme import FMEExplainer


def explain(model, X, step, sample_weight=None, **options):
    return FMEExplainer(model, step, **options).fit(X).explain(X, sample_weight)


def stepped(X, step, fraction=1):
    """Add to a frame's or an array's columns by hand."""
    X = X.copy()
    for key, amount in step.items():
        where = (slice(None), key) if isinstance(X, np.ndarray) else key
        X[where] = X[where] + fraction * amount
    return X


def nlm_on_grid(predict, X, step, n_points):
    """Return the NLM by the midpoint rule, from a plain loop over `predict`."""
    t = (np.arange(n_points) + 0.5) / n_points
    repeat = np.repeat(np.arange(len(X)), n_points)
    many = X[repeat] if isinstance(X, np.ndarray) else X.iloc[repeat]
    path = predict(stepped(many, step, np.tile(t, len(X)))).reshape(len(X), -1)
    start, stop = predict(X)[:, None], predict(stepped(X, step))[:, None]
    path = path.astype(float)
    misfit = np.mean((path - start - t * (stop - start)) ** 2, axis=1)
    flat = np.ptp(path, axis=1) == 0
    return 1 - misfit / np.where(flat, np.nan, path.var(axis=1))


def one_jump_nlm(u):
    return 1 - (u**3 + (1 - u) ** 3) / (3 * u * (1 - u))


class Recorder:
    """A model that keeps a copy of everything that it is given."""

    def __init__(self, function=None):
        self.function, self.calls = function, []

    def predict(self, X):
        self.calls.append(copy.deepcopy(X))
        return np.zeros(X.shape[0]) if self.function is None else self.function(X)
