"""Coupling that depends only on how far apart two elements of a regular face are."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from rfsim.arrays import Indices

# Elements that are more rows or columns apart than this are taken not to couple.
REACH = 3


def offset_numbers(shape: Sequence[int], reach: int = REACH) -> Indices:
    """For each pair of elements, a number from 0 for its (|Δy|, |Δz|). It is −1 at 0 and beyond `reach`."""
    ny, nz = shape
    z, y = np.divmod(np.arange(ny * nz), ny)
    dy, dz = abs(y[:, None] - y), abs(z[:, None] - z)
    return np.where((dy > reach) | (dz > reach), -1, dy + dz * min(ny, reach + 1) - 1)


def neighbours(shape: Sequence[int]) -> list[csr_array]:
    """For each offset, the symmetric matrix that is 1 for the pairs at that offset."""
    numbers = offset_numbers(shape)
    return [csr_array((numbers == number).astype(float)) for number in range(numbers.max() + 1)]
