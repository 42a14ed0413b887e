"""The chain of channels of a stack, for any element model: its frequencies, limits and Networks."""

from collections.abc import Sequence

import numpy as np
import skrf

from rfsim.arrays import Floats, positive_number
from rfsim.channels.assembly import stamped
from rfsim.channels.lazy_network import WIDE_FROM, Deferred, check_wide
from rfsim.channels.spec import ChannelSpec
from rfsim.elements.base import Element
from rfsim.elements.patches.element import PATCH_FIT
from rfsim.elements.wires.hybrid import HYBRID_FIT
from rfsim.errors import InputError
from rfsim.geometry.face_pair import FacePair
from rfsim.networks.convert import make_network
from rfsim.networks.frequency import format_frequency, parse_frequency
from rfsim.networks.limits import too_large
from rfsim.provenance import Provenance

MAX_POINTS = 100_000

FIT_LINES = (HYBRID_FIT, PATCH_FIT)
"""Each begins a line of a Network's comments that says how well its element's fit held."""

_MAX_SCALE = 1000


def frequency_points(
    frequency: str | float, frequencies: Sequence[str | float] | None
) -> tuple[float, Floats]:
    """The design frequency, and the distinct points to compute in rising order, all in Hz."""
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
    return design, f_hz


def check_size(element: Element, pairs: Sequence[FacePair], points: int) -> bool:
    """Refuse a chain that is too large. The result says whether its Networks wait until they are read."""
    widest = max(pair.split if pair.kind == "probes" else pair.far.size for pair in pairs)
    wide = element.by_offset and widest >= WIDE_FROM
    if cause := too_large({pair.name: pair.ports for pair in dict.fromkeys(pairs)}, points, element.currents):
        if not wide:
            raise InputError(cause)
        check_wide(pairs, points, element.currents)
    return wide


def stack_channels(
    element: Element, pairs: Sequence[FacePair], design_hz: float, f_hz: Floats, z0: float
) -> list[skrf.Network]:
    """A Network for each of `pairs` at the frequencies `f_hz`. Equal pairs share one Network object."""
    z0, scales = positive_number(z0, "z0"), f_hz / design_hz
    if not pairs:
        return []
    wide = check_size(element, pairs, len(f_hz))
    distinct = list(dict.fromkeys(pairs))
    element.check(distinct, scales, design_hz)
    lines = [describe(element, design_hz), *element.notes(distinct, scales, design_hz, z0)]
    networks: dict[FacePair, skrf.Network] = {}
    for pair in distinct:
        comments = Provenance(relative_gain=pair.near is None).written("\n".join(lines))
        geometry = ChannelSpec(pair, scales, element, z0)
        if wide:
            networks[pair] = Deferred(geometry, f_hz, comments)
        else:
            network = make_network(f_hz, geometry.scattering(), z0, name=pair.name, comments=comments)
            networks[pair] = stamped(network, geometry)
    return [networks[pair] for pair in pairs]


def describe(element: Element, design_hz: float) -> str:
    """The first line of a Network's comments."""
    return f"{element.description} Lengths are in wavelengths at {format_frequency(design_hz)}."
