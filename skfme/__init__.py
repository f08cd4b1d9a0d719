"""Forward marginal effects for scikit-learn: how would the prediction change?"""

from importlib import import_module
from typing import Any

from skfme import datasets, scoring
from skfme._average import average_marginal_effects
from skfme._effects import ForwardEffects
from skfme._explainer import FMEExplainer
from skfme._extrapolation import NeighborsDetector

__version__ = "0.1.0"

__all__ = [
    "FMEExplainer",
    "ForwardEffects",
    "NeighborsDetector",
    "average_marginal_effects",
    "datasets",
    "scoring",
]

# Imported on first use, so that `import skfme` does not load matplotlib.
_LAZY = {
    "AMEDisplay": "skfme._plot.ame",
    "CAMEDisplay": "skfme._plot.came",
    "FMEDisplay": "skfme._plot.fme",
    "StepSizeDisplay": "skfme._plot.step_size",
    "CAMERegressor": "skfme._subgroups",
    "subgroup_stability": "skfme._subgroups",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'skfme' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)
