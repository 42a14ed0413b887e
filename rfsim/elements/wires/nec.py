"""Admittances of parallel, centre-fed dipoles by the method of moments: NEC-2 through PyNEC."""

from typing import Any

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.errors import InputError

MAX_SEGMENTS = 16_000
"""Segments in one solution. NEC's matrix then takes 4 GB."""

_ONE_METRE_MHZ = 299.792458


def check(length: float, radius: float, segments: int, scales: Floats) -> None:
    """Refuse a segmentation outside the guidelines of the NEC-2 user's guide, section II."""
    if segments < 3 or segments % 2 == 0:
        raise InputError(
            f"segments must be odd and at least 3, to put the feed at the centre, not {segments}"
        )
    step = length / segments
    if (longest := step * scales.max()) > 0.1 + 1e-12:
        raise InputError(
            f"each of {segments} segments is {longest:.3g} λ long at the highest frequency; "
            "NEC-2 needs at most 0.1 λ: use more segments"
        )
    if (shortest := step * scales.min()) < 1e-3:
        raise InputError(
            f"each of {segments} segments is {shortest:.3g} λ long at the lowest frequency; "
            "NEC-2 needs at least 0.001 λ: use fewer segments"
        )
    if step < 2 * radius:
        raise InputError(
            f"each of {segments} segments is {step / radius:.3g} radii long; "
            "NEC-2 needs at least 2: use fewer segments or a thinner wire"
        )
    if 2 * np.pi * radius * scales.max() > 0.1:
        raise InputError(
            f"the wire is {2 * np.pi * radius * scales.max():.3g} λ round at the highest frequency; "
            "NEC-2 needs a thin one, at most 0.1 λ round: use a smaller radius"
        )


def least_clearance(length: float, radius: float, segments: int) -> float:
    """The gap that wires need between their surfaces.

    NEC takes the current to be uniform round a wire, and joins ends within a thousandth of a segment.
    """
    return max(2 * radius, length / segments / 100)


def admittances(
    positions: Floats,
    scales: Floats,
    length: float,
    radius: float,
    segments: int,
    standoff: float | None = None,
) -> Complex:
    """The Y matrix in siemens, shaped (points, dipoles, dipoles), of z-directed dipoles.

    Column n holds the feed currents with 1 V on dipole n and the rest shorted. The dipoles are in free
    space, or have a conducting screen `standoff` behind x = 0.
    """
    # NEC's speed of light is not quite the SI one, which would turn the phase of a distant dipole.
    unit_wire = _context(np.zeros((1, 3)), 0.3, 1e-3, 3, _ONE_METRE_MHZ)
    megahertz = _ONE_METRE_MHZ * 0.1 / _excite(unit_wire, 0, 3).get_current_segment_length()[0]

    y = np.empty((len(scales), len(positions), len(positions)), dtype=complex)
    for point, scale in zip(y, scales, strict=True):
        # Within one context NEC fills and factors its matrix once, for all the excitations.
        context = _context(positions, length, radius, segments, megahertz * scale, standoff)
        for dipole in range(len(positions)):
            point[:, dipole] = _excite(context, dipole, segments).get_current()[segments // 2 :: segments]
        del context  # Free this matrix before the next is made.
    if not np.isfinite(y).all():
        raise InputError("NEC-2 found no finite solution for this geometry")
    return y


def _context(
    positions: Floats,
    length: float,
    radius: float,
    segments: int,
    megahertz: float,
    standoff: float | None = None,
) -> Any:
    """The wires in NEC, at one metre to the design wavelength."""
    try:
        import PyNEC
    except ImportError as error:
        raise InputError(
            'models "nec" and "hybrid" need PyNEC, an optional extra under the GPL: '
            f"pip install PyNEC ({error})"
        ) from None
    context = PyNEC.nec_context()
    geometry = context.get_geometry()
    try:
        for tag, (x, y, z) in enumerate(positions.tolist(), start=1):
            # NEC's ground is its plane z = 0, so our (y, z, x) are its (x, y, z).
            height = x + (standoff or 0.0)
            geometry.wire(
                tag, segments, y, z - length / 2, height, y, z + length / 2, height, radius, 1.0, 1.0
            )
        context.geometry_complete(1 if standoff else 0)
        if standoff:
            context.gn_card(1, 0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    except RuntimeError as error:
        raise InputError(f"NEC-2 refused the geometry: {error}") from None
    # The plain thin-wire kernel is good to 1 % only on segments of 8 radii or more.
    context.set_extended_thin_wire_kernel(length / segments < 8 * radius)
    context.fr_card(0, 1, float(megahertz), 0.0)
    # By default NEC approximates segments over 1 λ apart, which puts a step in a sweep of faces 1 λ apart.
    context.kh_card(1e12)
    return context


def _excite(context: Any, dipole: int, segments: int) -> Any:
    """The currents with 1 V on `dipole`. NEC numbers its results, so dipoles must come in order."""
    context.ex_card(0, dipole + 1, segments // 2 + 1, 0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    context.xq_card(0)
    return context.get_structure_currents(dipole)
