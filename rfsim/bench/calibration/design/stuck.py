"""Find the settings that the hardware ignores.

For each setting, and each of a few values, the waves say to first order how the fit would change if the
cell stayed at that value. A cell of one setting may also take a new factor, which covers a dead one.
"""

from collections.abc import Collection, Iterator, Sequence
from functools import partial

import numpy as np

from rfsim.arrays import Complex, Floats, squares
from rfsim.bench.calibration.fit.error_terms import FACTOR
from rfsim.bench.calibration.fit.fitting import Trial
from rfsim.bench.calibration.fit.state_curves import uncorrected
from rfsim.cells.banks import Banks
from rfsim.cells.base import TURN, Cell

# The fall in cost, in variances, that marks a cell. Chance gives this once in e^15 cells.
SIGNIFICANT = 15
LEVELS = 16
DEAD_BELOW = 0.3
# A cell with more settings than this is not searched.
MOST_PARTS = 64

Place = tuple[int, int]
Suspects = dict[Place, tuple[float, Complex]]
"""By (layer, element): the stuck value, and at each frequency the factor that the cell then needs."""


def suspects(trials: Sequence[Trial], banks: Banks, settings: Floats, frequencies: Floats) -> Suspects:
    """The settings that explain the `trials`, one for each frequency, far better if they are stuck."""
    found, scores = Suspects(), {}
    for q, layer in enumerate(_layers(trials, banks, settings, frequencies)):
        parts = len(layer.cell.parts)
        for part in range(parts if parts <= MOST_PARTS else 0):
            gains, values, factors = layer.best(part, _levels(layer.cell)[:, None])
            moving = np.ptp(layer.values[:, :, part], axis=0) > 0
            for k in np.flatnonzero(moving & (gains > SIGNIFICANT + 2 * len(trials))).tolist():
                place = q + 1, k * parts + part + 1
                found[place], scores[place] = (float(values[k]), factors[:, k]), gains[k]
    # A stuck setting casts suspicion on its cell and its line, which are looked at again once it is fixed.
    strongest = {}
    for place in sorted(found, key=scores.__getitem__):
        bank = banks[place[0] - 1]
        cell = (place[1] - 1) // len(bank.cell.parts)
        strongest[place[0], cell if bank.ties is None else bank.ties[cell]] = place
    return {p: found[p] for p in strongest.values() if scores[p] > max(scores.values()) / 10}


def sharpened(
    trials: Sequence[Trial], banks: Banks, settings: Floats, frequencies: Floats, stuck: Collection[Place]
) -> Suspects:
    """Those of the `stuck` settings for which another value is clearly better."""
    found, layers = Suspects(), list(_layers(trials, banks, settings, frequencies))
    for place in stuck:
        layer = layers[place[0] - 1]
        cell, (k, part) = layer.cell, divmod(place[1] - 1, len(layer.cell.parts))
        values = layer.values[0, :, part]
        for width in cell.scale * 0.4 / 3.0 ** np.arange(7 if cell.states is None else 1):
            around = cell.nearest(values + width * np.linspace(-1, 1, 7)[:, None])
            gains, values, factors = layer.best(part, around if cell.states is None else cell.states[:, None])
        if gains[k] > SIGNIFICANT / 3:
            found[place] = float(values[k]), factors[:, k]
    return found


def _levels(cell: Cell) -> Floats:
    if cell.states is not None:
        return cell.states[:: -(-len(cell.states) // (4 * LEVELS))]
    low, high = cell.limits or (0.0, TURN)
    return np.linspace(low, high, LEVELS, endpoint=cell.limits is not None)


def _layers(
    trials: Sequence[Trial], banks: Banks, settings: Floats, frequencies: Floats
) -> Iterator["_Layer"]:
    values = zip(*([own for _, own in banks.by_cell(row)] for row in settings), strict=True)
    for q, own in enumerate(values):
        yield _Layer(banks[q].cell, np.array(own), [_Effect(trial, q) for trial in trials], frequencies)


class _Effect:
    """How the cost at one frequency follows the matrices of a layer's cells: (K, cells, ports, ports)."""

    def __init__(self, trial: Trial, layer: int) -> None:
        ports = trial.correction.unknowns.port_map.cells[layer]
        response, incident = (waves[:, ports] for waves in trial.correction.at_cells(trial.waves))
        now = trial.correction.cells(trial.sample.cells)[layer]
        self.corrected = partial(trial.correction.cell_matrices, layer)
        # With these, ⟨ΔH, residual⟩ and ‖ΔH‖² take only matrices of a cell's size.
        pull = response.conj() @ (trial.residual * trial.weights)[:, None] @ incident.conj().swapaxes(2, 3)
        share = (trial.weights**2).mean(axis=(1, 2))[:, None, None, None] / (1 + trial.sample.magnitudes)
        self._left = share * response.conj() @ response.swapaxes(2, 3)
        self._right = incident @ incident.conj().swapaxes(2, 3)
        shown = self._left @ now @ self._right
        along, size = _inner(now, pull), np.maximum(_inner(now, shown).real, 1e-300)
        # A cell that only needs another factor is not stuck, unless it needs almost none.
        faded = np.exp(trial.correction.boxes[FACTOR, ports].real.mean(axis=1) * 2)
        rival = (abs(1 + along / size) * faded > DEAD_BELOW * np.median(faded)) * squares(along) / size
        self._removed, self._pull = -2 * along.real - size - rival, pull + shown
        self._variance = max(trial.variance, 1e-300)

    def of(self, s: Complex, free: bool) -> tuple[Floats, Complex]:
        """The fall in cost, in variances, if each cell alone had `s`; and its best factor, if `free`."""
        s = np.broadcast_to(s, self._pull.shape)
        size = np.einsum(
            "kcpq,kcpr,kcrq->c", s.conj(), self._left, np.einsum("kcrs,kcsq->kcrq", s, self._right)
        ).real
        along = _inner(s, self._pull)
        factor = along / np.maximum(size, 1e-300) if free else np.ones(len(size), complex)
        return (
            self._removed + 2 * (factor.conj() * along).real - squares(factor) * size
        ) / self._variance, factor


class _Layer:
    def __init__(self, cell: Cell, values: Floats, effects: list[_Effect], frequencies: Floats) -> None:
        """`values` are the cells' settings, shaped (K, cells, parts)."""
        self.cell, self.values, self._effects = cell, values, list(zip(effects, frequencies, strict=True))

    def best(self, part: int, levels: Floats) -> tuple[Floats, Floats, Complex]:
        """For each cell: the fall in cost, value and factors of the best of `levels` (n, cells or 1)."""
        _, count, parts = self.values.shape
        levels = np.broadcast_to(levels, (len(levels), count))
        held = self.values[: 1 if parts == 1 else None].copy()
        shape, rows = (len(held), count, self.cell.ports, -1), []
        for level in levels:
            held[:, :, part] = level
            flat = held.reshape(-1, parts)
            stuck = [
                (e, e.corrected(uncorrected(self.cell).scattering(flat, f), flat)) for e, f in self._effects
            ]
            rows.append([effect.of(s.reshape(shape), parts == 1) for effect, s in stuck])
        gains, factors = np.moveaxis(np.array(rows), 2, 0)
        gains, cells = gains.real.sum(axis=1), np.arange(count)
        # Where several values explain as much, the one that needs the least factor is the likeliest.
        best = (gains - squares(factors - 1).mean(axis=1)).argmax(axis=0)
        return gains[best, cells], levels[best, cells], factors[best, :, cells].T


def _inner(a: Complex, b: Complex) -> Complex:
    return np.einsum("kcpq,kcpq->c", a.conj(), b)
