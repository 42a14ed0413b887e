"""The mesh of printed boards: lines along x, y and z, in millimetres.

On a mesh, a sheet of metal acts as if it reached past its last line. With cells of Δ along the sheet and δ
across it, it reaches √(Δ² + δ²)/4 further. So the last line of a patch lies that far inside its edge. For
square cells, this is the usual rule of a third of a cell inside and two thirds outside.

A wave on a mesh is also slower than it should be, by (kΔ)²/24. A patch is shortened by that share.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rfsim.arrays import Floats
from rfsim.fullwave.boards import LIGHT_MM_PER_S, Boards
from rfsim.geometry.graded import distance_to, graded_lines


class Density(NamedTuple):
    on_patch: int
    """Cells to a wavelength in the substrate, along a patch's length and at its edges."""
    on_board: int
    """The same elsewhere on the board."""
    in_air: int
    """Cells to a wavelength in free space, away from the board."""
    layers: int
    """The least number of cells across the substrate."""


MESHES = {"coarse": Density(16, 11, 16, 3), "normal": Density(26, 16, 28, 4), "fine": Density(38, 23, 40, 6)}
ABSORBER_CELLS = 8
"""With six, openEMS 0.0.35 is unstable."""

_GROWTH = 0.35
"""By how much a cell may be larger than its neighbour."""
_MARGIN = 0.3
"""From the outer patches to the absorber, in wavelengths."""


@dataclass(frozen=True, eq=False)
class Mesh:
    x: Floats
    y: Floats
    z: Floats
    layers: int
    """The number of equal cells across each substrate."""
    insets: tuple[float, float]
    """How far a patch's last lines lie inside its edges, along y and z."""
    misplaced: float
    """The largest error of an edge or a probe, as a share of the patch's side."""

    @property
    def cells(self) -> int:
        return len(self.x) * len(self.y) * len(self.z)

    @property
    def time_step(self) -> float:
        """Courant's limit for the smallest cells, in seconds. openEMS finds a step that is no shorter."""
        smallest = np.array([np.diff(lines).min() for lines in (self.x, self.y, self.z)])
        return float(1 / (LIGHT_MM_PER_S * np.linalg.norm(1 / smallest)))

    def cell_at(self, y: float, z: float) -> tuple[float, float]:
        """The mean size of the cells round the line along x that is nearest to (y, z)."""
        j, k = nearest(self.y, y), nearest(self.z, z)
        return (self.y[j + 1] - self.y[j - 1]) / 2, (self.z[k + 1] - self.z[k - 1]) / 2


def overhang(along: float, across: float) -> float:
    """How far a sheet of metal acts past its last line, among cells of these sizes."""
    return float(np.hypot(along, across) / 4)


def nearest(lines: Floats, place: float) -> int:
    return int(abs(lines - place).argmin())


def mesh_of(boards: Boards, density: Density, hz: float) -> Mesh:
    """A mesh that has the boards' symmetry, with `density` at the frequency `hz`."""
    wavelength = LIGHT_MM_PER_S / hz
    inside = wavelength / np.sqrt(boards.permittivity)
    in_air = wavelength / density.in_air
    on_board = min(inside / density.on_board, 1.5 * in_air)
    on_patch = min(
        inside / density.on_patch, on_board, 3 * min(boards.width, boards.length) / density.on_patch
    )

    # An edge needs room for its cells: up to the probe, and up to the next patch.
    sizes = boards.width, boards.length
    gaps = [f.pitch[k] - sizes[k] for f in boards.faces for k in (0, 1) if f.shape[k] > 1]
    room = min([0.8 * (boards.length / 2 - abs(boards.feed)), *(gap / 2 for gap in gaps)])
    if boards.spacing is not None:
        room = min(room, (boards.spacing - 2 * boards.thickness) / 3)
    layers = max(density.layers, int(np.ceil(boards.thickness / min(on_patch, room) - 0.1)))
    layer = boards.thickness / layers
    edge = min(on_patch, 3 * layer, room)

    margin = _MARGIN * LIGHT_MM_PER_S / boards.hz
    slowness = (min(2 * np.pi / inside, np.pi / boards.length) * on_patch) ** 2 / 24
    across = _Axis(boards, 0, edge, layer, 0.0)
    along = _Axis(boards, 1, edge, layer, slowness * boards.length / 2)
    y, z = across.lines(on_board, on_board, margin), along.lines(on_patch, on_board, margin)
    x = _through(boards, layers, in_air, margin)
    return Mesh(x, y, z, layers, (across.inset, along.inset), max(across.error(y), along.error(z)))


class _Axis:
    """The patches of all boards along y (0) or z (1), with cells of `edge` by `layer` at their edges.

    Each end of a patch is to act as if `trim` were cut from it.
    """

    def __init__(self, boards: Boards, axis: int, edge: float, layer: float, trim: float) -> None:
        self.centres = np.concatenate([face.centres(axis) for face in boards.faces])
        self.side = (boards.width, boards.length)[axis]
        self.probes = self.centres + (0, boards.feed)[axis]
        self.edge, self.layer, self.trim = edge, layer, trim
        self.inset = overhang(edge, layer) + trim

    def lines(self, on_patch: float, on_board: float, margin: float) -> Floats:
        last = self.side / 2 - self.inset
        inner, outer = (np.r_[self.centres - at, self.centres + at] for at in (last, last + self.edge))
        # Two boards of different pitch may ask for lines so close that the time step would vanish.
        needed = _merged(np.r_[inner, self.probes], self.edge / 5)
        outer = outer[distance_to(needed, outer) > self.edge / 2]
        end = self.centres.max() + self.side / 2 + margin
        fixed = np.sort(np.r_[-end, needed, _merged(outer, self.edge / 2), end])
        places = np.linspace(-end, end, int(40 * end / self.edge))
        off_patch = np.maximum(distance_to(self.centres, places) - self.side / 2, 0)
        off_edge = np.maximum(distance_to(np.r_[inner, outer], places) - self.edge / 2, 0)
        largest = np.minimum(on_patch + _GROWTH * off_patch, self.edge + _GROWTH * off_edge)
        lines = graded_lines(fixed, places, np.minimum(largest, on_board))
        absorber = end + on_board * np.arange(1, ABSORBER_CELLS + 1)
        return np.r_[-absorber[::-1], lines, absorber]

    def error(self, lines: Floats) -> float:
        """How far from its place an edge or a probe acts on these lines, as a share of the patch's side."""
        errors = list(distance_to(lines, self.probes))
        for centre in self.centres:
            for sign in (-1, 1):
                last = nearest(lines, centre + sign * (self.side / 2 - self.inset))
                reach = overhang(lines[last + sign] - lines[last], self.layer)
                errors.append(abs(abs(lines[last] - centre) + reach + self.trim - self.side / 2))
        return float(max(errors) / self.side)


def _through(boards: Boards, layers: int, in_air: float, margin: float) -> Floats:
    """The lines along x. The first cell of air is as thick as those of the substrate."""
    layer = boards.thickness / layers
    board = layer * np.arange(layers + 2)
    starts = np.array([board[-1]] if boards.spacing is None else [board[-1], boards.spacing - board[-1]])
    end = board[-1] + margin if boards.spacing is None else starts[1]
    places = np.linspace(board[-1], end, 4000)
    largest = np.minimum(layer + _GROWTH * (distance_to(starts, places) + layer / 2), in_air)
    air = graded_lines(places[[0, -1]], places, largest)
    if boards.spacing is None:
        return np.r_[board[:-1], air, end + in_air * np.arange(1, ABSORBER_CELLS + 1)]
    return np.r_[board[:-1], air, boards.spacing - board[-2::-1]]


def _merged(lines: Floats, closest: float) -> Floats:
    """The lines in order, with one in the middle of each group that lies closer than `closest`."""
    lines = np.sort(lines)
    groups = np.split(lines, np.flatnonzero(np.diff(lines) > closest) + 1)
    return np.array([(group[0] + group[-1]) / 2 for group in groups if len(group)])
