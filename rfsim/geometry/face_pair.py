"""The two faces of one channel."""

from dataclasses import dataclass, field

import numpy as np

from rfsim.arrays import Floats, Indices
from rfsim.geometry.face import Face


@dataclass(frozen=True)
class FacePair:
    """The faces on the two sides of one channel, in design wavelengths, `far.distance` apart.

    Pairs that compare equal have the same S matrix, so it is computed only once.
    """

    name: str = field(compare=False)
    kind: str
    """One of "feed", "gap" and "probes"."""
    near: Face | None
    """The face on the source side. It is None where `far` looks into open space, as at an ideal feed."""
    far: Face
    one_way: bool = False
    """Whether this is one of the paper's ideal ends, which pass no wave backwards."""

    @property
    def split(self) -> int:
        """The number of ports on the source side. An ideal feed has one for each element."""
        return (self.near or self.far).size

    @property
    def ports(self) -> int:
        """The number of ports of the channel."""
        return self.split + self.far.size

    @property
    def faces(self) -> list[Face]:
        """The one or two faces, the source side first."""
        return [self.far] if self.near is None else [self.near, self.far]

    @property
    def has_idle_elements(self) -> bool:
        """Whether a face is only the middle of its board."""
        return any(face.board is not None for face in self.faces)

    @property
    def distance(self) -> float | None:
        """The distance between the faces, or None if there is only one."""
        return None if self.near is None else self.far.distance

    def positions(self) -> Floats:
        """The centres (x, y, z) of the elements of `faces`, in the order of their ports."""
        far = self.far.positions(self.far.distance)
        return far if self.near is None else np.vstack([self.near.positions(), far])

    def neighbours(self) -> Indices:
        """A few rows of `positions`, among which are the two elements that are closest together."""
        rows = [np.array([0, 1, face.shape[0]]) % face.size for face in self.faces]
        if self.near is not None:
            y, z = (_most_in_line(self.near.axis(k), self.far.axis(k)) for k in (0, 1))
            rows = [np.append(rows[k], z[k] * face.shape[0] + y[k]) for k, face in enumerate(self.faces)]
            rows[1] += self.split
        return np.unique(np.concatenate(rows))


def _most_in_line(near: Floats, far: Floats) -> tuple[int, int]:
    """The indices of the closest pair of places on two rising axes."""
    after = np.searchsorted(far, near)
    either = np.clip([after - 1, after], 0, len(far) - 1)
    side, first = np.unravel_index(abs(far[either] - near).argmin(), either.shape)
    return int(first), int(either[side, first])
