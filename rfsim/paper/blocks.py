"""A stack's impedance matrices cut into the blocks W and X, numbered from 1 as in the paper."""

from itertools import pairwise

import numpy as np

from rfsim.arrays import Complex
from rfsim.errors import InputError
from rfsim.solvers.impedance import ImpedanceSystem

ROUNDING = 1e-10
"""A block below this share of its matrix counts as zero, since converting S to Z leaves rounding."""


class Blocks:
    """The blocks of a layered system. Faces 2q − 1 and 2q are the two sides of layer q."""

    def __init__(self, system: ImpedanceSystem) -> None:
        self.system = as_system(system)
        faces = system.faces
        if len(faces) % 2 or faces[::2] != faces[1::2] or sum(faces) != len(system.z_ee):
            raise InputError(f"not a stack: its faces have {faces} ports. algorithm_1 takes any structure")
        self.layers = len(faces) // 2
        edges = np.cumsum([0, *faces]).tolist()
        self._faces = [slice(start, stop) for start, stop in pairwise(edges)]

        face = np.repeat(np.arange(1, len(faces) + 1), faces)
        channel, layer = face // 2, (face + 1) // 2
        for matrix, allowed, cause in (
            (system.z_ee, channel[:, None] == channel, "Z_EE couples faces of different channels"),
            (system.z_e, layer[:, None] == layer, "Z_E joins different layers"),
            (system.z_et, face[:, None] == 1, "the sources reach past the first face"),
            (system.z_re, face == len(faces), "the probes see more than the last face"),
        ):
            if not negligible(np.where(allowed, 0, matrix), matrix):
                raise InputError(f"not a stack: {cause}. algorithm_1 takes any structure")

    def ports(self, face: int) -> slice:
        """The tunable ports of one face."""
        return self._faces[face - 1]

    def w(self, q: int, i: int, j: int) -> Complex:
        """W_ij of channel q. Of the feed (q = 0) there is only W_22, and of the probes (q = Q) only W_11."""
        return self.system.z_ee[self.ports(2 * q + i - 1), self.ports(2 * q + j - 1)]

    def x(self, q: int, i: int, j: int) -> Complex:
        """X_ij of layer q."""
        return self.system.z_e[self.ports(2 * q + i - 2), self.ports(2 * q + j - 2)]

    def total(self, r: int, s: int) -> Complex:
        """The block of Z_EE + Z_E from face s to face r; zero unless they are the same or neighbours."""
        place = self.ports(r), self.ports(s)
        return self.system.z_ee[place] + self.system.z_e[place]

    def total_transposed(self, r: int, s: int) -> Complex:
        """The same block of the transposed matrix."""
        return self.total(s, r).T

    def require_unilateral(self, method: str, coupling: str) -> None:
        """Refuse unless every gap has W_12 = 0, naming the `coupling` that would suit `method`."""
        for q in range(1, self.layers):
            if not negligible(self.w(q, 1, 2), self.w(q, 2, 1)):
                raise InputError(
                    f'{method} needs W12 = 0, but gap {q} couples backwards: use coupling "{coupling}"'
                )


def as_system(system: object) -> ImpedanceSystem:
    """`system`, refused unless it is an `ImpedanceSystem`."""
    if not isinstance(system, ImpedanceSystem):
        raise InputError(f"expected what stack.impedances(settings) returns, not a {type(system).__name__}")
    return system


def negligible(part: Complex, whole: Complex | float) -> bool:
    """Whether `part` is only rounding, beside `whole`."""
    return bool(np.abs(part).max(initial=0) <= ROUNDING * np.abs(whole).max(initial=0))
