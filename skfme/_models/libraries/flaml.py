"""FLAML's AutoML."""

from collections.abc import Mapping
from typing import Any

from skfme._models.libraries.scikit_learn import ScikitLearn


class FLAML(ScikitLearn):
    """A search for a model. Most users give its settings to `fit`."""

    clones_faithfully = False

    def carry_over(self, blank: Any, fit_params: Mapping[str, Any]) -> Any:
        fitted = self.estimator
        if not hasattr(fitted, "estimator_list"):  # it is not fitted
            return blank
        settings = {
            "task": str(fitted._state.task),
            "metric": fitted._state.metric,
            "eval_method": fitted._state.eval_method,
            "n_jobs": fitted._state.n_jobs,
            "ensemble": fitted._ensemble,
            # Its fit overwrites the time budget. As many trials as it made take as
            # long, and do not depend on the clock.
            "time_budget": -1,
            "max_iter": fitted._track_iter + 1,
            "estimator_list": fitted.estimator_list,
            "verbose": 0,
        }
        return type(blank)(**{**blank.get_params(), **settings})
