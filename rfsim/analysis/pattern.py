"""The far-field pattern of a model at some settings."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats
from rfsim.cells.banks import require_model
from rfsim.errors import InputError, plural
from rfsim.geometry.directions import (
    AZIMUTH_ELEVATION,
    THETA_PHI,
    Angles,
    check_in_front,
    given_angles,
    spherical_vectors,
    unit_vectors,
)
from rfsim.models.base import Model
from rfsim.networks.frequency import format_frequency, parse_frequency
from rfsim.radiation.field import Field
from rfsim.radiation.lobes import BeamFigures, Lobes, decibels, lobes_of
from rfsim.radiation.polarisation import TOTAL, Purity, checked_polarization, component, gains, polarised
from rfsim.targets.base import as_matrix

# The default grid takes the coarsest step that gives two samples in a beamwidth, within this many values.
STEPS_DEG, MOST_DEFAULT = (1.0, 0.5, 0.25), 2**20
MOST_VALUES = 2**26


@dataclass(frozen=True, eq=False, repr=False)
class Pattern:
    """What `pattern` gives: the realised gain on a grid of directions, and the figures of its strongest lobe.

    Each figure is a number, or for several inputs an array with one for each. The figures are found in all
    the directions that the model covers, and do not depend on the grid. One that does not exist is NaN.
    """

    frequency: float
    """The frequency, in Hz."""
    azimuth_deg: Floats
    """One axis of the grid."""
    elevation_deg: Floats
    """The other axis of the grid."""
    _field: Field
    _aims: Floats | None = None
    polarization: str = TOTAL
    """The component that the gains and the lobes count."""

    @property
    def inputs(self) -> int:
        """The number of inputs, or of excitations."""
        return self._field.columns

    @property
    def theta_deg(self) -> Floats:
        """The same axis as `elevation_deg`, measured from +z."""
        return 90 - self.elevation_deg

    @property
    def phi_deg(self) -> Floats:
        """The same axis as `azimuth_deg`."""
        return self.azimuth_deg

    @cached_property
    def gain_dbi(self) -> Floats:
        """The realised gain, shaped (inputs, elevations, azimuths). It is NaN where the data has no field."""
        directions, values = self.grid
        return np.where(
            self._field.covers(directions), decibels(gains(values, directions, self.polarization)), np.nan
        )

    @cached_property
    def phase_deg(self) -> Floats:
        """The phase of the counted component, or for "total" that along the elevation. Shaped alike.

        It is referred to the centre of the face, or to the origin of imported patterns.
        """
        directions, values = self.grid
        return np.angle(component(values, directions, self.polarization)[:, 0], deg=True)

    @property
    def peak_gain_dbi(self) -> Any:
        """The realised gain at the top of the strongest lobe."""
        return self._figure("peak_gain_dbi")

    @property
    def peak_azimuth_deg(self) -> Any:
        """The azimuth of that peak."""
        return self._figure("peak_azimuth_deg")

    @property
    def peak_elevation_deg(self) -> Any:
        """The elevation of that peak."""
        return self._figure("peak_elevation_deg")

    @property
    def peak_theta_deg(self) -> Any:
        """The angle θ of that peak, from +z."""
        return 90 - self.peak_elevation_deg

    @property
    def peak_phi_deg(self) -> Any:
        """The angle φ of that peak, from +x towards +y."""
        return self.peak_azimuth_deg

    @property
    def beamwidth_deg(self) -> Any:
        """The azimuth between the half-power points, at the peak's elevation.

        For imported patterns it is the angle along the great circle that leaves the peak towards φ.
        """
        return self._figure("beamwidth_deg")

    @property
    def elevation_beamwidth_deg(self) -> Any:
        """The elevation between the half-power points, at the peak's azimuth."""
        return self._figure("elevation_beamwidth_deg")

    @property
    def sidelobe_db(self) -> Any:
        """The highest other lobe anywhere, against the peak."""
        return self._figure("sidelobe_db")

    @property
    def directivity_dbi(self) -> Any:
        """The peak's gain against the power in the whole pattern, or NaN if the data covers only a part."""
        return _single(np.atleast_1d(self.peak_gain_dbi) - decibels(self.radiated))

    @property
    def cross_polar_db(self) -> Any:
        """The opposite polarisation against the counted one, at the peak, or NaN for Floquet cells.

        For "total", it is against the strongest of theta, phi, x, y, rhcp and lhcp.
        """
        return _single([self.purity(k, peak).cross_polar_db for k, peak in enumerate(self.peaks)])

    @property
    def axial_ratio_db(self) -> Any:
        """At the peak: 0 dB for a circular field, and at most 100 dB. It is NaN for Floquet cells."""
        return _single([self.purity(k, peak).axial_ratio_db for k, peak in enumerate(self.peaks)])

    def at(
        self,
        azimuth_deg: ArrayLike | None = None,
        elevation_deg: ArrayLike = 0.0,
        *,
        theta_deg: ArrayLike | None = None,
        phi_deg: ArrayLike | None = None,
    ) -> Floats:
        """The gain in dBi in any directions, shaped (inputs, ...).

        Give `azimuth_deg` and `elevation_deg`, or `theta_deg` and `phi_deg`. The angles broadcast.
        """
        directions = self._checked(*given_angles(azimuth_deg, elevation_deg, theta_deg, phi_deg))
        return decibels(gains(self.values(directions), directions, self.polarization))

    def fields(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Complex:
        """As `at`, for the field, whose square is the gain. Its second axis holds the polarisations."""
        return self.values(self._checked(*given_angles(azimuth_deg, elevation_deg, None, None)))

    def spherical_fields(self, theta_deg: ArrayLike, phi_deg: ArrayLike) -> Complex:
        """E_θ and E_φ, shaped (inputs, 2, ...), whose squares add to the gain. They are 0 behind a board."""
        directions = spherical_vectors(THETA_PHI.checked(theta_deg, 0), THETA_PHI.checked(phi_deg, 1))
        values = self.values(directions)
        return 1j * np.hstack([component(values, directions, name) for name in THETA_PHI.names])

    def values(self, directions: Floats) -> Complex:
        """The whole field along unit vectors, shaped (inputs, polarisations, ...)."""
        values = self._field.along(directions.reshape(-1, 3))
        return values.reshape(*values.shape[:2], *directions.shape[:-1])

    @property
    def field(self) -> Field:
        return self._field

    @property
    def whole(self) -> bool:
        """Whether the field is known wherever it is not zero."""
        return self._field.whole

    @property
    def angles(self) -> Angles:
        """The angles that are natural for this antenna."""
        return AZIMUTH_ELEVATION if self._field.in_front else THETA_PHI

    @property
    def size(self) -> Floats:
        """The antenna's width and height in wavelengths."""
        return self._field.size

    @cached_property
    def grid(self) -> tuple[Floats, Complex]:
        """The grid's directions, and the whole field there."""
        directions = spherical_vectors(self.theta_deg[:, None], self.phi_deg)
        return directions, self._field.on_sphere(self.theta_deg, self.phi_deg)

    @cached_property
    def radiated(self) -> Floats:
        """The share of each input's power that is in the pattern, or NaN if the data covers only a part."""
        return self._field.radiated() if self.whole else np.full(self.inputs, np.nan)

    @property
    def peaks(self) -> Floats:
        """The direction of each input's strongest lobe."""
        return unit_vectors(
            *np.nan_to_num([(f.peak_azimuth_deg, f.peak_elevation_deg) for f in self.figures]).T
        )

    def purity(self, index: int, direction: Floats) -> Purity:
        return Purity.of(self.values(direction)[index], direction, self.polarization)

    def column(self, index: int) -> Field:
        """The counted field of one input, from 0."""
        return polarised(self._field.mixed(np.eye(self.inputs)[:, [index]]), self.polarization)

    def lobes(self, index: int) -> Lobes:
        return lobes_of(
            self.column(index), None if self._aims is None else self._aims[index % len(self._aims)]
        )

    @cached_property
    def figures(self) -> list[BeamFigures]:
        """All the figures of each input."""
        return [self.lobes(column).figures() for column in range(self.inputs)]

    def __repr__(self) -> str:
        return (
            f"<Pattern of {plural(self.inputs, 'input')} at {format_frequency(self.frequency)}: input 1 "
            f"peaks at {self.figures[0].peak_gain_dbi:.1f} dBi, {self.angles.describe(self.peaks[0])}>"
        )

    def _figure(self, name: str) -> Any:
        return _single([getattr(one, name) for one in self.figures])

    def _checked(self, angles: Angles, first: Floats, second: Floats) -> Floats:
        try:
            directions = angles.vectors(first, second)
        except ValueError:
            raise InputError(f"{' and '.join(angles.keys)} must have shapes that broadcast") from None
        if self._field.in_front:
            check_in_front(directions, "a direction", grazing=True)
        elif (outside := directions[~self._field.covers(directions)]).size:
            raise InputError(
                f"the patterns leave out {angles.describe(outside[0])}; rfsim does not extrapolate"
            )
        return directions


def _single(values: Any) -> Any:
    return float(values[0]) if len(values) == 1 else np.array(values)


def pattern(
    model: Model,
    settings: ArrayLike,
    *,
    azimuth_deg: ArrayLike | None = None,
    elevation_deg: ArrayLike | None = None,
    frequency: str | float | None = None,
    excitations: ArrayLike | None = None,
    theta_deg: ArrayLike | None = None,
    phi_deg: ArrayLike | None = None,
    polarization: str = TOTAL,
) -> Pattern:
    """The far field of a `Surface`, or of a model with `patterns`, at `settings` and for each input alone.

    azimuth_deg, elevation_deg: the axes of the grid. The default is the hemisphere before a face, or the
        whole sphere for imported patterns, in steps of 1° or 2°, or finer for a narrow beam.
    theta_deg, phi_deg: the same axes, given as θ from +z and φ from +x.
    polarization: the component that counts, as for `Beam`.
    frequency: text such as "28 GHz", or a number of Hz. The default is the middle one of the model's.
    excitations: a matrix whose columns drive the inputs together. Each column then has one pattern.

    Returns a `Pattern`.

        found = rfsim.pattern(surface, result.settings)
        print(found.peak_azimuth_deg, found.beamwidth_deg, found.sidelobe_db, found.at(30))
    """
    require_model(model)
    if frequency is not None:
        model = model.at(parse_frequency(frequency))
    hz = float(model.frequencies[model.middle])
    field = model.far_field(model.banks.matrices(model.banks.checked(settings), hz), model.middle)
    if excitations is not None:
        drives = as_matrix(excitations, "excitations")
        if len(drives) != model.inputs:
            raise InputError(f"excitations has {len(drives)} rows, but the model has {model.inputs} inputs")
        field = field.mixed(drives / np.maximum(np.linalg.norm(drives, axis=0), 1e-300))
    if (theta_deg is not None or phi_deg is not None) and (
        azimuth_deg is not None or elevation_deg is not None
    ):
        raise InputError("give the grid either as azimuth_deg and elevation_deg, or as theta_deg and phi_deg")
    azimuths, elevations = _default_axes(field)
    for given, angles, which in ((azimuth_deg, AZIMUTH_ELEVATION, 0), (phi_deg, THETA_PHI, 1)):
        azimuths = azimuths if given is None else angles.checked(given, which).ravel()
    if elevation_deg is not None:
        elevations = AZIMUTH_ELEVATION.checked(elevation_deg, 1).ravel()
    if theta_deg is not None:
        elevations = 90 - THETA_PHI.checked(theta_deg, 0).ravel()
    if (count := field.columns * len(azimuths) * len(elevations)) > MOST_VALUES:
        raise InputError(f"the pattern would have {count:,} values; the limit is {MOST_VALUES:,}")
    if field.in_front:
        check_in_front(
            np.vstack([unit_vectors(azimuths, 0), unit_vectors(0, elevations)]), "the grid", grazing=True
        )
    return Pattern(hz, azimuths, elevations, field, polarization=checked_polarization(polarization))


def _default_axes(field: Field) -> list[Floats]:
    known, spans = (STEPS_DEG, (180, 180)) if field.in_front else ((2.0, *STEPS_DEG), (360, 180))
    steps = np.array([next((s for s in known if s <= 25 / size), known[-1]) for size in field.size])
    while field.columns * np.prod(spans / steps) > MOST_DEFAULT and steps.min() < 4:
        steps[steps.argmin()] *= 2
    return [
        np.linspace(-span / 2, span / 2, round(span / step) + 1)
        for span, step in zip(spans, steps, strict=True)
    ]
