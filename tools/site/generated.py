"""The reference of the design keys, from their schema, and of the commands, from their help."""

import json
import re
from collections.abc import Iterator
from typing import Any

import typer
from markup import definition, fenced, prose

from rfsim.cli.main import application
from rfsim.design.schema.document import json_schema
from rfsim.design.schema.networks import FileFacts

Schema = dict[str, Any]
KINDS = {
    "string": "text",
    "integer": "whole number",
    "number": "number",
    "boolean": "true or false",
    "object": "table",
    "array": "list",
}


def choices(key: Schema) -> list[Schema]:
    """The forms that a key's value may take."""
    if forms := key.get("anyOf") or key.get("oneOf"):
        return [choice for form in forms for choice in choices(form)]
    return [key]


def tables_in(key: Schema) -> Iterator[str]:
    """The names, in the schema, of the tables that a key may hold."""
    for form in choices(key):
        if "$ref" in form:
            yield form["$ref"].rpartition("/")[2]
        for inner in (form.get("items"), form.get("additionalProperties")):
            if isinstance(inner, dict):
                yield from tables_in(inner)


def kind(key: Schema) -> str:
    words = []
    for form in choices(key):
        if "enum" in form or "const" in form:
            words += [json.dumps(word) for word in form.get("enum") or [form["const"]]]
        else:
            types = "object" if "$ref" in form else form.get("type", [])
            words += [KINDS[name] for name in ([types] if isinstance(types, str) else types)]
    words = list(dict.fromkeys(words))
    return " or ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def is_file_fact(word: str, table: Schema) -> bool:
    return word in FileFacts.model_fields and set(FileFacts.model_fields) <= set(table["properties"])


def anchor(path: str) -> str:
    return re.sub(r"[^\w ]", "", path).replace(" ", "-")


class DesignKeys:
    """Each table once, under the first dotted path that leads to it."""

    def __init__(self) -> None:
        self.schema = json.loads(json_schema())
        self.paths: dict[str, str] = {}

    def page(self) -> str:
        blocks = []
        for path, key in self.schema["properties"].items():
            blocks += self.table(next(tables_in(key)), path, key["description"])
        return "\n\n".join(blocks)

    def table(self, name: str, path: str, about: str) -> list[str]:
        table = self.schema["$defs"][name]
        blocks, below = [f"{'###' if '.' in path else '##'} {path}", prose(about)], []
        # What a file leaves unsaid is seldom needed, so it comes last.
        for word, key in sorted(table["properties"].items(), key=lambda pair: is_file_fact(pair[0], table)):
            meaning = prose(key["description"])
            if word in table.get("required", ()):
                meaning = f"**Required.** {meaning}"
            elif key.get("default", []) != []:
                meaning += f" The default is `{json.dumps(key['default'])}`."
            links = []
            for inner in dict.fromkeys(tables_in(key)):
                if inner not in self.paths:
                    below += self.nested(inner, f"{path}.{word}")
                links.append(f"[{self.paths[inner]}](#{anchor(self.paths[inner])})")
            if links:
                meaning += f" See {' and '.join(links)}."
            blocks.append(definition(f"`{word}` <small>{kind(key)}</small>", meaning))
        return blocks + below

    def nested(self, name: str, path: str) -> list[str]:
        table = self.schema["$defs"][name]
        # A key may hold either of two tables, as `probes` holds a face or horns.
        self.paths[name] = (
            f"{path} ({table['title'].removesuffix('Table').lower()})"
            if path in self.paths.values()
            else path
        )
        return self.table(name, self.paths[name], table.get("description", ""))


def parameter(given: Any) -> str:
    if given.param_type_name == "argument":
        name = (given.metavar or given.name).upper() + ("…" if given.nargs < 0 else "")
    elif given.is_flag:
        name = " / ".join(given.opts + given.secondary_opts)
    else:
        name = f"{given.opts[0]} {given.metavar or 'VALUE'}"
    meaning = prose(given.help)
    if given.required:
        meaning = f"**Required.** {meaning}"
    elif given.default is not None and given.default is not False:
        meaning += f" The default is `{given.default}`."
    return definition(f"`{name}`", meaning)


def commands() -> str:
    group, blocks = typer.main.get_group(application()), []
    blocks += [
        definition(f"[`rfsim {name}`](#rfsim-{name})", prose(command.short_help))
        for name, command in group.commands.items()
    ]
    for name, command in group.commands.items():
        blocks.append(f"## rfsim {name}")
        for paragraph in command.help.replace("\b\n", "").split("\n\n"):
            examples = re.findall(r"^Example: (.*)", paragraph, re.MULTILINE)
            blocks.append(fenced("\n".join(examples), "sh") if examples else prose(paragraph))
        blocks += map(parameter, command.params)
    return "\n\n".join(blocks)


MARKERS = {"<!-- design keys -->": lambda: DesignKeys().page(), "<!-- commands -->": commands}


def filled(page: str) -> str:
    """The Markdown of a page, with each marker replaced by what it stands for."""
    for marker, text in MARKERS.items():
        if marker in page:
            page = page.replace(marker, text())
    return page
