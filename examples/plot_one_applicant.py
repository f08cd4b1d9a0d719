"""
One applicant: from the prediction to the smallest change
=========================================================

A lender accepts applicants whose predicted risk is at most 20%. This example follows
one who was refused, and asks the model what would have made the difference.
"""

# %%
# The loans are made up. The risk rises with the debt relative to the income, and falls
# with the years in a job.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier

from skfme import PredictionDisplay, required_steps

rng = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "income": rng.lognormal(10.6, 0.4, 8000).round(-2),
        "debt": rng.gamma(2, 5000, 8000).round(-2),
        "years_in_job": rng.geometric(0.15, 8000) - 1,
        "home": pd.Categorical(rng.choice(["own", "rent", "parents"], 8000)),
    }
)
risk = 4 * X["debt"] / X["income"] - 0.1 * X["years_in_job"] - 2
y = rng.logistic(size=8000) < risk + 0.5 * (X["home"] == "rent")
model = HistGradientBoostingClassifier(
    max_depth=3, categorical_features=["home"], random_state=0
).fit(X, y)

# %%
# The prediction
# --------------
applicant = pd.DataFrame(
    {"income": [36_000.0], "debt": [9_000.0], "years_in_job": [5], "home": ["rent"]}
).astype(X.dtypes)
print(f"Predicted risk: {model.predict_proba(applicant)[0, 1]:.0%}")

# %%
# The smallest change in each feature
# -----------------------------------
# Each feature gets the changes that make sense for it. This applicant could wait five
# more years at most. ``holds_until`` shows whether the risk stays low
# beyond the new value, or only dips there.
features = {
    "income": "increase",
    "debt": (0, None),
    "years_in_job": (5, 10),
    "home": ["own", "parents"],
}
steps = required_steps(model, applicant, features, at_most=0.2, X_train=X)
print(steps.drop(columns="prediction").round(2).to_string(index=False))

# %%
# The same in a picture
# ---------------------
# Each panel changes one feature of this applicant, and the stars are the steps found.
display = PredictionDisplay.from_estimator(
    model, applicant, list(features), X_train=X, n_values=200, n_cols=2, percent=True
)
for ax, step in zip(display.axes_, steps.itertuples(), strict=True):
    ax.axhline(0.2, color="gray", linewidth=0.8)
    if step.status == "found" and step.feature != "home":
        ax.plot(step.new_value, step.new_prediction, "k*", markersize=11)
plt.show()

# %%
# The smallest of them
# --------------------
# ``best=True`` compares the steps in SDs, and the conditional check confirms that the
# changed applicant resembles others in the data. This is a fact about the model: it
# does not promise that the change would make the loan safer.
best = required_steps(
    model,
    applicant,
    features,
    at_most=0.2,
    best=True,
    X_train=X,
    extrapolation="conditional",
)
print(best[["feature", "step", "size", "status"]].round(2).to_string(index=False))
