"""The source keeps to its own rules for what is private and what is typed."""

import ast
import inspect

import pytest
from helpers import ROOT

import kersur as ks

SOURCE = ROOT / "src" / "kersur"
NAMED_TUPLES = {"_replace", "_asdict", "_fields"}


def private_names_used_and_defined(path):
    used, defined = set(), set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.FunctionDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.ImportFrom) and node.module:
            used |= {alias.name for alias in node.names}
        elif isinstance(node, ast.Attribute):
            is_own = ast.unparse(node.value) in ("self", "cls", "super()")
            (defined if is_own else used).add(node.attr)
    return {name for name in used if name.startswith("_") and not name.endswith("__")}, defined


@pytest.mark.parametrize("path", sorted(SOURCE.rglob("*.py")), ids=lambda path: path.name)
def test_no_module_uses_the_private_names_of_another(path):
    used, defined = private_names_used_and_defined(path)
    assert used - defined <= NAMED_TUPLES


@pytest.mark.parametrize("module", [ks, ks.plot])
def test_public_functions_say_what_they_take_and_give(module):
    for function in filter(inspect.isfunction, map(vars(module).get, module.__all__)):
        signature = inspect.signature(function)
        named = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        for annotation in [*(p.annotation for p in named), signature.return_annotation]:
            assert str(annotation).removeprefix("typing.") != "Any", function.__name__
