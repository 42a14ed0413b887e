"""The figures of docs/evidence/patches.md: python tools/patch_figures.py [--data FOLDER] CASE ...

The cases are accuracy, speed, bench and wide. `FOLDER` holds the openEMS runs; a large run that it lacks is
left out. The patch is fitted only to a 3×3 file, and judged only on 8×6 ones. These runs have a rough
mesh; tools/fullwave_figures.py makes finer ones.
"""

import argparse
import json
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import rfsim
from rfsim import Face
from rfsim.channels.boards import patch_model
from rfsim.channels.open_face import OpenFace
from rfsim.elements.patches import fit, patch
from rfsim.networks.ports import subnetwork

ROOT = Path(__file__).resolve().parent.parent
HZ, BOARD, DFT = 10.2e9, Face((8, 6)), rfsim.dft([4, 2])
DRAWING = {
    "width": "10 mm",
    "length": "6 mm",
    "feed": "-2 mm",
    "pitch": ("15 mm", "15 mm"),
    "substrate": {"thickness": "1.524 mm", "permittivity": 3.55, "loss_tangent": 0.0027},
}


def fits(data):
    return {
        "gap_3x3_36mm": {"file": data / "gap_3x3_36mm.s18p", "shape": (3, 3), "spacing": "36 mm"},
        "board_3x3": {"file": data / "board_3x3.s9p", "shape": (3, 3)},
    }


def gap(spacing, sample, frequencies=None):
    options = {"frequency": HZ, "spacing": spacing, "fit": sample, "frequencies": frequencies}
    return rfsim.patch_channels([BOARD], BOARD, sources=BOARD, **options, **DRAWING)[0]


def accuracy(data):
    """The relative error of S21 for a gap, and of the whole matrix for one board, at each point."""
    for name, sample in fits(data).items():
        for path in sorted(data.glob("*_8x6*")):
            truth = rfsim.read_touchstone(path)
            if path.stem.startswith("gap"):
                s, wanted = gap(path.stem[-4:], sample, truth.f).s[:, 48:, :48], truth.s[:, 48:, :48]
            else:
                element, face = patch_model(HZ, fit=sample, **DRAWING), Face((8, 6), DRAWING["pitch"]).at(HZ)
                s, wanted = [OpenFace(element, face, f / HZ, 50).scattering for f in truth.f], truth.s
            errors = np.linalg.norm(s - wanted, axis=(1, 2)) / np.linalg.norm(wanted, axis=(1, 2))
            print(f"fitted to {name}, against {path.stem}: {np.round(100 * errors, 1)} %")


def speed(data):
    """CPU time of the fit beside that of one 8×6 gap at one frequency, each from empty caches."""

    def seconds(task):
        for cache in (fit.fitted, patch._table, patch._integrals):
            cache.cache_clear()
        start = time.process_time()
        task()
        return time.process_time() - start

    def fitted(points):
        found = patch_model(HZ, fit=fits(data)["gap_3x3_36mm"], **DRAWING).fit
        return found.worst(found.sample.scales[points]), found.better_order, found.better_spacing

    one = min(seconds(lambda: gap("17 mm", None)) for _ in range(3))
    first, each = seconds(lambda: fitted([8])), seconds(lambda: fitted(slice(None))) / 17
    print(
        f"one gap {one:.2f} s; the fit, in gaps: one point {first / one:.1f}, 17 points {each / one:.1f} each"
    )


def bench(data):
    """Four layers of the openEMS gap as the truth, with the simulated bench's default faults."""
    middle, board = np.arange(48).reshape(6, 8)[2:4, 2:6].ravel(), np.arange(48)
    whole = rfsim.read_touchstone(data / "gap_8x6_17mm.s96p")
    feed, probes = subnetwork(whole, [*middle, *(board + 48)]), subnetwork(whole, [*board, *(middle + 48)])
    truth = rfsim.Stack([feed, whole, whole, whole, probes], 8).at(HZ)
    options = {"frequency": HZ, "spacing": "17 mm", "fit": fits(data)["gap_3x3_36mm"], **DRAWING}
    ends = Face((4, 2), board=(8, 6))
    model = rfsim.Stack(rfsim.patch_channels([BOARD] * 4, ends, sources=ends, **options), 8)
    rows = []
    for seed in range(5):
        built = rfsim.SimulatedBench(truth, seed=seed)
        designed, best = (rfsim.optimize(m, DFT, maximize_gain=True, seed=seed) for m in (model, built.truth))
        row = {"as designed": rfsim.evaluate(truth, DFT, designed.settings).error, "dB": designed.gain_db}
        for count in (96, 32):
            settings = rfsim.plan(model, count, seed=seed)
            found = rfsim.calibrate(model, settings, [built(one) for one in settings])
            first = rfsim.optimize(found.model, DFT, maximize_gain=True, seed=seed).settings
            trimmed = rfsim.trim(found.model, DFT, first, built, steps=10).settings
            reached = rfsim.evaluate(built.truth, DFT, trimmed)
            row[f"{count}: model error (dB)"] = 10 * np.log10(found.mismatch_after)
            row[f"{count}: calibrated"] = rfsim.evaluate(built.truth, DFT, first).error
            row[f"{count}: trimmed"] = reached.error
            row[f"{count}: gain lost (dB)"] = best.gain_db - reached.gain_db
        rows.append(row)
        print(seed, *(f"{value:.3g}" for value in row.values()), flush=True)
    for key in rows[0]:
        print(f"median {key}: {np.median([row[key] for row in rows]):.3g}")


def wide(data):
    """Three layers of 48×48, tuned, checked and exported by the command. It needs Linux."""
    import resource
    import subprocess

    changes = ["patches.layers.1.shape=[48,48]", "optimize.maximize_gain=false", "optimize.starts=1"]
    with tempfile.TemporaryDirectory() as folder:
        words = ["run", ROOT / "examples" / "patches.toml", "--out", folder, *(f"--set={c}" for c in changes)]
        subprocess.run([sys.executable, "-m", "rfsim", *words], check=True)
        summary = json.loads((Path(folder) / "summary.json").read_text())
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(f"{used.ru_utime + used.ru_stime:.0f} s of CPU, {used.ru_maxrss / 2**20:.2f} GiB", summary["error"])


if __name__ == "__main__":
    cases = {case.__name__: case for case in (accuracy, speed, bench, wide)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", choices=cases)
    parser.add_argument("--data", type=Path, default=ROOT / "touchstone" / "patches")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rfsim.InputWarning)
    with threadpool_limits(1):
        for name in arguments.cases:
            cases[name](arguments.data)
