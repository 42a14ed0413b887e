"""A model's fixed networks, and the one frequency grid that they and its cells share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import skrf

from rfsim.arrays import Complex, Floats
from rfsim.cells.base import Cell
from rfsim.errors import InputError, warn
from rfsim.networks.align import SAME_POINT, locate, resample, shared_grid
from rfsim.networks.convert import renormalized
from rfsim.networks.frequency import format_band, format_frequency


@dataclass(frozen=True, eq=False)
class Fixed:
    """A network that tuning does not change, on the model's grid and at its impedance."""

    s: Complex
    name: str
    port_names: tuple[str, ...] | None = None
    comments: str | None = None

    def __post_init__(self) -> None:
        self.s.flags.writeable = False


def each_once(change: Callable[[Any], Any], items: Sequence[Any]) -> tuple[Any, ...]:
    """`change` applied to `items`. A repeated object is changed once, and stays one object."""
    changed = {id(item): change(item) for item in {id(item): item for item in items}.values()}
    return tuple(changed[id(item)] for item in items)


def on_one_grid(
    networks: Sequence[skrf.Network], labels: Sequence[str], cells: Sequence[Cell], z0: float
) -> tuple[Floats, tuple[Fixed, ...]]:
    """The grid that `networks` and `cells` share, and copies of the networks on it, at `z0`."""
    grid = shared_grid([network.f for network in networks], labels)
    measured = [(q, c.frequencies) for q, c in enumerate(cells, 1) if c.frequencies is not None]
    for layer, known in {id(known): (q, known) for q, known in reversed(measured)}.values():
        grid = _covered(grid, labels[0], known, f"layer {layer}'s cells")
    label_of = {id(n): label for n, label in reversed(list(zip(networks, labels, strict=True)))}

    def taken(network: skrf.Network) -> Fixed:
        label = label_of[id(network)]
        s = resample(network.f, renormalized(network, z0).s, grid, label)
        names = None if network.port_names is None else tuple(map(str, network.port_names))
        return Fixed(np.ascontiguousarray(s), label, names, network.comments)

    return grid, each_once(taken, networks)


def resampled(points: Floats, parts: tuple[Fixed, ...], wanted: Floats) -> tuple[Floats, tuple[Fixed, ...]]:
    """`parts`, which hold `points`, at the `wanted` ones instead; the same objects if nothing changes."""
    places = [locate(points, f) for f in wanted]
    grid = np.unique([f if i is None else points[i] for f, i in zip(wanted, places, strict=True)])
    if np.array_equal(grid, points):
        return points, parts
    given = each_once(lambda part: replace(part, s=resample(points, part.s, grid, part.name)), parts)
    if None in places:
        warn(
            f"interpolating {parts[0].name} and the rest at {places.count(None)} point(s) "
            f"that they do not hold, such as {format_frequency(wanted[places.index(None)])}"
        )
    return grid, given


def inside(grid: Floats, low: float, high: float) -> np.ndarray:
    return (grid >= low * (1 - SAME_POINT)) & (grid <= high * (1 + SAME_POINT))


def _covered(grid: Floats, label: str, known: Floats, cells: str) -> Floats:
    """The points of `grid` within the band of measured cells. Tells of any left out or interpolated."""
    kept = inside(grid, known[0], known[-1])
    bands = f"{cells} cover {format_band(known[0], known[-1])}, and {label} {format_band(grid[0], grid[-1])}"
    if not kept.any():
        raise InputError(f"no shared frequency point: {bands}")
    if not kept.all():
        warn(f"{bands}. Leaving out the {(~kept).sum()} point(s) beyond the cells")
    if between := [f for f in grid[kept] if locate(known, f) is None]:
        warn(f"{cells} were not measured at {format_frequency(between[0])}, so their states are interpolated")
    return grid[kept]
