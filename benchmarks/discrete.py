"""Cells of one or two bits: coupled surfaces tuned for received power, and wide stacks tuned to a DFT."""

import time
from collections.abc import Iterator
from statistics import median

import numpy as np
import skrf

import rfsim
from benchmarks.rows import Row, duration

THETA = rfsim.dft((2, 2))


def run(quick: bool) -> Iterator[Row]:
    seeds = 1 if quick else 5
    yield Row(f"Processor time, as the median of {seeds} seed(s):")
    for side in (4,) if quick else (16, 32):
        for bits in (1, 2):
            seconds, results = tuned(surface(side, bits), rfsim.ReceivedPower(), seeds)
            figure = f"{duration(seconds)}, {median(r.score for r in results):.2f} dB"
            proved = sum(result.converged for result in results)
            yield Row(
                f"{side**2} coupled dipoles of {bits} bit(s)", f"{figure}; {proved} are a local optimum"
            )
    if quick:
        return
    yield Row("Three 32×32 layers of two bits", _fitted(*tuned(stack(32, 3, 2), THETA, seeds)))
    continuous, _ = tuned(stack(144, 5, None), THETA, 1)
    seconds, results = tuned(stack(144, 5, 2), THETA, 1)
    figure = f"{_fitted(seconds, results)}; {seconds / continuous:.1f}× the continuous fit"
    yield Row("Five 144×144 layers of two bits, one run", figure)


def surface(
    shape: int | tuple[int, int], bits: int | None, pitch: tuple[float, float] = (0.5, 0.5)
) -> rfsim.Structure:
    """Dipoles with a source and a probe 30 λ away, and no direct path. One number gives a square."""
    face, ends = (
        rfsim.Face((shape, shape) if isinstance(shape, int) else shape, pitch=pitch),
        rfsim.Face((5, 1), pitch=(10, 1), distance="30 lambda"),
    )
    feed = rfsim.dipole_channels([face], rfsim.Face((1, 1)), sources=ends, frequency="28 GHz")[0]
    s = feed.s.copy()
    s[:, :5, :5] = 0
    loads = rfsim.loads.diagonal(f"6-{5 + face.size}", rfsim.Reflector(bits=bits))
    network = skrf.Network(frequency=feed.frequency, s=s)
    return rfsim.Structure(network, sources=1, probes=4, loads=loads, termination="matched")


def stack(side: int, layers: int, bits: int | None) -> rfsim.Stack:
    """In free space, with 2×2 sources and probes 4 λ from the layers."""
    faces, ends = [rfsim.Face((side, side))] * layers, rfsim.Face((2, 2), distance=4)
    channels = rfsim.dipole_channels(faces, ends, sources=ends, frequency="28 GHz")
    return rfsim.Stack(channels, 4, cells=rfsim.Shifter(bits=bits))


def tuned(model: object, target: object, seeds: int, **options: int) -> tuple[float, list[rfsim.Result]]:
    """The median processor time, and each seed's result."""
    times, results = [], []
    for seed in range(seeds):
        start = time.process_time()
        results.append(rfsim.optimize(model, target, seed=seed, **options))
        times.append(time.process_time() - start)
    return median(times), results


def _fitted(seconds: float, results: list[rfsim.Result]) -> str:
    error, gain_db = np.median([(result.error, result.gain_db) for result in results], axis=0)
    return f"{duration(seconds)}, error {error:.1e}, gain {gain_db:.1f} dB"
