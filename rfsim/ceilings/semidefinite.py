"""The most power that coupled cells can deliver: the least t of a `Program`.

A primal–dual interior-point method looks for it, with Mehrotra's corrector. Its primal variable X stands for
z·zᴴ. Nothing that the method computes is trusted: `certificate.py` checks its λ afresh.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from rfsim.arrays import Complex, Floats, Indices
from rfsim.ceilings.certificate import allowance_for, is_definite, least_proved
from rfsim.ceilings.program import Cells, Program
from rfsim.cells.reach import RELATIONS_WITHIN
from rfsim.solvers.linalg import times

# The search ends once the ceiling is within this share of the least that can be proved: 0.0005 dB.
GAP = 1e-4
MOST_STEPS = 60
# Z starts shifted by `SHIFT` or more, unless every wave loses this share of its power on a round trip.
LEAST_LOSS, SHIFT = 1e-4, 1e-3
# The search keeps Z from singular by this many times the proof's allowance for rounding.
ROOM = 1.6
# The lengths that a step may have. It stops a little short of the boundary.
LENGTHS = np.array([0.0, 0.01, 0.03, 0.07, 0.13, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.78, 0.85, 0.91, 0.96, 1.0])
SHORT_OF = 0.95


class Relaxed(NamedTuple):
    power: float
    """The ceiling."""
    waves: Complex
    """For a vector v of independent normal numbers, waves·v is a draw of x from the relaxed solution."""
    arriving: Complex
    """The same for a."""
    loose: bool
    """Whether rounding kept the proof well above the relaxation's own least value."""


def relaxed(incoming: Complex, outgoing: Complex, kinds: Sequence[Cells]) -> Relaxed | None:
    """The ceiling on ‖outgoing·z‖², where a = incoming·z; or None if none could be proved.

    `incoming` is (S, b). The outputs' responses and their direct paths are in the rows of `outgoing`.
    """
    # Scales that are powers of two round nothing.
    sizes = np.r_[np.full(len(incoming), _size(incoming[:, -1])), 1.0]
    outgoing = outgoing * sizes
    scale = _size(outgoing)
    program = Program(incoming * sizes / sizes[:-1, None], outgoing / scale, kinds)
    multipliers, moments = [], np.eye(len(sizes), dtype=complex)
    for state in _iterates(program, _first(program, kinds)):
        multipliers.append(state.multipliers)
        moments = state.moments
    if not multipliers or (power := least_proved(program, multipliers)) is None:
        return None
    loose = bool(power > 1.01 * np.vdot(program.power, moments).real)
    root = sizes[:, None] * _factor(moments)
    return Relaxed(power * scale**2, root[:-1], times(incoming, root), loose)


def _size(values: Complex) -> float:
    """The power of two next above their norm."""
    return float(np.ldexp(1.0, np.frexp(np.linalg.norm(values))[1]))


class _State(NamedTuple):
    """A point of the search, or a step."""

    moments: Complex
    slacks: Floats
    multipliers: Floats
    dual: Complex
    """Z."""
    missing: Complex | None = None
    """What Z still lacks of what the multipliers make it."""


def _first(program: Program, kinds: Sequence[Cells]) -> _State | None:
    """A start from the relation of power. It is a proof already if every round trip loses some power.

    Else Z is shifted until it is definite, and the steps take the shift out again.
    """
    signed, unit = program.signed, np.eye(program.order, dtype=complex)
    multipliers = np.concatenate(
        [*(np.tile(kind.relations.of_power, len(kind.ports)) for kind in kinds), [0]]
    )
    multipliers[signed] = np.maximum(multipliers[signed], 0.02)
    losses = program.combined(multipliers)[:-1, :-1]
    shift = 0.0 if is_definite(losses - LEAST_LOSS * unit[1:, 1:]) else SHIFT
    while not is_definite(losses + shift / 2 * unit[1:, 1:]):
        if (shift := 4 * shift) > 1e12:
            return None
    # First outweigh Q among the waves, and then raise t until Z is definite.
    factor = _factor(losses + shift * unit[1:, 1:])
    outputs = lapack.ztrtrs(factor, program.outgoing[:, :-1].conj().T, lower=True)[0]
    weight = 2 * np.linalg.norm(outputs) ** 2 + 1e-3
    multipliers *= weight
    dual = program.combined(multipliers) - program.power + weight * shift * unit
    factor = _factor(dual[:-1, :-1])
    least = np.linalg.norm(lapack.ztrtrs(factor, dual[:-1, -1], lower=True)[0]) ** 2 - dual[-1, -1].real
    # With X = centre·Z⁻¹, the last entry of X is then 1.
    centre = (abs(least) + weight) / np.sqrt(program.order)
    multipliers[-1] = least + centre
    dual[-1, -1] += multipliers[-1]
    missing = -weight * shift * unit if shift else None
    return _State(centre * _inverse(dual), centre / multipliers[signed], multipliers, dual, missing)


def _iterates(program: Program, state: _State | None) -> Iterator[_State]:
    gaps = list[float]()
    while state is not None and len(gaps) < MOST_STEPS:
        yield state
        t, reached = state.multipliers[-1], np.vdot(program.power, state.moments).real
        gaps.append(_gap(state, program.signed))
        if state.missing is None and max(gaps[-1], abs(t - reached)) < GAP * t:
            return
        if len(gaps) > 15 and gaps[-1] > 0.8 * gaps[-7]:
            return
        state = _stepped(program, state)


def _factor(matrix: Complex) -> Complex:
    """The lower Cholesky factor of a matrix that is known to be definite."""
    return lapack.zpotrf(matrix, lower=True)[0]


def _inverse(matrix: Complex) -> Complex:
    lower = np.tril(lapack.zpotri(_factor(matrix), lower=True)[0])
    return lower + np.tril(lower, -1).conj().T


def _gap(state: _State, signed: Indices) -> float:
    return float(np.vdot(state.dual, state.moments).real + state.slacks @ state.multipliers[signed])


def _stepped(program: Program, now: _State) -> _State | None:
    """The next point, or None if rounding leaves no way forwards."""
    signed, weights, missing = program.signed, now.multipliers[program.signed], now.missing
    inverse = _inverse(now.dual)
    newton = program.newton_matrix(now.moments, inverse)
    newton[signed, signed] += now.slacks / weights
    diagonal = newton.diagonal() + 1e-20 * newton.diagonal().max()
    # Some relations may follow from others, as where no wave ever reaches a port.
    for share in (1e-15, 1e-13, 1e-10):
        np.fill_diagonal(newton, diagonal * (1 + share))
        factor, failed = lapack.dpotrf(newton.T, lower=True, clean=False)
        if not failed:
            break
    else:
        return None
    pending = 0 * inverse if missing is None else times(times(now.moments, missing), inverse)

    def towards(aim: Complex, slack_aim: Floats) -> tuple[_State, Complex]:
        """The Newton step to X·Z = aim·Z, and its dZ·Z⁻¹."""
        wanted = (
            program.traces(aim - pending) if aim.any() or missing is not None else np.zeros(program.count)
        )
        wanted[signed] += slack_aim
        wanted[-1] -= 1
        multipliers = lapack.dpotrs(factor, wanted, lower=True)[0]
        dual = program.combined(multipliers) if missing is None else program.combined(multipliers) + missing
        turn = times(dual, inverse)
        moments = aim - times(now.moments, turn, now.moments)
        slacks = slack_aim - now.slacks * (1 + multipliers[signed] / weights)
        return _State((moments + moments.conj().T) / 2, slacks, multipliers, dual), turn

    def after(step: _State, short_of: float) -> tuple[_State, float, float]:
        primal = _longest(now.moments, step.moments / short_of, now.slacks, step.slacks / short_of)
        dual = _longest(now.dual, step.dual / short_of, weights, step.multipliers[signed] / short_of)
        lengths = primal, primal, dual, dual
        return _State(*(a + n * d for a, n, d in zip(now[:4], lengths, step[:4], strict=True))), primal, dual

    guess, turn = towards(0 * inverse, 0 * weights)
    gap = _gap(now, signed)
    centre = max(0.02, _gap(after(guess, 1.0)[0], signed) / gap) ** 2 * gap / (program.order + len(signed))
    aim = centre * inverse - times(guess.moments, turn)
    step, _ = towards(aim, (centre - guess.slacks * guess.multipliers[signed]) / weights)
    state, primal, dual = after(step, SHORT_OF)
    if not (primal or dual) or not _gap(state, signed) < 1e100:
        return None
    # What Z should be leaves room for the proof. It is taken as soon as it is definite.
    whole = program.combined(state.multipliers, ROOM * RELATIONS_WITHIN) - program.power
    np.einsum("ii->i", whole)[:] -= ROOM * allowance_for(program, state.multipliers, _factor(state.dual))
    if is_definite(whole - state.dual / 2):
        return state._replace(dual=whole)
    return state._replace(missing=whole - state.dual)


def _longest(matrix: Complex, change: Complex, numbers: Floats, changes: Floats) -> float:
    """The longest of `LENGTHS` that leaves `matrix` definite and `numbers` positive."""
    low, high = 0, len(LENGTHS)
    while high - low > 1:
        middle = (low + high) // 2
        length = LENGTHS[middle]
        inside = (numbers + length * changes > 0).all() and is_definite(matrix + length * change)
        low, high = (middle, high) if inside else (low, middle)
    return float(LENGTHS[low])
