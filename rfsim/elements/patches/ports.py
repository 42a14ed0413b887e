"""From the impedances between the patches' currents to those between their probes.

A patch's own currents have no terminals, so they are eliminated: Z = Z_pp − Z_pc·Z_cc⁻¹·Z_cp.
Every pair of faces is its own mirror image in y, and two equal faces are mirror images of each other.
Even and odd excitations are therefore solved apart, which takes up to 16 times less time and memory.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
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
        table = sum(weight * own for weight, own in zip(boards, self._tables, strict=True))
        (left, rows), (right, columns) = (_folding(face.shape, parity) for face in self._faces)
        # Shaped (currents, currents, offsets in z, rows in y, columns in y).
        along_y = np.transpose(table, (2, 3, 0, 1))[..., self._along_y]
        # Real products with each current's whole block are far quicker than a complex one for each offset.
        along_y = along_y.transpose(0, 3, 1, 2, 4).copy()
        shape = along_y.shape
        folded = (left.swapaxes(1, 2) @ along_y.reshape(*shape[:2], -1).view(float)).view(complex)
        folded = folded.reshape(CURRENTS, -1, *shape[2:]).transpose(2, 4, 0, 1, 3).copy()
        shape = folded.shape
        folded = (right.swapaxes(1, 2) @ folded.reshape(*shape[:2], -1).view(float)).view(complex)
        matrix = folded.reshape(CURRENTS, -1, *shape[2:])[..., self._along_z].transpose(2, 4, 3, 0, 5, 1)
        matrix = matrix.reshape(np.prod(matrix.shape[:3]), -1)
        return np.asarray(matrix[rows[:, None], columns], complex)


@lru_cache(maxsize=16)
def _folding(shape: tuple[int, int], parity: int) -> tuple[Floats, Indices]:
    """`_mirror_pairs` for each current, and which of a face's folded currents are not zero."""
    pairs = _mirror_pairs(shape[0], parity * MIRRORED)
    present = np.broadcast_to(pairs.any(axis=1, keepdims=True), (CURRENTS, shape[1], pairs.shape[2]))
    return pairs, np.flatnonzero(present)


@lru_cache(maxsize=4)
def _unfolding(shapes: tuple[tuple[int, int], ...], parity: int) -> tuple[Floats, list[int]]:
    """From the folded probes of faces of these `shapes` to their own, and how many each face has."""
    from scipy.linalg import block_diag

    parts = []
    for across, up in shapes:
        pairs = _mirror_pairs(across, np.array([parity]))[0]
        parts.append(np.kron(np.eye(up), pairs[:, pairs.any(axis=0)]))
    return block_diag(*parts), [part.shape[1] for part in parts]


def _mirror_pairs(count: int, signs: Floats) -> Floats:
    """For each sign, unit vectors that join mirrored places. An odd one in the middle is zero."""
    unit = np.eye(count)[:, : (count + 1) // 2]
    pairs = unit + signs[:, None, None] * unit[::-1]
    return pairs / np.maximum(np.linalg.norm(pairs, axis=1, keepdims=True), 1)


def _eliminated(blocks: list[list[Complex]], faces: Sequence[Face], parity: int) -> Complex:
    """One parity's share of Z between the probes. Each face's rows in `blocks` start with its probes."""
    unfold, counts = _unfolding(tuple(face.shape for face in faces), parity)
    z = blocks[0][0] if len(blocks) == 1 else np.block(blocks)
    is_probe = np.concatenate([np.arange(len(row[0])) < n for row, n in zip(blocks, counts, strict=True)])
    probes, others = np.flatnonzero(is_probe), np.flatnonzero(~is_probe)
    driven = z[others[:, None], probes]
    reduced = z[probes[:, None], probes] - driven.T @ np.linalg.solve(z[others[:, None], others], driven)
    return unfold @ ((reduced + reduced.T) / 2) @ unfold.T
