"""[stack] and [structure]: models from files."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from rfsim.design.schema.section import AnyCase, Count, Pair, Section, Shape, Whole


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


class Side(Section):
    bare = "count"
    count: Count | None = None
    shape: Shape | None = None
    pitch: Pair = [0.5, 0.75]

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        self.only(*(("", "count") if self.count else ("pitch", "shape")), "for a side of a link")
        return self


class Rayleigh(Section):
    near: Side
    far: Side
    gain_db: float
    seed: Whole = 0


class Channel(NetworkFile):
    bare = "file"
    file: str = ""
    near: Any = None
    far: Any = None
    variable: str | None = None
    rayleigh: Rayleigh | None = None

    @property
    def is_matrix(self) -> bool:
        return self.rayleigh is not None or self.file.lower().endswith(
            (".npy", ".npz", ".mat", ".csv", ".tsv")
        )

    @model_validator(mode="after")
    def _keys_of_kind(self) -> Self:
        if self.rayleigh is not None:
            self.only("", "rayleigh", "to a Rayleigh draw")
        elif self.is_matrix:
            self.only("variable", "file", "to a matrix")
        elif self.given("near", "far", "termination"):
            self.only(" ".join(NetworkFile.model_fields), "file near far", "to pick a channel's ports")
        else:
            self.only(" ".join(NetworkFile.model_fields), "file", "for a Touchstone channel")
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
