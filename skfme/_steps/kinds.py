"""The values that a user writes in a step, beside plain amounts and labels.

They are checked against the data in `fit`, like any parameter. Pickles name these
classes by this module.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import pandas as pd

from skfme._base.messages import plain
from skfme._base.numbers import typed_number


@dataclass(frozen=True, repr=False)
class Multiply:
    """A change that multiplies a number: ``Multiply(1.1)`` is 10% more.

    A row without a finite value has the status ``"missing"``, and one that holds 0 is
    ``"unchanged"``. ``step_unit`` does not scale the factor.

    Parameters
    ----------
    factor : float
        Any finite number but 1.

    See Also
    --------
    SetTo : Set a feature to a value.
    Contrast : Compare two values in every row.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfme import FMEExplainer, Multiply
    >>> X = pd.DataFrame({"area": [50, 100, 200]})
    >>> explainer = FMEExplainer(lambda X: 2 * X["area"], {"area": Multiply(1.1)})
    >>> explainer.fit(X).explain(X).fme
    array([10., 20., 40.])
    """

    factor: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "factor", plain(self.factor))

    def __repr__(self) -> str:
        return f"Multiply({self.factor!r})"


@dataclass(frozen=True, repr=False)
class SetTo:
    """A change from each row's own value to a given one.

    A row that holds the value already has the status ``"unchanged"``. Going from a
    missing value to another is a change like any other, but it has no NLM.

    Parameters
    ----------
    value : number, date, label, None or callable
        The new value, which need not occur in X. None or NaN makes the feature
        missing. A function gets batches of rows in X's own container, and returns a
        value for each row, computed from that row alone. A row for which it returns
        none has the status ``"missing"``. Like any function, it can be pickled only if
        it has an importable name.

    See Also
    --------
    Contrast : Compare two values in every row.
    Multiply : Multiply a feature by a factor.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfme import FMEExplainer, SetTo
    >>> X = pd.DataFrame({"wage": [9, 12, 20]})
    >>> step = {"wage": SetTo(lambda X: X["wage"].clip(lower=15))}
    >>> FMEExplainer(lambda X: 2 * X["wage"], step).fit(X).explain(X).fme
    array([12.,  6., nan])
    """

    value: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", _normalized(self.value))

    def __repr__(self) -> str:
        return f"SetTo({_as_typed(self.value)})"


@dataclass(frozen=True, repr=False)
class Contrast:
    """A change from one value to another in every row, whatever the row holds.

    The effect is ``f(end) - f(start)``. No row is left out as unchanged, so contrasts
    between a feature's levels are over the same rows and can be compared.

    Parameters
    ----------
    start, end : number, date, label, None or callable
        Two different values, each as in :class:`SetTo`. Labels must be ones that the
        training rows know.

    See Also
    --------
    SetTo : Start from each row's own value.
    average_marginal_effects : Its ``contrasts`` makes these for every category.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfme import Contrast, FMEExplainer
    >>> X = pd.DataFrame({"sky": ["clear", "rain", "fog"], "temp": [20, 10, 5]})
    >>> def model(X):
    ...     return X["temp"] * (X["sky"] == "clear")
    >>> FMEExplainer(model, {"sky": Contrast("clear", "rain")}).fit(X).explain(X).fme
    array([-20., -10.,  -5.])
    """

    start: Any
    end: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "start", _normalized(self.start))
        object.__setattr__(self, "end", _normalized(self.end))

    def __repr__(self) -> str:
        return f"Contrast({_as_typed(self.start)}, {_as_typed(self.end)})"


def value_in_words(value: Any) -> str:
    """Return one argument of `SetTo` or `Contrast` for reading."""
    if value is None:
        return "missing"
    if callable(value):
        name = _function_name(value)
        return "a value for each row" if name == "<lambda>" else f"{name}(X)"
    if isinstance(value, datetime | timedelta):
        return str(value).removesuffix(" 00:00:00")
    return typed_number(value) if isinstance(value, float) else str(value)


def _function_name(function: Any) -> str:
    """Return a function's name, without the address that its repr has."""
    return str(getattr(function, "__name__", type(function).__name__))


def _normalized(value: Any) -> Any:
    """Spell every missing value as None, which unlike NaN equals itself."""
    return None if pd.api.types.is_scalar(value) and pd.isna(value) else plain(value)


def _as_typed(value: Any) -> str:
    return _function_name(value) if callable(value) else repr(value)
