"""Marks that sum up rows: a box or tiles for each of a few values, and a trend."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection, QuadMesh
from matplotlib.patches import Rectangle

from skfme import _stats
from skfme._base.typing import FloatArray
from skfme._plot.feature_axis import FeatureAxis

# About how many small digits fit across a panel.
_CHARACTERS_ACROSS = 56
# A trend pools the rows in so many bins, and is drawn through so many points.
_BINS = 200
_POINTS = 100
# Where rows are sparse, the kernel widens until its bandwidth reaches this many.
_FEWEST_ROWS = 15


class Boxes(NamedTuple):
    """For each value of a feature: its rows, their mean and five quantiles."""

    at: FloatArray
    counts: list[int]
    means: FloatArray
    quantiles: FloatArray

    @classmethod
    def of(cls, x: FloatArray, y: FloatArray, weights: FloatArray | None) -> "Boxes":
        """Sum up `y` for each distinct `x`."""
        at = np.unique(x)
        parts = [
            (y[rows], None if weights is None else weights[rows])
            for rows in (x == value for value in at)
        ]
        shares = [0.05, 0.25, 0.5, 0.75, 0.95]
        return cls(
            at,
            [len(own) for own, _ in parts],
            np.array([_stats.mean(*part) for part in parts]),
            np.array([_stats.quantiles(own, shares, w) for own, w in parts]),
        )

    def draw(self, ax: Axes, width: float, style: dict[str, Any]) -> PatchCollection:
        """Draw the quartiles as boxes, with a line at the median and two whiskers."""
        low, q25, median, q75, high = self.quantiles.T
        rectangles = [
            Rectangle((x - width / 2, bottom), width, top - bottom)
            for x, bottom, top in zip(self.at, q25, q75, strict=True)
        ]
        boxes = PatchCollection(rectangles, **style)
        line = {"colors": style["edgecolor"], "linewidth": 1.2}
        ax.vlines(np.tile(self.at, 2), [*low, *q75], [*q25, *high], **line)
        ax.add_collection(boxes)
        ax.hlines(median, self.at - width / 2, self.at + width / 2, **line)
        return boxes

    def write_counts(self, ax: Axes) -> None:
        """Write each box's number of rows at the foot of the axes, if they fit."""
        gaps = np.diff(self.at)
        room = np.ptp(self.at) / gaps.min() + 1 if len(gaps) else 1
        if room * (len(f"{max(self.counts):,}") + 1) > _CHARACTERS_ACROSS:
            return
        prefix = "n = " if room <= 5 else ""
        for x, count in zip(self.at, self.counts, strict=True):
            ax.text(
                x,
                0.012,
                f"{prefix}{count:,}",
                transform=ax.get_xaxis_transform(),
                ha="center",
                va="bottom",
                fontsize="small",
                alpha=0.7,
            )


def draw_tiles(
    ax: Axes,
    features: list[FeatureAxis],
    rows: np.ndarray,
    values: FloatArray,
    weights: FloatArray | None,
    n_bins: int,
    style: dict[str, Any],
) -> QuadMesh:
    """Colour each cell over two features by the mean of its rows' `values`."""
    x, y = (feature.values[rows] for feature in features)
    edges = [_edges(feature, n_bins) for feature in features]
    weights = np.ones(len(x)) if weights is None else weights
    sums, totals = (
        np.histogram2d(x, y, edges, weights=own)[0].T
        for own in (weights * values, weights)
    )
    return ax.pcolormesh(*edges, sums / np.ma.masked_equal(totals, 0), **style)


def _edges(feature: FeatureAxis, n_bins: int) -> FloatArray:
    if (levels := feature.levels) is None:
        return np.linspace(*feature.window, n_bins + 1)
    half, between = feature.spacing / 2, (levels[1:] + levels[:-1]) / 2
    return np.array([levels[0] - half, *between, levels[-1] + half])


def smooth_trend(
    x: FloatArray, y: FloatArray, weights: FloatArray | None
) -> tuple[FloatArray, FloatArray]:
    """Return a local linear fit with a Gaussian kernel, as one unbroken line.

    The rows are first pooled in narrow bins, so the cost is one pass over them. A local
    line can overshoot beside a jump, so the trend is kept within the means of the bins
    around each point.
    """
    low, span = x.min(), np.ptp(x)
    x = (x - low) / span
    weights = np.ones(len(x)) if weights is None else weights / weights.max()
    bins = np.minimum((x * _BINS).astype(np.intp), _BINS - 1)
    mass = np.bincount(bins, weights)
    filled = mass > 0
    xs, ys = (np.bincount(bins, weights * v)[filled] / mass[filled] for v in (x, y))

    grid = np.linspace(xs[0], xs[-1], _POINTS)
    distances = xs - grid[:, np.newaxis]
    bandwidths = _bandwidths(grid, xs, np.bincount(bins)[filled])
    gaps = distances / bandwidths[:, np.newaxis]
    kernel = np.exp(-np.minimum(gaps**2 / 2, 500)) * mass[filled]
    kernel = kernel / kernel.sum(axis=1, keepdims=True)
    center, level = np.sum(kernel * gaps, axis=1), kernel @ ys
    offsets = gaps - center[:, np.newaxis]
    # The small ridge keeps the slope calm where nearly all weight is on one value.
    slope = (kernel * offsets) @ ys / (np.sum(kernel * offsets**2, axis=1) + 1e-4)
    nearby = np.where(np.abs(gaps) <= 2, ys, np.nan)
    limits = np.nanmin(nearby, axis=1), np.nanmax(nearby, axis=1)
    return low + span * grid, np.clip(level - slope * center, *limits)


def _bandwidths(grid: FloatArray, xs: FloatArray, counts: np.ndarray) -> FloatArray:
    """Return the kernel's width at each point: wider for fewer rows, and in gaps."""
    n_rows = counts.sum()
    distances = np.abs(xs - grid[:, np.newaxis])
    order = np.argsort(distances, axis=1)
    enough = np.cumsum(counts[order], axis=1) >= min(_FEWEST_ROWS, n_rows / 4)
    reach = np.sort(distances, axis=1)[np.arange(len(grid)), enough.argmax(axis=1)]
    return np.maximum(reach, max(0.03, 0.2 * n_rows**-0.25))
