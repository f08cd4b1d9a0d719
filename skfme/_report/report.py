"""The public report."""

import os
import tempfile
import webbrowser
from html import escape
from pathlib import Path
from typing import Any

from skfme._base.messages import quote
from skfme._base.state import Versioned
from skfme._base.validation import check_flag, check_integer, check_seed, is_integer
from skfme._evaluation import Options
from skfme._models import is_statsmodels
from skfme._report.details import compute_details
from skfme._report.inputs import ReportInputs
from skfme._report.page import MOST_VIEWS, Page
from skfme._report.problems import Problems
from skfme._report.ranking import Ranking


class EffectsReport(Versioned):
    """One HTML page on how a model's prediction changes with each feature.

    The page opens with the main findings in plain sentences and the ranked effects. It
    has a section for each leading feature, the table of all effects, and the caveats.
    It is one file that needs no network, and it shows itself in a notebook. Everything
    is computed when the report is made. See :doc:`/report`.

    Parameters
    ----------
    estimator : estimator, object with ``predict``, or callable
        The model, which is not changed. If it is not fitted, a clone is fitted to X
        and y.
    X : DataFrame, array or sparse matrix of shape (n_rows, n_features)
        The rows to average over.
    y : array-like of shape (n_rows,), default=None
        Their targets. With them, the leading features' intervals come from
        :func:`infer_ame`, which refits the model five times. A statsmodels result
        needs no targets for that.
    features : list or dict, default=None
        The features or steps, as in :func:`average_marginal_effects`. Amounts that you
        give are in the units of X. By default the report takes all columns but IDs and
        those that the model does not read.
    X_train : DataFrame, array or sparse matrix, default=None
        The rows that give the default steps and tell which values are usual. By
        default all of X.
    sample_weight : array-like of shape (n_rows,), default=None
        Sampling weights for the averages, taken by position.
    target : label, int, tuple, list of these or "all", default=None
        The classes or outputs to explain. By default the second of two classes, and
        otherwise all of them.
    categorical_features : list of columns or boolean mask, default=None
        Further columns to treat as categories, such as integer codes.
    n_features : int, default=8
        How many features get a section.
    max_samples : int or None, default=5000
        The most rows to use. From more, a random sample is drawn. None takes all.
    title : str, default=None
        The page's heading. By default it names what is predicted.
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
        mean absolute FME. Its intervals hold the model fixed.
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
    >>> report = EffectsReport(model, load_bikes().data, verbose=False)
    >>> report.findings[1]
    '5 more in temp raises the prediction by 300 on average.'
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
        target: Any = None,
        categorical_features: Any = None,
        n_features: int = 8,
        max_samples: int | None = 5000,
        title: str | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool = True,
    ) -> None:
        check_integer("n_features", n_features, 0)
        check_integer("max_samples", max_samples, 1, optional=True)
        check_flag("verbose", verbose)
        if not (title is None or isinstance(title, str)):
            raise TypeError(f"title must be None or a string; got {quote(title)}.")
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
                X_train=X_train,
                sample_weight=sample_weight,
                options=options,
                max_samples=max_samples,
                seed=_as_integer(random_state),
            )
            ranking = Ranking.of(inputs, problems, verbose)
            leading = [each for each in ranking.features[:n_features] if each.size]
            responses = range(min(len(inputs.evaluator.responses), MOST_VIEWS))
            largest = (each.largest(i) for each in leading for i in responses)
            effects = [effect for effect in largest if effect.size]
            details, inference = compute_details(
                inputs, ranking, effects, problems, verbose
            )

        outcome = _outcome_name(y, inputs.evaluator.responses.model)
        page = Page(inputs, ranking, leading, details, inference, problems, outcome)
        if title is None:
            subject = f"predicted {outcome}" if outcome else "prediction"
            title = f"What moves the {subject}"
        self._html = page.render(title)
        self.title = title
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


def _outcome_name(y: Any, model: Any) -> str | None:
    """Return the name of what is predicted, if y or a statsmodels result has one."""
    name = getattr(y, "name", None)
    if name is None and is_statsmodels(model):
        name = model.model.endog_names
    return name if isinstance(name, str) and name else None
