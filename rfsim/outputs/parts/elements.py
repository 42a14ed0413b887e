"""elements.csv: for each element, the ports that its cell goes on, its setting, its load and its place."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
from rfsim.bench.data.settings_checks import Shapes
from rfsim.bench.data.settings_file import setting_rows
from rfsim.cells.banks import Bank
from rfsim.files.tables import write_table
from rfsim.geometry.layout import Layout
from rfsim.geometry.lengths import millimetres
from rfsim.models.base import Model
from rfsim.outputs.parts.netlist import Netlist

Columns = dict[str, Sequence[Any]]
_SETTING = ("phase_deg", "state", "control", "code")
# Closer than this to an open or to a lossless load, the difference is rounding.
_ROUNDING = 1e-14


def write_elements(
    netlist: Netlist,
    tuned: Model,
    settings: Floats,
    path: Path,
    *,
    shapes: Shapes | None,
    layout: Layout | None,
    with_files: bool,
) -> None:
    """The loads are those at the middle frequency of the `tuned` model."""
    hz = float(tuned.frequencies[tuned.middle])
    rows, layers = iter(setting_rows(tuned, settings, None)), list[Columns]()
    for q, (bank, s) in enumerate(zip(tuned.banks, tuned.banks.matrices(settings, hz), strict=True)):
        own = [next(rows) for _ in range(bank.count * len(bank.cell.parts))]
        columns: Columns = {"layer": [q + 1] * bank.places, "element": range(1, bank.places + 1)}
        columns |= _ports(netlist, q, with_files)
        if bank.count == bank.places:
            columns |= _settings(own, bank.cell.parts)
            columns |= {"frequency_hz": [hz] * bank.places, "z0_ohm": [tuned.z0] * bank.places}
            columns |= _load(bank, s, tuned.z0)
        else:
            # The settings of a group, and its matrix, belong to no one element.
            columns["cell"] = (np.arange(bank.places) * bank.count // bank.places + 1).tolist()
        if shapes is not None:
            z, y = np.divmod(np.arange(bank.places), shapes[q][0])
            columns |= {"y": (y + 1).tolist(), "z": (z + 1).tolist()}
        layers.append(columns if layout is None else columns | _places(layout, q))
    header = list(dict.fromkeys(name for columns in layers for name in columns))
    lines = (
        line
        for bank, columns in zip(tuned.banks, layers, strict=True)
        for line in zip(*(columns.get(name, [None] * bank.places) for name in header), strict=True)
    )
    write_table(path, header, lines)


def _ports(netlist: Netlist, layer: int, with_files: bool) -> Columns:
    columns: Columns = {}
    model, names = netlist.model, netlist.model.face_names(layer)
    for prefix, face in zip(("", "far_"), netlist.faces(layer), strict=False):
        if with_files:
            columns[f"{prefix}file"] = [netlist.port(face[0, 0]).file] * len(face)
        columns[f"{prefix}port"] = _listed(np.vectorize(lambda index: netlist.port(index).number)(face))
        # The exported network lacks any ports that were terminated, and then has other numbers.
        if model.data_ports is not None and max(model.data_ports) >= len(model.data_ports):
            columns[f"{prefix}original_port"] = _listed(np.array(model.data_ports)[face] + 1)
    return {**columns, "port_name": names} if any(names) else columns


def _listed(numbers: Indices) -> list[Any]:
    """An element of a learned model may end several ports."""
    return [row[0] if len(row) == 1 else " ".join(map(str, row)) for row in numbers.tolist()]


def _settings(rows: Sequence[dict[str, object]], parts: Sequence[str]) -> Columns:
    """The columns of settings.csv. Where a cell has several settings, each has its own."""
    return {
        f"{part}_{key}" if len(parts) > 1 else key: [row[key] for row in rows[index :: len(parts)]]
        for index, part in enumerate(parts)
        for key in _SETTING
        if key in rows[index]
    }


def _load(bank: Bank, s: Complex, z0: float) -> Columns:
    if bank.sides == 2:
        entries = {f"s{i + 1}{j + 1}": s[:, i, j] for j in (0, 1) for i in (0, 1)}
        return {name: part for key, values in entries.items() for name, part in _split(key, values).items()}
    reflection = s[:, 0, 0]
    absorbed, distance = 1 - abs(reflection) ** 2, abs(1 - reflection)
    is_open, scale = distance < _ROUNDING, z0 / np.maximum(distance, _ROUNDING) ** 2
    resistance = np.where(abs(absorbed) < _ROUNDING, 0.0, scale * absorbed)
    reactance = np.where(abs(reflection.imag) < _ROUNDING, 0.0, 2 * scale * reflection.imag)
    return _split("reflection", reflection) | {
        "resistance_ohm": np.where(is_open, np.inf, resistance).tolist(),
        "reactance_ohm": reactance.tolist(),
    }


def _split(name: str, values: Complex) -> Columns:
    return {f"{name}_re": values.real.tolist(), f"{name}_im": values.imag.tolist()}


def _places(layout: Layout, layer: int) -> Columns:
    """x is from the first layer. The model gives a layer no thickness."""
    face, x = layout.layers[layer], sum(face.distance for face in layout.layers[1 : layer + 1])
    y, z = ([millimetres(place, layout.hz) for place in face.axis(k)] for k in (0, 1))
    return {
        "x_mm": [millimetres(x, layout.hz)] * face.size,
        "y_mm": y * len(z),
        "z_mm": [height for height in z for _ in y],
    }
