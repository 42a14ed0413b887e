"""Thin BLAS and LAPACK calls for the working solvers, and the thread count that suits them.

NumPy and SciPy each bring their own BLAS. Mixing the two makes their thread pools fight for the
cores, so every large product of the working solvers goes through SciPy's.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache, lru_cache
from typing import TypeVar

import numpy as np
import scipy
from scipy.linalg import blas, lapack
from threadpoolctl import ThreadpoolController

from rfsim.arrays import Complex
from rfsim.errors import InputError

# Below this many ports on a face, waking a second thread costs more than it saves.
THREADED_FROM = 320
SMALLEST_PIVOT = 1e-11
# Asymmetry below this share of the largest entry is rounding.
ROUNDING = 1e-13

Item = TypeVar("Item")
Done = TypeVar("Done")
_turn = threading.Lock()
_limits: list = []


class SingularLoop(InputError):
    """A wave circulates without loss and in phase, so the network has no steady state."""


@cache
def _controller() -> ThreadpoolController:
    # glibc hands each solve's few megabytes back to the system, and pays for every page again in the
    # next. Once it has seen one block of this size freed, it keeps twice as much. The block is never touched.
    np.empty(31 * 2**20, np.uint8)
    return ThreadpoolController()


def threads_for(ports: int) -> AbstractContextManager[object]:
    """Hold BLAS to one thread while the matrices are small. Never raises the user's own limit."""
    return nullcontext() if ports >= THREADED_FROM else _one_thread()


@contextmanager
def _one_thread() -> Iterator[None]:
    # The limit is the whole process's, so the last to leave restores what the first found.
    with _turn:
        _limits.append(_controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _turn:
            _limits.pop().__exit__(None, None, None)


def side_by_side(work: Callable[[Item, threading.Event], Done], items: Sequence[Item]) -> list[Done]:
    """`work` on each of `items`, on as many threads as BLAS may use. So a worker of a pool takes one.

    The work should end early once its event is set, as it is after Ctrl-C or another item's error.
    """
    stop, libraries = threading.Event(), _controller().select(user_api="blas").info()
    threads = min((library["num_threads"] for library in libraries), default=1)
    if threads == 1:
        return [work(item, stop) for item in items]

    def one(item: Item) -> Done:
        with scipy.fft.set_workers(max(1, threads // len(items))):
            return work(item, stop)

    with _one_thread(), ThreadPoolExecutor(min(threads, len(items))) as pool:
        try:
            return list(pool.map(one, items))
        finally:
            stop.set()


def times(a: Complex, b: Complex, plus: Complex | None = None) -> Complex:
    """a·b + plus, in C order, without copying operands that are contiguous in either order."""
    left, flip_left = (b, 1) if b.flags.f_contiguous else (b.T, 0)
    right, flip_right = (a, 1) if a.flags.f_contiguous else (a.T, 0)
    if plus is None or not plus.size:
        return blas.zgemm(1.0, left, right, trans_a=flip_left, trans_b=flip_right).T
    return blas.zgemm(1.0, left, right, 1.0, plus.T, flip_left, flip_right).T


class Loop:
    """The LU factors of a loop matrix M, whose entries are of order one. Overwrites `matrix`.

    The factors have the precision of `matrix`. An explicit inverse is no faster.
    """

    def __init__(self, matrix: Complex, place: str) -> None:
        single = matrix.dtype == np.complex64
        factor, self._solve = (lapack.cgetrf, lapack.cgetrs) if single else (lapack.zgetrf, lapack.zgetrs)
        self._lu, self._pivots, _ = factor(matrix.T, overwrite_a=True)
        _refuse_singular(self._lu.diagonal(), place)

    def left(self, columns: Complex) -> Complex:
        """M⁻¹·columns."""
        return np.asarray(self._solve(self._lu, self._pivots, columns, trans=1)[0], complex)

    def right(self, rows: Complex) -> Complex:
        """rows·M⁻¹."""
        return np.asarray(self._solve(self._lu, self._pivots, rows.T)[0].T, complex)


class SymmetricLoop:
    """M⁻¹ = Rᵀ·R for a symmetric loop matrix M, at half the cost of `Loop`. Overwrites `matrix`.

    R = D^(−1/2)·L⁻¹·Pᵀ, from the Bunch–Kaufman factors M = P·L·D·Lᵀ·Pᵀ. D has blocks of order 1 and 2.
    """

    def __init__(self, matrix: Complex, place: str) -> None:
        packed, pivots, _ = lapack.zsytrf(matrix.T, lower=True, lwork=32 * len(matrix), overwrite_a=True)
        self._lower, beside, _ = lapack.zsyconv(packed, pivots, lower=True, overwrite_a=True)
        self._swaps = np.abs(pivots) - 1
        self._pairs = np.flatnonzero(pivots < 0).reshape(-1, 2)
        diagonal = self._lower.diagonal().copy()
        if self._pairs.size:
            first = self._pairs[:, 0]
            self._swaps[first] = first
            self._pair_roots = _inverse_roots(diagonal[first], beside[first], diagonal[first + 1], place)
            diagonal[self._pairs] = 1
        _refuse_singular(diagonal, place)
        self._roots = 1 / np.sqrt(diagonal)[:, None]

    def half(self, columns: Complex) -> Complex:
        """R·columns."""
        swapped = lapack.zlaswp(columns, self._swaps)
        return self._scaled(blas.ztrsm(1.0, self._lower, swapped, lower=True, diag=True, overwrite_b=True))

    def other_half(self, columns: Complex) -> Complex:
        """Rᵀ·columns."""
        scaled = self._scaled(columns.copy(order="F"))
        solved = blas.ztrsm(1.0, self._lower, scaled, lower=True, trans_a=1, diag=True, overwrite_b=True)
        return lapack.zlaswp(solved, self._swaps, inc=-1, overwrite_a=True)

    def _scaled(self, columns: Complex) -> Complex:
        """D^(−1/2)·columns, in place."""
        columns *= self._roots
        if self._pairs.size:
            columns[self._pairs] = self._pair_roots @ columns[self._pairs]
        return columns


def _inverse_roots(a: Complex, b: Complex, c: Complex, place: str) -> Complex:
    """A symmetric inverse square root of each [[a, b], [b, c]], in which b is the largest entry."""
    _refuse_singular(b, place)
    root = np.sqrt(a * c - b * b)
    # Either root of the determinant serves; this one cannot cancel against the trace.
    root[((a + c) * root.conj()).real < 0] *= -1
    blocks = np.array([[c + root, -b], [-b, a + root]]) / (root * np.sqrt(a + c + 2 * root))
    return blocks.transpose(2, 0, 1)


def _refuse_singular(pivots: Complex, place: str) -> None:
    if not np.abs(pivots).min() > SMALLEST_PIVOT:
        raise SingularLoop(f"singular loop {place}: a lossless resonance has no steady state")


def are_transposes(a: Complex, b: Complex) -> bool:
    """Whether a = bᵀ, to rounding."""
    return bool(np.abs(a - b.T).max() <= ROUNDING * np.abs(a).max())


def gram(columns: Complex, plus: Complex) -> Complex:
    """columnsᵀ·columns + plus, for a symmetric `plus`, in C order."""
    whole = blas.zsyrk(1.0, columns, 1.0, plus.T, trans=1)
    np.copyto(whole, whole.T, where=_below_diagonal(len(whole)))
    return whole.T


@lru_cache(maxsize=8)
def _below_diagonal(order: int) -> np.ndarray:
    return np.asfortranarray(np.tri(order, k=-1, dtype=bool))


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
    return (blocks @ matrix.reshape(count, size, matrix.shape[1])).reshape(matrix.shape)


def times_blocks(matrix: Complex, blocks: Complex) -> Complex:
    """matrix·diag(blocks)."""
    return blocks_times(blocks.swapaxes(1, 2), matrix.T).T
