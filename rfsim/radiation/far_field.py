"""The far field of one open face: that of its elements' currents, and its board's own reflection.

`radiators` gives the scale of a field. Lengths are in wavelengths at the frequency.
"""

from dataclasses import dataclass, replace

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.channels.radiators import Radiator, aperture_field
from rfsim.geometry.directions import from_sines, spherical_vectors
from rfsim.geometry.sheet import Sheet
from rfsim.radiation.field import Field

# Directions are taken in blocks of about this many numbers, which stay in the processor's cache.
_BLOCK = 2**15


@dataclass(frozen=True, eq=False)
class FarField(Field):
    """What a face radiates for each of some columns, which are the inputs unless they were mixed."""

    radiator: Radiator
    currents: Complex
    """Shaped (M, N, columns)."""
    board: Sheet | None
    """The wave that the bare board reflects, shaped (columns, polarisations, z, y)."""

    in_front = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "polarisations", self.radiator.polarisations)

    @property
    def columns(self) -> int:
        return self.currents.shape[2]

    @property
    def size(self) -> Floats:
        """The face's width and height."""
        return np.multiply(self.radiator.face.shape, self.radiator.face.pitch)

    def mixed(self, excitations: Complex | Floats) -> "FarField":
        """With a column for each column of `excitations`, which drives the present ones together."""
        board = self.board and self.board._replace(values=np.tensordot(excitations.T, self.board.values, 1))
        return replace(self, currents=self.currents @ excitations, board=board)

    def on_grid(self, v: Floats, w: Floats) -> Complex:
        face, count = self.radiator.face, v.shape[-1]
        by_place = np.moveaxis(self.currents, 2, 0).reshape(self.columns, -1, *face.shape[::-1])
        elements = Sheet(by_place, face.axis(0), face.axis(1))
        field = np.empty((self.columns, self.radiator.polarisations, len(w), count), complex)
        step = max(1, _BLOCK // count)
        for first in range(0, len(w), step):
            rows = slice(first, first + step)
            across = v if v.ndim == 1 else v[rows]
            directions = from_sines(across, w[rows, None])
            visible = across**2 + w[rows, None] ** 2 <= 1 + 1e-12
            found = self.radiator.patterns(directions[visible])
            patterns = np.zeros((*visible.shape, *found.shape[1:]), complex)
            patterns[visible] = found
            field[:, :, rows] = np.einsum("cmij,ijmp->cpij", elements.summed(across, w[rows]), patterns)
            if self.board is not None:
                field[:, :, rows] += aperture_field(directions) * self.board.summed(across, w[rows])
        return field

    def along(self, directions: Floats) -> Complex:
        # Dipoles without a screen radiate behind the face as they do before it.
        seen = self.radiator.two_sided | self.covers(directions)
        return self.on_grid(directions[:, 1:2], directions[:, 2])[..., 0] * seen

    def on_sphere(self, theta_deg: Floats, phi_deg: Floats) -> Complex:
        directions = spherical_vectors(theta_deg[:, None], phi_deg)
        seen = self.radiator.two_sided | self.covers(directions)
        return self.on_grid(directions[..., 1], directions[:, 0, 2]) * seen

    def covers(self, directions: Floats) -> np.ndarray:
        return directions[..., 0] > -1e-9

    def radiated(self) -> Floats:
        """Each column's power, from the integral of its pattern."""
        from scipy.special import roots_legendre

        # A thin substrate's pattern falls to zero within a few degrees of the horizon, which needs nodes too.
        (azimuths, across), (elevations, upward) = (
            roots_legendre(48 + int(4 * length)) for length in (self.size[0], np.hypot(*self.size))
        )
        level = np.cos(np.pi / 2 * elevations)
        field = self.on_grid(np.outer(level, np.sin(np.pi / 2 * azimuths)), np.sin(np.pi / 2 * elevations))
        front = (abs(field) ** 2).sum(axis=1) @ across @ (upward * level) * np.pi / 16
        return 2 * front if self.radiator.two_sided else front
