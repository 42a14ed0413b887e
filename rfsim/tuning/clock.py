"""How much of a run is done, and how long the rest will take."""

import math
import time
from dataclasses import replace

from rfsim.tuning.trace import Progress

# A start that has done less than this says too little about its length.
EARLIEST = 0.03


class Clock:
    """For a run of `tasks` starts, `at_once` at a time, after `stored` ones from a checkpoint."""

    def __init__(self, tasks: int, stored: int, at_once: int) -> None:
        self._tasks, self._stored, self._at_once = tasks, stored, at_once
        self._finished, self._began = -stored, time.monotonic()

    def stamped(self, event: Progress) -> Progress:
        """`event`, whose `done` is the share of its own start, with the share and time of the whole run."""
        now, share = time.monotonic(), event.done
        if event.finished:
            self._finished, share = self._finished + 1, 0.0
        done = (self._stored + self._finished + share) / (self._stored + self._tasks)
        # Starts that run side by side end at about the same time, as one wave.
        waves, all_waves = (math.ceil(max(n, 0) / self._at_once) for n in (self._finished, self._tasks))
        if self._finished == self._tasks:
            left = 0.0
        elif waves + share < EARLIEST:
            left = None
        else:
            left = (now - self._began) / (waves + share) * (all_waves - waves - share) or None
        return replace(event, done=done, seconds_left=left)


def time_left(event: Progress) -> str:
    """Words to end a line of progress with, such as "; about 3 min left"."""
    seconds = event.seconds_left
    if seconds is None or seconds < 1:
        return ""
    return f"; about {duration(seconds)} left"


def duration(seconds: float) -> str:
    """A rough time, such as "3 min"."""
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
