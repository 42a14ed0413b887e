"""The far-field pattern of a model at some settings."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats, finite_array
from rfsim.cells.banks import require_model
from rfsim.errors import InputError, plural
from rfsim.geometry.directions import unit_vectors
from rfsim.models.base import Model
from rfsim.networks.frequency import format_frequency, parse_frequency
from rfsim.radiation.far_field import FarField
from rfsim.radiation.lobes import BeamFigures, Lobes, decibels
from rfsim.targets.base import as_matrix

# The default grid takes the coarsest step that gives two samples in a beamwidth, within this many values.
STEPS_DEG, MOST_DEFAULT = (1.0, 0.5, 0.25), 2**20
MOST_VALUES = 2**26


@dataclass(frozen=True, eq=False, repr=False)
class Pattern:
    """What `pattern` gives: the realised gain over the hemisphere, and the figures of its strongest lobe.

    Each figure is a number, or for several inputs an array with one for each. The figures are found in the
    whole hemisphere, and do not depend on the grid. One that does not exist is NaN.
    """

    frequency: float
    """In Hz."""
    azimuth_deg: Floats
    elevation_deg: Floats
    """With `azimuth_deg`: the axes of the grid."""
    _field: FarField
    _aims: Floats | None = None

    @property
    def inputs(self) -> int:
        """The number of inputs, or of excitations."""
        return self._field.columns

    @cached_property
    def gain_dbi(self) -> Floats:
        """The realised gain in both polarisations together, shaped (inputs, elevations, azimuths)."""
        return decibels((self._grid.real**2 + self._grid.imag**2).sum(axis=1))

    @cached_property
    def phase_deg(self) -> Floats:
        """The phase of the field along the elevation, referred to the centre of the face. Shaped alike."""
        return np.angle(self._grid[:, 0], deg=True)

    @property
    def peak_gain_dbi(self) -> Any:
        return self._figure("peak_gain_dbi")

    @property
    def peak_azimuth_deg(self) -> Any:
        return self._figure("peak_azimuth_deg")

    @property
    def peak_elevation_deg(self) -> Any:
        return self._figure("peak_elevation_deg")

    @property
    def beamwidth_deg(self) -> Any:
        """The azimuth between the half-power points, at the peak's elevation."""
        return self._figure("beamwidth_deg")

    @property
    def elevation_beamwidth_deg(self) -> Any:
        """The elevation between the half-power points, at the peak's azimuth."""
        return self._figure("elevation_beamwidth_deg")

    @property
    def sidelobe_db(self) -> Any:
        """The highest other lobe anywhere in the hemisphere, against the peak."""
        return self._figure("sidelobe_db")

    def at(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Floats:
        """The gain in dBi in any directions. The angles broadcast, and the inputs are a new first axis."""
        return decibels((abs(self.fields(azimuth_deg, elevation_deg)) ** 2).sum(axis=1))

    def fields(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Complex:
        """As `at`, for the field, whose square is the gain. Its second axis holds the polarisations."""
        directions = unit_vectors(
            _angles(azimuth_deg, "azimuth_deg"), _angles(elevation_deg, "elevation_deg")
        )
        values = self._field.along(directions.reshape(-1, 3))
        return values.reshape(*values.shape[:2], *directions.shape[:-1])

    @property
    def size(self) -> Floats:
        """The face's width and height in wavelengths."""
        return self._field.size

    def column(self, index: int) -> FarField:
        """The field of one input, counted from 0."""
        return self._field.mixed(np.eye(self.inputs)[:, [index]])

    def lobes(self, index: int) -> Lobes:
        return Lobes(self.column(index), None if self._aims is None else self._aims[index % len(self._aims)])

    @cached_property
    def figures(self) -> list[BeamFigures]:
        """All the figures of each input."""
        return [self.lobes(column).figures() for column in range(self.inputs)]

    def __repr__(self) -> str:
        first = self.figures[0]
        return (
            f"<Pattern of {plural(self.inputs, 'input')} at {format_frequency(self.frequency)}: input 1 "
            f"peaks at {first.peak_gain_dbi:.1f} dBi, azimuth {first.peak_azimuth_deg:.1f}°, "
            f"elevation {first.peak_elevation_deg:.1f}°>"
        )

    def _figure(self, name: str) -> Any:
        values = [getattr(one, name) for one in self.figures]
        return values[0] if len(values) == 1 else np.array(values)

    @cached_property
    def _grid(self) -> Complex:
        azimuths, elevations = np.radians(self.azimuth_deg), np.radians(self.elevation_deg)
        return self._field.on_grid(np.outer(np.cos(elevations), np.sin(azimuths)), np.sin(elevations))


def pattern(
    model: Model,
    settings: ArrayLike,
    *,
    azimuth_deg: ArrayLike | None = None,
    elevation_deg: ArrayLike | None = None,
    frequency: str | float | None = None,
    excitations: ArrayLike | None = None,
) -> Pattern:
    """The far field of a `Surface` at `settings`, for each of its inputs alone.

    azimuth_deg, elevation_deg: the axes of the grid, from −90 to 90. The default is all of that range, in
        steps of 1°, or finer for a narrow beam.
    frequency: by default, the middle one of the model's.
    excitations: a matrix whose columns drive the inputs together. Each column then has one pattern.

        found = rfsim.pattern(surface, result.settings)
        print(found.peak_azimuth_deg, found.beamwidth_deg, found.sidelobe_db, found.at(30))
    """
    require_model(model)
    model.require_radiation()
    if frequency is not None:
        model = model.at(parse_frequency(frequency))
    hz = float(model.frequencies[model.middle])
    field = model.far_field(model.banks.matrices(model.banks.checked(settings), hz), model.middle)
    if excitations is not None:
        drives = as_matrix(excitations, "excitations")
        if len(drives) != model.inputs:
            raise InputError(f"excitations has {len(drives)} rows, but the model has {model.inputs} inputs")
        field = field.mixed(drives / np.maximum(np.linalg.norm(drives, axis=0), 1e-300))
    azimuths, elevations = (
        default if given is None else _angles(given, name).ravel()
        for given, name, default in zip(
            (azimuth_deg, elevation_deg), ("azimuth_deg", "elevation_deg"), _default_axes(field), strict=True
        )
    )
    if (count := field.columns * len(azimuths) * len(elevations)) > MOST_VALUES:
        raise InputError(f"the pattern would have {count:,} values; the limit is {MOST_VALUES:,}")
    return Pattern(hz, azimuths, elevations, field)


def _default_axes(field: FarField) -> list[Floats]:
    steps = np.array([next((s for s in STEPS_DEG if s <= 25 / size), STEPS_DEG[-1]) for size in field.size])
    while field.columns * np.prod(180 / steps) > MOST_DEFAULT and steps.min() < 4:
        steps[steps.argmin()] *= 2
    return [np.linspace(-90, 90, round(180 / step) + 1) for step in steps]


def _angles(values: ArrayLike, name: str) -> Floats:
    angles = finite_array(values, name, float)
    if not angles.size or abs(angles).max() > 90:
        raise InputError(f"{name} must be one or more angles from -90 to 90, in front of the face")
    return angles
