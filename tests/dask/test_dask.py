"""Partitioned Parquet on a local cluster gives the results of rows in memory."""

import os
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import Ridge

from skfme import CAMERegressor, FMEExplainer, average_marginal_effects
from skfme.datasets import load_bikes

dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")

X = load_bikes().data.sort_values(["weather", "temp"]).reset_index(drop=True)
X.loc[::50, "windspeed"] = np.nan
X["note"] = np.where(X["temp"] > 20, "warm", "cool")
X["day"] = pd.Timestamp("2011-01-01") + pd.to_timedelta(np.arange(731), unit="D")
X["open"] = (X.index > 300).astype(int)
WEIGHTS = pd.Series(np.maximum(0, np.arange(731.0) - 250), name="w")
CUTS = [0, 0, 200, 460, 460, 600, 731]


def model(X):
    """Reads the codes of a category, as boosters do."""
    return (
        X["temp"] ** 2 * (1 + X["weather"].cat.codes)
        + X["windspeed"].fillna(0) * (X["note"] == "warm").astype(float)
        + X["day"].dt.year * X["open"]
    )


@pytest.fixture(scope="module", autouse=True)
def client():
    # Even without a dashboard, the scheduler takes a port for it. The default one may
    # be taken by the cluster of another test process.
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
        "threads_per_worker": 1,
    }
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Two partitions are empty, and most know only some of the weather."""
    folder = tmp_path_factory.mktemp("parquet")
    whole = X.assign(w=WEIGHTS, year=X["year"].cat.rename_categories(str))
    whole.index = pd.Index(np.arange(731) * 2, name="row")
    for i, (start, stop) in enumerate(pairwise(CUTS)):
        part = whole[start:stop]
        if len(part):
            part = part.assign(weather=part["weather"].cat.remove_unused_categories())
        part.to_parquet(folder / f"{i}.parquet")
    frame = dd.read_parquet(str(folder / "*.parquet"))
    return frame.drop(columns="w"), frame["w"], whole.drop(columns="w")


@pytest.mark.parametrize("unit", ["raw", "sd", "iqr", "mad", "mean_ad", "range"])
def test_fit(stored, unit):
    step = {"temp": 0.5, "windspeed": -1, "weather": "rain"}
    ours, theirs = (
        FMEExplainer(model, step, step_unit=unit).fit(X) for X in stored[::2]
    )
    assert ours.step_.pop("weather") == theirs.step_.pop("weather")
    assert ours.step_ == pytest.approx(theirs.step_, rel=1e-12)
    assert_frame_equal(ours.envelope_, theirs.envelope_)


@pytest.mark.parametrize("step", [{"windspeed": 3, "temp": 1}, {"weather": "rain"}])
@pytest.mark.parametrize("extrapolation", ["envelope", "conditional", "neighbors"])
def test_transform(stored, step, extrapolation):
    frame, _, whole = stored
    explainer = FMEExplainer(model, step, extrapolation=extrapolation)
    lazy = explainer.set_output(transform="pandas").fit_transform(frame)
    assert isinstance(lazy, dd.DataFrame)
    assert_frame_equal(lazy.compute(), explainer.fit_transform(whole))


def test_a_frame_of_fewer_columns_than_its_files(stored):
    """Dask then joins partitions as it sees fit."""
    ours, theirs = (
        average_marginal_effects(
            lambda X: X["temp"] ** 2, X[["temp", "note"]], step_unit="iqr"
        )
        for X in stored[::2]
    )
    assert_frame_equal(ours, theirs)


def test_transform_is_lazy(stored):
    lazy = (
        FMEExplainer(lambda X: 1 / 0, {"temp": 1}).fit(stored[2]).transform(stored[0])
    )
    with pytest.raises(ZeroDivisionError):
        lazy.compute()


@pytest.mark.parametrize("weighted", [False, True])
def test_table(stored, weighted):
    frame, weights, whole = stored
    options = {"extrapolation": "envelope", "compute_nlm": True, "nlm_intervals": 1}
    tables = []
    for X, w in ((frame, weights), (whole, WEIGHTS)):
        options["sample_weight"] = w if weighted else None
        with pytest.warns(UserWarning, match="very short for 'day'"):
            tables.append(average_marginal_effects(model, X, **options))
    ours, theirs = tables
    assert_frame_equal(ours, theirs, rtol=1e-9, atol=1e-9)


def test_the_tree_engine_on_the_workers(bike_forest):
    X = load_bikes().data
    frame = dd.from_pandas(X, npartitions=3)
    explainer = FMEExplainer(bike_forest, {"temp": 5}).fit(frame)
    assert explainer.engine_ == "trees"
    assert_allclose(explainer.transform(frame).compute(), explainer.transform(X))


def test_moments_are_exact_and_quartiles_close():
    x = np.random.default_rng(0).lognormal(size=60_000)
    frame = dd.from_pandas(pd.DataFrame({"x": np.sort(x)}), npartitions=20)
    row = average_marginal_effects(lambda X: 1e6 * X["x"] + X["x"] ** 2, frame).iloc[0]
    fme = 1e6 + 2 * x + 1
    assert_allclose([row["ame"], row["sd"]], [fme.mean(), fme.std(ddof=1)], rtol=1e-8)
    levels = [np.mean(fme < row[name]) for name in ("q25", "q75")]
    assert_allclose(levels, [0.25, 0.75], atol=0.001)


class Traveller:
    """Leaves a line for each time that it is unpacked, and for each call."""

    def __init__(self, log, n_bytes):
        self.log, self.ballast = log, os.urandom(n_bytes)

    def __setstate__(self, state):
        vars(self).update(state)
        self.note("unpacked", 0)

    def note(self, event, n_rows):
        with open(self.log, "a") as file:
            print(event, os.getpid(), n_rows, file=file)

    def predict(self, X):
        self.note("called", len(X))
        return X["x"]


@pytest.mark.parametrize("n_bytes", [10, 12_000_000])
def test_the_model_travels_once_and_the_rows_stay_apart(tmp_path, n_bytes):
    frame = dd.from_pandas(pd.DataFrame({"x": np.arange(1000.0)}), npartitions=20)
    for i, run in enumerate(
        [
            lambda model: average_marginal_effects(model, frame, {"x": 1}),
            lambda model: (
                FMEExplainer(model, {"x": 1}, compute_nlm=False)
                .fit_transform(frame)
                .compute()
            ),
        ]
    ):
        run(Traveller(tmp_path / str(i), n_bytes))
        log = pd.read_csv(tmp_path / str(i), sep=" ", names=["event", "pid", "rows"])
        assert log.loc[log["event"] == "unpacked", "pid"].is_unique
        assert os.getpid() not in log["pid"].tolist()
        assert log["rows"].max() == 50


def test_what_needs_rows_in_memory_says_so(stored):
    frame, _, _ = stored
    explainer = FMEExplainer(model, {"temp": 1}).fit(frame)
    for call in (
        explainer.explain,
        explainer.score,
        lambda X: CAMERegressor().fit(X, []),
    ):
        with pytest.raises(TypeError, match=r"X\.sample\(frac=0.01\)\.compute"):
            call(frame)
    with pytest.raises(ValueError, match="Fit it first"):
        FMEExplainer(Ridge(), {"temp": 1}).fit(frame, WEIGHTS)
    with pytest.raises(ValueError, match="must be a Dask Series"):
        average_marginal_effects(model, frame, ["temp"], sample_weight=WEIGHTS)
    with pytest.raises(ValueError, match="every partition is empty"):
        explainer.fit(frame[frame["temp"] > 99])
