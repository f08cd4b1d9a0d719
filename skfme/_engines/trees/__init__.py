"""The engine that walks a tree model's own nodes.

A reader turns one library's model into an `Ensemble`, and `nodes` packs that into the
flat arrays that the kernels in `walk` and `integrals` take. `front` decides whether the
steps of a pipeline keep a path straight, and `engine` puts it all to work.

Only those last steps need numba, which is not imported for any other kind of model.
"""

from collections.abc import Sequence

from skfme._engines.base import Engine, Unsupported
from skfme._engines.trees.front import Front
from skfme._engines.trees.readers import find_reader
from skfme._response import Response
from skfme._step import Step
from skfme._table import Columns


def make_tree_engine(
    response: Response, table: Columns, steps: Sequence[Step]
) -> Engine:
    """Read the model, and check the reading against its own predictions.

    Every call reads the model as it is now, so a refitted one is never stale.
    """
    front = Front(response.model)
    reader = find_reader(front.estimator)
    if response.classes is not None and response.method == "predict":
        raise Unsupported("a classifier's labels are not a sum over its trees")
    try:
        moving = front.moving_columns(table, steps)
        ensemble = reader(front.estimator, response)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as e:
        raise Unsupported(f"the model could not be read ({e!r})") from e
    if any(moving[i] for i in ensemble.categorical if i < len(moving)):
        raise Unsupported(
            "the step adds to a column that the model takes as categories"
        )

    from skfme._engines.trees.engine import TreeEngine

    engine = TreeEngine(response, front, ensemble)
    engine.check(table.preview(), steps)
    return engine
