"""From the impedances between the patches' currents to those between their probes.

A patch's own currents have no terminals, so they are eliminated: Z = Z_pp − Z_pc·Z_cc⁻¹·Z_cp.
Every pair of faces is its own mirror image in y, and two equal faces are mirror images of each other.
Even and odd excitations are therefore solved apart, which takes up to 16 times less time and memory.
"""

from collections.abc import Callable, Sequence

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.elements.base import distinct
from rfsim.elements.patches.currents import CURRENTS, MIRRORED
from rfsim.geometry.face import Face

Tables = Callable[[Floats, Floats], Complex]
"""Z at a grid of offsets y and z, shaped (own board and facing board, len(z), len(y), currents, currents)."""


def probe_impedances(tables: Tables, faces: Sequence[Face]) -> Complex:
    """Z in ohms between the probes of one face, or of two facing ones."""
    near, far = faces[0], faces[-1]
    if len(faces) == 1 or (near.shape, near.pitch) == (far.shape, far.pitch):
        block = _Block(tables, near, near)
        signs = [[1]] if len(faces) == 1 else [[1, 1], [1, -1]]
        even, *odd = (
            sum(_eliminated([[block.folded(boards, parity)]], [near], parity) for parity in (1, -1))
            for boards in signs
        )
        if not odd:
            return np.asarray(even)
        own, across = (even + odd[0]) / 2, (even - odd[0]) / 2
        return np.block([[own, across], [across, own]])
    first, second, between = _Block(tables, near, near), _Block(tables, far, far), _Block(tables, far, near)
    z = np.zeros((near.size + far.size,) * 2, complex)
    for parity in (1, -1):
        across = between.folded([0, 1], parity)
        blocks = [[first.folded([1, 0], parity), across.T], [across, second.folded([1, 0], parity)]]
        z += _eliminated(blocks, faces, parity)
    return z


class _Block:
    """The impedances from the currents of face `source` to those of face `target`."""

    def __init__(self, tables: Tables, target: Face, source: Face) -> None:
        offsets = (distinct(target.axis(k)[:, None] - source.axis(k)) for k in (0, 1))
        (y, self._along_y), (z, self._along_z) = offsets
        self._faces, self._tables = (target, source), tables(y, z)

    def folded(self, boards: Sequence[int], parity: int) -> Complex:
        """The matrix between currents of one `parity` in y. `boards` weighs the tables."""
        table = np.tensordot(boards, self._tables, 1)
        left, right = (_mirror_pairs(face.shape[0], parity * MIRRORED) for face in self._faces)
        # Shaped (currents, currents, offsets in z, rows in y, columns in y).
        along_y = table.transpose(2, 3, 0, 1)[..., self._along_y]
        along_y = left.swapaxes(1, 2)[:, None, None] @ along_y @ right[:, None]
        matrix = along_y[:, :, self._along_z].transpose(0, 2, 4, 1, 3, 5)
        rows, columns = (
            np.broadcast_to(
                pairs.any(axis=1, keepdims=True), (CURRENTS, face.shape[1], pairs.shape[2])
            ).ravel()
            for pairs, face in zip((left, right), self._faces, strict=True)
        )
        return np.asarray(matrix.reshape(len(rows), len(columns))[np.ix_(rows, columns)], complex)


def _mirror_pairs(count: int, signs: Floats) -> Floats:
    """For each sign, unit vectors that join mirrored places. An odd one in the middle is zero."""
    unit = np.eye(count)[:, : (count + 1) // 2]
    pairs = unit + signs[:, None, None] * unit[::-1]
    return pairs / np.maximum(np.linalg.norm(pairs, axis=1, keepdims=True), 1)


def _eliminated(blocks: list[list[Complex]], faces: Sequence[Face], parity: int) -> Complex:
    """One parity's share of Z between the probes. Each face's rows in `blocks` start with its probes."""
    from scipy.linalg import block_diag

    unfolding, is_probe = [], []
    for face, row in zip(faces, blocks, strict=True):
        pairs = _mirror_pairs(face.shape[0], np.array([parity]))[0]
        unfolding.append(np.kron(np.eye(face.shape[1]), pairs[:, pairs.any(axis=0)]))
        is_probe.append(np.arange(len(row[0])) < unfolding[-1].shape[1])
    z, probes = np.block(blocks), np.concatenate(is_probe)
    driven = z[np.ix_(~probes, probes)]
    reduced = z[np.ix_(probes, probes)] - driven.T @ np.linalg.solve(z[np.ix_(~probes, ~probes)], driven)
    unfold = block_diag(*unfolding)
    return unfold @ ((reduced + reduced.T) / 2) @ unfold.T
