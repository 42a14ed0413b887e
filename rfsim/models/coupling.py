"""The paper's simpler models of a channel."""

import numpy as np

from rfsim.arrays import Complex
from rfsim.networks.convert import s_to_z, z_to_s


def simplified(s: Complex, near: int, coupling: str, z0: float) -> Complex:
    """`s` with Z12 = 0 if "unilateral", and also Z11 = Z22 = Z0·I if "ideal"; itself if nothing changes."""
    if coupling == "full" or (coupling == "unilateral" and not s[:, :near, near:].any()):
        return s
    z = s_to_z(s, z0)
    if coupling == "ideal":
        s = np.zeros_like(z)
        s[:, near:, :near] = z[:, near:, :near] / (2 * z0)
    else:
        z[:, :near, near:] = 0
        s = z_to_s(z, z0)
        s[:, :near, near:] = 0
    return s
