"""One file for each library of models, behind the interface in `base.Adapter`.

A library is recognized by the modules of an estimator's classes, so none is imported.
To add one, subclass `Adapter`, override what the library does in its own way, and list
the subclass below.
"""

from collections.abc import Callable
from typing import Any

from skfme._models.libraries.base import Adapter, is_a, package_of
from skfme._models.libraries.catboost import CatBoost
from skfme._models.libraries.flaml import FLAML
from skfme._models.libraries.glum import Glum
from skfme._models.libraries.lifelines import Lifelines
from skfme._models.libraries.lightgbm import LightGBM
from skfme._models.libraries.linearmodels import Linearmodels
from skfme._models.libraries.pyfixest import Pyfixest
from skfme._models.libraries.pygam import PyGAM
from skfme._models.libraries.scikit_learn import ScikitLearn
from skfme._models.libraries.scikit_survival import ScikitSurvival
from skfme._models.libraries.skrub import Skrub
from skfme._models.libraries.statsmodels import Statsmodels
from skfme._models.libraries.statsmodels_parts import statsmodels_adapter
from skfme._models.libraries.xgboost import XGBoost

# By package, with the classes that it is for if that is not all of them. The first that
# matches wins, and most libraries inherit from the last.
_ADAPTERS: dict[str, tuple[Callable[[Any], Adapter], tuple[str, ...]]] = {
    "catboost": (CatBoost, ()),
    "flaml": (FLAML, ("AutoML",)),
    "glum": (Glum, ()),
    "lifelines": (Lifelines, ("RegressionFitter",)),
    "lightgbm": (LightGBM, ()),
    "linearmodels": (Linearmodels, ("_LSModelResultsBase", "PanelResults")),
    "pyfixest": (Pyfixest, ("Feols",)),
    "pygam": (PyGAM, ()),
    "skrub": (Skrub, ()),
    "sksurv": (ScikitSurvival, ("SurvivalAnalysisMixin",)),
    "statsmodels": (statsmodels_adapter, ()),
    "xgboost": (XGBoost, ()),
    "sklearn": (ScikitLearn, ()),
}


def adapt(estimator: Any) -> Adapter:
    """Return what is known of an estimator, a transformer or a function."""
    if isinstance(estimator, Adapter):  # a refit of PHReg, which has two results
        return estimator
    packages = {package_of(cls) for cls in type(estimator).__mro__}
    for name, (adapter, classes) in _ADAPTERS.items():
        if name in packages and (not classes or is_a(estimator, *classes)):
            return adapter(estimator)
    return Adapter(estimator)


def is_statsmodels(model: Any) -> bool:
    """Tell whether a model is the result of fitting one of statsmodels'."""
    return isinstance(adapt(model), Statsmodels)
