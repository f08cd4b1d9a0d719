"""What the names of a formula's columns tell, in patsy and formulaic alike.

A column of the design matrix is named for its factors, as in "C(gear)[T.4]:weight".
"""

import ast
import re
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from skfme._base.typing import FloatArray
from skfme._models.libraries.base import TRANSFORMS, Inputs, Quantity

_VARIABLE = r"""(?:Q\(['"](.+?)['"]\)|`(.+?)`|([^\W\d]\w*))"""
# A variable is categorical if it stands alone in C(), or right before a level.
_CATEGORICAL = re.compile(rf"(?:^|:)(?:C\({_VARIABLE}[,)]|{_VARIABLE}(?:\[|::))")
# A colon between factors, and not one inside brackets.
_COLON = re.compile(r":(?![^(\[]*[)\]])")
_LEVEL = re.compile(r"(.*?)\[([^\[]*)\]")


def factors_of(column: str) -> list[tuple[str, str | None]]:
    """Return the code of each factor of a column, with its level if it has one."""
    found = ((part, _LEVEL.fullmatch(part)) for part in _COLON.split(column))
    return [(level[1], level[2]) if level else (part, None) for part, level in found]


def variables_in(code: str) -> set[str]:
    """Return all that could be the name of a variable in a part of a formula."""
    names = {"".join(groups) for groups in re.findall(_VARIABLE, code)}
    # formulaic takes dots in a name, and drops the backticks around a whole factor.
    names.update(re.findall(r"[\w.]+", code), re.findall(r"\(([^(),]+)[,)]", code))
    return names | {factor for factor, _ in factors_of(code)}


def formula_inputs(
    columns: Iterable[str], numbers: Iterable[str] = (), labels: Iterable[str] = ()
) -> Inputs:
    """Describe a model by its design columns, and further variables of each kind."""
    columns = [str(column) for column in columns]
    found = (groups for column in columns for groups in _CATEGORICAL.findall(column))
    names = list(dict.fromkeys([*map("".join, found), *labels]))
    reads = {*names, *numbers}.union(*map(variables_in, columns))
    return Inputs(names, "name", categorical=range(len(names)), reads=reads)


def outcome_of(code: Any, is_formula: bool = True) -> Quantity:
    """Read the left side of a formula, such as "np.log(wage)", or a column's name."""
    if not isinstance(code, str):
        return Quantity()
    text = re.sub(r"\b(?:np|numpy|math)\.", "", code)
    try:
        node = ast.parse(text, mode="eval").body
    except SyntaxError:
        return Quantity(outcome=code, variable=code)
    while _function(node) == "I":
        node = node.args[0]  # type: ignore[attr-defined]
    outcome, transform = _spelled(node), _function(node)
    if transform in TRANSFORMS:
        variable = _spelled(node.args[0])  # type: ignore[attr-defined]
        if transform == "log" and (
            plus := re.fullmatch(r"1 \+ (.+)|(.+) \+ 1", variable)
        ):
            transform, variable = "log1p", plus[1] or plus[2]
        return Quantity(outcome=outcome, variable=variable, transform=transform)
    if not is_formula or isinstance(node, ast.Name | ast.Attribute) or transform == "Q":
        name = outcome if is_formula else code
        return Quantity(outcome=name, variable=name)
    return Quantity(outcome=outcome, transform=outcome)


def _function(node: ast.expr) -> str | None:
    is_call = isinstance(node, ast.Call) and len(node.args) == 1
    return ast.unparse(node.func) if is_call else None  # type: ignore[attr-defined]


def _spelled(node: ast.expr) -> str:
    return re.sub(r"\bQ\('(.+?)'\)", r"\1", ast.unparse(node))


def column_named(name: str, X: pd.DataFrame) -> FloatArray:
    """Build a design column from its name, for a library that keeps no way to."""
    return np.prod([_factor(code, level, X) for code, level in factors_of(name)], 0)


def _factor(code: str, level: str | None, X: pd.DataFrame) -> FloatArray:
    """Evaluate one factor, such as "np.log(x)", or "C(g)" at a level."""
    if code == "Intercept":
        return np.ones(len(X))
    code = re.sub(r"^(C\(.+?),.*treatment.*", r"\1)", code, flags=re.IGNORECASE)
    formula = f"0 + `{code}`" if code in X else f"0 + {{{code}}}"
    matrix = sys.modules["formulaic"].model_matrix(
        formula, X, ensure_full_rank=False, na_action="ignore", context={}
    )
    if matrix.model_spec.transform_state or re.match(r"C\([^(]*,", code):
        raise ValueError(
            f"The formula's {code} depends on the training rows, and the model does "
            "not keep what it learned from them. Compute its columns before fitting, "
            "and pass the model and X to undo_preprocessing."
        )
    values = np.asarray(matrix, dtype=np.float64)
    if level is None:
        return values[:, 0]
    levels = [factors_of(name)[0][1] or "" for name in matrix.columns]
    return np.asarray(values @ [_bare(own) == _bare(level) for own in levels])


def _bare(level: str) -> str:
    """Drop the mark of a treatment contrast, and the decimals of a whole number."""
    return re.sub(r"^T\.|(?<=\d)\.0$", "", level)


def as_pandas(X: Any) -> Any:
    """Return a polars or Arrow table as the frame that a formula needs."""
    return X.to_pandas() if hasattr(X, "to_pandas") else X
