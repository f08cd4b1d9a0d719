"""
Why trees need the exact NLM
============================

A forest's prediction moves in jumps. The R package fmeffects reads it at four points of
the step, which says little about jumps. skfme finds every one in the trees themselves.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OrdinalEncoder

from skfme import FMEExplainer
from skfme.datasets import load_bikes

X, y = load_bikes(return_X_y=True)
encoder = make_column_transformer(
    (OrdinalEncoder(), make_column_selector(dtype_include="category")),
    remainder="passthrough",
)
forest = RandomForestRegressor(
    500, max_features=1 / 3, min_samples_split=5, random_state=0
)
model = make_pipeline(encoder, forest).fit(X, y)

step = {"temp": 5, "humidity": -0.1}
explainer = FMEExplainer(model, step, extrapolation="envelope")
exact = explainer.fit(X).explain(X)
four = explainer.set_params(nlm_intervals=1).fit(X).explain(X)
disagree = (exact.nlm >= 0.9) != (four.nlm >= 0.9)
print(f"Engine: {explainer.engine_}")
for name, effects in (("exact", exact), ("from four points", four)):
    print(
        f"NLM {name}: mean {effects.anlm:.2f}, median {np.nanmedian(effects.nlm):.2f}"
    )
print(f"Days on the wrong side of 0.9: {disagree.sum()} of {exact.summary()['n'][0]}")

# %%
# On the left is the day that four points flatter most: they lie close to the secant,
# and the path does not. On the right are all days.
day = np.nanargmin(np.where(four.nlm >= 0.9, exact.nlm, np.nan))
t = np.linspace(0, 1, 601)
path = X.iloc[[day] * len(t)].copy()
for name, amount in step.items():
    path[name] += t * amount
curve = model.predict(path)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
left.plot(t, curve, color="black", label="prediction")
left.plot([0, 1], curve[[0, -1]], "--", color="#d55e00", label="secant")
left.plot(t[::200], curve[::200], "o", color="#d55e00", label="the four points")
left.set(
    title=f"NLM {exact.nlm[day]:.2f}; from four points {four.nlm[day]:.2f}",
    xlabel="fraction of the step",
    ylabel="predicted rentals",
)
left.legend(frameon=False)
shown = np.clip([exact.nlm, four.nlm], 0, 1)
right.scatter(*shown[:, ~disagree], s=9, color="0.6")
right.scatter(*shown[:, disagree], s=9, color="#d55e00", label="wrong side of 0.9")
right.set(
    title="All days, with NLMs below 0 drawn at 0",
    xlabel="exact NLM",
    ylabel="NLM from four points",
)
right.legend(loc="lower right")
for ax in (left, right):
    ax.spines[["top", "right"]].set_visible(False)
plt.show()
