"""Tabu search over the states of discrete cells, by low-rank updates in place of whole solves."""

from collections.abc import Iterator

import numpy as np

from rfsim.arrays import Floats, Indices
from rfsim.tuning.discrete.aims import Aim, Tally
from rfsim.tuning.discrete.low_rank import best_windows
from rfsim.tuning.discrete.moves import Moves, members_of
from rfsim.tuning.discrete.relaxation import Relaxation
from rfsim.tuning.objective import Objective, Point
from rfsim.tuning.trace import Trace

# Neighbouring layers are searched together while their G matrices, over all frequencies, hold no more.
WINDOW_ENTRIES = 2**21
# Pairs are ranked among this many of the best single moves.
PAIR_POOL = 512
TENURE = 12
PATIENCE = 150
PASSES = 3
# A walk by single moves is quicker, so it goes further. Its patience is cut to score no more entries of H.
SINGLES_TENURE, SINGLES_PATIENCE, SINGLES_ENTRIES = 10, 200, 2**21


def local_search(point: Point, relaxation: Relaxation, trace: Trace, aim: Aim) -> Point:
    """The best states found near `point`. Every gain is confirmed by a whole solve."""
    windows = list(windows_of(point.objective, relaxation))
    for _ in range(PASSES if len(windows) > 1 else 1):
        before = point
        for layers in windows:
            trace.tick(point)
            trial = point.objective.attempt(_search(point, relaxation, layers, aim))
            if trial is not None and aim.of(trial) < aim.of(point):
                point = trial
                trace.record(point)
        if point is before:
            break
    return point


def windows_of(objective: Objective, relaxation: Relaxation, entries: float | None = None) -> Iterator[range]:
    """Runs of discrete layers whose cells and lines are alike, each as long as the `entries` of G allow."""
    banks, start = objective.banks, 0
    kinds = [(b.cell.ports, members_of(b).shape[1], len(b.cell.parts) == 1 or id(b.cell)) for b in banks]
    while start < len(banks):
        stop = start + 1
        if relaxation.levels[start] is not None:
            while (
                stop < len(banks)
                and relaxation.levels[stop] is not None
                and kinds[stop] == kinds[start]
                and sum(b.ports.size for b in banks[start : stop + 1]) ** 2 * len(objective.cases)
                <= (entries or WINDOW_ENTRIES)
            ):
                stop += 1
            yield range(start, stop)
        start = stop


class Walk:
    """Where a tabu search stands in some layers, and which settings it may not move yet."""

    def __init__(self, objective: Objective, settings: Floats, moves: Moves, layers: range) -> None:
        self._objective, self._moves = objective, moves
        self._windows = best_windows(objective, settings, layers, moves.members)
        self._frequencies = objective.model.frequencies[[case.point for case in objective.cases]]
        self._barred_until = np.zeros(len(moves.state))

    def tally(self, needs_power: bool) -> Tally:
        """The present outcome and that of each move, among which `take` then chooses."""
        moves = self._moves
        self.wanted = moves.wanted()
        self._matrices = [moves.matrices(self.wanted, frequency) for frequency in self._frequencies]
        outcomes = [
            np.concatenate([window.h[None], window.outcomes(moves.lines, own)])
            for window, own in zip(self._windows, self._matrices, strict=True)
        ]
        self.entries = sum(batch.size for batch in outcomes)
        return Tally(self._objective, outcomes, needs_power)

    def allowed(self, singles: Floats, step: int) -> Floats:
        """The merits of the moves, with infinity for those barred at `step`."""
        return np.where(self._barred_until[self._moves.settings] >= step, np.inf, singles)

    def take(self, singles: Floats, pool: Indices, pairs: Floats, barred_until: float) -> None:
        """Make the first move of `pool`, or the best of its `pairs` if that promises more."""
        moves = self._moves
        pairs[moves.lines[pool, None] == moves.lines[pool]] = np.inf
        a, b = np.unravel_index(pairs.argmin(), pairs.shape)
        for move in pool[[a, b] if pairs[a, b] < singles[pool[0]] else [0]].tolist():
            self.make(move, barred_until)

    def make(self, move: int, barred_until: float) -> None:
        moves = self._moves
        for window, matrices in zip(self._windows, self._matrices, strict=True):
            window.change(moves.lines[move], matrices[move])
        moves.state[moves.settings[move]] = self.wanted[move]
        self._barred_until[moves.settings[move]] = barred_until


def _search(point: Point, relaxation: Relaxation, layers: range, aim: Aim) -> Floats:
    """Take the best move of one or two cells to a neighbouring state, uphill too, and keep the best seen.

    Pairs are for fits, where two changes can cancel each other's error.
    """
    objective, moves = point.objective, Moves(relaxation, point.settings, layers)
    if not moves.settings.size:
        return point.settings
    walk, count = Walk(objective, point.settings, moves, layers), len(moves.state)
    tally, by_pairs = walk.tally(aim.needs_power), objective.target.least_squares
    tenure = min(TENURE if by_pairs else SINGLES_TENURE, len(set(moves.settings)) // 5)
    if by_pairs:
        patience = max(3, min(PATIENCE, PATIENCE * 2**19 // (len(objective.cases) * (2 * count) ** 2)))
    else:
        # Without coupling there are no resonances to walk to.
        patience = SINGLES_PATIENCE if objective.model.coupled else 20
        patience = max(3, min(patience, SINGLES_ENTRIES // walk.entries))
    best, least, found, step = moves.state.copy(), (True, np.inf), 0, 0
    while True:
        failing, merit = aim.rank(tally.now(), tally.holds_floor)
        if (failing, merit + 1e-9 * abs(merit)) < least:
            best, least, found = moves.state.copy(), (failing, merit), step
        if step - found >= patience or step >= 20 * patience + count or least <= (False, aim.enough):
            break
        step += 1
        singles = walk.allowed(aim.merit(tally.singles()), step)
        if np.isinf(singles).all():
            continue
        barred_until = step + 1 + tenure * _irregular(step)
        if by_pairs:
            pool = np.argsort(singles, kind="stable")[: min(PAIR_POOL, np.isfinite(singles).sum())]
            walk.take(singles, pool, aim.merit(tally.pairs(pool)), barred_until)
        else:
            walk.make(int(singles.argmin()), barred_until)
        tally = walk.tally(aim.needs_power)
    settings, spans = point.settings.copy(), objective.banks.spans
    settings[spans[layers[0]].start : spans[layers[-1]].stop] = moves.values(best)
    return settings


def _irregular(step: int) -> float:
    """A factor from 0.5 to 1.5 that never repeats, so that the search cannot settle into a cycle."""
    return 0.5 + (step * 0.6180339887) % 1
