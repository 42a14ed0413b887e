"""Seeded random streams, and draws of the errors with which cells are built."""

from enum import IntEnum

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.cells.banks import Bank
from rfsim.tuning.objective import Case, Objective


class Purpose(IntEnum):
    """Streams for different purposes never overlap, so a Monte Carlo check is fresh whatever its seed."""

    START = 0
    TUNING_NOISE = 1
    MONTE_CARLO = 2
    ANNEALING = 3
    CHECKING_NOISE = 4
    DRAWS = 5


TUNING_DRAWS = 48
# The expected score is drawn until its standard error is this share of it, within these counts.
PRECISION = 0.015
CHECKING_DRAWS = (96, 4000)


def stream(seed: int, purpose: Purpose, index: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, index)))


def port_factors(bank: Bank, phase: Floats, loss_db: Floats | float = 0.0) -> Complex:
    """`Case.drift` for an extra `phase` and `loss_db` on each element of a layer.

    Half is put on each face, as a piece of line would, so a wave that crosses or is reflected gets the whole.
    """
    half = np.exp(0.5j * phase) * 10 ** (-np.asarray(loss_db) / 40)
    return np.tile(np.repeat(half, bank.elements // bank.places), bank.sides)[bank.ports]


def with_phase_noise(objective: Objective, phase_deg: float, seed: int) -> Objective:
    """The objective averaged over fixed draws of phase error.

    The draws come in opposite pairs, so that tuning cannot gain by leaning against their mean. Over a
    band each frequency has its own draws, and fewer of them.
    """
    pairs, cases = max(2, TUNING_DRAWS // (2 * len(objective.cases))), []
    for case in objective.cases:
        rng = stream(seed, Purpose.TUNING_NOISE, case.point)
        # Signs rather than normal draws: each element then has exactly the variance asked for.
        signs = [rng.choice([-1.0, 1.0], (pairs, bank.places)) for bank in objective.banks]
        for pair in range(pairs):
            for phase in np.radians([phase_deg, -phase_deg]):
                drift = [
                    port_factors(b, phase * own[pair]) for b, own in zip(objective.banks, signs, strict=True)
                ]
                cases.append(Case(case.point, case.weight / (2 * pairs), drift))
    return objective.but(cases=tuple(cases))


def expected_score(
    objective: Objective, settings: Floats, phase_deg: float, seed: int
) -> tuple[float, float]:
    """The score under normal phase errors, and its standard error. Tuning has seen none of these draws."""
    rng, means = stream(seed, Purpose.CHECKING_NOISE, 0), list[float]()
    mean, spread = 0.0, np.inf
    while spread > PRECISION * abs(mean) and len(means) < CHECKING_DRAWS[1]:
        for _ in range(CHECKING_DRAWS[0]):
            drift = [port_factors(b, np.radians(rng.normal(0, phase_deg, b.places))) for b in objective.banks]
            means.append(objective.built(drift).at(settings).mean)
        mean, spread = float(np.mean(means)), float(np.std(means, ddof=1) / np.sqrt(len(means)))
    score = objective.target.reading.score
    return float(score(mean)), float(score(mean + spread) - score(mean))
