"""The ceiling of a model and a target."""

import numpy as np
from numpy.typing import ArrayLike

from rfsim.ceilings.proof import PATIENT, Ceiling, Proof, TooSlow
from rfsim.targets.base import Goal
from rfsim.tuning.objective import Objective, Tunable


def ceiling(
    model: Tunable, target: ArrayLike | Goal, *, weights: ArrayLike | None = None, wait: bool = False
) -> Ceiling:
    """A score that no setting of the cells can pass, with a proof behind it.

    model, weights: as for `optimize`.
    target: a `ReceivedPower`, or a `Beam` with a direction.
    wait: compute it even if that takes more than about a minute. Such a model is otherwise refused at once.

    If a result is near the ceiling, more searching cannot help. Where there is no ceiling, as for other
    targets, an `InputError` says why.

        left_db = rfsim.ceiling(model, target).score - rfsim.optimize(model, target).score
    """
    try:
        return proof_of(Objective.of(model, target, weights), np.inf if wait else PATIENT).ceiling
    except TooSlow as error:
        raise TooSlow(f"{error}; pass wait=True to compute it anyway") from None


def proof_of(objective: Objective, seconds: float) -> Proof:
    weights = {case.point: case.weight for case in objective.cases}
    return Proof(objective.model, objective.targets, weights, seconds)
