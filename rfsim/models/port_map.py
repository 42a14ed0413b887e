"""A model taken apart into its fixed matrices, and put together again from corrected ones."""

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
import skrf

from rfsim.arrays import Complex
from rfsim.errors import InputError, InputWarning
from rfsim.models.base import Model
from rfsim.models.cores.chain import Chain
from rfsim.models.cores.dense import Dense
from rfsim.models.loads import Load
from rfsim.models.numbering import Numbering
from rfsim.models.stack import Stack
from rfsim.models.structure import Structure
from rfsim.networks.convert import make_network
from rfsim.provenance import Provenance
from rfsim.radiation.corrected import Calibrated, OpenPorts
from rfsim.solvers.blocks import Sides, Solution

SolveWithCells = Callable[[Sequence[Complex]], Solution]
# Data that is this close to its transpose, against its largest entry, is of a reciprocal network.
RECIPROCAL_WITHIN = 0.01


class PortMap(Numbering):
    """The fixed `networks` of a `model`, under its coupling, with their ports in one numbering."""

    def __init__(self, model: Model) -> None:
        model.check_outputs()
        super().__init__(model.inputs, model.outputs, model.banks, model.chained)
        self.model, self.networks = model, model.networks()
        self.leakage = np.zeros((len(model.frequencies), self.ends, self.ends), complex)
        """The model's own, shaped (frequencies, ends, ends)."""
        for point, matrix in enumerate(self.leakage):
            matrix += model.core(point).leaked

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
        model, sides = self.model, list(map(Sides.of, parts, self.near))
        if model.chained:
            return Chain(lambda: sides, [network.name for network in self.networks], model.banks, 1).solve
        return Dense(lambda: sides[0], model.inputs, model.outputs, self.size - self.ends).solve

    def rebuilt(self, parts: Sequence[Complex], leakage: Complex, provenance: Provenance) -> Model:
        """The model, with its cells and wiring, on other matrices. Those have frequency on axis 0."""
        made = partial(make_network, self.model.frequencies, z0=self.model.z0)
        networks = [
            made(s, name=old.name, port_names=old.port_names, comments=provenance.written(old.comments))
            for s, old in zip(parts, self.networks, strict=True)
        ]
        past = made(leakage, name="leakage", comments=provenance.written("")) if leakage.any() else None
        return on_networks(self.model, networks, past)

    def marked(self, provenance: Provenance) -> Model:
        """The same model, with another record of what is known of it."""
        return self.rebuilt([network.s.copy() for network in self.networks], self.leakage, provenance)


def on_networks(model: Model, networks: Sequence[skrf.Network], leakage: skrf.Network | None = None) -> Model:
    """`model` with corrected `networks` in place of its own. It keeps its cells, wiring and far field."""
    ports = model.numbering
    if (given := [network.nports for network in networks]) != (wanted := list(map(len, ports.ports))):
        raise InputError(f"the geometry needs networks of {wanted} ports, but these have {given}")
    if model.chained and not model.probes:
        # A stack needs an output. This one is reached by nothing.
        last = networks[-1]
        networks = [*networks[:-1], make_network(last.f, np.pad(last.s, [(0, 0), (0, 1), (0, 1)]), model.z0)]
    other: Model
    with warnings.catch_warnings():
        # The cells have been taken into a model already, with any warnings.
        warnings.simplefilter("ignore", InputWarning)
        if model.chained:
            other = Stack(networks, model.inputs, cells=model.cells, z0=model.z0, leakage=leakage)
        else:
            whole, faces = networks[0].copy(), iter((face + 1).tolist() for face in ports.faces)
            whole.s[:, : ports.ends, : ports.ends] += 0 if leakage is None else leakage.s
            loads = [Load(bank.cell, tuple(next(faces) for _ in range(bank.sides))) for bank in model.banks]
            sources, probes = (ports.inputs + 1).tolist(), (ports.outputs + 1).tolist()
            other = Structure(whole, sources=sources, probes=probes, loads=loads, z0=model.z0)
    other = other._but(
        banks=model.banks, shapes=model.shapes, assembly=model.assembly, data_ports=model.data_ports
    )
    if model.radiation is None or not model.probes:
        return other._but(radiation=model.radiation)
    drawn, found = partial(_open_ports, model.over_all_data()), partial(_open_ports, other)
    return other._but(radiation=Calibrated(model.radiation, drawn, found))


def _open_ports(model: Model, hz: float) -> OpenPorts:
    with warnings.catch_warnings():
        # The model that asks has been taken to this frequency already, with any warnings.
        warnings.simplefilter("ignore", InputWarning)
        last = model.core_at(hz).networks()[-1]
    if model.chained:
        return OpenPorts(last.s11, last.s12, None)
    return OpenPorts(last.s22, last.s12[model.inputs :].T, last.s21[:, : model.inputs])
