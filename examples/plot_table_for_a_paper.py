"""
A table for a paper
===================

A trial compares three diets with the usual one. We estimate every pairwise difference,
allow for their number, and write the table out. The data are simulated: only the
fasting diet works, and it takes off 2 kg.
"""

# %%
# The patients come from 60 clinics. Those of one clinic are alike, so the clinics are
# passed as ``groups``.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor

from skfme import infer_ame

rng, n = np.random.default_rng(3), 1200
diets = ["usual", "low fat", "low sugar", "fasting"]
clinic = rng.integers(60, size=n)
X = pd.DataFrame(
    {
        "diet": pd.Categorical.from_codes(rng.integers(4, size=n), diets),
        "age": rng.integers(25, 70, n),
        "bmi": rng.normal(30, 3, n),
    }
)
y = -2.0 * (X["diet"] == "fasting") - (X["bmi"] - 30) / 3 + rng.normal(size=60)[clinic]
y += 3 * rng.normal(size=n)
model = HistGradientBoostingRegressor(max_iter=30, max_depth=3).fit(X, y)

options = {"contrasts": "pairwise", "groups": clinic, "random_state": 0}
result = infer_ame(model, X, y, ["diet"], **options)
print(result)

# %%
# Does the diet matter at all? The six differences follow from three, so the test has
# three degrees of freedom.
print(result.joint_test().round(3))

# %%
# Among six tests, one may well be significant by chance. The max-t method adjusts the
# p-values, and widens the intervals so that all six hold together.
adjusted = result.adjust("max-t")
steps = [f"{step.start} to {step.end}" for step in result.table["step"]]
figure, ax = plt.subplots(figsize=(6.4, 3.4), layout="constrained")
for one, width, label in ((adjusted, 1.2, "all together"), (result, 3.5, "each alone")):
    ends = one.table["ci_low"], one.table["ci_high"]
    ax.hlines(steps, *ends, color="#0173b2", linewidth=width, label=label)
ax.plot(result.table["estimate"], steps, "o", color="#0173b2")
ax.axvline(0, color="0.5", linewidth=0.8)
ax.set(xlabel="difference in weight (kg)", title="95% intervals", ylim=(5.5, -0.5))
ax.spines[["top", "right"]].set_visible(False)
ax.legend(frameon=False, loc="upper left")
plt.show()

# %%
# ``to_markdown`` and ``to_html`` give the same table as ``to_latex``.
print(adjusted.to_latex(labels={"diet": "Diet"}))
