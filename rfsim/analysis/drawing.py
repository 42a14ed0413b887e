"""A picture of a model: its sources, its layers coloured by their settings, and its probes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from rfsim.analysis.axes import phase_bar, phase_colours, started
from rfsim.arrays import Floats
from rfsim.cells.banks import Bank
from rfsim.cells.base import Cell
from rfsim.models.base import Model
from rfsim.tuning.objective import require_model

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LAYERS = 9
# A face is seen from the side: its y axis runs this far across the page and this far up it.
ACROSS, UP = 0.6, 0.4


def stack(
    model: Model,
    settings: ArrayLike,
    shapes: Sequence[Sequence[int]] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw the layers of `model` in order, not to scale, with each cell coloured by its phase.

    `shapes` gives the (ny, nz) of each layer. Without it, each face is drawn as nearly square as it can be.
    """
    require_model(model)
    shapes = model.banks.shaped(shapes)
    ax, count = started(ax, grid=False), len(model.banks)
    shown: list[int | None] = list(range(count))
    if count > MOST_LAYERS:
        shown[MOST_LAYERS - 3 : -2] = [None]
    layers = list(model.banks.by_cell(model.banks.checked(settings)))
    frequency = model.frequencies[model.middle]
    for x, q in enumerate(shown, 1):
        if q is None:
            ax.text(x, 0, "…", ha="center", fontsize=20)
            continue
        bank, values = layers[q]
        ny, nz = shapes[q] if shapes else squarest(bank.elements)
        z, y = np.meshgrid(np.linspace(-0.5, 0.5, nz + 1), np.linspace(-0.5, 0.5, ny + 1), indexing="ij")
        edges = {"edgecolors": "white", "linewidth": 0.3} if max(ny, nz) * max(4, len(shown)) <= 64 else {}
        colours = phase_colours(_element_phases(bank, values, frequency).reshape(nz, ny))
        ax.pcolormesh(x + ACROSS * y, z + UP * y, colours, **edges)  # type: ignore[arg-type]
        corners = np.ix_([0, -1], [0, -1])
        outline = (part[corners].ravel()[[0, 1, 3, 2, 0]] for part in (x + ACROSS * y, z + UP * y))
        ax.plot(*outline, color="0.3", linewidth=0.7)
        _caption(ax, x, f"Layer {q + 1}", f"{ny}×{nz}" if shapes else bank.elements)
    for x, name, ports, way in (
        (0, "Inputs", model.inputs, 1),
        (len(shown) + 1, "Outputs", model.outputs, -1),
    ):
        heights = np.linspace(-0.45, 0.45, min(ports, 16) + 2)[1:-1]
        ax.plot(np.full(len(heights), x), heights, ">", color="C0", markersize=5)
        ends = sorted([x + 0.15 * way, x + 0.6 * way])
        ax.annotate("", (ends[1], 0), (ends[0], 0), arrowprops={"arrowstyle": "->", "color": "0.4"})
        _caption(ax, x, name, ports)
    margin = max(0.4, (5 - len(shown)) / 2)
    ax.set(xlim=(-margin, len(shown) + 1 + margin), ylim=(-1.1, 0.75))
    ax.set_axis_off()
    states = [state_phases(cell, frequency) if len(cell.parts) == 1 else None for cell in model.cells]
    alike = all(np.array_equal(phases, states[0]) for phases in states)  # type: ignore[arg-type]
    phase_bar(ax, states[0] if alike else None, fraction=0.04, shrink=0.8)
    return ax


def state_phases(cell: Cell, frequency: float) -> Floats | None:
    """The phase in degrees of each state of a discrete cell, as settings.csv gives it; else None."""
    if cell.states is None:
        return None
    values = np.repeat(cell.states[:, None], len(cell.parts), axis=1)
    return _phases(cell, values, frequency)


def _phases(cell: Cell, values: Floats, frequency: float) -> Floats:
    if cell.unit == "phase":
        return np.degrees(values[:, 0]) % 360
    return np.angle(cell.scattering(values, frequency)[:, -1, 0], deg=True) % 360


def _element_phases(bank: Bank, values: Floats, frequency: float) -> Floats:
    if len(bank.cell.parts) == 1 and bank.count == bank.elements:
        return _phases(bank.cell, values, frequency)
    # Of each element's own path: through the layer, or back from a surface of one face.
    paths = bank.cell.scattering(values, frequency)[:, -(bank.cell.ports // bank.sides) :]
    return np.angle(paths.diagonal(axis1=1, axis2=2), deg=True)


def squarest(elements: int) -> tuple[int, int]:
    """A guess at the (ny, nz) of a face."""
    nz = max(n for n in range(1, int(np.sqrt(elements)) + 1) if not elements % n)
    return elements // nz, nz


def _caption(ax: Axes, x: int, name: str, size: object) -> None:
    ax.text(x, -0.78, f"{name}\n{size}", ha="center", va="top", fontsize=9)
