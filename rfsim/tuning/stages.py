"""The stages that a start can pass through. `route.py` chooses among them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rfsim.arrays import Floats
from rfsim.targets.base import Goal
from rfsim.tuning import gain
from rfsim.tuning.discrete import direct, mean_field
from rfsim.tuning.discrete.aims import Aim, MostGain
from rfsim.tuning.discrete.linear_search import LinearSearch
from rfsim.tuning.discrete.quantise import quantised
from rfsim.tuning.discrete.single_changes import Finding, to_optimum
from rfsim.tuning.draws import Purpose, stream
from rfsim.tuning.job import Job
from rfsim.tuning.methods.annealing import anneal
from rfsim.tuning.methods.lbfgs import lbfgs
from rfsim.tuning.methods.registry import METHODS, refit
from rfsim.tuning.objective import Point
from rfsim.tuning.result import Result
from rfsim.tuning.trace import Stop, Trace

# The shares of the tolerance that a continuous design may use up, in turn, before it meets
# states or fresh noise.
MARGINS = (0.7, 0.25, gain.PATH_END)
# With no tolerance to meet, a method ends when 20 steps gain less than this. The second is 0.004 dB.
OPTIMUM, WIDE_OPTIMUM = 1e-7, 1e-3
NOISY_STEPS = 100
# With so few settings, a constraint that still fails gets searches from this many more origins.
FEW_SETTINGS, FAR_ORIGINS = 64, 16
# Of so many draws from the relaxed solution, only the best becomes an origin.
DRAWS_EACH = 4
# No more descents are begun this near to the ceiling, in dB. Each ends when 10 steps gain less than `ROUGH`.
NEAR_CEILING, ROUGH = 0.01, 1e-4
# Nor are they once so many have all ended that near to the first.
AGREEING = 4


class Start:
    """One start of a `job`, from `origin`. Each public method is a stage, which moves `point` on.

    A stage that knows the start's `result` sets it, and no later stage runs.
    """

    def __init__(self, job: Job, origin: Point, trace: Trace) -> None:
        self.job, self.origin, self.point, self.trace = job, origin, origin, trace
        self.result: Result | None = None
        self.rivals: list[Result] = []
        """Results that are kept if the last stage does no better."""
        self.path: list[Point] = []
        """The continuous designs that the search for gain passed."""
        self._smooth, self._relaxation, self._steps = job.smooth, job.relaxation, job.steps
        self._rank, self._noise = Aim(job.smooth).rank, job.options.phase_noise_deg
        self._discrete = job.objective.banks.discrete
        # Rounding will add to the error, so the continuous design must leave room for it.
        self._goal = job.goal * (MARGINS[-1] if self._discrete else 1)
        self._settled, self._on_states = True, list[Point]()
        self._safe: Point | None = None

    def drawn_inside(self) -> None:
        """Begin within the constraints that are hard to regain, at a point to which `held` can return."""
        if not self.point.holds:
            inside = self._smooth.changed(lambda one: one.inside()).at(self.point.settings)
            self.point = self._smooth.at(refit(inside, -np.inf, min(self._steps, 20), self.trace).settings)
        if not self._discrete:
            self._safe = self.point

    def annealed(self, guides: tuple[Goal, ...], steps: int) -> None:
        """To a wide basin of `guides`: of high gain for a fit, and of high rate for a link."""
        self.trace.enter("annealing")
        self.trace.expect(0.3, steps)
        guided, steps = self._smooth.but(targets=guides), min(self._steps, steps)
        self.point = self._smooth.at(anneal(guided, self.point.settings, steps, self._rng(), self.trace))

    def guessed(self, guides: tuple[Goal, ...]) -> None:
        """The same on wide faces."""
        share = 0.7 if self._relaxation.discrete.all() else 0.3
        self.point = self._smooth.at(self._guess(guides, share))

    def changed(self) -> None:
        """On wide faces, many changes of state at once may meet the tolerance without a continuous design."""
        self._on_states = [self._by_changes(self.point.settings, self.job.goal)]
        if self._on_states[0].meets(self.job.goal):
            self.result = self._result(self._on_states[0])

    def strengthened(self) -> None:
        self.trace.enter("gain")
        self.trace.expect(0.1, 80)
        self.point = self._smooth.at(
            gain.strengthened(self._smooth, self.point.settings, self._steps, self.trace)
        )

    def led_in(self) -> None:
        """Tune for the easier objectives first, from the easiest on."""
        stages, settings = [self._smooth], self.point.settings
        while (eased := stages[-1].lead_in()) is not stages[-1]:
            stages.append(eased)
        self.trace.expect(0.3, 200 * (len(stages) - 1))
        for eased in stages[:0:-1]:
            stop = self._stop(self._goal, OPTIMUM)
            settings = METHODS[self.job.options.method].run(eased.at(settings), stop, self.trace).settings
        self.point = min(self._smooth.at(settings), self.point, key=lambda one: one.value)

    def descended(self) -> None:
        share = 0.1 if self._discrete or self._noise else 0.95
        self.trace.expect(share, 100 if self._smooth.is_wide else 300, self._goal)
        self.point, self._settled = self._descent(self.point, self._goal)

    def swept(self) -> None:
        """To the best settings of cells that do not couple. Continuous ones are then only near them."""
        self.trace.enter("common phase")
        origin = self._smooth.at(self._relaxation.snapped(self.point.settings))
        self.point = min([origin, *self._drawn(1, 1)], key=self._rank)
        self.trace.record(self.point)

    def drawn(self) -> None:
        self.point = min(self._drawn(1, 1), key=self._rank, default=self.point)

    def descended_again(self, count: int) -> None:
        """Go on with the best of `count` more descents, or of fewer if they meet the ceiling or all agree."""
        proof, best, scores = self.job.proof, self.point, [self.point.score]
        enough = np.inf if proof is None else proof.ceiling.score - NEAR_CEILING
        if best.holds and best.score >= enough:
            return
        self.trace.enter("more descents")
        self.trace.expect(0.8, count)
        for origin in self._drawn(count):
            end = lbfgs(origin, Stop(-np.inf, self._steps, ROUGH, 10), Trace(self.trace.start))
            best = min(best, end, key=self._rank)
            self.trace.tick(best)
            scores.append(end.score)
            agree = len(scores) > AGREEING and np.ptp(scores) < NEAR_CEILING
            if best.holds and (best.score >= enough or agree):
                break
        if best is not self.point:
            self.trace.record(best)
            self.point, self._settled = self._descent(best, self._goal)

    def past_the_limits(self, run: Callable[[Job, Trace], Result]) -> None:
        """A cell that rests at one end of its range may belong at the other, which no small step finds.

        The search over states does. So it is `run` on some of the range's values, and its result polished.
        """
        job, trace, banks = self.job, self.trace, self.job.objective.banks
        if self.point.meets(self._goal) or not self._steps:
            return
        twins = [(twin, own, twin.states) for twin, own in (bank.cell.stepped() for bank in banks)]
        if all(own is None for _, own, _ in twins):
            return
        trace.enter("states")
        options = replace(job.options, phase_noise_deg=0.0, maximize_gain=False)
        found = run(Job(job.plain.but(banks=banks.recast(twins)), options, 1), Trace(trace.start)).settings
        for span, (twin, own, states) in zip(banks.spans, twins, strict=True):
            if own is not None and states is not None:
                found[span] = own[twin.closest(found[span], states)]
        rival = self._smooth.at(self._relaxation.smooth(found))
        rival = METHODS["lm"].run(rival, self._stop(job.goal, 0.01), Trace(trace.start))
        self.point = min(self.point, rival, key=lambda one: one.value)
        trace.record(self.point)

    def under_noise(self) -> None:
        self.trace.enter("phase noise")
        self.trace.expect(0.5 if self._discrete else 0.9, NOISY_STEPS)
        self.point = self._noisy_descent(self.job.noisy.at(self.point.settings))

    def fixed(self) -> None:
        """From the continuous design to the states."""
        point = self._smooth.at(self.point.settings)
        self.point = quantised(point, self._relaxation, self._goal, self._steps, self.trace)
        if self._on_states:
            self.point = min(*self._on_states, self._smooth.at(self.point.settings), key=self._rank)

    def on_states(self, warm: bool, turns: int = 0, draws: int = 0) -> None:
        """It also climbs from the phase conjugate at `turns` common phases, and from so many `draws`."""
        feet = [self._relaxation.snapped(one.settings) for one in self._drawn(draws)]
        ring = list(mean_field.turned(self.point, self._relaxation, turns, 0.02)) if turns else []
        self.point = direct.best_states(
            self.point, self._relaxation, self._steps, self._rng(), self.trace, warm, feet, ring
        )

    def fixed_anew(self) -> None:
        """At a high SNR a rate needs deep nulls. Continuous cells find them, and fixing keeps them."""
        self.trace.enter("fixing")
        relaxed = refit(self.point, -np.inf, min(self._steps, 50), Trace(self.trace.start), 1e-3)
        rival = quantised(relaxed, self._relaxation, -np.inf, self._steps, self.trace, parts=14)
        self.point = min(self.point, rival, key=self._rank)

    def held(self) -> None:
        """Where the target outweighed the penalty of a firm constraint, stiffen that until it holds."""
        objective, point, discrete = self._smooth, self.point, self._relaxation.discrete
        for attempt in range(5):
            if not (missed := (point := objective.at(point.settings)).missed):
                break
            self.trace.enter(next(one.stage for one in objective.constraints if one.flag in missed))
            # A deep floor leaves so small a penalty that tenfold steps never outweigh the target.
            factor = 10.0 if attempt < 3 else float(np.clip(10 / max(point.penalty, 1e-300), 10, 1e12))
            stiffer = [one.scaled(factor) if one.flag in missed else one for one in objective.constraints]
            objective = objective.but(constraints=tuple(stiffer), frozen=discrete)
            # What two stiffer penalties have not mended is a trap.
            point = objective.at((self._safe or point if attempt == 2 else point).settings)
            if discrete.any():
                point = direct.searched(point, self._relaxation, self.trace, Aim(objective))
            if discrete.all() and attempt == 4 and objective.banks.size <= FEW_SETTINGS:
                point = self._from_afar(point)
            if not discrete.all():
                point = refit(point, self.job.goal, min(self._steps, 200), self.trace, 1e-3)
        self.point = point

    def no_worse(self) -> None:
        """The search over states leaves its origin behind."""
        self.point = min(self.point, self.origin, key=self._rank)

    def proved(self) -> None:
        """For a target without a tolerance: go on until no change of one setting helps."""

        def descend(moved: Point) -> tuple[Point, bool]:
            return (self._noisy_descent(moved), True) if self._noise else self._descent(moved, -np.inf)

        point, settled, discrete = self.point, self._settled, self._relaxation.discrete
        end = self.job.noisy.but(constraints=point.objective.constraints, frozen=discrete).at(point.settings)
        if discrete.any() and not discrete.all():
            end, settled = descend(end)
        if not settled and not discrete.all():
            self.point = end
            return
        self.trace.enter("single changes")
        self.trace.expect(1, 2 * len(self._relaxation.banks))
        end, finding = to_optimum(end, self._relaxation, self.trace, descend)
        if point.holds and not (self._smooth.at(end.settings) if self._noise else end).holds:
            end, finding = point, Finding.UNCHECKED
        self.result = self._result(end, finding)

    def most_gain(self, guesses: bool, warm: bool) -> None:
        """Follow the optimum while the reward for gain falls. If that misses the tolerance, it is a rival."""
        job, trace, tolerance = self.job, self.trace, self.job.goal
        inexact, settings = self._discrete or self._noise, self.origin.settings
        if guesses:
            origins = [self._guess(self._smooth.targets, 0.3)]
        else:
            trace.enter("gain")
            trace.expect(0.4 if self._discrete else 0.7, gain.ANNEALING_STEPS)
            origins = gain.annealed(self._smooth, settings, self._steps, self._rng(), trace)
        trace.enter("gain")
        trace.expect(0.3 if inexact else 0.6, 50 if self._smooth.is_wide else 400)
        self.path = gain.gain_path(self._smooth, origins + [settings] * warm, tolerance, self._steps, trace)
        for margin in MARGINS if inexact else (1.0,):
            trace.enter("gain")
            goal = margin * tolerance if self._noise else tolerance
            by_changes = guesses and job.relaxation.discrete.all()
            if not (by_changes and (point := self._by_changes(origins[0], goal)).meets(goal)):
                point = self._from_path(margin * tolerance)
            if (result := self._result(point)).converged:
                self.result = self._tolerance_spent(point, result) if self._discrete else result
                return
        self.rivals.append(result)

    def _from_afar(self, point: Point) -> Point:
        """Few states may hold a constraint, and none near `point`. So search from others until one does."""
        objective, relaxation, rng = point.objective, self._relaxation, self._rng()
        for _ in range(FAR_ORIGINS):
            if point.holds:
                break
            if origin := objective.attempt(relaxation.snapped(relaxation.banks.random(rng))):
                aim = Aim(objective)
                point = aim.best([point, direct.searched(origin, relaxation, self.trace, aim)])
        return point

    def _result(self, point: Point, finding: Finding = Finding.UNFINISHED) -> Result:
        return self.job.result(point.settings, self.trace, finding)

    def _rng(self) -> np.random.Generator:
        return stream(self.job.options.seed, Purpose.ANNEALING, self.trace.start)

    def _drawn(self, count: int, each: int = DRAWS_EACH) -> list[Point]:
        """The best of `each` times as many draws from the ceiling's relaxed solution, or else at random."""
        job, rng = self.job, stream(self.job.options.seed, Purpose.DRAWS, self.trace.start)
        draws = (
            self._relaxation.smooth(job.proof.draw(rng)) if job.proof else self._relaxation.banks.random(rng)
            for _ in range(count * each)
        )
        return sorted(filter(None, map(self._smooth.attempt, draws)), key=self._rank)[:count]

    def _stop(self, goal: float, stall: float | None) -> Stop:
        """When a method ends. `stall` counts only where there is a goal."""
        if np.isfinite(goal):
            return Stop(goal, self._steps, stall)
        window = None if self.job.options.method == "descent" else 20
        costly = self.job.is_costly or self._smooth.apart
        return Stop(goal, self._steps, WIDE_OPTIMUM if costly else OPTIMUM, window)

    def _descent(self, point: Point, goal: float) -> tuple[Point, bool]:
        """Run the chosen method, and say whether it ended before its cap."""
        method, before = METHODS[self.job.options.method], len(self.trace.history)
        point = method.run(point, self._stop(goal, method.stall), self.trace)
        return point, len(self.trace.history) - before < self._steps

    def _noisy_descent(self, point: Point) -> Point:
        return refit(point, -np.inf, min(self._steps, NOISY_STEPS), self.trace)

    def _guess(self, guides: tuple[Goal, ...], share: float) -> Floats:
        guided = self._smooth.but(targets=guides)
        self.trace.expect(share, mean_field.schedule_for(guided).steps)
        return gain.guessed(guided, self._relaxation, self.point.settings, self._steps, self.trace)

    def _by_changes(self, settings: Floats, goal: float) -> Point:
        """On wide faces: from states of high gain towards an error of `goal`, at little cost in gain."""
        self.trace.enter("local search")
        self.trace.expect(0.9, 10, goal)
        search = LinearSearch(self._smooth.at(settings), self._relaxation, self.trace)
        return self._smooth.at(search.to_goal(goal, gain.GUESS_REWARD / 2).settings)

    def _from_path(self, goal: float) -> Point:
        """The continuous design of most gain with an error of `goal`, put on the states if there are any."""
        self.trace.expect(0.1 if self._discrete else 0.9, 50 if self._smooth.is_wide else 200)
        point = gain.at_tolerance(self.job.noisy, self.path, goal, self._steps, self.trace)
        if not self._discrete:
            return point
        point = self._smooth.at(point.settings)
        goal = min(point.error, goal)
        enough = goal if self._noise else self.job.goal
        return quantised(point, self._relaxation, goal, self._steps, self.trace, enough)

    def _tolerance_spent(self, point: Point, result: Result) -> Result:
        """Trade what the states leave of the tolerance for gain, at the price that the path shows."""
        # Noise adds about as much to any error nearby. The sliver allows for rounding.
        added = 0.0 if result.expected_error is None else 1.1 * (result.expected_error - result.error)
        room = self.job.goal * (1 - 1e-9) - added
        reward = next((p for p in self.path if p.error <= room), self.path[-1]).objective.reward
        point = self._smooth.at(point.settings)
        point = direct.searched(point, self._relaxation, self.trace, MostGain(room, 1 / reward))
        return min(self._result(point), result, key=self.job.rank)
