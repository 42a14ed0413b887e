"""The generated reference has every design key, command and option."""

import json
import re
import sys
import tomllib

import pytest
from pins import flags

from rfsim.design.schema.document import DesignFile, json_schema

from support import ROOT, command

sys.path.append(str(ROOT / "tools" / "site"))

from generated import filled
from markup import docstring


def sections(name):
    """The terms that are defined under each heading of a generated page."""
    text = filled((ROOT / "docs" / "reference" / name).read_text(encoding="utf-8"))
    parts = re.split(r"^##+ (.*)\n", text, flags=re.MULTILINE)
    return {
        heading: dict(re.findall(r"^`(.*?)`.*\n:   (.+)", body, re.MULTILINE))
        for heading, body in zip(parts[1::2], parts[2::2], strict=True)
    }


def test_every_table_of_the_design_file_is_there_with_all_its_keys():
    tables, schema = sections("design-file.md"), json.loads(json_schema())
    assert [name for name in tables if "." not in name] == list(DesignFile.model_fields)
    assert sorted(map(sorted, tables.values())) == sorted(
        sorted(t["properties"]) for t in schema["$defs"].values()
    )
    assert tables["optimize"]["starts"].endswith("The default is `1`.")
    assert tables["patches.substrate"]["thickness"].startswith("**Required.**")


def test_every_command_is_there_with_all_its_options():
    commands = sections("commands.md")
    for name, flag in (key.split() for key in flags() if not key.startswith("rfsim ")):
        terms = list(commands[f"rfsim {name}"])
        if flag.startswith("<"):
            assert terms[int(flag.strip("<>")) - 1].isupper(), (name, flag)
        else:
            assert flag in " ".join(terms).split(), (name, flag)


def test_a_docstring_keeps_its_arguments_symbols_and_example():
    text = '"*.s2p" at <host>.\n\na, b: two\n    rows.\nc: `x_1` or [a](b).\n\n    y = f(a)\n\n    z = 2'
    assert docstring(text).split("\n\n") == [
        r'"\*.s2p" at &lt;host>.',
        "`a`, `b`\n:   two rows.",
        "`c`\n:   `x_1` or \\[a\\](b).",
        "```python\ny = f(a)",
        "z = 2\n```",
    ]
    assert (
        docstring("A face.\n\nExample: Face((2, 2))") == "A face.\n\nExample:\n\n```python\nFace((2, 2))\n```"
    )


@pytest.mark.parametrize("word", ["SIM", "RIS", "reflectarray", "transmitarray", "loaded antenna"])
def test_the_description_and_the_help_say_who_it_is_for(word):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert word in project["description"] and word in " ".join(command("--help").stdout.split())
