"""What a run on the bench found."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from rfsim.bench.calibration.result import Calibration
from rfsim.bench.trimming.trim import Trim, Trimmer
from rfsim.constraints.loop_gain import may_oscillate
from rfsim.design.loader import Design
from rfsim.studies.study import loop_columns


@dataclass(frozen=True, eq=False)
class Run:
    design: Design
    calibration: Calibration
    names: list[str]
    """Those of the calibration's measurements."""
    trimmer: Trimmer | None
    """None if the calibration failed."""
    stopped: str
    last: str
    """The name of the last measurement, which is of the best settings."""

    @cached_property
    def best(self) -> Trim | None:
        return None if self.trimmer is None else self.trimmer.result(self.stopped)

    @property
    def passed(self) -> bool:
        return self.best is not None and not may_oscillate(self.best.loop_gain)

    def summary(self) -> dict[str, Any]:
        found = self.calibration
        content: dict[str, Any] = {} if self.trimmer is None else self.trimmer.summary(self.stopped)
        content |= {} if self.best is None else loop_columns(self.best)
        return content | {
            "passed": self.passed,
            "problem": found.problem,
            "verdict": found.verdict,
            "model_error": found.mismatch_after,
            "noise_floor": found.noise_floor,
            "sweeps": len(self.names),
            "measured_in": self.last if self.best else None,
            "simulated": found.model.provenance.simulated,
            "frequencies_hz": self.design.model.frequencies,
        }
