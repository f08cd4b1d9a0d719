"""What the warning about linked columns costs, and the search of `undo_preprocessing`.

Run ``python benchmarks/link_warning.py``. The first lines give the warning's share of
the cheapest calls in ``doc/speed.rst``, and the others are seconds of CPU time.
"""

import time
import warnings
from unittest import mock

import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures, StandardScaler
from threadpoolctl import threadpool_limits

from skfme import FMEExplainer, average_marginal_effects, undo_preprocessing
from skfme._preprocessing import warn_of_links

rng = np.random.default_rng(0)


def normal(n_rows, n_columns):
    return pd.DataFrame(rng.normal(size=(n_rows, n_columns))).add_prefix("x")


def timed(call, repeats=5):
    """Return the least time of the warning within a call, and of the rest."""
    own, rest = [], []

    def measured(*arguments):
        start = time.process_time()
        warn_of_links(*arguments)
        own.append(time.process_time() - start)

    with mock.patch("skfme._evaluation.evaluator.warn_of_links", measured):
        for _ in range(repeats):
            start = time.process_time()
            call()
            rest.append(time.process_time() - start - own[-1])
    return min(own), min(rest)


def shares():
    narrow, wide, long = normal(20_000, 10), normal(20_000, 50), normal(200_000, 8)
    long["group"] = pd.Categorical(rng.choice(list("abcdef"), len(long)))
    encoder = make_column_transformer(
        (OneHotEncoder(), ["group"]), remainder=StandardScaler()
    )
    cases = {
        "neural network": (MLPRegressor(hidden_layer_sizes=(256, 256), tol=1), narrow),
        "logistic regression": (make_pipeline(encoder, LogisticRegression()), long),
        "histogram boosting": (HistGradientBoostingRegressor(max_iter=200), wide),
    }
    try:
        from xgboost import XGBRegressor

        cases["XGBoost"] = XGBRegressor(n_estimators=200, n_jobs=1), wide
    except ImportError:
        pass
    for name, (model, X) in cases.items():
        model.fit(X[:5000], X["x0"][:5000] + X["x1"][:5000] * X["x2"][:5000] > 0)
        explainer = FMEExplainer(model, {"x0": 0.1}, compute_nlm=X is wide)
        step = timed(lambda e=explainer, X=X: e.fit(X).explain(X))
        table = timed(lambda m=model, X=X: average_marginal_effects(m, X), 3)
        print(
            f"{name}: {1000 * step[0]:.1f} ms, which adds {step[0] / step[1]:.1%} to a "
            f"step; {table[0] / table[1]:.1%} to a table"
        )


def dummies(n_rows, n_features, n_levels):
    labels = pd.DataFrame(rng.integers(n_levels, size=(n_rows, n_features)))
    return pd.get_dummies(labels.add_prefix("x").astype("category"))


def large_tables():
    polynomial = PolynomialFeatures(include_bias=False).set_output(transform="pandas")
    yield "numbers", normal(1_000_000, 50)
    yield "products", polynomial.fit_transform(normal(1_000_000, 8))
    yield "dummies", dummies(1_000_000, 5, 10)
    yield "numbers", normal(5000, 2000)
    yield "products", polynomial.fit_transform(normal(5000, 62))
    yield "dummies", dummies(5000, 100, 20)
    yield "rare flags", normal(5000, 2000) > 2
    yield "near copies", normal(5000, 2000) * 1e-4 + rng.normal(size=(5000, 1))


def limits():
    def model(X):
        return X.to_numpy(dtype=float).sum(axis=1)

    for name, X in large_tables():
        # Every column has a step, but only two rows are explained.
        steps = dict.fromkeys(X, True if X.dtypes.iloc[0] == "bool" else 0.1)
        seconds, _ = timed(
            lambda X=X, s=steps: average_marginal_effects(model, X[:2], s, X_train=X), 1
        )
        start = time.process_time()
        n_links = len(undo_preprocessing(model, X)[0].links_)
        print(
            f"{name}, {X.shape[0]:,} by {X.shape[1]:,}: the warning {seconds:.2f} s, "
            f"undo_preprocessing {time.process_time() - start:.1f} s ({n_links} links)"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        shares()
        limits()
