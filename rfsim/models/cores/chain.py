"""Channels and layers in turn, which are solved by the wave recursion."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from rfsim.arrays import Complex
from rfsim.cells.banks import Banks
from rfsim.models.cores.base import KEPT_BYTES, Core, zeros
from rfsim.models.parts import each_once
from rfsim.solvers import bounces, waves
from rfsim.solvers.banded import solve_banded
from rfsim.solvers.blocks import Bypassed, NoSurroundings, Sides, Solution, by_cell, by_face
from rfsim.solvers.cascade import by_blocks
from rfsim.solvers.dense import is_guessing
from rfsim.solvers.product import ProductSolution

# Past this many elements on a face, or this many directions, forming one takes as long as a whole tuning.
SURROUNDED_UP_TO = 1024


class Chain(Core):
    """`make` gives the channels, which have these `names`. One that is used again is the same object.

    `entries` is the number of S-parameters in the distinct channels. They are prepared for speed only if
    there is room to keep the core of this `point`.
    """

    def __init__(
        self,
        make: Callable[[], Sequence[Sides]],
        names: Sequence[str],
        banks: Banks,
        entries: int,
        point: int = 0,
        leakage: Sides | None = None,
    ) -> None:
        self._make, self._names, self._banks, self.leakage = make, names, banks, leakage
        self.room = KEPT_BYTES // (16 * entries)
        self._kept = point < max(self.room, 1)

    @cached_property
    def _channels(self) -> Sequence[Sides]:
        return self._make()

    @cached_property
    def _one_way(self) -> bool:
        return not any(s.s11.any() or s.s12.any() or s.s22.any() for s in self._channels)

    @cached_property
    def _links(self) -> Sequence[Any]:
        if self._one_way:
            return each_once(lambda sides: np.ascontiguousarray(sides.s21), self._channels)
        names = dict(zip(map(id, self._channels[::-1]), self._names[::-1], strict=True))
        link = waves.prepared if self._kept else waves.Link
        crossed = each_once(lambda sides: link(sides, names[id(sides)]), self._channels[:-1])
        return [*crossed, _last_link(self._channels[-1])]

    def solve(self, cells: Sequence[Complex]) -> Solution:
        solution = self._through_layers(cells)
        return solution if self.leakage is None else Bypassed(solution, self.leakage)

    def _through_layers(self, cells: Sequence[Complex]) -> Solution:
        if self._one_way:
            return ProductSolution(self._links, cells)
        exact = partial(waves.WaveSolution, self._links, cells)
        if is_guessing() and self._matched is not None:
            return bounces.BouncedSolution(self._matched, cells, exact)
        return exact()

    @cached_property
    def _matched(self) -> Sequence[Sides] | None:
        """The channels, if following the bounces between the layers suits them."""
        return [link.sides for link in self._links] if bounces.suits(self._channels) else None

    def watching(self, rows: Complex, direct: Complex) -> Core:
        return _Watched(self, rows, direct)

    def radiating(self, waves: Sequence[Complex]) -> Complex:
        return by_face(waves[-1])[1]

    def networks(self) -> list[Sides]:
        return list(self._channels)

    def returned(self, launched: Sequence[Complex], transposed: bool) -> list[Complex]:
        channels = [s.transposed() if transposed else s for s in self._channels]
        fronts, backs = zip(*map(by_face, launched), strict=True)
        arriving = []
        for q, layer in enumerate(launched):
            front, back = channels[q].s22 @ fronts[q], channels[q + 1].s11 @ backs[q]
            if q > 0:
                front += channels[q].s21 @ backs[q - 1]
            if q + 1 < len(launched):
                back += channels[q + 1].s12 @ fronts[q + 1]
            arriving.append(by_cell(front, back, len(layer)))
        return arriving

    def surroundings(self, cells: Sequence[Complex], layers: range) -> Sides:
        inputs, outputs = len(self._channels[0].s11), len(self._channels[-1].s22)
        before = by_blocks(self._parts(cells, range(layers.start)), inputs)
        behind = self._parts(cells, range(layers.stop, len(cells)))
        between = each_once(Sides.whole, self._channels[layers.start + 1 : layers.stop])
        unjoined = block_diag(before, *between, by_blocks(behind, len(self._channels[layers.stop].s11)))
        tunable, first = [], inputs
        for bank in self._banks[layers.start : layers.stop]:
            tunable.append(first + bank.ports.ravel())
            first += bank.ports.size
        order = np.r_[:inputs, first : first + outputs, *tunable]
        sides = Sides.of(unjoined[np.ix_(order, order)], inputs + outputs)
        return sides._replace(s11=sides.s11 + self.leaked)

    def by_impedances(self, cells: Sequence[Complex]) -> Complex:
        layers = [(s, bank.ports) for s, bank in zip(cells, self._banks, strict=True)]
        channels = each_once(Sides.whole, self._channels)
        return self.leaked + solve_banded(channels, len(self._channels[0].s11), layers)

    def by_cascade(self, cells: Sequence[Complex], cascade: Callable[..., Complex]) -> Complex:
        return self.leaked + cascade(self._parts(cells, range(len(cells))), len(self._channels[0].s11))

    def _parts(self, cells: Sequence[Complex], layers: range) -> Iterator[Complex]:
        """The S matrices of `layers` and of the channels around them, in order."""
        yield self._channels[layers.start].whole()
        for q in layers:
            yield self._banks[q].assembled(cells[q])
            yield self._channels[q + 1].whole()


class _Watched(Chain):
    """A chain with other outputs. It shares what the `plain` one has prepared."""

    _one_way = False

    def __init__(self, plain: Chain, rows: Complex, direct: Complex) -> None:
        self._plain, self._banks, self._rows = plain, plain._banks, rows
        self.room = min(plain.room, KEPT_BYTES // (32 * rows.size))
        if plain.leakage is not None or direct.any():
            echo = zeros(*[direct.shape[1]] * 2) if plain.leakage is None else plain.leakage.s11
            self.leakage = Sides(echo, direct.T, direct, zeros(len(rows), len(rows)))

    @cached_property
    def _channels(self) -> Sequence[Sides]:
        (*closed, last), rows = self._plain._channels, self._rows
        return [*closed, Sides(last.s11, rows.T, rows, zeros(len(rows), len(rows)))]

    @cached_property
    def _links(self) -> Sequence[Any]:
        if self._plain._one_way:
            return [waves.Link(*pair) for pair in zip(self._channels, self._plain._names, strict=True)]
        return [*self._plain._links[:-1], _last_link(self._channels[-1])]

    def surroundings(self, cells: Sequence[Complex], layers: range) -> Sides:
        if len(self._rows) > SURROUNDED_UP_TO:
            raise NoSurroundings("the network round a layer is not formed for so many directions")
        return super().surroundings(cells, layers)


def _last_link(sides: Sides) -> waves.Link:
    """The recursion starts at the last channel and never crosses it."""
    return waves.Link(sides._replace(s11=np.ascontiguousarray(sides.s11)), "the last channel")
