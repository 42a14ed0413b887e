"""The lobes of one far field: its peak, its beamwidths and its highest sidelobe.

Lobes are sought among the directions' y and z components, in which all of them are about λ/L wide.
"""

from typing import NamedTuple

import numpy as np

from rfsim.arrays import Floats
from rfsim.geometry.directions import angles_deg, from_sines, unit_vectors
from rfsim.radiation.far_field import FarField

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


class Lobes:
    """Of a `field` with one column. Of equal lobes, the peak is the one nearest to `aim`."""

    def __init__(self, field: FarField, aim: Floats | None = None) -> None:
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
        padded = np.pad(gains, 1)
        across = np.maximum(np.maximum(padded[:, :-2], padded[:, 2:]), padded[:, 1:-1])
        highest = np.maximum(np.maximum(across[:-2], across[2:]), across[1:-1])
        rows, columns = np.nonzero((gains >= highest) & (gains > LEAST_GAIN))
        order = np.argsort(-gains[rows, columns], kind="stable")[:200]
        rows, columns = rows[order], columns[order]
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
            between = np.linspace(peak.direction, lobe.direction, 48)
            if self._along(from_sines(between[:, 1], between[:, 2])).min() * EQUAL_WITHIN < lobe.gain:
                found.append(lobe.gain)
        return max(found, default=np.nan)

    def _width(self, peak: Lobe, axis: int) -> float:
        """Between the half-power points, in azimuth (0) or in elevation (1)."""
        centre = np.array(angles_deg(peak.direction))
        step, edges = min(0.5, 15 / self._counts[axis]), []
        for way in (-1, 1):
            for count in (64, int(180 / step)):
                angles = np.tile(centre, (count + 1, 1))
                angles[:, axis] = np.clip(centre[axis] + way * step * np.arange(count + 1), -89.99, 89.99)
                levels = decibels(2 * self._along(unit_vectors(*angles.T)) / peak.gain)
                if (below := int((levels < 0).argmax())) > 0:
                    pair = [below, below - 1]
                    edges.append(np.interp(0, levels[pair], angles[pair, axis]))
                    break
        return float(edges[1] - edges[0]) if len(edges) == 2 else np.nan


def decibels(gain: Floats | float) -> Floats:
    return 10 * np.log10(np.maximum(gain, LEAST_GAIN))
