"""The lobes of one far field: its peak, its beamwidths and its highest sidelobe.

A face's lobes are sought among the directions' y and z components, in which all of them are about λ/L
wide. Those of any other antenna are sought on the sphere.
"""

from typing import NamedTuple

import numpy as np

from rfsim.arrays import Floats, Indices
from rfsim.geometry.directions import (
    angles_deg,
    field_axes,
    from_sines,
    spherical_deg,
    spherical_vectors,
    unit_vectors,
)
from rfsim.radiation.field import Field

LEAST_GAIN = 1e-30
# Samples for each λ/L. A lobe's top is then less than this factor in power above its best sample.
DENSITY, HIDDEN = 3, 1.8
MOST_RIVALS = 8
# Lobes this close in power are equal, as are the twin beams of a one-bit surface under a plane wave.
EQUAL_WITHIN = 1.01


class Lobe(NamedTuple):
    direction: Floats
    gain: float


class BeamFigures(NamedTuple):
    """Of one pattern. A width is NaN if its lobe reaches the horizon, and so is a sidelobe that is absent."""

    peak_gain_dbi: float
    peak_azimuth_deg: float
    peak_elevation_deg: float
    beamwidth_deg: float
    elevation_beamwidth_deg: float
    sidelobe_db: float


def lobes_of(field: Field, aim: Floats | None = None) -> "Lobes":
    return (Lobes if field.in_front else _SphereLobes)(field, aim)


class Lobes:
    """Of a `field` with one column. Of equal lobes, the peak is the one nearest to `aim`."""

    def __init__(self, field: Field, aim: Floats | None = None) -> None:
        self._field, self._aim = field, np.eye(3)[0] if aim is None else aim
        self._counts = np.ceil(DENSITY * np.maximum(field.size, 4)).astype(int)

    def figures(self) -> BeamFigures:
        tops = self._tops()
        if not tops:
            return BeamFigures(float(decibels(0.0)), *[np.nan] * 5)
        rivals = [self._refined(top, 4) for top in tops[:MOST_RIVALS] if top.gain * HIDDEN > tops[0].gain]
        highest = max(lobe.gain for lobe in rivals)
        equals = [lobe for lobe in rivals if lobe.gain * EQUAL_WITHIN >= highest]
        peak = max(equals, key=lambda lobe: float(lobe.direction @ self._aim))
        azimuth, elevation = map(float, angles_deg(peak.direction))
        widths = self._width(peak, 0), self._width(peak, 1)
        sidelobe = float(decibels(self._sidelobe(peak, tops) / peak.gain))
        return BeamFigures(float(decibels(peak.gain)), azimuth, elevation, *widths, sidelobe)

    def beside(self, direction: Floats) -> float:
        """The gain of the highest lobe but the one in which `direction` lies, or 0 if there is no other."""
        return float(np.nan_to_num(self._sidelobe(self.around(direction), self._tops())))

    def around(self, direction: Floats) -> Lobe:
        """The top of the lobe in which `direction` lies."""
        lobe = Lobe(direction, 0.0)
        for _ in range(4 * DENSITY):
            before, lobe = lobe, self._refined(lobe, 1)
            if lobe.gain <= before.gain * (1 + 1e-12):
                break
        return self._refined(lobe, 4)

    def followed(self, direction: Floats, ratio: float) -> Lobe:
        """The lobe that lay in `direction` before the frequency changed by `ratio`.

        Delay lines keep a beam where it is. Phase shifters keep the frequency times its sine about constant.
        """
        starts = (direction, from_sines(*np.clip(direction[1:] / ratio, -0.999, 0.999)))
        return max(map(self.around, starts), key=lambda lobe: lobe.gain)

    def _on_grid(self, v: Floats, w: Floats) -> Floats:
        return (abs(self._field.on_grid(v, w)[0]) ** 2).sum(axis=0)

    def _along(self, directions: Floats) -> Floats:
        return (abs(self._field.along(directions)[0]) ** 2).sum(axis=0)

    def _tops(self) -> list[Lobe]:
        """The samples that no neighbour exceeds, the highest first."""
        v, w = (np.linspace(-1, 1, 2 * count + 1) for count in self._counts)
        gains = self._on_grid(v, w)
        rows, columns = _highest(gains, np.pad(gains, 1))
        return list(map(Lobe, from_sines(v[columns], w[rows]), gains[rows, columns].tolist()))

    def _refined(self, lobe: Lobe, rounds: int) -> Lobe:
        """Look round the lobe on ever finer grids."""
        for reach in 4.0 ** -np.arange(rounds):
            v, w = lobe.direction[1:, None] + np.linspace(-reach, reach, 9) / self._counts[:, None]
            gains = self._on_grid(v, w)
            row, column = np.unravel_index(gains.argmax(), gains.shape)
            lobe = Lobe(from_sines(v[column], w[row]), float(gains[row, column]))
        return lobe

    def _sidelobe(self, peak: Lobe, tops: list[Lobe]) -> float:
        """The gain of the highest lobe that a dip parts from the peak."""
        found: list[float] = []
        for top in tops:
            if found and (top.gain * HIDDEN < found[0] or len(found) >= MOST_RIVALS):
                break
            lobe = self._refined(top, 2)
            if all(self._along(way).min() * EQUAL_WITHIN < lobe.gain for way in self._ways(peak, lobe)):
                found.append(lobe.gain)
        return max(found, default=np.nan)

    def _ways(self, start: Lobe, stop: Lobe) -> list[Floats]:
        """Directions on the ways from one lobe to another."""
        between = np.linspace(start.direction, stop.direction, 48)
        return [from_sines(between[:, 1], between[:, 2])]

    def _width(self, peak: Lobe, axis: int) -> float:
        """Between the half-power points, in azimuth (0) or in elevation (1)."""
        step, edges = min(0.5, 15 / self._counts[axis]), []
        for way in (-1, 1):
            for count in (64, int(180 / step)):
                turns = np.linspace(0, way * step * count, count + 1)
                directions = self._turned(peak.direction, axis, turns)
                levels = decibels(2 * self._along(directions) / peak.gain)
                if (below := int((levels < 0).argmax())) > 0:
                    pair = [below, below - 1]
                    edges += (
                        [np.interp(0, levels[pair], turns[pair])]
                        if self._field.covers(directions[pair]).all()
                        else []
                    )
                    break
        return float(edges[1] - edges[0]) if len(edges) == 2 else np.nan

    def _turned(self, direction: Floats, axis: int, turns_deg: Floats) -> Floats:
        angles = np.tile(np.array(angles_deg(direction)), (len(turns_deg), 1))
        angles[:, axis] = np.clip(angles[:, axis] + turns_deg, -89.99, 89.99)
        return unit_vectors(*angles.T)


class _SphereLobes(Lobes):
    """Widths are along great circles: the second in the plane of constant φ, and the first across it."""

    def __init__(self, field: Field, aim: Floats | None = None) -> None:
        super().__init__(field, np.eye(3)[2] if aim is None else aim)
        self._counts[:] = self._counts.max()

    def followed(self, direction: Floats, ratio: float) -> Lobe:
        return self.around(direction)

    def _tops(self) -> list[Lobe]:
        quarter = int(np.ceil(np.pi / 2 * self._counts[0]))
        theta, phi = np.linspace(0, 180, 2 * quarter + 1), np.arange(4 * quarter) * 90 / quarter
        gains = (abs(self._field.on_sphere(theta, phi)[0]) ** 2).sum(axis=0)
        padded = np.pad(np.pad(gains, ((0, 0), (1, 1)), "wrap"), ((1, 1), (0, 0)))
        # A pole is one direction, whose neighbours are a whole ring.
        padded[0], padded[-1] = gains[1].max(), gains[-2].max()
        gains[[0, -1], 1:] = 0
        padded[[1, -2]] = gains[[0, -1], :1]
        rows, columns = _highest(gains, padded)
        return list(map(Lobe, spherical_vectors(theta[rows], phi[columns]), gains[rows, columns].tolist()))

    def _refined(self, lobe: Lobe, rounds: int) -> Lobe:
        for reach in 4.0 ** -np.arange(rounds):
            steps = np.linspace(-reach, reach, 9) / self._counts[0]
            near = lobe.direction + np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2) @ field_axes(
                lobe.direction
            )
            near /= np.linalg.norm(near, axis=1, keepdims=True)
            gains = self._along(near)
            # On a ridge of equal gains, the lobe stays where it is.
            best = gains.argmax() if gains.max() > (1 + 1e-12) * gains[len(near) // 2] else len(near) // 2
            lobe = Lobe(near[best], float(gains[best]))
        return lobe

    def _ways(self, start: Lobe, stop: Lobe) -> list[Floats]:
        """The great circle, and both ways round the z axis, which follow a lobe that is a ring."""
        ends = np.array([start.direction, stop.direction])
        (theta, phi), count = spherical_deg(ends), 16 * self._counts[0]
        chord = np.linspace(start.direction, stop.direction, count)
        turn = (phi[1] - phi[0]) % 360
        rings = [
            spherical_vectors(np.linspace(theta[0], theta[1], count), phi[0] + np.linspace(0, by, count))
            for by in (turn, turn - 360)
        ]
        arc = chord / np.maximum(np.linalg.norm(chord, axis=1, keepdims=True), 1e-300)
        return rings if ends[0] @ ends[1] < -0.9 else [arc, *rings]

    def _turned(self, direction: Floats, axis: int, turns_deg: Floats) -> Floats:
        turns = np.radians(turns_deg)[:, None]
        return np.cos(turns) * direction + np.sin(turns) * field_axes(direction)[1 - axis]


def _highest(gains: Floats, padded: Floats) -> tuple[Indices, Indices]:
    """The rows and columns of the samples that no neighbour in `padded` exceeds, the highest first."""
    across = np.maximum(np.maximum(padded[:, :-2], padded[:, 2:]), padded[:, 1:-1])
    highest = np.maximum(np.maximum(across[:-2], across[2:]), across[1:-1])
    rows, columns = np.nonzero((gains >= highest) & (gains > LEAST_GAIN))
    order = np.argsort(-gains[rows, columns], kind="stable")[:200]
    return rows[order], columns[order]


def decibels(gain: Floats | float) -> Floats:
    return 10 * np.log10(np.maximum(gain, LEAST_GAIN))
