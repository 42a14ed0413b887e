"""A horn before a face, and the wave that it sends to each point of that face."""

from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np

from rfsim.arrays import Complex, Floats, real_number
from rfsim.channels.directions import checked_angle, field_axes, unit_vectors
from rfsim.channels.geometry import Face
from rfsim.channels.lengths import millimetres, parse_length, wavelengths, with_unit
from rfsim.errors import InputError

LEAST_GAIN_DBI = 3.0
"""The gain of a horn that lights the half space before it evenly."""


class Arrival(NamedTuple):
    """A horn's wave at some points of a face, with a row for each point."""

    directions: Floats
    """The unit vector from the point towards the horn."""
    strengths: Complex
    """√G·λ/(4πr)·e^(−jkr), which is S to an isotropic antenna at the point."""
    polarisations: Floats
    """The unit vector (x, y, z) of the electric field."""


@dataclass(frozen=True)
class Horn:
    """A source or a probe that points at the centre of its face, with its field along z.

    distance: from the horn's phase centre to the centre of the face, as text with a unit.
    gain_dbi: its gain G on its axis. At an angle off the axis the gain is G·cos^q, where G = 2(q + 1).
    azimuth_deg, elevation_deg: the direction from the face towards the horn.

    The horn is matched, and blocks nothing. The direct path from one horn to another is left out.

    Example: Horn("0.5 m", gain_dbi=15, azimuth_deg=-20)
    """

    distance: str
    gain_dbi: float
    _: KW_ONLY
    azimuth_deg: float = 0.0
    elevation_deg: float = 0.0

    def __post_init__(self) -> None:
        if parse_length(with_unit(self.distance, "distance"), "distance")[0] <= 0:
            raise InputError(f"distance must be above zero, not {self.distance!r}")
        gain = real_number(self.gain_dbi, "gain_dbi", -np.inf, 60)
        if gain < LEAST_GAIN_DBI:
            raise InputError(
                f"gain_dbi is {gain:g}, but a horn radiates only forwards, so it has at least "
                f"{LEAST_GAIN_DBI:g} dBi"
            )
        object.__setattr__(self, "gain_dbi", gain)
        for name in ("azimuth_deg", "elevation_deg"):
            object.__setattr__(self, name, checked_angle(getattr(self, name), name))

    @property
    def direction(self) -> Floats:
        """The unit vector (x, y, z) from the centre of the face towards the horn."""
        return unit_vectors(self.azimuth_deg, self.elevation_deg)

    def facts(self, hz: float) -> dict[str, float]:
        """The horn as summary.json gives it."""
        distance = millimetres(wavelengths(self.distance, hz, "distance"), hz)
        angles = {"azimuth_deg": self.azimuth_deg, "elevation_deg": self.elevation_deg}
        return {"distance_mm": distance, "gain_dbi": self.gain_dbi} | angles

    def caution(self, face: Face, hz: float) -> str | None:
        """Why this horn is too close to `face` for its pattern to hold, if it is. Lengths are at `hz`."""
        distance, gain = wavelengths(self.distance, hz, "distance"), 10 ** (self.gain_dbi / 10)
        # An aperture of this gain has the area G/4π. Within its squared diameter, it has not formed its beam.
        least = max(gain / np.pi**2, 2 * max(face.pitch))
        if distance >= least:
            return None
        return (
            f"at {self.distance}, the face is in the near field of a horn of {self.gain_dbi:g} dBi, where "
            f"its gain and pattern do not hold. They do from about {millimetres(least, hz):.0f} mm"
        )

    def arrival(self, places: Floats, hz: float) -> Arrival:
        """The wave at `places`, which are rows (0, y, z) in wavelengths at `hz`."""
        axis, gain = self.direction, 10 ** (self.gain_dbi / 10)
        paths = wavelengths(self.distance, hz, "distance") * axis - places
        lengths = np.linalg.norm(paths, axis=1)
        directions = paths / lengths[:, None]
        cosines = directions @ axis
        gains = gain * np.maximum(cosines, 0) ** max(gain / 2 - 1, 0) * (cosines > 0)
        strengths = np.sqrt(gains) / (4 * np.pi * lengths) * np.exp(-2j * np.pi * lengths)
        # Ludwig's third definition, which is the field of a horn without cross-polarisation.
        upward = field_axes(axis)[0]
        turned = (directions @ upward / (1 + cosines))[:, None] * (directions + axis)
        return Arrival(directions, strengths, upward - turned)
