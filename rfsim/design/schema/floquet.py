"""[floquet]."""

from typing import Annotated

from pydantic import Field

from rfsim.channels.dipoles import warn_of_unused_distance
from rfsim.channels.floquet import Floquet, floquet_layout, in_wavelengths
from rfsim.design.schema.geometry import (
    PROBES,
    SOURCES,
    AnyEnd,
    AnyFace,
    Ends,
    GeometryTable,
    Read,
    Repeat,
    UnitLength,
    UnitPitch,
)
from rfsim.elements.base import Element
from rfsim.geometry.face import Face
from rfsim.geometry.layout import Layout


class FloquetFace(AnyFace):
    pitch: UnitPitch | None = Field(default=None, description="The cell's size along y and z.")
    distance: UnitLength | None = Field(
        default=None,
        description="The distance from the face before. For the sources, it is the distance to the first "
        "layer.",
    )


class FloquetLayer(FloquetFace):
    """One layer of Floquet cells."""

    repeat: Repeat = 1


class FloquetEnd(AnyEnd, FloquetFace):
    """The sources or the probes, as a face of Floquet ports or as a fading link."""


class FloquetTable(GeometryTable):
    key = "floquet"

    layers: Annotated[list[FloquetLayer], Field(min_length=1)] = Field(description="The layers, in order.")
    probes: Ends[FloquetEnd] | None = Field(default=None, description=PROBES)
    sources: Ends[FloquetEnd] | None = Field(default=None, description=SOURCES)

    def element(self, read: Read) -> Element:
        if not self.layers[0].given("repeat"):
            warn_of_unused_distance(self.layout())
        return Floquet()

    def converted(self, face: Face) -> Face:
        return in_wavelengths(face, self.frequency)

    def layout(self) -> Layout:
        return floquet_layout(self.frequency, *self.faces(), self.sources is None)
