"""The error of the paper's Appendix A against spacing and depth, for docs/evidence/paper-algorithms.md."""

import argparse

import numpy as np

import rfsim
from rfsim import Face, paper

SPACINGS = [(2 / 3, 1), (1 / 2, 1 / 2), (1 / 2, 1), (1 / 2, 2), (1 / 3, 1), (1 / 3, 2)]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="only the first entry")
count = 1 if parser.parse_args().quick else None
for d_y, d_x in SPACINGS[:count]:
    for layers in (2, 3, 5, 7)[:count]:
        faces = [Face((32, 4), (d_y, 0.75), d_x)] * layers
        stack = rfsim.Stack(rfsim.dipole_channels(faces, Face((8, 2)), frequency="28 GHz"), inputs=128)
        system = stack.impedances(np.random.default_rng(0).uniform(0, 2 * np.pi, stack.size))
        condition = np.linalg.cond(system.z_ee[256:384, 128:256])
        errors = paper.appendix_a(system, tolerance=np.inf).error, paper.block_elimination(system).error
        print(f"{d_y:.2f} {d_x} {layers} {condition:.1e} {errors[0]:.0e} {errors[1]:.0e}")
