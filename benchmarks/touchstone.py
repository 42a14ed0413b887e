"""Time and memory to read, write and check large Touchstone files, beside scikit-rf.

Run with `python benchmarks/touchstone.py [--quick]`.
"""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import skrf

from rfsim.networks.check import check_network
from rfsim.networks.convert import make_network
from rfsim.networks.touchstone.reader import read_touchstone
from rfsim.networks.touchstone.writer import write_touchstone


def run(quick: bool) -> list[tuple[str, str]]:
    """Each measurement's label and figure. `quick` takes smaller files."""
    ports, large = (64, 256) if quick else (256, 1024)
    with tempfile.TemporaryDirectory() as folder:
        return _against_scikit_rf(Path(folder), ports) + _large_file(Path(folder), large)


def _against_scikit_rf(folder: Path, ports: int) -> list[tuple[str, str]]:
    short, long = folder / f"short.s{ports}p", folder / f"long.s{ports}p"
    write_touchstone(_network(ports, 11), short)
    write_touchstone(_network(ports, 110), long)
    seconds, memory = _cost(lambda: read_touchstone(short))
    their_seconds, their_memory = _cost(lambda: skrf.Network().read_touchstone(str(short)))
    long_seconds, long_memory = _cost(lambda: read_touchstone(long))
    label = f"Read {ports} ports, 11 points"
    return [
        (f"{label}: time", f"{seconds:.2f} s, {seconds / their_seconds:.2f} of scikit-rf's"),
        (f"{label}: peak memory", f"{memory / 1e6:.0f} MB, {memory / their_memory:.2f} of scikit-rf's"),
        (
            "Read ten times the points",
            f"{long_seconds / seconds:.1f} times the time, {long_memory / memory:.1f} times the memory",
        ),
    ]


def _large_file(folder: Path, ports: int) -> list[tuple[str, str]]:
    path, network = folder / f"large.s{ports}p", _network(ports, 1)
    writing = _seconds(lambda: write_touchstone(network, path))
    reading = _seconds(lambda: read_touchstone(path))
    checking = _seconds(lambda: check_network(network))
    difference = abs(read_touchstone(path).s - network.s).max()
    figure = f"write {writing:.2f} s, read {reading:.2f} s, check {checking:.2f} s, error {difference:g}"
    return [(f"{ports} ports, 1 point", figure)]


def _network(ports: int, points: int) -> skrf.Network:
    """Passive random data with the six or so digits that a solver exports."""
    parts = np.random.default_rng(0).normal(scale=0.2 / ports**0.5, size=(points, ports, 2 * ports))
    return make_network(np.linspace(27e9, 29e9, points), parts.round(8).view(complex))


def _seconds(action: Callable[[], object]) -> float:
    """Processor time, which other work on the machine disturbs less than it does the clock."""
    start = time.process_time()
    action()
    return time.process_time() - start


def _cost(action: Callable[[], object]) -> tuple[float, int]:
    """The best time of three runs, and the peak bytes of one more, since tracing slows it."""
    seconds = min(_seconds(action) for _ in range(3))
    tracemalloc.start()
    try:
        action()
        return seconds, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


if __name__ == "__main__":
    for name, measured in run("--quick" in sys.argv[1:]):
        print(f"{name}: {measured}")
