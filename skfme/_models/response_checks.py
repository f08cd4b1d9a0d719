"""Checks that a response is what the user takes it for.

A warning that fires on sound work is worse than none. So a gap must be both too large
for chance and large enough to matter, and each check is quiet where it cannot tell.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit

from skfme._base.messages import listing
from skfme._base.numbers import number
from skfme._base.typing import FloatArray
from skfme._models.description import describe, final_estimator
from skfme._models.libraries.base import TRANSFORMS
from skfme._models.response import Response, Responses
from skfme._table import Table, n_rows_of, take_rows

_MOST_ROWS, _FEWEST_ROWS = 2000, 20
# A gap between the means must be this many standard errors, which chance gives once in
# 15,000 times. It must also be half an SD of y, or this factor in the mean or the odds.
_STANDARD_ERRORS, _MEAN_FACTOR, _ODDS_FACTOR = 4, 1.5, 2.0
# Class weights are known to shift the probabilities, so less of a shift is reported.
_WEIGHTED_ODDS_FACTOR = 1.3
# Weights matter if they move an AME by this share of the mean absolute FME.
_WEIGHTS_SHARE = 0.05


class Mismatch(NamedTuple):
    """How predictions disagree with y: in their whole scale, or in their mean."""

    kind: Literal["scale", "mean"]
    predicted_mean: float
    observed_mean: float
    cause: str
    message: str


def y_mismatch(
    responses: Responses, table: Table, y: Any, weights: FloatArray | None = None
) -> str | None:
    """Predict some of the rows, and return a warning if y does not match."""
    if n_rows_of(y) != table.n_rows or not any(map(_is_comparable, responses)):
        return None
    rows = np.arange(table.n_rows)
    if len(rows) > _MOST_ROWS:
        rows = np.sort(np.random.default_rng(0).choice(rows, _MOST_ROWS, replace=False))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            predictions = responses(table.take(rows), len(rows))
    except Exception:  # the real predictions will report it, if it is real
        return None
    y, weights = take_rows(y, rows), None if weights is None else weights[rows]
    found = (
        compare_with_y(response, own, y, weights)
        for response, own in zip(responses, predictions.T, strict=True)
    )
    return next((one.message for one in found if one is not None), None)


def _is_comparable(response: Response) -> bool:
    statistic = response.quantity.statistic or "mean"
    is_location = statistic.endswith(("mean", "median", "quantile", "expectile"))
    return response.estimates_mean and is_location


def compare_with_y(
    response: Response, predictions: Any, y: Any, weights: FloatArray | None = None
) -> Mismatch | None:
    """Return how the predictions of some rows disagree with their y, if they do."""
    if not _is_comparable(response):
        return None
    try:
        observed = response.observed(y)
    except (TypeError, ValueError, IndexError):  # it holds no numbers to compare
        return None
    weights = np.ones(len(observed)) if weights is None else weights
    used = np.isfinite(predictions) & np.isfinite(observed) & (weights > 0)
    if used.sum() < _FEWEST_ROWS:
        return None
    pair = _Pair(
        np.asarray(predictions, np.float64)[used],
        observed[used],
        weights[used] / weights[used].sum(),
    )
    with np.errstate(all="ignore"):
        is_share = response.scale == "probability"
        found = _share_gap(response, pair) if is_share else _number_gap(response, pair)
    if found is None:
        return None
    kind, cause, advice = found
    means = pair.means
    if is_share:
        own, in_y = (f"{number(100 * mean, 3)}%" for mean in means)
        gap = f"The mean {response} is {own}, but its share in y is {in_y}."
    else:
        own, in_y = (number(mean, 3) for mean in means)
        gap = f"The mean {response} is {own}, but the mean of y is {in_y}."
    start = "y is on another scale than" if kind == "scale" else "y does not match"
    message = f"{start} the model's predictions. {gap} The likely cause is {cause}."
    return Mismatch(kind, *means, cause, f"{message} {advice}")


@dataclass(frozen=True)
class _Pair:
    """Finite predictions and outcomes, with weights that sum to 1."""

    predicted: FloatArray
    observed: FloatArray
    shares: FloatArray

    @property
    def means(self) -> tuple[float, float]:
        return float(self.shares @ self.predicted), float(self.shares @ self.observed)

    @property
    def squared_error(self) -> float:
        return float(self.shares @ (self.observed - self.predicted) ** 2)

    def sd(self, values: FloatArray) -> float:
        return float(np.sqrt(self.shares @ (values - self.shares @ values) ** 2))

    def is_beyond_chance(self, least_sd: float = 0) -> bool:
        """Tell whether the means differ by more than the rows' errors explain."""
        errors = self.observed - self.predicted
        se = max(self.sd(errors), least_sd) * np.linalg.norm(self.shares)
        return bool(abs(self.shares @ errors) > _STANDARD_ERRORS * se)


_Gap = tuple[Literal["scale", "mean"], str, str]


def _share_gap(response: Response, pair: _Pair) -> _Gap | None:
    (predicted, observed), cause = pair.means, _reweighting(response.model)
    # A rare class may be absent by chance, and the errors then show no spread.
    if not pair.is_beyond_chance(np.sqrt(abs(predicted * (1 - predicted)))):
        return None
    factor = _WEIGHTED_ODDS_FACTOR if cause else _ODDS_FACTOR
    if abs(logit(predicted) - logit(observed)) <= np.log(factor):
        return None
    if observed == 0:
        return (
            "scale",
            "that y has other labels than the model",
            f"Its classes are {listing(response.classes or [0, 1])}.",
        )
    return (
        "mean",
        cause or "class weights, resampled classes or a poor calibration",
        "The effects are then on the model's scores, and not on real probabilities. "
        "Fit it without reweighting the classes, or calibrate it on these rows with "
        "CalibratedClassifierCV.",
    )


def _reweighting(model: Any) -> str | None:
    """Name the setting by which a classifier counts one class more, if it shows one."""
    estimator = final_estimator(model)
    settings = estimator.get_params() if hasattr(estimator, "get_params") else {}
    names = ("class_weight", "class_weights", "auto_class_weights", "is_unbalance")
    for name in (*names, "scale_pos_weight"):
        value = settings.get(name)
        if value is not None and repr(value) not in ("1", "1.0", "False"):
            return f"{name}={value!r}"
    for _, step in getattr(model, "steps", ()):
        if hasattr(step, "fit_resample"):
            return f"the resampling by {type(step).__name__}"
    return None


def _number_gap(response: Response, pair: _Pair) -> _Gap | None:
    (predicted, observed), sd = pair.means, pair.sd(pair.observed)
    above = pair.shares @ (pair.observed > pair.predicted)
    transform = _better_transform(pair, response.quantity.is_mean)
    # In a very skewed y, the means say little, but the rows lie above its logarithm.
    # Nearly all rows are above a low quantile too.
    most = 0.95 if response.quantity.is_mean else 0.998
    is_one_sided = transform is not None and above > most
    factor, least_sd = 1.0, 0.0
    if pair.observed.min() >= 0 and observed > 0:  # an amount, which ratios suit
        factor = np.exp(abs(np.log(max(predicted, 0) / observed)))
        # Rows that happen to miss the long tail have too low a spread as well as mean.
        least_sd = sd * predicted / observed * (predicted > observed)
    is_far = pair.is_beyond_chance(least_sd) and response.quantity.is_mean
    is_far &= abs(predicted - observed) > sd / 2 or factor > _MEAN_FACTOR
    # No fit gives predictions that vary far more than y does.
    is_wider = np.ptp(np.quantile(pair.predicted, [0.25, 0.75])) > 4 * sd > 0
    if not (is_far or is_one_sided or is_wider):
        return None
    if transform is not None:
        return (
            "scale",
            f"that the model was fitted on {transform}(y)",
            "For effects on the scale of y, pass the model and X to undo_preprocessing "
            f"with y_transform={transform!r}. Otherwise pass {transform}(y).",
        )
    if is_wider or factor > 4 or abs(predicted - observed) > 3 * sd:
        return (
            "scale",
            "a transformed y, other units, or an exposure or offset that the "
            "predictions lack",
            "Pass the y that the model was fitted on, or tell undo_preprocessing of "
            "its y_transform, exposure or offset.",
        )
    return (
        "mean",
        "an exposure, offset or weights in the fit, a fit to log(y) or to a robust "
        "loss, or rows unlike those of the fit",
        "The effects may be off by as much. undo_preprocessing takes an exposure or an "
        "offset, and weights go in sample_weight.",
    )


def _better_transform(pair: _Pair, is_mean: bool) -> str | None:
    """Return the function of y that the predictions estimate, if there is one."""
    for name in TRANSFORMS:
        other = replace(pair, observed=getattr(np, name)(pair.observed))
        # Comparisons with NaN are false, so a function that is not defined drops out.
        fits = other.squared_error < pair.squared_error / 4
        if fits and not (is_mean and other.is_beyond_chance()):
            return name
    return None


@dataclass(frozen=True)
class RecordedWeights:
    """What counted some rows of X more than others in the fit, under its name there."""

    name: str
    values: FloatArray

    def warning(self, step: str, fme: FloatArray) -> str | None:
        """Return a warning if these weights would change the average of the FMEs."""
        for column in np.reshape(fme, (len(self.values), -1)).T:
            used = np.isfinite(column) & np.isfinite(self.values)
            if not self.values[used].sum() > 0:
                continue
            own = column[used]
            plain, weighted = own.mean(), np.average(own, weights=self.values[used])
            if abs(weighted - plain) > _WEIGHTS_SHARE * np.abs(own).mean():
                return (
                    f"The model was fitted with {self.name}, but the average counts "
                    f"every row alike. For {step} it is {number(plain, 3)}, and would "
                    f"be {number(weighted, 3)} with that weighting. {self._advice}"
                )
        return None

    @property
    def _advice(self) -> str:
        if self.name not in ("exposure", "offset"):
            return "Pass those weights as sample_weight, or ones to count rows alike."
        return (
            "For the effect on the overall rate, pass the exposure as sample_weight. "
            f"For that on expected counts, pass the {self.name} to undo_preprocessing."
        )


def recorded_weights(responses: Responses, table: Table) -> RecordedWeights | None:
    """Return the weights that a model records for these rows, if they are its own."""
    description = describe(responses.model)
    left_out = responses.each[0].quantity.leaves_out
    found = {}
    for name, given in description.adapter.recorded_weights().items():
        if name in ("exposure", "offset") and name not in left_out:
            continue  # it is a part of the response
        if (values := _in_rows(given, table)) is not None:
            found[name] = values
    if not found:
        return None
    return RecordedWeights(" and ".join(found), np.prod(list(found.values()), axis=0))


def _in_rows(weights: Any, table: Table) -> FloatArray | None:
    """Return a column's or the training rows' weights, in the order of the table."""
    if not isinstance(weights, pd.Series):
        is_there = weights in table.names
        return table.numbers(table.names.index(weights)) if is_there else None
    if len(weights) > table.n_rows or weights.min() == weights.max():
        return None
    # The fit may have sorted the rows, or dropped incomplete ones.
    own, index = weights.index, getattr(table.native, "index", None)
    if (
        isinstance(index, pd.Index)
        and own.is_unique
        and own.nlevels == index.nlevels
        and 2 * len(own) > len(index)
        and own.isin(index).all()
    ):
        return weights.reindex(index).to_numpy(np.float64)
    return weights.to_numpy(np.float64) if len(weights) == table.n_rows else None
