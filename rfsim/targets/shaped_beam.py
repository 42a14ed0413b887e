"""The highest level at which a pattern keeps to a mask."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.constraints.base import Constraint
from rfsim.constraints.pattern_mask import PatternMask
from rfsim.targets.base import Goal, Scored

NO_CEILING = "a beam with a pattern_mask has no ceiling"


class ShapedBeam(Goal):
    """A `beam` with a mask, as it is sampled on one model. Y looks wherever the mask has a lower limit."""

    absolute = True

    def __init__(self, beam: Goal, mask: PatternMask) -> None:
        vars(self).update(vars(beam))
        self.reading, self._beam, self._mask, self._level = beam.reading, beam, mask, mask.level

    def aimed(self, model: Any, also: Sequence[Floats] = ()) -> Any:
        return model.towards(np.vstack([self._mask.lit, *also]), self.polarization)

    def constraints(self, model: Any) -> list[Constraint]:
        return [self._mask]

    def identity(self) -> list[object]:
        return self._beam.identity()

    def counted(self, shape: tuple[int, int]) -> str:
        return NO_CEILING

    def lead_in(self) -> Goal:
        eased = copy.copy(self)
        eased._level = self._level.eased()
        return self if eased._level is self._level else eased

    def fit(self, y: Complex) -> Scored:
        powers = self._level.powers(y)
        term, shares = float(self.terms(y[None])[0]), self._level.of(powers)[1]
        return Scored(term, self._level.pull(y, powers, shares * term * np.log(10) / 10 / y.shape[1]))

    def terms(self, ys: Complex) -> Floats:
        driven = 1.0 if self.excitations is None else np.maximum((abs(self.excitations) ** 2).sum(0), 1e-300)
        levels = self._level.of(self._level.powers(ys) / driven)[0]
        return 10 ** (levels.mean(axis=(-2, -1)) / 10)

    def cost(self, mean: Any) -> tuple[Any, Any]:
        return self._beam.cost(mean)

    def sensitivities(self, y: Complex, fit: Scored, slopes: Complex) -> Floats:
        return super().sensitivities(y, fit, slopes) * self.reading.error_rate(fit.term)
