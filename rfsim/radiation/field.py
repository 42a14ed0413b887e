"""What every far field offers. `base` gives its scale, and directions are unit vectors (x, y, z)."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.geometry.directions import from_sines, spherical_vectors


class Field(ABC):
    """What a model radiates for each of some columns, which are its inputs unless they were mixed."""

    polarisations = 2
    """Two are along the rising elevation and the rising azimuth, which are −θ and φ."""
    in_front = False
    """Whether it is that of a face, and so covers just the hemisphere about +x."""
    whole = True
    """Whether the field is known wherever it is not zero."""

    @property
    @abstractmethod
    def columns(self) -> int: ...

    @property
    @abstractmethod
    def size(self) -> Floats:
        """The antenna's width and height in wavelengths. They say how narrow a lobe can be."""

    @abstractmethod
    def mixed(self, excitations: Complex | Floats) -> Self:
        """With a column for each column of `excitations`, which drives the present ones together."""

    @abstractmethod
    def covers(self, directions: Floats) -> np.ndarray:
        """Whether the field is known in each of `directions`."""

    @abstractmethod
    def along(self, directions: Floats) -> Complex:
        """The field, shaped (columns, polarisations, directions). It is zero where it is not covered."""

    @abstractmethod
    def radiated(self) -> Floats:
        """Each column's power, from the integral of its pattern over the directions that are covered."""

    def on_grid(self, v: Floats, w: Floats) -> Complex:
        """As `along`, on a grid of the y and z components of directions in front. It is 0 beyond the horizon.

        `w` has an entry for each row. `v` has one for each column, or is shaped (rows, columns).
        """
        return self._over(from_sines(v, w[:, None])) * (v**2 + w[:, None] ** 2 <= 1 + 1e-12)

    def on_sphere(self, theta_deg: Floats, phi_deg: Floats) -> Complex:
        """As `along`, on a grid. It is shaped (columns, polarisations, θ, φ)."""
        return self._over(spherical_vectors(theta_deg[:, None], phi_deg))

    def _over(self, directions: Floats) -> Complex:
        values = self.along(directions.reshape(-1, 3))
        return values.reshape(*values.shape[:2], *directions.shape[:2])
