"""The model that a design file describes."""

from typing import Any

import numpy as np
import skrf

from rfsim.arrays import Floats
from rfsim.cells.base import Cell
from rfsim.cells.mesh import Mesh
from rfsim.cells.shifter import Reflector, Shifter
from rfsim.cells.state_files import states_from
from rfsim.channels.dipoles import MAX_POINTS, dipole_channels
from rfsim.channels.geometry import Face
from rfsim.design.schema import CellTable, Channel, DesignFile, Dipoles, FaceTable, StructureTable
from rfsim.design.sources import Sources
from rfsim.errors import InputError, naming, warn
from rfsim.models import loads
from rfsim.models.base import Model
from rfsim.models.stack import Stack
from rfsim.models.structure import Structure
from rfsim.networks.align import locate
from rfsim.networks.ports import pick_ports, subnetwork

BAND_POINTS = 5


def build_model(spec: DesignFile, sources: Sources) -> Model:
    if spec.structure is not None:
        return _structure(spec, spec.structure, sources)
    if spec.dipoles is not None:
        with naming("dipoles"):
            channels = _geometry(spec, spec.dipoles)
            inputs, picked = input_face(spec.dipoles).size, []
    else:
        entries, made = spec.stack.channels or [], dict[str, tuple[skrf.Network, int | None]]()
        for number, entry in enumerate(entries, 1):
            with naming(f"stack.channels.{number}"):
                if repr(entry) not in made:
                    made[repr(entry)] = _channel(entry, sources, spec.stack.z0)
        channels, picked = map(list, zip(*(made[repr(entry)] for entry in entries), strict=True))
        inputs = spec.stack.inputs or picked[0]
    cells = _cells(spec, ["sim"] * (len(channels) - 1), sources)
    near = inputs
    for number, (channel, count) in enumerate(zip(channels, picked, strict=False), 1):
        if count not in (None, near) and near > 0:
            raise InputError(
                f"stack.channels.{number}: the port counts do not chain: near picks {count} ports of "
                f"{channel.name}, but {near} come before it"
            )
        near = channel.nports - near
    with naming("stack"):
        kinds = [cell or Shifter() for cell in cells]
        return Stack(channels, inputs, cells=kinds, coupling=spec.stack.coupling, z0=spec.stack.z0)


def band_points(spec: DesignFile) -> Floats | None:
    """Evenly spaced points across the target's band, where the data's own points do not serve."""
    target = spec.target
    if target is None or target.band is None or (target.points is None and spec.dipoles is None):
        return None
    return np.linspace(target.band[0], target.band[1], target.points or BAND_POINTS)


def input_face(dipoles: Dipoles) -> Face:
    return _face(dipoles.sources or dipoles.layers[0])


def _face(table: FaceTable) -> Face:
    return Face(tuple(table.shape), tuple(table.pitch), table.distance)  # type: ignore[arg-type]


def _geometry(spec: DesignFile, dipoles: Dipoles) -> list[skrf.Network]:
    band = band_points(spec)
    points = np.empty(0) if band is None else band
    # The design frequency is only a courtesy in the export, so it gives way to a band at the limit.
    centre = dipoles.frequency if points.size + len(dipoles.frequencies) < MAX_POINTS else None
    for point in (centre, *dipoles.frequencies, spec.target.frequency if spec.target else None):
        if point is not None and (not points.size or locate(points, point) is None):
            points = np.union1d(points, [point])
    if dipoles.frequency < 1e3:
        warn(f'dipoles.frequency is {dipoles.frequency:g} Hz; a bare number is in Hz, unlike "28 GHz"')
    own = {"emf": "length radius", "nec": "length radius segments"}.get(dipoles.model, "area").split()
    if idle := [key for key in dipoles.given("length", "radius", "segments", "area") if key not in own]:
        warn(f'dipoles.{idle[0]} does not enter model = "{dipoles.model}"')
    layers = []
    for number, table in enumerate(dipoles.layers, 1):
        with naming(f"layers.{number}"):
            layers += [_face(table)] * table.repeat
    ends: dict[str, Any] = {}
    for name, table in dipoles.given("probes", "sources").items():
        with naming(name):
            ends[name] = _face(table)
    return dipole_channels(
        layers,
        frequency=dipoles.frequency,
        frequencies=points.tolist(),
        model=dipoles.model,
        z0=spec.stack.z0,
        **ends,
        **dipoles.given(*own),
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
        layers, _cells(spec, [load.kind for load, _ in layers], sources), strict=True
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


def _cells(spec: DesignFile, kinds: list[str], sources: Sources) -> list[Cell | None]:
    """A cell for each layer, whose `kinds` are those of loads; None where the file sets none."""
    tables: list[tuple[str, CellTable]] = [("cells", spec.cells)] * len(kinds)
    for key, table in spec.cells.layer.items():
        if not key.isdecimal() or not 1 <= int(key) <= len(kinds):
            raise InputError(f"cells.layer.{key}: the layers are numbered 1 to {len(kinds)}")
        tables[int(key) - 1] = (f"cells.layer.{key}", table)
    own = [kind in ("connected", "star") for kind in kinds]
    tables = [
        (key, CellTable() if fixed and key == "cells" else table)
        for (key, table), fixed in zip(tables, own, strict=True)
    ]
    if set(spec.cells.given()) - {"layer"} and not any(table is spec.cells for _, table in tables):
        raise InputError(
            "cells: it applies to no layer; each has its own table, or a load with its own cells"
        )
    made: dict[tuple[str, str], Cell | None] = {}
    for (key, table), kind in zip(tables, kinds, strict=True):
        with naming(key):
            if (key, kind) not in made:
                made[key, kind] = _cell(table, kind, sources)
    return [made[key, kind] for (key, _), kind in zip(tables, kinds, strict=True)]


def _cell(table: CellTable, kind: str, sources: Sources) -> Cell | None:
    keys = {key: value for key, value in table.given().items() if key != "layer"}
    if not keys:
        return None
    if kind not in ("sim", "diagonal"):
        raise InputError(f'a load of kind "{kind}" has its own lossless cells')
    if kind == "diagonal" and (idle := table.given("group", "return_loss_db")):
        raise InputError(f"{next(iter(idle))} does not apply to the one-ports of a diagonal load")
    if table.group is not None:
        return Mesh(table.group)
    if (states := keys.pop("states", None)) is None:
        return Shifter(**keys) if kind == "sim" else Reflector(**keys)
    if isinstance(states, str):
        cell, paths = states_from(sources.portable(states), sources.folder, **keys)
    else:
        cell, paths = states_from([sources.find(file) for file in states], "", **keys)
    if kind == "diagonal" and cell.ports != 1:
        raise InputError(f"{cell.names[0]}: a diagonal load needs one-port states")
    for path in paths:
        sources.note(path)
    return cell
