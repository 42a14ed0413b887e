"""settings.csv: one row for each setting, in the units that the hardware is programmed in."""

import warnings
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Floats
from rfsim.bench.black_box import BlackBox
from rfsim.bench.data.codes import matrix_text, read_codes, word_of
from rfsim.bench.data.settings_checks import Shapes, check_columns
from rfsim.cells.banks import Bank, require_hardware
from rfsim.cells.base import SLACK, Cell
from rfsim.cells.measured import Measured
from rfsim.errors import InputError, naming, plural, warn
from rfsim.files.atomic import replacing
from rfsim.files.tables import Row, read_table, write_table
from rfsim.files.text import FilePath
from rfsim.models.base import Model

_OPTIONAL = ("state", "control", "cell", "part", "code", "y", "z", "port")


def write_settings(
    model: Model,
    settings: ArrayLike,
    path: FilePath,
    *,
    shapes: Shapes | None = None,
    form: Literal["table", "matrix", "word"] = "table",
) -> None:
    """Write `layer`, `element` and `phase_deg` of every cell to `path`, and what else a controller needs.

    `shapes`, the (ny, nz) of each layer, add the columns `y` and `z`. Layers and elements count from 1.
    For discrete cells, `form` may be "matrix", which writes only the codes, in nz rows of ny. Or it may be
    "word", which writes them as one hexadecimal number with element 1 in its highest bits.

        rfsim.write_settings(stack, result.settings, "settings.csv", shapes=[(8, 4)] * 3)
    """
    require_hardware(model)
    values = model.banks.checked(settings)
    shapes = model.banks.shaped(shapes) or model.shapes
    if form not in ("table", "matrix", "word"):
        raise InputError(f'form must be "table", "matrix" or "word", not {form!r}')
    if form != "table":
        text = matrix_text(model, values, shapes) if form == "matrix" else word_of(model, values) + "\n"
        with replacing(path) as file:
            file.write(text)
        return
    rows = setting_rows(model, values, shapes)
    header = ["layer", "element", "phase_deg", *(key for key in _OPTIONAL if any(key in row for row in rows))]
    write_table(path, header, ([row.get(key) for key in header] for row in rows))


def setting_rows(model: Model, values: Floats, shapes: Shapes | None) -> list[dict[str, object]]:
    """The rows of the table, each with the columns that apply to its cell."""
    rows = []
    for q, ((bank, own), phases) in enumerate(
        zip(model.banks.by_cell(values), phases_deg(model, values), strict=True)
    ):
        cell, parts, names = bank.cell.nominal, bank.cell.parts, model.face_names(q)
        codes = None if cell.states is None else cell.closest(own.ravel(), cell.states)
        for index, value in enumerate(own.ravel().tolist()):
            row: dict[str, object] = {"layer": q + 1, "element": index + 1, "phase_deg": phases[index]}
            if isinstance(cell, Measured) and cell.states is not None:
                row["state"] = cell.names[int(value)]
                if cell.controls is not None:
                    row["control"] = cell.controls[int(value)]
            elif cell.unit != "phase":
                row["control"] = value
            if len(parts) > 1:
                row.update(cell=index // len(parts) + 1, part=parts[index % len(parts)])
            if codes is not None:
                row["code"] = codes[index]
            # A setting inside a group belongs to no one element.
            if bank.count == bank.places:
                element = index // len(parts)
                if shapes is not None:
                    row.update(y=element % shapes[q][0] + 1, z=element // shapes[q][0] + 1)
                if any(names):
                    row["port"] = names[element]
            rows.append(row)
    return rows


def phases_deg(model: Model, settings: Floats) -> list[Floats]:
    """Each layer's settings in degrees; for a controlled cell, the phase of S21 at the middle frequency."""
    frequency, layers = model.frequencies[model.middle], []
    for bank, own in model.banks.by_cell(settings):
        if bank.cell.unit == "phase":
            phases = np.degrees(own).ravel()
            # A state is a round number of degrees, which radians miss by a digit in the last place.
            layers.append(phases if bank.cell.states is None else phases.round(10) + 0.0)
        else:
            through = bank.cell.nominal.scattering(own, frequency)[:, -1, 0]
            layers.append(np.repeat(np.angle(through, deg=True) % 360, len(bank.cell.parts)))
    return layers


def read_settings(model: Model, path: FilePath, *, shapes: Shapes | None = None) -> Floats:
    """The settings of `model` from the file at `path`, as a flat array.

    The file may have any form that `write_settings` writes. Rows may come in any order, but each cell's
    setting needs one. Columns that contradict each other give a warning. With `shapes`, the (ny, nz) of each
    layer, the columns y and z are checked against those.

        h = stack.transfer(rfsim.read_settings(stack, "out/settings.csv"))
    """
    values = read_unchecked(model, path, shapes=shapes)
    with naming(path):
        return model.banks.checked(values)


def read_planned(model: Model, path: FilePath, shapes: Shapes | None = None) -> Floats:
    """As `read_settings`, for a plan, which may ask anything of a stuck cell."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*keep their fixed values")
        return read_settings(model, path, shapes=shapes)


def read_unchecked(
    model: Model, path: FilePath, loosely: bool = False, shapes: Shapes | None = None
) -> Floats:
    """As `read_settings`, whether or not the cells can take the values. `loosely`, tied cells may differ."""
    require_hardware(model)
    cells, layers = read_cells(model, path, True, shapes), []
    for layer, bank in enumerate(model.banks, 1):
        given = np.array([cells[layer, k + 1] for k in range(_rows(bank))]).reshape(bank.count, -1)
        own, free = given, np.ones(given.shape, bool) if bank.held is None else np.isnan(bank.held)
        if bank.ties is not None:
            # A fixed cell says nothing of its line, so the others are written over it.
            order = np.argsort(free[:, 0])
            own = np.empty((bank.lines, 1))
            own[bank.ties[order]] = given[order]
        off = abs(bank.cell.distance(given, bank.spread(own))) > SLACK * bank.cell.scale
        if (wrong := np.flatnonzero(off & free)).size:
            place = f"{path}: layer {layer}, element {wrong[0] + 1} differs from another cell on its line"
            if not loosely:
                raise InputError(f"{place}; tied cells take one value")
            warn(f"{place}, so each line starts from its last cell's value")
        off &= ~free
        if off.any():
            warn(
                f"{path}: {plural(off.sum(), 'fixed cell')} of layer {layer}, from element "
                f"{off.argmax() + 1}, will stay as fixed, whatever this file gives"
            )
        layers.append(bank.pinned(own).ravel())
    return np.concatenate(layers)


def read_cells(
    model: Model, path: FilePath, whole: bool = False, shapes: Shapes | None = None
) -> dict[tuple[int, int], float]:
    """The value in each row, by its layer and element. A `whole` table has a row for every one."""
    shapes = model.shapes if shapes is None else shapes
    if (layers := read_codes(model, path, shapes)) is not None:
        return {(q, k): value for q, own in enumerate(layers, 1) for k, value in enumerate(own.tolist(), 1)}
    rows, sizes = (
        read_table(path, ["layer", "element"], ["phase_deg", *_OPTIONAL]),
        [_rows(bank) for bank in model.banks],
    )
    if whole and len(rows) != sum(sizes):
        listed = " + ".join(map(str, sizes))
        raise InputError(
            f"{path}: it holds {len(rows)} settings, but the model needs {sum(sizes)} ({listed})"
        )
    values, lines, overruled = {}, dict[tuple[int, int], int](), list[int]()
    by_line, by_code = {row.line: row for row in rows}, _is_from_another_design(model, rows)
    for row in rows:
        layer, element = row.number("layer"), row.number("element")
        with naming(f"{path}: line {row.line}"):
            q = _index(layer, "layer", len(sizes))
            place = q + 1, _index(element, "element", sizes[q]) + 1
            if lines.setdefault(place, row.line) != row.line:
                raise InputError(
                    f"layer {layer:g}, element {element:g} is already set on line {lines[place]}"
                )
        cell = model.banks[q].cell.nominal
        coded = cell.states is not None and row.text("code") is not None
        if by_code or (
            cell.states is not None and row.has("code") and not any(map(row.text, _columns(cell)))
        ):
            values[place] = _state(row, cell, path)
        else:
            values[place] = value = _value(row, cell, path)
            if coded and cell.closest(np.array(value), cell.states) != row.number("code"):
                overruled.append(row.line)
    check_columns(
        model, path, {place: (by_line[line], values[place]) for place, line in lines.items()}, shapes
    )
    if overruled:
        warn(
            f"{path}: the code disagrees with the setting beside it on {plural(len(overruled), 'line')}, "
            f"from line {overruled[0]}, and was not used; to give codes, clear the columns phase_deg, state "
            "and control"
        )
    return values


def _is_from_another_design(model: Model, rows: list[Row]) -> bool:
    """Whether the rows give each code a phase that a black box lacks. Its phases are only names for codes."""
    cell = model.cells[0]
    if not isinstance(model, BlackBox) or cell.states is None or cell.unit != "phase":
        return False
    if not rows or not all(row.text("code") and row.text("phase_deg") for row in rows):
        return False
    codes, phases = np.unique([(row.number("code"), row.number("phase_deg")) for row in rows], axis=0).T
    off = abs(cell.distance(np.radians(phases), cell.nearest(np.radians(phases)))) > SLACK * cell.scale
    return len(set(codes)) == len(codes) and bool(off.any())


def _rows(bank: Bank) -> int:
    return bank.count * len(bank.cell.parts)


def _columns(cell: Cell) -> tuple[str, ...]:
    """Those that can give the cell's setting, beside its code."""
    return ("phase_deg",) if cell.unit == "phase" else ("state", "control")


def _state(row: Row, cell: Cell, path: FilePath) -> float:
    code, states = row.number("code"), np.asarray(cell.states)
    if code != int(code) or not 0 <= code < len(states):
        raise InputError(
            f"{path}: line {row.line}: there is no code {code:g}; they run from 0 to {len(states) - 1}"
        )
    return float(states[int(code)])


def _index(number: float, name: str, count: int) -> int:
    if number != int(number) or not 1 <= number <= count:
        raise InputError(f"there is no {name} {number:g}; they are numbered 1 to {count}")
    return int(number) - 1


def _value(row: Row, cell: Cell, path: FilePath) -> float:
    if cell.unit == "phase":
        if not row.has("phase_deg"):
            hint = (
                ", or code"
                if cell.states is not None
                else "; codes belong to discrete cells" * row.has("code")
            )
            raise InputError(f"{path}: the header has no column phase_deg{hint}")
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
                    "measured cells need a state's file name in the column state, its control, or its code"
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
