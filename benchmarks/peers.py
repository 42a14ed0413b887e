"""Error plus gradient beside the other tools. Each lives in a process of its own, which shows its memory."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from benchmarks.measure import best_of_turns, fresh_process, mean_seconds, peak_resident, timed
from benchmarks.problems import Problem, dft2, small
from benchmarks.rows import Row, duration, size

AGREEMENT = 1e-8


class Peer(NamedTuple):
    """`maker` names a function in `rivals`, and `needs` a package that may be absent."""

    label: str
    maker: str
    needs: str | None = None


RFSIM = Peer("rfsim", "own.as_given")
PEERS = (
    Peer("rfsim, non-reciprocal data", "own.non_reciprocal"),
    Peer("connect, layer by layer", "scikit_rf.connect_layers"),
    Peer("connect, cell by cell", "scikit_rf.connect_cells"),
    Peer("Circuit", "scikit_rf.circuit"),
    Peer("dense Z", "dense_z.dense"),
    Peer("JAX recursion", "jax_recursion.plain", "jax"),
    Peer("JAX recursion, folded", "jax_recursion.folded", "jax"),
    Peer("SAX", "sax_circuit.circuit", "sax"),
)


def run(quick: bool) -> Iterator[Row]:
    yield Row("Set-up is timed apart: JAX and SAX compile, dense Z converts, and rfsim folds S22⁻¹ into")
    yield Row("each channel. rfsim alone uses the symmetry of reciprocal data, so it is also timed without.")
    yield Row("Ratios are to rfsim's error plus gradient. RSS is the process's peak (+ that since imports).")
    problem = small() if quick else dft2(7)
    yield Row(f"{problem}:")
    present = [RFSIM]
    for peer in PEERS:
        if peer.needs and not find_spec(peer.needs):
            yield Row(peer.label, f"skipped: {peer.needs} is not installed; it is in the benchmark extra")
        else:
            present.append(peer)
    spell, rounds = (0.02, 2) if quick else (1.0, 3)
    with ExitStack() as stack:
        hosts = [stack.enter_context(fresh_process()) for _ in present]
        firsts = [_ask(host, _set_up, peer.maker, problem) for host, peer in zip(hosts, present, strict=True)]
        seconds = best_of_turns([partial(_ask, host, _time, spell) for host in hosts], rounds)
        peaks = [_ask(host, peak_resident) for host in hosts]

    for peer, first, own, peak in zip(present, firsts, seconds, peaks, strict=True):
        ratio, difference = own / seconds[0], first.difference(firsts[0])
        figure = f"{duration(own):>9} {ratio:7.2f}×  RSS {size(peak)} (+{size(peak - first.resident)})"
        figure += f", first call with set-up {duration(first.seconds)}"
        yield Row(
            f"{peer.label}: {'one value' if first.gradient is None else 'with gradient'}",
            figure if peer is RFSIM else f"{figure}, differs by {difference:.0e}",
            disagrees=not difference <= AGREEMENT,
        )


class _FirstCall(NamedTuple):
    error: float
    gradient: np.ndarray | None
    seconds: float
    resident: float
    """The peak RSS before any set-up."""

    def difference(self, reference: "_FirstCall") -> float:
        """The larger relative difference. At random phases the error is near 1, so 1 − error is compared."""
        gaps = [abs(self.error - reference.error) / (1 - reference.error)]
        if self.gradient is not None:
            gaps.append(abs(self.gradient - reference.gradient).max() / abs(reference.gradient).max())
        return float(np.max(gaps))


def _ask(host, function, *arguments):
    return host.submit(function, *arguments).result()


# What follows runs in a peer's process.
_held = {}


def _set_up(maker: str, problem: Problem) -> _FirstCall:
    module, name = maker.split(".")
    make = getattr(import_module(f"benchmarks.rivals.{module}"), name)
    # The channels are every tool's input, so computing them counts against none.
    _, phases = problem.channels, problem.phases
    resident = peak_resident()
    making, evaluate = timed(partial(make, problem))
    _held["call"] = partial(evaluate, phases)
    calling, (error, gradient) = timed(_held["call"])
    return _FirstCall(float(error), gradient, making + calling, resident)


def _time(spell: float) -> float:
    return mean_seconds(_held["call"], spell)
