"""scikit-learn's decision trees, forests and gradient boosting.

They round their input to single precision, and send it left if it is at most the
threshold, which is in double precision. Categorical splits, new in version 1.10, have
no public access: their sets are read from the state that a tree gives for pickling, and
their codes come from the model's private encoder.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import dummy, ensemble, tree
from sklearn.utils import check_array, get_tags
from sklearn.utils.validation import validate_data

from skfme._base.typing import FloatArray, IntArray
from skfme._engines.base import ModelRefused, Unsupported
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
from skfme._models import behaves_as
from skfme._models.origins import to_single
from skfme._table import as_table

_TREES = (
    tree.DecisionTreeClassifier,
    tree.DecisionTreeRegressor,
    tree.ExtraTreeClassifier,
    tree.ExtraTreeRegressor,
)
_FORESTS = (
    ensemble.ExtraTreesClassifier,
    ensemble.ExtraTreesRegressor,
    ensemble.RandomForestClassifier,
    ensemble.RandomForestRegressor,
)
_BAGS = (ensemble.BaggingClassifier, ensemble.BaggingRegressor)
_BOOSTERS = (ensemble.GradientBoostingClassifier, ensemble.GradientBoostingRegressor)
CLASSES = (*_TREES, *_FORESTS, *_BAGS, *_BOOSTERS)

_SETTINGS = """
    alpha bootstrap bootstrap_features categorical_features ccp_alpha class_weight
    criterion estimator init learning_rate loss max_depth max_features max_leaf_nodes
    max_samples min_impurity_decrease min_samples_leaf min_samples_split
    min_weight_fraction_leaf monotonic_cst n_estimators n_iter_no_change n_jobs
    oob_score random_state splitter subsample tol validation_fraction verbose warm_start
"""
_NODE_FIELDS = "left_child right_child feature threshold missing_go_to_left"
_OTHER_FIELDS = "impurity n_node_samples weighted_n_node_samples"
_CATEGORY_FIELDS = "split_kind left_cat_bitset"
_LISTED, _HASHED = 1, 2  # the kinds of categorical split
_LOSSES = ("squared_error", "absolute_error", "huber", "quantile", "log_loss")


def is_forest(bag: Any) -> bool:
    """Tell whether a bagging model is a mean of plain trees, as a forest is."""
    return all(
        type(member) in _TREES
        and not _has_categories(member)
        and np.array_equal(getattr(member, "classes_", ()), range(_n_classes(bag)))
        for member in bag.estimators_
    )


def state(model: Any) -> list[Any]:
    """Return a checksum of each array that is read."""
    trees = (member.tree_.__getstate__() for member in _members(model))
    arrays = [own[name] for own in trees for name in ("nodes", "values")]
    if isinstance(model, _BAGS):
        arrays += model.estimators_features_
    if isinstance(model, _BOOSTERS):
        arrays.append(_first_guess(model.init_, model.estimators_.shape[1]))
    return list(map(checksum, arrays))


def read(model: Any) -> Ensemble:
    """Return the model's trees."""
    check_settings(model, _SETTINGS)
    members = _members(model)
    if not all(member is model or type(member) in _TREES for member in members):
        raise Unsupported("the forest holds trees of another kind than its own")
    trees = [_tree(member.tree_) for member in members]
    if isinstance(model, _BAGS):
        pairs = zip(trees, model.estimators_features_, strict=True)
        trees = [t._replace(feature=own[t.feature.clip(0)]) for t, own in pairs]
    # A classifier's leaves hold the probabilities themselves.
    n_classes = _n_classes(model)
    mean = Ensemble(
        trees,
        np.zeros(trees[0].value.shape[1]),
        Link("shares" if n_classes else "identity", len(trees)),
        _numbers,
        _compared,
        input_dtype=np.float32,
        classes_per_output=n_classes,
    )
    return _boosted(model, mean) if isinstance(model, _BOOSTERS) else mean


def _members(model: Any) -> Sequence[Any]:
    if isinstance(model, _TREES):
        return [model]
    return (
        model.estimators_.ravel() if isinstance(model, _BOOSTERS) else model.estimators_
    )


def _n_classes(model: Any) -> int:
    return int(np.max(getattr(model, "n_classes_", 0)))


def _has_categories(model: Any) -> bool:
    return getattr(model, "is_categorical_", None) is not None


def _boosted(model: Any, mean: Ensemble) -> Ensemble:
    n_channels = model.estimators_.shape[1]
    trees = [
        t._replace(value=model.learning_rate * t.value, channel=i % n_channels)
        for i, t in enumerate(mean.trees)
    ]
    if model.loss == "exponential":  # its sums are half the log odds
        link = Link("logistic", 0.5)
    elif model.loss not in _LOSSES:
        raise Unsupported(f"the link of the loss {model.loss!r} is not known")
    elif model.loss == "log_loss":
        link = Link("softmax" if n_channels > 1 else "logistic")
    else:
        link = Link("identity")
    base = _first_guess(model.init_, n_channels) * link.divisor
    return replace(mean, trees=trees, base=base, link=link, classes_per_output=0)


def _first_guess(init: Any, n_channels: int) -> FloatArray:
    if isinstance(init, str):  # "zero"
        return np.zeros(n_channels)
    if behaves_as(init, dummy.DummyRegressor):
        return np.ravel(init.constant_).astype(np.float64)
    if not (behaves_as(init, dummy.DummyClassifier) and init.strategy == "prior"):
        raise Unsupported(f"the boosting starts from a {type(init).__name__}")
    logs = np.log(np.maximum(init.class_prior_, np.finfo(np.float64).eps))
    return logs - logs.mean() if n_channels > 1 else np.diff(logs)


def _tree(fitted: Any) -> TreeArrays:
    nodes = fitted.__getstate__()["nodes"]
    check_fields(nodes.dtype.names, _NODE_FIELDS, f"{_OTHER_FIELDS} {_CATEGORY_FIELDS}")
    return TreeArrays(
        nodes["feature"],
        nodes["threshold"],
        nodes["left_child"],
        nodes["right_child"],
        nodes["missing_go_to_left"],
        fitted.value.reshape(len(nodes), -1),
    ).sending_left(_categories(fitted, nodes))


def _categories(fitted: Any, nodes: np.ndarray) -> dict[int, IntArray]:
    """Return the codes that each categorical split sends left."""
    if "split_kind" not in (nodes.dtype.names or ()):
        return {}
    result = {}
    for node in np.flatnonzero(nodes["split_kind"] > 0).tolist():
        kind, words = nodes["split_kind"][node], nodes["left_cat_bitset"][node]
        if kind == _LISTED:
            result[node] = bits(words)
        elif kind == _HASHED:
            n_codes = attribute(fitted, "_n_categories")[nodes["feature"][node]]
            result[node] = _with_odd_hash(words[0], n_codes)
        else:
            raise Unsupported(f"a split is of kind {kind}, which is not known")
    return result


def _with_odd_hash(seed: np.uint32, n_codes: int) -> IntArray:
    """Return the codes that a random split sends left. The hash is "lowbias32"."""
    hashes = np.arange(n_codes, dtype=np.uint32) ^ seed
    for shift, factor in ((16, 0x7FEB352D), (15, 0x846CA68B), (16, 1)):
        hashes = (hashes ^ hashes >> np.uint32(shift)) * np.uint32(factor)
    return np.flatnonzero(hashes & 1)


def _numbers(model: Any, X: Any, columns: IntArray) -> FloatArray:
    takes_nan = get_tags(model).input_tags.allow_nan and not sparse.issparse(X)
    rules = {
        "dtype": [np.float64, np.float32],
        "accept_sparse": "csr",
        "ensure_all_finite": "allow-nan" if takes_nan else True,
    }
    if not _has_categories(model):
        with calling_the_model():
            X = validate_data(model, X, reset=False, **rules)
        return as_table(X).matrix(columns)
    encode = attribute(model, "_preprocess_X")
    with calling_the_model():
        validate_data(model, X, reset=False, skip_check_array=True)
        values = check_array(encode(X, reset=False), **rules)[:, columns]
    # The encoder rounds the other columns, and a path needs them unrounded.
    values, plain = values.astype(np.float64), ~model.is_categorical_[columns]
    values[:, plain] = as_table(X).matrix(columns[plain])
    return values


def _compared(values: FloatArray, columns: IntArray) -> FloatArray:
    values = to_single(values)
    if np.isinf(values).any():
        raise ModelRefused("a value is too large for single precision")
    return values
