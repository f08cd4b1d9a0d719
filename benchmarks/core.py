"""The predict engine's time, in units of one `model.predict` on the same rows.

Run ``python benchmarks/core.py``. Each time includes `fit`.
"""

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.svm import SVR
from threadpoolctl import threadpool_limits
from timing import best_times

from skfme import FMEExplainer, average_marginal_effects


def measure(name, model, X):
    options = {"extrapolation": "envelope", "engine": "predict"}
    explainer = FMEExplainer(model, {"x0": 0.5}, compute_nlm=False, **options)
    unit, step, table = best_times(
        lambda: model.predict(X),
        lambda: explainer.fit(X).explain(X),
        lambda: average_marginal_effects(model, X, **options),
        repeats=9,
    )
    print(
        f"{name} ({1000 * unit:.0f} ms): one step {step / unit:.2f}, table of "
        f"k = {X.shape[1]} steps {table / unit / (X.shape[1] + 1):.2f} (k + 1)"
    )


def main():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(20_000, 10))).add_prefix("x")
    y = np.sin(X["x0"]) + X["x1"] * X["x2"]
    for name, model in {
        "SVR": SVR(),
        "neural network": MLPRegressor(hidden_layer_sizes=(256, 256), tol=0.01),
        "random forest": RandomForestRegressor(random_state=0),
    }.items():
        measure(name, model.fit(X[:500], y[:500]), X)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
