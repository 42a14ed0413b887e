"""All measurements in one file: the arrays of a NumPy or MATLAB file, or a table with a row for each."""

import re
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from rfsim.arrays import Complex, Floats, finite_array
from rfsim.bench.data.codes import read_word
from rfsim.bench.data.measurement_files import Folder, from_arrays, from_sweep, stated_impedance
from rfsim.bench.data.measurements import UNKNOWN, Measurement
from rfsim.cells.base import TURN, Cell
from rfsim.cells.measured import Measured
from rfsim.errors import InputError, naming
from rfsim.files.account import UNUSED, Account
from rfsim.files.facts import frequency_unit, in_hertz
from rfsim.files.matrices import enter_arrays, is_array_file, list_arrays, read_array
from rfsim.files.spelling import Spelling, is_missing
from rfsim.files.text import excerpt
from rfsim.models.base import Model
from rfsim.networks.formats.columns import Table, tables_in
from rfsim.networks.formats.entries import Column, combined
from rfsim.networks.formats.headings import Heading, read_heading
from rfsim.networks.formats.runs import Source

_SETTING = re.compile(r"(cell|element|setting|code|control)[\W_]*(\d{1,6})\W*", re.IGNORECASE)
_TIME = re.compile(r"time(stamp)?([\W_]+s\W*)?", re.IGNORECASE)
_FORM = (
    "a table of measurements needs a header with the columns cell1, cell2, ... or word, and columns such as "
    "S21 (dB) and S21 (deg). For readings of power, in dB or dBm, a column headed S21 (dB) alone is enough"
)
_Log = tuple[list[str], list[Floats], list[Measurement]]


def read_log(model: Model, path: Path) -> Folder:
    """Every measurement in the file, with its settings."""
    account = Account(str(path))
    names, settings, measurements = (_from_arrays if is_array_file(path) else _from_table)(
        model, path, account
    )
    account.tell()
    return Folder(names, settings, measurements, [path])


def _from_arrays(model: Model, path: Path, account: Account) -> _Log:
    known = {name.lower(): name for name in list_arrays(path)}
    arrays = {key: read_array(path, known[key]) for key in ("settings", "h", "s", "time") if key in known}
    if "settings" not in arrays or ("h" in arrays) == ("s" in arrays):
        has = ", ".join(filter(None, known.values())) or "no named array"
        raise InputError(f"{path}: it must hold the arrays settings and either H or S, but it has {has}")
    enter_arrays(path, {known[key]: "the data" for key in arrays}, account)
    with naming(path):
        given, whole = finite_array(arrays["settings"], "settings", float), "s" in arrays
        name, values = ("S", arrays["s"]) if whole else ("H", arrays["h"])
        # MATLAB's users put the measurements on the last axis, and it saves a list as one row.
        if (
            by_column := given.ndim == 2
            and given.shape[1] not in _counts(model)
            and len(given) in _counts(model)
        ):
            given = given.T
        if given.ndim < 2 or not given.size:
            raise InputError(f"settings must have a row for each measurement, not the shape {given.shape}")
        first, last = values.shape[:1] == given.shape[:1], values.shape[-1:] == given.shape[:1]
        if not first and not last:
            raise InputError(
                f"there are {len(given)} sets of settings, but {name} has the shape {values.shape}"
            )
        if alike := values.ndim > 1 and set(values.shape) == {len(given)} != {1}:
            axis = "last" if by_column else "first"
            account.note(f"the measurements are taken to be on the {axis} axis of {name}, as in settings")
        last = not first or (alike and by_column)
        names = [f"measurement {number}" for number in range(1, len(given) + 1)]
        settings = _settings(model, given.reshape(len(given), -1), names, "radians")
        with naming(f"{name}, of shape {values.shape}"):
            values = np.moveaxis(values, -1, 0) if last else values
            matlab = last and path.suffix.lower() == ".mat"
            measurements = from_arrays(model, values, whole, account, names, matlab)
        if "time" in arrays:
            if (times := finite_array(arrays["time"], "time", float).ravel()).size != len(names):
                raise InputError(f"there are {len(names)} sets of settings, but time has {times.size} values")
            measurements = [replace(one, time=t) for one, t in zip(measurements, times.tolist(), strict=True)]
    stated = {fact.place for fact in account.facts}
    unread = [item for item, use in account.others.items() if use == UNUSED and item not in stated]
    if unread:
        account.note(f"these arrays are not read: {', '.join(item.split()[-1] for item in unread[:12])}")
    return names, settings, measurements


def _from_table(model: Model, path: Path, account: Account) -> _Log:
    source = Source(path, magnitudes=True, account=account)
    tables = tables_in(path, source, _settings_named)
    with naming(path):
        table = _Table(tables)
        names = [f"line {line}" for line, _ in table.rows]
        settings, s, grid = table.settings(model, names), table.matrices(model, source), table.frequencies()
        times = table.times()
        if table.unread:
            account.note(
                f"these columns are not read: {', '.join(table.labels[k] for k in sorted(table.unread))}"
            )
        if grid is None:
            if len(model.frequencies) > 1:
                raise InputError(
                    "the design has several frequency points, so the table needs a column frequency"
                )
            grid = np.full(len(names), account.frequency() or model.frequencies[0])
            account.used_at(grid[:1])
        ohms, sweeps = stated_impedance(model, account), _sweeps(settings, grid)
        measurements = [
            from_sweep(model, grid[rows], s[rows], ohms, names[rows[0]], account) for rows in sweeps
        ]
        if times is not None:
            measurements = [
                replace(one, time=times[rows[0]]) for one, rows in zip(measurements, sweeps, strict=True)
            ]
        return [names[rows[0]] for rows in sweeps], [settings[rows[0]] for rows in sweeps], measurements


def _sweeps(settings: list[Floats], grid: Floats) -> list[list[int]]:
    """The rows of each measurement, in any order. A frequency that comes again belongs to a repeat."""
    sweeps, times = defaultdict[tuple[bytes, int], list[int]](list), Counter[tuple[bytes, float]]()
    for row, (own, hz) in enumerate(
        zip(((one + 0.0).tobytes() for one in settings), grid.tolist(), strict=True)
    ):
        times[own, hz] += 1
        sweeps[own, times[own, hz]].append(row)
    return list(sweeps.values())


def _settings_named(cells: list[str]) -> int:
    return sum(bool(_SETTING.fullmatch(name)) or name.lower() == "word" for name in cells) if cells[1:] else 0


class _Table:
    def __init__(self, tables: list[Table]) -> None:
        if not tables:
            raise InputError(_FORM)
        if other := [table.block for table in tables if table.meanings != tables[0].meanings]:
            raise InputError(
                f"line {other[0].line}: this header differs from the first; keep one table in a file"
            )
        self.labels, self._header = tables[0].labels, tables[0].meanings
        for line, count in (pair for table in tables for pair in table.block.short.items()):
            raise InputError(f"line {line} has {count} cells, but the header has {len(self._header)}")
        self.rows = [row for table in tables for row in table.block.rows]
        self._spelling = Spelling.of(
            (cell for _, row in self.rows for cell in row), tables[0].block.delimiter
        )
        # pandas numbers the rows in a first column without a heading.
        self.unread = {
            k for k, name in enumerate(self._header) if name or (k and any(r[k] for _, r in self.rows))
        }

    def settings(self, model: Model, names: list[str]) -> list[Floats]:
        numbered = [(found, k) for k, name in enumerate(self._header) if (found := _SETTING.fullmatch(name))]
        if not numbered:
            column = [name.lower() for name in self._header].index("word")
            self.unread.discard(column)
            words = []
            for name, (_, cells) in zip(names, self.rows, strict=True):
                with naming(name):
                    if not cells[column].lower().startswith("0x"):
                        raise InputError("a hexadecimal word must start with 0x")
                    words.append(np.concatenate(read_word(model, cells[column])))
            return _settings(model, np.array(words), names, "radians")
        numbered.sort(key=lambda pair: int(pair[0][2]))
        numbers, kinds = [int(found[2]) for found, _ in numbered], {found[1].lower() for found, _ in numbered}
        if numbers[0] > 1 or (np.diff(numbers) != 1).any() or len(kinds) > 1:
            raise InputError("the settings need one column each, with one name and a number, as cell1, cell2")
        values = np.column_stack([self._column(column, "real") for _, column in numbered])
        if np.isnan(values).any():
            raise InputError(f"{names[np.isnan(values).any(axis=1).argmax()]}: a setting is missing")
        return _settings(model, values, names, kinds.pop())

    def frequencies(self) -> Floats | None:
        for column in sorted(self.unread):
            if (unit := frequency_unit(self._header[column])) is not None:
                if not (values := self._column(column, "real")).min() > 0:
                    raise InputError(f"column {excerpt(self._header[column])}: each row needs a frequency")
                return in_hertz(values, unit or "hz")
        return None

    def times(self) -> list[float] | None:
        """In seconds, from numbers or from dates. A column that tells no order stays unread."""
        for column in sorted(self.unread):
            if _TIME.fullmatch(self._header[column]):
                cells = [row[column] for _, row in self.rows]
                for read in (self._spelling.real, lambda cell: datetime.fromisoformat(cell).timestamp()):
                    with suppress(ValueError, OverflowError, OSError):
                        times = [float(read(cell)) for cell in cells]
                        if 0 < np.ptp(times) < np.inf:
                            self.unread.discard(column)
                            return times
        return None

    def matrices(self, model: Model, source: Source) -> Complex:
        """Each row's S matrix of the inputs and then the outputs."""
        ends, entries = model.inputs + model.outputs, defaultdict[tuple[str, str], list[Any]](list)
        for column in sorted(self.unread):
            heading = read_heading(self._header[column])
            if heading is not None and heading.parameter == "S" and "arithmetic" not in heading.says:
                if heading.entry is None and ends > 2:
                    raise InputError(f"column {excerpt(heading.text)}: name its S-parameter, as in S{ends},1")
                kind = "complex" if heading.part == "complex" else "real"
                entries[heading.entry or ("2", "1")].append((heading, self._column(column, kind)))
        if not entries:
            raise InputError(_FORM)
        alone = [found[0][0] for found in entries.values() if [h.part for h, _ in found] == ["magnitude"]]
        if 0 < len(alone) < len(entries):
            raise InputError(f"column {excerpt(alone[0].text)}: it has no phase, but other S-parameters have")
        s = np.full((len(self.rows), ends, ends), UNKNOWN)
        for ports, columns in entries.items():
            if not all(port.isdecimal() and 1 <= int(port) <= ends for port in ports):
                raise InputError(
                    f"column {excerpt(columns[0][0].text)}: the design has the ports 1 to {ends}"
                )
            given = ~np.isnan([values for _, values in columns]).any(axis=0)
            if given.any():
                s[given, int(ports[0]) - 1, int(ports[1]) - 1] = _entry(
                    [(h, x[given]) for h, x in columns], source
                )
        return s

    def _column(self, column: int, kind: str) -> Any:
        """Its numbers, with NaN for an empty cell."""
        self.unread.discard(column)
        read, values = getattr(self._spelling, kind), []
        for line, cells in self.rows:
            with naming(f"line {line}, column {excerpt(self._header[column])}"):
                cell = cells[column]
                values.append(np.nan if cell.lower() in ("", "nan") or is_missing(cell) else read(cell))
        return np.array(values)


def _entry(columns: list[tuple[Heading, Any]], source: Source) -> Complex:
    """One S-parameter from its columns. A magnitude may stand alone."""
    parts = [heading.part for heading, _ in columns]
    own = [Column(heading, values, heading.text, can_be_named=False) for heading, values in columns]
    if len(set(parts)) < len(parts) or (values := combined(own, "one S-parameter", source)) is None:
        raise InputError(
            f"column {excerpt(columns[0][0].text)}: an S-parameter needs one column of magnitudes and one of "
            "phases, or one each for its real and imaginary part"
        )
    return values


def _counts(model: Model) -> tuple[int, int]:
    """The number of settings, and that with one for each cell of a shared line."""
    return model.size, sum(bank.count * len(bank.cell.parts) for bank in model.banks)


def _settings(model: Model, values: Floats, names: list[str], kind: str) -> list[Floats]:
    """From a row of `values` for each measurement. `kind` is "radians", or the name of a table's columns."""
    if values.shape[1] not in _counts(model):
        raise InputError(
            f"each measurement has {values.shape[1]} settings, but the design needs {model.size}"
        )
    by_cell, layers, first = values.shape[1] != model.size, [], 0
    for layer, bank in enumerate(model.banks, 1):
        count = bank.count * len(bank.cell.parts) if by_cell else bank.size
        given, first = values[:, first : first + count], first + count
        if by_cell and bank.ties is not None:
            lines = given[:, np.unique(bank.ties, return_index=True)[1]]
            if (differs := (lines[:, bank.ties] != given).any(axis=1)).any():
                raise InputError(f"{names[differs.argmax()]}: cells on one line of layer {layer} differ")
            given = lines
        layers.append(_in_python_units(bank.cell.nominal, given, kind))
    rows = list(np.hstack(layers))
    for index, name in enumerate(names):
        with naming(name):
            rows[index] = model.banks.checked(rows[index])
    return rows


def _in_python_units(cell: Cell, values: Floats, kind: str) -> Floats:
    """The one reading of `values` that the cell can take: as codes, as phases, or as controls."""
    states = cell.states
    if states is None:
        if kind == "code":
            raise InputError("codes belong to discrete cells; name the columns cell1, cell2, ...")
        if kind == "radians" and cell.unit == "phase" and abs(values).max() > 3 * TURN:
            raise InputError("settings are in radians, as in Python, but these look like degrees")
        return np.radians(values) if cell.unit == "phase" and kind != "radians" else values
    readings = []
    if kind != "control" and np.isin(values, np.arange(len(states))).all():
        readings.append(states[values.astype(int)])
    if kind != "code" and isinstance(cell, Measured) and cell.controls is not None:
        matches = np.isclose(values[..., None], cell.controls, rtol=1e-6, atol=0)
        if (matches.sum(axis=-1) == 1).all() and not (readings and kind == "radians"):
            readings.append(states[matches.argmax(axis=-1)])
    if kind != "code" and cell.unit == "phase":
        for phases in (values, np.radians(values)):
            with suppress(InputError):
                readings.append(cell.allowed(phases))
    if not readings:
        some = ", ".join(f"{value:g}" for value in np.unique(values)[:6])
        raise InputError(f"the settings hold {some}, but the cells take the codes 0 to {len(states) - 1}")
    if isinstance(cell, Measured) and not np.array_equal(readings[0], readings[-1]):
        raise InputError(
            "the settings may be codes or controls; name the columns code1, ... or control1, ..."
        )
    return readings[0]
