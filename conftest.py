"""Settings for every test run, doctests included."""

import os

from hypothesis import settings

os.environ["MPLBACKEND"] = "agg"

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=50
)
settings.load_profile("seeded")
