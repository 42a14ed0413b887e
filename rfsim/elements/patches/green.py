"""The Green's functions of a board against distance, by Sommerfeld's integral.

    G(ρ) = (1/2π) ∫ G̃(k)·J0(kρ)·k dk

The path is lifted above the poles of the guided waves. Past them, J0 is split into two Hankel
functions, and each leaves the axis on a ray along which it decays. So the integral is never cut short.
G is tabulated on fixed panels, which shrink towards ρ = 0. A value therefore does not depend on which
other distances are asked for. Lengths are in radians of free-space phase.
"""

from functools import lru_cache

import numpy as np
import scipy
from numpy.polynomial import chebyshev, legendre

from rfsim.arrays import Complex, Floats, Indices
from rfsim.elements.patches.substrate import Substrate
from rfsim.errors import InputError

TOLERANCE_OHMS = 1e-6
"""The integral for ρ·G, which is some 30 Ω, is refined until two successive values agree to this."""

_TERMS = 16
_ORDERS = (8, 11, 16, 24, 36, 54)
_RAY = np.exp(0.25j * np.pi)

gauss = lru_cache(legendre.leggauss)


class Green:
    """The functions of `Substrate.spectra` for one board, or for two with `air` between them."""

    def __init__(self, substrate: Substrate, air: float | None) -> None:
        self.substrate, self.air, self.boards = substrate, air, 1 if air is None else 2
        self._step = np.pi / substrate.index
        smallest = 1e-4 * min(substrate.thickness, air or np.inf, self._step / 4)
        self._graded = int(np.ceil(np.log(self._step / smallest) / np.log(3))) + 1
        self._series = np.empty((0, _TERMS, 4 * self.boards), complex)

    def edges(self, reach: float) -> Floats:
        """The panels' edges, from 0 to past `reach`. No panel is over half a wavelength in the substrate."""
        inner = 3.0 ** np.arange(1 - self._graded, 0)
        return self._step * np.r_[0, inner, np.arange(1, int(reach / self._step) + 2)]

    def __call__(self, rho: Floats) -> Complex:
        """G at the distances `rho`, none of which is zero, shaped (*rho.shape, boards, 4)."""
        flat, edges = rho.ravel(), self.edges(rho.max())
        while len(self._series) < len(edges) - 1:
            self._extend()
        panel = np.searchsorted(edges, flat, "right") - 1
        values = np.empty((len(flat), 4 * self.boards), complex)
        for number, rows in _grouped(panel):
            low, high = edges[number : number + 2]
            terms = chebyshev.chebvander((2 * flat[rows] - low - high) / (high - low), _TERMS - 1)
            values[rows] = (terms @ self._series[number].view(float)).view(complex) / flat[rows, None]
        return values.reshape(*rho.shape, self.boards, 4)

    def _extend(self) -> None:
        """Tabulate ρ·G on the next few panels, as a Chebyshev series on each."""
        done = len(self._series)
        uniform = max(done - self._graded, 0)
        edges = self.edges(self._step * (uniform + min(max(uniform // 2, 4), 32) + 0.5))[done:]
        points = chebyshev.chebpts1(_TERMS)
        rho = (edges[:-1, None] + np.diff(edges)[:, None] * (points + 1) / 2).ravel()
        before = self._integral(rho, _ORDERS[0])
        for order in _ORDERS[1:]:
            values = self._integral(rho, order)
            if abs(values - before).max() <= TOLERANCE_OHMS:
                to_series = np.linalg.inv(chebyshev.chebvander(points, _TERMS - 1))
                series = to_series @ values.reshape(len(edges) - 1, _TERMS, -1)
                self._series = np.concatenate([self._series, series])
                return
            before = values
        raise InputError(
            "the integral for the boards' coupling did not converge: move the spacing further from a cut-off"
        )

    def _integral(self, rho: Floats, order: int) -> Complex:
        """ρ·G, shaped (len(rho), boards·4), with `order` nodes on each piece of the path."""
        end, height = 1.1 * self.substrate.index + 0.6, min(0.5, 4 / rho.max())
        # Near a cut-off there is a pole close to k = 0, so the pieces shrink towards it.
        rising = height * (1 + 1j) * np.r_[0, 2.0 ** np.arange(-1 if self.air is None else -13, 0)]
        level = np.linspace(height, end - height, int(end / height)) + 1j * height
        k, dk = nodes(np.r_[rising, level, end], order)
        total = scipy.special.jv(0, rho[:, None] * k) @ self._weighted(k, dk)
        doublings = int(np.log2(45 / (rho.min() * height))) + 2
        k, dk = nodes(end + _RAY * height * np.r_[0, 2.0 ** np.arange(doublings)], order)
        arguments = rho[:, None] * k
        alive, hankel = arguments.imag < 32, np.zeros(arguments.shape, complex)
        hankel[alive] = scipy.special.hankel1(0, arguments[alive]) / 2
        total += hankel @ self._weighted(k, dk) + hankel.conj() @ self._weighted(k.conj(), dk.conj())
        return total * rho[:, None] / (2 * np.pi)

    def _weighted(self, k: Complex, dk: Complex) -> Complex:
        return (self.substrate.spectra(k, self.air) * k * dk).reshape(-1, len(k)).T


def nodes(edges: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Legendre nodes and weights, `order` of them between each two of `edges`."""
    points, weights = gauss(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (points + 1)).ravel(), (half * weights).ravel()


def _grouped(labels: Indices) -> list[tuple[int, Indices]]:
    """Each distinct label, with the places where it stands."""
    order = np.argsort(labels.astype(np.uint16), kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    return [(int(labels[rows[0]]), rows) for rows in groups]
