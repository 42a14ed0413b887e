"""The stable solution of a stack's block-tridiagonal system, by Schur complements."""

from collections.abc import Callable, Mapping

import numpy as np

from rfsim.arrays import Complex

ByFace = Mapping[int, Complex]
BlockMatrix = Callable[[int, int], Complex]


def eliminate(z: BlockMatrix, drive: ByFace) -> ByFace:
    """The u_r of z(r, r−1)·u_{r−1} + z(r, r)·u_r + z(r, r+1)·u_{r+1} = drive_r, for faces r from 1."""
    last = len(drive)
    # Fold the faces in from the last, which leaves u_r = own_r − step_r·u_{r−1}.
    seen, pushed, step, own = z(last, last), drive[last], {}, {}
    for r in range(last, 1, -1):
        step[r], own[r] = under(seen, z(r, r - 1)), under(seen, pushed)
        seen = z(r - 1, r - 1) - z(r - 1, r) @ step[r]
        pushed = drive[r - 1] - z(r - 1, r) @ own[r]
    u = {1: under(seen, pushed)}
    for r in range(2, last + 1):
        u[r] = own[r] - step[r] @ u[r - 1]
    return u


def inverse_column(z: BlockMatrix, faces: tuple[int, ...], source: int) -> ByFace:
    """The blocks of column `source` of z⁻¹."""
    return eliminate(z, _unit_drive(faces, source))


def column_error(z: BlockMatrix, faces: tuple[int, ...], source: int, u: ByFace) -> float:
    """The largest relative error among the blocks `u` of column `source` of z⁻¹.

    The residual is solved for the correction that it implies, since it can itself be a thousand times
    smaller than the error. Each block is judged alone: they shrink by orders of magnitude along a stack,
    and the smallest is the transfer.
    """
    residual = {
        r: drive - sum(z(r, s) @ u[s] for s in (r - 1, r, r + 1) if s in u)
        for r, drive in _unit_drive(faces, source).items()
    }
    errors = [
        np.linalg.norm(correction) / np.linalg.norm(u[r] + correction) if correction.any() else 0.0
        for r, correction in eliminate(z, residual).items()
    ]
    return float(np.array(errors).max())


def inverse(a: Complex) -> Complex:
    """a⁻¹."""
    return np.asarray(np.linalg.inv(a), dtype=complex)


def under(a: Complex, b: Complex) -> Complex:
    """a⁻¹·b."""
    return np.asarray(np.linalg.solve(a, b), dtype=complex)


def over(a: Complex, b: Complex) -> Complex:
    """a·b⁻¹."""
    return under(b.T, a.T).T


def transposed(blocks: ByFace) -> ByFace:
    """A block row as the block column of the transposed matrix, or the reverse."""
    return {r: block.T for r, block in blocks.items()}


def _unit_drive(faces: tuple[int, ...], source: int) -> ByFace:
    columns = faces[source - 1]
    return {r: np.eye(size, columns, dtype=complex) * (r == source) for r, size in enumerate(faces, start=1)}
