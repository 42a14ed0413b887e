"""A rough solver for stacks whose channels reflect nothing, as those of Floquet cells: follow the bounces.

The waves are carried from the sources to the probes and back, each layer adding what it reflects, until
they settle. A round trip costs N² for N cells on a face, where the wave recursion costs N³.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from rfsim.arrays import Complex
from rfsim.solvers.blocks import Sides, Solution, by_cell
from rfsim.solvers.linalg import blocks_times, times

TOLERANCE = 1e-3
MOST_TRIPS = 24
# A face needs this many ports for each input and output, or the recursion is as quick.
PORTS_FOR_AN_END = 32


def suits(channels: Sequence[Sides]) -> bool:
    first, *gaps, last = channels
    narrowest = min(len(channel.s22) for channel in (first, *gaps))
    if narrowest < PORTS_FOR_AN_END * (len(first.s11) + len(last.s22)):
        return False
    return not any(before.s22.any() or after.s11.any() for before, after in pairwise(channels))


class BouncedSolution:
    """H and its slopes to about three digits. Where the waves do not settle, the `exact` solver answers."""

    def __init__(
        self, channels: Sequence[Sides], cells: Sequence[Complex], exact: Callable[[], Solution]
    ) -> None:
        self._channels, self._layers, self._solve = channels, [Sides.of(s) for s in cells], exact
        first, last = channels[0], channels[-1]
        self._incident = _settled(channels, self._layers)
        if self._incident is None:
            self.transfer, self.reflection = self._exact.transfer, self._exact.reflection
        else:
            self.transfer = times(last.s21, _onward(self._layers[-1], *self._incident[-1]))
            near, far = self._incident[0]
            self.reflection = times(first.s12, _onward(_turned(self._layers[0]), far, near), first.s11)

    @cached_property
    def _exact(self) -> Solution:
        return self._solve()

    def incident(self) -> list[Complex]:
        return self._exact.incident() if self._incident is None else self._by_cell(self._incident)

    def response(self) -> list[Complex]:
        # These are the waves that arrive in the transposed network, when it is driven from the outputs.
        channels, layers = (
            [_turned(_transposed(s)) for s in own[::-1]] for own in (self._channels, self._layers)
        )
        waves = None if self._incident is None else _settled(channels, layers)
        return (
            self._exact.response() if waves is None else self._by_cell([pair[::-1] for pair in waves[::-1]])
        )

    def echo(self) -> list[Complex]:
        return self._exact.echo()

    def whole(self) -> Complex:
        return self._exact.whole()

    def _by_cell(self, waves: list[list[Complex]]) -> list[Complex]:
        return [by_cell(near, far, len(s.s11)) for (near, far), s in zip(waves, self._layers, strict=True)]


def _settled(channels: Sequence[Sides], layers: Sequence[Sides]) -> list[list[Complex]] | None:
    """The waves that arrive at each layer's near and far face, or None if they do not settle soon."""
    drive = channels[0].s21
    waves = [[drive, np.zeros((len(after.s11), drive.shape[1]), complex)] for after in channels[1:]]
    turned, gaps = [_turned(layer) for layer in layers], range(1, len(layers))
    before = np.zeros(1, complex)
    for _ in range(MOST_TRIPS):
        for q in gaps:
            waves[q][0] = times(channels[q].s21, _onward(layers[q - 1], *waves[q - 1]))
        for q in reversed(gaps):
            waves[q - 1][1] = times(channels[q].s12, _onward(turned[q], *waves[q][::-1]))
        now = np.concatenate([waves[q][0] for q in range(len(layers))])
        if np.linalg.norm(now - before) <= TOLERANCE * np.linalg.norm(waves[-1][0]):
            return waves
        before = now
    return None


def _onward(layer: Sides, near: Complex, far: Complex) -> Complex:
    """The waves that leave the layer's far face."""
    return blocks_times(layer.s21, near) + blocks_times(layer.s22, far)


def _turned(sides: Sides) -> Sides:
    """Seen from its other side."""
    return Sides(*sides[::-1])


def _transposed(sides: Sides) -> Sides:
    return Sides(*(block.swapaxes(-1, -2) for block in (sides.s11, sides.s21, sides.s12, sides.s22)))
