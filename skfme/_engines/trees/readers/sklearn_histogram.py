"""scikit-learn's histogram gradient boosting.

It compares in double precision. Its nodes have no public access, so this reader uses
private attributes. Should they change, reading fails or disagrees with the model, and
the engine falls back.
"""

from typing import Any

import numpy as np
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
)

from skfme._base.typing import FloatArray, IntArray
from skfme._engines.base import Unsupported
from skfme._engines.trees.checks.guards import (
    attribute,
    calling_the_model,
    check_fields,
    check_settings,
)
from skfme._engines.trees.ensemble.base import (
    Ensemble,
    Link,
    TreeArrays,
    bits,
    checksum,
)
from skfme._table import as_table

CLASSES = (HistGradientBoostingClassifier, HistGradientBoostingRegressor)

_LINKS = {
    **dict.fromkeys(("squared_error", "absolute_error", "quantile"), Link("identity")),
    **dict.fromkeys(("gamma", "poisson"), Link("exp")),
    "log_loss": Link("logistic"),
}
_SETTINGS = """
    categorical_features class_weight early_stopping interaction_cst l2_regularization
    learning_rate loss max_bins max_depth max_features max_iter max_leaf_nodes
    min_samples_leaf monotonic_cst n_iter_no_change quantile random_state scoring tol
    validation_fraction verbose warm_start
"""
_NODE_FIELDS = """
    value feature_idx num_threshold missing_go_to_left left right is_leaf is_categorical
    bitset_idx
"""


def state(model: Any) -> list[Any]:
    """Return a checksum of each array that is read."""
    trees = [tree for stage in attribute(model, "_predictors") for tree in stage]
    arrays = [own for tree in trees for own in vars(tree).values()]
    return list(map(checksum, [attribute(model, "_baseline_prediction"), *arrays]))


def read(model: Any) -> Ensemble:
    """Return the model's trees."""
    check_settings(model, _SETTINGS)
    if not isinstance(model.loss, str) or model.loss not in _LINKS:
        raise Unsupported(f"the link of the loss {model.loss!r} is not known")
    base = np.ravel(attribute(model, "_baseline_prediction")).astype(np.float64)
    order = _column_order(model)
    trees = [
        _tree(predictor, order, channel)
        for stage in attribute(model, "_predictors")
        for channel, predictor in enumerate(stage)
    ]
    link = Link("softmax") if len(base) > 1 else _LINKS[model.loss]
    return Ensemble(trees, base, link, _numbers)


def _column_order(model: Any) -> IntArray:
    """Return the columns as the nodes count them, with the categorical ones first."""
    if model.is_categorical_ is None:
        return np.arange(model.n_features_in_)
    return np.argsort(~model.is_categorical_, kind="stable")


def _tree(predictor: Any, order: IntArray, channel: int) -> TreeArrays:
    check_fields(
        vars(predictor), "nodes raw_left_cat_bitsets", "binned_left_cat_bitsets"
    )
    nodes = predictor.nodes
    check_fields(nodes.dtype.names, _NODE_FIELDS, "count gain depth bin_threshold")
    is_leaf = nodes["is_leaf"].astype(bool)
    categories = {
        node: bits(predictor.raw_left_cat_bitsets[nodes["bitset_idx"][node]])
        for node in np.flatnonzero(nodes["is_categorical"] & ~is_leaf).tolist()
    }
    return TreeArrays(
        order[nodes["feature_idx"]],
        nodes["num_threshold"],
        np.where(is_leaf, -1, nodes["left"].astype(np.intp)),
        nodes["right"].astype(np.intp),
        nodes["missing_go_to_left"],
        nodes["value"][:, np.newaxis],
        channel,
    ).sending_left(categories)


def _numbers(model: Any, X: Any, columns: IntArray) -> FloatArray:
    names = getattr(X, "columns", None)
    fitted = getattr(model, "feature_names_in_", None)
    if names is not None and fitted is not None:
        names = getattr(X, "column_names", names)  # of an Arrow table
        if list(names) != list(fitted):
            raise Unsupported("the columns are not in the order of the model's own")
    # This turns labels into the model's codes, and unknown ones into NaN.
    encode = attribute(model, "_preprocess_X")
    with calling_the_model():
        X = encode(X, reset=False)
    return as_table(X).matrix(np.argsort(_column_order(model))[columns])
