"""The rules of docs/architecture.md, checked on each file's syntax tree."""

import ast
import graphlib
import re
from functools import cache

import pytest

from support import ROOT

ORDER = [
    "errors",
    "arrays",
    "provenance",
    "files",
    "networks",
    "patterns",
    "geometry",
    "elements",
    "channels",
    "radiation",
    "cells",
    "solvers",
    "paper",
    "models",
    "constraints",
    "targets",
    "ceilings",
    "runs",
    "fullwave",
    "tuning",
    "bench",
    "analysis",
    "design",
    "studies",
    "outputs",
    "cli",
]


FILES = {
    ".".join(path.relative_to(ROOT / "rfsim").with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted((ROOT / "rfsim").rglob("*.py"))
}
# These stand above the folders, and may import from any of them.
ON_TOP = {"__init__", "__main__", "_public", "torch"}


@cache
def nodes(module):
    return list(ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))))


def folder_of(module):
    return module.split(".")[0]


def imports(tree):
    """The package's modules that `tree` imports in any way, also within a function or for types alone."""
    names = set()
    for node in tree:
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names |= {f"{node.module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
    own = (name.removeprefix("rfsim.") for name in names if name.startswith("rfsim."))
    return {name if name in FILES else name.rpartition(".")[0] for name in own} - {""}


def words(node):
    return {one.id for one in ast.walk(node) if isinstance(one, ast.Name)} | {
        one.attr for one in ast.walk(node) if isinstance(one, ast.Attribute)
    }


def kinds_of(base):
    """The names of all the classes below `base`."""
    classes = [node for module in FILES for node in nodes(module) if isinstance(node, ast.ClassDef)]
    found = {base}
    while more := {c.name for c in classes if any(words(b) & found for b in c.bases)} - found:
        found |= more
    return found - {base}


def calls(tree, *functions):
    named = (node for node in tree if isinstance(node, ast.Call) and isinstance(node.func, ast.Name))
    return [node for node in named if node.func.id in functions]


def asks_kind(tree, kinds):
    """The lines that test for one of these classes, by `isinstance`, by comparing or by `match`."""
    tests = [call.args[1] for call in calls(tree, "isinstance", "issubclass")]
    tests += [node.cls for node in tree if isinstance(node, ast.MatchClass)]
    tests += [node for node in tree if isinstance(node, ast.Compare) and words(node) & {"type", "__class__"}]
    texts = [{one.value for one in ast.walk(test) if isinstance(one, ast.Constant)} for test in tests]
    return [test.lineno for test, text in zip(tests, texts, strict=True) if (words(test) | text) & kinds]


def probes_for(tree, members):
    """The lines that ask whether an object has one of `members`, by `hasattr` or a default for `getattr`."""
    asked = [*calls(tree, "hasattr"), *(call for call in calls(tree, "getattr") if len(call.args) == 3)]
    return [c.lineno for c in asked if isinstance(c.args[1], ast.Constant) and c.args[1].value in members]


def test_each_folder_imports_only_from_those_before_it():
    for module in FILES.keys() - ON_TOP:
        allowed = ORDER[: ORDER.index(folder_of(module)) + 1]
        assert set(map(folder_of, imports(nodes(module)))) <= set(allowed), module


def test_no_modules_import_each_other_in_a_circle():
    graphlib.TopologicalSorter({module: imports(nodes(module)) for module in FILES}).prepare()


def test_the_manual_lists_every_folder_in_its_order():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| `(\w+)/` \|", text, re.MULTILINE)
    assert listed == [name for name in ORDER if (ROOT / "rfsim" / name).is_dir()]


def test_tuning_sees_no_model():
    for module in FILES:
        if folder_of(module) == "tuning":
            assert "models" not in map(folder_of, imports(nodes(module))), module


def test_the_checking_solvers_share_no_code_with_any_other():
    for name in ("banded", "cascade"):
        assert imports(nodes(f"solvers.{name}")) == {"arrays"}


@pytest.mark.parametrize(
    ("base", "home", "one"),
    [
        ("Model", "models", "Surface"),
        ("Core", "models", "Passages"),
        ("Radiation", "radiation", "Embedded"),
        ("Goal", "targets", "Beam"),
        ("Constraint", "constraints", "Stability"),
    ],
)
def test_only_its_own_folder_asks_which_kind_an_object_is(base, home, one):
    kinds = kinds_of(base)
    assert one in kinds
    found = {module: asks_kind(nodes(module), kinds) for module in FILES if folder_of(module) != home}
    assert not {module: lines for module, lines in found.items() if lines}


def test_nothing_guesses_at_the_members_of_a_model():
    """`cells.banks` refuses what a user passes in place of a model."""
    classes = [node for name in ("base", "stack", "structure", "surface") for node in nodes(f"models.{name}")]
    members = {node.name for node in classes if isinstance(node, ast.FunctionDef)}
    members |= {word for node in classes if isinstance(node, ast.AnnAssign) for word in words(node.target)}
    assert {"coupled", "radiation", "scene"} <= members
    found = {module: probes_for(nodes(module), members) for module in FILES.keys() - {"cells.banks"}}
    assert not {module: lines for module, lines in found.items() if lines}


def test_the_rules_see_every_spelling():
    text = """
from rfsim.models import stack
def f(m):
    import rfsim.cli.main
    isinstance(m, (int, stack.Stack))
    type(m) is Stack
    m.__class__.__name__ == "Stack"
    match m:
        case Stack(): getattr(m, "coupled", True)
    hasattr(m, "coupled")
"""
    tree = list(ast.walk(ast.parse(text)))
    assert imports(tree) == {"models.stack", "cli.main"}
    assert sorted(asks_kind(tree, {"Stack"})) == [5, 6, 7, 9]
    assert sorted(probes_for(tree, {"coupled"})) == [9, 10]
