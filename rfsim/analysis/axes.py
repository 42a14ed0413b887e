"""Axes as rfsim's plots all want them. Matplotlib is imported only once something is drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from rfsim.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Logarithmic axes cannot show an exact zero.
LEAST = 1e-32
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
    """`values` as coloured cells whose rows and columns count from 1. A `label` adds a scale."""
    from matplotlib.ticker import MaxNLocator

    rows, columns = values.shape
    ends = (0.5, rows + 0.5) if upward else (rows + 0.5, 0.5)
    origin: Literal["lower", "upper"] = "lower" if upward else "upper"
    drawn = ax.imshow(
        values,
        extent=(0.5, columns + 0.5, ends[0], ends[1]),
        origin=origin,
        aspect="auto",
        interpolation="nearest",
        **style,
    )
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    ticks = np.linspace(style["vmin"], style["vmax"], 5).tolist() if label.startswith("Phase") else None
    if label:
        ax.figure.colorbar(drawn, ax=ax, label=label, ticks=ticks)
    return ax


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
