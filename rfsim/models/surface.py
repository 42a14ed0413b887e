"""Layers of cells in open space: with horns, a reflecting surface, or a last face that radiates."""

import copy
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self

import numpy as np
import skrf
from scipy.linalg import block_diag

from rfsim.arrays import Complex, Floats
from rfsim.cells.banks import Bank, Banks
from rfsim.cells.base import Cell
from rfsim.cells.shifter import Reflector, Shifter
from rfsim.channels.far_field import FarField
from rfsim.channels.lazy_network import too_large
from rfsim.channels.scene import KEPT_BYTES, Scene, SceneChannel
from rfsim.errors import InputError, InputWarning, naming, plural
from rfsim.models.base import Model
from rfsim.models.cache import Cache
from rfsim.models.grid import Fixed, covered_by_cells
from rfsim.models.loads import Load
from rfsim.models.scene_setup import SceneAt, Unobserved, by_fft
from rfsim.models.stack import SURROUNDED_UP_TO, Stack
from rfsim.models.structure import Structure
from rfsim.networks.align import inside, nearest_points
from rfsim.networks.convert import make_network
from rfsim.networks.frequency import format_band, format_frequency
from rfsim.networks.grid import Frequencies, parse_grid
from rfsim.solvers.banded import solve_full
from rfsim.solvers.blocks import NoSurroundings, Sides, Solution

BROADSIDE = np.eye(1, 3)
# The checking solvers take uncoupled cells in groups of this many ports.
GROUP = 32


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
    scene: Scene
    _directions: Floats | None
    """Where the outputs look, if they are the far field and not the probes."""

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
        self._set(scene=scene, inputs=scene.inputs, outputs=scene.probes, z0=scene.z0, banks=Banks(banks))
        self._set(_directions=None)
        grid = covered_by_cells(channels[0].f, "the geometry", self.cells)[0]
        self._settle(grid.copy(), (_labelled(channels[0].name, channels[0].comments),), "full")

    @property
    def coupled(self) -> bool:
        return not self.scene.element.plane_waves or len(self.banks) > 1

    @property
    def chained(self) -> bool:
        return not self.reflecting

    @property
    def radiates(self) -> bool:
        return self.scene.radiates

    @property
    def without_far_field(self) -> str | None:
        return (
            None
            if self.radiates
            else "the probes are a face, so the model has no far field; leave them out, or give horns"
        )

    @property
    def reflecting(self) -> bool:
        return self.scene.reflecting

    @property
    def shapes(self) -> list[list[int]]:
        return [list(face.shape) for face in self.scene.layout.layers]

    @property
    def by_fft(self) -> bool:
        """Whether the reflections between the layers are found without their matrices."""
        return by_fft(self.scene)

    @property
    def has_matrices(self) -> bool:
        return self._too_large() is None

    def check_matrices(self, purpose: str) -> None:
        if cause := self._too_large():
            raise InputError(f"{purpose} needs the channels' whole matrices, which are too large: {cause}")

    def _too_large(self) -> str | None:
        return too_large({pair.name: pair.ports for pair in self.scene.channels}, len(self.frequencies))

    def at(self, frequencies: Frequencies) -> Self:
        """The model at one frequency or several. One between its points is computed afresh."""
        wanted, band = parse_grid(frequencies), self.frequencies[[0, -1]]
        index, held = nearest_points(self.frequencies, wanted)
        if (beyond := wanted[~inside(wanted, *band)]).size:
            raise InputError(
                f"the surface covers {format_band(*band)}, which leaves out {format_frequency(beyond[0])}; "
                "add that to the geometry's frequencies, and make sure that the cells cover it"
            )
        if np.array_equal(
            grid := np.unique(np.where(held, self.frequencies[index], wanted)), self.frequencies
        ):
            return self
        other = copy.copy(self)
        other._settle(grid, self._given, self.coupling)
        return other

    def towards(self, directions: Floats) -> Self:
        if not self.radiates:
            return super().towards(directions)
        if self._directions is not None and np.array_equal(self._directions, directions):
            return self
        other, polarisations = copy.copy(self), 1 if self.scene.element.plane_waves else 2
        other._set(_directions=directions, outputs=polarisations * len(directions), _cache=Cache())
        return other

    def far_field(self, cells: Sequence[Complex], point: int) -> FarField:
        """What the last face radiates for a unit wave into each input."""
        launched = self.last_waves(cells, point)[0]
        return self.towards(BROADSIDE)._scene_at(point).far_field(launched)

    def last_waves(self, cells: Sequence[Complex], point: int) -> tuple[Complex, Complex]:
        """The waves into the open face's ports and those out of them, each shaped (elements, inputs)."""
        arriving = self.solve(cells, point).incident()[-1]
        outer = slice(-(arriving.shape[1] // self.banks[-1].sides), None)
        return (cells[-1] @ arriving)[:, outer].reshape(-1, self.inputs), arriving[:, outer].reshape(
            -1, self.inputs
        )

    def aperture(self) -> tuple[Floats, Floats]:
        """The last face's width and height, and those of its part that the sources light, in wavelengths.

        The first pair is at the highest frequency, and the second at the lowest.
        """
        face, scales = self.scene.layout.layers[-1], self.frequencies / self.scene.layout.hz
        size = np.multiply(face.shape, face.pitch)
        if len(self.banks) > 1:
            return size * scales[-1], size * scales[0]
        lit = np.linalg.norm(self._scene_at(0).feed[1], axis=1)
        places = face.positions()[:, 1:]
        spread = np.average((places - np.average(places, 0, lit)) ** 2, 0, lit)
        return size * scales[-1], np.minimum(size, np.sqrt(12 * spread + np.square(face.pitch))) * scales[0]

    def as_matrices(self) -> Stack | Structure:
        self.check_outputs()
        self.check_matrices("calibration, or an export of the channels,")
        scenes = map(self._scene_at, range(len(self.frequencies)))
        chains = ([one.reflecting()] if self.reflecting else one.chain() for one in scenes)
        by_channel = zip(*([sides.whole() for sides in chain] for chain in chains), strict=True)
        comments = self._given[0].comments
        networks = [
            make_network(self.frequencies, np.array(s), self.z0, name=pair.name, comments=comments)
            for pair, s in zip(self.scene.channels, by_channel, strict=True)
        ]
        return self.on_networks(networks)

    def on_networks(
        self, networks: Sequence[skrf.Network], leakage: skrf.Network | None = None
    ) -> Stack | Structure:
        """A model without a far field, of this one's cells and of `networks` in place of its channels."""
        wanted = [pair.ports for pair in self.scene.channels]
        if self._directions is None and (given := [network.nports for network in networks]) != wanted:
            raise InputError(f"the geometry needs networks of {wanted} ports, but these have {given}")
        with warnings.catch_warnings():
            # The cells have been taken into a model already, with any warnings.
            warnings.simplefilter("ignore", InputWarning)
            if not self.reflecting:
                stack = Stack(networks, self.inputs, cells=self.cells, z0=self.z0, leakage=leakage)
                return stack.rewired(self.banks)
            ends, ports = self.inputs + self.outputs, list(range(1, networks[0].nports + 1))
            sources, probes, load = (
                ports[: self.inputs],
                ports[self.inputs : ends],
                Load(self.cells[0], (ports[ends:],)),
            )
            return Structure(networks[0], sources=sources, probes=probes, loads=load, z0=self.z0).rewired(
                self.banks
            )

    def with_matrices(self, corrected: Model) -> Model:
        # The subclass builds on this module.
        from rfsim.models.corrected_surface import CorrectedSurface

        return CorrectedSurface(self, corrected) if self.radiates else corrected

    def face_names(self, layer: int) -> Sequence[str]:
        return ()

    def surroundings(self, cells: Sequence[Complex], point: int, layers: range) -> Sides:
        if self.coupled and self.reflecting:
            return self._scene_at(point).reflecting()
        if not self.coupled or not self.outputs or max(self.widest, self.outputs) > SURROUNDED_UP_TO:
            raise NoSurroundings("this surface is solved without the network round a layer")
        return self._held(point).surroundings(cells, 0, layers)

    def by_impedances(self, cells: Sequence[Complex], point: int) -> Complex:
        if self.coupled:
            return self._held(point).by_impedances(cells, 0)

        def solved(network: Complex, group: Complex, ends: int) -> Complex:
            return solve_full(
                network, ends, [(group, np.arange(len(network) - ends).reshape(len(group), -1))]
            )

        return self._by_groups(cells, point, solved)

    def by_cascade(self, cells: Sequence[Complex], point: int, cascade: Callable[..., Complex]) -> Complex:
        if self.coupled:
            return self._held(point).by_cascade(cells, 0, cascade)
        return self._by_groups(cells, point, lambda s, group, ends: cascade([s, block_diag(*group)], ends))

    def _by_groups(
        self, cells: Sequence[Complex], point: int, solved: Callable[[Complex, Complex, int], Complex]
    ) -> Complex:
        """Without coupling, each group of cells is a small network of its own, and their S matrices add."""
        (layer,), border = cells, self._scene_at(point).border([self.banks[0].count])
        arriving = np.concatenate([*border.inputs, *border.outputs], axis=2)
        leaving = np.concatenate([*(border.echoes or border.inputs), *border.outputs], axis=2)
        total, ends, step = border.ends.whole(), arriving.shape[2], max(1, GROUP // layer.shape[1])
        for first in range(0, len(layer), step):
            some = slice(first, first + step)
            down, up = arriving[some].reshape(-1, ends), leaving[some].reshape(-1, ends)
            network = np.block([[np.zeros((ends, ends)), up.T], [down, np.zeros((len(down),) * 2)]])
            total += solved(network, layer[some], ends)
        return total

    def _solve(self, cells: Sequence[Complex], point: int) -> Solution:
        cache = self._cache.prepared
        if (solver := cache.get(point)) is None:
            solver = self._scene_at(point).solver([bank.count for bank in self.banks])
            cell_count = sum(self.layer_sizes)
            dense = self.widest if self.coupled and not self.by_fft else 0
            if point * 64 * cell_count * (self.inputs + self.outputs + dense) < KEPT_BYTES:
                cache[point] = solver
        return solver(cells) if self.outputs else Unobserved(solver(cells))

    def _scene_at(self, point: int) -> SceneAt:
        """The solvers need an output, so a face that only radiates is watched from straight ahead."""
        return SceneAt(
            self.scene, float(self.frequencies[point]), self._directions if self.outputs else BROADSIDE
        )

    def _held(self, point: int) -> Stack | Structure:
        """The model at one point, as matrices. Only the last one is kept."""
        cache = self._cache.prepared
        if cache.get("held", (None,))[0] != point:
            cache["held"] = point, Surface.as_matrices(self.at(self.frequencies[point]))
        return cache["held"][1].rewired(self.banks)

    def _simplified(self) -> tuple[Fixed, ...]:
        raise NotImplementedError("a surface has only its full coupling")

    def _z_by_face(self) -> Sides:
        return self.as_matrices()._z_by_face()

    def _end_names(self) -> tuple[Sequence[str], Sequence[str]]:
        return (), ()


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


def _labelled(name: str, comments: str) -> Fixed:
    """A surface holds no matrices, only the name and the comments that go with them."""
    return Fixed(np.empty((0, 0, 0), complex), name, None, comments)
