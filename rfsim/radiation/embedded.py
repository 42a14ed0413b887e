"""The radiation of ports whose embedded patterns come from a field solver.

With F_n the field of a unit wave into port n while the others are matched, the waves a radiate Σ a_n·F_n.
Those are the waves of the solver's own network. A model has renormalised that network, and has closed the
ports that it does not use, so a = T·(the waves into the model's ports).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import skrf

from rfsim.arrays import Complex, Floats
from rfsim.errors import InputError, naming
from rfsim.geometry.directions import spherical_deg
from rfsim.networks.align import inside, nearest_points, resample
from rfsim.networks.ports import incident_waves
from rfsim.patterns.balance import check_balance
from rfsim.patterns.patterns import SAME_FREQUENCY, Patterns
from rfsim.patterns.sphere import Grid, unit_vectors
from rfsim.provenance import Provenance
from rfsim.radiation.base import Radiation
from rfsim.radiation.field import Field

# E_θ points down and E_φ along the azimuth, and a field Φ has the factor −j.
_FROM_THETA_PHI = np.array([1j, -1j])
_BLOCK = 2**20


class Embedded(Radiation):
    """The `patterns` of a `network`, in a model that keeps its ports `inputs` and `radiating`, from 0.

    An input that is None belongs to another network. Nothing enters the ports `probes`, and all other ports
    end in `termination`.
    """

    polarisations = 2

    def __init__(
        self,
        patterns: Patterns,
        network: skrf.Network,
        z0: float,
        radiating: Sequence[int],
        inputs: Sequence[int | None],
        probes: Sequence[int] = (),
        termination: str | complex = "matched",
    ) -> None:
        self.patterns, self.ports = patterns.of(network)
        # A calibrated network includes the cables, so its power need not balance.
        if Provenance.read(network.comments).calibration is None:
            check_balance(self.patterns, network, self.ports)
        driven = [*radiating, *(port for port in inputs if port is not None)]
        waves = incident_waves(network, [*driven, *probes], termination, z0)[:, self.ports, : len(driven)]
        self._f, self._name, self._radiating = network.f.copy(), network.name, len(radiating)
        self._waves = waves[:1] if (waves == waves[:1]).all() else waves
        self._waves = np.pad(self._waves, ((0, 0), (0, 0), (0, list(inputs).count(None))))
        self.ahead = patterns.grid.directions[[patterns.sampled[0].strongest]]

    def frequencies(self, points: Floats) -> Floats:
        """The patterns' own frequencies in the band of a model's `points`, or all if none lies there."""
        own = self.patterns.frequencies
        assert own is not None
        nearest = points[nearest_points(points, own)[0]]
        own = np.where(abs(nearest - own) <= SAME_FREQUENCY * own, nearest, own)
        kept = own[inside(own, points[0], points[-1])]
        return kept if kept.size else own

    def rows(self, directions: Floats, hz: float) -> tuple[Complex, Complex]:
        self.patterns.check_covers(*spherical_deg(directions))
        rows = EmbeddedField(self.patterns, self._mixing(hz), hz).along(directions).T
        rows = rows.reshape(2 * len(directions), -1)
        return rows[:, : self._radiating], rows[:, self._radiating :]

    def far_field(self, launched: Complex, driven: Complex, hz: float) -> Field:
        return EmbeddedField(self.patterns, self._mixing(hz) @ np.vstack([launched, driven]), hz)

    def check_beams(self, directions: Floats, frequencies: Floats, what: str) -> None:
        with naming(what):
            self.patterns.check_covers(*spherical_deg(directions))

    def aperture(self, frequencies: Floats) -> tuple[Floats, Floats]:
        low, high = (np.full(2, self.patterns.nearest(hz).span) for hz in frequencies[[0, -1]])
        return high, low

    def unknown(self, hz: float) -> str | None:
        try:
            self.patterns.point(hz)
        except InputError as error:
            return str(error)
        return None

    def _mixing(self, hz: float) -> Complex:
        """T, shaped (patterns, the radiating ports and then the inputs)."""
        return self._waves[0] if len(self._waves) == 1 else resample(self._f, self._waves, hz, self._name)[0]


@dataclass(frozen=True, eq=False)
class EmbeddedField(Field):
    """The field of the `waves` into the ports that have `patterns`, shaped (patterns, columns)."""

    patterns: Patterns
    waves: Complex
    hz: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "whole", self.patterns.grid.whole)

    @property
    def columns(self) -> int:
        return self.waves.shape[1]

    @property
    def size(self) -> Floats:
        return np.full(2, self.patterns.nearest(self.hz).span)

    def mixed(self, excitations: Complex | Floats) -> Self:
        return replace(self, waves=self.waves @ excitations)

    def covers(self, directions: Floats) -> np.ndarray:
        return self.patterns.grid.covers(*spherical_deg(directions))

    def along(self, directions: Floats) -> Complex:
        field, (theta, phi) = np.zeros((len(directions), 2, self.columns), complex), spherical_deg(directions)
        lit = np.flatnonzero(self.covers(directions) & ~self.patterns.grid.dark(theta))
        step = max(1, _BLOCK // len(self.patterns))
        for part in (lit[first : first + step] for first in range(0, len(lit), step)):
            each = self.patterns.along(theta[part], phi[part], self.hz).reshape(-1, len(self.patterns))
            field[part] = (each @ self.waves).reshape(-1, 2, self.columns)
        return (field * _FROM_THETA_PHI[:, None]).T

    def radiated(self) -> Floats:
        nearest = self.patterns.nearest(self.hz)
        if self.patterns.point(self.hz) is not None:
            return (self.waves.conj() * (nearest.overlap @ self.waves)).sum(axis=0).real
        grid = nearest.quadrature
        return (abs(on_grid(self.along, grid)) ** 2).sum(axis=2) @ grid.solid_angles / (4 * np.pi)


def on_grid(along: Callable[[Floats], Complex], grid: Grid) -> Complex:
    """E_θ and E_φ, shaped (columns, samples, 2), of a field that is given as `Field.along` gives it."""
    return along(unit_vectors(*grid.beside_poles)).swapaxes(-1, -2) / _FROM_THETA_PHI
