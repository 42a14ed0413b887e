"""Where the signal goes: a power budget by layer, and the probes' response to plane waves."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats
from rfsim.channels.geometry import Face
from rfsim.channels.plane_wave import plane_wave
from rfsim.errors import InputError
from rfsim.models.base import Model
from rfsim.models.stack import Stack
from rfsim.solvers.blocks import Sides
from rfsim.tuning.objective import require_model


class BudgetRow(NamedTuple):
    """Powers as shares of what is incident on the inputs: incident = reflected + lost + passed."""

    part: str
    incident: float
    """The wave that arrives at the part from the sources' side."""
    reflected: float
    """The wave that leaves it on that side, whatever turned it back."""
    lost: float
    """Absorbed in the part, or radiated past its ports."""
    passed: float
    """The net power that leaves its far side."""


def power_budget(model: Model, settings: ArrayLike) -> tuple[BudgetRow, ...]:
    """Where the power goes at `settings`: a `BudgetRow` for each channel and layer, and one for the whole.

    Every input is driven equally and incoherently, and over several frequencies the budget is the mean.
    A `Structure` has no rows for channels. Leakage passes none of the parts, so it counts only in the whole.

        for row in rfsim.power_budget(stack, result.settings):
            print(row.part, row.lost)
    """
    require_model(model)
    values = model.banks.checked(settings)
    # At each plane: the power of the wave towards the probes, and of the wave towards the sources.
    # The last two are the ends again, with any leakage.
    planes = np.zeros((2 * len(model.banks) + 4, 2))
    for point, frequency in enumerate(model.frequencies):
        cells = model.banks.matrices(values, frequency)
        solution = model.solve(cells, point)
        whole = Sides.of(solution.whole(), model.inputs)
        chain = Sides.of(whole.whole() - model.leaked(point), model.inputs)
        waves: list[tuple[np.ndarray, np.ndarray]] = [(np.eye(model.inputs), chain.s11)]
        for bank, s, arriving in zip(model.banks, cells, solution.incident(), strict=True):
            leaving, front = s @ arriving, bank.cell.ports // bank.sides
            waves += [(arriving[:, :front], leaving[:, :front]), (leaving[:, front:], arriving[:, front:])]
        waves += [(chain.s21, np.zeros(0)), (np.eye(model.inputs), whole.s11), (whole.s21, np.zeros(0))]
        planes += [[np.vdot(wave, wave).real for wave in pair] for pair in waves]
    planes /= model.inputs * len(model.frequencies)

    def row(part: str, near: int, far: int) -> BudgetRow:
        (incident, reflected), passed = planes[near].tolist(), float(planes[far, 0] - planes[far, 1])
        return BudgetRow(part, incident, reflected, incident - reflected - passed, passed)

    rows, layers = [], len(model.banks)
    for q in range(layers + 1):
        if isinstance(model, Stack):
            rows.append(row("feed" if q == 0 else "probes" if q == layers else f"gap {q}", 2 * q, 2 * q + 1))
        if q < layers:
            rows.append(row(f"layer {q + 1}", 2 * q + 1, 2 * q + 2))
    return (*rows, row("whole", -2, -1))


def cancelled_db(model: Model, settings: Floats) -> float:
    """How much power the paths through one layer lose by cancelling, in the layer where that is most.

    The singular values of H add to no more than the sizes of those paths, and to as much if none cancel.
    """
    cells = model.banks.matrices(settings, model.frequencies[model.middle])
    solution = model.solve(cells, model.middle)
    paths = max(
        (np.linalg.norm(response, axis=2) * np.linalg.norm(s @ incident, axis=2)).sum()
        for response, s, incident in zip(solution.response(), cells, solution.incident(), strict=True)
    )
    tiny = np.finfo(float).tiny
    return float(
        20 * np.log10(max(paths, tiny)) - 20 * np.log10(max(np.linalg.norm(solution.transfer, "nuc"), tiny))
    )


def probe_response(
    model: Model, settings: ArrayLike, face: Face, theta: ArrayLike, phi: ArrayLike
) -> Complex:
    """The outputs for plane waves on the input `face`, shaped (frequencies, outputs, angles).

    The angles are those of `plane_wave`, and the face's pitch is in wavelengths at every frequency.
    """
    require_model(model)
    waves = plane_wave(face, theta, phi)
    if len(waves) != model.inputs:
        raise InputError(f"the face has {len(waves)} elements, but the model has {model.inputs} inputs")
    return model.transfer(settings) @ waves
