"""MDIF files, with ACDATA blocks or generalised ones.

scikit-rf's reader is not used: it ignores PortZ, drops a block that is cut short, and misplaces the
entries that follow a real column.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
from rfsim.errors import InputError, naming
from rfsim.files.account import UNUSED
from rfsim.files.quantities import UNIT_EXPONENTS
from rfsim.files.text import excerpt, read_text
from rfsim.networks.formats.entries import Column, combined
from rfsim.networks.formats.headings import Heading, read_heading
from rfsim.networks.formats.runs import Run, Source, check_count, is_entry, numbers_on, paired, told_apart
from rfsim.networks.parameters import units
from rfsim.networks.touchstone.comments import port_impedances, read_remarks
from rfsim.networks.touchstone.options import OptionLine, parse_options, to_number

_VAR = re.compile(r"VAR\s+([^\s=(]+)\s*(?:\(\w*\))?\s*=\s*(.+)", re.I)
_COLUMN = re.compile(r"(.+?)(?:\((real|complex|int|integer|string|boolean|[0-4]|[kmgt]?hz)\))?", re.I)
_HALF = re.compile(r"n(?:(\d)(\d)|(\d{1,4})_(\d{1,4}))([xy])", re.I)
_UNNAMED = {3: "F n11x n11y", 9: "F n11x n11y n21x n21y n12x n12y n22x n22y"}


@dataclass
class _Block:
    line: int
    title: str
    options: OptionLine | None
    """From an option line above the blocks, which holds for each that has none of its own."""
    comments: list[tuple[int, str]] = field(default_factory=list)
    lines: list[tuple[int, str]] = field(default_factory=list)


def read_mdif(source: Source) -> list[Run]:
    """The network of each block of the file that holds one."""
    text = read_text(source.path)
    with naming(source.path):
        return _read(text, source)


def _read(text: str, source: Source) -> list[Run]:
    variables: dict[str, str] = {}
    options = None
    runs, titles, block = list[Run](), list[str](), None
    for number, written in enumerate(text.split("\n"), 1):
        line, _, comment = map(str.strip, written.partition("!"))
        if block is not None and comment:
            block.comments.append((number, comment))
        if remark := line[3:] if line[:4].upper() == "REM " else comment:
            _enter(number, remark, block, source)
        word = line.split()[0].upper() if line else "REM"
        if word == "VAR":
            if not (found := _VAR.fullmatch(line)):
                raise InputError(f"line {number}: expected VAR name = value, not {excerpt(line)}")
            variables[found[1]] = found[2].strip('" ')
        elif word == "BEGIN":
            if block is not None:
                break
            block = _Block(number, line[5:].strip(), options)
        elif word == "REM":
            continue
        elif block is None and line.startswith("#"):
            if re.match(r"(?i)#\s*(AC\s*\(|[kmgt]?hz\b|[SZYHG]\s+(RI|MA|DB)\b)", line):
                options = _options(number, line)
            else:
                _enter(number, line, None, source)
        elif block is None:
            raise InputError(f"line {number}: {excerpt(line)} is outside any BEGIN and END")
        elif word != "END":
            block.lines.append((number, line))
        else:
            if (run := _run(block, variables, source)) is not None:
                runs.append(run)
                titles.append(block.title)
                check_count(len(runs))
            else:
                place = f"the block {excerpt(block.title)} on line {block.line}"
                source.account.others[place] = f"{UNUSED}: it holds no S, Z or Y"
            variables, block = dict(variables), None
    if block is not None:
        raise InputError(f"line {block.line}: this block has no END; the file may be cut short")
    if not runs:
        raise InputError("no block of this MDIF file holds S, Z or Y parameters")
    if variables != runs[-1].variables and not _ends_with_block(text):
        raise InputError("no block follows the last VAR; the file may be cut short")
    return told_apart(runs, "block", titles)


def _enter(number: int, comment: str, block: _Block | None, source: Source) -> None:
    """Enter a comment in the account, unless it gives one point's impedances, which are read."""
    words = comment.split()
    if block is None or not re.match(r"(?i)port\s*imp|gamma", comment):
        numbers = len(words) % 2 and words[2:] and not any(map(_is_name, words))
        source.account.line(f"line {number}", comment, row=bool(numbers))


def _ends_with_block(text: str) -> bool:
    return re.findall(r"(?im)^[ \t]*(VAR|END)\b", text)[-1].upper() == "END"


def _options(number: int, line: str) -> OptionLine:
    with naming(f"line {number}"):
        return parse_options(re.sub(r"(?i)\bAC\s*\(|\bFC\s+1\S*\s+0\S*|\)$", " ", line))


def _run(block: _Block, variables: dict[str, str], source: Source) -> Run | None:
    """The network in a block, if it holds one."""
    if re.match(r"NDATA|DSCR|IMTDATA|GCOMP", block.title, re.I):
        return None
    options, names, rows = block.options, list[str](), list[tuple[int, str]]()
    for number, line in block.lines:
        if line.startswith("#"):
            options = _options(number, line)
        # A long list of columns goes on in further lines, with or without the mark.
        elif line.startswith("%") or (names and not rows and line[0].isalpha() and _is_name(line)):
            names += re.sub(r",\s+", ",", line.strip("%\\")).split()
        else:
            rows.append((number, line))
    if not names and block.title.upper() == "ACDATA":
        widths = {len(numbers_on(*row)) for row in rows}
        if len(widths) != 1 or not (names := _UNNAMED.get(widths.pop(), "").split()):
            raise InputError(
                f"line {block.line}: this block needs a line that starts with % and names its columns"
            )
    columns = [(found[1], (found[2] or "").lower()) for name in names if (found := _COLUMN.fullmatch(name))]
    if not any(_HALF.fullmatch(name) or _is_pair(name, kind, True) or _part(name) for name, kind in columns):
        return None
    table, starts = _table(block, rows, sum(1 + _is_pair(*column) for column in columns))
    with naming(f"the block on line {block.line}"):
        if columns[0][0].lower().rpartition(".")[2] not in ("f", "freq", "frequency"):
            raise InputError(f"its first column is {excerpt(columns[0][0])}; export a sweep over frequency")
        if options is None and any(_HALF.fullmatch(name) for name, _ in columns):
            raise InputError('it has no option line, such as "# GHz S MA R 50", to give the units')
        source.account.states_impedance |= options is not None and not source.z0
        options = options or OptionLine(unit="HZ", form="RI")
        exponent = UNIT_EXPONENTS.get(columns[0][1], UNIT_EXPONENTS[options.unit.lower()])
        arrays, others = _arrays(columns[1:], table[:, 1:], options, source)
        ohms: Sequence[complex] | Complex = options.reference
        if options.parameter == "S" and source.z0 is None:
            # scikit-rf writes each point's impedances in comments, as in a Touchstone file.
            notes, ports = list[str](), math.isqrt(sum(map(is_entry, arrays)))
            if (commented := port_impedances(block.comments, starts, ports, notes)) is not None:
                ohms = commented
                source = replace(source, s_def=source.s_def or read_remarks(block.comments).s_def)
            source.account.notes.update(dict.fromkeys(notes))
        return source.named_run(variables, table[:, 0] * 10.0**exponent, arrays, ohms, others)


def _is_name(line: str) -> bool:
    return to_number(line.split()[0]) is None


def _is_pair(name: str, kind: str, of_matrix: bool = False) -> bool:
    """Whether the column takes two numbers."""
    if of_matrix and not is_entry(name):
        return False
    return kind in ("complex", "3") or (not kind and is_entry(name) and len(name) > 1)


def _part(name: str) -> Heading | None:
    """The heading of a real column such as s21_db."""
    heading = read_heading(name)
    return heading if heading and heading.entry and all(map(str.isdecimal, heading.entry)) else None


def _table(block: _Block, rows: list[tuple[int, str]], width: int) -> tuple[Floats, Indices]:
    """A row for each frequency, and the line on which it starts. It may take several."""
    values, starts = list[float](), list[int]()
    for number, line in rows:
        if len(values) % width == 0:
            starts.append(number)
        own = numbers_on(number, line)
        if len(values) % width + len(own) > width:
            raise InputError(f"line {number}: the numbers here or just above do not fill the {width} columns")
        values += own
    if not values or len(values) % width:
        raise InputError(
            f"line {rows[-1][0] if rows else block.line}: the block ends short of {width} numbers"
        )
    return np.reshape(values, (-1, width)), np.array(starts)


def _arrays(
    columns: list[tuple[str, str]], table: Floats, options: OptionLine, source: Source
) -> tuple[dict[str, Complex], list[str]]:
    """The entries and port impedances by name, and the names of the other columns."""
    arrays, others, at = dict[str, Complex](), list[str](), 0
    halves: dict[tuple[int, int], dict[str, Floats]] = {}
    parts: dict[str, list[Column]] = {}
    if len({name.lower() for name, _ in columns}) < len(columns):
        raise InputError("a column is named twice")
    for name, kind in columns:
        if _is_pair(name, kind):
            arrays[name] = paired(table[:, at], table[:, at + 1], options.form)
        elif half := _HALF.fullmatch(name):
            place = int(half[1] or half[3]), int(half[2] or half[4])
            halves.setdefault(place, {})[half[5].lower()] = table[:, at]
        elif (heading := _part(name)) and heading.entry:
            entry = "{}[{},{}]".format(heading.parameter, *heading.entry)
            parts.setdefault(entry, []).append(Column(heading, table[:, at], name, can_be_named=False))
        elif name.lower().startswith("portz"):
            arrays[name] = table[:, at].astype(complex)
        if not (_HALF.fullmatch(name) or _part(name) or is_entry(name)):
            others += [] if "portz" in name.lower() else [name]
        at += 1 + _is_pair(name, kind)
    for name, own in parts.items():
        if name not in arrays and (value := combined(own, name, source)) is not None:
            arrays[name] = value
        else:
            source.note(f"{excerpt(own[0].label)} was not used")
    for (i, j), pair in halves.items():
        if len(pair) < 2:
            raise InputError(f"n{i}{j} needs both an x and a y column")
        arrays[f"{options.parameter}[{i},{j}]"] = paired(pair["x"], pair["y"], options.form) * _unit(
            options, i, j, source
        )
    if not any(map(is_entry, arrays)):
        raise InputError("no entry has both a magnitude and a phase")
    return arrays, others


def _unit(options: OptionLine, i: int, j: int, source: Source) -> float:
    """ACDATA follows Touchstone 1, whose Z and Y are normalised to R."""
    kind, ohms = options.parameter, options.reference
    if kind == "S" or ohms == (1,):
        return 1.0
    if len(ohms) != 1 or ohms[0].imag or ohms[0].real <= 0:
        raise InputError(f"{kind} parameters need one real, positive R")
    source.note(f"the {kind} parameters were taken as normalised to R; if they are not, write R 1")
    return float(units(kind, np.full(2, ohms[0].real))[min(i, 2) - 1, min(j, 2) - 1])
