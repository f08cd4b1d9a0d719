"""Which method takes which model, and what it says of the response and of y."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import LinearRegression, PoissonRegressor
from sklearn.svm import LinearSVC

from skfme import Contrast, FMEExplainer, bootstrap_ame, infer_ame, undo_preprocessing
from skfme._evaluation import Options
from skfme._inference import Inference
from skfme._steps import TableSteps
from skfme._table_arguments import fit_table
from skfme.exceptions import InferenceWarning, ModelWarning, StepWarning

N = 600
rng = np.random.default_rng(0)
X = pd.DataFrame({"age": rng.normal(size=N), "arm": np.arange(N) % 2})
NOISE = rng.normal(size=N)
Y = 3 + X["age"] / 2 + NOISE / 3
ARM = {"arm": Contrast(0, 1)}
QUICK = {"cv": 2, "n_resamples": 20, "random_state": 0}
both_methods = pytest.mark.parametrize("method", ["debiased", "bootstrap"])


@pytest.fixture
def smf():
    return pytest.importorskip("statsmodels.formula.api")


@both_methods
def test_refits_get_the_exposure_of_their_own_rows(method):
    exposure = np.where(X["arm"] + NOISE > 0.5, 10.0, 4.0)
    counts = np.random.default_rng(1).poisson(exposure * (2 + X["arm"]))
    rates = PoissonRegressor(alpha=0).fit(X, counts / exposure, exposure)
    model, data = undo_preprocessing(rates, X, exposure=exposure)
    row = infer_ame(model, data, counts, ARM, method=method, **QUICK).table.iloc[0]
    assert abs(row["estimate"] - exposure.mean()) < 3 * row["se"] < 1.8


@both_methods
def test_refits_rebuild_a_derived_column(method):
    prepared, y = X.assign(square=X["age"] ** 2), X["age"] ** 2 + NOISE
    model, data = undo_preprocessing(LinearRegression().fit(prepared, y), prepared)
    row = infer_ame(model, data, y, {"age": 0.5}, method=method, **QUICK).table.iloc[0]
    assert abs(row["estimate"] - 0.25) < 3 * row["se"] < 0.2


def test_an_offset_that_the_predictions_lack_is_refused():
    class WithOffset(LinearRegression):
        def fit(self, X, y, offset):
            return super().fit(X, y - offset)

    with pytest.raises(ValueError, match=r"'offset'.*undo_preprocessing"):
        infer_ame(WithOffset(), X, Y, ARM, fit_params={"offset": NOISE / 10})


def test_a_quantile_is_no_mean():
    y = NOISE * (1 + X["arm"])
    model = HistGradientBoostingRegressor(loss="quantile", quantile=0.9, max_iter=5)
    with pytest.warns(InferenceWarning, match=r"0\.9 quantile.*the mean.*'bootstrap'"):
        infer_ame(model.fit(X, y), X, y, ARM, **QUICK)


def test_y_on_another_scale_warns_wherever_it_is_given(smf):
    model, fit = LinearRegression().fit(X, Y), smf.ols("y ~ arm", X.assign(y=Y)).fit()
    for call in (
        lambda: infer_ame(model, X, np.exp(Y), ARM, **QUICK),
        lambda: infer_ame(fit, X, np.exp(Y), ARM),
        lambda: bootstrap_ame(
            FMEExplainer(model, ARM), X, Y + 9, n_resamples=9, random_state=0
        ),
    ):
        with pytest.warns(ModelWarning, match="y is on another scale") as caught:
            call()
        assert len(caught) == 1


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_only_the_steps_into_an_empty_cell_cannot_be_estimated(smf):
    rows = X.assign(dose=np.arange(N) // 2 % 3, y=Y)
    rows = rows[rows["arm"] + rows["dose"] < 3]
    fit = smf.ols("y ~ arm * C(dose) + age", rows).fit()
    steps = {"age": 1, "dose": [Contrast(0, 1), Contrast(0, 2)]}
    with pytest.warns(InferenceWarning, match="the step 'dose from 0 to 2', so it can"):
        infer_ame(fit, rows, features=steps)
    infer_ame(fit, rows, features={"age": 1}, ratio=True)


def test_the_delta_method_tells_of_recorded_weights(smf):
    weights = np.where(X["arm"], 9.0, 1)
    fit = smf.wls("y ~ age * arm", X.assign(y=Y * X["arm"]), weights=weights).fit()
    infer_ame(fit, X, features={"age": 1}, sample_weight=weights)
    with pytest.warns(ModelWarning, match="sample_weight"):
        infer_ame(fit, X, features={"age": 1})


def test_a_survival_model_takes_the_bootstrap(smf):
    times = np.random.default_rng(1).exponential(np.exp(-X["arm"]))
    y = pd.DataFrame({"time": np.minimum(times, 2), "event": times < 2})
    fit = smf.phreg("time ~ age + arm", X.join(y), status=y["event"]).fit()
    options = {"features": ARM, "target": 0.5, **QUICK, "n_resamples": 6}
    found = infer_ame(fit, X, y, **options)
    row = found.table.iloc[0]
    assert found.method == "bootstrap"
    assert (
        abs(row["estimate"] - np.exp(-0.5) + np.exp(-np.e / 2)) < 3 * row["se"] < 0.15
    )
    records = y[["event", "time"]].to_records(index=False)
    assert_allclose(infer_ame(fit, X, records, **options).covariance, found.covariance)
    for method in ("delta", "debiased"):
        with pytest.raises(TypeError, match="Pass y with method='bootstrap'"):
            infer_ame(fit, X, y, method=method, **options)


def test_features_in_the_place_of_y(smf):
    for steps in (["age"], "age", ["arm", {"age": 1}]):
        with pytest.raises(ValueError, match=r"names columns of X.*features=\["):
            infer_ame(LinearRegression().fit(X, Y), X, steps)
    with pytest.warns(StepWarning, match="names columns of X.*has ignored y"):
        infer_ame(smf.ols("y ~ age + arm", X.assign(y=Y)).fit(), X, ["age"])


def test_no_message_advises_a_method_that_would_refuse_too():
    with pytest.raises(TypeError, match=r"Nor can it be refitted\. average_marginal"):
        infer_ame(lambda X: X["age"], X, Y, method="delta")
    with pytest.raises(TypeError, match=r"none\. Pass y with method='bootstrap'"):
        infer_ame(LinearSVC().fit(X, Y > 3), X, Y > 3, method="delta")


def test_the_debiased_method_can_tell_that_its_refits_are_another_model():
    def kinds(model, same_rows=True, **options):
        inference = Inference.of(model, X, Y, "auto", cv=2, random_state=0, **options)
        settings = Options(engine="predict"), TableSteps({"age": 0.5})
        evaluator = fit_table(model, X, inference.table, None, *settings)
        _, doubts = inference.ames(
            evaluator, None, check_refit=True, same_rows=same_rows
        )
        return [doubt.kind for doubt in doubts]

    weights = np.where(NOISE * X["age"] > 0, 9, 1)
    model = LinearRegression().fit(X, Y, weights)
    assert kinds(model) == kinds(model, False) == ["refit_differs"]
    assert kinds(LinearRegression().fit(X[:150], Y[:150])) == ["refit_differs"]
    assert not kinds(LinearRegression().fit(X[:150], Y[:150]), False)
    assert not kinds(model, fit_params={"sample_weight": weights})
    assert not kinds(RandomForestRegressor(5, random_state=0).fit(X, Y))
