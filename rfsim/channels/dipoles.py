"""Networks from geometry: the channels of a stack, or any arrangement of dipoles."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import skrf
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats, finite_array, positive_number, real_number
from rfsim.channels import cutoffs, hybrid
from rfsim.channels.diffraction import rayleigh_sommerfeld
from rfsim.channels.geometry import MAX_EXTENT, Face, as_face
from rfsim.channels.spaces import FreeSpace, Screens, Space
from rfsim.channels.wires import Wires
from rfsim.errors import InputError, naming, warn
from rfsim.networks.convert import make_network, z_to_s
from rfsim.networks.frequency import format_frequency, parse_frequency
from rfsim.networks.limits import MAX_ENTRIES, MAX_PORTS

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
    _check_size({span.name: span.ports for span in distinct}, len(f_hz))

    wires = None
    if model == _DIFFRACTION:
        area = None if area is None else positive_number(area, "area")
    elif area is not None:
        raise InputError(f'area belongs to model "{_DIFFRACTION}", not to "{model}"')
    else:
        wires = Wires(model, length, radius, segments, scales)
        for span in distinct:
            with naming(span.name):
                wires.check(span.positions())
        if standoff is not None:
            _check_screens(distinct, standoff, wires, parse_frequency(frequency))

    description = _description(wires, frequency)
    if standoff is not None:
        description += f"\nEach face stands {standoff:g} in front of an infinite conducting screen."
    if wires is not None and model == "hybrid":
        samples = {sample: span.name for span in distinct for sample in span.samples(standoff)}
        description += "\n" + _held_out(samples, wires, f_hz, z0)
    networks = {}
    for span in distinct:
        with naming(span.name):
            s = _diffracted(span, scales, area) if wires is None else _coupled(span, wires, standoff, z0)
        comments = description + (f"\n{RELATIVE_GAIN}" if span.near is None else "")
        networks[span] = make_network(f_hz, s, z0, name=span.name, comments=comments)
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
    _check_size({"positions": len(centres)}, len(f_hz))
    wires = Wires(model, length, radius, segments, scales)
    wires.check(centres)
    comments = _description(wires, frequency)
    if model == "hybrid":
        sample = hybrid.Sample.of_closest(centres, wires.length, wires.radius)
        comments += "\n" + _held_out({sample: "the closest dipoles"}, wires, f_hz, z0)
    s = wires.scattering(centres, FreeSpace(), z0)
    return make_network(f_hz, s, z0, name="dipoles", comments=comments)


@dataclass(frozen=True)
class _Span:
    """The faces either side of one channel. Equal spans give equal Networks."""

    name: str = field(compare=False)
    kind: str
    near: Face | None
    """None for the ideal feed."""
    far: Face
    one_way: bool = False

    @property
    def split(self) -> int:
        return (self.near or self.far).size

    @property
    def ports(self) -> int:
        return self.split + self.far.size

    def positions(self) -> Floats:
        far = self.far.positions(self.far.distance)
        return far if self.near is None else np.vstack([self.near.positions(), far])

    def space(self, standoff: float | None) -> Space:
        """The ideal feed has no face opposite, and so only the first layer's own screen."""
        if standoff is None:
            return FreeSpace()
        return Screens(standoff, None if self.near is None else self.far.distance)

    def samples(self, standoff: float | None) -> list[hybrid.Sample]:
        """NEC-2 has one screen, so each face takes its turn in front of it."""
        faces = [self.far] if self.near is None else [self.near, self.far]
        orders = [faces] if standoff is None else [faces, faces[::-1]]
        return [hybrid.Sample.of_faces(order, self.far.distance, standoff) for order in orders]


def _spans(layers: Sequence[Face], probes: Face, sources: Face | None) -> list[_Span]:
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
    spans = [_Span("feed", "feed", sources, first, sources is None)]
    # A gap does not depend on how far its near face is from the one before.
    for q in range(1, len(layers)):
        spans.append(_Span(f"gap {q}", "gap", replace(faces[q - 1], distance=1.0), faces[q]))
    return [*spans, _Span("probes", "probes", faces[-2], faces[-1], sources is None)]


def _check_screens(spans: list[_Span], standoff: float, wires: Wires, design_hz: float) -> None:
    wires.check_standoff(standoff)
    names: dict[float, list[str]] = {}
    for span in spans:
        if span.near is not None:
            names.setdefault(span.far.distance, []).append(span.name)
    for distance, alike in names.items():
        cutoffs.check(", ".join(alike), distance, standoff, wires.scales, design_hz)


def _held_out(samples: dict[hybrid.Sample, str], wires: Wires, f_hz: Floats, z0: float) -> str:
    """How well the hybrid model holds on the worst of the named samples, at the worst frequency."""
    difference, name, point = max(
        (sample.difference(scale, wires.length, wires.radius, wires.segments, z0), name, point)
        for scale, point in zip(wires.scales, f_hz, strict=True)
        for sample, name in samples.items()
    )
    return hybrid.verdict(difference, f"{name} at {format_frequency(point)}")


def _coupled(span: _Span, wires: Wires, standoff: float | None, z0: float) -> Complex:
    """S of a channel between dipoles. One-way ends are built by blocks, so that their zeros are exact."""
    if not span.one_way:
        return wires.scattering(span.positions(), span.space(standoff), z0)
    z, n = wires.impedances(span.positions(), span.space(standoff)), span.split
    s = np.zeros((len(z), span.ports, span.ports), dtype=complex)
    face = z_to_s(z[:, :n, :n], z0)
    loaded = (np.eye(n) - face) / (2 * z0)  # (Z_face + Z0·I)⁻¹
    if span.near is None:
        s[:, n:, n:], s[:, n:, :n] = face, loaded
    else:
        s[:, :n, :n], s[:, n:, :n] = face, z[:, n:, :n] @ loaded
    return s


def _diffracted(span: _Span, scales: Floats, area: float | None) -> Complex:
    """S of a Rayleigh–Sommerfeld channel, in which only S21 is not zero."""
    n = span.split
    s = np.zeros((len(scales), span.ports, span.ports), dtype=complex)
    if span.near is None:
        s[:, n:, :n] = np.eye(n)
    else:
        near, far = np.split(span.positions(), [n])
        s[:, n:, :n] = rayleigh_sommerfeld(near, far, scales, area or span.near.pitch[0] * span.near.pitch[1])
    return s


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


def _check_size(ports: dict[str, int], points: int) -> None:
    for name, count in ports.items():
        if count > MAX_PORTS:
            raise InputError(f"{name}: {count:,} ports are more than the limit of {MAX_PORTS:,}")
    if (entries := points * sum(count**2 for count in ports.values())) > MAX_ENTRIES:
        raise InputError(
            f"this geometry at {points:,} frequencies has {entries:,} S-parameters (points × ports²); "
            f"the limit is {MAX_ENTRIES:,}: use fewer frequencies or smaller faces"
        )


def _description(wires: Wires | None, frequency: str | float) -> str:
    wavelength = f"Lengths are in wavelengths at {format_frequency(parse_frequency(frequency))}."
    if wires is None:
        return f"Rayleigh-Sommerfeld diffraction, one way. {wavelength}"
    dipoles = f"z-directed dipoles of length {wires.length:g} and radius {wires.radius:g}"
    return f"{wires.method}; {dipoles}. {wavelength}"
