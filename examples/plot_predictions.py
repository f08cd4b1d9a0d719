"""
How many rentals at each temperature?
=====================================

An effect is a difference. This example looks at the levels themselves: the mean
prediction if every day had the same temperature, or the same weather.
"""

# %%
import matplotlib.pyplot as plt
from sklearn.ensemble import HistGradientBoostingRegressor

from skfme import PredictionDisplay, average_predictions
from skfme.datasets import load_bikes

X, y = load_bikes(return_X_y=True)
model = HistGradientBoostingRegressor(max_iter=50, random_state=0).fit(X, y)

# %%
# The mean, and single days
# -------------------------
# The thin lines are a few days' own curves, and the marks along the axis show where the
# data lie. Rentals rise with the temperature until the days get hot.
_ = PredictionDisplay.from_estimator(model, X, ["temp", "humidity", "weather"])

# %%
# By group
# --------
# The second year was busier at every temperature, and gained more from warmth.
_ = PredictionDisplay.from_estimator(model, X, "temp", by="year")

# %%
# How sure is it?
# ---------------
# The bootstrap refits the model, so its band includes the uncertainty of the fit. Take
# the default of 200 resamples for numbers that you report.
table = average_predictions(
    model, X, ["temp", "weather"], y=y, method="bootstrap", n_resamples=40, n_values=20
)
print(table.tail(3).round(0).to_string(index=False))
PredictionDisplay.from_table(table)
plt.show()
