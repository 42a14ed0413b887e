"""Z, Y, H and G matrices, normalised to real reference impedances, to and from S.

Each kind gives the voltage at some ports (σ = +1) and the current at the others (σ = −1). With the
normalised voltage a + b and current a − b, its matrix M satisfies a + σb = M·(a − σb).
"""

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.errors import InputError
from rfsim.networks.convert import inverse_of_sum

PARAMETERS = ("S", "Z", "Y", "H", "G")


def normalized_to_s(matrix: Complex, kind: str) -> Complex:
    """S = σ·(I − 2(I + M)⁻¹), for the normalised matrices M (points, n, n) of `kind`."""
    signs = _signs(kind, matrix.shape[-1])
    inverse = inverse_of_sum(1.0, matrix, f"the {kind} parameters have no S matrix at this impedance")
    return np.asarray(signs[:, None] * (np.eye(len(signs)) - 2 * inverse), dtype=complex)


def s_to_normalized(s: Complex, kind: str) -> Complex:
    """M = 2(I − σS)⁻¹ − I, the normalised matrices of `kind`."""
    signs = _signs(kind, s.shape[-1])
    refusal = f"the network has no {kind} matrix at some frequency; use S parameters"
    inverse = inverse_of_sum(1.0, np.asarray(-signs[:, None] * s, dtype=complex), refusal)
    return np.asarray(2 * inverse - np.eye(len(signs)), dtype=complex)


def units(kind: str, z0: Floats) -> Floats:
    """What each normalised entry is multiplied by to be in ohms, siemens or a ratio, for `z0` (n,)."""
    root = z0 ** (_signs(kind, len(z0)) / 2)
    return np.outer(root, root)


def _signs(kind: str, ports: int) -> Floats:
    if kind in ("Z", "Y"):
        return np.full(ports, 1.0 if kind == "Z" else -1.0)
    if ports != 2:
        raise InputError(f"{kind} parameters exist only for 2 ports, not {ports}")
    return np.array([1.0, -1.0] if kind == "H" else [-1.0, 1.0])
