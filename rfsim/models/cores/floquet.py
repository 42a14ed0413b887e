"""Floquet cells without their matrices: one layer that does not couple, or wide layers joined by FFT."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
from scipy.linalg import block_diag

from rfsim.arrays import Complex
from rfsim.cells.banks import Banks
from rfsim.channels.scene import Scene
from rfsim.models.cores.base import KEPT_BYTES, Core, Residual, zeros
from rfsim.models.cores.chain import SURROUNDED_UP_TO
from rfsim.models.cores.fft_blocks import passage
from rfsim.models.cores.floquet_check import floquet_residuals
from rfsim.solvers.banded import solve_full
from rfsim.solvers.blocks import NoSurroundings, Sides, Solution, by_cell, by_face, stacked
from rfsim.solvers.bordered import Border, BorderedSolution, by_passages
from rfsim.solvers.toeplitz import Passage

# From this many elements on a face, the gaps between Floquet layers are crossed by FFT.
PASSAGES_FROM = 200
# Such layers are checked by their whole matrices up to this many on a face.
CHECKED_UP_TO = 400
# The checking solvers take uncoupled cells in groups of this many ports.
GROUP = 32


def floquet_core(scene: Scene, hz: float, banks: Banks, matrices: Core, holdable: bool) -> Core:
    """The quickest core for a `scene` of Floquet cells. `matrices` is its core of whole matrices."""
    if not scene.gaps:
        return Uncoupled(scene, hz, banks, matrices)
    if (widest := max(bank.elements for bank in banks)) < PASSAGES_FROM:
        return matrices
    core = Passages(scene, hz, banks, matrices)
    core.sampled = widest > CHECKED_UP_TO or not holdable
    return core


class _Bordered(Core):
    """The ends only border the cells, and nothing passes between them but by way of the cells."""

    def __init__(self, scene: Scene, hz: float, banks: Banks, matrices: Core) -> None:
        self._scene, self._hz, self._banks, self._unsolved = scene, hz, banks, matrices
        self._watched: tuple[Complex, Complex] | None = None
        self.chained, self.room = matrices.chained, self._room(scene.probes)

    def _room(self, outputs: int) -> int:
        return KEPT_BYTES // (
            64 * sum(bank.elements for bank in self._banks) * (self._scene.inputs + outputs)
        )

    @property
    def _matrices(self) -> Core:
        """A new core each time, since `room` leaves no space for the whole matrices that it would keep."""
        core = copy.copy(self._unsolved)
        return core if self._watched is None else core.watching(*self._watched)

    @cached_property
    def _border(self) -> Border:
        scene, banks = self._scene, self._banks
        feed = scene.arriving(False, self._hz)
        probes = scene.arriving(True, self._hz) if self._watched is None else self._watched[0].T
        if scene.reflecting:
            return Border(*([end.reshape(*banks[0].ports.shape, end.shape[1])] for end in (feed, probes)))
        inputs, outputs = (
            [zeros(*bank.ports.shape, end.shape[1]) for bank in banks] for end in (feed, probes)
        )
        inputs[0] = by_cell(feed, np.zeros_like(feed), banks[0].count)
        outputs[-1] = by_cell(np.zeros_like(probes), probes, banks[-1].count)
        return Border(inputs, outputs, list(map(np.zeros_like, inputs)) if scene.layout.ideal_feed else None)

    def watching(self, rows: Complex, direct: Complex) -> Core:
        other = copy.copy(self)
        vars(other).pop("_border", None)
        other._watched, other.room = (rows, direct), self._room(len(rows))
        return other

    def radiating(self, waves: Sequence[Complex]) -> Complex:
        return self._unsolved.radiating(waves)

    def networks(self) -> list[Sides]:
        return self._matrices.networks()


class Uncoupled(_Bordered):
    """One layer. Its time and memory grow only as the number of cells."""

    coupled = False

    def solve(self, cells: Sequence[Complex]) -> Solution:
        return BorderedSolution(self._border, cells)

    def returned(self, launched: Sequence[Complex], transposed: bool) -> list[Complex]:
        return list(map(np.zeros_like, launched))

    def surroundings(self, cells: Sequence[Complex], layers: range) -> Sides:
        raise NoSurroundings("cells that do not couple are solved without the network round them")

    def by_impedances(self, cells: Sequence[Complex]) -> Complex:
        def solved(network: Complex, group: Complex, ends: int) -> Complex:
            return solve_full(
                network, ends, [(group, np.arange(len(network) - ends).reshape(len(group), -1))]
            )

        return self._by_groups(cells[0], solved)

    def by_cascade(self, cells: Sequence[Complex], cascade: Callable[..., Complex]) -> Complex:
        return self._by_groups(cells[0], lambda s, group, ends: cascade([s, block_diag(*group)], ends))

    def _by_groups(self, layer: Complex, solved: Callable[[Complex, Complex, int], Complex]) -> Complex:
        """Each group of cells is a small network of its own, and their S matrices add."""
        border = self._border
        arriving = np.concatenate([*border.inputs, *border.outputs], axis=2)
        leaving = np.concatenate([*(border.echoes or border.inputs), *border.outputs], axis=2)
        ends, step = arriving.shape[2], max(1, GROUP // layer.shape[1])
        total = zeros(ends, ends)
        for first in range(0, len(layer), step):
            some = slice(first, first + step)
            down, up = stacked(arriving[some]), stacked(leaving[some])
            network = np.block([[zeros(ends, ends), up.T], [down, zeros(len(down), len(down))]])
            total += solved(network, layer[some], ends)
        return total


class Passages(_Bordered):
    """Several wide layers, whose gaps reflect nothing."""

    @property
    def _gaps(self) -> list[Passage]:
        scene, hz = self._scene, self._hz
        return [
            scene.kept(("passage", gap, hz), partial(passage, 0, scene.geometry(gap, hz)))
            for gap in scene.gaps
        ]

    def solve(self, cells: Sequence[Complex]) -> Solution:
        return BorderedSolution(self._border, cells, partial(by_passages, self._gaps))

    def returned(self, launched: Sequence[Complex], transposed: bool) -> list[Complex]:
        (fronts, backs), gaps = zip(*map(by_face, launched), strict=True), self._gaps
        onward = [np.zeros_like(fronts[0]), *(gap.left(back) for gap, back in zip(gaps, backs, strict=False))]
        back = [*(gap.right(front.T).T for gap, front in zip(gaps, fronts[1:], strict=True)), 0 * backs[-1]]
        return list(map(by_cell, onward, back, map(len, launched)))

    def surroundings(self, cells: Sequence[Complex], layers: range) -> Sides:
        if max(bank.elements for bank in self._banks) > SURROUNDED_UP_TO:
            raise NoSurroundings("such wide layers are solved without the network round them")
        return self._matrices.surroundings(cells, layers)

    def by_impedances(self, cells: Sequence[Complex]) -> Complex:
        return self._matrices.by_impedances(cells)

    def by_cascade(self, cells: Sequence[Complex], cascade: Callable[..., Complex]) -> Complex:
        return self._matrices.by_cascade(cells, cascade)

    def residuals(self, cells: Sequence[Complex], solution: Solution) -> list[Residual]:
        return floquet_residuals(self._scene, self._hz, cells, solution)
