"""A cell of every kind that has a ceiling."""

import numpy as np

import rfsim
from rfsim.cells.corrected import Corrected, knots_of

from support import GRID, Dipping, measured_states, network, noise


def reflections(count, z0=50.0):
    """The states of a varactor, whose loss is greatest at its resonance."""
    phases = np.radians(np.linspace(-150, 150, count))
    values = (0.95 - 0.4 * np.exp(-(phases**2))) * np.exp(1j * phases)
    return [network([[value]], z0=z0, name=f"V{k}") for k, value in enumerate(values)]


def corrected(cell, paths=1):
    knots, terms = knots_of(cell), 1 if cell.ports == 1 else 3
    return Corrected(cell, GRID, knots, 0.04 * noise(np.random.default_rng(1), 2, len(knots), terms), paths)


class Stepped(Dipping):
    """A user's discrete cell."""

    states = np.array([0.3, 2.0, 4.0])


class Switched(rfsim.Cell):
    """A user's cell of two switches, one for each direction."""

    parts, states = ("forwards", "backwards"), np.array([0.0, 2.5])

    def scattering(self, values, frequency):
        return 0.9 * np.exp(1j * values)[:, :, None] * np.array([[0.1, 0.9], [0.9, 0.1j]])


DIODE = [{"r": "4 ohm", "l": "0.4 nH"}, {"r": "2 ohm", "c": "0.5 pF"}]
DISCRETE = {
    "one bit": rfsim.Reflector(bits=1),
    "two lossy bits": rfsim.Reflector(bits=2, loss_db=1.5),
    "bits in a range": rfsim.Reflector(bits=2, range_deg=(10, 130)),
    "diode": rfsim.Circuit(DIODE),
    "three circuits": rfsim.Circuit([*DIODE, {"r": "30 ohm", "c": "3 pF"}]),
    "measured reflections": rfsim.Measured(reflections(5)),
    "corrected bits": corrected(rfsim.Reflector(bits=2)),
    "two paths": corrected(rfsim.Reflector(bits=1), paths=2),
    "one-bit shifter": rfsim.Shifter(bits=1),
    "mismatched bits": rfsim.Shifter(bits=2, loss_db=2, return_loss_db=9),
    "delay bits": rfsim.Shifter(bits=2, delay_at="1.3 GHz"),
    "two measured states": rfsim.Measured(measured_states(2, turn=170)),
    "measured states": rfsim.Measured(measured_states(4, z0=75.0)),
    "corrected shifter bits": corrected(rfsim.Shifter(bits=2, loss_db=1)),
    "mesh bits": rfsim.Mesh(2, bits=1, loss_db=0.3),
    "own states": Stepped(),
    "own switches": Switched(),
}
CONTINUOUS = {
    "reflector": rfsim.Reflector(),
    "lossy reflector": rfsim.Reflector(loss_db=3),
    "short arc": rfsim.Reflector(range_deg=(-40, 70)),
    "long arc": rfsim.Reflector(range_deg=(0, 250), loss_db=1),
    "delay line": rfsim.Reflector(delay_at="1.4 GHz"),
    "varactor": rfsim.Measured(reflections(9), controls=np.arange(9) ** 1.5, interpolate=True),
    "varactor at 90 ohm": rfsim.Measured(reflections(9, 90.0), controls=np.arange(9), interpolate=True),
    "corrected reflector": corrected(rfsim.Reflector(loss_db=1)),
    "corrected paths": corrected(rfsim.Reflector(range_deg=(0, 200), loss_db=1), paths=2),
    "shifter": rfsim.Shifter(),
    "mismatched shifter": rfsim.Shifter(loss_db=2, return_loss_db=9),
    "limited shifter": rfsim.Shifter(range_deg=(-20, 200)),
    "interpolated": rfsim.Measured(measured_states(z0=75.0), controls=np.arange(12) ** 1.5, interpolate=True),
    "corrected shifter": corrected(rfsim.Shifter(loss_db=2, return_loss_db=12)),
    "mesh": rfsim.Mesh(2),
    "lossy mesh": rfsim.Mesh(2, loss_db=0.5),
    "splitter": rfsim.Splitter(),
    "connected": rfsim.Connected(4),
}
KINDS = DISCRETE | CONTINUOUS
