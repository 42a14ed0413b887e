"""The paper's method: gradient descent with a backtracking line search."""

import numpy as np

from rfsim.tuning.objective import Point
from rfsim.tuning.trace import Stop, Trace

# Armijo's share and the shrink factor, both inside the ranges that Boyd and Vandenberghe advise.
SUFFICIENT = 0.1
SHRINK = 0.5
WINDOW = 1000


def descent(point: Point, stop: Stop, trace: Trace) -> Point:
    """Each search starts at twice the last step, so that no guess of the error's scale is needed."""
    objective, values, length = point.objective, [point.value], 1.0
    while not point.meets(stop.goal) and len(values) <= stop.steps:
        if stop.stalled(values, WINDOW, objective.yardstick):
            break
        gradient = point.gradient()
        direction = -gradient * objective.banks.scale**2
        if objective.frozen is not None:
            direction[objective.frozen] = 0
        length /= SHRINK
        while True:
            settings = np.clip(point.settings + length * direction, *objective.banks.bounds)
            promised = gradient @ (point.settings - settings)
            if promised <= 1e-15 * abs(point.value):
                return point
            trial = objective.attempt(settings)
            if trial is not None and trial.value <= point.value - SUFFICIENT * promised:
                break
            length *= SHRINK
        point = trial
        values.append(point.value)
        trace.record(point)
    return point
