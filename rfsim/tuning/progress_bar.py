"""What `progress=True` draws: one line of plain text, which a terminal and a notebook both redraw."""

import sys
import time

from rfsim.tuning.clock import time_left
from rfsim.tuning.trace import Progress

WIDTH = 12


class Bar:
    """The share of the run that is done, and the time left."""

    def __init__(self, starts: int, name: str) -> None:
        self._starts, self._name, self._done, self._due = starts, name, 0, 0.0

    def __call__(self, event: Progress) -> None:
        self._done += event.finished
        if time.monotonic() < self._due and not event.finished:
            return
        self._due, full = time.monotonic() + 0.2, "#" * int(WIDTH * event.done)
        text = f"{self._done}/{self._starts} starts; {event.stage}"
        # The last line stays on the screen, where the last start's score would pass for the best one.
        if self._done < self._starts:
            text += f", {self._name} {event.score:.4g}"
        line = f"[{full:<{WIDTH}}] {text}{time_left(event)}"
        print(f"\r{line:<79}", end="\n" * (self._done == self._starts), file=sys.stderr, flush=True)
