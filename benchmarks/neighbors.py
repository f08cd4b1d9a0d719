"""The check by nearest neighbours, in units of one `predict` of a 100-tree forest.

Run ``python benchmarks/neighbors.py``. The time is that of a whole step on 100,000 rows
by 10 features, with `fit` and the two predictions.
"""

from functools import partial

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestRegressor
from threadpoolctl import threadpool_limits
from timing import best_times

from skfme import FMEExplainer


def main():
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame(rng.normal(size=(100_000, 10)))
    y = numbers[0] * numbers[1] + rng.normal(size=len(numbers))
    mixed = numbers.mask(rng.random(numbers.shape) < 0.05)
    mixed[[7, 8, 9]] = numbers[[7, 8, 9]].round()
    for name, X, labels in (("numbers", numbers, []), ("mixed", mixed, [7, 8, 9])):
        model = RandomForestRegressor(random_state=0).fit(X[:5000], y[:5000])
        explainer = FMEExplainer(
            model,
            {0: 0.5},
            categorical_features=labels,
            extrapolation="neighbors",
            compute_nlm=False,
        )
        unit, time = best_times(
            partial(model.predict, X), partial(explainer.fit_transform, X), repeats=3
        )
        print(f"{name}: {time / unit:.1f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
