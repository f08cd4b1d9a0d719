"""Forward marginal effects for scikit-learn: how would the prediction change?"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from skfme import datasets, exceptions, scoring
from skfme._effects import ForwardEffects
from skfme._explainer import FMEExplainer
from skfme._extrapolation import NeighborsDetector
from skfme._inference import AMEInference, bootstrap_ame, infer_ame
from skfme._preprocessing import PreprocessedModel, undo_preprocessing
from skfme._questions.average import average_marginal_effects
from skfme._questions.interactions import interaction_effects
from skfme._questions.predictions import average_predictions
from skfme._questions.required_steps import required_steps
from skfme._steps import Contrast, Multiply, SetTo
from skfme._subgroups import CAMERegressor, subgroup_stability

if TYPE_CHECKING:
    from skfme._plot.ame import AMEDisplay
    from skfme._plot.came import CAMEDisplay
    from skfme._plot.fme import FMEDisplay
    from skfme._plot.interaction import InteractionDisplay
    from skfme._plot.prediction import PredictionDisplay
    from skfme._plot.step_size import StepSizeDisplay
    from skfme._report.report import EffectsReport

__version__ = "0.2.0"

__all__ = [
    "AMEDisplay",
    "AMEInference",
    "CAMEDisplay",
    "CAMERegressor",
    "Contrast",
    "EffectsReport",
    "FMEDisplay",
    "FMEExplainer",
    "ForwardEffects",
    "InteractionDisplay",
    "Multiply",
    "NeighborsDetector",
    "PredictionDisplay",
    "PreprocessedModel",
    "SetTo",
    "StepSizeDisplay",
    "average_marginal_effects",
    "average_predictions",
    "bootstrap_ame",
    "datasets",
    "exceptions",
    "infer_ame",
    "interaction_effects",
    "required_steps",
    "scoring",
    "subgroup_stability",
    "undo_preprocessing",
]

# Imported on first use, so that `import skfme` loads neither matplotlib nor jinja2.
_LAZY = {
    "AMEDisplay": "_plot.ame",
    "CAMEDisplay": "_plot.came",
    "EffectsReport": "_report.report",
    "FMEDisplay": "_plot.fme",
    "InteractionDisplay": "_plot.interaction",
    "PredictionDisplay": "_plot.prediction",
    "StepSizeDisplay": "_plot.step_size",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'skfme' has no attribute {name!r}")
    return getattr(import_module(f"skfme.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY})
