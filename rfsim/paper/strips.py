"""The part of T = (Z_EE + Z_E)⁻¹ that a stack's transfer and gradient need, and its accuracy."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rfsim.arrays import Complex, real_number, whole_number
from rfsim.errors import InputError
from rfsim.paper.blocks import Blocks
from rfsim.paper.elimination import ByFace, column_error, transposed


@dataclass(frozen=True, eq=False)
class Strips:
    """The last block row and the first block column of T, in siemens, by face r from 1 to 2Q."""

    row: ByFace
    """The paper's T_r = T[2Q, r]."""
    column: ByFace
    """The paper's U_r = T[r, 1]."""
    error: float
    """The largest relative error of any block, found from the residuals of T·Z = I and Z·T = I."""

    @property
    def transfer(self) -> Complex:
        """T[2Q, 1], from the first face to the last."""
        return self.row[1]

    def r(self, q: int) -> Complex:
        """R_q = [T_{2q−1}, T_{2q}], for layer q from 1, shaped (last face, the layer's two faces)."""
        q = whole_number(q, "the layer", 1, len(self.row) // 2)
        return np.hstack([self.row[2 * q - 1], self.row[2 * q]])

    def s(self, q: int) -> Complex:
        """S_q: U_{2q−1} above U_{2q}, for layer q from 1, shaped (the layer's two faces, first face)."""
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
    faces = blocks.system.faces
    with np.errstate(all="ignore"):
        try:
            row, column = recursion(blocks)
            of_row = column_error(blocks.total_transposed, faces, len(faces), transposed(row))
            error = float(np.maximum(of_row, column_error(blocks.total, faces, 1, column)))
        except np.linalg.LinAlgError:
            raise InputError(f"{name} meets a singular block: {why}") from None
    if not error <= tolerance:
        raise InputError(
            f"{name} has a relative error of {error:.1e}, above the tolerance {tolerance:g}: {why}"
        )
    return Strips(row, column, error)
