"""The upper limits of a pattern mask, against the level that its lower limits leave."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.constraints.base import Constraint, Drives, Limit
from rfsim.constraints.pattern_limits import MOST_ENTRIES, each_field
from rfsim.errors import InputError
from rfsim.radiation.lobes import decibels
from rfsim.radiation.mask import Mask

# Samples for each λ/L, within the beam and outside it: the first pair that the memory allows.
DENSITIES = ((8, 6), (5, 4), (3, 3))
CHECKED_DENSITY, MOST_CHECKED = 32, 2**18
# The pattern may dip or rise between samples. So the level is taken, and tuning aims, this much lower.
LEVEL_MARGIN_DB, RIPPLE_MARGIN_DB, SIDELOBE_MARGIN_DB = 0.04, 0.08, 0.6
# The stages of tuning, from the last to the first: how softly the least level is taken, and the stiffness.
STAGES = ((0.02, 1.0), (0.1, 0.1), (0.5, 0.01), (3.0, 0.001), (3.0, 0.0))
_DECIBELS = 10 / np.log(10)


@dataclass(frozen=True, eq=False)
class Level:
    """The level that a pattern keeps above the lowest levels `floors_db`, at one `stage` of tuning.

    It is a smooth lower bound on the least of (gain − floor). In the first stages it is nearer to their mean.
    """

    floors_db: Floats
    rows: int
    """Of Y, which has one for each polarisation of each floor's direction."""
    stage: int = 0

    def eased(self) -> Self:
        return replace(self, stage=self.stage + 1) if self.stage + 1 < len(STAGES) else self

    def powers(self, z: Complex) -> Floats:
        """In each direction, shaped (..., directions, columns)."""
        each = self.rows // len(self.floors_db)
        return np.maximum(
            (z.real**2 + z.imag**2).reshape(*z.shape[:-2], -1, each, z.shape[-1]).sum(-2), 1e-300
        )

    def of(self, powers: Floats) -> tuple[Floats, Floats]:
        """Each column's level in dB, and its slope against each of the floors' gains in dB."""
        softness = STAGES[self.stage][0]
        scaled = (
            self.floors_db[:, None] - _DECIBELS * np.log(powers[..., : len(self.floors_db), :])
        ) / softness
        top = scaled.max(axis=-2, keepdims=True)
        terms = np.exp(scaled - top)
        total = terms.sum(axis=-2, keepdims=True)
        # Only the last stages need a bound. The earlier ones would lose the level to the count of samples.
        count = 1 if self.stage == 0 else len(self.floors_db) ** min(1.0, softness / 0.5)
        return -softness * (top + np.log(total / count)) - LEVEL_MARGIN_DB, terms / total

    def pull(self, z: Complex, powers: Floats, slopes: Floats) -> Complex:
        """From `slopes` against each direction's gain in dB."""
        return np.repeat(2 * _DECIBELS * slopes / powers, len(z) // len(powers), axis=0) * z.conj()


class PatternMask(Constraint):
    """Z looks along the directions that have a lower limit, and then along those that have only an upper."""

    flag, firm = "holds_limits", True

    def __init__(self, model: Any, mask: Mask, polarization: str) -> None:
        self._model, self._mask, self._polarization = model, mask, polarization
        self._size, self.lit_size = model.require_radiation().aperture(model.frequencies)
        cells = sum(model.layer_sizes)
        for density, outside in DENSITIES:
            directions, low, high = mask.sampled(self._size, density, outside)
            if cells * len(directions) <= MOST_ENTRIES:
                break
        else:
            raise InputError(
                f"pattern_mask needs every cell's field in {len(directions):,} directions, which is too "
                f"much for {cells:,} cells. Limit only some cuts, or make the regions smaller"
            )
        order, lit = np.argsort(~np.isfinite(low), kind="stable"), int(np.isfinite(low).sum())
        self.lit, self._dark = np.split(directions[order], [lit])
        self.level = Level(low[order][:lit], model.towards(self.lit, polarization).outputs)
        self._highs = high[order, None]
        # A margin never takes more than a quarter of the ripple that is allowed.
        ripple = np.minimum(RIPPLE_MARGIN_DB * (8 / density) ** 2, (high - low)[order][:lit] / 4)
        self._margins = np.r_[ripple, np.full(len(self._dark), SIDELOBE_MARGIN_DB * (6 / outside) ** 2)][
            :, None
        ]
        self._root = np.sqrt(np.r_[np.ones(lit), np.full(len(self._dark), 0.05)] * 20 / lit)[:, None]

    @property
    def directions(self) -> Floats:
        return self._dark

    def lead_in(self) -> Self:
        if (level := self.level.eased()) is self.level:
            return self
        eased = self.scaled(STAGES[level.stage][1] / STAGES[self.level.stage][1])
        eased.level = level
        return eased

    def excess(self, z: Complex) -> Floats:
        over = np.maximum(self._over(self.level.powers(z))[0] + self._margins, 0)
        return (over * self._roots(z)).reshape(*z.shape[:-2], -1)

    def pull(self, z: Complex, weights: Floats) -> Complex:
        powers = self.level.powers(z)
        over, shares = self._over(powers)
        slopes = weights.reshape(over.shape) * self._roots(z) * (over + self._margins > 0)
        slopes[: len(shares)] -= shares * slopes.sum(axis=0)
        return self.level.pull(z, powers, slopes)

    def holds(self, z: Complex) -> np.ndarray:
        return np.asarray((self._over(self.level.powers(z))[0] + 0.6 * self._margins <= 0).all(axis=(-2, -1)))

    def limits(self, settings: Floats, drives: Drives) -> list[Limit]:
        """The worst excess over any limit, on a grid that is much finer than the one that was tuned."""
        density, worst = CHECKED_DENSITY, -np.inf
        while (
            len((fine := self._mask.sampled(self._size, density, density)).low) > MOST_CHECKED and density > 8
        ):
            density //= 2
        for _, field in each_field(self._model, settings, drives, self._polarization):
            lit, gains = (
                (abs(field.along(where)[0]) ** 2).sum(axis=0) for where in (self.lit, fine.directions)
            )
            levels = decibels(gains) - self.level.of(np.maximum(lit, 1e-300)[:, None])[0].item()
            worst = max(worst, (levels - fine.high).max(), (fine.low - levels).max())
        return [Limit("Mask", float(worst), 0.0)]

    def _over(self, powers: Floats) -> tuple[Floats, Floats]:
        """How many dB each direction is above its upper limit, and the level's slopes."""
        level, shares = self.level.of(powers)
        return _DECIBELS * np.log(powers) - level - self._highs, shares

    def _roots(self, z: Complex) -> Floats:
        return np.sqrt(self.stiffness / z.shape[-1]) * self._root
