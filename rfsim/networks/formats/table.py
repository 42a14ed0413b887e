"""Tables of S parameters against a control, as a spreadsheet, HFSS or CST saves them.

A variable may be a column, a part of each heading, or a "Parameters = {…}" comment above each block.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cache
from unicodedata import normalize

import numpy as np

from rfsim.errors import InputError, naming
from rfsim.files.blocks import Block, split_blocks
from rfsim.files.spelling import Spelling, is_missing, is_number
from rfsim.files.text import excerpt, natural
from rfsim.networks.formats.headings import Heading, combined, frequency_unit, radians, read_heading
from rfsim.networks.formats.runs import Run, Source, check_count
from rfsim.networks.formats.variables import as_numbers, is_control, is_label, same_name
from rfsim.networks.frequency import UNIT_EXPONENTS, format_frequency, parse_frequency
from rfsim.networks.remarks import solver_parameters

Entry = tuple[str, str] | None
RowKey = tuple[tuple[tuple[str, str], ...], float | None]
"""The variables and the frequency of one matrix."""

_UNIT = re.compile(r"\s*(?:[\[(]([^\[\]()]*)[\])]|/\s*(\S+))$")
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|average|mean):?", re.I)
_IMPEDANCE = re.compile(r"\bref(erence)?\W*imp", re.I)
# No cell is swept at 10⁸ kHz and above, so such numbers are hertz.
_SURELY_HZ = 1e8


@dataclass
class _Series:
    """One part of one entry, at every point."""

    heading: Heading
    values: dict[RowKey, complex]


def read_sweep_table(text: str, source: Source, wanted: Collection[str] = ()) -> list[Run]:
    """`wanted` holds the names that the user gave. An entry without a name is S21, or S11 of a one-port."""
    blocks = split_blocks(text, read_heading)
    if not blocks:
        raise InputError(
            "no line names the columns; write a header such as: voltage, magnitude (dB), phase (deg)"
        )
    spelling = Spelling.of({cell for b in blocks for _, row in b.rows for cell in row}, blocks[0].delimiter)
    series: dict[tuple[Entry, frozenset[str]], _Series] = {}
    for block in _joined(blocks):
        for heading, line, point, value in _values(block, spelling, source, wanted):
            own = series.setdefault((heading.entry, heading.says), _Series(heading, {})).values
            if point in own:
                raise InputError(
                    f"line {line}, column {excerpt(heading.text)}: a second value for {_place(point)}; "
                    "keep one, or add a column that tells them apart"
                )
            own[point] = value
    points = list(dict.fromkeys(point for own in series.values() for point in own.values))
    decibels = any("db" in text.lower() for block in blocks for text in block.headings)
    entries = _entries(list(series.values()), points, source, bool(source.notes or decibels))
    labels = sorted({port for entry in entries for port in entry}, key=natural)
    numbered = all(re.fullmatch("[0-9]{1,4}", label) for label in labels)
    number = {label: int(label) if numbered else k for k, label in enumerate(labels, 1)}
    groups: dict[tuple[tuple[str, str], ...], list[int]] = {}
    for k, (variables, _) in enumerate(points):
        groups.setdefault(variables, []).append(k)
    check_count(len(groups))
    if len({f is None for _, f in points}) > 1:
        raise InputError("some blocks give frequencies and some do not")
    return [
        source.run(
            dict(variables),
            None if points[0][1] is None else np.array([points[k][1] for k in at]),
            {(number[i], number[j]): values[at] for (i, j), values in entries.items()},
            port_names=None if numbered else labels,
        )
        for variables, at in groups.items()
    ]


def _joined(blocks: list[Block]) -> list[Block]:
    """A header that is only repeated starts no new table."""
    joined = blocks[:1]
    for block in blocks[1:]:
        if block.headings == joined[-1].headings and not solver_parameters("\n".join(block.comments)):
            joined[-1].rows += block.rows
        else:
            joined.append(block)
    return joined


def _place(point: RowKey) -> str:
    said = [f"{name} = {value}" for name, value in point[0][-4:]]
    return ", ".join(said + ([] if point[1] is None else [format_frequency(point[1])])) or "the one state"


def _column(block: Block, index: int, spelling: Spelling, kind: str = "real") -> list[complex]:
    read, values = cache(getattr(spelling, kind)), []
    mark = "°" if re.search("(?i)deg|°", block.headings[index]) else ""
    for line, row in block.rows:
        try:
            values.append(read(row[index].removeprefix("'").removesuffix(mark)))
        except InputError as error:
            cause = error if row[index] else "the cell is empty"
            raise InputError(f"line {line}, column {excerpt(block.headings[index])}: {cause}") from None
    return values


def _values(
    block: Block, spelling: Spelling, source: Source, wanted: Collection[str]
) -> Iterator[tuple[Heading, int, RowKey, complex]]:
    data, others, f_hz = dict[int, Heading](), list[int](), None
    for i, text in enumerate(block.headings):
        if (unit := frequency_unit(text)) is not None:
            if f_hz is not None:
                raise InputError(f"line {block.line}: there are two columns of frequencies")
            f_hz = _frequencies(block, i, unit, spelling)
        elif _IMPEDANCE.search(text):
            ohms = np.array(_column(block, i, spelling))
            if source.z0 is None and not (np.isclose(ohms, 50) | np.isclose(ohms, 0)).all():
                raise InputError(
                    f"column {excerpt(text)} is not 50 Ω; give file_z0, or export Touchstone files"
                )
        elif (heading := read_heading(text)) and not any(same_name(_name(text), name) for name in wanted):
            data[i] = heading
        elif text and any(row[i] for _, row in block.rows):
            others.append(i)
    frequencies = f_hz or [None] * len(block.rows)
    keys = _variables(block, others, frequencies, spelling, source, wanted)
    above = solver_parameters("\n".join(block.comments))
    for i, heading in data.items():
        fixed, at = above | dict(heading.variables), frequencies
        if name := next((name for name, _ in heading.variables if frequency_unit(name) == ""), None):
            at = [parse_frequency(fixed.pop(name), f"column {excerpt(heading.text)}: {name}")] * len(at)
        values = _column(block, i, spelling, "complex" if heading.part == "complex" else "real")
        for (line, _), key, f, value in zip(block.rows, keys, at, values, strict=True):
            yield heading, line, (tuple((fixed | key).items()), f), value


def _frequencies(block: Block, index: int, unit: str, spelling: Spelling) -> list[float | None]:
    values = np.real(_column(block, index, spelling))
    if not unit and not (values.max() >= _SURELY_HZ and values[values != 0].min() >= _SURELY_HZ / 100):
        raise InputError(
            f"column {excerpt(block.headings[index])}: its unit is in doubt; "
            "write frequency (GHz), (MHz) or (Hz)"
        )
    return [float(f"{value * 10.0 ** UNIT_EXPONENTS[unit or 'hz']:.15g}") for value in values]


def _name(heading: str) -> str:
    return _UNIT.sub("", heading) or heading


def _variables(
    block: Block,
    others: list[int],
    frequencies: list[float | None],
    spelling: Spelling,
    source: Source,
    wanted: Collection[str],
) -> list[dict[str, str]]:
    """Each row's variables: the columns named as such, and as many more as it takes to tell rows apart."""
    names = {i: _name(block.headings[i]) for i in others}
    if len(set(names.values())) < len(names):
        raise InputError(f"line {block.line}: two columns have the same name")
    cells = {i: [normalize("NFC", row[i]) for _, row in block.rows] for i in others}

    def distinct(columns: list[int]) -> int:
        return len(set(zip(frequencies, *(cells[i] for i in columns), strict=True)))

    asked = [i for i in others if any(same_name(names[i], name) for name in wanted)]
    used = [i for i in others if i in asked or is_control(names[i]) or is_label(names[i])]
    for i in others:
        if i not in used and (len(set(cells[i])) == 1 or distinct([*used, i]) > distinct(used)):
            used.append(i)
    if unused := [block.headings[i] for i in others if i not in used]:
        source.note(f"these columns were not used: {', '.join(map(excerpt, unused[:6]))}")
    keys: list[dict[str, str]] = [{} for _ in block.rows]
    for i in sorted(used):
        numeric = not is_label(names[i]) and 2 * sum(bool(as_numbers([c])) for c in cells[i]) > len(cells[i])
        for key, (line, _), cell in zip(keys, block.rows, cells[i], strict=True):
            with naming(f"line {line}, column {excerpt(block.headings[i])}"):
                if not cell or (is_missing(cell) and cell.startswith("#")):
                    raise InputError("the cell is empty, or holds no value")
                if _TOTAL.fullmatch(cell):
                    raise InputError(f"{excerpt(cell)} is not a state; remove this row")
                if numeric and not (as_numbers([cell]) or is_number(cell) or cell in wanted):
                    raise InputError(f"{excerpt(cell)} is not a number like the others, nor the reference")
                # A code such as 0011 keeps its zeros.
                plain = is_number(cell) and not re.fullmatch(r"0\d+|[ij]", cell, re.I)
                key[names[i]] = f"{spelling.real(cell.removeprefix(chr(39))):.12g}" if plain else cell
    return keys


def _entries(
    series: list[_Series], points: list[RowKey], source: Source, unread: bool
) -> dict[tuple[str, str], np.ndarray]:
    """With some column `unread`, a phase alone is not taken for a lossless cell."""
    columns: dict[Entry, list[tuple[Heading, np.ndarray]]] = {}
    for own in series:
        if missing := [point for point in points if point not in own.values]:
            raise InputError(f"column {excerpt(own.heading.text)} has no value for {_place(missing[0])}")
        values = np.array([own.values[point] for point in points])
        columns.setdefault(own.heading.entry, []).append((own.heading, values))
    if not columns:
        raise InputError("no column holds a magnitude, a phase, or a real or imaginary part")
    if (unnamed := columns.pop(None, None)) is not None:
        # "Insertion loss" beside "phase" is one entry, and is the transmission if "return loss" is there too.
        parts = {heading.part for heading, _ in unnamed}
        open_ = [entry for entry, own in columns.items() if not parts & {heading.part for heading, _ in own}]
        if columns and (not open_ or (len(open_) > 1 and ("2", "1") not in open_)):
            raise InputError(f"column {excerpt(unnamed[0][0].text)}: say which entry it is of, such as S21")
        home = (
            open_[0] if len(open_) == 1 else ("1", "1") if source.ports == 1 and not columns else ("2", "1")
        )
        columns.setdefault(home, []).extend((replace(h, entry=home), values) for h, values in unnamed)
    entries = {
        entry: value for entry, own in columns.items() if entry and (value := combined(own)) is not None
    }
    halves = {entry: own[0] for entry, own in columns.items() if entry and entry not in entries}
    if not entries:
        phases = {entry: half for entry, half in halves.items() if half[0].part == "phase"}
        if len(phases) != 1:
            raise InputError("it needs a phase, or real and imaginary parts; write a column phase (deg)")
        ((entry, half),) = phases.items()
        if unread or len(halves) > 1:
            raise InputError(
                f"no column is understood as the magnitude beside {excerpt(half[0].text)}; "
                "write magnitude (dB) or magnitude (linear), or remove the other columns for a lossless cell"
            )
        entries[entry] = np.exp(1j * radians(*halves.pop(entry)))
        source.note(f"there is no magnitude beside {excerpt(half[0].text)}, so it is taken as 1")
    for heading, _ in halves.values():
        source.note(f"{excerpt(heading.text)} was not used, as the other part of its entry is not given")
    return entries
