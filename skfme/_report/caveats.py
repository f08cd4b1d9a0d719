"""What a reader of the page must know before relying on it."""

import textwrap
from collections.abc import Hashable

from skfme._base.messages import counted, joined
from skfme._models import final_estimator, is_statsmodels
from skfme._report.columns import CONSTANT, ID, MOST_SEARCHED, OFFSET, UNREAD
from skfme._report.inputs import ReportInputs
from skfme._report.problems import Problems
from skfme._report.ranking import Ranking
from skfme._report.sections import Fact
from skfme._report.words import YES, quoted

_MOST_MESSAGES = 25
_LONGEST_MESSAGE = 700
_REASONS = {
    UNREAD: "The model appears not to read {}: no change there moves it.",
    ID: "Taken for IDs, since nearly every row has a value of its own: {}.",
    CONSTANT: "Without two different values to compare: {}.",
    OFFSET: "An exposure or offset, which is no feature: {}.",
}
_NOT_CAUSAL = (
    "These are not causal effects. They say how the model's prediction changes when a "
    "feature is changed and all others stay as they are. Acting on that feature in the "
    "world may do something else."
)


def what_is_predicted(inputs: ReportInputs, response: int) -> str:
    """Return the sentences that open a page."""
    own, outcome = inputs.evaluator.responses.each[response], inputs.outcomes[response]
    wording = inputs.wordings[response]
    subject = wording.subject.replace("the predicted ", "", 1)
    if outcome.logarithm:
        subject = "its outcome" if subject == "the prediction" else subject
        subject = f"1 + {subject}" if outcome.logarithm == "log1p" else subject
        return (
            f"The model predicts {subject} on the scale of its logarithm, so effects "
            "are in percent."
        )
    if subject.startswith("the prediction"):
        return f"This page explains {subject} of a model."
    if wording.own_unit:
        subject += f" ({wording.in_unit})"
    if own.classes is not None and wording.in_points and own.output is None:
        label = quoted(own.label)
        which = f"that {outcome.name} is {label}" if outcome.name else f"class {label}"
        if outcome.name and not outcome.phrase:
            subject = f"the probability {which}"
        elif label not in subject and (
            outcome.name or str(own.label).lower() not in YES
        ):
            subject += f" ({which})"
    return f"The model predicts {subject}."


def alerts(inputs: ReportInputs, response: int) -> list[str]:
    """Return what the first screen must say if the predictions do not match y."""
    if (mismatch := inputs.mismatches[response]) is None:
        return []
    wording = inputs.wordings[response]
    predicted, observed = (
        wording.levels(mean, unit=False)[0]
        for mean in (mismatch.predicted_mean, mismatch.observed_mean)
    )
    start = f"The predictions average {predicted}, but the data average {observed}."
    if mismatch.kind == "scale":
        return [f"{start} They seem to be on different scales, such as a logarithm."]
    cause = " Class weights or resampling are the usual cause." * wording.in_points
    return [f"{start}{cause} Do not take the levels and effects here for real ones."]


def caveats(
    inputs: ReportInputs,
    own: list[Fact],
    set_aside: dict[Hashable, str],
    problems: Problems,
    omissions: list[str],
) -> list[Fact]:
    """Return all caveats, around those that are one kind of page's `own`.

    `omissions` say what the page had no room for.
    """
    found = [
        Fact("Not causal", [_NOT_CAUSAL]),
        Fact("The model", _model(inputs)),
        Fact("Linked columns", _shortened(inputs.links[1])),
        *own,
        Fact("Set aside", _set_aside(inputs, set_aside)),
        Fact("Failures", _shortened(problems.failures)),
        Fact("Warnings", _shortened(problems.warnings)),
        Fact("Left off the page", list(dict.fromkeys(omissions))),
    ]
    return [fact for fact in found if fact.lines]


def of_averages(inputs: ReportInputs, ranking: Ranking, notes: list[str]) -> list[Fact]:
    """Return the caveats of a page of averages. `notes` are on the intervals."""
    unused = joined(str(each) for each in ranking.features if not each.has_rows)
    return [
        Fact("The sample", _sample(inputs, ranking)),
        Fact("The steps", _steps(inputs)),
        Fact("The intervals", notes),
        Fact("Without rows", [f"No row could be used for {unused}."] * bool(unused)),
    ]


def _model(inputs: ReportInputs) -> list[str]:
    model, lines = final_estimator(inputs.model), []
    # The class of a result says less than that of its model: Logit, not BinaryResults.
    kind = type(model.model if is_statsmodels(model) else model)
    if not callable(model):
        library = kind.__module__.partition(".")[0].replace("sklearn", "scikit-learn")
        lines.append(f"{kind.__name__}, from {library}.")
    if any(outcome.is_guessed for outcome in inputs.outcomes):
        lines.append(
            "The outcome is taken for a logarithm, since undoing one gives whole units "
            "or cents in every row. Pass detect=False if it is none."
        )
    return lines


def _sample(inputs: ReportInputs, ranking: Ranking) -> list[str]:
    n_rows = inputs.given.table.n_rows
    text = f"The effects are averages over all {counted(n_rows, 'row')}."
    if inputs.is_sample:
        text = (
            f"The effects are averages over a random sample of {inputs.table.n_rows:,} "
            f"of the {n_rows:,} rows, drawn with the seed {inputs.seed}."
        )
    if inputs.weights is not None:
        text += " The averages are weighted."
    lines = [
        f"{text} A row is left out of an effect if it lies outside the range of the "
        f"{'training ' * inputs.has_X_train}data before or after the change."
    ]
    if len(inputs.table.names) - len(ranking.set_aside) > MOST_SEARCHED:
        lines.append(
            f"Subgroups and unusual values were sought in the {MOST_SEARCHED} columns "
            "that correlate most with each effect or feature."
        )
    return lines


def _steps(inputs: ReportInputs) -> list[str]:
    defaults = (
        "a number is raised by a round amount of at most about its standard deviation, "
        "and a category is compared with the most frequent one."
    )
    has_features = inputs.given.features is not None
    start = "Where no step was given, " if has_features else "In this report, "
    return [
        f"{start}{defaults} A feature is ranked by its step with the largest effect. "
        "Other steps may give another ranking."
    ]


def _set_aside(inputs: ReportInputs, reasons: dict[Hashable, str]) -> list[str]:
    lines, outcome = [], inputs.outcomes[0].name  # which a formula's X holds too
    for reason, text in _REASONS.items():
        keys = (key for key, own in reasons.items() if own == reason)
        names = [inputs.name(key) for key in keys if key != outcome]
        lines += [text.format(joined(names, 100))] if names else []
    return lines


def _shortened(messages: list[str]) -> list[str]:
    lines = [textwrap.shorten(text, _LONGEST_MESSAGE) for text in messages]
    if rest := lines[_MOST_MESSAGES:]:
        return [*lines[:_MOST_MESSAGES], f"There are {len(rest):,} more."]
    return lines
