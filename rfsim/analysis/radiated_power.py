"""What becomes of the power that reaches the open face of a surface."""

from typing import NamedTuple

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.models.surface import Surface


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


def open_face_power(model: Surface, settings: Floats) -> OpenFacePower:
    """At the middle frequency, with every input driven equally and incoherently."""
    hz = float(model.frequencies[model.middle])
    cells = model.banks.matrices(settings, hz)
    field, (launched, returned) = model.far_field(cells, model.middle), model.last_waves(cells, model.middle)
    surface_wave, dissipated = (float(power.mean()) for power in field.radiator.losses(field.currents))
    radiated = float(field.radiated().mean())
    if not model.reflecting:
        return OpenFacePower(_power(launched), radiated, _power(returned), dissipated, surface_wave)
    horns = len(model.scene.source_horns)
    incident = model.scene.opening(True, hz).intercepted[:horns].mean() if horns else _power(returned)
    in_cells = _power(returned) - _power(launched)
    return OpenFacePower(float(incident), radiated, 0.0, dissipated + in_cells, surface_wave)


def _power(waves: Complex) -> float:
    return float(np.vdot(waves, waves).real) / waves.shape[1]
