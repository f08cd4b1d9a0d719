"""Finding derived columns and shares.

There are too many candidates to try each: with p columns, about p^3 products. So a
sample of the rows is first reduced to a few weighted sums for each column. Columns that
are equal have equal sums, and the sums of all products at once are one matrix product.
Only a candidate whose sums agree is fitted, and then tested on every row.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice

import numpy as np

from skfme._base.typing import FloatArray, IntArray
from skfme._preprocessing.dummies import Category, DummySearch, is_bool
from skfme._preprocessing.rules import (
    FEWEST_VALUES,
    FORMS,
    ROUNDING,
    SINGLE_FORMS,
    Rule,
    differs,
    fit_rule,
)
from skfme._table import Table

# Both sources of a product, ratio, sum or difference are among this many columns.
_MOST_PAIRED_COLUMNS = 300
# Shares are looked for within each run of this many columns.
_SHARES_WINDOW = 64
# The sample is the whole of an ordinary table, so that rare values count too.
_SAMPLE_CELLS = 400_000
# Two unrelated columns never point the same way in this many dimensions.
_DIMENSIONS = 12
# Tables with many near copies of a column have countless candidates.
_MOST_CANDIDATES = 2500
_MOST_FAILURES = 1000
_MOST_TRIALS_A_COLUMN = 12
# Among more columns of 0 and 1, as in a chemical fingerprint, some always are the
# product or the sum of others. Only their names can then tell that one was made so.
_MOST_FLAGS = 100
_FORM_ORDER = {form: rank for rank, form in enumerate(FORMS)}


def number_columns(table: Table, positions: Iterable[int]) -> list[int]:
    """Return those of the columns that hold numbers or bools."""
    return [
        i for i in sorted(positions) if table.kind(i) == "numeric" or is_bool(table, i)
    ]


def spread_rows(n_rows: int, most: int) -> IntArray:
    """Return rows from all over a table, which may be sorted or periodic."""
    if n_rows <= most:
        return np.arange(n_rows)
    edges = np.arange(most + 1) * n_rows // most
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])


class RuleSearch:
    """Screens columns of numbers for links, on a sample of `n_rows` rows.

    The columns that come `first` are always among those that are paired.
    """

    def __init__(
        self,
        table: Table,
        positions: list[int],
        n_rows: int,
        first: Collection[int] = (),
    ) -> None:
        self.table = table
        self.sample = table.subset(spread_rows(table.n_rows, n_rows))
        values = self.sample.matrix(np.array(positions, dtype=np.intp))
        # Numbers this large would overflow in a product, and are no measurements.
        values[~(np.abs(values) < 1e75)] = np.nan
        is_flag = (values == 0) | (values == 1) | np.isnan(values)
        self.flags = [positions[i] for i in np.flatnonzero(is_flag.all(axis=0))]
        n_values = 1 + np.sum(np.diff(np.sort(values, axis=0), axis=0) > 0, axis=0)
        varies = n_values > 1
        self._values, self._n_values = values[:, varies], n_values[varies]
        self._positions = np.array(positions, dtype=np.intp)[varies]
        is_later = [position not in first for position in self._positions.tolist()]
        self._paired = np.sort(
            np.argsort(is_later, kind="stable")[:_MOST_PAIRED_COLUMNS]
        )

    @cached_property
    def candidates(self) -> list[Rule]:
        """The rules that the sample allows, not yet fitted, the likeliest first."""
        if len(self._values) < FEWEST_VALUES or len(self._positions) < 2:
            return []
        rules = []
        with np.errstate(all="ignore"):
            for form, found in (*self._single_forms(), *self._pair_forms()):
                rows = self._positions[np.column_stack(found)[:_MOST_CANDIDATES]]
                rules += [
                    Rule(column, form, tuple(sources))
                    for column, *sources in rows.tolist()
                    if column not in sources
                ]
        ambiguous = {c for c in {rule.column for rule in rules} if self._has_copy(c)}
        flags = set(self.flags) if len(self.flags) > _MOST_FLAGS else set()
        rules = [
            rule
            for rule in rules
            if not (rule.column in ambiguous or flags >= {rule.column, *rule.sources})
            or self._is_named(rule)
        ]
        return sorted(rules, key=lambda rule: (self.rank(rule), _FORM_ORDER[rule.form]))

    def rank(self, rule: Rule) -> int:
        """Order the ways to read one relation: as the names say, or else forwards."""
        is_forwards = rule.column > max(rule.sources)
        # A sum or a multiple is as good a feature as its terms, unlike a square.
        is_linear = rule.form in ("multiple", "sum", "difference")
        if (is_forwards or not is_linear) and self._is_named(rule):
            return 0
        return 1 if is_forwards else 2

    def _is_named(self, rule: Rule) -> bool:
        """Tell whether a column's name holds those of its sources, as "agesq" does."""
        own, *others = (self.table.names[i] for i in (rule.column, *rule.sources))
        return isinstance(own, str) and all(str(name) in own for name in others)

    def confirm(self, rule: Rule) -> Rule | None:
        """Return a candidate with its coefficients, if it holds and is no accident."""
        target, *sources = map(self.table.numbers, (rule.column, *rule.sources))
        fitted = fit_rule(rule, target, *sources)
        if fitted is None:
            return None
        if len(sources) == 1:
            # Over a short range, such as of years, a steep curve can mimic a line.
            line = Rule(rule.column, "multiple", rule.sources)
            is_steep = rule.form != "multiple" and fitted.n_coefficients > 1
            return None if is_steep and fit_rule(line, target, *sources) else fitted
        # Each source must matter: with the values of other rows, the rule has to fail.
        # Columns with few values agree by chance more easily.
        has_many = self._n_values[self._positions == rule.column][0] >= FEWEST_VALUES
        needed = 1 if self._is_named(rule) else 5 if has_many else 10
        rows = np.flatnonzero(np.isfinite(target))[:100_000]
        rows = np.random.default_rng(0).permutation(rows)
        for i in range(2):
            mixed = [source[rows] for source in sources]
            mixed[i] = np.roll(mixed[i], 1)
            if np.count_nonzero(fitted.fails(target[rows], *mixed)) < needed:
                return None
        return fitted

    def _has_copy(self, column: int) -> bool:
        """Tell whether a column of few values equals another, which may be its rule."""
        place = np.searchsorted(self._positions, column)
        if self._n_values[place] >= FEWEST_VALUES:
            return False
        own = self._values[:, [place]]
        return bool(np.all((self._values == own) | np.isnan(own), axis=0).sum() > 1)

    def _single_forms(self) -> Iterator[tuple[str, tuple[IntArray, ...]]]:
        """Yield each form's targets and sources: those that correlate perfectly."""
        many = np.flatnonzero(self._n_values >= FEWEST_VALUES)
        if not len(many):
            return
        weights = np.random.default_rng(0).normal(size=(len(self._values), _DIMENSIONS))

        def directions(values: FloatArray) -> FloatArray:
            return _unit_rows(_centered(values).T @ weights)

        x, targets = self._values[:, many], directions(self._values)
        line, curve = targets[many], directions(_centered(x) ** 2 + 0 * x)
        curve = _unit_rows(curve - line * np.sum(line * curve, axis=1, keepdims=True))
        across = targets.T.astype(np.float32)  # which halves the time on wide tables
        for form in (*SINGLE_FORMS, "quadratic"):
            if form == "quadratic":
                fit = np.square(np.float32(line) @ across)
                fit += np.square(np.float32(curve) @ across)
            else:
                fit = np.float32(directions(FORMS[form].function(x))) @ across
                fit *= fit
            sources, columns = np.divmod(np.flatnonzero(fit > 1 - 1e-5), len(targets))
            differ = columns != many[sources]
            if differ.any():
                yield form, (columns[differ], many[sources[differ]])

    def _pair_forms(self) -> Iterator[tuple[str, tuple[IntArray, ...]]]:
        """Yield each form's targets and sources: those with equal weighted sums."""
        if len(self._positions) < 3:
            return
        # Very unequal weights keep the sums of similar columns apart.
        weights = np.random.default_rng(0).lognormal(0, 3, (4, len(self._values)))
        known = ~np.isnan(self._values)
        filled = np.where(known, self._values, 0.0)
        x, has = filled[:, self._paired], known[:, self._paired].astype(np.float64)
        # Where a column is nearly always 0, too many products would agree with it.
        fewest = 1 if self.sample.n_rows == self.table.n_rows else 3
        is_target = np.count_nonzero(filled, axis=0) >= fewest

        def sums(left: FloatArray, right: FloatArray) -> FloatArray:
            return np.stack([(left.T * row) @ right for row in weights])

        def matches(own: FloatArray, pairs: FloatArray, error: FloatArray) -> IntArray:
            found = _matches(np.where(is_target, own, np.nan), pairs, ROUNDING * error)
            found[1:] = self._paired[found[1:]]
            return found[:, found[1] != found[2]]

        # Quotients of sums do not change with a factor, as in 100 * a / b.
        size, own = np.abs(x), weights @ np.abs(filled)
        for form, right in (("product", size), ("ratio", np.where(size, 1 / size, 0))):
            pairs = sums(size, right)
            pairs = pairs[1:] / pairs[0]
            found = matches(own[1:] / own[0], pairs, 4 * pairs)
            yield form, tuple(found[:, (found[1] < found[2]) | (form == "ratio")])
        # A sum is missing wherever one of its terms is.
        terms, error = sums(x, has), sums(size, has)
        error = 2 * (error + error.transpose(0, 2, 1))
        for form, sign in (("sum", 1), ("difference", -1)):
            found = matches(
                weights @ filled, terms + sign * terms.transpose(0, 2, 1), error
            )
            yield form, tuple(found[:, (found[1] < found[2]) | (sign < 0)])

    def shares(self, near: Collection[int]) -> Iterator[list[int]]:
        """Yield sets of columns whose sum is constant in the sample."""
        values = _centered(self._values)
        width = min(_SHARES_WINDOW, len(values) // 2)
        if len(self._positions) > width and has_constant_sum(self._values.T):
            yield self._positions.tolist()
        for start in range(0, max(1, len(self._positions) - width // 2), width // 2):
            positions = self._positions[start : start + width]
            if not any(position in near for position in positions.tolist()):
                continue
            window = values[:, start : start + width]
            # The diagonal of R is what the earlier columns leave unexplained of each.
            left = np.abs(np.diag(np.linalg.qr(window, mode="r")))
            follows = left < 1e-4 * np.linalg.norm(window, axis=0)
            if not follows.any():
                continue
            free = window[:, ~follows]
            slopes = np.linalg.lstsq(free, window[:, follows], rcond=None)[0]
            for last, own in zip(positions[follows], slopes.T, strict=True):
                takes_part = np.abs(own + 1) < 1e-3
                if takes_part.any() and np.all(takes_part | (np.abs(own) < 1e-3)):
                    yield sorted([*positions[~follows][takes_part].tolist(), int(last)])


def has_constant_sum(columns: Iterable[FloatArray]) -> bool:
    """Tell whether columns add up to the same number wherever none is missing."""
    total, size = np.zeros(1), np.zeros(1)
    for values in columns:
        with np.errstate(invalid="ignore"):
            total, size = total + values, size + np.abs(values)
    rows = np.isfinite(total)
    total, slack = total[rows], ROUNDING * size[rows]
    return bool(len(total)) and not differs(total, np.median(total), slack).any()


def find_links(
    table: Table,
    positions: Iterable[int],
    categories: Sequence[Category] = (),
    rules: Sequence[Rule] = (),
    kept: Collection[int] = (),
) -> tuple[list[Category], list[Rule]]:
    """Add to known links those among these columns, but rebuild no `kept` one."""
    positions = number_columns(table, positions)
    search = RuleSearch(
        table, positions, max(256, _SAMPLE_CELLS // (1 + len(positions)))
    )
    chosen = {rule.column: rule for rule in rules}

    def fixed() -> set[int]:
        return {*kept, *(i for category in categories for i in category.dummies)}

    dummies = DummySearch(table, search.flags, [one.name for one in categories])
    dummies.drop([*fixed(), *chosen])
    # "female:region_b" and "female:region_c" look like dummies, and are products.
    products = {
        rule.column
        for rule in search.candidates
        if rule.form == "product" and search.rank(rule) == 0
    }
    categories = [*categories, *dummies.by_prefix(unless=products)]
    _choose_rules(search, chosen, fixed())
    dummies.drop(chosen)
    return [*categories, *dummies.groups()], list(chosen.values())


def _choose_rules(search: RuleSearch, chosen: dict[int, Rule], fixed: set[int]) -> None:
    """Add to `chosen` at most one rule for each column, such that none is circular."""
    options: dict[tuple[int, int], list[Rule]] = defaultdict(list)
    for rule in search.candidates:
        options[search.rank(rule), rule.column].append(rule)

    def n_derived(rule: Rule) -> int:
        return sum(source in chosen for source in rule.sources)

    n_failures = 0
    for (_, column), rules in sorted(options.items()):
        if column in chosen or column in fixed or n_failures > _MOST_FAILURES:
            continue
        rules.sort(key=n_derived)
        usable = (rule for rule in rules if column not in inputs_of(rule, chosen))
        best: Rule | None = None
        for candidate in islice(usable, _MOST_TRIALS_A_COLUMN):
            found = search.confirm(candidate)
            n_failures += found is None
            if found and (best is None or found.n_coefficients < best.n_coefficients):
                best = chosen[column] = found
            if best and not best.n_coefficients:
                break


def inputs_of(rule: Rule, rules: dict[int, Rule]) -> set[int]:
    """Return the columns that a rule reads, itself or through other rules."""
    found, waiting = set(), list(rule.sources)
    while waiting:
        if (source := waiting.pop()) not in found:
            found.add(source)
            waiting += rules[source].sources if source in rules else ()
    return found


def _centered(values: FloatArray) -> FloatArray:
    """Subtract each column's mean, and put 0 for what is missing or infinite."""
    known = np.isfinite(values)
    filled = np.where(known, values, 0.0)
    return (filled - filled.sum(axis=0) / np.maximum(known.sum(axis=0), 1)) * known


def _unit_rows(values: FloatArray) -> FloatArray:
    return values / np.sqrt(np.sum(values**2, axis=1, keepdims=True))


def _matches(own: FloatArray, pairs: FloatArray, error: FloatArray) -> IntArray:
    """Return three rows: columns, and the pairs of columns with the same sums.

    `own` has a row of sums for each set of weights, and `pairs` a matrix.
    """
    order = np.argsort(own[0])[: np.count_nonzero(~np.isnan(own[0]))]
    ordered, width = np.append(own[0, order], np.inf), pairs.shape[2]
    pairs, error = pairs.reshape(len(own), -1), error.reshape(len(own), -1)
    low = np.searchsorted(ordered[:-1], pairs[0] - error[0])
    hits = np.flatnonzero(ordered[low] <= pairs[0] + error[0])
    counts = (
        np.searchsorted(ordered[:-1], (pairs[0] + error[0])[hits], "right") - low[hits]
    )
    counts = np.minimum(counts, _MOST_TRIALS_A_COLUMN)
    hits = np.repeat(hits, counts)
    within = np.arange(len(hits)) - np.repeat(np.cumsum(counts) - counts, counts)
    columns = order[low[hits] + within]
    agrees = np.all(np.abs(own[:, columns] - pairs[:, hits]) <= error[:, hits], axis=0)
    return np.stack([columns[agrees], *np.divmod(hits[agrees], width)])
