"""The two-port that stands between each port of an array and its element."""

from typing import NamedTuple

import numpy as np

from rfsim.arrays import Complex
from rfsim.networks.convert import inverse_of_sum


class TwoPort(NamedTuple):
    """A reciprocal two-port as its ABCD matrix, from the port to the element. The default is a through.

    Seen from the element, a port of Z0 with an incident wave w is a source of `gain`·w volts behind
    `source` ohms. With i the element's current, the wave that leaves the port is

        reflection·w − Z0·gain·i / 2

    Waves are in volts here: a port's voltage is the sum of its two waves.
    """

    a: complex = 1.0
    b: complex = 0.0
    c: complex = 0.0
    d: complex = 1.0

    def source(self, z0: float) -> complex:
        """The impedance in ohms that the element sees, looking back at a port of `z0`."""
        return (self.b + z0 * self.d) / (self.a + z0 * self.c)

    def gain(self, z0: float) -> complex:
        """The open-circuit voltage at the element for a unit wave at the port."""
        return 2 / (self.a + z0 * self.c)

    def reflection(self, z0: float) -> complex:
        """The port's reflection with the element disconnected."""
        return (self.a - z0 * self.c) / (self.a + z0 * self.c)

    def impedances(self, z: Complex) -> Complex:
        """Z at the ports, (A·z + B)·(C·z + D)⁻¹, from the elements' impedance matrix `z`."""
        if self == THROUGH:
            return z
        eye = np.eye(z.shape[-1], dtype=complex)
        return np.asarray(np.linalg.solve(self.c * z + self.d * eye, self.a * z + self.b * eye), complex)

    def scattering(self, z: Complex, z0: float) -> Complex:
        """S at the ports, from the elements' impedance matrix `z`, shaped (..., n, n)."""
        refusal = f"the S matrix does not exist at {z0:g} Ω: Z + Z0·I is singular"
        s = inverse_of_sum(self.source(z0), z, refusal)
        s *= -z0 * self.gain(z0) ** 2 / 2
        np.einsum("...ii->...i", s)[...] += self.reflection(z0)
        return s


THROUGH = TwoPort()
