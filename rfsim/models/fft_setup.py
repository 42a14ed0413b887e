"""A stack that is solved from its geometry by FFT: when that pays, and the solver's arrays."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import skrf

from rfsim.arrays import Complex, Floats
from rfsim.channels.element import between_faces, distinct
from rfsim.channels.face_pair import Geometry
from rfsim.channels.lazy_network import check_matrices, check_wide, too_large
from rfsim.errors import InputError
from rfsim.models.grid import each_once
from rfsim.solvers.blocks import Solution
from rfsim.solvers.krylov import MOST_STEPS, Chain, KrylovSolution, NotConverged, Tolerances, tolerances
from rfsim.solvers.product import ProductSolution
from rfsim.solvers.toeplitz import Block, GridLink, Kernel, Pair, Passage

# A face of no more elements than this is quicker by a stored block than by FFT.
SMALL_FACE = 32
# The two solvers take equally long where a face's elements squared are this many times the inputs and
# outputs. Between screens an iteration takes several times as many steps.
BREAK_EVEN = 25_000
ECHOING = 8
# From this many elements with several currents each, only to make the matrices takes minutes and gigabytes.
WIDE_BOARD = 1024
# The calls that a layer takes cost as much as this many cells of one column.
OVERHEAD = 2500
# With matrices to fall back on, an iteration gets this many steps for each time that they cost more.
PATIENCE = 200
# Prepared channels and last solutions are kept for as many frequencies as fit in this.
KEPT_BYTES = 2**30


def takes(geometry: Geometry, coupling: str) -> bool:
    """The simpler couplings cut blocks out of Z, and only a plain dipole's depend on the offset alone."""
    return coupling == "full" or geometry.element.plain_ports


def holdable(geometries: Sequence[Geometry]) -> bool:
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
) -> tuple[Geometry, ...]:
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


def _pays(geometries: Sequence[Geometry], near: Sequence[int], coupling: str) -> bool:
    if coupling == "ideal" or geometries[0].element.transmits_only:
        return near[0] + near[-1] < max(near[1:-1]) / 4
    if any(g.element.currents > 1 and g.pair.far.size >= WIDE_BOARD for g in geometries):
        return True
    return _advantage(geometries) > (ECHOING if _echoing(geometries) else 1)


def _advantage(geometries: Sequence[Geometry]) -> float:
    """About how many times longer the matrices take than an iteration in free space."""
    layers = np.array([geometry.pair.far.size for geometry in geometries[:-1]], float)
    ends = geometries[0].pair.split + geometries[-1].pair.far.size
    return float((layers**3).sum() / (BREAK_EVEN * (ends * layers + OVERHEAD).sum()))


def _echoing(geometries: Sequence[Geometry]) -> bool:
    """Screens, and faces closer than half a wavelength, hold a wave for many bounces."""
    return any(g.element.enclosed or g.pair.far.distance < 0.5 for g in geometries[1:-1])


def _same(a: Complex, b: Complex) -> bool:
    """To rounding, as a phase and that phase less a turn are."""
    return bool((abs(a - b) <= 1e-14 * abs(a)).all())


class FftSolver:
    """Solves by FFT. A solve is dear, so each frequency keeps its last one for the same cells."""

    def __init__(self, geometries: Sequence[Geometry], coupling: str) -> None:
        self._geometries, self._coupling = geometries, coupling
        pairs, unique = [g.pair for g in geometries], {g.pair for g in geometries}
        ends = pairs[0].split + pairs[-1].far.size
        stored = sum(pair.split * pair.far.size for pair in unique if not _by_offset(pair.faces))
        waves = 48 * ends * sum(pair.ports for pair in pairs)
        blocks = 48 * stored + 400 * sum(pair.ports for pair in unique)
        self._kept = max(1, KEPT_BYTES // (waves + blocks * max(g.element.currents for g in geometries) ** 2))
        self._links: dict[int, Sequence[Any]] = {}
        self._last: dict[int, tuple[Tolerances, Sequence[Complex], Solution]] = {}
        self._stalled: set[int] = set()

    def solve(self, cells: Sequence[Complex], point: int, steps: int = MOST_STEPS) -> Solution:
        if (last := self._last.get(point)) and last[0] == tolerances() and all(map(_same, last[1], cells)):
            return last[2]
        first, final = self._geometries[0], self._geometries[-1]
        product = self._coupling == "ideal" or first.element.transmits_only
        if (links := self._links.get(point)) is None:
            if product:
                ends = [_end(geometry, point) for geometry in (first, final)]
                links = [ends[0], *each_once(partial(_passage, point), self._geometries[1:-1]), ends[1]]
            else:
                links = each_once(partial(grid_link, point, self._coupling), self._geometries)
        cells, source = [layer.copy() for layer in cells], first.pair.one_way / (2 * first.z0)
        solution: Solution = (
            ProductSolution(links, cells)
            if product
            else KrylovSolution(
                Chain(links, source, final.pair.one_way, _echoing(self._geometries)), cells, steps
            )
        )
        if point < self._kept:
            self._links[point], self._last[point] = links, (tolerances(), cells, solution)
        return solution

    def solve_or(self, direct: Callable[..., Solution], cells: Sequence[Complex], point: int) -> Solution:
        """As `solve`, but from the first stall at a frequency, `direct` takes over there."""
        currents = max(geometry.element.currents for geometry in self._geometries)
        steps = int(min(MOST_STEPS, PATIENCE * currents * max(1, _advantage(self._geometries))))
        return _Backed(
            partial(self.solve, cells, point, steps), partial(direct, cells, point), self._stalled, point
        )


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


def _by_offset(faces: Sequence[Any]) -> bool:
    return faces[0].pitch == faces[-1].pitch and min(face.size for face in faces) > SMALL_FACE


def grid_link(point: int, coupling: str, geometry: Geometry) -> GridLink:
    """With the two-port ABCD before each element, S = α − 2·Z0·(Z + γ)⁻¹ / (A + Z0·C)²."""
    a, b, c, d = geometry.element.two_port(geometry.scales[point])
    z0, faces = geometry.z0, geometry.pair.faces
    forward = a + z0 * c
    gamma, blocks = (b + z0 * d) / forward, dict[Pair, Block]()
    for side, face in enumerate(faces):
        twin = side and (face.shape, face.pitch) == (faces[0].shape, faces[0].pitch)
        blocks[side, side] = blocks[0, 0] if twin else _block(geometry, point, side, side, 1 / gamma)
    if len(faces) == 2:
        blocks[1, 0] = _block(geometry, point, 1, 0, 1 / gamma)
        if coupling == "full":
            blocks[0, 1] = blocks[1, 0].T
    shapes = [face.shape[::-1] for face in faces]
    return GridLink(
        shapes, blocks, (a - z0 * c) / forward, -2 * z0 / (forward**2 * gamma), geometry.element.currents
    )


def _unit(geometry: Geometry) -> float:
    """From the closed form to the S21 of a channel that only transmits."""
    return 1.0 if geometry.element.transmits_only else 1 / (2 * geometry.z0)


def _passage(point: int, geometry: Geometry) -> Passage:
    shapes = [face.shape[::-1] for face in geometry.pair.faces]
    return Passage(shapes, _block(geometry, point, 1, 0, _unit(geometry)))


def _end(geometry: Geometry, point: int) -> Block:
    if geometry.pair.near is None:
        return np.diag(np.full(geometry.pair.split, _unit(geometry), complex))
    return _block(geometry, point, 1, 0, _unit(geometry), stored=True)


def _block(geometry: Geometry, point: int, to: int, of: int, factor: complex, stored: bool = False) -> Block:
    """`factor` times the closed form from face `of` to face `to`, plus I at the ports if they are one."""
    target, source = geometry.pair.faces[to], geometry.pair.faces[of]
    offsets: list[Floats] = []
    by_offset = _by_offset([target, source]) and not stored
    for k in (0, 1):
        here, there = target.axis(k), source.axis(k)
        offsets.append(np.r_[here[0] - there[:0:-1], here - there[0]] if by_offset else here[:, None] - there)
    (y, along_y), (z, along_z) = map(distinct, offsets)
    table = factor * geometry.coupling(to != of, y, z, point)
    if to == of:
        table[abs(z).argmin(), abs(y).argmin(), 0, 0] += 1
    if by_offset:
        values = table[along_z[:, None], along_y].transpose(2, 3, 0, 1)
        return Kernel(values[0, 0] if len(values) == 1 else values)
    return between_faces(lambda *_: table, target, source)
