"""
A table that was prepared before the model
==========================================

A regression of the logarithm of bike rentals on dummies and a square, explained in
rentals, degrees and seasons.
"""

# %%
# The table is prepared by hand, as it often is.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression

from skfme import AMEDisplay, FMEDisplay, undo_preprocessing
from skfme.datasets import load_bikes

bikes, rentals = load_bikes(return_X_y=True)
X = pd.get_dummies(bikes[["temp", "humidity", "windspeed", "season", "weather"]])
X["temp_squared"] = X["temp"] ** 2
estimator = LinearRegression().fit(X, np.log(rentals))

# %%
# A step in ``temp`` alone would leave its square behind, and a step in one dummy would
# give a day two seasons. One call finds these links, and undoes the logarithm.
model, data = undo_preprocessing(estimator, X, y_transform="log")
print(model)

# %%
# Now the square follows the temperature. Two more degrees bring riders on a cool day,
# and keep them away on a hot one. The coefficient of ``temp`` alone is positive.
FMEDisplay.from_estimator(model, data, {"temp": 2}, extrapolation="envelope")
plt.show()

# %%
# The seasons and the weather are categories again, with contrasts between their levels.
AMEDisplay.from_estimator(model, data, step_unit="auto", contrasts="most_frequent")
plt.show()
