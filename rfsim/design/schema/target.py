"""[target]."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from rfsim.design.schema.section import AnyCase, Hertz, Pair, Section, Shape, Whole


class MatrixFile(Section):
    bare = "file"
    file: str
    variable: str | None = None


class PlaneWaves(Section):
    theta_deg: list[float] = [0.0]
    phi_deg: list[float] = [0.0]


class TargetTable(Section):
    kind: Annotated[Literal["dft", "matrix", "power", "capacity", "sum_rate"], AnyCase]
    shape: Shape | None = None
    file: str | None = None
    variable: str | None = None
    excitations: MatrixFile | None = None
    plane_waves: PlaneWaves | None = None
    filter: MatrixFile | None = None
    scale: float | Pair | None = None
    mask: MatrixFile | None = None
    match: Annotated[Literal["complex", "output_phase", "magnitude"], AnyCase] = "complex"
    snr_db: float | None = None
    powers: Annotated[Literal["equal", "tuned"], AnyCase] = "equal"
    frequency: Hertz | None = None
    band: Annotated[list[Hertz], Field(min_length=2, max_length=2)] | None = None
    points: Annotated[Whole, Field(ge=2, le=100_000)] | None = None
    weights: list[float] | None = None

    @model_validator(mode="after")
    def _keys_of_kind(self) -> Self:
        shared = "kind excitations plane_waves frequency band points weights"
        allowed, needed = {
            "dft": ("filter scale mask match", "shape"),
            "matrix": ("filter scale mask match variable", "file"),
            "power": ("filter", ""),
            "capacity": ("powers", "snr_db"),
            "sum_rate": ("powers", "snr_db"),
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
