"""Which differences between two predictions of a model are only rounding.

The NLM is a ratio, so it would find a shape in pure rounding noise. A path counts as
flat where it varies by no more than that noise. The limits below trade two mistakes
against each other: one that is too low gives noise an NLM, and one that is too high
erases a real but small curvature. Both are in units of epsilon times a size.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skfme._base.typing import FloatArray

SINGLE_EPSILON = float(np.finfo(np.float32).eps)

# A prediction is mostly a long sum. Each addition is off by up to half an epsilon, at
# random, so two sums of m terms differ by at most about sqrt(m) epsilons. 256 allows
# for 65,536 terms, and still treats only the last 2.4 of 16 digits as noise.
_DOUBLE_EPSILONS = 256
# Single precision has 7 digits in all, and 256 epsilons would hide a change of 3 in
# 100,000. So only a few last operations, such as a link and a cast, are allowed for.
_SINGLE_EPSILONS = 4
# A sum that happens to be near 0 carries the rounding of its terms, which its own size
# does not show. The usual size of the predictions stands for theirs. This floor applies
# to every row, however small, so it allows for only 256 terms: sqrt(256) = 16.
_EPSILONS_OF_USUAL_SIZE = 16


class PathEnds(NamedTuple):
    """What is known of each row's path besides the points on it.

    `noise` is the largest difference in the response that rounding could explain, and
    `slack` the fraction of the step within which two places count as one.
    """

    before: FloatArray
    after: FloatArray
    noise: FloatArray
    slack: FloatArray


@dataclass(frozen=True)
class Rounding:
    """The precision of a model's predictions, and their usual size."""

    epsilon: float
    usual_size: FloatArray | float

    def noise(self, start: FloatArray, stop: FloatArray) -> FloatArray:
        """Return the largest difference between two predictions that means nothing."""
        size = np.maximum(np.abs(start), np.abs(stop))
        if self.epsilon >= SINGLE_EPSILON:
            return self.epsilon * _SINGLE_EPSILONS * size
        floor = _EPSILONS_OF_USUAL_SIZE * self.usual_size
        return self.epsilon * np.maximum(_DOUBLE_EPSILONS * size, floor)
