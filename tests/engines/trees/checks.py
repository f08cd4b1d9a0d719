"""The comparisons that every tree model must pass.

A model by itself is compared with the plain walker. Any other is compared with a search
for the jumps of its own `predict`, which knows nothing of trees.
"""

from contextlib import contextmanager
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, softmax

from skfme import FMEExplainer, average_marginal_effects
from skfme._engines.trees.kernels import compiling
from skfme._engines.trees.readers import find_reader
from tests.engines.trees.walker import AT_AN_END, nlm_of_pieces, sums_along
from tests.helpers import stepped

rng = np.random.default_rng(0)
X = np.column_stack(
    [rng.normal(size=300), rng.integers(0, 6, 300), rng.normal(size=300).round(1)]
)
Y = np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2] / 3 + rng.normal(size=300) / 5
LEVEL = np.digitize(Y, [-0.5, 0.5])
GAPS = np.where(rng.random(X.shape) < 0.15, np.nan, X)
FRAME = pd.DataFrame(GAPS, columns=list("abc")).assign(g=np.array(list("pqr"))[LEVEL])
# Whole numbers land on thresholds when they move by a half.
STEPS = [{0: 0.7}, {1: -1.5}, {0: -1, 1: 2, 2: 0.35}]
N_PATHS = 12  # the first so many rows have their NLM checked

ignore_envelope = pytest.mark.filterwarnings(
    "ignore:Most rows lie outside the envelope"
)

_LINKS = {
    "exp": np.exp,
    "logistic": expit,
    "softmax": lambda sums: softmax(sums, axis=1),
    "sort": np.sort,
}


@contextmanager
def kernels(compiled):
    """Make the engine use the compiled kernels, or NumPy, whatever went before."""
    with pytest.MonkeyPatch.context() as patch:
        for group in compiling._GROUPS:
            patch.setattr(group, "is_compiled", compiled)
            patch.setattr(group, "expect_walks", lambda n_walks: None)
        yield


def both_ways(function, *arguments, **options):
    """Return a function's result with NumPy, and then with the compiled kernels."""
    results = []
    for compiled in (False, True):
        with kernels(compiled):
            results.append(function(*arguments, **options))
    return results


def column(method, position):
    return lambda X: method(X)[:, position]


def take(X, rows):
    return X.iloc[rows] if isinstance(X, pd.DataFrame) else X[rows]


def assert_walks(model, predict, X, steps=STEPS, atol=1e-11, **options):
    """Compare a model's FMEs with `predict`, and its NLMs with the plain walker."""
    ensemble = find_reader(model).read(model)
    is_margin = options.get("response_method") == "decision_function"

    def candidates(sums):
        """Return every column that the response could be, one class against another."""
        both = sums if is_margin else sums / ensemble.link.divisor
        link = _LINKS.get("" if is_margin else ensemble.link.name, np.asarray)
        return np.hstack([link(both), link(-both)])

    for step, rows, nlm in _fmes(model, predict, X, steps, atol, options):
        ends = [rows, stepped(rows, step)]
        every = np.arange(X.shape[1])
        raw = [ensemble.numbers(model, end, every) for end in ends]
        compared = [ensemble.compared(own, every) for own in raw]
        still = np.zeros(len(every))
        at_ends = [
            candidates(np.vstack([sums_along(ensemble, x, still)[1] for x in own]))
            for own in compared
        ]
        # The model's own predictions tell which column is the response.
        errors = np.abs(np.vstack(at_ends).T - np.concatenate([*map(predict, ends)]))
        k = np.argmin(errors.max(axis=1))
        assert errors[k].max() <= 10 * atol

        expected = []
        for i, amount in enumerate(np.nan_to_num(raw[1] - raw[0])):
            x = np.where(amount == 0, compared[0][i], raw[0][i])
            edges, sums = sums_along(ensemble, x, amount)
            values = candidates(sums)[:, k]
            expected.append(
                nlm_of_pieces(edges, values, *(own[i, k] for own in at_ends))
            )
        assert_allclose(nlm, expected, rtol=1e-8, atol=1e-8)


def assert_exact(model, predict, X, steps=STEPS, atol=1e-11, **options):
    """Compare a model's FMEs with `predict`, and its NLMs with a search for jumps."""
    for step, rows, nlm in _fmes(model, predict, X, steps, atol, options):

        def path(which, t, rows=rows, step=step):
            return predict(stepped(take(rows, which), step, t))

        expected = nlm_by_search(path, predict(rows), predict(stepped(rows, step)))
        assert_close_nlm(nlm, expected)


def assert_close_nlm(nlm, expected):
    # Single precision moves a jump by a millionth of the step. A sliver near an end,
    # with a very low NLM, magnifies that; so compare 1 / (2 - NLM), which is bounded.
    assert_allclose(1 / (2 - nlm), 1 / (2 - np.asarray(expected)), rtol=0, atol=1e-4)


def nlm_by_search(path, before, after, n_points=400):
    """Return NLMs from a grid whose cells are split for as long as their ends differ.

    `path` takes positions of rows and fractions of the step, and predicts there.
    """
    which = np.repeat(np.arange(len(before)), n_points)
    t = np.tile(np.linspace(AT_AN_END, 1 - AT_AN_END, n_points), len(before))
    values = path(which, t).astype(float)
    for _ in range(6):
        cells = np.flatnonzero(
            (np.diff(which) == 0) & (np.abs(np.diff(values)) > 1e-13)
        )
        if not len(cells):
            break
        places = np.repeat(cells + 1, 4)
        new = np.linspace(t[cells], t[cells + 1], 6, axis=1)[:, 1:-1].ravel()
        values = np.insert(values, places, path(which[places], new))
        which, t = np.insert(which, places, which[places]), np.insert(t, places, new)
    result = []
    for row, ends in enumerate(zip(before, after, strict=True)):
        own = which == row
        edges = np.concatenate([[0], (t[own][1:] + t[own][:-1]) / 2, [1]])
        result.append(nlm_of_pieces(edges, values[own], *map(float, ends)))
    return np.array(result)


def _fmes(model, predict, X, steps, atol, options):
    """Check FMEs and the table. Yield each step, its first rows, and their NLMs."""
    has_nlm = False
    for step in steps:
        explainer = FMEExplainer(model, step, **options).fit(X)
        assert (explainer.engine_, explainer.engine_reason_) == ("trees", None)
        plain, effects = both_ways(explainer.explain, X)
        assert_array_equal([plain.fme, plain.nlm], [effects.fme, effects.nlm])
        columns = X[list(step)] if isinstance(X, pd.DataFrame) else X[:, list(step)]
        ok = np.flatnonzero(effects.status == "ok")
        assert len(ok) > 0.5 * np.isfinite(columns).all(axis=1).sum()
        rows = take(X, ok)
        assert_allclose(effects.prediction[ok], predict(rows), rtol=atol, atol=atol)
        fme = predict(stepped(rows, step)) - predict(rows)
        assert_allclose(effects.fme[ok], fme, rtol=0, atol=10 * atol)
        has_nlm |= np.isfinite(effects.nlm[ok[:N_PATHS]]).any()
        yield step, take(X, ok[:N_PATHS]), effects.nlm[ok[:N_PATHS]]
    assert has_nlm

    features = {
        key: [amount, amount / 2] for step in steps for key, amount in step.items()
    }
    assert_same_table(model, X, features, 10 * atol, **options)


def assert_same_table(model, X, features=None, atol=1e-10, **options):
    """Compare the two engines' tables."""
    table = partial(average_marginal_effects, model, X, features, **options)
    (plain, ours), theirs = both_ways(table, engine="trees"), table(engine="predict")
    columns = ["ame", "sd", "n"]
    assert_array_equal(plain[columns], ours[columns])
    assert_allclose(ours[columns], theirs[columns], rtol=0, atol=atol)
