"""A model's fixed networks, and the one frequency grid that they and its cells share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import skrf

from rfsim.arrays import Complex, Floats
from rfsim.cells.base import Cell
from rfsim.cells.measured import PASSIVE_WITHIN
from rfsim.channels.lazy_network import whole_matrices
from rfsim.channels.spec import ChannelSpec
from rfsim.errors import InputError, naming, plural, warn
from rfsim.models.coupling import simplified
from rfsim.networks.align import inside, nearest_points, resample, shared_grid
from rfsim.networks.convert import renormalized
from rfsim.networks.frequency import format_band, format_frequency
from rfsim.networks.limits import too_large
from rfsim.networks.passivity import excess_gain


@dataclass(frozen=True, eq=False)
class Fixed:
    """A network that tuning does not change, on the model's grid and at its impedance."""

    s: Complex
    name: str
    port_names: tuple[str, ...] | None = None
    comments: str | None = None
    uncut: tuple[Floats, Complex, Floats] | None = None
    """Where cells narrow the grid: all the network's points, its S there, and the cells' band."""

    def __post_init__(self) -> None:
        self.s.flags.writeable = False

    @cached_property
    def gain(self) -> float:
        """The largest singular value at any point, or 1 if the data is passive within its errors."""
        return excess_gain(self.s, PASSIVE_WITHIN)


@dataclass(frozen=True, eq=False)
class Regular:
    """In place of `Fixed`: a channel that is kept as its geometry, and whose S is made only if it is read."""

    geometry: ChannelSpec
    name: str
    port_names: tuple[str, ...] | None = None
    comments: str | None = None
    coupling: str = "full"

    @cached_property
    def s(self) -> Complex:
        s = whole_matrices(self.geometry, self.name)
        with naming(self.name):
            return simplified(s, self.geometry.pair.split, self.coupling, self.geometry.z0)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "s"}


Part = Fixed | Regular


def each_once(change: Callable[[Any], Any], items: Sequence[Any]) -> tuple[Any, ...]:
    """`change` applied to `items`. A repeated object is changed once, and stays one object."""
    changed = {id(item): change(item) for item in {id(item): item for item in items}.values()}
    return tuple(changed[id(item)] for item in items)


def on_one_grid(
    networks: Sequence[skrf.Network],
    labels: Sequence[str],
    cells: Sequence[Cell],
    z0: float,
    geometries: Sequence[ChannelSpec] = (),
) -> tuple[Floats, tuple[Part, ...]]:
    """The grid that `networks` and `cells` share, and copies of the networks on it, at `z0`.

    The first networks are kept as their `geometries`, unless they must be interpolated.
    """
    whole = shared_grid([network.f for network in networks], labels)
    grid, band = covered_by_cells(whole, labels[0], cells)
    label_of = {id(n): label for n, label in reversed(list(zip(networks, labels, strict=True)))}
    geometry_of = dict(zip(map(id, networks), geometries, strict=False))
    for network, own, name in zip(networks, geometries, labels, strict=False):
        _check_between(own, network.f, grid, name)

    def taken(network: skrf.Network) -> Part:
        label = label_of[id(network)]
        names = None if network.port_names is None else tuple(map(str, network.port_names))
        if (geometry := geometry_of.get(id(network))) is not None:
            index, held = nearest_points(network.f, grid)
            if held.all():
                return Regular(geometry.at(index), label, names, network.comments)
        network = renormalized(network, z0)
        s = resample(network.f, network.s, grid, label)
        uncut = None if np.array_equal(grid, whole) else (network.f.copy(), network.s.copy(), band)
        return Fixed(np.ascontiguousarray(s), label, names, network.comments, uncut)

    return grid, each_once(taken, networks)


def covered_by_cells(whole: Floats, label: str, cells: Sequence[Cell]) -> tuple[Floats, Floats]:
    """Those of the points `whole` that every measured cell covers, and the edges of the cells' band."""
    measured = [(q, c.frequencies) for q, c in enumerate(cells, 1) if c.frequencies is not None]
    grid, band = whole, np.array([0.0, np.inf])
    for layer, known in {id(known): (q, known) for q, known in reversed(measured)}.values():
        band = np.array([max(band[0], known[0]), min(band[1], known[-1])])
        grid = _covered(grid, whole, band, label, known, f"layer {layer}'s cells")
    return grid, band


def resampled(points: Floats, parts: tuple[Part, ...], wanted: Floats) -> tuple[Floats, tuple[Part, ...]]:
    """`parts`, which hold `points`, at the `wanted` ones instead; the same objects if nothing changes."""
    index, held = nearest_points(points, wanted)
    grid = np.unique(np.where(held, points[index], wanted))
    if np.array_equal(grid, points):
        return points, parts

    for part in parts:
        if isinstance(part, Regular):
            _check_between(part.geometry, points, wanted, part.name)

    def moved(part: Part) -> Part:
        if isinstance(part, Regular):
            if held.all():
                return replace(part, geometry=part.geometry.at(np.unique(index)))
            part = Fixed(part.s, part.name, part.port_names, part.comments)
        f, s = points, part.s
        # Between the last point that the cells cover and their band's edge, the points beyond are needed.
        if part.uncut is not None and not inside(grid, points[0], points[-1]).all():
            f, s, band = part.uncut
            if (beyond := grid[~inside(grid, *band)]).size:
                raise InputError(
                    f"the measured cells cover {format_band(*band)}, which leaves out "
                    f"{format_frequency(beyond[0])}; rfsim does not extrapolate"
                )
        return replace(part, s=resample(f, s, grid, part.name), uncut=None)

    given = each_once(moved, parts)
    if not held.all():
        warn(
            f"interpolating {parts[0].name} and the rest at {plural((~held).sum(), 'point')} "
            f"that they do not hold, such as {format_frequency(wanted[~held][0])}"
        )
    return grid, given


def _check_between(geometry: ChannelSpec, points: Floats, wanted: Floats, name: str) -> None:
    """Interpolation needs the matrices."""
    missing = wanted[~nearest_points(points, wanted)[1]]
    if missing.size and too_large({name: geometry.pair.ports}, len(points)):
        raise InputError(
            f"{name} was computed at {plural(len(points), 'point')}, {format_band(points[0], points[-1])}, "
            f"and not at {format_frequency(missing[0])}. With {geometry.pair.ports:,} ports it is too large "
            "to interpolate: add that point to the geometry's frequencies"
        )


def _covered(grid: Floats, whole: Floats, band: Floats, label: str, known: Floats, cells: str) -> Floats:
    """The points of `grid` within the `band` of measured cells. Tells of any left out or interpolated."""
    kept = inside(grid, *band)
    bands = f"{cells} cover {format_band(known[0], known[-1])}, and {label} {format_band(*whole[[0, -1]])}"
    if not kept.any():
        if not (own := known[inside(known, *band) & inside(known, whole[0], whole[-1])]).size:
            raise InputError(f"no shared frequency point: {bands}")
        warn(f"{bands}, with no point in the cells' band. Interpolating at their {plural(own.size, 'point')}")
        return own
    if not kept.all():
        warn(f"{bands}. Leaving out the {plural((~kept).sum(), 'point')} beyond the cells")
    if (between := grid[kept & ~nearest_points(known, grid)[1]]).size:
        warn(f"{cells} were not measured at {format_frequency(between[0])}, so their states are interpolated")
    return grid[kept]
