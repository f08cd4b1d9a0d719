"""pyGAM."""

import copy
from typing import Any

import numpy as np

from skfme._models.libraries.base import Adapter, Inputs, Outputs, is_a, package_of


class PyGAM(Adapter):
    """A generalized additive model."""

    clones_faithfully = False
    # The exposure of PoissonGAM.fit does no more than fit the rate with these weights.
    weight_argument = "weights"

    def estimator_type(self) -> str | None:
        return "classifier" if is_a(self.estimator, "LogisticGAM") else "regressor"

    def outputs(self) -> Outputs:
        if self.is_classifier():
            return Outputs([[0, 1]], column_classes=[1])
        return Outputs(count=1)

    def statistic(self, output: int) -> str | None:
        level = getattr(self.estimator, "expectile", 0.5)
        return None if level == 0.5 else f"{level:g} expectile"

    def inputs(self) -> Inputs:
        if not hasattr(self.estimator, "coef_"):
            return Inputs()
        categorical = [
            int(feature)
            for term in self.estimator.terms
            if not term.isintercept
            # A tensor term has lists of both.
            for feature, dtype in zip(
                np.ravel(term.feature), np.ravel(term.dtype), strict=True
            )
            if dtype == "categorical"
        ]
        return Inputs(categorical=categorical)

    def is_row_wise(self) -> bool:
        return package_of(type(self.estimator)) == "pygam"

    def clone(self) -> Any:
        # scikit-learn's `clone` takes the terms for estimators, and empties them.
        return type(self.estimator)(**copy.deepcopy(self.estimator.get_params()))
