"""A first guess at the settings, in tens of solves: mean-field annealing.

Each cell is a blend of its states, S = Σ p_s·S_s, which is passive if they are. One solve gives every state's
worth, −Re Σ (∂value/∂S)·S_s, and the next blend has p ∝ exp(sharpness·worth). As the sharpness rises, each
blend turns into one state. Without coupling, that is the rounded phase conjugate. With it, the cells come to
suit each other in the states that they really have, which rounding a continuous design would not give.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
from rfsim.cells.banks import Bank, Banks
from rfsim.cells.base import TURN, Cell
from rfsim.solvers.dense import in_single_precision
from rfsim.solvers.krylov import roughly
from rfsim.tuning.discrete.relaxation import Relaxation
from rfsim.tuning.objective import Objective, Point
from rfsim.tuning.trace import Trace

# A cell with more states than this, or a continuous one, is blended from `GRID` even steps.
MOST_STATES, GRID = 64, 16
# The stride is multiplied by these after a step that did worse, and one that did better.
SHRINK, GROW = 0.7, 1.1


class Schedule(NamedTuple):
    steps: int
    sharpness: tuple[float, float]
    """At the first step and the last, for a cell of typical worth."""
    stride: float
    """The share by which the worth that is followed moves towards each new one."""
    momentum: float
    evenness: float
    """From 0, where cells harden in the order of how much they matter, to 1, where all harden together."""


ONE_LAYER = Schedule(27, (3, 12), 0.5, 0.8, 0.7)
# Layers must find each other, which takes longer and a softer start.
LAYERS = Schedule(80, (1, 6), 0.5, 0.9, 0.3)


def suits(banks: Banks) -> bool:
    """Whether every cell has one setting."""
    return all(len(bank.cell.parts) == 1 for bank in banks)


class _Blend(Cell):
    """The cells of one layer, each a blend of its states. It starts with a `share` of `settings`."""

    def __init__(self, bank: Bank, levels: Floats | None, settings: Floats, share: float = 0.3) -> None:
        self.ports, self._bank, self._tables = bank.cell.ports, bank, dict[float, Complex]()
        if levels is None or len(levels) > MOST_STATES:
            limits = bank.cell.limits
            levels = np.linspace(*limits, GRID) if limits else np.arange(GRID) * TURN / GRID
        self._levels = levels
        self._held = np.zeros(bank.count, bool) if bank.held is None else ~np.isnan(bank.held[:, 0])
        self._shares = np.full((len(settings), len(levels)), (1 - share) / len(levels))
        self._shares[np.arange(len(settings)), bank.cell.closest(settings, levels)] += share
        self._worth, self._speed = np.zeros((2, bank.lines, len(levels)))

    def table(self, frequency: float) -> Complex:
        """A row for each state, of its flattened S matrix."""
        if frequency not in self._tables:
            matrices = self._bank.cell.scattering(self._levels[:, None], frequency)
            self._tables[frequency] = matrices.reshape(len(matrices), -1)
        return self._tables[frequency]

    def scattering(self, values: Floats, frequency: float) -> Complex:
        bank, matrices = (
            self._bank,
            (self._shares @ self.table(frequency)).reshape(-1, self.ports, self.ports),
        )
        matrices = matrices if bank.ties is None else matrices[bank.ties]
        if bank.held is not None and self._held.any():
            matrices[self._held] = bank.cell.scattering(bank.held[self._held], frequency)
        return matrices

    def follow(self, slopes: Complex, sharpness: float, now: Schedule) -> None:
        """`slopes` has, for each cell and state, a number whose real part is ∂value/∂p."""
        slopes = self._bank.gathered(slopes - slopes.mean(axis=1, keepdims=True))
        sizes = np.sqrt((slopes.real**2 + slopes.imag**2).mean(axis=1, keepdims=True)) + 1e-300
        hardness = sizes ** (1 - now.evenness)
        worth = -slopes.real / sizes * hardness / hardness.mean()
        self._speed = now.momentum * self._speed + now.stride * (worth - self._worth)
        self._worth += self._speed
        odds = np.exp(sharpness * (self._worth - self._worth.max(axis=1, keepdims=True)))
        self._shares = odds / odds.sum(axis=1, keepdims=True)

    def likeliest(self) -> Floats:
        return self._on(self._shares.argmax(axis=1))

    def steepest(self, slopes: Complex) -> Floats:
        """The states that `slopes`, as `follow` takes them, favour most."""
        return self._on(self._bank.gathered(slopes).real.argmin(axis=1))

    def _on(self, states: Indices) -> Floats:
        return self._bank.pinned(self._levels[states, None])[:, 0]


@roughly()
@in_single_precision()
def guessed(objective: Objective, relaxation: Relaxation, settings: Floats, cap: int, trace: Trace) -> Floats:
    """Smooth settings on the cells' states, from random `settings` in `cap` solves or less."""
    layers = zip(relaxation.banks, relaxation.levels, relaxation.banks.spans, strict=True)
    blends = [_Blend(bank, levels, settings[span]) for bank, levels, span in layers]
    banks = Banks([Bank(blend, b.count, b.sides) for blend, b in zip(blends, relaxation.banks, strict=True)])
    blended, schedule = objective.but(banks=banks), schedule_for(objective)
    stride, last = schedule.stride, np.inf
    for sharpness in np.geomspace(*schedule.sharpness, min(cap, schedule.steps)):
        if (point := blended.attempt(np.zeros(banks.size))) is None:
            break
        # A step overshoots near a resonance or a null.
        worse, last = point.value > last, point.value
        stride = stride * SHRINK if worse else min(schedule.stride, GROW * stride)
        now = schedule._replace(stride=stride, momentum=0.0 if worse else schedule.momentum)
        for blend, slopes in zip(blends, _slopes(point, blends), strict=True):
            blend.follow(slopes, sharpness, now)
        # A blend cannot be built, so it has no place in the history.
        trace.tick(point)
    return relaxation.snapped(np.concatenate([blend.likeliest() for blend in blends]))


def turned(point: Point, relaxation: Relaxation, count: int, share: float = 1.0) -> Iterator[Floats]:
    """For one layer: the rounded phase conjugate of the waves, at `count` common phases.

    They are the waves at `point`. With a small `share` of it, they are nearly those among even blends.
    """
    (bank,) = relaxation.banks
    blend = _Blend(bank, relaxation.levels[0], point.settings, share)
    blended = point.objective.but(banks=Banks([Bank(blend, bank.count, bank.sides)]))
    (slopes,) = _slopes(point if share == 1 else blended.at(np.zeros(bank.count)), [blend])
    for turn in np.exp(1j * TURN * np.arange(count) / count):
        yield relaxation.snapped(blend.steepest(turn * slopes))


def schedule_for(objective: Objective) -> Schedule:
    return ONE_LAYER if len(objective.banks) == 1 else LAYERS


def _slopes(point: Point, blends: list[_Blend]) -> list[Complex]:
    """For each layer, what `_Blend.follow` takes."""
    sums = [np.zeros((1, 1), complex)] * len(blends)
    for frequency, pulls in point.cell_pulls():
        layers = zip(sums, pulls, blends, strict=True)
        sums = [total + w.reshape(len(w), -1) @ blend.table(frequency).T for total, w, blend in layers]
    return sums
