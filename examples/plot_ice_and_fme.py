"""
FMEs beside ICE curves and partial dependence
=============================================

An ICE curve follows one row's prediction across a feature's whole range. An FME is the
rise of that curve over one step, from where the row really is.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.inspection import PartialDependenceDisplay
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OrdinalEncoder

from skfme import FMEDisplay, FMEExplainer
from skfme.datasets import load_bikes

X, y = load_bikes(return_X_y=True)
encoder = make_column_transformer(
    (OrdinalEncoder(), make_column_selector(dtype_include="category")),
    remainder="passthrough",
)
forest = RandomForestRegressor(100, max_features=1 / 3, random_state=0)
model = make_pipeline(encoder, forest).fit(X, y)
effects = FMEExplainer(model, {"temp": 5}, extrapolation="envelope").fit(X).explain(X)

# %%
# On the left are the curves of twelve days, with an arrow for each day's FME. Most of a
# curve lies at temperatures that its day never had, such as a winter day at 30 degrees.
# On the right, the height of the arrow is drawn for every day.
days = X[effects.status == "ok"].sort_values("temp").iloc[25::57]
grid = {X.columns.get_loc("temp"): np.linspace(-5, 32, 150)}
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
ice = PartialDependenceDisplay.from_estimator(
    model,
    days,
    ["temp"],
    kind="individual",
    custom_values=grid,  # since scikit-learn 1.7
    ice_lines_kw={"color": "0.6", "alpha": 0.8},
    ax=left,
)
ax = ice.axes_[0, 0]
arrow = {"arrowstyle": "-|>", "color": "#d55e00", "shrinkA": 0, "linewidth": 1.5}
for day, row in effects.to_frame().loc[days.index].iterrows():
    start = X.loc[day, "temp"], row["prediction"]
    ax.annotate("", (start[0] + 5, start[1] + row["fme"]), start, arrowprops=arrow)
ax.set(title="ICE curves and FMEs", ylabel="predicted rentals")
_ = FMEDisplay.from_effects(effects, ax=right)

# %%
# Partial dependence averages the curves. With two features it is one surface for all
# days, while FMEs still show how the days that exist differ.
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
surface = PartialDependenceDisplay.from_estimator(
    model, X[::4], [("temp", "humidity")], grid_resolution=15, ax=left
)
surface.axes_[0, 0].set_title("Partial dependence")
step = {"temp": 5, "humidity": -0.1}
FMEDisplay.from_estimator(model, X, step, extrapolation="envelope", ax=right)
plt.show()
