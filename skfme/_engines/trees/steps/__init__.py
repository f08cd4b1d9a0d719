"""The ends of steps, as the numbers that the trees read."""
