"""The R package's results (see data/README.rst), and the model behind them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(__file__).parent / "data"
CASES = json.loads((DATA / "table_expected.json").read_text())
BIKE_FOREST = json.loads((DATA / "bikes_temp_forest.json").read_text())


def load_table():
    return pd.read_csv(DATA / "table.csv")


def table_model(X):
    level = X["g"].map({"p": 0, "q": 2, "r": -1, "s": 3, "t": 0.5}).astype(float)
    return (
        3 * np.sin(X["a"])
        + 0.2 * X["a"] * X["b"]
        + level * np.log1p(X["b"] ** 2)
        + (X["k"] == "yes") * 0.02 * X["c"] ** 2
        + X["a"] * np.tanh(X["d"])
    )
