"""What `progress=True` draws: one line of plain text, which a terminal and a notebook both redraw."""

import sys
import time

from rfsim.tuning.trace import Progress

WIDTH = 24


class Bar:
    """The share of the starts that are done. A marker moves through the rest, whose length nobody knows."""

    def __init__(self, starts: int, name: str) -> None:
        self._starts, self._name, self._done, self._due, self._drawn = starts, name, 0, 0.0, 0

    def __call__(self, event: Progress) -> None:
        self._done += event.finished
        if time.monotonic() < self._due and not event.finished:
            return
        self._due, self._drawn = time.monotonic() + 0.2, self._drawn + 1
        full = WIDTH * self._done // self._starts
        rest = (" " * (self._drawn % max(1, WIDTH - full)) + ">").ljust(WIDTH)
        text = f"{self._done}/{self._starts} starts; {event.stage}, step {event.iteration}"
        line = f"[{('#' * full + rest)[:WIDTH]}] {text}, {self._name} {event.score:.4g}"
        print(f"\r{line:<79}", end="\n" * (self._done == self._starts), file=sys.stderr, flush=True)
