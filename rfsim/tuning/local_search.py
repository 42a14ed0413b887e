"""Tabu search over the states of discrete cells, by low-rank updates in place of whole solves."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
from rfsim.targets.base import Observer
from rfsim.targets.power import ReceivedPower
from rfsim.tuning.objective import Objective, Point
from rfsim.tuning.relaxation import Relaxation
from rfsim.tuning.trace import Trace
from rfsim.tuning.window import Window

# Neighbouring layers are searched together while their G matrices, over all frequencies, hold no more.
WINDOW_ENTRIES = 2**21
# A layer whose G alone would pass this (1 GiB) is left as progressive fixing made it.
MOST_ENTRIES = 2**26
# Pairs are ranked among this many of the best single moves.
PAIR_POOL = 512
TENURE = 12
PATIENCE = 150
PASSES = 3


class Aim:
    """The least cost, from the mean term and the power. A search ends early at an error of `enough`."""

    sums = 1
    """How many of the mean term and the power it needs."""

    def __init__(self, objective: Objective, enough: float = -np.inf) -> None:
        self._target, self.enough = objective.target, enough

    def merit(self, mean: Any, power: Any = None) -> Any:
        """What the search follows."""
        return self._target.cost(mean)[0]

    def rank(self, mean: Any, power: Any = None) -> Any:
        """What it keeps the least of."""
        return self.merit(mean, power)


class MostGain(Aim):
    """The most power within `tolerance`. The search may cross it, at `price` nepers for an error of 1."""

    sums, enough = 2, -np.inf

    def __init__(self, tolerance: float, price: float) -> None:
        self._tolerance, self._price = tolerance, price

    def merit(self, mean: Any, power: Any = None) -> Any:
        return self._price * np.maximum(mean, self._tolerance) - np.log(np.maximum(power, 1e-300))

    def rank(self, mean: Any, power: Any = None) -> Any:
        return self.merit(mean, power) if mean <= self._tolerance else np.inf


def local_search(point: Point, relaxation: Relaxation, trace: Trace, aim: Aim) -> Point:
    """The best states found near `point`. Every gain is confirmed by a whole solve."""
    windows = list(_windows(point.objective, relaxation))
    for _ in range(PASSES if len(windows) > 1 else 1):
        before = point
        for layers in windows:
            try:
                trial = point.objective.attempt(_search(point, relaxation, layers, aim))
            except np.linalg.LinAlgError:
                continue
            if trial is not None and aim.rank(trial.mean, trial.power) < aim.rank(point.mean, point.power):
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


def _search(point: Point, relaxation: Relaxation, layers: range, aim: Aim) -> Floats:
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

    cells = np.repeat(np.arange(len(current)), 2)
    if all(len(own) == 2 for own in levels):
        cells, ring = cells[::2], ring[:, :1]
    barred_until, tenure = np.zeros(len(current)), min(TENURE, len(current) // 5)
    patience = max(3, min(PATIENCE, PATIENCE * 2**19 // (len(windows) * (2 * len(current)) ** 2)))
    best, least, found, step = current.copy(), np.inf, 0, 0
    powers = [ReceivedPower(excitations=one.excitations) for one in objective.targets]
    while True:
        wanted = ring[current].ravel()
        outcomes = [
            np.concatenate([window.y[None], window.outcomes(cells, table[wanted])])
            for window, table in zip(windows, tables, strict=True)
        ]
        sums = [_Sum(objective, outcomes, own) for own in (objective.targets, powers)[: aim.sums]]
        if (rank := aim.rank(*(one.now for one in sums))) + 1e-9 * abs(rank) < least:
            best, least, found = current.copy(), rank, step
        if step - found >= patience or step >= 20 * patience + len(current) or least <= aim.enough:
            break
        step += 1
        singles = aim.merit(*(one.singles for one in sums))
        singles = np.where(barred_until[cells] >= step, np.inf, singles)
        if np.isinf(singles).all():
            continue
        for move in _best_moves(singles, sums, cells, aim):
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


class _Sum:
    """The mean term of `targets` now and after each move, from each case's Y, the present one first."""

    def __init__(self, objective: Objective, outcomes: list[Complex], targets: Sequence[Observer]) -> None:
        cases = [
            (case.weight, targets[case.point], ys) for case, ys in zip(objective.cases, outcomes, strict=True)
        ]
        squares = [np.sqrt(w) * rows for w, target, ys in cases if (rows := target.squares(ys)) is not None]
        if squares:
            rows = np.hstack(squares).view(float)
            means, self._changes = np.einsum("ij,ij->i", rows, rows), rows[1:] - rows[0]
        else:
            means = np.sum([weight * target.terms(ys) for weight, target, ys in cases], axis=0)
            self._changes = np.zeros((len(means) - 1, 0))
        self.now, self.singles = means[0], means[1:]

    def pairs(self, pool: Indices) -> Floats:
        """After any two moves of `pool`, if their changes add."""
        pairs = (2 * self._changes[pool]) @ self._changes[pool].T
        pairs += self.singles[pool] - self.now
        pairs += self.singles[pool, None]
        return pairs


def _best_moves(singles: Floats, sums: list[_Sum], cells: Indices, aim: Aim) -> list[int]:
    """The best single move, or the best pair if that promises more."""
    pool = np.argsort(singles, kind="stable")[: min(PAIR_POOL, np.isfinite(singles).sum())]
    pairs = aim.merit(*(one.pairs(pool) for one in sums))
    pairs[cells[pool, None] == cells[pool]] = np.inf
    a, b = np.unravel_index(pairs.argmin(), pairs.shape)
    return pool[[a, b] if pairs[a, b] < singles[pool[0]] else [0]].tolist()
