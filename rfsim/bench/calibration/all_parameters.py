"""A damped Gauss–Newton step in every entry of every part, without forming a matrix.

A change X in a part changes each measurement by leftᵀ·X·right, so conjugate gradients need only products
with those waves. Over random settings, JᴴJ of a part is close to the Kronecker product of the two waves'
covariances, whose inverse preconditions them.
"""

import numpy as np
from scipy.linalg import eigh

from rfsim.arrays import Complex, Floats
from rfsim.bench.calibration.error_terms import squares
from rfsim.bench.calibration.fitting import Trial, attempt
from rfsim.bench.calibration.port_map import PortMap

CG_STEPS = 60
CG_FALL = 1e-3


def entry_count(port_map: PortMap) -> int:
    sizes = zip(map(len, port_map.ports), port_map.reciprocal, strict=True)
    return sum(n * (n + 1) // 2 if reciprocal else n * n for n, reciprocal in sizes)


class _Block:
    """One part. Single precision is enough for a step, and twice as fast."""

    def __init__(self, left: Complex, right: Complex, sizes: Floats, reciprocal: bool) -> None:
        """The waves are shaped (K, ports, n). An entry's unit is the product of its two ports' `sizes`."""
        self.left, self.right = (
            np.ascontiguousarray(w.swapaxes(1, 2) * sizes, np.complex64) for w in (left, right)
        )
        self.unit, self.reciprocal, self.ports = np.outer(sizes, sizes), reciprocal, len(sizes)
        self._conjugates = self.left.conj().reshape(-1, self.ports).T, self.right.conj()
        first, second = (
            (rows.conj().T @ rows).astype(complex) / np.sqrt(len(left))
            for rows in (w.reshape(-1, self.ports) for w in (self.left, self.right))
        )
        self.trace = float((first.trace() * second.trace()).real)
        # One basis makes both covariances diagonal, and so the symmetrised product too.
        lifted = (m + (1e-3 * m.trace().real / len(m) + 1e-30) * np.eye(len(m)) for m in (first, second))
        basis = eigh(*lifted)[1]
        basis /= np.linalg.norm(basis, axis=0)
        curvature = np.outer(*(np.vecdot(basis.T, (m @ basis).T).real for m in (first, second)))
        self._curvature = (curvature + curvature.T) / 2 if reciprocal else curvature
        self._basis = basis.astype(np.complex64)

    def forward(self, change: Complex) -> Complex:
        moved = (self.right.reshape(-1, self.ports) @ change.T).reshape(self.right.shape)
        return self.left @ moved.swapaxes(1, 2)

    def backward(self, residual: Complex) -> Complex:
        left, right = self._conjugates
        pull = left @ (residual @ right).reshape(-1, self.ports)
        return (pull + pull.T) / 2 if self.reciprocal else pull

    def preconditioned(self, pull: Complex, damping: float) -> Complex:
        basis = self._basis
        inner = basis.conj().T @ pull @ basis.conj() / (self._curvature + damping).astype(np.float32)
        change = basis @ inner @ basis.T
        return (change + change.T) / 2 if self.reciprocal else change


def entry_step(trial: Trial, damping: float) -> Trial | None:
    """The trial after one step, if that is better. `damping` is in units of JᴴJ's mean eigenvalue."""
    trial.reweigh()
    correction, level = trial.correction, np.sqrt(trial.power / trial.h.size)
    port_map, (left, right) = correction.unknowns.port_map, correction.at_parts(trial.waves)
    blocks = []
    for ports, s, reciprocal in zip(port_map.ports, correction.parts, port_map.reciprocal, strict=True):
        sizes = (squares(s).mean(axis=0) + squares(s).mean(axis=1)) ** 0.25
        blocks.append(_Block(left[:, ports] / level, right[:, ports], sizes, reciprocal))
    # The leakage is one more part, between the ends themselves.
    ends = np.broadcast_to(np.eye(port_map.ends, dtype=complex), (len(left), port_map.ends, port_map.ends))
    blocks.append(
        _Block(ends[:, :, port_map.outputs], ends[:, :, port_map.inputs], np.full(port_map.ends, 0.3), False)
    )
    damping *= sum(block.trace for block in blocks) / min(entry_count(port_map), trial.h.size)
    *changes, leak = (x * b.unit for x, b in zip(_solved(blocks, trial, level, damping), blocks, strict=True))
    parts = [s + change for s, change in zip(correction.parts, changes, strict=True)]
    bypass = correction.bypass + level / correction.scale * leak[np.ix_(port_map.outputs, port_map.inputs)]
    after = attempt(correction.but(parts=parts, bypass=bypass), trial)
    return after if after and after.cost < trial.cost else None


def _solved(blocks: list[_Block], trial: Trial, level: float, damping: float) -> list[Complex]:
    """(JᴴJ + damping)⁻¹·Jᴴ·residual. The inner product is real, since a magnitude is not holomorphic."""
    cuts, damping = np.cumsum([block.ports**2 for block in blocks])[:-1], float(damping)

    def split(flat: Complex) -> list[tuple[_Block, Complex]]:
        return [(b, x.reshape(b.ports, -1)) for b, x in zip(blocks, np.split(flat, cuts), strict=True)]

    def pulled(residual: Complex) -> Complex:
        weighted: np.ndarray = (residual * trial.weights).astype(np.complex64)
        return np.concatenate([block.backward(weighted).ravel() for block in blocks])

    size = np.sqrt(trial.variance)
    left = pulled(trial.residual / size)
    solution, direction, last, first = np.zeros_like(left), np.zeros_like(left), 1.0, None
    for _ in range(CG_STEPS):
        guess = np.concatenate([block.preconditioned(x, damping).ravel() for block, x in split(left)])
        now = float(np.vdot(left, guess).real)
        if now <= CG_FALL * (first := first or now):
            break
        direction, last = guess + now / last * direction, now
        change = sum(block.forward(x) for block, x in split(direction))
        image = pulled(trial.projected(np.asarray(change))) + damping * direction
        length = now / float(np.vdot(direction, image).real)
        solution, left = solution + length * direction, left - length * image
    return [x * (size / level) for _, x in split(solution)]
