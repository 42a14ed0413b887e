"""One tuning problem, and what each of its starts does."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Floats, whole_number
from rfsim.errors import InputError
from rfsim.solvers.linalg import threads_for
from rfsim.tuning import gain
from rfsim.tuning.discrete import direct, mean_field
from rfsim.tuning.discrete.aims import Aim, MostGain
from rfsim.tuning.discrete.direct import searched
from rfsim.tuning.discrete.linear_search import LinearSearch
from rfsim.tuning.discrete.quantise import quantised
from rfsim.tuning.discrete.relaxation import Relaxation
from rfsim.tuning.discrete.single_changes import Finding, to_optimum
from rfsim.tuning.draws import Purpose, expected_score, stream, with_phase_noise
from rfsim.tuning.fit import METHODS, refit
from rfsim.tuning.methods.annealing import anneal
from rfsim.tuning.objective import Objective, Point
from rfsim.tuning.options import TuningOptions
from rfsim.tuning.result import Result, result_at
from rfsim.tuning.trace import Stop, Trace

MAX_STARTS = 1_000_000
# The shares of the tolerance that a continuous design may use up, in turn, before it meets
# states or fresh noise.
MARGINS = (0.7, 0.25, gain.PATH_END)
# With no tolerance to meet, a method ends when 20 steps gain less than this. The second is 0.004 dB.
OPTIMUM, WIDE_OPTIMUM = 1e-7, 1e-3
SHORT_ANNEAL = 500
# A longer anneal leads every start to the same rate. So only the first start takes one: in steps a setting.
FIRST_ANNEAL, LATER_ANNEAL = 3.0, 0.8
NOISY_STEPS = 100


class Job:
    """Everything that a worker needs to run any start."""

    def __init__(
        self, objective: Objective, options: TuningOptions, starts: int, initial: ArrayLike | None = None
    ) -> None:
        # A looser tolerance lets the reward for gain pull harder, so the penalties must too.
        stiffness = max(1.0, 100 * np.sqrt(options.tolerance))
        self.objective = objective.under(
            [one.scaled(stiffness) for one in options.constraints(objective.model)]
        )
        self._plain, self.options = objective, options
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
    def _smooth(self) -> Objective:
        return self.objective.but(banks=self.relaxation.banks)

    @cached_property
    def _noisy(self) -> Objective:
        """The smooth objective under the phase noise, if any is asked for."""
        noise = self.options.phase_noise_deg
        return with_phase_noise(self._smooth, noise, self.options.seed) if noise else self._smooth

    @property
    def _is_direct(self) -> bool:
        """Whether to search on the states alone. A beam's nulls need a continuous design first."""
        return direct.suits(self.relaxation) and all(one.firm for one in self.objective.constraints)

    @property
    def _guesses(self) -> bool:
        """Whether a mean-field guess takes the place of annealing."""
        return self.objective.is_wide and mean_field.suits(self.objective.banks)

    @property
    def _is_costly(self) -> bool:
        return self.objective.is_wide and len(self.objective.banks) > 1

    def _rng(self, trace: Trace) -> np.random.Generator:
        return stream(self.options.seed, Purpose.ANNEALING, trace.start)

    def _stop(self, goal: float, stall: float | None) -> Stop:
        """When a method ends. `stall` counts only where there is a goal."""
        if np.isfinite(goal):
            return Stop(goal, self.steps, stall)
        window = None if self.options.method == "descent" else 20
        return Stop(goal, self.steps, WIDE_OPTIMUM if self._is_costly else OPTIMUM, window)

    def run(self, trace: Trace) -> Result:
        """Start number `trace.start`, which depends on nothing but the job and that number."""
        warm = trace.start == 0 and self.initial is not None
        if warm:
            origin = self.relaxation.smooth(np.asarray(self.initial))
        else:
            origin = self.relaxation.banks.random(stream(self.options.seed, Purpose.START, trace.start))
        with threads_for(self.objective.model.widest):
            point = self._smooth.at(origin)
            if point.dark:
                raise InputError(
                    "no signal reaches the outputs, so there is nothing to tune; is a channel's S21 zero?"
                )
            self.objective.target.verify(point.y)
            trace.record(point)
            if not np.isfinite(self.goal):
                return self._best_score(point, trace, warm)
            if self.options.maximize_gain:
                result = self._most_gain(point, trace, warm)
            else:
                result = self.result(self._searched(point, trace, warm)[0].settings, trace)
            # The search for gain and the one over states both leave their start behind.
            if warm and (self.options.maximize_gain or self.objective.banks.discrete):
                return min(result, self.result(origin, trace), key=self.rank)
            return result

    def result(self, smooth: Floats, trace: Trace, finding: Finding = Finding.UNFINISHED) -> Result:
        """The result for the model's own settings nearest to `smooth`, from a fresh solve."""
        settings = self.relaxation.settings(smooth)
        return result_at(
            self.objective.at(settings),
            self.options,
            [*trace.history[:-1]],
            trace.stages,
            finding=finding,
            start=trace.start,
            start_count=self.starts,
            expected=self.expected(settings),
        )

    def expected(self, settings: Floats) -> tuple[float, float] | None:
        noise = self.options.phase_noise_deg
        return expected_score(self._plain, settings, noise, self.options.seed) if noise else None

    def rank(self, result: Result) -> tuple[int, float]:
        """Lower is better."""
        if self.options.maximize_gain and result.converged:
            return 0, -result.gain_db
        if not result.holds_limits:
            return 3, self.objective.at(result.settings).value
        score = result.score if result.expected is None else result.expected[0]
        return 1 if result.holds_floor else 2, result.reading.sign * score

    def finding_at(self, settings: Floats) -> Finding:
        """Whether the model's own `settings`, at which a search once settled, are an optimum."""
        point = self._noisy.at(self.relaxation.smooth(settings))
        end, finding = to_optimum(point, self.relaxation, Trace(0), lambda moved: (moved, False))
        return finding if end.settings is point.settings else Finding.UNFINISHED

    def _best_score(self, start: Point, trace: Trace, warm: bool) -> Result:
        """For a target without a tolerance: search, and go on until no change of one setting helps."""
        if self._is_direct:
            point = direct.best_states(start, self.relaxation, self.steps, self._rng(trace), trace, warm)
            if self.objective.target.rugged and not self._is_costly:
                point = min(point, self._by_fixing(point, trace), key=Aim(self._smooth).rank)
            point, settled = self._held(point, trace), True
        else:
            point, settled = self._searched(start, trace, warm)
        discrete = self.relaxation.discrete
        if warm and discrete.any():
            # The search over states leaves its start behind.
            point = min(point, start, key=Aim(self._smooth).rank)
        objective = self._noisy.but(constraints=point.objective.constraints, frozen=discrete)

        def descend(moved: Point) -> tuple[Point, bool]:
            if self.options.phase_noise_deg:
                return refit(moved, -np.inf, min(self.steps, NOISY_STEPS), trace), True
            return self._descended(moved, -np.inf, trace)

        end = objective.at(point.settings)
        if discrete.any() and not discrete.all():
            end, settled = descend(end)
        if not settled and not discrete.all():
            return self.result(end.settings, trace)
        trace.enter("single changes")
        trace.expect(1, 2 * len(self.objective.banks))
        end, finding = to_optimum(end, self.relaxation, trace, descend)
        result = self.result(end.settings, trace, finding)
        if point.holds and not result.holds_floor:
            return self.result(point.settings, trace, Finding.UNCHECKED)
        return result

    def _by_fixing(self, point: Point, trace: Trace) -> Point:
        """At a high SNR a rate needs deep nulls. Continuous cells find them, and fixing keeps them."""
        trace.enter("fixing")
        relaxed = refit(point, -np.inf, min(self.steps, 50), Trace(trace.start), 1e-3)
        return quantised(relaxed, self.relaxation, -np.inf, self.steps, trace, parts=14)

    def _descended(self, point: Point, goal: float, trace: Trace) -> tuple[Point, bool]:
        """Run the chosen method, and say whether it ended before its cap."""
        method, before = METHODS[self.options.method], len(trace.history)
        point = method.run(point, self._stop(goal, method.stall), trace)
        return point, len(trace.history) - before < self.steps

    def _searched(self, point: Point, trace: Trace, warm: bool = False) -> tuple[Point, bool]:
        """The point of least error that the search finds, and whether its continuous part settled."""
        options, discrete, method = self.options, self.objective.banks.discrete, METHODS[self.options.method]
        target = self.objective.target
        needs_gain = target.free_scale and (discrete or options.phase_noise_deg)
        first = self._smooth.lead_in()
        if not warm and (needs_gain or target.rugged):
            point = self._smooth.at(self._explored(point.settings, trace))
        on_states = None
        if needs_gain and self._guesses and self.relaxation.discrete.all():
            on_states = self._by_changes(point.settings, self.goal, trace)
            if on_states.meets(self.goal):
                return on_states, True
        if needs_gain:
            trace.enter("gain")
            trace.expect(0.1, 80)
            point = self._smooth.at(gain.strengthened(self._smooth, point.settings, self.steps, trace))
        # Rounding will add to the error, so the continuous design must leave room for it.
        goal = self.goal * (MARGINS[-1] if discrete else 1)
        if first is not self._smooth:
            trace.expect(0.3, 200)
            settings = method.run(first.at(point.settings), self._stop(goal, OPTIMUM), trace).settings
            point = min(self._smooth.at(settings), point, key=lambda one: one.value)
        share = 0.1 if discrete or options.phase_noise_deg else 0.95
        trace.expect(share, 100 if self.objective.is_wide else 300, goal)
        point, settled = self._descended(point, goal, trace)
        if not point.meets(goal) and self.steps:
            point = self._past_the_limits(point, trace)
        if options.phase_noise_deg:
            trace.enter("phase noise")
            trace.expect(0.5 if discrete else 0.9, NOISY_STEPS)
            point = refit(self._noisy.at(point.settings), -np.inf, min(self.steps, NOISY_STEPS), trace)
        if discrete:
            point = quantised(self._smooth.at(point.settings), self.relaxation, goal, self.steps, trace)
        if on_states is not None:
            point = min(on_states, self._smooth.at(point.settings), key=Aim(self._smooth).rank)
        return self._held(point, trace), settled

    def _explored(self, settings: Floats, trace: Trace) -> Floats:
        """From random `settings` to a wide basin: of high gain for a fit, and of high rate for a link."""
        smooth, steps = self._smooth, SHORT_ANNEAL
        if smooth.target.rugged:
            # Noise carries a start past sharp resonances, and at a low SNR those are the best maxima.
            if trace.start and trace.start % 2 == 0 and not self._guesses:
                return settings
            guides = tuple(one.guide(trace.start, smooth.model.outputs) for one in smooth.targets)
            smooth = smooth.but(targets=guides)
            steps = min(steps, int((LATER_ANNEAL if trace.start else FIRST_ANNEAL) * len(settings)))
        if self._guesses:
            trace.expect(
                0.7 if self.relaxation.discrete.all() else 0.3, mean_field.schedule_for(smooth).steps
            )
            return gain.guessed(smooth, self.relaxation, settings, self.steps, trace)
        trace.enter("annealing")
        trace.expect(0.3, steps)
        return anneal(smooth, settings, min(self.steps, steps), self._rng(trace), trace)

    def _by_changes(self, settings: Floats, goal: float, trace: Trace) -> Point:
        """On wide faces: from states of high gain towards an error of `goal`, at little cost in gain."""
        trace.enter("local search")
        trace.expect(0.9, 10, goal)
        search = LinearSearch(self._smooth.at(settings), self.relaxation, trace)
        return self._smooth.at(search.to_goal(goal, gain.GUESS_REWARD / 2).settings)

    def _held(self, point: Point, trace: Trace) -> Point:
        """Where the target outweighed the penalty of a firm constraint, stiffen that until it holds."""
        objective, discrete = self._smooth, self.relaxation.discrete
        for _ in range(5 * any(one.firm for one in objective.constraints)):
            if not (missed := (point := objective.at(point.settings)).missed):
                break
            trace.enter("return loss")
            stiffer = [one.scaled(10) if one.flag in missed else one for one in objective.constraints]
            objective = objective.but(constraints=tuple(stiffer), frozen=discrete)
            point = objective.at(point.settings)
            if discrete.any():
                point = searched(point, self.relaxation, trace, Aim(objective))
            if not discrete.all():
                point = refit(point, self.goal, min(self.steps, 200), trace, 1e-3)
        return point

    def _past_the_limits(self, point: Point, trace: Trace) -> Point:
        """A cell that rests at one end of its range may belong at the other, which no small step finds.

        The search over states does. So it is run on some of the range's values, and its result polished.
        """
        banks = self.objective.banks
        twins = [(twin, own, twin.states) for twin, own in (bank.cell.stepped() for bank in banks)]
        if all(own is None for _, own, _ in twins):
            return point
        trace.enter("states")
        coarse = self._plain.but(banks=banks.recast(twins))
        options = replace(self.options, phase_noise_deg=0.0, maximize_gain=False)
        found = Job(coarse, options, 1).run(Trace(trace.start)).settings
        for span, (twin, own, states) in zip(banks.spans, twins, strict=True):
            if own is not None and states is not None:
                found[span] = own[twin.closest(found[span], states)]
        stop = self._stop(self.goal, 0.01)
        rival = METHODS["lm"].run(self._smooth.at(self.relaxation.smooth(found)), stop, Trace(trace.start))
        trace.record(point := min(point, rival, key=lambda one: one.value))
        return point

    def _most_gain(self, start: Point, trace: Trace, warm: bool) -> Result:
        tolerance, discrete = self.options.tolerance, self.objective.banks.discrete
        noise = self.options.phase_noise_deg
        if self._guesses:
            trace.expect(0.3, mean_field.schedule_for(self._smooth).steps)
            origins = [gain.guessed(self._smooth, self.relaxation, start.settings, self.steps, trace)]
            trace.enter("gain")
        else:
            trace.enter("gain")
            trace.expect(0.4 if discrete else 0.7, gain.ANNEALING_STEPS)
            origins = gain.annealed(self._smooth, start.settings, self.steps, self._rng(trace), trace)
        trace.expect(0.3 if discrete or noise else 0.6, 50 if self.objective.is_wide else 400)
        path = gain.gain_path(self._smooth, origins + [start.settings] * warm, tolerance, self.steps, trace)
        for margin in MARGINS if discrete or noise else (1.0,):
            trace.enter("gain")
            goal = margin * tolerance if noise else tolerance
            by_changes = self._guesses and self.relaxation.discrete.all()
            if not (by_changes and (point := self._by_changes(origins[0], goal, trace)).meets(goal)):
                point = self._from_path(path, margin * tolerance, trace)
            result = self.result(point.settings, trace)
            if result.converged:
                if discrete:
                    result = self._tolerance_spent(point, result, path, trace)
                break
        else:
            plain = self.result(self._searched(start, trace)[0].settings, trace)
            result = min(result, plain, key=self.rank)
        reached: list[Point | Result] = [*path] if discrete or noise else [*path, result]
        curve = np.array(sorted((p.error, p.gain_db) for p in reached))
        return replace(result, tradeoff=curve[curve[:, 1] >= np.maximum.accumulate(curve[:, 1])])

    def _from_path(self, path: list[Point], goal: float, trace: Trace) -> Point:
        """The continuous design of most gain with an error of `goal`, put on the states if there are any."""
        discrete = self.objective.banks.discrete
        trace.expect(0.1 if discrete else 0.9, 50 if self.objective.is_wide else 200)
        point = gain.at_tolerance(self._noisy, path, goal, self.steps, trace)
        if not discrete:
            return point
        point = self._smooth.at(point.settings)
        goal = min(point.error, goal)
        enough = goal if self.options.phase_noise_deg else self.options.tolerance
        return quantised(point, self.relaxation, goal, self.steps, trace, enough)

    def _tolerance_spent(self, point: Point, result: Result, path: list[Point], trace: Trace) -> Result:
        """Trade what the states leave of the tolerance for gain, at the price that the path shows."""
        # Noise adds about as much to any error nearby. The sliver allows for rounding.
        added = 0.0 if result.expected_error is None else 1.1 * (result.expected_error - result.error)
        room = self.goal * (1 - 1e-9) - added
        reward = next((p for p in path if p.error <= room), path[-1]).objective.reward
        point = self._smooth.at(point.settings)
        point = searched(point, self.relaxation, trace, MostGain(room, 1 / reward))
        return min(self.result(point.settings, trace), result, key=self.rank)
