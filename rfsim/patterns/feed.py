"""A horn's pattern from a file, as the one linear polarisation that rfsim's horns have.

The horn radiates along the file's +z. Its co-polar field is that of Ludwig's third definition, along the
field on its axis, and the file's x and y are turned so that this field points upwards.
"""

from dataclasses import replace

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.errors import InputError, plural, warn
from rfsim.patterns.fields import Fields
from rfsim.patterns.patterns import Patterns
from rfsim.patterns.sphere import Grid

_LEAST_AXIAL_RATIO_DB = 10.0
_MOST_DIP_DB = 10.0
_MOST_CROSS_POLAR = 0.05
"""The share of the power that may be dropped without a word."""


class FeedPattern:
    def __init__(self, patterns: Patterns) -> None:
        self.name = name = patterns.name
        if len(patterns) != 1 or patterns.ports is not None:
            raise InputError(
                f"a horn has one pattern and no ports, but {name} gives {plural(len(patterns), 'port')}"
            )
        if patterns.frequencies is None and len(patterns.sampled) > 1:
            raise patterns.without_frequencies()
        self._turn = _polarisation_deg(patterns)
        if not patterns.grid.all_round:
            patterns = _completed(patterns, self._turn)
            patterns.warn_if_coarse()
        self._patterns = patterns
        self._check_power()

    @property
    def defining_numbers(self) -> list[float]:
        """A weighted sum of each frequency's field, rounded so that it is the same on every machine."""
        fields = (one.along(*one.grid.angles).ravel() for one in self._patterns.sampled)
        return [float(f"{abs(field @ np.sin(np.arange(len(field)))):.5g}") for field in fields]

    def gain_dbi(self, hz: float) -> float:
        """On the axis."""
        return round(20 * float(np.log10(abs(self.co_polar(np.array([[0.0, 0.0, 1.0]]), hz)[0]))), 4)

    def co_polar(self, directions: Floats, hz: float) -> Complex:
        """The root of the gain, with its phase. In `directions`, z is the axis and x the field on it."""
        x, y, z = directions.T
        theta, phi = np.degrees(np.arctan2(np.hypot(x, y), z)), np.degrees(np.arctan2(y, x))
        return _ludwig(self._patterns.along(theta, phi + self._turn, hz)[..., 0], phi)[0]

    def _check_power(self) -> None:
        grid, radiated = self._patterns.grid, self._patterns.radiated
        if radiated.max() > 1.05 or (grid.whole and radiated.min() < 0.3):
            share = radiated.max() if radiated.max() > 1.05 else radiated.min()
            watts = self._patterns.origins[0].watts[0]
            warn(
                f"{self.name}: the horn radiates {100 * share:.3g} % of the {watts:.4g} W for which its "
                "fields are taken. If they are for another power, give incident_power"
            )
        theta, phi = grid.angles
        forwards = grid.solid_angles * (theta <= 90)
        for fields in self._patterns.sampled:
            co, cross = (
                forwards @ abs(part) ** 2 for part in _ludwig(fields.local[..., 0], phi - self._turn)
            )
            if cross > _MOST_CROSS_POLAR * (co + cross):
                warn(
                    f"{self.name}: {100 * cross / (co + cross):.0f} % of the horn's forward power is "
                    "cross-polar. A horn has one polarisation here, so that part is left out"
                )
                return


def _ludwig(fields: Complex, phi_deg: Floats) -> tuple[Complex, Complex]:
    """(E_θ, E_φ) as the components along φ = 0 and across it."""
    cos, sin = np.cos(np.radians(phi_deg)), np.sin(np.radians(phi_deg))
    return fields[:, 0] * cos - fields[:, 1] * sin, fields[:, 0] * sin + fields[:, 1] * cos


def _polarisation_deg(patterns: Patterns) -> float:
    """The φ of the field on the axis, at the middle frequency."""
    fields, (theta, phi) = patterns.sampled[len(patterns.sampled) // 2], patterns.grid.angles
    gains = (abs(fields.local[..., 0]) ** 2).sum(axis=1)
    if theta[0] != 0 or not gains[0] > gains.max() * 10 ** (-_MOST_DIP_DB / 10):
        peak = gains.argmax()
        raise InputError(
            f"{patterns.name}: a horn must radiate along the file's +z, at θ = 0°, but this pattern covers "
            f"{patterns.grid} and peaks at θ = {theta[peak]:g}°, φ = {phi[peak]:g}°"
        )
    (x,), (y,) = _ludwig(fields.local[:1, :, 0], phi[:1])
    # x² + y² has the phase of the major axis twice over, and its size shows how flat the ellipse is.
    flatness = abs(x**2 + y**2) / gains[0]
    if (1 + flatness) < (1 - flatness) * 10 ** (_LEAST_AXIAL_RATIO_DB / 10):
        ratio_db = 10 * np.log10((1 + flatness) / (1 - flatness))
        raise InputError(
            f"{patterns.name}: the axial ratio on the axis is {ratio_db:.1f} dB, but rfsim's horns are "
            "linearly polarised"
        )
    angle = np.degrees(np.arctan2(2 * (x * y.conjugate()).real, abs(x) ** 2 - abs(y) ** 2)) / 2
    return float((angle + 45) % 180 - 45)


def _completed(patterns: Patterns, turn_deg: float) -> Patterns:
    """Cuts in a quarter or a half of the circle of φ, with their mirror images in the planes xz and yz."""
    grid, parity = patterns.grid, 1 if abs(turn_deg) < 45 else -1
    # Each image gives its φ, and the signs of E_θ and E_φ. The file's own cuts come last, and so win.
    images = [(180 + grid.phi_deg, (-1, -1)), (180 - grid.phi_deg, (-parity, parity))]
    images += [(-grid.phi_deg, (parity, -parity)), (grid.phi_deg, (1, 1))]
    sources = {
        round(float(phi), 6) % 360: (cut, signs) for phis, signs in images for cut, phi in enumerate(phis)
    }
    whole = Grid(grid.theta_deg, np.array(sorted(sources)), grid.ground)
    if not whole.all_round or min(abs(turn_deg), abs(turn_deg - 90)) > 1:
        raise InputError(
            f"{patterns.name} covers only {grid}. A horn needs every φ, or else cuts from φ = 0° to 90° and "
            "a field along x or y"
        )
    cuts, signs = (np.array(part) for part in zip(*(sources[phi] for phi in whole.phi_deg), strict=True))
    sampled, stray = [], 0.0
    for fields in patterns.sampled:
        given = fields.along(*grid.angles)[..., 0]
        cross = _ludwig(given, grid.angles[1] - turn_deg)[1][grid.angles[1] % 90 == 0]
        stray = max(stray, abs(cross).max(initial=0) / np.sqrt(fields.peak_gains[0]))
        mirrored = given.reshape(*grid.shape, 2)[:, cuts] * signs
        sampled.append(Fields(whole, np.ascontiguousarray(mirrored).reshape(-1, 2, 1), np.zeros((1, 3))))
    # A horn with these symmetries has no cross-polar field in its principal planes.
    if stray > 0.01:
        warn(
            f"{patterns.name} covers {grid}, and the rest is taken to mirror that. But the horn is not quite "
            f"symmetric: its principal planes have a cross-polar level of {20 * np.log10(stray):.0f} dB"
        )
    return replace(patterns, sampled=tuple(sampled))
