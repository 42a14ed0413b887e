"""A model taken apart into its fixed matrices, and put together again from corrected ones."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
import skrf

from rfsim.arrays import Complex, Indices
from rfsim.models.base import Model
from rfsim.models.loads import Load
from rfsim.models.stack import Stack
from rfsim.models.structure import Structure
from rfsim.networks.convert import make_network
from rfsim.provenance import Provenance
from rfsim.solvers import waves
from rfsim.solvers.blocks import Sides, Solution
from rfsim.solvers.dense import DenseSolution

SolveWithCells = Callable[[Sequence[Complex]], Solution]
# Data that is this close to its transpose, against its largest entry, is of a reciprocal network.
RECIPROCAL_WITHIN = 0.01


class PortMap:
    """All ports in one numbering: the inputs, the outputs, then each layer's, cell by cell."""

    networks: list[skrf.Network]
    """The fixed parts, under the model's coupling."""
    ports: list[Indices]
    """The numbers of each part's ports."""
    leakage: Complex
    """The model's own, shaped (frequencies, ends, ends)."""

    def __init__(self, model: Model) -> None:
        self.model, self.ends = model, model.inputs + model.outputs
        self.original = model
        """The model that was given. A `Surface` has a far field, which `model` lacks."""
        self.inputs, self.outputs = np.arange(model.inputs), np.arange(model.inputs, self.ends)
        self.cells: list[Indices] = []
        """For each layer, the numbers of its ports, shaped (cells, ports)."""
        self.faces: list[Indices] = []
        self.size = self.ends
        for bank in model.banks:
            self.cells.append(self.size + np.arange(bank.ports.size).reshape(bank.ports.shape))
            self.faces += list(self.size + np.argsort(bank.ports.ravel()).reshape(bank.sides, -1))
            self.size += bank.ports.size
        self.leakage = np.zeros((len(model.frequencies), self.ends, self.ends), complex)

    @cached_property
    def reciprocal(self) -> list[bool]:
        return [
            bool(abs(n.s - n.s.swapaxes(1, 2)).max() <= RECIPROCAL_WITHIN * abs(n.s).max())
            for n in self.networks
        ]

    def scaled(self, parts: Sequence[Complex], factors: Complex) -> list[Complex]:
        """`parts` with a factor, each way, on every port."""
        return [s * np.outer(factors[p], factors[p]) for s, p in zip(parts, self.ports, strict=True)]

    def solver(self, parts: Sequence[Complex]) -> SolveWithCells:
        """What solves the model at one frequency with these matrices, for any cells."""
        raise NotImplementedError

    def rebuilt(self, parts: Sequence[Complex], leakage: Complex, provenance: Provenance) -> Model:
        """The model, with its cells and wiring, on other matrices. Those have frequency on axis 0."""
        networks = [
            self._network(s, old.name, old.port_names, provenance.written(old.comments))
            for s, old in zip(parts, self.networks, strict=True)
        ]
        return self.original.with_matrices(
            self._joined(networks, leakage, provenance).rewired(self.model.banks)
        )

    def marked(self, provenance: Provenance) -> Model:
        """The same model, with another record of what is known of it."""
        return self.rebuilt([network.s.copy() for network in self.networks], self.leakage, provenance)

    def _joined(self, networks: list[skrf.Network], leakage: Complex, provenance: Provenance) -> Model:
        raise NotImplementedError

    def _network(self, s: Complex, name: str, names: Sequence[str] | None, comments: str) -> skrf.Network:
        model = self.model
        return make_network(model.frequencies, s, model.z0, name=name, port_names=names, comments=comments)


class _Chain(PortMap):
    def __init__(self, model: Stack) -> None:
        super().__init__(model)
        self.networks, sides = model.channels, [self.inputs, *self.faces, self.outputs]
        self.ports = [np.concatenate(pair) for pair in zip(sides[::2], sides[1::2], strict=True)]
        self._near = [len(side) for side in sides[::2]]
        if model.leakage is not None:
            self.leakage = model.leakage.s

    def solver(self, parts: Sequence[Complex]) -> SolveWithCells:
        links = [
            waves.prepared(Sides.of(s, near), network.name)
            for s, near, network in zip(parts, self._near, self.networks, strict=True)
        ]
        return partial(waves.WaveSolution, links)

    def _joined(self, networks: list[skrf.Network], leakage: Complex, provenance: Provenance) -> Model:
        model = self.model
        past = self._network(leakage, "leakage", None, provenance.written("")) if leakage.any() else None
        return Stack(networks, model.inputs, cells=model.cells, z0=model.z0, leakage=past)


class _Whole(PortMap):
    def __init__(self, model: Structure) -> None:
        super().__init__(model)
        self.networks, self.ports = [model._as_network(model._fixed[0])], [np.arange(self.size)]

    def solver(self, parts: Sequence[Complex]) -> SolveWithCells:
        return partial(DenseSolution, Sides.of(parts[0], self.ends), self.model.inputs)

    def _joined(self, networks: list[skrf.Network], leakage: Complex, provenance: Provenance) -> Model:
        networks[0].s[:, : self.ends, : self.ends] += leakage
        faces = iter((face + 1).tolist() for face in self.faces)
        loads = [Load(bank.cell, tuple(next(faces) for _ in range(bank.sides))) for bank in self.model.banks]
        sources, probes = (self.inputs + 1).tolist(), (self.outputs + 1).tolist()
        return Structure(networks[0], sources=sources, probes=probes, loads=loads, z0=self.model.z0)


def port_map_of(model: Model) -> PortMap:
    plain = model.as_matrices()
    port_map = _Whole(plain) if isinstance(plain, Structure) else _Chain(plain)  # type: ignore[arg-type]
    port_map.original = model
    return port_map
