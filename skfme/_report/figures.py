"""The figure of a leading feature: a display, trimmed for the page."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import pandas as pd

from skfme._effects import own_values
from skfme._plot.fme import FMEDisplay
from skfme._plot.prediction import PredictionDisplay
from skfme._plot.svg import to_svg
from skfme._plot.text import escape
from skfme._questions.predictions import average_predictions
from skfme._report.inputs import ReportInputs
from skfme._report.ranking import StepEffect
from skfme._report.words import Wording

_WIDTH, _HEIGHT = 5.0, 3.1  # inches
_LABEL_LENGTH = 26  # the characters that fit along that height
# Each mark of the data takes 130 bytes.
_MOST_MARKS = 100


class CaptionedFigure(NamedTuple):
    """The markup of an SVG image, and how to read it."""

    svg: str
    caption: str


def n_values(inputs: ReportInputs) -> int:
    """Return the length of a curve. Each value costs a prediction of all rows."""
    return 100 if inputs.is_one_row else 20


def curves(
    inputs: ReportInputs, names: list[Hashable], response: int, with_band: bool
) -> list[tuple[Hashable, pd.DataFrame]]:
    """Return each feature with its table of `average_predictions`."""
    table = average_predictions(
        inputs.model,
        inputs.table.native,
        names,
        method="delta" if with_band else None,
        n_values=n_values(inputs),
        **inputs.keywords(response),
    )
    return [(name, table[[own == name for own in table["feature"]]]) for name in names]


def draw_curve(
    inputs: ReportInputs, name: Hashable, table: pd.DataFrame, wording: Wording
) -> CaptionedFigure:
    """Return a feature's curve, or a point for each of its labels."""
    levels = table.columns.intersection(["prediction", "estimate", "ci_low", "ci_high"])
    table = table.assign(**{key: wording.shown_level(table[key]) for key in levels})
    position, is_row = inputs.table.names.index(name), inputs.is_one_row
    has_labels = name in table.attrs["categorical"]
    data = (inputs.training if is_row else inputs.table).column(position).dropna()
    if not has_labels and data.nunique() > _MOST_MARKS:
        data = data.sort_values().iloc[:: len(data) // _MOST_MARKS + 1]
    display = PredictionDisplay(
        table,
        data={name: data},
        own={name: inputs.table.column(position).iloc[0]} if is_row else None,
        # The heading has the name, and labels need the room.
        labels={name: "" if has_labels else inputs.name(name)},
    )
    label = wording.subject.removeprefix("the ")
    if unit := wording.level_unit:
        label += (" " if len(label + unit) < _LABEL_LENGTH else "\n") + f"({unit})"

    def draw(ax: Any) -> None:
        if legend := display.plot(ax, ylabel=label).ax_.get_legend():
            legend.remove()  # the caption says it in words

    svg = to_svg(draw, _WIDTH, max(_HEIGHT, has_labels * (0.9 + 0.36 * len(table))))
    what = "typical" if wording.logarithm else "average"
    caption = f"The {what} prediction if every row had this value of the feature."
    if is_row:
        caption = "This row's prediction at each value."
        caption += " The dotted line is its own." * (display.own_lines_[0] is not None)
    if "ci_low" in table:
        caption += f" The {'bars are' if has_labels else 'band is'} the 95% interval."
    return CaptionedFigure(svg, f"{caption} The grey marks show where the data lie.")


def draw_effects(
    inputs: ReportInputs, effect: StepEffect, wording: Wording
) -> CaptionedFigure:
    """Return the histogram of a step in several features, which has no curve."""

    def draw(ax: Any) -> None:
        display = FMEDisplay(
            wording.shown(effect.rows.fme),
            step=effect.step.to_dict(),
            feature_values=own_values(effect.step, inputs.evaluator.read(inputs.table)),
            sample_weight=inputs.weights,
        ).plot(ax, kind="hist")
        ax.set_title("")
        ax.set_xlabel(escape(f"effect in {wording.unit}" if wording.unit else "effect"))
        display.average_labels_[0].set_text("average")

    caption = "How the effect is spread over the rows."
    return CaptionedFigure(to_svg(draw, _WIDTH, _HEIGHT), caption)
