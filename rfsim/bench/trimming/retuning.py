"""One trim: tune again on the model plus the measured offset, without going further than the model holds.

Moving a setting by δ changes Y by about slope·δ, of which the model gets some share wrong. So a trim lowers

    cost(model + offset) + doubt·Σ ‖slope‖²·δ² / ‖Y‖²

which for a fit is a damped Gauss–Newton step with the measured residual: space mapping.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from rfsim.arrays import Complex, Floats
from rfsim.bench.measurements import are_magnitudes
from rfsim.models.base import Model
from rfsim.solvers.blocks import Bypassed, Sides, Solution
from rfsim.solvers.linalg import SingularLoop
from rfsim.tuning.discrete.aims import Aim, Sums
from rfsim.tuning.discrete.local_search import PAIR_POOL, TENURE, Walk, windows_of
from rfsim.tuning.discrete.moves import Moves
from rfsim.tuning.discrete.relaxation import Relaxation
from rfsim.tuning.objective import Objective, Point

SMOOTH_STEPS = 400
PATIENCE = 100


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

    def transfer(self, settings: Floats) -> Complex:
        offsets = self._offsets[:, self.inputs :, : self.inputs]
        return self._factors[:, None, None] * self._model.transfer(settings) + offsets

    def solve(self, cells: Sequence[Complex], point: int) -> Solution:
        inner, factor = self._model.solve(cells, point), self._factors[point]
        solution = Bypassed(inner, self._offsets[point])
        solution.transfer = solution.transfer + (factor - 1) * inner.transfer
        solution.response = lambda: [factor * rows for rows in inner.response()]
        return solution

    def surroundings(self, cells: Sequence[Complex], point: int, layers: range) -> Sides:
        sides = self._model.surroundings(cells, point, layers)
        rows = np.repeat([1, self._factors[point]], [self.inputs, self.outputs])[:, None]
        return sides._replace(s11=rows * sides.s11 + self._offsets[point], s12=rows * sides.s12)


class Retuning:
    """Steps from `settings`, on an `objective` whose model is anchored there."""

    def __init__(self, objective: Objective, settings: Floats) -> None:
        self._relaxation = relaxation = Relaxation(objective.banks, objective.centre)
        self._origin, self._smooth = relaxation.smooth(settings), objective.but(banks=relaxation.banks)
        self.start = self._smooth.at(self._origin)
        self.size = objective.target.yardstick or max(abs(self.start.value), 1e-30)
        """What a change of cost is judged against."""
        sizes = np.asarray(sum(one.case.weight * one.slope_sizes() for one in self.start.solved()))
        # A cell that the model thinks idle may not be.
        scale = relaxation.banks.scale
        self._sizes = sizes + 0.2 * np.mean(sizes * scale**2) / scale**2 + 1e-30
        self._cyclic = np.repeat(
            [b.cell.cyclic for b in relaxation.banks], [b.size for b in relaxation.banks]
        )

    def reach(self, settings: Floats) -> float:
        """Σ ‖slope‖²·δ² / ‖Y‖² of the step to `settings`."""
        return float(self._penalties(self._relaxation.smooth(settings)).sum())

    def step(self, doubt: float, reward: float) -> tuple[Floats, Point]:
        """The next settings, and what the anchored model says of them. `reward` is for a neper of power."""
        objective, discrete = self._smooth.but(reward=reward), self._relaxation.discrete
        found = self._descended(objective, self._origin, doubt, np.zeros_like(discrete))
        if discrete.any():
            # Rounding suits fine states, and single moves from where the hardware stands suit coarse ones.
            starts = np.where(discrete, self._origin, found), self._relaxation.snapped(found)
            ends = [self._searched(objective, start, doubt) for start in starts]
            if not discrete.all():
                ends = [self._descended(objective, end, doubt, discrete) for end in ends]
            found = min(ends, key=lambda end: objective.at(end).value + doubt * self._penalties(end).sum())
        return self._relaxation.settings(found), self._smooth.at(found)

    def _moved(self, smooth: Floats, which: np.ndarray | slice = slice(None)) -> Floats:
        moved = smooth - self._origin[which]
        return np.where(self._cyclic[which], (moved + np.pi) % (2 * np.pi) - np.pi, moved)

    def _penalties(self, smooth: Floats, which: np.ndarray | slice = slice(None)) -> Floats:
        return self._sizes[which] * self._moved(smooth, which) ** 2

    def _descended(self, objective: Objective, start: Floats, doubt: float, frozen: np.ndarray) -> Floats:
        size, units = self.size, np.sqrt(self.size / self._sizes)
        low, high = (np.where(frozen, 0, (limit - start) / units) for limit in objective.banks.bounds)

        def value(x: Floats) -> tuple[float, Floats]:
            smooth = start + units * x
            try:
                point = objective.at(smooth, gradient=True)
            except SingularLoop:
                return 1e30, np.zeros_like(x)
            slope = point.gradient() + 2 * doubt * self._sizes * self._moved(smooth)
            return (point.value - offset + doubt * self._penalties(smooth).sum()) / size, slope * units / size

        offset = objective.at(start).value
        options = {"maxiter": SMOOTH_STEPS, "maxcor": 30, "ftol": 1e-7, "gtol": 1e-7}
        found = minimize(
            value, 0 * start, jac=True, method="L-BFGS-B", bounds=Bounds(low, high), options=options
        )
        return np.clip(start + units * found.x, *objective.banks.bounds)

    def _searched(self, objective: Objective, smooth: Floats, doubt: float) -> Floats:
        smooth, spans = smooth.copy(), objective.banks.spans
        for layers in windows_of(objective, self._relaxation):
            span = slice(spans[layers[0]].start, spans[layers[-1]].stop)
            smooth[span] = self._states(objective, smooth, doubt, layers, span)
        return smooth

    def _states(
        self, objective: Objective, smooth: Floats, doubt: float, layers: range, span: slice
    ) -> Floats:
        """Tabu search, with a penalty on each cell that changes state."""
        moves, aim = Moves(self._relaxation, smooth, layers), Aim(objective)
        if not moves.settings.size:
            return smooth[span]
        walk, tenure = Walk(objective, smooth, moves, layers), min(TENURE, len(moves.state) // 5)
        best, least, found, step = moves.state.copy(), np.inf, 0, 0

        def merit(sums: Sums) -> Any:
            return aim.merit(sums) - objective.reward * np.log(np.maximum(sums.power, 1e-300))

        while (step := step + 1) - found < PATIENCE / len(objective.cases) + 5 and step < 20 * PATIENCE:
            tally = walk.tally(bool(objective.reward))
            paid = doubt * self._penalties(moves.values(moves.state), span)
            if (now := merit(tally.now()) + paid.sum()) < least - 1e-9 * abs(now):
                best, least, found = moves.state.copy(), now, step
            due = doubt * self._penalties(moves.values(walk.wanted), span.start + moves.settings)
            penalties = due - paid[moves.settings]
            singles = walk.allowed(merit(tally.singles()) + penalties, step)
            if (pool := np.argsort(singles)[: min(PAIR_POOL // 2, np.isfinite(singles).sum())]).size:
                both = merit(tally.pairs(pool)) + penalties[pool] + penalties[pool, None]
                walk.take(singles, pool, both, step + 1 + tenure * (0.5 + step * 0.618 % 1))
        return moves.values(best)
