"""What tuning gives back."""

from dataclasses import dataclass, field

import numpy as np

from rfsim.arrays import Floats
from rfsim.files.html import table
from rfsim.targets.base import Metric
from rfsim.targets.fit import Target
from rfsim.tuning.options import TuningOptions


@dataclass(frozen=True, eq=False)
class Result:
    """The settings of one start. `optimize` returns the best, with all of them in `starts`."""

    settings: Floats = field(repr=False)
    error: float
    """Of exactly these settings, solved afresh."""
    gain_db: float
    converged: bool
    """Whether the error meets the tolerance; for a target without one, whether an optimum was reached."""
    history: Floats = field(repr=False)
    """The error at the start and after each step."""
    stages: tuple[str, ...]
    """The methods and searches that ran, in order."""
    start: int
    expected_error: float | None = None
    """With `phase_noise_deg`: the mean error over draws that were not tuned for."""
    tradeoff: Floats = field(default_factory=lambda: np.empty((0, 2)), repr=False)
    """With `maximize_gain`: rows of (error, gain_db) that continuous cells reached, by rising error."""
    starts: tuple["Result", ...] = field(default=(), repr=False)
    reading: Metric = field(default=Target.reading, repr=False)
    scores: Floats = field(default_factory=lambda: np.full(1, np.nan), repr=False)
    """`history` in the target's own unit."""
    expected: tuple[float, float] | None = field(default=None, repr=False)
    """`expected_error` in the target's own unit, and its standard error."""
    holds_floor: bool = field(default=True, repr=False)
    """Whether every input meets `return_loss_db`, as `converged` also requires."""
    options: TuningOptions = field(default_factory=TuningOptions, repr=False)

    @property
    def score(self) -> float:
        """The figure in the target's own unit: a fit's error, received power in dB, a rate or a loss."""
        return float(self.scores[-1])

    @property
    def rate(self) -> float | None:
        """In bit/s/Hz, for a target that is a rate."""
        return self.score if self.reading.key == "rate" else None

    def _repr_html_(self) -> str:
        rows = [(self.reading.name, self.reading.text(self.score)), ("Gain", f"{self.gain_db:.2f} dB")]
        if self.expected is not None:
            rows.append(
                ("Under phase noise", f"{self.reading.text(self.expected[0])} ± {self.expected[1]:.1g}")
            )
        rows += [
            (
                "Converged",
                "yes" if self.converged else "NO" if self.holds_floor else "NO: the return loss is too low",
            ),
            ("Steps", f"{self.iterations} ({', '.join(self.stages)})"),
            ("Start", f"{self.start + 1} of {max(len(self.starts), self.start + 1)}"),
        ]
        return table((), rows)

    @property
    def iterations(self) -> int:
        return len(self.history) - 1


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during tuning. `result` is the best so far."""

    def __init__(self, result: Result) -> None:
        super().__init__()
        self.result = result
