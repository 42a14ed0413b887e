"""Directions in the open space before a face.

A direction is (cos el·cos az, cos el·sin az, sin el). x points out of the face, and y and z are the
stack's own. θ is measured from +z and φ from +x towards +y, so θ = 90° − elevation and φ = azimuth.
A field is split along the unit vectors of rising elevation and of rising azimuth.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Floats, finite_array, real_number
from rfsim.errors import InputError, warn
from rfsim.geometry.face import Face


def checked_angle(value: object, name: str) -> float:
    """An azimuth or an elevation in degrees, refused unless it is in front of the face."""
    angle = real_number(value, name, -90, 90)
    if abs(angle) == 90:
        raise InputError(f"{name} = {angle:g} lies in the plane of the face; it must be between -90 and 90")
    return angle


def unit_vectors(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Floats:
    """The directions (x, y, z), on a new last axis."""
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], axis=-1)


def spherical_vectors(theta_deg: ArrayLike, phi_deg: ArrayLike) -> Floats:
    """The same from θ and φ. A direction at a pole leans by a trifle, so that it keeps its φ."""
    theta, phi = np.broadcast_arrays(np.radians(theta_deg), np.radians(phi_deg))
    level = np.where(abs(np.sin(theta)) < 1e-12, 1e-12, np.sin(theta))
    return np.stack([level * np.cos(phi), level * np.sin(phi), np.cos(theta)], axis=-1)


def spherical_deg(directions: Floats) -> tuple[Floats, Floats]:
    """θ from +z, and φ from +x towards +y, of each of `directions`."""
    azimuth, elevation = angles_deg(directions)
    return 90 - elevation, azimuth


def from_sines(v: ArrayLike, w: ArrayLike) -> Floats:
    """The directions whose y and z components are `v` and `w`. Beyond the horizon, x is 0."""
    y, z = np.broadcast_arrays(v, w)
    return np.stack([np.sqrt(np.maximum(1 - y**2 - z**2, 0)), y, z], axis=-1)


def angles_deg(directions: Floats) -> tuple[Floats, Floats]:
    """The azimuth and the elevation of each of `directions`."""
    x, y, z = np.moveaxis(directions, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def field_axes(directions: Floats) -> Floats:
    """The unit vectors of rising elevation and of rising azimuth, shaped (..., 2, 3)."""
    x, y, z = np.moveaxis(directions, -1, 0)
    azimuth = np.arctan2(y, x)
    cos, sin = np.cos(azimuth), np.sin(azimuth)
    upward = np.stack([-z * cos, -z * sin, np.hypot(x, y)], axis=-1)
    sideways = np.stack([-sin, cos, np.zeros_like(cos)], axis=-1)
    return np.stack([upward, sideways], axis=-2)


class Angles(NamedTuple):
    """One of the two ways to give a direction, as a first and a second angle in degrees."""

    names: tuple[str, str]
    symbols: tuple[str, str]
    limits: tuple[float, float]
    """The largest size of each."""
    vectors: Callable[[ArrayLike, ArrayLike], Floats]
    of: Callable[[Floats], tuple[Floats, Floats]]

    @property
    def keys(self) -> tuple[str, str]:
        return f"{self.names[0]}_deg", f"{self.names[1]}_deg"

    @property
    def titles(self) -> list[str]:
        """The symbols as they start a label. A Greek letter stays small."""
        return [symbol.capitalize() if symbol.isascii() else symbol for symbol in self.symbols]

    def checked(self, values: ArrayLike, which: int) -> Floats:
        """`values` as the first (0) or the second (1) angle."""
        angles, limit = finite_array(values, self.keys[which], float), self.limits[which]
        if not angles.size or abs(angles).max() > limit:
            raise InputError(f"{self.keys[which]} must be one or more angles from -{limit:g} to {limit:g}")
        return angles

    def describe(self, direction: Floats) -> str:
        first, second = (round(float(angle), 1) + 0.0 for angle in self.of(direction))
        return f"{self.symbols[0]} {first:g}°, {self.symbols[1]} {second:g}°"


AZIMUTH_ELEVATION = Angles(
    ("azimuth", "elevation"), ("azimuth", "elevation"), (360, 90), unit_vectors, angles_deg
)
THETA_PHI = Angles(("theta", "phi"), ("θ", "φ"), (180, 360), spherical_vectors, spherical_deg)
describe = AZIMUTH_ELEVATION.describe


def given_angles(
    azimuth_deg: Any, elevation_deg: Any, theta_deg: Any, phi_deg: Any
) -> tuple[Angles, Floats, Floats]:
    """Which pair of angles a user gave, and the two. The second is 0 by default."""
    if theta_deg is None and phi_deg is None and azimuth_deg is not None:
        angles, first, second = AZIMUTH_ELEVATION, azimuth_deg, elevation_deg
    elif theta_deg is not None and azimuth_deg is None and not np.any(elevation_deg):
        angles, first, second = THETA_PHI, theta_deg, phi_deg
    else:
        raise InputError(
            "give a direction either as azimuth_deg and elevation_deg, or as theta_deg and phi_deg"
        )
    return angles, angles.checked(first, 0), angles.checked(0.0 if second is None else second, 1)


def check_in_front(directions: Floats, what: str, grazing: bool = False) -> None:
    """Refuse `directions` behind a face, and those in its plane unless `grazing` ones are allowed."""
    if (outside := directions[directions[..., 0] < (-1e-9 if grazing else 1e-9)]).size:
        place = "behind" if outside[0, 0] < -1e-9 else "in the plane of"
        raise InputError(
            f"{what} at {describe(outside[0])} ({THETA_PHI.describe(outside[0])}) lies {place} the face. "
            "That looks along +x, or θ = 90° and φ = 0°, so azimuth and elevation are from -90 to 90"
        )


def grating_lobe(direction: Floats, face: Face, scale: float) -> Floats | None:
    """The grating lobe nearest to broadside that goes with a beam, if there is one.

    The face is in design wavelengths, and `scale` is the frequency over the design frequency.
    """
    # A single row or column has no lobes across it.
    steps = np.where(np.array(face.shape) > 1, 1 / (scale * np.array(face.pitch)), 4.0)
    nearest = np.round(-direction[1:] / steps)
    orders = nearest + np.array([(m, n) for m in (-1, 0, 1) for n in (-1, 0, 1)])
    lobes = direction[1:] + steps * orders[orders.any(axis=1)]
    v, w = lobes[np.hypot(*lobes.T).argmin()]
    return from_sines(v, w) if np.hypot(v, w) < 1 - 1e-9 else None


def warn_of_grating_lobes(face: Face, scale: float, directions: Iterable[Floats], what: str) -> None:
    """One warning, for the first of `directions` that has a grating lobe. `what` stands in each of them."""
    lobes = [(one, lobe) for one in directions if (lobe := grating_lobe(one, face, scale)) is not None]
    if lobes:
        (direction, lobe), pitch = lobes[0], " × ".join(f"{scale * step:.3g}" for step in face.pitch)
        others = f", and so have {len(lobes) - 1} more" if len(lobes) > 1 else ""
        warn(
            f"the pitch of {pitch} λ lets in grating lobes: {what} at {describe(direction)} has one at "
            f"{describe(lobe)}{others}"
        )
