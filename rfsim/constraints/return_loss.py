"""A minimum for the return loss of every input."""

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.constraints.base import Constraint

# The penalty starts at this share of the limit, since a soft penalty always leaves some excess.
_ONSET = 0.985


class ReturnLossFloor(Constraint):
    """Every input's return loss is at least `db`. The penalty is stiffness·Σ max(|S_ii| − limit, 0)²."""

    flag, firm, stage, at_inputs = "holds_floor", True, "return loss", True

    def __init__(self, db: float, stiffness: float = 1.0) -> None:
        self.db, self.stiffness, self._limit = db, stiffness, 10 ** (-db / 20)

    def excess(self, z: Complex) -> Floats:
        return np.sqrt(self.stiffness) * np.maximum(abs(z) - _ONSET * self._limit, 0)

    def pull(self, z: Complex, weights: Floats) -> Complex:
        return np.sqrt(self.stiffness) * np.exp(-1j * np.angle(z)) * (self.excess(z) > 0) * weights

    def holds(self, z: Complex) -> np.ndarray:
        return abs(z).max(axis=-1) <= self._limit

    def verdict(self, return_loss_db: float) -> str:
        """How the worst input's return loss stands against the floor, in words."""
        return f"{'meets' if return_loss_db >= self.db else 'MISSES'} the minimum of {self.db:g} dB"
