"""Imports run one way, as docs/architecture.md lays out."""

import re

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


def imports(path):
    return set(re.findall(r"^\s*from rfsim\.([\w.]+) import", path.read_text(encoding="utf-8"), re.MULTILINE))


def test_each_folder_imports_only_from_those_before_it():
    for rank, folder in enumerate(ORDER):
        for path in (ROOT / "rfsim" / folder).rglob("*.py"):
            assert {name.split(".")[0] for name in imports(path)} <= set(ORDER[: rank + 1]), path


def test_tuning_sees_no_model():
    for path in (ROOT / "rfsim" / "tuning").rglob("*.py"):
        assert not any(name.startswith("models") for name in imports(path)), path


def test_the_checking_solvers_share_no_code_with_any_other():
    for name in ("banded.py", "cascade.py"):
        assert imports(ROOT / "rfsim" / "solvers" / name) == {"arrays"}


def test_nothing_asks_a_target_which_kind_it_is():
    for path in (ROOT / "rfsim").rglob("*.py"):
        if path.parent.name != "targets":
            text = path.read_text(encoding="utf-8")
            assert not re.search(r"isinstance\([\w.\[\]]*target[\w\[\]]*,", text), path
