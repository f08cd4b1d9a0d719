"""From an estimator and its prepared table to a model of the raw table."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
import pandas as pd

from skfme._base.messages import quote
from skfme._base.validation import check_flag
from skfme._models import check_offset, columns_read, describe, is_unfitted
from skfme._models.libraries import adapt
from skfme._preprocessing.declared import (
    circular,
    declared_categories,
    declared_rules,
    with_sources,
)
from skfme._preprocessing.model import (
    PreprocessedModel,
    read_terms,
    term_column,
    y_functions,
)
from skfme._preprocessing.recipe import Recipe, Slots
from skfme._preprocessing.rules import Rule
from skfme._preprocessing.search import find_links
from skfme._table import Table, as_dense_table
from skfme._table.assembling import container_of


def undo_preprocessing(
    estimator: Any,
    X: Any,
    *,
    dummies: Mapping[Hashable, Any] | None = None,
    derived: Mapping[Hashable, Callable[[Any], Any]] | None = None,
    detect: bool = True,
    y_transform: Any = None,
    exposure: Any = None,
    offset: Any = None,
) -> tuple[PreprocessedModel, Any]:
    """Turn a prepared table back into the features that people talk about.

    Dummies are folded into one categorical column, and squares, logarithms and other
    derived columns are dropped. The returned model builds them again, so that a step in
    one feature moves all the columns that were made from it. Read more in
    :ref:`prepared_tables`.

    .. versionadded:: 0.2

    Parameters
    ----------
    estimator : object
        A model that was fitted on the prepared table, or a function of that table.
    X : DataFrame or ndarray of shape (n_samples, n_columns)
        The prepared table, in pandas, polars, Arrow or NumPy. In an array, columns are
        named by their positions in X.
    dummies : dict, default=None
        The columns of each category, as in ``{"region": ["north", "south"]}``, or with
        labels, ``{"region": {"N": "north", "S": "south", "W": None}}``. None marks the
        level that has no column, which is otherwise called ``"(other)"``.
    derived : dict, default=None
        A function of the raw table for each derived column, as in
        ``{"per_room": lambda data: data["area"] / data["rooms"]}``. It must compute
        each row alone, and reproduce the column in X.
    detect : bool, default=True
        Whether to look for more links than those given.
    y_transform : str or pair of callables, default=None
        What was done to y before fitting: ``"log"``, ``"log1p"``, ``"log2"``,
        ``"log10"``, ``"sqrt"``, or a pair (function, inverse). The model then predicts,
        and takes y, on the outcome's own scale.
    exposure : column name or array-like of shape (n_samples,), default=None
        If the estimator predicts a rate, the positive number to multiply it by.
    offset : column name or array-like of shape (n_samples,), default=None
        What was added on the scale of the link in fitting, as ``offset``,
        ``init_score``, ``base_margin`` or ``baseline``.

    Returns
    -------
    model : PreprocessedModel
        A fitted model of `data`. Print it to see the links.
    data : DataFrame or ndarray of shape (n_samples, n_features)
        The raw table, with the rows, index and container of X. In an array, a category
        is a column of codes. An exposure or offset that X did not hold comes last.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn.linear_model import LinearRegression
    >>> from skfme import average_marginal_effects, undo_preprocessing
    >>> regions = ["east", "west", "north"] * 10
    >>> X = pd.DataFrame({"age": range(20, 50), "region": regions})
    >>> X = pd.get_dummies(X.assign(agesq=X["age"] ** 2))
    >>> y = 0.1 * X["agesq"] + 5 * X["region_west"]
    >>> model, data = undo_preprocessing(LinearRegression().fit(X, y), X)
    >>> print(model)
    PreprocessedModel(LinearRegression())
      agesq = age squared
      region_east = 1 where region is east
      region_north = 1 where region is north
      region_west = 1 where region is west
    >>> table = average_marginal_effects(model, data, {"age": 1, "region": "west"})
    >>> table["ame"].round(3).tolist()
    [7.0, 5.0]
    """
    check_flag("detect", detect)
    _check_estimator(estimator, y_transform, exposure, offset)
    table = as_dense_table(X, "undo_preprocessing")
    slots = Slots(table, {i: i for i in range(len(table.names))})
    recipe = _without_links(estimator, slots, {"offset": offset, "exposure": exposure})
    read_terms(recipe, slots, is_complete=True)

    categories = declared_categories(dummies, table)
    rules = declared_rules(derived, table, categories)
    kept = set(recipe.terms.values())
    dummy_columns = (i for category in categories for i in category.dummies)
    if both := kept & {*dummy_columns, *(rule.column for rule in rules)}:
        raise ValueError(
            f"{quote(table.names[min(both)])} is the exposure or offset, which stays a "
            "column of the raw table. Leave it out of dummies and derived."
        )
    read: set[int] = set()
    if detect:
        read = {*columns_read(estimator, table), *kept} & set(slots.positions)
    if rules:
        # A function may name a detected category, and detected rules must not use what
        # a function makes from their own column. So the search runs before and after.
        if detect:
            categories, _ = find_links(table, read, categories, rules, kept)
        recipe = replace(recipe, categories=categories, rules=rules)
        recipe.add_categories(slots)
        rules = _in_order([with_sources(rule, recipe, slots) for rule in rules], recipe)
    if detect:
        categories, rules = find_links(table, read, categories, rules, kept)

    recipe = replace(recipe, categories=categories, rules=_in_order(rules, recipe))
    data = recipe.fold(slots)
    recipe = replace(recipe, rules=[_as_in_x(r, recipe, slots) for r in recipe.rules])
    model = PreprocessedModel(estimator, recipe, y_transform)
    model.estimator_ = estimator
    return model, data


def _check_estimator(
    estimator: Any, y_transform: Any, exposure: Any, offset: Any
) -> None:
    is_class = isinstance(estimator, type)
    name = (estimator if is_class else type(estimator)).__name__
    if is_class or is_unfitted(estimator):
        raise ValueError(
            f"estimator ({name}) is not fitted. Fit it on the prepared table first."
        )
    function, inverse = y_functions(y_transform)
    if describe(estimator).adapter.scale("predict") != "prediction":
        for parameter, value in (("y_transform", y_transform), ("exposure", exposure)):
            if value is not None:
                raise ValueError(
                    f"{parameter} is for a model that predicts an amount, but the "
                    f"estimator ({name}) predicts a class. Leave it out."
                )
    if function is not None:
        y = np.array([0.25, 0.5, 0.75, 2.0, 10.0])
        with np.errstate(all="ignore"):
            there = np.asarray(function(y.copy()), dtype=np.float64)
            back = np.asarray(inverse(there.copy()), dtype=np.float64)
        known = np.isfinite(there)  # the function may not take all of these
        if back.shape != y.shape or not np.allclose(back[known], y[known], rtol=1e-4):
            raise ValueError(
                "The second function in y_transform must undo the first, but together "
                f"they turn {y.tolist()} into {back.round(4).tolist()}."
            )
    if offset is not None:
        check_offset(estimator)


def _without_links(estimator: Any, slots: Slots, terms: dict[str, Any]) -> Recipe:
    """Return the recipe of X as it is. A term that is not in X joins the slots."""
    table, places = slots.table, {}
    names, container = list(table.names), container_of(table)
    dtypes = [
        table.dtype(i) if container == "pandas" else table.column(i).dtype
        for i in range(len(names))
    ]
    for term, given in terms.items():
        if given is None:
            continue
        if (position := _position_of(term, given, table)) is None:
            name = getattr(given, "name", None)
            if not name or not isinstance(name, str) or name in names:
                name = term
            if name in names:
                raise ValueError(
                    f"X has a column {term!r} already. Pass {term}={term!r} to use it, "
                    "or else a Series with another name."
                )
            position = len(names)
            slots.built[position] = term_column(term, given, table)
            names.append(name if table.has_names else position)
            dtypes.append(slots.built[position].dtype)
        places[term] = position
    unread = _not_fitted_on(estimator, table, {*places.values()} & {*slots.positions})
    given = [i for i in slots.positions if i not in unread]
    return Recipe(container, names, dtypes, given, places)


def _position_of(term: str, given: Any, table: Table) -> int | None:
    """Find an exposure or offset in X: by its name, or as ``X[name]`` itself."""
    if pd.api.types.is_list_like(given) and table.find(given) is None:
        name = getattr(given, "name", None)
        own = table.find(name) if isinstance(name, str) else None
        if own is None or table.kind(own) != "numeric":
            return None
        return own if np.array_equal(table.numbers(own), given) else None
    position = table.position(given, term)
    if table.kind(position) != "numeric":
        raise ValueError(
            f"{term} names {quote(given)}, which must hold numbers; got dtype "
            f"{table.dtype(position)}."
        )
    return position


def _not_fitted_on(estimator: Any, table: Table, terms: set[int]) -> set[int]:
    """Return the terms that X holds beside the columns that the estimator takes."""
    description = describe(estimator)
    first = (*description.transformers, description.estimator)[0]
    inputs = adapt(first).inputs()
    if inputs.matching == "name" or not terms:
        return set()
    if inputs.names is not None and table.has_names:
        spelled = [inputs.spelling(name) for name in table.names]
        if not set(spelled).isdisjoint(inputs.names):
            return {i for i in terms if spelled[i] not in inputs.names}
    width = len(inputs.names or ()) or getattr(first, "n_features_in_", None)
    return terms if width == len(table.names) - len(terms) else set()


def _in_order(rules: list[Rule], recipe: Recipe) -> list[Rule]:
    """Put each rule after those that it needs."""
    by_column = {rule.column: rule for rule in rules}
    graph = TopologicalSorter({rule.column: rule.sources for rule in rules})
    try:
        return [by_column[i] for i in graph.static_order() if i in by_column]
    except CycleError as error:
        raise circular([recipe.names[i] for i in error.args[1][1:]]) from None


def _as_in_x(rule: Rule, recipe: Recipe, slots: Slots) -> Rule:
    """Note where X differs from a rule's plain result: in rounding, and in gaps."""
    if not recipe.holds_numbers(rule.column):
        return rule
    values, target = recipe.compute(rule, slots), slots.numbers(rule.column)
    has_gaps = bool(recipe.is_undefined(rule, values, slots).any())
    return replace(rule, has_gaps=has_gaps).remembering(values, target)
