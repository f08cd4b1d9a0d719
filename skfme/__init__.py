"""Forward marginal effects for scikit-learn: how would the prediction change?"""

from skfme import datasets, scoring
from skfme._average import average_marginal_effects
from skfme._effects import ForwardEffects
from skfme._explainer import FMEExplainer

__version__ = "0.1.0"

__all__ = [
    "FMEExplainer",
    "ForwardEffects",
    "average_marginal_effects",
    "datasets",
    "scoring",
]
