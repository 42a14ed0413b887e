"""Every public name has a docstring that a user can work from."""

import ast
import inspect
import re
from functools import cached_property

import pytest

import rfsim
import rfsim.paper

from support import ROOT

LOADS = ("diagonal", "connected", "star", "layer", "sim")
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (rfsim, rfsim.plots, rfsim.loads, rfsim.paper)
    for name in getattr(module, "__all__", LOADS)
}
IN_MANUAL = set(re.findall(r"`(\w+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8")))


def written(thing):
    """Its own docstring. A dataclass without one gets its signature instead."""
    text = thing.__doc__ or ""
    return "" if text.startswith(f"{getattr(thing, '__name__', '')}(") else text


def unnamed(names, text):
    return [name for name in names if not re.search(rf"\b{name}\b", text)]


def test_every_public_name_has_a_docstring():
    assert [name for name, thing in PUBLIC.items() if len(written(thing).split()) < 8] == []


def test_every_member_in_the_manual_is_described():
    missing = []
    for name, kind in PUBLIC.items():
        for member in dir(kind) if inspect.isclass(kind) else ():
            found = inspect.getattr_static(kind, member)
            is_code = inspect.isfunction(found) or isinstance(found, property | cached_property)
            if is_code and member in IN_MANUAL and not inspect.getdoc(getattr(kind, member)):
                described = " ".join(map(written, kind.__mro__))
                missing += [f"{name}.{left}" for left in unnamed([member], described)]
    assert missing == []


@pytest.mark.parametrize("folder", ["models", "analysis", "design", "outputs", "paper"])
def test_every_argument_is_described(folder):
    """`model`, `target`, `settings` and `ax` mean the same everywhere."""
    missing = {}
    for name, thing in PUBLIC.items():
        is_called = inspect.isfunction(thing) or hasattr(thing, "layer_sizes")
        if is_called and thing.__module__.startswith(f"rfsim.{folder}"):
            arguments = set(inspect.signature(thing).parameters) - {"model", "target", "settings", "ax"}
            missing[name] = unnamed(arguments, written(thing) + written(inspect.getmodule(thing)))
    assert missing and {name: left for name, left in missing.items() if left} == {}


def test_the_pytorch_function_has_a_docstring():
    """Read from the source, since PyTorch is optional and slow to import."""
    tree = ast.parse((ROOT / "rfsim" / "torch.py").read_text(encoding="utf-8"))
    (transfer,) = (node for node in tree.body if getattr(node, "name", None) == "transfer")
    assert unnamed([argument.arg for argument in transfer.args.args], ast.get_docstring(transfer)) == []
