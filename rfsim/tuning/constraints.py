"""What tuned settings must hold to, besides reaching the target."""

from dataclasses import dataclass, replace

import numpy as np

from rfsim.arrays import Complex, Floats, real_number

# The penalty starts at this share of the limit, since a soft penalty always leaves some excess.
_ONSET = 0.985


@dataclass(frozen=True)
class ReturnLossFloor:
    """Every input's return loss is at least `db`. Tuning holds it by the penalty

        stiffness·Σ max(|S_ii| − limit, 0)²

    `reflections` are the S_ii, with the inputs on the last axis.
    """

    db: float
    stiffness: float = 1.0

    @classmethod
    def asked(cls, return_loss_db: float | None, tolerance: float = 0.0) -> "ReturnLossFloor | None":
        """The floor that a user's argument asks for, if any."""
        if return_loss_db is None:
            return None
        # A looser tolerance lets the reward for gain pull harder, so the penalty must too.
        return cls(real_number(return_loss_db, "return_loss_db", 0, 100), max(1.0, 100 * np.sqrt(tolerance)))

    @property
    def limit(self) -> float:
        """The largest reflection that is allowed."""
        return 10 ** (-self.db / 20)

    def stiffer(self) -> "ReturnLossFloor":
        return replace(self, stiffness=10 * self.stiffness)

    def holds(self, reflections: Complex) -> bool:
        return bool(self.each_holds(reflections).all())

    def each_holds(self, reflections: Complex) -> np.ndarray:
        """Whether the floor holds, for each of a batch of designs."""
        return abs(reflections).max(axis=-1) <= self.limit

    def excess(self, reflections: Complex) -> Floats:
        """The residuals whose squares add up to the penalty."""
        return np.sqrt(self.stiffness) * np.maximum(abs(reflections) - _ONSET * self.limit, 0)

    def excess_slopes(self, reflections: Complex, slopes: Complex) -> Floats:
        """∂excess/∂setting from `slopes`, which are ∂reflections/∂setting. Both are (settings, inputs)."""
        return (slopes * self.outwards(reflections)).real

    def outwards(self, reflections: Complex) -> Complex:
        """The factor g for each input, with d(excess) = Re(g·dS_ii)."""
        return np.sqrt(self.stiffness) * np.exp(-1j * np.angle(reflections)) * (self.excess(reflections) > 0)

    def verdict(self, return_loss_db: float) -> str:
        """How the worst input's return loss stands against the floor, in words."""
        return f"{'meets' if return_loss_db >= self.db else 'MISSES'} the minimum of {self.db:g} dB"
