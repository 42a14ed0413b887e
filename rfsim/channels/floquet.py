"""The channels around cells that are known by their response between periodic walls."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import skrf

from rfsim.channels.chain import frequency_points
from rfsim.channels.scene import End, geometry_channels, split_end
from rfsim.elements.floquet import Floquet
from rfsim.errors import InputError
from rfsim.geometry.face import Face, NotGiven
from rfsim.geometry.layout import Layout
from rfsim.geometry.lengths import with_unit


def floquet_channels(
    layers: Sequence[Face],
    probes: End = None,
    *,
    frequency: str | float,
    sources: End = None,
    reflecting: bool = False,
    frequencies: Sequence[str | float] | None = None,
    z0: float = 50.0,
) -> list[skrf.Network]:
    """The channels around `layers` of cells that are known by their Floquet response, for `Surface`.

    layers: a `Face` for each, with its pitch, and after the first its distance from the one before.
        Every length is text with a unit, such as "15 mm".
    sources, probes: each a list of `Horn`s, or a `Face` of Floquet ports with its distance. Such a face has
        its layer's pitch by default. Without probes the last face radiates. Without sources, each element
        of the first layer is an input.
    reflecting: whether the one layer has one-port cells, with the sources and the probes on the same side.
    frequency, frequencies: the design frequency, and the points to compute if they are others. Each is text
        such as "28 GHz", or a number of Hz.
    z0: the impedance in ohms that a `Circuit` cell sees, and so decides its phases. For every other cell
        it is only a label on the Networks, and measured states count at their own impedance.

    The result is the feed, the gaps and the last channel. For a reflecting surface it is one Network, whose
    ports are the inputs, the probes and the elements. The model is an approximation, whose limits the manual
    gives.

        face, horn = rfsim.Face((16, 16), ("25 mm", "25 mm")), rfsim.Horn("0.5 m", 15, azimuth_deg=-20)
        channels = rfsim.floquet_channels([face], sources=[horn], reflecting=True, frequency="5.8 GHz")
    """
    hz, f_hz = frequency_points(frequency, frequencies)
    faces = split_end(sources, "sources")[0], split_end(probes, "probes")[0]
    layout = floquet_layout(hz, layers, *faces, sources is None)
    return geometry_channels(Floquet(), layout, sources, probes, reflecting, f_hz, z0)


def floquet_layout(
    hz: float, layers: Sequence[Face], sources: Face | None, probes: Face | None, ideal_feed: bool
) -> Layout:
    """The faces in wavelengths at `hz`. No length has a default, apart from an end's pitch."""
    given = Layout.of(hz, layers, sources, probes, lambda face: face, ideal_feed)
    first, last = given.layers[0], given.layers[-1]
    if sources is not None and isinstance(sources.distance, NotGiven):
        sources = replace(sources, distance=first.distance)
    if isinstance(first.distance, NotGiven):
        layers = [replace(first, distance="1 lambda"), *given.layers[1:]]
    ends = [
        replace(end, pitch=layer.pitch) if end is not None and isinstance(end.pitch[0], NotGiven) else end
        for end, layer in ((sources, first), (probes, last))
    ]
    return Layout.of(hz, layers, ends[0], ends[1], partial(in_wavelengths, hz=hz), ideal_feed)


def in_wavelengths(face: Face, hz: float) -> Face:
    """A face of Floquet cells with its lengths in wavelengths at `hz`."""
    if face.spacing is not None:
        raise InputError("spacing belongs to printed boards; this face has a distance")
    if face.board is not None:
        raise InputError("board belongs to printed patches")
    for name, length in (("pitch", face.pitch[0]), ("pitch", face.pitch[1]), ("distance", face.distance)):
        if isinstance(length, NotGiven):
            example = '["25 mm", "25 mm"]' if name == "pitch" else '"15 mm", from the face before'
            raise InputError(f"{name} is missing, such as {example}")
        with_unit(length, name)
    return face.at(hz)
