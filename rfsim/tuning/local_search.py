"""Tabu search over the states of discrete cells, by low-rank updates in place of whole solves."""

from collections.abc import Iterator

import numpy as np

from rfsim.arrays import Floats, Indices
from rfsim.solvers.blocks import NoSurroundings
from rfsim.tuning.aims import Aim, Tally
from rfsim.tuning.moves import Moves, members_of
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


def local_search(point: Point, relaxation: Relaxation, trace: Trace, aim: Aim) -> Point:
    """The best states found near `point`. Every gain is confirmed by a whole solve."""
    windows = list(windows_of(point.objective, relaxation))
    for _ in range(PASSES if len(windows) > 1 else 1):
        before = point
        for layers in windows:
            try:
                trial = point.objective.attempt(_search(point, relaxation, layers, aim))
            except (np.linalg.LinAlgError, NoSurroundings):
                continue
            if trial is not None and aim.of(trial) < aim.of(point):
                point = trial
                trace.record(point)
        if point is before:
            break
    return point


def windows_of(objective: Objective, relaxation: Relaxation) -> Iterator[range]:
    """Runs of discrete layers whose cells and lines are alike, each as long as memory allows."""
    banks, start = objective.banks, 0
    kinds = [(b.cell.ports, members_of(b).shape[1], len(b.cell.parts) == 1 or id(b.cell)) for b in banks]
    while start < len(banks):
        stop = start + 1
        fits = banks[start].ports.size ** 2 * len(objective.cases) <= MOST_ENTRIES
        if relaxation.levels[start] is not None and fits:
            while (
                stop < len(banks)
                and relaxation.levels[stop] is not None
                and kinds[stop] == kinds[start]
                and sum(b.ports.size for b in banks[start : stop + 1]) ** 2 * len(objective.cases)
                <= WINDOW_ENTRIES
            ):
                stop += 1
            yield range(start, stop)
        start = stop


def _search(point: Point, relaxation: Relaxation, layers: range, aim: Aim) -> Floats:
    """Take the best move of one or two cells to a neighbouring state, uphill too, and keep the best seen."""
    objective, moves = point.objective, Moves(relaxation, point.settings, layers)
    if not moves.settings.size:
        return point.settings
    windows = [Window(objective, point.settings, case, layers, moves.members) for case in objective.cases]
    frequencies, count = (
        objective.model.frequencies[[case.point for case in objective.cases]],
        len(moves.state),
    )
    barred_until, tenure = np.zeros(count), min(TENURE, len(set(moves.settings)) // 5)
    patience = max(3, min(PATIENCE, PATIENCE * 2**19 // (len(windows) * (2 * count) ** 2)))
    best, least, found, step = moves.state.copy(), (True, np.inf), 0, 0
    while True:
        wanted = moves.wanted()
        matrices = [moves.matrices(wanted, frequency) for frequency in frequencies]
        outcomes = [
            np.concatenate([window.h[None], window.outcomes(moves.lines, own)])
            for window, own in zip(windows, matrices, strict=True)
        ]
        tally = Tally(objective, outcomes, aim.needs_power)
        failing, merit = aim.rank(tally.sums(lambda one: one.now), tally.holds_floor)
        if (failing, merit + 1e-9 * abs(merit)) < least:
            best, least, found = moves.state.copy(), (failing, merit), step
        if step - found >= patience or step >= 20 * patience + count or least <= (False, aim.enough):
            break
        step += 1
        singles = aim.merit(tally.sums(lambda one: one.singles))
        singles = np.where(barred_until[moves.settings] >= step, np.inf, singles)
        if np.isinf(singles).all():
            continue
        for move in _best_moves(singles, tally, moves.lines, aim):
            for window, own in zip(windows, matrices, strict=True):
                window.change(moves.lines[move], own[move])
            moves.state[moves.settings[move]] = wanted[move]
            barred_until[moves.settings[move]] = step + 1 + tenure * _irregular(step)
    settings, spans = point.settings.copy(), objective.banks.spans
    settings[spans[layers[0]].start : spans[layers[-1]].stop] = moves.values(best)
    return settings


def _irregular(step: int) -> float:
    """A factor from 0.5 to 1.5 that never repeats, so that the search cannot settle into a cycle."""
    return 0.5 + (step * 0.6180339887) % 1


def _best_moves(singles: Floats, tally: Tally, cells: Indices, aim: Aim) -> list[int]:
    """The best single move, or the best pair if that promises more."""
    pool = np.argsort(singles, kind="stable")[: min(PAIR_POOL, np.isfinite(singles).sum())]
    pairs = aim.merit(tally.sums(lambda one: one.pairs(pool)))
    pairs[cells[pool, None] == cells[pool]] = np.inf
    a, b = np.unravel_index(pairs.argmin(), pairs.shape)
    return pool[[a, b] if pairs[a, b] < singles[pool[0]] else [0]].tolist()
