"""The error, gain and derivatives of given settings."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats
from rfsim.errors import InputError
from rfsim.solvers.linalg import threads_for
from rfsim.targets.fit import Observer, Target
from rfsim.tuning.objective import Case, Objective, Solved, Tunable


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`error` and `gain_db` are weighted means over the frequencies; the arrays have one entry for each."""

    error: float
    gain_db: float
    frequencies: Floats = field(repr=False)
    errors: Floats = field(repr=False)
    gains_db: Floats = field(repr=False)
    achieved: Complex = field(repr=False)
    """β·filter·H·excitations, to set beside the target. For received power β is 1."""


def evaluate(
    model: Tunable, target: ArrayLike | Observer, settings: ArrayLike, *, weights: ArrayLike | None = None
) -> Evaluation:
    """How well `settings` meet `target` on `model`, which need not be the model they were tuned on."""
    objective = Objective.of(model, target, weights)
    values, rows = model.banks.checked(settings), []
    with threads_for(model.widest):
        for index in range(len(model.frequencies)):
            point = objective.but(cases=(Case(index, 1.0),)).at(values)
            solved = next(point.solved())
            rows.append((point.error, point.gain_db, solved.y * (solved.fit.beta if solved.fit else 1)))
    errors, gains_db, achieved = map(np.array, zip(*rows, strict=True))
    error = sum(case.weight * errors[case.point] for case in objective.cases)
    gain = sum(case.weight * 10 ** (gains_db[case.point] / 10) for case in objective.cases)
    return Evaluation(float(error), float(10 * np.log10(gain)), model.frequencies, errors, gains_db, achieved)


def value_and_gradient(
    model: Tunable, target: ArrayLike | Observer, settings: ArrayLike, *, weights: ArrayLike | None = None
) -> tuple[float, Floats]:
    """The error and its gradient, from one forward and one adjoint pass at each frequency."""
    objective = Objective.of(model, target, weights)
    with threads_for(model.widest):
        point = objective.at(model.banks.checked(settings), gradient=True)
    # Received power is tuned through its logarithm.
    return point.error, point.gradient() * (1.0 if isinstance(objective.target, Target) else point.power)


def residual_and_jacobian(
    model: Tunable, target: ArrayLike | Observer, settings: ArrayLike, *, weights: ArrayLike | None = None
) -> tuple[Floats, Floats]:
    """A real vector whose squared length is the error, and its Jacobian, shaped (residuals, settings).

    The vector runs over frequencies, then rows and columns of Y, then real and imaginary parts.
    """
    objective = Objective.of(model, target, weights)
    if not isinstance(objective.target, Target):
        raise InputError("received power is not a sum of squares, so it has no residual")
    values = model.banks.checked(settings)
    with threads_for(model.widest):
        residuals, rows = zip(
            *(Solved(objective, values, c).linearised() for c in objective.cases), strict=True
        )
    return np.concatenate(residuals), np.hstack(rows).T
