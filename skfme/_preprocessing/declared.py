"""Checking the links that a user gives, and finding what each function reads."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skfme._base.messages import listing, quote
from skfme._preprocessing.dummies import Category, count_ones, other_label
from skfme._preprocessing.recipe import Recipe, Slots, mismatches
from skfme._preprocessing.rules import Rule
from skfme._preprocessing.search import number_columns, spread_rows
from skfme._table import Table

_TRIAL_ROWS = 200


def declared_categories(dummies: Any, table: Table) -> list[Category]:
    """Return the categories that the parameter `dummies` describes."""
    categories = []
    owners: dict[int, Hashable] = {}
    for name, given in _as_dict(dummies, "dummies", "{'region': ['north', 'south']}"):
        keys = list(given.values()) if isinstance(given, Mapping) else given
        keys = list(keys) if pd.api.types.is_list_like(keys) else []
        columns = [None if k is None else table.position(k, "dummies") for k in keys]
        own = [column for column in columns if column is not None]
        if not own or len(columns) > len(own) + 1:
            raise ValueError(
                f"dummies must give {quote(name)} a list of columns, or a dict from "
                f"labels to columns with at most one None; got {quote(given)}."
            )
        for column in own:
            if column in owners:
                raise ValueError(
                    f"dummies lists {quote(table.names[column])} twice, for "
                    f"{quote(owners[column])} and for {quote(name)}. List it once."
                )
            if not number_columns(table, [column]):
                raise ValueError(
                    f"The dummies of {quote(name)} must hold only 0 and 1, but "
                    f"{quote(table.names[column])} has dtype {table.dtype(column)}."
                )
            owners[column] = name
        if (
            table.has_names
            and name in table.names
            and table.names.index(name) not in own
        ):
            raise ValueError(
                f"dummies would make a column {quote(name)}, which X has already. "
                "Choose another name."
            )
        if isinstance(given, Mapping):
            labels = list(given)
        else:
            labels = [table.names[column] for column in own]
            if None in columns:
                labels.insert(columns.index(None), other_label(labels))
        total, _ = count_ones(map(table.numbers, own))
        if None not in columns and np.any(total == 0):
            labels, columns = [other_label(labels), *labels], [None, *columns]
        if not (table.has_names or isinstance(given, Mapping)):
            labels = list(range(len(labels)))
        has_gaps = bool(np.isnan(total).any())
        categories.append(Category(name, tuple(labels), tuple(columns), has_gaps))
    return categories


def declared_rules(
    derived: Any, table: Table, categories: list[Category]
) -> list[Rule]:
    """Return the rules that the parameter `derived` gives, as yet without sources."""
    rules: dict[int, Rule] = {}
    taken = {column for category in categories for column in category.dummies}
    example = "{'per_room': lambda data: data['area'] / data['rooms']}"
    for key, function in _as_dict(derived, "derived", example):
        column = table.position(key, "derived")
        if not callable(function):
            raise TypeError(
                f"derived must give {quote(key)} a function of the raw table, as in "
                f"{example}; got {quote(function)}."
            )
        if column in taken or column in rules:
            raise ValueError(
                f"{quote(table.names[column])} is listed twice in dummies and derived. "
                "A column has one rule."
            )
        rules[column] = Rule(column, "function", (), function=function)
    return list(rules.values())


def _as_dict(value: Any, parameter: str, example: str) -> list[tuple[Any, Any]]:
    if value is not None and not isinstance(value, Mapping):
        raise TypeError(
            f"{parameter} must be a dict, such as {example}; got {quote(value)}."
        )
    return list((value or {}).items())


def with_sources(rule: Rule, recipe: Recipe, slots: Slots) -> Rule:
    """Return a user's rule with the fewest columns from which it gives its own."""
    rule, result = _first_call(rule, recipe, slots)
    name, n_rows = quote(recipe.names[rule.column]), slots.table.n_rows
    if np.shape(result) != (n_rows,):
        raise ValueError(
            f"The function in derived for {name} must return one value for each of the "
            f"{n_rows:,} rows; got {type(result).__name__} of shape {np.shape(result)}."
        )
    recipe.check(rule, slots)
    few = _subset(slots, spread_rows(n_rows, max(1, min(_TRIAL_ROWS, n_rows // 2))))
    if not _reproduces(rule, recipe, few):
        raise ValueError(
            f"The function in derived for {name} gives other values on a part of the "
            "rows. It must compute each row alone: put in the number for a mean or any "
            "other figure of the whole table."
        )
    # A column may matter in none of the few rows, and then all rows have to tell.
    for rows in (few, slots):
        least = rule
        for source in rule.sources:
            fewer = replace(
                least, sources=tuple(i for i in least.sources if i != source)
            )
            if fewer.sources and _reproduces(fewer, recipe, rows):
                least = fewer
        if _reproduces(least, recipe, slots):
            break
    return least


def circular(names: list[Hashable]) -> ValueError:
    """Return the error for rules that need their own result."""
    through = f" through {listing(names[1:])}" if names[1:] else ""
    return ValueError(
        f"The rule for {quote(names[0])} depends on itself{through}. A function in "
        "derived must compute its column from other columns."
    )


def _first_call(rule: Rule, recipe: Recipe, slots: Slots) -> tuple[Rule, Any]:
    """Offer a function the raw columns, and in a frame then the others as well."""
    raw = tuple(recipe.raw)
    rest = [i for i in range(len(recipe.columns)) if i not in (*raw, rule.column)]
    offers = [raw, (*raw, *rest), (*raw, *rest, rule.column)]
    errors = []
    for sources in offers if recipe.has_names else [raw]:
        rule = replace(rule, sources=sources, layout=() if recipe.has_names else raw)
        try:
            result = recipe.call(rule, slots)
        except Exception as error:  # each library has its own for an absent column
            errors.append(error)
            continue
        if rule.column in sources:
            raise circular([recipe.names[rule.column]])
        return rule, result
    raise ValueError(
        f"The function in derived for {quote(recipe.names[rule.column])} raised "
        f"{errors[0]!r}. It gets the raw table, whose columns are "
        f"{listing(recipe.raw_names, 30)}."
    ) from errors[0]


def _reproduces(rule: Rule, recipe: Recipe, slots: Slots) -> bool:
    try:
        return not mismatches(recipe.call(rule, slots), slots.column(rule.column)).any()
    except Exception:  # it needs a column that was taken away
        return False


def _subset(slots: Slots, rows: np.ndarray) -> Slots:
    built = {i: v.take(rows).reset_index(drop=True) for i, v in slots.built.items()}
    return Slots(slots.table.subset(rows), slots.positions, built)
