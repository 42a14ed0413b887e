"""The best sum rate of eight starts, against that of eight plain L-BFGS runs from random phases."""

import time
from collections.abc import Iterator
from functools import partial
from statistics import median

import numpy as np
from scipy.optimize import minimize

import rfsim
from benchmarks.discrete import tuned
from benchmarks.rows import Row

# For three layers and four users: the layers' shape, any screens, whether the link fades, and SNRs in dB.
STACKS = {
    "free space": ((6, 4), None, False, (25, 45, 65)),
    "screens": ((4, 4), 0.15, False, (5, 25, 45)),
    "screens and fading": ((6, 4), 0.15, True, (20, 40, 60)),
}


def run(quick: bool) -> Iterator[Row]:
    seeds, starts = (1, 1) if quick else (5, 8)
    yield Row(f"The best of {starts} start(s) against plain L-BFGS, as the median of {seeds} seed(s):")
    for name, (shape, standoff, fading, snrs) in STACKS.items():
        stack = _stack(shape, standoff, fading)
        for snr_db in snrs[:1] if quick else snrs:
            yield _compared(f"{name}, {snr_db} dB", stack, rfsim.SumRate(snr_db), seeds, starts)


def _stack(shape: tuple[int, int], standoff: float | None, fading: bool) -> rfsim.Stack:
    face, ends = rfsim.Face(shape), rfsim.Face((2, 2))
    channels = rfsim.dipole_channels([face] * 3, ends, sources=ends, frequency="28 GHz", standoff=standoff)
    if fading:
        channels[-1] = rfsim.matrix_channel(rfsim.rayleigh(face, 4, gain_db=-30, seed=1), "28 GHz")
    return rfsim.Stack(channels, 4)


def _compared(label: str, stack: rfsim.Stack, target: rfsim.SumRate, seeds: int, starts: int) -> Row:
    seconds, results = tuned(stack, target, seeds, starts=starts)
    plain_seconds, plain_rate = np.median([_plain(stack, target, s, starts) for s in range(seeds)], axis=0)
    rate, ratio = median(result.rate for result in results), seconds / plain_seconds
    figure = (
        f"{rate:.3f} against {plain_rate:.3f} bit/s/Hz ({rate / plain_rate - 1:+.1%}), {ratio:.2f}× the time"
    )
    return Row(label, figure)


def _plain(stack: rfsim.Stack, target: rfsim.SumRate, seed: int, starts: int) -> tuple[float, float]:
    """The processor time and the best rate of SciPy's L-BFGS-B, with its default options."""
    origins = np.random.default_rng(seed).uniform(0, 2 * np.pi, (starts, stack.size))
    cost, start = partial(rfsim.value_and_gradient, stack, target), time.process_time()
    best = max(-minimize(cost, origin, jac=True, method="L-BFGS-B").fun for origin in origins)
    return time.process_time() - start, best
