"""Imports run down the layout, and heavy libraries stay in their own place."""

import ast
from pathlib import Path

import pytest

import skfme

LAYERS = """
    __init__ _plot datasets scoring _bootstrap _subgroups _average _explainer _sources
    _dask _evaluation _effects _troubles _options _extrapolation _engines _default_steps
    _step _response _models _grouping _schema _table _summaries _statistics _parallel
    _validation _messages _typing
"""
HOMES = {
    "matplotlib": "_plot/",
    "seaborn": "_plot/",
    "numba": "_engines/trees/",
    "dask": "_dask.py",
    "narwhals": "_table/",
}
ROOT = Path(skfme.__file__).parent


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize(
    "path", sorted(p.relative_to(ROOT).as_posix() for p in ROOT.rglob("*.py"))
)
def test_imports(path):
    layers = LAYERS.split()
    allowed = layers[layers.index(path.split("/")[0].removesuffix(".py")) :]
    for package, *rest in imports(ROOT / path):
        assert path.startswith(HOMES.get(package, ""))
        if package == "skfme":
            assert rest[0] in allowed
        else:
            assert not any(name.startswith("_") for name in rest)
