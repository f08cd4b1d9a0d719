"""XGBoost's estimators and boosters, read from the JSON of the saved model.

XGBoost works in single precision, and sends a number left if it is below the threshold.
Its estimators stop at the best iteration, while a Booster uses all its trees.
"""

import json
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xgboost
from scipy.special import logit

from skfme._base.typing import FloatArray, IntArray
from skfme._engines.base import ModelRefused, Unsupported
from skfme._engines.trees.checks.guards import check_fields, converting_rows, table_of
from skfme._engines.trees.ensemble.base import Ensemble, Link, TreeArrays
from skfme._models.origins import to_single

CLASSES = (
    xgboost.Booster,
    xgboost.XGBClassifier,
    xgboost.XGBRegressor,
    xgboost.XGBRFClassifier,
    xgboost.XGBRFRegressor,
)

_LINKS = {
    **dict.fromkeys(("reg:squarederror", "reg:squaredlogerror"), Link("identity")),
    **dict.fromkeys(("reg:absoluteerror", "reg:pseudohubererror"), Link("identity")),
    **dict.fromkeys(("count:poisson", "reg:gamma", "reg:tweedie"), Link("exp")),
    **dict.fromkeys(("binary:logistic", "reg:logistic"), Link("logistic")),
    **dict.fromkeys(("multi:softprob", "multi:softmax"), Link("softmax")),
    "reg:quantileerror": Link("identity"),
}
_TREE_FIELDS = """
    left_children right_children split_indices split_conditions split_type default_left
    categories categories_nodes categories_segments tree_param
"""
_OTHER_TREE_FIELDS = """
    id parents base_weights leaf_weights loss_changes sum_hessian categories_sizes
"""


def state(model: Any) -> list[Any]:
    """Return the saved model, in the format that is quickest to write."""
    return [bytes(_booster(model).save_raw("ubj"))]


def read(model: Any) -> Ensemble:
    """Return the model's trees."""
    booster = _booster(model)
    learner = json.loads(booster.save_raw("json"))["learner"]
    check_fields(
        learner,
        "objective gradient_booster learner_model_param",
        "attributes feature_names feature_types",
    )
    objective, settings = learner["objective"]["name"], learner["learner_model_param"]
    if objective not in _LINKS:
        raise Unsupported(f"the link of the objective {objective!r} is not known")
    check_fields(
        settings, "base_score num_class num_target num_feature", "boost_from_average"
    )
    link = _LINKS[objective]
    n_channels = max(int(settings["num_class"]), int(settings["num_target"]))
    if objective == "reg:quantileerror" and _sorts_outputs(booster, n_channels):
        link = Link("sort")
    base = np.zeros(n_channels) + _single(json.loads(settings["base_score"]))
    if link.name in ("exp", "logistic"):  # the base score is on the response's scale
        base = np.log(base) if link.name == "exp" else logit(base)

    rounds, levels = _rounds_and_levels(learner["gradient_booster"])
    best = None if model is booster else booster.attr("best_iteration")
    rounds = rounds[: None if best is None else int(best) + 1]
    missing = getattr(model, "missing", None)
    missing = np.nan if missing is None else float(np.float32(missing))
    recoded = [column for column, labels in enumerate(levels) if labels]
    return Ensemble(
        [tree for trees in rounds for tree in trees],
        base,
        link,
        partial(_numbers, levels, missing),
        partial(_compared, recoded, missing),
        input_dtype=np.float32,
        output_dtype=np.float32,
        predicts_labels=objective == "multi:softmax",
    )


def _booster(model: Any) -> Any:
    return model if isinstance(model, xgboost.Booster) else model.get_booster()


def _sorts_outputs(booster: Any, n_outputs: int) -> bool:
    """Tell whether quantiles are sorted in each row, as newer versions do."""
    descending = -1e30 * np.arange(n_outputs)[np.newaxis]
    row = xgboost.DMatrix(np.zeros((1, booster.num_features())), base_margin=descending)
    prediction = np.ravel(booster.predict(row, validate_features=False))
    return bool(prediction[0] < prediction[-1])


def _rounds_and_levels(
    body: dict[str, Any],
) -> tuple[list[list[TreeArrays]], list[list[Any]]]:
    """Return the trees of each round, and the labels that are known in each column."""
    if body["name"] not in ("gbtree", "dart"):
        raise Unsupported(f"the booster {body['name']!r} has no trees")
    check_fields(body, "name", "model gbtree weight_drop")
    model = body.get("gbtree", body)["model"]
    check_fields(
        model, "trees tree_info iteration_indptr", "gbtree_model_param cats weight_drop"
    )
    # The weights that dropout gives the trees moved from the body to the model.
    weights = body.get("weight_drop") or model.get("weight_drop")
    weights = weights or [1.0] * len(model["trees"])
    trees = [
        _tree(*tree)
        for tree in zip(model["trees"], model["tree_info"], weights, strict=True)
    ]
    rounds = [trees[start:stop] for start, stop in pairwise(model["iteration_indptr"])]
    return rounds, [_labels(column) for column in model.get("cats", {}).get("enc", [])]


def _single(values: Any) -> FloatArray:
    return to_single(np.array(values, dtype=np.float64))


def _tree(saved: dict[str, Any], channel: int, weight: float) -> TreeArrays:
    check_fields(saved, _TREE_FIELDS, _OTHER_TREE_FIELDS)
    settings = saved["tree_param"]
    check_fields(settings, "size_leaf_vector", "num_deleted num_feature num_nodes")
    if (kind := max(saved["split_type"])) > 1:
        raise Unsupported(f"a split is of type {kind}, which is not known")
    conditions = _single(saved["split_conditions"])  # at a leaf, this is its value
    left, right = np.array(saved["left_children"]), np.array(saved["right_children"])
    value, width = conditions[:, np.newaxis], int(settings["size_leaf_vector"])
    if width > 1:  # each leaf holds a vector, and its `right` is its number
        if "leaf_weights" not in saved:
            raise Unsupported("this version saves leaves that hold vectors differently")
        value = _single(saved["leaf_weights"]).reshape(-1, width)
        value = value[np.where(left < 0, right, 0)]
    bounds = pairwise([*saved["categories_segments"], None])
    feature = np.array(saved["split_indices"])
    return TreeArrays(
        np.where(left < 0, 0, feature),
        np.nextafter(conditions, -np.inf),
        left,
        right,
        np.array(saved["default_left"], dtype=bool),
        value * weight,
        channel,
        {
            node: np.array(saved["categories"][start:stop], dtype=np.intp)
            for node, (start, stop) in zip(
                saved["categories_nodes"], bounds, strict=True
            )
            if left[node] >= 0
        },
    )


def _labels(column: dict[str, Any]) -> list[Any]:
    if "offsets" not in column:
        return list(column["values"])
    text = bytes(value % 256 for value in column["values"])
    return [text[i:j].decode(errors="replace") for i, j in pairwise(column["offsets"])]


def _numbers(
    known: list[list[Any]], missing: float, model: Any, X: Any, columns: IntArray
) -> FloatArray:
    table = table_of(X, columns)
    levels, marked = {}, {}
    for position in range(len(table.names)):
        labels = known[position] if position < len(known) else []
        own = table.levels(position)
        if own is None and labels and table.has_names:
            own = table.labels(position).values  # of polars or Arrow
        if own is None:
            if labels:  # the column holds the codes themselves
                marked[position] = missing
            continue
        # Since 3.1, XGBoost goes by the labels. Before, it took codes as they came.
        levels[position] = labels or own
        if not set(own) <= set(levels[position]):
            raise ModelRefused("a column has categories that the model does not list")
        # It looks for `missing` among the column's own codes, before it recodes them.
        if labels and missing in range(len(own)):
            if not isinstance(X, pd.DataFrame):
                raise Unsupported(f"missing={missing:g} may be the code of a category")
            marked[position] = labels.index(own[int(missing)])
    with converting_rows():
        values = table.matrix(columns, levels, absent=np.nan)
    for i, position in enumerate(columns.tolist()):
        if position in marked:
            values[values[:, i] == marked[position], i] = np.nan
    return values


def _compared(
    recoded: list[int], missing: float, values: FloatArray, columns: IntArray
) -> FloatArray:
    values = to_single(values)
    if np.isnan(missing):
        return values
    return np.where((values == missing) & ~np.isin(columns, recoded), np.nan, values)
