"""A parasitic array over a ground plane, solved by NEC-2. Its wires lean both ways, so it can radiate any
polarisation. This shares no code with rfsim, and is the truth that imported patterns are tested against.

Run with `python tools/leaning_wires.py --out touchstone/antenna` to write the example files.
"""

import argparse
from pathlib import Path

import numpy as np
import PyNEC

HZ = 2.4e9
OHMS = 50.0
SEGMENTS = 21
WAVELENGTH = 299792458 / HZ


class LeaningWires:
    """A driven dipole at the centre, and a ring of loaded ones round it. Lengths are in wavelengths."""

    def __init__(self, ring=6, radius=0.35, centre=(0.0, 0.0), ground=True):
        turns = 2 * np.pi * np.arange(ring) / ring + 0.2
        self.places = np.array(
            [(0, 0, 0.27), *((radius * np.cos(t), radius * np.sin(t), 0.3) for t in turns)]
        )
        self.places[:, :2] += centre
        leans = np.radians(np.resize([35, -35], ring))
        around = np.column_stack(
            [-np.sin(turns) * np.cos(leans), np.cos(turns) * np.cos(leans), np.sin(leans)]
        )
        self.axes = np.vstack([[0.8, 0.36, 0.48], around])
        self.ports, self.ground = ring + 1, ground

    def solve(self, driven, loads, theta_deg, phi_deg, hz=HZ):
        """Drive one port, from 0, by 1 V behind `loads[driven]`. The angles are (start, step, count).

        Gives the currents at the ports, r·E shaped (θ, φ, 2), and NEC's own pattern.
        """
        context = PyNEC.nec_context()
        for tag, (place, axis) in enumerate(zip(self.places, self.axes, strict=True), 1):
            ends = np.r_[place - 0.235 * axis, place + 0.235 * axis] * WAVELENGTH
            context.get_geometry().wire(tag, SEGMENTS, *ends.tolist(), 0.001 * WAVELENGTH, 1.0, 1.0)
        context.geometry_complete(int(self.ground))
        if self.ground:
            context.gn_card(1, 0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        feed = SEGMENTS // 2 + 1
        for tag, ohms in enumerate(map(complex, loads), 1):
            context.ld_card(4, tag, feed, feed, ohms.real, ohms.imag, 0.0)
        context.fr_card(0, 1, hz / 1e6, 0.0)
        context.kh_card(1e12)
        context.ex_card(0, driven + 1, feed, 0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        (theta, theta_step, thetas), (phi, phi_step, phis) = theta_deg, phi_deg
        context.rp_card(0, thetas, phis, 0, 0, 0, 0, *map(float, (theta, phi, theta_step, phi_step, 0, 0)))
        pattern = context.get_radiation_pattern(0)
        volts = np.stack([pattern.get_e_theta(), pattern.get_e_phi()], axis=-1).reshape(phis, thetas, 2)
        currents = context.get_structure_currents(0).get_current()[feed - 1 :: SEGMENTS]
        senses = np.array(pattern.get_pol_sense_index()).ravel()
        return np.array(currents), volts.swapaxes(0, 1).copy(), senses

    def embedded(self, step_deg, hz=HZ):
        """The S matrix at 50 Ω, and each port's r·E for 1 W, shaped (ports, θ, φ, 2), with φ up to 360°."""
        thetas = (0, step_deg, round((90 if self.ground else 180) / step_deg) + 1)
        phis = (0, step_deg, round(360 / step_deg) + 1)
        runs = [self.solve(port, [OHMS] * self.ports, thetas, phis, hz) for port in range(self.ports)]
        s = np.eye(self.ports) - 2 * OHMS * np.column_stack([currents for currents, _, _ in runs])
        # 1 V behind 50 Ω sends in 1/(8·50) W.
        return s, np.array([volts for _, volts, _ in runs]) * np.sqrt(8 * OHMS)


def write_example(folder):
    """The S matrix as Touchstone, and each port's pattern over the ground as an HFSS file, for 1 W."""
    s, volts = LeaningWires().embedded(10)
    folder.mkdir(parents=True, exist_ok=True)
    lines = [
        "! A driven dipole and six loaded ones over a ground plane, computed with NEC-2",
        f"# Hz S RI R {OHMS:g}",
    ]
    for number, row in enumerate(s):
        cells = [f"{entry.real:.6f} {entry.imag:.6f}" for entry in row]
        lines += [f"{HZ:.0f} " * (number == 0) + " ".join(cells[:4]), " ".join(cells[4:])]
    (folder / "antenna.s7p").write_text("\n".join(lines) + "\n")
    for port, field in enumerate(volts, 1):
        # There is no field below the ground.
        table = np.pad(field, ((0, 9), (0, 0), (0, 0))).reshape(-1, 2).view(float)
        header = f"0 180 19\n0 360 37\nFrequencies 1\nFrequency {HZ:.0f}"
        np.savetxt(folder / f"port_{port}.ffd", table.round(4) + 0.0, "%g", header=header, comments="")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("touchstone/antenna"))
    write_example(parser.parse_args().out)
