"""The model that a design file describes."""

import skrf

from rfsim.cells.shifter import Shifter
from rfsim.design.cells import build_cells
from rfsim.design.geometry import build_channels, input_face
from rfsim.design.schema.document import DesignFile
from rfsim.design.schema.networks import Channel, NetworkFile, StructureTable
from rfsim.design.sources import Sources
from rfsim.errors import InputError, naming
from rfsim.models import loads
from rfsim.models.base import Model
from rfsim.models.stack import Stack
from rfsim.models.structure import Structure
from rfsim.networks.ports import pick_ports, subnetwork


def build_model(spec: DesignFile, sources: Sources) -> Model:
    if spec.structure is not None:
        return _structure(spec, spec.structure, sources)
    if spec.dipoles is not None:
        with naming("dipoles"):
            channels = build_channels(spec, spec.dipoles)
            inputs, picked = input_face(spec.dipoles).size, []
    else:
        entries, made = spec.stack.channels or [], dict[str, tuple[skrf.Network, int | None]]()
        for number, entry in enumerate(entries, 1):
            with naming(f"stack.channels.{number}"):
                if repr(entry) not in made:
                    made[repr(entry)] = _channel(entry, sources, spec.stack.z0)
        channels, picked = map(list, zip(*(made[repr(entry)] for entry in entries), strict=True))
        inputs = spec.stack.inputs or picked[0]
    cells = build_cells(spec, ["sim"] * (len(channels) - 1), sources)
    near = inputs
    for number, (channel, count) in enumerate(zip(channels, picked, strict=False), 1):
        if count not in (None, near) and near > 0:
            raise InputError(
                f"stack.channels.{number}: the port counts do not chain: near picks {count} ports of "
                f"{channel.name}, but {near} come before it"
            )
        near = channel.nports - near
    leakage = None
    if spec.stack.leakage is not None:
        with naming("stack.leakage"):
            leakage = sources.network(NetworkFile(file=spec.stack.leakage))
    with naming("stack"):
        kinds = [cell or Shifter() for cell in cells]
        return Stack(
            channels, inputs, cells=kinds, coupling=spec.stack.coupling, z0=spec.stack.z0, leakage=leakage
        )


def _channel(entry: Channel, sources: Sources, z0: float) -> tuple[skrf.Network, int | None]:
    """The channel, and the size of its source side if the entry picks it."""
    network = sources.network(entry)
    if entry.near is None:
        return network, None
    with naming(network.name):
        with naming("near"):
            near = pick_ports(network, entry.near)
        with naming("far"):
            far = pick_ports(network, entry.far)
        termination = "matched" if entry.termination is None else entry.termination
        return subnetwork(network, near + far, termination, z0), len(near)


def _structure(spec: DesignFile, table: StructureTable, sources: Sources) -> Structure:
    with naming("structure.file"):
        network = sources.network(table)
    # One entry for each layer of the settings: a load, and for a SIM the pair of faces.
    layers = []
    for number, load in enumerate(table.loads, 1):
        with naming(f"structure.loads.{number}"):
            layers += [(load, one) for one in (loads.sim(load.faces) if load.kind == "sim" else [None])]
    built = []
    for (load, one), cell in zip(
        layers, build_cells(spec, [load.kind for load, _ in layers], sources), strict=True
    ):
        if one is not None:
            built.append(loads.layer(one.faces[0], one.faces[1], cell))
        elif load.kind == "diagonal":
            built.append(loads.diagonal(load.ports, cell))
        elif load.kind == "star":
            built.append(loads.star(load.front, load.back))
        else:
            built.append(loads.connected(load.ports, group=load.group, tree=load.tree))
    with naming("structure"):
        return Structure(
            network, loads=built, **table.given("sources", "probes", "termination", "coupling", "z0")
        )
