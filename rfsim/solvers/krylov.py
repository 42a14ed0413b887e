"""The working solver of large regular faces: the paper's banded system by GMRES, never stored.

With C the cells' S matrix and e the drive, the waves that enter the channels are a = C·b + e. In the
currents u of `GridLink` that is

    [A − C·(α·A + β)]·u = e

GMRES runs in single precision, and is repeated on the residual, taken in double, until that is small
on every face against the face's own currents. The last face may be 100 dB weaker than the first.
A rough solve is the first pass of an exact one, which may take it up. Apart from that each solve starts from
nothing, so a result depends neither on what was solved before nor on the number of threads.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.solvers.blocks import Sides, by_cell
from rfsim.solvers.linalg import SingularLoop, side_by_side
from rfsim.solvers.toeplitz import GridLink, Pair

# What one pass in single precision can be trusted to gain.
PASS = 1e-5
BASIS = 80
MOST_STEPS = 10_000
# Small faces solve several columns as one vector of about this length, which saves calls.
BATCH = 2**15


class NotConverged(SingularLoop):
    """The iteration stalled, as it does near a resonance."""


class Tolerances(NamedTuple):
    """The residuals that are left in the forward solve and in the adjoint."""

    waves: float
    responses: float


_tolerances = ContextVar("tolerances", default=Tolerances(1e-11, 1e-11))  # noqa: B039
tolerances = _tolerances.get


@contextmanager
def roughly() -> Iterator[None]:
    """Iterate only until H has about four digits and its slopes two: enough for an early step."""
    token = _tolerances.set(Tolerances(2e-5, 2e-3))
    try:
        yield
    finally:
        _tolerances.reset(token)


class Chain(NamedTuple):
    """The channels of a stack at one frequency."""

    links: Sequence[GridLink]
    source: float
    """Not zero for the paper's feed, which has one face: each input is a source in series with an
    element, and launches this wave each way."""
    open_probes: bool
    """Whether each output is half the voltage on an open port."""
    echoing: bool
    """Whether much of each wave comes back, as between screens."""


class _System:
    def __init__(self, chain: Chain, cells: Sequence[Complex], steps: int) -> None:
        links = self._links = chain.links
        self._chain, self._steps = chain, steps
        sizes = [size for link in links for size in link.sizes]
        self._sizes, self._edges = sizes, np.cumsum([0, *sizes]).tolist()
        self.ports = [ports for link in links for ports in link.ports]
        """On each face. They are the first of its currents."""
        ends = np.cumsum([0, *(len(link.sizes) for link in links)]).tolist()
        self._faces = [range(*pair) for pair in pairwise(ends)]
        self.layers = [faces[-1] for faces in self._faces[:-1]]
        """The face on the source side of each layer."""
        self._double, self._single = self._by_face(cells, complex), self._by_face(cells, np.complex64)
        self._own = [own for link in links for own in link.reflections]
        loops = []
        for face, s in zip(self.layers, cells, strict=True):
            own = np.repeat(self._own[face : face + 2], s.shape[1] // 2)
            loops.append(np.linalg.inv(np.eye(len(own)) - s * own))
        self._loops = self._by_face(loops, np.complex64)
        self.first_pass: dict[int, tuple[Complex, int]] = {}
        """For each batch of one drive: the currents after a whole first pass, and its steps."""
        self._loaded = self._by_face([loop @ s for loop, s in zip(loops, cells, strict=True)], np.complex64)

    def _by_face(self, layers: Sequence[Complex], dtype: type) -> dict[Pair, Any]:
        """The blocks of each layer's matrices that are not zero."""
        return {
            (face + to, face + of): np.ascontiguousarray(block, dtype)
            for face, layer in zip(self.layers, layers, strict=True)
            for (to, of), block in zip(np.ndindex(2, 2), Sides.of(layer), strict=True)
            if block.any()
        }

    def split(self, vector: Complex) -> list[Complex]:
        return [vector[:, start:stop] for start, stop in pairwise(self._edges)]

    def leaving(self, drive: dict[int, Complex], tolerance: float) -> list[Complex]:
        """b on each face, shaped (columns, elements), for a `drive` on some faces."""
        faces = zip(self.solved(drive, tolerance), self.ports, strict=True)
        return [waves if waves.shape[1] == ports else waves[:, :ports].copy() for waves, ports in faces]

    def solved(self, drive: dict[int, Complex], tolerance: float) -> list[Complex]:
        """As `leaving`, followed on each face by β·u for the elements' further currents."""
        columns = len(next(iter(drive.values())))
        waves, step = np.zeros((columns, self._edges[-1]), complex), max(1, BATCH // self._edges[-1])
        for face, own in drive.items():
            self.split(waves)[face][:, : self.ports[face]] = own

        def solve(first: int, stop: Event) -> None:
            batch = waves[first : first + step]
            batch[:] = self._refined(batch, first, tolerance, min(drive) > 1, stop)

        side_by_side(solve, range(0, columns, step))
        return self.split(waves)

    def _refined(self, drive: Complex, batch: int, tolerance: float, backwards: bool, stop: Event) -> Complex:
        currents, residual = np.zeros_like(drive), drive
        sizes, _ = self._measured(self._swept(drive.astype(np.complex64), backwards).astype(complex), drive)
        error, left, idle = 1.0, self._steps, 0
        while left > 0 and idle < 4 and not stop.is_set():
            weights = np.repeat(sizes, self._sizes, axis=1)
            gain = max(PASS, 0.5 * tolerance / error)
            is_first = left == self._steps and gain == PASS
            known = self.first_pass.pop(batch, None) if is_first else None
            change, steps = known or self._pass(residual, weights, gain, backwards)
            if is_first and tolerance > PASS:
                self.first_pass[batch] = change, steps
            currents, left, before = currents + change, left - steps, error
            entering, leaving = self._product(currents)
            residual = drive - entering
            sizes, error = self._measured(currents, residual)
            if error <= tolerance:
                return np.hstack(leaving)
            if not np.isfinite(error):
                break
            idle = 0 if error < 0.9 * before else idle + 1
        raise NotConverged(
            f"the iterative solver did not converge: after {self._steps - left:,} steps its residual is "
            f"{error:.1e}, not {tolerance:g}. The stack is close to a lossless resonance: add loss to the "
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
        cells = self._single if currents.dtype == np.complex64 else self._double
        for (to, of), block in cells.items():
            rows[to][:, : self.ports[to]] -= _through(block, leaving[of][:, : self.ports[of]])
        if self._chain.open_probes:
            rows[-1][:, : self.ports[-1]] -= leaving[-1][:, : self.ports[-1]]
        return result, leaving

    def _swept(self, waves: Complex, backwards: bool) -> Complex:
        """The preconditioner: each channel roughly solved in turn, with its wave handed on to the next.

        The sweep starts at the driven end, and where waves echo it also comes back. The loop between
        each cell and its own two elements is closed exactly, since mismatched ones make it a cavity.
        """
        result, way = np.empty_like(waves), -1 if backwards else 1
        given, currents = self.split(waves), self.split(result)
        rows = [face.copy() for face in given]
        at_ports = [face[:, :ports] for face, ports in zip(rows, self.ports, strict=True)]
        for face in self.layers:
            at_ports[face][:] = at_ports[face + 1][:] = 0
        for (to, of), block in self._loops.items():
            at_ports[to] += _through(block, given[of][:, : self.ports[of]])
        visits = [(c, way) for c in range(len(self._links))][::way]
        if self._chain.echoing:
            visits = visits[:-1] + [(c, -way) for c, _ in reversed(visits)]
        for c, onward in visits:
            link, faces = self._links[c], self._faces[c]
            found = link.roughly_solved([rows[face] for face in faces], int(backwards))
            for face, own in zip(faces, found, strict=True):
                currents[face][:] = own
            last = faces[-1] if onward > 0 else faces[0]
            passed = link.beta * currents[last][:, : self.ports[last]]
            passed += (link.alpha - self._own[last]) * at_ports[last]
            for to in (last + onward, last)[: 1 + self._chain.echoing]:
                if (block := self._loaded.get((to, last))) is not None:
                    at_ports[to] += _through(block, passed)
        return result


def scattered(link: GridLink, entering: dict[int, Complex], open_probes: bool) -> list[Complex]:
    """b on each face of one channel alone, for the waves `entering` some of its faces."""
    return _System(Chain([link], 0.0, open_probes, False), [], MOST_STEPS).leaving(entering, 1e-10)


def further_currents(link: GridLink, entering: Sequence[Complex]) -> list[Complex]:
    """u on each face for the currents that have no port, where the waves `entering` drive one channel."""
    system = _System(Chain([link], 0.0, False, False), [], MOST_STEPS)
    faces = system.solved(dict(enumerate(entering)), 1e-12)
    return [waves[:, ports:] / link.beta for waves, ports in zip(faces, link.ports, strict=True)]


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
    """A `chain` with layers of `cells`, shaped (count, ports, ports). A solve may take `steps`."""

    def __init__(
        self,
        chain: Chain,
        cells: Sequence[Complex],
        steps: int = MOST_STEPS,
        rough: "KrylovSolution | None" = None,
    ) -> None:
        """`rough` is an earlier solution for the same cells."""
        self._chain, self._cells, self._steps = chain, cells, steps
        self._adjoints: dict[tuple[int, float], list[Complex]] = {}
        # No wave passes a layer of matched loads, so the channels behind it are not solved.
        count = next(
            (q for q, layer in enumerate(cells) if not layer.any() and (q or not chain.source)), len(cells)
        )
        lit = (
            chain
            if count == len(cells)
            else chain._replace(links=chain.links[: count + 1], open_probes=False)
        )
        system, unit = _System(lit, cells[:count], steps), np.eye(chain.links[0].ports[0], dtype=complex)
        if rough is not None:
            system.first_pass = rough._first_pass
        self._first_pass: dict[int, tuple[Complex, int]] = system.first_pass
        drive = {0: unit}
        self._layers = (np.cumsum([len(link.ports) for link in chain.links[:-1]]) - 1).tolist()
        if chain.source:
            first, launched = Sides.of(cells[0]), chain.source * unit
            drive = {0: _through(first.s11, launched) - launched, 1: _through(first.s21, launched)}
        self._forward = waves = system.leaving(drive, tolerances().waves)
        waves += [
            np.zeros((len(unit), ports), complex) for link in chain.links[count + 1 :] for ports in link.ports
        ]
        if chain.source:
            waves[0] += launched
        self.transfer = waves[-1].T.copy()
        self.reflection = np.zeros_like(unit) if chain.source else waves[0].T.copy()

    def incident(self) -> list[Complex]:
        return self._by_layer(self._forward)

    def response(self) -> list[Complex]:
        return self._by_layer(self._adjoint(len(self._forward) - 1))

    def echo(self) -> list[Complex]:
        if self._chain.source:
            return [np.zeros_like(waves) for waves in self.incident()]
        return self._by_layer(self._echo())

    def whole(self) -> Complex:
        outputs, inputs = self.transfer.shape
        s12, s22 = np.zeros((inputs, outputs), complex), np.zeros((outputs, outputs), complex)
        if not self._chain.open_probes:
            s12 = s12 if self._chain.source else self._echo()[-1]
            s22 = self._adjoint(len(self._forward) - 1)[-1]
        return Sides(self.reflection, s12, self.transfer, s22).whole()

    def _echo(self) -> list[Complex]:
        cells = all(np.array_equal(layer, layer.swapaxes(1, 2)) for layer in self._cells)
        reciprocal = cells and all(link.reciprocal for link in self._chain.links)
        return self._forward if reciprocal else self._adjoint(0)

    def _adjoint(self, face: int) -> list[Complex]:
        """A port's response to each cell is the wave that it would send there in the transposed stack."""
        if (key := (face, tolerances().responses)) not in self._adjoints:
            links = [link if link.reciprocal else link.transposed for link in self._chain.links]
            cells = [layer.swapaxes(1, 2) for layer in self._cells]
            system = _System(self._chain._replace(links=links), cells, self._steps)
            unit = np.eye(self._forward[face].shape[1], dtype=complex)
            self._adjoints[key] = system.leaving({face: unit}, key[1])
        return self._adjoints[key]

    def _by_layer(self, waves: list[Complex]) -> list[Complex]:
        layers = zip(self._layers, self._cells, strict=True)
        return [by_cell(waves[face].T, waves[face + 1].T, len(cells)) for face, cells in layers]
