"""settings.csv: one row for each setting, in the units that the hardware is programmed in."""

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Floats
from rfsim.cells.banks import Bank
from rfsim.cells.base import Cell
from rfsim.cells.measured import Measured
from rfsim.errors import InputError, naming
from rfsim.files.tables import Row, read_table, write_table
from rfsim.files.text import FilePath
from rfsim.models.base import Model
from rfsim.tuning.objective import require_model

_OPTIONAL = ("state", "control", "cell", "part")


def write_settings(model: Model, settings: ArrayLike, path: FilePath) -> None:
    """Write `layer`, `element` and `phase_deg`, and what else the cells need: `state`, `control`, `part`."""
    require_model(model)
    values, rows = model.banks.checked(settings), []
    for layer, ((bank, own), phases) in enumerate(
        zip(model.banks.split(values), phases_deg(model, values), strict=True), 1
    ):
        cell, parts = bank.cell, bank.cell.parts
        for index, value in enumerate(own.ravel().tolist()):
            row: dict[str, object] = {"layer": layer, "element": index + 1, "phase_deg": phases[index]}
            if isinstance(cell, Measured) and cell.states is not None:
                row["state"] = cell.names[int(value)]
                if cell.controls is not None:
                    row["control"] = cell.controls[int(value)]
            elif cell.unit != "phase":
                row["control"] = value
            if len(parts) > 1:
                row.update(cell=index // len(parts) + 1, part=parts[index % len(parts)])
            rows.append(row)
    header = ["layer", "element", "phase_deg", *(key for key in _OPTIONAL if any(key in row for row in rows))]
    write_table(path, header, ([row.get(key) for key in header] for row in rows))


def phases_deg(model: Model, settings: Floats) -> list[Floats]:
    """Each layer's settings in degrees; for a controlled cell, the phase of S21 at the middle frequency."""
    frequency, layers = model.frequencies[model.middle], []
    for bank, own in model.banks.split(settings):
        if bank.cell.unit == "phase":
            phases = np.degrees(own).ravel()
            # A state is a round number of degrees, which radians miss by a digit in the last place.
            layers.append(phases if bank.cell.states is None else phases.round(10) + 0.0)
        else:
            through = bank.cell.scattering(own, frequency)[:, -1, 0]
            layers.append(np.repeat(np.angle(through, deg=True) % 360, len(bank.cell.parts)))
    return layers


def read_settings(model: Model, path: FilePath) -> Floats:
    """The settings of `model` in a table. Rows may come in any order, but each setting needs exactly one."""
    require_model(model)
    by_phase = all(bank.cell.unit == "phase" for bank in model.banks)
    rows = read_table(path, ["layer", "element", *["phase_deg"] * by_phase])
    values, lines = np.zeros(model.size), np.zeros(model.size, int)
    if len(rows) != model.size:
        sizes = " + ".join(str(bank.size) for bank in model.banks)
        raise InputError(f"{path}: it holds {len(rows)} settings, but the model needs {model.size} ({sizes})")
    for row in rows:
        layer, element = row.number("layer"), row.number("element")
        with naming(f"{path}: line {row.line}"):
            q = _index(layer, "layer", len(model.banks))
            index = model.banks.spans[q].start + _index(element, "element", model.banks[q].size)
            if lines[index]:
                raise InputError(
                    f"layer {layer:g}, element {element:g} is already set on line {lines[index]}"
                )
        values[index], lines[index] = _value(row, model.banks[q], path), row.line
    with naming(path):
        return model.banks.checked(values)


def _index(number: float, name: str, count: int) -> int:
    if number != int(number) or not 1 <= number <= count:
        raise InputError(f"there is no {name} {number:g}; they are numbered 1 to {count}")
    return int(number) - 1


def _value(row: Row, bank: Bank, path: FilePath) -> float:
    cell: Cell = bank.cell
    if cell.unit == "phase":
        return float(np.radians(row.number("phase_deg")))
    if not isinstance(cell, Measured) or cell.states is None:
        return row.number("control")
    name = row.text("state")
    control = None if cell.controls is None or row.text("control") is None else row.number("control")
    with naming(f"{path}: line {row.line}"):
        at_control = []
        if control is not None and cell.controls is not None:
            at_control = np.flatnonzero(np.isclose(cell.controls, control, rtol=1e-6, atol=0)).tolist()
        if name is None:
            if control is not None and cell.controls is not None and not at_control:
                nearest = cell.controls[abs(cell.controls - control).argmin()]
                raise InputError(f"the control {control:.9g} matches no state; the nearest is {nearest:.9g}")
            if cell.controls is None and row.text("control") is not None:
                raise InputError("these states have no control values; name each in the column state")
            if len(at_control) != 1:
                raise InputError(
                    "measured cells need a state's file name in the column state, or its control"
                )
            return at_control[0]
        named = [i for i, known in enumerate(cell.names) if known == name]
        named = named or [i for i, known in enumerate(cell.names) if known.casefold() == name.casefold()]
        if len(named) != 1:
            raise InputError(
                f"there is no state {name!r}; the states are {cell.names[0]} to {cell.names[-1]}"
            )
        if control is not None and named[0] not in at_control:
            raise InputError(f"state {name} and control {control:g} disagree; change both, or clear one")
        return named[0]
