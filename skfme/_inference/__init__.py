"""The uncertainty that comes from fitting the model.

All that is estimated here is a `SignedSum` of mean responses at edited rows: a level
has one term, an AME two, and an interaction four. `estimand` holds these sums with
their rows. `methods` chooses one of `delta`, `debiased` and `bootstrap`, and each
returns `estimates`, along with any `doubts` about them. `infer` makes a `result` of
these for a table of AMEs, which `multiple_tests` adjusts, `pooling` combines and
`export` writes out.
"""

from skfme._inference.bootstrap import bootstrap_ame
from skfme._inference.doubts import Doubt
from skfme._inference.estimand import (
    Estimand,
    SignedSum,
    each_once,
    group_codes,
    group_means,
)
from skfme._inference.infer import infer_ame
from skfme._inference.methods import Inference
from skfme._inference.result import AMEInference

__all__ = [
    "AMEInference",
    "Doubt",
    "Estimand",
    "Inference",
    "SignedSum",
    "bootstrap_ame",
    "each_once",
    "group_codes",
    "group_means",
    "infer_ame",
]
