"""What one-port cells see of unknown surroundings, at one frequency: S = direct + A·(Γ⁻¹ − G)⁻¹·B.

Only S is fixed by measurements. A cell's column of A may be multiplied, and its row of B divided, by any d,
if G[i, j] is multiplied by d[j] / d[i]. The functions here choose the d that gives G a simpler form.
"""

from typing import NamedTuple

import numpy as np

from rfsim.arrays import Complex, Indices, squares


class Surroundings(NamedTuple):
    direct: Complex
    """Shaped (rows, columns) of S."""
    outward: Complex
    """A, shaped (rows, cell ports)."""
    inward: Complex
    """B, shaped (cell ports, columns)."""
    coupling: Complex
    """G."""

    @classmethod
    def of(cls, s: Complex, rows: int, columns: int) -> "Surroundings":
        """The inverse of `matrix`."""
        ends = columns + rows
        return cls(s[columns:ends, :columns], s[columns:ends, ends:], s[ends:, :columns], s[ends:, ends:])

    def matrix(self) -> Complex:
        """As one network: a port for each column, one for each row, and the cells' ports."""
        rows, columns = self.direct.shape
        s = np.zeros((columns + rows + len(self.coupling),) * 2, complex)
        for block, values in zip(Surroundings.of(s, rows, columns), self, strict=True):
            block[:] = values
        return s

    def shared(self, d: Complex) -> "Surroundings":
        """The same S, with each cell's share between A and B changed by `d`."""
        return Surroundings(
            self.direct, self.outward * d, self.inward / d[:, None], self.coupling * d / d[:, None]
        )

    def symmetric(self) -> "Surroundings":
        """With the d that brings G nearest to symmetric, and then with G made so."""
        g = self.coupling - np.diag(self.coupling.diagonal())
        # For a reciprocal network, G[i, j] / G[j, i] is (d[i] / d[j])².
        phases, sizes, powers = _agreed(g * g.conj().T), np.ones(len(g)), squares(g) + 1e-300
        for _ in range(50):
            scaled = powers * sizes / sizes[:, None]
            sizes = np.clip(sizes * (scaled.sum(axis=1) / scaled.sum(axis=0)) ** 0.25, 1 / 25, 25)
        other = self.shared(np.sqrt(sizes * phases))
        return other._replace(coupling=(other.coupling + other.coupling.T) / 2)

    def by_offset(self, offsets: Indices, nearest: list[int]) -> "Surroundings":
        """From a symmetric G: with the signs of d that make it depend on `offsets` alone, and then made so.

        The sign of the coupling at each of the `nearest` offsets, along y and along z, is free to choose.
        """
        g = self.coupling
        expected = np.sqrt(averaged(g**2, offsets)) * np.isin(offsets, nearest)
        for _ in range(3):
            signs = np.where(_agreed((g * expected.conj()).real).real < 0, -1.0, 1.0)
            expected = averaged(g * np.outer(signs, signs), offsets)
        return self.shared(signs.astype(complex))._replace(coupling=expected)


def averaged(matrix: Complex, labels: Indices) -> Complex:
    """`matrix` with each entry replaced by the mean of those that have its label, which counts from 0."""
    flat, counts = labels.ravel(), np.maximum(np.bincount(labels.ravel()), 1)
    sums = np.bincount(flat, matrix.real.ravel()) + 1j * np.bincount(flat, matrix.imag.ravel())
    return np.asarray((sums / counts)[labels], complex)


def _agreed(products: np.ndarray) -> Complex:
    """The phases p for which p[i]·conj(p[j]) agrees best with the Hermitian `products`."""
    products = products - np.diag(products.diagonal())
    weights = (abs(products).sum(axis=1) + 1e-300) ** -0.5
    phases = np.linalg.eigh(products * np.outer(weights, weights))[1][:, -1]
    return np.exp(1j * np.angle(phases))
