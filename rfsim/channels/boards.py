"""Networks of printed boards: the channels of a stack of patches, from its drawing."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import skrf

from rfsim.arrays import real_number
from rfsim.channels.chain import frequency_points
from rfsim.channels.scene import End, geometry_channels, split_end
from rfsim.elements.patches.element import Patches
from rfsim.elements.patches.fit import Sample, fitted
from rfsim.elements.patches.patch import REFERENCE_OHMS, Drawing
from rfsim.errors import InputError, naming, warn
from rfsim.geometry.face import MIN_SPACING, Face, NotGiven, two_values
from rfsim.geometry.layout import Layout
from rfsim.geometry.lengths import MAX_EXTENT, millimetres, wavelengths, with_unit
from rfsim.networks.convert import validated
from rfsim.networks.formats.reader import read_network
from rfsim.networks.ports import pick_ports, subnetwork

MAX_FIT_PORTS = 512


def patch_channels(
    layers: Sequence[Face],
    probes: End = None,
    *,
    frequency: str | float,
    width: str,
    length: str,
    feed: str,
    substrate: Mapping[str, Any],
    pitch: Sequence[str] | None = None,
    spacing: str | None = None,
    fit: Mapping[str, Any] | None = None,
    probe_diameter: str | None = None,
    sources: End = None,
    frequencies: Sequence[str | float] | None = None,
    z0: float = 50.0,
    reflecting: bool = False,
) -> list[skrf.Network]:
    """The Q + 1 channels of a stack of Q printed `layers`: feed, gaps and probes, source side first.

    Each channel is two facing boards of equal probe-fed patches. Every length is text with a unit.

    width, length: the patch along y, and along z, which is its resonant side.
    feed: the probe's place along z, from the patch's centre.
    substrate: a dict of `thickness`, `permittivity` and, if it is not zero, `loss_tangent`.
    pitch: along y and z. A Face may have its own.
    spacing: between a channel's two ground planes. A Face may have its own, which is from the face before;
        for the sources, it is to the first layer.
    fit: a small full-wave run or measurement of the same patches, as a dict. `file` is a path or a
        Network, and `shape` is each board's. With `spacing` it holds two facing boards, and without it one
        board in open space. It may have its own `pitch`, and `near`, `far` and `termination` pick its ports.
        Without `fit`, the patch is computed from its drawing alone, and there is a warning.
    probe_diameter: of the pin or via that feeds a patch. The default is a tenth of the patch's shorter
        side. With `fit` it changes nothing, since that file holds the probe.
    sources, probes: each a `Face` or a list of `Horn`s. Without sources, the first layer's elements are the
        inputs, and gain is only relative. Without probes, the last board radiates. A Face with `board`
        is only the middle of a larger board, whose other patches end in `z0`.
    reflecting: whether the one layer has one-port cells. Horns and radiating boards are for `Surface`.
    frequencies: the points to compute. The default is the design `frequency` alone. Each is text such as
        "28 GHz", or a number of Hz.
    z0: the reference impedance of the Networks, in ohms.

    Equal gaps are one Network object. The line "Patch fit:" in its comments says how well the fit held.

    Example:
        channels = patch_channels(
            [Face((8, 6))] * 4, Face((4, 2)), sources=Face((4, 2)), frequency="10.2 GHz",
            width="10 mm", length="6 mm", feed="-2 mm", pitch=("15 mm", "15 mm"), spacing="17 mm",
            substrate={"thickness": "1.524 mm", "permittivity": 3.55, "loss_tangent": 0.0027},
            fit={"file": "gap_3x3_17mm.s18p", "shape": (3, 3), "spacing": "17 mm"},
        )
    """
    hz, f_hz = frequency_points(frequency, frequencies)
    converted = partial(board_in_wavelengths, hz=hz, pitch=pitch, spacing=spacing)
    faces = split_end(sources, "sources")[0], split_end(probes, "probes")[0]
    layout = Layout.of(hz, layers, *faces, converted, sources is None)
    check_boards(layout, layers[0].spacing)
    element = patch_model(hz, width, length, feed, substrate, pitch, fit, probe_diameter)
    return geometry_channels(element, layout, sources, probes, reflecting, f_hz, z0)


def patch_model(
    hz: float,
    width: str,
    length: str,
    feed: str,
    substrate: Mapping[str, Any],
    pitch: Sequence[str] | None,
    fit: Mapping[str, Any] | None,
    probe_diameter: str | None = None,
) -> Patches:
    """The element model that these arguments of `patch_channels` describe, at the design frequency `hz`."""
    _check_keys(substrate, "substrate", "thickness permittivity", "loss_tangent")
    permittivity = real_number(substrate["permittivity"], "substrate.permittivity", 1, 100)
    loss_tangent = real_number(substrate.get("loss_tangent", 0.0), "substrate.loss_tangent", 0, 0.2)
    drawing = Drawing(
        _size(width, hz, "width"),
        _size(length, hz, "length"),
        _size(feed, hz, "feed", -MAX_EXTENT),
        _size(substrate["thickness"], hz, "substrate.thickness"),
        permittivity * (1 - 1j * loss_tangent),
    )
    if abs(drawing.feed) > drawing.length / 2 * (1 + 1e-12):
        raise InputError(f"feed is {feed!r} from the centre, which is off a patch of length {length!r}")
    if abs(drawing.feed) < 1e-3 * drawing.length:
        raise InputError("feed is measured from the patch's centre, where a probe excites no resonance")
    diameter = None if probe_diameter is None else _size(probe_diameter, hz, "probe_diameter")
    room = min(drawing.width, drawing.length - 2 * abs(drawing.feed))
    if diameter is not None and diameter > room * (1 + 1e-9):
        raise InputError(
            f"probe_diameter is {probe_diameter!r}, but at a feed of {feed!r} the patch has room for "
            f"{millimetres(max(room, 0), hz):.6g} mm"
        )
    if fit is None:
        return Patches(drawing, None, diameter)
    _check_keys(fit, "fit", "file shape", "spacing pitch near far termination")
    with naming("fit"):
        return Patches(drawing, fitted(drawing, _sample(fit, hz, pitch)), diameter)


def board_in_wavelengths(face: Face, hz: float, pitch: Sequence[str] | None, spacing: str | None) -> Face:
    """A board in wavelengths at `hz`, with the stack's `pitch` and `spacing` where it has none of its own.

    The spacing becomes its `distance`, which stays `NotGiven` if there is none.
    """
    if not isinstance(face.distance, NotGiven):
        raise InputError("a printed board has no distance: give spacing, between the two ground planes")
    steps = pitch if isinstance(face.pitch[0], NotGiven) else face.pitch
    if steps is None:
        raise InputError('pitch is missing, such as ["15 mm", "15 mm"] along y and z')
    y, z = (_size(step, hz, "each entry of pitch", MIN_SPACING) for step in two_values(steps, "pitch"))
    spacing = spacing if face.spacing is None else face.spacing
    distance = face.distance if spacing is None else _size(spacing, hz, "spacing", MIN_SPACING)
    return replace(face, pitch=(y, z), distance=distance, spacing=None)


def check_boards(layout: Layout, first: str | None) -> None:
    """Refuse a missing spacing or a misplaced `board`, and warn if the `first` layer's spacing is unused."""
    if any(layer.board is not None for layer in layout.layers):
        raise InputError("board belongs to the sources and the probes; every patch of a layer has a cell")
    if layout.ideal_feed and layout.probes is not None and layout.probes.board is not None:
        raise InputError("probes: board needs sources; without them the probes are ideal, and take no load")
    between = [pair for pair in layout.pairs if pair.near is not None]
    for pair in between:
        if isinstance(pair.distance, NotGiven):
            raise InputError(f'{pair.name}: spacing is missing, such as "17 mm" between the ground planes')
    if first is not None and layout.layers[0].distance not in [pair.distance for pair in between]:
        warn(
            f"layer 1's spacing of {first} is not used: a layer's spacing is from the layer "
            "before, and the spacing from the sources is set on the sources"
        )


def _sample(fit: Mapping[str, Any], hz: float, pitch: Sequence[str] | None) -> Sample:
    file, spacing = fit["file"], fit.get("spacing")
    network = validated(file, "file") if isinstance(file, skrf.Network) else read_network(file)
    name = network.name or "the Network"
    face = board_in_wavelengths(Face(fit["shape"]), hz, fit.get("pitch", pitch), None)
    if min(face.shape) < 2:
        raise InputError("shape must be at least [2, 2]: the fit needs the coupling along both y and z")
    ports = _picked(network, name, fit, face)
    if len(ports) > MAX_FIT_PORTS:
        raise InputError(
            f"{len(ports):,} ports are more than the limit of {MAX_FIT_PORTS}; 3 × 3 boards will do"
        )
    s = subnetwork(network, ports, fit.get("termination", "matched"), REFERENCE_OHMS).s
    # Solvers often add a point at 0 Hz, which says nothing of a patch.
    scales, s = network.f[network.f > 0] / hz, s[network.f > 0]
    if not len(scales):
        raise InputError(f"{name} has no frequency above 0 Hz")
    return Sample(
        name,
        face,
        None if spacing is None else _size(spacing, hz, "spacing"),
        tuple(port + 1 for port in ports),
        hashlib.sha256(scales.tobytes() + s.tobytes()).digest(),
        scales,
        s,
    )


def _picked(network: skrf.Network, name: str, fit: Mapping[str, Any], face: Face) -> list[int]:
    """The ports of the fit's boards, from 0."""
    sides, board = ["near"] if fit.get("spacing") is None else ["near", "far"], "{} × {}".format(*face.shape)
    if not (given := [side for side in ("near", "far") if fit.get(side) is not None]):
        if network.nports == face.size * len(sides):
            return list(range(network.nports))
        needs = f"one board of {board} has" if len(sides) == 1 else f"two boards of {board} have"
        remedy = {face.size: "leave out spacing for one board", 2 * face.size: "give spacing for two boards"}
        raise InputError(
            f"{name} has {network.nports} ports, but {needs} {face.size * len(sides)}: "
            + remedy.get(network.nports, f"check shape, or pick the ports with {' and '.join(sides)}")
        )
    if given != sides:
        raise InputError("pick the ports of two boards with near, far and spacing, or of one with near alone")
    ports = []
    for side in sides:
        with naming(f"{name}: {side}"):
            ports += (picked := pick_ports(network, fit[side]))
            if len(picked) != face.size:
                raise InputError(f"it picks {len(picked)} ports, but a board of {board} has {face.size}")
    return ports


def _size(value: object, hz: float, name: str, least: float = 1e-9) -> float:
    return wavelengths(with_unit(value, name), hz, name, least)


def _check_keys(table: object, name: str, needed: str, optional: str) -> None:
    keys = f"{needed} {optional}".split()
    if not isinstance(table, Mapping):
        raise InputError(
            f"{name} must be a dict with the keys {', '.join(keys)}, not a {type(table).__name__}"
        )
    if unknown := [key for key in table if key not in keys]:
        raise InputError(f"{name}: unknown key {unknown[0]!r}; the keys are {', '.join(keys)}")
    if missing := [key for key in needed.split() if key not in table]:
        raise InputError(f"{name}.{missing[0]} is missing")
