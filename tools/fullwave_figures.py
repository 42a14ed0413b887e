"""The long openEMS runs behind docs/evidence/patches.md. They need Linux or macOS.

    python tools/fullwave_figures.py --runs FOLDER CASE ...

The cases are resonance, patches, meshes and gap. Each run is kept in FOLDER with its processor time and
memory, and is not made again. Together they take about twenty minutes on one core.
"""

import argparse
import json
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline
from threadpoolctl import threadpool_limits

import rfsim
from rfsim import Face
from rfsim.channels.boards import patch_model
from rfsim.fullwave.mesh import MESHES, mesh_of
from rfsim.fullwave.model import Model
from rfsim.fullwave.program import find_program, run_port
from rfsim.fullwave.simulation import Simulation
from rfsim.geometry.face_pair import FacePair
from rfsim.outputs.simulation_folder import WORK, write_models
from rfsim.runs.pool import Pool
from rfsim.studies.simulation import Request, boards_of

ROOT = Path(__file__).resolve().parent.parent
EXAMPLE, ALONE = ROOT / "examples" / "patches.toml", FacePair("one", "feed", None, Face((1, 1)))
# GHz; the width, length, feed, probe and thickness in mm; the permittivity and the loss tangent.
# The last three were chosen after the model of the fringing was final.
PATCHES = {
    "example": (10.7, 10, 6, -2, 0.6, 1.524, 3.55, 0.0027),
    "textbook": (9.5, 11.86, 9.06, -2.53, 0.9, 1.588, 2.2, 0.0009),
    "ceramic": (10, 6.4, 4.2, -0.7, 0.3, 0.9, 10, 0.002),
    "thick": (24, 3.2, 2.05, 0.6, 0.25, 0.75, 6.15, 0.002),
    "pin": (2.45, 43, 33.6, -7, 1.27, 3.175, 3.0, 0.001),
    "thin": (5.8, 15.8, 12.2, -2.4, 1.0, 0.517, 4.3, 0.02),
}


def _costed(simulation, port):
    """In a process of its own, whose only child is openEMS."""
    import resource

    run_port(find_program(), simulation.model, port, simulation.port_folder(port))
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    mib = used.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return {"seconds": used.ru_utime + used.ru_stime, "mib": mib}


def solved(model, folder):
    """The Network, and a line that says what it cost."""
    simulation, path = Simulation(model, folder / WORK), folder / "cost.json"
    write_models(simulation, resume=True)
    cost = json.loads(path.read_text()) if path.exists() else {"seconds": 0, "mib": 0}
    for port in sorted(set(model.boards.driven()) - set(simulation.finished())):
        with ProcessPoolExecutor(1) as process:
            one = process.submit(_costed, simulation, port).result()
        cost = {"seconds": cost["seconds"] + one["seconds"], "mib": max(cost["mib"], one["mib"])}
        path.write_text(json.dumps(cost))
    network = simulation.solve(simulation.finished(), Pool(), print).network
    return network, f"{model.mesh.cells:,} cells, {cost['seconds']:.0f} s, {cost['mib']:.0f} MiB"


def peak(f_hz, ohms):
    """The frequency at which the resistance is largest, and the impedance there."""
    dense = np.linspace(f_hz[0], f_hz[-1], 20001)
    z = 1 / CubicSpline(f_hz, 1 / ohms)(dense)
    if (best := z.real.argmax()) in (0, len(dense) - 1):
        raise SystemExit("the resonance lies outside the band")
    return dense[best], z[best]


def element_of(name):
    ghz, *sizes, permittivity, loss = PATCHES[name]
    width, length, feed, probe, thickness = (f"{size} mm" for size in sizes)
    board = {"thickness": thickness, "permittivity": permittivity, "loss_tangent": loss}
    return 1e9 * ghz, patch_model(1e9 * ghz, width, length, feed, board, None, None, probe)


def one_patch(runs, name, mesh):
    hz, element = element_of(name)
    boards = boards_of(element, ALONE, hz)
    model = Model(boards, mesh_of(boards, MESHES[mesh], hz), hz * np.linspace(0.9, 1.1, 81))
    network, cost = solved(model, runs / f"{name}_{mesh}")
    resonance, ohms = peak(network.f, network.z[:, 0, 0])
    print(f"{name}, {mesh}: {resonance / 1e9:.4f} GHz, {ohms:.1f} Ω; {cost}", flush=True)
    return resonance, ohms


def resonance(runs):
    """The example's patch, alone on its board, on each mesh."""
    for mesh in MESHES:
        one_patch(runs, "example", mesh)


def patches(runs):
    """Single patches from their drawings, against the fine mesh."""
    for name in PATCHES:
        (hz, element), (wanted, ohms) = element_of(name), one_patch(runs, name, "fine")
        f_hz = wanted * np.linspace(0.98, 1.02, 9)
        found, z = peak(f_hz, element.impedances(ALONE, f_hz / hz)[:, 0, 0])
        print(
            f"  {element.drawing.thickness * wanted / hz:.3f} λ thick. From the drawing: "
            f"{100 * (found / wanted - 1):+.2f} % in frequency, {100 * (z.real / ohms.real - 1):+.1f} % "
            f"in resistance, {z.imag - ohms.imag:+.1f} Ω in reactance"
        )


def s21_errors(s, truth):
    half = s.shape[-1] // 2
    wrong, whole = (np.linalg.norm(one[:, half:, :half], axis=(1, 2)) for one in (s - truth, truth))
    return np.round(100 * wrong / whole, 1)


def small_gap(runs, mesh):
    return solved(Request.for_fit(EXAMPLE, {}, (3, 3), mesh).model, runs / f"gap_3x3_17mm_{mesh}")


def meshes(runs):
    """The example's 3×3 gap on each mesh, at every other point of its band."""
    found = {mesh: small_gap(runs, mesh) for mesh in MESHES}
    for mesh, (network, cost) in found.items():
        print(f"{mesh}: {cost}; S21 from fine, in %: {s21_errors(network.s, found['fine'][0].s)[::2]}")


def gap(runs):
    """The example's 5×4 gap against the model, at every other point of its band."""
    truth, cost = solved(Request.for_gap(EXAMPLE, {}, 1, "normal").model, runs / "gap_5x4_17mm_normal")
    print(cost)
    fitted = {"file": small_gap(runs, "normal")[0], "shape": (3, 3), "spacing": "17 mm"}
    table, face = rfsim.load_design(EXAMPLE).spec.patches, Face((5, 4))
    drawing = table.model_dump(exclude_unset=True, exclude={"fit", "sources", "layers", "probes"})
    for name, fit in {"fitted to 3×3": fitted, "from the drawing": None}.items():
        model = rfsim.patch_channels([face], face, sources=face, fit=fit, frequencies=truth.f[::2], **drawing)
        print(f"{name}, S21 in %: {s21_errors(model[0].s, truth.s[::2])}")


if __name__ == "__main__":
    cases = {case.__name__: case for case in (resonance, patches, meshes, gap)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", choices=cases)
    parser.add_argument("--runs", type=Path, required=True)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rfsim.InputWarning)
    with threadpool_limits(1):
        for name in arguments.cases:
            cases[name](arguments.runs)
