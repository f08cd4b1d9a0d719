"""The debiased method: about the data's mean response, and not about one model.

`crossfit` refits the model on folds. `row_weights` finds the weights under which the
rows stand for the edited ones, with the classifiers and the least squares of
`balancing`, on the matrices of `design`. `estimation` corrects the held-out predictions
by the weighted residuals, and `support` tells where the data are too thin for that.
"""

from skfme._inference.debiased.estimation import check_size, debias, observed_responses

__all__ = ["check_size", "debias", "observed_responses"]
