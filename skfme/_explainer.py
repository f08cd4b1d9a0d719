"""The estimator that explains one step."""

import copy
from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from skfme import _stats
from skfme._base.messages import listing, warn
from skfme._base.state import Versioned
from skfme._base.typing import FloatArray
from skfme._dask import as_columns, keeps_dask_lazy
from skfme._effects import ForwardEffects, make_effects
from skfme._evaluation import STATUSES, Evaluator, Options, RowWarnings
from skfme._evaluation.row_warnings import explain_envelope
from skfme._extrapolation import Envelope, check_from_state
from skfme._models import Responses, fitted_model, is_unfitted
from skfme._models.response_checks import y_mismatch
from skfme._steps import Step, resolve_step
from skfme._table import Table, as_table, is_dask_frame, warn_if_reordered, weights_for
from skfme._table.schema import Schema, validate_features
from skfme.exceptions import ModelWarning, StepWarning


@keeps_dask_lazy
class FMEExplainer(Versioned, TransformerMixin, BaseEstimator):
    """Forward marginal effects: how each prediction changes when a step is taken.

    The FME of a row is ``f(x + h) - f(x)``. Its non-linearity measure (NLM) tells how
    well a straight line describes the prediction on the way there: 1 is linear, and
    there is no lower bound. See :doc:`/method`.

    Parameters
    ----------
    estimator : estimator, object with ``predict``, or callable
        The model. A fitted one is explained as it is: it is never refitted or changed,
        and stays fitted through :func:`~sklearn.base.clone`. An unfitted scikit-learn
        estimator is cloned and fitted in :meth:`fit`.
    step : dict
        Maps a column's name (or its position, where X has no such name) to a change.
        A numeric column takes an amount to add, in the units of X, and a date a
        timedelta. A category, string or bool column takes a label to set. For other
        questions there are :class:`Multiply`, :class:`SetTo` and :class:`Contrast`.
        All changes are made at once.
    step_unit : {"raw", "auto", "sd", "iqr", "mad", "mean_ad", "range"}, default="raw"
        Multiplies the plain numeric amounts by the feature's spread in the training
        rows: a round number near it (``"auto"``), its standard deviation, interquartile
        range, median absolute deviation (unscaled), mean absolute deviation or range.
    target : label, int or tuple, default=None
        The class label, or the position of the output, to explain. A binary classifier
        defaults to ``classes_[1]``. A classifier with several outputs takes
        ``(position, label)``, or just the position of a binary one.
    response_method : str, default="auto"
        ``"predict_proba"``, ``"decision_function"`` or ``"predict"``. ``"auto"`` takes
        the first of these that a classifier has, and ``"predict"`` for other models.
        A classifier's ``"predict"`` is 1 where it names `target`, and 0 elsewhere.
    categorical_features : list of columns or boolean mask, default=None
        Further columns to set rather than add to, such as integer codes.
    extrapolation : str, outlier detector or None, default=None
        Which rows to leave out as too far from the training rows. ``"envelope"``: those
        outside a numeric feature's range, before or after the step. ``"conditional"``:
        those whose new value is implausible given their other features.
        ``"neighbors"``: those that a :class:`NeighborsDetector` flags after the step.
        Any detector whose ``predict`` gives -1 for an outlier may be passed, and is
        cloned. See :doc:`/extrapolation`.
    compute_nlm : bool, default=True
        Whether to compute the NLM. A step has one if all its changes go from a number
        or date to another.
    nlm_intervals : int, default=None
        None gives the NLM as exactly as the engine can. A number k, up to 100,000,
        fixes Simpson's 3/8 rule at ``3k + 1`` points; R's fmeffects uses 1.
    nlm_tol : float, default=1e-3
        The ``"predict"`` engine refines a row's NLM until it moves by less than
        ``nlm_tol * max(1, abs(NLM))``, up to a limit: see :doc:`/method`.
    engine : {"auto", "predict", "trees"}, default="auto"
        ``"predict"`` calls the model. ``"trees"`` walks a tree model's own nodes, which
        is faster and gives the exact NLM, and raises where it cannot. ``"auto"`` takes
        ``"trees"`` where it can. The FMEs are the same.
    batch_size : int, default=None
        The most rows in one call to the model. By default 32,768, or fewer if they
        are wide. A linear model of scikit-learn gets up to 262,144.
    n_jobs : int, default=None
        The number of joblib workers; -1 takes all cores.
    verbose : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    estimator_ : object
        The model that is explained: `estimator` itself, or its fitted clone.
    step_ : dict
        The step in raw units, by column name.
    envelope_ : DataFrame
        The ``min`` and ``max`` of each numeric feature in the training rows.
    engine_ : str
        ``"predict"`` or ``"trees"``.
    engine_reason_ : str or None
        Why ``engine="auto"`` did not take the tree engine; otherwise None.
    detector_ : estimator or None
        The fitted outlier detector, if `extrapolation` asks for one.
    n_features_in_ : int
        The number of columns seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.

    See Also
    --------
    average_marginal_effects : One summary row for each of many steps.
    infer_ame : An interval for the AME that includes the fitting of the model.
    CAMERegressor : Subgroups of rows with like effects.

    References
    ----------
    .. [1] C. A. Scholbeck and others, "Marginal effects for non-linear prediction
       functions", 2024. https://doi.org/10.1007/s10618-023-00993-x

    Examples
    --------
    >>> import pandas as pd
    >>> from skfme import FMEExplainer
    >>> X = pd.DataFrame({"x": [0.0, 1.0, 2.0]})
    >>> explainer = FMEExplainer(lambda X: X["x"] ** 2, {"x": 1}).fit(X)
    >>> explainer.set_output(transform="pandas").transform(X).round(3)
       fme    nlm
    0  1.0  0.625
    1  3.0  0.956
    2  5.0  0.984
    """

    def __init__(
        self,
        estimator: Any,
        step: Mapping[Any, Any],
        *,
        step_unit: str = Options.step_unit,
        target: Hashable = Options.target,
        response_method: str = Options.response_method,
        categorical_features: Any = Options.categorical_features,
        extrapolation: Any = Options.extrapolation,
        compute_nlm: bool = True,
        nlm_intervals: int | None = Options.nlm_intervals,
        nlm_tol: float = Options.nlm_tol,
        engine: str = Options.engine,
        batch_size: int | None = Options.batch_size,
        n_jobs: int | None = Options.n_jobs,
        verbose: bool = Options.verbose,
    ) -> None:
        self.estimator = estimator
        self.step = step
        self.step_unit = step_unit
        self.target = target
        self.response_method = response_method
        self.categorical_features = categorical_features
        self.extrapolation = extrapolation
        self.compute_nlm = compute_nlm
        self.nlm_intervals = nlm_intervals
        self.nlm_tol = nlm_tol
        self.engine = engine
        self.batch_size = batch_size
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> "FMEExplainer":
        """Check the step, and measure the envelope and step units on these rows.

        Parameters
        ----------
        X : DataFrame, array or sparse matrix of shape (n_rows, n_features)
            The training rows, in the form that the model takes. A Dask DataFrame is
            measured where it lies.
        y : array-like, default=None
            Fits a model that is not fitted yet. Otherwise it is only compared with the
            predictions, and a warning says if they are on another scale or level.

        Returns
        -------
        FMEExplainer
            This explainer.
        """
        options = Options.of(vars(self))
        table = as_columns(X)
        model = fitted_model(self.estimator, X, y)
        if model is not self.estimator:
            warn_if_reordered("y", y, X)
        evaluator = Evaluator.fit(
            model, table, options, lambda *known: [resolve_step(self.step, *known)]
        )
        selector = evaluator.select_engine(table, trial=True)
        (step,), check = evaluator.steps, evaluator.check
        # A function was fitted on nothing, so no y has to match it.
        if (
            isinstance(table, Table)
            and (hasattr(model, "predict") or not callable(model))
            and (mismatch := y_mismatch(evaluator.responses, table, y))
        ):
            warn(mismatch, ModelWarning)

        validate_features(self, table, reset=True)
        self.estimator_ = model
        self.step_ = step.to_dict()
        self.envelope_ = evaluator.schema.envelope()
        self.engine_, self.engine_reason_ = selector.engine.name, selector.reason
        self.detector_ = None if check is None else check.estimator
        self._detector = None if check is None else check.to_state()
        self._schema = dict(vars(evaluator.schema))
        self._changes = step.to_state()
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Call :meth:`fit`, and then :meth:`transform` on the same rows.

        Parameters
        ----------
        X : DataFrame, array or sparse matrix of shape (n_rows, n_features)
            The rows.
        y : array-like, default=None
            Used only to fit a model that is not fitted yet, since in a pipeline it may
            be meant for a later step.

        Returns
        -------
        ndarray of shape (n_rows, 2) or (n_rows, 1)
            The FMEs and NLMs.
        """
        return self.fit(X, y if is_unfitted(self.estimator) else None).transform(X)

    def transform(self, X: Any) -> Any:
        """Return each row's FME and NLM, with NaN in the rows that are not used.

        Parameters
        ----------
        X : DataFrame, array or sparse matrix of shape (n_rows, n_features)
            The rows to explain.

        Returns
        -------
        ndarray of shape (n_rows, 2) or (n_rows, 1)
            The columns ``fme`` and, if there is one, ``nlm``. A Dask DataFrame gives a
            lazy one with the same index.
        """
        if is_dask_frame(X):
            from skfme._dask import tasks

            names, columns = self.get_feature_names_out().tolist(), as_columns(X)
            validate_features(self, columns, reset=False)
            Schema(**self._schema).check_names(columns)
            return tasks.transform(X, evaluator_of(self), names)
        table = checked_table(self, X)
        ((rows,),) = evaluator_of(self).run(table)
        return np.column_stack([rows.fme] if rows.nlm is None else [rows.fme, rows.nlm])

    def explain(self, X: Any, sample_weight: Any = None) -> ForwardEffects:
        """Return the rows' effects, with their statuses and summaries.

        Parameters
        ----------
        X : DataFrame, array or sparse matrix of shape (n_rows, n_features)
            The rows to explain.
        sample_weight : array-like of shape (n_rows,), default=None
            Sampling weights for the averages, taken by position.

        Returns
        -------
        ForwardEffects
            The result.
        """
        table, evaluator = checked_table(self, X), evaluator_of(self)
        weights, row_warnings = weights_for(sample_weight, table), RowWarnings()
        ((rows,),) = evaluator.run_quietly(
            table, row_warnings, unweighted=weights is None
        )
        status = np.array(STATUSES, object)[rows.status]

        (step,), table, check = evaluator.steps, evaluator.read(table), evaluator.check
        envelope, outside = Envelope(evaluator.schema, table), None
        at_fault: Counter[Hashable] = Counter()
        if self.extrapolation != "envelope":
            outside = envelope.leaves(step.on(table, self.batch_size))
        elif np.mean(status == "extrapolated") > 0.5:
            at_fault = envelope.columns_at_fault(step.on(table, self.batch_size))
        effects = make_effects(
            response=str(evaluator.responses),
            fme=rows.fme,
            nlm=rows.nlm,
            prediction=rows.prediction,
            status=status,
            risk=rows.risk,
            sample_weight=weights,
            tied_features=None if check is None else check.tied_features,
            _changes=step.to_state(),
            _X=table.snapshot(),
            _rows=None,
            _outside=outside,
            _outside_columns=[name for name, _ in at_fault.most_common()],
            _ratio_warning=evaluator.ratio_warning,
        )
        if np.isnan(effects.ame):
            row_warnings.screened.clear()  # the one warning below says it all
            _warn_of_no_rows(step, rows.status, at_fault)
        row_warnings.warn()
        return effects

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return how far the step can be read as a linear effect, from 0 to 1.

        This is the mean over all rows of ``max(NLM, 0)``, with NaN counted as 0.

        Parameters
        ----------
        X : DataFrame, array or sparse matrix of shape (n_rows, n_features)
            The rows to explain.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_rows,), default=None
            Sampling weights for the mean, taken by position.

        Returns
        -------
        float
            The linearity.
        """
        weights = weights_for(sample_weight, checked_table(self, X))
        return _stats.mean(np.fmax(nlm_of(self, X), 0), weights)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the columns that :meth:`transform` gives.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Only checked against the names seen in :meth:`fit`.

        Returns
        -------
        ndarray of str
            ``"fme"`` and, if there is one, ``"nlm"``.
        """
        check_is_fitted(self)
        if input_features is not None:
            names = getattr(self, "feature_names_in_", None)
            if names is not None and list(input_features) != list(names):
                raise ValueError(
                    "input_features is not equal to feature_names_in_: got "
                    f"{listing(input_features)} for {listing(names)}."
                )
            if len(input_features) != self.n_features_in_:
                raise ValueError(
                    "input_features should have length equal to the number of features "
                    f"({self.n_features_in_}); got {len(input_features)}."
                )
        has_nlm = self.compute_nlm and Step.from_state(self._changes).has_path
        return np.array(["fme", "nlm"] if has_nlm else ["fme"], dtype=object)

    def set_params(self, **params: Any) -> "FMEExplainer":
        """Set parameters. Those of a fitted model are refused: it is never refitted.

        Parameters
        ----------
        **params : dict
            The new values.

        Returns
        -------
        FMEExplainer
            This explainer.
        """
        nested = [name for name in params if name.startswith("estimator__")]
        if nested and not is_unfitted(params.get("estimator", self.estimator)):
            raise ValueError(
                f"Setting {listing(nested)} would have no effect, because a fitted "
                "model is explained as it is. Pass an unfitted estimator and y, or "
                "compare fitted models, each in a FrozenEstimator, as 'estimator'."
            )
        super().set_params(**params)
        return self

    def __sklearn_clone__(self) -> "FMEExplainer":
        """Clone all but a fitted model, or a search would explain some other one."""
        if is_unfitted(self.estimator):
            return super().__sklearn_clone__()
        without_model = copy.copy(self)
        without_model.estimator = None
        twin = super(FMEExplainer, without_model).__sklearn_clone__()
        twin.estimator = self.estimator
        return twin

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.sparse = True
        if is_unfitted(self.estimator):  # then the model reads all of X in `fit`
            model = get_tags(self.estimator)
            tags.input_tags.allow_nan = model.input_tags.allow_nan
            tags.input_tags.sparse = model.input_tags.sparse
            tags.target_tags = copy.copy(model.target_tags)
            # Refusing NaN is left to the model, and `transform` keeps from it the
            # rows that have no value to add to.
            tags.no_validation = not model.input_tags.allow_nan
        return tags


def evaluator_of(explainer: FMEExplainer) -> Evaluator:
    """Rebuild a fitted explainer's evaluator from its stored state."""
    check_is_fitted(explainer)
    options, schema = Options.of(vars(explainer)), Schema(**explainer._schema)
    evaluator = Evaluator(
        Responses.of(explainer.estimator_, options.response_method, options.target),
        schema,
        options,
        [Step.from_state(explainer._changes)],
        check_from_state(options.extrapolation, explainer._detector, schema),
        expects_trees=explainer.engine_ == "trees",
    )
    if options.engine == "auto" and explainer.engine_ == "predict":
        return evaluator.with_options(engine="predict")
    return evaluator


def checked_table(explainer: FMEExplainer, X: Any) -> Table:
    """Wrap rows in memory, and check their columns as scikit-learn does."""
    check_is_fitted(explainer)
    table = as_table(X)
    validate_features(explainer, table, reset=False)
    return table


def fme_of(explainer: FMEExplainer, X: Any) -> FloatArray:
    """Return the FMEs alone, without paying for the NLM."""
    evaluator = evaluator_of(explainer).with_options(compute_nlm=False)
    ((rows,),) = evaluator.run(checked_table(explainer, X))
    return rows.fme


def nlm_of(explainer: FMEExplainer, X: Any) -> FloatArray:
    """Return the NLMs, or say why there are none."""
    table, evaluator = checked_table(explainer, X), evaluator_of(explainer)
    (step,) = evaluator.steps
    if evaluator.options.nlm_rule(step) is None:
        cause = "compute_nlm is False"
        if explainer.compute_nlm:
            cause = f"the step ({step}) sets a category or a missing value"
        raise ValueError(
            f"This score needs the NLM, and there is none because {cause}. "
            "skfme.scoring has scorers that need none: ame, sd and coverage."
        )
    ((rows,),) = evaluator.run(table)
    assert rows.nlm is not None
    return rows.nlm


def _warn_of_no_rows(
    step: Step, status: np.ndarray, at_fault: Counter[Hashable]
) -> None:
    reasons = [STATUSES[i] if i else "of weight 0" for i in np.unique(status)]
    warn(
        f"No row is used for the step {step}, so the averages are NaN. Every row is "
        f"{' or '.join(reasons)}."
        + (f" {explain_envelope(at_fault)}" if at_fault else ""),
        StepWarning,
    )
