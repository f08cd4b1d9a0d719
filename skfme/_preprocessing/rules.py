"""The rule of a derived column: computing it, wording it, and testing that it holds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfme._base.messages import joined
from skfme._base.numbers import number
from skfme._base.typing import BoolArray, FloatArray

# The relative error of a stored number. A float32 is off by up to 6e-8, and by up to
# 5e-7 once it has been written to a text file with seven digits.
ROUNDING = 1e-6
# Among fewer values, a curve with two or three coefficients fits by chance.
FEWEST_VALUES = 5
_MOST_FITTED_VALUES = 500
# In ranges of the source. A parabola that turns farther away is a line, whose huge
# coefficients only hide that it misses the target.
_FARTHEST_VERTEX = 100


class Form(NamedTuple):
    """A function of one or two columns, and its words."""

    function: Callable[..., FloatArray]
    words: str


# The keys are stored in pickles. Where several forms fit, the first is preferred.
SINGLE_FORMS = {
    "multiple": Form(np.positive, "{}"),
    "square": Form(np.square, "{} squared"),
    "cube": Form(lambda x: x * x * x, "{} cubed"),
    "log": Form(np.log, "log({})"),
    "log1p": Form(np.log1p, "log(1 + {})"),
    "root": Form(np.sqrt, "the square root of {}"),
    "inverse": Form(np.reciprocal, "1 / {}"),
}
FORMS = {
    **SINGLE_FORMS,
    "quadratic": Form(np.square, "{} squared"),  # of the distance from a center
    "product": Form(np.multiply, "{} * {}"),
    "ratio": Form(np.divide, "{} / {}"),
    "sum": Form(np.add, "{} + {}"),
    "difference": Form(np.subtract, "{} - {}"),
}


@dataclass(frozen=True, eq=False)
class Rule:
    """Says that a column is ``shift + scale * form(sources - center)``.

    Attributes
    ----------
    column, sources : int and tuple of int
        Positions of columns.
    form : str
        A key of `FORMS`, or "function" for the user's own `function`.
    layout : tuple of int
        For a function of an array, the columns of that array.
    has_gaps : bool
        Whether X has rows in which the rule is undefined, as the logarithm is at 0.
    infinity_is_missing : bool
        Whether X holds a missing value where the rule gives infinity.
    stored : pair of arrays, or None
        Sorted results of the rule that X holds with another rounding, and X's values.
    """

    column: int
    form: str
    sources: tuple[int, ...]
    scale: float = 1.0
    shift: float = 0.0
    center: float = 0.0
    function: Callable[[Any], Any] | None = None
    layout: tuple[int, ...] = ()
    has_gaps: bool = False
    infinity_is_missing: bool = False
    stored: tuple[FloatArray, FloatArray] | None = None

    def __call__(self, *sources: FloatArray) -> FloatArray:
        first, *others = sources
        with np.errstate(all="ignore"):
            values = FORMS[self.form].function(first - self.center, *others)
            divisor = 1 / self.scale  # people write x / 100, which rounds differently
            values = values / divisor if divisor % 1 == 0 else values * self.scale
        if self.infinity_is_missing:
            values[np.isinf(values)] = np.nan
        return values + self.shift

    @property
    def n_coefficients(self) -> int:
        """How many numbers it takes to state the rule."""
        return (self.scale != 1) + (self.shift != 0) + (self.center != 0)

    def words(self, names: Sequence[str]) -> str:
        """Return the rule as text, given the names of its sources."""
        if self.function is not None:
            return f"a function of {joined(names)}"
        if self.center:
            names = [f"({names[0]}{_term(-self.center)})"]
        text = FORMS[self.form].words.format(*names)
        if abs(self.scale) != 1:
            factor = number(abs(self.scale))
            text = factor + (text[1:] if self.form == "inverse" else f" * {text}")
        if self.scale < 0:
            return f"{number(self.shift)} - {text}" if self.shift else f"-{text}"
        return text + _term(self.shift)

    def fails(self, target: FloatArray, *sources: FloatArray) -> BoolArray:
        """Tell in which rows the rule misses the target by more than rounding can."""
        values = self(*sources)
        wrong = differs(values, target)
        rows = np.flatnonzero(wrong)
        # The sources are rounded too, which counts for much in a small difference.
        slack = np.full(len(rows), 0.1 * ROUNDING * abs(self.shift))
        with np.errstate(all="ignore"):
            for i in range(len(sources) if len(rows) else 0):
                moved = [source[rows] for source in sources]
                moved[i] = moved[i] * (1 + ROUNDING)
                slack += np.abs(self(*moved) - values[rows])
        wrong[rows] = differs(values[rows], target[rows], slack)
        return wrong

    def holds(self, target: FloatArray, *sources: FloatArray) -> bool:
        """Tell whether the rule gives the target in every row."""
        if self.fails(target, *sources).any():
            return False
        values = self(*sources)
        rows = np.isfinite(target)
        if not rows.any() or np.array_equal(values[rows], target[rows]):
            return True
        # Large numbers that lie close together, such as two time stamps, all agree to
        # seven digits. But whole numbers beyond a float32's reach were never rounded.
        known, error = target[rows], np.abs(values[rows] - target[rows]).max()
        with np.errstate(over="ignore"):
            if error >= 0.5 and _is_whole(known) and np.any(known != np.float32(known)):
                return not all(_is_whole(source[rows]) for source in sources)
            return bool(error <= 1e-3 * known.std())

    def remembering(self, values: FloatArray, target: FloatArray) -> "Rule":
        """Return the rule with the values of X that it gives only up to rounding.

        A tree may split exactly at a value of X, and an encoder looks it up. The last
        digit then decides the prediction, so such values are restored exactly.
        """
        rows = np.isfinite(values) & (values != target)
        results, first = np.unique(values[rows], return_index=True)
        stored = (results, target[rows][first]) if rows.any() else None
        return replace(self, stored=stored)

    def as_stored(self, values: FloatArray) -> FloatArray:
        """Return results of the rule with the rounding that they have in X."""
        if self.stored is None:
            return values
        results, own = self.stored
        places = np.minimum(np.searchsorted(results, values), len(results) - 1)
        return np.where(results[places] == values, own[places], values)


def differs(values: FloatArray, target: Any, slack: Any = 0.0) -> BoolArray:
    """Tell where two columns differ beyond rounding. Two missing values are equal."""
    with np.errstate(invalid="ignore"):
        gap = np.abs(values - target)
        is_near = np.isfinite(gap) & (gap <= ROUNDING * np.abs(target) + slack)
    return ~(is_near | (values == target) | (np.isnan(values) & np.isnan(target)))


def fit_rule(rule: Rule, target: FloatArray, *sources: FloatArray) -> Rule | None:
    """Give a rule the simplest coefficients with which it holds, if there are any."""
    rule = replace(rule, infinity_is_missing=not np.isinf(target).any())
    if rule.form in ("sum", "difference"):
        return rule if rule.holds(target, *sources) else None
    basis = rule(*sources)
    rows = np.flatnonzero(np.isfinite(basis) & np.isfinite(target))
    if not len(rows):
        return None
    ends = rows[[basis[rows].argmin(), basis[rows].argmax()]]
    rows = rows[~pd.Index(basis[rows]).duplicated()][:_MOST_FITTED_VALUES]
    if len(rows) < FEWEST_VALUES:
        is_pair = len(sources) == 2  # which may be dummies, but then has no factor
        return rule if is_pair and rule.holds(target, *sources) else None
    rows = np.append(rows, ends)
    few = target[rows], *(source[rows] for source in sources)
    if rule.fails(*few).any():
        rule = _least_squares(rule, *few)
        is_finite = np.isfinite([rule.scale, rule.shift, rule.center]).all()
        if not (is_finite and rule.scale):
            return None
        rule = _rounded(rule, few)
        if rule.fails(*few).any():
            return None
    return rule if rule.holds(target, *sources) else None


def _least_squares(rule: Rule, target: FloatArray, *sources: FloatArray) -> Rule:
    """Fit the coefficients. Small values weigh more, since their errors are small."""
    if len(sources) == 2:
        basis = rule(*sources)
        return replace(
            rule, scale=float(np.median(target[basis != 0] / basis[basis != 0]))
        )
    is_quadratic = rule.form == "quadratic"
    basis = sources[0] if is_quadratic else rule(*sources)
    with np.errstate(all="ignore"):
        middle, width = np.median(basis), np.ptp(basis)
        weights = 1 / (np.abs(target) + np.median(np.abs(target)))
        design = np.vander((basis - middle) / width, 3 if is_quadratic else 2)
        design = design * weights[:, np.newaxis]
        if not np.isfinite(design).all():
            return rule
        *curve, slope, level = np.linalg.lstsq(design, target * weights, rcond=None)[0]
        if not is_quadratic:
            scale = slope / width
            return replace(
                rule, scale=float(scale), shift=float(level - scale * middle)
            )
        vertex = -slope / (2 * curve[0])
        if abs(vertex) > _FARTHEST_VERTEX:
            return rule
        return replace(
            rule,
            scale=float(curve[0] / width**2),
            shift=float(level + slope * vertex / 2),
            center=float(middle + vertex * width),
        )


def _rounded(rule: Rule, few: tuple[FloatArray, ...]) -> Rule:
    """Replace fitted coefficients by the short numbers that someone typed."""
    for name in ("shift", "center", "scale", "shift"):  # one may let another be cut
        if not (value := getattr(rule, name)):
            continue
        short = [float(f"{value:.4g}"), 1 / float(f"{1 / value:.4g}")]
        for guess in [1.0 if name == "scale" else 0.0, *short]:
            change: dict[str, Any] = {name: guess}
            simpler = replace(rule, **change)
            if not simpler.fails(*few).any():
                rule = simpler
                break
    return rule


def _is_whole(values: FloatArray) -> bool:
    return bool(np.all(values == np.round(values)))


def _term(value: float) -> str:
    return f" {'+' if value > 0 else '-'} {number(abs(value))}" if value else ""
