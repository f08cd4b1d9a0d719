"""The public report."""

import os
import tempfile
import webbrowser
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any

from skfme._base.messages import quote
from skfme._base.state import Versioned
from skfme._base.validation import (
    check_flag,
    check_integer,
    check_labels,
    check_seed,
    is_integer,
)
from skfme._evaluation import Options
from skfme._report.goal import RowGoal, split_limits
from skfme._report.inputs import ReportInputs
from skfme._report.page import Page
from skfme._report.problems import Problems
from skfme._report.ranking import Ranking
from skfme._report.row_page import RowPage


class EffectsReport(Versioned):
    """One HTML page on how a model's prediction changes with each feature.

    The page opens with the main findings in plain sentences and the ranked effects. It
    has a section for each leading feature, their interactions, the table of all
    effects, and the caveats. If X has one row, the page is about that row. It is one
    file that needs no network, and it shows itself in a notebook. Everything is
    computed when the report is made. See :doc:`/report`.

    Parameters
    ----------
    estimator : estimator, object with ``predict``, or callable
        The model, which is not changed. If it is not fitted, a clone is fitted to X
        and y.
    X : DataFrame, array or sparse matrix of shape (n_rows, n_features)
        The rows to average over, or a single row such as ``X.iloc[[0]]``.
    y : array-like of shape (n_rows,), default=None
        Their targets. With them, the leading features get intervals from
        :func:`infer_ame`, which refits the model five times. A statsmodels result
        needs no targets for that. For a single row, y may be that of `X_train`.
    features : list or dict, default=None
        The features or steps, as in :func:`average_marginal_effects`. Amounts that you
        give are in the units of X. By default the report takes all columns but IDs and
        those that the model does not read. With a goal, only these features may change,
        and a dict may give each ``"increase"``, ``"decrease"``, a tuple of bounds or a
        list of labels, as in :func:`required_steps`.
    X_train : DataFrame, array or sparse matrix, default=None
        The rows that give the default steps and tell which values are usual. By
        default all of X. A page for one row needs them.
    sample_weight : array-like of shape (n_rows,), default=None
        Sampling weights for the averages, taken by position.
    groups : array-like of shape (n_rows,), default=None
        Clusters for the intervals: labels of rows that are not independent, such as
        one patient's.

        .. versionadded:: 0.2
    fit_params : dict, default=None
        What the model's ``fit`` was given beside X and y, such as ``sample_weight``,
        so that the refits resemble it.

        .. versionadded:: 0.2
    target : label, int, tuple, list of these or "all", default=None
        The classes or outputs to explain. By default the second of two classes, and
        otherwise all of them.
    categorical_features : list of columns or boolean mask, default=None
        Further columns to treat as categories, such as integer codes.
    detect : bool, default=True
        Whether to look for what was done to the table before the model was fitted.
        Dummies and derived columns go through :func:`undo_preprocessing`, unless
        `features` names one of them. A y whose values show that it is a logarithm has
        its effects given in percent. The page says what was found.

        .. versionadded:: 0.2
    at_most, at_least : float, default=None
        A goal for the prediction of a single row, on the model's own scale. The page
        then lists the smallest changes that reach it.

        .. versionadded:: 0.2
    n_features : int, default=8
        How many features get a section.
    max_samples : int or None, default=5000
        The most rows to use. From more, a random sample is drawn. None takes all.
    title : str, default=None
        The page's heading. By default it names what is predicted.
    outcome : str, default=None
        What sentences call the outcome, such as ``"the price"``. With two classes it
        is the explained event, such as ``"leaving"``. By default they use y's name.

        .. versionadded:: 0.2
    unit : str, default=None
        The outcome's unit, such as ``"dollars"``. Probabilities have their own.

        .. versionadded:: 0.2
    labels : dict, default=None
        Display names for features, such as ``{"k5": "young children"}``.

        .. versionadded:: 0.2
    random_state : int, RandomState instance or None, default=0
        The seed of the sample and of :func:`infer_ame`.
    n_jobs : int, default=None
        The number of joblib workers; -1 takes all cores.
    verbose : bool, default=True
        Whether to show progress bars.

    Attributes
    ----------
    table : DataFrame
        The table of :func:`average_marginal_effects`, with the features ranked by their
        mean absolute FME. It is on the model's own scale, and its intervals hold the
        model fixed, so the page does not show them.
    inference : AMEInference or None
        The result of :func:`infer_ame` for the leading steps, if there is one.
    findings : list of str
        The sentences that open the page.
    warnings : list of str
        The warnings and failures that the page lists. They are not raised.
    title : str
        The page's heading.

    See Also
    --------
    average_marginal_effects : The table alone, with every option.
    FMEExplainer : The effects of one step in each row.
    infer_ame : Intervals that include the fitting of the model.

    Notes
    -----
    The steps are those of ``step_unit="auto"`` and ``contrasts="most_frequent"``, and
    rows are left out by ``extrapolation="envelope"``. A feature with several steps is
    ranked by the one with the largest mean absolute FME. With several classes or
    outputs, those largest values are summed.

    References
    ----------
    .. [1] C. A. Scholbeck and others, "Marginal effects for non-linear prediction
       functions", 2024. https://doi.org/10.1007/s10618-023-00993-x

    Examples
    --------
    >>> from skfme import EffectsReport
    >>> from skfme.datasets import load_bikes
    >>> def model(X):
    ...     return 60 * X["temp"] - 900 * (X["weather"] == "rain")
    >>> X = load_bikes().data
    >>> report = EffectsReport(model, X, outcome="demand", unit="bikes", verbose=False)
    >>> report.findings[1]
    '5 more in temp raises demand by 300 bikes on average.'
    >>> report.write_html("report.html")  # doctest: +SKIP
    """

    def __init__(
        self,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        features: Any = None,
        X_train: Any = None,
        sample_weight: Any = None,
        groups: Any = None,
        fit_params: Mapping[str, Any] | None = None,
        target: Any = None,
        categorical_features: Any = None,
        detect: bool = True,
        at_most: float | None = None,
        at_least: float | None = None,
        n_features: int = 8,
        max_samples: int | None = 5000,
        title: str | None = None,
        outcome: str | None = None,
        unit: str | None = None,
        labels: Mapping[Any, str] | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool = True,
    ) -> None:
        check_integer("n_features", n_features, 0)
        check_integer("max_samples", max_samples, 1, optional=True)
        check_flag("verbose", verbose)
        check_flag("detect", detect)
        for name, text in (("title", title), ("outcome", outcome), ("unit", unit)):
            _check_type(name, text, str, "a string")
        _check_type("fit_params", fit_params, Mapping, "a dict")
        check_labels(labels)
        goal, limits = RowGoal.of(at_most, at_least), dict[Any, Any]()
        if goal is not None:
            goal.check_rows(X)
            features, limits = split_limits(features)
        options = Options(
            step_unit="auto",
            target=target,
            categorical_features=categorical_features,
            extrapolation="envelope",
            n_jobs=n_jobs,
        )

        problems = Problems()
        with problems.catching_warnings():
            inputs = ReportInputs.of(
                estimator,
                X,
                y,
                features=features,
                limits=limits,
                X_train=X_train,
                sample_weight=sample_weight,
                groups=groups,
                fit_params=fit_params,
                outcome=outcome,
                unit=unit,
                labels=labels,
                detect=detect,
                options=options,
                max_samples=max_samples,
                seed=_as_integer(random_state),
                problems=problems,
            )
            ranking, inference = Ranking.of(inputs, problems, verbose), None
            if inputs.is_one_row:
                page: Page | RowPage = RowPage.of(inputs, problems, n_features, goal)
            else:
                page = Page.of(inputs, problems, ranking, n_features, verbose)
                inference = page.intervals.result

        self.title = page.default_title if title is None else title
        self._html = page.render(self.title)
        self.table = ranking.table(inputs)
        self.inference = inference
        self.findings = page.findings()
        self.warnings = [*problems.failures, *problems.warnings]

    def html(self) -> str:
        """Return the page.

        Returns
        -------
        str
            A whole HTML document.
        """
        return self._html

    def write_html(self, path: Any) -> None:
        """Write the page to a file, in UTF-8.

        Parameters
        ----------
        path : str, path or file object
            Where to write. An existing file is replaced.
        """
        if isinstance(path, str | os.PathLike):
            Path(path).expanduser().write_bytes(self._html.encode())
        elif not hasattr(path, "write"):
            raise TypeError(f"path must be a path or an open file; got {quote(path)}.")
        elif hasattr(path, "encoding"):  # a text file, whose encoding may lack letters
            path.write(self._html.encode("ascii", "xmlcharrefreplace").decode())
        else:
            path.write(self._html.encode())

    def open(self) -> Path:
        """Write the page to a temporary file, and open it in the web browser.

        Returns
        -------
        pathlib.Path
            The file, which is left in place for the browser to read.
        """
        with tempfile.NamedTemporaryFile(
            prefix="skfme-report-", suffix=".html", delete=False
        ) as file:
            file.write(self._html.encode())
        path = Path(file.name)
        webbrowser.open(path.as_uri())
        return path

    def __repr__(self) -> str:
        lines = [f"EffectsReport: {self.title}", *self.findings]
        lines.append("See the whole page with .open() or .write_html(path).")
        return "\n  ".join(lines)

    def _repr_html_(self) -> str:
        # In a frame of its own, the page and the notebook cannot restyle each other.
        return (
            f'<iframe title="{escape(self.title)}" sandbox="allow-scripts" '
            'style="width: 100%; height: 780px; border: 1px solid #dfe3e8" '
            f'srcdoc="{escape(self._html)}"></iframe>'
        )


def _as_integer(random_state: Any) -> int:
    """Return a seed that the page can state, and its code can use."""
    generator = check_seed(random_state)
    return int(random_state if is_integer(random_state) else generator.randint(2**31))


def _check_type(name: str, value: Any, kind: type, words: str) -> None:
    if not (value is None or isinstance(value, kind)):
        raise TypeError(f"{name} must be None or {words}; got {quote(value)}.")
