"""[optimize] and [monte_carlo]."""

from typing import Annotated, Self

from pydantic import Field, WithJsonSchema, model_validator

from rfsim.design.schema.section import AnyCase, Count, Section, Whole
from rfsim.errors import naming
from rfsim.tuning.methods.registry import METHODS
from rfsim.tuning.options import TuningOptions


class Optimize(Section):
    method: Annotated[str, AnyCase, WithJsonSchema({"enum": list(METHODS)})] = Field(
        default="lm", description="The local minimiser."
    )
    tolerance: float = Field(default=1e-4, description="The error to reach.")
    starts: Count = Field(default=1, description="How many random starts.")
    seed: Whole = Field(default=0, description="Another number gives other starts.")
    max_iterations: Whole | None = Field(
        default=None, description="The limit on the iterations of each stage."
    )
    maximize_gain: bool = Field(
        default=False, description="Find the most gain that still meets the tolerance."
    )
    phase_noise_deg: float = Field(
        default=0.0, description="Tune for the mean score under this RMS phase error."
    )
    return_loss_db: float | None = Field(default=None, description="The minimum return loss of every input.")
    ceiling: bool | None = Field(
        default=None, description="Whether to prove a ceiling on the score. By default, where that is quick."
    )
    stability_margin_db: float | None = Field(
        default=None, description="With amplifiers: how far the loop gain stays below 1. By default 1 dB."
    )
    workers: Whole = Field(default=1, description="Local processes; -1 for one on each core.")

    def options(self) -> TuningOptions:
        with naming("optimize"):
            return TuningOptions(**self.model_dump(exclude={"starts", "workers"}))


class MonteCarloTable(Section):
    phase_deg: Annotated[float, Field(ge=0, le=180)] = Field(
        default=0.0, description="Each element's RMS phase error."
    )
    loss_db: Annotated[float, Field(ge=0, le=100)] = Field(
        default=0.0, description="The RMS spread of each element's loss. For a fixed loss, set cells.loss_db."
    )
    stuck: Annotated[float, Field(ge=0, le=1)] = Field(
        default=0.0, description="The probability, from 0 to 1, that each setting is stuck."
    )
    draws: Annotated[Whole, Field(ge=1, le=10_000_000)] = Field(
        default=500, description="How many sets of errors to draw."
    )
    limit: float | None = Field(
        default=None, description="The score, in the target's own unit, that counts towards the yield."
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
