"""The working solver of a general structure: one dense solve in waves, and its adjoint.

This is the paper's Algorithm 1 with S in place of Z, so it holds for loads that have no Z matrix.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from rfsim.arrays import Complex
from rfsim.solvers.blocks import Sides
from rfsim.solvers.linalg import Loop, identity_minus, times, times_blocks

_precision = ContextVar[type]("precision", default=complex)


@contextmanager
def in_single_precision() -> Iterator[None]:
    """Factor in about half the time. Near a resonance few digits are left, so this is only for a guess."""
    token = _precision.set(np.complex64)
    try:
        yield
    finally:
        _precision.reset(token)


def is_guessing() -> bool:
    """Whether the caller is inside `in_single_precision`."""
    return _precision.get() is not complex


class DenseSolution:
    """`network` has the inputs and outputs on side 1, and the tunable ports, cell by cell, on side 2."""

    def __init__(self, network: Sides, inputs: int, cells: Sequence[Complex]) -> None:
        self._network, self._inputs, self._cells = network, inputs, cells
        self._cuts = np.cumsum([layer.shape[0] * layer.shape[1] for layer in cells])[:-1]
        round_trip: Complex = self._loaded(network.s22).astype(_precision.get(), copy=False)
        self._loop = Loop(identity_minus(round_trip), "between the network and its loads")
        self._arriving = self._loop.left(network.s21[:, :inputs])
        self._outward = self._loaded(network.s12)
        leaving = times(self._outward, self._arriving, network.s11[:, :inputs])
        self.reflection, self.transfer = leaving[:inputs], leaving[inputs:]

    def incident(self) -> list[Complex]:
        return self._by_layer(self._arriving)

    def response(self) -> list[Complex]:
        return self._responses(slice(self._inputs, None))

    def echo(self) -> list[Complex]:
        return self._responses(slice(self._inputs))

    def whole(self) -> Complex:
        return times(self._outward, self._loop.left(self._network.s21), self._network.s11)

    def couplings(self) -> Complex:
        """The wave arriving at each tunable port for a unit wave launched from each."""
        return self._loop.left(self._network.s22)

    def _responses(self, ends: slice) -> list[Complex]:
        rows = self._loop.right(self._outward[ends])
        return self._by_layer(times(rows, self._network.s22, self._network.s12[ends]).T)

    def _loaded(self, matrix: Complex) -> Complex:
        """matrix·Γ, for the loads' block-diagonal Γ."""
        if len(self._cells) == 1:
            return times_blocks(matrix, self._cells[0])
        columns = np.split(matrix, self._cuts, axis=1)
        return np.hstack(
            [times_blocks(part, layer) for part, layer in zip(columns, self._cells, strict=True)]
        )

    def _by_layer(self, rows: Complex) -> list[Complex]:
        parts = np.split(rows, self._cuts)
        return [part.reshape(*s.shape[:2], rows.shape[1]) for part, s in zip(parts, self._cells, strict=True)]
