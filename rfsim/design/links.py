"""A design file's channels that are only a matrix: read from a file, or drawn at random."""

import numpy as np
import skrf

from rfsim.arrays import Complex
from rfsim.channels.links import check_link, count_of, matrix_channel, rayleigh
from rfsim.design.schema.networks import Rayleigh, Side
from rfsim.errors import warn
from rfsim.geometry.face import Face
from rfsim.networks.check import DEFAULT_TOLERANCE
from rfsim.networks.grid import Frequencies, parse_grid


def side_of(side: Side) -> Face | int:
    """One side of a fading link, as `rayleigh` takes it."""
    return side.count or Face(**side.given("shape", "pitch"))


def drawn(draw: Rayleigh, near: Face | int, far: Face | int, grid: Frequencies, z0: float) -> skrf.Network:
    """The fading link between `near` and `far`. Its size is checked before anything is drawn."""
    check_link(count_of(near, "near") + count_of(far, "far"), len(parse_grid(grid)))
    return link("the Rayleigh draw", rayleigh(near, far, gain_db=draw.gain_db, seed=draw.seed), grid, z0)


def link(name: str, matrix: Complex, grid: Frequencies, z0: float) -> skrf.Network:
    """The one-way channel whose S21 is `matrix`, with a warning if it is not passive."""
    network = matrix_channel(matrix, grid, z0=z0)
    network.name = name
    # The Frobenius norm is a bound that spares nearly every real link the SVD.
    if np.linalg.norm(matrix) > 1 and (most := np.linalg.norm(matrix, 2)) > 1 + DEFAULT_TOLERANCE:
        warn(
            f"{name} is not passive: a wave can grow by {most:.3g}. Gains and rates need its path loss in it"
        )
    return network
