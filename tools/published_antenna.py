"""Tune the 11-port antenna of Salmi and others, beside its ceiling and the best of 200 plain descents.

docs/evidence/tuning.md says where their files are published.
"""

import argparse
from pathlib import Path

import numpy as np

import rfsim


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="it holds the .s11p file and a .ffs file for each port")
    folder = parser.parse_args().folder
    network = rfsim.read_touchstone(next(folder.rglob("*.s11p")))
    patterns = rfsim.read_patterns(folder / "farfield_source_*.ffs")
    antenna = rfsim.Structure(network, sources=1, loads=rfsim.loads.diagonal("2-11"), patterns=patterns)
    print("theta  ceiling  best of 200  worst of 10 seeds  seeds within 0.03 dB")
    for theta in range(-60, 61, 10):
        beam = rfsim.Beam(theta_deg=abs(theta), phi_deg=180 if theta < 0 else 0, polarization="y")
        origins = np.random.default_rng(0).uniform(0, 2 * np.pi, (200, antenna.size))
        best = max(rfsim.optimize(antenna, beam, initial=origin).score for origin in origins)
        found = np.array([rfsim.optimize(antenna, beam, seed=seed).score for seed in range(10)])
        ceiling, near = rfsim.ceiling(antenna, beam).score, (found >= best - 0.03).sum()
        print(f"{theta:5}  {ceiling:7.3f}  {best:11.3f}  {found.min():17.3f}  {near:20}", flush=True)


if __name__ == "__main__":
    main()
