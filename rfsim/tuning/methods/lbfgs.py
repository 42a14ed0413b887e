"""SciPy's L-BFGS-B on the adjoint gradient."""

from collections.abc import Callable

import numpy as np

from rfsim.arrays import Floats
from rfsim.solvers.linalg import SingularLoop
from rfsim.tuning.objective import Point
from rfsim.tuning.trace import Stop, Trace

WINDOW = 100
MEMORY = 30


def units_at(point: Point) -> Floats:
    """The change of each setting that bends the value by about the same amount.

    On a wide face the cells in the beam carry far stronger waves than those at the edge. The bend of the
    power with a cell's phase is proportional to the size of the wave through that cell.
    """
    scale = point.objective.banks.scale
    if not point.objective.is_wide:
        return scale
    sizes = np.sqrt(sum(one.case.weight * one.slope_sizes() for one in point.solved())) * scale
    return scale / np.sqrt(sizes / max(sizes.mean(), 1e-300) + 0.02)


def lbfgs(
    point: Point,
    stop: Stop,
    trace: Trace,
    metric: Callable[[Floats], Floats] | None = None,
    units: Floats | None = None,
) -> Point:
    """SciPy's steps are in `units`. For settings without limits, a symmetric `metric` may map them first."""
    # Imported here, like SciPy's other heavy parts, so that every worker starts sooner.
    from scipy.optimize import Bounds, OptimizeResult, minimize

    objective = point.objective
    size = objective.banks.size
    free = np.arange(size) if objective.frozen is None else np.flatnonzero(~objective.frozen)
    if point.meets(stop.goal) or not free.size or not stop.steps:
        return point
    scale, (low, high) = (units_at(point) if units is None else units)[free], objective.banks.bounds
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
