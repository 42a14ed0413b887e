"""The channels that a geometry table describes."""

import numpy as np
import skrf

from rfsim.arrays import Floats
from rfsim.channels.chain import MAX_POINTS, frequency_points, stack_channels
from rfsim.channels.scene import geometry_channels
from rfsim.design.cells import build_cells
from rfsim.design.links import drawn, side_of
from rfsim.design.schema.document import DesignFile
from rfsim.design.schema.geometry import Fading, GeometryTable
from rfsim.design.schema.networks import NetworkFile
from rfsim.design.sources import Sources
from rfsim.errors import InputError, naming, warn
from rfsim.geometry.face import Face
from rfsim.models.base import Model
from rfsim.models.port_map import on_networks
from rfsim.models.surface import Surface
from rfsim.networks.align import locate
from rfsim.provenance import Provenance

BAND_POINTS = 5


def band_points(spec: DesignFile) -> Floats | None:
    """Evenly spaced points across the target's band, where the data's own points do not serve."""
    target = spec.target
    if target is None or target.band is None or (target.points is None and spec.geometry is None):
        return None
    return np.linspace(target.band[0], target.band[1], target.points or BAND_POINTS)


def computed_points(spec: DesignFile, table: GeometryTable) -> Floats:
    """The frequencies in Hz at which the geometry's channels are computed."""
    band = band_points(spec)
    points = np.empty(0) if band is None else band
    # The design frequency is only a courtesy in the export, so it gives way to a band at the limit.
    centre = table.frequency if points.size + len(table.frequencies) < MAX_POINTS else None
    for point in (centre, *table.frequencies, spec.target.frequency if spec.target else None):
        if point is not None and (not points.size or locate(points, point) is None):
            points = np.union1d(points, [point])
    if table.frequency < 1e3:
        warn(f'{table.key}.frequency is {table.frequency:g} Hz; a bare number is in Hz, unlike "28 GHz"')
    return frequency_points(table.frequency, points.tolist())[1]


def build_channels(
    spec: DesignFile, table: GeometryTable, sources: Sources
) -> tuple[list[skrf.Network], int]:
    """The feed, the gaps and the probes, and the number of inputs."""
    f_hz, layout, z0 = computed_points(spec, table), table.layout(), spec.stack.z0
    feed, probes = [], []
    if draw := getattr(table.sources, "rayleigh", None):
        with naming("sources.rayleigh"):
            feed = [_fading(draw, "near", layout.layers[0], f_hz, z0)]
    if draw := getattr(table.probes, "rayleigh", None):
        with naming("probes.rayleigh"):
            probes = [_fading(draw, "far", layout.layers[-1], f_hz, z0)]
    element = table.element(sources.network)
    horns = table.horns("sources", sources.patterns), table.horns("probes", sources.patterns)
    if (feed or probes) and (table.reflecting or table.probes is None):
        raise InputError("a fading link needs transmitting layers, with sources and probes at their ends")
    if (feed or probes) and not any(horns):
        between = stack_channels(element, layout.pairs, layout.hz, f_hz, z0)
    else:
        between = geometry_channels(element, layout, *horns, table.reflecting, f_hz, z0)
    # A fading link takes the place of the open space before the last face.
    channels = [*feed, *between[: -1 if probes and any(horns) else None], *probes]
    for link in (*feed, *probes):
        link.comments = Provenance(floquet=element.plane_waves).written(link.comments)
    return channels, channels[0].nports - layout.layers[0].size


def build_surface(
    spec: DesignFile, table: GeometryTable, channels: list[skrf.Network], sources: Sources
) -> Model:
    """The model of a geometry that has horns, Floquet cells or a far field."""
    kinds = ["diagonal" if table.reflecting else "sim"] * len(table.layout().layers)
    cells = build_cells(spec, kinds, sources)
    if spec.stack.coupling != "full":
        raise InputError("stack.coupling: the paper's simpler models do not apply to horns or Floquet cells")
    with naming(table.key):
        surface = Surface(channels, cells=cells)
    if table.calibrated is None:
        if spec.stack.leakage is not None:
            raise InputError("stack.leakage needs channels from files; rfsim channels writes them")
        return surface
    with naming(f"{table.key}.calibrated"):
        networks = [sources.network(NetworkFile(file=name)) for name in table.calibrated]
        if not networks or surface.scene.fingerprint not in (networks[0].comments or ""):
            raise InputError(
                "these networks were calibrated for other elements, faces or horns. Undo the change to the "
                "geometry, or remove this key to work without the calibration"
            )
        if not np.allclose(networks[0].z0, surface.z0):
            z0 = networks[0].z0[0, 0].real
            raise InputError(f"these networks were calibrated with stack.z0 = {z0:g}; change it back")
        file = spec.stack.leakage
        leakage = None if file is None else sources.network(NetworkFile(file=file))
        return on_networks(surface, networks, leakage)


def _fading(draw: Fading, outer: str, layer: Face, f_hz: Floats, z0: float) -> skrf.Network:
    """The link between `layer` and the side of `draw` that is called `outer`."""
    if set(draw.given("near", "far")) != {outer}:
        raise InputError(f"give {outer} and no other side, as in {outer} = 4: the other side is the layer")
    users = side_of(getattr(draw, outer))
    return drawn(draw, users, layer, f_hz, z0) if outer == "near" else drawn(draw, layer, users, f_hz, z0)
