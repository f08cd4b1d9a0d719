"""LightGBM's estimators and boosters, read from the text of the saved model.

That text stops at the best iteration, as `predict` does. LightGBM compares in double
precision, and sends a number left if it is at most the threshold.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import lightgbm
import numpy as np
import pandas as pd

from skfme._base.typing import FloatArray, IntArray
from skfme._engines.base import Unsupported
from skfme._engines.trees.checks.guards import check_fields, converting_rows, table_of
from skfme._engines.trees.ensemble.base import Ensemble, Link, TreeArrays, bits
from skfme._models.origins import to_single
from skfme._table import Table

CLASSES = (lightgbm.Booster, lightgbm.LGBMClassifier, lightgbm.LGBMRegressor)

_LINKS = {
    **dict.fromkeys(("regression", "regression_l1", "huber", "fair"), Link("identity")),
    **dict.fromkeys(("quantile", "mape"), Link("identity")),
    **dict.fromkeys(("poisson", "gamma", "tweedie"), Link("exp")),
    **dict.fromkeys(("binary", "cross_entropy", "multiclassova"), Link("logistic")),
    "multiclass": Link("softmax"),
}
_HEADER_FIELDS = """
    tree version num_class label_index max_feature_idx objective average_output
    feature_names feature_infos monotone_constraints tree_sizes
"""
_TREE_FIELDS = "split_feature threshold decision_type left_child right_child leaf_value"
_OTHER_TREE_FIELDS = """
    Tree num_leaves num_cat split_gain leaf_weight leaf_count internal_value
    internal_weight internal_count cat_boundaries cat_threshold is_linear shrinkage
"""
# Before version 4, a frame was rounded to single precision unless it gave floats.
_ROUNDS_FRAMES = int(lightgbm.__version__.partition(".")[0]) < 4
# A node's decision_type: bit 0 marks a category split, bit 1 sends missing values
# left, and the next two bits say what counts as missing.
_NOTHING, _ZERO, _NAN = range(3)
_LARGEST_ZERO = float(np.float32(1e-35))


def state(model: Any) -> list[Any]:
    """Return the model's text. Nothing quicker shows an edit of a single leaf."""
    return [_text(model)]


def _text(model: Any) -> str:
    """Return the text of the model's header and trees."""
    return str(_booster(model).model_to_string().partition("\nend of trees")[0])


def read(model: Any) -> Ensemble:
    """Return the model's trees."""
    if model is not _booster(model) and model.get_params().get("pred_early_stop"):
        raise Unsupported("the model predicts with pred_early_stop")
    header, *blocks = map(_fields, re.split("\n(?=Tree=)", _text(model)))
    check_fields(header, "version num_tree_per_iteration", _HEADER_FIELDS)
    if header["version"] not in ("v3", "v4"):
        raise Unsupported(f"the model's format {header['version']!r} is not known")
    n_channels = int(header["num_tree_per_iteration"])
    objective, *words = header.get("objective", "custom").split()
    settings = dict(word.partition(":")[::2] for word in words)
    if "sqrt" in settings:
        raise Unsupported("with reg_sqrt=True, the model squares the sum of its trees")
    if objective not in _LINKS or set(settings) - {"sigmoid", "num_class"}:
        raise Unsupported(f"the link of the objective {objective!r} is not known")
    rounds = len(blocks) // n_channels if "average_output" in header else 1
    link = _LINKS[objective]._replace(
        divisor=rounds / float(settings.get("sigmoid", 1))
    )

    kinds: list[set[int]] = [set(), set(), set()]
    trees = [_tree(block, i % n_channels, kinds) for i, block in enumerate(blocks)]
    if kinds[_ZERO] & kinds[_NAN]:
        raise Unsupported("only some of the trees take 0 as missing")
    ensemble = Ensemble(
        trees, np.zeros(n_channels), link, _numbers, reads_by_column=not _ROUNDS_FRAMES
    )
    compared = partial(_compared, sorted(kinds[_ZERO]), ensemble.categorical)
    return replace(ensemble, compared=compared)


def _booster(model: Any) -> Any:
    return model if isinstance(model, lightgbm.Booster) else model.booster_


def _fields(block: str) -> dict[str, str]:
    return dict(line.partition("=")[::2] for line in block.split("\n") if line)


def _tree(fields: dict[str, str], channel: int, kinds: list[set[int]]) -> TreeArrays:
    """Read one tree, and add its columns to `kinds`, by what is missing in them."""
    if fields.get("is_linear") == "1":
        raise Unsupported("the leaves are linear models")
    check_fields(fields, _TREE_FIELDS, _OTHER_TREE_FIELDS)

    def numbers(name: str, dtype: type = np.intp) -> np.ndarray:
        return np.array(fields[name].split(), dtype=dtype)

    feature, decision = numbers("split_feature"), numbers("decision_type")
    threshold, value = numbers("threshold", float), numbers("leaf_value", float)
    on_categories, missing = decision & 1 > 0, decision >> 2
    if missing.max(initial=0) > _NAN:
        raise Unsupported(f"a split is of type {decision.max()}, which is not known")
    # Where nothing counts as missing, NaN is read as 0. It is never in a category set.
    missing_left = np.where(missing == _NOTHING, threshold >= 0, decision & 2 > 0)
    missing_left &= ~on_categories
    for kind in (_ZERO, _NAN):
        kinds[kind].update(feature[(missing == kind) & ~on_categories].tolist())
    categories = {}
    if on_categories.any():
        sets = np.split(numbers("cat_threshold"), numbers("cat_boundaries")[1:-1])
        nodes = np.flatnonzero(on_categories).tolist()
        categories = {node: bits(sets[int(threshold[node])]) for node in nodes}

    def with_leaves(values: np.ndarray, filler: int = 0) -> np.ndarray:
        return np.concatenate([values, np.full(len(value), filler, values.dtype)])

    def children(name: str) -> np.ndarray:  # leaf i is written as ~i
        child = numbers(name)
        return with_leaves(np.where(child < 0, len(feature) + ~child, child), -1)

    return TreeArrays(
        with_leaves(feature),
        with_leaves(threshold),
        children("left_child"),
        children("right_child"),
        with_leaves(missing_left),
        np.concatenate([np.zeros(len(feature)), value])[:, np.newaxis],
        channel,
    ).sending_left(categories)


def _numbers(model: Any, X: Any, columns: IntArray) -> FloatArray:
    table, levels = table_of(X, columns), _booster(model).pandas_categorical
    every = enumerate(map(table.levels, range(len(table.names))))
    own = {position: labels for position, labels in every if labels is not None}
    with converting_rows():
        # LightGBM pairs the category columns with its lists by order, not by name.
        if levels is not None and own:
            own = dict(zip(own, levels, strict=True))
        values = table.matrix(columns, own)
    if isinstance(X, np.ndarray):
        is_rounded = X.dtype.kind in ("biuO" if model is _booster(model) else "biu")
    else:
        is_rounded = _ROUNDS_FRAMES and _was_rounded(table, own)
    return to_single(values) if is_rounded else values


def _was_rounded(table: Table, levels: Mapping[int, list[Any]]) -> bool:
    """Tell whether LightGBM 3 rounds a frame: one with a bool, or with no float."""
    if not isinstance(table.native, pd.DataFrame):
        return False
    kinds = {dtype.kind for dtype in table.native.dtypes}
    if "b" in kinds or "f" in kinds:
        return "b" in kinds
    return not any(np.isnan(table.codes(*item)).any() for item in levels.items())


def _compared(
    zero_is_missing: list[int],
    categorical: list[int],
    values: FloatArray,
    columns: IntArray,
) -> FloatArray:
    if categorical and (fractions := (values > -1) & (values < 0)).any():
        # A code is cut to a whole number, so -0.5 is the category 0.
        values = np.where(fractions & np.isin(columns, categorical), 0, values)
    if zero_is_missing:
        zero = np.isin(columns, zero_is_missing) & (np.abs(values) <= _LARGEST_ZERO)
        values = np.where(zero, np.nan, values)
    return values
