"""The solver of layers whose ends open into space, and of surfaces without coupling.

Number the cells' ports layer by layer and cell by cell. Let C be the cells' S matrix, and G what arrives
at those ports for waves launched from them. The inputs and outputs only border G, with thin blocks B:

    b = B + G·C·b        S = Bᵀ·C·b

Without coupling G is zero, so b is B, and the work grows only as the number of cells.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rfsim.arrays import Complex
from rfsim.solvers.blocks import Sides, by_cell, by_face, stacked
from rfsim.solvers.krylov import NotConverged, tolerances
from rfsim.solvers.toeplitz import Passage

Waves = list[Complex]
"""For each layer, an array shaped (cells, ports, columns)."""
Settle = Callable[[Sequence[Complex], Waves], Waves]
"""Gives b from the cells' matrices and some columns of B."""

BASIS, RESTARTS = 60, 50


class Border(NamedTuple):
    """The ends of a reciprocal network at one frequency, with every cell a matched load."""

    inputs: Waves
    """What arrives at the cells for a unit wave into each input."""
    outputs: Waves
    """The same for each output. It is also that output's response to waves that the cells launch."""
    echoes: Waves | None = None
    """The inputs' response to waves that the cells launch, if it is not `inputs`. An ideal feed has none."""


class BorderedSolution:
    """Layers of `cells` within a `border`. Without `settle`, no wave returns to a cell."""

    def __init__(self, border: Border, cells: Sequence[Complex], settle: Settle | None = None) -> None:
        self._border, self._cells, self._settle = border, cells, settle
        self._incident = self._arriving(cells, border.inputs)
        launched = [_through(layer, waves) for layer, waves in zip(cells, self._incident, strict=True)]
        self.transfer = _gathered(border.outputs, launched)
        self.reflection = _gathered(border.echoes or border.inputs, launched)

    def incident(self) -> Waves:
        return self._incident

    def response(self) -> Waves:
        return self._response

    def echo(self) -> Waves:
        return self._arriving(self._transposed, self._border.echoes or self._border.inputs)

    def whole(self) -> Complex:
        launched = list(map(_through, self._cells, self._border.outputs))
        s12, s22 = _gathered(self.echo(), launched), _gathered(self.response(), launched)
        return Sides(self.reflection, s12, self.transfer, s22).whole()

    @cached_property
    def _response(self) -> Waves:
        """A port's response to each cell is the wave that it would send there in the transposed network."""
        return self._arriving(self._transposed, self._border.outputs)

    @property
    def _transposed(self) -> list[Complex]:
        return [layer.swapaxes(1, 2) for layer in self._cells]

    def _arriving(self, cells: Sequence[Complex], direct: Waves) -> Waves:
        return direct if self._settle is None or not direct[0].size else self._settle(cells, direct)


def _through(cells: Complex, waves: Complex) -> Complex:
    if cells.shape[1] == 1:
        return cells * waves
    return np.einsum("cij,cjk->cik", cells, waves) if waves.shape[2] < 4 else cells @ waves


def _gathered(responses: Waves, launched: Waves) -> Complex:
    """Σ responsesᵀ·launched over all ports."""
    return np.sum(
        [stacked(rows).T @ stacked(waves) for rows, waves in zip(responses, launched, strict=True)], 0
    )


def by_passages(gaps: Sequence[Passage], cells: Sequence[Complex], direct: Waves) -> Waves:
    """b for layers between `gaps` that reflect nothing, as those between Floquet cells.

    One sweep to the last layer and back follows each wave until it turns forwards again. GMRES adds up the
    later round trips. Cells that reflect nothing need none.
    """
    from scipy.sparse.linalg import LinearOperator, gmres

    layers = [Sides.of(layer) for layer in cells]
    fronts, backs = zip(*map(by_face, direct), strict=True)

    def swept(returning: Sequence[Complex], driven: bool) -> tuple[Waves, Waves]:
        """The waves at each layer's front and back, given those at the backs on the last round trip."""
        front = [own * driven for own in fronts]
        back = [own * driven for own in backs]
        for q, gap in enumerate(gaps):
            front[q + 1] += gap.left(_blocks(layers[q].s21, front[q]) + _blocks(layers[q].s22, returning[q]))
        for q, gap in reversed(list(enumerate(gaps, 1))):
            leaving = _blocks(layers[q].s11, front[q]) + _blocks(layers[q].s12, back[q])
            back[q - 1] += gap.right(leaving.T).T
        return front, back

    def packed(back: Waves) -> Complex:
        return np.concatenate(back[:-1]).ravel()

    def unpacked(vector: Complex) -> Waves:
        cuts = np.cumsum([len(own) for own in backs[:-2]], dtype=int)
        return np.split(vector.reshape(-1, backs[0].shape[1]), cuts)

    front, back = swept([np.zeros_like(own) for own in backs], True)
    first = packed(back)
    if first.any() and any(layer.s22.any() for layer in layers[:-1]):
        loop = LinearOperator(
            (first.size, first.size), lambda x: x - packed(swept(unpacked(x), False)[1]), dtype=complex
        )
        found, failed = gmres(loop, first, rtol=tolerances().waves / 10, restart=BASIS, maxiter=RESTARTS)
        if failed:
            raise NotConverged(
                "the reflections between the layers do not settle: the stack is close to a lossless "
                "resonance. Add loss to the cells, or change the distance between the layers"
            )
        front, back = swept(unpacked(found), True)
    return [by_cell(near, far, len(layer)) for near, far, layer in zip(front, back, cells, strict=True)]


def _blocks(blocks: Complex, waves: Complex) -> Complex:
    return stacked(_through(blocks, waves.reshape(*blocks.shape[:2], -1)))
