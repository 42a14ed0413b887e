"""Impedances of equal, parallel, centre-fed dipoles by the induced-EMF method, in closed form."""

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.errors import InputError

FREE_SPACE_OHMS = 376.730313668

# The closed form has a logarithm of the lateral offset that cancels in the sum. At this offset it
# costs two digits, and the difference from the true axis, of order offset², is below rounding.
_ON_AXIS = 1e-12


def check(length: float, radius: float, scales: Floats) -> None:
    """Refuse dipoles that the method cannot describe. `scales` are frequencies over the design frequency."""
    if radius > length / 20:
        raise InputError(
            f"induced EMF needs a thin wire: radius {radius:g} λ is more than 1/20 of length {length:g} λ"
        )
    lengths = length * scales
    nulls = (lengths > 0.5) & (abs(lengths - lengths.round()) < 0.1 - 1e-12)
    for scale in scales[(lengths < 0.01) | nulls][:1]:
        electrical = length * scale
        where = f"the dipoles are {electrical:.4g} λ long"
        if scale != 1:
            where += f" at {scale:.4g} times the design frequency"
        if electrical < 0.01:
            raise InputError(f"{where}; below 0.01 λ rounding spoils the induced-EMF formula")
        raise InputError(
            f"{where}, within 0.1 λ of a whole number of wavelengths. A sinusoidal current has a null "
            'at the feed there, so induced-EMF impedances grow without bound: use model = "nec"'
        )


def impedance(lateral: Floats, axial: Floats, length: Floats | float, radius: Floats | float) -> Complex:
    """Z in ohms for centres offset across and along the wires. No offset gives a dipole's own.

    Where two currents share a stretch of one wire, the resistance is taken on the axis, as the mutual
    terms are, which makes Re Z the exact radiated power of line currents and so keeps any array
    passive. The reactance is taken at the surface.
    """
    lateral, axial = np.broadcast_arrays(lateral, axial)
    z = mutual_impedance(lateral, axial, length)
    shared = (lateral < radius) & (np.abs(axial) < length)
    if shared.any():
        surface, own = (np.broadcast_to(size, z.shape)[shared] for size in (radius, length))
        z.imag[shared] = mutual_impedance(surface, axial[shared], own).imag
    return z


def mutual_impedance(lateral: Floats, axial: Floats, length: Floats | float) -> Complex:
    """Z21 in ohms, referred to the feed currents, for centres offset across and along the wires.

    A sinusoidal current of half-length h radiates E_z as three spherical waves e^{−jkR}/R, from its
    tips and centre, with weights (1, −2·cos kh, 1). Integrating by parts along the second dipole
    leaves the same three weights there, so the double sum has five distinct axial offsets u:

        Z21 = η0 / (8π·sin² kh) · Σ w(u)·[e^{jku}·E(k(R + u)) + e^{−jku}·E(k(R − u))],   E = Ci − j·Si

    This one form covers side-by-side, collinear and echelon pairs of any length.
    """
    k, half = 2 * np.pi, length / 2
    centre = -2 * np.cos(k * half)
    lateral = np.maximum(lateral, _ON_AXIS)
    total = np.zeros(np.broadcast(lateral, axial).shape, dtype=complex)
    for step, weight in enumerate([1, 2 * centre, 2 + centre**2, 2 * centre, 1], start=-2):
        u = np.abs(axial + step * half)
        far = np.hypot(lateral, u) + u
        near = lateral**2 / far  # R − u, without the cancellation
        turn = np.exp(1j * k * u)
        total += weight * (turn * _exponential_integral(k * far) + _exponential_integral(k * near) / turn)
    return FREE_SPACE_OHMS / (8 * np.pi * np.sin(k * half) ** 2) * total


def _exponential_integral(x: Floats) -> Complex:
    from scipy.special import sici

    si, ci = sici(x)
    return ci - 1j * si
