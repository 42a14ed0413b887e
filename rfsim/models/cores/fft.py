"""A stack that is solved from its geometry by FFT: when that pays, and its core."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import skrf

from rfsim.arrays import Complex
from rfsim.channels.lazy_network import check_matrices, check_wide
from rfsim.channels.spec import ChannelSpec
from rfsim.errors import InputError, plural
from rfsim.models.cores import fft_blocks
from rfsim.models.cores.base import Residual
from rfsim.models.cores.chain import SURROUNDED_UP_TO, Chain
from rfsim.models.cores.fft_check import largest_residuals
from rfsim.models.parts import each_once
from rfsim.networks.limits import too_large
from rfsim.solvers import krylov
from rfsim.solvers.blocks import NoSurroundings, Sides, Solution, by_cell, by_face
from rfsim.solvers.krylov import MOST_STEPS, KrylovSolution, NotConverged, Tolerances, tolerances
from rfsim.solvers.product import ProductSolution

# The two solvers take equally long where a face's elements squared are this many times the inputs and
# outputs. Between screens an iteration takes several times as many steps.
BREAK_EVEN = 25_000
ECHOING = 8
# From this many elements with several currents each, only to make the matrices takes minutes and gigabytes.
WIDE_BOARD = 1024
# To make a gap's matrix takes this many solves of one layer, times the cube of an element's currents.
MAKING = 0.7
# A rough iteration takes this share of an exact one's time.
ROUGH_SHARE = 0.5
# The calls that a layer takes cost as much as this many cells of one column.
OVERHEAD = 2500
# With matrices to fall back on, an iteration gets this many steps for each time that they cost more.
PATIENCE = 200
# Prepared channels and last solutions are kept for as many frequencies as fit in this.
SOLUTION_BYTES = 2**30


def takes(geometry: ChannelSpec, coupling: str) -> bool:
    """The simpler couplings cut blocks out of Z, and only a plain dipole's depend on the offset alone."""
    return coupling == "full" or geometry.element.plain_ports


def holdable(geometries: Sequence[ChannelSpec]) -> bool:
    ports, currents = (
        {str(id(g)): g.pair.ports for g in geometries},
        max(g.element.currents for g in geometries),
    )
    return not too_large(ports, len(geometries[0].scales), currents)


def chosen(
    networks: Sequence[skrf.Network],
    labels: Sequence[str],
    geometries: Sequence[Any],
    near: Sequence[int],
    coupling: str,
    z0: float,
) -> tuple[ChannelSpec, ...]:
    """The channels' `geometries` if the stack is to be solved from them, and none if from matrices."""
    if cause := _obstacle(labels, geometries, near, coupling, z0):
        for network, label, geometry in zip(networks, labels, geometries, strict=True):
            try:
                if geometry is not None:
                    check_matrices(geometry, network.name or label)
            except InputError as error:
                raise InputError(f"{cause}, so the stack needs whole matrices. But {error}") from None
        return ()
    try:
        currents = max(geometry.element.currents for geometry in geometries)
        check_wide([geometry.pair for geometry in geometries], len(geometries[0].scales), currents)
    except InputError:
        if holdable(geometries):
            return ()
        raise
    return tuple(geometries) if not holdable(geometries) or _pays(geometries, near, coupling) else ()


def _obstacle(
    labels: Sequence[str], geometries: Sequence[Any], near: Sequence[int], coupling: str, z0: float
) -> str:
    """Why the channels cannot be solved from their geometries, if they cannot."""
    for c, (label, geometry) in enumerate(zip(labels, geometries, strict=True)):
        if geometry is None:
            return f"{label} is not as dipole_channels or patch_channels made it for these faces"
        pair, end = geometry.pair, {"feed": 0, "probes": len(labels) - 1}.get(geometry.pair.kind)
        if pair.split != near[c]:
            return f"{label} is split after port {near[c]:,}, not between its faces after {pair.split:,}"
        if pair.has_idle_elements:
            return f"{label} has a board with more patches than ports"
        if geometry.z0 != z0:
            return f"{label} was made for {geometry.z0:g} Ω, not the stack's {z0:g} Ω"
        if (pair.one_way and c != end) or geometry.element.transmits_only != geometries[
            0
        ].element.transmits_only:
            return f"{label} is one-way where the other channels are not"
        if not takes(geometry, coupling):
            return f'coupling "{coupling}" cuts blocks out of Z at the ports'
    return ""


def _pays(geometries: Sequence[ChannelSpec], near: Sequence[int], coupling: str) -> bool:
    if coupling == "ideal" or geometries[0].element.transmits_only:
        return near[0] + near[-1] < max(near[1:-1]) / 4
    if any(g.element.currents > 1 and g.pair.far.size >= WIDE_BOARD for g in geometries):
        return True
    return _advantage(geometries) > (ECHOING if _echoing(geometries) else 1)


def matrices_pay(geometries: Sequence[ChannelSpec], coupling: str, solves: float) -> bool:
    """Whether so many solves, most of them rough, are done sooner by making the matrices first."""
    if coupling == "ideal" or geometries[0].element.transmits_only or not holdable(geometries):
        return False
    currents = max(geometry.element.currents for geometry in geometries)
    # Each time is against that of one solve by matrices.
    by_fft = ROUGH_SHARE * currents * (ECHOING if _echoing(geometries) else 1) / _advantage(geometries)
    gaps = {geometry.pair for geometry in geometries[1:-1]}
    making = MAKING * currents**3 * max(1, len(gaps)) / (len(geometries) - 1)
    return solves * (by_fft - 1) > making


def _advantage(geometries: Sequence[ChannelSpec]) -> float:
    """About how many times longer the matrices take than an iteration in free space."""
    layers = np.array([geometry.pair.far.size for geometry in geometries[:-1]], float)
    ends = geometries[0].pair.split + geometries[-1].pair.far.size
    return float((layers**3).sum() / (BREAK_EVEN * (ends * layers + OVERHEAD).sum()))


def _echoing(geometries: Sequence[ChannelSpec]) -> bool:
    """Screens, and faces closer than half a wavelength, hold a wave for many bounces."""
    return any(g.element.enclosed or g.pair.far.distance < 0.5 for g in geometries[1:-1])


def _same(a: Complex, b: Complex) -> bool:
    """To rounding, as a phase and that phase less a turn are."""
    return bool((abs(a - b) <= 1e-14 * abs(a)).all())


class FftChain(Chain):
    """A chain of `geometries`. A solve is dear, so it keeps its last one for the same cells.

    Where the matrices can be held, they take over at each point that is in `stalled`.
    """

    method, sampled = "FFT", True

    def __init__(
        self, geometries: Sequence[ChannelSpec], coupling: str, point: int, stalled: set[int], **chain: Any
    ) -> None:
        super().__init__(point=point, **chain)
        self._geometries, self._coupling, self._point, self._stalled = geometries, coupling, point, stalled
        self._product = coupling == "ideal" or geometries[0].element.transmits_only
        self.coupled = not self._product or len(geometries) > 2
        self._currents = max(geometry.element.currents for geometry in geometries)
        self._last: tuple[Tolerances, Sequence[Complex], Any] | None = None
        pairs, unique = [g.pair for g in geometries], {g.pair for g in geometries}
        stored = sum(pair.split * pair.far.size for pair in unique if not fft_blocks.is_by_offset(pair.faces))
        waves = 48 * (pairs[0].split + pairs[-1].far.size) * sum(pair.ports for pair in pairs)
        blocks = 48 * stored + 400 * sum(pair.ports for pair in unique)
        self.room = SOLUTION_BYTES // (waves + blocks * self._currents**2)

    @cached_property
    def _grids(self) -> Sequence[Any]:
        if not self._product:
            return each_once(partial(fft_blocks.grid_link, self._point, self._coupling), self._geometries)
        first, *gaps, last = self._geometries
        passages = each_once(partial(fft_blocks.passage, self._point), gaps)
        return [fft_blocks.end_block(first, self._point), *passages, fft_blocks.end_block(last, self._point)]

    def _through_layers(self, cells: Sequence[Complex]) -> Solution:
        if not holdable(self._geometries):
            return self._by_fft(cells, MOST_STEPS)
        steps = int(min(MOST_STEPS, PATIENCE * self._currents * max(1, _advantage(self._geometries))))
        direct = partial(super()._through_layers, cells)
        return _Backed(partial(self._by_fft, cells, steps), direct, self._stalled, self._point)

    def _by_fft(self, cells: Sequence[Complex], steps: int) -> Solution:
        last = self._last if self._last and all(map(_same, self._last[1], cells)) else None
        if last and last[0] == tolerances():
            return last[2]
        rough = last and last[2]
        first, final, cells = self._geometries[0], self._geometries[-1], [layer.copy() for layer in cells]
        source = first.pair.one_way / (2 * first.z0)
        chain = krylov.Chain(self._grids, source, final.pair.one_way, _echoing(self._geometries))
        solution = (
            ProductSolution(chain.links, cells)
            if self._product
            else KrylovSolution(chain, cells, steps, rough)
        )
        self._last = tolerances(), cells, solution
        return solution

    def returned(self, launched: Sequence[Complex], transposed: bool) -> list[Complex]:
        sent = [face for layer in launched for face in by_face(layer)]
        back = [np.zeros_like(face) for face in sent]
        for c, link in enumerate(self._grids):
            near, far = 2 * c - 1, 2 * c
            if not self._product:
                places = (
                    {0: near} if far == len(sent) else {len(link.sizes) - 1: far} | ({0: near} if c else {})
                )
                entering = {face: sent[place].T for face, place in places.items()}
                is_open = far == len(sent) and self._geometries[-1].pair.one_way
                leaving = krylov.scattered(link.transposed if transposed else link, entering, is_open)
                for face, place in places.items():
                    back[place] = leaving[face].T
            elif 0 < far < len(sent) and transposed:
                back[near] = link.right(sent[far].T).T
            elif 0 < far < len(sent):
                back[far] = link.left(sent[near])
        return list(map(by_cell, back[::2], back[1::2], map(len, launched)))

    def surroundings(self, cells: Sequence[Complex], layers: range) -> Sides:
        widest, points = max(bank.elements for bank in self._banks), len(self._geometries[0].scales)
        if widest > SURROUNDED_UP_TO or not holdable(self._geometries):
            raise NoSurroundings(
                f"the network round a layer needs whole matrices, and faces of {widest:,} elements at "
                f"{plural(points, 'point')} are solved without them"
            )
        return super().surroundings(cells, layers)

    def residuals(self, cells: Sequence[Complex], solution: Solution) -> list[Residual]:
        return largest_residuals(self._geometries, self._coupling, self._point, cells, solution, self.leaked)


class _Backed:
    """An iterative solution, any part of which may stall, with a direct one behind it."""

    def __init__(
        self, first: Callable[[], Solution], second: Callable[[], Solution], stalled: set[int], point: int
    ) -> None:
        self._first, self._second, self._stalled, self._point = first, second, stalled, point
        self._solution: Solution | None = None
        self.transfer, self.reflection = self._asked(lambda own: (own.transfer, own.reflection))

    def _asked(self, question: Callable[[Solution], Any]) -> Any:
        try:
            if self._solution is None:
                self._solution = self._second() if self._point in self._stalled else self._first()
            return question(self._solution)
        except NotConverged:
            self._stalled.add(self._point)
            self._solution = self._second()
            return question(self._solution)

    def incident(self) -> list[Complex]:
        return self._asked(lambda own: own.incident())

    def response(self) -> list[Complex]:
        return self._asked(lambda own: own.response())

    def echo(self) -> list[Complex]:
        return self._asked(lambda own: own.echo())

    def whole(self) -> Complex:
        return self._asked(lambda own: own.whole())
