"""The rows and leading columns of a table of results."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from skfme._effects import name_response
from skfme._evaluation.evaluator import Evaluator
from skfme._steps import Step


def lay_out(
    evaluator: Evaluator,
    groups: pd.Index | None,
    figures: Callable[[int, int, int], Mapping[str, Any]],
    confidence: float,
    cells: Sequence[Mapping[str, Any]] | None = None,
) -> pd.DataFrame:
    """Return a table with a row for each group, response and step, in that nesting.

    ``figures(group, response, step)`` takes their positions, and gives the row's other
    columns. `groups` has the groups' labels, and is None without `by`. `cells` has
    the leading cells of each item, if the items are not the evaluator's steps.
    """
    steps, responses = evaluator.steps, evaluator.responses
    if cells is None:
        cells = [
            {"feature": name, "step": value} for name, value in map(step_cells, steps)
        ]
    sizes = 1 if groups is None else len(groups), len(responses), len(cells)
    rows = list(product(*map(range, sizes)))
    table = pd.DataFrame([figures(*row) for row in rows])
    group, response, item = np.transpose(rows)

    for position, name in enumerate(cells[0]):
        # Steps and values stay as they are, or an integer beside floats would be one.
        dtype = None if name.startswith("feature") else object
        table.insert(
            position, name, pd.Series([cells[i][name] for i in item], dtype=dtype)
        )
    if responses.listed:
        labels = [responses.each[i].label for i in response]
        table.insert(0, "target", pd.Series(labels))
    if groups is not None:
        table.index = groups.take(group)
        table.attrs["by"] = list(groups.names)

    changes = (change for one in steps for change in one.changes)
    table.attrs["added"] = list(dict.fromkeys(c.name for c in changes if c.adds))
    table.attrs["confidence"] = float(confidence)
    if unread := evaluator.unread_features:
        table.attrs["unread"] = unread
    return name_response(table, str(responses))


def step_cells(step: Step) -> tuple[Any, Any]:
    """Return a step's two cells: tuples for a joint step, and plain values for one."""
    names, values = zip(*step.to_dict().items(), strict=True)
    return (names, values) if len(names) > 1 else (names[0], values[0])
