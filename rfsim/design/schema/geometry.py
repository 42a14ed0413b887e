"""[dipoles] and [input_face]."""

from typing import Annotated, Literal

from pydantic import Field

from rfsim.design.schema.section import AnyCase, Hertz, Pair, Section, Shape, Whole


class FaceTable(Section):
    shape: Shape = Field(description="[ny, nz]: the elements along y and z.")
    pitch: Pair = Field(default=[0.5, 0.75], description="Their spacing along y and z.")
    distance: float = Field(
        default=1.0, description="From the face before; for the sources, to the first layer."
    )


class LayerTable(FaceTable):
    repeat: Annotated[Whole, Field(ge=1, le=1000)] = Field(
        default=1, description="How many such layers follow each other."
    )


class Dipoles(Section):
    frequency: Hertz = Field(description="Fixes the wavelength, in which all lengths are given.")
    frequencies: list[Hertz] = Field(default=[], description="More points for the export.")
    model: Annotated[Literal["emf", "hybrid", "nec", "rayleigh-sommerfeld"], AnyCase] = Field(
        default="emf", description='How the channels are computed; "hybrid" and "nec" need PyNEC.'
    )
    length: float = Field(default=0.46, description="Of a dipole.")
    radius: float = Field(default=0.002, description="Of a dipole's wire.")
    segments: Whole = Field(default=11, description="Of a dipole in NEC-2.")
    area: float | None = Field(default=None, description='Of an atom, for "rayleigh-sommerfeld".')
    standoff: float | None = Field(
        default=None, description="From each face to a conducting screen behind it."
    )
    layers: Annotated[list[LayerTable], Field(min_length=1)] = Field(
        description="The layers' faces, in order."
    )
    probes: FaceTable = Field(description="The outputs' face.")
    sources: FaceTable | None = Field(
        default=None, description="The inputs' face. Without it, gain is only relative."
    )


class InputFace(Section):
    frequency: Hertz | None = Field(default=None, description="At which the pitch is in wavelengths.")
    shape: Shape = Field(description="[ny, nz] of the inputs.")
    pitch: Pair = Field(default=[0.5, 0.75], description="Their spacing along y and z.")
