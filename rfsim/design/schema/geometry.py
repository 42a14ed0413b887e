"""[dipoles] and [input_face]."""

from typing import Annotated, Literal

from pydantic import Field

from rfsim.design.schema.section import AnyCase, Hertz, Pair, Section, Shape, Whole


class FaceTable(Section):
    shape: Shape
    pitch: Pair = [0.5, 0.75]
    distance: float = 1.0


class LayerTable(FaceTable):
    repeat: Annotated[Whole, Field(ge=1, le=1000)] = 1


class Dipoles(Section):
    frequency: Hertz
    frequencies: list[Hertz] = []
    model: Annotated[Literal["emf", "hybrid", "nec", "rayleigh-sommerfeld"], AnyCase] = "emf"
    length: float = 0.46
    radius: float = 0.002
    segments: Whole = 11
    area: float | None = None
    standoff: float | None = None
    layers: Annotated[list[LayerTable], Field(min_length=1)]
    probes: FaceTable
    sources: FaceTable | None = None


class InputFace(Section):
    frequency: Hertz | None = None
    shape: Shape
    pitch: Pair = [0.5, 0.75]
