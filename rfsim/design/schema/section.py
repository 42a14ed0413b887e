"""What all the tables share."""

import difflib
from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema, model_validator

from rfsim.files.text import excerpt
from rfsim.networks.frequency import parse_frequency


def normal_key(key: object) -> str:
    return str(key).strip().lower().replace("-", "_").replace(" ", "_")


def _lower(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _whole(value: object) -> object:
    """TOML reads 1e5 as a float."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, BeforeValidator(_whole)]
AnyCase = BeforeValidator(_lower)
Hertz = Annotated[
    float,
    BeforeValidator(lambda value: parse_frequency(value, "it")),
    WithJsonSchema({"type": ["string", "number"]}),
]
Count = Annotated[Whole, Field(ge=1)]
Shape = Annotated[list[Count], Field(min_length=2, max_length=2)]
Ports = Annotated[Any, WithJsonSchema({"type": ["integer", "string", "array"]})]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]


TABLES: dict[str, type["Section"]] = {}
"""The design file's tables, in which a misplaced key is looked for."""


class Section(BaseModel):
    """A table whose keys match in any letter case, and in which an unknown key is an error."""

    model_config = ConfigDict(strict=True, frozen=True, defer_build=True, allow_inf_nan=False)
    bare: ClassVar[str | None] = None
    """The key that a plain value in place of the table stands for."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: object) -> object:
        if cls.bare and isinstance(table, int if cls.bare == "count" else str):
            return {cls.bare: table}
        if not isinstance(table, dict):
            return table
        known: dict[str, object] = {}
        for written, value in table.items():
            key = normal_key(written)
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {excerpt(str(written))}; {cls._advice(key)}")
            if key in known:
                raise ValueError(f"the key {key!r} is given twice")
            known[key] = value
        return known

    @classmethod
    def __get_pydantic_json_schema__(cls, core: Any, handler: Any) -> dict[str, Any]:
        """As TOML sees the table: no unknown key, no null, and perhaps a plain value in its place."""
        whole = handler(core)
        table = handler.resolve_ref_schema(whole)
        table["additionalProperties"] = False
        for name, key in table["properties"].items():
            key.pop("title", None)
            if len(kinds := [kind for kind in key.pop("anyOf", ()) if kind != {"type": "null"}]) > 1:
                key["anyOf"] = kinds
            elif kinds:
                key.update(kinds[0])
            if cls.model_fields[name].default in (None, "") or isinstance(key.get("default"), dict):
                key.pop("default", None)
        if cls.bare:
            table["type"] = ["object", "integer" if cls.bare == "count" else "string"]
        return whole

    @classmethod
    def _advice(cls, key: str) -> str:
        if key == "file":
            # It is a key of [target], but anywhere else the user means a network.
            return "network files go in [stack] channels or [structure] file, and a cell's in [cells] states"
        homes = [f"[{name}]" for name, section in TABLES.items() if key in section.model_fields]
        close = difflib.get_close_matches(key, cls.model_fields, n=1, cutoff=0.5)
        if homes:
            return f"it belongs in {' or '.join(homes)}" + (
                f"; or did you mean {close[0]!r}?" if close else ""
            )
        return f"did you mean {close[0]!r}?" if close else f"the keys are {', '.join(cls.model_fields)}"

    def given(self, *names: str) -> dict[str, Any]:
        """Those of `names` (by default, all keys) that the file sets."""
        return {
            name: getattr(self, name)
            for name in names or type(self).model_fields
            if name in self.model_fields_set
        }

    def only(self, allowed: str, needed: str, reason: str) -> None:
        """Refuse keys that would be ignored, and require those that are needed."""
        if extra := [key for key in self.given() if key not in f"{allowed} {needed}".split()]:
            raise ValueError(f"{extra[0]} does not apply {reason}")
        if missing := [key for key in needed.split() if key not in self.model_fields_set]:
            raise ValueError(f"{missing[0]} is needed {reason}")
