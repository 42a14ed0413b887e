"""The model that a design file describes."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
import skrf

from rfsim.bench.black_box import BlackBox
from rfsim.cells.banks import require_model
from rfsim.cells.shifter import Reflector, Shifter
from rfsim.channels.links import count_of
from rfsim.channels.scene import SceneChannel
from rfsim.design.cells import build_cells
from rfsim.design.geometry import BAND_POINTS, build_channels, build_surface
from rfsim.design.links import drawn, link, side_of
from rfsim.design.schema.document import DesignFile
from rfsim.design.schema.networks import BlackBoxTable, Channel, NetworkFile, StructureTable
from rfsim.design.schema.target import MatrixFile
from rfsim.design.sources import Sources
from rfsim.errors import InputError, naming, warn
from rfsim.models import loads
from rfsim.models.base import Model
from rfsim.models.stack import Stack
from rfsim.models.structure import Structure
from rfsim.networks.formats.reader import holds_network
from rfsim.networks.grid import Frequencies
from rfsim.networks.ports import pick_ports, subnetwork


def build_model(spec: DesignFile, sources: Sources) -> Model:
    require_model(hardware := build_hardware(spec, sources))
    return cast(Model, hardware)


def build_hardware(spec: DesignFile, sources: Sources) -> Model | BlackBox:
    if spec.structure is not None:
        return _structure(spec, spec.structure, sources)
    if spec.black_box is not None:
        return _black_box(spec, spec.black_box, sources)
    picked: list[tuple[int, Any]] = []
    if (table := spec.geometry) is not None:
        with naming(table.key):
            channels, inputs = build_channels(spec, table, sources)
        if all(isinstance(channel, SceneChannel) for channel in channels):
            return build_surface(spec, table, channels, sources)
        if table.calibrated is not None:
            raise InputError(f"{table.key}.calibrated belongs to a geometry with horns")
    else:
        channels, picked = _channels(spec, sources)
        if (inputs := spec.stack.inputs or picked[0][1]) is None:
            raise InputError("stack.inputs is missing: the number of the feed's source-side ports")
    cells = build_cells(spec, ["sim"] * (len(channels) - 1), sources)
    near = inputs
    for channel, (number, count) in zip(channels, picked, strict=False):
        if count not in (None, near) and near > 0:
            matrix = (spec.stack.channels or [])[number - 1].is_matrix
            side = (
                f"{channel.name} has {count} columns"
                if matrix
                else f"near picks {count} ports of {channel.name}"
            )
            raise InputError(
                f"stack.channels.{number}: the port counts do not chain: {side}, but {near} come before it"
            )
        near = channel.nports - near
    leakage = None
    if spec.stack.leakage is not None:
        with naming("stack.leakage"):
            leakage = sources.network(NetworkFile(file=spec.stack.leakage), lambda: channels[0].f)
    with naming(f"stack.channels.{len(spec.stack.channels or ())}.patterns"):
        patterns = None if spec.patterns is None else sources.patterns(spec.patterns)
    with naming("stack"):
        kinds = [cell or Shifter() for cell in cells]
        return Stack(
            channels,
            inputs,
            cells=kinds,
            coupling=spec.stack.coupling,
            z0=spec.stack.z0,
            leakage=leakage,
            patterns=patterns,
        )


def _channels(spec: DesignFile, sources: Sources) -> tuple[list[skrf.Network], list[tuple[int, Any]]]:
    """The channels, and for each its entry's number and the size of its source side if that is given."""
    entries, made = spec.stack.channels or [], dict[str, tuple[skrf.Network, int | None]]()
    # A matrix has no frequencies, so it comes last and may take those of a file.
    order = sorted(enumerate(entries, 1), key=lambda pair: pair[1].parameter is not None)
    one_way = {
        number
        for number, entry in order
        if entry.is_matrix and (entry.rayleigh or not holds_network(sources.find(entry.files[0])))
    }
    for number, entry in sorted(order, key=lambda pair: pair[0] in one_way):
        if repr(entry) in made:
            continue
        grid = next((network.f for network, _ in made.values()), None)
        with naming(f"stack.channels.{number}"):
            if number in one_way:
                points = _target_points(spec) if grid is None else grid
                made[repr(entry)] = _link(entry, sources, points, spec.stack.z0)
            else:
                made[repr(entry)] = _channel(entry, sources, spec.stack.z0, partial(_flat_points, spec, grid))
    listed = [(number, *made[repr(e)]) for number, e in enumerate(entries, 1) for _ in range(e.repeat)]
    return [network for _, network, _ in listed], [(number, count) for number, _, count in listed]


def _target_points(spec: DesignFile) -> list[float]:
    if spec.target is None or not (points := spec.target.band or [spec.target.frequency or 0.0])[-1]:
        raise InputError("no channel has a frequency; give target.frequency")
    return points


def _flat_points(spec: DesignFile, others: Frequencies | None) -> Frequencies:
    """Where a network without frequencies holds: at the target's, or else at those of the `others`."""
    if spec.target is None or (spec.target.band or spec.target.frequency) is None:
        if others is None:
            raise InputError("it gives no frequency; give target.frequency")
        return others
    if spec.target.band:
        warn("a network that is given at one frequency is taken to be the same over the target's band")
        return np.linspace(spec.target.band[0], spec.target.band[1], spec.target.points or BAND_POINTS)
    return _target_points(spec)


def _link(entry: Channel, sources: Sources, grid: Frequencies, z0: float) -> tuple[skrf.Network, int]:
    if (draw := entry.rayleigh) is not None:
        near = side_of(draw.near)
        return drawn(draw, near, side_of(draw.far), grid, z0), count_of(near, "near")
    matrix = sources.matrix(MatrixFile(**entry.given("file", "variable")), at=grid)
    return link(Path(entry.files[0]).name, matrix, grid, z0), matrix.shape[1]


def _channel(
    entry: Channel, sources: Sources, z0: float, grid: Callable[[], Frequencies]
) -> tuple[skrf.Network, int | None]:
    """The channel, and the size of its source side if the entry picks it."""
    network = sources.network(entry, grid)
    if entry.near is None:
        return network, None
    with naming(network.name):
        with naming("near"):
            near = pick_ports(network, entry.near)
        with naming("far"):
            far = pick_ports(network, entry.far)
        termination = "matched" if entry.termination is None else entry.termination
        return subnetwork(network, near + far, termination, z0), len(near)


def _black_box(spec: DesignFile, table: BlackBoxTable, sources: Sources) -> BlackBox:
    if (target := spec.target) is None or (target.band or target.frequency) is None:
        raise InputError("a [black_box] needs target.frequency or target.band, at which it is learned")
    band, points = target.band, target.points or BAND_POINTS
    grid = np.linspace(band[0], band[1], points) if band else [target.frequency]
    (cell,) = build_cells(spec, ["diagonal"], sources)
    with naming("black_box"):
        return BlackBox(table.count, table.inputs, table.outputs, cell=cell or Reflector(), frequency=grid)


def _structure(spec: DesignFile, table: StructureTable, sources: Sources) -> Structure:
    with naming("structure.file"):
        network = sources.network(table, partial(_flat_points, spec, None))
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
    with naming("structure.patterns"):
        patterns = None if table.patterns is None else sources.patterns(table.patterns)
    with naming("structure"):
        return Structure(
            network,
            loads=built,
            patterns=patterns,
            **table.given("sources", "probes", "termination", "coupling", "z0"),
        )
