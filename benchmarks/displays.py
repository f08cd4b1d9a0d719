"""Drawing a million rows and saving them as SVG.

Run ``python benchmarks/displays.py``. The unit is a plain hexbin of those rows.
"""

import io
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from timing import best_times

from skfme import CAMEDisplay, CAMERegressor, FMEDisplay, FMEExplainer


def save(draw):
    draw()
    file = io.BytesIO()
    plt.savefig(file, format="svg")
    plt.close()
    return file.tell()


def main():
    plt.switch_backend("agg")
    X = np.random.default_rng(0).normal(size=(1_000_000, 3))
    plots = {}
    for n in (3, 2, 1):
        step = dict.fromkeys(range(n), 0.5)
        explainer = FMEExplainer(
            lambda X: np.sin(X).prod(axis=1), step, nlm_intervals=1
        )
        effects = explainer.fit(X).explain(X)
        plots[f"{n} features, with NLM"] = partial(
            FMEDisplay.from_effects, effects, True
        )
    came = CAMERegressor(8, method="ctree").fit(X, effects.fme)
    plots["8 subgroups"] = partial(CAMEDisplay.from_estimator, came, X, effects.fme)
    plain = partial(plt.hexbin, X[:, 0], effects.fme, gridsize=45)
    for name, draw in plots.items():
        unit, time = best_times(partial(save, plain), partial(save, draw), repeats=3)
        print(f"{name}: {time / unit:.1f} ({time:.1f} s), {save(draw) / 1000:.0f} kB")


if __name__ == "__main__":
    main()
