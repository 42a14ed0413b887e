"""The keys of the design file. The library checks the values that it is given; this checks their form."""

import difflib
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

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
Hertz = Annotated[float, BeforeValidator(lambda value: parse_frequency(value, "it"))]
Count = Annotated[Whole, Field(ge=1)]
Shape = Annotated[list[Count], Field(min_length=2, max_length=2)]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]


class Section(BaseModel):
    """A table whose keys match in any letter case, and in which an unknown key is an error."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False)
    bare: ClassVar[str | None] = None
    """The key that a plain string in place of the table stands for."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: object) -> object:
        if cls.bare and isinstance(table, str):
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
    def _advice(cls, key: str) -> str:
        homes = [f"[{name}]" for name, section in _TABLES.items() if key in section.model_fields]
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


class FileFacts(Section):
    """What a Touchstone file may leave unsaid: the z0, ports and s_def of `read_touchstone`."""

    file_z0: Annotated[float, Field(gt=0)] | None = None
    file_ports: Count | None = None
    s_def: Annotated[Literal["power", "pseudo", "traveling"], AnyCase] | None = None


class NetworkFile(FileFacts):
    file: str
    termination: str | float | None = None
    passive: bool = False
    reciprocal: bool = False


class Channel(NetworkFile):
    bare = "file"
    near: Any = None
    far: Any = None

    @model_validator(mode="after")
    def _both_sides(self) -> Self:
        if self.given("near", "far", "termination"):
            self.only(" ".join(NetworkFile.model_fields), "near far", "to pick a channel's ports")
        return self


class StackTable(Section):
    channels: Annotated[list[Channel], Field(min_length=2)] | None = None
    inputs: Count | None = None
    coupling: Annotated[Literal["full", "unilateral", "ideal"], AnyCase] = "full"
    z0: float = 50.0
    shapes: list[Shape] | None = None


class FaceTable(Section):
    shape: Shape
    pitch: Pair = [0.5, 0.75]
    distance: float = 1.0


class LayerTable(FaceTable):
    repeat: Annotated[Whole, Field(ge=1, le=1000)] = 1


class Dipoles(Section):
    frequency: Hertz
    frequencies: list[Hertz] = []
    model: Annotated[Literal["emf", "nec", "rayleigh-sommerfeld"], AnyCase] = "emf"
    length: float = 0.46
    radius: float = 0.002
    segments: Whole = 11
    area: float | None = None
    layers: Annotated[list[LayerTable], Field(min_length=1)]
    probes: FaceTable
    sources: FaceTable | None = None


class LoadTable(Section):
    kind: Annotated[Literal["diagonal", "connected", "star", "sim"], AnyCase]
    ports: Any = None
    group: Count | None = None
    tree: bool = False
    front: Any = None
    back: Any = None
    faces: list[Any] = []

    @model_validator(mode="after")
    def _keys_of_kind(self) -> Self:
        needed = {"diagonal": "ports", "connected": "ports", "star": "front back", "sim": "faces"}[self.kind]
        self.only("kind" + " group tree" * (self.kind == "connected"), needed, f'for kind = "{self.kind}"')
        return self


class StructureTable(NetworkFile):
    sources: Any
    probes: Any
    loads: Annotated[list[LoadTable], Field(min_length=1)]
    coupling: Annotated[Literal["full", "paper"], AnyCase] = "full"
    z0: float = 50.0
    cut: bool = False
    shapes: list[Shape] | None = None


class CellTable(FileFacts):
    bits: Whole | None = None
    loss_db: float | None = None
    return_loss_db: float | None = None
    range_deg: Pair | None = None
    delay_at: Hertz | None = None
    group: Count | None = None
    states: str | list[str] | None = None
    controls: list[float] | None = None
    interpolate: bool = False
    assume: Annotated[Literal["symmetric"], AnyCase] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if measured := self.given("states", "controls", "interpolate", "assume", *FileFacts.model_fields):
            self.only(f"layer {' '.join(measured)}", "states", "for measured states")
        elif self.group is not None:
            self.only("layer", "group", "to a beyond-diagonal group")
        return self


class Cells(CellTable):
    layer: dict[str, CellTable] = {}


class MatrixFile(Section):
    bare = "file"
    file: str
    variable: str | None = None


class PlaneWaves(Section):
    theta_deg: list[float] = [0.0]
    phi_deg: list[float] = [0.0]


class TargetTable(Section):
    kind: Annotated[Literal["dft", "matrix", "power"], AnyCase]
    shape: Shape | None = None
    file: str | None = None
    variable: str | None = None
    excitations: MatrixFile | None = None
    plane_waves: PlaneWaves | None = None
    filter: MatrixFile | None = None
    scale: float | Pair | None = None
    frequency: Hertz | None = None
    band: Annotated[list[Hertz], Field(min_length=2, max_length=2)] | None = None
    points: Annotated[Whole, Field(ge=2, le=100_000)] | None = None
    weights: list[float] | None = None

    @model_validator(mode="after")
    def _keys_of_kind(self) -> Self:
        shared = "kind excitations plane_waves filter frequency band points weights"
        allowed, needed = {
            "dft": ("scale", "shape"),
            "matrix": ("scale variable", "file"),
            "power": ("", ""),
        }[self.kind]
        self.only(f"{shared} {allowed}", needed, f'for kind = "{self.kind}"')
        for pair in (("frequency", "band"), ("excitations", "plane_waves")):
            if len(self.given(*pair)) == 2:
                raise ValueError(f"give {pair[0]} or {pair[1]}, not both")
        if self.band is None and (idle := self.given("points", "weights")):
            raise ValueError(f"{next(iter(idle))} needs a band")
        if self.band is not None and self.band[0] >= self.band[1]:
            raise ValueError("band must run from its lower edge to its upper")
        return self


class InputFace(Section):
    frequency: Hertz | None = None
    shape: Shape
    pitch: Pair = [0.5, 0.75]


class Optimize(Section):
    method: Annotated[str, AnyCase] = "lm"
    tolerance: float = 1e-4
    starts: Count = 1
    seed: Whole = 0
    max_iterations: Whole | None = None
    maximize_gain: bool = False
    phase_noise_deg: float = 0.0
    workers: Whole = 1


class MonteCarloTable(Section):
    phase_deg: Annotated[float, Field(ge=0, le=180)] = 0.0
    loss_db: Annotated[float, Field(ge=0, le=100)] = 0.0
    stuck: Annotated[float, Field(ge=0, le=1)] = 0.0
    draws: Annotated[Whole, Field(ge=1, le=10_000_000)] = 500
    limit: Annotated[float, Field(ge=0)] | None = None
    seed: Annotated[Whole, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _some_error(self) -> Self:
        if not self.given("phase_deg", "loss_db", "stuck"):
            raise ValueError("give the errors to simulate: phase_deg, loss_db or stuck")
        return self


class DesignFile(Section):
    stack: StackTable = StackTable()
    dipoles: Dipoles | None = None
    structure: StructureTable | None = None
    input_face: InputFace | None = None
    cells: Cells = Cells()
    target: TargetTable | None = None
    optimize: Optimize = Optimize()
    monte_carlo: MonteCarloTable | None = None

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        if self.structure is not None:
            if others := self.given("stack", "dipoles"):
                raise ValueError(f"give [structure] or [{next(iter(others))}], not both")
        elif self.dipoles is not None:
            if clash := self.stack.given("channels", "inputs", "shapes") | self.given("input_face"):
                raise ValueError(f"[dipoles] takes the place of {next(iter(clash))}; give one or the other")
        elif self.stack.channels is None:
            raise ValueError("there is no model: give stack.channels, [dipoles] or [structure]")
        elif self.stack.inputs is None and self.stack.channels[0].near is None:
            raise ValueError("stack.inputs is missing: the number of the feed's source-side ports")
        return self


_TABLES: dict[str, type[Section]] = {
    "stack": StackTable,
    "dipoles": Dipoles,
    "cells": Cells,
    "target": TargetTable,
    "optimize": Optimize,
    "monte_carlo": MonteCarloTable,
}
