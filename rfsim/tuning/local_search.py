"""Tabu search over the states of discrete cells, by low-rank updates in place of whole solves.

Let A be the waves arriving at the cells' ports, R the outputs' response to waves launched from
them, and G the waves arriving for waves launched. Changing cell k's S by Δ gives exactly

    K = Δ·(I − G_kk·Δ)⁻¹        Y ← Y + R_k·K·A_k

and the same update carries A, R and G along.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas

from rfsim.arrays import Complex, Floats, Indices
from rfsim.solvers.dense import DenseSolution
from rfsim.targets.fit import Target
from rfsim.tuning.objective import Case, Objective, Point
from rfsim.tuning.relaxation import Relaxation
from rfsim.tuning.trace import Trace

# Neighbouring layers are searched together while their G matrices, over all frequencies, hold no more.
WINDOW_ENTRIES = 2**21
# A layer whose G alone would pass this (1 GiB) is left as progressive fixing made it.
MOST_ENTRIES = 2**26
# Pairs are ranked among this many of the best single moves.
PAIR_POOL = 512
TENURE = 12
PATIENCE = 150
PASSES = 3


class Window:
    """Y, A, R and G for some neighbouring layers of like cells, at one frequency."""

    def __init__(self, objective: Objective, settings: Floats, case: Case, layers: range) -> None:
        model, self._target = objective.model, objective.targets[case.point]
        cells = objective.cells(settings, case)
        own = cells[layers.start : layers.stop]
        solution = DenseSolution(model.surroundings(cells, case.point, layers), model.inputs, own)
        self.cells = np.concatenate(own)
        self.y = self._target.observed(solution.transfer)
        self._a, self._r = np.concatenate(solution.incident()), np.concatenate(solution.response())
        if self._target.excitations is not None:
            self._a = self._a @ self._target.excitations
        if self._target.filter is not None:
            self._r = self._r @ self._target.filter.T
        self._g = np.asfortranarray(solution.echoes())
        self._ports = np.arange(len(self._g)).reshape(self.cells.shape[:2])

    def outcomes(self, cells: Indices, matrices: Complex) -> Complex:
        """Y after each of `cells` alone takes its entry of `matrices`."""
        return self.y + self._r[cells].swapaxes(1, 2) @ (self._kernels(cells, matrices) @ self._a[cells])

    def change(self, cell: int, matrix: Complex) -> None:
        kernel, ports = self._kernels(np.array([cell]), matrix[None])[0], self._ports[cell]
        columns, rows = self._g[:, ports], self._g[ports]
        launched, seen = kernel @ self._a[cell], self._r[cell].T @ kernel
        self.y = self.y + self._r[cell].T @ launched
        self._a += (columns @ launched).reshape(self._a.shape)
        self._r += (seen @ rows).T.reshape(self._r.shape)
        self._g = blas.zgemm(1.0, columns @ kernel, rows, 1.0, self._g, overwrite_c=True)
        self.cells[cell] = matrix

    def _kernels(self, cells: Indices, matrices: Complex) -> Complex:
        change, ports = matrices - self.cells[cells], self._ports[cells]
        loop = np.eye(ports.shape[1]) - change @ self._g[ports[:, :, None], ports[:, None, :]]
        return np.asarray(np.linalg.solve(loop, change), complex)


def local_search(point: Point, relaxation: Relaxation, trace: Trace) -> Point:
    """The best states found near `point`. Every gain is confirmed by a whole solve."""
    windows = list(_windows(point.objective, relaxation))
    for _ in range(PASSES if len(windows) > 1 else 1):
        before = point
        for layers in windows:
            try:
                trial = point.objective.attempt(_search(point, relaxation, layers))
            except np.linalg.LinAlgError:
                continue
            if trial is not None and trial.value < point.value:
                point = trial
                trace.record(point)
        if point is before:
            break
    return point


def _windows(objective: Objective, relaxation: Relaxation) -> Iterator[range]:
    """Runs of discrete layers whose cells have equally many ports, each as long as memory allows."""
    banks, start = objective.banks, 0
    while start < len(banks):
        stop = start + 1
        fits = banks[start].ports.size ** 2 * len(objective.cases) <= MOST_ENTRIES
        if relaxation.levels[start] is not None and fits:
            while (
                stop < len(banks)
                and relaxation.levels[stop] is not None
                and banks[stop].cell.ports == banks[start].cell.ports
                and sum(b.ports.size for b in banks[start : stop + 1]) ** 2 * len(objective.cases)
                <= WINDOW_ENTRIES
            ):
                stop += 1
            yield range(start, stop)
        start = stop


def _search(point: Point, relaxation: Relaxation, layers: range) -> Floats:
    """Take the best move of one or two cells to a neighbouring state, uphill too, and keep the best seen."""
    objective, banks = point.objective, point.objective.banks
    # All the layers' states in one table; each layer's are a ring, in the order of their levels.
    levels, neighbours, state = list[Floats](), list[Indices](), list[Indices]()
    for q in layers:
        own, first = np.asarray(relaxation.levels[q]), sum(map(len, levels))
        order, rank = np.argsort(own), np.argsort(np.argsort(own))
        neighbours.append(first + order[np.add.outer(rank, [-1, 1]) % len(own)])
        state.append(first + relaxation.state_indices(point.settings, q))
        levels.append(own)
    ring, current = np.concatenate(neighbours), np.concatenate(state)
    windows, tables = [], []
    for case in objective.cases:
        frequency = objective.model.frequencies[case.point]
        windows.append(Window(objective, point.settings, case, layers))
        matrices = [
            banks[q].cell.scattering(own[:, None], frequency) for q, own in zip(layers, levels, strict=True)
        ]
        tables.append(np.concatenate(matrices))

    sign = 1.0 if isinstance(objective.target, Target) else -1.0
    cells = np.repeat(np.arange(len(current)), 2)
    if all(len(own) == 2 for own in levels):
        cells, ring = cells[::2], ring[:, :1]
    barred_until, tenure = np.zeros(len(current)), min(TENURE, len(current) // 5)
    patience = max(3, min(PATIENCE, PATIENCE * 2**19 // (len(windows) * (2 * len(current)) ** 2)))
    best, least, found, step = current.copy(), np.inf, 0, 0
    while True:
        now = _residuals(objective, [window.y[None] for window in windows])[0]
        if (score := sign * now @ now) < least - 1e-9 * abs(score):
            best, least, found = current.copy(), score, step
        if step - found >= patience or step >= 20 * patience + len(current):
            break
        step += 1
        wanted = ring[current].ravel()
        outcomes = [
            window.outcomes(cells, table[wanted]) for window, table in zip(windows, tables, strict=True)
        ]
        changes = _residuals(objective, outcomes) - now
        singles = sign * (2 * changes @ now + np.einsum("ij,ij->i", changes, changes))
        singles[barred_until[cells] >= step] = np.inf
        if np.isinf(singles).all():
            continue
        for move in _best_moves(singles, changes, cells, sign):
            for window, table in zip(windows, tables, strict=True):
                window.change(cells[move], table[wanted[move]])
            current[cells[move]], barred_until[cells[move]] = (
                wanted[move],
                step + 1 + tenure * _irregular(step),
            )
    settings = point.settings.copy()
    settings[banks.spans[layers[0]].start : banks.spans[layers[-1]].stop] = np.concatenate(levels)[best]
    return settings


def _irregular(step: int) -> float:
    """A factor from 0.5 to 1.5 that never repeats, so that the search cannot settle into a cycle."""
    return 0.5 + (step * 0.6180339887) % 1


def _best_moves(singles: Floats, changes: Floats, cells: Indices, sign: float) -> list[int]:
    """The best single move, or the best pair if the sum of two moves' changes promises more."""
    pool = np.argsort(singles, kind="stable")[:PAIR_POOL]
    pairs = changes[pool] @ changes[pool].T
    pairs *= 2 * sign
    pairs += singles[pool]
    pairs += singles[pool, None]
    pairs[cells[pool, None] == cells[pool]] = np.inf
    a, b = np.unravel_index(pairs.argmin(), pairs.shape)
    return [pool[a], pool[b]] if pairs[a, b] < singles[pool[0]] else [pool[0]]


def _residuals(objective: Objective, outcomes: list[Complex]) -> Floats:
    """Real rows whose squared length is the error, or the received power, of each of a batch of Y."""
    target, parts = objective.target, []
    for case, y in zip(objective.cases, outcomes, strict=True):
        flat = y.reshape(len(y), -1)
        parts.append(np.sqrt(case.weight) * (target.residuals(flat) if isinstance(target, Target) else flat))
    return np.hstack(parts).view(float)
