"""Bring data on different frequency grids onto one, never beyond the band that each covers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rfsim.arrays import Floats, Indices
from rfsim.errors import InputError, warn
from rfsim.networks.frequency import format_band, format_frequency

SAME_POINT = 1e-9
"""Frequencies closer than this, relative, are one point."""

_CHUNK_ENTRIES = 2**18


def locate(grid: ArrayLike, hz: float) -> int | None:
    """The index of the point `hz` in the increasing `grid`, or None if it has no such point."""
    index, found = nearest_points(np.asarray(grid, dtype=float), np.array([hz], dtype=float))
    return int(index[0]) if found[0] else None


def inside(grid: Floats, low: float, high: float) -> np.ndarray:
    return (grid >= low * (1 - SAME_POINT)) & (grid <= high * (1 + SAME_POINT))


def shared_grid(grids: Sequence[Floats], labels: Sequence[str]) -> Floats:
    """Every point of any of the increasing `grids` that lies in the band they all cover.

    Warns once if some grid lacks one of those points or reaches beyond them.
    """
    grids = [np.asarray(grid, dtype=float) for grid in grids]
    low, high = max(grid[0] for grid in grids), min(grid[-1] for grid in grids)
    if low > high * (1 + SAME_POINT):
        raise InputError(f"no shared frequency band: {_describe(grids, labels)}")
    shared = np.empty(0)
    for grid in grids:
        own = grid[inside(grid, low, high)]
        if shared.size:
            own = own[~nearest_points(shared, own)[1]]
        shared = np.union1d(shared, own)
    lacking = not all(nearest_points(grid, shared)[1].all() for grid in grids)
    if lacking or any(len(grid) != len(shared) for grid in grids):
        warn(
            f"the frequency grids differ: {_describe(grids, labels)}. Using the shared band, "
            f"{_describe_grid(shared)}" + (", and interpolating where a point is missing" if lacking else "")
        )
    return shared


def resample(f_from: ArrayLike, values: ArrayLike, f_to: ArrayLike, label: str) -> NDArray[Any]:
    """`values`, whose axis 0 runs over the increasing `f_from`, at the frequencies `f_to`.

    Points that exist are copied. Between them, each entry's local delay is taken out, a cubic is put
    through the four nearest points, and the delay is put back, so a rotating phase keeps its magnitude.
    """
    source, wanted = np.asarray(f_from, dtype=float), np.atleast_1d(np.asarray(f_to, dtype=float))
    data = np.asarray(values)
    data = data.astype(np.result_type(data, float), copy=False)
    index, found = nearest_points(source, wanted)
    if (outside := ~found & ~((wanted > source[0]) & (wanted < source[-1]))).any():
        raise InputError(
            f"{label} covers {format_band(source[0], source[-1])}, which leaves out "
            f"{format_frequency(wanted[outside][0])}; rfsim does not extrapolate"
        )
    result = data[index]
    missing = np.flatnonzero(~found)
    if not missing.size:
        return result
    flat = data.reshape(len(data), -1)
    # An entry is judged against its own peak, unless that is down in the noise of the others.
    peaks = abs(flat).max(axis=0)
    sizes = np.maximum(peaks, max(0.03 * peaks.max(), np.finfo(float).tiny))
    doubt = np.zeros(len(wanted))
    for points in np.array_split(missing, min(len(missing), 1 + missing.size * peaks.size // _CHUNK_ENTRIES)):
        between, doubt[points] = _interpolate(source, flat, wanted[points], sizes)
        result[points] = between.reshape(-1, *data.shape[1:])
    if doubt.max() > 1:
        above = np.searchsorted(source, wanted[doubt.argmax()])
        warn(
            f"{label}: its points are too coarse to interpolate faithfully, worst from "
            f"{format_band(source[above - 1], source[above])}; export it on a finer grid"
        )
    return result


def nearest_points(grid: Floats, wanted: Floats) -> tuple[Indices, NDArray[np.bool_]]:
    """For each wanted frequency, the nearest index of `grid` and whether that is the same point."""
    above = np.minimum(np.searchsorted(grid, wanted), len(grid) - 1)
    below = np.maximum(above - 1, 0)
    index = np.where(abs(grid[below] - wanted) < abs(grid[above] - wanted), below, above)
    return index, abs(grid[index] - wanted) <= SAME_POINT * grid[index]


def _interpolate(
    grid: Floats, data: NDArray[Any], wanted: Floats, sizes: Floats
) -> tuple[NDArray[Any], Floats]:
    """`data` (points, entries) at `wanted`, and for each a doubt that passes 1 where the grid is coarse."""
    # All but the last steps are once for each interval, about its lower end.
    upper, interval = np.unique(np.searchsorted(grid, wanted), return_inverse=True)
    window = np.clip(upper[:, None] + np.arange(-2, 2), 0, len(grid) - 1)
    nodes, samples = grid[window] - grid[upper - 1, None], data[window]
    delay = np.zeros(samples[:, 0].shape)
    steps = np.diff(nodes, axis=1)
    # A much closer neighbour would amplify noise, and a much farther one says nothing of this interval.
    near = (steps > steps[:, 1:2] / 5) & (steps < steps[:, 1:2] * 5)
    used = np.column_stack([near[:, 0], near[:, 1], near[:, 1], near[:, 2]])
    jump = (abs(samples[:, 2] - samples[:, 1]) / sizes).max(axis=1)
    if np.iscomplexobj(data):
        for _ in range(1 if np.allclose(steps * near, steps[:, 1:2] * near) else 4):
            turns = samples[:, 1:] * samples[:, :-1].conj() * near[..., None]
            weights = abs(turns)
            span = (weights * steps[..., None]).sum(axis=1)
            rate = np.angle(turns.sum(axis=1)) * weights.sum(axis=1) / np.where(span > 0, span, 1)
            samples = samples * np.exp(-1j * rate[:, None] * nodes[..., None])
            delay += rate
    offsets = wanted - grid[upper - 1][interval]
    nodes, used, jump = nodes[interval] - offsets[:, None], used[interval], jump[interval]
    lagrange = used.astype(float)
    for j in range(4):
        for m in set(range(4)) - {j}:
            both = used[:, j] & used[:, m]
            lagrange[both, j] *= nodes[both, m] / (nodes[both, m] - nodes[both, j])
    chord = np.array([[0, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 0]])
    weights = np.stack([lagrange, lagrange - nodes @ chord / steps[interval, 1:2]], axis=1)
    curve, off_chord = (weights @ samples[interval]).swapaxes(0, 1)
    bend = (abs(off_chord) / sizes).max(axis=1)
    if delay.any():
        curve = curve * np.exp(1j * (delay[interval] * offsets[:, None]))
    # A jump of 1.4 is a quarter turn. Two points alone show no bend, so they are allowed only 30°.
    return curve, np.maximum(bend / 0.03, jump / np.where(used.sum(axis=1) > 2, 1.4, 0.5))


def _describe_grid(grid: Floats) -> str:
    return f"{format_band(grid[0], grid[-1])} ({len(grid)} point{'s' * (len(grid) != 1)})"


def _describe(grids: Sequence[Floats], labels: Sequence[str]) -> str:
    """Each distinct grid once, with the first few labels that have it."""
    groups: dict[bytes, tuple[Floats, dict[str, None]]] = {}
    for grid, label in zip(grids, labels, strict=True):
        groups.setdefault(grid.tobytes(), (grid, {}))[1][label] = None
    return "; ".join(
        ", ".join(list(names)[:4])
        + (f" and {len(names) - 4} more" if len(names) > 4 else "")
        + f": {_describe_grid(grid)}"
        for grid, names in groups.values()
    )
