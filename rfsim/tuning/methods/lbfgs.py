"""SciPy's L-BFGS-B on the adjoint gradient."""

from collections.abc import Callable

import numpy as np

from rfsim.arrays import Floats
from rfsim.solvers.linalg import SingularLoop
from rfsim.tuning.objective import Point
from rfsim.tuning.trace import Stop, Trace

WINDOW = 100
MEMORY = 30


def lbfgs(point: Point, stop: Stop, trace: Trace, metric: Callable[[Floats], Floats] | None = None) -> Point:
    """`metric` is a symmetric map from SciPy's steps to those of settings that have no limits."""
    # Imported here, like SciPy's other heavy parts, so that every worker starts sooner.
    from scipy.optimize import Bounds, OptimizeResult, minimize

    objective = point.objective
    size = objective.banks.size
    free = np.arange(size) if objective.frozen is None else np.flatnonzero(~objective.frozen)
    if point.meets(stop.goal) or not free.size or not stop.steps:
        return point
    scale, (low, high) = objective.banks.scale[free], objective.banks.bounds
    best, values, origin = point, [point.value], point.settings
    first = origin[free] / scale

    def value_and_gradient(x: Floats) -> tuple[float, Floats]:
        nonlocal best
        settings = origin.copy()
        x = x if metric is None else first + metric(x - first)
        settings[free] = np.clip(x * scale, low[free], high[free])
        try:
            trial = objective.at(settings, gradient=True)
        except SingularLoop:
            return values[0] + 1.0, np.zeros(len(free))
        if trial.value <= best.value:
            best = trial
        slope = trial.gradient()[free] * scale
        return trial.value, slope if metric is None else metric(slope)

    def after_step(intermediate_result: OptimizeResult) -> None:
        values.append(best.value)
        trace.record(best)
        if best.meets(stop.goal) or stop.stalled(values, WINDOW, objective.yardstick):
            raise StopIteration

    minimize(
        value_and_gradient,
        first,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(low[free] / scale, high[free] / scale) if np.isfinite(low).any() else None,
        callback=after_step,
        options={
            "maxiter": stop.steps,
            "maxfun": 20 * stop.steps + 50,
            "maxcor": MEMORY,
            "ftol": 0,
            "gtol": 0,
        },
    )
    return best
