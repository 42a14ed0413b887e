"""Clocks and memory gauges."""

import math
import sys
import time
import tracemalloc
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from importlib import import_module
from multiprocessing import get_all_start_methods, get_context
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")


def timed(action: Callable[[], T]) -> tuple[float, T]:
    start = time.perf_counter()
    result = action()
    return time.perf_counter() - start, result


def mean_seconds(action: Callable[[], object], spell: float) -> float:
    """The mean over as many calls as fill `spell` seconds, so that a short case cannot dodge the noise."""
    start, calls = time.perf_counter(), 0
    while not calls or time.perf_counter() - start < spell:
        action()
        calls += 1
    return (time.perf_counter() - start) / calls


def best_of_turns(timers: Sequence[Callable[[], float]], rounds: int) -> list[float]:
    """The least of each timer's readings. They take turns, so that a busy spell favours none."""
    readings = [[timer() for timer in timers] for _ in range(rounds)]
    return [min(own) for own in zip(*readings, strict=True)]


def in_turns(actions: Sequence[Callable[[], object]], quick: bool) -> list[float]:
    """Seconds for one call of each action, after a first call that is not timed."""
    for action in actions:
        action()
    spell, rounds = (0.02, 2) if quick else (0.5, 7)
    return best_of_turns([partial(mean_seconds, action, spell) for action in actions], rounds)


def peak_allocated(action: Callable[[], object]) -> int:
    """The most bytes that Python and NumPy hold for `action` at any one time."""
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def peak_resident() -> float:
    """This process's peak RSS in bytes. On Linux `getrusage` would start from the parent's."""
    with suppress(OSError):
        for line in Path("/proc/self/status").read_text().splitlines():
            if line.startswith("VmHWM"):
                return int(line.split()[1]) * 1024
    return largest_resident("RUSAGE_SELF")


def largest_resident(who: str) -> float:
    """NaN on Windows, which has no `getrusage`."""
    try:
        import resource
    except ImportError:
        return math.nan
    return resource.getrusage(getattr(resource, who)).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def fresh_process() -> ProcessPoolExecutor:
    """One process that has imported rfsim and done nothing else."""
    if "forkserver" not in get_all_start_methods():
        return ProcessPoolExecutor(1, get_context("spawn"), import_module, ("rfsim",))
    context = get_context("forkserver")
    context.set_forkserver_preload(["rfsim"])
    return ProcessPoolExecutor(1, mp_context=context)
