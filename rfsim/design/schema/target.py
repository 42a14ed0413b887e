"""[target]."""

from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from rfsim.design.schema.section import AnyCase, Hertz, Pair, Section, Shape, Whole

BEAM_KEYS = (
    "azimuth_deg", "elevation_deg", "theta_deg", "phi_deg", "polarization", "nulls", "null_db", "sidelobe_db",
    "pattern_mask",
)  # fmt: skip


class MatrixFile(Section):
    """A matrix from a file. The file's name alone may stand in place of this table."""

    bare = "file"
    file: str = Field(description="A matrix in a .npy, .npz, .mat or text file.")
    variable: str | None = Field(default=None, description="The matrix's name, in a file that holds several.")


class PlaneWaves(Section):
    """One wave for each pair of angles. A list with one angle is used for every pair.

    Their phases across the face change with frequency.
    """

    theta_deg: list[float] = Field(default=[0.0], description="Each wave's angle along y.")
    phi_deg: list[float] = Field(default=[0.0], description="Each wave's angle along z.")


class MaskRegion(Section):
    """One region of a shaped beam."""

    azimuth_deg: float | Pair | None = Field(default=None, description="One azimuth, or a range [from, to].")
    elevation_deg: float | Pair | None = Field(default=None, description="One elevation, or a range.")
    theta_deg: float | Pair | None = Field(
        default=None, description="In place of those two: θ from +z, as one angle or a range."
    )
    phi_deg: float | Pair | None = Field(
        default=None, description="With theta_deg: φ from +x, as one angle or a range."
    )
    min_db: float | None = Field(
        default=None, description="The least gain in this region, against the mask's common level."
    )
    max_db: float | None = Field(
        default=None, description="The most gain in this region, against the mask's common level."
    )


class TargetTable(Section):
    kind: Annotated[Literal["dft", "matrix", "power", "capacity", "sum_rate", "beam"], AnyCase] = Field(
        description="What is wanted: a DFT, a matrix from a file, the most received power, the highest "
        "rate to one receiver or to separate users, or a beam."
    )
    shape: Shape | None = Field(default=None, description="For a DFT: its size, as [ny, nz].")
    file: str | None = Field(
        default=None,
        description="For a matrix: its file, with a row for each output and a column for each input.",
    )
    variable: str | None = Field(default=None, description="The matrix's name, in a file that holds several.")
    excitations: MatrixFile | None = Field(
        default=None,
        description="A matrix whose columns drive the inputs, one at a time. The columns of a target "
        "matrix are then the wanted outputs for each.",
    )
    plane_waves: PlaneWaves | None = Field(
        default=None, description="Plane waves on the inputs, as the excitations."
    )
    filter: MatrixFile | None = Field(default=None, description="A matrix that is applied after the probes.")
    scale: float | Pair | None = Field(
        default=None,
        description="For a DFT or a matrix: a fixed number, or [real, imaginary], in place of the free "
        "scale factor β.",
    )
    mask: MatrixFile | None = Field(
        default=None,
        description="For a DFT or a matrix: a matrix with a weight for the squared error of each entry.",
    )
    match: Annotated[Literal["complex", "output_phase", "magnitude"], AnyCase] = Field(
        default="complex",
        description="For a DFT or a matrix: whether the phases count, are free for each output, or are "
        "ignored.",
    )
    snr_db: float | None = Field(
        default=None,
        description="For a rate: the total input power, divided by the noise power at one output.",
    )
    powers: Annotated[Literal["equal", "tuned"], AnyCase] = Field(
        default="equal", description="For a rate: how that power is shared among the streams."
    )
    azimuth_deg: float | list[float] | None = Field(
        default=None, description="The beam's azimuth, or a list with one for each input."
    )
    elevation_deg: float | list[float] = Field(
        default=0.0, description="The beam's elevation, or a list with one for each input."
    )
    theta_deg: float | list[float] | None = Field(
        default=None,
        description="In place of those two: the beam's angle θ from +z, or a list with one for each input.",
    )
    phi_deg: float | list[float] = Field(
        default=0.0, description="With theta_deg: the angle φ from +x towards +y."
    )
    polarization: Annotated[Literal["total", "theta", "phi", "x", "y", "rhcp", "lhcp"], AnyCase] = Field(
        default="total", description="The component of the far field that counts."
    )
    pattern_mask: (
        Annotated[
            Annotated[str, Tag("<table>")]
            | Annotated[list[MaskRegion], Field(min_length=1), Tag("<regions>")],
            Discriminator(lambda mask: "<table>" if isinstance(mask, str) else "<regions>"),
        ]
        | None
    ) = Field(
        default=None, description="In place of a direction: the regions of a shaped beam, or a table of them."
    )
    nulls: list[float | list[float]] = Field(
        default=[],
        description="Directions to keep dark. Each is a pair of the same angles as the beam's, or only "
        "the first of them.",
    )
    null_db: float = Field(default=-30.0, description="The highest level in a null, against the beam.")
    sidelobe_db: float | None = Field(default=None, description="The highest sidelobe, against the beam.")
    frequency: Hertz | None = Field(
        default=None,
        description='The frequency to tune at, such as "28 GHz". You need this or band if the files hold '
        "several frequency points.",
    )
    band: Annotated[list[Hertz], Field(min_length=2, max_length=2)] | None = Field(
        default=None,
        description="In place of frequency: [lower, upper]. rfsim tunes at the two edges, and at every "
        "frequency point of the files between them.",
    )
    points: Annotated[Whole, Field(ge=2, le=100_000)] | None = Field(
        default=None,
        description="Uses this many evenly spaced frequencies across the band instead. The default for a "
        "geometry is 5.",
    )
    weights: list[float] | None = Field(
        default=None, description="A weight for each frequency point of the band."
    )

    @model_validator(mode="after")
    def _keys_of_kind(self) -> Self:
        shared = "kind excitations plane_waves frequency band points weights"
        allowed, needed = {
            "dft": ("filter scale mask match", "shape"),
            "matrix": ("filter scale mask match variable", "file"),
            "power": ("filter", ""),
            "beam": (" ".join(BEAM_KEYS), "" if self.given("theta_deg", "pattern_mask") else "azimuth_deg"),
            "capacity": ("powers", "snr_db"),
            "sum_rate": ("powers", "snr_db"),
        }[self.kind]
        self.only(f"{shared} {allowed}", needed, f'for kind = "{self.kind}"')
        for pair in (("frequency", "band"), ("excitations", "plane_waves")):
            if len(self.given(*pair)) == 2:
                raise ValueError(f"give {pair[0]} or {pair[1]}, not both")
        if self.given("null_db") and not self.nulls:
            raise ValueError("null_db needs nulls")
        if self.band is None and (idle := self.given("points", "weights")):
            raise ValueError(f"{next(iter(idle))} needs a band")
        if self.band is not None and self.band[0] >= self.band[1]:
            raise ValueError("band must run from its lower edge to its upper")
        return self
