from functools import cache

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.ensemble import (
    GradientBoostingRegressor,
    HistGradientBoostingClassifier,
    RandomForestClassifier,
)
from sklearn.kernel_ridge import KernelRidge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

LIBRARIES = ["forest", "boosting", "histogram", "lightgbm", "xgboost", "catboost"]


def make_loans(n_rows=200):
    """Return a skewed number, a count, a grid of tenths and a category, and a score."""
    random = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "income": random.lognormal(3, 0.5, n_rows),
            "years": random.integers(0, 25, n_rows),
            "rate": random.integers(5, 80, n_rows) / 10,
            "home": pd.Categorical(random.choice(["own", "rent", "other"], n_rows)),
        }
    )
    score = np.sin(X["rate"]) - np.log(X["income"] / 20) * (1 + X["years"] / 10)
    score += (X["home"] == "rent") * (1 + X["years"] / 10) - X["years"] / 20
    return X, score + random.normal(0, 0.5, n_rows)


def _encoded(estimator):
    columns = make_column_transformer(
        (OneHotEncoder(sparse_output=False), ["home"]), remainder=StandardScaler()
    )
    return make_pipeline(columns, estimator)


@cache
def fitted(name):
    """Return a model of the loans, and its response as a function. Both are shared."""
    X, score = make_loans()
    small = {"n_estimators": 12, "max_depth": 4, "random_state": 0}
    if name in ("boosting", "smooth"):
        trees = GradientBoostingRegressor(**small)
        smooth = KernelRidge(kernel="rbf", gamma=0.2)
        model = _encoded(smooth if name == "smooth" else trees).fit(X, score)
        return model, model.predict
    if name == "forest":  # whose votes often equal a round goal
        model = _encoded(RandomForestClassifier(10, random_state=0))
    elif name == "histogram":
        model = HistGradientBoostingClassifier(
            max_iter=12, min_samples_leaf=5, categorical_features="from_dtype"
        )
    elif name == "lightgbm":
        model = pytest.importorskip(name).LGBMClassifier(
            **small, min_child_samples=5, verbose=-1
        )
    elif name == "xgboost":
        model = pytest.importorskip(name).XGBClassifier(
            **small, enable_categorical=True
        )
    else:
        model = pytest.importorskip(name).CatBoostClassifier(
            **small, cat_features=["home"], verbose=0, allow_writing_files=False
        )
    model.fit(X, (score > 0).astype(int))
    return model, lambda X: model.predict_proba(X)[:, 1].astype(float)


def having(X, **values):
    """Set columns by hand, and keep a category's dtype."""
    categories = {k: X[k].dtype for k in values if X[k].dtype == "category"}
    return X.assign(**values).astype(categories)


@pytest.fixture
def loans():
    return make_loans()[0]
