"""Tabu search over the states of discrete cells, by low-rank updates in place of whole solves."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rfsim.arrays import Floats
from rfsim.solvers.dense import in_single_precision
from rfsim.solvers.linalg import SingularLoop
from rfsim.tuning.discrete.aims import Aim, Tally
from rfsim.tuning.discrete.low_rank import ApartWindow, UncoupledWindow, apart_windows, best_windows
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


class Top(NamedTuple):
    """The best `settings` of a walk, and their `rank` by its own updates, which no solve has confirmed."""

    rank: tuple[bool, float]
    settings: Floats


def local_search(point: Point, relaxation: Relaxation, trace: Trace, aim: Aim, brief: bool = False) -> Point:
    """The best states found near `point`. Every gain is confirmed by a whole solve."""
    windows = list(windows_of(point.objective, relaxation))
    for _ in range(PASSES if len(windows) > 1 else 1):
        before = point
        for layers in windows:
            trace.tick(point)
            trial = point.objective.attempt(_search(point, relaxation, layers, aim, brief))
            if trial is not None and aim.rank(trial) < aim.rank(point):
                point = trial
                trace.record(point)
        if point is before:
            break
    return point


@in_single_precision()
def climbed(objective: Objective, settings: Floats, relaxation: Relaxation, aim: Aim) -> Top:
    """From `settings`, take the best move while any helps."""
    top = Top((True, np.inf), settings)
    for layers in windows_of(objective, relaxation):
        with suppress(SingularLoop, np.linalg.LinAlgError):
            top = tabu(Walk(objective, top.settings, relaxation, layers), aim, 1, pooled=0)
    return top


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
    """Where a tabu search stands in some `layers`, and which settings it may not move yet."""

    def __init__(self, objective: Objective, settings: Floats, relaxation: Relaxation, layers: range) -> None:
        self.objective, self._settings = objective, settings
        self.moves = Moves(relaxation, settings, layers)
        where = objective, settings, layers, self.moves.members
        self._windows: list[UncoupledWindow | ApartWindow] = [*best_windows(*where), *apart_windows(*where)]
        self._places = objective.banks.spans[layers[0]].start + np.arange(len(self.moves.state))
        self._barred_until = np.zeros(len(self.moves.state))

    @property
    def entries(self) -> int:
        """How many entries of H one step scores, or as many as would take as long."""
        apart = 8 * len(self.objective.apart) * self.objective.feedback.ports**2
        return apart + (1 + len(self.moves.settings)) * sum(window.h.size for window in self._windows)

    def settings(self) -> Floats:
        settings = self._settings.copy()
        settings[self._places] = self.moves.values(self.moves.state)
        return settings

    def tally(self, aim: Aim) -> Tally:
        """The present outcome and that of each move, among which `make` then chooses."""
        moves, tolls = self.moves, None
        self._wanted = moves.wanted()
        self._matrices = [moves.matrices(self._wanted, window.frequency) for window in self._windows]
        outcomes = [
            np.concatenate([window.h[None], window.outcomes(moves.lines, own)])
            for window, own in zip(self._windows, self._matrices, strict=True)
        ]
        if (toll := self.objective.toll) is not None:
            paid = toll.costs(moves.values(moves.state), self._places)
            due = toll.costs(moves.values(self._wanted), self._places[moves.settings])
            tolls = paid.sum() + np.r_[0, due - paid[moves.settings]]
        return Tally(self.objective, outcomes, bool(aim.reward), tolls=tolls)

    def allowed(self, singles: Floats, step: int) -> Floats:
        """The merits of the moves, with infinity for those barred at `step`."""
        return np.where(self._barred_until[self.moves.settings] >= step, np.inf, singles)

    def make(self, move: int, barred_until: float) -> None:
        moves = self.moves
        for window, matrices in zip(self._windows, self._matrices, strict=True):
            window.change(moves.lines[move], matrices[move])
        moves.state[moves.settings[move]] = self._wanted[move]
        self._barred_until[moves.settings[move]] = barred_until


def _search(point: Point, relaxation: Relaxation, layers: range, aim: Aim, brief: bool) -> Floats:
    """A tabu search that suits the target. Pairs are for fits, where two changes can cancel their errors."""
    objective = point.objective
    walk = Walk(objective, point.settings, relaxation, layers)
    if objective.target.least_squares:
        patience = PATIENCE * 2**19 // (len(objective.cases) * (2 * len(walk.moves.state)) ** 2)
        return tabu(walk, aim, max(3, min(PATIENCE, patience))).settings
    # Without coupling there are no resonances to walk to.
    patience = min(SINGLES_PATIENCE if objective.model.coupled else 20, SINGLES_ENTRIES // walk.entries)
    return tabu(walk, aim, max(3, 0.4 * patience if brief else patience), pooled=0).settings


def tabu(walk: Walk, aim: Aim, patience: float, pooled: int = PAIR_POOL) -> Top:
    """Take the best move to a neighbouring state, uphill too, and give the best settings seen.

    Two moves may be taken together, from among the `pooled` best. It ends after `patience` steps in vain.
    """
    moves = walk.moves
    tenure = min(TENURE if pooled else SINGLES_TENURE, len(set(moves.settings)) // 5)
    best, least, found, step = walk.settings(), (True, np.inf), 0, 0
    while moves.settings.size:
        tally = walk.tally(aim)
        failing, merit = aim.rank(tally.now())
        if (failing, merit + 1e-9 * abs(merit)) < least:
            best, least, found = walk.settings(), (failing, merit), step
        if (
            step - found >= patience
            or step >= 20 * patience + len(moves.state)
            or least <= (False, aim.enough)
        ):
            break
        step += 1
        singles = walk.allowed(aim.merit(tally.singles()), step)
        if np.isinf(singles).all():
            continue
        chosen = [int(singles.argmin())]
        if pooled:
            pool = np.argsort(singles, kind="stable")[: min(pooled, np.isfinite(singles).sum())]
            pairs = aim.merit(tally.pairs(pool))
            pairs[moves.lines[pool, None] == moves.lines[pool]] = np.inf
            a, b = np.unravel_index(pairs.argmin(), pairs.shape)
            chosen = pool[[a, b]].tolist() if pairs[a, b] < singles[pool[0]] else chosen
        for move in chosen:
            walk.make(move, step + 1 + tenure * _irregular(step))
    return Top(least, best)


def _irregular(step: int) -> float:
    """A factor from 0.5 to 1.5 that never repeats, so that the search cannot settle into a cycle."""
    return 0.5 + (step * 0.6180339887) % 1
