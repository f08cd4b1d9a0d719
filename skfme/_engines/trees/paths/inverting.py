"""Finding where a monotone function passes given values, by calling it."""

from collections.abc import Callable

import numpy as np

from skfme._base.typing import BoolArray, FloatArray, IntArray
from skfme._models.origins import Function

# A crossing is found to within this share of its size plus that of the step.
PRECISION = 1e-12
# A call costs about as much for this many points as for one.
_POINTS = 2048


class Inverse:
    """The inverse of a monotone function between `low` and `high`.

    The function may jump, stand still, be infinite, or be NaN towards one end. `scale`
    is the size of the smallest step.

    Attributes
    ----------
    sign : float
        1 if the function rises or is constant, and -1 if it falls.
    domain : ndarray
        The two places where the function turns NaN, each infinite if it does not.
    """

    def __init__(
        self, function: Function, low: float, high: float, scale: float
    ) -> None:
        self._function, self._scale = function, scale
        self._grid = np.linspace(low, high, _POINTS)
        values = function(self._grid)
        valid = np.flatnonzero(~np.isnan(values))
        self.sign = -1.0 if len(valid) and values[valid[-1]] < values[valid[0]] else 1.0
        self._inside = self._grid[valid[0]] if len(valid) else low
        self.domain = self._find_domain(valid)
        self._heights = np.maximum.accumulate(self._rising(self._grid, values))

    def _find_domain(self, valid: IntArray) -> FloatArray:
        """Return the least and the greatest number where the function is defined."""
        domain = np.array([-np.inf, np.inf])
        if not len(valid):
            return -domain
        for side, outer in enumerate((valid[0] - 1, valid[-1] + 1)):
            if 0 <= outer < _POINTS:
                inside, outside = self._grid[valid[-side]], self._grid[outer]
                for _ in range(5):  # each round gains more than three digits
                    points = np.linspace(inside, outside, _POINTS)
                    first = np.argmax(np.isnan(self._function(points)))
                    inside, outside = points[first - 1], points[first]
                domain[side] = inside
        return domain

    def is_defined(self, x: FloatArray) -> BoolArray:
        """Tell where the function is not NaN."""
        reach = PRECISION * (np.abs(x) + self._scale)
        return (self.domain[0] - reach <= x) & (x <= self.domain[1] + reach)

    def _rising(self, x: FloatArray, values: FloatArray) -> FloatArray:
        """Return values that rise, and go on to infinity where the function ends."""
        beyond = np.where(x < self._inside, -np.inf, np.inf)
        return np.where(np.isnan(values), beyond, self.sign * values)

    def __call__(self, targets: FloatArray) -> FloatArray:
        """Return where the function passes from at most each target to above it.

        That is infinite for a target that it passes before `low` or after `high`.
        """
        goals, back = np.unique(self.sign * targets, return_inverse=True)
        # "Above" has then become "below", which leaves out the goal itself.
        goals = np.nextafter(goals, -np.inf) if self.sign < 0 else goals
        cell = np.searchsorted(self._heights, goals, side="right")
        result = np.where(cell == 0, -np.inf, np.inf)
        found = np.flatnonzero((cell > 0) & (cell < _POINTS))
        sides = np.column_stack([cell[found] - 1, cell[found]])
        result[found] = narrow(
            lambda _, x: self._rising(x, self._function(x)),
            goals[found],
            self._grid[sides],
            self._heights[sides],
            self._grid[-1] - self._grid[0],
            self._scale,
        )
        return result[back]


def narrow(
    rising: Callable[[IntArray, FloatArray], FloatArray],
    goals: FloatArray,
    x: FloatArray,
    y: FloatArray,
    span: float,
    scale: float,
) -> FloatArray:
    """Narrow the brackets `x`, at whose sides a function is `y`, to points.

    `rising` takes the positions of brackets and a point in each. `span` is a distance
    over which its slope changes little, and `scale` the size of the smallest step.

    Two points close around the secant's crossing narrow a bracket very fast where
    the function is smooth. Every third round spreads its points evenly, which
    narrows it whatever the function does.
    """
    n_rounds = 0
    while True:
        width, n_rounds = x[:, 1] - x[:, 0], n_rounds + 1
        with np.errstate(invalid="ignore", over="ignore"):
            share = (goals - y[:, 0]) / (y[:, 1] - y[:, 0])
        guess = x[:, 0] + width * np.where(np.isfinite(share), share, 0.5)
        enough = PRECISION * (np.abs(guess) + scale)
        wide = np.flatnonzero(width > enough)
        if not len(wide):
            return guess
        if n_rounds % 3 and n_rounds < 7:
            error = np.maximum(8 * width**2 / span, enough / 4)[wide, np.newaxis]
            points = guess[wide, np.newaxis] + error * [-1, 1]
        else:
            shares = np.linspace(0, 1, 2 + max(3, _POINTS // len(wide)))[1:-1]
            points = x[wide, :1] + width[wide, np.newaxis] * shares
        points = points.clip(x[wide, :1], x[wide, 1:])
        heights = rising(wide.repeat(points.shape[1]), points.ravel())
        points = np.hstack([x[wide, :1], points, x[wide, 1:]])
        heights = np.hstack([y[wide, :1], heights.reshape(len(wide), -1), y[wide, 1:]])
        above = np.argmax(heights > goals[wide, np.newaxis], axis=1)
        sides = above[:, np.newaxis] + [-1, 0]
        x[wide] = np.take_along_axis(points, sides, axis=1)
        y[wide] = np.take_along_axis(heights, sides, axis=1)
