"""The public interface as it stands. Run this file to pin new names, arguments and flags.

It only adds to signatures.json and flags.json in released/. A class that users receive, but never build,
is pinned as null: change its new line by hand.
"""

import inspect
import json
from functools import reduce
from pathlib import Path

import typer

import rfsim
import rfsim.paper
from rfsim.cli.main import application

FOLDER = Path(__file__).with_name("released")


def pinned(name):
    return json.loads((FOLDER / name).read_text(encoding="utf-8"))


def found(dotted):
    return reduce(getattr, dotted.split("."), rfsim)


def public_names():
    modules = {"": rfsim, "loads.": rfsim.loads, "plots.": rfsim.plots, "paper.": rfsim.paper}
    names = (prefix + name for prefix, module in modules.items() for name in module.__all__)
    return [name for name in names if not inspect.ismodule(found(name))]


def described(function):
    """Each argument as [name, kind, default], with null for none."""
    return [
        [
            p.name,
            p.kind.name,
            None if p.default is p.empty else getattr(p.default, "__name__", repr(p.default)),
        ]
        for p in inspect.signature(function).parameters.values()
    ]


def flags():
    """[values that it takes, whether it is required, default] of each flag, and of each argument by place."""
    root, described = typer.main.get_group(application()), {}
    for name, command in {"rfsim": root, **root.commands}.items():
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        for p in command.params:
            words = [f"<{arguments.index(p) + 1}>"] if p in arguments else p.opts + p.secondary_opts
            takes = "many" if p.multiple or p.nargs < 0 else 0 if getattr(p, "is_flag", False) else p.nargs
            described |= {f"{name} {word}": [takes, p.required, p.default] for word in words}
    return json.loads(json.dumps(described, default=str))


def write(name, pins):
    lines = (f"  {json.dumps(key)}: {json.dumps(pins[key])}" for key in sorted(pins))
    (FOLDER / name).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    signatures = {name: [] for name in public_names()} | pinned("signatures.json")
    for name, old in signatures.items():
        if old is not None:
            old += [new for new in described(found(name)) if new[0] not in [argument[0] for argument in old]]
    write("signatures.json", signatures)
    write("flags.json", flags() | pinned("flags.json"))
