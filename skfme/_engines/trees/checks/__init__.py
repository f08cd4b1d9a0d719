"""Comparing the trees' results with the model's own, and refusing what is unknown."""
