"""Effects as sentences, for readers who do not know the method."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skfme._base.messages import joined
from skfme._base.numbers import MINUS, decimal, decimal_places, fixed
from skfme._models import Response
from skfme._report.outcome import LOG_BASES, PredictedOutcome
from skfme._steps import Step

DASH = "\N{EN DASH}"
YES, NO = {"1", "1.0", "true", "yes", "y"}, {"0", "0.0", "false", "no", "n"}
_IS_PROBABILITY = re.compile(r"(?i)\b(probability|chance|risk|likelihood)\b")
# From here on, three digits say more to a reader than all of them.
_ROUNDED_FROM = 10_000
_NEGATIVE = re.compile(r"(^|from |to |by |times )-(?=\d|inf)")


@dataclass(frozen=True)
class Wording:
    """How to speak of one response, which `subject` names in a sentence.

    The changes of a probability are percentage points. Those of a logarithm are percent
    of the outcome, and its levels are on the outcome's own scale. `places` is the
    number of decimals that `fitted_to` chose for a list of effects.
    """

    subject: str
    in_points: bool = False
    own_unit: str = ""
    logarithm: str | None = None
    has_ratios: bool = True
    places: int | None = None

    @classmethod
    def of(cls, response: Response, outcome: PredictedOutcome) -> "Wording":
        """Name a response."""
        if response.scale == "probability":
            return cls(_probability(response, outcome), in_points=True)
        quantity, phrase, name = response.quantity, outcome.phrase, outcome.name
        is_transformed = quantity.is_transformed and not outcome.logarithm
        if response.scale != "prediction" or is_transformed:
            # The user's name and unit are those of y, and this is on another scale.
            return cls(f"the {response}", has_ratios=response.scale == "label")
        subject = phrase or (f"the predicted {name}" if name else "the prediction")
        if quantity.statistic:
            subject = f"the {quantity.statistic} of {phrase or name or 'the outcome'}"
        if quantity.leaves_out:
            subject += f" {quantity.caveat.removeprefix('on the log scale, ')}"
        if response.output is not None and (phrase or not name):
            subject += f" (output {response.output})"
        has_ratios = not (outcome.logarithm or outcome.is_named_as_logarithm)
        return cls(subject, False, outcome.unit or "", outcome.logarithm, has_ratios)

    def fitted_to(self, effects: Iterable[float]) -> "Wording":
        """Return the wording that gives all these effects the same decimals."""
        sizes = np.abs(self.shown(np.fromiter(effects, float)))
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        if not len(sizes) or not 1e-9 < sizes.max() < 1e15:
            return replace(self, places=None)
        # Three digits of the largest, and up to two more to show two of a middling one.
        least = self._places(sizes.max())
        middling = 1 - math.floor(math.log10(np.median(sizes)))
        places = int(np.clip(middling, least, least + 2))
        return replace(self, places=_needed_places(sizes, places))

    def _digits(self, size: float) -> int:
        return 2 if (self.in_points or self.logarithm) and size < 10 else 3

    def _places(self, size: float, digits: int | None = None) -> int:
        if size < _ROUNDED_FROM:
            return decimal_places(size, digits or self._digits(size))
        return 2 - math.floor(math.log10(size))

    def shown(self, effect: Any) -> Any:
        """Return effects in the unit that the page gives them in."""
        if self.logarithm is None:
            return effect * (100 if self.in_points else 1)
        return 100 * np.expm1(np.minimum(effect * LOG_BASES[self.logarithm], 700))

    def shown_level(self, value: Any) -> Any:
        """Return values of the response itself, in the unit of `level_unit`."""
        if self.logarithm is None:
            return self.shown(value)
        return self.shown(value) / 100 + (self.logarithm != "log1p")

    @property
    def unit(self) -> str:
        """The unit of effects, if it has a name."""
        if self.logarithm:
            return "percent"
        return "percentage points" if self.in_points else self.own_unit

    @property
    def in_unit(self) -> str:
        """The same for a heading: "in dollars", "per 1,000" or nothing."""
        is_whole = not self.unit or self.unit.startswith("per ")
        return self.unit if is_whole else f"in {self.unit}"

    @property
    def level_unit(self) -> str:
        """The unit of the response itself, if it has a name."""
        return "percent" if self.in_points else self.own_unit

    def _text(self, value: float, places: int | None) -> str:
        if not math.isfinite(value):
            return DASH
        if places is not None:
            text = fixed(round(value, places), max(places, 0))
        elif _ROUNDED_FROM <= abs(value) < 1e15:
            text = fixed(round(value, self._places(abs(value))), 0)
        else:
            text = decimal(value, self._digits(abs(value)))
        return with_minus(text)

    def signed(self, effect: float) -> str:
        """Return an effect with its sign, which stays where the digits are all 0."""
        sign = "+" if effect > 0 else MINUS if effect < 0 else ""
        return sign + self.size(effect)

    def coloured(self, effect: float) -> dict[str, str]:
        """Return an effect as the templates take it, with the class of its colour."""
        direction = "up" if effect > 0 else "down" if effect < 0 else ""
        return {"value": self.signed(effect), "direction": direction}

    def size(self, effect: float) -> str:
        """Return an effect without its sign and without a unit in words."""
        text = self._text(abs(self.shown(effect)), self.places)
        return text + "%" * (self.logarithm is not None and text != DASH)

    def amount(self, effect: float) -> str:
        """Return an effect for a sentence, such as "2.5 percentage points"."""
        text = self.size(effect)
        if not re.search("[1-9]", text):
            text = replace(self, places=None).size(effect)
        if self.in_points and text == "1":
            return "1 percentage point"
        return self.with_unit(text)

    def with_unit(self, text: str) -> str:
        """Add the unit of effects to a number or a range."""
        return text if self.logarithm else f"{text} {self.unit}".strip()

    def span(self, low: float, high: float) -> str:
        """Return an interval, such as "+2 to +5", whose digits tell its ends apart."""
        own, width = self, float(self.shown(high) - self.shown(low))
        if self.places is not None and width > 1e-4 * 10.0**-self.places:
            own = replace(self, places=max(self.places, self._places(width, 1)))
        return f"{own.signed(low)} to {own.signed(high)}"

    def levels(self, *values: float, unit: bool = True) -> list[str]:
        """Return values of the response itself, with digits that tell them apart."""
        shown = self.shown_level(np.array(values, dtype=float))
        size, gap = float(np.abs(shown).max()), float(np.ptp(shown))
        places = None
        if 1e-9 < size < 1e15:
            places = self._places(size, None if self.in_points else 3)
            if gap > 1e-6 * size:
                places = max(places, -math.floor(math.log10(gap)))
            places = _needed_places(shown, places)
        after = "%" if self.in_points else f" {self.own_unit}".rstrip() * unit
        return [self._text(value, places) + after for value in shown]


def _needed_places(values: np.ndarray, places: int) -> int:
    """Return `places` less the last ones, where those are 0 in all values."""
    while places > 0 and np.all(values.round(places) == values.round(places - 1)):
        places -= 1
    return places


def _probability(response: Response, outcome: PredictedOutcome) -> str:
    phrase, name, label = outcome.phrase, outcome.name, str(response.label)
    if response.time is not None:
        return f"the probability of {phrase or 'the event'} (by time {response.label})"
    if response.output is not None or response.caveat:
        return f"the {response}"
    is_binary = response.classes is None or len(response.classes) == 2
    is_yes = is_binary and (response.classes is None or label.lower() in YES)
    if phrase and is_binary and label.lower() not in NO:
        is_whole = _IS_PROBABILITY.search(phrase)
        return phrase if is_whole else f"the probability of {phrase}"
    if is_yes and name:
        return f"the probability of {name}"
    if response.classes is None:
        return f"the {response}"
    # A bare number would run into the amount that follows it.
    subject = f"the probability of {quoted(label)}"
    is_vague = label.lower() in YES | NO or not re.search("[^\\W\\d]", label)
    return (
        f"{subject} for {phrase or name}" if is_vague and (phrase or name) else subject
    )


def quoted(label: Any) -> str:
    """Return a label in quotation marks."""
    return f"\N{LEFT DOUBLE QUOTATION MARK}{label}\N{RIGHT DOUBLE QUOTATION MARK}"


def with_minus(text: str) -> str:
    """Give a negative number, or those in a step's words, a true minus sign."""
    return _NEGATIVE.sub(rf"\1{MINUS}", text)


def verb(effect: float) -> str:
    """Return what an effect does to its response."""
    return "raises" if effect > 0 else "lowers"


def step_without_names(step: Step) -> str:
    """Return "+ 5" or "from clear to rain", to stand beside the feature's name."""
    return " and ".join(
        re.sub(r"(?<= )\d{5,}", _with_commas, c.words) if c.adds else c.words
        for c in step.changes
    )


def _with_commas(digits: re.Match[str]) -> str:
    return fixed(int(digits[0]), 0)


def action_in_words(step: Step) -> str:
    """Return a step as the subject of a sentence."""
    if len(step.changes) == 1:
        return step.changes[0].action
    return f"Taking the steps {joined(map(str, step.changes))} together"


def statement(step: Step, effect: float, wording: Wording) -> str:
    """Return "5 more in temp raises the price by 300", without a full stop."""
    action, subject = action_in_words(step), wording.subject
    if not effect:
        return f"{action} leaves {subject} unchanged"
    return f"{action} {verb(effect)} {subject} by {wording.amount(effect)}"
