"""What calibration changes at one frequency, and how H follows it.

Each port of each fixed part S gets a two-port: a factor d = e^u each way, a reflection r towards the part
and a reflection a away from it. With all three as diagonal matrices, and C as the coupling by offset,

    S' = d·(a + C + S·(I − r·S)⁻¹)·d        H = scale·(H(S', cells') + leakage)

A cell's factor and a cable are values of u, and cells' have corrected states. H is holomorphic in all these
error terms, and dH = responseᵀ·dS'·incident.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
from rfsim.bench.calibration.fit.offsets import neighbours, offset_numbers
from rfsim.bench.calibration.fit.state_curves import CellData, state_curves
from rfsim.models.port_map import PortMap
from rfsim.solvers.linalg import Loop, identity_minus, times

FACTOR, AWAY, TOWARDS, LEAK, STATE, OFFSET = range(6)


class Term(NamedTuple):
    """Unknowns of one `kind`, each shared by a row of `ports`. `spread` is their likely size: re + j·im."""

    level: str
    kind: int
    ports: Indices
    spread: complex
    place: Any = None
    """For STATE, the curve's index and the column of its table.
    For OFFSET, the face's ports, its `neighbours` and its `offset_numbers`."""


class Unknowns:
    """Every error term but the parts' own entries, in one complex vector."""

    def __init__(self, port_map: PortMap, shapes: Sequence[Sequence[int]] | None = None) -> None:
        self.port_map, self.shapes, model = port_map, shapes, port_map.model
        self.curves = state_curves(model.banks, model.frequencies[model.middle])
        inner = np.arange(port_map.ends, port_map.size)[None]
        # The tight spread in magnitude keeps a poor fit from fading out the cells that it cannot yet explain.
        cells = [
            Term("cells", FACTOR, ports, 0.05 + 0.25j)
            if len(bank.cell.parts) == 1 and bank.cell.ports <= 2
            else Term("cells", FACTOR, ports.reshape(-1, 1), 0.07 + 0.35j)
            for bank, ports in zip(model.banks, port_map.cells, strict=True)
        ]
        self.terms = [
            *cells,
            Term("cells", FACTOR, inner, 0.05 + 0.5j),
            *(Term("two-port", kind, inner, 0.2 + 0.2j) for kind in (AWAY, TOWARDS)),
            *(
                Term("two-port", TOWARDS, end[None], 0.2 + 0.2j)
                for end in (port_map.inputs, port_map.outputs)
            ),
            Term("cables", FACTOR, _each_alone(port_map.ends), 0.3 + 10j),
            Term("leakage", LEAK, _each_alone(model.outputs * model.inputs), 1 + 1j),
            *(Term("faces", k, face[None], 0.05 + 0.05j) for k in (AWAY, TOWARDS) for face in port_map.faces),
            *self._state_terms(),
            *self._offset_terms(),
        ]
        self.levels = np.concatenate([[term.level] * len(term.ports) for term in self.terms])
        self.spreads = np.concatenate([[term.spread] * len(term.ports) for term in self.terms])
        self._cuts = np.cumsum([len(term.ports) for term in self.terms])[:-1]

    def split(self, values: np.ndarray) -> Iterator[tuple[Term, np.ndarray]]:
        """Each term with a view of its values."""
        return zip(self.terms, np.split(values, self._cuts), strict=True)

    def _state_terms(self) -> Iterator[Term]:
        for index, curve in enumerate(self.curves):
            knots = _each_alone(len(curve.knots))
            yield Term("states", STATE, knots, 0.1 + 0.3j, (index, 0))
            for column in range(1, curve.terms):
                yield Term("state reflections", STATE, knots, 0.05 + 0.05j, (index, column))

    def _offset_terms(self) -> Iterator[Term]:
        faces = iter(self.port_map.faces)
        for bank, shape in zip(self.port_map.model.banks, self.shapes or (), strict=False):
            pairs = neighbours(shape) if bank.places == bank.elements else []
            for face in [next(faces) for _ in range(bank.sides)]:
                if pairs:
                    yield Term(
                        "coupling by offset",
                        OFFSET,
                        _each_alone(len(pairs)),
                        0.1 + 0.1j,
                        (face, pairs, offset_numbers(shape)),
                    )


def _each_alone(count: int) -> Indices:
    return np.arange(count)[:, None]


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
    """A model at one frequency, with the `values` of its error terms."""

    unknowns: Unknowns
    values: Complex
    parts: Sequence[Complex]
    """The fixed parts, as given or with all S-parameters fitted."""
    bypass: Complex
    """The leakage beside that among `values`."""
    states: Sequence[Complex]
    """The table of each state curve, beside its terms among `values`."""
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
            unknowns,
            np.zeros(len(unknowns.levels), complex),
            [network.s[point] for network in port_map.networks],
            bypass,
            [curve.start(port_map.model.frequencies[point]) for curve in unknowns.curves],
        )

    def but(self, **changes: object) -> "Correction":
        return replace(self, **changes)  # type: ignore[arg-type]

    @cached_property
    def boxes(self) -> Complex:
        """u, a and r of every port."""
        boxes = np.zeros((3, self.unknowns.port_map.size), complex)
        for term, own in self.unknowns.split(self.values):
            if term.kind < LEAK:
                boxes[term.kind, term.ports] += own[:, None]
        return boxes

    @cached_property
    def tables(self) -> list[Complex]:
        """The whole table of each state curve."""
        tables = [table.copy() for table in self.states]
        for term, own in self.unknowns.split(self.values):
            if term.kind == STATE:
                index, column = term.place
                tables[index][:, column] += own
        return tables

    @cached_property
    def _couplings(self) -> list[tuple[Indices, Complex]]:
        """The ports of each face that has a C, and that matrix."""
        return [
            (term.place[0], np.append(own, 0)[term.place[2]])
            for term, own in self.unknowns.split(self.values)
            if term.kind == OFFSET and own.any()
        ]

    @property
    def leakage(self) -> Complex:
        own = self.values[self.unknowns.levels == "leakage"]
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
        parts = []
        for s, ports in zip(self._loaded, self.unknowns.port_map.ports, strict=True):
            u, a, _ = self.boxes[:, ports]
            s, order = s + np.diag(a), np.argsort(ports)
            for face, coupling in self._couplings:
                if face[0] in ports:
                    own = order[np.searchsorted(ports, face, sorter=order)]
                    s[np.ix_(own, own)] += coupling
            parts.append(np.exp(u)[:, None] * s * np.exp(u))
        return parts

    def cell_matrices(self, layer: int, s: Complex, settings: Floats) -> Complex:
        """The matrices `s`, which cells of `layer` have at `settings`, with their states corrected."""
        for curve, table in zip(self.unknowns.curves, self.tables, strict=True):
            if layer in curve.layers:
                return curve.corrected(s, settings, table)
        return s

    def cells(self, data: CellData) -> list[Complex]:
        """For each layer, its corrected cells in every measurement."""
        return [self.cell_matrices(q, *own) for q, own in enumerate(zip(*data, strict=True))]

    def transfers(self, data: CellData) -> Complex:
        """H for each measurement."""
        solve, cells = self.unknowns.port_map.solver(self.corrected()), zip(*self.cells(data), strict=True)
        return self.scale * (np.array([solve(own).transfer for own in cells]) + self.leakage)

    def solved(self, data: CellData) -> tuple[Complex, PortWaves]:
        """As `transfers`, with the waves."""
        cells = list(zip(*self.cells(data), strict=True))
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
        factors = np.exp(self.boxes[FACTOR])[:, None]
        response = self.scale * factors * (waves.echoed + self._turned_back(waves.heard))
        return response, factors * (waves.returned + self._turned_back(waves.sent))

    def _turned_back(self, waves: Complex) -> Complex:
        """(a + C)·waves."""
        turned = self.boxes[AWAY, :, None] * waves
        for face, coupling in self._couplings:
            turned[:, face] += _each(coupling, waves[:, face])
        return turned

    def at_parts(self, waves: PortWaves) -> tuple[Complex, Complex]:
        """H's response to a wave launched from each port of a part, and the wave that arrives there."""
        towards = self.boxes[TOWARDS, :, None]
        return self.scale * (waves.heard + towards * waves.echoed), waves.sent + towards * waves.returned

    def slopes(self, waves: PortWaves, data: CellData, levels: Sequence[str]) -> Complex:
        """∂H/∂unknown for those of `levels`, shaped (unknowns, K, outputs, inputs)."""
        sent, returned, heard, echoed = waves
        pairs = {
            FACTOR: [(heard, returned + self._turned_back(sent)), (echoed + self._turned_back(heard), sent)],
            AWAY: [(heard, sent)],
            TOWARDS: [(echoed, returned)],
        }
        terms = [term for term in self.unknowns.terms if term.level in levels]
        slopes = np.empty((sum(len(term.ports) for term in terms), len(sent), *self.bypass.shape), complex)
        first = 0
        for term in terms:
            own, first = slopes[first : first + len(term.ports)], first + len(term.ports)
            if term.kind == LEAK:
                own[:] = self.scale * self.level * np.eye(len(own)).reshape(-1, 1, *self.bypass.shape)
            elif term.kind == STATE:
                own[:] = self._state_slopes(waves, data, *term.place)
            elif term.kind == OFFSET:
                face, offsets, _ = term.place
                left = self.scale * heard[:, face].swapaxes(1, 2)
                own[:] = [left @ _each(offset, sent[:, face]) for offset in offsets]
            else:
                left, right = (
                    np.concatenate([pair[side][:, term.ports] for pair in pairs[term.kind]], axis=2)
                    for side in (0, 1)
                )
                np.matmul(self.scale * left.swapaxes(2, 3), right, out=own.swapaxes(0, 1))
        return slopes

    def _state_slopes(self, waves: PortWaves, data: CellData, index: int, column: int) -> Complex:
        curve, table, (responses, arriving) = (
            self.unknowns.curves[index],
            self.tables[index],
            self.at_cells(waves),
        )
        total = np.zeros((len(arriving), len(table), self.bypass.size), complex)
        for layer in curve.layers:
            ports, shares = (
                self.unknowns.port_map.cells[layer],
                curve.spline.shares(data.settings[layer][..., 0]),
            )
            if column:
                left, right = responses[:, ports[:, [column - 1]]], arriving[:, ports[:, [column - 1]]]
            else:
                s = data.matrices[layer] * np.exp(shares @ table[:, 0])[..., None, None]
                left, right = responses[:, ports], s @ arriving[:, ports]
            total += shares.swapaxes(1, 2) @ (left.swapaxes(2, 3) @ right).reshape(*shares.shape[:2], -1)
        return total.swapaxes(0, 1).reshape(len(table), -1, *self.bypass.shape)

    def cell_factors(self) -> list[Complex]:
        """For each layer, the factor on a wave that passes each element, or that it reflects."""
        port_map = self.unknowns.port_map
        faces = iter(self.boxes[FACTOR, face] for face in port_map.faces)
        logs = [
            np.reshape([next(faces) for _ in range(b.sides)], (b.sides, b.places, -1))
            for b in port_map.model.banks
        ]
        return [np.exp(2 * own.mean(axis=(0, 2))) for own in logs]


def _through(cells: Complex, waves: Complex) -> Complex:
    """cells·waves. A batch of tiny products is slower than this."""
    if cells.shape[1] > 2:
        return cells @ waves
    return sum(cells[:, :, port, None] * waves[:, None, port] for port in range(cells.shape[1]))  # type: ignore[return-value]


def _each(matrix: Any, waves: Complex) -> Complex:
    """matrix·waves for each measurement, as one product. The matrix may be sparse."""
    count, ports, _ = waves.shape
    columns = waves.swapaxes(0, 1).reshape(ports, -1)
    product = times(matrix, columns) if isinstance(matrix, np.ndarray) else matrix @ columns
    return product.reshape(ports, count, -1).swapaxes(0, 1)
