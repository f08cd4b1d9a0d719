"""Refitting the user's model on some of its rows, for the two methods that need it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from skfme._base.messages import quote
from skfme._base.parallel import Workers
from skfme._base.typing import IntArray
from skfme._models import blank_copy, own_threads, refit
from skfme._models.survival import survival_target
from skfme._table import Table, n_rows_of, take_rows, warn_if_reordered
from skfme._table.grouping import whole_groups

SEED_LIMIT = 2**31 - 1


def clusters_of(groups: Any, table: Table) -> list[IntArray] | None:
    """Return the rows of each cluster that the user's `groups` names."""
    if groups is None:
        return None
    warn_if_reordered("groups", groups, table.native)
    return whole_groups(groups, table.n_rows)


@dataclass(frozen=True)
class Refitter:
    """An unfitted copy of the model, and all that its `fit` takes."""

    blank: Any
    table: Table
    y: Any
    fit_params: dict[str, Any]

    @classmethod
    def of(cls, model: Any, table: Table, y: Any, fit_params: Any) -> "Refitter":
        """Check the user's arguments, and that the model can be refitted."""
        if not (fit_params is None or isinstance(fit_params, Mapping)):
            raise TypeError(
                f"fit_params must be None or a dict; got {quote(fit_params)}."
            )
        fit_params = dict(fit_params or {})
        blank, n_rows = blank_copy(model, fit_params), n_rows_of(y)
        if y is None:
            raise ValueError(
                "y is None, but the model must be refitted for this interval. Pass the "
                "y that it was fitted on. Without y, average_marginal_effects gives an "
                "interval with the model held fixed."
            )
        if n_rows != table.n_rows:
            raise ValueError(
                f"y must hold the model's target for each of the {table.n_rows} rows "
                f"of X; got {quote(y) if n_rows is None else f'{n_rows} rows'}."
            )
        warn_if_reordered("y", y, table.native)
        return cls(blank, table, survival_target(model, y), fit_params)

    def fit(self, rows: IntArray, seed: int) -> Any:
        """Return a model fitted on these rows, which may repeat."""
        n_rows = self.table.n_rows
        params = {
            name: take_rows(value, rows) if n_rows_of(value) == n_rows else value
            for name, value in self.fit_params.items()
        }
        X, y = self.table.take(rows), take_rows(self.y, rows)
        return refit(self.blank, X, y, params, seed, rows)

    def fit_all(self, seed: int) -> Any:
        """Return a model fitted on the rows as given."""
        return refit(self.blank, self.table.native, self.y, self.fit_params, seed)

    def workers(self, n_jobs: int | None) -> Workers:
        """Return workers that leave room for the model's own threads."""
        return Workers(n_jobs, threads=False, threads_per_task=own_threads(self.blank))
