"""What ten times the layers, and ten times the frequencies, cost for error plus gradient."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.measure import in_turns, peak_allocated
from benchmarks.problems import dft2, small
from benchmarks.rows import Row, duration, size


def run(quick: bool) -> Iterator[Row]:
    base = small() if quick else dft2(7)
    # The first layer is small and costs next to nothing, so the depth is also counted without it.
    deep, wide = 10 * base.layers, 10 * (base.layers - 1) + 1
    larger = {
        f"layers (Q = {deep})": replace(base, layers=deep),
        f"wide layers (Q = {wide})": replace(base, layers=wide),
        "frequencies": replace(base, points=10),
    }
    actions = [problem.value_and_gradient for problem in (base, *larger.values())]
    seconds, memory = in_turns(actions, quick), [peak_allocated(action) for action in actions]
    yield Row(str(base), f"{duration(seconds[0])}, peak {size(memory[0])}")
    for name, own, peak in zip(larger, seconds[1:], memory[1:], strict=True):
        ratio = own / seconds[0]
        yield Row(f"Ten times the {name}", f"{ratio:.1f}× the time, peak {size(peak)}")
