"""What surrounds a channel's dipoles: nothing, one conducting screen, or two.

Both classes give the induced-EMF impedance between two dipoles from their offset, so each distinct
offset is computed only once. Lengths are in wavelengths at the design frequency. A `scale` is the
frequency of the computation divided by the design frequency.
"""

from dataclasses import dataclass

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
from rfsim.elements.wires import emf
from rfsim.elements.wires.guide import Guide


@dataclass(frozen=True)
class FreeSpace:
    """Dipoles with no conductor near them."""

    def impedance(
        self, x: Floats, y: Floats, z: Floats, scale: Floats | float, length: float, radius: float
    ) -> Complex:
        """Z in ohms at the offsets in three flat arrays. A zero offset gives the self-impedance."""
        return emf.impedance(np.hypot(x, y) * scale, z * scale, length * scale, radius * scale)

    def sweep(self, x: Floats, y: Floats, z: Floats, scales: Floats, length: float, radius: float) -> Complex:
        """`impedance` at each of `scales`, shaped (points, offsets)."""
        return self.impedance(x, y, z, scales[:, None], length, radius)

    def offsets(self, positions: Floats) -> tuple[Floats, Floats, Floats, Indices]:
        """The distinct offsets x, y and z, and a matrix that gives each pair's index among them."""
        # Only the distance across the wires matters here, not its direction.
        (y, z), index = _distinct_offsets(positions[:, 0] + 1j * positions[:, 1], positions[:, 2])
        return np.zeros_like(y), y, z, index


@dataclass(frozen=True)
class Screens:
    """Two faces `distance` apart, each with a conducting screen `standoff` behind it.

    Without `distance`, there is one face and one screen, with open space in front.
    """

    standoff: float
    distance: float | None = None

    def impedance(
        self, x: Floats, y: Floats, z: Floats, scale: float, length: float, radius: float
    ) -> Complex:
        """Z in ohms at these offsets. x is 0 for two dipoles on one face, and else `distance`."""
        if self.distance is None:
            direct, image = (
                FreeSpace().impedance(x + behind, y, z, scale, length, radius)
                for behind in (0, 2 * self.standoff)
            )
            return direct - image
        result = np.empty(len(x), dtype=complex)
        for across, pairs in ((0.0, x == 0), (self.distance, x != 0)):
            sizes = self.distance + 2 * self.standoff, self.standoff, self.standoff + across, length, radius
            guide = Guide(*(size * scale for size in sizes))
            result[pairs] = guide.impedance(y[pairs] * scale, z[pairs] * scale)
        return result

    def sweep(self, x: Floats, y: Floats, z: Floats, scales: Floats, length: float, radius: float) -> Complex:
        """`impedance` at each of `scales`. The guide's modes change with frequency, so this is a loop."""
        return np.array([self.impedance(x, y, z, scale, length, radius) for scale in scales])

    def offsets(self, positions: Floats) -> tuple[Floats, Floats, Floats, Indices]:
        """The distinct offsets x, y and z, and a matrix that gives each pair's index among them."""
        (x, y, z), index = _distinct_offsets(*positions.T)
        return x, y, z, index


Space = FreeSpace | Screens


def _distinct_offsets(*axes: Floats | Complex) -> tuple[list[Floats], Indices]:
    distances, indices = zip(*map(_distinct_distances, axes), strict=True)
    shape = tuple(map(len, distances))
    pairs, index = np.unique(np.ravel_multi_index(indices, shape), return_inverse=True)
    offsets = [table[rows] for table, rows in zip(distances, np.unravel_index(pairs, shape), strict=True)]
    return offsets, index.reshape(indices[0].shape)


def _distinct_distances(points: Floats | Complex) -> tuple[Floats, Indices]:
    places, place = np.unique(points, return_inverse=True)
    table = np.abs(places[:, None] - places)
    # Rounding joins offsets that differ only by floating-point noise.
    _, first, index = np.unique(table.round(13), return_index=True, return_inverse=True)
    return table.ravel()[first], index.reshape(table.shape)[np.ix_(place, place)]
