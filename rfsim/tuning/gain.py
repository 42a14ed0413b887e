"""Buy gain with error: minimise error − w·ln(power) while the reward w falls.

β hides loss, so a plain fit lands anywhere on a wide set of exact solutions. A large reward first
draws the settings to where the stack passes much power; lowering it then restores the fit nearby.
"""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np

from rfsim.arrays import Floats
from rfsim.solvers.krylov import roughly
from rfsim.tuning.discrete import mean_field
from rfsim.tuning.discrete.relaxation import Relaxation
from rfsim.tuning.methods import lm
from rfsim.tuning.methods.annealing import anneal
from rfsim.tuning.methods.lbfgs import lbfgs, units_at
from rfsim.tuning.methods.registry import refit
from rfsim.tuning.objective import Objective, Point
from rfsim.tuning.trace import Stop, Trace

# Above about 0.3 the reward wins outright, and one strong beam replaces the target.
FIRST_REWARD = 0.25
COOLING = 0.4
LEAST_REWARD = 1e-9
STEPS, WIDE_STEPS = 200, 50
ANNEALING_STEPS = 2700
# An anneal needs about this many steps for each setting. A small stack spends the rest on rivals.
STEPS_A_SETTING, MOST_RIVALS = 20, 5
# The share of the tolerance at which the path ends.
PATH_END = 0.03
# Above this reward the error is large enough for a solver that iterates to stop early.
ROUGH_ABOVE = 0.01
# The reward under which a wide stack makes its first guess.
GUESS_REWARD = 0.2
# On a lossy stack the gain creeps up along the exact fits for many rounds. They end at this gain, in nepers.
MOST_ROUNDS, SETTLED = 30, 0.003


def rewarded(objective: Objective, settings: Floats, reward: float, steps: int, trace: Trace) -> Point:
    """The optimum at one reward, from about `steps` of plain L-BFGS or a fifth as many preconditioned."""
    if objective.is_wide:
        steps = steps * WIDE_STEPS // STEPS
    with roughly() if reward > ROUGH_ABOVE else nullcontext():
        point = objective.but(reward=reward).at(settings)
        if np.isfinite(objective.banks.bounds).any() or not lm.suits(objective):
            return lbfgs(point, Stop(-np.inf, steps, 0.005), trace)
        units = units_at(point)
        return lbfgs(point, Stop(-np.inf, -(-steps // 5)), trace, _evening(point, units), units)


def _evening(point: Point, scale: Floats) -> Callable[[Floats], Floats]:
    """(I + JᵀJ/λ)^(−1/2), which shortens the steps that change the error until all directions are alike.

    Along the exact fits only the reward bends the value, by about λ: the reward times JᵀJ's mean diagonal.
    """
    blocks = (solved.linearised()[1] * scale[:, None] for solved in point.solved())
    if point.objective.residuals * len(point.objective.cases) < len(scale):
        rows = np.hstack(list(blocks))
        bends, vectors = np.linalg.eigh(rows.T @ rows)
        directions = rows @ vectors / np.sqrt(np.maximum(bends, 1e-12 * bends[-1] + 1e-300))
    else:
        bends, directions = np.linalg.eigh(sum(block @ block.T for block in blocks))
    soft = 2 * point.objective.reward * bends.sum() / len(scale) + 1e-300
    shortening = np.sqrt(soft / (soft + np.maximum(bends, 0))) - 1
    return lambda step: step + directions @ (shortening * (step @ directions))


def guessed(
    objective: Objective, relaxation: Relaxation, settings: Floats, steps: int, trace: Trace
) -> Floats:
    """For wide faces, which have settings to spare: high gain and a rough fit, in place of annealing."""
    trace.enter("first guess")
    rewarding = objective.but(reward=GUESS_REWARD * objective.target.free_scale)
    return mean_field.guessed(rewarding, relaxation, settings, steps, trace)


def strengthened(objective: Objective, settings: Floats, steps: int, trace: Trace) -> Floats:
    """A quick move towards high gain, where the error is several times less sensitive to every cell."""
    for reward in (FIRST_REWARD * COOLING, FIRST_REWARD / 8):
        settings = rewarded(objective, settings, reward, min(steps, STEPS), trace).settings
    return settings


def annealed(
    objective: Objective, settings: Floats, steps: int, rng: np.random.Generator, trace: Trace
) -> list[Floats]:
    """One or more origins for `gain_path`, from random `settings`."""
    count = int(np.clip(ANNEALING_STEPS // (STEPS_A_SETTING * len(settings)), 1, MOST_RIVALS))
    return [
        anneal(objective, settings, min(steps, ANNEALING_STEPS // count), rng, trace) for _ in range(count)
    ]


def gain_path(
    objective: Objective, origins: list[Floats], tolerance: float, steps: int, trace: Trace
) -> list[Point]:
    """The optimum at each reward, until the error is well below `tolerance` or stops falling.

    Basins differ by about 1 dB, so the path starts from the best of `origins`.
    """

    def after(point: Point, factor: float) -> Point:
        return rewarded(objective, point.settings, point.objective.reward * factor, min(steps, STEPS), trace)

    def begun(start: Floats) -> list[Point]:
        point = rewarded(objective, start, FIRST_REWARD * COOLING, min(steps, STEPS), trace)
        # The largest reward could lead out of the basin, so it is only a side trip.
        return [after(point, 1 / COOLING), point, after(point, COOLING)]

    rivals = [begun(origin) for origin in origins]
    nearest = next((i for i, point in enumerate(rivals[0]) if point.meets(tolerance)), -1)
    path = min(rivals, key=lambda rival: rival[nearest].value)
    while not path[-1].meets(PATH_END * tolerance) and path[-1].objective.reward > LEAST_REWARD:
        path.append(after(path[-1], COOLING))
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
    cheap, gained = len(objective.cases) == len(path[0].objective.cases) and not objective.is_wide, np.inf
    for _ in range(MOST_ROUNDS if cheap else 4):
        if point.meets(tolerance):
            met.append(point)
        if abs(point.error / tolerance - 0.95) < 0.05 and point.holds and not (cheap and gained > SETTLED):
            break
        # Near an exact fit the error goes as the reward squared.
        reward *= float(np.clip(np.sqrt(0.96 * tolerance / max(point.error, 1e-300)), 0.25, 2))
        before, point = point, rewarded(objective, point.settings, reward, steps, trace)
        gained = (before.error + before.penalty - point.error - point.penalty) / reward + np.log(
            point.power / before.power
        )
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
