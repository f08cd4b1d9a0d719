"""How a prediction depends on the coefficients, for the delta method.

Nothing here knows a link function or a formula. The library's adapter gives the design
matrix, and all derivatives are differences of the model's own predictions.

A derivative for each coefficient would cost two predictions each. But most models see
the design matrix only through a linear predictor, ``design @ slopes``. Such a model
predicts the same from the linear predictor as its only column, with a slope of 1, so a
difference in that one column gives the derivatives for all slopes by the chain rule.
Whether a model is of this kind is tried on a few rows.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skfme._base.typing import BoolArray, FloatArray
from skfme._models.description import ResponseLink, describe
from skfme._models.offsets import split_link
from skfme._models.predictions import as_rows
from skfme._table import as_table

# The relative size of a central difference: about the cube root of float64's precision.
_RELATIVE_STEP = 1e-5
_TRIAL_ROWS = 50
# Columns of one length are collinear if a singular value is this small. A cubic in the
# calendar year stays well above it.
_COLLINEAR = 1e-12
# A part of a gradient that is no more than this share of it comes from rounding.
_ROUNDING = 1e-6

# Takes one class or output from what the model predicts for a number of rows.
Selector = Callable[[Any, int], np.ndarray]


def has_covariance(model: Any) -> bool:
    """Tell whether a model has coefficients whose covariance gives that of its AMEs."""
    return describe(model).adapter.has_parameters() and why_no_delta(model) is None


def why_no_delta(model: Any) -> str | None:
    """Return why a model's coefficients are not enough, if that is so."""
    description = describe(model)
    link = description.link or ResponseLink()
    is_linked = link.inverse is not None or link.exposure is not None
    return description.adapter.why_no_delta(is_linked)


def collinear_coefficients(model: Any) -> "Coefficients | None":
    """Return a model's coefficients if the data leave some of them open."""
    # A fit that did not converge may have no covariance, and can still be explained.
    with suppress(ValueError):
        if describe(model).adapter.has_parameters():
            coefficients = Coefficients(model)
            return coefficients if coefficients.is_collinear else None
    return None


@dataclass(frozen=True)
class Linearization:
    """One response in some rows, with its derivatives.

    `by_predictor` has a column for each linear predictor, and `by_other` one for each
    further parameter, such as a threshold. All are 0 where `values` is not finite.
    """

    values: FloatArray
    design: FloatArray
    by_predictor: FloatArray
    by_other: FloatArray

    def gradient(self, weights: Any) -> FloatArray:
        """Return the gradient of ``weights @ values``, in the covariance's order.

        `weights` is a dense or sparse array with one row for each weighted sum.
        """
        slopes = [(weights * column) @ self.design for column in self.by_predictor.T]
        return np.hstack([*slopes, weights @ self.by_other])


class Coefficients:
    """A fitted model that `has_covariance`, which is only ever read.

    Attributes
    ----------
    size : int
        The number of parameters.
    df : float
        The degrees of freedom of the model's own tests, or infinity for the normal.
    cluster_advice : str
        How to get clustered errors in its library.
    """

    def __init__(self, model: Any) -> None:
        self._model, self._description = model, describe(model)
        self._own = self._description.adapter.parameters()
        self._split: tuple[FloatArray, FloatArray] | None = None
        self.size, self.df = len(self._own.covariance), self._own.df
        self.cluster_advice = self._description.adapter.cluster_advice

    @property
    def has_binary_outcome(self) -> bool:
        """Whether it is known to have been fitted on 0 and 1 alone."""
        y = self._own.outcome
        return y is not None and bool(np.isin(y, (0, 1)).all())

    def covariance(self, gradients: FloatArray) -> FloatArray:
        """Return the covariance of quantities that have these gradients as rows.

        It is NaN for those that depend on absorbed fixed effects, as a ratio does.
        """
        needed = np.flatnonzero(np.any(gradients != 0, axis=0))
        own = self._own.covariance[np.ix_(needed, needed)]
        if not np.isfinite(own).all():
            raise ValueError(
                "The model's cov_params() is not finite, so the delta method has no "
                "standard errors to work from. That happens when a fit does not "
                "converge or is penalized. Fit the model again, or wrap its fitting in "
                "a scikit-learn estimator and pass method='bootstrap'."
            )
        covariance = gradients[:, needed] @ own @ gradients[:, needed].T
        unknown = np.where(self._needs_absorbed(gradients), np.nan, 0)
        return covariance + unknown + unknown[:, np.newaxis]

    def estimable(self, gradients: FloatArray) -> BoolArray:
        """Tell for each row of gradients whether the data determine that quantity.

        They do not if it changes along a direction in which the coefficients can move
        without changing the fit. Its value then depends on how the model was coded.
        """
        return self._is_determined(gradients) & ~self._needs_absorbed(gradients)

    @property
    def is_collinear(self) -> bool:
        """Whether the data leave any coefficient open."""
        return any(len(directions) for _, directions in self._null_spaces)

    def determines_change(self, start: Any, end: Any, select: Selector) -> bool:
        """Tell whether the data determine the mean change from some rows to others."""
        (before,), (after,) = (self.linearize(X, [select]) for X in (start, end))
        used = 1.0 * np.isfinite(after.values - before.values)[np.newaxis]
        return bool(
            self._is_determined(after.gradient(used) - before.gradient(used))[0]
        )

    def _is_determined(self, gradients: FloatArray) -> BoolArray:
        is_known, start = np.ones(len(gradients), dtype=bool), 0
        for scales, directions in self._null_spaces:
            part = gradients[:, start : start + len(scales)] / scales
            free = np.linalg.norm(part @ directions.T, axis=1)
            is_known &= free <= _ROUNDING * np.linalg.norm(part, axis=1)
            start += len(scales)
        return is_known

    @cached_property
    def _null_spaces(self) -> list[tuple[FloatArray, FloatArray]]:
        return [_null_space(design) for design in self._own.training]

    def _needs_absorbed(self, gradients: FloatArray) -> BoolArray:
        if not self._own.absorbs:
            return np.zeros(len(gradients), dtype=bool)
        variances = np.sum(gradients @ self._own.covariance * gradients, axis=1)
        # The second term allows for sums of weights that are 1 only up to rounding.
        return np.abs(gradients[:, -1]) > _ROUNDING * np.sqrt(np.abs(variances)) + 1e-12

    def linearize(self, X: Any, selectors: Sequence[Selector]) -> list[Linearization]:
        """Return each selected response in these rows, from one design matrix."""
        design = self._design(X)
        if self._split is None:
            self._split = self._find_split(design)
        slopes, others = self._split
        columns = design @ slopes if slopes.size else design
        n_rows, n_predictors = len(design), slopes.shape[1]
        offset, finish = self._link(X)

        def predict(columns: FloatArray, others: FloatArray) -> FloatArray:
            prediction = finish(self._predict(columns, n_predictors, others, **offset))
            return np.array([select(prediction, n_rows) for select in selectors])

        values = predict(columns, others)
        failed = np.asarray(~np.isfinite(values).all(axis=0))
        derivatives = np.empty((len(selectors), n_rows, n_predictors + len(others)))
        for i, unit in enumerate(np.eye(n_predictors)):
            size = _step_size(np.abs(columns[~failed, i]).sum() / n_rows)
            up, down = (predict(columns + h * unit, others) for h in (size, -size))
            derivatives[..., i] = (up - down) / (2 * size)
        if self._own.absorbs:  # it is linear, and its effects must cancel exactly
            derivatives[..., 0] = 1
        errors = np.sqrt(np.abs(np.diag(self._own.covariance)))[slopes.size :]
        for i, unit in enumerate(np.eye(len(others))):
            size = _step_size(np.fmax(abs(others[i]), errors[i]))
            up, down = (predict(columns, others + h * unit) for h in (size, -size))
            derivatives[..., n_predictors + i] = (up - down) / (2 * size)
        if failed.any():
            derivatives[:, failed] = 0
            design = np.where(failed[:, np.newaxis], 0, design)
        return [
            Linearization(own, design, *np.hsplit(derivative, [n_predictors]))
            for own, derivative in zip(values, derivatives, strict=True)
        ]

    def _design(self, X: Any) -> FloatArray:
        try:
            prepared = self._description.transform(X)
        except ValueError:
            # A derived column is not defined in some rows, where a formula gives NaN.
            table = as_table(X)
            known = np.isfinite(as_rows(self._model.predict(X), table.n_rows)[:, 0])
            rows = self._description.transform(table.take(np.flatnonzero(known)))
            design = self._own.design(rows)[np.cumsum(known) - 1]
            return np.where(known[:, np.newaxis], design, np.nan)
        return self._own.design(prepared)

    def _link(self, X: Any) -> tuple[dict[str, FloatArray], Callable[[Any], Any]]:
        """Return a PreprocessedModel's offset, and what it does to the prediction."""
        description = self._description
        inverse = (description.link or ResponseLink()).inverse
        terms = description.terms(X)
        offset, finish = split_link(description.adapter, "predict", *terms, inverse)
        return {} if offset is None else {"offset": offset}, finish

    def _find_split(self, design: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the slopes of the linear predictors, and the other parameters.

        A model that is not known to have linear predictors gets no slopes.
        """
        params, n_columns = self._own.values, design.shape[1]
        rows = np.nan_to_num(design[:_TRIAL_ROWS], nan=1, posinf=1, neginf=1)
        expected = np.asarray(self._own.predict(params, rows))
        slopes = params[:n_columns].reshape(n_columns, -1)
        others = params[n_columns:].ravel()
        # A mixed model's variances follow its slopes, but `predict` cannot take them.
        for kept in (others, others[:0]):
            try:
                found = np.asarray(self._predict(rows @ slopes, slopes.shape[1], kept))
            except (ValueError, IndexError):
                continue
            if found.shape == expected.shape and np.allclose(found, expected, 1e-9, 0):
                return slopes, kept
        return slopes[:, :0], params.ravel(order="F")

    def _predict(
        self, columns: FloatArray, n_predictors: int, others: FloatArray, **offset: Any
    ) -> Any:
        """Predict from linear predictors or, if there are none, the design matrix."""
        params: FloatArray
        if not n_predictors:
            params = others.reshape(self._own.values.shape, order="F")
        elif self._own.values.ndim == 2:
            params = np.eye(n_predictors)
        else:
            params = np.concatenate([[1.0], others])
        return self._own.predict(params, columns, **offset)


def _null_space(design: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the columns' sizes, and as rows their sums that are 0 once scaled."""
    # If some of the rows have full rank then all have, which is much cheaper to see.
    for rows in (design[:: len(design) // 2000 + 1], design):
        scales = np.sqrt(np.mean(np.square(rows), axis=0))
        scales = np.where(scales > 0, scales, 1.0)
        _, values, directions = np.linalg.svd(np.linalg.qr(rows / scales, mode="r"))
        rank = np.count_nonzero(values > _COLLINEAR * values.max(initial=0))
        if rank == len(scales) or len(rows) == len(design):
            break
    return scales, directions[rank:]


def _step_size(magnitude: float) -> float:
    return _RELATIVE_STEP * (magnitude if magnitude > 0 else 1.0)
