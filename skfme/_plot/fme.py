"""The plots of one step's FMEs."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from skfme import _stats
from skfme._base.messages import counted, quote
from skfme._base.state import Versioned
from skfme._base.typing import FloatArray
from skfme._base.validation import (
    check_choice,
    check_flag,
    check_integer,
    check_weights,
)
from skfme._effects import ForwardEffects, feature_values, step_of
from skfme._explainer import FMEExplainer
from skfme._plot.axes import Keywords, panels, split_keywords, tidy
from skfme._plot.feature_axis import FeatureAxis, as_coordinates
from skfme._plot.fme_panel import FMEPanel, PanelContent
from skfme._plot.scales import clip_nlm
from skfme._plot.text import effect_label, escape, rounded, rounded_nlm, wrap
from skfme._steps import Step

# With fewer rows, most hexagons would hold one, and points show them better.
_FEWEST_FOR_HEXAGONS = 200


class FMEDisplay(Versioned):
    """The FMEs of one step, and beside them perhaps the NLMs.

    A step that moves one number or date from each row's own value is drawn against
    that feature, and a step that moves two is drawn over both. Any other step, such as
    a :class:`Contrast` or a change of category, gets a histogram. Make the display with
    :meth:`from_effects` or :meth:`from_estimator`. See :doc:`/plots`.

    Parameters
    ----------
    fme : array-like of shape (n_rows,)
        The FMEs. Rows with NaN are left out.
    step : dict
        The step in raw units.
    feature_values : dict
        The rows' own values of each feature that the step adds to, multiplies or sets
        to a number. A plain value for any other feature is taken to be a label.
    nlm : array-like of shape (n_rows,), default=None
        The NLMs, which get a panel of their own.
    sample_weight : array-like of shape (n_rows,), default=None
        Weights for the averages, the trend and the counts.
    response : str, default="prediction"
        What is explained, such as ``"probability of class yes"``.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure.
    axes_ : ndarray of matplotlib Axes
        The FMEs' panel, and the NLMs' if there is one.
    ax_ : matplotlib Axes
        The first of them.
    kind_ : {"hexbin", "scatter", "by_value", "hist"}
        The kind of plot that was drawn.
    marks_ : list
        Each panel's hexagons, points, boxes, tiles or bars.
    average_lines_, average_labels_, trend_lines_, colorbars_ : list
        Each panel's artist, or None where it has none. The line is at the mean of the
        FMEs, and at the median of the NLMs.
    arrows_, rugs_ : list of lists
        Each panel's artists, one for each feature.

    See Also
    --------
    FMEExplainer : Compute the effects.
    CAMEDisplay : Plot the effects by subgroup.
    EffectsReport : A page with such a figure for each leading feature.

    References
    ----------
    .. [1] C. A. Scholbeck and others, "Marginal effects for non-linear prediction
       functions", 2024. https://doi.org/10.1007/s10618-023-00993-x

    Examples
    --------
    >>> from skfme import FMEDisplay
    >>> from skfme.datasets import load_bikes
    >>> X = load_bikes().data
    >>> display = FMEDisplay.from_estimator(lambda X: X["temp"] ** 2, X, {"temp": 5})
    >>> display.ax_.get_xlabel()
    'temp'
    """

    def __init__(
        self,
        fme: Any,
        *,
        step: Mapping[Hashable, Any],
        feature_values: Mapping[Hashable, Any],
        nlm: Any = None,
        sample_weight: Any = None,
        response: str = "prediction",
    ) -> None:
        self.fme = fme
        self.step = step
        self.feature_values = feature_values
        self.nlm = nlm
        self.sample_weight = sample_weight
        self.response = response

    @classmethod
    def from_effects(
        cls, effects: ForwardEffects, with_nlm: bool = False, **options: Any
    ) -> "FMEDisplay":
        """Plot a finished result.

        Parameters
        ----------
        effects : ForwardEffects
            The result, or a selection such as ``effects[effects.nlm >= 0.9]``.
        with_nlm : bool, default=False
            Whether to add the NLMs' panel.
        **options : dict
            The arguments of :meth:`plot`.

        Returns
        -------
        FMEDisplay
            The display, drawn.
        """
        if not isinstance(effects, ForwardEffects):
            raise TypeError(
                "effects must be the result of FMEExplainer.explain; got "
                f"{type(effects).__name__}."
            )
        check_flag("with_nlm", with_nlm)
        if with_nlm and effects.nlm is None:
            step, cause = step_of(effects), "it was explained with compute_nlm=False"
            if not step.has_path:
                cause = "it sets a category or a missing value"
            raise ValueError(
                f"with_nlm is True, but the step ({step}) has no NLM, because {cause}. "
                "Leave with_nlm out."
            )
        if not len(effects):
            raise _nothing_to_plot(str(step_of(effects)))
        return cls(
            effects.fme,
            step=effects.step,
            feature_values=feature_values(effects),
            nlm=effects.nlm if with_nlm else None,
            sample_weight=effects.sample_weight,
            response=effects.response,
        ).plot(**options)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        step: Mapping[Any, Any],
        *,
        with_nlm: bool = False,
        X_train: Any = None,
        sample_weight: Any = None,
        **options: Any,
    ) -> "FMEDisplay":
        """Explain a step, and plot it.

        Parameters
        ----------
        estimator, step
            As in :class:`FMEExplainer`.
        X, sample_weight
            As in :meth:`FMEExplainer.explain`.
        with_nlm : bool, default=False
            Whether to compute the NLMs and add their panel.
        X_train : DataFrame, array or sparse matrix, default=None
            The rows that give the envelope, step units and neighbours. By default X.
        **options : dict
            The arguments of :meth:`plot`, and the options of :class:`FMEExplainer`.

        Returns
        -------
        FMEDisplay
            The display, drawn.
        """
        drawing, options = split_keywords(cls.plot, options)
        explainer = FMEExplainer(
            estimator, step, **{"compute_nlm": with_nlm, **options}
        )
        explainer.fit(X if X_train is None else X_train)
        return cls.from_effects(
            explainer.explain(X, sample_weight), with_nlm, **drawing
        )

    def plot(
        self,
        ax: Any = None,
        *,
        kind: str = "auto",
        gridsize: int | None = None,
        full_range: bool = False,
        hexbin_kw: Keywords = None,
        scatter_kw: Keywords = None,
        box_kw: Keywords = None,
        hist_kw: Keywords = None,
        line_kw: Keywords = None,
        trend_kw: Keywords = None,
        arrow_kw: Keywords = None,
        rug_kw: Keywords = None,
    ) -> "FMEDisplay":
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes, or one for each panel, default=None
            Where to draw; by default in a new figure. One axes is split for two panels.
        kind : {"auto", "hexbin", "scatter", "by_value", "hist"}, default="auto"
            ``"by_value"`` draws a box for each value of one feature, or tiles over
            two. ``"auto"`` takes it for a feature with at most 15 values. Otherwise it
            draws hexagons from 200 rows on, and points for fewer.
        gridsize : int, default=None
            The number of hexagons across, or of bars.
        full_range : bool, default=False
            Whether the axes reach the most extreme rows. By default they leave out a
            long, thin tail, and a note under the plot says which rows lie there.
        hexbin_kw, scatter_kw, box_kw, hist_kw : dict, default=None
            Keywords for the marks of each kind.
        line_kw, trend_kw, arrow_kw, rug_kw : dict, default=None
            Keywords for the line at the average, the trend, the arrows and the rugs.

        Returns
        -------
        FMEDisplay
            This display.
        """
        keywords = {name: kw for name, kw in locals().items() if name.endswith("_kw")}
        check_choice("kind", kind, ("auto", "hexbin", "scatter", "by_value", "hist"))
        check_integer("gridsize", gridsize, 2, 1000, optional=True)
        check_flag("full_range", full_range)
        names, values = tuple(self.step), tuple(self.step.values())
        words = str(Step.unchecked(names, values, self.feature_values))
        fme = np.asarray(self.fme, dtype=np.float64)
        weights = check_weights(self.sample_weight, len(fme), partial=True)
        rows = np.isfinite(fme) if weights is None else np.isfinite(fme) & (weights > 0)
        if not rows.any():
            raise _nothing_to_plot(words)
        features = [] if kind == "hist" else self._features(rows, full_range)
        kind = self._kind(kind, features, int(rows.sum()))
        fme, weights = fme[rows], None if weights is None else weights[rows]
        ame = _stats.mean(fme, weights)
        label, text = effect_label(self.response), f"AME {rounded(ame)}"
        quantities = [PanelContent(fme, weights, label, ame, text, False)]
        subtitles = [counted(len(fme), "row")]
        if len(features) == 2:
            subtitles[0] += f", {text}"
        if self.nlm is not None:
            nlm = np.asarray(self.nlm, dtype=np.float64)[rows]
            quantity, subtitle = _linearity(nlm, weights)
            quantities.append(quantity)
            subtitles.append(subtitle)

        n = len(quantities)
        self.axes_ = panels(ax, (1, n), (6.4 if n == 1 else 11.2, 4.4))
        drawn = [
            FMEPanel(own, quantity, features, keywords, full_range)
            for own, quantity in zip(self.axes_, quantities, strict=True)
        ]
        titles = [wrap(words, 50), "How linear the change is"]
        for panel, title, subtitle in zip(drawn, titles, subtitles, strict=False):
            panel.draw(kind, gridsize)
            panel.ax.set_title(escape(f"{title}\n{subtitle}"), fontsize="medium")
            tidy(panel.ax)
        self.ax_, self.figure_ = self.axes_[0], self.axes_[0].figure
        self.kind_ = kind
        self.marks_ = [panel.marks for panel in drawn]
        self.average_lines_ = [panel.average_line for panel in drawn]
        self.average_labels_ = [panel.average_label for panel in drawn]
        self.trend_lines_ = [panel.trend_line for panel in drawn]
        self.colorbars_ = [panel.colorbar for panel in drawn]
        self.arrows_ = [panel.arrows for panel in drawn]
        self.rugs_ = [panel.rugs for panel in drawn]
        return self

    def _features(self, rows: np.ndarray, full_range: bool) -> list[FeatureAxis]:
        """Return the features to draw against, or none if the step has no such axes."""
        if not len(self.feature_values) == len(self.step) <= 2:
            return []
        own = {n: np.asarray(values)[rows] for n, values in self.feature_values.items()}
        known = [np.isfinite(as_coordinates(values)[0]) for values in own.values()]
        if not np.all(known, axis=0).any():  # the step only fills in missing values
            return []
        return [
            FeatureAxis(name, values, self.step[name], full_range)
            for name, values in own.items()
        ]

    def _kind(self, kind: str, features: list[FeatureAxis], n_rows: int) -> str:
        if not features:
            if kind not in ("auto", "hist"):
                raise ValueError(
                    f"kind={kind!r} needs a step that only moves one or two numbers or "
                    f"dates from each row's own value; got {quote(dict(self.step))}. "
                    "Use kind='hist'."
                )
            return "hist"
        has_levels = any(feature.levels is not None for feature in features)
        if kind == "by_value" and not has_levels:
            raise ValueError(
                "kind='by_value' needs a feature with a few values that each have "
                f"several rows; {quote(dict(self.step))} has none. Use kind='auto'."
            )
        if kind != "auto":
            return kind
        if has_levels:
            return "by_value"
        return "scatter" if n_rows < _FEWEST_FOR_HEXAGONS else "hexbin"


def _nothing_to_plot(step: str) -> ValueError:
    return ValueError(
        f"No row is used for the step {step}, so there is nothing to plot. "
        "effects.status tells why; a smaller step may keep some."
    )


def _linearity(nlm: FloatArray, weights: FloatArray | None) -> tuple[PanelContent, str]:
    """Return the NLMs' panel and its subtitle.

    The line is at the median, since a few very low NLMs pull the mean off the scale.
    """
    mean, median = _stats.mean(nlm, weights), _stats.median(nlm, weights)
    at, text = float(clip_nlm(np.array(median))), f"median {rounded_nlm(median)}"
    subtitle = "" if np.isnan(mean) else f"{text}, ANLM {rounded_nlm(mean)}"
    return PanelContent(clip_nlm(nlm), weights, "NLM", at, text, True), subtitle
