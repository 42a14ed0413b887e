"""A margin between the loop gain and 1, for designs with amplifiers."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.cells.banks import Banks
from rfsim.constraints.base import Constraint, Waves
from rfsim.constraints.loop_gain import Feedback

# The penalty starts at this share of the limit, since a soft penalty always leaves some excess.
_ONSET = 0.985
# A start first draws all modes towards this share of it.
_INSIDE = 0.85
# Modes and frequencies are watched from this share of the limit, and so many frequencies are added at once.
_NEAR, _ADDED = 0.6, 4


class Stability(Constraint):
    """The loop gain is at most `limit`, r. Z holds the eigenvalues λ that are near it.

    The excess of each is ln(|λ| / r), and ln((1 − r) / |1 − λ|) adds to it where that is positive. The
    second term is zero within the limit. It outgrows the power's own rise towards the pole at λ = 1, which
    would otherwise be the best point under any stiffness.

    A mode costs many solves, so only some of the data's frequencies are watched, which `widened` chooses.
    """

    flag, firm, stage, stiffness = "holds_margin", True, "stability", 10.0
    frequencies: tuple[float, ...] = ()
    _inside = False

    def __init__(self, feedback: Feedback, limit: float) -> None:
        self._feedback, self.limit = feedback, limit

    def solved(self, cells: Sequence[Complex], hz: float) -> tuple[Complex, Waves]:
        return self._feedback.modes(cells, hz, _NEAR * self.limit)

    def excess(self, z: Complex) -> Floats:
        return np.sqrt(self.stiffness) * sum(np.log(np.maximum(ratio, 1)) for ratio in self._ratios(z))

    def pull(self, z: Complex, weights: Floats) -> Complex:
        outside, near_pole = (ratio > 1 for ratio in self._ratios(z))
        return np.sqrt(self.stiffness) * weights * (outside / z + near_pole / np.where(z == 1, 1, 1 - z))

    def holds(self, z: Complex) -> np.ndarray:
        return abs(z).max(axis=-1, initial=0) <= self.limit

    def widened(self, banks: Banks, settings: Floats, tuned: Sequence[float] = ()) -> Self:
        gains = self._feedback.gains(banks, settings)
        least = self.limit * (_NEAR if tuned else 1)
        over = [hz for hz, gain in gains.items() if gain > least and hz not in self.frequencies]
        # The target pulls towards a pole at the tuned frequencies, so those are watched sooner.
        pulled = [hz for hz in tuned if gains[hz] > least / 2]
        if not (added := {*_some(pulled), *_some(over)}):
            return self
        wider, worst = copy.copy(self), max(over or pulled, key=gains.__getitem__)
        wider.frequencies = tuple(sorted({*self.frequencies, *added, worst}))
        return wider

    def inside(self) -> Self:
        """The loop gain alone has few traps, so this outweighs the target, and the pole needs no term."""
        stiff = self.scaled(1e4)
        stiff._inside = True
        return stiff

    def _ratios(self, z: Complex) -> tuple[np.ndarray, np.ndarray]:
        if self._inside:
            return abs(z) / (_INSIDE * self.limit), np.zeros(z.shape)
        onset = _ONSET * self.limit
        return abs(z) / onset, (1 - onset) / np.maximum(abs(1 - z), 1e-300)


def _some(frequencies: list[float]) -> list[float]:
    """At most `_ADDED` of them, evenly spread."""
    count = len(frequencies)
    return [frequencies[round(k)] for k in np.linspace(0, count - 1, min(_ADDED, count))]
