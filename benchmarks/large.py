"""Five wide layers: the two solvers side by side, growth with size, and whole runs of `rfsim run`."""

import math
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import skrf

import rfsim
from benchmarks.designs import STANDOFF, wide_stack
from benchmarks.measure import best_of_turns, timed
from benchmarks.processes import Usage, run_design
from benchmarks.rows import Row, duration


def run(quick: bool) -> Iterator[Row]:
    layers = 2 if quick else 5
    yield _agreement(24, layers, None, 1 if quick else 2)
    if not quick:
        yield _agreement(36, layers, STANDOFF, 1)
    sides = (24, 32) if quick else (46, 144)
    stacks = [rfsim.Stack(_channels(side, layers, 2), 4) for side in sides]
    rng = np.random.default_rng(0)

    def evaluation(stack: rfsim.Stack) -> float:
        # Fresh settings each time, since a stack remembers its last solve.
        return timed(partial(rfsim.value_and_gradient, stack, rfsim.dft((2, 2)), stack.banks.random(rng)))[0]

    small, large = best_of_turns([partial(evaluation, stack) for stack in stacks], 1 if quick else 3)
    yield Row(
        f"Error plus gradient, {sides[0]}×{sides[0]} and {sides[1]}×{sides[1]}",
        f"{duration(small)} and {duration(large)}: {large / small:.1f}× for "
        f"{stacks[1].size / stacks[0].size:.1f}× the cells",
    )
    cases = [(6, 2, None)] if quick else [(32, 4, None), (144, 2, None), (64, 2, STANDOFF)]
    first = None
    for side, ends, standoff in cases:
        usage, summary = _whole_run(side, layers, ends, standoff)
        seconds, memory, status = usage.clock, usage.memory, usage.status
        first = first or seconds
        yield Row(
            f"Run: {side}×{side}{_where(standoff)}, {ends}×{ends} DFT",
            f"{duration(seconds)} ({seconds / first:.1f}× the first), "
            + ("memory unknown" if math.isnan(memory) else f"{memory / 2**30:.2f} GiB")
            + f", error {summary['error']:.1e} in {summary['iterations']} steps, exit status {status}",
        )


def _where(standoff: float | None) -> str:
    return "" if standoff is None else " between screens"


def _channels(side: int, layers: int, ends: int, standoff: float | None = None) -> list[skrf.Network]:
    faces, end = [rfsim.Face((side, side))] * layers, rfsim.Face((ends, ends))
    return rfsim.dipole_channels(faces, end, sources=end, frequency="28 GHz", standoff=standoff)


def _agreement(side: int, layers: int, standoff: float | None, ends: int) -> Row:
    """On about the smallest faces for which rfsim picks the FFT solver."""
    channels = _channels(side, layers, ends, standoff)
    plain = {id(c): c for c in channels}
    plain = {key: skrf.Network(frequency=c.frequency, s=c.s) for key, c in plain.items()}
    stacks = [rfsim.Stack(own, ends**2) for own in (channels, [plain[id(c)] for c in channels])]
    settings = stacks[0].banks.random(np.random.default_rng(0))
    by_fft, dense = (stack.network(settings).s[0, ends**2 :, : ends**2] for stack in stacks)
    difference = abs(by_fft - dense).max() / abs(dense).max()
    return Row(
        f"FFT against matrices, {side}×{side}{_where(standoff)}",
        f"H differs by {difference:.1e}",
        disagrees=not (stacks[0].geometries and difference < 1e-8),
    )


def _whole_run(side: int, layers: int, ends: int, standoff: float | None) -> tuple[Usage, dict]:
    """Geometry, tuning, cross-check and export: what they take, and the summary."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "design.toml")
        path.write_text(wide_stack(side, layers, ends, standoff))
        return run_design(path)
