"""The version of the state that pickles hold, and the migrations from older ones.

The attributes of an estimator or result are its file format, private ones included. To
add, rename or reshape one:

1. raise `FORMAT`, unless that has been done since the last release;
2. add a function to `_MIGRATIONS` that brings the previous format's state up to date;
3. store files of the new format, as ``tests/test_stored.py`` describes.

A migration works on plain data and imports nothing, so it keeps working whatever
happens to the classes later.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

State: TypeAlias = dict[str, Any]

FORMAT = 3
# Format 1 has no such key.
_KEY = "_skfme_format"


class Versioned:
    """A base class that stamps pickles with the format, and migrates older ones."""

    def __getstate__(self) -> State:
        inherited = getattr(super(), "__getstate__", None)  # object's is new in 3.11
        state = vars(self) if inherited is None else inherited()
        return {**(state or {}), _KEY: FORMAT}

    def __setstate__(self, state: State) -> None:
        state = migrate(type(self), state)
        getattr(super(), "__setstate__", vars(self).update)(state)


def migrate(cls: type, state: State) -> State:
    """Return the stored state of an instance of `cls` in the current format."""
    state = dict(state)
    version = state.pop(_KEY, 1)
    if version > FORMAT:
        raise ValueError(
            f"This {cls.__name__} was stored in format {version}, and this version of "
            f"skfme reads formats up to {FORMAT}. Upgrade skfme to open it."
        )
    own = [
        base.__name__ for base in cls.__mro__ if base.__module__.startswith("skfme.")
    ]
    for older in range(version, FORMAT):
        for name in own:
            if migration := _MIGRATIONS[older].get(name):
                migration(state)
    return state


def _changes_from_1(changes: list[State]) -> list[State]:
    """Name each change's kind. Format 1 told amounts by `levels` being None."""
    migrated = []
    for change in changes:
        fields = {name: change[name] for name in ("position", "name", "value")}
        if change["levels"] is None:
            migrated.append({"kind": "add", **fields})
        else:
            setting = {"end": change["value"], "levels": change["levels"]}
            migrated.append({"kind": "set", **fields, **setting, "missing_as": None})
    return migrated


def _schema_from_1(state: State) -> None:
    if "_schema" in state:
        declared: State = {"coded": [], "missing_codes": {}, "known_labels": {}}
        state["_schema"] = {**state["_schema"], **declared}


def _explainer_from_1(state: State) -> None:
    if "_changes" not in state:  # not fitted
        return
    _schema_from_1(state)
    state["_changes"] = _changes_from_1(state["_changes"])
    state["engine_reason_"] = None
    if state["engine_"] == "predict" and state["engine"] == "auto":
        state["engine_reason_"] = "it was fitted by a version that kept no reason"


def _effects_from_1(state: State) -> None:
    state["_changes"] = _changes_from_1(state["_changes"])
    state["_outside_columns"] = []
    state["tied_features"] = None


def _subgroups_from_1(state: State) -> None:
    state["max_categories"] = None
    if "_nodes" not in state:  # not fitted
        return
    _schema_from_1(state)
    # Each node has always held its sum of squares, so the R² can be had exactly.
    root, *others = state["_nodes"]
    left_over = sum(node["error"] for node in others if node["split"] is None)
    state["r2_"] = 1 - left_over / root["error"] if others else 0.0


def _came_display_from_1(state: State) -> None:
    state["r2"] = None


def _effects_from_2(state: State) -> None:
    state["_ratio_warning"] = None


def _inference_from_2(state: State) -> None:
    # Its table was made with the normal distribution, so its tests keep that.
    state["_df"], state["_is_probability"] = float("inf"), False
    for name in ("_row_checksums", "_sizes", "_imputations", "_adjustment"):
        state[name] = None


# By the format that they start from, and the class. Each changes the state in place.
_MIGRATIONS: dict[int, dict[str, Callable[[State], None]]] = {
    1: {
        "CAMEDisplay": _came_display_from_1,
        "CAMERegressor": _subgroups_from_1,
        "FMEExplainer": _explainer_from_1,
        "ForwardEffects": _effects_from_1,
        "NeighborsDetector": _schema_from_1,
    },
    2: {"AMEInference": _inference_from_2, "ForwardEffects": _effects_from_2},
}
