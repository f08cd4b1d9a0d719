"""A table of AMEs on more rows than a Dask cluster's memory holds.

Run ``python benchmarks/cluster.py``. It writes 3.2 GB of Parquet to a temporary folder,
and starts two workers of 600 MB each. The unit is one pass of `predict` over the files.
"""

import resource
import tempfile
from functools import partial

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster
from sklearn.linear_model import LogisticRegression
from timing import best_times

from skfme import FMEExplainer, average_marginal_effects

N_FILES, N_ROWS, N_FEATURES, LIMIT = 200, 100_000, 20, 600_000_000


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024  # on Linux


def main(folder, client):
    rng = np.random.default_rng(0)
    for i in range(N_FILES):
        part = pd.DataFrame(rng.normal(size=(N_ROWS, N_FEATURES))).add_prefix("x")
        part.to_parquet(f"{folder}/{i}.parquet", use_dictionary=False)
    model = LogisticRegression().fit(part, part["x0"] + rng.normal(size=N_ROWS) > 0)
    X, workers = dd.read_parquet(folder), client.run(peak_bytes)

    def predict():
        return X.map_partitions(lambda rows: model.predict_proba(rows).sum()).compute()

    def transform():
        explainer = FMEExplainer(model, {"x0": 1}, compute_nlm=False)
        return explainer.fit_transform(X).mean().compute()

    table = partial(average_marginal_effects, model, X, ["x0", "x1", "x2"])
    unit, *times = best_times(predict, transform, table, repeats=1)
    peaks = client.run(peak_bytes)
    print(
        f"data: {N_FILES * N_ROWS * N_FEATURES * 8 / (2 * LIMIT):.1f} times the limit"
    )
    print(f"workers restarted: {len(workers.keys() - peaks.keys())}")
    print(f"largest peak of a worker: {max(peaks.values()) / 1e6:.0f} MB")
    print(
        f"fit and transform: {times[0] / unit:.1f}; table of 3: {times[1] / unit:.1f}"
    )


if __name__ == "__main__":
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, memory_limit=LIMIT, **options) as cluster,
        Client(cluster) as client,
    ):
        main(folder, client)
