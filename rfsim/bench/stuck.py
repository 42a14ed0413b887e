"""Find the settings that the hardware ignores.

For each setting, and each of a few values, the waves say to first order how the fit would change if the
cell stayed at that value. A cell of one setting may also take a new factor, which covers a dead one.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.bench.correction import squares
from rfsim.bench.fitting import Trial
from rfsim.cells.banks import Bank, Banks
from rfsim.cells.base import TURN, Cell

# The fall in cost, in variances, that marks a cell. Chance gives this once in e^15 cells.
SIGNIFICANT = 15
LEVELS = 16
# A cell with more settings than this is not searched.
MOST_PARTS = 64

Suspects = dict[tuple[int, int], tuple[float, Complex]]
"""By (layer, element): the stuck value, and at each frequency the factor that the cell then needs."""


def suspects(trials: Sequence[Trial], banks: Banks, settings: Floats, frequencies: Floats) -> Suspects:
    """The settings that explain the `trials`, one for each frequency, far better if they are stuck."""
    found, scores = Suspects(), {}
    values = zip(*([own for _, own in banks.by_cell(row)] for row in settings), strict=True)
    for q, (bank, own) in enumerate(zip(banks, map(np.array, values), strict=True)):
        parts = len(bank.cell.parts)
        if parts > MOST_PARTS:
            continue
        levels = _levels(bank.cell)
        tests = [list(_tests(t, q, bank, own, levels, f)) for t, f in zip(trials, frequencies, strict=True)]
        # Shaped (frequencies, cells × parts, levels).
        gains, factors = (np.array([[one[k] for one in test] for test in tests]) for k in (0, 1))
        gains, factors = (
            x.transpose(0, 3, 1, 2).reshape(len(trials), -1, len(levels)) for x in (gains, factors)
        )
        gains = gains.sum(axis=0)
        # Where several values explain as much, the one that needs the least factor is the likeliest.
        best = (gains - squares(factors - 1).mean(axis=0)).argmax(axis=1)
        moving = np.ptp(own, axis=0).ravel() > 0
        for index in np.flatnonzero(moving & (gains.max(axis=1) > SIGNIFICANT + 2 * len(trials))):
            place, level = (q + 1, int(index) + 1), best[index]
            found[place], scores[place] = (
                (float(levels[level]), factors[:, index, level]),
                gains[index, level],
            )
    # A stuck setting casts suspicion on its neighbours, which are looked at again once it is fixed.
    strongest: dict[tuple[int, int], tuple[int, int]] = {}
    for layer, element in sorted(found, key=scores.__getitem__):
        strongest[layer, (element - 1) // len(banks[layer - 1].cell.parts)] = layer, element
    return {p: found[p] for p in strongest.values() if scores[p] > max(scores.values()) / 10}


def _levels(cell: Cell) -> Floats:
    if cell.states is not None:
        return cell.states[:: -(-len(cell.states) // (4 * LEVELS))]
    low, high = cell.limits or (0.0, TURN)
    return np.linspace(low, high, LEVELS, endpoint=cell.limits is not None)


def _tests(
    trial: Trial, layer: int, bank: Bank, values: Floats, levels: Floats, frequency: float
) -> Iterator[tuple[Floats, Complex]]:
    """For each of a cell's settings: the fall in cost and the new factor, both shaped (levels, cells)."""
    ports = trial.correction.unknowns.layout.cells[layer]
    response, incident = (waves[:, ports] for waves in trial.correction.at_cells(trial.waves))
    now = np.array([cells[layer] for cells in trial.sample.cells])
    # With these, ⟨ΔH, residual⟩ and ‖ΔH‖² take only matrices of a cell's size.
    pull = response.conj() @ (trial.residual * trial.weights)[:, None] @ incident.conj().swapaxes(2, 3)
    share = (trial.weights**2).mean(axis=(1, 2))[:, None, None, None] / (1 + trial.sample.magnitudes)
    left, right = share * response.conj() @ response.swapaxes(2, 3), incident @ incident.conj().swapaxes(2, 3)

    def inner(a: Complex, b: Complex) -> Complex:
        return np.einsum("kcpq,kcpq->c", a.conj(), b)

    shown = left @ now @ right
    removed = -2 * inner(now, pull).real - inner(now, shown).real
    for part in range(values.shape[2]):
        gains, factors = [], []
        for level in levels:
            held = values.copy() if values.shape[2] > 1 else values[:1].copy()
            held[:, :, part] = level
            s = bank.cell.scattering(held.reshape(-1, held.shape[2]), frequency).reshape(-1, *now.shape[1:])
            if values.shape[2] > 1:
                size = inner(s, left @ s @ right).real
            else:
                size = np.einsum("cpq,kcpr,crs,kcsq->c", s[0].conj(), left, s[0], right).real
            along = inner(np.broadcast_to(s, now.shape), pull + shown)
            factor = np.ones(len(size), complex) if values.shape[2] > 1 else along / np.maximum(size, 1e-300)
            gains.append(removed + 2 * (factor.conj() * along).real - squares(factor) * size)
            factors.append(factor)
        yield np.array(gains) / max(trial.variance, 1e-300), np.array(factors)
