"""Sources on a regular grid, and the sum of their fields. Lengths are in wavelengths."""

from typing import NamedTuple

import numpy as np

from rfsim.arrays import Complex, Floats


class Sheet(NamedTuple):
    """Sources on a regular grid, shaped (..., len(z), len(y))."""

    values: Complex
    y: Floats
    z: Floats

    def summed(self, v: Floats, w: Floats) -> Complex:
        """Σ values·e^(j2π(v·y + w·z)), shaped (..., rows, columns).

        `w` has an entry for each row. `v` has one for each column, or is shaped (rows, columns).
        """
        rows = np.exp(2j * np.pi * np.outer(w, self.z)) @ self.values
        if v.ndim == 1:
            return rows @ np.exp(2j * np.pi * np.outer(self.y, v))
        if v.shape[1] == 1:
            return (rows * np.exp(2j * np.pi * v * self.y)).sum(axis=-1, keepdims=True)
        # The sum along y is a polynomial in the phase step, so Horner's rule needs no other exponential.
        step = np.exp(2j * np.pi * v * (self.y[-1] - self.y[0]) / max(len(self.y) - 1, 1))
        total = np.zeros((*rows.shape[:-1], v.shape[1]), complex)
        for column in reversed(range(len(self.y))):
            total *= step
            total += rows[..., column, None]
        return total * np.exp(2j * np.pi * v * self.y[0])
