"""A smaller, seeded run of ``benchmarks/interval_coverage.py``."""

import pandas as pd
import pytest

from tests.simulations.cases import CASES, MODELS, NULLS, SUMS, run_sample

pytestmark = [
    pytest.mark.simulation,
    pytest.mark.filterwarnings("ignore:The data give little support"),
]


def simulate(names, n_samples):
    """Return each case's results, for which the two models take turns."""
    return pd.concat(
        run_sample(name, seed, [MODELS[seed % 2]])
        for name in names
        for seed in range(n_samples)
    )


def test_debiased_intervals_cover_the_true_ame():
    rows = simulate(CASES, 20).reset_index()
    covers = rows["truth"].between(rows["ci_low"], rows["ci_high"])
    # At a true rate of 93%, either bound would be missed in under 2% of such runs.
    assert covers.mean() >= 0.87
    assert covers.groupby(rows["case"]).sum().min() >= 15
    errors = (rows["estimate"] - rows["truth"]) / rows["se"]
    assert errors.std() > 1 / 1.7
    assert rows["truth"].between(rows["fixed_low"], rows["fixed_high"]).mean() < 0.5


def test_no_effect_and_no_difference_are_rarely_significant():
    rows = simulate(NULLS, 15)
    assert (rows["p_value"] < 0.05).mean() <= 0.11
    assert 0.7 < (rows["estimate"] / rows["se"]).std() < 1.3


@pytest.mark.parametrize("name", SUMS)
def test_debiased_levels_and_interactions_cover_the_truth(name):
    rows = simulate([name], 24)
    errors = (rows["estimate"] - rows["truth"]) / rows["se"]
    # At a true rate of 95%, this bound would be missed in under 1% of such runs.
    assert rows["truth"].between(rows["ci_low"], rows["ci_high"]).mean() >= 0.83
    assert 0.6 < errors.std() < 1.4
    assert abs(errors.mean()) < 0.6
