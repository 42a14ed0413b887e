"""Tables of a network against frequency or a control, as analysers, solvers and spreadsheets save them.

A variable may be a column, a part of each heading, or a line above each block, such as "Len = 3" or
"Parameters = {…}".
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from rfsim.arrays import Complex, Indices
from rfsim.errors import InputError, naming
from rfsim.files.account import UNUSED
from rfsim.files.facts import facts_in, frequency_unit, in_hertz, like_impedance, units_in
from rfsim.files.spelling import Spelling, is_missing, is_number
from rfsim.files.text import excerpt, natural
from rfsim.networks.formats.columns import (
    IGNORE,
    Table,
    check_names,
    not_understood,
    parameters_above,
    spelt_unit,
    tables_in,
)
from rfsim.networks.formats.entries import FORMS, Column, advice, combined, radians
from rfsim.networks.formats.headings import MESH_PASS, Heading, read_heading
from rfsim.networks.formats.runs import Run, Source, check_count
from rfsim.networks.formats.variables import as_numbers, is_control, is_label, same_name
from rfsim.networks.frequency import format_frequency, parse_frequency

Entry = tuple[str, str]
Variables = tuple[tuple[str, str], ...]
Point = tuple[Variables, float | None]
"""The variables and the frequency of one matrix."""

_UNIT = re.compile(r"\s*(?:[\[(]([^\[\]()]*)[\])]|/\s*(\S+))$")
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|average|mean):?", re.I)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", re.ASCII)


@dataclass
class _Series:
    """One part of one entry. Each piece is a column of some table, with the point of each of its rows."""

    heading: Heading
    pieces: list[tuple[Table, int, Indices, NDArray[Any]]] = field(default_factory=list)


@dataclass
class _Sweep:
    """What has been gathered from the tables so far."""

    source: Source
    points: dict[Point, int] = field(default_factory=dict)
    series: dict[tuple[object, ...], _Series] = field(default_factory=dict)
    order: dict[str, None] = field(default_factory=dict)
    """The variables' names, as the file has them."""
    uses: dict[tuple[str, str], str] = field(default_factory=dict)
    """How each column was read, by its label and its meaning."""
    unread: bool = False


def read_tables(source: Source) -> list[Run]:
    """The networks in a table, or in several that hold different columns of them."""
    files = [tables_in(path, source) for path in (source.path, *source.more)]
    tables, sweep = [table for file in files for table in file], _Sweep(source)
    with naming(source.label):
        check_names(tables, source.columns)
    parameter = _parameter(tables)
    for file in files:
        cells = (cell for table in file for _, row in table.block.rows for cell in row)
        spelling = Spelling.of(cells, file[0].block.delimiter)
        for table in file:
            with naming(table.path):
                _gather(sweep, table, parameter, spelling)
    with naming(source.label):
        points = list(sweep.points)
        columns = [_column(series, points) for series in sweep.series.values()]
        decibels = any("db" in text.lower() for table in tables for text in table.meanings if text != IGNORE)
        entries = _entries(columns, parameter, source, sweep.unread or decibels)
        for series, column in zip(sweep.series.values(), columns, strict=True):
            sweep.uses |= {(own.labels[i], own.meanings[i]): column.use for own, i, _, _ in series.pieces}
        source.account.columns |= {(label, use): None for (label, _), use in sweep.uses.items()}
        return _runs(sweep, entries, parameter)


def hold_different_columns(sources: Sequence[Source]) -> bool:
    """Whether no two of the files give the same part of the same entry."""
    seen: set[tuple[object, ...]] = set()
    for source in sources:
        tables = tables_in(source.path, source.afresh())
        parameter = _parameter(tables)
        headings = [heading for table in tables for heading in _headings(table, parameter, source).values()]
        parts = {(heading.entry, heading.part) for heading in headings}
        if not parts or parts & seen:
            return False
        seen |= parts
    return True


def _parameter(tables: Sequence[Table]) -> str:
    """S, unless only impedances or admittances are given. Beside S, "R (ohm)" may be a swept variable."""
    headings = [heading for table in tables for text in table.meanings if (heading := read_heading(text))]
    if not any(h.parameter == "S" and (h.entry or h.part != "phase") for h in headings):
        for parameter in "ZY":
            if {h.part for h in headings if h.parameter == parameter} - {"real"}:
                return parameter
    return "S"


def _headings(table: Table, parameter: str, source: Source) -> dict[int, Heading]:
    """The columns that hold entries, by their index."""
    found = {}
    for i, text in enumerate(table.meanings):
        heading = None if frequency_unit(text) is not None else read_heading(text)
        if heading is None or _is_port_impedance(text) or _is_wanted(text, source):
            continue
        if "arithmetic" in heading.says:
            raise InputError(
                f"column {table.labels[i][:200]!r} holds arithmetic, and not an entry as it was measured or "
                'simulated. Leave it out as "ignore", or name the entry that its numbers are, as "S21 (dB)". '
                + advice({table.labels[i]: "<what it holds>"})
            )
        if heading.parameter == parameter or heading.entry is None:
            found[i] = heading
    variables = _swept_ahead(table, found)
    return {i: heading for i, heading in found.items() if i not in variables}


def _is_port_impedance(heading: str) -> bool:
    """A column "Impedance" alone may be the network's, or a swept variable."""
    return like_impedance(re.sub(r"(?i)impedan", "imp", heading))


def _swept_ahead(table: Table, found: dict[int, Heading]) -> list[int]:
    """Solvers put the variables first, and one may be called "angle" or "gamma" beside whole entries."""
    parts = defaultdict[object, set[str]](set)
    for heading in found.values():
        if heading.spelt:
            parts[heading.entry].add(heading.part)
    if not parts or not all(any(set(form) <= own for form in FORMS) for own in parts.values()):
        return []
    first = next((i for i, text in enumerate(table.meanings) if frequency_unit(text) is not None), None)
    loose = [i for i, heading in found.items() if not heading.spelt and i not in table.named]
    if first is None:
        return loose if loose == [min(found)] else []
    return [i for i in loose if i < first]


def _is_wanted(heading: str, source: Source) -> bool:
    return any(same_name(_name(heading), name) for name in (*source.wanted, *map(str, source.where)))


def _gather(sweep: _Sweep, table: Table, parameter: str, spelling: Spelling) -> None:
    source, rows = sweep.source, table.block.rows
    if not (data := _headings(table, parameter, source)):
        raise not_understood(table)
    others, f_hz = list[int](), list[float | None]()
    for i, (label, text) in enumerate(zip(table.labels, table.meanings, strict=True)):
        if i in data:
            sweep.uses[label, text] = ""
        elif text == IGNORE:
            sweep.uses[label, text] = "ignored, as asked"
        elif (unit := frequency_unit(text)) is not None:
            f_hz = _frequencies(table, i, unit, spelling, f_hz)
            sweep.uses[label, text] = f"frequency, in {spelt_unit(unit)}"
        elif _is_port_impedance(text) and not _is_wanted(text, source):
            if parameter == "S" and source.z0 is None:
                _check_fifty_ohms(table, i, spelling)
            sweep.uses[label, text] = "the ports' impedance, " + (
                "replaced by file_z0" if source.z0 else "50 Ω"
            )
        elif any(row[i] for _, row in rows):
            sweep.uses[label, text] = UNUSED
            others.append(i)
    f_hz = f_hz or [None] * len(rows)
    keys = _variables(sweep, table, others, f_hz, spelling)
    above = parameters_above(table.block) | table.variables
    places, repeats = dict[Variables, Indices](), Counter[tuple[object, ...]]()
    for i, heading in data.items():
        if heading.variables not in places:
            fixed, at = above | dict(heading.variables), f_hz
            names = [*dict(heading.variables), *(table.variables if f_hz[0] is None else ())]
            if name := next((name for name in names if frequency_unit(name) == ""), None):
                place = f"column {excerpt(table.labels[i])}: {name}"
                at = [parse_frequency(fixed.pop(name), place)] * len(at)
            sweep.order |= dict.fromkeys(fixed | dict(keys[0]))
            whole = {key: tuple(sorted((fixed | dict(key)).items())) for key in set(keys)}
            points = ((whole[key], f) for key, f in zip(keys, at, strict=True))
            places[heading.variables] = np.array(
                [sweep.points.setdefault(p, len(sweep.points)) for p in points]
            )
        kind = (heading.entry, heading.says, heading.scale)
        repeats[*kind, heading.variables] += 1
        series = sweep.series.setdefault((*kind, repeats[*kind, heading.variables]), _Series(heading))
        values = _numbers(table, i, spelling, heading.part == "complex")
        series.pieces.append((table, i, places[heading.variables], values))


def _numbers(table: Table, index: int, spelling: Spelling, complex_: bool = False) -> NDArray[Any]:
    cells = [row[index] for _, row in table.block.rows]
    if "," not in spelling.marks and all(map(_PLAIN.fullmatch, cells)) and max(map(len, cells)) < 99:
        return np.array(cells, float).astype(complex if complex_ else float)
    read, values = spelling.complex if complex_ else spelling.real, []
    meaning = table.meanings[index]
    mark = "°" if re.search("(?i)deg|°", meaning) else ""
    decibels = "db" in meaning.lower() and "loss" not in meaning.lower()
    for (line, _), cell in zip(table.block.rows, cells, strict=True):
        try:
            nothing = decibels and cell.lower() in ("-inf", "-infinity")
            values.append(-np.inf if nothing else read(cell.removeprefix("'").removesuffix(mark)))
        except InputError as error:
            cause = error if cell else "the cell is empty"
            raise InputError(f"line {line}, column {excerpt(table.labels[index])}: {cause}") from None
    return np.array(values)


def _frequencies(
    table: Table, index: int, unit: str, spelling: Spelling, earlier: list[float | None]
) -> list[float | None]:
    """Some analysers repeat the frequencies beside each trace."""
    values, label = _numbers(table, index, spelling), table.labels[index]
    try:
        f_hz = in_hertz(values, unit).tolist()
    except InputError as error:
        remedy = advice({label: "frequency (<Hz, kHz, MHz or GHz>)"})
        raise InputError(f"column {excerpt(label)}: {error}. {remedy}") from None
    if earlier and f_hz != earlier:
        raise InputError(
            f"line {table.block.line}: there are two columns of frequencies, which differ; "
            f"one must be left out. {advice({label: IGNORE})}"
        )
    return f_hz


def _check_fifty_ohms(table: Table, index: int, spelling: Spelling) -> None:
    ohms = _numbers(table, index, spelling, True)
    if len(odd := ohms[~(np.isclose(ohms, 50) | np.isclose(ohms, 0))]):
        raise InputError(
            f"column {excerpt(table.labels[index])} is not 50 Ω, but {odd[0].real:g}; give file_z0 "
            "(--file-z0 in a command), the impedance that the numbers refer to, or export Touchstone files"
        )


def _name(heading: str) -> str:
    return _UNIT.sub("", heading) or heading


def _variables(
    sweep: _Sweep, table: Table, others: list[int], f_hz: list[float | None], spelling: Spelling
) -> list[Variables]:
    """Each row's variables: the columns named as such, and as many more as it takes to tell rows apart."""
    source, rows = sweep.source, table.block.rows
    names = {i: _name(table.meanings[i]) for i in others if table.meanings[i]}
    cells = {i: [" ".join(normalize("NFC", row[i]).split()) for _, row in rows] for i in names}

    def distinct(columns: list[int]) -> int:
        return len(set(zip(f_hz, *(cells[i] for i in columns), strict=True)))

    used = [
        i
        for i, name in names.items()
        if i in table.named or _is_wanted(name, source) or is_control(name) or is_label(name)
    ]
    apart = distinct(used)
    for i in names:
        # A trace that is not read, such as S11(SWR), does not name a state.
        if i in used or re.match(r"S\d\d\b", names[i]):
            continue
        if len(set(cells[i])) == 1 or (apart < len(rows) and distinct([*used, i]) > apart):
            used.append(i)
            apart = distinct(used)
    if len({names[i] for i in used}) < len(used):
        raise InputError(f"line {table.block.line}: two columns have the same name")
    # The first column has no heading where pandas numbers the rows.
    numbered = all(row[0].isdigit() for _, row in rows)
    if unused := [i for i in others if i not in used and (i or table.meanings[i] or not numbered)]:
        sweep.unread = True
        listed = ", ".join(excerpt(table.labels[i]) for i in unused[:6])
        source.note(f"these columns were not used: {listed}" + (", …" if len(unused) > 6 else ""))
    values = []
    for i in sorted(used):
        label, constant = table.labels[i], len(set(cells[i])) == 1
        sweep.uses[label, table.meanings[i]] = f"the variable {names[i]}" + (
            f", always {cells[i][0][:40]}" if constant else ""
        )
        hertz = [unit for unit in units_in(table.meanings[i]) if unit.endswith("hz")]
        if constant and hertz:
            source.account.facts += facts_in(
                f"column {excerpt(label)}", f"{names[i]} {cells[i][0]} {hertz[0]}"
            )
        elif hertz and f_hz[0] is None:
            source.note(
                f"{excerpt(label)} is taken as a variable. Is it the frequency? "
                + advice({label: f"frequency ({spelt_unit(hertz[0])})"})
            )
        values.append([(names[i], value) for value in _values(table, i, cells[i], spelling, source)])
    return list(zip(*values, strict=True)) or [()] * len(rows)


def _values(table: Table, index: int, cells: list[str], spelling: Spelling, source: Source) -> list[str]:
    """The values of one variable, with each number in one spelling."""
    lines = dict(zip(cells[::-1], (line for line, _ in table.block.rows[::-1]), strict=True))
    numbers = {cell for cell in lines if as_numbers([cell])}
    numeric = not is_label(_name(table.meanings[index])) and 2 * sum(c in numbers for c in cells) > len(cells)
    spelt = {}
    for cell in dict.fromkeys(cells):
        with naming(f"line {lines[cell]}, column {excerpt(table.labels[index])}"):
            if not cell or (is_missing(cell) and cell.startswith("#")):
                raise InputError("the cell is empty, or holds no value")
            if _TOTAL.fullmatch(cell):
                raise InputError(f"{excerpt(cell)} is not a state; remove this row")
            if numeric and not (cell in numbers or is_number(cell) or cell in source.wanted):
                raise InputError(f"{excerpt(cell)} is not a number like the others, nor the reference")
            # A code such as 0011 keeps its zeros.
            plain = is_number(cell) and not re.fullmatch(r"0\d+|[ij]", cell, re.I)
            spelt[cell] = f"{spelling.real(cell.removeprefix(chr(39))):.12g}" if plain else cell
    return [spelt[cell] for cell in cells]


def _place(point: Point) -> str:
    said = [f"{name} = {value}" for name, value in point[0][-4:]]
    return ", ".join(said + ([] if point[1] is None else [format_frequency(point[1])])) or "the one state"


def _column(series: _Series, points: list[Point]) -> Column:
    """The values of `series` in the order of `points`, each of which it must give once."""
    table, index, _, first = series.pieces[0]
    label = table.labels[index]
    at = np.concatenate([piece[2] for piece in series.pieces])
    counts = np.bincount(at, minlength=len(points))
    if counts.max() > 1:
        rows = [(line, own.labels[i]) for own, i, _, _ in series.pieces for line, _ in own.block.rows]
        line, label = rows[np.flatnonzero(at == counts.argmax())[1]]
        raise InputError(
            f"line {line}, column {excerpt(label)}: a second value for {_place(points[counts.argmax()])}; "
            "keep one, or add a column that tells them apart"
        )
    if not counts.all():
        raise InputError(f"column {excerpt(label)} has no value for {_place(points[counts.argmin()])}")
    values = np.empty(len(points), first.dtype)
    values[at] = np.concatenate([piece[3] for piece in series.pieces])
    return Column(series.heading, values, label, index in table.named)


def _entry_name(parameter: str, entry: Entry) -> str:
    return parameter + ("".join(entry) if len("".join(entry)) == 2 else f"({','.join(entry)})")


def _by_entry(columns: list[Column], parameter: str, source: Source) -> dict[Entry, list[Column]]:
    """The columns of each entry. Those that name none join the only entry, or complete the transmission."""
    entries: dict[Entry, list[Column]] = {}
    for column in columns:
        if column.heading.entry:
            entries.setdefault(column.heading.entry, []).append(column)
    if not (unnamed := [column for column in columns if not column.heading.entry]):
        return entries
    home = next(iter(entries)) if len(entries) == 1 else ("2", "1")
    if not entries and (source.ports == 1 if source.ports else source.reflection):
        home = ("1", "1")
    if not entries and (named := source.account.entries) and (name := _entry_name("S", home)) not in named:
        entry, place = next(iter(named.items()))
        remedy = advice({c.label: f"{entry} {c.heading.text}" for c in unnamed[:4]})
        source.note(
            f"{place} names {entry}, but the columns name no entry and were taken for {name}. {remedy}"
        )
    taken = {column.heading.part for column in entries.get(home, ())}
    clash = [column for column in unnamed if column.heading.part in taken]
    if entries and (home not in entries or clash):
        column = (clash or unnamed)[0]
        unit = spelt_unit(
            [*units_in(column.heading.text), "deg" if column.heading.part == "phase" else "db"][0]
        )
        raise column.refusal(f'say which entry it is of, as in "S11 ({unit})", or leave it out', IGNORE)
    if len(entries) > 1:
        source.note(
            f"{excerpt(unnamed[0].label)} names no entry, and was taken for {_entry_name(parameter, home)}"
        )
    for column in unnamed:
        column.heading = replace(column.heading, entry=home)
    entries.setdefault(home, []).extend(unnamed)
    return entries


def _entries(columns: list[Column], parameter: str, source: Source, unread: bool) -> dict[Entry, Complex]:
    """With some column `unread`, a phase alone is not taken for a lossless cell."""
    entries, halves = dict[Entry, Complex](), list[tuple[Entry, Column]]()
    by_entry = _by_entry(columns, parameter, source)
    if any(column.heading.part != "magnitude" for column in columns):
        source = replace(source, magnitudes=False)
    for entry, own in by_entry.items():
        if (value := combined(own, _entry_name(parameter, entry), source)) is None:
            halves += [(entry, column) for column in own]
        else:
            entries[entry] = value
    if not entries:
        phases = [(entry, column) for entry, column in halves if column.heading.part == "phase"]
        if not phases or parameter != "S":
            raise InputError(
                "it needs a phase, or real and imaginary parts; write a column phase (deg). If another "
                "table holds the phase, list both files, or join them with rfsim convert A B OUT"
            )
        entry, phase = phases[0]
        if unread or len(halves) > 1:
            raise InputError(
                f"no column is understood as the magnitude beside {excerpt(phase.label)}; name it in columns "
                'as "magnitude (dB)" or "magnitude (linear)", or the others as "ignore" for a lossless cell'
            )
        source.note(f"there is no magnitude beside {excerpt(phase.label)}, so it is taken as 1")
        return {entry: np.exp(1j * radians(phase, _entry_name(parameter, entry), source))}
    for _, column in halves:
        column.use = f"{UNUSED}: the other part of its entry is not given"
        source.note(f"{excerpt(column.label)} was not used, as the other part of its entry is not given")
    return entries


def _runs(sweep: _Sweep, entries: dict[Entry, Complex], parameter: str) -> list[Run]:
    source, labels = sweep.source, sorted({port for entry in entries for port in entry}, key=natural)
    numbered = all(re.fullmatch("[0-9]{1,4}", label) for label in labels)
    number = {label: int(label) if numbered else k for k, label in enumerate(labels, 1)}
    points, groups = list(sweep.points), dict[Variables, list[int]]()
    for k, (variables, _) in enumerate(points):
        groups.setdefault(variables, []).append(k)
    check_count(len(groups))
    if len({f is None for _, f in points}) > 1:
        raise InputError("some blocks give frequencies and some do not")
    # The pass at which CST's mesh converged is no parameter of the cell, unless it alone tells curves apart.
    if len({tuple(pair for pair in own if pair[0] != MESH_PASS) for own in groups}) == len(groups):
        sweep.order.pop(MESH_PASS, None)
    # A solver lists first the port that was driven first.
    listed = list(dict.fromkeys([*(column for _, column in entries), *(row for row, _ in entries)]))
    if not numbered and listed != labels and not source.by_name:
        order = ", ".join(f"port {k} is {label}" for k, label in enumerate(labels[:4], 1))
        source.note(
            f"named ports are numbered alphabetically, and not in the file's order: {order}. "
            f'To set the order, pick the ports by name, as in "{",".join(listed[:2])}"'
        )
    ohms = source.account.impedance(source.z0) if parameter == "S" else (50.0,)
    return [
        source.run(
            {name: values[name] for name in sweep.order if name in values},
            None if points[0][1] is None else np.array([points[k][1] for k in at]),
            {(number[i], number[j]): entry[at] for (i, j), entry in entries.items()},
            parameter,
            ohms,
            port_names=None if numbered else labels,
        )
        for values, at in zip(map(dict, groups), map(np.array, groups.values()), strict=True)
    ]
