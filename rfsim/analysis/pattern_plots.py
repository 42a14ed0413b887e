"""Plots of far-field patterns. `rfsim.plots` offers them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from rfsim.analysis.axes import started
from rfsim.analysis.pattern import Pattern
from rfsim.arrays import Floats, whole_number
from rfsim.errors import InputError
from rfsim.radiation.lobes import decibels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Plane = Literal["azimuth", "elevation"]
RANGE_DB = 40
MOST_CURVES = 10


def cut_angles(found: Pattern, plane: Plane, column: int) -> tuple[Floats, Floats]:
    """The azimuths and the elevations of a cut through the peak of the input with the index `column`."""
    if plane not in ("azimuth", "elevation"):
        raise InputError(f'plane must be "azimuth" or "elevation", not {plane!r}')
    steps = 360 * int(np.ceil(found.size[int(plane == "elevation")] / 16))
    peak, angles = found.figures[column], np.linspace(-90, 90, steps + 1)
    if plane == "azimuth":
        return angles, np.full(len(angles), np.nan_to_num(peak.peak_elevation_deg))
    return np.full(len(angles), np.nan_to_num(peak.peak_azimuth_deg)), angles


def cut_axes(ax: Axes | None, plane: Plane, peak_dbi: float) -> Axes:
    ax = started(ax, xlabel=f"{plane.capitalize()} (°)", ylabel="Realised gain (dBi)", xlim=(-90, 90))
    ax.set(xticks=range(-90, 91, 30), ylim=(peak_dbi - RANGE_DB, peak_dbi + 3))
    return ax


def pattern_cut(found: Pattern, plane: Plane = "azimuth", *, ax: Axes | None = None) -> Axes:
    """Draw the gain of the pattern `found` in the cut through each input's peak.

    `plane` is "azimuth" or "elevation". At most the first ten inputs are drawn.
    """
    columns = range(min(found.inputs, MOST_CURVES))
    cuts = [cut_angles(found, plane, column) for column in columns]
    ax = cut_axes(ax, plane, max(found.figures[column].peak_gain_dbi for column in columns))
    for column, angles in enumerate(cuts):
        ax.plot(angles[plane == "elevation"], found.at(*angles)[column], label=str(column + 1), linewidth=1.2)
    if len(cuts) > 1:
        ax.legend(title="Input", fontsize=8)
    return ax


def pattern_map(found: Pattern, input: int = 1, *, ax: Axes | None = None) -> Axes:
    """Draw the gain of the pattern `found` over the hemisphere, for one `input`, counted from 1.

    The hemisphere is projected on the face's plane, so that a lobe keeps its shape as it is steered.
    """
    column = whole_number(input, "input", 1, found.inputs) - 1
    v, w = (np.linspace(-1, 1, int(np.clip(10 * size, 241, 801))) for size in found.size)
    gains = decibels((abs(found.column(column).on_grid(v, w)[0]) ** 2).sum(axis=0))
    peak = found.figures[column].peak_gain_dbi
    ax = started(ax, grid=False, xlabel="Azimuth (°)", ylabel="Elevation (°)")
    shown = np.where(v**2 + w[:, None] ** 2 < 1, gains, np.nan)
    drawn = ax.imshow(shown, extent=(-1, 1, -1, 1), origin="lower", vmin=peak - RANGE_DB, vmax=peak)
    marks, along = np.arange(-60, 61, 30), np.radians(np.linspace(-90, 90, 91))
    for mark in np.radians(marks):
        ax.plot(np.cos(along) * np.sin(mark), np.sin(along), "w", linewidth=0.4, alpha=0.6)
        ax.plot(np.cos(mark) * np.array([-1, 1]), [np.sin(mark)] * 2, "w", linewidth=0.4, alpha=0.6)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(np.sin(np.radians(marks)), labels=[str(mark).replace("-", "−") for mark in marks])
    ax.figure.colorbar(drawn, ax=ax, label="Realised gain (dBi)")
    return ax
