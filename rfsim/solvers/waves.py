"""The working solver of a stack: a wave recursion from the probes to the feed, and its adjoint.

Γ is the reflection looking into a channel, and Γ' the same seen through the layer before it.
Across the channel before that layer,

    X = (I − S22·Γ')⁻¹·S21        Γ ← S11 + S12·Γ'·X

Nothing is assumed reciprocal, and no coupling block (S21, S12) is inverted.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from rfsim.arrays import Complex
from rfsim.solvers.blocks import Sides, by_cell
from rfsim.solvers.linalg import Loop, blocks_times, identity_minus, times, times_blocks

# Folding loses about log10‖S22⁻¹‖ digits; this limit keeps thirteen.
FOLD_LIMIT = 1e3


class Link:
    """A channel at one frequency, crossed by the recursion as written above."""

    def __init__(self, sides: Sides, name: str) -> None:
        self.sides = sides
        self.place = f"on the far side of {name}"

    def cross(self, seen: Complex) -> tuple[Loop, Complex, Complex]:
        """From Γ': the loop's factors, X and the next Γ."""
        s11, s12, s21, s22 = self.sides
        loop = Loop(identity_minus(times(s22, seen)), self.place)
        forward = loop.left(s21)
        return loop, forward, times(times(s12, seen), forward, s11)

    def respond(self, loop: Loop, seen: Complex, onward: Complex, behind: Complex) -> Complex:
        """The response to a wave entering the far side, from those to waves that leave either side."""
        direct = times(behind, self.sides.s12)
        return times(loop.right(times(direct, seen, onward)), self.sides.s22, direct)


class FoldedLink(Link):
    """A channel with S22⁻¹ folded into its other blocks, which saves two products in three.

    X = (S22⁻¹ − Γ')⁻¹·S22⁻¹·S21 and Γ ← (S11 − S12·S22⁻¹·S21) + S12·S22⁻¹·X.
    """

    def __init__(self, sides: Sides, name: str, inverse: Complex) -> None:
        super().__init__(sides, name)
        self._inverse = np.ascontiguousarray(inverse)
        self._out = times(sides.s12, inverse)
        self._in = np.asfortranarray(times(inverse, sides.s21))
        self._constant = sides.s11 - times(sides.s12, self._in)
        self._one_way = not sides.s12.any()

    def cross(self, seen: Complex) -> tuple[Loop, Complex, Complex]:
        loop = Loop(self._inverse - seen, self.place)
        forward = loop.left(self._in)
        return loop, forward, self._constant if self._one_way else times(self._out, forward, self._constant)

    def respond(self, loop: Loop, seen: Complex, onward: Complex, behind: Complex) -> Complex:
        return loop.right(times(behind, self._out, onward))


def prepared(sides: Sides, name: str) -> Link:
    """The quickest link that keeps its digits, for a channel that will be crossed many times."""
    lu, pivots, singular = lapack.zgetrf(sides.s22)
    if not singular:
        inverse = lapack.zgetri(lu, pivots, lwork=64 * len(lu))[0]
        if np.abs(inverse).sum(axis=0).max() < FOLD_LIMIT:
            return FoldedLink(sides, name, inverse)
    return Link(Sides(*map(np.ascontiguousarray, sides)), name)


class _Stage:
    """One layer and the channel before it, solved against the reflection Γ behind the layer."""

    def __init__(self, link: Link, cells: Complex, reflection: Complex, number: int) -> None:
        self.link, self.count, self.reflection = link, len(cells), reflection
        self.cell = cell = Sides.of(cells)
        # A cell that reflects on its far side closes a second loop, with Γ.
        self.echo = None
        if cell.s22.any():
            self.echo = Loop(identity_minus(blocks_times(cell.s22, reflection)), f"behind layer {number}")
            reflection = self.echo.right(reflection)
        self.seen = blocks_times(cell.s12, times_blocks(reflection, cell.s21))
        if cell.s11.any():
            index = np.arange(len(reflection)).reshape(self.count, -1)
            self.seen[index[:, :, None], index[:, None, :]] += cell.s11
        self.loop, self.forward, self.before = link.cross(self.seen)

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
        reflection = self._probes.s11
        for q in reversed(range(len(cells))):
            self._stages.insert(0, _Stage(links[q], cells[q], reflection, q + 1))
            reflection = self._stages[0].before

        self._waves: list[tuple[Complex, Complex]] = []
        leaving = None
        for stage in self._stages:
            arriving = stage.forward if leaving is None else times(stage.forward, leaving)
            leaving = stage.passed(arriving)
            self._waves.append((arriving, leaving))
        self.transfer = times(self._probes.s21, self._waves[-1][1])

    def incident(self) -> list[Complex]:
        return [
            by_cell(arriving, times(stage.reflection, leaving), stage.count)
            for stage, (arriving, leaving) in zip(self._stages, self._waves, strict=True)
        ]

    def response(self) -> list[Complex]:
        return self._adjoint(self._probes.s21, np.zeros(self.transfer.shape, complex))[0]

    def whole(self) -> Complex:
        outputs, inputs = self.transfer.shape
        # Observe the waves that leave the inputs too; excitation at the outputs enters through S12.
        observed = np.vstack([np.zeros((inputs, self._probes.s21.shape[1])), self._probes.s21])
        _, last = self._adjoint(observed, np.eye(inputs + outputs, inputs, dtype=complex))
        back = times(last, self._probes.s12)
        reflection = self._stages[0].before
        return Sides(reflection, back[:inputs], self.transfer, back[inputs:] + self._probes.s22).whole()

    def _adjoint(self, observed: Complex, behind: Complex) -> tuple[list[Complex], Complex]:
        """Responses to waves launched by the cells, and to one leaving the last channel towards them.

        `observed` weighs the waves that enter the last channel, `behind` those that leave the inputs.
        """
        direct = []
        for stage in reversed(self._stages):
            onward = times_blocks(stage.echoed(observed), stage.cell.s21)
            direct.append((observed, onward))
            observed = times(onward, stage.forward)
        responses = []
        for stage, (observed, onward) in zip(self._stages, reversed(direct), strict=True):
            near = stage.link.respond(stage.loop, stage.seen, onward, behind)
            behind = times_blocks(near, stage.cell.s12)
            far = stage.echoed(times(behind, stage.reflection, observed))
            if stage.echo is not None:
                behind = behind + times_blocks(far, stage.cell.s22)
            responses.append(by_cell(near.T, far.T, stage.count))
        return responses, behind
