"""Two screens or ground planes guide waves. A mode is cut off at each half wavelength between them."""

from collections.abc import Callable, Sequence

import numpy as np

from rfsim.arrays import Floats
from rfsim.errors import InputError, warn
from rfsim.geometry.face_pair import FacePair
from rfsim.geometry.lengths import millimetres
from rfsim.networks.frequency import format_frequency

AT = 1e-6
NEAR = 0.02
"""How close D is, in wavelengths, when it is at a cut-off and when it is near one."""

MIN_SPACING = 0.001
MAX_SPACING = 1000
"""Outside these, in wavelengths, the images or the modes are too many to sum."""


def by_distance(pairs: Sequence[FacePair]) -> dict[float, str]:
    """Each distinct distance between two faces, with the names of the channels that have it."""
    names: dict[float, list[str]] = {}
    for pair in pairs:
        if pair.distance is not None:
            names.setdefault(pair.distance, []).append(pair.name)
    return {distance: ", ".join(alike) for distance, alike in names.items()}


def check_screens(place: str, distance: float, standoff: float, scales: Floats, design_hz: float) -> None:
    """Refuse screens at a cut-off at any of `scales`, and warn of one near or between them."""
    spacing = distance + 2 * standoff
    screens = f"{place}: the screens are {spacing:.7g} λ apart (distance + 2·standoff)"
    if spacing * scales.min() < MIN_SPACING or spacing * scales.max() > MAX_SPACING:
        raise InputError(
            f"{screens}; the limits are {MIN_SPACING:g} and {MAX_SPACING:,} λ at every frequency"
        )
    if not _clear(spacing * scales):
        remedy = _remedy(distance, standoff, scales)
        _complain(screens, spacing * scales, lambda size: design_hz * size / spacing, "screens", remedy)


def check_boards(
    apart: str,
    spacing: float,
    added: Callable[[float], float],
    least: float,
    scales: Floats,
    design_hz: float,
) -> None:
    """As `check_screens`, for ground planes `spacing` apart. `apart` says so in words.

    `added(scale)` is how many wavelengths longer the two substrates are than air, and they take up `least`.
    """
    from scipy.optimize import brentq

    extra = np.array([added(scale) for scale in scales])
    if _clear(spacing * scales + extra):
        return

    def frequency(size: float) -> float:
        return design_hz * brentq(
            lambda scale: spacing * scale + added(scale) - size, 1e-9, size / spacing + 1
        )

    ends = [scales.argmin(), scales.argmax()]
    middles = (np.arange(1, 2 * MAX_SPACING) + 0.5 - extra[ends].sum()) / scales[ends].sum()
    remedy, millimetre = (
        "So wide a band always meets a cut-off: narrow the band",
        1 / millimetres(1, design_hz),
    )
    for middle in sorted(middles[middles > least + 0.05], key=lambda middle: abs(middle - spacing)):
        rounded = float(f"{middle / millimetre:.3g}")
        if _clear(rounded * millimetre * scales + extra):
            remedy = f'Use spacing = "{rounded:g} mm"'
            break
    _complain(apart, spacing * scales + extra, frequency, "boards", remedy)


def _complain(
    apart: str, electrical: Floats, frequency: Callable[[float], float], walls: str, remedy: str
) -> None:
    """Refuse or warn of a guide that is `electrical` wavelengths high. `frequency` gives Hz for a height."""
    modes = np.maximum(np.round(2 * electrical), 1)
    margins = np.abs(electrical - modes / 2)
    crossed = np.floor(2 * electrical.min()) + 1
    across = margins.min() >= AT and crossed < 2 * electrical.max()
    mode = crossed if across else modes[margins.argmin()]
    cutoff = f"a cut-off of the guide between them, at {format_frequency(frequency(mode / 2))}"
    if margins.min() < AT:
        raise InputError(f"{apart}, which is {cutoff}, where impedances are infinite. {remedy}")
    relation = "so the band crosses" if across else f"within {NEAR:g} λ of"
    warn(
        f"{apart}, {relation} {cutoff}. The coupling changes fast there, and depends on the size of "
        f"real {walls}. {remedy}"
    )


def _clear(electrical: Floats) -> bool:
    first_above = max(np.ceil(2 * (electrical.min() - NEAR + 1e-12)), 1) / 2
    return bool(electrical.max() + NEAR <= first_above + 1e-12)


def _remedy(distance: float, standoff: float, scales: Floats) -> str:
    """The nearest spacing that has the whole band midway between two cut-offs."""
    low, high = scales.min(), scales.max()
    middles = [(mode + 0.5) / (low + high) for mode in range(1, 2 * MAX_SPACING)]
    middles.sort(key=lambda middle: round(abs(middle - distance - 2 * standoff), 9))
    middles = [middle for middle in middles if _clear(middle * scales)]
    for middle in middles:
        for digits in range(2, 8):
            moved = round(middle - 2 * standoff, digits)
            # Much closer faces than were asked for might touch.
            if moved >= min(distance, 0.1 / high) and _clear((moved + 2 * standoff) * scales):
                return f"Use distance = {moved:.10g}"
    quarter = float(f"{(min(middles) if middles else 0.4 / high) / 4:.6g}")
    both = f"distance = {2 * quarter:.10g} and standoff = {quarter:.10g}"
    if middles:
        return f"Use {both}"
    return f"So wide a band is clear only below the first cut-off, as with {both}; or narrow the band"
