"""Make the synthetic data in touchstone/: a shifter's states, unit cells, a RIS, and a whole stack.

Run with `python tools/make_data.py --out touchstone`.
"""

import argparse
from pathlib import Path

import numpy as np
import skrf

import rfsim
from rfsim.design.horn_templates import reflecting_cell, transmitting_cell
from rfsim.design.templates import ris_network

CENTRE_HZ = 28e9


def shifter_state(volts, f_hz):
    """An invented reflection-type shifter: two varactor resonators in cascade, between mismatched pads."""
    omega = 2 * np.pi * f_hz
    capacitance = 25e-15 + 170e-15 / (1 + volts / 1.2) ** 0.9
    load = 3.0 + 1j * omega * 0.40e-9 + 1 / (1j * omega * capacitance)
    through = 0.95 * ((load - 50) / (load + 50)) ** 2 * np.exp(-1j * omega * 10e-12)
    frequency = skrf.Frequency.from_f(f_hz, unit="Hz")

    def two_port(s11, s21, s22):
        s = np.moveaxis(
            np.array([[s11 + 0 * omega, s21 + 0 * omega], [s21 + 0 * omega, s22 + 0 * omega]]), -1, 0
        )
        return skrf.Network(frequency=frequency, s=s)

    def pad(reflection):
        return two_port(reflection, np.sqrt(1 - reflection**2), -reflection)

    state = pad(0.10) ** two_port(0, through, 0) ** pad(0.06)
    state.comments = f"SYNTHETIC, not measured: a circuit model of a varactor phase shifter at {volts:g} V."
    return state


def dipoles(faces, comments):
    """Induced-EMF dipoles. `faces` maps a name to positions; the ports are called "name 1", "name 2", ..."""
    network = rfsim.dipole_network(np.vstack(list(faces.values())), frequency=CENTRE_HZ)
    network.port_names = [f"{name} {k + 1}" for name, face in faces.items() for k in range(len(face))]
    network.comments = f"SYNTHETIC: {comments}\n{network.comments}"
    return network


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    out = parser.parse_args().out
    (out / "synthetic_shifter").mkdir(parents=True, exist_ok=True)
    for volts in np.arange(0, 12.1, 0.5):
        state = shifter_state(volts, np.linspace(27.6e9, 28.4e9, 5))
        rfsim.write_touchstone(state, out / "synthetic_shifter" / f"V{volts:g}.s2p")

    (out / "reflecting_cell.csv").write_text(reflecting_cell(), "utf-8")
    (out / "transmitting_cell.csv").write_text(transmitting_cell(), "utf-8")

    surface = rfsim.Face((8, 2), pitch=(0.3, 0.6)).positions()
    ris = {"source": [[-4, -3, 0]], "probe": [[-4, 3, 0]], "element": surface}
    rfsim.write_touchstone(dipoles(ris, "a source, a probe and an 8x2 surface."), out / "ris.s18p")

    rfsim.write_touchstone(ris_network(), out / "ris_blind.s34p")

    ends, face = rfsim.Face((2, 1)), rfsim.Face((4, 2))
    planes = {"front1": 1.0, "back1": 1.5, "front2": 2.5, "back2": 3.0}
    stack = {"source": ends.positions(0), "probe": ends.positions(4)}
    stack |= {name: face.positions(x) for name, x in planes.items()}
    rfsim.write_touchstone(
        dipoles(stack, "two 4x2 layers with no screen between faces."), out / "whole_stack.s36p"
    )


if __name__ == "__main__":
    main()
