"""When the kernels are compiled. `checks` compares their results with NumPy's."""

import os
import subprocess
import sys
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor

from skfme import average_marginal_effects
from skfme._engines.trees.kernels import compiling, vectorized
from skfme._engines.trees.kernels.compiling import CURVES, ENDS, PATHS
from tests.engines.trees.checks import X, Y, both_ways
from tests.helpers import explain, stepped

FOREST = RandomForestRegressor(4, random_state=0).fit(X, Y)
# The tests set the clock, so that the machine's speed decides nothing. Each call in
# NumPy takes one tick. Sums of a power of two are exact.
TICK = 2**-10
SET_CLOCK = """
from itertools import count
from types import SimpleNamespace
from skfme._engines.trees.kernels import compiling
compiling.time = SimpleNamespace(thread_time=count(0, {tick}).__next__)
"""
ALL_QUESTIONS = """
import sys
import numpy as np, skfme
from sklearn.ensemble import HistGradientBoostingClassifier
X = np.random.default_rng(0).integers(0, 40, size=(700, 3)).astype(float)
model = HistGradientBoostingClassifier(max_iter=5, categorical_features=[2])
model.fit(X, (X[:, 0] // 3 + X[:, 2]) % 3)
options = dict(engine="trees", target=1, categorical_features=[2])
skfme.average_marginal_effects(model, X, max_categories=40, compute_nlm=True, **options)
skfme.average_predictions(model, X, [0, 1], **options)
skfme.required_steps(model, X[:20], [0], at_least=0.4, X_train=X, **options)
skfme.interaction_effects(model, X, [0, 1], **options)
"""


def run(code, **variables):
    env = {**os.environ, **variables}
    return subprocess.check_output([sys.executable, "-c", code], env=env, text=True)


@pytest.fixture
def _new_process(monkeypatch):
    """Nothing is compiled or on disk, and no time has been spent."""
    clock = SimpleNamespace(thread_time=count(0, TICK).__next__)
    monkeypatch.setattr(compiling, "time", clock)
    for group in (ENDS, PATHS, CURVES):
        monkeypatch.setattr(group, "is_compiled", False)
        monkeypatch.setattr(group, "seconds_spent", 0.0)
        monkeypatch.setattr(group, "_is_on_disk", False)


@pytest.mark.parametrize(("tick", "is_imported"), [(TICK, False), (32 * TICK, True)])
def test_small_jobs_import_numba_only_after_half_a_second(tick, is_imported, tmp_path):
    report = """
print("numba" in sys.modules, sum(g.seconds_spent for g in compiling._GROUPS) > 0.5)
print(any(g.is_compiled for g in compiling._GROUPS))
"""
    code = SET_CLOCK.format(tick=tick) + ALL_QUESTIONS + report
    output = run(code, NUMBA_CACHE_DIR=str(tmp_path))
    assert output.split() == [str(is_imported), str(is_imported), "False"]


@pytest.mark.usefixtures("_new_process")
def test_small_jobs_compile_once_they_have_cost_as_much(monkeypatch):
    monkeypatch.setattr(ENDS, "seconds_to_compile", 0.05)
    explain(FOREST, X, {0: 1}, compute_nlm=False)
    assert not ENDS.is_compiled
    for _ in range(1000):
        explain(FOREST, X, {0: 1}, compute_nlm=False)
        if ENDS.is_compiled:
            break
    assert ENDS.is_compiled
    assert 0.04 < ENDS.seconds_spent < 0.05 + TICK
    # Kernels that the work did not need are still not compiled.
    explain(FOREST, X, {0: 1})
    assert not PATHS.is_compiled


@pytest.mark.usefixtures("_new_process")
@pytest.mark.parametrize("verbose", [False, True])
def test_a_large_job_compiles_at_once_and_says_so(verbose, monkeypatch, capsys):
    monkeypatch.setattr(compiling, "_SECONDS_PER_WALK", 0.01)
    average_marginal_effects(FOREST, X, verbose=verbose)
    assert (ENDS.is_compiled, ENDS.seconds_spent) == (True, 0)
    assert capsys.readouterr().err.count("Compiling the tree engine") == verbose


@pytest.mark.usefixtures("_new_process")
def test_kernels_on_disk_are_loaded_early_and_quietly(monkeypatch, capsys):
    both_ways(explain, FOREST, X, {0: 1})
    monkeypatch.setattr(compiling, "_is_on_disk", lambda kernel: True)
    monkeypatch.setattr(ENDS, "_is_on_disk", None)
    monkeypatch.setattr(PATHS, "seconds_spent", 0.0)
    monkeypatch.setattr(ENDS, "seconds_spent", 0.0)
    average_marginal_effects(FOREST, X, verbose=True)
    assert not ENDS.is_compiled
    monkeypatch.setattr(PATHS, "seconds_spent", 1.0)
    average_marginal_effects(FOREST, X, verbose=True)
    assert ENDS.is_compiled
    assert "Compiling" not in capsys.readouterr().err


def test_a_kernel_is_on_disk_from_its_first_use_until_its_file_changes(tmp_path):
    source = tmp_path / "module.py"
    source.write_text("def double(x):\n    return 2 * x\n")
    names = {"__name__": __name__}
    exec(compile(source.read_text(), source, "exec"), names)
    double = compiling.kernel(names["double"])
    assert not compiling._is_on_disk(double)
    assert double(2) == 4
    assert compiling._is_on_disk(double)
    os.utime(source, (0, source.stat().st_mtime + 3600))
    assert not compiling._is_on_disk(double)


def test_a_kernel_works_where_nothing_can_be_cached(monkeypatch):
    def refuse(*args, **kwargs):
        raise PermissionError

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)  # how numba tries a folder
    double = compiling.kernel(lambda x: 2 * x)
    assert (double(2), double.stats.cache_path) == (4, None)
    assert not compiling._is_on_disk(double)


def test_an_fme_of_zero_is_zero_in_both_ways(monkeypatch):
    monkeypatch.setattr(vectorized, "_PAIRS", 500)  # one tree at a time
    same = (FOREST.apply(X) == FOREST.apply(stepped(X, {2: 0.06}))).all(axis=1)
    assert 0 < same.mean() < 1
    for effects in both_ways(explain, FOREST, X, {2: 0.06}):
        assert ((effects.fme == 0) == same).all()
        assert np.isnan(effects.nlm[same]).all()


@pytest.mark.simulation  # it compiles every kernel anew
def test_kernels_stay_in_bounds_and_are_compiled_once(tmp_path):
    force = """
from skfme._engines.trees.kernels import compiling, jumps, sweep, walk
for group in compiling._GROUPS:
    group.is_compiled = True
"""
    kernels = "walk.walk_ends, walk.walk_paths, jumps.accumulate, sweep.sweep_values"
    code = f"{force}{ALL_QUESTIONS}print(*(len(k.signatures) for k in ({kernels})))"
    output = run(code, NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=str(tmp_path))
    assert output.split() == ["1"] * 4
