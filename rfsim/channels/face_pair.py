"""One channel's faces and what lies between them: as a whole S matrix, or block by block."""

from dataclasses import dataclass, field, replace

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
from rfsim.channels import hybrid
from rfsim.channels.diffraction import rayleigh_sommerfeld
from rfsim.channels.geometry import Face
from rfsim.channels.surroundings import FreeSpace, Screens, Space
from rfsim.channels.wires import Wires
from rfsim.errors import naming
from rfsim.networks.convert import z_to_s


@dataclass(frozen=True)
class FacePair:
    """The faces either side of one channel. Equal spans give equal Networks."""

    name: str = field(compare=False)
    kind: str
    near: Face | None
    """None for the ideal feed."""
    far: Face
    one_way: bool = False

    @property
    def split(self) -> int:
        return (self.near or self.far).size

    @property
    def ports(self) -> int:
        return self.split + self.far.size

    @property
    def faces(self) -> list[Face]:
        return [self.far] if self.near is None else [self.near, self.far]

    def positions(self) -> Floats:
        far = self.far.positions(self.far.distance)
        return far if self.near is None else np.vstack([self.near.positions(), far])

    def neighbours(self) -> Indices:
        """A few rows of `positions` that hold the closest pair, within a face or between the two."""
        rows = [np.array([0, 1, face.shape[0]]) % face.size for face in self.faces]
        if self.near is not None:
            y, z = (_most_in_line(self.near.axis(k), self.far.axis(k)) for k in (0, 1))
            rows = [np.append(rows[k], z[k] * face.shape[0] + y[k]) for k, face in enumerate(self.faces)]
            rows[1] += self.split
        return np.unique(np.concatenate(rows))

    def space(self, standoff: float | None) -> Space:
        """The ideal feed has no face opposite, and so only the first layer's own screen."""
        if standoff is None:
            return FreeSpace()
        return Screens(standoff, None if self.near is None else self.far.distance)

    def samples(self, standoff: float | None) -> list[hybrid.CheckArray]:
        """NEC-2 has one screen, so each face takes its turn in front of it."""
        orders = [self.faces] if standoff is None else [self.faces, self.faces[::-1]]
        return [hybrid.CheckArray.of_faces(order, self.far.distance, standoff) for order in orders]


def _most_in_line(near: Floats, far: Floats) -> tuple[int, int]:
    """The indices of the closest pair of places on two rising axes."""
    after = np.searchsorted(far, near)
    either = np.clip([after - 1, after], 0, len(far) - 1)
    side, first = np.unravel_index(abs(far[either] - near).argmin(), either.shape)
    return int(first), int(either[side, first])


@dataclass(frozen=True, eq=False)
class Geometry:
    """All that decides a channel. Without `wires` it is Rayleigh–Sommerfeld's, for atoms of `area`."""

    span: FacePair
    scales: Floats
    wires: Wires | None
    standoff: float | None
    area: float | None
    z0: float

    def at(self, points: Indices) -> "Geometry":
        scales = self.scales[points]
        return replace(self, scales=scales, wires=self.wires and replace(self.wires, scales=scales))

    def between(self, across: bool, y: Floats, z: Floats, point: int) -> Complex:
        """The closed form at flat arrays of offsets, within a face or `across` to the other.

        For wires it is the induced-EMF Z, before any hybrid two-port; for diffraction it is S21.
        """
        x, scale = np.full(len(y), self.span.far.distance * across), self.scales[point]
        if (wires := self.wires) is None:
            return rayleigh_sommerfeld(x[0], np.sqrt(x**2 + y**2 + z**2), scale, self._area)
        length = wires.element(scale).length
        return self.span.space(self.standoff).impedance(x, y, z, scale, length, wires.radius)

    def scattering(self) -> Complex:
        """S, shaped (points, ports, ports)."""
        with naming(self.span.name):
            return self._diffracted() if self.wires is None else self._coupled(self.wires)

    @property
    def _area(self) -> float:
        return self.area or float(np.prod(self.span.faces[0].pitch))

    def _coupled(self, wires: Wires) -> Complex:
        """One-way ends are built by blocks, so that their zeros are exact."""
        span, z0 = self.span, self.z0
        if not span.one_way:
            return wires.scattering(span.positions(), span.space(self.standoff), z0)
        z, n = wires.impedances(span.positions(), span.space(self.standoff)), span.split
        s = np.zeros((len(z), span.ports, span.ports), dtype=complex)
        face = z_to_s(z[:, :n, :n], z0)
        loaded = (np.eye(n) - face) / (2 * z0)  # (Z_face + Z0·I)⁻¹
        if span.near is None:
            s[:, n:, n:], s[:, n:, :n] = face, loaded
        else:
            s[:, :n, :n], s[:, n:, :n] = face, z[:, n:, :n] @ loaded
        return s

    def _diffracted(self) -> Complex:
        """Only S21 is not zero."""
        from scipy.spatial.distance import cdist

        span, n = self.span, self.span.split
        s = np.zeros((len(self.scales), span.ports, span.ports), dtype=complex)
        if span.near is None:
            s[:, n:, :n] = np.eye(n)
        else:
            near, far = np.split(span.positions(), [n])
            scales = self.scales[:, None, None]
            s[:, n:, :n] = rayleigh_sommerfeld(span.far.distance, cdist(far, near), scales, self._area)
        return s
