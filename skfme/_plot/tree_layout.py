"""Where the parts of a tree of subgroups go, in points from the top left.

Each leaf has a column of its own. A node's name and the label on the edge above it are
wrapped to the columns of the leaves under it, and each level is as tall as its tallest
text. So no two texts can meet.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from skfme._plot.text import fit

# In points, for text of 10 points.
LINE = 12.5
_GAP = 8.0
_MOST_LINES = 4


class Place(NamedTuple):
    """A node's column, and its wrapped name and edge label with their heights."""

    x: float
    name: str
    name_y: float
    condition: str
    condition_y: float


def lay_out(
    nodes: Sequence[Mapping[str, Any]], column: float
) -> tuple[list[Place], float]:
    """Return each node's place, and the height of all above the leaves."""
    depth, leaves, stack = {0: 0}, [], [0]
    while stack:
        i = stack.pop()
        depth.update(dict.fromkeys(nodes[i]["children"], depth[i] + 1))
        stack += reversed(nodes[i]["children"])
        if not nodes[i]["children"]:
            leaves.append(i)
    x = {leaf: (k + 0.5) * column for k, leaf in enumerate(leaves)}
    span = {leaf: (k * column, (k + 1) * column) for k, leaf in enumerate(leaves)}
    for i in sorted(depth, key=depth.__getitem__, reverse=True):
        if nodes[i]["children"]:
            left, right = nodes[i]["children"]
            x[i], span[i] = (x[left] + x[right]) / 2, (span[left][0], span[right][1])

    def wrapped(key: str) -> list[str]:
        widths = (2 * min(x[i] - span[i][0], span[i][1] - x[i]) for i in range(len(x)))
        return [
            fit(node[key], min(width - 14, 220), _MOST_LINES)
            for node, width in zip(nodes, widths, strict=True)
        ]

    names, conditions = wrapped("feature"), wrapped("condition")
    top, middles = 0.0, {}
    for level in range(max(depth.values()) + 1):
        for key, texts in (("condition", conditions), ("name", names)):
            own = [texts[i] for i in depth if depth[i] == level and texts[i]]
            height = max(
                (len(text.split("\n")) * LINE + _GAP for text in own), default=0
            )
            middles[key, level] = top + height / 2
            top += height + _GAP / 2 * bool(own)
    places = [
        Place(
            x[i],
            names[i],
            middles["name", depth[i]],
            conditions[i],
            middles["condition", depth[i]],
        )
        for i in range(len(nodes))
    ]
    return places, top
