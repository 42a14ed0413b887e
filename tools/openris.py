"""OpenRIS, a built one-bit 16×16 surface, from its drawing alone: measured patterns against predicted.

    python tools/openris.py FOLDER

FOLDER holds tx120_VV.npz, which is cut from James Rains' measurements (doi 10.5281/zenodo.7415741).
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import rfsim

FREQUENCY = 3.58e9
# The horns' gains are not published. At 8.3 m, they only scale the patterns.
DISTANCE, GAIN_DBI = "8.3 m", 10.0


def measurements(folder, frequencies=(FREQUENCY,)):
    """The points nearest to `frequencies`, the receivers' azimuths, the settings, and H.

    H is shaped (patterns, frequencies, receivers, 1).
    """
    data = np.load(Path(folder, "tx120_VV.npz"))
    points = [abs(data["f"] - wanted).argmin() for wanted in frequencies]
    # The file's angles start at +y, and have broadside at 90°.
    azimuths = 90.0 - data["rx_deg"]
    front = abs(azimuths) < 90
    settings = np.pi * data["states"].reshape(len(data["states"]), -1)
    transfers = data["s43"][:, front][:, :, points].transpose(0, 2, 1)[..., None]
    return data["f"][points], azimuths[front], settings, transfers


def drawing(frequencies, azimuths):
    """The surface with ideal states of ±1 and no coupling, with a probe at each of `azimuths`."""
    face, source = rfsim.Face((16, 16), ("30 mm", "30 mm")), rfsim.Horn(DISTANCE, GAIN_DBI, azimuth_deg=-30)
    probes = [rfsim.Horn(DISTANCE, GAIN_DBI, azimuth_deg=float(azimuth)) for azimuth in azimuths]
    channels = rfsim.floquet_channels(
        [face], probes, sources=[source], reflecting=True, frequency=FREQUENCY, frequencies=list(frequencies)
    )
    return rfsim.Surface(channels, cells=rfsim.Reflector(bits=1))


def compared(folder):
    """The azimuths, and the measured and the predicted |S21| of the ten distinct patterns."""
    frequencies, azimuths, settings, measured = measurements(folder)
    model = drawing(frequencies, azimuths)
    predicted = np.array([model.transfer(row) for row in settings])
    return azimuths, abs(measured[:10, 0, :, 0]), abs(predicted[:10, 0, :, 0])


def main(folder):
    from matplotlib.figure import Figure

    azimuths, measured, predicted = compared(folder)
    scale = (measured * predicted).sum() / (predicted**2).sum()
    error = ((measured - scale * predicted) ** 2).sum() / (measured**2).sum()
    print(f"After one common scale, the magnitudes' squared error is {10 * np.log10(error):.1f} dB")
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    axes = figure.subplots(2, 5, sharex=True, sharey=True).ravel()
    for number, (ax, seen, model) in enumerate(zip(axes, measured, scale * predicted, strict=True), 1):
        print(f"{number}: measured {azimuths[seen.argmax()]:g}°, predicted {azimuths[model.argmax()]:g}°")
        for values, style, label in ((seen, ".-", "Measured"), (model, "-", "Predicted")):
            ax.plot(azimuths, 20 * np.log10(values / measured.max()), style, label=label, markersize=3)
        ax.set(title=f"Pattern {number}", ylim=(-35, 3), xticks=range(-60, 61, 60))
        ax.grid(alpha=0.3)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False)
    figure.supxlabel("The receiver's azimuth (°)")
    figure.supylabel("|S21| against the largest measured (dB)")
    figure.savefig(Path(__file__).parents[1] / "docs" / "figures" / "openris.png", dpi=90)


if __name__ == "__main__":
    warnings.simplefilter("ignore", rfsim.InputWarning)
    main(sys.argv[1])
