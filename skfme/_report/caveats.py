"""What a reader of the page must know before relying on it."""

import textwrap
from collections.abc import Hashable

from skfme._base.messages import counted, feature_in_words, joined
from skfme._inference import AMEInference
from skfme._report.details import wants_inference
from skfme._report.inputs import CONSTANT, ID, UNREAD, ReportInputs
from skfme._report.problems import Problems
from skfme._report.ranking import Ranking
from skfme._report.sections import Fact

_MOST_MESSAGES = 25
_LONGEST_MESSAGE = 700
_REASONS = {
    UNREAD: "The model appears not to read {}: no change that was tried moved it.",
    ID: "Taken for IDs, since nearly every row has a value of its own: {}.",
    CONSTANT: "Without two different values to compare: {}.",
}


def caveats(
    inputs: ReportInputs,
    ranking: Ranking,
    inference: AMEInference | None,
    problems: Problems,
    omissions: list[str],
) -> list[Fact]:
    """Return the caveats. `omissions` say what the page had no room for."""
    found = [
        Fact(
            "Not causal",
            [
                "These are not causal effects. They say how the model's prediction "
                "changes when a feature is changed and all others stay as they are. "
                "Acting on that feature in the world may do something else."
            ],
        ),
        Fact("The sample", _sample(inputs)),
        Fact("The steps", _steps(inputs)),
        Fact("The intervals", [_intervals(inputs, inference)]),
        Fact("Set aside", _set_aside(ranking.set_aside)),
        Fact("Failures", _shortened([*problems.failures, *_without_rows(ranking)])),
        Fact("Warnings", _shortened(problems.warnings)),
        Fact("Left off the page", omissions),
    ]
    return [fact for fact in found if fact.lines]


def _sample(inputs: ReportInputs) -> list[str]:
    text = f"The effects are averages over all {counted(inputs.n_rows, 'row')}."
    if inputs.is_sample:
        text = (
            f"The effects are averages over a random sample of {inputs.table.n_rows:,} "
            f"of the {inputs.n_rows:,} rows, drawn with the seed {inputs.seed}."
        )
    if inputs.weights is not None:
        text += " The averages are weighted."
    return [
        f"{text} A row is left out of an effect if it lies outside the range of the "
        f"{'training ' * inputs.has_X_train}data before or after the change."
    ]


def _steps(inputs: ReportInputs) -> list[str]:
    defaults = (
        "a number is raised by a round amount of at most about its standard deviation, "
        "and a category is compared with the most frequent one."
    )
    start = "Where no step was given, " if inputs.has_features else "In this report, "
    return [
        f"{start}{defaults} A feature is ranked by its step with the largest effect. "
        "Other steps may give another ranking."
    ]


def _intervals(inputs: ReportInputs, inference: AMEInference | None) -> str:
    fixed = (
        "with the model held fixed. They tell how well these rows pin down this "
        "model's average, and are too narrow for a claim about the world."
    )
    if inference is None:
        way_out = " Pass y for intervals that include the fitting of the model."
        return f"All intervals are {fixed}{'' if wants_inference(inputs) else way_out}"
    method = "come from the model's coefficients by the delta method"
    if inference.method == "debiased":
        method = "are debiased: the model was refitted to parts of the rows"
    return (
        f"The intervals of the leading features {method}. They do not allow for having "
        "picked the largest effects. Those in the figures and in the table of all "
        f"effects are {fixed}"
    )


def _set_aside(reasons: dict[Hashable, str]) -> list[str]:
    lines = []
    for reason, text in _REASONS.items():
        names = [feature_in_words(key) for key, own in reasons.items() if own == reason]
        lines += [text.format(joined(names, 100))] if names else []
    return lines


def _without_rows(ranking: Ranking) -> list[str]:
    names = joined(str(each) for each in ranking.features if not each.has_rows)
    return [f"No row could be used for {names}."] if names else []


def _shortened(messages: list[str]) -> list[str]:
    lines = [textwrap.shorten(text, _LONGEST_MESSAGE) for text in messages]
    if rest := lines[_MOST_MESSAGES:]:
        return [*lines[:_MOST_MESSAGES], f"There are {len(rest):,} more."]
    return lines
