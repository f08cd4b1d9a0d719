"""All that is known of any model: what is inside it, how to call and refit it.

`description` splits a model into transformers, an estimator and a link, and the other
modules read that. `libraries` has one file for each library's own ways.
"""

from skfme._models.description import (
    Description,
    Rebuilder,
    RebuiltColumn,
    ResponseLink,
    Wrapping,
    behaves_as,
    classes_from,
    describe,
    final_estimator,
    is_own_class,
)
from skfme._models.fitting import (
    blank_copy,
    clone_inner,
    fit_clone,
    fitted_model,
    is_unfitted,
    refit,
    refuse_fit_offsets,
)
from skfme._models.inputs import declared_inputs
from skfme._models.libraries import is_statsmodels
from skfme._models.offsets import (
    check_offset,
    offset_fit_arguments,
    predict_with_offsets,
)
from skfme._models.parts import own_threads, prefers_threads, values_per_row
from skfme._models.predictions import find_method
from skfme._models.probing import likely_way_out, probe
from skfme._models.response import METHODS, Response, Responses
from skfme._models.tracing import columns_read

__all__ = [
    "METHODS",
    "Description",
    "Rebuilder",
    "RebuiltColumn",
    "Response",
    "ResponseLink",
    "Responses",
    "Wrapping",
    "behaves_as",
    "blank_copy",
    "check_offset",
    "classes_from",
    "clone_inner",
    "columns_read",
    "declared_inputs",
    "describe",
    "final_estimator",
    "find_method",
    "fit_clone",
    "fitted_model",
    "is_own_class",
    "is_statsmodels",
    "is_unfitted",
    "likely_way_out",
    "offset_fit_arguments",
    "own_threads",
    "predict_with_offsets",
    "prefers_threads",
    "probe",
    "refit",
    "refuse_fit_offsets",
    "values_per_row",
]
