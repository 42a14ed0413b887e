"""[stack] and [structure]: models from files."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from rfsim.design.schema.section import AnyCase, Count, Section, Shape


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
    leakage: str | None = None
    shapes: list[Shape] | None = None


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
