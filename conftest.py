"""Settings for every test run, doctests included."""

import os
import sys
from importlib.util import find_spec

import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "agg"
# The workers of `pytest -n` share the cores, and small fits are quickest on one thread.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# Looking for doctests imports every module, and these need a library that is optional.
collect_ignore = [
    path
    for library, path in {
        "catboost": "skfme/_engines/trees/readers/catboost_borders.py",
        "dask": "skfme/_dask",
        "lightgbm": "skfme/_engines/trees/readers/lightgbm_trees.py",
        "xgboost": "skfme/_engines/trees/readers/xgboost_trees.py",
    }.items()
    if find_spec(library) is None
]

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=50
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
