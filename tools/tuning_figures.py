"""Measure the figures in docs/tuning.md: few bits, gain, band, phase noise, and a measured shifter.

Run with `python examples/hardware_figures.py`. `--states GLOB` adds a shifter measured around 5.8 GHz.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np

import rfsim

EXAMPLES = Path(__file__).resolve().parent


def timed(call):
    start = time.perf_counter()
    return call(), f"{time.perf_counter() - start:.1f} s"


def few_bits(optimize, wideband, theta):
    continuous = optimize(wideband.at("28 GHz"), theta)
    for bits in (6, 4, 3, 2, 1):
        stack = rfsim.Stack(wideband.channels, 8, cells=rfsim.Shifter(bits=bits)).at("28 GHz")
        result, seconds = timed(partial(optimize, stack, theta))
        rounded = rfsim.evaluate(stack, theta, stack.nearest(continuous.settings))
        print(
            f"{bits} bits: error {result.error:.1e}, gain {result.gain_db:.1f} dB, {seconds}; "
            f"rounding {rounded.error:.1e}"
        )


def band(optimize, wideband, theta):
    for name, stack in (("centre", wideband.at("28 GHz")), ("band", wideband)):
        errors = rfsim.evaluate(wideband, theta, optimize(stack, theta).settings).errors
        print(f"tuned for the {name}: errors", ", ".join(f"{error:.1e}" for error in errors))


def phase_noise(optimize, stack, theta, draws):
    for degrees in (0, 2):
        result, seconds = timed(partial(optimize, stack, theta, phase_noise_deg=degrees))
        builds = rfsim.monte_carlo(stack, theta, result.settings, phase_deg=2, draws=draws)
        print(f"tuned for {degrees}° of noise: median error {builds.median:.2e} at 2°, {seconds}")


def gain(optimize, seeds):
    design = rfsim.load_design(EXAMPLES / "gain.toml")
    for seed in range(seeds):
        plain = optimize(design.model, design.target, seed=seed)
        strong, seconds = timed(partial(optimize, design.model, design.target, seed=seed, maximize_gain=True))
        print(
            f"seed {seed}: gain {plain.gain_db:.1f} dB plain, {strong.gain_db:.1f} dB at error "
            f"{strong.error:.1e}, {strong.gain_db - plain.gain_db:+.1f} dB, {seconds}"
        )


def measured(optimize, pattern):
    ends, theta = rfsim.Face((2, 2)), rfsim.dft([2, 2])
    channels = rfsim.dipole_channels([rfsim.Face((8, 3))] * 3, ends, sources=ends, frequency="5.8 GHz")
    ideal = optimize(rfsim.Stack(channels, 4), theta).settings
    cell = rfsim.read_states(pattern, assume="symmetric")
    stack = rfsim.Stack(channels, 4, cells=cell)
    through = np.array([cell.network(state, "5.8 GHz").s[0, 1, 0] for state in cell.states])
    nearest = np.abs(np.angle(through / np.exp(1j * ideal[:, None]))).argmin(axis=1)
    result = optimize(stack, theta)
    print(
        f"measured states: error {result.error:.1e}, gain {result.gain_db:.1f} dB; "
        f"nearest to an ideal design {rfsim.evaluate(stack, theta, nearest).error:.2f}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--states", help="a glob of two-ports, one for each state")
    parser.add_argument("--quick", action="store_true", help="only show that everything runs")
    arguments = parser.parse_args()
    optimize = partial(rfsim.optimize, max_iterations=0 if arguments.quick else None)
    design = rfsim.load_design(EXAMPLES / "band.toml")
    few_bits(optimize, design.model, design.target)
    band(optimize, design.model, design.target)
    phase_noise(optimize, design.model.at("28 GHz"), design.target, 10 if arguments.quick else 1000)
    gain(optimize, 1 if arguments.quick else 5)
    if arguments.states:
        measured(optimize, arguments.states)


if __name__ == "__main__":
    main()
