"""Draw the README's picture: `python tools/readme_figure.py docs/figures/stack.png`.

It shows the design that `rfsim init stack --horn` writes.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import rfsim

with tempfile.TemporaryDirectory() as folder:
    subprocess.run([sys.executable, "-m", "rfsim", "init", folder, "--horn"], check=True, capture_output=True)
    design = rfsim.load_design(Path(folder) / "design.toml")
result = rfsim.optimize(design.model, design.target)
found = rfsim.pattern(design.model, result.settings)

figure = Figure(figsize=(12, 3.8), layout="constrained")
layers, hemisphere = figure.subplots(1, 2, width_ratios=(2, 1))
rfsim.plots.stack(design.model, result.settings, design.shapes, ax=layers)
layers.set_title("A horn and three layers, tuned for a beam at 20°")
rfsim.plots.pattern_map(found, ax=hemisphere).set_title("The pattern of that beam")
figure.savefig(sys.argv[1], dpi=100)
print(f"peak at {found.peak_azimuth_deg:.1f}°")
