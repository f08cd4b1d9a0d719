"""The time of a script in a new process, with numba's cache empty and with it full.

Run ``python benchmarks/first_run.py``, or add the names of some of the scripts. Times
are those of the processor, on one thread, and include starting Python.
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

BIKES = """
import skfme
from lightgbm import LGBMRegressor
from skfme.datasets import load_bikes
X, y = load_bikes(return_X_y=True)
model = LGBMRegressor(verbose=-1).fit(X, y)
"""
SCRIPTS = {
    "table": BIKES
    + """
skfme.average_marginal_effects(model, X)
skfme.FMEExplainer(model, {"temp": 5}).fit_transform(X)
""",
    "questions": BIKES
    + """
skfme.average_predictions(model, X)
skfme.required_steps(model, X, ["temp", "humidity"], at_least=5000)
skfme.interaction_effects(model, X)
""",
    "report": BIKES
    + "skfme.EffectsReport(model, X, y, verbose=False).write_html('r.html')",
    "example": (
        Path(__file__).parents[1] / "examples/plot_bike_sharing.py"
    ).read_text(),
}
# The scripts above are too small to fill the cache themselves.
COMPILE = f"""
from skfme._engines.trees.kernels.compiling import CURVES, ENDS, PATHS
CURVES.is_compiled = ENDS.is_compiled = PATHS.is_compiled = True
{SCRIPTS["table"]}
skfme.average_predictions(model, X)
"""


def seconds(code, cache):
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    env = {**os.environ, **threads, "NUMBA_CACHE_DIR": cache, "MPLBACKEND": "agg"}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-W", "ignore", "-c", code]
        subprocess.check_output(command, env=env, cwd=folder)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as full:
        print(f"filling the cache: {seconds(COMPILE, full):.1f} s")
        for name in sys.argv[1:] or SCRIPTS:
            with tempfile.TemporaryDirectory() as empty:
                cold, warm = (seconds(SCRIPTS[name], own) for own in (empty, full))
            print(f"{name}: {cold:.1f} s empty, {warm:.1f} s full ({cold / warm:.2f})")
