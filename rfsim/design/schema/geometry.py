"""The tables that describe a stack by its geometry, and [input_face]."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

import skrf
from pydantic import BeforeValidator, Discriminator, Field, Tag, WithJsonSchema, model_validator

from rfsim.arrays import Floats
from rfsim.channels.dipoles import dipole_model, in_wavelengths, warn_of_slips, warn_of_unused_distance
from rfsim.design.schema.networks import NetworkFile, PatternTable, Rayleigh, Side
from rfsim.design.schema.section import AnyCase, Hertz, Section, Shape, Whole, normal_key
from rfsim.elements.base import Element
from rfsim.errors import naming, warn
from rfsim.geometry.face import Face
from rfsim.geometry.horn import Horn
from rfsim.geometry.layout import Layout
from rfsim.geometry.lengths import parse_length, with_unit
from rfsim.patterns.patterns import Patterns

Read = Callable[[NetworkFile], skrf.Network]
"""Reads a network that the design file names."""
ReadPatterns = Callable[[PatternTable], Patterns]


def _length(value: object) -> object:
    if isinstance(value, str):
        parse_length(value, "it")
    elif isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f'it must be a length such as "15 mm", or a number of wavelengths, not {value!r}')
    return value


Length = Annotated[Any, BeforeValidator(_length), WithJsonSchema({"type": ["string", "number"]})]
"""Text with a unit, or a bare number of wavelengths."""
UnitLength = Annotated[str, BeforeValidator(lambda value: with_unit(value, "it"))]
"""Text with a unit. A bare number is refused."""
Pitch = Annotated[list[Length], Field(min_length=2, max_length=2)]
UnitPitch = Annotated[list[UnitLength], Field(min_length=2, max_length=2)]
Repeat = Annotated[Whole, Field(ge=1, le=1000, description="How many such layers follow each other.")]


SOURCES = "The inputs: a face, horns or a fading link. Without them, the feed is ideal and gain is relative."
PROBES = "The outputs: a face, horns or a fading link. Without them, the last face radiates."


class Fading(Rayleigh):
    """A draw of Rayleigh fading, in place of the sources or the probes."""

    near: Side | None = Field(default=None, description="As the sources: a face, or a number of users.")  # type: ignore[assignment]
    far: Side | None = Field(default=None, description="As the probes: a face, or a number of users.")  # type: ignore[assignment]


class AnyFace(Section):
    """What the faces of every geometry share. Each kind adds its own keys for lengths."""

    shape: Shape = Field(description="[ny, nz]: the numbers of elements along y and z.")

    def face(self) -> Face:
        """The face with its lengths as they were written."""
        return Face(**self.given("shape", "pitch", "distance", "spacing"))

    @classmethod
    def _advice(cls, key: str) -> str:
        if key != "file":
            return super()._advice(key)
        return (
            "a geometry computes its channels. To use a file or a matrix for one of them, give a face here "
            "and run rfsim channels. Then name your file in the [stack] channels that it prints"
        )


class AnyEnd(AnyFace):
    """The sources or the probes: a face, or a fading link in its place."""

    shape: Shape | None = Field(default=None, description="[ny, nz]: the numbers of elements along y and z.")  # type: ignore[assignment]
    rayleigh: Fading | None = Field(
        default=None, description="A draw of Rayleigh fading, in place of a face."
    )

    @model_validator(mode="after")
    def _face_or_link(self) -> Self:
        if self.rayleigh is None:
            self.only("pitch distance spacing board", "shape", "for a face")
        else:
            self.only("", "rayleigh", "to a fading link")
        return self


class HornTable(Section):
    """A horn that points at the centre of its face. It needs either gain_dbi or pattern."""

    distance: UnitLength = Field(
        description="The distance from the horn's phase centre to the centre of its face."
    )
    gain_dbi: float | None = Field(default=None, description="The horn's gain on its axis.")
    pattern: PatternTable | None = Field(default=None, description="A far-field file, in place of gain_dbi.")
    azimuth_deg: float = Field(default=0.0, description="The horn's azimuth, seen from the face.")
    elevation_deg: float = Field(default=0.0, description="The horn's elevation, seen from the face.")


def _listed(end: object) -> object:
    """One horn may stand without its list."""
    return [end] if isinstance(end, dict) and {"gain_dbi", "pattern"} & set(map(normal_key, end)) else end


_End = TypeVar("_End", bound=AnyEnd)
Ends = Annotated[
    Annotated[_End, Tag("<face>")] | Annotated[list[HornTable], Field(min_length=1), Tag("<horns>")],
    Discriminator(lambda end: "<horns>" if isinstance(end, list) else "<face>"),
    BeforeValidator(_listed),
]
"""The sources or the probes: a face of the given kind, or a list of horns."""


class GeometryTable(Section):
    """A stack that is computed from its geometry. A new kind of element subclasses this.

    The subclass gives the keys `layers`, `sources` and `probes` their types, and the two abstract methods.
    """

    key: ClassVar[str]
    """The table's name in a design file."""
    distance_name: ClassVar[str] = "distance"

    frequency: Hertz = Field(description="The design frequency, which fixes the wavelength.")
    frequencies: list[Hertz] = Field(
        default=[],
        description="More frequency points for the outputs. The target's frequencies are always computed.",
    )
    layers: list[Any]
    probes: Any = None
    sources: Any = None
    reflecting: bool = Field(
        default=False,
        description="Set it for one layer of one-port cells, with the sources and the probes on the same "
        "side.",
    )
    calibrated: list[str] | None = Field(
        default=None, description="Written by rfsim calibrate: the networks that replace the computed ones."
    )

    @abstractmethod
    def element(self, read: Read) -> Element:
        """The model of this table's elements."""

    @abstractmethod
    def converted(self, face: Face) -> Face:
        """One of this table's faces, in wavelengths at the design frequency."""

    def layout(self) -> Layout:
        """The faces, with each layer repeated as asked."""
        return Layout.of(self.frequency, *self.faces(), self.converted, self.sources is None)

    def faces(self) -> tuple[list[Face], Face | None, Face | None]:
        """The layers, the sources and the probes as they were written. An end that is no face is None."""
        layers, ends = [], []
        for number, table in enumerate(self.layers, 1):
            with naming(f"layers.{number}"):
                layers += [table.face()] * table.repeat
        for name, table in (("sources", self.sources), ("probes", self.probes)):
            with naming(name):
                ends.append(table.face() if isinstance(table, AnyFace) and table.shape else None)
        return layers, ends[0], ends[1]

    def horns(self, name: str, read: ReadPatterns) -> list[Horn] | None:
        """The "sources" or the "probes", if they are horns."""
        if not isinstance(tables := getattr(self, name), list):
            return None
        horns = []
        for number, table in enumerate(tables, 1):
            with naming(f"{name}.{number}"):
                pattern = None if table.pattern is None else read(table.pattern)
                horns.append(Horn(**table.model_dump() | {"pattern": pattern}))
        return horns

    def check_overrides(self, keys: Iterable[str]) -> None:
        """Refuse, or warn of, changes to these dotted `keys` that would not do what they seem to."""

    def facts(self, read: Read, f_hz: Floats) -> dict[str, Any]:
        """What summary.json says of the geometry, which was computed at `f_hz`."""
        return {"kind": self.key} | self.layout().dimensions(self.distance_name)

    def horn_facts(self, read: ReadPatterns) -> dict[str, Any]:
        """What summary.json adds to those for a geometry with horns."""
        horns = [
            {"name": f"{name[:-1]} {number}"}
            | horn.facts(self.frequency)
            | ({"pattern": horn.pattern.name} if isinstance(horn.pattern, Patterns) else {})
            for name in ("sources", "probes")
            for number, horn in enumerate(self.horns(name, read) or (), 1)
        ]
        return {"horns": horns, "reflecting": self.reflecting} if horns or self.reflecting else {}


class FaceTable(AnyFace):
    pitch: Pitch = Field(default=[0.5, 0.75], description="The spacing of the elements along y and z.")
    distance: Length = Field(
        default=1.0,
        description="The distance from the face before. For the sources, it is the distance to the first "
        "layer.",
    )


class LayerTable(FaceTable):
    """One layer of dipoles."""

    repeat: Repeat = 1


class EndTable(AnyEnd, FaceTable):
    """The sources or the probes, as a face of dipoles or as a fading link."""


class Dipoles(GeometryTable):
    key = "dipoles"

    model: Annotated[Literal["emf", "hybrid", "nec", "rayleigh-sommerfeld"], AnyCase] = Field(
        default="emf", description='How the coupling is computed. "hybrid" and "nec" need PyNEC.'
    )
    length: Length = Field(default=0.46, description="The length of a dipole.")
    radius: Length = Field(default=0.002, description="The radius of a dipole's wire.")
    segments: Whole = Field(
        default=11, description='The number of segments of a dipole, for "nec" and "hybrid".'
    )
    area: Annotated[Any, WithJsonSchema({"type": ["string", "number"]})] = Field(
        default=None,
        description='The area of an element for "rayleigh-sommerfeld", such as "25 mm^2". The default is '
        "the product of the pitches.",
    )
    standoff: Length | None = Field(
        default=None,
        description="The distance from each face to a conducting screen behind it. By default there are "
        "no screens.",
    )
    layers: Annotated[list[LayerTable], Field(min_length=1)] = Field(
        description="The layers' faces, in order."
    )
    probes: Ends[EndTable] | None = Field(default=None, description=PROBES)
    sources: Ends[EndTable] | None = Field(default=None, description=SOURCES)

    def element(self, read: Read) -> Element:
        used = {"emf": "length radius", "rayleigh-sommerfeld": "area"}.get(
            self.model, "length radius segments"
        ).split()
        if idle := [key for key in self.given("length", "radius", "segments", "area") if key not in used]:
            warn(f'dipoles.{idle[0]} does not enter model = "{self.model}"')
        if not self.layers[0].given("repeat"):
            warn_of_unused_distance(self.layout())
        warn_of_slips(self.layout(), *self.faces())
        return dipole_model(self.frequency, self.model, standoff=self.standoff, **self.given(*used))

    def converted(self, face: Face) -> Face:
        return in_wavelengths(face, self.frequency)


class InputFace(Section):
    frequency: Hertz | None = Field(
        default=None,
        description="The frequency at which a pitch without a unit is in wavelengths. The default is the "
        "middle of the target's band.",
    )
    shape: Shape = Field(description="[ny, nz] of the inputs.")
    pitch: Pitch = Field(default=[0.5, 0.75], description="The spacing of the elements along y and z.")
