"""One trim: tune again on the model plus the measured offset, without going further than the model holds.

Moving a setting by δ changes Y by about slope·δ, of which the model gets some share wrong. So a trim lowers

    cost(model + offset) + doubt·Σ ‖slope‖²·δ² / ‖Y‖²

which for a fit is a damped Gauss–Newton step with the measured residual: space mapping.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats, Indices
from rfsim.bench.data.measurements import are_magnitudes
from rfsim.models.base import Model
from rfsim.solvers.blocks import Bypassed, Sides, Solution
from rfsim.tuning.discrete.aims import Aim
from rfsim.tuning.discrete.local_search import PAIR_POOL, Walk, tabu, windows_of
from rfsim.tuning.discrete.relaxation import Relaxation
from rfsim.tuning.methods.lbfgs import lbfgs
from rfsim.tuning.objective import Objective, Point
from rfsim.tuning.trace import Stop, Trace

SMOOTH_STEPS = 400
PATIENCE = 100
# How often a step is tried, under ever stiffer penalties on the loop gain.
ATTEMPTS = 5


class Anchored:
    """factor·H + offset, which is exactly what was `measured` at `settings`. So are the inputs' reflections.

    The model stands in for whatever was not measured.
    """

    def __init__(
        self, model: Model, settings: Floats, measured: Complex, reflections: Complex | None
    ) -> None:
        self._model, self.widest, self.coupled = model, model.widest, model.coupled
        self.gain_is_relative, self.provenance = model.gain_is_relative, model.provenance
        self.inputs, self.outputs = model.inputs, model.outputs
        self.frequencies, self.banks = model.frequencies, model.banks
        h, seen = model.transfer(settings), ~np.isnan(measured)
        pair = [np.where(seen, x, 0).reshape(len(h), -1) for x in (h, measured)]
        sizes = np.linalg.norm(pair[1], axis=1) / np.maximum(np.linalg.norm(pair[0], axis=1), 1e-300)
        self._factors = sizes * np.exp(1j * np.angle(np.vecdot(*pair)))
        self._offsets = np.zeros((len(h), *(model.inputs + model.outputs,) * 2), complex)
        offsets = measured - self._factors[:, None, None] * h
        self._offsets[:, self.inputs :, : self.inputs] = np.where(seen, offsets, 0)
        self.mismatch = float((np.linalg.norm(self._offsets) / np.linalg.norm(pair[1])) ** 2)
        if reflections is not None:
            inputs = np.arange(self.inputs)
            own = model.network(settings).s[:, inputs, inputs]
            if are_magnitudes(reflections):
                reflections = reflections * np.exp(1j * np.angle(own))
            self._offsets[:, inputs, inputs] = np.where(np.isnan(reflections), 0, reflections - own)

    def transfer(self, settings: ArrayLike) -> Complex:
        offsets = self._offsets[:, self.inputs :, : self.inputs]
        return self._factors[:, None, None] * self._model.transfer(settings) + offsets

    def solve(self, cells: Sequence[Complex], point: int) -> Solution:
        inner, factor = self._model.solve(cells, point), self._factors[point]
        solution = Bypassed(inner, Sides.of(self._offsets[point], self.inputs))
        solution.transfer = solution.transfer + (factor - 1) * inner.transfer
        solution.response = lambda: [factor * rows for rows in inner.response()]
        return solution

    def surroundings(self, cells: Sequence[Complex], point: int, layers: range) -> Sides:
        sides = self._model.surroundings(cells, point, layers)
        rows = np.repeat([1, self._factors[point]], [self.inputs, self.outputs])[:, None]
        return sides._replace(s11=rows * sides.s11 + self._offsets[point], s12=rows * sides.s12)


class _Doubt(NamedTuple):
    """The `Toll` of Σ weight·δ², where δ is how far each setting has moved from the `origin`."""

    origin: Floats
    weights: Floats
    cyclic: np.ndarray

    def costs(self, values: Floats, places: Indices | slice) -> Floats:
        return self.weights[places] * self._moved(values, places) ** 2

    def slopes(self, settings: Floats) -> Floats:
        return 2 * self.weights * self._moved(settings, slice(None))

    def _moved(self, values: Floats, places: Indices | slice) -> Floats:
        moved = values - self.origin[places]
        return np.where(self.cyclic[places], (moved + np.pi) % (2 * np.pi) - np.pi, moved)


class Retuning:
    """Steps from `settings`, on an `objective` whose model is anchored there, within `loop_limit`."""

    def __init__(self, objective: Objective, settings: Floats, loop_limit: float) -> None:
        self._relaxation = relaxation = Relaxation(objective.banks, objective.centre)
        self._origin = relaxation.smooth(settings)
        self._smooth = objective.but(banks=relaxation.banks).widened(self._origin, first=True)
        self._most_loop_gain = max(loop_limit, self._loop_gain(self._origin))
        self.start = self._smooth.at(self._origin)
        self.size = objective.target.yardstick or max(abs(self.start.value), 1e-30)
        """What a change of cost is judged against."""
        sizes = np.asarray(sum(one.case.weight * one.slope_sizes() for one in self.start.solved()))
        # A cell that the model thinks idle may not be.
        banks = relaxation.banks
        self._sizes = sizes + 0.2 * np.mean(sizes * banks.scale**2) / banks.scale**2 + 1e-30
        self._cyclic = np.repeat([bank.cell.cyclic for bank in banks], [bank.size for bank in banks])

    def reach(self, settings: Floats) -> float:
        """Σ ‖slope‖²·δ² / ‖Y‖² of the step to `settings`."""
        return float(self._toll(1.0).costs(self._relaxation.smooth(settings), slice(None)).sum())

    def step(self, doubt: float, reward: float) -> tuple[Floats, Point]:
        """The next settings, and what the anchored model says of them. `reward` is for a neper of power.

        The hardware will be set to them, so they never take its loop gain further past the margin.
        """
        objective = self._smooth.but(reward=reward, toll=self._toll(doubt))
        for _ in range(ATTEMPTS):
            found = self._best(objective)
            if self._loop_gain(found) <= self._most_loop_gain:
                break
            stiffer = objective.changed(lambda one: one if one.frequencies is None else one.scaled(10))
            objective = stiffer.widened(found)
        else:
            found = self._origin
        return self._relaxation.settings(found), self._smooth.at(found)

    def _loop_gain(self, smooth: Floats) -> float:
        return max(self._smooth.feedback.gains(self._smooth.banks, smooth).values(), default=0.0)

    def _best(self, objective: Objective) -> Floats:
        discrete, aim = self._relaxation.discrete, Aim(objective, reward=objective.reward)
        found = self._descended(objective, self._origin)
        if discrete.any():
            # Rounding suits fine states, and single moves from where the hardware stands suit coarse ones.
            starts = np.where(discrete, self._origin, found), self._relaxation.snapped(found)
            ends = [self._searched(objective, start) for start in starts]
            if not discrete.all():
                ends = [self._descended(objective.but(frozen=discrete), end) for end in ends]
            found = min(ends, key=lambda end: aim.rank(objective.at(end)))
        return found

    def _toll(self, doubt: float) -> _Doubt:
        return _Doubt(self._origin, doubt * self._sizes, self._cyclic)

    def _descended(self, objective: Objective, start: Floats) -> Floats:
        stop, units = Stop(-np.inf, SMOOTH_STEPS, 1e-7, window=1), np.sqrt(self.size / self._sizes)
        return lbfgs(objective.at(start), stop, Trace(0), units=units).settings

    def _searched(self, objective: Objective, smooth: Floats) -> Floats:
        aim, patience = Aim(objective, reward=objective.reward), PATIENCE / len(objective.cases) + 4
        for layers in windows_of(objective, self._relaxation):
            walk = Walk(objective, smooth, self._relaxation, layers)
            smooth = tabu(walk, aim, patience, PAIR_POOL // 2).settings
        return smooth
