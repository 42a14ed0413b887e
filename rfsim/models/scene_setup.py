"""A scene at one frequency as the arrays that the solvers take, and the choice among those solvers."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.channels.face_pair import FacePair
from rfsim.channels.far_field import FarField
from rfsim.channels.scene import Scene
from rfsim.solvers import waves
from rfsim.solvers.blocks import Sides, Solution
from rfsim.solvers.bordered import Border, BorderedSolution, by_passages
from rfsim.solvers.dense import DenseSolution
from rfsim.solvers.toeplitz import Kernel, Passage

# From this many elements on a face, the gaps between Floquet layers are crossed by FFT.
PASSAGES_FROM = 200


class SceneAt:
    """The outputs are the scene's probes, or else the far field in each of `directions`."""

    def __init__(self, scene: Scene, hz: float, directions: Floats | None) -> None:
        self._scene, self._hz, self._directions = scene, hz, directions

    @cached_property
    def feed(self) -> tuple[Complex, Complex]:
        """S among the inputs, and the waves that they send to the first face."""
        scene, horns = self._scene, len(self._scene.source_horns)
        if (pair := scene.end("feed")) is None:
            opening = scene.opening(False, self._hz)
            return opening.among_horns[:horns, :horns], opening.arriving[:, :horns]
        if scene.element.plane_waves:
            return _zeros(pair.split, pair.split), scene.through(pair, self._hz)
        sides = Sides.of(scene.closed(pair, self._hz), pair.split)
        return sides.s11, sides.s21

    @cached_property
    def probes(self) -> tuple[Complex, Complex, Complex]:
        """The same for the outputs and the last face, and S21 past the cells."""
        scene, inputs = self._scene, self._scene.inputs
        if (pair := scene.end("probes")) is not None:
            past = _zeros(pair.far.size, inputs)
            if scene.element.plane_waves:
                return _zeros(len(past), len(past)), scene.through(pair, self._hz).T, past
            sides = Sides.of(scene.closed(pair, self._hz), pair.split)
            return sides.s22, sides.s12, past
        opening = scene.opening(True, self._hz)
        lit = len(scene.source_horns) if scene.reflecting else 0
        if self._directions is None:
            among = opening.among_horns
            return (
                among[lit:, lit:],
                opening.arriving[:, lit:],
                among[lit:, :lit] if lit else _zeros(len(among), inputs),
            )
        rows = opening.towards(self._directions)
        past = _zeros(rows.shape[1], inputs)
        if lit and not scene.element.plane_waves:
            field = opening.far_field(_zeros(len(rows), lit), np.eye(lit, dtype=complex))
            past = field.along(self._directions).T.reshape(past.shape)
        return _zeros(len(past), len(past)), rows, past

    @cached_property
    def _ends(self) -> Sides:
        past = self.probes[2]
        return Sides(self.feed[0], past.T, past, self.probes[0])

    def within(self, last: bool) -> Complex:
        """S among the ports of the first or the `last` face."""
        scene = self._scene
        if scene.element.plane_waves:
            return _zeros(*[scene.layout.layers[-1 if last else 0].size] * 2)
        if (pair := scene.end("probes" if last else "feed")) is None:
            return np.asarray(scene.opening(last, self._hz).radiator.scattering())
        sides = Sides.of(scene.closed(pair, self._hz), pair.split)
        return sides.s11 if last else sides.s22

    def border(self, counts: Sequence[int]) -> Border:
        """For layers of so many cells."""
        feed, probes = self.feed[1], self.probes[1]
        if self._scene.reflecting:
            shape = (counts[0], len(feed) // counts[0])
            return Border(
                [feed.reshape(*shape, feed.shape[1])], [probes.reshape(*shape, probes.shape[1])], self._ends
            )
        inputs, outputs = (
            [
                _zeros(count, 2 * face.size // count, end.shape[1])
                for count, face in zip(counts, self._scene.layout.layers, strict=True)
            ]
            for end in (feed, probes)
        )
        first, last = len(feed) // counts[0], len(probes) // counts[-1]
        inputs[0][:, :first] = feed.reshape(counts[0], first, -1)
        outputs[-1][:, last:] = probes.reshape(counts[-1], last, probes.shape[1])
        back = [np.zeros_like(layer) for layer in inputs] if self._scene.layout.ideal_feed else None
        return Border(inputs, outputs, self._ends, back)

    def reflecting(self) -> Sides:
        """A reflecting surface's whole matrix: the ends on side 1, and the elements on side 2."""
        arriving, inputs = np.hstack([self.feed[1], self.probes[1]]), self._scene.inputs
        # Thousands of directions have a large block among themselves, which stays untouched memory.
        ends = _zeros(arriving.shape[1], arriving.shape[1])
        ends[:inputs, :inputs], ends[:inputs, inputs:], ends[inputs:, :inputs] = self._ends[:3]
        if self._directions is None:
            ends[inputs:, inputs:] = self._ends.s22
        return Sides(ends, arriving.T, arriving, self.within(True))

    def chain(self) -> list[Sides]:
        """The whole matrices of a transmitting stack's channels."""
        scene, (among_inputs, feed), (among_outputs, probes, _) = self._scene, self.feed, self.probes
        ideal = scene.layout.ideal_feed
        return [
            Sides(among_inputs, _zeros(*feed.T.shape) if ideal else feed.T, feed, self.within(False)),
            *(Sides.of(scene.closed(pair, self._hz), pair.split) for pair in scene.gaps),
            Sides(self.within(True), probes, probes.T, among_outputs),
        ]

    def far_field(self, launched: Complex) -> FarField:
        """The field when the waves `launched`, shaped (elements, inputs), enter the last face's ports."""
        scene = self._scene
        lit = np.eye(scene.inputs, dtype=complex) if scene.reflecting and scene.source_horns else None
        return scene.opening(True, self._hz).far_field(launched, lit)

    def solver(self, counts: Sequence[int]) -> Callable[[Sequence[Complex]], Solution]:
        """What solves the scene for any cells, in layers of so many."""
        scene = self._scene
        if scene.element.plane_waves and not scene.gaps:
            return partial(BorderedSolution, self.border(counts))
        if by_fft(scene):
            settle = partial(by_passages, [self._passage(pair) for pair in scene.gaps])
            return partial(BorderedSolution, self.border(counts), settle=settle)
        if scene.reflecting:
            return partial(DenseSolution, self.reflecting(), scene.inputs)
        feed, *_, probes = chain = self.chain()
        gaps = [
            scene.kept(("link", pair, self._hz), partial(waves.prepared, sides, pair.name))
            for pair, sides in zip(scene.gaps, chain[1:-1], strict=True)
        ]
        return partial(
            waves.WaveSolution, [waves.prepared(feed, "feed"), *gaps, waves.Link(probes, "probes")]
        )

    def _passage(self, pair: FacePair) -> Passage:
        near, far = pair.faces

        def made() -> Passage:
            shapes = [near.shape[::-1], far.shape[::-1]]
            if near.pitch != far.pitch:
                return Passage(shapes, self._scene.through(pair, self._hz))
            axes = [(far.axis(k), near.axis(k)) for k in (0, 1)]
            y, z = (np.r_[here[0] - there[:0:-1], here - there[0]] for here, there in axes)
            table = self._scene.element.coupling(pair, True, y, z, self._hz / self._scene.layout.hz)
            return Passage(shapes, Kernel(table[..., 0, 0]))

        return self._scene.kept(("passage", pair, self._hz), made)


def by_fft(scene: Scene) -> bool:
    """Whether the scene is several wide layers of Floquet cells."""
    wide = max(face.size for face in scene.layout.layers) >= PASSAGES_FROM
    return scene.element.plane_waves and bool(scene.gaps) and wide


def _zeros(*shape: int) -> Complex:
    return np.zeros(shape, complex)


class Unobserved:
    """A solution with its outputs taken away."""

    def __init__(self, inner: Solution) -> None:
        self.incident, self.echo, self._inner = inner.incident, inner.echo, inner
        self.transfer, self.reflection = inner.transfer[:0], inner.reflection

    def response(self) -> list[Complex]:
        return [layer[..., :0] for layer in self.incident()]

    def whole(self) -> Complex:
        return self.reflection
