"""Networks of wire dipoles: the channels of a stack, or any arrangement."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import skrf
from numpy.typing import ArrayLike

from rfsim.arrays import Floats, finite_array, positive_number, whole_number
from rfsim.channels.chain import describe, frequency_points
from rfsim.channels.scene import End, geometry_channels, split_end
from rfsim.elements.base import Element
from rfsim.elements.diffraction import Diffraction
from rfsim.elements.wires import nec
from rfsim.elements.wires.element import Hybrid, InducedEmf, Nec, Wires
from rfsim.elements.wires.screens import FreeSpace
from rfsim.errors import InputError, warn
from rfsim.geometry.face import Face
from rfsim.geometry.layout import Layout
from rfsim.geometry.lengths import MAX_EXTENT, Length, millimetres, square_wavelengths, wavelengths
from rfsim.networks.convert import make_network
from rfsim.networks.limits import too_large

_WIRES: dict[str, type[Wires]] = {"emf": InducedEmf, "hybrid": Hybrid, "nec": Nec}
_DIFFRACTION = "rayleigh-sommerfeld"


def dipole_channels(
    layers: Sequence[Face],
    probes: End = None,
    *,
    frequency: str | float,
    sources: End = None,
    frequencies: Sequence[str | float] | None = None,
    model: str = "emf",
    length: Length = 0.46,
    radius: Length = 0.002,
    segments: int = 11,
    area: float | str | None = None,
    standoff: Length | None = None,
    z0: float = 50.0,
    reflecting: bool = False,
) -> list[skrf.Network]:
    """The Q + 1 channels of a stack of Q `layers`: feed, gaps, probes, each with its source side first.

    A length is text with a unit, such as "15 mm", or a bare number of wavelengths at `frequency`.
    `frequencies` are the points computed; the default is `frequency` alone. Each is text such as "28 GHz", or
    a number of Hz. `z0` is the reference impedance of the Networks, in ohms. Equal gaps are one Network
    object. On wide faces a Network computes its `s` only when that is read, which `Stack` may never do.

    `model` is "emf" (induced EMF), "nec" (NEC-2 with `segments` to a dipole) or "hybrid" (induced EMF
    corrected by NEC-2 on a small array), all for z-directed dipoles of `length` and `radius`; or
    "rayleigh-sommerfeld", one-way and without reflections, for atoms of `area`, in square wavelengths
    or as in "25 mm^2" (default: the product of the radiating face's pitches).

    With `standoff`, every face, the sources and probes too, stands that far in front of an infinite
    conducting screen, so a channel's screens are distance + 2·standoff apart. It needs "emf" or "hybrid".

    `sources` and `probes` are each a `Face` or a list of `Horn`s. Without probes, the last face radiates.
    With `reflecting`, the one layer has one-port cells. Such channels are for `Surface`.

    Without `sources` the first layer's elements are the inputs, gain is only relative, and the wire
    models have the paper's one-way ends, as Z matrices:

        feed [[Z0·I, 0], [I·1 Ω, Z_face]]        probes [[Z_face, 0], [Z_probes,face, Z0·I]]

    Example: dipole_channels([Face((16, 4))] * 3, Face((4, 2)), sources=Face((4, 2)), frequency="28 GHz")
    """
    hz, f_hz = frequency_points(frequency, frequencies)
    element = dipole_model(hz, model, length, radius, segments, area, standoff)
    converted = partial(in_wavelengths, hz=hz)
    faces = split_end(sources, "sources")[0], split_end(probes, "probes")[0]
    layout = Layout.of(hz, layers, *faces, converted, sources is None)
    warn_of_unused_distance(layout)
    warn_of_slips(layout, layers, *faces)
    return geometry_channels(element, layout, sources, probes, reflecting, f_hz, z0)


def dipole_network(
    positions: ArrayLike,
    *,
    frequency: str | float,
    frequencies: Sequence[str | float] | None = None,
    model: str = "emf",
    length: Length = 0.46,
    radius: Length = 0.002,
    segments: int = 11,
    z0: float = 50.0,
) -> skrf.Network:
    """The Network of z-directed dipoles in free space, with one port for each row (x, y, z) of `positions`.

    A length or coordinate is text with a unit, or a bare number of wavelengths at `frequency`. `model`
    is "emf", "hybrid" or "nec". It and `length`, `radius` and `segments` are as for `dipole_channels`.

    `frequencies` are the points to compute, by default `frequency` alone. Each is text such as "28 GHz", or a
    number of Hz. `z0` is the reference impedance in ohms.

    Example: dipole_network([[0, 0, 0], [0, "5 mm", 0]], frequency="28 GHz")
    """
    hz, f_hz = frequency_points(frequency, frequencies)
    wires = _wires(hz, _model(model, tuple(_WIRES)), length, radius, segments, None)
    z0, centres, scales = positive_number(z0, "z0"), _centres(positions, hz), f_hz / hz
    if cause := too_large({"positions": len(centres)}, len(f_hz)):
        raise InputError(cause)
    wires.check_wire(scales)
    wires.check_positions(centres)
    comments = "\n".join([describe(wires, hz), *wires.notes_anywhere(centres, scales, hz, z0)])
    s = wires.scattering_anywhere(centres, FreeSpace(), scales, z0)
    return make_network(f_hz, s, z0, name="dipoles", comments=comments)


def dipole_model(
    hz: float,
    model: str = "emf",
    length: Length = 0.46,
    radius: Length = 0.002,
    segments: int = 11,
    area: float | str | None = None,
    standoff: Length | None = None,
) -> Element:
    """The element model that these arguments of `dipole_channels` describe, at the design frequency `hz`."""
    model = _model(model, (*_WIRES, _DIFFRACTION))
    if standoff is not None and model not in ("emf", "hybrid"):
        raise InputError(f'model "{model}" cannot take screens: with standoff, use "hybrid" or "emf"')
    if model == _DIFFRACTION:
        return Diffraction(None if area is None else square_wavelengths(area, hz, "area"))
    if area is not None:
        raise InputError(f'area belongs to model "{_DIFFRACTION}", not to "{model}"')
    return _wires(hz, model, length, radius, segments, standoff)


def in_wavelengths(face: Face, hz: float) -> Face:
    """A face of dipoles with its lengths in wavelengths at `hz`."""
    if face.spacing is not None:
        raise InputError("spacing belongs to printed boards; this face has a distance")
    if face.board is not None:
        raise InputError("board belongs to printed patches")
    return face.at(hz)


def warn_of_unused_distance(layout: Layout) -> None:
    """Warn of a distance on the first layer, which is probably meant for the sources."""
    first = layout.layers[0].distance
    # A first layer that only repeats a distance used elsewhere cannot have misled anyone.
    if first != 1.0 and first not in [pair.distance for pair in layout.pairs[:2]]:
        warn(
            f"layer 1's distance of {first:g} λ is not used: a layer's distance is from the "
            "layer before, and the distance from the sources is set on the sources"
        )


def warn_of_slips(layout: Layout, layers: Sequence[Face], sources: Face | None, probes: Face | None) -> None:
    """Warn of bare numbers that look like millimetres, among the faces as the user gave them."""
    # Sources and probes may well stand off by a few times a layer's size; layers are closer than that.
    away = max(10, 2 * max(np.hypot(*np.multiply(face.shape, face.pitch)) for face in layout.layers))
    lengths = [(f"layer {q}'s distance", face.distance, 5.0) for q, face in enumerate(layers[1:], 2)]
    for name, face in (("sources", sources), ("probes", probes)):
        if face is not None:
            lengths.append((f"the distance of the {name}", face.distance, away))
    for q, face in enumerate(layers, 1):
        steps = [step for step, count in zip(face.pitch, face.shape, strict=True) if count > 1]
        lengths += [(f"layer {q}'s pitch", step, 2.0) for step in steps]
    _warn_of_millimetres(lengths, layout.hz)


def _warn_of_millimetres(lengths: Sequence[tuple[str, Length | None, float]], hz: float) -> None:
    """Warn of the first bare number that is past its limit. `lengths` are (name, value, limit)."""
    for name, value, limit in lengths:
        # Near a wavelength of 1 mm, the two readings are about the same length.
        if value is not None and not isinstance(value, str) and value > limit and millimetres(1, hz) > 1.5:
            warn(
                f"{name} is {value:g} wavelengths, or {millimetres(value, hz):,.0f} mm, because a bare "
                f'number is in wavelengths. Write "{value:g} mm" if you meant millimetres, or '
                f'"{value:g} lambda" to keep it without this warning'
            )
            return


def _wires(
    hz: float, model: str, length: Length, radius: Length, segments: int, standoff: Length | None
) -> Wires:
    wires = _WIRES[model](
        wavelengths(length, hz, "length"),
        wavelengths(radius, hz, "radius"),
        whole_number(segments, "segments", 1, nec.MAX_SEGMENTS),
        None if standoff is None else wavelengths(standoff, hz, "standoff"),
    )
    _warn_of_millimetres([("length", length, 2.0), ("standoff", standoff, 1.0)], hz)
    return wires


def _centres(positions: ArrayLike, hz: float) -> Floats:
    def number(entry: object) -> object:
        return wavelengths(entry, hz, "each of positions", -MAX_EXTENT) if isinstance(entry, str) else entry

    if isinstance(positions, list | tuple) and all(isinstance(row, list | tuple) for row in positions):
        positions = [[number(entry) for entry in row] for row in positions]  # type: ignore[assignment]
    centres = finite_array(positions, "positions", float)
    if centres.ndim != 2 or centres.shape[1] != 3 or not centres.size:
        raise InputError(f"positions must have a row (x, y, z) for each dipole, not shape {centres.shape}")
    if np.abs(centres).max() > MAX_EXTENT:
        raise InputError(f"positions reach {np.abs(centres).max():g} λ; the limit is {MAX_EXTENT:g} λ")
    return centres


def _model(model: object, known: tuple[str, ...]) -> str:
    name = model.strip().lower().replace("–", "-") if isinstance(model, str) else None
    if name is None or name not in known:
        raise InputError(f"model must be one of {', '.join(map(repr, known))}, not {model!r}")
    return name
