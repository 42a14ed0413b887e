"""The channels that a geometry table describes."""

import numpy as np
import skrf

from rfsim.arrays import Floats
from rfsim.channels.chain import MAX_POINTS, frequency_points, stack_channels
from rfsim.channels.geometry import Face
from rfsim.design.links import drawn, side_of
from rfsim.design.schema.document import DesignFile
from rfsim.design.schema.geometry import Fading, GeometryTable
from rfsim.design.sources import Sources
from rfsim.errors import InputError, naming, warn
from rfsim.networks.align import locate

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
    if table.sources is not None and table.sources.rayleigh is not None:
        with naming("sources.rayleigh"):
            feed = [_fading(table.sources.rayleigh, "near", layout.layers[0], f_hz, z0)]
    if table.probes.rayleigh is not None:
        with naming("probes.rayleigh"):
            probes = [_fading(table.probes.rayleigh, "far", layout.layers[-1], f_hz, z0)]
    between = stack_channels(table.element(sources.network), layout.pairs, layout.hz, f_hz, z0)
    channels = [*feed, *between, *probes]
    return channels, channels[0].nports - layout.layers[0].size


def _fading(draw: Fading, outer: str, layer: Face, f_hz: Floats, z0: float) -> skrf.Network:
    """The link between `layer` and the side of `draw` that is called `outer`."""
    if set(draw.given("near", "far")) != {outer}:
        raise InputError(f"give {outer} and no other side, as in {outer} = 4: the other side is the layer")
    users = side_of(getattr(draw, outer))
    return drawn(draw, users, layer, f_hz, z0) if outer == "near" else drawn(draw, layer, users, f_hz, z0)
