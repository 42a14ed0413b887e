"""Measure, correct, repeat. The next settings follow from the model and the measurements so far alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats, squares, whole_number
from rfsim.bench.data.measurements import Ends, Given, Measurement, are_magnitudes, measurement_of
from rfsim.bench.trimming.retuning import Anchored, Retuning
from rfsim.cells.base import SLACK
from rfsim.constraints.loop_gain import warn_of_oscillation
from rfsim.errors import InputError, plural, warn
from rfsim.models.base import Model
from rfsim.networks.fixtures import Fixtures
from rfsim.solvers.linalg import threads_for
from rfsim.targets.base import Goal
from rfsim.tuning.discrete.single_changes import Finding
from rfsim.tuning.objective import Objective, Point
from rfsim.tuning.options import TuningOptions
from rfsim.tuning.result import Interrupted, Result, result_at

# The share of a step's effect that the model is taken to get wrong, until a step has shown it.
FIRST_DOUBT = 0.003
# A trim may plan to give up this much of the first measurement's gain. Settings that lose twice as much
# are never the best.
GAIN_SLACK_DB = 1.0
FAR_OFF = 0.3
# A surprise beyond this share of the power is the model's fault, whatever the step.
NOISIEST = 0.002
# A surprise of so many times what can account for it contradicts the best measurement, or leaves it in doubt.
CONTRADICTS, LEAVES_DOUBT = 9.0, 3.0
# For a target that has no error to compare with: a change of H by this share of its power does not matter.
SLIGHT = 3e-4


class TrimMeasurement(NamedTuple):
    """Settings, and H as measured with them: (frequencies, outputs, inputs), NaN where it was not."""

    settings: Floats
    transfer: Complex


class _Step(NamedTuple):
    """All against ‖Y‖²: the change that the model foresaw, its miss, and `Retuning.reach`."""

    foreseen: float
    surprise: float
    reach: float


@dataclass(frozen=True, eq=False)
class Trim(Result):
    """The `Result` of `trim`: its best settings. `error`, `gain_db` and `history` are as measured.

    `holds_floor` is as measured too, where the measurements hold the inputs' reflections; else it is the
    model's. `measurements` has the `settings` and the `transfer` of each step.
    """

    measurements: tuple[TrimMeasurement, ...] = field(default=(), repr=False)
    best: int = 0
    """The index of `settings` among the `measurements`."""
    stopped: str = ""
    """Why it ended: "steps", "tolerance", "noise", "no better step" or "interrupted"."""
    changes: tuple[int, ...] = ()
    """The indices of the `measurements` that showed a change of the bench. Earlier ones no longer hold."""

    @property
    def score(self) -> float:
        return float(self.scores[self.best])


class Trimmer:
    """`add` each measurement, and ask for the `next` settings."""

    _anchored: Anchored
    _retuning: Retuning
    _point: Point
    """All three are at the `best` measurement."""
    _latest: tuple[Anchored, Point]
    _known_surprise: float
    """The least of any step up to the best, which is at least the noise."""

    def __init__(
        self, model: Model, target: ArrayLike | Goal, weights: ArrayLike | None, options: TuningOptions
    ) -> None:
        self.model, self._options = model, options
        self.floor = options.floor
        self._objective = Objective.of(model, target, weights)
        if self._objective.model is not model:
            raise InputError(
                "a trim compares the probes with the model, and a beam is not measured at the probes. Put a "
                'probe in the beam\'s direction, and trim for the received power: kind = "power"'
            )
        options.warn_if_idle(model, self._objective.target)
        self._objective = self._objective.under(options.constraints(self._objective.feedback))
        self.reading = self._objective.target.reading
        self.clear()

    def clear(self) -> None:
        """Forget every measurement."""
        self.measurements: list[TrimMeasurement] = []
        self.scores: list[float] = []
        self.gains_db: list[float] = []
        self.return_losses_db: list[float | None] = []
        """The least of any input, where there is a floor and every input's reflection was measured."""
        self.complete = True
        """Whether the scores come from measurements alone, with nothing filled in by the model."""
        self.changes: list[int] = []
        """The indices of the measurements that showed a change of the bench."""
        self.best, self._doubt, self._steps = 0, FIRST_DOUBT, list[_Step]()
        self._in_doubt = self.contradicted = False

    def add(self, settings: Floats, measured: Measurement) -> None:
        transfer = measured.transfer
        if np.isnan(transfer).any():
            warn("some entries of H were not measured; the model stands in for them, in the figures too")
            self.complete = False
        if are_magnitudes(transfer) and not are_magnitudes(own := self.model.transfer(settings)):
            warn("the measurement holds no phase; the model's stands in for it, in the figures too")
            self.complete &= self._objective.target.match == "magnitude"
            transfer = transfer * np.exp(1j * np.angle(own))
        anchored = Anchored(self.model, settings, transfer, measured.reflections if self.floor else None)
        if not self.scores and anchored.mismatch > FAR_OFF:
            warn("the model is far from the first measurement, so trimming may stall; calibrate it first")
        point = self._objective.on(anchored).at(settings)
        self.measurements.append(TrimMeasurement(settings, measured.transfer))
        self.return_losses_db.append(self._return_loss_db(measured))
        self.scores.append(point.score)
        self.gains_db.append(point.gain_db)
        earlier, self._latest = self._latest if len(self.scores) > 1 else None, (anchored, point)
        if earlier is not None and self.same(settings, self.measurements[self.best].settings):
            if self._confirms(anchored, earlier[0]):
                return
        elif earlier is not None:
            before = self._observed(self._anchored, self.measurements[self.best].settings)
            foreseen, after = self._observed(self._anchored, settings), self._observed(anchored, settings)
            change, surprise = (
                squares(foreseen - other).sum() / squares(before).sum() for other in (before, after)
            )
            self._steps.append(step := _Step(change, surprise, self._retuning.reach(settings)))
            shown = min(1.0, max(step.surprise / max(step.reach, 1e-300), 1e-6))
            if self._rank(point) >= self._rank(self._point) or self._weak(point.gain_db, 2):
                self._doubt = max(4 * self._doubt, 2 * shown)
                self._weigh(step)
                return
            self._doubt = shown / 2
        self.best, self._anchored, self._point = len(self.scores) - 1, anchored, point
        self._retuning = Retuning(self._objective.on(anchored), settings, self._options.loop_limit)
        self._in_doubt = self.contradicted = False
        self._known_surprise = min((step.surprise for step in self._steps), default=0.0)

    @property
    def shown(self) -> int:
        """The index of the measurement to report: the best, unless it is `contradicted`."""
        return len(self.scores) - 1 if self.contradicted else self.best

    def wants_again(self, settings: Floats) -> bool:
        """Whether these are the best settings, and later measurements have put their figure in doubt."""
        return self._in_doubt and self.same(settings, self.measurements[self.best].settings)

    def _must_repeat(self, stopped: str | None) -> bool:
        """Whether to measure the best settings again now, since the bench may have changed."""
        return self.contradicted or (self._in_doubt and stopped not in (None, "noise"))

    def meets(self, tolerance: float | None) -> bool:
        """Whether the best measurement meets `tolerance`, and any floor."""
        goal = None if tolerance is None or self.contradicted else self._objective.target.goal(tolerance)
        return goal is not None and self._point.meets(goal)

    def next(self, stopped: str | None = None) -> tuple[Floats, str | None]:
        """The settings to measure; or the best so far, and why there is nothing more to measure.

        With a reason why the trim is `stopped`, it asks for nothing but the best settings again.
        """
        best = self.measurements[self.best].settings
        settings, stopped = (best, stopped) if stopped or self.contradicted else self._step(best)
        return (best, None) if self._must_repeat(stopped) else (settings, stopped)

    def _step(self, best: Floats) -> tuple[Floats, str | None]:
        if self._at_noise():
            return best, "noise"
        start, size, reward = self._retuning.start, self._retuning.size, 0.0
        with threads_for(self.model.widest):
            for doubt in self._doubt * 4.0 ** np.arange(4):
                settings, point = self._retuning.step(doubt, reward)
                while self._weak(point.gain_db, 1) and reward < 16 * size:
                    reward = 4 * reward or size / 4
                    settings, point = self._retuning.step(doubt, reward)
                if point.value > start.value - 1e-4 * size - 1e-20:
                    break
                if not any(self.same(settings, old.settings) for old in self.measurements[self._since :]):
                    return settings, None
        return best, "no better step"

    def loop_gain(self, settings: Floats) -> float | None:
        """On the model, over all the frequencies of its data. It is None if every part is passive."""
        return max(self._objective.feedback.gains(self.model.banks, settings).values(), default=None)

    def same(self, a: Floats, b: Floats) -> bool:
        pairs = zip(self.model.banks.by_cell(a), self.model.banks.by_cell(b), strict=True)
        return all(
            abs(k.cell.distance(x, y)).max() <= 1e-5 * SLACK * k.cell.scale for (k, x), (_, y) in pairs
        )

    def result(self, stopped: str) -> Trim:
        finding = Finding.OPTIMUM if stopped in ("noise", "no better step") else Finding.UNFINISHED
        best = result_at(
            self._latest[1] if self.contradicted else self._point,
            self._options,
            [],
            ["trim"],
            finding=finding,
        )
        warn_of_oscillation(best.loop_gain)
        scores = np.array(self.scores)
        as_measured = {
            "converged": best.converged and self.complete,
            "history": self.reading.error(scores),
            "scores": scores,
        }
        return Trim(
            **vars(best) | as_measured,
            best=self.shown,
            measurements=tuple(self.measurements),
            stopped=stopped,
            changes=tuple(self.changes),
        )

    def summary(self, stopped: str | None) -> dict[str, object]:
        """The figures of the measurement that is `shown`, by their keys in summary.json."""
        best = self.result(stopped or "steps")
        return {"error": best.error, self.reading.key: best.score, "gain_db": best.gain_db} | {
            "converged": best.converged,
            "stopped": stopped,
            "best": best.best + 1,
            "measurements": len(self.scores),
            "holds_floor": best.holds_floor,
            "return_loss_db": self.return_losses_db[best.best],
            "changes": [index + 1 for index in self.changes],
        }

    @property
    def _since(self) -> int:
        """The first measurement of the bench as it now is."""
        return self.changes[-1] if self.changes else 0

    @property
    def _slight(self) -> float:
        """A change of H, against ‖Y‖², that leaves the best measurement's figure about as it is."""
        if not self._objective.target.least_squares:
            return SLIGHT
        return max(self.scores[self.best], self._known_surprise, 1e-20)

    def _weigh(self, step: _Step) -> None:
        """Judge whether a step that was no better speaks against the best measurement."""
        self._in_doubt = step.surprise > LEAVES_DOUBT * self._slight
        self.contradicted = step.surprise > CONTRADICTS * max(
            self._slight, self._known_surprise, step.foreseen
        )

    def _confirms(self, again: Anchored, earlier: Anchored) -> bool:
        """Whether the best settings gave the same `again`. The `earlier` measurement is the one before."""
        best, other = self.measurements[self.best].settings, self.measurements[-2].settings
        before = self._observed(self._anchored, best)
        moved = squares(self._observed(again, best) - before).sum() / squares(before).sum()
        self._in_doubt = self.contradicted = False
        # A changed bench explains the surprising measurement, and noise does not.
        left = (
            squares(self._observed(again, other) - self._observed(earlier, other)).sum()
            / squares(before).sum()
        )
        if self.same(best, other):
            left = LEAVES_DOUBT * self._known_surprise if self._steps else np.inf
        if moved > LEAVES_DOUBT * max(self._slight, left):
            self.changes.append(len(self.scores) - 1)
            self._doubt, self._steps = FIRST_DOUBT, []
            then, now = (self.reading.text(self.scores[k]) for k in (self.best, -1))
            warn(
                f"the bench has changed: the settings of measurement {self.best + 1} gave {then}, and now "
                f"give {now}. If the trim stalls from here, calibrate again"
            )
        return bool(moved < 1e-3 * self._slight)

    def _rank(self, point: Point) -> tuple[bool, float]:
        """Lower is better. Of two that miss a constraint, the penalty counts too."""
        return not point.holds, self.reading.sign * point.score if point.holds else point.value

    def _return_loss_db(self, measured: Measurement) -> float | None:
        if self.floor is None:
            return None
        sizes = abs(measured.reflections[[case.point for case in self._objective.cases]])
        if np.isnan(sizes).any():
            warn(
                f"the minimum of {self.floor.db:g} dB is not checked against the measurement, which lacks "
                "some input's reflection; the model stands in for that"
            )
            return None
        return float(-20 * np.log10(sizes.max()))

    def _weak(self, gain_db: float, slacks: int) -> bool:
        return (
            self._objective.target.free_scale
            and gain_db < self.gains_db[self._since] - slacks * GAIN_SLACK_DB
        )

    def _observed(self, anchored: Anchored, settings: Floats) -> Complex:
        h, objective = anchored.transfer(settings), self._objective
        return np.array(
            [c.weight**0.5 * objective.targets[c.point].observed(h[c.point]) for c in objective.cases]
        )

    def _at_noise(self) -> bool:
        """A wrong model's surprise shrinks with the step, and noise does not."""
        if not self._steps or (last := self._steps[-1]).foreseen > 1.5 * last.surprise:
            return False
        # Noise also cannot account for a residual far above it.
        left = self.scores[self.best] if self._objective.target.least_squares else 0.0
        if last.surprise > NOISIEST or left > 3 * last.surprise:
            return False
        return any(
            step.reach > 3 * last.reach
            and step.surprise > last.surprise / 3
            and step.surprise * last.reach < last.surprise * step.reach / 3
            for step in self._steps[:-1]
        )


def trim(
    model: Model,
    target: ArrayLike | Goal,
    settings: ArrayLike,
    measure: Callable[[Floats], Given],
    *,
    steps: int = 5,
    tolerance: float | None = None,
    weights: ArrayLike | None = None,
    return_loss_db: float | None = None,
    stability_margin_db: float | None = None,
    fixtures: Fixtures | None = None,
) -> Trim:
    """Measure `settings`, then correct and measure again, up to `steps` times.

    measure: sets the hardware, and gives a Network of the inputs and outputs, or the transfer.
    tolerance: a measured error at which to stop. By default it goes on to the noise.
    weights, return_loss_db: as in `optimize`. The minimum is checked against the measured reflections if
        `measure` gives them, and else against the model's, with a warning.
    stability_margin_db: as in `optimize`. No step takes the model's loop gain past that margin.
    fixtures: known two-ports to remove from each measurement.

    If a step goes far worse than the model can account for, the bench may have changed. The best settings
    are then measured again, which does not count as a step, and their new figure takes the old one's place.

    An exception in `measure` is raised as it is, and Ctrl-C as `Interrupted`. Either has the `Trim` so far
    as its `result`.

        result = rfsim.trim(calibration.model, theta, tuned.settings, measure, steps=5)
    """
    options = TuningOptions(
        tolerance=1e-4 if tolerance is None else tolerance,
        return_loss_db=return_loss_db,
        stability_margin_db=stability_margin_db,
    )
    trimmer, steps = Trimmer(model, target, weights, options), whole_number(steps, "steps", 0)
    tolerance = None if tolerance is None else options.tolerance
    if not callable(measure):
        raise InputError("measure must be a function that takes settings and gives a Network or a transfer")
    values, ends = model.banks.checked(settings), Ends(model, fixtures)

    def take(values: Floats) -> Measurement:
        return ends.bare(
            measurement_of(measure(values.copy()), model, f"measurement {len(trimmer.scores) + 1}")
        )

    try:
        trimmer.add(values, take(values))
        stopped = carried_on(trimmer, take, steps, tolerance)
    except BaseException as error:
        so_far = trimmer.result("interrupted") if trimmer.gains_db else None
        if so_far is not None and isinstance(error, KeyboardInterrupt):
            raise Interrupted(so_far) from None
        vars(error)["result"] = so_far
        if so_far is not None:
            error.add_note(
                f"rfsim.trim: this exception's .result holds {plural(len(so_far.history), 'measurement')}"
            )
        raise
    return trimmer.result(stopped)


def carried_on(
    trimmer: Trimmer, take: Callable[[Floats], Measurement], steps: int, tolerance: float | None
) -> str:
    """Measure until `steps` other settings than the first have been tried, and say why it stopped."""
    while True:
        tried = len({one.settings.tobytes() for one in trimmer.measurements}) - 1
        values, stopped = trimmer.next(
            "tolerance" if trimmer.meets(tolerance) else "steps" if tried >= steps else None
        )
        if stopped is not None:
            return stopped
        trimmer.add(values, take(values))


def replayed(trimmer: Trimmer, records: Sequence[tuple[Floats, Measurement]]) -> None:
    """Add these settings with their measurements.

    Settings that were measured more than once count once, with their latest measurement. Only a repeat that
    the trimmer could have asked for gets a row of its own.
    """
    rows: list[tuple[Floats, Measurement]] = []
    for settings, measured in records:
        same = [k for k, (old, _) in enumerate(rows) if trimmer.same(old, settings)]
        for k, (_, old) in enumerate(rows):
            if k not in same and np.array_equal(old.transfer, measured.transfer, equal_nan=True):
                raise InputError(
                    f"it is the same as measurement {k + 1}, which had other settings; measure again"
                )
        row = same[-1] if same and not trimmer.wants_again(settings) else len(rows)
        rows[row : row + 1] = [(settings, measured)]
        if row < len(trimmer.scores):
            trimmer.clear()
        for one in rows[len(trimmer.scores) :]:
            trimmer.add(*one)
