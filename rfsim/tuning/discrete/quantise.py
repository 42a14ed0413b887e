"""From a continuous design to states: fix cells progressively, then search locally."""

import numpy as np

from rfsim.arrays import Floats
from rfsim.tuning.discrete.aims import Aim
from rfsim.tuning.discrete.direct import searched
from rfsim.tuning.discrete.relaxation import Relaxation
from rfsim.tuning.methods.registry import refit
from rfsim.tuning.objective import Objective, Point
from rfsim.tuning.trace import Trace

RETUNING_STEPS = 3
# On faces past this width, a round fixes the cells that hold this share of the loose cells' sensitivity.
SHARES_PAST, FIXED_SHARE = 1024, 0.4


def quantised(
    point: Point,
    relaxation: Relaxation,
    goal: float,
    steps: int,
    trace: Trace,
    enough: float = -np.inf,
    parts: int = 50,
) -> Point:
    """A point on the states, never worse than plain rounding.

    Re-tuning aims no lower than `goal`, and the search no lower than `enough`. A round fixes one of `parts`
    equal parts of the loose cells.
    """
    objective, settings = point.objective, point.settings
    rounded = objective.at(relaxation.snapped(settings))
    trace.enter("fixing")
    trace.expect(0.6, 25 if objective.is_wide else parts * (np.log(len(settings) / parts + 1) + 0.8))
    fixed = np.zeros(len(settings), bool)
    while (loose := np.flatnonzero(relaxation.discrete & ~fixed)).size:
        # The most sensitive go first, while many others can still make up for their rounding.
        sizes = sum(solved.case.weight * solved.slope_sizes() for solved in point.solved())
        ranked = loose[np.argsort(-np.asarray(sizes)[loose], kind="stable")]
        chosen = ranked[: _batch(np.asarray(sizes)[ranked], objective, goal, parts)]
        settings, fixed = point.settings.copy(), fixed.copy()
        settings[chosen], fixed[chosen] = relaxation.snapped(settings)[chosen], True
        point = objective.but(frozen=fixed).at(settings)
        if not fixed.all():
            point = refit(point, goal, min(steps, RETUNING_STEPS), Trace(trace.start))
        trace.record(point)
    trace.enter("local search")
    point = min(objective.at(point.settings), rounded, key=lambda p: p.value)
    point = searched(point, relaxation, trace, Aim(objective, enough))
    if not fixed.all():
        point = refit(objective.but(frozen=fixed).at(point.settings), goal, min(steps, 100), trace)
    return point


def _batch(sizes: Floats, objective: Objective, goal: float, parts: int) -> int:
    """How many cells to fix, of those with these falling sensitivities. A round costs several solves."""
    widest = max(bank.elements for bank in objective.banks)
    if widest <= SHARES_PAST:
        return max(
            1, len(sizes) // (min(8, parts) if objective.is_wide or objective.model.widest > 256 else parts)
        )
    # A few cells in the beam may outweigh all the others, which could not make up for them.
    sums = np.cumsum(sizes)
    return (
        len(sizes)
        if sums[-1] <= max(goal, 1e-12)
        else max(1, int(np.searchsorted(sums, FIXED_SHARE * sums[-1])))
    )
