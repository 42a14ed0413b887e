"""What a user asks of each start."""

from dataclasses import dataclass
from math import isfinite

from rfsim.arrays import real_number, whole_number
from rfsim.constraints.base import Constraint
from rfsim.constraints.loop_gain import Feedback
from rfsim.constraints.return_loss import ReturnLossFloor
from rfsim.constraints.stability import Stability
from rfsim.errors import InputError, warn
from rfsim.targets.base import Goal
from rfsim.tuning.methods.registry import METHODS
from rfsim.tuning.objective import Solvable

STABILITY_MARGIN_DB = 1.0


@dataclass(frozen=True)
class TuningOptions:
    """The arguments of `optimize` that decide what a start does."""

    method: str = "lm"
    tolerance: float = 1e-4
    seed: int = 0
    max_iterations: int | None = None
    maximize_gain: bool = False
    phase_noise_deg: float = 0.0
    return_loss_db: float | None = None
    ceiling: bool | None = None
    """It changes only what is reported, and never the search."""
    stability_margin_db: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.method, str) or self.method not in METHODS:
            raise InputError(f"method must be one of {', '.join(map(repr, METHODS))}, not {self.method!r}")
        if self.ceiling not in (None, True, False):
            raise InputError(f"ceiling must be True, False or None, not {self.ceiling!r}")
        cap = self.max_iterations
        self.__dict__.update(
            tolerance=real_number(self.tolerance, "tolerance"),
            seed=whole_number(self.seed, "seed", 0),
            max_iterations=None if cap is None else whole_number(cap, "max_iterations", 0),
            ceiling=None if self.ceiling is None else bool(self.ceiling),
            maximize_gain=bool(self.maximize_gain),
            phase_noise_deg=real_number(self.phase_noise_deg, "phase_noise_deg", 0, 90),
        )
        for name, least in (("return_loss_db", 0), ("stability_margin_db", 0.01)):
            if vars(self)[name] is not None:
                vars(self)[name] = real_number(vars(self)[name], name, least, 100)

    def warn_if_idle(self, model: Solvable, target: Goal) -> None:
        """Warn of each option that cannot act on this problem."""
        if self.tolerance != TuningOptions.tolerance and not isfinite(target.goal(0.0)):
            warn("tolerance has no effect: only a target matrix has an error to reach")
        if self.return_loss_db is not None and model.gain_is_relative:
            warn("return_loss_db has no effect: an ideal feed reflects nothing; give sources")
        if self.return_loss_db is not None and model.provenance.reflections_unknown:
            warn("return_loss_db has no effect: the model was learned without the reflections")

    @property
    def floor(self) -> ReturnLossFloor | None:
        return None if self.return_loss_db is None else ReturnLossFloor(self.return_loss_db)

    @property
    def margin_db(self) -> float:
        return self.stability_margin_db or STABILITY_MARGIN_DB

    @property
    def loop_limit(self) -> float:
        """The highest loop gain that keeps the margin."""
        return 10 ** (-self.margin_db / 20)

    def constraints(self, feedback: Feedback) -> list[Constraint]:
        """Those that these options put on a model with this `feedback`."""
        if self.stability_margin_db is not None and feedback.amplifier is None:
            warn("stability_margin_db has no effect: every part is passive, so nothing can oscillate")
        stability = None if feedback.amplifier is None else Stability(feedback, self.loop_limit)
        return [one for one in (self.floor, stability) if one is not None]
