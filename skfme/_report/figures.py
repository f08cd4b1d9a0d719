"""The figure of a leading feature's section: a display, trimmed for the page."""

from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from skfme._effects import own_values
from skfme._plot.ame import AMEDisplay
from skfme._plot.fme import FMEDisplay
from skfme._plot.svg import to_svg
from skfme._plot.text import escape, fit
from skfme._report.inputs import ReportInputs
from skfme._report.ranking import RankedFeature, StepEffect
from skfme._report.words import Wording, step_without_names

_WIDTH, _HEIGHT = 5.0, 3.4  # inches
_GRIDSIZE = 22
_MOST_STEPS = 10
# Marks without outlines or clipping take a third of the bytes.
_PLAIN = {"clip_on": False, "edgecolor": "none"}
_CAPTIONS = {
    "hist": "How the effect is spread over the rows. The orange line is the average.",
    "scatter": "Each point is a row.",
    "hexbin": "Darker hexagons hold more rows.",
    "by_value": "Each box holds the middle half of the rows with that value.",
}


class CaptionedFigure(NamedTuple):
    """The markup of an SVG image, and how to read it."""

    svg: str
    caption: str


def draw(
    inputs: ReportInputs, feature: RankedFeature, response: int, scale: Wording
) -> CaptionedFigure:
    """Return a feature's steps side by side, or the rows of its only step."""
    effects = feature.on(response)
    if len(effects) == 1:
        return CaptionedFigure(
            *to_svg(partial(_rows, inputs, effects[0], scale), _WIDTH, _HEIGHT)
        )
    height = 0.9 + 0.3 * min(len(effects), _MOST_STEPS)
    return CaptionedFigure(*to_svg(partial(_steps, effects, scale), _WIDTH, height))


def _label(scale: Wording) -> str:
    return f"effect in {scale.unit}" if scale.unit else "effect on the prediction"


def _rows(inputs: ReportInputs, effect: StepEffect, scale: Wording, ax: Any) -> str:
    step = effect.step.to_dict()
    display = FMEDisplay(
        scale.factor * effect.rows.fme,
        step=step,
        feature_values=own_values(effect.step, inputs.evaluator.read(inputs.table)),
        sample_weight=inputs.weights,
    ).plot(
        ax,
        gridsize=_GRIDSIZE,
        kind="auto" if len(step) == 1 else "hist",
        hexbin_kw=_PLAIN,
        scatter_kw=_PLAIN,
    )
    ax.set_title("")
    for extra in (*display.rugs_[0], *filter(None, display.colorbars_)):
        extra.remove()
    display.average_labels_[0].set_text(
        f"average {scale.signed(effect.figures['ame'])}"
    )
    if display.kind_ == "hist":
        ax.set_xlabel(_label(scale))
        return _CAPTIONS["hist"]
    ax.set_ylabel(_label(scale))
    return (
        "The effect against each row's value before the change. "
        f"{_CAPTIONS[display.kind_]} The black line follows their mean."
    )


def _steps(effects: list[StepEffect], scale: Wording, ax: Any) -> str:
    table = pd.DataFrame([effect.figures for effect in effects])
    table = scale.factor * table[["ame", "q25", "q75", "ci_low", "ci_high"]]
    table = table.assign(feature=range(len(table)), step="")
    # By size, as in the ranking, so that the step of the section's finding is drawn.
    largest = sorted(table.index, key=lambda i: -effects[i].size)[:_MOST_STEPS]
    table = table.loc[largest].sort_values("ame", ascending=False)
    AMEDisplay.from_table(table, ax=ax)
    ax.get_legend().remove()
    labels = (step_without_names(effects[i].step) for i in table.index)
    ax.set_yticks(range(len(table)), [escape(fit(text, 150, 2)) for text in labels])
    ax.set_xlabel(_label(scale))
    which = "each change"
    if len(table) < len(effects):
        which = f"the {len(table)} largest of {len(effects)} changes"
    return (
        f"For {which}: the average effect (orange), its 95% interval with the model "
        "held fixed (black), and the middle half of the rows (blue)."
    )
