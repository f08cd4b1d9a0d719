"""One file for each library of models, behind the interface in `base.Adapter`.

A library is recognized by the modules of an estimator's classes, so none is imported.
To add one, subclass `Adapter`, override what the library does in its own way, and list
the subclass below.
"""

from typing import Any

from skfme._models.libraries.base import Adapter, package_of
from skfme._models.libraries.catboost import CatBoost
from skfme._models.libraries.glum import Glum
from skfme._models.libraries.lightgbm import LightGBM
from skfme._models.libraries.pygam import PyGAM
from skfme._models.libraries.scikit_learn import ScikitLearn
from skfme._models.libraries.skrub import Skrub
from skfme._models.libraries.statsmodels import Statsmodels
from skfme._models.libraries.xgboost import XGBoost

# By package. The first that matches wins, and most libraries inherit from the last.
_ADAPTERS: dict[str, type[Adapter]] = {
    "catboost": CatBoost,
    "glum": Glum,
    "lightgbm": LightGBM,
    "pygam": PyGAM,
    "skrub": Skrub,
    "statsmodels": Statsmodels,
    "xgboost": XGBoost,
    "sklearn": ScikitLearn,
}


def adapt(estimator: Any) -> Adapter:
    """Return what is known of an estimator, a transformer or a function."""
    packages = {package_of(cls) for cls in type(estimator).__mro__}
    known = (adapter for name, adapter in _ADAPTERS.items() if name in packages)
    return next(known, Adapter)(estimator)


def is_statsmodels(model: Any) -> bool:
    """Tell whether a model is the result of fitting one of statsmodels'."""
    return isinstance(adapt(model), Statsmodels)
