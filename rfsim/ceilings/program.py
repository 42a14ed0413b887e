"""The relaxation of coupled cells, as a semidefinite program.

Let x be the waves that leave the cells, a = S·x + b those that arrive, and z = (x, 1). The power is zᴴ·Q·z.
Whatever its setting, each cell obeys relations zᴴ·C_i·z ≤ 0 or = 0. Let E pick the last entry of z. If

    Z = t·E + Σ λ_i·C_i − Q        with λ_i ≥ 0 for each inequality

is positive definite, no setting gives more than t.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
from rfsim.cells.reach import Relations
from rfsim.solvers.linalg import times

# The Newton matrix is filled from blocks of about this many entries.
BLOCK_ENTRIES = 2**18


class Cells(NamedTuple):
    """Cells of one kind."""

    ports: Indices
    """Shaped (cells, ports)."""
    relations: Relations


class _Group(NamedTuple):
    rows: Indices
    """Where each cell's w = (x, a) stands in (z, a)."""
    forms: Complex
    span: slice
    """Its multipliers, cell by cell."""


class Program:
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
