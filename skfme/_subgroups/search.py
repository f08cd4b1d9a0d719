"""From settings and rows to the pruned tree, perhaps of a cross-validated size.

Each fold grows one tree and prunes it to every size, so each row gets a held-out error
for each size. The choice is the smallest size whose mean error is within one standard
error of the best size's.

That standard error is of the rows' differences between the two sizes. The errors
themselves vary mostly with noise that no size explains, so their own standard error is
far larger, and would discard real subgroups.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from skfme import _stats
from skfme._base.messages import counted, quote
from skfme._base.numbers import number
from skfme._base.typing import FloatArray, IntArray
from skfme._base.validation import (
    check_between,
    check_choice,
    check_integer,
    check_seed,
    is_integer,
    is_real,
)
from skfme._subgroups import pruning
from skfme._subgroups.features import Sample
from skfme._subgroups.growing import Cart, Ctree, Grower, differ_by_rounding, grow
from skfme._subgroups.tree import SubgroupTree

# More rules than these are no longer a summary that a reader can keep in mind.
_DEFAULT_SUBGROUPS = 4
MOST_SUBGROUPS = 8
_N_FOLDS = 5


@dataclass(frozen=True)
class SubgroupSearch:
    """Checked values of the parameters that `CAMERegressor` documents."""

    n_subgroups: int | Literal["cv"] | None
    max_sd: float | None
    method: str
    pruning: str | None
    min_samples_leaf: float
    max_depth: int | None
    alpha: float
    random_state: Any

    def __post_init__(self) -> None:
        size = self.n_subgroups
        is_cv = isinstance(size, str) and size == "cv"
        if not (size is None or is_cv or (is_integer(size) and int(size) >= 1)):
            raise ValueError(
                "n_subgroups must be None or an integer of at least 1, or 'cv' to "
                f"choose it by cross-validation; got {quote(size)}."
            )
        if self.max_sd is not None:
            check_between("max_sd", self.max_sd, 0)
        check_choice("method", self.method, ("cart", "ctree"))
        check_choice("pruning", self.pruning, ("optimal", "sd", None))
        check_integer("max_depth", self.max_depth, 1, optional=True)
        if not (is_real(self.alpha) and 0 < self.alpha <= 1):
            raise ValueError(
                f"alpha must be a number above 0 and up to 1; got {quote(self.alpha)}."
            )
        leaf = self.min_samples_leaf
        if not (leaf >= 1 if is_integer(leaf) else is_real(leaf) and 0 < leaf < 1):
            raise ValueError(
                "min_samples_leaf must be a whole number of rows, or a share of them "
                f"above 0 and below 1; got {quote(leaf)}."
            )
        given = f"n_subgroups={quote(size)} and max_sd={self.max_sd}"
        if self.n_subgroups is not None and self.max_sd is not None:
            raise ValueError(f"Give n_subgroups or max_sd, not both; got {given}.")
        if self.pruning is None and (self.n_subgroups or self.max_sd):
            raise ValueError(
                f"pruning=None keeps the grown tree, so it takes no target; got "
                f"{given}. Leave both at None, or use pruning='optimal'."
            )

    @classmethod
    def of(cls, estimator: Any) -> "SubgroupSearch":
        """Read the settings off an estimator that has them as parameters."""
        return cls(**{f.name: getattr(estimator, f.name) for f in fields(cls)})

    def run(
        self, sample: Sample, origins: IntArray | None = None
    ) -> tuple[SubgroupTree, FloatArray | None]:
        """Return the pruned tree, and with "cv" the held-out R² of each size.

        `origins` is for a sample that was drawn with replacement; see `choose_size`.
        """
        seed = 0 if self.random_state is None else self.random_state
        seed = int(check_seed(seed).randint(2**31 - 1))
        if self.n_subgroups != "cv":
            return self._find(sample, seed, self.n_subgroups), None
        trees_by_size = partial(self._trees_by_size, seed=seed)
        size, scores = choose_size(sample, trees_by_size, seed, origins)
        return self._find(sample, seed, size), scores

    def shortfall(self, tree: SubgroupTree, sample: Sample) -> str | None:
        """Say why a tree misses the target, if it does."""
        found = counted(len(tree.leaves), "subgroup")
        size = self.n_subgroups
        if size is not None and size != "cv" and len(tree.leaves) < size:
            miss = f"n_subgroups is {size}, but the tree has only {found}"
        elif self.max_sd is not None and pruning.largest_sd(tree) > self.max_sd:
            miss = (
                f"max_sd is {self.max_sd}, but the nearest tree, of {found}, has an SD "
                f"of {number(pruning.largest_sd(tree))}"
            )
        else:
            return None
        groups = tree.apply(sample.values)
        leaves = (sample.effects[groups == g] for g in range(len(tree.leaves)))
        if all(map(differ_by_rounding, leaves)):
            return f"{miss}: within each, the effects are equal up to rounding."
        limits = [f"min_samples_leaf ({counted(self._min_leaf(sample), 'row')})"]
        if self.max_depth is not None:
            limits.append(f"max_depth={self.max_depth}")
        if self.method == "ctree":
            limits.append(f"alpha={self.alpha}")
        return (
            f"{miss}: the features allow no further split within "
            f"{' and '.join(limits)}. Loosen that, or ask for less."
        )

    def _find(self, sample: Sample, seed: int, size: int | None) -> SubgroupTree:
        if self.pruning is None:
            return self._grow(sample, seed)
        if self.max_sd is not None:
            optimal = self.pruning == "optimal"
            prune = pruning.optimal_by_sd if optimal else pruning.merged_by_sd
            return prune(self._grow(sample, seed), self.max_sd)
        most = size or _DEFAULT_SUBGROUPS
        if self.pruning == "sd":
            return pruning.merged_by_size(self._grow(sample, seed), most)
        subtrees = pruning.OptimalSubtrees(self._grow(sample, seed, most), most)
        return subtrees.of_size(size or subtrees.useful_size)

    def _trees_by_size(self, sample: Sample, seed: int) -> list[SubgroupTree]:
        sizes = range(1, MOST_SUBGROUPS + 1)
        if self.pruning == "sd":
            tree = self._grow(sample, seed)
            return [pruning.merged_by_size(tree, size) for size in sizes]
        tree = self._grow(sample, seed, MOST_SUBGROUPS)
        subtrees = pruning.OptimalSubtrees(tree, MOST_SUBGROUPS)
        return [subtrees.of_size(size) for size in sizes]

    def _grow(
        self, sample: Sample, seed: int, n_leaves: int | None = None
    ) -> SubgroupTree:
        """Grow a tree, no deeper than a subtree with `n_leaves` can be."""
        min_leaf, depth = self._min_leaf(sample), self.max_depth
        if n_leaves is not None:
            depth = min(depth or n_leaves, n_leaves - 1)
        grower: Grower = (
            Cart(sample, min_leaf, seed)
            if self.method == "cart"
            else Ctree(sample, min_leaf, self.alpha)
        )
        return grow(sample, grower, min_leaf, depth)

    def _min_leaf(self, sample: Sample) -> int:
        if is_integer(self.min_samples_leaf):
            return int(self.min_samples_leaf)
        # Rounded first, since 0.07 * 100 is a little above 7.
        return max(1, math.ceil(round(self.min_samples_leaf * len(sample.effects), 9)))


class SizeChoice(NamedTuple):
    """The chosen number of subgroups, and the held-out R² of each from 1 upward."""

    size: int
    scores: FloatArray


def choose_size(
    sample: Sample,
    trees_by_size: Callable[[Sample], list[SubgroupTree]],
    seed: int,
    origins: IntArray | None = None,
) -> SizeChoice:
    """Cross-validate a search that gives a tree of each size up to `MOST_SUBGROUPS`.

    If the sample was drawn with replacement, `origins` tells which row each is a copy
    of. Copies share a fold, or else a tree would be tested on rows that it has seen.
    """
    if origins is None:
        origins = np.arange(len(sample.effects))
    distinct, positions = np.unique(origins, return_inverse=True)
    if len(distinct) == 1:
        return SizeChoice(1, np.full(MOST_SUBGROUPS, np.nan))
    folds = np.random.default_rng(seed).permutation(len(distinct))[positions] % _N_FOLDS

    residuals = np.empty((MOST_SUBGROUPS, len(folds)))
    for fold in np.unique(folds):
        held_out = np.flatnonzero(folds == fold)
        test = sample.take(held_out)
        trees = trees_by_size(sample.take(np.flatnonzero(folds != fold)))
        residuals[:, held_out] = [test.effects - t.predict(test.values) for t in trees]

    unit, weights = np.ptp(sample.effects), sample.weights
    if unit == 0:
        return SizeChoice(1, np.zeros(MOST_SUBGROUPS))
    errors = (residuals / unit) ** 2
    means = np.array([_stats.mean(row, weights) for row in errors])
    deviations = (sample.effects - _stats.mean(sample.effects, weights)) / unit
    excesses = (
        _stats.estimate(row, weights) for row in errors - errors[means.argmin()]
    )
    size = next(k for k, excess in enumerate(excesses, 1) if excess.mean <= excess.se)
    return SizeChoice(size, 1 - means / _stats.mean(deviations**2, weights))
