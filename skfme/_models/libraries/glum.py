"""glum's generalized linear models."""

from skfme._models.libraries.scikit_learn import ScikitLearn


class Glum(ScikitLearn):
    """A GeneralizedLinearRegressor, with or without cross-validation."""

    offset_argument = "offset"
