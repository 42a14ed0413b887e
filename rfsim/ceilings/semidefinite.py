"""The most power that coupled cells can deliver, by semidefinite relaxation.

Let x be the waves that leave the cells, a = S·x + b those that arrive, and z = (x, 1). The power is zᴴ·Q·z.
Whatever its setting, each cell obeys relations zᴴ·C_i·z ≤ 0 or = 0. Let E pick the last entry of z. If

    Z = t·E + Σ λ_i·C_i − Q        with λ_i ≥ 0 for each inequality

is positive definite, no setting gives more than t. A Cholesky factorisation of Z is the proof.

A primal–dual interior-point method looks for the least such t, with Mehrotra's corrector. Its primal variable
X stands for z·zᴴ. Nothing that the method computes is trusted: `_proved` checks its λ afresh.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from rfsim.arrays import Complex, Floats, Indices
from rfsim.cells.reach import RELATIONS_WITHIN, Relations
from rfsim.solvers.linalg import times

# The search ends once the ceiling is within this share of the least that can be proved: 0.0005 dB.
GAP = 1e-4
MOST_STEPS = 60
# Z starts shifted by `SHIFT` or more, unless every wave loses this share of its power on a round trip.
LEAST_LOSS, SHIFT = 1e-4, 1e-3
# The search keeps Z from singular by this many times the proof's allowance for rounding.
ROOM = 1.6
# The proof leaves sums of only this many terms to BLAS.
RUN = 8
# The lengths that a step may have. It stops a little short of the boundary.
LENGTHS = np.array([0.0, 0.01, 0.03, 0.07, 0.13, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.78, 0.85, 0.91, 0.96, 1.0])
SHORT_OF = 0.95
# The Newton matrix is filled from blocks of about this many entries.
BLOCK_ENTRIES = 2**18
_EPS = np.finfo(float).eps


class Cells(NamedTuple):
    """Cells of one kind."""

    ports: Indices
    """Shaped (cells, ports)."""
    relations: Relations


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
    program = _Program(incoming * sizes / sizes[:-1, None], outgoing / scale, kinds)
    multipliers, moments = [], np.eye(len(sizes), dtype=complex)
    for state in _iterates(program, _first(program, kinds)):
        multipliers.append(state.multipliers)
        moments = state.moments
    if not multipliers or (power := _least_proved(program, multipliers)) is None:
        return None
    loose = bool(power > 1.01 * np.vdot(program.power, moments).real)
    root = sizes[:, None] * _factor(moments)
    return Relaxed(power * scale**2, root[:-1], times(incoming, root), loose)


def _size(values: Complex) -> float:
    """The power of two next above their norm."""
    return float(np.ldexp(1.0, np.frexp(np.linalg.norm(values))[1]))


class _Group(NamedTuple):
    rows: Indices
    """Where each cell's w = (x, a) stands in (z, a)."""
    forms: Complex
    span: slice
    """Its multipliers, cell by cell."""


class _Program:
    """The matrices C_i and E, which are never formed. Their multipliers are y = (λ, t)."""

    def __init__(self, incoming: Complex, outgoing: Complex, kinds: Sequence[Cells]) -> None:
        self.incoming, self.outgoing, self.order = incoming, outgoing, incoming.shape[1]
        self.power = times(outgoing.conj().T, outgoing)
        self._back = np.ascontiguousarray(incoming.conj().T)
        parts = [(np.hstack([kind.ports, self.order + kind.ports]), *kind.relations[:2]) for kind in kinds]
        parts.append((np.array([[self.order - 1]]), np.ones((1, 1, 1), complex), np.ones(1, bool)))
        self.groups, self.count = list[_Group](), 0
        for rows, forms, _ in parts:
            self.groups.append(_Group(rows, forms, slice(self.count, self.count + len(rows) * len(forms))))
            self.count = self.groups[-1].span.stop
        self.signed = np.flatnonzero(~np.concatenate([np.tile(equal, len(rows)) for rows, _, equal in parts]))
        """The multipliers of the inequalities."""
        self.lift = np.vstack([np.eye(self.order), incoming])
        """L, which gives (z, a) from z."""

    def combined(self, multipliers: Floats, allowance: float = 0.0) -> Complex:
        """Σ y_i·C_i, less what the relations may be wrong by if each is only good to `allowance`."""
        weighed = self.weighed(multipliers, allowance)
        return times(self._back, weighed[self.order :], weighed[: self.order])

    def weighed(self, multipliers: Floats, allowance: float) -> Complex:
        """M·L, where that sum is Lᴴ·M·L."""
        weighed = np.empty_like(self.lift)
        for rows, forms, span in self.groups:
            own = multipliers[span].reshape(len(rows), -1)
            local = np.tensordot(own, forms, 1)
            if allowance:
                doubt = allowance * abs(own).sum(axis=1) * max(1.0, abs(forms).max())
                local -= doubt[:, None, None] * np.eye(rows.shape[1])
            weighed[rows] = local @ self.lift[rows]
        return weighed

    def traces(self, matrix: Complex) -> Floats:
        """Re tr(C_i·matrix) for each i."""
        lifted = np.vstack([matrix, times(self.incoming, matrix)])
        blocks = (lifted[rows] @ self.lift[rows].conj().swapaxes(1, 2) for rows, _, _ in self.groups)
        pairs = zip(self.groups, blocks, strict=True)
        return np.concatenate([np.einsum("rab,kba->kr", g.forms, block).real.ravel() for g, block in pairs])

    def newton_matrix(self, moments: Complex, inverse: Complex) -> Floats:
        """The upper triangle of Re tr(C_i·X·C_j·Z⁻¹). Each entry needs only two cells' blocks of L·X·Lᴴ."""
        left, right = self._lifted(moments), self._lifted(inverse)
        matrix = np.zeros((self.count, self.count))
        for number, (rows, forms, span) in enumerate(self.groups):
            step = max(1, BLOCK_ENTRIES // (rows.shape[1] * len(left) * len(forms)))
            for first in range(0, len(rows), step):
                some, top = rows[first : first + step], span.start + first * len(forms)
                rest = _Group(rows[first:], forms, slice(top, span.stop))
                for other in [rest, *self.groups[number + 1 :]]:
                    block = _paired(left, right, some, forms, other)
                    matrix[top : top + len(block), other.span] = block
        return matrix

    def _lifted(self, matrix: Complex) -> Complex:
        lower = times(self.incoming, matrix)
        return np.block([[matrix, lower.conj().T], [lower, times(lower, self._back)]])


def _paired(left: Complex, right: Complex, rows: Indices, forms: Complex, other: _Group) -> Floats:
    """Re tr(M·A·N·Bᴴ) for each cell's M and each `other` cell's N, with their blocks A and B."""
    (count, size), (others, width) = rows.shape, other.rows.shape
    places = rows[:, :, None], other.rows.ravel()
    first = forms.reshape(-1, size) @ left[places]
    first = first.reshape(count, len(forms), size, others, width).transpose(0, 3, 1, 2, 4)
    second = times(right[places].reshape(-1, width), other.forms.swapaxes(0, 1).reshape(width, -1))
    second = second.reshape(count, size, others, len(other.forms), width).transpose(0, 2, 3, 1, 4)
    near, far = (
        np.ascontiguousarray(one).reshape(count, others, -1, size * width).view(float)
        for one in (first, second)
    )
    return (near @ far.swapaxes(2, 3)).swapaxes(1, 2).reshape(count * len(forms), -1)


class _State(NamedTuple):
    """A point of the search, or a step."""

    moments: Complex
    slacks: Floats
    multipliers: Floats
    dual: Complex
    """Z."""
    missing: Complex | None = None
    """What Z still lacks of what the multipliers make it."""


def _first(program: _Program, kinds: Sequence[Cells]) -> _State | None:
    """A start from the relation of power. It is a proof already if every round trip loses some power.

    Else Z is shifted until it is definite, and the steps take the shift out again.
    """
    signed, unit = program.signed, np.eye(program.order, dtype=complex)
    multipliers = np.concatenate(
        [*(np.tile(kind.relations.of_power, len(kind.ports)) for kind in kinds), [0]]
    )
    multipliers[signed] = np.maximum(multipliers[signed], 0.02)
    losses = program.combined(multipliers)[:-1, :-1]
    shift = 0.0 if _is_definite(losses - LEAST_LOSS * unit[1:, 1:]) else SHIFT
    while not _is_definite(losses + shift / 2 * unit[1:, 1:]):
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


def _iterates(program: _Program, state: _State | None) -> Iterator[_State]:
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


def _stepped(program: _Program, now: _State) -> _State | None:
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
    np.einsum("ii->i", whole)[:] -= ROOM * _allowance(program, state.multipliers, _factor(state.dual))
    if _is_definite(whole - state.dual / 2):
        return state._replace(dual=whole)
    return state._replace(missing=whole - state.dual)


def _longest(matrix: Complex, change: Complex, numbers: Floats, changes: Floats) -> float:
    """The longest of `LENGTHS` that leaves `matrix` definite and `numbers` positive."""
    low, high = 0, len(LENGTHS)
    while high - low > 1:
        middle = (low + high) // 2
        length = LENGTHS[middle]
        inside = (numbers + length * changes > 0).all() and _is_definite(matrix + length * change)
        low, high = (middle, high) if inside else (low, middle)
    return float(LENGTHS[low])


def _is_definite(matrix: Complex) -> bool:
    """Overwrites `matrix`."""
    factor, failed = lapack.zpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
    return not failed and bool(np.isfinite(factor.diagonal()).all())


def _least_proved(program: _Program, multipliers: Sequence[Floats]) -> float | None:
    """From the last `multipliers`; or, at a resonance too sharp for them, from earlier ones or a blend."""
    first, last = multipliers[0], multipliers[-1]
    trials = [*multipliers, *(last + share * (first - last) for share in np.geomspace(1e-3, 0.7, 12))]
    trials = [last, *sorted(trials, key=lambda one: one[-1])]
    hopeful = (one for one in trials if _is_definite(program.combined(one) - program.power))
    return next((power for one in hopeful if (power := _proved(program, one)) is not None), None)


def _proved(program: _Program, multipliers: Floats) -> float | None:
    """The least t that the λ in `multipliers` prove, if any.

    Z is factored as R·Rᴴ with its diagonal lowered. What R·Rᴴ leaves of Z must then be diagonally dominant,
    with room for rounding. Nothing rests on how R was found.
    """
    left = np.hstack([program.lift.conj().T, -program.outgoing.conj().T])
    dual = _product(left, np.vstack([program.weighed(multipliers, RELATIONS_WITHIN), program.outgoing]))
    factor, failed = lapack.zpotrf(dual, lower=True)
    if failed or (multipliers[program.signed] < 0).any():
        return None
    factor, failed = lapack.zpotrf(dual - np.diag(1.3 * _allowance(program, multipliers, factor)), lower=True)
    if failed:
        return None
    rest, scales = dual - _product(factor, factor.conj().T), 1 / np.linalg.norm(factor, axis=1)
    diagonal = rest.diagonal().real.copy()
    np.fill_diagonal(rest, 0)
    beside = np.maximum(abs(rest), abs(rest.T)) @ scales / scales
    if not (diagonal >= beside + _allowance(program, multipliers, factor)).all():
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


def _allowance(program: _Program, multipliers: Floats, factor: Complex) -> Floats:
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
