"""A noisy descent that leaves shallow minima, for the rugged landscape of gain."""

import numpy as np

from rfsim.arrays import Floats
from rfsim.tuning.objective import Objective
from rfsim.tuning.trace import Trace

# Radians: the length of a step, and the jitter under which the first and the last gradient are taken.
STRIDE = 0.8
JITTER = (0.28, 0.08)


def anneal(
    objective: Objective, settings: Floats, steps: int, rng: np.random.Generator, trace: Trace
) -> Floats:
    """Adam on gradients at jittered settings. Only wide basins hold it while the jitter is large."""
    scale, bounds = objective.banks.scale, objective.banks.bounds
    mean, square = np.zeros((2, len(settings)))
    for step, jitter in enumerate(np.linspace(*JITTER, steps), 1):
        point = objective.attempt(np.clip(settings + jitter * scale * rng.normal(size=len(scale)), *bounds))
        if point is not None:
            gradient = point.gradient()
            mean, square = 0.9 * mean + 0.1 * gradient, 0.99 * square + 0.01 * gradient**2
            move = mean / np.maximum(np.sqrt(square / (1 - 0.99**step)), 1e-30)
            settings = np.clip(settings - STRIDE * scale * move, *bounds)
            trace.record(point)
    return settings
