"""The page of averages: computing its parts, and putting them into the templates."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup

from skfme._base.messages import counted, shorten_labels, split_words
from skfme._base.parallel import progress
from skfme._plot.svg import with_own_ids
from skfme._report import caveats, figures, sections
from skfme._report.details import Details, compute_details
from skfme._report.inputs import ReportInputs
from skfme._report.interactions import interactions
from skfme._report.intervals import Interval, Intervals
from skfme._report.problems import Problems, together_or_alone
from skfme._report.ranking import RankedFeature, Ranking, StepEffect
from skfme._report.script import Script
from skfme._report.words import DASH, Wording, step_without_names

# These limits keep a page under 3 MB. A view is the part for one class or output.
MOST_VIEWS = 12
MOST_TABLE_ROWS = 2400
BYTES_OF_SECTIONS = 1_800_000
_BYTES_OF_MARKUP = 1500  # around one section's text
_NO_ROOM = (
    "The last {} are left out to keep the file small. Ask for fewer features or "
    "targets to see them."
)

# From this many columns on, intervals and the check for unusual values would take
# longer than all the effects if every leading feature had them.
_WIDE, _N_CHECKED_IF_WIDE = 1000, 2

N_FINDINGS = 4
_N_BARS = 11
# The characters of a feature's name and of its change, beside a bar.
LONGEST_NAME, LONGEST_CHANGE = 36, 48
# The lines that a card of the first screen has room for, and the characters in each.
_LINES, _FINDING_WIDTH, _BAR_WIDTH = 20, 46, 30


@dataclass
class BasePage(ABC):
    """What the two kinds of page share: a view for each response, and the caveats."""

    inputs: ReportInputs
    problems: Problems
    omissions: list[str] = field(default_factory=list, kw_only=True)

    @property
    def n_views(self) -> int:
        """The number of responses that are shown."""
        return min(len(self.inputs.evaluator.responses), MOST_VIEWS)

    @abstractmethod
    def _view(self, response: int) -> dict[str, Any]:
        """Return what the template shows of one response."""

    def fill(
        self,
        template: str,
        title: str,
        own_caveats: list[sections.Fact],
        set_aside: dict[Hashable, str],
    ) -> str:
        """Return the whole HTML document."""
        inputs, problems = self.inputs, self.problems
        with problems.catching_warnings():
            views = [self._view(response) for response in range(self.n_views)]
        responses = inputs.evaluator.responses
        if len(views) < len(responses):
            self.omissions.append(
                f"Only the first {len(views)} of {len(responses)} classes or outputs "
                "are shown. Pass target to choose others."
            )
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("skfme._report"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.filters["breakable"] = _breakable
        first = responses.each[0]
        kind = "Output" if first.time is None else "Time"
        return environment.get_template(template).render(
            title=title,
            views=views,
            names=[str(response.label) for response in responses],
            switch_label=kind if first.classes is None else "Class",
            links=inputs.links[0],
            caveats=caveats.caveats(
                inputs, own_caveats, set_aside, problems, self.omissions
            ),
            n_problems=len(problems.warnings) + len(problems.failures),
        )

    def curves(
        self, names: list[Hashable], response: int, with_band: bool = False
    ) -> dict[Hashable, pd.DataFrame]:
        """Return the tables of predictions of those features that can have one."""

        def note(name: Hashable, error: Exception) -> None:
            self.problems.note(f"The figure of {self.inputs.name(name)}", error)

        compute = partial(
            figures.curves, self.inputs, response=response, with_band=with_band
        )
        with self.problems.without_repeats():
            return dict(together_or_alone(compute, names, note))

    def add_figures(
        self, parts: list[tuple[dict[str, Any], Any]], response: int, room: float
    ) -> None:
        """Give each section the figure that its function draws, while there is room."""
        for number, (section, draw) in enumerate(parts):
            with self.problems.surviving(f"The figure of {section['feature']}"):
                svg, caption = draw()
                svg = with_own_ids(svg, f"f{response}-{number}-")
                if (room := room - len(svg.encode())) < 0:
                    self.omissions.append(_NO_ROOM.format("figures"))
                    break
                section.update(figure=svg, caption=caption)


@dataclass
class Page(BasePage):
    """The averages of many rows. `leading` are the features that get a section."""

    ranking: Ranking
    leading: list[RankedFeature]
    details: dict[StepEffect, Details]
    intervals: Intervals

    @classmethod
    def of(
        cls,
        inputs: ReportInputs,
        problems: Problems,
        ranking: Ranking,
        n_features: int,
        verbose: bool,
    ) -> "Page":
        """Compute the intervals and details of the leading features."""
        leading = [each for each in ranking.features[:n_features] if each.size]
        responses = range(min(len(inputs.evaluator.responses), MOST_VIEWS))
        largest = (each.largest(i) for each in leading for i in responses)
        effects = [effect for effect in largest if effect.size]
        omissions, checked = [], effects
        if len(inputs.table.names) >= _WIDE and len(leading) > _N_CHECKED_IF_WIDE:
            first = leading[:_N_CHECKED_IF_WIDE]
            checked = [e for e in effects if any(e in f.on(e.response) for f in first)]
            omissions.append(
                f"On a table this wide, only the first {len(first)} features are "
                "checked against the data. Pass others to infer_ame."
            )
        with progress(verbose and bool(effects), len(effects) + 1, "part") as bar:
            advance = bar or (lambda n_parts: None)
            intervals = Intervals.of(inputs, ranking, checked, problems)
            advance(1)
            details = compute_details(
                inputs, ranking, effects, checked, problems, advance
            )
        return cls(
            inputs, problems, ranking, leading, details, intervals, omissions=omissions
        )

    @property
    def default_title(self) -> str:
        """A heading that names what is predicted."""
        return f"What moves {self.inputs.subject}"

    def findings(self) -> list[str]:
        """Return the main findings of every view."""
        views = map(self._findings, range(self.n_views))
        return [finding["sentence"] for view in views for finding in view]

    def render(self, title: str) -> str:
        """Return the whole HTML document."""
        own = caveats.of_averages(self.inputs, self.ranking, self.intervals.notes)
        return self.fill("averages.html", title, own, self.ranking.set_aside)

    @cached_property
    def _ranked(self) -> list[list[RankedFeature]]:
        """For each view, the features that move it, from the largest effect down."""
        features = self.ranking.features
        return [
            sorted(
                (each for each in features if each.largest(response).size),
                key=lambda each: -each.largest(response).size,
            )
            for response in range(self.n_views)
        ]

    def _wording(self, response: int) -> Wording:
        """Return the wording whose decimals suit the first screen."""
        ames = (each.largest(response).ame for each in self._ranked[response][:_N_BARS])
        return self.inputs.wordings[response].fitted_to(ames)

    def _view(self, response: int) -> dict[str, Any]:
        inputs, wording = self.inputs, self._wording(response)
        rows = counted(inputs.table.n_rows, "row")
        rows = f"a sample of {rows}" if inputs.is_sample else rows
        view = {
            "unit": wording.in_unit,
            "lede": (
                f"{caveats.what_is_predicted(inputs, response)} Each effect says what "
                f"changing one feature does, on average over {rows}."
            ),
            "alerts": [*caveats.alerts(inputs, response), self.intervals.alert],
            "findings": _on_one_screen(
                self._findings(response), "sentence", "doubt", per_line=_FINDING_WIDTH
            ),
            **self._bars(response),
            "sections": self._sections(response),
            "interactions": None,
            **self._table(response),
        }
        leading = (each for each in self._ranked[response] if each in self.leading)
        effects = [each.largest(response) for each in leading]
        with (
            self.problems.surviving("The interactions"),
            self.problems.without_repeats(),
        ):
            view["interactions"] = interactions(inputs, effects, wording)
        return view

    def _finding(self, feature: RankedFeature, response: int) -> dict[str, str]:
        effect, wording = feature.largest(response), self._wording(response)
        details = self.details.get(effect, Details(effect))
        opposite = feature.opposite(response)
        return {
            "sentence": sections.finding(self.inputs, details, opposite, wording),
            "doubt": sections.doubt(details, self.intervals, wording),
            **wording.coloured(effect.ame),
        }

    def _findings(self, response: int) -> list[dict[str, str]]:
        leading = self._ranked[response][:N_FINDINGS]
        return [self._finding(feature, response) for feature in leading]

    def _bars(self, response: int) -> dict[str, Any]:
        """Return the ranked bars, with their parts as percentages of the width."""
        pairs = [
            (feature, effect)
            for feature in self._ranked[response][:_N_BARS]
            for effect in (feature.largest(response), feature.opposite(response))
            if effect is not None
        ][:_N_BARS]
        wording = self._wording(response)
        left = max((effect.down for _, effect in pairs), default=0)
        width = left + max((effect.up for _, effect in pairs), default=1)
        names = shorten_labels([str(feature) for feature, _ in pairs], LONGEST_NAME)
        bars = []
        for (feature, effect), name in zip(pairs, names, strict=True):
            # A label is cut so that it still differs from the feature's other ones.
            effects = feature.on(response)
            changes = [step_without_names(each.step) for each in effects]
            own = effects.index(effect)
            has_section = feature.largest(response) in self.details
            bars.append(
                {
                    "feature": name,
                    "change": shorten_labels(changes, LONGEST_CHANGE)[own],
                    "whole": f"{feature} {changes[own]}",
                    "section": self.leading.index(feature) + 1 if has_section else 0,
                    "up": 100 * effect.up / width,
                    "down": 100 * effect.down / width,
                    **wording.coloured(effect.ame),
                }
            )
        shown = _on_one_screen(bars, "feature", "change", per_line=_BAR_WIDTH)
        return {"bars": shown, "zero": 100 * left / width}

    def _sections(self, response: int) -> list[dict[str, Any]]:
        """Return the sections that fit a view's bytes: text first, then figures."""
        inputs, wording = self.inputs, self._wording(response)
        script, room = Script(inputs, response), BYTES_OF_SECTIONS / self.n_views
        found: dict[StepEffect, dict[str, Any]] = {}
        for number, feature in enumerate(self.leading, 1):
            if (details := self.details.get(feature.largest(response))) is None:
                continue  # the feature does not move this response
            section = {
                "number": number,
                "feature": str(feature),
                "sentence": self._finding(feature, response)["sentence"],
                "facts": sections.facts(inputs, details, self.intervals, wording),
                "subgroups": sections.subgroup_rows(details, wording),
                "code": script.section(details, self.intervals),
                "figure": "",
            }
            if (room := room - len(str(section).encode()) - _BYTES_OF_MARKUP) < 0:
                self.omissions.append(_NO_ROOM.format("sections and all figures"))
                return list(found.values())
            found[details.effect] = section

        names = [e.step.changes[0].name for e in found if len(e.step.changes) == 1]
        curves = self.curves(names, response, self.intervals.method == "delta")
        parts = []
        for effect, section in found.items():
            name, *others = effect.step.to_dict()
            if others:
                draw = partial(figures.draw_effects, inputs, effect, wording)
                parts.append((section, draw))
            elif name in curves:
                draw = partial(figures.draw_curve, inputs, name, curves[name], wording)
                parts.append((section, draw))
        self.add_figures(parts, response, room)
        return list(found.values())

    def _table(self, response: int) -> dict[str, Any]:
        """Return the table of all effects. A cell has a value to sort by, and text."""
        pairs = [
            (f, effect) for f in self.ranking.features for effect in f.on(response)
        ]
        if len(pairs) > (most := MOST_TABLE_ROWS // self.n_views):
            self.omissions.append(
                f"The table shows the first {most:,} of {len(pairs):,} effects. The "
                "report's attribute table has them all."
            )
        pairs, shown = pairs[:most], self.intervals.shown
        wording = self.inputs.wordings[response].fitted_to(e.ame for _, e in pairs)
        has_intervals = any(shown(effect) for _, effect in pairs)
        rows = []
        for feature, effect in pairs:
            n_rows, (low, high, *_) = effect.figures["n"], shown(effect) or Interval()
            size = effect.size if n_rows else np.nan
            span = f"{wording.signed(low)} to {wording.signed(high)}"
            cells = [
                (effect.ame, wording.signed(effect.ame)),
                *[(low, DASH if np.isnan(low) else span)] * has_intervals,
                (size, wording.size(size)),
                (n_rows, f"{n_rows:,}"),
            ]
            rows.append(
                {
                    "feature": str(feature),
                    "change": step_without_names(effect.step),
                    "cells": [(f"{value:.7g}", text) for value, text in cells],
                }
            )
        columns = ["Average effect", *["95% interval"] * has_intervals, "Size", "Rows"]
        return {
            "columns": ["Feature", "Change", *columns],
            "rows": rows,
            "method": self.intervals.method if has_intervals else None,
        }


def _on_one_screen(items: list[Any], *keys: str, per_line: int) -> list[Any]:
    """Return as many of the first items as fit, judged by the length of their texts."""
    lines = [
        len(" ".join(item[key] for key in keys)) // per_line + 1.7 for item in items
    ]
    return items[: max(2, int(np.sum(np.cumsum(lines) <= _LINES)))]


def _breakable(name: str) -> Markup:
    """Let a browser wrap a long name between its words, as in a_b or aB."""
    return Markup("<wbr>").join(split_words(name) if len(name) > 20 else [name])
