"""A noisy descent that leaves shallow minima, for the rugged landscape of gain."""

import numpy as np

from rfsim.arrays import Floats
from rfsim.solvers.krylov import roughly
from rfsim.tuning.objective import Objective
from rfsim.tuning.trace import Trace

# Each from the first step to the last. Radians: a step's length, and the jitter of its gradient.
STRIDE = (1.5, 1.2)
JITTER = (0.3, 0.03)
# The weight w of the power.
WEIGHT = (0.3, 0.1)


# Under its jitter, rough solves are as good as exact ones.
@roughly()
def anneal(
    objective: Objective, settings: Floats, steps: int, rng: np.random.Generator, trace: Trace
) -> Floats:
    """Maximise ln(1 − error) + w·ln(power), by Adam on gradients at jittered settings.

    Only wide basins hold it while the jitter is large. The logarithm keeps one strong beam from replacing
    the target: its gradient is that of a reward of w·(1 − error), which fades as the fit is lost.
    A target that counts the gain itself is annealed on its own cost.
    """
    scale, bounds, error = objective.banks.scale, objective.banks.bounds, 0.9
    mean, square = np.zeros((2, len(settings)))
    schedule = np.transpose([np.linspace(*ends, steps) for ends in (STRIDE, JITTER, WEIGHT)])
    for step, (stride, jitter, weight) in enumerate(schedule, 1):
        jittered = np.clip(settings + jitter * scale * rng.normal(size=len(scale)), *bounds)
        if (
            point := objective.but(reward=weight * (1 - error) * objective.target.free_scale).attempt(
                jittered
            )
        ) is not None:
            gradient, error = point.gradient(), point.error
            mean, square = 0.9 * mean + 0.1 * gradient, 0.99 * square + 0.01 * gradient**2
            move = mean / np.maximum(np.sqrt(square / (1 - 0.99**step)), 1e-30)
            settings = np.clip(settings - stride * scale * move, *bounds)
            trace.record(point)
    return settings
