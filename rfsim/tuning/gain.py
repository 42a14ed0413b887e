"""Buy gain with error: minimise error − w·ln(power) while the reward w falls.

β hides loss, so a plain fit lands anywhere on a wide set of exact solutions. A large reward first
draws the settings to where the stack passes much power; lowering it then restores the fit nearby.
"""

import numpy as np

from rfsim.arrays import Floats
from rfsim.tuning.fit import refit
from rfsim.tuning.methods.annealing import anneal
from rfsim.tuning.methods.lbfgs import lbfgs
from rfsim.tuning.objective import Objective, Point
from rfsim.tuning.trace import Stop, Trace

# Above about 0.3 the reward wins outright, and one strong beam replaces the target.
FIRST_REWARD = 0.25
COOLING = 0.4
LEAST_REWARD = 1e-9
STEPS = 200
ANNEALS = 2
ANNEALING_STEPS = 2500


def rewarded(objective: Objective, settings: Floats, reward: float, steps: int, trace: Trace) -> Point:
    return lbfgs(objective.but(reward=reward).at(settings, gradient=True), Stop(-np.inf, steps, 0.005), trace)


def strengthened(objective: Objective, settings: Floats, steps: int, trace: Trace) -> Floats:
    """A quick move towards high gain, where the error is several times less sensitive to every cell."""
    for reward in (FIRST_REWARD, FIRST_REWARD / 8):
        settings = rewarded(objective, settings, reward, min(steps, STEPS), trace).settings
    return settings


def gain_path(
    objective: Objective,
    settings: Floats,
    floor: float,
    steps: int,
    rng: np.random.Generator,
    trace: Trace,
    warm: bool,
) -> list[Point]:
    """The optimum at each reward, until the error is below `floor` or stops falling.

    Basins differ by about 1 dB, so several are annealed for and the path goes on from the best. A `warm`
    start's own basin is among them.
    """

    def extended(path: list[Point], settings: Floats) -> list[Point]:
        reward = FIRST_REWARD * COOLING ** len(path)
        return [*path, rewarded(objective, settings, reward, min(steps, STEPS), trace)]

    rivals = []
    annealed = [anneal(objective, settings, min(steps, ANNEALING_STEPS), rng, trace) for _ in range(ANNEALS)]
    for start in annealed + [settings] * warm:
        path = extended([], start)
        for _ in range(2):
            path = extended(path, path[-1].settings)
        rivals.append(path)
    path = min(rivals, key=lambda rival: rival[-1].value)
    while not path[-1].meets(floor) and path[-1].objective.reward > LEAST_REWARD:
        path = extended(path, path[-1].settings)
        if len(path) > 6 and path[-1].error > 0.95 * path[-2].error:
            break
    return path


def at_tolerance(
    objective: Objective, path: list[Point], tolerance: float, steps: int, trace: Trace
) -> Point:
    """The point of most gain near `path` whose error meets `tolerance`; failing that, the least error."""
    point = next((p for p in path if p.meets(tolerance)), path[-1])
    reward, met = point.objective.reward, list[Point]()
    point = objective.at(point.settings, gradient=True)
    # Each draw of a noisy objective is a solve of its own, so it gets fewer steps.
    steps = min(steps, 2 * STEPS * len(path[0].objective.cases) // len(objective.cases) + 50)
    for _ in range(4):
        if point.meets(tolerance):
            met.append(point)
            if point.error > 0.9 * tolerance:
                break
        # Near an exact fit the error goes as the reward squared.
        reward *= float(np.clip(np.sqrt(0.96 * tolerance / max(point.error, 1e-300)), 0.1, 2))
        point = rewarded(objective, point.settings, reward, steps, trace)
    over = objective.at(point.settings)
    point = refit(over, tolerance, min(steps, 100), trace)
    if not point.meets(tolerance):
        return max(met or [point], key=lambda p: p.power)
    # A last step to the tolerance overshoots it; going part of the way back regains some power.
    for _ in range(8 * (not over.meets(tolerance))):
        middle = objective.at((over.settings + point.settings) / 2)
        over, point = (over, middle) if middle.meets(tolerance) else (middle, point)
        met.append(point)
    return max([*met, point], key=lambda p: p.power)
