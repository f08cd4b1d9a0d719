"""Effects as sentences, for readers who do not know the method."""

import math
from dataclasses import dataclass

from skfme._base.messages import joined
from skfme._base.numbers import MINUS, decimal
from skfme._models import Response
from skfme._report.subgroups import SubgroupEffect
from skfme._steps import Step

# A part of the rows is named in a finding if its effect is this many times the average,
# or if it goes the other way and is at least this share of the other part's.
_MUCH_LARGER = 1.5
_WORTH_NAMING = 0.1


@dataclass(frozen=True)
class Wording:
    """How to speak of one response. A probability's changes are percentage points."""

    subject: str
    in_points: bool

    @classmethod
    def of(cls, response: Response, outcome: str | None) -> "Wording":
        """Name a response. `outcome` is the name of what is predicted, if known."""
        is_probability, subject = response.scale == "probability", f"the {response}"
        is_class = response.classes is not None and response.output is None
        if outcome and is_probability and is_class and not response.caveat:
            subject = f"the probability that {outcome} is {response.label}"
        return cls(subject, is_probability)

    @property
    def factor(self) -> int:
        """What an effect is multiplied by to be shown."""
        return 100 if self.in_points else 1

    @property
    def unit(self) -> str:
        """The unit of effects, if it has a name."""
        return "percentage points" if self.in_points else ""

    def number(self, effect: float) -> str:
        """Return an effect without its unit, and a dash for NaN."""
        if math.isnan(effect):
            return "\N{EN DASH}"
        shown = self.factor * effect
        digits = 2 if self.in_points and abs(shown) < 10 else 3
        return decimal(shown, digits).replace("-", MINUS, shown < 0)

    def signed(self, effect: float) -> str:
        """Return an effect with a plus or minus sign."""
        return ("+" if effect > 0 else "") + self.number(effect)

    def with_unit(self, text: str) -> str:
        """Add the unit to a number or a range."""
        return f"{text} {self.unit}".strip().removesuffix("s" if text == "1" else "")

    def span(self, low: float, high: float) -> str:
        """Return an interval, such as "+2 to +5"."""
        if math.isnan(low):
            return self.number(low)
        return f"{self.signed(low)} to {self.signed(high)}"

    def level(self, value: float) -> str:
        """Return a value of the response itself."""
        return self.number(value) + ("%" if self.in_points else "")


def direction(effect: float) -> str:
    """Return the class of the page's style that colours an effect."""
    return "up" if effect > 0 else "down" if effect < 0 else ""


def step_without_names(step: Step) -> str:
    """Return "+ 5" or "from clear to rain", to stand beside the feature's name."""
    return " and ".join(change.words for change in step.changes)


def finding(
    step: Step, ame: float, halves: list[SubgroupEffect], scale: Wording
) -> str:
    """Return one sentence on the average effect, and where it is most unlike that."""
    if len(step.changes) == 1:
        action = step.changes[0].action
    else:
        action = f"Taking the steps {joined(map(str, step.changes))} together"
    effect = f"leaves {scale.subject} unchanged"
    if ame:
        amount = scale.with_unit(scale.number(abs(ame)))
        effect = f"{_verb(ame)} {scale.subject} by {amount}"
    if (group := _standing_out(ame, halves)) is None:
        return f"{action} {effect} on average."
    own = f"it {_verb(group.mean)} it by {scale.number(abs(group.mean))}"
    comma = "," if group.where.startswith("where") else ""
    return f"{action} {effect} on average; {group.where}{comma} {own}."


def _verb(effect: float) -> str:
    return "raises" if effect > 0 else "lowers"


def _standing_out(ame: float, halves: list[SubgroupEffect]) -> SubgroupEffect | None:
    """Return the half that goes against the average, or else far beyond it."""
    if not halves:
        return None
    largest = max(halves, key=lambda group: abs(group.mean))
    for group in halves:
        if group.mean * ame <= 0 and abs(group.mean) > _WORTH_NAMING * abs(
            largest.mean
        ):
            return group
    return largest if abs(largest.mean) >= _MUCH_LARGER * abs(ame) else None
