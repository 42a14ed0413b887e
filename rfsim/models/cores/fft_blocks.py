"""The blocks of a channel between regular faces, as the FFT solvers multiply by them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rfsim.arrays import Floats
from rfsim.channels.spec import ChannelSpec
from rfsim.elements.base import between_faces, distinct
from rfsim.solvers.toeplitz import Block, GridLink, Kernel, Pair, Passage

# A face of no more elements than this is quicker by a stored block than by FFT.
SMALL_FACE = 32


def is_by_offset(faces: Sequence[Any]) -> bool:
    return faces[0].pitch == faces[-1].pitch and min(face.size for face in faces) > SMALL_FACE


def grid_link(point: int, coupling: str, geometry: ChannelSpec) -> GridLink:
    """With the two-port ABCD before each element, S = α − 2·Z0·(Z + γ)⁻¹ / (A + Z0·C)²."""
    a, b, c, d = geometry.element.two_port(geometry.scales[point])
    z0, faces = geometry.z0, geometry.pair.faces
    forward = a + z0 * c
    gamma, blocks = (b + z0 * d) / forward, dict[Pair, Block]()
    for side, face in enumerate(faces):
        twin = side and (face.shape, face.pitch) == (faces[0].shape, faces[0].pitch)
        blocks[side, side] = blocks[0, 0] if twin else _block(geometry, point, side, side, 1 / gamma)
    if len(faces) == 2:
        blocks[1, 0] = _block(geometry, point, 1, 0, 1 / gamma)
        if coupling == "full":
            blocks[0, 1] = blocks[1, 0].T
    shapes = [face.shape[::-1] for face in faces]
    return GridLink(
        shapes, blocks, (a - z0 * c) / forward, -2 * z0 / (forward**2 * gamma), geometry.element.currents
    )


def _unit(geometry: ChannelSpec) -> float:
    """From the closed form to the S21 of a channel that only transmits."""
    return 1 / (2 * geometry.z0) if geometry.element.in_ohms else 1.0


def passage(point: int, geometry: ChannelSpec) -> Passage:
    shapes = [face.shape[::-1] for face in geometry.pair.faces]
    return Passage(shapes, _block(geometry, point, 1, 0, _unit(geometry)))


def end_block(geometry: ChannelSpec, point: int) -> Block:
    if geometry.pair.near is None:
        return np.diag(np.full(geometry.pair.split, _unit(geometry), complex))
    return _block(geometry, point, 1, 0, _unit(geometry), stored=True)


def _block(
    geometry: ChannelSpec, point: int, to: int, of: int, factor: complex, stored: bool = False
) -> Block:
    """`factor` times the closed form from face `of` to face `to`, plus I at the ports if they are one."""
    target, source = geometry.pair.faces[to], geometry.pair.faces[of]
    offsets: list[Floats] = []
    by_offset = is_by_offset([target, source]) and not stored
    for k in (0, 1):
        here, there = target.axis(k), source.axis(k)
        offsets.append(np.r_[here[0] - there[:0:-1], here - there[0]] if by_offset else here[:, None] - there)
    (y, along_y), (z, along_z) = map(distinct, offsets)
    table = factor * geometry.coupling(to != of, y, z, point)
    if to == of:
        table[abs(z).argmin(), abs(y).argmin(), 0, 0] += 1
    if by_offset:
        values = table[along_z[:, None], along_y].transpose(2, 3, 0, 1)
        return Kernel(values[0, 0] if len(values) == 1 else values)
    return between_faces(lambda *_: table, target, source)
