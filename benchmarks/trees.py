"""The tree engine's time, in units of one `model.predict` on the same rows.

Run ``python benchmarks/trees.py``. Everything runs on one thread, warm. The columns for
marginaleffects appear if it is installed; 0.6.0 needs ``polars<2``.
"""

import importlib.util
from functools import partial

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from threadpoolctl import threadpool_limits
from timing import best_times
from xgboost import XGBRegressor

from skfme import FMEExplainer, average_marginal_effects
from skfme._engines.trees.kernels.compiling import ENDS, PATHS


def make_data():
    """Return 20,000 rows by 50 features. All matter, and the first the most."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20_000, 50))
    y = X @ (1 / np.arange(1, 51)) + np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2]
    X = pd.DataFrame(X, columns=[f"x{i}" for i in range(50)])
    return X, y + rng.normal(scale=0.5, size=len(y))


def make_models():
    return {
        "random forest": RandomForestRegressor(100, max_features=1 / 3, random_state=0),
        "histogram boosting": HistGradientBoostingRegressor(
            max_iter=200, early_stopping=False
        ),
        "LightGBM": LGBMRegressor(n_estimators=200, n_jobs=1, verbose=-1),
        "XGBoost": XGBRegressor(n_estimators=200, n_jobs=1),
    }


def two_predictions(model, X, size):
    return model.predict(X.assign(x0=X["x0"] + size)) - model.predict(X)


def one_step(model, X, size):
    explainer = FMEExplainer(model, {"x0": size}, engine="trees")
    return explainer.fit(X).transform(X)


def table(model, X, size):
    steps = dict.fromkeys(X.columns, size)
    return average_marginal_effects(model, X, steps, engine="trees")


def with_marginaleffects(model, X, y, size):
    """Return a call that gives the same FMEs, without an NLM."""
    import marginaleffects
    import polars as pl
    from sklearn.frozen import FrozenEstimator

    data = pl.from_pandas(X.assign(y=y))

    def select(data):
        return data.select("y").to_pandas(), data.select(list(X.columns)).to_pandas()

    def forward(x):
        return pl.DataFrame({"lo": x, "hi": x + size})

    fitted = marginaleffects.fit_sklearn(select, data, engine=FrozenEstimator(model))
    return partial(marginaleffects.comparisons, fitted, variables={"x0": forward})


def main():
    ENDS.is_compiled = PATHS.is_compiled = True  # from the first call on
    X, y = make_data()
    rows = []
    for name, model in make_models().items():
        model.fit(X, y)
        for size in (0.1, 1.0):
            calls = {
                "two predictions": partial(two_predictions, model, X, size),
                "FME and exact NLM": partial(one_step, model, X, size),
                "table of 50": partial(table, model, X, size),
            }
            if importlib.util.find_spec("marginaleffects"):
                other = with_marginaleffects(model, X, y, size)
                try:
                    other()
                    calls["marginaleffects"] = other
                except RuntimeError as error:
                    print(f"{name}: {error}")
            unit, *times = best_times(partial(model.predict, X), *calls.values())
            ratios = {label: t / unit for label, t in zip(calls, times, strict=True)}
            rows.append({"model": name, "step": size, "ms": 1000 * unit, **ratios})
    print(pd.DataFrame(rows).round(2).to_string(index=False))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
