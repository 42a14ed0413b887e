"""The part of T = (Z_EE + Z_E)⁻¹ that a stack's transfer and gradient need, and its residual."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from rfsim.arrays import Complex, real_number, whole_number
from rfsim.errors import InputError
from rfsim.paper.blocks import Blocks

ByFace = Mapping[int, Complex]


@dataclass(frozen=True, eq=False)
class Strips:
    """The last block row and the first block column of T, in siemens, by face r from 1 to 2Q."""

    row: ByFace
    """The paper's T_r = T[2Q, r]."""
    column: ByFace
    """The paper's U_r = T[r, 1]."""
    residual: float
    """The largest relative residual among the block equations that define the two."""

    @property
    def transfer(self) -> Complex:
        """T[2Q, 1], from the first face to the last."""
        return self.row[1]

    def r(self, q: int) -> Complex:
        """R_q = [T_{2q−1}, T_{2q}], for layer q from 1."""
        q = whole_number(q, "the layer", 1, len(self.row) // 2)
        return np.hstack([self.row[2 * q - 1], self.row[2 * q]])

    def s(self, q: int) -> Complex:
        """S_q: U_{2q−1} above U_{2q}, for layer q from 1."""
        q = whole_number(q, "the layer", 1, len(self.row) // 2)
        return np.vstack([self.column[2 * q - 1], self.column[2 * q]])


def checked_strips(
    recursion: Callable[[Blocks], tuple[ByFace, ByFace]],
    blocks: Blocks,
    tolerance: float,
    name: str,
    why: str,
) -> Strips:
    """What `recursion` gives, refused under its `name` and with the reason `why` if it misses `tolerance`."""
    if tolerance != np.inf:
        tolerance = real_number(tolerance, "tolerance")
    with np.errstate(all="ignore"):
        try:
            row, column = recursion(blocks)
        except np.linalg.LinAlgError:
            raise InputError(f"{name} meets a singular block: {why}") from None
        residual = _residual(blocks, row, column)
    if not residual <= tolerance:
        raise InputError(
            f"{name} lost accuracy, with a residual of {residual:.1e} against {tolerance:g}: {why}"
        )
    return Strips(row, column, residual)


def _residual(blocks: Blocks, row: ByFace, column: ByFace) -> float:
    """How far T·Z = I and Z·T = I are missed.

    Each face's equation is measured against its own terms, as the blocks shrink by orders of magnitude
    along a stack and one norm over all would hide the smallest, which is the transfer.
    """
    last = 2 * blocks.layers
    misses = []
    for r in range(1, last + 1):
        neighbours = range(max(r - 1, 1), min(r + 1, last) + 1)
        for terms, has_identity in (
            ([row[s] @ blocks.total(s, r) for s in neighbours], r == last),
            ([blocks.total(r, s) @ column[s] for s in neighbours], r == 1),
        ):
            if has_identity:
                terms.append(-np.eye(len(terms[0]), dtype=complex))
            size = np.abs(terms).max()
            misses.append(np.abs(np.sum(terms, axis=0)).max() / size if size else 0.0)
    return float(np.max(misses))
