"""[patches]: a stack of printed boards, from its drawing."""

from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import Field

from rfsim.arrays import Floats
from rfsim.channels.boards import board_in_wavelengths, check_boards, patch_model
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
from rfsim.design.schema.networks import Files, NetworkFile
from rfsim.design.schema.section import Ports, Section, Shape, normal_key
from rfsim.elements.patches.element import Patches
from rfsim.errors import InputError, naming, warn
from rfsim.geometry.face import Face
from rfsim.geometry.layout import Layout


class BoardTable(AnyFace):
    pitch: UnitPitch | None = Field(
        default=None, description="This board's pitch along y and z, in place of patches.pitch."
    )
    spacing: UnitLength | None = Field(
        default=None,
        description="The spacing from the board before, in place of patches.spacing. For the sources, it "
        "is to the first layer.",
    )


class BoardLayerTable(BoardTable):
    """One layer of printed patches."""

    repeat: Repeat = 1


class BoardEndTable(AnyEnd, BoardTable):
    """The sources or the probes, as a board or as a fading link."""

    board: Shape | None = Field(
        default=None, description="[ny, nz] of the whole board, if matched patches surround the ports."
    )

    def face(self) -> Face:
        return Face(**self.given("shape", "pitch", "spacing", "board"))


class SubstrateTable(Section):
    """The dielectric of every board."""

    thickness: UnitLength = Field(description="The distance from the ground plane to the patches.")
    permittivity: float = Field(description="The relative permittivity.")
    loss_tangent: float = Field(default=0.0, description="The loss tangent of the dielectric.")


class FitTable(NetworkFile):
    """A small full-wave run or measurement, to which the patch is fitted."""

    file: Files = Field(description="A full-wave run or a measurement of small boards of the same patches.")
    shape: Shape = Field(description="[ny, nz] of each board in the file.")
    spacing: UnitLength | None = Field(
        default=None,
        description="The exact spacing between its two ground planes. Without it, the file is one board "
        "in open space.",
    )
    pitch: UnitPitch | None = Field(
        default=None, description="The pitch of its boards, in place of patches.pitch."
    )
    near: Ports = Field(default=None, description="The ports of its first board, or its only one, in order.")
    far: Ports = Field(default=None, description="The ports of its second board, in order.")


class PatchesTable(GeometryTable):
    key = "patches"
    distance_name = "spacing"

    width: UnitLength = Field(description="The size of a patch along y.")
    length: UnitLength = Field(description="The size of a patch along z, which is its resonant side.")
    feed: UnitLength = Field(description="The probe's place along z, from the patch's centre.")
    probe_diameter: UnitLength | None = Field(
        default=None,
        description="The diameter of the pin or via. The default is a tenth of the patch's shorter side. "
        "With a fit, only `rfsim simulate` and the drawings use it.",
    )
    substrate: SubstrateTable = Field(description="The grounded dielectric under the patches.")
    pitch: UnitPitch | None = Field(default=None, description="The pitch of the patches along y and z.")
    spacing: UnitLength | None = Field(
        default=None, description="The distance between the two ground planes of each channel."
    )
    fit: FitTable | None = Field(default=None, description="The file that the patch is fitted to.")
    layers: Annotated[list[BoardLayerTable], Field(min_length=1)] = Field(
        description="The layers' boards, in order."
    )
    probes: Ends[BoardEndTable] | None = Field(default=None, description=PROBES)
    sources: Ends[BoardEndTable] | None = Field(default=None, description=SOURCES)

    def element(self, read: Read) -> Patches:
        fit = None
        if self.fit is not None:
            with naming("fit.file"):
                network = read(self.fit)
            fit = self.fit.given("shape", "spacing", "pitch", "near", "far", "termination") | {
                "file": network
            }
        substrate = self.substrate.model_dump()
        sizes = self.width, self.length, self.feed
        return patch_model(self.frequency, *sizes, substrate, self.pitch, fit, self.probe_diameter)

    def converted(self, face: Face) -> Face:
        return board_in_wavelengths(face, self.frequency, self.pitch, self.spacing)

    def layout(self) -> Layout:
        layout = super().layout()
        check_boards(layout, self.layers[0].spacing)
        return layout

    def facts(self, read: Read, f_hz: Floats) -> dict[str, Any]:
        return super().facts(read, f_hz) | self.element(read).facts(f_hz / self.frequency, self.frequency)

    def check_overrides(self, keys: Iterable[str]) -> None:
        """The fit's file holds one patch at one pitch, whatever a sweep says."""
        changed = [normal_key(key).split(".")[1:2] for key in keys if normal_key(key).startswith("patches.")]
        if self.fit is None or ["fit"] in changed:
            return
        if ["pitch"] in changed and self.fit.pitch is None:
            raise InputError(
                "a change to patches.pitch would change the fit's boards too: give fit its own pitch"
            )
        for name in ("width", "length", "feed", "probe_diameter", "substrate"):
            if [name] in changed:
                warn(
                    f"patches.{name} is changed, but the patch is still fitted to {self.fit.files[0]}, so "
                    "the result does not show that change. Each patch and substrate needs a run of its own"
                )
