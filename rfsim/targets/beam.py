"""Send a beam in a direction, with optional nulls and a ceiling on the sidelobes."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats, finite_array, real_number
from rfsim.channels.directions import checked_angle, describe, from_sines, unit_vectors, warn_of_grating_lobes
from rfsim.channels.lobes import Lobes, decibels
from rfsim.errors import InputError, plural
from rfsim.targets.base import Excitations, Goal, Limit, Metric, Scored

_TINY = 1e-300
_DECIBELS = 10 / np.log(10)
# A penalty leaves some excess, and a lobe's top may lie between samples. So tuning aims this much lower.
NULL_MARGIN_DB, SIDELOBE_MARGIN_DB = 2.0, 1.5
# Samples of the pattern for each λ/L, as many as keep cells × samples within the limit.
DENSITIES, MOST_ENTRIES = (4, 3, 2), 2**24


class _Gain(Metric):
    def score(self, mean: Any) -> Any:
        return _DECIBELS * np.log(np.maximum(mean, _TINY))

    def error_rate(self, mean: float) -> float:
        return float(_DECIBELS / max(mean, _TINY))


class _PenalisedGain(Metric):
    def score(self, mean: Any) -> Any:
        return -_DECIBELS * mean

    def error_rate(self, mean: float) -> float:
        return float(_DECIBELS)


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

    reading = _Gain("Realised gain", "gain_dbi", "dBi", sign=-1)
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

    def aimed(self, model: Any) -> Any:
        aimed = model.towards(self.beams)
        scale = model.frequencies[-1] / model.scene.layout.hz
        warn_of_grating_lobes(model.scene.layout.layers[-1], scale, self.beams, "the beam")
        return aimed

    def limited(self, model: Any) -> Goal | None:
        if not len(self.nulls) and self.sidelobe_db is None:
            return None
        return _LimitedBeam(self, model)

    def limits(self, model: Any, cells: Sequence[Complex], point: int) -> list[Limit]:
        """They are judged on the pattern itself, and not on the samples of it that tuning sees."""
        if not len(self.nulls) and self.sidelobe_db is None:
            return []
        field, nulls, sidelobes = model.far_field(cells, point), [], []
        for column, drive in enumerate(
            (np.eye(field.columns) if self.excitations is None else self.excitations).T
        ):
            beam, single = self.beams[column % len(self.beams)], field.mixed(drive[:, None])
            levels = decibels((abs(single.along(np.vstack([beam, self.nulls]))[0]) ** 2).sum(axis=0))
            nulls += (levels[1:] - levels[0]).tolist()
            if self.sidelobe_db is not None:
                sidelobes.append(float(decibels(Lobes(single).beside(beam)) - levels[0]))
        found = (("Nulls", nulls, self.null_db), ("Sidelobes", sidelobes, self.sidelobe_db or 0.0))
        return [Limit(name, max(levels), allowed) for name, levels, allowed in found if levels]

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


class _LimitedBeam(Goal):
    """What tuning lowers for a beam with limits: −ln(gain) + Σ weight·(level − limit)², where level > limit.

    A level is the field in one direction over that in the beam. Y looks along the beams, then into the
    nulls, and then at samples of the whole pattern.
    """

    reading = _PenalisedGain("Realised gain", "gain_dbi", "dBi", sign=-1)

    def __init__(self, beam: Beam, model: Any) -> None:
        super().__init__(excitations=beam._varying or beam.excitations)
        self._beam, self._stiffness = beam, 1.0
        count = len(beam.beams)
        # Each group: directions, the limit in dB, the margin in dB, and a weight for each beam.
        groups = [
            (beam.beams, 0.0, 0.0, np.zeros((count, count))),
            (beam.nulls, beam.null_db, NULL_MARGIN_DB, np.ones((len(beam.nulls), count))),
        ]
        if beam.sidelobe_db is not None:
            samples, shares = _sidelobe_samples(beam.beams, beam.sidelobe_db, model)
            groups.append((samples, beam.sidelobe_db, SIDELOBE_MARGIN_DB, shares))
        self._directions = np.vstack([group[0] for group in groups])
        limits_db = np.concatenate([np.full(len(own), limit) for own, limit, _, _ in groups])[:, None]
        margins_db = np.concatenate([np.full(len(own), margin) for own, _, margin, _ in groups])[:, None]
        self._aims = 10 ** ((limits_db - margins_db) / 20)
        # Lowering a level by 0.1 costs less than a neper, so this leaves an excess within the margin.
        self._weights = 40 * np.vstack([group[3] for group in groups]) / 10 ** (limits_db / 20)

    def aimed(self, model: Any) -> Any:
        return model.towards(self._directions)

    def identity(self) -> list[object]:
        return self._beam.identity()

    def lead_in(self) -> Goal:
        """With a soft penalty the beam forms first, and the nulls do not pin it to a poor shape."""
        soft = copy.copy(self)
        soft._stiffness = 0.003
        return soft

    def cost(self, mean: Any) -> tuple[Any, Any]:
        return mean, 1.0

    def fit(self, y: Complex) -> Scored:
        (powers,), (levels,) = self._levels(y[None])
        excess = np.maximum(levels - self._aims, 0)
        pushes = self._stiffness * self._weights * excess
        # The slope of the term against the power in each direction.
        slopes = pushes / np.maximum(levels, 1e-150) / powers
        columns = np.arange(y.shape[1])
        slopes[columns % len(self._beam.beams), columns] -= (1 + (pushes * levels).sum(axis=0)) / powers
        pull = 2 * np.repeat(slopes, len(y) // len(slopes), axis=0) * y.conj() / len(columns)
        return Scored(float(self.terms(y[None])[0]), pull)

    def terms(self, ys: Complex) -> Floats:
        powers, levels = self._levels(ys)
        levels -= self._aims
        excess = np.maximum(levels, 0, out=levels)
        penalties = self._stiffness * (self._weights * excess**2).sum(axis=1)
        driven = 1.0 if self.excitations is None else (abs(self.excitations) ** 2).sum(axis=0)
        return (penalties - np.log(powers / np.maximum(driven, _TINY))).mean(axis=1)

    def _levels(self, ys: Complex) -> tuple[Floats, Floats]:
        """For a batch of Y: each beam's power, and the levels, shaped (batch, directions, columns)."""
        columns = np.arange(ys.shape[2])
        powers = (ys.real**2 + ys.imag**2).reshape(len(ys), len(self._directions), -1, len(columns)).sum(2)
        beams = np.maximum(powers[:, columns % len(self._beam.beams), columns], _TINY)
        return beams, np.sqrt(powers / beams[:, None])


def _sidelobe_samples(beams: Floats, ceiling_db: float, model: Any) -> tuple[Floats, Floats]:
    """Directions across the hemisphere, and each one's weight for each beam, which is 0 in its main lobe."""
    (size, lit_size), cells = model.aperture(), sum(model.layer_sizes)
    fitting = [n for n in DENSITIES if cells * np.pi * n**2 * size.prod() <= MOST_ENTRIES]
    if not fitting:
        raise InputError(
            f"sidelobe_db: a ceiling needs every cell's field in every sidelobe, which is too much for "
            f"{cells:,} cells; it works up to about 48 × 48. Taper the face with a narrower horn instead"
        )
    v, w = (np.linspace(-1, 1, 2 * int(np.ceil(fitting[0] * max(length, 2))) + 1) for length in size)
    # Lower sidelobes need a wider main lobe. This is the first null of Taylor's ideal line source.
    taylor = np.hypot(np.arccosh(10 ** (-(ceiling_db - SIDELOBE_MARGIN_DB) / 20)) / np.pi, 0.5)
    half_widths = 1.1 * max(1.0, taylor) / lit_size
    # The first sidelobes are narrow, so rings round each main lobe add to the grid.
    turn = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    rings = np.multiply.outer([1.001, 1.1, 1.2], np.column_stack([np.cos(turn), np.sin(turn)]) * half_widths)
    grid = np.stack(np.meshgrid(v, w), axis=-1)
    sines = np.vstack([grid.reshape(-1, 2), *(beam[1:] + rings.reshape(-1, 2) for beam in beams)])
    outside = (((sines[:, None] - beams[:, 1:]) / half_widths) ** 2).sum(axis=2) > 1
    kept = outside.any(axis=1) & (np.hypot(*sines.T) < 1)
    return from_sines(*sines[kept].T), 2 * outside[kept] / fitting[0] ** 2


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
