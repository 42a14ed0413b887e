"""The figures on drift in the manual. The hardware is the plain NumPy of tests/plain.py.

python tools/drift_figures.py [--quick] [SECTION ...]
"""

import sys
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import skrf

import rfsim

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from plain import Cables, Layers, Room

QUICK = "--quick" in sys.argv
CELL, AT = rfsim.Reflector(bits=1), skrf.Frequency.from_f([2.45e9], unit="Hz")
SEEDS, TRIALS = (1, 1) if QUICK else (5, 20)


def in_room(cells, ends, count, seed, repeats=True, coupling=0.9, **faults):
    box = rfsim.BlackBox(cells, ends, ends, cell=CELL, frequency=AT)
    bench = Cables(Room(cells, ends, ends, seed, coupling), count, **faults)
    rows = rfsim.plan(box, count, seed=seed, repeats=repeats)
    return box, bench, rows, [skrf.Network(frequency=AT, s=bench.sweep(row)[None]) for row in rows]


def on_stack(count, seed, **faults):
    ends = rfsim.Face((2, 2))
    channels = rfsim.dipole_channels(
        [rfsim.Face((4, 4))] * 3, ends, sources=ends, frequency="28 GHz", standoff=0.15
    )
    stack, bench = (
        rfsim.Stack(channels, 4),
        Cables(Layers([one.s[0] for one in channels], 4, seed), count, **faults),
    )
    rows = rfsim.plan(stack, count, seed=seed)
    return stack, bench, rows, [bench.h(bench.sweep(row)) for row in rows]


def learning():
    """Model errors are against the hardware as it is at the end, on 100 other settings."""
    cells, count = (8, 100) if QUICK else (64, 600)
    for moving, repeats in ((False, True), (True, True), (True, False)):
        errors, offsets, times = [], [], []
        for seed in range(SEEDS):
            bump = round(count * (0.3 + 0.113 * seed))
            faults = {"degrees": 30, "db": 0.5, "bump": bump} if moving else {}
            box, bench, rows, measured = in_room(cells, 2, count, seed, repeats, **faults)
            start, found = time.process_time(), rfsim.calibrate(box, rows, measured)
            times.append(time.process_time() - start)
            errors.append(bench.model_error_db(found.model, rfsim.plan(box, 100, seed=99, repeats=False)))
            offsets.append([step - bump for step in found.drift.steps] if found.drift else None)
        print(
            f"{'drifting' if moving else 'steady'}, {repeats=}: {np.median(errors):.1f} dB "
            f"(worst {max(errors):.1f}), {np.median(times):.0f} s, steps off by {offsets}"
        )


def late_bump():
    errors, theta = [], rfsim.dft([2, 2])
    for seed in range(SEEDS):
        stack, bench, rows, measured = on_stack(64, seed, bump=59)
        h = bench.h(bench.now(rfsim.optimize(rfsim.calibrate(stack, rows, measured).model, theta).settings))
        errors.append(1 - abs(np.vdot(h, theta)) ** 2 / np.vdot(h, h).real / np.vdot(theta, theta).real)
    print(f"A bump five measurements before the end: error {np.median(errors):.1e} (worst {max(errors):.1e})")


def steady():
    cases = {
        "stack": lambda seed: on_stack(32, seed),
        "black box": lambda seed: in_room(16, 1, 180, seed),
        "black box with too few measurements": lambda seed: in_room(32, 1, 140, seed, coupling=0.6),
    }
    for name, case in cases.items():
        claimed = failed = 0
        for seed in range(TRIALS):
            model, _, rows, measured = case(seed)
            claimed += rfsim.calibrate(model, rows, measured).drift is not None
            failed += not rfsim.calibrate(
                model, np.random.default_rng(seed).permutation(rows), measured
            ).passed
        print(f"{name}: drift is claimed in {claimed} of {TRIALS}; shuffled, {failed} of {TRIALS} fail")


def pace():
    """The processor time between the end of one sweep and the programming of the next."""
    count, bench, spent = 300 if QUICK else 5100, Cables(Room(64), 5100), []

    class Timed:
        ended = 0.0

        def program(self, state):
            spent.append(time.process_time() - self.ended)
            self.state = state
            if len(spent) == count:
                raise KeyboardInterrupt

        def measure(self):
            network = skrf.Network(frequency=AT, s=bench.sweep(self.state.settings)[None])
            self.ended = time.process_time()
            return network

    with tempfile.TemporaryDirectory() as folder, suppress(KeyboardInterrupt):
        box = rfsim.BlackBox(64, cell=CELL, frequency=AT)
        rfsim.measure(box, rfsim.ReceivedPower(), Timed(), count=count, out=folder)
    early, late = 1e3 * np.mean(spent[50:150]), 1e3 * np.mean(spent[-150:-50])
    print(f"rfsim's own work for a sweep: {early:.2f} ms at the 100th, {late:.2f} ms at the {count - 100}th")


if __name__ == "__main__":
    warnings.simplefilter("ignore", rfsim.InputWarning)
    for section in (pace, late_bump, steady, learning):
        if section.__name__ in sys.argv or set(sys.argv[1:]) <= {"--quick"}:
            section()
