"""The proof that a `Program`'s matrix Z is positive definite, whatever the rounding."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from rfsim.arrays import Complex, Floats
from rfsim.ceilings.program import Program
from rfsim.cells.reach import RELATIONS_WITHIN
from rfsim.solvers.linalg import times

# The proof leaves sums of only this many terms to BLAS.
RUN = 8
_EPS = np.finfo(float).eps


def is_definite(matrix: Complex) -> bool:
    """Overwrites `matrix`."""
    factor, failed = lapack.zpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
    return not failed and bool(np.isfinite(factor.diagonal()).all())


def least_proved(program: Program, multipliers: Sequence[Floats]) -> float | None:
    """From the last `multipliers`; or, at a resonance too sharp for them, from earlier ones or a blend."""
    first, last = multipliers[0], multipliers[-1]
    trials = [*multipliers, *(last + share * (first - last) for share in np.geomspace(1e-3, 0.7, 12))]
    trials = [last, *sorted(trials, key=lambda one: one[-1])]
    hopeful = (one for one in trials if is_definite(program.combined(one) - program.power))
    return next((power for one in hopeful if (power := _proved(program, one)) is not None), None)


def _proved(program: Program, multipliers: Floats) -> float | None:
    """The least t that the λ in `multipliers` prove, if any.

    Z is factored as R·Rᴴ with its diagonal lowered. What R·Rᴴ leaves of Z must then be diagonally dominant,
    with room for rounding. Nothing rests on how R was found.
    """
    left = np.hstack([program.lift.conj().T, -program.outgoing.conj().T])
    dual = _product(left, np.vstack([program.weighed(multipliers, RELATIONS_WITHIN), program.outgoing]))
    factor, failed = lapack.zpotrf(dual, lower=True)
    if failed or (multipliers[program.signed] < 0).any():
        return None
    factor, failed = lapack.zpotrf(
        dual - np.diag(1.3 * allowance_for(program, multipliers, factor)), lower=True
    )
    if failed:
        return None
    rest, scales = dual - _product(factor, factor.conj().T), 1 / np.linalg.norm(factor, axis=1)
    diagonal = rest.diagonal().real.copy()
    np.fill_diagonal(rest, 0)
    beside = np.maximum(abs(rest), abs(rest.T)) @ scales / scales
    if not (diagonal >= beside + allowance_for(program, multipliers, factor)).all():
        return None
    # The last pivot shows how much t has to spare. R proves the same with that pivot at zero.
    return float(multipliers[-1] - 0.999 * factor[-1, -1].real ** 2)


def _product(left: Complex, right: Complex) -> Complex:
    """left·right, summed by halves, so that each term meets few roundings."""
    if len(right) <= RUN:
        return times(np.ascontiguousarray(left), right)
    half = len(right) // 2
    total = _product(left[:, :half], right[:half])
    total += _product(left[:, half:], right[half:])
    return total


def allowance_for(program: Program, multipliers: Floats, factor: Complex) -> Floats:
    """A diagonal matrix that outweighs the errors with which `_proved` forms Z and R·Rᴴ.

    A complex sum of k products is off by less than 1.5·k·ε times the sum of their sizes, and each halving
    adds ε/2. If B holds those errors, then the diagonal (B·v)/v outweighs them, for any positive vector v.
    """
    lift, outgoing, lower = abs(program.lift), abs(program.outgoing), abs(factor)
    scales = 1 / np.linalg.norm(lower, axis=1)
    lifted = np.einsum("ij,j->i", lift, scales)
    for rows, forms, span in program.groups:
        local = np.tensordot(abs(multipliers[span]).reshape(len(rows), -1), abs(forms), 1)
        lifted[rows] = np.einsum("kab,kb->ka", local, lifted[rows])
    sums = np.einsum("i,ij->j", lifted, lift) + outgoing @ scales @ outgoing
    sums += np.einsum("ij,j->i", lower, np.einsum("i,ij->j", scales, lower))
    in_a_cell = max(sum(group.forms.shape[:2]) for group in program.groups)
    roundings = 1.5 * (RUN + in_a_cell) + np.log2(len(lift) + len(outgoing)) / 2
    return roundings * _EPS * sums / scales
