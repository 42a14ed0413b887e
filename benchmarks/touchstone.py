"""Time and memory to read, write and check large Touchstone files, beside scikit-rf."""

import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import skrf

from benchmarks.measure import best_of_turns, peak_allocated
from benchmarks.rows import Row, duration, size
from rfsim.networks.check import check_network
from rfsim.networks.convert import make_network
from rfsim.networks.touchstone.reader import read_touchstone
from rfsim.networks.touchstone.writer import write_touchstone


def run(quick: bool) -> Iterator[Row]:
    yield Row("Processor time:")
    ports, large = (32, 128) if quick else (256, 1024)
    with tempfile.TemporaryDirectory() as folder:
        yield from _against_scikit_rf(Path(folder), ports)
        yield from _large_file(Path(folder), large)


def _against_scikit_rf(folder: Path, ports: int) -> Iterator[Row]:
    short, long = folder / f"short.s{ports}p", folder / f"long.s{ports}p"
    write_touchstone(_network(ports, 11), short)
    write_touchstone(_network(ports, 110), long)
    ours, ours_long = partial(read_touchstone, short), partial(read_touchstone, long)
    theirs = partial(skrf.Network().read_touchstone, str(short))
    # The short file is read ten times over, so that every reading is about as long.
    timers = [
        partial(processor_seconds, ours, 10),
        partial(processor_seconds, ours_long),
        partial(processor_seconds, theirs, 3),
    ]
    measured = (
        ("time", duration, best_of_turns(timers, 3)),
        ("peak memory", size, [peak_allocated(action) for action in (ours, ours_long, theirs)]),
    )
    for name, shown, (own, own_long, other) in measured:
        share, growth = own / other, own_long / own
        label = f"Read {ports} ports, 11 points: {name}"
        yield Row(label, f"{shown(own)}, {share:.2f}× scikit-rf's")
        yield Row(f"Ten times the points: {name}", f"{growth:.1f}×")


def _large_file(folder: Path, ports: int) -> Iterator[Row]:
    path, network = folder / f"large.s{ports}p", _network(ports, 1)
    writing = processor_seconds(lambda: write_touchstone(network, path))
    reading = processor_seconds(lambda: read_touchstone(path))
    checking = processor_seconds(lambda: check_network(network))
    difference = abs(read_touchstone(path).s - network.s).max()
    figure = f"write {writing:.2f} s, read {reading:.2f} s, check {checking:.2f} s, error {difference:g}"
    yield Row(f"{ports} ports, 1 point", figure)


def _network(ports: int, points: int) -> skrf.Network:
    """Passive random data with the six or so digits that a solver exports."""
    parts = np.random.default_rng(0).normal(scale=0.2 / ports**0.5, size=(points, ports, 2 * ports))
    return make_network(np.linspace(27e9, 29e9, points), parts.round(8).view(complex))


def processor_seconds(action: Callable[[], object], times: int = 1) -> float:
    """Mean processor time, which other work on the machine disturbs less than it does the clock."""
    start = time.process_time()
    for _ in range(times):
        action()
    return (time.process_time() - start) / times
