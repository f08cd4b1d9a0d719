import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skfme import InteractionDisplay, interaction_effects
from tests.plot.boxes import assert_tidy

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.uniform(0, 9, (200, 3)), columns=list("abc"))
X["g"] = rng.choice(["p", "q", "r"], 200, p=[0.6, 0.3, 0.1])
NAN = np.nan


def model(X):
    return 2 * X["a"] * X["b"] - 7 * X["b"] * X["c"] + X["a"] * (X["g"] == "q")


def show(rows=X, features=None, function=model, **options):
    return InteractionDisplay.from_estimator(
        function, rows, features, step_unit="raw", X_train=X, **options
    )


def cells(mesh):
    return mesh.get_array().filled(NAN).ravel()


def rows_of(ax):
    return [text.get_text() for text in ax.get_yticklabels()]


@pytest.mark.parametrize("rows", [X, X[:1]], ids=len)
def test_each_cell_holds_its_pairs_strength_with_the_strongest_first(rows):
    display = show(rows, labels={"c": "cost"})
    assert rows_of(display.ax_) == [
        "cost + 1",
        "a + 1",
        "g from p to q",
        "g from p to r",
    ]
    expected = [[7, NAN, NAN, NAN], [2, 0, NAN, NAN], [0, 0, 1, NAN], [0, 0, 0, NAN]]
    assert_allclose(cells(display.meshes_[0]), np.ravel(expected))
    texts = [text.get_text() for text in display.ax_.texts]
    assert texts[:3] == ["7.0", "2.0", "0.0"]
    assert texts[-4:] == ["b + 1", "cost + 1", "a + 1", "g from p to q"]
    assert_tidy(display.figure_)


def test_groups_get_a_panel_each_on_one_scale():
    def function(X):
        return X["a"] * X["b"] * X["g"].map({"p": 1, "q": -2, "r": 3})

    display = show(X, ["a", "b"], function, by="g")
    assert [ax.get_title("left") for ax in display.axes_] == [f"g = {g}" for g in "pqr"]
    assert_allclose([cells(mesh) for mesh in display.meshes_], [[1], [2], [3]])
    assert_allclose([mesh.get_clim() for mesh in display.meshes_], [[0, 3]] * 3)
    assert_tidy(display.figure_)


def test_only_the_strongest_steps_in_a_given_axes():
    _, ax = plt.subplots()
    display = show(ax=ax, max_steps=3, mesh_kw={"vmax": 20})
    assert display.ax_ is ax
    assert_allclose(cells(display.meshes_[0]), [7, NAN, 2, 0])
    assert display.meshes_[0].get_clim()[1] == 20
    assert display.colorbar_.ax.texts[0].get_text().startswith("The 3 of 5 steps")


@pytest.mark.parametrize("scale", [0, 1e-6, 1e7])
def test_long_labels_and_any_scale(scale):
    start = "Professional, scientific and technical activities of every kind, in "
    rows = X.assign(g=start + X["g"])
    table = interaction_effects(lambda X: scale * X["a"] * X["b"] + X["c"], rows)
    assert_tidy(InteractionDisplay.from_table(table[-1:]).figure_)
    display = InteractionDisplay.from_table(table)
    assert len(set(rows_of(display.ax_))) == 4
    assert_tidy(display.figure_)


def test_bad_options():
    with pytest.raises(ValueError, match="must be the result of interaction_effects"):
        InteractionDisplay.from_table(X)
    with pytest.raises(ValueError, match="max_steps must be an integer of at least 2"):
        show(max_steps=1)
    with pytest.raises(TypeError, match="labels must be None or a dict"):
        show(labels=["cost"])
