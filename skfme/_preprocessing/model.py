"""The model that takes the raw table, and asks an estimator about the prepared one."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from joblib import wrap_non_picklable_objects
from scipy import special
from sklearn.base import BaseEstimator, is_classifier
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils import ClassifierTags, RegressorTags, Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skfme._base.messages import counted, feature_in_words, listing, quote
from skfme._base.state import State, Versioned
from skfme._base.typing import FloatArray
from skfme._models import (
    ResponseLink,
    Wrapping,
    clone_inner,
    describe,
    find_method,
    fit_clone,
    offset_fit_arguments,
    predict_with_offsets,
)
from skfme._preprocessing.recipe import Recipe, Slots, as_series
from skfme._table import Table, as_dense_table, warn_if_reordered
from skfme._table.assembling import numbers_as
from skfme._table.series import as_floats, kind_of

_Y_TRANSFORMS = {
    "log": (np.log, np.exp),
    "log1p": (np.log1p, np.expm1),
    "log2": (np.log2, np.exp2),
    "log10": (np.log10, special.exp10),
    "sqrt": (np.sqrt, np.square),
}


def _has(method: str) -> Callable[[Any], bool]:
    def check(model: Any) -> bool:
        estimator = vars(model).get("estimator_", model.estimator)
        return find_method(estimator, method) is not None

    return check


class PreprocessedModel(Versioned, BaseEstimator):
    """A model of the raw table, around an estimator that takes a prepared one.

    :func:`undo_preprocessing` makes it, already fitted. It builds the prepared table
    from the raw one, and asks the estimator. A clone can be fitted on raw rows. Read
    more in :ref:`prepared_tables`.

    .. versionadded:: 0.2

    Parameters
    ----------
    estimator : object
        The model of the prepared table.
    recipe : object
        How to build that table, as :func:`undo_preprocessing` found it. It is private.
    y_transform : str or pair of callables, default=None
        What is done to y before `estimator` is fitted.

    Attributes
    ----------
    estimator_ : object
        The fitted estimator: the user's own, or after `fit` a clone of it.
    links_ : DataFrame
        One row for each column of the prepared table that is rebuilt: the ``column``,
        its ``sources`` in the raw table, and the ``rule`` in words.
    classes_ : ndarray of shape (n_classes,)
        The estimator's classes, if it has any.
    n_features_in_ : int
        The number of columns of the raw table.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn.linear_model import LinearRegression
    >>> from skfme import undo_preprocessing
    >>> X = pd.DataFrame({"age": [20, 30, 40, 50, 60, 70]}).eval("agesq = age**2")
    >>> estimator = LinearRegression().fit(X, 2 * X["agesq"])
    >>> model, data = undo_preprocessing(estimator, X)
    >>> model.links_
      column sources         rule
    0  agesq  (age,)  age squared
    >>> model.predict(pd.DataFrame({"age": [10]})).round(6)
    array([200.])
    """

    def __init__(self, estimator: Any, recipe: Recipe, y_transform: Any = None) -> None:
        self.estimator = estimator
        self.recipe = recipe
        self.y_transform = y_transform

    @property
    def links_(self) -> pd.DataFrame:
        return self.recipe.links()

    @property
    def classes_(self) -> Any:
        return self.estimator_.classes_

    @property
    def n_features_in_(self) -> int:
        return len(self.recipe.raw)

    @property
    def feature_names_in_(self) -> np.ndarray:
        if not all(isinstance(name, str) for name in self.recipe.raw_names):
            raise AttributeError("The raw table has no names, or not only strings.")
        return np.array(self.recipe.raw_names, dtype=object)

    def fit(self, X: Any, y: Any, **fit_params: Any) -> "PreprocessedModel":
        """Fit a clone of the estimator on the table that is built from X.

        Parameters
        ----------
        X : DataFrame or ndarray of shape (n_samples, n_features)
            Rows of the raw table.
        y : array-like of shape (n_samples,)
            The outcome on its own scale: not transformed, and not divided by the
            exposure.
        **fit_params : dict
            Passed on to the estimator's ``fit``.

        Returns
        -------
        self : object
            The fitted model.
        """
        prepared = self.recipe.transform(X)
        terms = read_terms(self.recipe, self.recipe.read(X))
        y, params = offset_fit_arguments(self.estimator, y, fit_params, **terms)
        if (function := y_functions(self.y_transform)[0]) is not None:
            with np.errstate(all="ignore"):
                y = function(np.asarray(y, dtype=np.float64))
            if n_bad := int(np.sum(~np.isfinite(y))):
                raise ValueError(
                    f"y_transform={quote(self.y_transform)} gives no finite number for "
                    f"{counted(n_bad, 'value')} of y. Pass y on its own scale, as it "
                    "was before the transformation."
                )
        self.estimator_ = fit_clone(self.estimator, prepared, y, params)
        return self

    def predict(self, X: Any) -> Any:
        """Predict on the outcome's own scale, with the offset and the exposure.

        Parameters
        ----------
        X : DataFrame or ndarray of shape (n_samples, n_features)
            Rows of the raw table.

        Returns
        -------
        prediction : array-like of shape (n_samples,) or (n_samples, n_outputs)
            It is NaN where a derived column is not defined.
        """
        return self._respond("predict", X)

    @available_if(_has("predict_proba"))
    def predict_proba(self, X: Any) -> Any:
        """Return the estimator's probabilities, for X as in :meth:`predict`."""
        return self._respond("predict_proba", X)

    @available_if(_has("decision_function"))
    def decision_function(self, X: Any) -> Any:
        """Return the estimator's decision function, for X as in :meth:`predict`."""
        return self._respond("decision_function", X)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return a classifier's accuracy, or else the R² on the outcome's own scale."""
        metric = accuracy_score if is_classifier(self) else r2_score
        return float(metric(y, self.predict(X), sample_weight=sample_weight))

    def _respond(self, method: str, X: Any) -> Any:
        check_is_fitted(self)
        recipe = self.recipe
        slots = recipe.read(X)
        if undefined := list(recipe.rebuild(slots).values()):
            # A booster would take the NaN for a missing value, and predict something.
            rows = np.flatnonzero(~np.any(undefined, axis=0))
            if not len(rows) or (method == "predict" and is_classifier(self)):
                recipe.transform(X)  # which raises, and names the rule
            values = np.asarray(self._respond(method, slots.table.take(rows)), float)
            result = np.full((slots.table.n_rows, *values.shape[1:]), np.nan)
            result[rows] = values
            return result
        prepared, terms = recipe.prepared(slots), read_terms(recipe, slots)
        inverse = y_functions(self.y_transform)[1]
        return predict_with_offsets(
            self.estimator_, method, prepared, inverse=inverse, **terms
        )

    def to_raw(self, X: Any, *, exposure: Any = None, offset: Any = None) -> Any:
        """Do to another prepared table, such as a test set, what was done to X.

        Parameters
        ----------
        X : DataFrame or ndarray of shape (n_samples, n_columns)
            Prepared rows. Every link must hold in them.
        exposure, offset : array-like of shape (n_samples,), default=None
            These rows' values, if the model has such a column and X does not.

        Returns
        -------
        data : DataFrame or ndarray of shape (n_samples, n_features)
            The raw table, in X's container and under its index.
        """
        recipe, table = self.recipe, as_dense_table(X, "to_raw")
        built = {}
        for term, values in {"offset": offset, "exposure": exposure}.items():
            if values is not None and term not in recipe.terms:
                raise ValueError(
                    f"{term} was given, but the model has none. Pass it to "
                    "undo_preprocessing first."
                )
            if values is not None:
                built[recipe.terms[term]] = term_column(term, values, table)
        wanted = [slot for slot in range(len(recipe.columns)) if slot not in built]
        for term, slot in recipe.terms.items():
            is_absent = recipe.names[slot] not in table.names
            if is_absent and slot in wanted and slot not in recipe.given:
                raise ValueError(
                    f"The model has an {term}, which X does not hold. Pass these rows' "
                    f"values too, as in model.to_raw(X, {term}=values)."
                )
        slots = recipe.locate(table, wanted, "the prepared table")
        slots.built = built
        read_terms(recipe, slots, is_complete=True)
        return recipe.fold(slots)

    def __skfme_wrapping__(self) -> Wrapping:
        check_is_fitted(self)
        recipe, inverse = self.recipe, y_functions(self.y_transform)[1]
        terms = {term: recipe.raw[slot] for term, slot in recipe.terms.items()}
        return Wrapping(
            self.estimator_, recipe.rebuilder, ResponseLink(inverse, **terms)
        )

    def __sklearn_clone__(self) -> "PreprocessedModel":
        # scikit-learn's own clone fails for CatBoost, and forgets its categories.
        return type(self)(clone_inner(self.estimator), self.recipe, self.y_transform)

    def __sklearn_is_fitted__(self) -> bool:
        return "estimator_" in vars(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        estimator = vars(self).get("estimator_", self.estimator)
        if describe(estimator).adapter.is_classifier():
            tags.estimator_type, tags.classifier_tags = "classifier", ClassifierTags()
        else:
            tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = tags.input_tags.categorical = True
        return tags

    def __getstate__(self) -> State:
        state = super().__getstate__()
        state["recipe"] = self.recipe.to_state()
        for rule in state["recipe"]["rules"]:
            rule["function"] = _storable(rule["function"])
        if isinstance(self.y_transform, tuple | list):
            state["y_transform"] = tuple(map(_storable, self.y_transform))
        return state

    def __setstate__(self, state: State) -> None:
        super().__setstate__(state)
        self.recipe = Recipe.from_state(vars(self)["recipe"])

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        recipe, estimator = self.recipe, self.estimator
        is_usual = isinstance(estimator, BaseEstimator)
        parts = [repr(estimator) if is_usual else type(estimator).__name__]
        if self.y_transform is not None:
            parts.append(f"y_transform={self.y_transform!r}")
        for term, slot in recipe.terms.items():
            parts.append(f"{term}={recipe.raw_names[recipe.raw[slot]]!r}")
        where = "" if recipe.has_names else " of X"
        lines = [
            f"  {feature_in_words(column)}{where} = {rule}"
            for column, _, rule in self.links_.itertuples(index=False)
        ]
        lines = lines or ["  No column is rebuilt."]
        return "\n".join([f"{type(self).__name__}({', '.join(parts)})", *lines])


def _storable(function: Any) -> Any:
    """Let a lambda or a local function be pickled by its code, as joblib does."""
    if "<" not in getattr(function, "__qualname__", ""):
        return function
    return wrap_non_picklable_objects(function, keep_wrapper=False)


def y_functions(y_transform: Any) -> tuple[Any, Any]:
    """Return the function that `y_transform` stands for, and its inverse."""
    if y_transform is None:
        return None, None
    if isinstance(y_transform, str) and y_transform in _Y_TRANSFORMS:
        return _Y_TRANSFORMS[y_transform]
    is_pair = isinstance(y_transform, tuple | list) and len(y_transform) == 2
    if is_pair and all(map(callable, y_transform)):
        return y_transform[0], y_transform[1]
    raise ValueError(
        f"y_transform must be one of {listing(_Y_TRANSFORMS)}, or a pair (function, "
        f"inverse); got {quote(y_transform)}."
    )


def term_column(term: str, values: Any, table: Table) -> pd.Series:
    """Return an exposure or offset that was given as numbers, as a column for X."""
    if np.shape(values) != (table.n_rows,) or kind_of(as_series(values)) != "numeric":
        raise ValueError(
            f"{term} must be the name of a column of X, or one number for each of its "
            f"{table.n_rows:,} rows; got {type(values).__name__} of shape "
            f"{np.shape(values)} and dtype {np.asarray(values).dtype}."
        )
    warn_if_reordered(term, values, table.native)
    numbers = as_floats(as_series(values))
    return (
        pd.Series(numbers) if table.has_names else numbers_as(numbers, table.dtype(0))
    )


def read_terms(
    recipe: Recipe, slots: Slots, is_complete: bool = False
) -> dict[str, FloatArray]:
    """Return the offset and the exposure of some rows, where the model has them."""
    terms = {term: slots.numbers(slot) for term, slot in recipe.terms.items()}
    for term, values in terms.items():
        wrong = ~np.isfinite(values) if is_complete else np.isinf(values)
        if term == "exposure":
            wrong |= values <= 0
        if wrong.any():
            raise ValueError(
                f"{term} must be {'positive and ' * (term == 'exposure')}finite, but "
                f"is not in {counted(int(wrong.sum()), 'row')}; got "
                f"{quote(values[wrong][0])}. Leave those rows out."
            )
    return terms
