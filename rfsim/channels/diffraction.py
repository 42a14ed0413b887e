"""The Rayleigh–Sommerfeld coefficient between the atoms of two parallel faces."""

import numpy as np

from rfsim.arrays import Complex, Floats


def rayleigh_sommerfeld(d: float, r: Floats, scales: Floats | float, area: float) -> Complex:
    """The transmission between atoms, for arrays `r` and `scales` that broadcast together.

        w = A·(d/r²)·(1/(2πr) + j/λ)·e^{−j2πr/λ}

    A is the atom's area, d the distance between the faces and r that between the atoms. An et al.
    (IEEE JSAC 42(10), 2024) use the conjugate, which belongs to e^{−jωt}. Lengths are in design
    wavelengths, and `scales` are frequencies over the design frequency, so that 1/λ is the scale.
    """
    return area * d / r**2 * (1 / (2 * np.pi * r) + 1j * scales) * np.exp(-2j * np.pi * scales * r)
