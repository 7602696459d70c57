"""The algorithms stay readable: arguments and constants are explained, and names say something."""

import ast
import importlib
import re
from pathlib import Path

import seisml

PACKAGE = Path(seisml.__file__).parent


def modules(*folders):
    for path in sorted(path for folder in folders for path in (PACKAGE / folder).rglob("*.py")):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        yield ".".join(parts).removesuffix(".__init__"), ast.parse(path.read_text())


def public(nodes):
    kinds = ast.FunctionDef, ast.ClassDef
    return [node for node in nodes if isinstance(node, kinds) and not node.name.startswith("_")]


def unexplained(function, docstring):
    """The arguments that stand neither under Args nor in backticks."""
    named = re.findall(r"^\s+\**(\w+): ", docstring, re.MULTILINE)
    named += re.findall(r"\w+", " ".join(re.findall(r"`([^`]*)`", docstring)))
    arguments = [argument.arg for argument in (*function.args.args, *function.args.kwonlyargs)]
    return [name for name in arguments if name not in (*named, "self", "cls") and name[0] != "_"]


def definitions(name, tree):
    """Each public function, class and method. One that overrides has its base's docstring."""
    for node in public(tree.body):
        yield node.name, node, node
        if isinstance(node, ast.ClassDef):
            bases = getattr(importlib.import_module(name), node.name).__mro__[1:]
            for method in node.body:
                if isinstance(method, ast.FunctionDef) and method.name == "__init__":
                    yield node.name, node, method
            for method in public(node.body):
                if not any(hasattr(base, method.name) for base in bases):
                    yield f"{node.name}.{method.name}", method, method


def test_every_public_function_says_what_it_does_and_what_it_takes():
    faults = []
    for name, tree in modules("ops", "models", "stages"):
        for title, documented, function in definitions(name, tree):
            if not (docstring := ast.get_docstring(documented)):
                faults.append(f"{name}.{title} has no docstring")
            elif isinstance(function, ast.FunctionDef):
                faults += [f"{name}.{title}: {arg}" for arg in unexplained(function, docstring)]
    assert not faults, "\n".join(faults)


def test_every_numeric_constant_is_explained():
    faults = []
    for name, tree in modules("ops", "models", "stages", "data", "qc"):
        for node, after in zip(tree.body, [*tree.body[1:], None], strict=False):
            if isinstance(node, ast.Assign) and not isinstance(after, ast.Expr):
                values = [v.value for v in ast.walk(node.value) if isinstance(v, ast.Constant)]
                if any(type(value) in (int, float) for value in values):
                    faults.append(f"{name}: {ast.unparse(node)}")
    assert not faults, "\n".join(faults)


def test_no_variable_is_called_own():
    found = [
        f"{name}, line {node.lineno}"
        for name, tree in modules(".")
        for node in ast.walk(tree)
        if getattr(node, "id", None) == "own" and name != "seisml.ops.cells"  # a released field
    ]
    assert not found
