"""Every public name has a docstring that a user can work from, and an entry in the reference."""

import ast
import inspect
import re
from functools import cache, cached_property

from pins import found, pinned, public_names

import rfsim

from support import ROOT

PUBLIC = {name: found(name) for name in public_names()}
MODULES = {name: found(name) for name in ("loads", "plots", "paper")}
REFERENCE = "\n".join(path.read_text(encoding="utf-8") for path in ROOT.glob("docs/reference/python/*.md"))
ENTRIES = re.findall(r"^::: rfsim\.(\S+)\n(?: +options:\n +members: \[([^\]]*)\])?", REFERENCE, re.MULTILINE)
# The reference is what says which members of a class are public.
MEMBERS = [(name, member) for name, members in ENTRIES for member in re.findall(r"\w+", members)]
# docs/reference/python.md describes these once.
SHARED = {"self", "model", "target", "settings", "ax"}
UNITS = {
    "frequency frequencies delay_at low high tuned": "Hz",
    "z0 file_z0 mode_z0": "ohm|Ω",
    "length width radius pitch distance spacing standoff feed positions": "a unit|wavelengths",
    "timeout time": "seconds",
    "phi": "radians",
}


def written(thing):
    """Its own docstring. A dataclass without one gets its signature instead."""
    text = (thing.__doc__ if inspect.isclass(thing) else inspect.getdoc(thing)) or ""
    return "" if text.startswith(f"{getattr(thing, '__name__', '')}(") else text


def explained(thing):
    """The docstring without its example, since a name in an example is not yet described."""
    text = inspect.cleandoc(written(thing))
    return re.sub(r"(?m)^Example:.*(\n    .*)*|(?<=\n)(\n    .*)+", "", text)


def unnamed(names, text):
    return [name for name in names if not re.search(rf"\b{name}\b", text)]


@cache
def attributes(kind):
    """Each attribute that the source of `kind` declares or sets, with the docstring below it."""
    (tree,) = ast.parse(inspect.getsource(kind)).body
    stored = (node for node in ast.walk(tree) if isinstance(getattr(node, "ctx", None), ast.Store))
    docs = {node.attr: "" for node in stored if isinstance(node, ast.Attribute)}
    for node, below in zip(tree.body, [*tree.body[1:], None], strict=True):
        if isinstance(node, ast.AnnAssign):
            docs[node.target.id] = below.value.value if isinstance(below, ast.Expr) else ""
    return docs


def member_docstring(kind, member):
    """It is empty if the member has none, and None if there is no such member."""
    static = inspect.getattr_static(kind, member, None)
    if inspect.isfunction(static) or isinstance(static, property | cached_property):
        return inspect.getdoc(getattr(kind, member)) or ""
    ours = (attributes(base) for base in kind.__mro__ if base.__module__.startswith("rfsim."))
    return next((docs[member] for docs in ours if member in docs), None)


def called():
    """The functions, the public methods, and the classes that users build."""
    received = {name for name, arguments in pinned("signatures.json").items() if arguments is None}
    methods = {f"{name}.{member}": getattr(PUBLIC[name], member, None) for name, member in MEMBERS}
    return {name: thing for name, thing in PUBLIC.items() if name not in received} | {
        name: method for name, method in methods.items() if inspect.isfunction(method)
    }


def test_every_public_name_has_a_docstring():
    assert [name for name, thing in (PUBLIC | MODULES).items() if len(written(thing).split()) < 8] == []


def test_the_reference_has_every_public_name_once_and_no_other():
    assert sorted(name for name, _ in ENTRIES) == sorted([*PUBLIC, *MODULES, "torch.transfer"])
    assert set(rfsim.__all__) <= {*PUBLIC, *MODULES}


def test_every_pinned_method_is_in_the_reference():
    listed = {f"{name}.{member}" for name, member in MEMBERS}
    for name in set(pinned("signatures.json")) - set(PUBLIC):
        kind, _, member = name.rpartition(".")
        owners = [other for other, thing in PUBLIC.items() if thing in PUBLIC[kind].__mro__]
        assert listed & {f"{owner}.{member}" for owner in owners}, name


def test_every_public_member_exists_and_is_described():
    assert len(MEMBERS) > 200
    docs = {(name, member): member_docstring(PUBLIC[name], member) for name, member in MEMBERS}
    assert [key for key, text in docs.items() if text is None] == []
    silent = [key for key, text in docs.items() if not text]
    named = r"(?m)`{0}`|^(\w+, )*{0}(, \w+)*: "
    assert [key for key in silent if not re.search(named.format(key[1]), explained(PUBLIC[key[0]]))] == []


def test_every_argument_is_described():
    missing = {}
    for name, thing in called().items():
        module = MODULES.get(name.partition(".")[0])
        text = explained(thing) + (explained(module) if module else "")
        missing[name] = unnamed(set(inspect.signature(thing).parameters) - SHARED, text)
    assert missing and {name: left for name, left in missing.items() if left} == {}


def test_every_physical_argument_has_its_unit():
    """Other arguments carry the unit in their names, as `loss_db` does."""
    missing = [
        (name, argument)
        for name, thing in called().items()
        for arguments, unit in UNITS.items()
        for argument in sorted(set(arguments.split()) & set(inspect.signature(thing).parameters))
        if not re.search(unit, explained(thing))
    ]
    assert missing == []


def test_every_result_is_described():
    """A result is named by its public class, as a network, or for an array by its shape."""
    words = {kind.__name__: rf"\b{kind.__name__}\b" for kind in PUBLIC.values() if inspect.isclass(kind)}
    words |= {
        "Load": "load",
        "Network": "[Nn]etwork",
        "ndarray": r"shaped|flat array",
        "dict": "summary|JSON",
    }
    missing = []
    for name, thing in called().items():
        if inspect.isfunction(thing):
            result = str(inspect.signature(thing).return_annotation)
            assert "_empty" not in result, name
            result = re.sub("Floats|Complex|NDArray", "ndarray", result)
            kinds = [kind for kind in words if re.search(rf"\b{kind}\b", result)]
            if kinds and not any(re.search(words[kind], explained(thing)) for kind in kinds):
                missing.append(name)
    assert missing == []


def test_the_pytorch_function_has_a_docstring():
    """Read from the source, since PyTorch is optional and slow to import."""
    tree = ast.parse((ROOT / "rfsim" / "torch.py").read_text(encoding="utf-8"))
    (transfer,) = (node for node in tree.body if getattr(node, "name", None) == "transfer")
    assert unnamed([argument.arg for argument in transfer.args.args], ast.get_docstring(transfer)) == []
