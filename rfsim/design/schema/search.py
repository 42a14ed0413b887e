"""[optimize] and [monte_carlo]."""

from typing import Annotated, Self

from pydantic import Field, WithJsonSchema, model_validator

from rfsim.design.schema.section import AnyCase, Count, Section, Whole
from rfsim.errors import naming
from rfsim.tuning.methods.registry import METHODS
from rfsim.tuning.options import TuningOptions


class Optimize(Section):
    method: Annotated[str, AnyCase, WithJsonSchema({"enum": list(METHODS)})] = Field(
        default="lm",
        description='How continuous settings are tuned. "lm" is Levenberg–Marquardt, and "descent" is the '
        "paper's method.",
    )
    tolerance: float = Field(default=1e-4, description="The error to reach.")
    starts: Count = Field(default=1, description="The number of random starts.")
    seed: Whole = Field(default=0, description="Another number gives other starts.")
    max_iterations: Whole | None = Field(
        default=None,
        description="The limit on the iterations of the method, and of each later stage. The default is "
        '5000, or 20,000 for "descent".',
    )
    maximize_gain: bool = Field(
        default=False, description="Find the most gain that still meets the tolerance."
    )
    phase_noise_deg: float = Field(
        default=0.0, description="Tune for the best mean score under this RMS phase error."
    )
    return_loss_db: float | None = Field(
        default=None,
        description="The minimum return loss of every input. It is met together with the tolerance.",
    )
    ceiling: bool | None = Field(
        default=None,
        description="Whether to prove a ceiling on received power or on a beam's gain. By default, rfsim "
        "does so where it is quick.",
    )
    stability_margin_db: float | None = Field(
        default=None,
        description="With amplifiers: how far the loop gain must stay below 1. The default is 1 dB.",
    )
    workers: Whole = Field(default=1, description="The number of local processes. -1 uses one for each core.")

    def options(self) -> TuningOptions:
        with naming("optimize"):
            return TuningOptions(**self.model_dump(exclude={"starts", "workers"}))


class MonteCarloTable(Section):
    phase_deg: Annotated[float, Field(ge=0, le=180)] = Field(
        default=0.0, description="Each element's RMS phase error."
    )
    loss_db: Annotated[float, Field(ge=0, le=100)] = Field(
        default=0.0,
        description="The RMS spread of each element's loss, around the loss that its cell already has. "
        "For a fixed loss, set cells.loss_db. On the simulated bench, this name is an added "
        "loss instead.",
    )
    stuck: Annotated[float, Field(ge=0, le=1)] = Field(
        default=0.0,
        description="The probability, from 0 to 1, that each setting is stuck at a random value. On the "
        "simulated bench, this name is a number of cells instead.",
    )
    draws: Annotated[Whole, Field(ge=1, le=10_000_000)] = Field(
        default=500, description="How many sets of errors to draw."
    )
    limit: float | None = Field(
        default=None,
        description="The score that a draw must reach to count towards the yield. It is in the target's "
        "unit: an error, a rate, or a received power in dB. For received power, a limit from "
        "0 to below 1 is on the error instead.",
    )
    seed: Annotated[Whole, Field(ge=0)] = Field(default=0, description="Another number gives other draws.")

    @model_validator(mode="after")
    def _some_error(self) -> Self:
        if not self.given("phase_deg", "loss_db", "stuck"):
            raise ValueError("give the errors to simulate: phase_deg, loss_db or stuck")
        return self


class Search(Section):
    """The two tables alone, for a model that was built in Python."""

    optimize: Optimize = Optimize()
    monte_carlo: MonteCarloTable | None = None
