"""What is predicted: its name and unit, and whether it is a logarithm."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from skfme._base.typing import FloatArray
from skfme._models import Response

# For each logarithm, the natural logarithm of its base.
LOG_BASES = {"log": 1.0, "log1p": 1.0, "log10": math.log(10), "log2": math.log(2)}
# Stored logarithms often have only the seven digits of single precision.
_RELATIVE_ERROR = 2e-7
# The probability below which round amounts are no coincidence.
_CHANCE = 1e-12
_LOG_NAME = re.compile(
    r"(?i)^(?:log(?:1p|10|2)?|ln)[_. (]+(.+?)\)?$|^(.+)[_. ](?:log|ln)$"
)


class PredictedOutcome(NamedTuple):
    """The user's `outcome` and `unit`, and what y or the model tell of it.

    `name` is that of y, or of the variable in a formula. `logarithm` is a key of
    `LOG_BASES`, and `is_guessed` says that only the values of y showed it.
    """

    phrase: str | None
    unit: str | None
    name: str | None
    logarithm: str | None
    is_guessed: bool

    @classmethod
    def of(
        cls, response: Response, y: Any, phrase: Any, unit: Any, guess: bool
    ) -> "PredictedOutcome":
        """Describe one response. `guess` allows y's values to show a logarithm."""
        quantity, name = response.quantity, getattr(y, "name", None)
        if response.output is not None and hasattr(y, "columns"):
            name = list(y.columns)[response.output]
        name = quantity.variable or (name if isinstance(name, str) and name else None)
        if quantity.is_transformed:
            logarithm = quantity.transform if quantity.is_log else None
            return cls(phrase, unit, name, logarithm, False)
        is_plain = response.scale == "prediction" and response.estimates_mean
        logarithm = _logarithm(response, y) if guess and is_plain else None
        if logarithm and name and (match := _LOG_NAME.match(name)):
            name = match[1] or match[2]
        return cls(phrase, unit, name, logarithm, logarithm is not None)

    @property
    def is_named_as_logarithm(self) -> bool:
        """Whether the name says so, as "log_price" does, which leaves the base open."""
        return bool(self.name and _LOG_NAME.match(self.name))


def _logarithm(response: Response, y: Any) -> str | None:
    """Return the logarithm whose inverse turns y into whole units or cents, if any."""
    try:
        values = np.unique(response.observed(y))
    except (AttributeError, TypeError, ValueError):  # y is None, or holds no numbers
        return None
    # A power of 2 or 10 is whole wherever y is, which shows nothing.
    values = values[np.isfinite(values) & (values % 1 != 0)]
    found = (k for k in ("log", "log10", "log2") if _are_round(values * LOG_BASES[k]))
    return next(found, None)


def _are_round(logarithms: FloatArray) -> bool:
    if not len(logarithms) or np.abs(logarithms).max() > 50:  # beyond any count
        return False
    amounts = np.exp(logarithms)
    error = amounts * _RELATIVE_ERROR * np.maximum(1, np.abs(logarithms))
    for unit in (1, 0.01):
        multiples = np.rint(amounts / unit)
        is_round = (multiples > 0) & (np.abs(amounts - unit * multiples) <= error)
        # A large amount is round within its error whatever it is, and is no evidence.
        _, first = np.unique(multiples, return_index=True)
        log_chance = np.log(np.minimum(1, 2 * error[first] / unit)).sum()
        if is_round.all() and log_chance < math.log(_CHANCE):
            return True
    return False
