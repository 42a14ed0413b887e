"""Networks from geometry: the channels of a stack, or any arrangement of dipoles."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import skrf
from numpy.typing import ArrayLike

from rfsim.arrays import Floats, finite_array, positive_number, real_number
from rfsim.channels import cutoffs, hybrid
from rfsim.channels.face_pair import FacePair, Geometry
from rfsim.channels.geometry import MAX_EXTENT, Face, as_face
from rfsim.channels.lazy_network import WIDE_FROM, Deferred, check_wide, too_large
from rfsim.channels.surroundings import FreeSpace
from rfsim.channels.wires import Wires
from rfsim.errors import InputError, naming, warn
from rfsim.networks.convert import make_network
from rfsim.networks.frequency import format_frequency, parse_frequency

RELATIVE_GAIN = "This feed is an ideal one-way source of arbitrary strength, so gain is only relative."
"""In the comments of a feed that was made without sources."""

MAX_LAYERS = 1000
MAX_POINTS = 100_000

_SCREEN_MODELS = ("emf", "hybrid")
_WIRE_MODELS = (*_SCREEN_MODELS, "nec")
_DIFFRACTION = "rayleigh-sommerfeld"
_MAX_SCALE = 1000


def dipole_channels(
    layers: Sequence[Face],
    probes: Face,
    *,
    frequency: str | float,
    sources: Face | None = None,
    frequencies: Sequence[str | float] | None = None,
    model: str = "emf",
    length: float = 0.46,
    radius: float = 0.002,
    segments: int = 11,
    area: float | None = None,
    standoff: float | None = None,
    z0: float = 50.0,
) -> list[skrf.Network]:
    """The Q + 1 channels of a stack of Q `layers`: feed, gaps, probes, each with its source side first.

    Lengths are in wavelengths at `frequency`, which so fixes the physical size. `frequencies` are the
    points computed, in rising order; the default is `frequency` alone. Equal gaps are one Network object.
    On wide faces a Network computes its `s` only when that is read, which `Stack` may never need to do.

    `model` is "emf" (induced EMF), "nec" (NEC-2 with `segments` to a dipole) or "hybrid" (induced EMF
    corrected by NEC-2 on a small array), all for z-directed dipoles of `length` and `radius`; or
    "rayleigh-sommerfeld", one-way and without reflections, for atoms of `area` square wavelengths
    (default: the product of the radiating face's pitches).

    With `standoff`, every face, the sources and probes too, stands that far in front of an infinite
    conducting screen, so a channel's screens are distance + 2·standoff apart. It needs "emf" or "hybrid".

    Without `sources` the first layer's elements are the inputs, gain is only relative, and the wire
    models have the paper's one-way ends, as Z matrices:

        feed [[Z0·I, 0], [I·1 Ω, Z_face]]        probes [[Z_face, 0], [Z_probes,face, Z0·I]]
    """
    model = _model(model, (*_WIRE_MODELS, _DIFFRACTION))
    z0 = positive_number(z0, "z0")
    f_hz, scales = _points(frequency, frequencies)
    if standoff is not None:
        standoff = real_number(positive_number(standoff, "standoff"), "standoff", 0, MAX_EXTENT)
        if model not in _SCREEN_MODELS:
            raise InputError(f'model "{model}" cannot take screens: with standoff, use "hybrid" or "emf"')
    spans = _spans(layers, probes, sources)
    distinct = list(dict.fromkeys(spans))
    wide = model != "nec" and max(span.far.size for span in spans[:-1]) >= WIDE_FROM
    if cause := too_large({span.name: span.ports for span in distinct}, len(f_hz)):
        if not wide:
            raise InputError(cause)
        check_wide(spans, len(f_hz))

    wires = None
    if model == _DIFFRACTION:
        area = None if area is None else positive_number(area, "area")
    elif area is not None:
        raise InputError(f'area belongs to model "{_DIFFRACTION}", not to "{model}"')
    else:
        wires = Wires(model, length, radius, segments, scales)
        for span in distinct:
            with naming(span.name):
                wires.check(span.positions(), span.neighbours())
        if standoff is not None:
            _check_screens(distinct, standoff, wires, parse_frequency(frequency))

    description = _description(wires, frequency)
    if standoff is not None:
        description += f"\nEach face stands {standoff:g} in front of an infinite conducting screen."
    if wires is not None and model == "hybrid":
        samples = {sample: span.name for span in distinct for sample in span.samples(standoff)}
        description += "\n" + _held_out(samples, wires, f_hz, z0)
    networks: dict[FacePair, skrf.Network] = {}
    for span in distinct:
        comments = description + (f"\n{RELATIVE_GAIN}" if span.near is None else "")
        geometry = Geometry(span, scales, wires, standoff, area, z0)
        if wide:
            networks[span] = Deferred(geometry, f_hz, comments)
        else:
            networks[span] = make_network(f_hz, geometry.scattering(), z0, name=span.name, comments=comments)
    return [networks[span] for span in spans]


def dipole_network(
    positions: ArrayLike,
    *,
    frequency: str | float,
    frequencies: Sequence[str | float] | None = None,
    model: str = "emf",
    length: float = 0.46,
    radius: float = 0.002,
    segments: int = 11,
    z0: float = 50.0,
) -> skrf.Network:
    """The Network of z-directed dipoles in free space, with one port for each row (x, y, z) of `positions`.

    Lengths are in wavelengths at `frequency`. `model` is "emf", "hybrid" or "nec"; see `dipole_channels`.
    """
    model = _model(model, _WIRE_MODELS)
    z0 = positive_number(z0, "z0")
    f_hz, scales = _points(frequency, frequencies)
    centres = finite_array(positions, "positions", float)
    if centres.ndim != 2 or centres.shape[1] != 3 or not centres.size:
        raise InputError(f"positions must have a row (x, y, z) for each dipole, not shape {centres.shape}")
    if np.abs(centres).max() > MAX_EXTENT:
        raise InputError(f"positions reach {np.abs(centres).max():g} λ; the limit is {MAX_EXTENT:g} λ")
    if cause := too_large({"positions": len(centres)}, len(f_hz)):
        raise InputError(cause)
    wires = Wires(model, length, radius, segments, scales)
    wires.check(centres)
    comments = _description(wires, frequency)
    if model == "hybrid":
        sample = hybrid.CheckArray.of_closest(centres, wires.length, wires.radius)
        comments += "\n" + _held_out({sample: "the closest dipoles"}, wires, f_hz, z0)
    s = wires.scattering(centres, FreeSpace(), z0)
    return make_network(f_hz, s, z0, name="dipoles", comments=comments)


def _spans(layers: Sequence[Face], probes: Face, sources: Face | None) -> list[FacePair]:
    if not isinstance(layers, Sequence) or isinstance(layers, str) or not layers:
        raise InputError("layers must be a list of one or more Faces")
    if len(layers) > MAX_LAYERS:
        raise InputError(f"{len(layers):,} layers are more than the limit of {MAX_LAYERS:,}")
    faces = [as_face(face, f"layer {q}") for q, face in enumerate(layers, start=1)]
    faces.append(as_face(probes, "probes"))
    first = faces[0]
    if sources is not None:
        first = replace(first, distance=as_face(sources, "sources").distance)
    # A first layer that only repeats a distance used elsewhere cannot have misled anyone.
    if faces[0].distance not in (1.0, faces[1].distance, sources and sources.distance):
        warn(
            f"layer 1's distance of {faces[0].distance:g} λ is not used: a layer's distance is from the "
            "layer before, and the distance from the sources is set on the sources"
        )
    spans = [FacePair("feed", "feed", sources, first, sources is None)]
    # A gap does not depend on how far its near face is from the one before.
    for q in range(1, len(layers)):
        spans.append(FacePair(f"gap {q}", "gap", replace(faces[q - 1], distance=1.0), faces[q]))
    return [*spans, FacePair("probes", "probes", faces[-2], faces[-1], sources is None)]


def _check_screens(spans: list[FacePair], standoff: float, wires: Wires, design_hz: float) -> None:
    wires.check_standoff(standoff)
    names: dict[float, list[str]] = {}
    for span in spans:
        if span.near is not None:
            names.setdefault(span.far.distance, []).append(span.name)
    for distance, alike in names.items():
        cutoffs.check(", ".join(alike), distance, standoff, wires.scales, design_hz)


def _held_out(samples: dict[hybrid.CheckArray, str], wires: Wires, f_hz: Floats, z0: float) -> str:
    """How well the hybrid model holds on the worst of the named samples, at the worst frequency."""
    difference, name, point = max(
        (sample.difference(scale, wires.length, wires.radius, wires.segments, z0), name, point)
        for scale, point in zip(wires.scales, f_hz, strict=True)
        for sample, name in samples.items()
    )
    return hybrid.verdict(difference, f"{name} at {format_frequency(point)}")


def _model(model: object, known: tuple[str, ...]) -> str:
    name = model.strip().lower().replace("–", "-") if isinstance(model, str) else None
    if name is None or name not in known:
        raise InputError(f"model must be one of {', '.join(map(repr, known))}, not {model!r}")
    return name


def _points(frequency: str | float, frequencies: Sequence[str | float] | None) -> tuple[Floats, Floats]:
    """The distinct points in rising order: in Hz, and over the design frequency."""
    design = positive_number(parse_frequency(frequency), "frequency")
    if frequencies is None:
        frequencies = [design]
    listed = isinstance(frequencies, Sequence) and not isinstance(frequencies, str | bytes)
    if not (listed or getattr(frequencies, "ndim", 0) == 1) or len(frequencies) == 0:
        raise InputError('frequencies must be a list of one or more, such as ["27.8 GHz", "28 GHz"]')
    if len(frequencies) > MAX_POINTS:
        raise InputError(f"{len(frequencies):,} frequencies are more than the limit of {MAX_POINTS:,}")
    f_hz = np.unique([parse_frequency(point, "each of frequencies") for point in frequencies])
    for point in f_hz[[0, -1]]:
        if not design / _MAX_SCALE <= point <= design * _MAX_SCALE:
            raise InputError(
                f"frequencies: {format_frequency(point)} is not within a factor of {_MAX_SCALE} of the "
                f"design frequency, {format_frequency(design)}; a bare number is in Hz"
            )
    return f_hz, f_hz / design


def _description(wires: Wires | None, frequency: str | float) -> str:
    wavelength = f"Lengths are in wavelengths at {format_frequency(parse_frequency(frequency))}."
    if wires is None:
        return f"Rayleigh-Sommerfeld diffraction, one way. {wavelength}"
    dipoles = f"z-directed dipoles of length {wires.length:g} and radius {wires.radius:g}"
    return f"{wires.method}; {dipoles}. {wavelength}"
