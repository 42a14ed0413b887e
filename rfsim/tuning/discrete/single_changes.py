"""Try every change of one setting, and make those that help. This is what shows a local optimum.

A discrete setting is tried in each of its states. A continuous one is tried at even steps over its
whole range, because its slope only tells about small changes.
"""

from collections.abc import Callable, Iterator
from enum import Enum, auto

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
from rfsim.cells.base import TURN
from rfsim.solvers.blocks import NoSurroundings
from rfsim.tuning.discrete.aims import Aim, Sums, Tally
from rfsim.tuning.discrete.low_rank import exact_windows
from rfsim.tuning.discrete.moves import members_of
from rfsim.tuning.discrete.relaxation import Relaxation
from rfsim.tuning.objective import Point
from rfsim.tuning.trace import Trace

# The number of values at which a continuous setting is tried.
GRID = 16
# A change must gain this share of the cost. For states it only has to be more than rounding.
LEAST_GAIN_OF_STATES, LEAST_GAIN = 1e-10, 1e-6
# A layer is not checked if its trials, times the cube of a line's ports, pass this: about a minute.
MOST_WORK = 4e10
# The same work for the loop gain takes about this many times as long.
APART_WORK = 20
# Trials are scored in batches of about this many matrix entries.
BATCH_ENTRIES = 2**18
MOST_PASSES = 200


class Finding(Enum):
    """What is known of the point at which a search ended."""

    OPTIMUM = auto()
    """No change of one setting does better."""
    UNCHECKED = auto()
    """The search has settled, but some layer is too large to try every change."""
    UNFINISHED = auto()
    """The search was cut short."""


def to_optimum(
    point: Point, relaxation: Relaxation, trace: Trace, descend: Callable[[Point], tuple[Point, bool]]
) -> tuple[Point, Finding]:
    """Make single changes, layer by layer, until none helps. Each gain is confirmed by a whole solve.

    `descend` tunes the continuous settings again after a change, and says whether they settled.
    """
    count, unchecked, unchanged = len(relaxation.banks), set[int](), 0
    if point.objective.constraints and relaxation.discrete.all() and point.objective.cases[0].drift is None:
        # States may go right up to a firm limit. Under noise, or with a descent, the penalty stays.
        point = point.objective.changed(lambda one: one.scaled(0) if one.firm else one).at(point.settings)
    for visit in range(MOST_PASSES * count):
        layer, better = visit % count, None
        trace.tick(point)
        if layer not in unchecked:
            try:
                better = improved(point, relaxation, layer)
            except (NoSurroundings, np.linalg.LinAlgError):
                unchecked.add(layer)
        # The layer that has just changed is at its own optimum, unless a descent now moves it.
        unchanged = unchanged + 1 if better is None else 1
        if better is not None:
            trace.record(point := better)
            if not relaxation.discrete.all():
                (point, settled), unchanged = descend(point), 0
                if not settled:
                    break
        if unchanged == count:
            return point, Finding.UNCHECKED if unchecked else Finding.OPTIMUM
    return point, Finding.UNFINISHED


def improved(point: Point, relaxation: Relaxation, layer: int) -> Point | None:
    """A better point at which no change of one setting in `layer` helps, or None if `point` is one."""
    trials = _Trials(point, relaxation, layer)
    before = trials.cost
    for _ in range(MOST_PASSES):
        if not trials.make_those_that_help():
            break
    else:
        raise np.linalg.LinAlgError("the changes never end, so they are lost in rounding")
    if trials.cost == before:
        return None
    after = point.objective.at(trials.settings)
    return after if trials.cost_of(after) < trials.cost_of(point) else None


class _Trials:
    """The changes of one setting in one layer, scored by low-rank updates."""

    def __init__(self, point: Point, relaxation: Relaxation, layer: int) -> None:
        objective, self.settings, self._span = (
            point.objective,
            point.settings.copy(),
            relaxation.banks.spans[layer],
        )
        bank, self._levels = objective.banks[layer], relaxation.levels[layer]
        self._objective, self._cell, members = objective, bank.cell, members_of(bank)
        self._free = np.flatnonzero(bank.gathered(np.ones(bank.count * len(bank.cell.parts))) > 0)
        self._choices = GRID if self._levels is None else len(self._levels)
        ports = members.shape[1] * bank.cell.ports
        work = ports**3 + APART_WORK * len(objective.apart) * objective.feedback.ports**3
        if len(self._free) * self._choices * work > MOST_WORK:
            raise NoSurroundings("there are too many changes to try")
        self._windows = exact_windows(objective, self.settings, range(layer, layer + 1), members)
        entries = (ports**2 + self._windows[0].h.size) * len(self._windows)
        self._batch = max(1, BATCH_ENTRIES // entries)
        self.values = self.settings[self._span].reshape(bank.lines, -1)
        self.values[:] = bank.pinned(self.values)
        now = [window.h[None] for window in self._windows]
        self.cost = float(self.cost_of(point) if objective.apart else self._costs(now)[0])

    def cost_of(self, sums: Sums | Point) -> Floats:
        return np.where(sums.holds, Aim(self._objective).merit(sums), np.inf)

    def make_those_that_help(self) -> bool:
        """Score every change. Make the helpful ones, best first, each only if it still helps."""
        helpful: list[tuple[float, int, float]] = []
        for settings, values in self._changes():
            costs = self._costs_after(settings, values)
            better = costs < self._bar()
            helpful += zip(costs[better], settings[better], values[better], strict=True)
        made = set()
        for _, setting, value in sorted(helpful):
            settings, values = np.array([setting]), np.array([value])
            if setting not in made and (cost := self._confirmed(settings, values)) < self._bar():
                line = setting // self.values.shape[1]
                for window, matrices in zip(self._windows, self._matrices(settings, values), strict=True):
                    window.change(line, matrices[0])
                self.values.flat[setting], self.cost = value, cost
                made.add(setting)
        return bool(made)

    def _confirmed(self, settings: Indices, values: Floats) -> float:
        """The cost after one change. The windows leave out what is solved apart, which can only add to it."""
        cost = self._costs_after(settings, values)[0]
        if not self._objective.apart or cost >= self._bar():
            return float(cost)
        changed = self.settings.copy()
        changed[self._span.start + settings] = values
        return np.inf if (point := self._objective.attempt(changed)) is None else float(self.cost_of(point))

    def _bar(self) -> float:
        """The cost that a change must beat."""
        if np.isinf(self.cost):
            return self.cost
        share = LEAST_GAIN if self._levels is None else LEAST_GAIN_OF_STATES
        return self.cost - share * (self._objective.target.yardstick or abs(self.cost))

    def _changes(self) -> Iterator[tuple[Indices, Floats]]:
        """Batches of settings, each with a value to try."""
        count = len(self._free) * self._choices
        for first in range(0, count, self._batch):
            place, choice = np.divmod(np.arange(first, min(first + self._batch, count)), self._choices)
            settings = self._free[place]
            present = self.values.ravel()[settings]
            if self._levels is not None:
                values = self._levels[choice]
            elif self._cell.limits is None:
                values = present + choice * TURN / GRID
            else:
                low, high = self._cell.limits
                values = np.linspace(low, high, GRID)[choice]
            if (other := values != present).any():
                yield settings[other], values[other]

    def _matrices(self, settings: Indices, values: Floats) -> Iterator[Complex]:
        """For each window, the S matrix that each change gives its cells."""
        lines, parts = np.divmod(settings, self.values.shape[1])
        changed = self.values[lines]
        changed[np.arange(len(lines)), parts] = values
        return (self._cell.scattering(changed, window.frequency) for window in self._windows)

    def _costs_after(self, settings: Indices, values: Floats) -> Floats:
        pairs = zip(self._windows, self._matrices(settings, values), strict=True)
        return self._costs([window.outcomes(settings // self.values.shape[1], own) for window, own in pairs])

    def _costs(self, outcomes: list[Complex]) -> Floats:
        return self.cost_of(Tally(self._objective, outcomes, exact=True).of(slice(None)))
