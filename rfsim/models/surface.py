"""Layers of cells in open space: with horns, a reflecting surface, or a last face that radiates."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import skrf

from rfsim.arrays import Floats
from rfsim.cells.banks import Bank, Banks
from rfsim.cells.base import Cell
from rfsim.cells.shifter import Reflector, Shifter
from rfsim.channels.assembly import Assembly
from rfsim.channels.scene import Scene, SceneChannel
from rfsim.errors import InputError, naming, plural
from rfsim.models.base import Model
from rfsim.models.cores.base import Core
from rfsim.models.cores.chain import Chain
from rfsim.models.cores.dense import Dense
from rfsim.models.cores.floquet import floquet_core
from rfsim.models.parts import covered_by_cells
from rfsim.models.port_map import on_networks
from rfsim.networks.align import inside, nearest_points
from rfsim.networks.convert import make_network
from rfsim.networks.frequency import format_band, format_frequency
from rfsim.networks.limits import too_large
from rfsim.provenance import Provenance
from rfsim.radiation.regular_face import RegularFace
from rfsim.solvers.blocks import Sides


class Surface(Model):
    """One or more layers of `cells` in the `channels` of a geometry that has horns or a far field.

    channels: the whole list from `floquet_channels`, or from `dipole_channels` or `patch_channels` with
        horns, with `reflecting`, or without probes.
    cells: one kind of cell, or one for each layer. The default is an ideal `Reflector` on a reflecting
        surface, and else an ideal `Shifter`.

    The inputs are the sources and the outputs are the probes. Unless the probes are a face, the last face
    has a far field, for `Beam` and `pattern`. One layer of Floquet cells has no coupling, so its time and
    memory grow only as the number of cells.

        surface = rfsim.Surface(channels, cells=rfsim.Reflector(bits=1))
        result = rfsim.optimize(surface, rfsim.Beam(30))
    """

    COUPLINGS = ("full",)
    _NO_FAR_FIELD = "the probes are a face, so the model has no far field; leave them out, or give horns"
    scene: Scene
    _comments: str

    def __init__(
        self, channels: Sequence[skrf.Network], *, cells: Cell | Sequence[Cell | None] | None = None
    ) -> None:
        scene = _scene_of(channels)
        faces, default = scene.layout.layers, Reflector() if scene.reflecting else Shifter()
        listed = isinstance(cells, Iterable) and not isinstance(cells, str)
        kinds: list[Any] = list(cells) if listed else [cells] * len(faces)  # type: ignore[arg-type]
        if len(kinds) != len(faces):
            raise InputError(f"cells: the surface has {plural(len(faces), 'layer')}, not {len(kinds)}")
        banks = []
        for layer, (cell, face) in enumerate(zip(kinds, faces, strict=True), 1):
            with naming(f"layer {layer}"):
                banks.append(_bank(default if cell is None else cell, face.size, scene))
        self._set(scene=scene, inputs=scene.inputs, outputs=scene.probes, probes=scene.probes, z0=scene.z0)
        self._set(banks=Banks(banks), shapes=[list(face.shape) for face in faces])
        self._set(assembly=Assembly.of(scene.element, scene.layout, scene.reflecting))
        self._set(_comments=channels[0].comments, radiation=RegularFace(scene) if scene.radiates else None)
        self._settle(covered_by_cells(channels[0].f, "the geometry", self.cells)[0].copy(), (), "full")

    @property
    def remarks(self) -> list[str]:
        return self._comments.splitlines()

    def networks(self) -> list[skrf.Network]:
        self.check_matrices("calibration, or an export of the channels,")
        by_point = (self._plain_core(point).networks() for point in range(len(self.frequencies)))
        made = partial(make_network, self.frequencies, z0=self.z0, comments=self._comments)
        return [
            made(np.array([sides.whole() for sides in channel]), name=pair.name)
            for pair, *channel in zip(self.scene.channels, *by_point, strict=True)
        ]

    def as_matrices(self) -> Model:
        """The same model as a `Stack` or a `Structure`, which is solved from whole matrices."""
        self.check_outputs()
        return on_networks(self, self.networks())

    def _recorded(self) -> Provenance:
        return Provenance.read(self._comments)

    def _too_large(self) -> str | None:
        return too_large({pair.name: pair.ports for pair in self.scene.channels}, len(self.frequencies))

    def _resampled(self, wanted: Floats) -> tuple[Floats, tuple[()]]:
        """A frequency between the points is computed afresh."""
        band, (index, held) = self.frequencies[[0, -1]], nearest_points(self.frequencies, wanted)
        if (beyond := wanted[~inside(wanted, *band)]).size:
            raise InputError(
                f"the surface covers {format_band(*band)}, which leaves out {format_frequency(beyond[0])}; "
                "add that to the geometry's frequencies, and make sure that the cells cover it"
            )
        return np.unique(np.where(held, self.frequencies[index], wanted)), ()

    def _new_core(self, point: int) -> Core:
        return self.core_at(float(self.frequencies[point]), point)

    def core_at(self, hz: float, point: int = 0) -> Core:
        """A geometry reaches every frequency."""
        scene, pairs = self.scene, self.scene.channels

        def channels() -> list[Sides]:
            distinct = {pair: Sides(*scene.blocks(pair, hz)) for pair in set(pairs)}
            return [distinct[pair] for pair in pairs]

        core: Core = (
            Dense(lambda: channels()[0], self.inputs, self.probes, pairs[0].far.size)
            if scene.reflecting
            else Chain(
                channels, [p.name for p in pairs], self.banks, 2 * sum(p.ports**2 for p in set(pairs)), point
            )
        )
        return (
            floquet_core(scene, hz, self.banks, core, self.has_matrices)
            if scene.element.plane_waves
            else core
        )


def _scene_of(channels: Sequence[skrf.Network]) -> Scene:
    listed = isinstance(channels, list | tuple) and all(isinstance(one, SceneChannel) for one in channels)
    if not listed or not channels:
        raise InputError(
            "channels must be the list from floquet_channels, or from dipole_channels or patch_channels "
            "with horns or without probes. For any other Networks, use Stack or Structure"
        )
    places = [one.place for one in channels]
    if places[0] is None or places != [(places[0][0], pair) for pair in places[0][0].channels]:
        raise InputError(
            "channels must be the whole list as it was made, since the far field comes from its geometry. "
            "For edited or mixed Networks, use Stack or Structure"
        )
    return places[0][0]


def _bank(cell: Cell, elements: int, scene: Scene) -> Bank:
    if isinstance(cell, Cell):
        if scene.reflecting and cell.ports == 2 and len(cell.parts) == 1:
            raise InputError("a reflecting surface needs one-port cells, such as Reflector(), not two-ports")
        if not scene.reflecting and cell.ports == 1:
            raise InputError("one-port cells do not transmit; for a reflecting surface, set reflecting")
    return Bank.filling(cell, elements, 1 if scene.reflecting else 2, scene.z0, scene.element.plane_waves)
