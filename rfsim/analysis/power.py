"""Where the signal goes: a power budget by layer, and the probes' response to plane waves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats
from rfsim.cells.banks import require_model
from rfsim.errors import InputError
from rfsim.geometry.face import Face
from rfsim.geometry.plane_wave import plane_wave
from rfsim.models.base import Model
from rfsim.solvers.blocks import Sides
from rfsim.solvers.krylov import roughly

OPEN_SPACE = "open space"
"""The last channel of a stack that radiates."""


class _Powers(NamedTuple):
    part: str
    incident: float
    reflected: float
    lost: float
    passed: float


class BudgetRow(_Powers):
    """One `part` of a power budget, in shares of the input power: incident = reflected + lost + passed.

    `incident` arrives at the part from the source side, and `reflected` leaves it on that side, wherever it
    was turned back. `lost` is absorbed in the part or radiated past its ports. `passed` is the net power that
    leaves its far side. The row unpacks as these five.

    `own_reflection` says where reflections arise. It is the share of the arriving power that the part itself
    reflects, with its far side matched, at the middle frequency. It is zero for a matched cell.
    On faces that are solved by FFT, it has about four digits.
    """

    own_reflection: float


def power_budget(model: Model, settings: ArrayLike) -> tuple[BudgetRow, ...]:
    """Where the power goes at `settings`: a `BudgetRow` for each channel and layer, and one for the whole.

    Every input is driven equally and incoherently, and over several frequencies the budget is the mean.
    A `Structure` has no rows for channels. Leakage passes none of the parts, so it counts only in the whole.

        for row in rfsim.power_budget(stack, result.settings):
            print(row.part, row.lost, row.own_reflection)
    """
    require_model(model)
    values, layers = model.banks.checked(settings), len(model.banks)
    each = [_planes(model, model.banks.matrices(values, f), i) for i, f in enumerate(model.frequencies)]
    planes = np.mean(each, axis=0) / model.inputs
    own_reflections = _own_reflections(model, values, each[model.middle])

    def row(part: str, near: int) -> BudgetRow:
        (incident, reflected), passed = (
            planes[near].tolist(),
            float(planes[near + 1, 0] - planes[near + 1, 1]),
        )
        made = BudgetRow(part, incident, reflected, incident - reflected - passed, passed)
        made.own_reflection = own_reflections[near]
        return made

    rows, last = [], "probes" if model.outputs else OPEN_SPACE
    for q in range(layers + 1):
        if model.chained:
            rows.append(row("feed" if q == 0 else last if q == layers else f"gap {q}", 2 * q))
        if q < layers:
            rows.append(row(f"layer {q + 1}", 2 * q + 1))
    return (*rows, row("whole", -2))


def _planes(model: Model, cells: Sequence[Complex], point: int) -> Floats:
    """Before each part and after the last: the power towards the probes, and the power towards the sources.

    Two more rows give the two ends again, with any leakage.
    """
    solution = model.solve(cells, point)
    reflection, transfer = solution.reflection, solution.transfer
    ports = model.inputs + len(transfer)
    leaked = Sides.of(np.broadcast_to(model.core(point).leaked, (ports, ports)), model.inputs)
    unit, nothing = np.eye(model.inputs), np.zeros(0)
    waves: list[tuple[np.ndarray, np.ndarray]] = [(unit, reflection - leaked.s11)]
    for bank, s, arriving in zip(model.banks, cells, solution.incident(), strict=True):
        leaving, front = s @ arriving, bank.cell.ports // bank.sides
        waves += [(arriving[:, :front], leaving[:, :front]), (leaving[:, front:], arriving[:, front:])]
    waves += [(transfer - leaked.s21, nothing), (unit, reflection), (transfer, nothing)]
    return np.array([[_power(wave) for wave in pair] for pair in waves])


def _own_reflections(model: Model, values: Floats, planes: Floats) -> list[float]:
    """`BudgetRow.own_reflection` of the part behind each of the middle frequency's `planes`."""
    cells = model.banks.matrices(values, model.frequencies[model.middle])
    planes = planes.copy()
    incident = model.solve(cells, model.middle).incident()
    for q, (bank, s, arriving) in enumerate(zip(model.banks, cells, incident, strict=True)):
        front = bank.cell.ports // bank.sides
        planes[2 * q + 1, 1] = _power(s[:, :front, :front] @ arriving[:, :front])
        if model.chained:
            # Wide channels have no matrices to read, so each is solved with matched loads behind it.
            matched = [*cells[:q], *map(np.zeros_like, cells[q:])]
            # A twin does it, so that `model` keeps the solution that it remembers.
            with roughly():
                planes[2 * q] = _planes(model.remembering(), matched, model.middle)[2 * q]
    return (planes[:, 1] / np.maximum(planes[:, 0], np.finfo(float).tiny)).tolist()


def _power(waves: np.ndarray) -> float:
    return float(np.vdot(waves, waves).real)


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

    `theta` and `phi` are in radians, as for `plane_wave`. The face's pitch is taken as the same number of
    wavelengths at every frequency.

        response = rfsim.probe_response(stack, settings, rfsim.Face((4, 2)), np.radians([0, 30]), 0)
    """
    require_model(model)
    waves = plane_wave(face, theta, phi)
    if len(waves) != model.inputs:
        raise InputError(f"the face has {len(waves)} elements, but the model has {model.inputs} inputs")
    return model.transfer(settings) @ waves
