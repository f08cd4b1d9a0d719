"""A million rows by 50 features with the NLM: memory, growth in time, and two workers.

Run ``python benchmarks/scale.py``. Memory is the process's peak beyond X and the
results, sampled every few milliseconds. It needs psutil.
"""

import subprocess
import sys
import threading
from functools import partial

import numpy as np
import pandas as pd
import psutil
from sklearn.ensemble import RandomForestRegressor
from sklearn.svm import SVR
from threadpoolctl import threadpool_limits
from timing import best_times

from skfme import FMEExplainer


def extra_megabytes(function):
    process, done = psutil.Process(), threading.Event()
    samples = [process.memory_info().rss]

    def watch():
        while not done.wait(0.005):
            samples.append(process.memory_info().rss)

    thread = threading.Thread(target=watch)
    thread.start()
    result = function()
    done.set()
    thread.join()
    return (max(samples) - samples[0] - result.nbytes) / 1e6


def measure(engine):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(1_000_000, 50)), copy=False)
    y = np.sin(X[0]) + X[1] * X[2]
    if engine == "trees":
        model = RandomForestRegressor(max_features=1 / 3).fit(X[:2000], y[:2000])
    else:
        model = SVR().fit(X[:60], y[:60])

    def run(rows, n_jobs=None):
        options = {"engine": engine, "extrapolation": "envelope", "n_jobs": n_jobs}
        return FMEExplainer(model, {0: 0.5}, **options).fit_transform(rows)

    memory = extra_megabytes(partial(run, X))
    large, small, shared = best_times(
        partial(run, X), partial(run, X[:100_000]), partial(run, X, 2), repeats=2
    )
    print(
        f"{engine}: {memory:.0f} MB; {large / small:.1f} times the time of 100,000 "
        f"rows; n_jobs=2 is {large / shared:.2f} times as fast"
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        with threadpool_limits(1):
            measure(sys.argv[1])
    else:  # each in a process of its own, which holds no memory from the other
        for engine in ("predict", "trees"):
            subprocess.run([sys.executable, __file__, engine], check=True)
