"""What ten times the layers, and ten times the frequencies, cost for error plus gradient."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.measure import in_turns, peak_allocated
from benchmarks.problems import dft2, small
from benchmarks.rows import Row, at_most, duration, size


def run(quick: bool) -> Iterator[Row]:
    base = small() if quick else dft2(7)
    deep = replace(base, layers=10 * base.layers)
    actions = [problem.value_and_gradient for problem in (base, deep, replace(base, points=10))]
    seconds, memory = in_turns(actions, quick), [peak_allocated(action) for action in actions]
    yield Row(str(base), f"{duration(seconds[0])}, peak {size(memory[0])}")
    for name, own, peak in zip(("layers", "frequencies"), seconds[1:], memory[1:], strict=True):
        ratio = own / seconds[0]
        yield Row(f"Ten times the {name}", f"{ratio:.1f}× the time, peak {size(peak)}", at_most(ratio, 12))
    before, after = base.layers - 2, deep.layers - 2
    yield Row(
        f"The first layer is small, so the gaps between wide layers go from {before} to {after}, "
        f"which is {after / before:.1f}×."
    )
