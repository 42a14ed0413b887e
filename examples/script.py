"""Tune the NEC-2 stack from Python, cross-check it and export it: `python examples/script.py [DIR]`."""

import sys
from pathlib import Path

import rfsim

data = Path(__file__).resolve().parent.parent / "touchstone"
out = Path(sys.argv[1] if len(sys.argv) > 1 else "out/script")

feed, gap, probes = (rfsim.read_touchstone(data / name) for name in ("feed.s72p", "gap.s128p", "probes.s72p"))
wideband = rfsim.Stack([feed, gap, gap, probes], inputs=8)
stack = wideband.at("28 GHz")

result = rfsim.optimize(stack, rfsim.dft([4, 2]), starts=2, seed=0)
print(f"error {result.error:.1e}, gain {result.gain_db:.1f} dB, {result.iterations} steps")
print("cross-check", rfsim.crosscheck(stack, result.settings))

out.mkdir(parents=True, exist_ok=True)
rfsim.write_touchstone(wideband.network(result.settings), out / "sim.s16p")
rfsim.write_settings(stack, result.settings, out / "settings.csv")

# The paper's banded matrix: the channels' blocks, joined by the shifters' diagonals.
system = stack.impedances(result.settings)
rfsim.plots.impedance(system.z_ee + system.z_e).figure.savefig(out / "impedance.png")
