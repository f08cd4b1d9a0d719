"""Pickles of every stored format open whole.

``python -m tests.test_stored N`` writes format N. Run it on the lowest supported
versions, whose NumPy and pandas pickles the later ones can read. Never replace a file.
"""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skfme import CAMERegressor, FMEDisplay, FMEExplainer, scoring
from tests.reference import DATA, load_table, table_model

X = load_table()[:40].assign(day=pd.date_range("2020-01-01", periods=40))
X["g"] = X["g"].astype("category")


def make():
    numeric = FMEExplainer(table_model, {"a": 1}, extrapolation="neighbors").fit(X)
    effects = numeric.explain(X, np.arange(40))
    return {
        "numeric": numeric,
        "mixed": FMEExplainer(table_model, {"b": 1, "g": "q"}, step_unit="sd").fit(X),
        "effects": effects[5:],
        "came": CAMERegressor(6).fit(X, effects.fme, nlm=effects.nlm),
        "refit": scoring.largest_step(0.5),
    }


@pytest.mark.parametrize("version", [1])
def test_stored_objects_answer_as_new_ones(version):
    old, new = pickle.loads((DATA / f"stored_{version}.pkl").read_bytes()), make()
    for name in ("numeric", "mixed"):
        assert old[name].get_params() == new[name].get_params()
        assert_allclose(old[name].transform(X), new[name].transform(X))
        assert_allclose(old[name].envelope_, new[name].envelope_)

    assert repr(old["effects"]) == repr(new["effects"])
    assert_allclose(old["effects"].risk, new["effects"].risk)
    assert_allclose(old["effects"].summary(by="g"), new["effects"].summary(by="g"))
    assert FMEDisplay.from_effects(old["effects"]).ax_.get_xlabel() == "a"

    assert old["came"].export_text() == new["came"].export_text()
    assert_allclose(old["came"].predict(X), new["came"].predict(X))
    assert_allclose(old["came"].subgroups_["canlm"], new["came"].subgroups_["canlm"])

    params = [{"step": {"a": size}} for size in (1, 2)]
    assert old["refit"]({"params": params, "mean_test_score": [1, 0.6]}) == 1


if __name__ == "__main__":
    with (DATA / f"stored_{sys.argv[1]}.pkl").open("xb") as file:
        pickle.dump(make(), file, protocol=4)
