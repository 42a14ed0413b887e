"""Time and memory to read, write and check large Touchstone files, beside scikit-rf.

Run with `python benchmarks/touchstone.py [--quick]`.
"""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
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
    ours, ours_long = partial(read_touchstone, short), partial(read_touchstone, long)
    theirs = partial(skrf.Network().read_touchstone, str(short))
    # In turns, and with the short file read ten times over, so that a busy spell favours no side.
    rounds = [(_seconds(ours, 10), _seconds(ours_long), _seconds(theirs, 3)) for _ in range(3)]
    seconds, long_seconds, their_seconds = np.min(rounds, axis=0)
    memory, long_memory, their_memory = map(_peak_bytes, (ours, ours_long, theirs))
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


def _seconds(action: Callable[[], object], times: int = 1) -> float:
    """Mean processor time, which other work on the machine disturbs less than it does the clock."""
    start = time.process_time()
    for _ in range(times):
        action()
    return (time.process_time() - start) / times


def _peak_bytes(action: Callable[[], object]) -> int:
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


if __name__ == "__main__":
    for name, measured in run("--quick" in sys.argv[1:]):
        print(f"{name}: {measured}")
