"""The check of a stack that is solved by FFT: a sample of its equations v = Z·i, from the closed form.

A solution's waves give the voltage and current at every port. Each sampled row of Z is computed from
the elements' positions and summed term by term, so no transform and no solver takes part.
A patch also has currents without a port. A solver proposes those, and their equations are checked too.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
from rfsim.channels.spec import ChannelSpec
from rfsim.elements.base import distinct
from rfsim.geometry.face import Face
from rfsim.models.cores.base import Residual
from rfsim.models.cores.fft_blocks import grid_link
from rfsim.solvers.blocks import Sides, Solution, by_face
from rfsim.solvers.krylov import further_currents
from rfsim.solvers.toeplitz import GridLink

SAMPLE = 16
"""The equations that are taken on each face."""

FaceWaves = tuple[np.ndarray, np.ndarray]
"""Those that enter a channel at one face and those that leave it, shaped (elements, drives)."""


def largest_residuals(
    geometries: Sequence[ChannelSpec],
    coupling: str,
    point: int,
    cells: Sequence[Complex],
    solution: Solution,
    leaked: Any,
) -> list[Residual]:
    """As `Core.residuals`. S12 and S22 come from the transposed stack, as the derivatives do."""
    equations = {geometry: _Equations(geometry, point, coupling) for geometry in set(geometries)}
    chain, whole = [equations[geometry] for geometry in geometries], solution.whole()
    outputs, inputs = solution.transfer.shape

    def largest(
        near: FaceWaves, arriving: list[Complex], far: FaceWaves, transposed: bool, first: int = 1
    ) -> Residual:
        layers = [layer.swapaxes(1, 2) for layer in cells] if transposed else cells
        faces, found = [near, *_at_cells(layers, arriving), far], []
        for c, channel in enumerate(chain):
            for ports, sizes in channel.residuals(faces[2 * c], faces[2 * c + 1], transposed):
                row, column = map(int, np.unravel_index(sizes.argmax(), sizes.shape))
                found.append(Residual(_worst(sizes), c + 1, int(ports[row]) + 1, first + column))
        return max(found)

    def zero(block: Complex, channel: int, port: int) -> Residual:
        return Residual(_worst(np.abs(block)), channel, port, inputs + 1)

    s = Sides.of(whole - leaked, inputs)
    feed, probes, none = np.eye(inputs), np.eye(outputs), np.zeros(s.s21.shape)
    forward = largest((feed, s.s11), solution.incident(), (none, s.s21), False)
    # What tuning sees must be what is exported.
    if not np.array_equal(np.vstack([solution.reflection, solution.transfer]), whole[:, :inputs]):
        forward = forward._replace(size=np.inf)
    s12, s22 = zero(s.s12, 1, 1), zero(s.s22, len(chain), chain[-1].split + 1)
    if chain[-1].two_way:
        back = s.s21.T if chain[0].two_way else none.T
        s22 = largest((none.T, back), solution.response(), (probes, s.s22.T), True, inputs + 1)
        if chain[0].two_way:
            s12 = largest((feed, s.s11.T), solution.echo(), (none, s.s12.T), True)
    return [forward, s12, s22]


def _worst(sizes: Floats) -> float:
    return float(np.nan_to_num(sizes.max(), nan=np.inf, posinf=np.inf))


def _at_cells(cells: Sequence[Complex], arriving: Sequence[Complex]) -> Iterator[FaceWaves]:
    for s, waves in zip(cells, arriving, strict=True):
        yield from zip(by_face(s @ waves), by_face(waves), strict=True)


class _Equations:
    """The sampled rows of one channel."""

    def __init__(self, geometry: ChannelSpec, point: int, coupling: str) -> None:
        self._geometry, self._point, self._coupling = geometry, point, coupling
        pair = geometry.pair
        self._transmits_only = geometry.element.transmits_only or coupling == "ideal"
        self.split, self.two_way = pair.split, not (pair.one_way or self._transmits_only)
        self._samples = [sample_of(face) for face in pair.faces]
        self._known: dict[tuple[object, ...], Complex] = {}

    def _rows(self, to: int, of: int) -> Complex:
        target, source = (self._geometry.pair.faces[side] for side in (to, of))
        if (key := (target.shape, target.pitch, source.shape, source.pitch, to != of)) not in self._known:
            offsets = target.positions()[self._samples[to], None] - source.positions()
            (y, along_y), (z, along_z) = distinct(offsets[..., 1]), distinct(offsets[..., 2])
            table = self._geometry.coupling(to != of, y, z, self._point)[along_z, along_y]
            self._known[key] = table.transpose(2, 0, 3, 1).reshape(-1, table.shape[-1] * source.size)
        return self._known[key]

    @cached_property
    def _link(self) -> GridLink:
        return grid_link(self._point, self._coupling, self._geometry)

    def _with_further(self, at_ports: list[FaceWaves], currents: list[Complex]) -> list[Complex]:
        """The `currents` at each face's terminals, followed by those of its elements that have none."""
        if self._geometry.element.currents == 1:
            return currents
        two_port, z0 = self._geometry.element.two_port(self._geometry.scales[self._point]), self._geometry.z0
        further = further_currents(self._link, [(v + i).T / 2 for v, i in at_ports])
        amperes = two_port.gain(z0) / two_port.source(z0)
        return [np.vstack([i, amperes * u.T]) for i, u in zip(currents, further, strict=True)]

    def residuals(
        self, near: FaceWaves, far: FaceWaves, transposed: bool
    ) -> Iterator[tuple[Indices, Floats]]:
        """For each face, the sampled ports and their relative residuals, shaped (ports, drives)."""
        geometry, ports = self._geometry, self._samples
        pair, z0 = geometry.pair, geometry.z0
        if pair.near is None or self._transmits_only:
            yield np.arange(self.split), abs(near[1])
        if self._transmits_only:
            unit = 1 if geometry.element.transmits_only else 1 / (2 * z0)
            rows = np.eye(1) if pair.near is None else self._rows(1, 0)
            terms = near[0][ports[-1]] if pair.near is None else rows @ near[0]
            scale = abs(far[1]).max(axis=0) + unit * abs(rows).max() * abs(near[0]).max(axis=0)
            yield self.split + ports[-1], _over(far[1][ports[-1]] - unit * terms, scale)
            return
        # In volts, and in amperes times Z0.
        at_ports = [(a + b, a - b) for a, b in (near, far)]
        if pair.near is None:
            at_ports = [(at_ports[1][0] - near[0] / z0, at_ports[1][1])]
        elif pair.one_way:
            at_ports[1] = 2 * far[1], np.zeros_like(far[1])
        a, b, c, d = geometry.element.two_port(geometry.scales[self._point])
        at_wires = [(d * v - b * i / z0, a * i / z0 - c * v) for v, i in at_ports]
        cut = None if self._coupling == "full" else (1, 0) if transposed else (0, 1)
        currents, count = self._with_further(at_ports, [i for _, i in at_wires]), geometry.element.currents
        for to, (v, own) in enumerate(at_wires):
            wrong = np.pad(v[ports[to]], ((0, (count - 1) * len(ports[to])), (0, 0)))
            scale = np.maximum(abs(v), z0 * abs(own)).max(axis=0)
            for of, i in enumerate(currents):
                if (to, of) != cut:
                    wrong = wrong - self._rows(to, of) @ i
                    scale = np.maximum(scale, abs(self._rows(to, of)).max() * abs(i).max(axis=0))
            yield np.tile(ports[to], count) + self.split * (to == len(at_wires) - 1), _over(wrong, scale)


def _over(wrong: np.ndarray, scale: Floats) -> Floats:
    return abs(wrong) / np.maximum(scale, np.finfo(float).tiny)


def sample_of(face: Face) -> Indices:
    """The corners, the middle and a scatter between them; all of a small face."""
    if face.size <= 4 * SAMPLE:
        return np.arange(face.size)
    ny, nz = face.shape
    scatter = (np.arange(1, SAMPLE - 4) * 0.6180339887 % 1 * face.size).astype(int)
    return np.unique([0, ny - 1, face.size - ny, face.size - 1, nz // 2 * ny + ny // 2, *scatter])
