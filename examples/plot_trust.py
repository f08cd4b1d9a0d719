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
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OrdinalEncoder

from skfme import (
    CAMERegressor,
    FMEExplainer,
    bootstrap_ame,
    subgroup_stability,
)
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
# Suppose that the model also had the felt temperature, which follows the real one
# closely. Warming a day while it feels the same stays within each feature's range, so
# the envelope hardly objects. Yet no such day exists, as its nearest neighbours show.
noise = np.random.default_rng(0).normal(scale=0.8, size=len(X))
pair = X[["temp"]].assign(felt=X["temp"] + noise)
line = LinearRegression().fit(pair, y)

figure, axes = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
for ax, check in zip(axes, ("envelope", "neighbors"), strict=True):
    explainer = FMEExplainer(line, {"temp": 5}, extrapolation=check).fit(pair)
    counts = explainer.explain(pair).status == "ok"
    ax.scatter(pair["temp"], pair["felt"], s=6, color="0.75", label="real days")
    for rows, color, label in (
        (pair[counts], "#0173b2", "stepped, counts"),
        (pair[~counts], "#d55e00", "stepped, left out"),
    ):
        ax.scatter(rows["temp"] + 5, rows["felt"], s=6, color=color, label=label)
    ax.set(xlabel="temp", title=f"{check}: {np.sum(~counts)} days left out")
    ax.spines[["top", "right"]].set_visible(False)
axes[0].set_ylabel("felt")
_ = axes[0].legend(frameon=False, markerscale=2)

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
