"""The result of explaining rows."""

import html
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from skfme import _stats
from skfme._base.messages import counted, feature_in_words, quote, shortened, warn
from skfme._base.numbers import number
from skfme._base.state import State, Versioned
from skfme._base.typing import BoolArray, FloatArray
from skfme._base.validation import check_between, check_flag
from skfme._steps import Step
from skfme._table import Table, as_table, as_times, warn_if_reordered
from skfme._table.grouping import ALL_ROWS, group_rows
from skfme.exceptions import ModelWarning, SkfmeWarning

_PER_ROW = ("fme", "nlm", "prediction", "status", "risk", "sample_weight")


class ForwardEffects(Versioned):
    """The forward marginal effects of one step, for each row and on average.

    :meth:`FMEExplainer.explain` makes it. It is immutable, and holds its own copy of
    the rows but not the model. ``effects[mask]`` selects rows by a boolean mask, a
    slice or positions, as in ``effects[effects.nlm >= 0.9]``.

    Attributes
    ----------
    fme : ndarray of shape (n_rows,)
        The change in the prediction; NaN in rows that are not used.
    nlm : ndarray of shape (n_rows,) or None
        The non-linearity measure, where 1 is linear. It is NaN in rows that are not
        used or start from a missing value, and where the prediction is flat along the
        step.
    prediction : ndarray of shape (n_rows,)
        The prediction at the start of the step; NaN in rows that have no start.
    status : ndarray of shape (n_rows,)
        ``"ok"`` if the row is used, or else why not: ``"missing"``, ``"unchanged"`` or
        ``"extrapolated"``.
    risk : ndarray of shape (n_rows,) or None
        With ``extrapolation="conditional"`` or a :class:`NeighborsDetector`, the share
        of training rows that are more usual than the stepped row. It is NaN in rows
        that take no step.
    tied_features : dict or None
        With ``extrapolation="conditional"``, for each changed feature the few others
        that say most about its value, strongest first.
    sample_weight : ndarray of shape (n_rows,) or None
        The weights of all averages.
    response : str
        What is explained, such as ``"probability of class yes"``.

    See Also
    --------
    FMEDisplay : Plot the effects.
    CAMERegressor : Find subgroups with like effects.

    References
    ----------
    .. [1] C. A. Scholbeck and others, "Marginal effects for non-linear prediction
       functions", 2024. https://doi.org/10.1007/s10618-023-00993-x

    Examples
    --------
    >>> import pandas as pd
    >>> from skfme import FMEExplainer
    >>> X = pd.DataFrame({"x": [0.0, 1.0, 2.0, 3.0], "group": list("aabb")})
    >>> effects = FMEExplainer(lambda X: X["x"] ** 2, {"x": 1}).fit(X).explain(X)
    >>> effects.fme
    array([1., 3., 5., 7.])
    >>> effects.summary(by="group")[["ame", "n"]]
           ame  n
    group
    a      2.0  2
    b      6.0  2
    """

    fme: FloatArray
    nlm: FloatArray | None
    prediction: FloatArray
    status: np.ndarray
    risk: FloatArray | None
    sample_weight: FloatArray | None
    response: str
    tied_features: dict[Hashable, list[Hashable]] | None
    _changes: list[dict[str, Any]]
    _X: Any  # all the explained rows, of which this result holds those at `_rows`
    _rows: np.ndarray | None
    _outside: BoolArray | None  # rows that leave the envelope, unless it is the check
    _outside_columns: list[Hashable]  # where it is, and most do: the columns at fault
    _ratio_warning: str | None  # why a ratio of this response would mislead

    def __init__(self) -> None:
        raise TypeError("ForwardEffects are made by FMEExplainer.explain.")

    def __setstate__(self, state: State) -> None:
        super().__setstate__(state)
        _lock(self)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"ForwardEffects is immutable; {name} cannot be set.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"ForwardEffects is immutable; {name} cannot be deleted.")

    @property
    def step(self) -> dict[Hashable, Any]:
        """The step that was taken, in raw units."""
        return self._step.to_dict()

    @property
    def ame(self) -> float:
        """The average marginal effect: the mean FME of the rows that are used."""
        return _stats.mean(self.fme, self.sample_weight)

    @property
    def anlm(self) -> float | None:
        """The mean NLM of the rows that have one, or None if the step has no NLM."""
        if self.nlm is None:
            return None
        return _stats.mean(self.nlm, self.sample_weight)

    @property
    def _step(self) -> Step:
        return Step.from_state(self._changes)

    @property
    def _table(self) -> Table:
        """This result's rows of X."""
        table = as_table(self._X)
        return table if self._rows is None else table.subset(self._rows)

    def __len__(self) -> int:
        return len(self.fme)

    def __getitem__(self, key: Any) -> "ForwardEffects":
        rows = np.arange(len(self))
        if isinstance(key, slice):
            rows = rows[key]
        else:
            selector = np.asarray(key)
            if selector.dtype == bool and self._rows is None:
                warn_if_reordered("mask", key, self._X)
            if selector.ndim != 1 or (
                len(selector) and selector.dtype.kind not in "biu"
            ):
                raise TypeError(
                    "Select rows with a boolean mask, a slice or a list of positions; "
                    f"got {quote(key)}. For single values, use to_frame() or the "
                    "arrays, such as effects.fme."
                )
            rows = rows[selector] if len(selector) else rows[:0]
        state = dict(vars(self))
        for name in (*_PER_ROW, "_outside", "_rows"):
            if state[name] is not None:
                state[name] = state[name][rows]
        if self._rows is None:
            state["_rows"] = rows
        return make_effects(**state)

    def to_frame(self) -> pd.DataFrame:
        """Return the per-row results under X's index.

        Returns
        -------
        DataFrame
            The columns ``fme``, ``nlm``, ``prediction``, ``status`` and ``risk``,
            without those that are None.
        """
        index = as_table(self._X).index
        columns = {name: getattr(self, name) for name in _PER_ROW[:-1]}
        return pd.DataFrame(
            {name: values for name, values in columns.items() if values is not None},
            index=index.copy() if self._rows is None else index[self._rows],
            copy=True,
        )

    def summary(
        self, by: Any = None, confidence: float = 0.95, *, ratio: bool = False
    ) -> pd.DataFrame:
        """Return the AME with its spread and interval, overall or by group.

        The interval holds the model fixed: it tells how well these rows pin down this
        model's AME. For one that includes the fitting of the model, and so belongs in
        a paper, use :func:`infer_ame`.

        Parameters
        ----------
        by : column, list of columns or array-like of shape (n_rows,), default=None
            The groups, which become the index. Labels are taken by position, and
            missing ones form a group. A list that names different columns of X means
            those columns.
        confidence : float, default=0.95
            The level of the interval.
        ratio : bool, default=False
            Whether to add the mean responses ``before`` and ``after`` the step, their
            ``ratio``, and its interval from ``ratio_low`` to ``ratio_high``, which is
            made on the log scale. The last three need two positive means.

        Returns
        -------
        DataFrame
            The columns ``ame``, ``sd``, ``q25``, ``q75``, ``n``, ``se``, ``ci_low``
            and ``ci_high``, and with an NLM also ``anlm`` and ``median_nlm``. ``n`` is
            the number of rows that are used and have a positive weight.
        """
        check_between("confidence", confidence, 0, 1)
        check_flag("ratio", ratio)
        values = self._values(ratio)
        columns = list(values.take(slice(0)).summarize(confidence))
        index, groups = ALL_ROWS if by is None else group_rows(by, self._table)
        rows = [values.take(group).summarize(confidence) for group in groups]
        table = pd.DataFrame(rows, index=index, columns=columns)
        warn_of_ratios(table, self._ratio_warning)
        return name_response(table, self.response)

    def _values(self, ratio: bool = False) -> _stats.Values:
        before = self.prediction if ratio else None
        return _stats.Values(self.fme, self.nlm, before, self.sample_weight)

    def _report(self) -> dict[str, str]:
        """Return the lines that the terminal and the notebook both show."""
        row = self._values().summarize(0.95)
        text = {name: number(value) for name, value in row.items()}
        used = self.status == "ok"
        lines = {
            "Step": str(self._step),
            "Response": self.response,
            "Rows": f"{used.sum():,} of {len(self):,} rows used",
        }
        if self.sample_weight is not None:
            lines["Rows"] += f", weighted ({row['n']:,} with a positive weight)"
        lines.update(self._report_on_rows(used))
        lines["AME"] = text["ame"]
        if row["n"] > 1:
            interval = f"95% interval {text['ci_low']} to {text['ci_high']}"
            lines["AME"] += f" ({interval}, model held fixed)"
            lines["Spread"] = (
                f"SD {text['sd']}, quartiles {text['q25']} and {text['q75']}"
            )
        if self.nlm is not None:
            lines["NLM"] = f"mean {row['anlm']:.2f}, median {row['median_nlm']:.2f}"
            if n := int((np.isnan(self.nlm) & used).sum()):
                kind = "flat row" if all(c.adds for c in self._step.changes) else "row"
                lines["NLM"] += f" ({counted(n, kind)} without one)"
        return lines

    def _report_on_rows(self, used: BoolArray) -> dict[str, str]:
        lines = {}
        if not used.all():
            reasons = pd.Series(self.status[~used]).value_counts().sort_index()
            lines["Left out"] = ", ".join(f"{n:,} {why}" for why, n in reasons.items())
            if self._outside_columns and "extrapolated" in reasons:
                lines["Envelope"] = f"rows leave it in {_names(self._outside_columns)}"
        if self._outside is not None and (n := int((self._outside & used).sum())):
            lines["Envelope"] = f"{counted(n, 'row')} outside it, kept in"
        if ties := {
            name: tied for name, tied in (self.tied_features or {}).items() if tied
        }:
            lines["Tied"] = "; ".join(
                f"{feature_in_words(name)} to {_names(tied)}"
                for name, tied in ties.items()
            )
        return lines

    def __repr__(self) -> str:
        lines = (f"  {label:<9} {text}" for label, text in self._report().items())
        return "\n".join(["Forward marginal effects", *lines])

    def _repr_html_(self) -> str:
        left = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {left}>{label}</th><td {left}>{html.escape(text)}</td></tr>"
            for label, text in self._report().items()
        )
        # The classes keep a notebook's MathJax away from names that hold "$".
        return (
            '<table class="tex2jax_ignore mathjax_ignore">'
            f'<thead><tr><th colspan="2" {left}>Forward marginal effects</th></tr>'
            f"</thead><tbody>{rows}</tbody></table>"
        )


def make_effects(**state: Any) -> ForwardEffects:
    """Return a result with the attributes that its class declares, which it locks."""
    effects = ForwardEffects.__new__(ForwardEffects)
    vars(effects).update(state)
    _lock(effects)
    return effects


def step_of(effects: ForwardEffects) -> Step:
    """Return a result's step with its checked changes."""
    return effects._step


def feature_values(effects: ForwardEffects) -> dict[Hashable, np.ndarray]:
    """Return `own_values` for a result's step and rows."""
    return own_values(effects._step, effects._table)


def own_values(step: Step, table: Table) -> dict[Hashable, np.ndarray]:
    """Return the rows' own numbers or dates, where a step starts from them."""
    return {
        change.name: as_times(table.column(change.position)).to_numpy()
        if table.is_time(change.position)
        else table.numbers(change.position)
        for change in step.changes
        if change.has_path and not change.moves_start
    }


def name_response(table: pd.DataFrame, response: str) -> pd.DataFrame:
    """Record what a table's effects are on; a class or an output is also printed."""
    table.attrs["response"] = response
    if response != "prediction":
        table.columns.name = response
    return table


def warn_of_ratios(table: pd.DataFrame, about_response: str | None = None) -> None:
    """Warn if a table has ratios that its response makes misleading, or lacks some."""
    if "ratio" not in table:
        return
    if about_response is not None:
        warn(about_response, ModelWarning)
    if n := int((table["ratio"].isna() & (table["n"] > 0)).sum()):
        warn(
            f"The ratio is NaN in {counted(n, 'row')} of the table, because it needs a "
            "positive mean response both before and after the step. See the columns "
            "before and after, and use the AME, their difference.",
            SkfmeWarning,
        )


def _lock(effects: ForwardEffects) -> None:
    for name in _PER_ROW:
        if (values := getattr(effects, name)) is not None:
            values.flags.writeable = False


def _names(names: list[Hashable]) -> str:
    return shortened(map(feature_in_words, names))
