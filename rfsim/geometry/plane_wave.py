"""The excitation of a face by a plane wave."""

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, finite_array
from rfsim.errors import InputError
from rfsim.geometry.face import Face, as_face


def plane_wave(face: Face, theta: ArrayLike, phi: ArrayLike) -> Complex:
    """The paper's input b on `face` for each pair of angles, shaped (elements, angles).

        b[z·ny + y] = e^{−j2π·(y·d_y·sin θ + z·d_z·sin φ)}

    The first element has phase zero. `theta` and `phi` are in radians, from −π to π, and are
    broadcast together, then flattened. sin θ and sin φ are the direction cosines of the wave's
    travel along y and z, so θ is the azimuth only where φ = 0.
    """
    face = as_face(face, "face")
    angles = [finite_array(theta, "theta", float), finite_array(phi, "phi", float)]
    for name, values in zip(("theta", "phi"), angles, strict=True):
        if (np.abs(values) > np.pi + 1e-9).any():
            raise InputError(f"{name} is in radians, from −π to π, but reaches {np.abs(values).max():g}")
    try:
        sines = np.sin(np.broadcast_arrays(*angles)).reshape(2, -1)
    except ValueError:
        shapes = f"{angles[0].shape} and {angles[1].shape}"
        raise InputError(f"theta and phi must broadcast together, but are shaped {shapes}") from None
    places = face.positions()[:, 1:]
    return np.exp(-2j * np.pi * (places - places[0]) @ sines)
