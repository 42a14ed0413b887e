"""Thin BLAS and LAPACK calls for the working solvers, and the thread count that suits them.

NumPy and SciPy each bring their own BLAS. Mixing the two makes their thread pools fight for the
cores, so every large product of the working solvers goes through SciPy's.
"""

from contextlib import AbstractContextManager, nullcontext
from functools import cache

import numpy as np
from scipy.linalg import blas, lapack
from threadpoolctl import ThreadpoolController

from rfsim.arrays import Complex
from rfsim.errors import InputError

# Below this many ports on a face, waking a second thread costs more than it saves.
THREADED_FROM = 320


class SingularLoop(InputError):
    """A wave circulates without loss and in phase, so the network has no steady state."""


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def threads_for(ports: int) -> AbstractContextManager[object]:
    """Hold BLAS to one thread while the matrices are small. Never raises the user's own limit."""
    return nullcontext() if ports >= THREADED_FROM else _controller().limit(limits=1, user_api="blas")


def times(a: Complex, b: Complex, plus: Complex | None = None) -> Complex:
    """a·b + plus, in C order, without copying operands that are contiguous in either order."""
    left, flip_left = (b, 1) if b.flags.f_contiguous else (b.T, 0)
    right, flip_right = (a, 1) if a.flags.f_contiguous else (a.T, 0)
    if plus is None:
        return blas.zgemm(1.0, left, right, trans_a=flip_left, trans_b=flip_right).T
    return blas.zgemm(1.0, left, right, 1.0, plus.T, flip_left, flip_right).T


class Loop:
    """The LU factors of a loop matrix M, whose entries are of order one. Overwrites `matrix`."""

    def __init__(self, matrix: Complex, place: str) -> None:
        self._lu, self._pivots, _ = lapack.zgetrf(matrix.T, overwrite_a=True)
        if not np.abs(self._lu.diagonal()).min() > 1e-11:
            raise SingularLoop(f"singular loop {place}: a lossless resonance has no steady state")

    def left(self, columns: Complex) -> Complex:
        """M⁻¹·columns."""
        return lapack.zgetrs(self._lu, self._pivots, columns, trans=1)[0]

    def right(self, rows: Complex) -> Complex:
        """rows·M⁻¹."""
        return lapack.zgetrs(self._lu, self._pivots, rows.T)[0].T


def identity_minus(matrix: Complex) -> Complex:
    """I − matrix, in place."""
    np.negative(matrix, out=matrix)
    np.einsum("ii->i", matrix)[:] += 1
    return matrix


def blocks_times(blocks: Complex, matrix: Complex) -> Complex:
    """diag(blocks)·matrix, for `blocks` shaped (count, size, size)."""
    count, size, _ = blocks.shape
    if size == 1:
        return blocks[:, 0] * matrix
    return (blocks @ matrix.reshape(count, size, -1)).reshape(matrix.shape)


def times_blocks(matrix: Complex, blocks: Complex) -> Complex:
    """matrix·diag(blocks)."""
    return blocks_times(blocks.swapaxes(1, 2), matrix.T).T
