"""The channels that [dipoles] describes."""

from typing import Any

import numpy as np
import skrf

from rfsim.arrays import Floats
from rfsim.channels.dipoles import MAX_POINTS, dipole_channels
from rfsim.channels.geometry import Face
from rfsim.design.schema.document import DesignFile
from rfsim.design.schema.geometry import Dipoles, FaceTable
from rfsim.errors import naming, warn
from rfsim.networks.align import locate

BAND_POINTS = 5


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


def build_channels(spec: DesignFile, dipoles: Dipoles) -> list[skrf.Network]:
    band = band_points(spec)
    points = np.empty(0) if band is None else band
    # The design frequency is only a courtesy in the export, so it gives way to a band at the limit.
    centre = dipoles.frequency if points.size + len(dipoles.frequencies) < MAX_POINTS else None
    for point in (centre, *dipoles.frequencies, spec.target.frequency if spec.target else None):
        if point is not None and (not points.size or locate(points, point) is None):
            points = np.union1d(points, [point])
    if dipoles.frequency < 1e3:
        warn(f'dipoles.frequency is {dipoles.frequency:g} Hz; a bare number is in Hz, unlike "28 GHz"')
    own = {"emf": "length radius", "rayleigh-sommerfeld": "area"}.get(
        dipoles.model, "length radius segments"
    ).split()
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
        standoff=dipoles.standoff,
        z0=spec.stack.z0,
        **ends,
        **dipoles.given(*own),
    )
