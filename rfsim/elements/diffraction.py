"""The Rayleigh–Sommerfeld coefficient between the atoms of two parallel faces."""

from dataclasses import dataclass

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.elements.base import Element
from rfsim.geometry.face_pair import FacePair


@dataclass(frozen=True)
class Diffraction(Element):
    """Atoms of `area` square wavelengths. By default, that is the product of the radiating face's pitches."""

    area: float | None = None

    transmits_only = True

    @property
    def description(self) -> str:
        return "Rayleigh-Sommerfeld diffraction, one way."

    def coupling(self, pair: FacePair, across: bool, y: Floats, z: Floats, scale: float) -> Complex:
        """S21 between two atoms."""
        x = pair.far.distance * across
        r = np.sqrt(x**2 + y**2 + z[:, None] ** 2)
        return rayleigh_sommerfeld(x, r, scale, self._area(pair))[..., None, None]

    def scattering(self, pair: FacePair, scales: Floats, z0: float) -> Complex:
        """Only S21 is not zero."""
        from scipy.spatial.distance import cdist

        n = pair.split
        s = np.zeros((len(scales), pair.ports, pair.ports), dtype=complex)
        if pair.near is None:
            s[:, n:, :n] = np.eye(n)
        else:
            near, far = np.split(pair.positions(), [n])
            r = cdist(far, near)
            s[:, n:, :n] = rayleigh_sommerfeld(pair.far.distance, r, scales[:, None, None], self._area(pair))
        return s

    def _area(self, pair: FacePair) -> float:
        return self.area or float(np.prod(pair.faces[0].pitch))


def rayleigh_sommerfeld(d: float, r: Floats, scales: Floats | float, area: float) -> Complex:
    """The transmission between atoms, for arrays `r` and `scales` that broadcast together.

        w = A·(d/r²)·(1/(2πr) + j/λ)·e^{−j2πr/λ}

    A is the atom's area, d the distance between the faces and r that between the atoms. An et al.
    (IEEE JSAC 42(10), 2024) use the conjugate, which belongs to e^{−jωt}. Lengths are in design
    wavelengths, and `scales` are frequencies over the design frequency, so that 1/λ is the scale.
    """
    return area * d / r**2 * (1 / (2 * np.pi * r) + 1j * scales) * np.exp(-2j * np.pi * scales * r)
