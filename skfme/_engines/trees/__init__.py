"""The engine that walks a tree model's own nodes.

From the bottom up, its modules are these:

One ensemble
    `readers` turn one library's model into an `ensemble`, which `keeping` keeps between
    calls. `nodes` packs it into flat arrays. The kernels in `walk` take rows down
    these, in the groups of arrays from `layout`, and `forest` calls them block by
    block.
The whole model
    `tracing` finds the `origins` of the trees' columns in the columns of X. `members`
    are ensembles with those origins, and `model` nests them in pipelines and
    `wrappers`.
The ends of steps
    `encoding` turns rows and steps into the trees' numbers, and `groups` lets many
    steps share one walk.
The path in between
    `paths` makes straight `lines` of it, with the help of `inverting`. `nlm` turns the
    jumps along them into `pieces`, and integrates those.
The engine
    `engine` runs the jobs. `checking` compares its results with the model's own on the
    rows from `sampling`, and `guards` turn all that is unknown into `Unsupported`.

numba is imported only once a model is found to hold trees.
"""

from collections.abc import Sequence
from typing import Any

from skfme._engines.base import Engine, NLMRule
from skfme._engines.trees.model.wrappers import Wrapper
from skfme._engines.trees.readers import find_reader, is_bagged_forest
from skfme._models import Responses, unwrap
from skfme._steps import Step
from skfme._table import Columns


def make_tree_engine(
    responses: Responses,
    table: Columns,
    steps: Sequence[Step],
    rules: Sequence[NLMRule | None],
    *,
    only_if_quicker: bool,
    trust_state: bool,
) -> Engine:
    """Return a `TreeEngine`, or raise `Unsupported` with the reason."""
    _refuse_other_models(responses.model)

    from skfme._engines.trees.engine import TreeEngine

    return TreeEngine(
        responses,
        table,
        steps,
        rules,
        only_if_quicker=only_if_quicker,
        trust_state=trust_state,
    )


def _refuse_other_models(model: Any) -> None:
    estimator = unwrap(model, strict=True).estimator
    wrapper = None if is_bagged_forest(estimator) else Wrapper.of(estimator)
    if wrapper is None:
        find_reader(estimator)
    for member in wrapper.members if wrapper else ():
        _refuse_other_models(member)
