"""Read a design file into its schema, with any keys overridden, and word its faults."""

import os
import re
import tomllib
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from rfsim.design.schema.document import DesignFile
from rfsim.design.schema.networks import Channel
from rfsim.design.schema.section import Section, normal_key
from rfsim.design.schema.target import MatrixFile
from rfsim.errors import InputError, naming
from rfsim.files.text import FilePath, excerpt, read_text

Schema = TypeVar("Schema", bound=Section)
_HINTS = (
    (r"[“”„‘’]", 'use plain quotation marks, "like these"'),
    (r"\\", "write paths with / or in 'single quotes'"),
    (r"=\s*-?\d+,\d", "write decimals with a point"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*[^\s\"'\[{]*\s*[A-Za-z]{2}", "put text in quotation marks"),
)
_DEEPEST = 100
# An unclosed string matches too, so that no text is scanned twice.
_BASIC = r'"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)|"(?:\\.|[^"\\\n])*"?'
_STRING_OR_COMMENT = re.compile(_BASIC + r"|'{3}.*?(?:'{3,5}|\Z)|'[^'\n]*'?|#[^\n]*", re.S)


def read_design_file(path: FilePath, overrides: Mapping[str, object] | None = None) -> DesignFile:
    """`overrides` maps dotted keys, such as "dipoles.layers.2.repeat", to values; None removes a key."""
    if not isinstance(overrides or {}, Mapping):
        raise InputError('overrides must map keys to values, as in {"cells.bits": 4}')
    if isinstance(path, str | os.PathLike) and "\0" not in str(path) and not os.path.lexists(path):
        raise InputError(f"{path}: no such file. For a design to start from: rfsim init DIR")
    text = read_text(path)
    with naming(path):
        return validated(DesignFile, _parsed(text), overrides or {})


def validated(schema: type[Schema], table: dict[str, Any], overrides: Mapping[str, object]) -> Schema:
    try:
        for key, value in overrides.items():
            _check_size(key)
            _override(table, key, value)
        return schema.model_validate(table)
    except ValidationError as error:
        raise InputError(_worded(error)) from None
    except RecursionError:
        raise InputError("an override is nested too deeply") from None


def parse_assignment(text: str, several: bool = False) -> tuple[str, Any]:
    """KEY=VALUE, or with `several` KEY=A,B,... or KEY=0..9. Values are TOML, and a bare word is text."""
    key, equals, written = text.partition("=")
    if not equals or not key.strip() or not written.strip():
        raise InputError(f"{text!r} must be KEY=VALUE, such as cells.bits={'2,3,4' if several else 4}")
    with naming(excerpt(key)):
        _check_size(written)
    if several and (span := re.fullmatch(r"\s*(-?\d{1,9})\s*\.\.\s*(-?\d{1,9})\s*", written)):
        return key.strip(), range(int(span[1]), int(span[2]) + 1)
    values = _value(f"[{written}]") if several else _value(written)
    if several and isinstance(values, str):
        values = [_value(item) for item in written.split(",")]
    return key.strip(), values


def _value(written: str) -> Any:
    try:
        return tomllib.loads(f"value = {written}")["value"]
    except ValueError:
        word = written.strip()
        if re.fullmatch(r"[-+]?(\.\d+|\d+\.)(e[-+]?\d+)?", word):
            return float(word)
        return {"true": True, "false": False, "none": None}.get(word.lower(), word)


def _check_size(text: str) -> None:
    """Refuse what takes tomllib quadratic time and memory, or more stack or digits than Python has."""
    bare, depth = _STRING_OR_COMMENT.sub("", text), 0
    for piece in re.findall(r"[\[\]{}]|[^\[\]{}=,\n]+", bare):
        depth += (piece in "[{") - (piece in "]}")
        if depth > _DEEPEST:
            raise InputError("its lists or tables are nested too deeply")
        if piece.count(".") > _DEEPEST:
            raise InputError(f"the key {excerpt(piece)} is nested too deeply: it has over {_DEEPEST} parts")
        if re.match(r"\s*[-+]?\d\w{300}", piece):
            raise InputError(f"the number {excerpt(piece)} has too many digits")


def _parsed(text: str) -> dict[str, Any]:
    # Pasting from a web page or a word processor leaves no-break spaces around keys and values.
    text = re.sub(r"""("[^"\n]*"|'[^'\n]*')|[\u00a0\u202f]""", lambda match: match[1] or " ", text)
    _check_size(text)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        if place is None:
            raise InputError(f"not valid TOML: {error}") from None
        line = text.split("\n")[int(place[1]) - 1][:500]
        hint = next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
        raise InputError(f"not valid TOML: {error}: {excerpt(line)}{hint}") from None


def _override(table: dict[str, Any], key: str, value: object) -> None:
    holder: Any = table
    parts = key.split(".")
    for depth, part in enumerate(parts, 1):
        slot: str | int
        if isinstance(holder, list) and part.isdecimal() and 1 <= int(part) <= len(holder):
            slot = int(part) - 1
        elif isinstance(holder, dict):
            slot = next((name for name in holder if normal_key(name) == normal_key(part)), part)
            holder.setdefault(slot, {})
        else:
            count = f"a list of {len(holder)}, counted from 1" if isinstance(holder, list) else "not a table"
            raise InputError(f"cannot set {key}: {'.'.join(parts[: depth - 1])} is {count}")
        if depth == len(parts):
            holder[slot] = _plain(value)
            if value is None:
                del holder[slot]
        else:
            if isinstance(holder[slot], str) and depth == len(parts) - 1 and _is_file_key(parts[-1]):
                holder[slot] = {"file": holder[slot]}
            holder = holder[slot]


def _is_file_key(key: str) -> bool:
    """Whether `key` belongs to a table that may be written as just a file's name."""
    return normal_key(key) in Channel.model_fields | MatrixFile.model_fields


def _plain(value: Any) -> Any:
    """A copy of a Python value in the types that TOML gives."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _worded(error: ValidationError) -> str:
    problem = error.errors()[0]
    # pydantic also puts the names of a union's members in the path.
    parts = [
        part for part in problem["loc"] if not re.match(r"(str|float|int)$|list\[|<(face|horns)>$", str(part))
    ]
    key = ".".join(str(part + 1) if isinstance(part, int) else part for part in parts)
    if problem["type"] == "missing":
        return f"{key} is missing"
    if problem["type"] == "value_error":
        cause = str(problem["ctx"]["error"])
    elif problem["type"] in ("model_type", "dict_type"):
        cause = f"it must be a table, not {excerpt(str(problem['input']))}"
    else:
        rule = re.sub(r"^(Input|List) should", "it must", problem["msg"]).partition(" after validation")[0]
        cause = f"{rule}, not {repr(problem['input'])[:60]}"
    return f"{key}: {cause}" if key else cause
