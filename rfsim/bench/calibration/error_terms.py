"""What calibration changes at one frequency, and how H follows it.

Each port of each fixed part S gets a two-port: a factor d = e^u each way, a reflection r towards the part
and a reflection a away from it. With all three as diagonal matrices,

    S' = d·(a + S·(I − r·S)⁻¹)·d        H = scale·(H(S', cells) + leakage)

A cell's factor and a cable are values of u. H is holomorphic in all, and dH = responseᵀ·dS'·incident.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
from rfsim.bench.calibration.port_map import PortMap
from rfsim.solvers.linalg import Loop, identity_minus, times

FACTOR, AWAY, TOWARDS, LEAK = range(4)


class Term(NamedTuple):
    """Unknowns of one `kind`, each shared by a row of `ports`. `spread` is their likely size: re + j·im."""

    rung: str
    kind: int
    ports: Indices
    spread: complex


class Unknowns:
    """Every unknown but the parts' own entries, in one complex vector."""

    def __init__(self, port_map: PortMap) -> None:
        self.port_map, inner = port_map, np.arange(port_map.ends, port_map.size)[None]
        # The tight spread in magnitude keeps a poor fit from fading out the cells that it cannot yet explain.
        cells = [
            Term("cells", FACTOR, ports, 0.05 + 0.25j)
            if len(bank.cell.parts) == 1 and bank.cell.ports <= 2
            else Term("cells", FACTOR, ports.reshape(-1, 1), 0.07 + 0.35j)
            for bank, ports in zip(port_map.model.banks, port_map.cells, strict=True)
        ]
        leaks = np.arange(port_map.model.outputs * port_map.model.inputs)[:, None]
        self.terms = [
            *cells,
            Term("cells", FACTOR, inner, 0.05 + 0.5j),
            *(Term("two-port", kind, inner, 0.2 + 0.2j) for kind in (AWAY, TOWARDS)),
            *(
                Term("two-port", TOWARDS, end[None], 0.2 + 0.2j)
                for end in (port_map.inputs, port_map.outputs)
            ),
            Term("cables", FACTOR, np.arange(port_map.ends)[:, None], 0.3 + 10j),
            Term("leakage", LEAK, leaks, 1 + 1j),
            *(Term("faces", k, face[None], 0.05 + 0.05j) for k in (AWAY, TOWARDS) for face in port_map.faces),
        ]
        self.rungs = np.concatenate([[term.rung] * len(term.ports) for term in self.terms])
        self.spreads = np.concatenate([[term.spread] * len(term.ports) for term in self.terms])
        self._cuts = np.cumsum([len(term.ports) for term in self.terms])[:-1]

    def split(self, values: np.ndarray) -> Iterator[tuple[Term, np.ndarray]]:
        """Each term with a view of its values."""
        return zip(self.terms, np.split(values, self._cuts), strict=True)


class PortWaves(NamedTuple):
    """At each port's two-port, for each measurement: shaped (K, ports, inputs) or (K, ports, outputs)."""

    sent: Complex
    """d times the wave that comes from the cell, or the source."""
    returned: Complex
    """The wave that leaves the part."""
    heard: Complex
    """With `echoed`: the same in the adjoint network, driven from the outputs."""
    echoed: Complex


@dataclass(frozen=True, eq=False)
class Correction:
    unknowns: Unknowns
    values: Complex
    parts: Sequence[Complex]
    """The fixed parts, as given or with every entry fitted."""
    bypass: Complex
    """The leakage beside that among `values`."""
    level: float = 1.0
    """The RMS entry of H, which is the unit of the leakage among `values`."""
    scale: complex = 1.0
    slack: Floats | float = 1.0
    """A factor on each unknown's spread. Little is known of a stuck cell."""

    @classmethod
    def none(cls, unknowns: Unknowns, point: int) -> "Correction":
        port_map = unknowns.port_map
        bypass = port_map.leakage[point][np.ix_(port_map.outputs, port_map.inputs)]
        return cls(
            unknowns, np.zeros(len(unknowns.rungs), complex), [n.s[point] for n in port_map.networks], bypass
        )

    def but(self, **changes: object) -> "Correction":
        return replace(self, **changes)  # type: ignore[arg-type]

    @cached_property
    def boxes(self) -> Complex:
        """u, a and r of every port."""
        boxes = np.zeros((3, self.unknowns.port_map.size), complex)
        for term, own in self.unknowns.split(self.values):
            if term.kind != LEAK:
                boxes[term.kind, term.ports] += own[:, None]
        return boxes

    @property
    def leakage(self) -> Complex:
        own = self.values[self.unknowns.rungs == "leakage"]
        return self.bypass + self.level * own.reshape(self.bypass.shape)

    @cached_property
    def _loaded(self) -> list[Complex]:
        """S·(I − r·S)⁻¹ of each part."""
        reflections = (self.boxes[TOWARDS, ports, None] for ports in self.unknowns.port_map.ports)
        return [
            Loop(identity_minus(r * s), "at a fitted two-port").right(s) if r.any() else s
            for s, r in zip(self.parts, reflections, strict=True)
        ]

    def corrected(self) -> list[Complex]:
        """S' of each part."""
        boxes = (self.boxes[:, ports] for ports in self.unknowns.port_map.ports)
        return [
            np.exp(u)[:, None] * (s + np.diag(a)) * np.exp(u)
            for s, (u, a, _) in zip(self._loaded, boxes, strict=True)
        ]

    def transfers(self, cells: Sequence[Sequence[Complex]]) -> Complex:
        """H for each set of the cells' matrices."""
        solve = self.unknowns.port_map.solver(self.corrected())
        return self.scale * (np.array([solve(own).transfer for own in cells]) + self.leakage)

    def solved(self, cells: Sequence[Sequence[Complex]]) -> tuple[Complex, PortWaves]:
        """As `transfers`, with the waves."""
        port_map, count = self.unknowns.port_map, len(cells)
        solve, transfers = port_map.solver(self.corrected()), []
        sent, heard = (np.zeros((count, port_map.size, n), complex) for n in self.bypass.shape[::-1])
        for k, own in enumerate(cells):
            solution = solve(own)
            transfers.append(solution.transfer)
            layers = zip(port_map.cells, own, solution.incident(), solution.response(), strict=True)
            for ports, s, incident, response in layers:
                sent[k, ports], heard[k, ports] = _through(s, incident), _through(s.swapaxes(1, 2), response)
        sent[:, port_map.inputs], heard[:, port_map.outputs] = np.eye(sent.shape[2]), np.eye(heard.shape[2])
        factors = np.exp(self.boxes[FACTOR])[:, None]
        sent, heard = sent * factors, heard * factors
        returned, echoed = np.empty_like(sent), np.empty_like(heard)
        for ports, s in zip(port_map.ports, self._loaded, strict=True):
            returned[:, ports], echoed[:, ports] = _each(s, sent[:, ports]), _each(s.T, heard[:, ports])
        return self.scale * (np.array(transfers) + self.leakage), PortWaves(sent, returned, heard, echoed)

    def at_cells(self, waves: PortWaves) -> tuple[Complex, Complex]:
        """H's response to a wave launched from each cell port, and the wave that arrives there."""
        factors, away = np.exp(self.boxes[FACTOR])[:, None], self.boxes[AWAY, :, None]
        response = self.scale * factors * (waves.echoed + away * waves.heard)
        return response, factors * (waves.returned + away * waves.sent)

    def at_parts(self, waves: PortWaves) -> tuple[Complex, Complex]:
        """H's response to a wave launched from each port of a part, and the wave that arrives there."""
        towards = self.boxes[TOWARDS, :, None]
        return self.scale * (waves.heard + towards * waves.echoed), waves.sent + towards * waves.returned

    def slopes(self, waves: PortWaves, rungs: Sequence[str]) -> Complex:
        """∂H/∂unknown for those of `rungs`, shaped (unknowns, K, outputs, inputs)."""
        sent, returned, heard, echoed = waves
        away, count = self.boxes[AWAY, :, None], len(sent)
        pairs = {
            FACTOR: [(heard, returned + away * sent), (echoed + away * heard, sent)],
            AWAY: [(heard, sent)],
            TOWARDS: [(echoed, returned)],
        }
        terms = [term for term in self.unknowns.terms if term.rung in rungs]
        slopes = np.empty((sum(len(term.ports) for term in terms), count, *self.bypass.shape), complex)
        first = 0
        for term in terms:
            own, first = slopes[first : first + len(term.ports)], first + len(term.ports)
            if term.kind == LEAK:
                own[:] = self.scale * self.level * np.eye(len(own)).reshape(-1, 1, *self.bypass.shape)
            else:
                left, right = (
                    np.concatenate([pair[side][:, term.ports] for pair in pairs[term.kind]], axis=2)
                    for side in (0, 1)
                )
                np.matmul(self.scale * left.swapaxes(2, 3), right, out=own.swapaxes(0, 1))
        return slopes

    def cell_factors(self) -> list[Complex]:
        """For each layer, the factor on a wave that passes each element, or that it reflects."""
        port_map = self.unknowns.port_map
        faces = iter(self.boxes[FACTOR, face] for face in port_map.faces)
        return [np.exp(2 * np.mean([next(faces) for _ in range(b.sides)], 0)) for b in port_map.model.banks]


def _through(cells: Complex, waves: Complex) -> Complex:
    """cells·waves. A batch of tiny products is slower than this."""
    if cells.shape[1] > 2:
        return cells @ waves
    return sum(cells[:, :, port, None] * waves[:, None, port] for port in range(cells.shape[1]))  # type: ignore[return-value]


def _each(matrix: Complex, waves: Complex) -> Complex:
    """matrix·waves for each measurement, as one product."""
    count, ports, _ = waves.shape
    return times(matrix, waves.swapaxes(0, 1).reshape(ports, -1)).reshape(ports, count, -1).swapaxes(0, 1)


def squares(values: Complex) -> Floats:
    return values.real**2 + values.imag**2
