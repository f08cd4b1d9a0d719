"""What a report computes, against plain calls and closed forms."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.tree import DecisionTreeRegressor

from skfme import Contrast, Multiply, SetTo, average_marginal_effects
from skfme._report import figures
from tests.helpers import Recorder, stepped
from tests.report.pages import (
    X,
    caveats_of,
    model,
    part_of,
    report_of,
    run_code,
    sections_of,
    text_of,
)

pytestmark = pytest.mark.usefixtures("no_figures")
NUMBERS = X[["a", "b"]]
Y = model(X).rename("price") + np.random.default_rng(1).normal(size=300)
DEFAULTS = {"step_unit": "auto", "contrasts": "most_frequent"}


@pytest.fixture(scope="module")
def report():
    return report_of()


def test_the_table_is_ranked_by_the_mean_absolute_fme(report):
    expected = average_marginal_effects(
        model, X, ["b", "a", "g"], extrapolation="envelope", **DEFAULTS
    )
    assert abs(expected["ame"][0]) < expected["ame"][1]
    assert_frame_equal(report.table, expected)
    assert report.table.attrs == expected.attrs


def test_the_ranking_follows_the_weights():
    def by_side(X):
        return np.where(X["g"] == "q", 2 * X["a"], 4 * X["b"])

    options = {"features": {"a": 1, "b": 1}, "n_features": 0}
    plain = report_of(by_side, **options)
    assert X["g"].eq("q").mean() * 2 < X["g"].ne("q").mean() * 4
    weighted = report_of(by_side, sample_weight=1 + 9 * (X["g"] == "q"), **options)
    assert list(plain.table["feature"]) == ["b", "a"]
    assert list(weighted.table["feature"]) == ["a", "b"]


def test_findings(report):
    rows = X[X["b"] + 2 <= X["b"].max()]
    fme = model(stepped(rows, {"b": 2})) - model(rows)
    first, *others = report.findings
    start, exception = first.split("; ")
    verb = "raises" if fme.mean() > 0 else "lowers"
    assert (
        start
        == f"2 more in b {verb} the prediction by {abs(fme.mean()):.2f} on average"
    )
    threshold = float(re.search(r"(above|at most) ([-.\d]*\d)", exception)[2])
    own = fme[(rows["b"] > threshold) == ("above" in exception)].mean()
    assert own * fme.mean() < 0
    assert exception.endswith(f" it by {abs(own):.2f}.")
    assert others == [
        "5 more in a raises the prediction by 2.00 on average.",
        "Changing g from q to r raises the prediction by 1.00 on average.",
    ]
    assert all(finding in repr(report) for finding in report.findings)


def test_a_section_states_its_facts(report):
    curved, straight, labels = map(text_of, sections_of(report))
    used = X[X["a"] + 5 <= X["a"].max()]
    before = model(used).mean()
    for words in (
        f"from {before:.3g} to {before + 2:.3g}, which is {1 + 2 / before:.3g} times",
        "Nearly a straight line",
        f"{len(used)} of 300. Left out: {300 - len(used)} that would lie outside",
        "None were found in which the effect differs much",
    ):
        assert words in straight
    assert "4 subgroups explain 9" in curved
    assert "Linearity" not in labels


def test_a_tied_feature_is_named_and_its_rows_are_counted():
    rows = X.assign(twin=X["a"] + X["b"] / 20)
    (section,) = sections_of(report_of(model, rows, features=["a"]))
    n_used = np.sum(X["a"] + 5 <= X["a"].max())
    assert f"In {n_used} rows (100%) the change gives" in text_of(section)
    assert "tied to twin" in text_of(section)


def test_a_rare_label_is_named():
    rows = X.assign(g=["r"] * 3 + ["q"] * 297)
    (section,) = sections_of(report_of(model, rows, features=["g"]))
    assert "Only 3 of the 300 rows have r in g." in text_of(section)
    assert "too few rows to tell whether the changed ones are plausible" in section


def test_subgroups_that_explain_next_to_nothing_are_not_shown():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"a": rng.random(5000), "side": rng.random(5000) < 0.5})

    def wavy(X):
        return X["a"] * X["side"] * 1.2 + np.sin(1e4 * X["a"])

    report = report_of(wavy, rows, features={"a": 0.2})
    (section,) = sections_of(report)
    found = run_code(section, model=wavy, X=rows)["subgroups"]
    assert found.n_subgroups_ == 2
    assert 0 < found.cv_scores_[2] < 0.01
    assert "None were found that hold up" in text_of(section)


def test_given_steps_are_in_raw_units():
    features = [
        {"a": 3},
        {"b": Multiply(0.5)},
        {"a": -1, "g": "r"},
        "g",
        {"a": SetTo(9)},
    ]
    report = report_of(features=features)
    by_step = dict(zip(report.table["step"], report.table["ame"], strict=True))
    assert by_step[3] == pytest.approx(1.2)
    assert by_step[Multiply(0.5)] == pytest.approx(-0.75 * np.mean(X["b"] ** 2))
    assert by_step[Contrast("q", "r")] == pytest.approx(1)
    starts = {"Multiplying b by", "Setting a to", "Taking the steps", "Changing g from"}
    assert {" ".join(text.split()[:3]) for text in report.findings} == starts
    assert report.warnings == []


def test_the_sample_is_seeded_and_bounds_the_work():
    rows, recorder = pd.concat([X] * 10, ignore_index=True), Recorder(model)
    first = report_of(recorder, rows, max_samples=100, n_features=0)
    assert max(map(len, recorder.calls)) <= 100
    assert "a random sample of 100 of the 3,000 rows" in caveats_of(first)
    same, other = (
        report_of(Recorder(model), rows, max_samples=100, n_features=0, random_state=k)
        for k in (0, 1)
    )
    assert first.html() == same.html() != other.html()


def test_the_code_reproduces_a_sampled_and_weighted_section(capsys):
    given = {"X": NUMBERS, "y": Y, "sample_weight": np.linspace(0, 2, 300) ** 2}
    fitted = LinearRegression().fit(NUMBERS, Y)
    report = report_of(
        fitted,
        NUMBERS,
        Y,
        sample_weight=given["sample_weight"],
        max_samples=250,
        random_state=3,
    )
    for i, section in enumerate(sections_of(report)):
        found = run_code(section, model=fitted, **given)
        columns = list(report.table)[2:]
        assert_allclose(
            found["effects"].summary()[columns],
            report.table[columns][i : i + 1],
            atol=1e-12,
        )
        columns = ["estimate", "se"]
        assert_allclose(
            found["inference"].table[columns],
            report.inference.table[columns][i : i + 1],
        )
    assert "median 1.00" in capsys.readouterr().out


def test_the_code_reproduces_the_subgroups_and_the_exact_nlm():
    tree = DecisionTreeRegressor(max_depth=6, random_state=0).fit(NUMBERS, Y)
    (section,) = sections_of(report_of(tree, NUMBERS, n_features=1))
    found, text = run_code(section, model=tree, X=NUMBERS), text_of(section)
    nlm = found["paths"].nlm[~np.isnan(found["paths"].nlm)]
    assert f"median NLM of {len(nlm)} rows is {np.median(nlm):.2f}" in text
    assert found["subgroups"].n_subgroups_ > 1
    for group in found["subgroups"].subgroups_.itertuples():
        shown = re.search(rf" {group.n} ([-+][\d.]+) ", text)[1]
        assert shown == f"{group.came:+.{len(shown.partition('.')[2])}f}"


def test_the_curves_are_the_mean_predictions(monkeypatch):
    drawn = []

    def keep(draw, width, height):
        drawn.append(ax := Figure().add_subplot())
        draw(ax)
        return "<svg></svg>"

    monkeypatch.setattr(figures, "to_svg", keep)
    report_of(features=["b"], outcome="the price", unit="euros", labels={"b": "bend"})
    (ax,) = drawn
    values, curve = max(
        (line.get_data() for line in ax.lines), key=lambda xy: len(xy[0])
    )
    assert_allclose(curve, [model(X.assign(b=value)).mean() for value in values])
    assert len(values) > 10
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("bend", "price (euros)")


def test_interactions_are_named_or_said_to_be_absent(report):
    assert "There is no strong interaction among the 3" in part_of(
        report, "interactions"
    )

    def product(X):
        return X["a"] * (1 + 2 * (X["g"] == "r")) + X["b"]

    section = part_of(report_of(product), "interactions")
    assert "(g from q to r; a + 5) put the prediction 10.0 higher than" in section
    assert section.count("<dt>") == 1
    assert run_code(section, model=product, X=X)["pairs"]["interaction"][
        0
    ] == pytest.approx(10)


def test_a_wide_table_is_searched_where_it_matters():
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 60))).add_prefix("x")
    rows["x50"] = rows["x0"] + 0.5 * rows["x50"]

    def wide(X):
        return X["x0"] * (1 + 5 * (X["x55"] > 0)) + 0.01 * X.sum(axis=1)

    (section,) = sections_of(report_of(wide, rows, features={"x0": 1}))
    assert "where x55 is above" in section
    assert "tied to x50" in section
    found = run_code(section, model=wide, X=rows)
    assert found["subgroups"].n_features_in_ == found["check"].n_features_in_ == 30
    assert f"In {found['unusual'].sum()} rows" in section


@pytest.mark.parametrize(
    ("n_classes", "target", "shown"),
    [(2, None, ["mid"]), (3, None, ["high", "low", "mid"]), (3, "low", ["low"])],
)
def test_classes(n_classes, target, shown):
    labels = pd.qcut(Y, n_classes, ["low", "mid", "high"][:n_classes]).astype(str)
    fitted = LogisticRegression().fit(NUMBERS, labels)
    report = report_of(fitted, NUMBERS, labels, target=target, features={"a": 5})
    rows = NUMBERS[X["a"] + 5 <= X["a"].max()]
    change = fitted.predict_proba(stepped(rows, {"a": 5})) - fitted.predict_proba(rows)
    ames = pd.Series(change.mean(axis=0), fitted.classes_)[shown]
    assert_allclose(report.table["ame"], ames)
    assert ("target" in report.table) == (len(shown) > 1)
    parts = ames.items(), sections_of(report), report.inference.table["ci_low"]
    for (label, ame), section, low in zip(*parts, strict=True):
        text = text_of(section)
        points = re.search(f"of “{label}” by ([\\d.]+) percentage points", text)[1]
        assert float(points) == pytest.approx(abs(100 * ame), rel=0.05)
        if shown := re.search(r"Interval ([-+][\d.]+) to", text):
            assert float(shown[1]) == pytest.approx(100 * low, abs=0.051)
        else:
            assert "None can be given" in text


def test_several_outputs_of_a_function():
    report = report_of(lambda X: np.c_[X["a"], -X["a"]], NUMBERS, n_features=0)
    assert report.table[["target", "feature"]].to_numpy().tolist() == [
        [0, "a"],
        [1, "a"],
    ]
    assert_allclose(report.table["ame"], [5, -5])
