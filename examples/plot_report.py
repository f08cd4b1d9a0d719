"""
A page to send to a colleague
=============================

One call sums up a fitted model in a page that needs no network and no server.
"""

# %%
# The model can be any fitted estimator or pipeline. This one was fitted on a prepared
# table, with dummies and a square, and on the logarithm of the outcome.
import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor

from skfme import EffectsReport
from skfme.datasets import load_bikes

days, rentals = load_bikes(return_X_y=True)
X = pd.get_dummies(days, columns=["season", "weather"])
X["temp_squared"] = X["temp"] ** 2
y = np.log(rentals)
model = HistGradientBoostingRegressor(max_iter=50, random_state=0).fit(X, y)

# %%
# The report finds all three, and speaks of seasons, temperature and percent. With
# ``y``, the leading features get intervals. ``report.write_html(path)`` saves the page,
# and ``report.open()`` opens it in a browser. In a notebook it shows itself, as here.
words = {"outcome": "demand", "unit": "rentals", "labels": {"temp": "temperature"}}
report = EffectsReport(model, X, y, **words, n_features=4, verbose=False)
report  # noqa: B018

# %%
# The numbers behind the page are ordinary tables, on the model's own scale.
print(report.table[["feature", "step", "ame", "n"]].head().round(3).to_string())
print(report.inference)

# %%
# A page for one row
# ------------------
# What weather would have brought 4,000 rentals on one cool day? This page holds that
# day's data.
EffectsReport(
    model,
    X.iloc[[400]],
    y,
    X_train=X,
    features=["temp", "humidity", "windspeed", "weather"],
    at_least=np.log(4000),
    **words,
    verbose=False,
)
