"""One tuning problem, and how the results of its starts are judged."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Floats, whole_number
from rfsim.ceilings.link import NoCeiling
from rfsim.ceilings.proof import Ceiling, Proof
from rfsim.errors import InputError
from rfsim.tuning.ceiling import IN_SEARCH, ceiling_beside, proof_of
from rfsim.tuning.discrete.relaxation import Relaxation
from rfsim.tuning.discrete.single_changes import Finding, to_optimum
from rfsim.tuning.draws import expected_score, with_phase_noise
from rfsim.tuning.methods.registry import METHODS
from rfsim.tuning.objective import Objective, Tunable
from rfsim.tuning.options import TuningOptions
from rfsim.tuning.result import Result, result_at
from rfsim.tuning.trace import Trace

MAX_STARTS = 1_000_000
# About how many solves one start takes at each frequency: a plain fit, and any other search.
FIT_SOLVES, SEARCH_SOLVES = 8, 600


def _solves(objective: Objective, options: TuningOptions) -> int:
    is_fit = objective.target.least_squares and options.method == "lm"
    searches = objective.banks.discrete or options.maximize_gain or options.phase_noise_deg or not is_fit
    return min(SEARCH_SOLVES if searches else FIT_SOLVES, 2 + 8 * (options.max_iterations or SEARCH_SOLVES))


class Job:
    """Everything that a worker needs to run any start."""

    def __init__(
        self, objective: Objective, options: TuningOptions, starts: int, initial: ArrayLike | None = None
    ) -> None:
        self.model = cast(Tunable, objective.model).suited_to(_solves(objective, options))
        objective = objective.on(self.model)
        # A looser tolerance lets the reward for gain pull harder, so the penalties must too.
        stiffness = max(1.0, 100 * np.sqrt(options.tolerance))
        self.objective = objective.under(
            [one.scaled(stiffness) for one in options.constraints(objective.feedback)]
        )
        self.plain, self.options = objective, options
        options.warn_if_idle(objective.model, objective.target)
        self.starts = whole_number(starts, "starts", 1, MAX_STARTS)
        self.initial = None if initial is None else objective.banks.checked(initial)
        self.goal = objective.target.goal(options.tolerance)
        if options.maximize_gain and not objective.target.free_scale:
            raise InputError(
                "maximize_gain needs a fit with a free β; this target's own score decides the gain"
            )
        cap = options.max_iterations
        self.steps = METHODS[options.method].steps if cap is None else cap

    @cached_property
    def relaxation(self) -> Relaxation:
        return Relaxation(self.objective.banks, self.objective.centre)

    @cached_property
    def smooth(self) -> Objective:
        """The objective on continuous cells that pass through the states."""
        return self.objective.but(banks=self.relaxation.banks)

    @cached_property
    def noisy(self) -> Objective:
        """The smooth objective under the phase noise, if any is asked for."""
        noise = self.options.phase_noise_deg
        return with_phase_noise(self.smooth, noise, self.options.seed) if noise else self.smooth

    @cached_property
    def proof(self) -> Proof | None:
        """The ceiling, where it is so quick that a search gains by it."""
        try:
            return proof_of(self.plain, IN_SEARCH)
        except NoCeiling:
            return None

    def ceiling(self, seconds: float = IN_SEARCH) -> Ceiling | None:
        found = ceiling_beside(self.plain, self.options.ceiling, seconds)
        return None if isinstance(found, str) else found

    @property
    def is_costly(self) -> bool:
        return self.objective.is_wide and len(self.objective.banks) > 1

    def widened(self, smooth: Floats, first: bool = False) -> "Job":
        """With the constraints widened for `smooth` settings; or this very job, if none needs that."""
        if (wider := self.smooth.widened(smooth, first)) is self.smooth:
            return self
        other = copy.copy(self)
        other.objective, other.smooth = self.objective.but(constraints=wider.constraints), wider
        vars(other).pop("noisy", None)
        return other

    def result(self, smooth: Floats, trace: Trace, finding: Finding = Finding.UNFINISHED) -> Result:
        """The result for the model's own settings nearest to `smooth`, from a fresh solve."""
        settings = self.relaxation.settings(smooth)
        result = result_at(
            self.objective.at(settings),
            self.options,
            [*trace.history[:-1]],
            trace.stages,
            finding=finding,
            start=trace.start,
            start_count=self.starts,
            expected=self.expected(settings),
        )
        shown = self.options.ceiling is not False and "interrupted" not in trace.stages and self.proof
        return replace(result, ceiling=shown.ceiling) if shown else result

    def expected(self, settings: Floats) -> tuple[float, float] | None:
        noise = self.options.phase_noise_deg
        return expected_score(self.plain, settings, noise, self.options.seed) if noise else None

    def rank(self, result: Result) -> tuple[int, float]:
        """Lower is better."""
        if self.options.maximize_gain and result.converged:
            return 0, -result.gain_db
        if not result.holds_margin:
            return 4, result.loop_gain or 0.0
        if not result.holds_limits:
            return 3, self.objective.at(result.settings).value
        score = result.score if result.expected is None else result.expected[0]
        return 1 if result.holds_floor else 2, result.reading.sign * score

    def finding_at(self, settings: Floats) -> Finding:
        """Whether the model's own `settings`, at which a search once settled, are an optimum."""
        point = self.noisy.at(self.relaxation.smooth(settings))
        end, finding = to_optimum(point, self.relaxation, Trace(0), lambda moved: (moved, False))
        return finding if end.settings is point.settings else Finding.UNFINISHED
