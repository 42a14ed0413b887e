"""The loop gain: the largest |λ| of S·C, where C is the cells' S matrix and S the one that they look into.

With passive parts it never exceeds 1. If it stays below 1 at every frequency, the network cannot oscillate.
Let v and w be the right and left eigenvectors of a mode, with wᵀ·v = 1. Then dλ = (Sᵀ·w)ᵀ·dC·v.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import eig

from rfsim.arrays import Complex, Floats
from rfsim.cells.banks import Banks
from rfsim.constraints.base import Waves
from rfsim.errors import InputError, warn
from rfsim.solvers.linalg import blocks_times, threads_for, times_blocks

# Up to this many ports on all the cells, every mode is found. Beyond, Arnoldi's method finds the strongest.
DENSE_UP_TO, MODES, BASIS = 256, 8, 60
MOST_RESTARTS = 1000


class Wired(Protocol):
    """What the loop gain needs of a `Model`."""

    frequencies: Floats
    banks: Banks

    @property
    def amplifier(self) -> str | None: ...

    def over_all_data(self) -> "Wired": ...

    def returned(self, launched: Sequence[Complex], point: int, transposed: bool) -> list[Complex]: ...


class Feedback:
    """The loops of a `model`, at its own frequencies and at all those of its data."""

    def __init__(self, model: Wired) -> None:
        self._model, self._matrices = model, dict[float, Complex]()
        self.amplifier = model.amplifier
        self.ports = sum(bank.ports.size for bank in model.banks)

    @cached_property
    def points(self) -> dict[float, tuple[Wired, int]]:
        """Each frequency, in rising order, with a model that has it and its index there."""
        models = self._model.over_all_data(), self._model
        points = {hz: (one, k) for one in models for k, hz in enumerate(one.frequencies.tolist())}
        return dict(sorted(points.items()))

    def gains(self, banks: Banks, settings: Floats, anyway: bool = False) -> dict[float, float]:
        """The loop gain at each frequency. Passive parts have nothing to test, unless it is done `anyway`."""
        if self.amplifier is None and not anyway:
            return {}
        with threads_for(self.ports):
            return {hz: self.gain(banks.matrices(settings, hz), hz) for hz in self.points}

    def gain(self, cells: Sequence[Complex], hz: float) -> float:
        if self.ports > DENSE_UP_TO:
            return float(abs(self._strongest(cells, hz, False, MODES)[0]).max(initial=0))
        return float(abs(np.linalg.eigvals(_loaded(self._matrix(hz), cells))).max())

    def modes(self, cells: Sequence[Complex], hz: float, least: float) -> tuple[Complex, Waves]:
        """The eigenvalues that are at least `least` in size, with the waves that give their slopes."""
        if self.ports > DENSE_UP_TO:
            values, right = self._strongest(cells, hz, False, MODES)
            twins, left = self._strongest(cells, hz, True, MODES + 4)
        else:
            self._matrices[hz] = self._matrix(hz)
            values, left, right = eig(_loaded(self._matrices[hz], cells), left=True, check_finite=False)
            twins, left = values, left.conj()
        kept, paired = abs(values) >= least, abs(twins) >= 0.99 * least
        values, right, twins, left = values[kept], right[:, kept], twins[paired], left[:, paired]
        # Equal eigenvalues share their vectors, which must be told apart.
        overlaps = (left.T @ right) * np.isclose(twins[:, None], values, rtol=1e-3)
        left = left @ np.linalg.pinv(overlaps).T
        response = self._returned(left, hz, True) if left.size else left
        return values, list(zip(self._by_layer(response), self._by_layer(right), strict=True))

    def _matrix(self, hz: float) -> Complex:
        kept = self._matrices.get(hz)
        return self._returned(np.eye(self.ports, dtype=complex), hz, False) if kept is None else kept

    def _returned(self, launched: Complex, hz: float, transposed: bool) -> Complex:
        """S·launched, or Sᵀ·launched."""
        if (kept := self._matrices.get(hz)) is not None:
            return (kept.T if transposed else kept) @ launched
        model, point = self.points[hz]
        layers = model.returned(self._by_layer(launched), point, transposed)
        return np.vstack([layer.reshape(-1, launched.shape[1]) for layer in layers])

    def _by_layer(self, rows: Complex) -> list[Complex]:
        shapes = [bank.ports.shape for bank in self._model.banks]
        parts = np.split(rows, np.cumsum([count * size for count, size in shapes])[:-1])
        return [part.reshape(*shape, rows.shape[1]) for part, shape in zip(parts, shapes, strict=True)]

    def _strongest(
        self, cells: Sequence[Complex], hz: float, transposed: bool, count: int
    ) -> tuple[Complex, Complex]:
        """The `count` largest eigenvalues of S·C or of its transpose, with their vectors."""
        from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

        def through(waves: Complex) -> Complex:
            layers = zip(cells, self._by_layer(waves), strict=True)
            return np.vstack(
                [blocks_times(s.mT if transposed else s, own.reshape(-1, 1)) for s, own in layers]
            )

        def round_trip(vector: Complex) -> Complex:
            waves = vector.reshape(-1, 1)
            return (
                through(self._returned(waves, hz, True))
                if transposed
                else self._returned(through(waves), hz, False)
            )

        # Where no wave comes back, these passes leave nothing, and Arnoldi's method would find only rounding.
        start = np.exp(2j * np.pi * np.random.default_rng(0).random(self.ports))
        for _ in range(2 * len(cells) + 1):
            start = round_trip(start / np.linalg.norm(start)).ravel()
            if not start.any():
                return np.empty(0, complex), np.empty((self.ports, 0), complex)
        operator = LinearOperator((self.ports, self.ports), round_trip, dtype=complex)
        try:
            return eigs(operator, count, v0=start, ncv=BASIS, maxiter=MOST_RESTARTS, tol=1e-5)
        except ArpackNoConvergence:
            raise InputError(
                f"the loop gain of {self.ports:,} ports was not found, because too many modes are almost "
                "equally strong; check the stability of a smaller surface"
            ) from None


def may_oscillate(loop_gain: float | None) -> bool:
    return loop_gain is not None and loop_gain >= 1


def warn_of_oscillation(loop_gain: float | None) -> None:
    if may_oscillate(loop_gain):
        warn(f"the settings may oscillate, so do not use their figures: the loop gain is {loop_gain:.3f}")


def _loaded(matrix: Complex, cells: Sequence[Complex]) -> Complex:
    """matrix·C."""
    parts = np.split(matrix, np.cumsum([layer.shape[0] * layer.shape[1] for layer in cells])[:-1], axis=1)
    return np.hstack([times_blocks(part, layer) for part, layer in zip(parts, cells, strict=True)])
