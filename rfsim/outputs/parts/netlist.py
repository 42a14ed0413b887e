"""The Touchstone files of a model's parts: their names, the names of their ports, and which ports join."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import skrf

from rfsim.arrays import Floats, Indices
from rfsim.models.base import Model
from rfsim.networks.convert import make_network
from rfsim.networks.remarks import for_ports

CONNECTION_COLUMNS = ("from_file", "from_port", "to_file", "to_port")
_LEAKAGE = (
    "This part adds the leakage L to the S matrix of the others. Its own is [[L, I], [I, 0]].\n"
    "Ports 1 to {0} are those of the whole network, and port {0} + k leads on from port k without change."
)


class Port(NamedTuple):
    file: str
    number: int
    """From 1."""


class Netlist:
    """Only the methods that give Networks need the model's matrices."""

    def __init__(self, model: Model) -> None:
        self.model, self._numbering = model, model.numbering
        ports = self._numbering.ports
        # One network keeps the order of the user's own file, so that a load's port is the one that they know.
        self._orders = [
            np.arange(len(own)) if model.data_ports is None else np.argsort(model.data_ports) for own in ports
        ]
        gaps = [f"gap{number}" for number in range(1, len(model.banks))]
        stems = ["feed", *gaps, "probes" if model.probes else "face"] if model.chained else ["structure"]
        self.channel_files = [f"channels/{stem}.s{len(own)}p" for stem, own in zip(stems, ports, strict=True)]
        self.layer_files = [f"layers/layer{q}.s{bank.ports.size}p" for q, bank in enumerate(model.banks, 1)]
        self._file, self._number = np.empty((2, self._numbering.size), int)
        for index, (own, order) in enumerate(zip(ports, self._orders, strict=True)):
            self._file[own], self._number[own[order]] = index, 1 + np.arange(len(own))

    def port(self, index: int) -> Port:
        """Where the port with this `index` in the model's numbering is among the files."""
        return Port(self.channel_files[self._file[index]], int(self._number[index]))

    def faces(self, layer: int) -> list[Indices]:
        """The indices of the ports on each side of `layer`, from 0, with a row for each element."""
        banks = self.model.banks
        first = sum(bank.sides for bank in banks[:layer])
        own = self._numbering.faces[first : first + banks[layer].sides]
        return [face.reshape(banks[layer].places, -1) for face in own]

    @property
    def leakage_file(self) -> str | None:
        """One network holds its leakage among its own entries, so only a chain has this file."""
        leaks = self.model.core(0).leakage is not None
        return f"channels/leakage.s{2 * self._numbering.ends}p" if leaks else None

    @property
    def text_bytes(self) -> float:
        """About the size of the files. An entry takes 42 characters, or 9 where a layer has a zero."""
        channels = sum(42 * len(own) ** 2 for own in self._numbering.ports)
        return len(self.model.frequencies) * (channels + sum(9 * b.ports.size**2 for b in self.model.banks))

    def connections(self) -> Iterator[tuple[str, int, str, int]]:
        """The rows of connections.csv: the whole network's ports, and then on from the sources."""
        ends, leakage = self._numbering.ends, self.leakage_file
        for end in range(ends):
            yield "", end + 1, *(Port(leakage, end + 1) if leakage else self.port(end))
        if leakage:
            yield from ((leakage, ends + end + 1, *self.port(end)) for end in range(ends))
        for q, file in enumerate(self.layer_files):
            faces = self.faces(q)
            for number, index in enumerate(np.ravel(faces).tolist(), 1):
                own, other = Port(file, number), self.port(index)
                yield (*other, *own) if number <= faces[0].size else (*own, *other)

    def channel(self, index: int) -> skrf.Network:
        given, order = self._networks[index], self._orders[index]
        theirs = given.port_names or [""] * given.nports
        names = [
            f"{self._names[port]} {name}".strip()
            for port, name in zip(self._numbering.ports[index], theirs, strict=True)
        ]
        return make_network(
            given.f,
            given.s[:, order[:, None], order],
            self.model.z0,
            port_names=[names[port] for port in order],
            comments=given.comments
            if (np.diff(order) > 0).all()
            else for_ports(given.comments, order.tolist()),
        )

    def layer(self, index: int, settings: Floats) -> skrf.Network:
        network = self.model.layer(index + 1, settings)
        network.port_names = [self._names[port] for port in np.ravel(self.faces(index))]
        return network

    def leakage(self) -> skrf.Network:
        """A sum of S matrices is no connection of ports, so the leakage rides on a line to each end."""
        model, ends = self.model, self._numbering.ends
        s = np.array(
            [
                np.block([[model.core(point).leaked, np.eye(ends)], [np.eye(ends), np.zeros((ends, ends))]])
                for point in range(len(model.frequencies))
            ]
        )
        names = [*self._names[:ends], *(f"{name} inside" for name in self._names[:ends])]
        comments = model.provenance.written(_LEAKAGE.format(ends))
        return make_network(model.frequencies, s, model.z0, port_names=names, comments=comments)

    @cached_property
    def _networks(self) -> list[skrf.Network]:
        return self.model.networks()

    @cached_property
    def _names(self) -> list[str]:
        """Of every port in the model's numbering. Two ports that join have the same name."""
        names = [f"in {k + 1}" for k in range(self.model.inputs)]
        names += [f"out {k + 1}" for k in range(self.model.probes)]
        names += [""] * (self._numbering.size - len(names))
        for q in range(len(self.model.banks)):
            faces = self.faces(q)
            for side, face in zip(("front", "back") if len(faces) == 2 else ("element",), faces, strict=True):
                for (element, path), index in np.ndenumerate(face):
                    several = f" path {path + 1}" if face.shape[1] > 1 else ""
                    names[index] = f"layer {q + 1} {side} {element + 1}{several}"
        return names
