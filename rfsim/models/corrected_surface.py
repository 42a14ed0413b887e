"""A surface whose channels a calibration has corrected, and what that leaves of its far field.

A calibration sees only the probes. Suppose that it has changed their paths from the last face's ports from
A to c·A·d, with a factor c for each probe and d for each port. Then d belongs to the surface, and holds in
every direction. The probes' gains are trusted, as in any measurement of gain, so c has an RMS size of one.
"""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Self

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.channels.far_field import FarField
from rfsim.errors import InputError
from rfsim.models.base import Model
from rfsim.models.scene_setup import SceneAt
from rfsim.models.stack import Stack
from rfsim.models.surface import Surface
from rfsim.networks.grid import Frequencies
from rfsim.solvers import waves
from rfsim.solvers.blocks import Sides, Solution
from rfsim.solvers.dense import DenseSolution

# The shares of the probes' paths, and of the antennas' coupling, that such factors may leave unexplained.
PATHS_WITHIN, COUPLING_WITHIN = 0.05, 0.1


class CorrectedSurface(Surface):
    """`surface` with the networks and the cells of `corrected`, which is a model of its probes."""

    _plain: Model

    def __init__(self, surface: Surface, corrected: Model) -> None:
        self._set(scene=surface.scene, inputs=corrected.inputs, outputs=corrected.outputs, z0=corrected.z0)
        self._set(banks=corrected.banks, _directions=None)
        self._take(corrected)

    def _take(self, corrected: Model) -> None:
        self._set(_plain=corrected)
        self._settle(corrected.frequencies, corrected._given, "full")

    @property
    def coupled(self) -> bool:
        return True

    @property
    def by_fft(self) -> bool:
        return False

    def at(self, frequencies: Frequencies) -> Self:
        if (plain := self._plain.at(frequencies)) is self._plain:
            return self
        other = copy.copy(self)
        other._take(plain)
        return other

    def as_matrices(self) -> Model:  # type: ignore[override]
        return self._plain.rewired(self.banks) if self._directions is None else super().as_matrices()

    def leaked(self, point: int) -> object:
        return self._plain.leaked(point) if self._directions is None else 0

    @property
    def without_far_field(self) -> str | None:
        return next(
            filter(None, (self._corrected(k, None).doubt for k in range(len(self.frequencies)))), None
        )

    def towards(self, directions: Floats) -> Self:
        if cause := self.without_far_field:
            raise InputError(cause)
        return super().towards(directions)

    def surroundings(self, cells: Sequence[Complex], point: int, layers: range) -> Sides:
        if self._directions is None:
            return self.as_matrices().surroundings(cells, point, layers)
        return super().surroundings(cells, point, layers)

    def _solve(self, cells: Sequence[Complex], point: int) -> Solution:
        return self._plain._solve(cells, point) if self._directions is None else super()._solve(cells, point)

    def _held(self, point: int) -> Model:  # type: ignore[override]
        return (
            self.as_matrices().at(self.frequencies[point])
            if self._directions is None
            else super()._held(point)
        )

    def _scene_at(self, point: int) -> SceneAt:
        return self._corrected(point, self._directions)

    def _corrected(self, point: int, directions: Floats | None) -> "_CorrectedAt":
        return _CorrectedAt(self, point, directions)


class _CorrectedAt(SceneAt):
    """The corrected matrices at one frequency, with the far field in `directions` in place of the probes."""

    def __init__(self, surface: CorrectedSurface, point: int, directions: Floats | None) -> None:
        super().__init__(surface.scene, float(surface.frequencies[point]), directions)
        plain, inputs = surface._plain, surface.inputs
        self._drawn = SceneAt(self._scene, self._hz, None)
        if isinstance(plain, Stack):
            parts = zip(plain._chain, plain._near, strict=True)
            self._chain = [Sides.of(part.s[point], near) for part, near in parts]
            self._paths, self._coupling = self._chain[-1].s12, self._chain[-1].s11
        else:
            whole = Sides.of(plain._fixed[0].s[point], inputs + plain.outputs)
            self._chain = [
                Sides(whole.s11[:inputs, :inputs], whole.s12[:inputs], whole.s21[:, :inputs], whole.s22)
            ]
            self._paths, self._coupling = whole.s12[inputs:].T, whole.s22

    @cached_property
    def _factors(self) -> tuple[Complex, float]:
        """d, and the share of the probes' paths that c·A·d misses."""
        drawn, paths = self._drawn.probes[1], self._paths
        products, weights = paths * drawn.conj(), abs(drawn) ** 2
        probes = np.linalg.svd(products, full_matrices=False)[2][0]
        for _ in range(30):
            ports = _ratio(products @ probes.conj(), weights @ abs(probes) ** 2)
            probes = _ratio(ports.conj() @ products, abs(ports) ** 2 @ weights)
        missed = np.linalg.norm(paths - drawn * np.outer(ports, probes)) / np.linalg.norm(paths)
        return ports * np.sqrt(np.mean(abs(probes) ** 2)), float(missed)

    @cached_property
    def _mutual(self) -> tuple[complex, float]:
        """The α for which α·d·S·d is nearest to the corrected coupling, and the share that this misses."""
        ports, mutual = self._factors[0], ~np.eye(len(self._coupling), dtype=bool)
        if self._scene.element.plane_waves or not mutual.any():
            return 1.0, 0.0
        drawn, found = (self._drawn.within(True) * np.outer(ports, ports))[mutual], self._coupling[mutual]
        scale = complex(np.vdot(drawn, found) / np.vdot(drawn, drawn))
        return scale, float(np.linalg.norm(found - scale * drawn) / np.linalg.norm(found))

    @cached_property
    def _lit(self) -> Complex:
        """The factor on each source's wave that a reflecting board scatters past the cells."""
        drawn = self._drawn.feed[1] * self._factors[0][:, None]
        return (
            (drawn.conj() * self._chain[0].s21).sum(axis=0) / (abs(drawn) ** 2).sum(axis=0) / self._mutual[0]
        )

    @property
    def doubt(self) -> str | None:
        """Why the calibration says nothing of other directions, if it does not."""
        if (missed := self._factors[1]) > PATHS_WITHIN:
            change = f"the probes' paths by {missed:.0%}"
        elif (missed := self._mutual[1]) > COUPLING_WITHIN:
            change = f"the coupling among the antennas by {missed:.0%}"
        else:
            return None
        return (
            f"the calibrated model has no far field: the calibration changed {change} more than a factor on "
            "each port explains, so it says nothing of other directions. Put a probe in each direction that "
            'matters, and tune for kind = "power"'
        )

    @cached_property
    def probes(self) -> tuple[Complex, Complex, Complex]:
        among, rows, past = SceneAt(self._scene, self._hz, self._directions).probes
        return among, self._factors[0][:, None] * rows, past * self._lit if self._scene.reflecting else past

    @cached_property
    def feed(self) -> tuple[Complex, Complex]:
        return self._chain[0].s11, self._chain[0].s21

    def within(self, last: bool) -> Complex:
        return self._coupling if last else self._chain[0].s22

    def chain(self) -> list[Sides]:
        among, rows, _ = self.probes
        return [*self._chain[:-1], Sides(self._coupling, rows, rows.T, among)]

    def far_field(self, launched: Complex) -> FarField:
        scene = self._scene
        lit = np.diag(self._lit) if scene.reflecting and scene.source_horns else None
        return scene.opening(True, self._hz).far_field(self._factors[0][:, None] * launched, lit)

    def solver(self, counts: Sequence[int]) -> Callable[[Sequence[Complex]], Solution]:
        if self._scene.reflecting:
            return partial(DenseSolution, self.reflecting(), self._scene.inputs)
        *closed, last = zip(self.chain(), (pair.name for pair in self._scene.channels), strict=True)
        return partial(waves.WaveSolution, [*(waves.prepared(*one) for one in closed), waves.Link(*last)])


def _ratio(above: Complex, below: Floats) -> Complex:
    """A port that no probe sees keeps a factor of one."""
    return np.divide(above, below, out=np.ones(len(above), complex), where=below > 0)
