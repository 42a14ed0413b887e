"""One network with every tunable port, which is solved as one dense system."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from rfsim.arrays import Complex
from rfsim.models.cores.base import KEPT_BYTES, Core, zeros
from rfsim.solvers.banded import solve_full
from rfsim.solvers.blocks import Sides, Solution, stacked
from rfsim.solvers.dense import DenseSolution


class Dense(Core):
    """`make` gives the network: the ends on side 1, and the tunable `ports`, cell by cell, on side 2."""

    chained = False

    def __init__(self, make: Callable[[], Sides], inputs: int, outputs: int, ports: int) -> None:
        self._make, self._inputs, self._ports = make, inputs, ports
        self.room = KEPT_BYTES // (16 * ports * (ports + 2 * (inputs + outputs)))

    @cached_property
    def _network(self) -> Sides:
        # BLAS would copy a view at each solve.
        return Sides(*map(np.ascontiguousarray, self._make()))

    def solve(self, cells: Sequence[Complex]) -> Solution:
        return DenseSolution(self._network, self._inputs, cells)

    def watching(self, rows: Complex, direct: Complex) -> Core:
        def network() -> Sides:
            (among, back, arriving, coupling), n = self._network, self._inputs
            ends = zeros(n + len(rows), n + len(rows))
            ends[:n, :n], ends[:n, n:], ends[n:, :n] = among[:n, :n], direct.T, direct
            return Sides(ends, np.vstack([back[:n], rows]), np.hstack([arriving[:, :n], rows.T]), coupling)

        return Dense(network, self._inputs, len(rows), self._ports)

    def radiating(self, waves: Sequence[Complex]) -> Complex:
        return np.vstack([stacked(layer) for layer in waves])

    def networks(self) -> list[Sides]:
        return [self._network]

    def returned(self, launched: Sequence[Complex], transposed: bool) -> list[Complex]:
        coupling, cuts = self._network.s22, np.cumsum([len(stacked(layer)) for layer in launched])
        parts = np.split((coupling.T if transposed else coupling) @ self.radiating(launched), cuts[:-1])
        return [part.reshape(layer.shape) for part, layer in zip(parts, launched, strict=True)]

    def surroundings(self, cells: Sequence[Complex], layers: range) -> Sides:
        if not (others := [*cells[: layers.start], *cells[layers.stop :]]):
            return self._network
        s, ends = self._network.whole(), len(self._network.s11)
        edges = ends + np.cumsum([0, *(len(stacked(layer)) for layer in cells)])
        start, stop = edges[layers.start], edges[layers.stop]
        order = np.r_[:ends, start:stop, ends:start, stop : len(s)]
        network = Sides.of(s[np.ix_(order, order)], ends + stop - start)
        return Sides.of(DenseSolution(network, self._inputs, others).whole(), ends)

    def by_impedances(self, cells: Sequence[Complex]) -> Complex:
        loads, first = [], 0
        for layer in cells:
            loads.append((layer, first + np.arange(len(stacked(layer))).reshape(len(layer), -1)))
            first += len(stacked(layer))
        return solve_full(self._network.whole(), len(self._network.s11), loads)

    def by_cascade(self, cells: Sequence[Complex], cascade: Callable[..., Complex]) -> Complex:
        load = block_diag(*(cell for layer in cells for cell in layer))
        return cascade([self._network.whole(), load], len(self._network.s11))
