"""Run the examples, and draw the picture of each for docs/start/gallery.md. It takes a few minutes.

    python tools/gallery_figures.py [--out FOLDER] [EXAMPLE ...]

A design's picture is one plot of its report. choose_geometry.py draws its own.
"""

import argparse
import contextlib
import io
import json
import runpy
import sys
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from tutorial_figures import FIGURES, ROOT, save

import rfsim
from rfsim.cli.main import application

# How the title of each design's plot begins. That of the Monte Carlo study has none.
DESIGNS = {
    "reflectarray.toml": "Layer 1",
    "transmitarray.toml": "The hemisphere",
    "antenna.toml": "The sphere",
    "ris.toml": "Layer 1",
    "screened.toml": "Gain against error",
    "patches.toml": "Where the input power goes",
    "close_screens.toml": "Error",
    "users.toml": "Magnitude",
    "whole_stack.toml": "Convergence",
    "bits.toml": "Layer 1",
    "measured.toml": "",
    "cells.toml": "Layer 2",
    "band.toml": "Error",
    "tolerance.toml": "",
    "geometry.toml": "Layer 2",
    "gain.toml": "Gain against error",
    "fullwave.toml": "Convergence",
    "nec_channels.toml": "Achieved: phase",
    "paper/dft1.toml": "φ = 0",
    "paper/dft2.toml": "Achieved: phase",
}


def bench(names, ax):
    ax.hist(10 * np.log10(names["powers"]), bins=20, label="Random settings")
    ax.axvline(names["result"].score, color="C1", label="Tuned")
    ax.set(xlabel="Received power (dB)", ylabel="Settings", xlim=(None, names["result"].score + 1))
    ax.legend()


def classifier(names, ax):
    waves, sectors = names["unseen"]
    powers = names["detected"](waves).detach().numpy()
    means = [powers[sectors.numpy() == sector].mean(axis=0) for sector in range(4)]
    rfsim.plots.matrix(np.sqrt(means).T, "db", ax=ax).set(xlabel="Direction", ylabel="Probe")


def impedances(names, ax):
    rfsim.plots.impedance(names["system"].z_ee + names["system"].z_e, ax=ax)


SCRIPTS = {
    "bench.py": bench,
    "classifier.py": classifier,
    "script.py": impedances,
    "own_cell.py": lambda names, ax: rfsim.plots.convergence(names["result"], ax=ax),
    "loaded_antenna.ipynb": lambda names, ax: rfsim.plots.pattern_cut(names["pattern"], "theta", ax=ax),
}


def plot_of(path, title):
    """Run a design, and give the function that draws that plot of its report."""
    with (
        mock.patch("rfsim.outputs.reports.page.save_panel") as panels,
        mock.patch("rfsim.outputs.reports.page._drawn", return_value=""),
    ):
        application(["run"])(["run", str(path), "--out", "out"], standalone_mode=False)
    plots = [call.args[:2] for call in panels.call_args_list]
    return next(draw for name, draw in plots if (name.startswith(title) if title else not name))


def names_of(path):
    """Run a script or a notebook, and give its variables."""
    if path.suffix == ".py":
        with mock.patch.object(sys, "argv", [str(path)]):
            return runpy.run_path(str(path))
    names = {}
    with contextlib.chdir(path.parent):
        for cell in json.loads(path.read_text("utf-8"))["cells"]:
            if cell["cell_type"] == "code":
                exec("".join(cell["source"]), names)
    return names


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", default=[*DESIGNS, *SCRIPTS])
    parser.add_argument("--out", type=Path, default=FIGURES / "gallery")
    options = parser.parse_args()
    matplotlib.use("Agg")
    for name in options.examples:
        path, picture = ROOT / "examples" / name, io.BytesIO()
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            draw = plot_of(path, DESIGNS[name]) if name in DESIGNS else partial(SCRIPTS[name], names_of(path))
        figure = Figure(figsize=(4.2, 2.7), layout="constrained")
        draw(ax=(ax := figure.add_subplot()))
        ax.set_title("")
        figure.savefig(picture, format="png", dpi=80)
        save(picture, options.out / f"{path.stem}.png", colours=64)


if __name__ == "__main__":
    main()
