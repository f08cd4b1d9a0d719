"""Imports run down the layout, and heavy libraries stay in their own place."""

import ast
from collections import Counter
from pathlib import Path

import pytest

import skfme

LAYERS = """
    __init__ _average _bootstrap datasets scoring _report _plot _questions _inference
    _table_arguments _explainer _dask _evaluation _effects _extrapolation _engines
    _preprocessing _steps _models _subgroups _table _stats _base exceptions
"""
HOMES = {
    "jinja2": "_report/",
    "matplotlib": "_plot/",
    "seaborn": "_plot/",
    "numba": "_engines/trees/",
    "dask": "_dask/",
    "narwhals": "_table/",
}
ROOT = Path(skfme.__file__).parent
FILES = sorted(path.relative_to(ROOT).as_posix() for path in ROOT.rglob("*.py"))


def nodes(path):
    return ast.walk(ast.parse((ROOT / path).read_text(encoding="utf-8")))


def imports(path):
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("path", FILES)
def test_imports(path):
    layers = LAYERS.split()
    allowed = layers[layers.index(path.split("/")[0].removesuffix(".py")) :]
    for package, *rest in imports(path):
        assert path.startswith(HOMES.get(package, ""))
        if package == "skfme":
            assert rest[0] in allowed
        else:
            assert not any(name.startswith("_") for name in rest)


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


@pytest.mark.parametrize("path", FILES)
def test_private_attributes_are_read_only_where_they_are_defined(path):
    """Whatever some class of the package defines, other modules leave alone."""
    foreign = {
        node.attr
        for node in nodes(path)
        if isinstance(node, ast.Attribute)
        and is_private(node.attr)
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    }
    assert not (foreign - DEFINED[path]) & set().union(*DEFINED.values())


def defined(path):
    for node in nodes(path):
        if isinstance(node, ast.FunctionDef):
            yield node.name
        elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
            yield node.target.id
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield from [node.attr] if ast.unparse(node.value) == "self" else []


DEFINED = {path: set(defined(path)) for path in FILES}


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name.lstrip("_")
        for path in FILES
        for node in nodes(path)
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("path", FILES)
def test_every_warning_names_its_class(path):
    for node in nodes(path):
        if isinstance(node, ast.Call):
            called = ast.unparse(node.func)
            assert called != "warnings.warn" or path == "_base/messages.py"
            assert called != "warn" or len(node.args) + len(node.keywords) == 2
