"""The components of a far field that an antenna engineer names.

Circular polarisation has the IEEE's sense, with e^(+jωt). A field with one component, as that of Floquet
cells, is taken to lie along z in Ludwig's third definition about the face's normal, as a horn's does.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.errors import InputError
from rfsim.geometry.directions import field_axes, from_sines, spherical_vectors
from rfsim.radiation.field import Field

TOTAL = "total"
OPPOSITE = {"theta": "phi", "phi": "theta", "x": "y", "y": "x", "rhcp": "lhcp", "lhcp": "rhcp"}
# Rounding leaves some of any component, so ratios end here.
DEEPEST_DB = 100.0


def checked_polarization(name: object) -> str:
    if (known := str(name).strip().lower()) not in (TOTAL, *OPPOSITE):
        raise InputError(f"polarization must be one of {', '.join((TOTAL, *OPPOSITE))}, not {name!r}")
    return known


def weights(name: str, directions: Floats, polarisations: int) -> Complex:
    """What turns a field's own components into the named one, shaped (polarisations, *directions).

    The result has the phase of the field's own components, so "theta" and "phi" give −j·E_θ and −j·E_φ.
    """
    phi = np.arctan2(directions[..., 1], directions[..., 0])
    cos, sin, half = np.cos(phi), np.sin(phi), np.sqrt(0.5)
    of_theta, of_phi = {
        "theta": (1, 0),
        "phi": (0, 1),
        "x": (cos, -sin),
        "y": (sin, cos),
        "rhcp": (half, 1j * half),
        "lhcp": (half, -1j * half),
    }[name]
    both = np.array(np.broadcast_arrays(-np.asarray(of_theta), of_phi, phi)[:2], complex)
    if polarisations == 2:
        return both
    x, _, z = np.moveaxis(directions, -1, 0)
    co_polar = np.eye(3)[2] - (z / (1 + abs(x)))[..., None] * (directions + np.eye(3)[0])
    return np.einsum("p...,...pv,...v->...", both, field_axes(directions), co_polar)[None]


def component(values: Complex, directions: Floats, name: str) -> Complex:
    """Of `values` shaped (columns, polarisations, *directions). The second axis stays."""
    if name == TOTAL:
        return values
    return (weights(name, directions, values.shape[1]) * values).sum(axis=1, keepdims=True)


def counted_rows(rows: Complex, directions: Floats, name: str) -> Complex:
    """The same for a matrix that has a row for each polarisation of each direction."""
    if name == TOTAL:
        return rows
    return component(rows.reshape(len(directions), -1, rows.shape[1]).T, directions, name)[:, 0].T


def gains(values: Complex, directions: Floats, name: str) -> Floats:
    """The gain in that component, shaped (columns, *directions)."""
    counted = component(values, directions, name)
    return (counted.real**2 + counted.imag**2).sum(axis=1)


def axial_ratio_db(values: Complex, directions: Floats) -> Floats:
    """The major axis of the ellipse over its minor axis, shaped as `gains`."""
    right, left = (np.sqrt(gains(values, directions, name)) for name in ("rhcp", "lhcp"))
    return np.minimum(20 * np.log10((right + left + 1e-150) / (abs(right - left) + 1e-150)), DEEPEST_DB)


class Purity(NamedTuple):
    """The polarisation in one direction. The figures are NaN for a field that has only one component."""

    co_polar: str
    cross_polar_db: float
    axial_ratio_db: float

    @classmethod
    def of(cls, values: Complex, direction: Floats, name: str) -> "Purity":
        """For one column's `values`. With the `name` "total", the strongest named component is co-polar."""
        levels = {one: gains(values[None], direction, one).item() for one in OPPOSITE}
        if name == TOTAL:
            # Of components that are equal but for rounding, the first is named.
            name = next(one for one, level in levels.items() if level >= (1 - 1e-9) * max(levels.values()))
        if len(values) == 1 or not values.any():
            return cls(name, np.nan, np.nan)
        cross = 10 * np.log10((levels[OPPOSITE[name]] + 1e-300) / (levels[name] + 1e-300))
        return cls(
            name,
            float(np.clip(cross, -DEEPEST_DB, DEEPEST_DB)),
            axial_ratio_db(values[None], direction).item(),
        )


def polarised(field: Field, name: str) -> Field:
    """Only the named component of `field`."""
    return field if name == TOTAL else _Polarised(field, name)


@dataclass(frozen=True, eq=False)
class _Polarised(Field):
    field: Field
    name: str

    def __post_init__(self) -> None:
        vars(self).update(polarisations=1, whole=self.field.whole, in_front=self.field.in_front)

    @property
    def columns(self) -> int:
        return self.field.columns

    @property
    def size(self) -> Floats:
        return self.field.size

    def mixed(self, excitations: Complex | Floats) -> "_Polarised":
        return _Polarised(self.field.mixed(excitations), self.name)

    def covers(self, directions: Floats) -> np.ndarray:
        return self.field.covers(directions)

    def along(self, directions: Floats) -> Complex:
        return component(self.field.along(directions), directions, self.name)

    def radiated(self) -> Floats:
        """In both polarisations."""
        return self.field.radiated()

    def on_grid(self, v: Floats, w: Floats) -> Complex:
        return component(self.field.on_grid(v, w), from_sines(v, w[:, None]), self.name)

    def on_sphere(self, theta_deg: Floats, phi_deg: Floats) -> Complex:
        directions = spherical_vectors(theta_deg[:, None], phi_deg)
        return component(self.field.on_sphere(theta_deg, phi_deg), directions, self.name)
