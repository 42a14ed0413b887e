"""The columns of settings.csv that only describe a row: warn where they contradict the ones that are read."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from rfsim.cells.banks import Bank
from rfsim.errors import InputError, warn
from rfsim.files.tables import Row
from rfsim.files.text import FilePath
from rfsim.models.base import Model

Shapes: TypeAlias = Sequence[Sequence[int]]
# A phase that is this near its state's, at some frequency of the cell, may have been written for that state.
PHASE_WITHIN_DEG = 10.0
_Layer: TypeAlias = dict[int, tuple[Row, float]]
"""Each row and the setting that was read from it, by its element, from 0."""
_Faults: TypeAlias = Iterator[tuple[str, int]]
"""What is wrong, and on which line."""


def check_columns(
    model: Model, path: FilePath, rows: Mapping[tuple[int, int], tuple[Row, float]], shapes: Shapes | None
) -> None:
    """`rows` has each row and its setting, by its layer and element, both from 1."""
    layers: list[_Layer] = [{} for _ in model.banks]
    for (layer, element), entry in rows.items():
        layers[layer - 1][element - 1] = entry
    shapes, lines = model.banks.shaped(shapes), dict[str, list[int]]()
    for q, (bank, own) in enumerate(zip(model.banks, layers, strict=True)):
        faults = [*_parts(bank, own), *_phases(model, bank, own)]
        if bank.count == bank.places:
            faults += [*_places(bank, own, shapes[q][0] if shapes else None), *_ports(model, q, own)]
        for fault, line in faults:
            lines.setdefault(fault, []).append(line)
    for fault, own_lines in lines.items():
        others = f" ({len(own_lines)} lines are like this)" if len(own_lines) > 1 else ""
        warn(f"{path}: line {min(own_lines)}: {fault}{others}")


def _number(row: Row, column: str) -> float | None:
    try:
        return None if row.text(column) is None else row.number(column)
    except InputError:
        return None


def _places(bank: Bank, rows: _Layer, ny: int | None) -> _Faults:
    parts = len(bank.cell.parts)
    places = [(k // parts, row.line, _number(row, "y"), _number(row, "z")) for k, (row, _) in rows.items()]
    if all(y is None and z is None for _, _, y, z in places):
        return

    def wrong(ny: int) -> list[int]:
        return [at for k, at, y, z in places if y not in (None, k % ny + 1) or z not in (None, k // ny + 1)]

    # Without the face's shape, any width that fits the elements may be the one.
    widths = [ny] if ny else [n for n in range(1, bank.places + 1) if bank.places % n == 0]
    for line in min(map(wrong, widths), key=len):
        yield "y and z disagree with element, and were not used; elements count along y first", line


def _ports(model: Model, layer: int, rows: _Layer) -> _Faults:
    """A name that the model does not know is from other data, and contradicts nothing."""
    names, parts = model.face_names(layer), len(model.cells[layer].parts)
    known = set(names)
    for k, (row, _) in rows.items():
        if (name := row.text("port")) in known and name != names[k // parts]:
            yield (
                "port and element disagree, and port was not used; were the ports in another order?",
                row.line,
            )


def _parts(bank: Bank, rows: _Layer) -> _Faults:
    parts = bank.cell.parts
    for k, (row, _) in rows.items() if len(parts) > 1 else ():
        cell, part = divmod(k, len(parts))
        if _number(row, "cell") not in (None, cell + 1) or row.text("part") not in (None, parts[part]):
            yield "cell and part disagree with element, and were not used", row.line


def _phases(model: Model, bank: Bank, rows: _Layer) -> _Faults:
    cell = bank.cell.nominal
    given = [(row.line, value, _number(row, "phase_deg")) for row, value in rows.values()]
    given = [entry for entry in given if entry[2] is not None]
    if cell.unit == "phase" or len(cell.parts) > 1 or not given:
        return
    lines, values, phases = np.array(given).T
    frequencies = [model.frequencies[model.middle], *(() if cell.frequencies is None else cell.frequencies)]
    values, wrong = cell.nearest(values)[:, None], lines
    for frequency in frequencies:
        turns = cell.scattering(values, frequency)[:, -1, 0] * np.exp(-1j * np.radians(phases))
        wrong = min(wrong, lines[abs(np.angle(turns, deg=True)) > PHASE_WITHIN_DEG], key=len)
        if not wrong.size:
            return
    for line in wrong:
        yield "phase_deg is not the phase of the state or control beside it, and was not used", int(line)
