"""What a model needs to know of its ports' radiation in order to have a far field.

A field Φ is scaled so that |Φ|² is the realised gain: it is −j·√(4π/η0)·r·E·e^(jkr) for r.m.s. volts. It is
linear in the waves that enter the fixed networks, from the inputs and from the cells:

    Φ = rows·launched + direct·inputs

In a chain, only the far side of the last layer radiates. In one network, every tunable port may, and
`launched` lists them cell by cell.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

from rfsim.arrays import Complex, Floats
from rfsim.radiation.efficiency import Efficiency
from rfsim.radiation.field import Field


class OpenFacePower(NamedTuple):
    """Shares of the power incident on the inputs. Each is computed by itself, so their sum is a check."""

    incident: float
    """What enters the last face's ports. On a reflecting surface, it is what falls on the face."""
    radiated: float
    """The integral of the pattern. On a reflecting surface it includes the board's own reflection."""
    reflected: float
    """What a transmitting face sends back into its cells."""
    dissipated: float
    """In the board, and on a reflecting surface in the cells too."""
    surface_wave: float

    @property
    def unaccounted(self) -> float:
        """The share of the incident power that the others miss."""
        return 1 - sum(self[1:]) / max(self.incident, 1e-300)


class OpenWaves(NamedTuple):
    """The waves at the radiating ports, each shaped (ports, columns)."""

    launched: Complex
    returned: Complex
    accepted: float
    """The net power into the first layer's source side, summed over the columns."""


class Radiation(ABC):
    """The far field of a model's ports, at any of its frequencies. Directions are unit vectors (x, y, z)."""

    polarisations: int
    """The components of a field: along the rising elevation and the rising azimuth, or only one."""
    in_front = False
    """Whether it is that of a face, and so covers just the hemisphere about +x."""
    one_polarisation = ""
    """A sentence on the parts that are modelled with only one polarisation, if there are any."""
    ahead: Floats
    """A direction in which the field is known, shaped (1, 3)."""

    @abstractmethod
    def rows(self, directions: Floats, hz: float) -> tuple[Complex, Complex]:
        """`rows` and `direct`, each with a row for every polarisation of every direction."""

    @abstractmethod
    def far_field(self, launched: Complex, driven: Complex, hz: float) -> Field:
        """The field of the waves `launched` into the radiating ports and `driven` into the inputs."""

    @abstractmethod
    def check_beams(self, directions: Floats, frequencies: Floats, what: str) -> None:
        """Refuse beams that cannot be formed, and warn of doubtful ones. Messages call each `what`."""

    @abstractmethod
    def aperture(self, frequencies: Floats) -> tuple[Floats, Floats]:
        """The antenna's width and height, and those of its part that the sources light, in wavelengths.

        The first pair is at the highest frequency, and the second at the lowest.
        """

    def balance(self, waves: OpenWaves, hz: float) -> OpenFacePower | None:
        """What becomes of the power, if that is known. The waves have a column for each input."""
        return None

    def efficiency(
        self, waves: OpenWaves, driven: Complex, direction: Floats, polarization: str, hz: float
    ) -> Efficiency | None:
        """Of a beam, if there is an aperture. `driven`, a column of unit power, made the `waves`."""
        return None

    def unknown(self, hz: float) -> str | None:
        """Why the field is not known at this frequency, if it is not."""
        return None
