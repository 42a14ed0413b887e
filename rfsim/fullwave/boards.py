"""The boards that are simulated, in millimetres, and the ports that their symmetry leaves to be driven."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rfsim.arrays import Floats, Indices

LIGHT_MM_PER_S = 299_792_458e3


class Board(NamedTuple):
    """`shape` patches along y and z, centred on the x axis."""

    shape: tuple[int, int]
    pitch: tuple[float, float]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def centres(self, axis: int) -> Floats:
        """Of the columns along y (0), or of the rows along z (1)."""
        return (np.arange(self.shape[axis]) - (self.shape[axis] - 1) / 2) * self.pitch[axis]


@dataclass(frozen=True)
class Boards:
    """One board in open space, or two that face each other. The first ground plane is at x = 0."""

    hz: float
    """The design frequency."""
    width: float
    length: float
    feed: float
    probe_diameter: float
    thickness: float
    permittivity: float
    loss_tangent: float
    faces: tuple[Board, ...]
    spacing: float | None
    """Between the two ground planes."""

    @property
    def ports(self) -> int:
        return sum(face.size for face in self.faces)

    def patches(self) -> list[tuple[int, float, float]]:
        """Each port's board, and its patch's centre in y and z. The ports go board by board, y fastest."""
        return [
            (side, float(y), float(z))
            for side, face in enumerate(self.faces)
            for z in face.centres(1)
            for y in face.centres(0)
        ]

    def mirrors(self) -> list[Indices]:
        """For each mirror image that leaves the boards as they are, the port that each port becomes."""
        starts = [0, self.faces[0].size]
        grids = [
            start + np.arange(face.size).reshape(face.shape[::-1])
            for start, face in zip(starts, self.faces, strict=False)
        ]
        orders = [grids, grids[::-1]] if self.faces == self.faces[:1] * 2 else [grids]
        return [
            np.concatenate([grid[:, ::step].ravel() for grid in order])
            for order in orders
            for step in (1, -1)
        ]

    def driven(self) -> list[int]:
        """The ports, from 0, whose mirror images are all the others."""
        return np.unique(np.min(self.mirrors(), axis=0)).tolist()
