"""Sixteen starts on one worker and on two, with the pool's start-up included."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import rfsim
from benchmarks import machine
from benchmarks.measure import best_of_turns, timed
from benchmarks.problems import dft2, small
from benchmarks.rows import Row, duration

STARTS = 16
AGREEMENT = 1e-6


def run(quick: bool) -> Iterator[Row]:
    if machine.CORES < 2:
        yield Row("Two workers", "skipped: only one core is available")
        return
    problem, results = small() if quick else dft2(7), {}
    tune = partial(rfsim.optimize, problem.stack, problem.theta, starts=STARTS)

    def seconds_on(workers: int) -> float:
        seconds, results[workers] = timed(partial(tune, workers=workers))
        return seconds

    with machine.all_cores():
        one, two = best_of_turns([partial(seconds_on, 1), partial(seconds_on, 2)], 1 if quick else 2)
    pairs = zip(results[1].starts, results[2].starts, strict=True)
    difference = max(np.abs(a.settings - b.settings).max() for a, b in pairs)
    yield Row(f"{problem}, {STARTS} starts, one thread for each worker:")
    yield Row("One worker", duration(one))
    yield Row("Two workers", f"{duration(two)}, {one / two:.2f}× sooner")
    yield Row(
        "Largest difference in any setting", f"{difference:.0e} rad", disagrees=not difference <= AGREEMENT
    )
