"""The displays: the only code that imports matplotlib or seaborn.

Each display is imported from its own module on first use, so nothing is imported here.
"""
