"""Measure the figures in docs/evidence/tuning.md, each as the median of five seeds.

`--states GLOB` adds a shifter measured around 5.8 GHz.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np

import rfsim

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
THETA = rfsim.dft([4, 2])


def example(name, **overrides):
    return rfsim.load_design(EXAMPLES / f"{name}.toml", overrides)


def shown(label, tune, stack, theta=THETA, extra=lambda result: [], **options):
    """Print the medians of error, gain, processor time and any `extra` figures of a result."""
    rows = []
    for run in tune:
        start = time.process_time()
        result = run(stack, theta, **options)
        rows.append([result.error, result.gain_db, time.process_time() - start, *extra(result)])
    error, gain, seconds, *others = np.median(rows, axis=0)
    print(
        f"{label}: error {error:.1e}, gain {gain:.1f} dB, {seconds:.1f} s",
        *(f"{x:.3g}" for x in others),
        flush=True,
    )


def few_bits(tune, depths):
    smooth = example("bits", cells=None).model
    plain = [run(smooth, THETA).settings for run in tune]
    for bits in depths:
        stack = example("bits", cells={"bits": bits}).model
        rounded = np.median([rfsim.evaluate(stack, THETA, stack.nearest(own)).error for own in plain])
        shown(f"{bits} bits (rounding {rounded:.1e})", tune, stack)


def gain(tune):
    design = example("screened")

    def others(result):
        """The least return loss, and the error at the data's edges."""
        reflections = design.model.network(result.settings).s_db[0].diagonal()[:8]
        return -reflections.max(), rfsim.evaluate(design.wideband, THETA, result.settings).errors.max()

    shown("screened, plain", tune, design.model, extra=others)
    for floor in (None, 15, 20):
        shown(
            f"screened, floor {floor}",
            tune,
            design.model,
            extra=others,
            maximize_gain=True,
            return_loss_db=floor,
        )
    for most in (False, True):
        shown(f"free space, most gain {most}", tune, example("bits", cells=None).model, maximize_gain=most)


def band(tune):
    wideband = example("band").model
    for name, stack in (("the centre", wideband.at("28 GHz")), ("the band", wideband)):
        shown(name, tune, stack, extra=lambda result: rfsim.evaluate(wideband, THETA, result.settings).errors)


def phase_noise(tune, draws):
    stack = example("bits", cells=None).model

    def built(result):
        return [rfsim.monte_carlo(stack, THETA, result.settings, phase_deg=2, draws=draws).median]

    for degrees in (0, 2):
        shown(f"tuned for {degrees} deg of noise", tune, stack, extra=built, phase_noise_deg=degrees)


def dead_cells(tune):
    stack, rows = example("screened").model, []
    for seed, run in enumerate(tune):
        rng = np.random.default_rng(seed)
        places = rng.choice(stack.size, round(0.05 * stack.size), replace=False)
        real = stack.with_fixed({(k // 48 + 1, k % 48 + 1): rng.uniform(0, 2 * np.pi) for k in places})
        rows.append(
            [rfsim.evaluate(real, THETA, run(model, THETA).settings).error for model in (stack, real)]
        )
    print("5 % dead: error {:.2g} if ignored, {:.1e} if tuned round".format(*np.median(rows, axis=0)))


def measured(tune, pattern):
    ends, theta = rfsim.Face((2, 2)), rfsim.dft([2, 2])
    channels = rfsim.dipole_channels([rfsim.Face((8, 3))] * 3, ends, sources=ends, frequency="5.8 GHz")
    cell = rfsim.read_states(pattern, assume="symmetric")
    stack = rfsim.Stack(channels, 4, cells=cell)
    through = np.array([cell.network(state, "5.8 GHz").s[0, 1, 0] for state in cell.states])
    ideal = np.array([run(rfsim.Stack(channels, 4), theta).settings for run in tune])
    nearest = np.abs(np.angle(through / np.exp(1j * ideal[..., None]))).argmin(axis=-1)
    rounded = np.median([rfsim.evaluate(stack, theta, own).error for own in nearest])
    shown(f"measured states (nearest to an ideal design {rounded:.2f})", tune, stack, theta)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--states", help="a glob of two-ports, one for each state")
    parser.add_argument("--quick", action="store_true", help="only show that everything runs")
    arguments = parser.parse_args()
    quick = arguments.quick
    options = {"max_iterations": 0, "tolerance": 1.0} if quick else {}
    tune = [partial(rfsim.optimize, seed=seed, **options) for seed in range(1 if quick else 5)]
    dead_cells(tune)
    gain(tune)
    few_bits(tune, [1] if quick else [6, 4, 3, 2, 1])
    band(tune)
    phase_noise(tune, 10 if quick else 500)
    if arguments.states:
        measured(tune, arguments.states)


if __name__ == "__main__":
    main()
