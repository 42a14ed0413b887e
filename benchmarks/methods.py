"""Time to an error of 1e-4 by each method, on the same solver and from the same starts."""

from collections.abc import Iterator
from functools import partial
from statistics import median

import rfsim
from benchmarks.measure import peak_allocated, timed
from benchmarks.problems import dft1, small
from benchmarks.rows import Row, duration, size

METHODS = {"lm": "Default", "lbfgs": "L-BFGS", "descent": "The paper's descent"}
TOLERANCE = 1e-4
PAPER_STEPS = 100_000


def run(quick: bool) -> Iterator[Row]:
    problem, seeds = (small(), 3) if quick else (dft1(5), 10)
    tune = partial(rfsim.optimize, problem.stack, problem.theta, tolerance=TOLERANCE)
    # These short runs also warm every method up.
    memory = {method: peak_allocated(partial(tune, method=method, max_iterations=3)) for method in METHODS}
    runs = {method: [] for method in METHODS}
    for seed in range(seeds):
        for method in METHODS:
            runs[method].append(timed(partial(tune, method=method, seed=seed, max_iterations=PAPER_STEPS)))

    yield Row(f"{problem}, to an error of {TOLERANCE:g}; the median of {seeds} seeds:")
    medians = {method: median(seconds for seconds, _ in own) for method, own in runs.items()}
    for method, label in METHODS.items():
        results = [result for _, result in runs[method]]
        steps, reached = median(r.iterations for r in results), sum(r.converged for r in results)
        figure = f"{duration(medians[method])}, {steps:g} steps, peak {size(memory[method])}"
        yield Row(label, f"{figure}; {reached} of {seeds} reach it")
    ratio = medians["descent"] / medians["lm"]
    yield Row("Descent over default", f"{ratio:.0f}×")
