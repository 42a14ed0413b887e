"""Induced-EMF impedances between two infinite conducting screens, at x = 0 and x = D.

With z(x) the mutual impedance in free space at the same offsets along y and z,

    Z(x1, x2) = Σ_n [z(x1 − x2 + 2nD) − z(x1 + x2 + 2nD)]

These images converge only conditionally, and ever more slowly for distant pairs and near a cut-off.
So distant pairs are summed over the guide's modes, and for close pairs the images past the first few
become one integral. Lengths are in wavelengths at the frequency computed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from rfsim.arrays import Complex, Floats
from rfsim.elements.wires import emf
from rfsim.errors import InputError

TOLERANCE_OHMS = 1e-8
"""Each impedance is refined until two successive values agree to this."""

_K = 2 * np.pi
_EFFORTS = 1.5 ** np.arange(7)
_CHUNK = 128


@dataclass(frozen=True)
class Guide:
    """Dipoles of `length` and `radius` in the planes `x1` and `x2`, between screens `spacing` apart."""

    spacing: float
    x1: float
    x2: float
    length: float
    radius: float

    def impedance(self, y: Floats, z: Floats) -> Complex:
        """Z in ohms for flat arrays of offsets. No offset, within one plane, gives a dipole's own."""
        distant = self._clearance(y, z) >= max(self.length / 2, self.spacing / 8)
        result = np.empty(len(y), dtype=complex)
        for series, pairs in ((self._modes, distant), (self._images, ~distant)):
            for chunk in np.array_split(np.flatnonzero(pairs), pairs.sum() // _CHUNK + 1):
                result[chunk] = _refined(series, y[chunk], z[chunk])
        return result

    def _clearance(self, y: Floats, z: Floats) -> Floats:
        """The least distance between the two wires, seen along x."""
        return np.hypot(y, np.maximum(np.abs(z) - self.length, 0))

    def _along_wires(self, y: Floats, z: Floats, effort: float) -> tuple[Floats, Complex]:
        """Distances ρ across the guide, shaped (pairs, nodes), and weights such that Z = G(ρ)·weights.

        G is the field of a point source, e^{−jkR}/(4πR) in free space. One dipole radiates from its tips
        and centre, as in `emf.mutual_impedance`, onto the current of the other.
        """
        half = self.length / 2
        nodes, weights = np.polynomial.legendre.leggauss(int(effort * (6 + 5 * half)))
        u = (half * (np.arange(-2, 2)[:, None] + (nodes + 1) / 2)).ravel()
        currents = np.sin(_K * np.maximum(half - np.abs(u[:, None] + [-half, 0, half]), 0))
        taps = currents @ [1, -2 * np.cos(_K * half), 1] * np.tile(weights, 4) * half / 2
        return np.hypot(y[:, None], z[:, None] + u), 1j * emf.FREE_SPACE_OHMS / np.sin(_K * half) ** 2 * taps

    def _modes(self, y: Floats, z: Floats, effort: float) -> Complex:
        """G = (2/D)·Σ_m sin(mπx1/D)·sin(mπx2/D)·H0⁽²⁾(κρ)/4j, with κ² = k² − (mπ/D)²."""
        rho, weights = self._along_wires(y, z, effort)
        fastest_decay = (18 + 7 * effort) / self._clearance(y, z)
        green = np.zeros(rho.shape, dtype=complex)
        for m in range(1, int(np.hypot(_K, fastest_decay.max()) * self.spacing / np.pi) + 1):
            across = m * np.pi / self.spacing
            shape = 2 / self.spacing * np.sin(across * self.x1) * np.sin(across * self.x2)
            kappa = np.sqrt(abs(_K - across) * (_K + across))
            if across < _K:
                green -= shape / 4 * (scipy.special.y0(kappa * rho) + 1j * scipy.special.j0(kappa * rho))
            else:
                reached = kappa < fastest_decay
                green[reached] += shape / (2 * np.pi) * scipy.special.k0(kappa * rho[reached])
        return green @ weights

    def _images(self, y: Floats, z: Floats, effort: float) -> Complex:
        """The images up to ±N in closed form, and the rest by `_tail`."""
        rho, weights = self._along_wires(y, z, effort)
        period, reach = 2 * self.spacing, rho.max()
        # The tail must start where an image's field across the wires is nearly a plane wave.
        count = int(effort * (1 + (2 * reach + reach**2) / period)) + 1
        shifts = period * np.arange(-count, count + 1)
        total = np.zeros(len(y), dtype=complex)
        for sign, x in ((1, self.x1 - self.x2), (-1, self.x1 + self.x2)):
            lateral = np.hypot(x + shifts, y[:, None])
            total += sign * emf.impedance(lateral, z[:, None], self.length, self.radius).sum(axis=1)
            for start in (x, -x):
                total += sign * _tail(start, period, count, rho, effort) @ weights
        return total


def _tail(start: float, period: float, count: int, rho: Floats, effort: float) -> Complex:
    """Σ e^{−jkR}/(4πR) over the points x = start + n·period, n > count, by the Abel–Plana formula:

        Σ f(n) = −j·∫ f(count + ½ + js) / (1 + e^{2πs}) ds

    It holds once whole turns are taken from the phase step φ between images. The integrand decays as
    e^{φs} and e^{(φ − 2π)s}, so with s = sinh v the work grows only as the logarithm near a cut-off.
    """
    turn, step = _K * (period % 1), 0.15 / effort
    low, high = np.arcsinh((18 + 7 * effort) / np.array([turn, _K - turn]))
    v = np.arange(-low, high, step)
    s = np.sinh(v)
    x = start + period * (count + 0.5 + 1j * s)
    decay = np.minimum(s, 0) * turn - np.maximum(s, 0) * (_K - turn)
    weights = np.exp(decay - 1j * (turn * (count + 0.5) + _K * start)) / (1 + np.exp(-_K * np.abs(s)))
    squared = rho[..., None] ** 2
    r = x * np.sqrt(1 + squared / x**2)
    return np.exp(-1j * _K * squared / (r + x)) / r @ (weights * np.cosh(v)) * (-1j * step / (4 * np.pi))


def _refined(series: Callable[[Floats, Floats, float], Complex], y: Floats, z: Floats) -> Complex:
    """`series` at rising effort, which tightens every truncation in it, until each value stands still."""
    values = np.full(len(y), np.inf, dtype=complex)
    moving = np.arange(len(y))
    for effort in _EFFORTS:
        if moving.size:
            before = values[moving]
            values[moving] = series(y[moving], z[moving], effort)
            moving = moving[~(np.abs(values[moving] - before) <= TOLERANCE_OHMS)]
    if moving.size:
        raise InputError(
            f"the coupling between the screens did not converge to {TOLERANCE_OHMS:g} Ω for dipoles "
            f"{y[moving[0]]:.4g} λ apart along y and {z[moving[0]]:.4g} λ along z: change the distance"
        )
    return values
