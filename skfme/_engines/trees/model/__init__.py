"""A user's whole model: its ensembles, what stands before them, and what after."""
