"""The plane-wave propagator between two lattices of Floquet cells.

A cell's port is a patch of plane wave that holds only the wavenumbers of the lattice's Brillouin zone.
Between cells of areas A and A' that are d apart along x and Δ apart sideways,

    S21(Δ) = √(A·A')/(4π²) · ∬ e^(−j·k_x·d)·e^(jk·Δ) dk_y dk_z

over the wavenumbers that both zones hold. For equal lattices that is the mean over the zone. It is
passive and reciprocal, since it is a wave that does not grow, seen in two orthonormal bases.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from rfsim.arrays import Complex, Floats

K = 2 * np.pi
MAX_DISTANCE = 200.0
"""In wavelengths. The work grows with the square of the distance."""
# An evanescent wave that has fallen by this many nepers is left out.
_FADED = 36.0


def propagator(
    y: Floats, z: Floats, distance: float, near_pitch: tuple[float, float], far_pitch: tuple[float, float]
) -> Complex:
    """S21 on a grid of offsets, shaped (len(z), len(y)). All lengths are in wavelengths."""
    edge_y, edge_z = np.minimum(np.pi / np.maximum(near_pitch, far_pitch), np.hypot(K, _FADED / distance))
    (y, along_y), (z, along_z) = _sizes(y), _sizes(z)

    # k_x has a branch point on the circle |k| = K, so each integral is cut where it meets that circle.
    cuts = [np.sqrt(max(K**2 - edge_z**2, 0)), K]
    ky, weights_y = _nodes(cuts, edge_y, y.max(), distance)
    columns = np.empty((len(z), len(ky)), complex)
    for column, across in enumerate(ky):
        kz, weights_z = _nodes([np.sqrt(max(K**2 - across**2, 0))], edge_z, z.max(), distance)
        waves = weights_z * np.exp(-distance * np.sqrt(across**2 + kz**2 - K**2 + 0j))
        cosines = np.cos(np.outer(z, kz))
        columns[:, column] = cosines @ waves.real + 1j * (cosines @ waves.imag)
    table = (columns * weights_y) @ np.cos(np.outer(ky, y))
    table *= np.sqrt(np.prod(near_pitch) * np.prod(far_pitch)) / np.pi**2
    return table[np.ix_(along_z, along_y)]


def _sizes(offsets: Floats) -> tuple[Floats, np.ndarray]:
    """The distinct sizes of `offsets`, and the index of each offset among them."""
    _, first, index = np.unique(abs(offsets).round(11), return_index=True, return_inverse=True)
    return abs(offsets)[first], index


def _nodes(cuts: list[float], edge: float, offset: float, distance: float) -> tuple[Floats, Floats]:
    """Nodes and weights from 0 to `edge`, in pieces that end at the `cuts`."""
    places, weights = [], []
    for low, high in pairwise(sorted({0.0, edge, *(cut for cut in cuts if cut < edge)})):
        radians = (high - low) * offset + K * distance
        unit_places, unit_weights = _crowded_rule(16 * int(3 + 0.75 * radians / 16))
        places.append(low + (high - low) * unit_places)
        weights.append((high - low) * unit_weights)
    return np.concatenate(places), np.concatenate(weights)


@lru_cache(maxsize=256)
def _crowded_rule(count: int) -> tuple[Floats, Floats]:
    """Gauss's rule on (0, 1) in t, where x = (1 − cos t)/2. That makes a root at either end smooth."""
    from scipy.special import roots_legendre

    t, weights = roots_legendre(count)
    t = np.pi * (t + 1) / 2
    return (1 - np.cos(t)) / 2, weights * np.sin(t) * np.pi / 4
