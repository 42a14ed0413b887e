"""A beam's nulls, and a limit on its sidelobes."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
from rfsim.constraints.base import Constraint, Drives, Limit
from rfsim.errors import InputError
from rfsim.geometry.directions import field_axes, from_sines, unit_vectors
from rfsim.radiation.field import Field
from rfsim.radiation.lobes import decibels, lobes_of
from rfsim.radiation.polarisation import polarised

# A penalty leaves some excess, and a lobe's top may lie between samples. So tuning aims this much lower.
NULL_MARGIN_DB, SIDELOBE_MARGIN_DB = 2.0, 1.5
# Samples of the pattern for each λ/L, as many as keep cells × samples within the limit.
DENSITIES, MOST_ENTRIES = (4, 3, 2), 2**24
# The first sidelobes are narrow, so these rings round each main lobe add to the samples.
_RINGS, _TURNS = (1.001, 1.1, 1.2), np.linspace(0, 2 * np.pi, 32, endpoint=False)
_ROUND = np.column_stack([np.cos(_TURNS), np.sin(_TURNS)])


class PatternLimits(Constraint):
    """The penalty is Σ weight·(level − limit)², where level > limit, as a mean over the columns of Y.

    A level is the field in one direction over that in the beam. Z looks along the `beams`, then into the
    `nulls`, and then at samples of the whole pattern.
    """

    flag = "holds_limits"

    def __init__(
        self,
        model: Any,
        beams: Floats,
        nulls: Floats,
        null_db: float,
        sidelobe_db: float | None,
        polarization: str,
    ) -> None:
        self._model, self._beams, self._nulls = model, beams, nulls
        self._null_db, self._sidelobe_db, self._polarization = null_db, sidelobe_db, polarization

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
        return self.scaled(0.003) if self.stiffness >= 1 else self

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
        nulls, sidelobes = [], []
        for column, field in each_field(self._model, settings, drives, self._polarization):
            beam = self._beams[column % len(self._beams)]
            levels = decibels((abs(field.along(np.vstack([beam, self._nulls]))[0]) ** 2).sum(axis=0))
            nulls += (levels[1:] - levels[0]).tolist()
            if self._sidelobe_db is not None:
                sidelobes.append(float(decibels(lobes_of(field).beside(beam)) - levels[0]))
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


def each_field(
    model: Any, settings: Floats, drives: Drives, polarization: str
) -> Iterator[tuple[int, Field]]:
    """At each frequency that counts, each column's index and its counted field."""
    for point, excitations in drives.items():
        field = model.far_field(model.banks.matrices(settings, model.frequencies[point]), point)
        for column, drive in enumerate((np.eye(field.columns) if excitations is None else excitations).T):
            yield column, polarised(field.mixed(drive[:, None]), polarization)


def _sidelobe_samples(beams: Floats, ceiling_db: float, model: Any) -> tuple[Floats, Floats]:
    """Directions all over the pattern, and each one's weight for each beam, which is 0 in its main lobe."""
    size, cells = model.radiation.aperture(model.frequencies)[0], sum(model.layer_sizes)
    area = np.pi * size.prod() * (1 if model.radiation.in_front else 4)
    fitting = [n for n in DENSITIES if cells * n**2 * area <= MOST_ENTRIES]
    if not fitting:
        raise InputError(
            f"sidelobe_db: a limit needs every cell's field in every sidelobe, which is too much for "
            f"{cells:,} cells; it works up to about 48 × 48. Taper the face with a narrower horn instead"
        )
    # Lower sidelobes need a wider main lobe. This is the first null of Taylor's ideal line source.
    taylor = np.hypot(np.arccosh(10 ** (-(ceiling_db - SIDELOBE_MARGIN_DB) / 20)) / np.pi, 0.5)
    sampled = _before_a_face if model.radiation.in_front else _on_the_sphere
    counts = np.ceil(fitting[0] * np.maximum(size, 2)).astype(int)
    directions, outside = sampled(beams, counts, 1.1 * max(1.0, taylor), model)
    kept = outside.any(axis=1)
    return directions[kept], 2 * outside[kept] / fitting[0] ** 2


def _before_a_face(beams: Floats, counts: Indices, widening: float, model: Any) -> tuple[Floats, np.ndarray]:
    """Directions, and whether each is outside each beam, whose main lobe has this `widening`."""
    half_widths = widening / model.radiation.aperture(model.frequencies)[1]
    rings = np.multiply.outer(_RINGS, _ROUND * half_widths).reshape(-1, 2)
    grid = np.stack(np.meshgrid(*(np.linspace(-1, 1, 2 * count + 1) for count in counts)), axis=-1)
    sines = np.vstack([grid.reshape(-1, 2), *(beam[1:] + rings for beam in beams)])
    sines = sines[np.hypot(*sines.T) < 1]
    return from_sines(*sines.T), (((sines[:, None] - beams[:, 1:]) / half_widths) ** 2).sum(axis=2) > 1


def _on_the_sphere(beams: Floats, counts: Indices, widening: float, model: Any) -> tuple[Floats, np.ndarray]:
    """The same where no aperture gives a lobe's width. It is then that of the ports' phase conjugate."""
    # A spiral of golden turns covers the sphere evenly.
    heights = np.linspace(-1, 1, int(4 * np.pi * counts.max() ** 2))
    parts, edges = [unit_vectors(137.50776405 * np.arange(len(heights)), np.degrees(np.arcsin(heights)))], []
    hz, off = float(model.frequencies[0]), np.linspace(0, np.pi, 12 * counts.max())
    for beam in beams:
        rows = np.hstack(model.radiation.rows(beam[None], hz))
        waves = np.linalg.svd(rows, full_matrices=False)[2][:1].conj().T
        field = model.radiation.far_field(waves[: -model.inputs], waves[-model.inputs :], hz)
        rays = _off_axis(beam, off[:, None])
        levels = (abs(field.along(rays.reshape(-1, 3))[0]) ** 2).sum(axis=0).reshape(rays.shape[:2])
        dips = (np.diff(levels, axis=0, append=np.inf) >= 0) & (levels < levels[0] / 2)
        edges.append(
            np.minimum(widening * np.where(dips.any(axis=0), off[dips.argmax(axis=0)], np.pi), np.pi)
        )
        parts.append(_off_axis(beam, np.multiply.outer(_RINGS, edges[-1])).reshape(-1, 3))
    directions = np.vstack(parts)
    directions, outside = directions[field.covers(directions)], []
    for beam, edge in zip(beams, edges, strict=True):
        up, side = field_axes(beam) @ directions.T
        outside.append(
            directions @ beam < np.cos(np.interp(np.arctan2(side, up), _TURNS, edge, period=2 * np.pi))
        )
    return directions, np.transpose(outside)


def _off_axis(beam: Floats, radians: Floats) -> Floats:
    """The directions that are so far from `beam`, towards each of `_TURNS`."""
    return np.cos(radians)[..., None] * beam + np.sin(radians)[..., None] * (_ROUND @ field_axes(beam))
