"""The ceiling of a model and a target."""

import numpy as np
from numpy.typing import ArrayLike

from rfsim.ceilings.link import NoCeiling
from rfsim.ceilings.proof import Ceiling, Proof, TooSlow, counted_by
from rfsim.errors import warn
from rfsim.targets.base import Goal
from rfsim.tuning.objective import Objective, Tunable

# The estimated seconds that a ceiling may take: when a search draws on it, when it comes with the outputs,
# and when it is asked for alone.
IN_SEARCH, QUICK, PATIENT = 0.2, 1.0, 60.0


def ceiling(
    model: Tunable, target: ArrayLike | Goal, *, weights: ArrayLike | None = None, wait: bool = False
) -> Ceiling:
    """A score that no setting of the cells can pass, with a proof behind it.

    model, weights: as for `optimize`.
    target: a `ReceivedPower`, or a `Beam` with a direction.
    wait: compute it even if that takes more than about a minute. Such a model is otherwise refused at once.

    Returns a `Ceiling`. If a result is near the ceiling, more searching cannot help. Where there is no
    ceiling, as for other targets, an `InputError` says why.

        left_db = rfsim.ceiling(model, target).score - rfsim.optimize(model, target).score
    """
    try:
        return proof_of(Objective.of(model, target, weights), np.inf if wait else PATIENT).ceiling
    except TooSlow as error:
        raise TooSlow(f"{error}; pass wait=True to compute it anyway") from None


def ceiling_beside(objective: Objective, asked: bool | None, seconds: float = QUICK) -> Ceiling | str:
    """The ceiling to show beside a score; or why there is none, which is empty if nobody would expect one.

    `asked` is the option `ceiling`. Without it, the work may take so many `seconds`.
    """
    if asked is False or not (asked or objective.target.reading.is_gain or paths_of(objective)):
        return ""
    try:
        return proof_of(objective, np.inf if asked else seconds).ceiling
    except TooSlow as error:
        return f"{error}. To compute it, set ceiling = true in [optimize]"
    except NoCeiling as error:
        if asked:
            warn(f"ceiling has no effect: {error}")
        return str(error)


def paths_of(objective: Objective) -> int:
    """For received power or a beam, how many powers make up the score. For other targets, none."""
    try:
        return len(objective.cases) * counted_by(objective.target, objective.model).shape[1]
    except NoCeiling:
        return 0


def proof_of(objective: Objective, seconds: float) -> Proof:
    weights = {case.point: case.weight for case in objective.cases}
    return Proof(objective.model, objective.targets, weights, seconds)
