"""Plots of far-field patterns. `rfsim.plots` offers them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from rfsim.analysis.axes import started
from rfsim.analysis.pattern import Pattern
from rfsim.arrays import Floats, whole_number
from rfsim.errors import InputError
from rfsim.geometry.directions import AZIMUTH_ELEVATION, THETA_PHI, Angles
from rfsim.radiation.lobes import decibels
from rfsim.radiation.mask import Mask
from rfsim.radiation.polarisation import OPPOSITE, gains

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Plane = Literal["azimuth", "elevation", "theta", "phi"]
RANGE_DB = 40
MOST_CURVES = 10
# Within this angle of a pole, a turn in φ stays inside the beam and shows nothing.
NEAR_POLE_DEG = 5


class Cut(NamedTuple):
    """Directions along which the first (0) or second (1) of two `angles` runs. The other is `fixed`."""

    angles: Angles
    which: int
    fixed: float
    running: Floats

    @classmethod
    def at(cls, found: Pattern, plane: str, fixed: float) -> Cut:
        angles, which = _named(plane)
        upward = plane in ("elevation", "theta")
        low, high = (-90, 90) if found.field.in_front or plane == "elevation" else (-180, 180)
        if found.field.in_front and plane == "theta":
            low, high = 0, 180
        steps = 2 * (high - low) * int(np.ceil(found.size[int(upward)] / 16))
        return cls(angles, which, fixed, np.linspace(low, high, steps + 1))

    @classmethod
    def through(cls, found: Pattern, plane: str, direction: Floats) -> Cut:
        angles, which = _named(plane)
        return cls.at(found, plane, float(angles.of(direction)[1 - which]))

    @property
    def pair(self) -> tuple[Floats, Floats]:
        fixed = np.full(len(self.running), self.fixed)
        return (fixed, self.running) if self.which else (self.running, fixed)

    @property
    def directions(self) -> Floats:
        return self.angles.vectors(*self.pair)

    @property
    def title(self) -> str:
        running, fixed = self.angles.symbols[self.which], self.angles.symbols[1 - self.which]
        return f"Cut in {running}, at {fixed} {round(self.fixed, 1) + 0.0:g}°"

    def gain_dbi(self, found: Pattern, column: int, polarization: str | None = None) -> Floats:
        """It is NaN where the pattern is not known."""
        directions = self.directions
        levels = decibels(
            gains(found.values(directions)[[column]], directions, polarization or found.polarization)
        )
        return np.where(found.field.covers(directions), levels[0], np.nan)


def _named(plane: str) -> tuple[Angles, int]:
    for angles in (AZIMUTH_ELEVATION, THETA_PHI):
        if plane in angles.names:
            return angles, angles.names.index(plane)
    raise InputError(f'plane must be "azimuth", "elevation", "theta" or "phi", not {plane!r}')


def principal_cuts(found: Pattern, column: int, angles: Angles) -> list[Cut]:
    """Two that cross at the peak of the input with the index `column`."""
    first, second = (Cut.through(found, plane, found.peaks[column]) for plane in angles.names)
    if angles == THETA_PHI and abs(second.fixed - 90) > 90 - NEAR_POLE_DEG:
        second = first._replace(fixed=first.fixed + 90)
    return [first, second]


def mask_cuts(found: Pattern, mask: Mask) -> list[Cut]:
    """One along each region of `mask`, through its middle, and two through a region that is an area."""
    places: dict[tuple[int, float], None] = {}
    for region in sorted(mask.regions, key=lambda one: -one.low.max()):
        running = [which for which in (0, 1) if np.ptp(region[which])]
        places |= dict.fromkeys((which, float(region[1 - which].mean())) for which in running)
    cuts = [Cut.at(found, mask.angles.names[which], fixed) for which, fixed in places]
    return cuts or [Cut.through(found, plane, mask.centre) for plane in mask.angles.names]


def cut_axes(ax: Axes | None, cut: Cut, peak_dbi: float, polar: bool = False) -> Axes:
    """With `polar`, the angles to plot are in radians."""
    name, limits = cut.angles.titles[cut.which], (peak_dbi - RANGE_DB, peak_dbi + 3)
    label, (low, high) = f"{name} (°)", cut.running[[0, -1]]
    if not polar:
        ax = started(ax, xlabel=label, ylabel="Realised gain (dBi)", xlim=(low, high))
        ax.set(xticks=np.linspace(low, high, 7), ylim=limits)
        return ax
    if (ax := started(ax, grid=False)).name != "polar":
        ax.set_axis_off()
        ax = ax.inset_axes((0, -0.06, 1, 1), projection="polar")
    ax.set(theta_zero_location="N", theta_direction=-1, xlim=np.radians([low, high]), ylim=limits)
    # Styles come first, while there is only one tick to restyle.
    ax.tick_params(labelsize=8, pad=0)
    ax.grid(alpha=0.3)
    marks = np.arange(low + 30 * (high - low == 360), high + 1, 30)
    ax.set_xticks(np.radians(marks), [f"{mark:g}°".replace("-", "−") for mark in marks])
    ax.set_yticks(10 * np.arange(np.ceil(limits[0] / 10), np.floor(limits[1] / 10) + 1))
    return ax


def pattern_cut(
    found: Pattern, plane: Plane = "azimuth", *, polar: bool = False, ax: Axes | None = None
) -> Axes:
    """Draw the gain of the pattern `found` in the cut through each input's peak.

    `plane` names the angle that runs: "azimuth", "elevation", "theta" or "phi". `polar` draws it round a
    circle, in dBi. At most the first ten inputs are drawn, and a lone input gets its cross-polar curve.
    """
    return draw_cuts(found, [Cut.through(found, plane, peak) for peak in found.peaks], polar=polar, ax=ax)


def draw_cuts(
    found: Pattern,
    cuts: Sequence[Cut],
    *,
    polar: bool = False,
    mask: tuple[Mask, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """`cuts` has one for each input. A `mask` comes with its level in dBi."""
    cuts = cuts[:MOST_CURVES]
    peak = max(found.figures[column].peak_gain_dbi for column in range(len(cuts)))
    ax, unit = cut_axes(ax, cuts[0], peak, polar), np.radians(1) if polar else 1
    # A polar curve that falls past the centre would come out on the other side.
    floor = peak - RANGE_DB if polar else -np.inf
    for column, cut in enumerate(cuts):
        label = str(column + 1) if len(cuts) > 1 else found.polarization
        ax.plot(
            unit * cut.running, np.maximum(cut.gain_dbi(found, column), floor), label=label, linewidth=1.2
        )
    if len(cuts) == 1 and not np.isnan((purity := found.purity(0, found.peaks[0])).cross_polar_db):
        cross = cuts[0].gain_dbi(found, 0, name := OPPOSITE[purity.co_polar])
        if (cross > peak - RANGE_DB).any():
            ax.plot(
                unit * cuts[0].running,
                np.maximum(cross, floor),
                "--",
                label=f"{name} (cross-polar)",
                linewidth=1,
            )
    if mask is not None:
        for limit, beyond, label in zip(
            mask[0].limits(*cuts[0].pair), (-500, 500), ("mask", ""), strict=True
        ):
            edge = np.where(np.isfinite(limit), limit + mask[1], np.nan)
            ax.fill_between(cuts[0].running, edge, beyond, color="C3", alpha=0.2, linewidth=0, label=label)
    if len(ax.get_legend_handles_labels()[0]) > 1 and not polar:
        ax.legend(title="Input" if len(cuts) > 1 else None, fontsize=8)
    return ax


def pattern_map(found: Pattern, input: int = 1, *, ax: Axes | None = None) -> Axes:
    """Draw the gain of the pattern `found` in all directions, for one `input`, counted from 1.

    The hemisphere before a face is projected on its plane, so that a lobe keeps its shape as it is steered.
    Imported patterns are drawn over θ and φ.
    """
    column = whole_number(input, "input", 1, found.inputs) - 1
    peak = found.figures[column].peak_gain_dbi
    if not found.field.in_front:
        return _sphere_map(found, column, peak, ax)
    v, w = (np.linspace(-1, 1, int(np.clip(10 * size, 241, 801))) for size in found.size)
    levels = decibels((abs(found.column(column).on_grid(v, w)[0]) ** 2).sum(axis=0))
    ax = started(ax, grid=False, xlabel="Azimuth (°)", ylabel="Elevation (°)")
    shown = np.where(v**2 + w[:, None] ** 2 < 1, levels, np.nan)
    drawn = ax.imshow(shown, extent=(-1, 1, -1, 1), origin="lower", vmin=peak - RANGE_DB, vmax=peak)
    marks, along = np.arange(-60, 61, 30), np.radians(np.linspace(-90, 90, 91))
    for mark in np.radians(marks):
        ax.plot(np.cos(along) * np.sin(mark), np.sin(along), "w", linewidth=0.4, alpha=0.6)
        ax.plot(np.cos(mark) * np.array([-1, 1]), [np.sin(mark)] * 2, "w", linewidth=0.4, alpha=0.6)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(np.sin(np.radians(marks)), labels=[str(mark).replace("-", "−") for mark in marks])
    ax.figure.colorbar(drawn, ax=ax, label="Realised gain (dBi)")
    return ax


def _sphere_map(found: Pattern, column: int, peak: float, ax: Axes | None) -> Axes:
    """What is not known is left blank, and so is the half below a ground."""
    levels = np.where(found.gain_dbi[column] > peak - 200, found.gain_dbi[column], np.nan)
    ax = started(
        ax, grid=False, xlabel="φ (°)", ylabel="θ (°)", xticks=range(-360, 361, 60), yticks=range(0, 181, 30)
    )
    drawn = ax.pcolormesh(
        found.phi_deg, found.theta_deg, levels, vmin=peak - RANGE_DB, vmax=peak, rasterized=True
    )
    shown = found.theta_deg[~np.isnan(levels).all(axis=1)]
    ax.set(xlim=found.phi_deg[[0, -1]], ylim=(shown.max(initial=1), shown.min(initial=180)))
    ax.figure.colorbar(drawn, ax=ax, label="Realised gain (dBi)")
    return ax
