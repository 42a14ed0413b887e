"""A horn before a face, and the wave that it sends to each point of that face."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rfsim.arrays import Complex, Floats, real_number
from rfsim.errors import InputError
from rfsim.files.text import FilePath
from rfsim.geometry.directions import checked_angle, field_axes, unit_vectors
from rfsim.geometry.face import Face
from rfsim.geometry.lengths import millimetres, parse_length, wavelengths, with_unit
from rfsim.patterns.feed import FeedPattern
from rfsim.patterns.patterns import Patterns
from rfsim.patterns.reader import as_patterns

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

    distance: from the horn's phase centre to the centre of the face, as text with a unit. With a `pattern`,
        it is from the origin of that file.
    gain_dbi: its gain G on its axis. At an angle off the axis the gain is G·cos^q, where G = 2(q + 1).
    azimuth_deg, elevation_deg: the direction from the face towards the horn.
    pattern: in place of `gain_dbi`, a far-field file or the `Patterns` read from one. The horn radiates
        along the file's +z, and is turned about that axis until its field lies along the face's z.

    The horn is matched, and blocks nothing. The direct path from one horn to another is left out.

    Example: Horn("0.5 m", gain_dbi=15, azimuth_deg=-20)
    """

    distance: str
    gain_dbi: float | None = None
    _: KW_ONLY
    azimuth_deg: float = 0.0
    elevation_deg: float = 0.0
    pattern: Patterns | FilePath | None = None

    def __post_init__(self) -> None:
        if parse_length(with_unit(self.distance, "distance"), "distance")[0] <= 0:
            raise InputError(f"distance must be above zero, not {self.distance!r}")
        if (self.gain_dbi is None) == (self.pattern is None):
            raise InputError("a horn needs either gain_dbi or a pattern, and not both")
        if self.pattern is None:
            object.__setattr__(self, "gain_dbi", real_number(self.gain_dbi, "gain_dbi", -np.inf, 60))
        else:
            object.__setattr__(self, "pattern", as_patterns(self.pattern))
        self._beam  # noqa: B018 (made now, so that a wrong gain or file is refused at once)
        for name in ("azimuth_deg", "elevation_deg"):
            object.__setattr__(self, name, checked_angle(getattr(self, name), name))

    @cached_property
    def _beam(self) -> "FeedPattern | _CosinePattern":
        return (
            FeedPattern(as_patterns(self.pattern)) if self.gain_dbi is None else _CosinePattern(self.gain_dbi)
        )

    @property
    def direction(self) -> Floats:
        """The unit vector (x, y, z) from the centre of the face towards the horn."""
        return unit_vectors(self.azimuth_deg, self.elevation_deg)

    def facts(self, hz: float) -> dict[str, float]:
        """The horn as summary.json gives it. Its gain is that on its axis."""
        distance = millimetres(wavelengths(self.distance, hz, "distance"), hz)
        angles = {"azimuth_deg": self.azimuth_deg, "elevation_deg": self.elevation_deg}
        return {"distance_mm": distance, "gain_dbi": self._beam.gain_dbi(hz)} | angles

    def defining_numbers(self, hz: float) -> list[float]:
        """Numbers that change with the horn, for the checksum of a geometry."""
        return [*self.facts(hz).values(), *self._beam.defining_numbers]

    def caution(self, face: Face, hz: float) -> str | None:
        """Why this horn is too close to `face` for its pattern to hold, if it is. Lengths are at `hz`."""
        gain_dbi = self._beam.gain_dbi(hz)
        distance, gain = wavelengths(self.distance, hz, "distance"), 10 ** (gain_dbi / 10)
        # An aperture of this gain has the area G/4π. Within its squared diameter, it has not formed its beam.
        least = max(gain / np.pi**2, 2 * max(face.pitch))
        if distance >= least:
            return None
        return (
            f"at {self.distance}, the face is in the near field of a horn of {gain_dbi:.4g} dBi, where "
            f"its gain and pattern do not hold. They do from about {millimetres(least, hz):.0f} mm"
        )

    def arrival(self, places: Floats, hz: float) -> Arrival:
        """The wave at `places`, which are rows (0, y, z) in wavelengths at `hz`."""
        axis = self.direction
        paths = wavelengths(self.distance, hz, "distance") * axis - places
        lengths = np.linalg.norm(paths, axis=1)
        directions = paths / lengths[:, None]
        # The horn's own z, x and y are −axis, upward and sideways, and the wave leaves it along −directions.
        upward, sideways = field_axes(axis)
        cosines, up, side = (directions @ one for one in (axis, upward, sideways))
        field = self._beam.co_polar(np.column_stack([-up, -side, cosines]), hz)
        strengths = field / (4 * np.pi * lengths) * np.exp(-2j * np.pi * lengths)
        # Ludwig's third definition, which is the field of a horn without cross-polarisation.
        turned = (up / (1 + cosines))[:, None] * (directions + axis)
        return Arrival(directions, strengths, upward - turned)


class _CosinePattern:
    """The gain G·cos^q in front and none behind, where G = 2(q + 1). It is used like a `FeedPattern`."""

    def __init__(self, gain_dbi: float) -> None:
        if gain_dbi < LEAST_GAIN_DBI:
            raise InputError(
                f"gain_dbi is {gain_dbi:g}, but a horn radiates only forwards, so it has at least "
                f"{LEAST_GAIN_DBI:g} dBi"
            )
        self._dbi = gain_dbi
        self.defining_numbers: list[float] = []

    def gain_dbi(self, hz: float) -> float:
        return self._dbi

    def co_polar(self, directions: Floats, hz: float) -> Floats:
        gain, cosines = 10 ** (self._dbi / 10), directions[:, 2]
        return np.sqrt(gain * np.maximum(cosines, 0) ** max(gain / 2 - 1, 0) * (cosines > 0))
