"""Data for the examples."""

from skfme.datasets._bikes import load_bikes

__all__ = ["load_bikes"]
