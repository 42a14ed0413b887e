"""The paper's general structure (ECO): one network with sources, probes and tunable loads."""

from collections.abc import Sequence
from inspect import isfunction
from itertools import pairwise
from typing import Any

import numpy as np
import skrf
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats, positive_number
from rfsim.cells.banks import Bank, Banks
from rfsim.errors import InputError, naming, plural, warn
from rfsim.models.base import Model
from rfsim.models.cores.base import Core
from rfsim.models.cores.dense import Dense
from rfsim.models.loads import Load
from rfsim.models.parts import Fixed, on_one_grid
from rfsim.models.stack import Stack
from rfsim.networks.convert import s_to_z, validated, z_to_s
from rfsim.networks.ports import PortSpec, pick_ports, subnetwork
from rfsim.patterns.patterns import Patterns
from rfsim.patterns.reader import PatternFiles, as_patterns
from rfsim.provenance import Provenance
from rfsim.radiation.embedded import Embedded
from rfsim.solvers.blocks import Sides


class Structure(Model):
    """One network that holds the sources, the probes and every tunable port, such as a RIS with its link.

    network: a scikit-rf Network of any size.
    sources, probes: the ports of the inputs and of the outputs. Give numbers from 1, a range such as
        "3-18", names, or a pattern such as "source*". With `patterns`, the probes may be left out.
    loads: one load from `rfsim.loads`, or a list. Each counts as one layer of the settings.
    termination: the load on every other port: "matched" (the default, in the port's own reference
        impedance), "open", "short", or a number of ohms.
    coupling: "full" is exact. With "paper", the transfer matrix is twice the paper's H_Z, with its direct
        path: the sources and probes are then matched and uncoupled, and nothing acts back on them.
    z0: the reference impedance in ohms, to which everything is renormalised.
    patterns: the ports' far fields from `read_patterns`, which give the structure a far field for `Beam` and
        `pattern`. It then keeps only the frequencies that they cover.

    It is used like a `Stack`. The time of a solve grows with the cube of the number of tunable ports.

        ris = rfsim.Structure(network, sources=1, probes=2, loads=rfsim.loads.diagonal("3-18"))
        result = rfsim.optimize(ris, rfsim.ReceivedPower())
    """

    COUPLINGS = ("full", "paper")
    _ADD_PROBE = "Put the measuring antenna in the network, and name its port in probes"
    _own: tuple[Floats, Complex]  # The network's frequencies, and the impedances of the ports in use.

    def __init__(
        self,
        network: skrf.Network,
        *,
        sources: PortSpec,
        probes: PortSpec | None = None,
        loads: Load | Sequence[Load],
        termination: str | complex | None = None,
        coupling: str = "full",
        z0: float = 50.0,
        patterns: Patterns | PatternFiles | None = None,
    ) -> None:
        label = getattr(network, "name", None) or "the network"
        network, z0 = validated(network, label), positive_number(z0, "z0")
        listed: Any = loads if isinstance(loads, list | tuple) else [loads]
        loads = [load for item in listed for load in (item if isinstance(item, list) else [item])]
        if not loads or not all(isinstance(load, Load) for load in loads):
            raise InputError(
                "loads must be one or more loads from rfsim.loads, such as loads.diagonal('3-18')"
            )
        roles: dict[int, str] = {}
        with naming(label):
            floquet = Provenance.read(network.comments).floquet

        def claim(spec: PortSpec, role: str) -> list[int]:
            with naming(f"{label}: {role}"):
                ports = pick_ports(network, spec)
                if taken := [port for port in ports if port in roles]:
                    raise InputError(f"port {taken[0] + 1} is already in {roles[taken[0]]}")
            roles.update(dict.fromkeys(ports, role))
            return ports

        if probes is None and patterns is None:
            raise InputError(
                "probes is missing: give the ports that are observed, or patterns for a far field"
            )
        inputs, outputs = claim(sources, "sources"), [] if probes is None else claim(probes, "probes")
        banks, order = [], inputs + outputs
        for number, load in enumerate(loads, 1):
            faces = [claim(face, f"load {number}") for face in load.faces]
            with naming(f"load {number}"):
                if len(faces) not in (1, 2) or len(faces[0]) != len(faces[-1]):
                    raise InputError(
                        f"it needs one face, or two of equal size, not {[len(f) for f in faces]}"
                    )
                cell: Any = load.cell(len(faces[0])) if isfunction(load.cell) else load.cell
                banks.append(Bank.filling(cell, len(faces[0]), len(faces), z0, floquet))
            order += np.concatenate(faces)[banks[-1].ports.ravel()].tolist()
        if termination is None and len(order) < network.nports:
            first = min(set(range(network.nports)) - set(order)) + 1
            warn(
                f"{label}: {plural(network.nports - len(order), 'port')} with no role, from port {first}, "
                "will each end in its own reference impedance; set termination to say so"
            )
        self._set(inputs=len(inputs), outputs=len(outputs), probes=len(outputs), z0=z0, banks=Banks(banks))
        self._set(_own=(network.f.copy(), network.z0[:, order]), data_ports=tuple(order))
        termination = "matched" if termination is None else termination
        with naming(label):
            picked = subnetwork(network, order, termination, z0)
        self._settle(*on_one_grid([picked], [label], self.cells, z0), coupling)
        if patterns is not None:
            tunable = order[len(inputs) + len(outputs) :]
            self._radiate(Embedded(as_patterns(patterns), network, z0, tunable, inputs, outputs, termination))

    def face_names(self, layer: int) -> Sequence[str]:
        names, bank = self._given[0].port_names, self.banks[layer]
        face = self.numbering.faces[sum(before.sides for before in self.banks[:layer])]
        return [names[port] for port in face[:: bank.elements // bank.places]] if names else ()

    def networks(self) -> list[skrf.Network]:
        return [self._as_network(self._fixed[0])]

    def h_z(self, settings: ArrayLike) -> Complex:
        """The paper's H_Z = (Z_RT − Z_RE·(Z_EE + Z_E)⁻¹·Z_ET) / 4Z0 at `settings`.

        It is shaped (frequencies, outputs, inputs), and exists even where the loads have no Z matrix.
        """
        return self.with_coupling("paper").transfer(settings) / 2

    def to_stack(self, *, termination: str | complex = "open") -> Stack:
        """The `Stack` that keeps only the coupling between neighbouring faces. It takes the same settings.

        Each channel is the network between two faces with all other ports in `termination`. "open"
        keeps blocks of Z, which is the paper's isolation assumption; "matched" keeps blocks of S,
        at the network's own impedances.
        """
        if any(bank.sides != 2 for bank in self.banks):
            raise InputError("only a structure whose every load joins two faces can be cut down to a stack")
        if not self.probes:
            raise InputError(
                "only a structure with probes can be cut down to a stack, which has no far field"
            )
        ports = self.numbering
        chain = np.concatenate([ports.inputs, *ports.faces, ports.outputs])
        cuts = [0, *(self.inputs + 2 * np.cumsum(self.layer_sizes) - self.layer_sizes), len(chain)]
        whole, channels = self._as_network(self._given[0]), []
        own = np.column_stack([np.interp(self.frequencies, self._own[0], ohms) for ohms in self._own[1].T])
        for number, (start, stop) in enumerate(pairwise(cuts), 1):
            with naming(whole.name):
                channels.append(subnetwork(whole, chain[start:stop].tolist(), termination, self.z0, own))
            channels[-1].name = f"channel {number} of {whole.name}"
        return Stack(channels, self.inputs, cells=self.cells, z0=self.z0).rewired(self.banks)

    def cut_difference(self, settings: ArrayLike, *, termination: str | complex = "open") -> float:
        """How much the coupling matters that `to_stack` drops: ‖H_cut − H‖ / ‖H‖ at the worst frequency.

        Both are taken at `settings`, and `termination` is as for `to_stack`.
        """
        exact = self.with_coupling("full").transfer(settings)
        change = self.to_stack(termination=termination).transfer(settings) - exact
        sizes = np.maximum(np.linalg.norm(exact, axis=(1, 2)), np.finfo(float).tiny)
        return float((np.linalg.norm(change, axis=(1, 2)) / sizes).max())

    def _new_core(self, point: int) -> Core:
        s, ends = self._fixed[0].s[point], self.inputs + self.probes
        return Dense(lambda: Sides.of(s, ends), self.inputs, self.probes, len(s) - ends)

    def _simplified(self) -> tuple[Fixed, ...]:
        part, ends = self._given[0], self.inputs + self.probes
        t, r = slice(self.inputs), slice(self.inputs, ends)

        def forward_only(matrix: Complex) -> Complex:
            matrix[:, t, :] = matrix[:, :, r] = 0
            return matrix

        with naming(part.name):
            z = forward_only(s_to_z(part.s, self.z0))
            z[:, range(ends), range(ends)] = self.z0
            return (Fixed(forward_only(z_to_s(z, self.z0)), part.name, part.port_names, part.comments),)

    def _end_names(self) -> tuple[Sequence[str], Sequence[str]]:
        names = self._given[0].port_names or ()
        return names[: self.inputs], names[self.inputs : self.inputs + self.probes]
