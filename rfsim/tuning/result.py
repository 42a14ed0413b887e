"""What tuning gives back."""

from dataclasses import dataclass, field

import numpy as np

from rfsim.arrays import Floats


@dataclass(frozen=True, eq=False)
class Result:
    """The settings of one start. `optimize` returns the best, with all of them in `starts`."""

    settings: Floats = field(repr=False)
    error: float
    """Of exactly these settings, solved afresh."""
    gain_db: float
    converged: bool
    """Whether the error meets the tolerance; for received power, whether a maximum was reached."""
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

    @property
    def iterations(self) -> int:
        return len(self.history) - 1


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during tuning. `result` is the best so far."""

    def __init__(self, result: Result) -> None:
        super().__init__()
        self.result = result
