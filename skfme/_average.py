"""Pickles of formats 1 and 2 name `average_marginal_effects` by this path."""

from skfme._questions.average import average_marginal_effects

__all__ = ["average_marginal_effects"]
