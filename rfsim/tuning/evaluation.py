"""The error, gain and derivatives of given settings."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats
from rfsim.constraints.loop_gain import warn_of_oscillation
from rfsim.solvers.linalg import threads_for
from rfsim.targets.base import Goal, Metric
from rfsim.targets.matrix import Target
from rfsim.tuning.objective import Objective, Solved, Tunable


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What `evaluate` gives back.

    `score` is in the target's own unit, and `error` is the same figure in a form of which less is better.
    `gain_db` is the power that reaches the outputs, over that on the inputs. These three come from weighted
    means over the `frequencies`, in Hz. `scores`, `errors` and `gains_db` have one entry for each frequency.
    """

    error: float
    gain_db: float
    frequencies: Floats = field(repr=False)
    errors: Floats = field(repr=False)
    gains_db: Floats = field(repr=False)
    achieved: Complex = field(repr=False)
    """β·filter·H·excitations, to set beside the target. A target without a matrix has β = 1."""
    score: float = np.nan
    """The same figure as the error, in the target's own unit."""
    scores: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    reading: Metric = field(default=Target.reading, repr=False)
    streams: dict[str, Floats] = field(default_factory=dict, repr=False)
    """For a rate: each stream's `power` (its share), `sinr_db` and `rate`, shaped (frequencies, streams)."""
    loop_gain: float | None = None
    """The largest loop gain at any frequency of the data, or None if every part is passive. From 1, the
    settings may oscillate."""
    loop_gains: dict[float, float] = field(default_factory=dict, repr=False)
    """The same at each of those frequencies, by Hz."""

    @property
    def rate(self) -> float | None:
        """The rate in bit/s/Hz, for a target that is a rate."""
        return self.score if self.reading.key == "rate" else None


def evaluate(
    model: Tunable, target: ArrayLike | Goal, settings: ArrayLike, *, weights: ArrayLike | None = None
) -> Evaluation:
    """How well `settings` meet `target` on `model`, which need not be the model they were tuned on.

    `settings` is a flat array of `model.size` values, with phases in radians. `target` and `weights` are as
    for `optimize`. Returns an `Evaluation`.

        settings = rfsim.optimize(stack.at("28 GHz"), target).settings
        print(rfsim.evaluate(stack, target, settings).errors)  # at each frequency of the band
    """
    objective = Objective.of(model, target, weights)
    found = judged(objective, objective.model.transfer(settings))
    gains = objective.loop_gains(model.banks.checked(settings), found.gain_db)
    warn_of_oscillation(worst := max(gains.values(), default=None))
    return replace(found, loop_gain=worst, loop_gains=gains)


def judged(objective: Objective, transfers: Complex) -> Evaluation:
    """From H at each of the model's frequencies."""
    model = objective.model
    pairs = [(one, one.observed(h)) for one, h in zip(objective.targets, transfers, strict=True)]
    fits, each = [one.fit(y) for one, y in pairs], [one.streams(y) for one, y in pairs]
    streams = {name: np.array([own[name] for own in each]) for name in each[0]}
    terms = np.array([fit.term for fit in fits])
    achieved = np.array([y * fit.beta for (_, y), fit in zip(pairs, fits, strict=True)])
    gains_db = 10 * np.log10(
        np.maximum(
            (abs(transfers) ** 2).sum(axis=(1, 2)) / model.inputs / objective.target.samples,
            np.finfo(float).tiny,
        )
    )
    reading = objective.target.reading
    score = float(reading.score(sum(case.weight * terms[case.point] for case in objective.cases)))
    gain = sum(case.weight * 10 ** (gains_db[case.point] / 10) for case in objective.cases)
    error, gain_db, scores = reading.error(score), float(10 * np.log10(gain)), reading.score(terms)
    return Evaluation(
        error,
        gain_db,
        model.frequencies,
        reading.error(scores),
        gains_db,
        achieved,
        score,
        scores,
        reading,
        streams,
    )


def direct_score(model: Tunable, target: ArrayLike | Goal, weights: ArrayLike | None) -> float | None:
    """The score with every cell a matched load, by the paths past them; None if there are none."""
    objective = Objective.of(model, target, weights)
    absorbing = objective.built([np.zeros(bank.ports.shape, complex) for bank in model.banks])
    point = absorbing.at(model.banks.nearest(np.zeros(model.banks.size)))
    return None if point.dark else point.score


def value_and_gradient(
    model: Tunable, target: ArrayLike | Goal, settings: ArrayLike, *, weights: ArrayLike | None = None
) -> tuple[float, Floats]:
    """The error of `settings` and its gradient, shaped (settings,), for an optimiser of your own.

    `weights` and the other arguments are those of `evaluate`, and the cells must be continuous. The error is
    the one that results report, so for a rate it is minus the rate. It costs one forward and one adjoint pass
    at each frequency.

        cost = functools.partial(rfsim.value_and_gradient, stack, target)
        found = scipy.optimize.minimize(cost, settings, jac=True, method="L-BFGS-B")
    """
    objective = Objective.of(model, target, weights)
    with threads_for(model.widest):
        point = objective.at(model.banks.checked(settings), gradient=True)
    return point.error, point.error_gradient()


def residual_and_jacobian(
    model: Tunable, target: ArrayLike | Goal, settings: ArrayLike, *, weights: ArrayLike | None = None
) -> tuple[Floats, Floats]:
    """A real vector whose squared length is the error, and its Jacobian, shaped (residuals, settings).

    The vector runs over frequencies, then rows and columns of Y, then real and imaginary parts. `weights` and
    the other arguments are those of `evaluate`. The target must be a matrix, and the cells must be
    continuous.

        residual, jacobian = rfsim.residual_and_jacobian(stack, rfsim.dft((2, 2)), settings)
        step = np.linalg.lstsq(jacobian, -residual)[0]  # Gauss–Newton
    """
    objective = Objective.of(model, target, weights)
    values = model.banks.checked(settings)
    with threads_for(model.widest):
        residuals, rows = zip(
            *(Solved(objective, values, c).linearised() for c in objective.cases), strict=True
        )
    return np.concatenate(residuals), np.hstack(rows).T
