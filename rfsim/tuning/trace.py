"""The record of one start as it runs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rfsim.arrays import Floats
from rfsim.tuning.objective import Point


@dataclass(frozen=True)
class Progress:
    """What `optimize` tells its `progress` callback, after each step and at the end of each start."""

    start: int
    iteration: int
    error: float
    stage: str
    finished: bool = False
    score: float = np.nan
    """The same in the target's own unit."""


class Trace:
    """The score after each step, the stages passed, and the best settings so far."""

    def __init__(self, start: int, progress: Callable[[Progress], object] | None = None) -> None:
        self.start, self.progress = start, progress
        self.history: list[float] = []
        self.stages: list[str] = []
        self.best: Floats | None = None
        self.ceiling: Point | None = None
        """While a second attempt runs, the first one's end: the history shows the better of the two."""
        self._least, self._stage = np.inf, "start"

    def enter(self, stage: str) -> None:
        if stage not in self.stages:
            self.stages.append(stage)
        self._stage = stage

    def record(self, point: Point) -> None:
        sign = point.objective.target.reading.sign
        shown = min(point, self.ceiling or point, key=lambda one: sign * one.score)
        self.history.append(shown.score)
        if sign * point.score <= self._least:
            self.best, self._least = point.settings, sign * point.score
        self.tick(shown)

    def tick(self, point: Point) -> None:
        """Report progress without adding a step to the history."""
        if self.progress is not None:
            self.progress(
                Progress(self.start, len(self.history) - 1, point.error, self._stage, False, point.score)
            )


@dataclass(frozen=True)
class Stop:
    """When a method ends: at an error of `goal`, after `steps`, or on too little progress."""

    goal: float
    steps: int
    stall: float | None = None
    """The least share by which the value must fall over the method's own window of steps."""

    def stalled(self, values: list[float], window: int, size: float | None = None) -> bool:
        if self.stall is None or len(values) <= window:
            return False
        return values[-1 - window] - values[-1] < self.stall * (abs(values[-1]) if size is None else size)
