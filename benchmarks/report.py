"""The time of a report, beside that of the table of AMEs and of the package effector.

Run ``python benchmarks/report.py``, or name the parts: ``wide``, ``bikes``, and
``effector`` where that is installed. Times are CPU seconds, so run it with one thread
(``OMP_NUM_THREADS=1``). To compare two versions of skfme, run ``bikes`` with each.
"""

import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import Ridge
from timing import best_times

from skfme import EffectsReport, average_marginal_effects
from skfme.datasets import load_bikes


def wide_table():
    """Return 3,000 rows of 80 correlated features, of which a quarter matter."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 80)) + 0.5 * rng.normal(size=(3000, 1))
    y = X[:, :20] @ np.linspace(2, 0.1, 20) + 2 * X[:, 0] * X[:, 1] + X[:, 2] ** 2
    return pd.DataFrame(X).add_prefix("x"), y + rng.normal(size=3000)


def compare(name, model, X, y, path):
    import effector

    # Both take their defaults, get the same model, rows and targets, and write a page.
    # effector takes only arrays, so the model is fitted to one.
    codes, schema = effector.from_dataframe(X)
    labels = [i for i, column in enumerate(X) if X[column].dtype == "category"]
    model.fit(codes, y)

    def theirs():
        report = effector.explain(codes, model.predict, y=np.asarray(y), schema=schema)
        report.to_html(path)

    def ours(y):
        report = EffectsReport(
            model, codes, y, categorical_features=labels or None, verbose=False
        )
        report.write_html(path)

    calls = theirs, partial(ours, None), partial(ours, y)
    unit, *times = best_times(*calls, repeats=1, clock=time.process_time)
    print(f"{name}, {type(model).__name__}: effector {unit:.1f} s")
    for label, own in zip(("without y", "with y"), times, strict=True):
        print(f"    skfme {label}: {own / unit:.2f} of that ({own:.1f} s)")
    print(f"    skfme's page: {path.stat().st_size / 1000:.0f} kB", flush=True)


def beside_effector():
    warnings.filterwarnings("ignore", module="effector")
    bikes = load_bikes(return_X_y=True)
    cases = [
        ("bikes", RandomForestRegressor(random_state=0), *bikes),
        ("bikes", HistGradientBoostingRegressor(random_state=0), *bikes),
        ("80 features", HistGradientBoostingRegressor(random_state=0), *wide_table()),
    ]
    with tempfile.TemporaryDirectory() as folder:
        for case in cases:
            compare(*case, Path(folder) / "report.html")


def beside_the_table():
    rng = np.random.default_rng(0)
    for n_columns in (1000, 2000):
        X = pd.DataFrame(rng.normal(size=(1000, n_columns))).add_prefix("x")
        y = X @ rng.normal(size=n_columns) + rng.normal(size=len(X))
        model = Ridge().fit(X, y)
        unit = seconds(average_marginal_effects, model, X, step_unit="auto")
        print(f"Ridge on {n_columns:,} features: the table takes {unit:.1f} s")
        for label, targets in (("without y", None), ("with y", y)):
            own = seconds(EffectsReport, model, X, targets, verbose=False)
            print(f"    the report {label}: {own / unit:.2f} of that", flush=True)


def on_bikes():
    X, y = load_bikes(return_X_y=True)
    X = X.apply(lambda c: c.cat.codes if c.dtype == "category" else c)
    labels = list(X.select_dtypes("int8"))
    for kind in (RandomForestRegressor, HistGradientBoostingRegressor):
        report = partial(
            EffectsReport,
            kind(random_state=0).fit(X, y),
            X,
            categorical_features=labels,
            verbose=False,
        )
        times = best_times(
            report, partial(report, y), repeats=2, clock=time.process_time
        )
        print(f"{kind.__name__}: {times[0]:.1f} s without y, {times[1]:.1f} s with it")


def seconds(function, *args, **kwargs):
    start = time.process_time()
    function(*args, **kwargs)
    return time.process_time() - start


if __name__ == "__main__":
    parts = {"wide": beside_the_table, "bikes": on_bikes, "effector": beside_effector}
    for name in sys.argv[1:] or parts:
        parts[name]()
