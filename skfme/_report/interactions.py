"""The section on the pairs of leading features whose effects depend on each other."""

from typing import Any

from skfme._base.messages import counted
from skfme._questions.interactions import interaction_effects
from skfme._report.inputs import ReportInputs
from skfme._report.ranking import StepEffect
from skfme._report.script import Script
from skfme._report.sections import Fact
from skfme._report.words import Wording

_N_FEATURES, _N_PAIRS = 6, 3
# Enough rows to tell a strong interaction from a weak one.
_N_ROWS = 300
# A pair is named if its strength is these shares of its smaller effect and of the
# page's largest. Trees give every pair some strength.
_OF_SMALLER, _OF_LARGEST = 0.2, 0.05
# Below this share of the strength, the mean hides that the rows go both ways.
_ONE_WAY = 0.6


def interactions(
    inputs: ReportInputs, effects: list[StepEffect], wording: Wording
) -> dict[str, Any] | None:
    """Return the section for one response's leading effects, if there are two."""
    effects = [each for each in effects if len(each.step.changes) == 1][:_N_FEATURES]
    if len(effects) < 2:
        return None
    steps, response = [each.step.to_dict() for each in effects], effects[0].response
    options: dict[str, Any] = {
        "step_unit": "raw",
        "extrapolation": "envelope",
        "max_samples": _N_ROWS,
        "random_state": inputs.seed,
    }
    table = interaction_effects(
        inputs.model, inputs.table.native, steps, **options, **inputs.keywords(response)
    )
    by_name = {each.step.changes[0].name: each for each in effects}
    largest, pairs = max(each.size for each in effects), []
    for row in table.itertuples():
        a, b = by_name[row.feature_a], by_name[row.feature_b]
        least = max(_OF_SMALLER * min(a.size, b.size), _OF_LARGEST * largest)
        if row.strength >= least:
            pairs.append(_pair(inputs, a, b, row, wording))
    among = f"among the {counted(len(effects), 'leading feature')}"
    note = f"There is no strong interaction {among}: their effects roughly add up."
    if pairs:
        note = f"The strongest {among}, where one change alters what another does."
    if pairs and wording.in_points:
        note += " Any probability has some, since effects shrink near 0% and 100%."
    code = Script(inputs, response).interactions(steps, **options)
    return {"note": note, "pairs": pairs[:_N_PAIRS], "code": code}


def _pair(
    inputs: ReportInputs, a: StepEffect, b: StepEffect, row: Any, wording: Wording
) -> Fact:
    first, second = (inputs.renamed(each.step) for each in (a, b))
    side = "higher" if row.interaction > 0 else "lower"
    size = f"{wording.amount(row.interaction)} {side}"
    end = "on average"
    if abs(row.interaction) < _ONE_WAY * row.strength:
        size = f"about {wording.amount(row.strength)} higher or lower"
        end = "depending on the row"
    return Fact(
        f"{first.changes[0].feature} and {second.changes[0].feature}",
        [
            f"Together, the changes ({first}; {second}) put {wording.subject} {size} "
            f"than their separate effects suggest, {end}."
        ],
    )
