"""A beam's nulls, and a ceiling on its sidelobes."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.constraints.base import Constraint, Drives, Limit
from rfsim.errors import InputError
from rfsim.geometry.directions import from_sines
from rfsim.radiation.lobes import Lobes, decibels

# A penalty leaves some excess, and a lobe's top may lie between samples. So tuning aims this much lower.
NULL_MARGIN_DB, SIDELOBE_MARGIN_DB = 2.0, 1.5
# Samples of the pattern for each λ/L, as many as keep cells × samples within the limit.
DENSITIES, MOST_ENTRIES = (4, 3, 2), 2**24


class PatternLimits(Constraint):
    """The penalty is Σ weight·(level − limit)², where level > limit, as a mean over the columns of Y.

    A level is the field in one direction over that in the beam. Z looks along the `beams`, then into the
    `nulls`, and then at samples of the whole pattern.
    """

    flag = "holds_limits"

    def __init__(
        self, model: Any, beams: Floats, nulls: Floats, null_db: float, sidelobe_db: float | None
    ) -> None:
        self._model, self._beams, self._nulls = model, beams, nulls
        self._null_db, self._sidelobe_db = null_db, sidelobe_db

    @cached_property
    def _samples(self) -> tuple[Floats, Floats, Floats]:
        """The directions, the level that is aimed at in each, and the root of its weight for each beam."""
        # Each group: directions, a share for each beam, the limit in dB and the margin in dB.
        groups = [(self._nulls, np.ones((len(self._nulls), len(self._beams))), self._null_db, NULL_MARGIN_DB)]
        if (ceiling := self._sidelobe_db) is not None:
            groups.append(
                (*_sidelobe_samples(self._beams, ceiling, self._model), ceiling, SIDELOBE_MARGIN_DB)
            )
        aims = [np.full((len(own), 1), 10 ** ((db - margin) / 20)) for own, _, db, margin in groups]
        # Lowering a level by 0.1 costs less than a neper, so this leaves an excess within the margin.
        weights = [40 * shares / 10 ** (db / 20) for _, shares, db, _ in groups]
        return np.vstack([group[0] for group in groups]), np.vstack(aims), np.sqrt(np.vstack(weights))

    @property
    def directions(self) -> Floats:
        return self._samples[0]

    def lead_in(self) -> Self:
        """With a soft penalty the beam forms first, and the nulls do not pin it to a poor shape."""
        return self.scaled(0.003)

    def excess(self, z: Complex) -> Floats:
        levels = self._levels(z)[1]
        levels -= self._samples[1]
        np.maximum(levels, 0, out=levels)
        levels *= self._roots(z)
        return levels.reshape(*z.shape[:-2], -1)

    def pull(self, z: Complex, weights: Floats) -> Complex:
        powers, levels = self._levels(z)
        pushes = weights.reshape(levels.shape) * self._roots(z) * (levels > self._samples[1])
        # Twice the slope against the power in each direction.
        slopes = np.vstack([np.zeros((len(self._beams), len(powers))), pushes / np.maximum(levels, 1e-150)])
        columns = np.arange(len(powers))
        slopes[columns % len(self._beams), columns] = -(pushes * levels).sum(axis=0)
        return np.repeat(slopes / powers, len(z) // len(slopes), axis=0) * z.conj()

    def limits(self, settings: Floats, drives: Drives) -> list[Limit]:
        model, nulls, sidelobes = self._model, [], []
        for point, excitations in drives.items():
            field = model.far_field(model.banks.matrices(settings, model.frequencies[point]), point)
            for column, drive in enumerate((np.eye(field.columns) if excitations is None else excitations).T):
                beam, single = self._beams[column % len(self._beams)], field.mixed(drive[:, None])
                levels = decibels((abs(single.along(np.vstack([beam, self._nulls]))[0]) ** 2).sum(axis=0))
                nulls += (levels[1:] - levels[0]).tolist()
                if self._sidelobe_db is not None:
                    sidelobes.append(float(decibels(Lobes(single).beside(beam)) - levels[0]))
        found = (("Nulls", nulls, self._null_db), ("Sidelobes", sidelobes, self._sidelobe_db or 0.0))
        return [Limit(name, max(levels), allowed) for name, levels, allowed in found if levels]

    def _roots(self, z: Complex) -> Floats:
        return np.sqrt(self.stiffness / z.shape[-1]) * self._samples[2]

    def _levels(self, z: Complex) -> tuple[Floats, Floats]:
        """Each column's power in its beam, and the levels, shaped (..., directions, columns)."""
        count, columns = len(self._beams), np.arange(z.shape[-1])
        shape = (*z.shape[:-2], count + len(self.directions), -1, len(columns))
        powers = (z.real**2 + z.imag**2).reshape(shape).sum(axis=-2)
        beams = np.maximum(powers[..., columns % count, columns], 1e-300)
        return beams, np.sqrt(powers[..., count:, :] / beams[..., None, :])


def _sidelobe_samples(beams: Floats, ceiling_db: float, model: Any) -> tuple[Floats, Floats]:
    """Directions across the hemisphere, and each one's weight for each beam, which is 0 in its main lobe."""
    (size, lit_size), cells = model.radiation.aperture(model.frequencies), sum(model.layer_sizes)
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
