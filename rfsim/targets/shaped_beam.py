"""The highest level at which a pattern keeps to a mask."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.constraints.base import Constraint
from rfsim.constraints.pattern_mask import PatternMask
from rfsim.geometry.directions import field_axes
from rfsim.targets.base import Goal, Scored

NO_CEILING = "a beam with a pattern_mask has no ceiling"


class ShapedBeam(Goal):
    """A `beam` with a mask, as it is sampled on one model. Y looks wherever the mask has a lower limit."""

    absolute = True

    def __init__(self, beam: Goal, mask: PatternMask) -> None:
        vars(self).update(vars(beam))
        self.reading, self._beam, self._mask, self._level = beam.reading, beam, mask, mask.level
        self.samples = len(mask.lit)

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
        # The first stage has no level to go by.
        return _Spread(self, self._mask) if eased._level.eased() is eased._level else eased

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


class _Spread(ShapedBeam):
    """The power in one field that fills the mask: that of an aperture whose phase is quadratic.

    Each part of the aperture then lights one part of the beam. A beam that grows from a random field keeps
    that field's nulls, since no small change removes one from an area.
    """

    def __init__(self, beam: Goal, mask: PatternMask) -> None:
        super().__init__(beam, mask)
        sizes = 10 ** (mask.level.floors_db / 20)
        centre = np.asarray(sizes**2 @ mask.lit, float)
        across = mask.lit @ field_axes(centre / max(np.linalg.norm(centre), 1e-300))[::-1].T
        across -= np.average(across, 0, sizes**2)
        halves = np.maximum(np.sqrt(3 * np.average(across**2, 0, sizes**2)), 1 / mask.lit_size)
        # So scaled, the term is about the level, and the history of the score stays readable.
        self._wanted = sizes / (sizes @ sizes) * np.exp(0.5j * np.pi * across**2 @ (mask.lit_size / halves))

    def lead_in(self) -> Goal:
        return self

    def fit(self, y: Complex) -> Scored:
        sums = np.tensordot(self._wanted, y.reshape(len(self._wanted), -1, y.shape[1]), 1)
        powers = np.maximum((abs(sums) ** 2).sum(axis=0), 1e-300)
        term = float(np.exp(np.log(powers).mean()))
        pull = np.multiply.outer(self._wanted, 2 * term / len(powers) * sums.conj() / powers)
        return Scored(term, pull.reshape(y.shape))

    def terms(self, ys: Complex) -> Floats:
        return Goal.terms(self, ys)
