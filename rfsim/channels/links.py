"""Links that are known only by their matrix, and Rayleigh draws of one."""

import numpy as np
import skrf
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats, finite_array, positive_number, real_number, whole_number
from rfsim.errors import InputError
from rfsim.geometry.face import Face
from rfsim.networks.convert import make_network
from rfsim.networks.grid import Frequencies, parse_grid
from rfsim.networks.limits import MAX_ENTRIES, MAX_PORTS


def matrix_channel(matrix: ArrayLike, frequencies: Frequencies, *, z0: float = 50.0) -> skrf.Network:
    """The one-way Network whose S21 is `matrix`, shaped (far side, source side). Its ports are matched.

    One matrix holds at all the `frequencies`; or give one for each, in rising order, on a first axis. Each
    frequency is text such as "28 GHz", or a number of Hz. `z0` is the reference impedance in ohms.
    """
    through, grid = finite_array(matrix, "the channel's matrix"), parse_grid(frequencies)
    if through.ndim not in (2, 3) or not through.size or through.shape[:-2] not in ((), (len(grid),)):
        raise InputError(
            f"the channel's matrix must be shaped (far side, source side), or have one such for each of "
            f"the {len(grid)} frequencies, not {through.shape}"
        )
    far, near = through.shape[-2:]
    check_link(far + near, len(grid))
    s = np.zeros((len(grid), near + far, near + far), complex)
    s[:, near:, :near] = through
    return make_network(grid, s, positive_number(z0, "z0"), name="link")


def rayleigh(near: Face | int, far: Face | int, *, gain_db: float = 0.0, seed: int = 0) -> Complex:
    """A draw of Rayleigh fading, shaped (far, near), whose entries have a mean power of `gain_db`.

    Elements of a `Face` that are r apart have the correlation sin(kr)/(kr) of isotropic scattering. A number
    stands for that many antennas or users, too far apart to be correlated. Another `seed` gives another draw.
    """
    check_link(count_of(near, "near") + count_of(far, "far"), 1)
    size = 10 ** (real_number(gain_db, "gain_db", -600, 600) / 20) / np.sqrt(2)
    rng = np.random.default_rng(whole_number(seed, "seed", 0))
    draw = size * rng.normal(size=(count_of(far, "far"), count_of(near, "near"), 2)).view(complex)[..., 0]
    if isinstance(far, Face):
        draw = _correlation_root(far) @ draw
    return draw @ _correlation_root(near) if isinstance(near, Face) else draw


def count_of(side: Face | int, name: str) -> int:
    """The number of elements, antennas or users on one side of a link."""
    return side.size if isinstance(side, Face) else whole_number(side, f"{name}'s size")


def check_link(ports: int, points: int) -> None:
    """Refuse a link whose Network would be too large."""
    if ports > MAX_PORTS or points * ports**2 > MAX_ENTRIES:
        raise InputError(
            f"a channel of {ports:,} ports at {points:,} frequencies is past the limits, which are "
            f"{MAX_PORTS:,} ports and {MAX_ENTRIES:,} S-parameters (points × ports²)"
        )


def _correlation_root(side: Face) -> Floats:
    _, y, z = side.positions().T
    values, vectors = np.linalg.eigh(np.sinc(2 * np.hypot(y[:, None] - y, z[:, None] - z)))
    # The symmetric root does not depend on which eigenvectors a library picks.
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
