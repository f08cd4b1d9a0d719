"""A raw table, and the prepared one that a user would make of it by hand."""

import numpy as np
import pandas as pd

from skfme import undo_preprocessing


def raw_table(n_rows=300):
    rng = np.random.default_rng(0)
    regions = pd.CategoricalDtype(["east", "north", "west"])
    return pd.DataFrame(
        {
            "age": rng.integers(20, 65, n_rows),
            "income": rng.lognormal(3, 0.5, n_rows),
            "female": rng.integers(0, 2, n_rows),
            "region": pd.Series(rng.choice(regions.categories, n_rows), dtype=regions),
        }
    )


def prepare(raw, dummy_dtype=int):
    X = pd.get_dummies(raw, drop_first=True, dtype=dummy_dtype)
    return X.assign(
        agesq=X["age"] ** 2,
        log_income=np.log(X["income"]),
        female_age=X["female"] * X["age"],
    )


def outcome(raw, noise=0.1):
    """Return a positive number that depends on every prepared column."""
    X, rng = prepare(raw), np.random.default_rng(1)
    score = X @ np.array([0.08, 0.002, -0.3, 0.4, -0.2, -0.0008, 0.3, 0.005])
    return np.exp(score - 2 + noise * rng.normal(size=len(X)))


def zeros(X):
    return np.zeros(X.shape[0])


def rules_of(X, **arguments):
    """Return the rule of each rebuilt column."""
    links = undo_preprocessing(zeros, X, **arguments)[0].links_
    return dict(zip(links["column"], links["rule"], strict=True))
