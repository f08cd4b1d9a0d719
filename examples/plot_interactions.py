"""
Which features work together?
=============================

Warm days bring more bike rentals, but not always equally many. This example finds the
pairs of steps whose effects depend on each other, and looks at one of them.
"""

# %%
import matplotlib.pyplot as plt
from sklearn.ensemble import HistGradientBoostingRegressor

from skfme import Contrast, InteractionDisplay, interaction_effects
from skfme.datasets import load_bikes

X, y = load_bikes(return_X_y=True)
model = HistGradientBoostingRegressor(max_iter=50, random_state=0).fit(X, y)

# %%
# All pairs of the leading features
# ---------------------------------
# The numbers are rentals a day. ``interaction`` is the mean change in one step's effect
# when the other is taken. ``strength`` ignores the sign, so it is also large where the
# change goes one way on some days and the other way on the rest.
table = interaction_effects(model, X, top=5)
print(table.head(5).round(0).to_string(index=False))
InteractionDisplay.from_table(table)
plt.show()

# %%
# One pair, with an interval
# --------------------------
# Does going from a cold day to a mild one bring more rentals in the second year?
first, second = X["year"].cat.categories
steps = {"temp": Contrast(5, 20), "year": Contrast(first, second)}
pair = interaction_effects(model, X, steps, y=y, method="bootstrap", n_resamples=40)
print(pair[["interaction", "ci_low", "ci_high"]].round(0).to_string(index=False))
