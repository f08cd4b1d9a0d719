"""Old names, until all modules import from `parts`."""

from skfme._models.parts import is_standard, scores_pairs

__all__ = ["is_standard", "scores_pairs"]
