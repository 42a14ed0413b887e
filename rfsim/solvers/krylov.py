"""The working solver of large regular faces: the paper's banded system by GMRES, never stored.

With C the cells' S matrix and e the drive, the waves that enter the channels are a = C·b + e. In the
currents u of `GridLink` that is

    [A − C·(α·A + β)]·u = e

GMRES runs in single precision, and is repeated on the residual, taken in double, until that is small
on every face against the face's own currents. The last face may be 100 dB weaker than the first.
Each solve starts from nothing, so a result does not depend on what was solved before.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.solvers.blocks import Sides, by_cell
from rfsim.solvers.linalg import SingularLoop
from rfsim.solvers.toeplitz import GridLink, Pair

TOLERANCE = 1e-11
# What one pass in single precision can be trusted to gain.
PASS = 1e-5
BASIS = 150
MOST_STEPS = 4000
# Small faces solve several columns as one vector of about this length, which saves calls.
BATCH = 2**16


class NotConverged(SingularLoop):
    """The iteration stalled, as it does near a resonance."""


class _System:
    """The equations over `links`. `mirror` is the reflection that ends the last face."""

    def __init__(
        self, links: Sequence[GridLink], cells: Sequence[Complex], mirror: float, steps: int
    ) -> None:
        self._links, self._mirror, self._steps = links, mirror, steps
        sizes = [size for link in links for size in link.sizes]
        self._sizes, self._edges = sizes, np.cumsum([0, *sizes]).tolist()
        ends = np.cumsum([0, *(len(link.sizes) for link in links)]).tolist()
        self._faces = [range(*pair) for pair in pairwise(ends)]
        self.layers = [faces[-1] for faces in self._faces[:-1]]
        """The face on the source side of each layer."""
        double = {
            (face + to, face + of): np.ascontiguousarray(block)
            for face, layer in zip(self.layers, cells, strict=True)
            for (to, of), block in zip(np.ndindex(2, 2), Sides.of(layer), strict=True)
            if block.any()
        }
        self._double, self._single = double, {pair: b.astype(np.complex64) for pair, b in double.items()}

    def split(self, vector: Complex) -> list[Complex]:
        return [vector[:, start:stop] for start, stop in pairwise(self._edges)]

    def leaving(self, drive: dict[int, Complex]) -> list[Complex]:
        """b on each face, shaped (columns, elements), for a `drive` on some faces."""
        columns = len(next(iter(drive.values())))
        waves, step = np.zeros((columns, self._edges[-1]), complex), max(1, BATCH // self._edges[-1])
        for face, own in drive.items():
            self.split(waves)[face][:] = own
        for first in range(0, columns, step):
            batch = waves[first : first + step]
            batch[:] = self._refined(batch, backwards=min(drive) > 1)
        return self.split(waves)

    def _refined(self, drive: Complex, backwards: bool) -> Complex:
        currents, residual = np.zeros_like(drive), drive
        sizes, error, left, idle = np.ones((len(drive), len(self._sizes))), 1.0, self._steps, 0
        while left > 0 and idle < 3:
            weights = np.repeat(sizes, self._sizes, axis=1)
            change, steps = self._pass(residual, weights, max(PASS, 0.3 * TOLERANCE / error), backwards)
            currents, left, before = currents + change, left - steps, error
            entering, leaving = self._product(currents)
            residual = drive - entering
            sizes, error = self._measured(currents, residual)
            if error <= TOLERANCE:
                return np.hstack(leaving)
            if not np.isfinite(error):
                break
            # Until the wave has reached the last face, the error there is of order one.
            idle = 0 if error < 0.7 * before or (error > 0.01 and steps < BASIS) else idle + 1
        raise NotConverged(
            f"the iterative solver did not converge: after {self._steps - left:,} steps its residual is "
            f"{error:.1e}, not {TOLERANCE:g}. The stack is close to a lossless resonance: add loss to the "
            "cells, or change the pitch or the distance between screens"
        )

    def _measured(self, currents: Complex, residual: Complex) -> tuple[Floats, float]:
        """The size of the currents for each column and face, and the largest residual against it."""
        own, wrong = (
            np.sqrt(np.add.reduceat(v.real**2 + v.imag**2, self._edges[:-1], axis=1))
            for v in (currents, residual)
        )
        sizes = own + wrong
        # A probe in a null is known no better than the waves that cancel there.
        for link, faces in zip(self._links, self._faces, strict=True):
            sizes[:, faces] += 0.01 * link.crosstalk * own[:, faces[::-1]]
        sizes = np.where(sizes > 0, sizes, np.min(sizes, axis=1, where=sizes > 0, initial=1)[:, None])
        return sizes, float((wrong / sizes).max())

    def _pass(self, residual: Complex, weights: Floats, gain: float, backwards: bool) -> tuple[Complex, int]:
        """The currents that cut residual/weights by `gain`, and the steps taken."""
        from scipy.sparse.linalg import LinearOperator, gcrotmk

        right, steps = (residual / weights).ravel(), 0
        norm = float(np.linalg.norm(right))
        up = np.maximum(weights, 1e-30).astype(np.complex64)
        down = 1 / up

        def swept(vector: Complex) -> Complex:
            return self._swept(vector.reshape(residual.shape) * up, backwards)

        def product(vector: Complex) -> Complex:
            nonlocal steps
            steps += 1
            return (self._product(swept(vector))[0] * down).ravel()

        operator = LinearOperator((right.size, right.size), product, dtype=np.complex64)
        # One cycle of GCROT is GMRES, and unlike SciPy's `gmres` it orthogonalises in place.
        found, _ = gcrotmk(operator, (right / norm).astype(np.complex64), rtol=gain, maxiter=1, m=BASIS, k=0)
        return norm * swept(found).astype(complex), steps

    def _product(self, currents: Complex) -> tuple[Complex, list[Complex]]:
        """a − C·b, and b on each face."""
        result, u, leaving = np.empty_like(currents), self.split(currents), []
        rows = self.split(result)
        for link, faces in zip(self._links, self._faces, strict=True):
            for face, a in zip(faces, link.times([u[face] for face in faces]), strict=True):
                rows[face][:] = a
                leaving.append(_leaving(link, a, u[face]))
        cells: dict[Pair, Any] = self._single if currents.dtype == np.complex64 else self._double
        for (to, of), block in cells.items():
            rows[to] -= _through(block, leaving[of])
        rows[-1] -= self._mirror * leaving[-1]
        return result, leaving

    def _swept(self, waves: Complex, backwards: bool) -> Complex:
        """The preconditioner: each channel roughly solved in turn, with its wave handed on to the next.

        Overwrites `waves`.
        """
        rows, order = self.split(waves), -1 if backwards else 1
        for link, faces in list(zip(self._links, self._faces, strict=True))[::order]:
            currents = link.roughly_solved([rows[face] for face in faces], int(backwards))
            last = 0 if backwards else -1
            if (block := self._single.get((faces[last] + order, faces[last]))) is not None:
                rows[faces[last] + order] += _through(
                    block, _leaving(link, rows[faces[last]], currents[last])
                )
            for face, own in zip(faces, currents, strict=True):
                rows[face][:] = own
        return waves


def _leaving(link: GridLink, entering: Complex, currents: Complex) -> Complex:
    waves = link.beta * currents
    waves += entering if link.alpha == 1 else link.alpha * entering
    return waves


def _through(blocks: np.ndarray, waves: np.ndarray) -> Complex:
    """Each row of `waves` through diag(blocks)."""
    count, size, _ = blocks.shape
    if size == 1:
        return waves * blocks[:, 0, 0]
    return (blocks @ waves.T.reshape(count, size, -1)).reshape(count * size, -1).T


class KrylovSolution:
    """A stack of `links` and layers of `cells`, shaped (count, ports, ports).

    A feed of one face is the paper's: each input is a source in series with an element, which launches
    a wave of `source` each way. With `open_probes`, each output is half the voltage on an open port.
    """

    def __init__(
        self,
        links: Sequence[GridLink],
        cells: Sequence[Complex],
        source: float,
        open_probes: bool,
        steps: int = MOST_STEPS,
    ) -> None:
        self._links, self._cells, self._open = links, cells, open_probes
        self._system: Callable[..., _System] = lambda links, cells: _System(
            links, cells, int(open_probes), steps
        )
        self._ideal, unit = len(links[0].sizes) == 1, np.eye(links[0].sizes[0], dtype=complex)
        system = self._system(links, cells)
        self._layers = system.layers
        if self._ideal:
            first, launched = Sides.of(cells[0]), source * unit
            waves = system.leaving(
                {0: _through(first.s11, launched) - launched, 1: _through(first.s21, launched)}
            )
            waves[0] += launched
        else:
            waves = system.leaving({0: unit})
        self._forward, self.transfer = waves, waves[-1].T.copy()
        self.reflection = np.zeros_like(unit) if self._ideal else waves[0].T.copy()

    def incident(self) -> list[Complex]:
        return self._by_layer(self._forward)

    def response(self) -> list[Complex]:
        return self._by_layer(self._backward)

    def echo(self) -> list[Complex]:
        return (
            [np.zeros_like(waves) for waves in self.incident()] if self._ideal else self._by_layer(self._echo)
        )

    def whole(self) -> Complex:
        outputs, inputs = self.transfer.shape
        s12, s22 = np.zeros((inputs, outputs), complex), np.zeros((outputs, outputs), complex)
        if not self._open:
            s12, s22 = s12 if self._ideal else self._echo[-1], self._backward[-1]
        return Sides(self.reflection, s12, self.transfer, s22).whole()

    @cached_property
    def _backward(self) -> list[Complex]:
        return self._adjoint(len(self._forward) - 1, len(self.transfer))

    @cached_property
    def _echo(self) -> list[Complex]:
        cells = all(np.array_equal(layer, layer.swapaxes(1, 2)) for layer in self._cells)
        reciprocal = cells and all(link.reciprocal for link in self._links)
        return self._forward if reciprocal else self._adjoint(0, len(self.reflection))

    def _adjoint(self, face: int, ports: int) -> list[Complex]:
        """A port's response to each cell is the wave that it would send there in the transposed stack."""
        links = [link if link.reciprocal else link.transposed for link in self._links]
        system = self._system(links, [layer.swapaxes(1, 2) for layer in self._cells])
        return system.leaving({face: np.eye(ports, dtype=complex)})

    def _by_layer(self, waves: list[Complex]) -> list[Complex]:
        layers = zip(self._layers, self._cells, strict=True)
        return [by_cell(waves[face].T, waves[face + 1].T, len(cells)) for face, cells in layers]
