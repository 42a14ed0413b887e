"""Send a beam in a direction, with optional nulls and a ceiling on the sidelobes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats, finite_array, real_number
from rfsim.constraints.base import Constraint
from rfsim.constraints.pattern_limits import PatternLimits
from rfsim.errors import InputError, plural
from rfsim.geometry.directions import checked_angle, describe, unit_vectors
from rfsim.targets.base import Excitations, Goal, Metric, Scored

_TINY = 1e-300
_DECIBELS = 10 / np.log(10)


class _Gain(Metric):
    def score(self, mean: Any) -> Any:
        return _DECIBELS * np.log(np.maximum(mean, _TINY))

    def error_rate(self, mean: float) -> float:
        return float(_DECIBELS / max(mean, _TINY))


class Beam(Goal):
    """The most realised gain in a direction, from a model whose last face radiates.

    azimuth_deg, elevation_deg: the direction. Either may be a list, with one entry for each input.
    nulls: directions to keep dark, each an azimuth or a pair (azimuth, elevation) in degrees.
    null_db: the highest level in a null, against the beam.
    sidelobe_db: the highest level of any sidelobe, against the beam, such as -20.
    excitations: a matrix whose columns drive the inputs together. Each column then has one beam.

    The score is the realised gain in dBi: 4π times the intensity, over the power incident on the input.
    For several beams it is the mean of their gains in dBi, so that no beam is given up for another.

    Example: `optimize(surface, Beam(30, nulls=[-10], sidelobe_db=-18))`
    """

    reading = _Gain("Realised gain", "gain_dbi", "dBi", sign=-1, is_gain=True)
    absolute = True

    def __init__(
        self,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike = 0.0,
        *,
        nulls: Sequence[float | Sequence[float]] = (),
        null_db: float = -30.0,
        sidelobe_db: float | None = None,
        excitations: Excitations = None,
    ) -> None:
        super().__init__(excitations=excitations)
        azimuths, elevations = _angles(azimuth_deg, "azimuth_deg"), _angles(elevation_deg, "elevation_deg")
        if len(azimuths) != len(elevations) and 1 not in (len(azimuths), len(elevations)):
            raise InputError(f"azimuth_deg has {len(azimuths)} entries, but elevation_deg {len(elevations)}")
        self.beams: Floats = unit_vectors(azimuths, elevations)
        self.nulls = _null_directions(nulls)
        self.null_db = _level(null_db, "null_db")
        self.sidelobe_db = None if sidelobe_db is None else _level(sidelobe_db, "sidelobe_db")
        for null in self.nulls:
            if np.isclose(self.beams, null).all(axis=1).any():
                raise InputError(f"nulls: there is both a beam and a null at {describe(null)}")

    def aimed(self, model: Any, also: Sequence[Floats] = ()) -> Any:
        aimed = model.towards(np.vstack([self.beams, *also]))
        if not also:
            model.radiation.check_beams(self.beams, model.frequencies, "the beam")
        return aimed

    def constraints(self, model: Any) -> list[Constraint]:
        if not len(self.nulls) and self.sidelobe_db is None:
            return []
        return [PatternLimits(model, self.beams, self.nulls, self.null_db, self.sidelobe_db)]

    def identity(self) -> list[object]:
        return [self.beams, self.nulls, self.null_db, self.sidelobe_db]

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


def _angles(values: ArrayLike, name: str) -> Floats:
    angles = np.atleast_1d(finite_array(values, name, float))
    if angles.ndim != 1 or not angles.size:
        raise InputError(f"{name} must be a number, or a list with one for each input")
    return np.array([checked_angle(angle, name) for angle in angles.tolist()])


def _null_directions(nulls: Any) -> Floats:
    if isinstance(nulls, str) or not hasattr(nulls, "__iter__"):
        raise InputError(f"nulls must be a list of directions, such as [-10, (20, 5)], not {nulls!r}")
    directions = []
    for null in nulls:
        angles = _angles(null, "each null")
        if len(angles) > 2:
            raise InputError(f"each null is an azimuth or a pair (azimuth, elevation), not {null!r}")
        directions.append(unit_vectors(angles[0], angles[1:].sum()))
    return np.reshape(directions, (-1, 3))


def _level(value: object, name: str) -> float:
    level = real_number(value, name, -120, 120)
    if level >= 0:
        raise InputError(
            f"{name} is a level against the beam, so it must be negative, such as {-level or -20:g}"
        )
    return level
