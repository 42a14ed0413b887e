"""[cells]."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from rfsim.design.schema.networks import FileFacts
from rfsim.design.schema.section import AnyCase, Count, Hertz, Pair, Section, Whole

_MEASURED = "states controls interpolate assume ports termination reference fixtures mode_z0"


class Series(Section):
    """One state of a lumped load: R, L and C in series. A part that is left out is a short circuit."""

    r: str | float | None = Field(default=None, description='The resistance, such as "4 ohm".')
    l: str | float | None = Field(default=None, description='The inductance, such as "0.4 nH".')  # noqa: E741
    c: str | float | None = Field(default=None, description='The capacitance, such as "45 fF".')


class CellTable(FileFacts):
    """The cells of one layer, with the same keys as [cells]."""

    bits: Whole | None = Field(default=None, description="The cell has 2^bits evenly spaced phases.")
    loss_db: float | None = Field(default=None, description="The insertion loss in dB, as a positive number.")
    return_loss_db: float | None = Field(
        default=None, description="The return loss in dB, as a positive number."
    )
    range_deg: Pair | None = Field(default=None, description="The lowest and the highest phase, in degrees.")
    delay_at: Hertz | None = Field(
        default=None, description="Makes the cell a delay line, whose setting is its phase at this frequency."
    )
    group: Count | None = Field(
        default=None,
        description="Connects this many neighbouring elements in one beyond-diagonal cell. bits and "
        "loss_db then apply to each shifter inside it.",
    )
    states: str | list[str] | None = Field(
        default=None,
        description="The measured or simulated states: a file pattern, a list of files, or one MDIF file, "
        "CITI file or table that holds them all.",
    )
    circuit: list[Series] | None = Field(
        default=None,
        description="In place of states, for a reflecting surface: a lumped load for each state.",
    )
    controls: list[float] | list[str] | str | None = Field(
        default=None,
        description="A control value for each state, the parameter or column that gives it, "
        "or the variables that are a digital cell's control lines.",
    )
    interpolate: bool = Field(default=False, description="Allows any control value between the states.")
    assume: Annotated[Literal["symmetric"], AnyCase] | None = Field(
        default=None, description="Sets S12 = S21 and S22 = S11 in a one-path measurement."
    )
    ports: Any = Field(default=None, description='The one or two ports of each state to use, such as "1,3".')
    termination: str | float | None = Field(
        default=None, description='What ends the ports that are not used: "matched", "open", "short" or ohms.'
    )
    reference: str | None = Field(
        default=None,
        description="A measurement of a metal plate or a through in the states' fixture. Its loss and "
        "delay are divided out of every transmission and reflection.",
    )
    fixtures: str | list[str] | None = Field(
        default=None,
        description="The two-ports before and after the cell in each measurement, to be de-embedded.",
    )
    mode_z0: Annotated[float, Field(gt=0)] | None = Field(
        default=None, description="The ohms of a Floquet mode, to which renormalised states are put back."
    )
    tie: str | None = Field(
        default=None,
        description='Puts cells on shared lines: "rows", "columns", or a matrix file of line numbers.',
    )

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.circuit is not None:
            self.only("layer fixed correction tie controls interpolate", "circuit", "to a circuit")
        elif measured := self.given(*_MEASURED.split(), *FileFacts.model_fields):
            self.only(f"layer fixed correction tie {' '.join(measured)}", "states", "for measured states")
        elif self.group is not None:
            self.only("layer fixed correction bits loss_db", "group", "to a beyond-diagonal group")
        return self


class Cells(CellTable):
    fixed: str | None = Field(
        default=None,
        description="A file, with rows as in settings.csv, of the cells that tuning must not change. One "
        "file covers all the layers.",
    )
    correction: str | None = Field(
        default=None, description="The corrections of the states, in the file that calibrate writes."
    )
    layer: dict[str, CellTable] = Field(
        default={}, description="[cells.layer.N] replaces the whole of [cells] for layer N, counted from 1."
    )
