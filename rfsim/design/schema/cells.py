"""[cells]."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from rfsim.design.schema.networks import FileFacts
from rfsim.design.schema.section import AnyCase, Count, Hertz, Pair, Whole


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
    tie: str | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if measured := self.given("states", "controls", "interpolate", "assume", *FileFacts.model_fields):
            self.only(f"layer fixed tie {' '.join(measured)}", "states", "for measured states")
        elif self.group is not None:
            self.only("layer fixed bits loss_db", "group", "to a beyond-diagonal group")
        return self


class Cells(CellTable):
    fixed: str | None = None
    layer: dict[str, CellTable] = {}
