"""The comparison that every tree model must pass."""

import numpy as np
from numpy.testing import assert_allclose

from skfme import FMEExplainer, average_marginal_effects
from tests.helpers import nlm_on_grid, stepped

rng = np.random.default_rng(0)
X = np.column_stack(
    [rng.normal(size=300), rng.integers(0, 6, 300), rng.normal(size=300).round(1)]
)
Y = np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2] / 3 + rng.normal(size=300) / 5
LEVEL = np.digitize(Y, [-0.5, 0.5])
GAPS = np.where(rng.random(X.shape) < 0.15, np.nan, X)
# Whole numbers land on thresholds when they move by a half.
STEPS = [{0: 0.7}, {1: -1.5}, {0: -1, 1: 2, 2: 0.35}]


def assert_exact(model, predict, X, steps=STEPS, atol=1e-11, **options):
    """Compare the tree engine with `predict`: FMEs, the table, and NLMs on a grid."""
    n_compared = 0
    for step in steps:
        explainer = FMEExplainer(model, step, **options).fit(X)
        assert explainer.engine_ == "trees"
        effects = explainer.explain(X)
        ok = effects.status == "ok"
        rows = X[ok]
        assert_allclose(effects.prediction[ok], predict(rows), rtol=atol, atol=atol)
        fme = predict(stepped(rows, step)) - predict(rows)
        assert_allclose(effects.fme[ok], fme, rtol=0, atol=10 * atol)

        # A grid is only good where no sliver of the path carries all the variation.
        fine, nlm = nlm_on_grid(predict, rows[:12], step, 3000), effects.nlm[ok][:12]
        assert not np.any(np.isnan(nlm) & (np.abs(fme[:12]) > 1e-4) & (fine > -5))
        assert_allclose(nlm[nlm > -1], fine[nlm > -1], atol=0.015)
        n_compared += np.sum(nlm > -1)
    assert n_compared

    features = {
        key: [amount, -amount] for step in steps for key, amount in step.items()
    }
    ours, theirs = (
        average_marginal_effects(model, X, features, engine=engine, **options)
        for engine in ("trees", "predict")
    )
    columns = ["ame", "sd", "n"]
    assert_allclose(ours[columns], theirs[columns], rtol=0, atol=10 * atol)


def column(method, position):
    return lambda X: method(X)[:, position]
