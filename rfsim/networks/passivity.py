"""The largest gain of an S matrix, and the excitation that meets it."""

import numpy as np
from scipy.linalg import blas, eigh, lapack

from rfsim.arrays import Complex

_EXACT_PORTS = 256
_KRYLOV_STEPS = 40


def worst_gain(s: Complex, limit: float) -> tuple[int, float, Complex]:
    """The point, value and incident waves of the largest singular value of `s` (points, n, n).

    Above 256 ports the value is an estimate from below, but is always on the right side of `limit`.
    """
    if s.shape[-1] <= _EXACT_PORTS:
        point = int(np.linalg.svd(s, compute_uv=False)[:, 0].argmax())
        _, values, right = np.linalg.svd(s[point])
        return point, float(values[0]), right[0].conj()
    gains = [_large_gain(matrix, limit) for matrix in s]
    point = int(np.argmax([gain for gain, _ in gains]))
    return point, *gains[point]


def excess_gain(s: Complex, limit: float) -> float:
    """The largest singular value of `s` (points, n, n) if it passes `limit`, and else 1, at less cost."""
    suspects = [matrix for matrix in s if not _is_within(blas.zherk(1.0, matrix.T), limit**2)]
    return worst_gain(np.array(suspects), limit)[1] if suspects else 1.0


def _is_within(gram: Complex, allowed: float) -> bool:
    """Whether no eigenvalue of a Hermitian matrix, given as its upper triangle, passes `allowed`."""
    margin = -gram
    margin[np.diag_indices(len(gram))] += allowed
    return not lapack.zpotrf(margin, overwrite_a=True, clean=False)[1]


def _large_gain(s: Complex, limit: float) -> tuple[float, Complex]:
    """An SVD costs several times more than a Krylov estimate that a Cholesky factor then vouches for."""
    scale = max(float(abs(s).max()), 1.0)
    # The upper triangle of the conjugate of SᴴS, since BLAS takes the transpose without a copy.
    gram = blas.zherk(1.0, (s / scale).T)
    power, waves = _krylov_estimate(gram)
    if power <= (allowed := (limit / scale) ** 2) and not _is_within(gram, allowed):
        powers, vectors = eigh(gram, lower=False, subset_by_index=[len(s) - 1, len(s) - 1], driver="evx")
        power, waves = powers[0], vectors[:, 0]
    return scale * float(np.sqrt(max(power, 0.0))), waves.conj()


def _krylov_estimate(gram: Complex) -> tuple[float, Complex]:
    """The largest eigenvalue of a Hermitian matrix, given as its upper triangle, and its vector."""
    basis, images = np.zeros((2, _KRYLOV_STEPS, len(gram)), dtype=complex)
    vector = np.random.default_rng(0).normal(size=len(gram)).astype(complex)
    for step in range(_KRYLOV_STEPS):
        basis[step] = vector / np.linalg.norm(vector)
        vector = images[step] = blas.zhemv(1.0, gram, basis[step])
        for _ in range(2):
            vector = vector - (basis.conj() @ vector) @ basis
        if np.linalg.norm(vector) <= 1e-10 * np.linalg.norm(images[step]):
            break
    values, vectors = np.linalg.eigh(basis[: step + 1].conj() @ images[: step + 1].T)
    return float(values[-1]), vectors[:, -1] @ basis[: step + 1]
