"""Send a beam in a direction, with optional nulls and a ceiling on the sidelobes, or shape it to a mask."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats, finite_array, real_number
from rfsim.constraints.base import Constraint
from rfsim.constraints.pattern_limits import PatternLimits
from rfsim.constraints.pattern_mask import PatternMask
from rfsim.errors import InputError, naming, plural
from rfsim.geometry.directions import Angles, given_angles
from rfsim.radiation.mask import Entries, Mask
from rfsim.radiation.polarisation import TOTAL, checked_polarization, counted_rows
from rfsim.targets.base import Excitations, Goal, Metric, Scored
from rfsim.targets.shaped_beam import ShapedBeam

_TINY = 1e-300
_DECIBELS = 10 / np.log(10)


class _Gain(Metric):
    def score(self, mean: Any) -> Any:
        return _DECIBELS * np.log(np.maximum(mean, _TINY))

    def error_rate(self, mean: float) -> float:
        return float(_DECIBELS / max(mean, _TINY))


class Beam(Goal):
    """The most realised gain in a direction, from a model that has a far field.

    azimuth_deg, elevation_deg: the direction. Either may be a list, with one entry for each input.
    theta_deg, phi_deg: in their place, the direction as θ from +z and φ from +x towards +y.
    polarization: the component that counts, in the limits too: "total", "theta", "phi", "x" or "y" (Ludwig 3
        about +z), "rhcp" or "lhcp".
    nulls: directions to keep dark, each a pair of the same angles as the beam's. One number is an azimuth at
        elevation 0, or a θ at the beam's φ.
    null_db: the highest level in a null, against the beam.
    sidelobe_db: the highest level of any sidelobe, against the beam, such as -20.
    pattern_mask: in place of a direction, a list of regions such as {"azimuth_deg": [-18, 18], "min_db": 0,
        "max_db": 1.5}, or the path of a table with such columns. The limits are against one level, which
        is then the score.
    excitations: a matrix whose columns drive the inputs together. Each column then has one beam.

    The score is the realised gain in dBi: 4π times the intensity, over the power incident on the input.
    For several beams it is the mean of their gains in dBi, so that no beam is given up for another.

    Example: `optimize(surface, Beam(30, nulls=[-10], sidelobe_db=-18))`
    """

    reading = _Gain("Realised gain", "gain_dbi", "dBi", sign=-1, is_gain=True)
    absolute = True

    def __init__(
        self,
        azimuth_deg: ArrayLike | None = None,
        elevation_deg: ArrayLike = 0.0,
        *,
        nulls: Sequence[float | Sequence[float]] = (),
        null_db: float = -30.0,
        sidelobe_db: float | None = None,
        excitations: Excitations = None,
        theta_deg: ArrayLike | None = None,
        phi_deg: ArrayLike | None = None,
        polarization: str = TOTAL,
        pattern_mask: Entries | None = None,
    ) -> None:
        super().__init__(excitations=excitations)
        self.polarization, self.null_db = checked_polarization(polarization), _level(null_db, "null_db")
        self.sidelobe_db = None if sidelobe_db is None else _level(sidelobe_db, "sidelobe_db")
        self.angles: Angles
        self.beams: Floats
        if pattern_mask is None:
            self.angles, first, second = given_angles(azimuth_deg, elevation_deg, theta_deg, phi_deg)
            self.beams = _beams(self.angles, first, second)
            self.aim_deg = float(first.flat[0]) + 0.0, float(second.flat[0]) + 0.0
            self.nulls = _nulls(nulls, self.angles, 0.0 if theta_deg is None else self.aim_deg[1])
        elif (
            any(one is not None for one in (azimuth_deg, theta_deg, phi_deg, sidelobe_db))
            or np.any(elevation_deg)
            or len(nulls)
        ):
            raise InputError(
                "a pattern_mask takes the place of a direction, nulls and sidelobe_db; make them its regions"
            )
        else:
            self.pattern_mask = mask = Mask.of(pattern_mask)
            self.reading = replace(self.reading, name="Mask level")
            self.angles, self.beams, self.nulls = mask.angles, mask.centre[None], np.empty((0, 3))
        for null in self.nulls:
            if np.isclose(self.beams, null).all(axis=1).any():
                raise InputError(f"nulls: there is both a beam and a null at {self.angles.describe(null)}")

    def sampled(self, model: Any) -> Goal:
        radiation, beams = model.require_radiation(), self.beams
        if self.polarization != TOTAL:
            rows = np.hstack(radiation.rows(beams, float(model.frequencies[model.middle])))
            counted = abs(counted_rows(rows, beams, self.polarization)).max(axis=1)
            if (dark := counted < 1e-7 * abs(rows).max()).any():
                raise InputError(
                    f'polarization = "{self.polarization}": the model radiates none of that component '
                    f"towards {self.angles.describe(beams[dark][0])}"
                )
        if self.pattern_mask is None:
            return self
        return ShapedBeam(self, PatternMask(model, self.pattern_mask, self.polarization))

    def aimed(self, model: Any, also: Sequence[Floats] = ()) -> Any:
        if self.pattern_mask is not None:
            return self.sampled(model).aimed(model, also)
        aimed = model.towards(np.vstack([self.beams, *also]), self.polarization)
        if not also:
            model.radiation.check_beams(self.beams, model.frequencies, "the beam")
        return aimed

    def constraints(self, model: Any) -> list[Constraint]:
        if not len(self.nulls) and self.sidelobe_db is None:
            return []
        return [
            PatternLimits(model, self.beams, self.nulls, self.null_db, self.sidelobe_db, self.polarization)
        ]

    def identity(self) -> list[object]:
        # Stored checkpoints hold a checksum of these, so what a beam does not use adds nothing to them.
        own: list[object] = [self.beams, self.nulls, self.null_db, self.sidelobe_db]
        if self.polarization != TOTAL:
            own.append(list(self.polarization.encode()))
        if (mask := self.pattern_mask) is not None:
            own += [np.nan_to_num(mask.regions, posinf=999, neginf=-999), mask.angles.limits]
        return own

    def check(self, outputs: int, inputs: int) -> tuple[int, int]:
        rows, columns = super().check(outputs, inputs)
        if len(self.beams) not in (1, columns):
            driven = plural(columns, "input" if self.excitations is None else "excitation")
            raise InputError(
                f"there are {len(self.beams)} beams for {driven}; give one direction for each. "
                "For one beam after another, use rfsim codebook"
            )
        return rows, columns

    @property
    def needs_port_phases(self) -> bool:
        return self._varying is not None or self.excitations is not None

    def fit(self, y: Complex) -> Scored:
        own = self._own(y.shape)
        powers = np.maximum((own * abs(y) ** 2).sum(axis=0), _TINY)
        term = float(np.exp(np.log(powers / self._driven()).mean()))
        return Scored(term, 2 * term / len(powers) * own * y.conj() / powers)

    def counted(self, shape: tuple[int, int]) -> Floats | str:
        return self._own(shape)

    def cost(self, mean: Any) -> tuple[Any, Any]:
        mean = np.maximum(mean, _TINY)
        return -np.log(mean), -1 / mean

    def squares(self, ys: Complex) -> Complex | None:
        return ys[:, :, 0] / np.sqrt(self._driven()) if ys.shape[2] == 1 else None

    def terms(self, ys: Complex) -> Floats:
        powers = np.maximum((self._own(ys.shape[1:]) * (ys.real**2 + ys.imag**2)).sum(axis=1), _TINY)
        return np.exp(np.log(powers / self._driven()).mean(axis=1))

    def sensitivities(self, y: Complex, fit: Scored, slopes: Complex) -> Floats:
        return super().sensitivities(y, fit, slopes) * self.reading.error_rate(fit.term)

    def _driven(self) -> Any:
        """The power incident on the inputs, for each column of Y."""
        return 1.0 if self.excitations is None else np.maximum((abs(self.excitations) ** 2).sum(0), _TINY)

    def _own(self, shape: tuple[int, ...]) -> Floats:
        """1 where a row of Y looks along its column's own beam. A direction has a row per polarisation."""
        if len(self.beams) == 1:
            return np.ones(shape)
        return np.repeat(np.eye(len(self.beams)), shape[0] // len(self.beams), axis=0)


def _beams(angles: Angles, first: Floats, second: Floats) -> Floats:
    first, second = np.atleast_1d(first, second)
    if first.ndim != 1 or second.ndim != 1:
        raise InputError(
            f"{' and '.join(angles.keys)} must each be a number, or a list with one for each input"
        )
    if len(first) != len(second) and 1 not in (len(first), len(second)):
        raise InputError(f"{angles.keys[0]} has {len(first)} entries, but {angles.keys[1]} {len(second)}")
    return angles.vectors(first, second)


def _nulls(nulls: Any, angles: Angles, second: float) -> Floats:
    """A null that gives one angle has this `second` one."""
    if isinstance(nulls, str) or not hasattr(nulls, "__iter__"):
        raise InputError(f"nulls must be a list of directions, such as [-10, (20, 5)], not {nulls!r}")
    directions = []
    for null in nulls:
        with naming("nulls"):
            if (pair := np.atleast_1d(finite_array(null, "each", float))).shape not in ((1,), (2,)):
                raise InputError(f"each is one angle or a pair ({', '.join(angles.symbols)}), not {null!r}")
            directions.append(angles.vectors(*map(angles.checked, [*pair, second], (0, 1))))
    return np.reshape(directions, (-1, 3))


def _level(value: object, name: str) -> float:
    level = real_number(value, name, -120, 120)
    if level >= 0:
        raise InputError(
            f"{name} is a level against the beam, so it must be negative, such as {-level or -20:g}"
        )
    return level
