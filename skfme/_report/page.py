"""Putting the results into the page's templates."""

from dataclasses import dataclass, field
from typing import Any

import jinja2

from skfme._base.messages import counted
from skfme._inference import AMEInference
from skfme._models import final_estimator
from skfme._plot.svg import with_own_ids
from skfme._report import figures, sections
from skfme._report.caveats import caveats
from skfme._report.details import Details
from skfme._report.inputs import ReportInputs
from skfme._report.problems import Problems
from skfme._report.ranking import RankedFeature, Ranking, StepEffect
from skfme._report.script import reproducing_code
from skfme._report.words import Wording, direction, step_without_names

# These limits keep a page under 3 MB. A view is the part for one class or output.
MOST_VIEWS = 12
_MOST_TABLE_ROWS = 2400
BYTES_OF_SECTIONS = 1_800_000
_BYTES_OF_MARKUP = 1500  # around one section's text
_NO_ROOM = (
    "The last {} are left out to keep the file small. Ask for fewer features or "
    "targets to see them."
)

_N_FINDINGS = 4
_N_BARS = 12
_COLUMNS = ("Feature", "Change", "Average effect", "95% interval", "Size", "Rows")


@dataclass
class Page:
    """The results that a page shows. `leading` are the features that get a section."""

    inputs: ReportInputs
    ranking: Ranking
    leading: list[RankedFeature]
    details: dict[StepEffect, Details]
    inference: AMEInference | None
    problems: Problems
    outcome: str | None
    _omissions: list[str] = field(default_factory=list)

    def findings(self) -> list[str]:
        """Return the main findings of every view."""
        return [
            each["sentence"]
            for response in range(self._n_views)
            for each in self._findings(response)
        ]

    def render(self, title: str) -> str:
        """Return the whole HTML document."""
        responses = self.inputs.evaluator.responses
        with self.problems.catching_warnings():
            views = [self._view(response) for response in range(self._n_views)]
        if len(views) < len(responses):
            self._omissions.append(
                f"Only the first {len(views)} of {len(responses)} classes or outputs "
                "are shown. Pass target to choose others."
            )
        omissions = list(dict.fromkeys(self._omissions))
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("skfme._report"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        return environment.get_template("page.html").render(
            title=title,
            views=views,
            switch_label="Output" if responses.each[0].classes is None else "Class",
            caveats=caveats(
                self.inputs, self.ranking, self.inference, self.problems, omissions
            ),
            n_problems=len(self.problems.warnings) + len(self.problems.failures),
        )

    @property
    def _n_views(self) -> int:
        return min(len(self.inputs.evaluator.responses), MOST_VIEWS)

    def _scale(self, response: int) -> Wording:
        return Wording.of(self.inputs.evaluator.responses.each[response], self.outcome)

    def _by_size(self, response: int) -> list[tuple[RankedFeature, StepEffect]]:
        """Return the features that move a response, each with its largest effect."""
        pairs = ((each, each.largest(response)) for each in self.ranking.features)
        return sorted((p for p in pairs if p[1].size), key=lambda p: -p[1].size)

    def _view(self, response: int) -> dict[str, Any]:
        return {
            "name": str(self.inputs.evaluator.responses.each[response].label),
            "unit": self._scale(response).unit,
            "lede": self._lede(response),
            "findings": self._findings(response),
            **self._bars(response),
            "sections": self._sections(response),
            "columns": _COLUMNS,
            "rows": self._rows(response),
        }

    def _lede(self, response: int) -> str:
        inputs, responses = self.inputs, self.inputs.evaluator.responses
        model, own = final_estimator(responses.model), str(responses.each[response])
        name = type(model).__name__.removesuffix("Wrapper")
        name = "" if callable(model) else f" ({name})"
        start = f"The model{name} predicts {self.outcome or f'the {own}'}."
        if own == "prediction" and self.outcome is None:
            start = f"This page explains the prediction of a model{name}."
        elif own != "prediction" and self.outcome is not None:
            start += f" This page is about the {own}."
        rows = counted(inputs.table.n_rows, "row")
        rows = f"a sample of {rows}" if inputs.is_sample else rows
        return (
            f"{start} Each effect says how that changes when one feature is changed "
            f"and the others stay as they are, on average over {rows}."
        )

    def _findings(self, response: int) -> list[dict[str, str]]:
        scale, findings = self._scale(response), []
        for _, effect in self._by_size(response)[:_N_FINDINGS]:
            details = self.details.get(effect, Details(effect))
            findings.append(
                {
                    "sentence": sections.sentence(details, scale),
                    "doubt": sections.doubt(details),
                    **_average(effect, scale),
                }
            )
        return findings

    def _bars(self, response: int) -> dict[str, Any]:
        """Return the ranked bars, with their parts as percentages of the width."""
        pairs, scale = self._by_size(response)[:_N_BARS], self._scale(response)
        left = max((effect.down for _, effect in pairs), default=0)
        width = left + max((effect.up for _, effect in pairs), default=1)
        bars = [
            {
                "feature": str(feature),
                "change": step_without_names(effect.step),
                "section": self.leading.index(feature) + 1
                if effect in self.details
                else 0,
                "up": 100 * effect.up / width,
                "down": 100 * effect.down / width,
                **_average(effect, scale),
            }
            for feature, effect in pairs
        ]
        return {"bars": bars, "zero": 100 * left / width}

    def _sections(self, response: int) -> list[dict[str, Any]]:
        """Return the sections that fit a view's bytes: text first, then figures."""
        room = BYTES_OF_SECTIONS / self._n_views
        found: list[dict[str, Any]] = []
        for number, feature in enumerate(self.leading, 1):
            if (details := self.details.get(feature.largest(response))) is None:
                continue  # the feature does not move this response
            section = self._section(number, feature, details)
            if (room := room - len(str(section).encode()) - _BYTES_OF_MARKUP) < 0:
                self._omissions.append(_NO_ROOM.format("sections and all figures"))
                return found
            found.append(section)
        for section in found:
            feature, scale = self.leading[section["number"] - 1], self._scale(response)
            with self.problems.surviving(f"The figure of {feature}"):
                svg, caption = figures.draw(self.inputs, feature, response, scale)
                svg = with_own_ids(svg, f"f{response}-{section['number']}-")
                if (room := room - len(svg.encode())) < 0:
                    self._omissions.append(_NO_ROOM.format("figures"))
                    break
                section.update(figure=svg, caption=caption)
        return found

    def _section(
        self, number: int, feature: RankedFeature, details: Details
    ) -> dict[str, Any]:
        scale = self._scale(details.effect.response)
        return {
            "number": number,
            "feature": str(feature),
            "sentence": sections.sentence(details, scale),
            "facts": sections.facts(self.inputs, details, scale),
            **sections.subgroups(details, scale),
            "code": reproducing_code(self.inputs, self.ranking, details),
            "figure": "",
        }

    def _rows(self, response: int) -> list[dict[str, Any]]:
        scale, most = self._scale(response), _MOST_TABLE_ROWS // self._n_views
        rows = [
            {
                "feature": str(feature),
                "change": step_without_names(effect.step),
                "cells": _cells(effect, scale),
            }
            for feature in self.ranking.features
            for effect in feature.on(response)
        ]
        if len(rows) > most:
            self._omissions.append(
                f"The table shows the first {most:,} of {len(rows):,} effects. The "
                "report's attribute table has them all."
            )
        return rows[:most]


def _average(effect: StepEffect, scale: Wording) -> dict[str, str]:
    ame = effect.figures["ame"]
    return {"value": scale.signed(ame), "direction": direction(ame)}


def _cells(effect: StepEffect, scale: Wording) -> list[tuple[str, str]]:
    """Return the numeric cells of a table row: the value to sort by, and the text."""
    row = effect.figures
    size = effect.size if row["n"] else float("nan")
    cells = [
        (row["ame"], scale.signed(row["ame"])),
        (row["ci_low"], scale.span(row["ci_low"], row["ci_high"])),
        (size, scale.number(size)),
        (row["n"], f"{row['n']:,}"),
    ]
    return [(f"{value:.7g}", text) for value, text in cells]
