"""The record of one start as it runs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rfsim.arrays import Floats
from rfsim.tuning.discrete.aims import Aim
from rfsim.tuning.objective import Point


@dataclass(frozen=True)
class Progress:
    """What `optimize` tells its `progress` callback, after each iteration and at the end of each start.

    `start` counts from 0, `stage` names the search that is running, and `finished` is True once for each
    start. `error` and `score` are those of the present `iteration`, and need not be the best so far.

        rfsim.optimize(stack, target, progress=lambda p: print(p.stage, p.score, p.seconds_left))
    """

    start: int
    iteration: int
    error: float
    stage: str
    finished: bool = False
    score: float = np.nan
    """The same figure as the error, in the target's own unit."""
    done: float = 0.0
    """An estimate of the share of the whole run that is done, over all starts, from 0 to 1."""
    seconds_left: float | None = None
    """An estimate of the time until the last start ends, or None while it is too early to say."""


@dataclass
class _Part:
    """A stretch of a start, from the share `first` of its time to `last`."""

    first: float
    last: float
    steps: float
    goal: float = -np.inf
    _taken: int = 0
    _error: float = 0.0

    def advanced(self, error: float) -> float:
        """The share of the start that is done after one more step, which has reached `error`."""
        self._taken, self._error = self._taken + 1, self._error or error
        share = self._taken / max(self.steps, 1)
        if share > 0.8:
            # A stretch that overruns slows down, and never reaches its end.
            share = 1 - 0.04 / (share - 0.6)
        if 0 < self.goal < error < self._error:
            share = max(share, np.log(self._error / error) / np.log(self._error / self.goal))
        return float(self.first + share * (self.last - self.first))


class Trace:
    """The score after each step, the stages passed, and the best settings so far."""

    def __init__(self, start: int, progress: Callable[[Progress], object] | None = None) -> None:
        self.start, self.progress = start, progress
        self.history: list[float] = []
        self.stages: list[str] = []
        self.best: Floats | None = None
        self.ceiling: Point | None = None
        """While a second attempt runs, the first one's end: the history shows the better of the two."""
        self._least, self._stage = (True, np.inf), "start"
        self._shown: Point | None = None
        self._done, self._part = 0.0, _Part(0.0, 0.0, 1)

    def expect(self, share: float, steps: float, goal: float = -np.inf) -> None:
        """The next part takes this `share` of the start's remaining time: about `steps`, or up to `goal`."""
        first = self._part.last
        self._part = _Part(first, first + share * (1 - first), steps, goal)

    def enter(self, stage: str) -> None:
        if stage not in self.stages:
            self.stages.append(stage)
        self._stage = stage

    def record(self, point: Point) -> None:
        sign = point.objective.target.reading.sign
        self._shown = self._shown or point
        if point.objective.target.reading is not self._shown.objective.target.reading:
            # A guide's score is in another unit, so it only marks time.
            return self.tick(self._shown)
        shown = min(point, self.ceiling or point, key=lambda one: sign * one.score)
        self.history.append(shown.score)
        if (rank := Aim(point.objective).rank(point)) <= self._least:
            self.best, self._least = point.settings, rank
        self.tick(shown)

    def tick(self, point: Point) -> None:
        """Report progress without adding a step to the history."""
        if self.progress is not None:
            # Until the scheduler has seen it, `done` is the share of this start alone.
            self._done = max(self._done, self._part.advanced(point.error))
            step = len(self.history) - 1
            self.progress(
                Progress(self.start, step, point.error, self._stage, False, point.score, self._done)
            )


@dataclass(frozen=True)
class Stop:
    """When a method ends: at an error of `goal`, after `steps`, or on too little progress."""

    goal: float
    steps: int
    stall: float | None = None
    """The least share by which the value must fall over the method's own window of steps."""
    window: int | None = None
    """A number of steps to use in place of that."""

    def stalled(self, values: list[float], window: int, size: float | None = None) -> bool:
        window = self.window or window
        if self.stall is None or len(values) <= window:
            return False
        return values[-1 - window] - values[-1] < self.stall * (abs(values[-1]) if size is None else size)
