"""The figures of docs/evidence/calibration.md, as medians of five seeds.

    python tools/bench_figures.py [--quick] [CASE ...]

Cells are 25° RMS and 1 ± 0.3 dB off, and the noise is 50 dB down. Each error is that on the truth, which no
fit sees. --quick takes one seed and leaves out the slow cases. The cases are the functions in CASES.
"""

import sys
import time
import tracemalloc
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import skrf
from threadpoolctl import threadpool_limits

import rfsim
from rfsim.elements.wires.emf import impedance

DATA = Path(__file__).resolve().parent.parent / "touchstone"
DFT, AT = rfsim.dft([4, 2]), "28 GHz"
ONE_BIT = rfsim.Reflector(bits=1)


def from_files(folder, ends, gap, **options):
    names = f"feed.s{ends}p", f"gap.s{gap}p", f"probes.s{ends}p"
    feed, gap, probes = (rfsim.read_touchstone(DATA / folder / name) for name in names)
    return rfsim.Stack([feed, gap, gap, gap, probes], 8, **options).at(AT)


def from_geometry(shape, standoff=None, **options):
    ends, layers = rfsim.Face((4, 2)), [rfsim.Face(shape)] * 4
    channels = rfsim.dipole_channels(layers, ends, sources=ends, frequency=AT, standoff=standoff)
    return rfsim.Stack(channels, 8, **options)


@cache
def screened(bits=None):
    return from_files("screened", 56, 96, cells=rfsim.Shifter(bits=bits))


def calibrated(model, bench, count, seed, **options):
    settings = rfsim.plan(model, count, seed=seed)
    measured, start = [bench(row) for row in settings], time.process_time()
    return rfsim.calibrate(model, settings, measured, **options), time.process_time() - start


def db(ratio):
    return 10 * np.log10(ratio)


def free_space(seed, **faults):
    """Truth NEC-2, model induced EMF, 16 measurements."""
    model, bench = from_geometry((16, 4)), rfsim.SimulatedBench(from_files("", 72, 128), seed=seed, **faults)
    found, seconds = calibrated(model, bench, 16, seed)
    before, first = (rfsim.optimize(m, DFT, tolerance=1e-5, seed=seed).settings for m in (model, found.model))
    start = time.process_time()
    for _ in range(200):
        rfsim.value_and_gradient(model, DFT, before)
    evaluation = (time.process_time() - start) / 200
    trimmed = rfsim.trim(found.model, DFT, first, bench, steps=3).settings
    stages = {"as designed": before, "calibrated": first, "three trims": trimmed}
    errors = {name: rfsim.evaluate(bench.truth, DFT, settings).error for name, settings in stages.items()}
    return errors | {
        "model error (dB)": db(found.mismatch_after),
        "s": seconds,
        "evaluations": seconds / evaluation,
    }


def cables(seed):
    """The same with cables and leakage 30 dB down."""
    return free_space(seed, cables=True, leakage_db=30)


def most_gain(seed, bits=None):
    """Truth NEC-2 between screens, model induced EMF, 32 measurements and five trims."""
    bench = rfsim.SimulatedBench(screened(bits), seed=seed)
    found, seconds = calibrated(from_geometry((12, 4), 0.15, cells=rfsim.Shifter(bits=bits)), bench, 32, seed)
    first, ideal = (rfsim.optimize(m, DFT, maximize_gain=True, seed=seed) for m in (found.model, bench.truth))
    trimmed = rfsim.trim(found.model, DFT, first.settings, bench, steps=5)
    reached = rfsim.evaluate(bench.truth, DFT, trimmed.settings)
    return {
        "model error (dB)": db(found.mismatch_after),
        "calibrated": rfsim.evaluate(bench.truth, DFT, first.settings).error,
        "five trims": reached.error,
        "tuned on the truth": ideal.error,
        "gain (dB)": reached.gain_db,
        "gain lost (dB)": ideal.gain_db - reached.gain_db,
        "s": seconds,
    }


def six_bits(seed):
    return most_gain(seed, 6)


def four_bits(seed):
    return most_gain(seed, 4)


def displaced(faces, offsets):
    """Induced EMF channels between `faces`, each moved sideways by its (y, z) in wavelengths."""
    channels = []
    for q in range(len(faces) - 1):
        pairs = zip(faces[q : q + 2], offsets[q : q + 2], strict=True)
        places = [
            (side, y + dy, z + dz)
            for side, (f, (dy, dz)) in enumerate(pairs)
            for z in f.axis(1)
            for y in f.axis(0)
        ]
        x, y, z = (np.subtract.outer(own, own) for own in np.array(places).T)
        z_matrix = impedance(np.hypot(x, y), abs(z), 0.46, 0.002)
        channels.append(skrf.Network(f=[28], f_unit="GHz", z=z_matrix[None], z0=50))
    return rfsim.Stack(channels, faces[0].size)


def out_of_line(seed):
    """Three layers of 18 to 21 elements, each 0.1 λ out of line in a random direction; 300 measurements."""
    faces = [rfsim.Face(shape) for shape in ((2, 2), (6, 3), (7, 3), (5, 4), (2, 2))]
    turns, offsets = np.random.default_rng(seed).uniform(0, 2 * np.pi, 3), np.zeros((5, 2))
    model, theta = displaced(faces, offsets), rfsim.dft([2, 2])
    offsets[1:4] = 0.1 * np.column_stack([np.cos(turns), np.sin(turns)])
    bench = rfsim.SimulatedBench(displaced(faces, offsets), seed=seed)
    found, seconds = calibrated(model, bench, 300, seed)
    settings = rfsim.optimize(found.model, theta, tolerance=1e-6, seed=seed).settings
    error = rfsim.evaluate(bench.truth, theta, settings).error
    return {"model error (dB)": db(found.mismatch_after), "calibrated": error, "s": seconds}


def stuck(seed):
    """Screened channels known, three cells stuck, 32 measurements."""
    bench = rfsim.SimulatedBench(screened(), stuck=3, seed=seed)
    found = set(calibrated(screened(), bench, 32, seed)[0].stuck)
    return {"found": len(found & set(bench.stuck)), "others": len(found - set(bench.stuck))}


def magnitudes(seed):
    """Screened channels known, cables, 64 sets of magnitudes. Judged in complex H on 16 fresh settings."""
    bench = rfsim.SimulatedBench(screened(), cables=True, seed=seed)
    found = calibrated(screened(), bench, 64, seed, magnitudes=True)[0]
    fresh = rfsim.plan(screened(), 16, seed=seed + 100)
    h, true = (np.concatenate([m.transfer(row) for row in fresh]) for m in (found.model, bench.truth))
    outputs, _, inputs = np.linalg.svd((h.conj() * true).sum(axis=0))
    turned = h * np.exp(1j * np.angle(np.outer(outputs[:, 0], inputs[0])))
    return {"model error (dB)": db(np.sum(abs(turned - true) ** 2) / np.sum(abs(true) ** 2))}


def shuffled(seed):
    """The first case, with the files in four other orders."""
    model, bench = from_geometry((16, 4)), rfsim.SimulatedBench(from_files("", 72, 128), seed=seed)
    found = []
    for draw in range(4 * seed, 4 * seed + 4):
        settings = rfsim.plan(model, 16, seed=draw)
        measured = [bench(row) for row in np.random.default_rng(draw).permutation(settings)]
        found.append(rfsim.calibrate(model, settings, measured))
    return {
        "failed, of four": sum(not one.passed for one in found),
        "cause named": sum("seem paired with the wrong" in str(one.problem) for one in found),
    }


def every_entry(seed, count=600):
    """Truth NEC-2 between screens, model induced EMF, and enough measurements for all S-parameters."""
    bench = rfsim.SimulatedBench(screened(), seed=seed)
    tracemalloc.start()
    found, seconds = calibrated(from_geometry((12, 4), 0.15), bench, count, seed)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "measurements": count,
        "model error (dB)": db(found.mismatch_after),
        "s": seconds,
        "MB": peak / 1e6,
    }


def three_bits(seed):
    """Three-bit cells whose states are 12° RMS off, on three layers of 18 to 21; 64 measurements."""
    faces = [rfsim.Face(shape) for shape in ((2, 2), (6, 3), (7, 3), (5, 4), (2, 2))]
    channels, errors = displaced(faces, np.zeros((5, 2))).channels, np.random.default_rng(seed).normal(size=8)
    errors = np.radians(12) * (errors - errors.mean()) / errors.std()

    class Uneven(rfsim.Shifter):
        def scattering(self, values, frequency):
            return super().scattering(values + errors[self.closest(values, self.states)], frequency)

    model, truth = (rfsim.Stack(channels, 4, cells=kind(bits=3)) for kind in (rfsim.Shifter, Uneven))
    found, seconds = calibrated(model, rfsim.SimulatedBench(truth, seed=seed), 64, seed)
    return {"model error (dB)": db(found.mismatch_after), "s": seconds}


def room(cells, ends, seed):
    """A lossy, reciprocal network in which every port couples to every other, ended by one-bit cells."""
    rng, count = np.random.default_rng(seed), cells + 2 * ends
    s = rng.normal(size=(count, count)) + 1j * rng.normal(size=(count, count))
    network = skrf.Network(f=[2.45], f_unit="GHz", s=[0.9 * (s + s.T) / np.linalg.norm(s + s.T, 2)], z0=50)
    ports = list(range(1, count + 1))
    load = rfsim.loads.diagonal(ports[2 * ends :], ONE_BIT)
    return rfsim.Structure(network, sources=ports[:ends], probes=ports[ends : 2 * ends], loads=load)


def least_squares(settings, transfers, like):
    """The model h0 + Σ c·Γ, as a structure with a one-bit cell for each pair of a cell and an output."""
    x = np.column_stack([np.ones(len(settings)), np.cos(settings)])
    direct, *cells = np.linalg.lstsq(x, transfers.reshape(len(x), -1))[0].reshape(-1, *transfers.shape[-2:])
    inputs, outputs = like.inputs, like.outputs
    ends, count = inputs + outputs, len(cells) * outputs
    s = np.zeros((1, ends + count, ends + count), complex)
    s[0, inputs:ends, :inputs], s[0, ends:, :inputs] = direct, np.vstack(cells)
    s[0, inputs:ends, ends:] = np.tile(np.eye(outputs), len(cells))
    network, ports = skrf.Network(f=[2.45], f_unit="GHz", s=s, z0=50), list(range(1, ends + count + 1))
    load = rfsim.loads.diagonal(ports[ends:], ONE_BIT)
    model = rfsim.Structure(network, sources=ports[:inputs], probes=ports[inputs:ends], loads=load)
    return model.with_ties({1: np.arange(count) // outputs})


def learned_room(seed, cells=100, ends=4, count=800, whole=False):
    """100 one-bit cells and 4×4 antennas, from H alone. Gains are in the outputs' power, on the truth."""
    bench = rfsim.SimulatedBench(room(cells, ends, seed), seed=seed)
    truth, settings = bench.truth, rfsim.plan(bench.truth, count, seed=seed)
    networks = [bench(row) for row in settings]
    transfers = np.array([network.s[:, ends:, :ends] for network in networks])
    start = time.process_time()
    usual = np.mean([np.sum(abs(truth.transfer(row)) ** 2) for row in settings])
    middle = time.process_time()
    found = rfsim.learn(
        settings, networks if whole else transfers, cell=ONE_BIT, frequency=2.45e9, inputs=ends
    )
    seconds = time.process_time() - middle
    figures = {"model error (dB)": db(found.mismatch_after), "s": seconds}
    figures["times transfer"] = seconds / (middle - start)
    models = {"linear": least_squares(settings, transfers, truth), "learned": found.model, "truth": truth}
    fresh = rfsim.plan(truth, 50, seed=seed + 100)
    figures["linear error (dB)"] = db(
        error_of(models["linear"], fresh, [truth.transfer(row) for row in fresh])
    )
    for name, model in models.items():
        tuned = rfsim.optimize(model, rfsim.ReceivedPower(), seed=seed).settings
        figures[f"gain, {name} (dB)"] = db(np.sum(abs(truth.transfer(tuned)) ** 2) / usual)
    return figures


def two_port(seed):
    """32 one-bit cells and all four S-parameters of one link, from 600 measurements."""
    return learned_room(seed, 32, 1, 600, whole=True)


def s21_alone(seed):
    return learned_room(seed, 32, 1, 600)


def shuffled_room(seed):
    """Four seeds for each, with the files in another order."""
    failed = 0
    for draw in range(4 * seed, 4 * seed + 4):
        bench = rfsim.SimulatedBench(room(32, 1, draw), seed=draw)
        settings = rfsim.plan(bench.truth, 600, seed=draw)
        measured = [bench(row) for row in np.random.default_rng(draw).permutation(settings)]
        failed += not rfsim.learn(settings, measured, cell=ONE_BIT, frequency=2.45e9).passed
    return {"failed, of four": failed}


def error_of(model, settings, transfers):
    missed = np.array([model.transfer(row) for row in settings]) - np.reshape(
        transfers, (len(settings), 1, model.outputs, -1)
    )
    return np.sum(abs(missed) ** 2) / np.sum(np.abs(transfers) ** 2)


QUICK = [free_space, cables, out_of_line, stuck, magnitudes, shuffled, three_bits, two_port, shuffled_room]
CASES = {
    case.__name__: case
    for case in (*QUICK, most_gain, six_bits, four_bits, every_entry, learned_room, s21_alone)
}


def main(words):
    names, quick = [word for word in words if word != "--quick"], "--quick" in words
    warnings.simplefilter("ignore", rfsim.InputWarning)
    for case in [CASES[name] for name in names] or (QUICK if quick else CASES.values()):
        rows = [case(seed) for seed in range(1 if quick else 5)]
        print(case.__name__)
        for key in rows[0]:
            values = [float(row[key]) for row in rows]
            print(
                f"  {key:20}{np.median(values):10.3g}   ({', '.join(f'{v:.3g}' for v in values)})", flush=True
            )


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:])
