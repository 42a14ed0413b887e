"""A damped Gauss–Newton step in all S-parameters of every part, without forming a matrix.

A change X in a part changes each measurement by leftᵀ·X·right, so conjugate gradients need only products
with those waves. Over random settings, JᴴJ of a part is close to the Kronecker product of the two waves'
covariances, whose inverse preconditions them.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from rfsim.arrays import Complex, Floats, squares
from rfsim.bench.calibration.fit.fitting import Trial, attempt
from rfsim.models.port_map import PortMap

CG_STEPS = 60
CG_FALL = 1e-3
# The unit in which a change of the states is damped.
STATE_UNIT = 0.05


class Freedom(NamedTuple):
    """How a part may change. An entry is damped in units of the product of its two ports' `sizes`."""

    reciprocal: bool
    sizes: Floats
    projected: Callable[[Complex], Complex] | None = None
    """Gives the nearest change that may be made, and may overwrite its argument."""


def entry_count(port_map: PortMap) -> int:
    sizes = zip(map(len, port_map.ports), port_map.reciprocal, strict=True)
    return sum(n * (n + 1) // 2 if reciprocal else n * n for n, reciprocal in sizes)


class _Block:
    """One part. Single precision is enough for a step, and twice as fast."""

    def __init__(self, left: Complex, right: Complex, freedom: Freedom) -> None:
        """The waves are shaped (K, ports, n)."""
        (reciprocal, sizes, self._projected), self.shape = freedom, (len(freedom.sizes),) * 2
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
        return self._allowed(left @ (residual @ right).reshape(-1, self.ports))

    def preconditioned(self, pull: Complex, damping: float) -> Complex:
        basis = self._basis
        inner = basis.conj().T @ pull @ basis.conj() / (self._curvature + damping).astype(np.float32)
        return self._allowed(basis @ inner @ basis.T)

    def _allowed(self, change: Complex) -> Complex:
        change = (change + change.T) / 2 if self.reciprocal else change
        return self._projected(change) if self._projected else change


class _Terms:
    """A few error terms, by their slopes, which are shaped (terms, K, outputs, inputs)."""

    def __init__(self, slopes: Complex) -> None:
        self.unit, self.shape, self._measured = STATE_UNIT, (len(slopes),), slopes.shape[1:]
        self._slopes = (STATE_UNIT * slopes).reshape(len(slopes), -1).astype(np.complex64)
        self._curvature, self._basis = eigh(self._slopes.conj() @ self._slopes.T)

    def forward(self, change: Complex) -> Complex:
        return (change @ self._slopes).reshape(self._measured)

    def backward(self, residual: Complex) -> Complex:
        return (self._slopes @ residual.ravel().conj()).conj()

    def preconditioned(self, pull: Complex, damping: float) -> Complex:
        return self._basis @ (self._basis.conj().T @ pull / (abs(self._curvature) + damping))


def entry_step(
    trial: Trial, damping: float, levels: Sequence[str] = (), freedom: Freedom | None = None
) -> Trial | None:
    """The trial after one step, if that is better. `damping` is in units of JᴴJ's mean eigenvalue.

    The error terms of `levels` move too. By default a part keeps only its reciprocity.
    """
    trial.reweigh()
    if not trial.cost > 0:
        return None
    correction, level = trial.correction, np.sqrt(trial.power / trial.h.size)
    port_map, (left, right) = correction.unknowns.port_map, correction.at_parts(trial.waves)
    blocks = []
    for ports, s, reciprocal in zip(port_map.ports, correction.parts, port_map.reciprocal, strict=True):
        sizes = (squares(s).mean(axis=0) + squares(s).mean(axis=1)) ** 0.25
        blocks.append(_Block(left[:, ports] / level, right[:, ports], freedom or Freedom(reciprocal, sizes)))
    # The leakage is one more part, between the ends themselves.
    ends = np.broadcast_to(np.eye(port_map.ends, dtype=complex), (len(left), port_map.ends, port_map.ends))
    loose = Freedom(False, np.full(port_map.ends, 0.3))
    blocks.append(_Block(ends[:, :, port_map.outputs], ends[:, :, port_map.inputs], loose))
    damping *= sum(block.trace for block in blocks) / min(entry_count(port_map), trial.h.size)
    terms = [_Terms(correction.slopes(trial.waves, trial.sample.cells, levels) / level)] if levels else []
    changes = _solved([*blocks, *terms], trial, level, damping)
    values = correction.values.copy()
    if terms:
        values[np.isin(correction.unknowns.levels, levels)] += changes.pop()
    leak = changes.pop()[np.ix_(port_map.outputs, port_map.inputs)]
    parts = [s + change for s, change in zip(correction.parts, changes, strict=True)]
    bypass = correction.bypass + level / correction.scale * leak
    after = attempt(correction.but(parts=parts, bypass=bypass, values=values), trial)
    return after if after and after.cost < trial.cost else None


def _solved(blocks: list[_Block | _Terms], trial: Trial, level: float, damping: float) -> list[Complex]:
    """(JᴴJ + damping)⁻¹·Jᴴ·residual. The inner product is real, since a magnitude is not holomorphic."""
    cuts, damping = np.cumsum([np.prod(block.shape) for block in blocks])[:-1], float(damping)

    def split(flat: Complex) -> list[tuple[_Block | _Terms, Complex]]:
        return [(b, x.reshape(b.shape)) for b, x in zip(blocks, np.split(flat, cuts), strict=True)]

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
    return [x * (size / level) * block.unit for block, x in split(solution)]
