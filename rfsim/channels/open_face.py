"""One face that looks into open space: its ports, the currents on its elements, and their fields."""

from functools import cached_property, partial

import numpy as np
import scipy

from rfsim.arrays import Complex, Floats
from rfsim.elements.base import Element, between_faces
from rfsim.errors import InputError
from rfsim.geometry.face import Face
from rfsim.geometry.face_pair import FacePair

MAX_CURRENTS = 2**14
"""On one open face. Their matrix then takes 4 GiB."""


class OpenFace:
    """A `face` of antennas in the plane x = 0, with open space along +x, at one frequency.

    The face is in design wavelengths, and `scale` is the frequency over the design frequency. Waves
    are power waves at `z0` ohms, shaped (elements, drives), so that |wave|² is in watts. Currents and
    voltages are r.m.s., shaped (currents on an element, elements, drives).
    """

    def __init__(self, element: Element, face: Face, scale: float, z0: float) -> None:
        if (count := face.size * element.currents) > MAX_CURRENTS:
            raise InputError(
                f"a face of {face.size:,} elements in open space has {count:,} currents; "
                f"the limit is {MAX_CURRENTS:,}"
            )
        self.element, self.face, self.scale, self.z0, self.size = element, face, scale, z0, face.size
        self._two_port = element.two_port(scale)
        self._volts = self._two_port.gain(z0) * np.sqrt(z0)

    @cached_property
    def _factors(self) -> tuple[Complex, np.ndarray]:
        """The LU factors of the currents' impedance matrix, with every port ended in Z0."""
        pair = FacePair("the open face", "feed", None, self.face)
        z = between_faces(partial(self.element.coupling, pair, False, scale=self.scale), self.face, self.face)
        z[np.diag_indices(self.size)] += self._two_port.source(self.z0)
        # The matrix is symmetric, and its transpose is in the order that LAPACK factors in place.
        return scipy.linalg.lu_factor(z.T, overwrite_a=True)

    @cached_property
    def scattering(self) -> Complex:
        """S among the face's ports, shaped (elements, elements)."""
        unit = np.eye(self.size)
        return self.leaving(self.currents(unit), unit)

    def currents(self, waves: Complex | Floats | None = None, voltages: Complex | None = None) -> Complex:
        """The currents that incident `waves` at the ports, and `voltages` induced from outside, drive."""
        drives = next(given.shape[-1] for given in (waves, voltages) if given is not None)
        total = np.zeros((self.element.currents, self.size, drives), dtype=complex)
        if waves is not None:
            total[0] = self._volts * waves
        if voltages is not None:
            total += voltages
        return scipy.linalg.lu_solve(self._factors, total.reshape(-1, drives)).reshape(total.shape)

    def leaving(self, currents: Complex, waves: Complex | Floats | float = 0.0) -> Complex:
        """The waves that leave the ports, from the `currents` and the incident `waves` that drove them."""
        return self._two_port.reflection(self.z0) * waves - self._volts / 2 * currents[0]

    def losses(self, currents: Complex) -> tuple[Floats, Floats]:
        """The power in surface waves and the power dissipated, in watts, for each drive."""
        return self.element.losses(self.face, currents, self.scale)
