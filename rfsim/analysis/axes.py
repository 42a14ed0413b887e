"""Axes as rfsim's plots all want them. Matplotlib is imported only once something is drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Logarithmic axes cannot show an exact zero.
LEAST = 1e-32
_MOST_BANDS = 64
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def started(ax: Axes | None, grid: bool = True, **properties: Any) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    ax.set(**properties)
    if grid:
        ax.grid(alpha=0.3)
    return ax


def image(ax: Axes, values: Floats, label: str, upward: bool = False, **style: Any) -> Axes:
    """`values` as coloured cells whose rows and columns count from 1. A `label` adds a colour bar."""
    from matplotlib.ticker import MaxNLocator

    rows, columns = values.shape[:2]
    ends = (0.5, rows + 0.5) if upward else (rows + 0.5, 0.5)
    origin: Literal["lower", "upper"] = "lower" if upward else "upper"
    drawn = ax.imshow(
        values,
        extent=(0.5, columns + 0.5, ends[0], ends[1]),
        origin=origin,
        interpolation="nearest",
        **{"aspect": "auto", **style},
    )
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    if label:
        ax.figure.colorbar(drawn, ax=ax, label=label)
    return ax


def phase_colours(degrees: ArrayLike) -> Floats:
    """The RGBA colour of each phase. Every picture of a phase uses these, so one colour is one phase."""
    from matplotlib import colormaps

    # Without the rounding, 360° less a rounding error would not get the colour of 0°.
    return colormaps["twilight"](np.asarray(degrees, float).round(6) % 360 / 360)


def phase_image(
    ax: Axes,
    degrees: Floats,
    *,
    states: Floats | None = None,
    span: tuple[float, float] = (0, 360),
    label: str = "Phase (°)",
    upward: bool = False,
    **style: Any,
) -> Axes:
    """A matrix of phases as coloured cells, hatched where it is NaN. A `label` adds a `phase_bar`."""
    if np.isnan(degrees).any():
        ax.patch.set(hatch="////", edgecolor="0.75")
    rows, columns = degrees.shape
    image(ax, phase_colours(degrees), "", upward, **style)
    if max(rows, columns) <= 32:
        ax.vlines(np.arange(1, columns) + 0.5, 0.5, rows + 0.5, color="white", linewidth=0.6)
        ax.hlines(np.arange(1, rows) + 0.5, 0.5, columns + 0.5, color="white", linewidth=0.6)
    if label:
        phase_bar(ax, states, span, label)
    return ax


def phase_bar(
    ax: Axes,
    states: Floats | None = None,
    span: tuple[float, float] = (0, 360),
    label: str = "Phase (°)",
    **placing: Any,
) -> None:
    """A colour bar over `span`, in degrees; or, for the phases of discrete `states`, a band for each code."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, Normalize

    if states is None or len(states) > _MOST_BANDS:
        colours = ListedColormap(phase_colours(np.linspace(*span, 256)))
        ticks = range(0, 361, 90) if span == (0, 360) else None
        scale = ScalarMappable(Normalize(*span), colours)
        ax.figure.colorbar(scale, ax=ax, label=label, ticks=ticks, **placing)
        return
    scale = ScalarMappable(Normalize(-0.5, len(states) - 0.5), ListedColormap(phase_colours(states)))
    edges = np.arange(len(states) + 1) - 0.5
    bar = ax.figure.colorbar(scale, ax=ax, label="Code: phase", boundaries=edges, **placing)
    codes = range(0, len(states), -(-len(states) // 8))
    bar.set_ticks(codes, labels=[f"{code}: {round(states[code], 1) % 360:.4g}°" for code in codes])
    bar.minorticks_off()


def over_ghz(ax: Axes | None, label: str) -> Axes:
    ax = started(ax, xlabel="Frequency (GHz)", ylabel=label)
    scaled(ax, "x", False)
    return ax


def scaled(ax: Axes, axis: Literal["x", "y"], logarithmic: bool) -> None:
    """Few and plain ticks for what has been drawn. A narrow logarithmic axis has none, so it stays linear."""
    from matplotlib.ticker import LogLocator, NullLocator

    low, high = getattr(ax.dataLim, f"interval{axis}")
    if logarithmic and high > 20 * low and high > 0:
        ax.set(**{f"{axis}scale": "log"})
        ticks = getattr(ax, f"{axis}axis")
        ticks.set_major_locator(LogLocator(numticks=7))
        ticks.set_minor_locator(NullLocator())
        # Matplotlib's own powers of ten go through its formula parser, which takes half a second to start.
        ticks.set_major_formatter(lambda value, _: "10" + f"{np.log10(value):.0f}".translate(_RAISED))
    else:
        ax.locator_params(axis=axis, nbins=4 if axis == "x" else 5)
        ax.ticklabel_format(axis=axis, useOffset=False, scilimits=(-3, 5))
