"""Whether a model is fitted, and fitting a copy of it.

scikit-learn calls an estimator fitted if it has an attribute that ends in an
underscore. Wrappers often have none. To refit one would explain another model than the
user's, so here a model that predicts is fitted.

A refit must be the user's model on other rows. scikit-learn's `clone` gets some
libraries wrong, and drops what was passed to `fit`, so their adapters make the copies.
Whatever the model leaves to chance gets a seed, and folds that it holds as positions of
rows move with those rows.
"""

import copy
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from inspect import isgenerator
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import PredefinedSplit
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skfme._base.messages import listing, warn
from skfme._base.typing import IntArray
from skfme._models.description import describe, final_estimator, unfreeze, wrapping_of
from skfme._models.libraries import adapt
from skfme._models.libraries.base import is_a, package_of
from skfme._models.parts import clones_faithfully
from skfme._models.response import METHODS
from skfme._table import as_table, is_dask_frame, n_rows_of
from skfme.exceptions import InferenceWarning

# Arguments of `fit` that would start a booster from a model that has seen every row.
_WARM_STARTS = ("xgb_model", "init_model")
# Arguments of `fit` that shift each row's prediction, but that `predict` is not given.
_OFFSETS = ("base_margin", "baseline", "exposure", "init_score", "offset")
_FIXED_FOLDS = (PredefinedSplit, list, tuple, np.ndarray)
_SEEDS = 2**31 - 1


def fitted_model(estimator: Any, X: Any, y: Any) -> Any:
    """Return the model itself if it is fitted, and otherwise a fitted clone."""
    if isinstance(estimator, type):
        raise TypeError(
            f"estimator is the class {estimator.__name__}. Pass a fitted instance."
        )
    if not _fails_fitted_check(estimator):
        return estimator
    error = _error_in_predicting(estimator, X)
    # NotFittedError is an AttributeError. Any other is likely to be about X.
    if error is None or not (
        isinstance(error, AttributeError) or is_unfitted(estimator)
    ):
        return estimator
    if is_dask_frame(X):
        raise ValueError(
            f"estimator ({type(estimator).__name__}) is not fitted, and fitting it "
            "would gather the Dask DataFrame in one place. Fit it first, perhaps on "
            "X.sample(frac=0.01).compute()."
        ) from error
    if y is None:
        raise ValueError(
            f"estimator ({type(estimator).__name__}) is not fitted, and fitting it "
            "requires y to be passed, but the target y is None. Fit the model first, "
            "or pass y to FMEExplainer.fit."
        ) from error
    return _fit_on_copies(_clone_model(estimator), X, y, {})


def _error_in_predicting(model: Any, X: Any) -> Exception | None:
    """Try the model on the first rows of X, and return what it raises."""
    table = as_table(X.head(npartitions=1) if is_dask_frame(X) else X)
    rows = table.take(np.arange(min(table.n_rows, 5)))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            methods = [name for name in METHODS if hasattr(model, name)]
            getattr(model, methods[-1] if methods else "predict")(rows)
    except Exception as error:
        return error
    return None


def is_unfitted(model: Any) -> bool:
    """Tell, without any rows to try, whether a model has learned nothing yet."""
    if not _fails_fitted_check(model):
        return False
    estimator = final_estimator(model)
    if is_a(estimator, "FixedThresholdClassifier"):  # it learns nothing itself
        return is_unfitted(estimator.estimator)
    if package_of(type(estimator)) == "sklearn":
        return True
    try:
        return not _differ(estimator, clone(estimator))
    except (TypeError, RuntimeError, AttributeError):  # it cannot be cloned
        return True


def _fails_fitted_check(model: Any) -> bool:
    """Tell whether scikit-learn positively reports a model as not fitted."""
    if isinstance(model, FrozenEstimator) or not hasattr(model, "__sklearn_tags__"):
        return False
    try:
        check_is_fitted(model)
    except NotFittedError:
        return True
    except (TypeError, AttributeError):  # not enough of an estimator to tell
        pass
    return False


def _differ(value: Any, fresh: Any) -> bool:
    """Tell whether a value holds something that its clone does not."""
    if value is fresh:
        return False
    if type(value) is not type(fresh):
        return True
    if hasattr(value, "fit") and hasattr(value, "__dict__"):
        value, fresh = vars(value), vars(fresh)
    if isinstance(value, dict):
        return any(k not in fresh or _differ(v, fresh[k]) for k, v in value.items())
    if isinstance(value, list | tuple):
        return len(value) != len(fresh) or any(map(_differ, value, fresh))
    if isinstance(value, np.ndarray):
        return value.tobytes() != fresh.tobytes()
    return bool(np.isscalar(value)) and repr(value) != repr(fresh)


def blank_copy(model: Any, fit_params: Mapping[str, Any]) -> Any:
    """Return an unfitted copy of a model, or say why there can be none.

    It keeps what the model records of the arguments to its `fit`: the categorical
    columns, and the number of trees at which it stopped early.
    """
    if warm := [key for key in fit_params if key.split("__")[-1] in _WARM_STARTS]:
        raise ValueError(
            f"fit_params has {listing(warm)}, which would start every refit from one "
            "fitted model. Leave it out."
        )
    model = _unfrozen(model)
    try:
        blank = _clone_model(model, _unprefixed(fit_params))
        if not hasattr(blank, "fit"):
            raise TypeError("It has no fit method.")
    except (TypeError, RuntimeError) as error:
        settings = model.get_params() if isinstance(model, BaseEstimator) else {}
        if spent := [name for name, value in settings.items() if isgenerator(value)]:
            raise TypeError(
                f"The model cannot be refitted, since its {listing(spent)} is a "
                "generator that the first fit used up. Give it the splitter itself, or "
                "a list of the folds."
            ) from error
        raise TypeError(
            f"The model ({type(model).__name__}) cannot be refitted: that "
            "takes an estimator with fit(X, y) and get_params, which scikit-learn can "
            "clone. Wrap its fitting in one. ForwardEffects.summary gives an interval "
            "that holds the model fixed."
        ) from error
    frozen = [
        name
        for name, value in blank.get_params().items()
        if isinstance(value, FrozenEstimator)
    ]
    if frozen:
        warn(
            f"The frozen parts of the model ({listing(frozen)}) are not refitted, so "
            "the interval leaves out their uncertainty.",
            InferenceWarning,
        )
    blank.set_params(**dict.fromkeys(_named(blank, "warm_start"), False))
    return blank


def refuse_fit_offsets(fit_params: Mapping[str, Any]) -> None:
    """Refuse to compare y with predictions that lack an offset which the fit has."""
    for key, value in fit_params.items():
        name = key.split("__")[-1]
        neutral, term = (1, "exposure") if name == "exposure" else (0, "offset")
        is_given = name in _OFFSETS and value is not None
        if is_given and np.any(np.ravel(value) != neutral):
            raise ValueError(
                f"fit_params has {key!r}, which the model's predictions leave out, so "
                "the debiased method cannot compare them with y. Call "
                f"undo_preprocessing(estimator, X, {term}=...) and pass on the model "
                "and the table that it returns, without this entry of fit_params. For "
                f"the effect without the {term}, pass method='bootstrap'."
            )


def refit(
    blank: Any,
    X: Any,
    y: Any,
    params: Mapping[str, Any],
    seed: int,
    rows: IntArray | None = None,
) -> Any:
    """Fit a clone, so that the same seed gives the same model.

    `rows` are the positions of these rows among those that the user gave, if not all.
    """
    model, random = _clone_model(blank), np.random.default_rng(seed)
    values = model.get_params()
    unseeded = [name for name in _named(model, "random_state") if values[name] is None]
    changes: dict[str, Any] = {name: int(random.integers(_SEEDS)) for name in unseeded}
    rows = np.arange(n_rows_of(X) or 0) if rows is None else rows
    for name, value in values.items():
        is_splitter = hasattr(value, "get_n_splits")
        if name.split("__")[-1] == "cv" and isinstance(value, _FIXED_FOLDS):
            changes[name] = _folds_among(value, rows)
        elif is_splitter and getattr(value, "random_state", 0) is None:
            changes[name] = copy.copy(value)
            changes[name].random_state = int(random.integers(_SEEDS))
    model.set_params(**changes)
    # Some parts take no seed, and draw from NumPy's global generator: a selector's
    # mutual_info_regression, or an estimator in the grid of a search.
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(random.integers(_SEEDS))  # noqa: NPY002
    try:
        return _fit_on_copies(model, X, y, params)
    finally:
        np.random.set_state(state)  # noqa: NPY002


def _folds_among(cv: Any, rows: IntArray) -> list[tuple[IntArray, ...]] | None:
    """Return folds in which each of these rows has its old part, also if it repeats.

    If none has rows on both sides, this is None: the model's default.
    """
    folds = []
    for fold in cv.split() if isinstance(cv, PredefinedSplit) else cv:
        sides = (np.asarray(side) for side in fold)
        sides = (np.flatnonzero(own) if own.dtype == bool else own for own in sides)
        folds.append(tuple(np.flatnonzero(np.isin(rows, own)) for own in sides))
    return [fold for fold in folds if all(map(len, fold))] or None


def fit_clone(model: Any, X: Any, y: Any, params: Mapping[str, Any]) -> Any:
    """Fit a copy of a model, which keeps what the model records of its own fit."""
    return _fit_on_copies(_clone_model(model, _unprefixed(params)), X, y, params)


def clone_inner(model: Any) -> Any:
    """Copy the estimator of a `PreprocessedModel`, with what it records of its fit."""
    if clones_faithfully(model):
        return clone(model, safe=False)  # it may be a function, or a library's result
    return _map_estimators(lambda one: _clone_model(one, {}), model)


def _fit_on_copies(model: Any, X: Any, y: Any, params: Mapping[str, Any]) -> Any:
    """Fit a model and return it. With ``copy=False`` it would overwrite X or y."""
    model.fit(_copied(X), _copied(y), **params)
    # A library that returns results, and has no estimators, is refitted by a stand-in.
    return vars(model).get("library_result_", model)


def _copied(data: Any) -> Any:
    return copy.copy(data) if isinstance(data, np.ndarray) else copy.deepcopy(data)


def _unprefixed(params: Mapping[str, Any]) -> dict[str, Any]:
    return {key.split("__")[-1]: value for key, value in params.items()}


def _unfrozen(model: Any) -> Any:
    """Unfreeze a model, also in a wrapper or at a pipeline's end."""
    model = unfreeze(model)
    if isinstance(model, Pipeline):
        (name, last), model = model.steps[-1], copy.copy(model)
        model.steps = [*model.steps[:-1], (name, _unfrozen(last))]
    elif hasattr(type(model), "__skfme_wrapping__"):
        model = copy.copy(model).set_params(estimator=_unfrozen(model.estimator))
    return model


def _named(model: Any, parameter: str) -> list[str]:
    return [name for name in model.get_params() if name.split("__")[-1] == parameter]


def _clone_model(
    model: Any, fit_params: Mapping[str, Any] | None = None, fitted: Any = None
) -> Any:
    """Return an unfitted copy of a model.

    With `fit_params`, the copy also gets the settings that `fitted` records of its own
    fit, unless these arguments will give them. By default `fitted` is the model itself.
    In a search or an ensemble it is the fitted clone of the model.
    """
    fitted = model if fitted is None else fitted
    if not adapt(model).clones_faithfully:
        blank = adapt(model).clone()
        if fit_params is None:
            return blank
        return adapt(fitted).carry_over(blank, fit_params)
    if clones_faithfully(model) or not _has_usual_clone(model):
        return clone(model)

    members, cloned = _fitted_members(fitted), []

    def clone_member(member: Any) -> Any:
        same = (i for i, other in enumerate(members) if type(other) is type(member))
        position = next(same, None)
        twin = None if position is None else members.pop(position)
        cloned.append(member)
        return _Cloned(_clone_model(member, fit_params, twin))

    # `clone` still copies the outer model, with its output and routing settings.
    shell = copy.copy(model)
    for name, value in model.get_params(deep=False).items():
        n_cloned = len(cloned)
        value = _map_estimators(clone_member, value)
        if len(cloned) > n_cloned:  # other parameters need not be attributes at all
            setattr(shell, name, value)
    return clone(shell)


@dataclass(frozen=True)
class _Cloned:
    """Hands `clone` a copy that has been made already."""

    blank: Any

    def __sklearn_clone__(self) -> Any:
        return self.blank


def _has_usual_clone(model: Any) -> bool:
    method = getattr(type(model), "__sklearn_clone__", None)
    is_wrapper = hasattr(type(model), "__skfme_wrapping__")  # see `clone_inner`
    return is_wrapper or method is BaseEstimator.__sklearn_clone__


def _fitted_members(model: Any) -> list[Any]:
    if isinstance(model, Pipeline):
        return [step for _, step in model.steps]
    if "best_estimator_" in vars(model):
        return [model.best_estimator_]
    if (wrapping := wrapping_of(model)) is not None:
        return [wrapping.estimator]
    members = describe(model).adapter.members()
    return [member for member, columns in members if columns is None]


def _map_estimators(function: Callable[[Any], Any], value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(_map_estimators(function, item) for item in value)
    is_estimator = hasattr(type(value), "fit") and hasattr(value, "get_params")
    is_result = not is_estimator and not adapt(value).clones_faithfully
    return function(value) if is_estimator or is_result else value
