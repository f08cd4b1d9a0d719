"""glum's generalized linear models."""

from skfme._models.libraries.base import Inputs, Quantity
from skfme._models.libraries.formulas import formula_inputs, outcome_of
from skfme._models.libraries.scikit_learn import ScikitLearn


class Glum(ScikitLearn):
    """A GeneralizedLinearRegressor, with or without cross-validation."""

    offset_argument = "offset"

    def outcome(self) -> Quantity:
        left = getattr(self.estimator, "y_model_spec_", None)
        return outcome_of(None if left is None else left.column_names[0])

    def inputs(self) -> Inputs:
        if hasattr(self.estimator, "X_model_spec_"):
            return formula_inputs(self.estimator.feature_names_)
        # A category has its name once for each level, and an array has "_col_0".
        names = list(
            dict.fromkeys(map(str, getattr(self.estimator, "term_names_", ())))
        )
        return Inputs(names, "position") if names and names[0] != "_col_0" else Inputs()
