"""The Rayleigh–Sommerfeld coefficient between the atoms of two parallel faces."""

import numpy as np

from rfsim.arrays import Complex, Floats


def rayleigh_sommerfeld(near: Floats, far: Floats, scales: Floats, area: float) -> Complex:
    """The transmission from atoms at `near` to atoms at `far`, shaped (points, far, near).

        w = A·(d/r²)·(1/(2πr) + j/λ)·e^{−j2πr/λ}

    A is the atom's area, d the distance between the faces and r that between the atoms. An et al.
    (IEEE JSAC 42(10), 2024) use the conjugate, which belongs to e^{−jωt}. Lengths are in design
    wavelengths, and `scales` are frequencies over the design frequency, so that 1/λ is the scale.
    """
    from scipy.spatial.distance import cdist

    r = cdist(far, near)
    spread = area * (far[0, 0] - near[0, 0]) / r**2
    return np.array(
        [spread * (1 / (2 * np.pi * r) + 1j * scale) * np.exp(-2j * np.pi * scale * r) for scale in scales]
    )
