"""From a continuous design to states: fix cells progressively, then search locally."""

import numpy as np

from rfsim.tuning.aims import Aim
from rfsim.tuning.fit import refit
from rfsim.tuning.local_search import local_search
from rfsim.tuning.objective import Point
from rfsim.tuning.relaxation import Relaxation
from rfsim.tuning.trace import Trace

RETUNING_STEPS = 3
# Up to each width of face, one in so many loose cells is fixed in a round, which costs several solves.
SHARES = ((256, 50), (1024, 8), (np.inf, 2))


def quantised(
    point: Point, relaxation: Relaxation, goal: float, steps: int, trace: Trace, enough: float = -np.inf
) -> Point:
    """A point on the states, never worse than plain rounding.

    Re-tuning aims no lower than `goal`, and the search no lower than `enough`.
    """
    objective, settings = point.objective, point.settings
    rounded = objective.at(relaxation.snapped(settings))
    trace.enter("fixing")
    share = next(share for widest, share in SHARES if objective.model.widest <= widest)
    fixed = np.zeros(len(settings), bool)
    while (loose := np.flatnonzero(relaxation.discrete & ~fixed)).size:
        # The most sensitive go first, while many others can still make up for their rounding.
        sizes = sum(solved.case.weight * solved.slope_sizes() for solved in point.solved())
        chosen = loose[np.argsort(-np.asarray(sizes)[loose], kind="stable")[: max(1, loose.size // share)]]
        settings, fixed = point.settings.copy(), fixed.copy()
        settings[chosen], fixed[chosen] = relaxation.snapped(settings)[chosen], True
        point = objective.but(frozen=fixed).at(settings)
        if not fixed.all():
            point = refit(point, goal, min(steps, RETUNING_STEPS), Trace(trace.start))
        trace.record(point)
    trace.enter("local search")
    point = min(objective.at(point.settings), rounded, key=lambda p: p.value)
    point = local_search(point, relaxation, trace, Aim(objective, enough))
    if not fixed.all():
        point = refit(objective.but(frozen=fixed).at(point.settings), goal, min(steps, 100), trace)
    return point
