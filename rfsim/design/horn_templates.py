"""The designs of `rfsim init --horn`: one cell's table, a horn and a beam."""

import numpy as np

from rfsim.design.templates import SCHEMA

CELL_FILE = "cell.csv"

REFLECTING = f"""\
#:schema ./{SCHEMA}
# A one-bit 16x16 reflecting surface that turns a horn's wave into a beam.
# Run it with: rfsim run design.toml --out out
# For many beams: rfsim codebook design.toml --azimuth=-60:60:10 --out book

[floquet]                  # each cell responds as it did between periodic walls
frequency = "5.8 GHz"
frequencies = ["5.6 GHz", "5.7 GHz", "5.9 GHz", "6 GHz"]  # to see the beam over the band
reflecting = true
layers = [{{ shape = [16, 16], pitch = ["25 mm", "25 mm"] }}]
sources = [{{ distance = "0.4 m", elevation_deg = -25, gain_dbi = 15 }}]
# probes = [{{ distance = "5 m", azimuth_deg = 30, gain_dbi = 15 }}]  # a measuring horn

[cells]
states = "{CELL_FILE}"        # synthetic: put your own solver's table here, or "cell/*.s1p"

[target]
kind = "beam"
azimuth_deg = 30
elevation_deg = 0
# nulls = [-10]            # directions to keep dark
# sidelobe_db = -15        # a limit on the sidelobes
"""

TRANSMITTING = f"""\
#:schema ./{SCHEMA}
# Three transmitting layers of 12x12 cells that turn a horn's wave into a beam.
# Run it with: rfsim run design.toml --out out

[floquet]                  # each cell responds as it did between periodic walls
frequency = "10 GHz"
frequencies = ["9.8 GHz", "9.9 GHz", "10.1 GHz", "10.2 GHz"]  # to see the beam over the band
layers = [{{ shape = [12, 12], pitch = ["15 mm", "15 mm"], distance = "15 mm", repeat = 3 }}]
sources = [{{ distance = "0.18 m", gain_dbi = 15 }}]

[cells]
states = "{CELL_FILE}"        # synthetic: put your own solver's table here, or "cell/*.s2p"
# interpolate = true       # allows any bias between those in the table

[target]
kind = "beam"
azimuth_deg = 20
elevation_deg = 0
"""


def reflecting_cell() -> str:
    """A lossy resonator, whose resonance a diode moves to one side or the other of 5.8 GHz."""
    lines = ["Freq [GHz],state,dB(S11),ang_deg(S11)"]
    for state, resonance in enumerate((5.335, 6.305)):
        for ghz in np.linspace(5.4, 6.2, 17):
            admittance = 0.08 + 6j * (ghz / resonance - resonance / ghz)
            lines.append(f"{ghz:.2f},{state},{_polar((1 - admittance) / (1 + admittance))}")
    return "\n".join(lines) + "\n"


def transmitting_cell() -> str:
    """Two lossy resonant sheets, a quarter wave apart, which a varactor tunes through 10 GHz."""
    entries = ",".join(f"dB(S{ports}),ang_deg(S{ports})" for ports in (11, 21, 12, 22))
    lines = [f"Freq [GHz],bias [V],{entries}"]
    for bias in range(11):
        for ghz in np.linspace(9.6, 10.4, 9):
            resonance, length = 9 + 0.2 * bias, np.pi / 2 * ghz / 10
            sheet = np.array([[1, 0], [0.05 + 6j * (ghz / resonance - resonance / ghz), 1]])
            line = np.cos(length) * np.eye(2) + 1j * np.sin(length) * np.eye(2)[::-1]
            (a, b), (c, d) = sheet @ line @ sheet
            back, through = _polar((a + b - c - d) / (a + b + c + d)), _polar(2 / (a + b + c + d))
            lines.append(f"{ghz:.1f},{bias},{back},{through},{through},{back}")
    return "\n".join(lines) + "\n"


def _polar(value: complex) -> str:
    return f"{20 * np.log10(abs(value)):.3f},{np.angle(value, deg=True):.2f}"
