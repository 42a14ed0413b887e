"""Draw the README's picture, of the demo: `python tools/readme_figure.py docs/figures/stack.png`."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import rfsim

design = rfsim.load_design(Path(__file__).resolve().parent.parent / "examples" / "screened.toml")
stack, theta = design.model, rfsim.dft([4, 2])
result = rfsim.optimize(stack, theta, maximize_gain=True)

figure = Figure(figsize=(11, 3.2), layout="constrained")
left, right = figure.subplots(1, 2, width_ratios=(3, 2))
rfsim.plots.stack(stack, result.settings, design.shapes, ax=left)
left.set_title("Four layers of shifters, tuned to compute a DFT")
rfsim.plots.scan(stack, result.settings, rfsim.Face((4, 2)), ideal=theta, ax=right)
right.set(title="Each output answers to one direction", xlabel="Angle of arrival (°); the ideal is dashed")
figure.savefig(sys.argv[1], dpi=100)
print(f"error {result.error:.1e}, gain {result.gain_db:.1f} dB")
