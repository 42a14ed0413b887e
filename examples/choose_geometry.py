"""Sweep the distance and standoff of a screened stack: gain, bandwidth and sensitivity to phase error.

    python examples/choose_geometry.py --out out/geometry [--quick]

Each geometry is tuned to a DFT for the most gain. The default model needs PyNEC: pip install "rfsim[nec]".
"""

import argparse
from itertools import combinations
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import rfsim

FREQUENCY = 28e9
DETUNINGS = np.array([0, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2]) / 100
BAND_ERROR = 1e-2
LABELS = ["gain (dB)", f"bandwidth to an error of {BAND_ERROR:g} (%)", "error added by 1° RMS (×10⁻³)"]


def bandwidth(errors):
    """The width in % of the band within BAND_ERROR, from the errors at ±DETUNINGS; NaN if it is wider."""
    middle = len(errors) // 2
    # The error grows as the square of the detuning, so its root interpolates well.
    sides = (np.sqrt(np.maximum.accumulate(side)) for side in (errors[middle::-1], errors[middle:]))
    return 100 * sum(np.interp(np.sqrt(BAND_ERROR), side, DETUNINGS, right=np.nan) for side in sides)


def figures(layers, ends, distance, standoff, model, seeds, steps):
    """The medians over `seeds` of gain, bandwidth, sensitivity and error."""
    faces = [rfsim.Face(shape, distance=distance) for shape in layers]
    end = rfsim.Face(ends, distance=distance)
    points = FREQUENCY * (1 + np.union1d(-DETUNINGS, DETUNINGS))
    channels = rfsim.dipole_channels(
        faces, end, sources=end, frequency=FREQUENCY, frequencies=points, model=model, standoff=standoff
    )
    wideband, target = rfsim.Stack(channels, inputs=end.size), rfsim.dft(list(ends))
    stack, rows = wideband.at(FREQUENCY), []
    for seed in range(seeds):
        result = rfsim.optimize(stack, target, maximize_gain=True, seed=seed, max_iterations=steps)
        cells = rfsim.monte_carlo(stack, target, result.settings, draws=1).sensitivities
        width = bandwidth(rfsim.evaluate(wideband, target, result.settings).errors)
        rows.append([result.gain_db, width, 1e3 * sum(cell.error_per_deg2 for cell in cells), result.error])
    return np.median(rows, axis=0)


def draw(table, spacings, standoffs, path):
    """Each figure against each other: a colour for each spacing, a marker for each standoff."""
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    for ax, (x, y) in zip(figure.subplots(1, 3), combinations(range(3), 2), strict=True):
        for colour, row in enumerate(table):
            ax.plot(row[:, x], row[:, y], color=f"C{colour}", label=f"screens {spacings[colour]:g} λ apart")
            for point, marker in zip(row, "os^D", strict=False):
                ax.plot(point[x], point[y], marker, color=f"C{colour}")
        ax.set(xlabel=LABELS[x], ylabel=LABELS[y])
        ax.grid(alpha=0.3)
    for standoff, marker in zip(standoffs, "os^D", strict=False):
        ax.plot([], [], marker, color="grey", label=f"standoff {standoff:g} λ")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right center", fontsize="small")
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, default=Path("out/geometry"), help="folder for the figure")
    parser.add_argument("--model", choices=["hybrid", "emf"], default="hybrid")
    parser.add_argument("--quick", action="store_true", help="a tiny stack, two geometries and one seed")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    # The screens stay midway between the cut-offs, which are at multiples of λ/2.
    if options.quick:
        layers, ends, seeds, steps = [(4, 2)] * 2, (2, 1), 1, 15
        spacings, standoffs = [0.75, 2.25], [0.2]
    else:
        layers, ends, seeds, steps = [(6, 4)] * 3, (2, 2), 5, 200
        spacings, standoffs = [0.75, 1.25, 2.25], [0.15, 0.2, 0.25]

    print("| distance | standoff | " + " | ".join(LABELS) + " | error |\n" + "|---" * 6 + "|")
    table = np.empty((len(spacings), len(standoffs), 4))
    for i, j in np.ndindex(table.shape[:2]):
        distance = spacings[i] - 2 * standoffs[j]
        table[i, j] = figures(layers, ends, distance, standoffs[j], options.model, seeds, steps)
        print(
            "| " + " | ".join(f"{x:.3g}" for x in (distance, standoffs[j], *table[i, j])) + " |", flush=True
        )
    draw(table, spacings, standoffs, options.out / "choose-geometry.png")


if __name__ == "__main__":
    try:
        main()
    except rfsim.InputError as error:
        raise SystemExit(str(error)) from None
