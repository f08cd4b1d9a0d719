"""
How far can I trust this number?
================================

Three doubts that a reviewer will raise: did the step leave the data, would another fit
say the same, and would other rows give the same subgroups?
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OrdinalEncoder

from skfme import CAMERegressor, FMEExplainer, bootstrap_ame, subgroup_stability
from skfme.datasets import load_bikes

X, y = load_bikes(return_X_y=True)
encoder = make_column_transformer(
    (OrdinalEncoder(), make_column_selector(dtype_include="category")),
    remainder="passthrough",
)
forest = RandomForestRegressor(50, max_features=1 / 3, random_state=0)
model = make_pipeline(encoder, forest).fit(X, y)

# %%
# Did the step leave the data?
# ----------------------------
# What if each day were in winter? No number leaves its range, so the envelope has no
# objection. But the model has never seen a winter day of 30 degrees, and the distance
# to the nearest training rows shows it.
for check in ("envelope", "neighbors"):
    explainer = FMEExplainer(model, {"season": "winter"}, extrapolation=check).fit(X)
    effects = explainer.explain(X)
    print(f"{check}: {np.sum(effects.status == 'extrapolated')} days left out")

figure, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
winter = X.loc[X["season"] == "winter", "temp"]
ax.axvspan(winter.min(), winter.max(), color="0.92", label="range of real winter days")
for status, color, label in (
    ("ok", "#0173b2", "counts"),
    ("extrapolated", "#d55e00", "left out"),
):
    rows = effects.status == status
    ax.scatter(X["temp"][rows], effects.risk[rows], s=10, color=color, label=label)
ax.set(xlabel="temp", ylabel="extrapolation risk", title="season set to winter")
ax.spines[["top", "right"]].set_visible(False)
_ = ax.legend(loc="lower right")

# %%
# Would another fit say the same?
# -------------------------------
# The interval of ``summary`` holds this forest fixed. The bootstrap refits it. Days
# that follow each other are alike, so we resample whole weeks.
explainer = FMEExplainer(model, {"humidity": -0.1}, extrapolation="envelope").fit(X)
fixed = explainer.explain(X).summary().iloc[0]
weeks = np.arange(len(X)) // 7
refitted = bootstrap_ame(explainer, X, y, groups=weeks, random_state=0)

figure, ax = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
counts, *_ = ax.hist(refitted.replicates, bins=25, color="0.8", label="refitted AMEs")
for height, result, label, color in (
    (1.1, refitted, "with refitting", "#0173b2"),
    (1.2, fixed, "model held fixed", "#d55e00"),
):
    ends = [result.ci_low, result.ci_high]
    ax.plot(ends, [height * counts.max()] * 2, color=color, linewidth=3, label=label)
ax.set(xlabel="AME of humidity - 0.1", ylabel="resamples", title="Two 95% intervals")
ax.spines[["top", "right"]].set_visible(False)
_ = ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))

# %%
# Would other rows give the same subgroups?
# -----------------------------------------
# A Jaccard overlap near 1 means that a subgroup is found again on nearly every
# resample.
fme = FMEExplainer(model, {"temp": 5}, extrapolation="envelope").fit(X).explain(X).fme
came = CAMERegressor(n_subgroups=5).fit(X, fme)
stability = subgroup_stability(came, X, fme, random_state=0)
table = came.subgroups_[["rule", "n", "came"]].join(stability.jaccard)
print(table.round(2).to_string())
print(stability.split_frequency.nlargest(3))
plt.show()
