"""The working solver of a stack: a wave recursion from the probes to the feed, and its adjoint.

Γ is the reflection looking into a channel, and Γ' the same seen through the layer before it.
Across the channel before that layer,

    X = (I − S22·Γ')⁻¹·S21        Γ ← S11 + S12·Γ'·X

No coupling block (S21, S12) is inverted. Nothing is assumed reciprocal, but where the data is so to
rounding, Γ is symmetric and half of the work is saved.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from rfsim.arrays import Complex
from rfsim.solvers.blocks import Sides, by_cell
from rfsim.solvers.linalg import (
    Loop,
    SymmetricLoop,
    are_transposes,
    blocks_times,
    gram,
    identity_minus,
    times,
    times_blocks,
)

# Folding loses about log10‖S22⁻¹‖ digits; this limit keeps thirteen.
FOLD_LIMIT = 1e3
# On smaller faces the symmetric factors cost more in calls than they save in arithmetic.
SYMMETRIC_FROM = 96


class Link:
    """A channel at one frequency, crossed by the recursion as written above."""

    def __init__(self, sides: Sides, name: str) -> None:
        self.sides = sides
        self.place = f"on the far side of {name}"

    @cached_property
    def symmetric_s11(self) -> bool:
        return are_transposes(self.sides.s11, self.sides.s11)

    def cross(self, seen: Complex, symmetric: bool) -> "Crossing":
        """Solve the channel against Γ', which is known to be `symmetric` or is not."""
        return _PlainCrossing(self, seen)


class MatchedLink(Link):
    """A channel whose far side reflects nothing, so that X = S21."""

    def cross(self, seen: Complex, symmetric: bool) -> "Crossing":
        return _MatchedCrossing(self, seen)


class FoldedLink(Link):
    """A channel with S22⁻¹ folded into its other blocks, which saves two products in three.

    X = (S22⁻¹ − Γ')⁻¹·S22⁻¹·S21 and Γ ← (S11 − S12·S22⁻¹·S21) + S12·S22⁻¹·X.
    """

    def __init__(self, sides: Sides, name: str, inverse: Complex) -> None:
        super().__init__(sides, name)
        s11, s12, s21, s22 = sides
        self.reciprocal = self.symmetric_s11 and are_transposes(s12, s21) and are_transposes(s22, s22)
        self.inverse = np.ascontiguousarray((inverse + inverse.T) / 2 if self.reciprocal else inverse)
        self.inward = np.asfortranarray(times(self.inverse, s21))
        self.outward = self.inward.T if self.reciprocal else times(s12, self.inverse)
        self.constant = s11 - times(s12, self.inward)
        self.one_way = not s12.any()

    def cross(self, seen: Complex, symmetric: bool) -> "Crossing":
        halved = symmetric and self.reciprocal and len(seen) >= SYMMETRIC_FROM
        return _SymmetricCrossing(self, seen) if halved else _FoldedCrossing(self, seen)


class Crossing(ABC):
    """A channel solved against Γ'."""

    reflection: Complex
    """The next Γ."""
    symmetric = False
    """Whether that is known to be symmetric."""
    _forward: Complex

    def carried(self, waves: Complex | None) -> Complex:
        """X·waves. None stands for a unit wave into each port."""
        return self._forward if waves is None else times(self._forward, waves)

    def gathered(self, rows: Complex) -> tuple[Complex, Complex]:
        """rows·X, and `rows` in the form that `respond` takes as `onward`."""
        return times(rows, self._forward), rows

    @abstractmethod
    def respond(self, onward: Complex, behind: Complex) -> Complex:
        """The response to a wave entering the far side, from those to waves that leave either side."""


class _PlainCrossing(Crossing):
    def __init__(self, link: Link, seen: Complex) -> None:
        s11, s12, s21, s22 = self._sides = link.sides
        self._seen, self._loop = seen, Loop(identity_minus(times(s22, seen)), link.place)
        self._forward = self._loop.left(s21)
        self.reflection = times(times(s12, seen), self._forward, s11)

    def respond(self, onward: Complex, behind: Complex) -> Complex:
        direct = times(behind, self._sides.s12)
        return times(self._loop.right(times(direct, self._seen, onward)), self._sides.s22, direct)


class _MatchedCrossing(Crossing):
    def __init__(self, link: Link, seen: Complex) -> None:
        s11, self._back, self._forward, _ = link.sides
        self.reflection = times(times(self._back, seen), self._forward, s11)

    def respond(self, onward: Complex, behind: Complex) -> Complex:
        return times(behind, self._back)


class _FoldedCrossing(Crossing):
    def __init__(self, link: FoldedLink, seen: Complex) -> None:
        self._outward, self._loop = link.outward, Loop(link.inverse - seen, link.place)
        self._forward = self._loop.left(link.inward)
        self.reflection = link.constant if link.one_way else times(link.outward, self._forward, link.constant)

    def respond(self, onward: Complex, behind: Complex) -> Complex:
        return self._loop.right(times(behind, self._outward, onward))


class _SymmetricCrossing(Crossing):
    """With (S22⁻¹ − Γ')⁻¹ = Rᵀ·R and W = R·S22⁻¹·S21, Γ gains Wᵀ·W. X = Rᵀ·W is never formed."""

    symmetric = True

    def __init__(self, link: FoldedLink, seen: Complex) -> None:
        self._loop = SymmetricLoop(link.inverse - seen, link.place)
        self._half = self._loop.half(link.inward)
        self.reflection = gram(self._half, link.constant)

    def carried(self, waves: Complex | None) -> Complex:
        return self._loop.other_half(self._half if waves is None else times(self._half, waves))

    def gathered(self, rows: Complex) -> tuple[Complex, Complex]:
        halved = self._loop.half(rows.T).T
        return times(halved, self._half), halved

    def respond(self, onward: Complex, behind: Complex) -> Complex:
        return self._loop.other_half(times(behind, self._half.T, onward).T).T


def prepared(sides: Sides, name: str) -> Link:
    """The quickest link that keeps its digits, for a channel that will be crossed many times."""
    if not sides.s22.any():
        return MatchedLink(Sides(*map(np.ascontiguousarray, sides)), name)
    lu, pivots, singular = lapack.zgetrf(sides.s22)
    if not singular:
        inverse = lapack.zgetri(lu, pivots, lwork=64 * len(lu))[0]
        if np.abs(inverse).sum(axis=0).max() < FOLD_LIMIT:
            return FoldedLink(sides, name, inverse)
    return Link(Sides(*map(np.ascontiguousarray, sides)), name)


class _Stage:
    """One layer and the channel before it, solved against the reflection Γ behind the layer."""

    def __init__(self, link: Link, cells: Complex, reflection: Complex, symmetric: bool, number: int) -> None:
        self.count, self.reflection = len(cells), reflection
        self.cell = cell = Sides.of(cells)
        # A cell that reflects on its far side closes a second loop, with Γ.
        self.reflects, self.echo = bool(np.count_nonzero(cell.s22)), None
        if self.reflects and reflection.any():
            self.echo = Loop(identity_minus(blocks_times(cell.s22, reflection)), f"behind layer {number}")
            reflection = self.echo.right(reflection)
        seen = blocks_times(cell.s12, times_blocks(reflection, cell.s21))
        if np.count_nonzero(cell.s11):
            index = np.arange(len(reflection)).reshape(self.count, -1)
            seen[index[:, :, None], index[:, None, :]] += cell.s11
        self.crossing = link.cross(seen, symmetric and np.array_equal(cells, cells.swapaxes(1, 2)))

    def passed(self, arriving: Complex) -> Complex:
        """The waves that leave the layer's far side, from those that arrive at its source side."""
        waves = blocks_times(self.cell.s21, arriving)
        return waves if self.echo is None else self.echo.left(waves)

    def echoed(self, rows: Complex) -> Complex:
        return rows if self.echo is None else self.echo.right(rows)


class WaveSolution:
    """A stack of `links` (feed, gaps, probes) and layers of `cells`, shaped (count, ports, ports)."""

    def __init__(self, links: Sequence[Link], cells: Sequence[Complex]) -> None:
        self._probes = links[-1].sides
        self._stages: list[_Stage] = []
        reflection, symmetric = self._probes.s11, links[-1].symmetric_s11
        for q in reversed(range(len(cells))):
            stage = _Stage(links[q], cells[q], reflection, symmetric, q + 1)
            reflection, symmetric = stage.crossing.reflection, stage.crossing.symmetric
            self._stages.insert(0, stage)

        self._waves: list[tuple[Complex, Complex]] = []
        leaving = None
        for stage in self._stages:
            arriving = stage.crossing.carried(leaving)
            leaving = stage.passed(arriving)
            self._waves.append((arriving, leaving))
        self.transfer, self.reflection = times(self._probes.s21, self._waves[-1][1]), reflection

    def incident(self) -> list[Complex]:
        return [
            by_cell(arriving, times(stage.reflection, leaving), stage.count)
            for stage, (arriving, leaving) in zip(self._stages, self._waves, strict=True)
        ]

    def response(self) -> list[Complex]:
        return self._adjoint(self._probes.s21, np.zeros(self.transfer.shape, complex))[0]

    def echo(self) -> list[Complex]:
        unit = np.eye(len(self.reflection), dtype=complex)
        return self._adjoint(np.zeros((len(unit), self._probes.s21.shape[1]), complex), unit)[0]

    def whole(self) -> Complex:
        outputs, inputs = self.transfer.shape
        # Observe the waves that leave the inputs too; excitation at the outputs enters through S12.
        observed = np.vstack([np.zeros((inputs, self._probes.s21.shape[1])), self._probes.s21])
        _, last = self._adjoint(observed, np.eye(inputs + outputs, inputs, dtype=complex))
        back = times(last, self._probes.s12)
        return Sides(self.reflection, back[:inputs], self.transfer, back[inputs:] + self._probes.s22).whole()

    def _adjoint(self, observed: Complex, behind: Complex) -> tuple[list[Complex], Complex]:
        """Responses to waves launched by the cells, and to one leaving the last channel towards them.

        `observed` weighs the waves that enter the last channel, `behind` those that leave the inputs.
        """
        direct = []
        for stage in reversed(self._stages):
            before, onward = stage.crossing.gathered(times_blocks(stage.echoed(observed), stage.cell.s21))
            direct.append((observed, onward))
            observed = before
        responses = []
        for stage, (observed, onward) in zip(self._stages, reversed(direct), strict=True):
            near = stage.crossing.respond(onward, behind)
            behind = times_blocks(near, stage.cell.s12)
            far = stage.echoed(times(behind, stage.reflection, observed))
            if stage.reflects:
                behind = behind + times_blocks(far, stage.cell.s22)
            responses.append(by_cell(near.T, far.T, stage.count))
        return responses, behind
