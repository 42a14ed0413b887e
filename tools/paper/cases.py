"""The paper's cases as variants of the two design files, each tuned once however many figures use it."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

import rfsim

FULL, IDEAL, DIFFRACTION = "D-SIM", "DU-SIM_id", "DU-SIM_id-RS"
MISMATCHED = "MDU-SIM_id"
MODELS = {
    FULL: {"stack.coupling": "full"},
    IDEAL: {"stack.coupling": "ideal"},
    DIFFRACTION: {"stack.coupling": "ideal", "dipoles.model": "rayleigh-sommerfeld"},
}
# A case of fewer steps than this, over all of its starts, is quicker to tune again than to store.
WORTH_STORING = 20


@dataclass(frozen=True)
class Case:
    """`design` names a file beside this one. The first layer and the probes keep their own spacings."""

    design: str
    layers: int
    model: str = FULL
    d_x: float = 1.0
    d_y: float = 0.5

    @property
    def name(self):
        return f"{self.design}-q{self.layers}-dx{self.d_x:.2f}-dy{self.d_y:.2f}-{self.model}"

    @property
    def keys(self):
        return {
            "dipoles.layers.2.repeat": self.layers - 1,
            "dipoles.layers.2.distance": self.d_x,
            "dipoles.layers.2.pitch.1": self.d_y,
            **MODELS[self.model],
        }


@dataclass
class Runs:
    """Tunes cases on demand. Start n has the same initial phases under every model."""

    out: Path
    method: str
    starts: int
    iterations: int
    workers: int = 1
    resume: bool = False
    points: dict = field(default_factory=dict)

    def point(self, case):
        if case not in self.points:
            # A sweep and a folder for each case let any choice of figures resume from any other.
            folder = self.out / "points" / case.name
            stored = self.starts * self.iterations >= WORTH_STORING
            (self.points[case],) = rfsim.sweep(
                Path(__file__).resolve().parents[2] / "examples" / "paper" / f"{case.design}.toml",
                {key: [value] for key, value in case.keys.items()},
                overrides={
                    "optimize.method": self.method,
                    "optimize.starts": self.starts,
                    "optimize.max_iterations": self.iterations,
                },
                out=folder if stored else None,
                resume=self.resume and stored and (folder / "checkpoint").exists(),
                workers=self.workers,
            )
            print(f"{case.name}: mean error {self.errors(case).mean():.2e}", flush=True)
        return self.points[case]

    def results(self, case):
        return self.point(case).result.starts

    def capped(self, case):
        """How many starts the cap cut short."""
        return sum(
            not start.converged and start.iterations >= self.iterations for start in self.results(case)
        )

    def errors(self, case):
        """The final error of each start. MDU-SIM_id runs the settings of DU-SIM_id on the full model."""
        if case.model != MISMATCHED:
            return np.array([start.error for start in self.results(case)])
        point = self.point(replace(case, model=IDEAL))
        full, target = point.design.model.with_coupling("full"), point.design.target
        return np.array([rfsim.evaluate(full, target, start.settings).error for start in point.result.starts])

    def histories(self, case):
        """The error at each iteration, a row for each start. One that stopped early holds its last value."""
        rows = [start.history for start in self.results(case)]
        longest = max(map(len, rows))
        return np.array([np.pad(row, (0, longest - len(row)), mode="edge") for row in rows])
