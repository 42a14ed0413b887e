"""A picture of a model: its sources, its layers coloured by their settings, and its probes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from rfsim.analysis.axes import phase_bar, phase_colours, started
from rfsim.arrays import Floats
from rfsim.cells.banks import Bank, require_model
from rfsim.cells.base import Cell
from rfsim.models.base import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LAYERS = 9
SCHEMATIC = "A schematic: angles and distances are not the real ones"
# A face is seen from the side: its y axis runs this far across the page and this far up it.
ACROSS, UP = 0.6, 0.4


def stack(
    model: Model,
    settings: ArrayLike,
    shapes: Sequence[Sequence[int]] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw the layers of `model` in order, as a schematic, with each cell coloured by its phase.

    `shapes` gives the (ny, nz) of each layer. Without it, each face is drawn as nearly square as it can be.
    """
    require_model(model)
    shapes = model.banks.shaped(shapes) or model.shapes
    ax, count = started(ax, grid=False), len(model.banks)
    shown: list[int | None] = list(range(count))
    if count > MOST_LAYERS:
        shown[MOST_LAYERS - 3 : -2] = [None]
    layers = list(model.banks.by_cell(model.banks.checked(settings)))
    frequency = model.frequencies[model.middle]
    # Imported patterns may be those of any antenna.
    lone = "Reflecting surface" if model.radiation is None or model.radiation.in_front else "Loads"
    for x, q in enumerate(shown, 1):
        if q is None:
            ax.text(x, 0, "…", ha="center", fontsize=20)
            continue
        bank, values = layers[q]
        ny, nz = shapes[q] if shapes else squarest(bank.places)
        z, y = np.meshgrid(np.linspace(-0.5, 0.5, nz + 1), np.linspace(-0.5, 0.5, ny + 1), indexing="ij")
        edges = {"edgecolors": "white", "linewidth": 0.3} if max(ny, nz) * max(4, len(shown)) <= 64 else {}
        colours = phase_colours(_element_phases(bank, values, frequency).reshape(nz, ny))
        ax.pcolormesh(x + ACROSS * y, z + UP * y, colours, **edges)  # type: ignore[arg-type]
        corners = np.ix_([0, -1], [0, -1])
        outline = (part[corners].ravel()[[0, 1, 3, 2, 0]] for part in (x + ACROSS * y, z + UP * y))
        ax.plot(*outline, color="0.3", linewidth=0.7)
        _caption(
            ax,
            x,
            lone if count == bank.sides == 1 else f"Layer {q + 1}",
            f"{ny}×{nz}" if shapes else bank.places,
        )
    if reflects := all(bank.sides == 1 for bank in model.banks):
        _end(ax, "Inputs", model.inputs, (-0.5, 0.5), (0.6, 0.1), True)
        _end(ax, "Outputs", model.outputs, (-0.5, -0.45), (0.6, -0.15), False)
    else:
        _end(ax, "Inputs", model.inputs, (0, 0), (0.6, 0), True)
        _end(ax, "Outputs", model.outputs, (len(shown) + 1, 0), (len(shown) + 0.4, 0), False)
    margin = max(0.4 if model.outputs else 0.6, (5 - len(shown)) / 2, 1.5 * reflects)
    ax.set(xlim=(-margin, len(shown) + 1 + margin), ylim=(-1.1, 0.75))
    ax.set_axis_off()
    ax.set_title(SCHEMATIC, fontsize=11)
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
    if len(bank.cell.parts) == 1 and bank.count == bank.places:
        return _phases(bank.cell, values, frequency)
    # Of each element's own path: through the layer, or back from a surface of one face.
    paths = bank.cell.scattering(values, frequency)[:, -(bank.cell.ports // bank.sides) :]
    return np.angle(paths.diagonal(axis1=1, axis2=2), deg=True)


def squarest(elements: int) -> tuple[int, int]:
    """A guess at the (ny, nz) of a face."""
    nz = max(n for n in range(1, int(np.sqrt(elements)) + 1) if not elements % n)
    return elements // nz, nz


def _end(
    ax: Axes, name: str, ports: int, place: tuple[float, float], face: tuple[float, float], sends: bool
) -> None:
    """The inputs or the outputs at `place`, with an arrow to or from the `face`. No ports mean a beam."""
    (x, y), away = place, np.subtract(place, face) / np.hypot(*np.subtract(place, face))
    if ports:
        heights = np.linspace(-0.45, 0.45, min(ports, 16) + 2)[1:-1] * (0.5 if y else 1)
        ax.plot(
            np.full(len(heights), x), y + heights, "<" if y and not sends else ">", color="C0", markersize=5
        )
        tail, head = (place - 0.15 * away, face)[:: 1 if sends else -1]
        ax.annotate(
            "", (head[0], head[1]), (tail[0], tail[1]), arrowprops={"arrowstyle": "->", "color": "0.4"}
        )
    else:
        angles = np.linspace(-0.9, 0.9, 121)
        lobes = complex(*np.subtract(place, face)) * np.sqrt(abs(np.sinc(angles / 0.3))) * np.exp(1j * angles)
        ax.fill(face[0] + lobes.real, face[1] + lobes.imag, color="C0", alpha=0.5, linewidth=0)
    label, count = (name, ports) if ports else ("Far field", "")
    if y:
        ax.text(x - 0.12, y, f"{label}\n{count}".strip(), ha="right", va="center", fontsize=9)
    else:
        _caption(ax, x, label, count)


def _caption(ax: Axes, x: float, name: str, size: object) -> None:
    ax.text(x, -0.78, f"{name}\n{size}", ha="center", va="top", fontsize=9)
