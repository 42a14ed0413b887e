"""[optimize] and [monte_carlo]."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from rfsim.design.schema.section import AnyCase, Count, Section, Whole


class Optimize(Section):
    method: Annotated[str, AnyCase] = "lm"
    tolerance: float = 1e-4
    starts: Count = 1
    seed: Whole = 0
    max_iterations: Whole | None = None
    maximize_gain: bool = False
    phase_noise_deg: float = 0.0
    return_loss_db: float | None = None
    workers: Whole = 1


class MonteCarloTable(Section):
    phase_deg: Annotated[float, Field(ge=0, le=180)] = 0.0
    loss_db: Annotated[float, Field(ge=0, le=100)] = 0.0
    stuck: Annotated[float, Field(ge=0, le=1)] = 0.0
    draws: Annotated[Whole, Field(ge=1, le=10_000_000)] = 500
    limit: float | None = None
    seed: Annotated[Whole, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _some_error(self) -> Self:
        if not self.given("phase_deg", "loss_db", "stuck"):
            raise ValueError("give the errors to simulate: phase_deg, loss_db or stuck")
        return self
