"""How a design survives being built: Monte Carlo over phase error, loss spread and stuck cells."""

from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Floats, finite_array, real_number, whole_number
from rfsim.cells.banks import Bank
from rfsim.cells.measured import PASSIVE_WITHIN
from rfsim.constraints.loop_gain import DENSE_UP_TO, warn_of_oscillation
from rfsim.errors import InputError
from rfsim.models.base import Model
from rfsim.runs.pool import Pool
from rfsim.solvers.linalg import threads_for
from rfsim.targets.base import Goal, Metric
from rfsim.targets.matrix import Target
from rfsim.tuning.draws import Purpose, port_factors, stream
from rfsim.tuning.objective import Objective

MAX_DRAWS = 10_000_000
DRAWS_IN_A_TASK = 25


class Sensitivity(NamedTuple):
    layer: int
    element: int
    error_per_deg2: float
    """The error that a phase error in this element alone adds, for each square degree."""


@dataclass(frozen=True, eq=False)
class MonteCarlo:
    """The result of `monte_carlo`. `errors`, `scores` and `gains_db` have an entry for each draw.

    `nominal_error` and `nominal_score` are those of the design without errors. `sensitivities` lists the
    `layer`, `element` and `error_per_deg2` of every element, the most sensitive first.
    """

    errors: Floats = field(repr=False)
    gains_db: Floats = field(repr=False)
    nominal_error: float
    limit: float | None
    sensitivities: tuple[Sensitivity, ...] = field(repr=False)
    """Every element, the most sensitive first; layers and elements count from 1."""
    scores: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    """The same figures as the errors, in the target's own unit."""
    nominal_score: float = np.nan
    reading: Metric = field(default=Target.reading, repr=False)
    loop_gains: Floats | None = field(default=None, repr=False)
    """With amplifiers: each draw's loop gain, at the tuned frequencies and where the design's peaks."""

    @property
    def oscillating_fraction(self) -> float | None:
        """The share of draws that may oscillate, or None without `loop_gains`."""
        return None if self.loop_gains is None else float(np.mean(self.loop_gains >= 1))

    @property
    def median(self) -> float:
        """The median error of the draws."""
        return self.percentile(50)

    def percentile(self, percent: ArrayLike) -> Any:
        """The error that `percent` of the draws stay within; an array for several percentages."""
        shares = finite_array(percent, "percent", float)
        if ((shares < 0) | (shares > 100)).any():
            raise InputError(f"percent must be from 0 to 100, not {percent!r}")
        return np.percentile(self.errors, shares)

    def score(self, percent: float) -> float:
        """The score that `percent` of the draws reach, in the target's unit."""
        return float(self.reading.sign * np.percentile(self.reading.sign * self.scores, percent))

    @property
    def yield_fraction(self) -> float | None:
        """The share of draws that are stable and at least as good as `limit`, or None without a limit."""
        if self.limit is None:
            return None
        good = self.reading.sign * self.scores <= self.reading.sign * self.reading.bound(self.limit)
        return float(np.mean(good if self.loop_gains is None else good & (self.loop_gains < 1)))


@dataclass(frozen=True, eq=False)
class _Study:
    objective: Objective
    settings: Floats
    phase: float
    loss_db: float
    stuck: float
    seed: int
    looped: tuple[float, ...]
    """The frequencies at which each draw's loop gain is found."""


def monte_carlo(
    model: Model,
    target: ArrayLike | Goal,
    settings: ArrayLike,
    *,
    phase_deg: float = 0.0,
    loss_db: float = 0.0,
    stuck: float = 0.0,
    draws: int = 500,
    limit: float | None = None,
    seed: int = 0,
    weights: ArrayLike | None = None,
    workers: int = 1,
    scheduler: str | None = None,
) -> MonteCarlo:
    """Solve `model` at `settings` for many random errors of its cells, and give a `MonteCarlo`.

    phase_deg: the RMS of a normal phase error in each element.
    loss_db: the RMS of a normal change of each element's loss, around the loss that its cell already has.
        A passive cell never loses so little that it amplifies.
    stuck: the probability that each setting is stuck at a random one of its values.
    draws, seed: how many sets of errors to draw, and from which seed. Each holds at every frequency.
    limit: the score, in the target's unit, that a draw must reach to count towards the yield.
    weights, workers, scheduler: as for `optimize`.

    `SimulatedBench` gives two of these names another meaning. There `loss_db` is a loss that is added to
    every cell, and `stuck` is a number of cells.

        study = rfsim.monte_carlo(stack, theta, result.settings, phase_deg=3, limit=1e-2)
        print(study.median, study.yield_fraction)
    """
    objective, values = Objective.of(model, target, weights), model.banks.checked(settings)
    # Cells on one line go wrong one by one.
    values = np.concatenate([own.ravel() for _, own in model.banks.by_cell(values)])
    objective = objective.but(banks=model.banks.but(ties=[None] * len(model.banks)))
    study = _Study(
        objective,
        values,
        np.radians(real_number(phase_deg, "phase_deg", 0, 180)),
        real_number(loss_db, "loss_db", 0, 100),
        real_number(stuck, "stuck", 0, 1),
        whole_number(seed, "seed", 0),
        _looped(objective, values),
    )
    draws = whole_number(draws, "draws", 1, MAX_DRAWS)
    if limit is not None:
        objective.target.reading.bound(limit)
    tasks = [range(first, min(first + DRAWS_IN_A_TASK, draws)) for first in range(0, draws, DRAWS_IN_A_TASK)]
    table = np.empty((draws, 3))
    with closing(Pool(workers, scheduler).map(_builds, study, tasks)) as finished:
        for numbers, rows in finished:
            table[numbers] = rows
    with threads_for(model.widest):
        nominal, ranked = objective.at(values), _ranked(objective, values)
    (scores, gains_db, loop_gains), reading = table.T, objective.target.reading
    return MonteCarlo(
        reading.error(scores),
        gains_db,
        nominal.error,
        limit,
        ranked,
        scores,
        nominal.score,
        reading,
        loop_gains if study.looped else None,
    )


def _looped(objective: Objective, settings: Floats) -> tuple[float, ...]:
    """Without its matrix, the loop gain of hundreds of draws would take hours."""
    gains = objective.feedback.gains(objective.banks, settings)
    warn_of_oscillation(max(gains.values(), default=None))
    if not gains or objective.feedback.ports > DENSE_UP_TO:
        return ()
    tuned = (float(objective.model.frequencies[case.point]) for case in objective.cases)
    return tuple({*tuned, max(gains, key=gains.__getitem__)})


def _builds(study: _Study, numbers: range) -> list[tuple[float, float, float]]:
    with threads_for(study.objective.model.widest):
        return [_build(study, stream(study.seed, Purpose.MONTE_CARLO, number)) for number in numbers]


def _build(study: _Study, rng: np.random.Generator) -> tuple[float, float, float]:
    objective, settings, drift = study.objective, study.settings.copy(), []
    frequencies = [objective.model.frequencies[case.point] for case in objective.cases]
    for bank, own in objective.banks.split(settings):
        cell = bank.cell
        anywhere = cell.random(rng, bank.count) if cell.states is None else rng.choice(cell.states, own.shape)
        np.copyto(own, anywhere, where=rng.random(own.shape) < study.stuck)
        phase, loss_db = rng.normal(size=(2, bank.places)) * [[study.phase], [study.loss_db]]
        if study.loss_db and bank.peak_gain(objective.model.frequencies) <= PASSIVE_WITHIN:
            peak = np.max(
                [np.linalg.norm(cell.scattering(bank.spread(own), f), 2, axis=(1, 2)) for f in frequencies],
                axis=0,
            )
            loss_db = np.maximum(
                loss_db, np.repeat(20 * np.log10(np.clip(peak, 1e-9, 1)), len(phase) // len(own))
            )
        drift.append(port_factors(bank, phase, loss_db))
    point = objective.built(drift).at(settings)
    built, loop_gain = point.objective.cases[0], 0.0
    for hz in study.looped:
        cells = [built.drifted(s, layer) for layer, s in enumerate(objective.banks.matrices(settings, hz))]
        loop_gain = max(loop_gain, objective.feedback.gain(cells, hz))
    return point.score, point.gain_db, loop_gain


def _ranked(objective: Objective, settings: Floats) -> tuple[Sensitivity, ...]:
    """What a phase error in each element alone costs, to second order."""
    totals = [np.zeros(bank.places) for bank in objective.banks]
    for solved in objective.at(settings).solved():
        layers = zip(
            objective.banks, objective.cells(settings, solved.case), solved.waves(), totals, strict=True
        )
        for bank, s, (response, incident), total in layers:
            # Half the phase is met on the way into the cell, and half on the way out.
            left = _by_element(np.stack([response, s.swapaxes(1, 2) @ response]), bank)
            right = _by_element(np.stack([s @ incident, incident]), bank)
            slopes = 0.5j * (left.swapaxes(1, 2) @ right).reshape(bank.places, -1)
            total += solved.case.weight * solved.target.sensitivities(solved.y, solved.fit, slopes)
    rows = [
        Sensitivity(q + 1, k + 1, float(value * np.radians(1) ** 2))
        for q, total in enumerate(totals)
        for k, value in enumerate(total)
    ]
    return tuple(sorted(rows, key=lambda row: -row.error_per_deg2))


def _by_element(terms: np.ndarray, bank: Bank) -> np.ndarray:
    """(terms, cells, ports, n) regrouped as (elements, terms × each element's ports, n)."""
    count, cells, ports, n = terms.shape
    split = terms.reshape(count, cells, bank.sides, ports // bank.sides, n)
    return split.transpose(1, 3, 0, 2, 4).reshape(bank.places, -1, n)
