"""Find the tables in an export or a sheet, and take each column's meaning from the user or its heading."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import dropwhile

import numpy as np

from rfsim.errors import InputError, naming
from rfsim.files.blocks import Block, Known, enter_other_lines, headers, split_blocks, unknown_block
from rfsim.files.facts import are_hertz, frequency_unit, names_impedance, stated_units, units_in
from rfsim.files.quantities import UNIT_EXPONENTS
from rfsim.files.spelling import Spelling, is_number
from rfsim.files.text import FilePath, excerpt, name_key
from rfsim.files.workbook import table_text
from rfsim.networks.formats.entries import advice
from rfsim.networks.formats.headings import read_heading
from rfsim.networks.formats.runs import Columns, Source
from rfsim.networks.remarks import solver_parameters

IGNORE = "ignore"

# Keysight's analysers put each channel's table between these.
_BRACKET = re.compile(r'^[ \t,;"]*(BEGIN(?:[ \t]+CH\d+_DATA)?|END)[ "]*(?:[\t,;][^\d\n]*)?$', re.M | re.I)
# NanoVNA-App writes no header: whole hertz, then the real and imaginary parts of one, two or four entries.
_NANOVNA_ROW = re.compile(r' *\d{4,12}(?:(?:; *"? *[-+]?\d[.,]\d{9}e[-+]\d+"?){2}){1,4} *$', re.MULTILINE)
_NANOVNA = ["frequency (Hz)", *(f"{part} S{at}" for at in (11, 21, 12, 22) for part in ("re", "im"))]


@dataclass(frozen=True)
class Table:
    """A block of the file `path`, with a label and a meaning for each column."""

    path: FilePath
    block: Block
    labels: list[str]
    """The heading; or the number from 1, where the heading is empty or stands twice."""
    meanings: list[str]
    """A heading to read in place of the file's. It is the file's own unless the column is `named`."""
    named: dict[int, str]
    """The key in the user's `columns`, by the column's index."""
    variables: dict[str, str]
    """Those that lines of the form "name = value" give to all its rows."""


def tables_in(path: FilePath, source: Source, known: Known | None = None) -> list[Table]:
    """The tables of one file. Its other lines go into the account. `known` finds another kind of header."""
    names, account = named_columns(source.columns), source.account
    keys = {_plain(name) for name in names}

    def entries(cells: list[str]) -> int:
        if source.magnitudes and len(cells) == 1:
            return bool((heading := read_heading(cells[0])) and heading.part == "magnitude")
        named = sum(_plain(cell) in keys for cell in cells) if len(cells) > 1 else 0
        return _known(cells) + (0 if any(map(is_number, cells)) else named)

    text = table_text(path, account, source.sheet, lambda text: any(headers(text, known or entries)))
    with naming(path):
        marks = [found[1][0].upper() for found in _BRACKET.finditer(text)]
        if marks[-1:] == ["B"]:
            raise InputError("the last BEGIN has no END; the file may be cut short")
        text = _BRACKET.sub("", text) if "B" in marks else text
        blocks = split_blocks(text, known or entries)
        if known and not blocks:
            return []
        if not known:
            blocks = (
                list(dropwhile(partial(_is_preamble, names), blocks)) or blocks or [_unknown(text, source)]
            )
        variables, lines = _swept(blocks) if not known else ([{}] * len(blocks), {})
        tables = [_table(path, block, own, source) for block, own in _merged(blocks, variables)]
    before = set(account.others)
    header = " ".join(meaning for table in tables for meaning in table.meanings)
    enter_other_lines(text, blocks, account, lines, header)
    account.others |= {f"line {line}": use for line, use in lines.items()}
    if source.more:
        account.others = {
            key if key in before else f"{path}: {key}": use for key, use in account.others.items()
        }
    return tables


def _unknown(text: str, source: Source) -> Block:
    if not text.strip():
        raise InputError("the file is empty")
    if (block := unknown_block(text)) is None:
        raise InputError(
            "no line names the columns; write a header such as: voltage, magnitude (dB), phase (deg)"
        )
    if not source.columns and _NANOVNA_ROW.match(text) and len(block.headings) in (3, 5, 9):
        block.headings = _NANOVNA[: len(block.headings)]
        source.note(f"it has no header, and was read as NanoVNA-App saves it: {', '.join(block.headings)}")
    return block


def _swept(blocks: list[Block]) -> tuple[list[dict[str, str]], dict[int, str]]:
    """Each block's variables, and the use of each line that gives one.

    A "name = value" line gives one if the value differs between blocks that have the same header.
    """
    assigned, values = [block.assigned for block in blocks], defaultdict[tuple[str, ...], set[str]](set)
    for block, own in zip(blocks, assigned, strict=True):
        for name, (_, value) in own.items():
            values[name, *block.headings].add(value)
    swept = {key[0] for key, own in values.items() if len(own) > 1 and not names_impedance(key[0])}
    variables, held, lines = [], dict[str, str](), {}
    for block, own in zip(blocks, assigned, strict=True):
        parameters = parameters_above(block)
        for name, (line, value) in own.items():
            if parameters and (value.startswith("{") or name in parameters):
                lines[line] = "the solver's parameters"
            elif name in swept and name in assigned[0]:
                held, lines[line] = held | {name: value}, f"the variable {name}"
        variables.append(held)
    return variables, lines


def has_header(text: str) -> bool:
    """Whether a line near the top of `text` names an entry of a network."""
    return any(headers(text, _known))


def is_frequency_sweep(text: str, flat: bool = False) -> bool:
    """Whether `text` is a table of a network's entries against frequency. A `flat` one needs none."""

    def spelt(cells: list[str]) -> int:
        headings = [] if any(map(is_number, cells)) else map(read_heading, cells)
        return sum(heading is not None and heading.spelt for heading in headings)

    swept = (any(frequency_unit(cell) is not None for cell in cells) for _, cells in headers(text, _known))
    return any(swept) or bool(_NANOVNA_ROW.match(text)) or (flat and any(headers(text, spelt)))


def named_columns(columns: Columns | None) -> dict[str, str]:
    """The user's `columns`, by heading or by number."""
    if columns is None:
        return {}
    listed = isinstance(columns, Sequence) and not isinstance(columns, str)
    pairs = dict(enumerate(columns, 1)) if listed else columns
    if not isinstance(pairs, Mapping) or not all(isinstance(meaning, str) for meaning in pairs.values()):
        raise InputError('columns must say what each column holds, as in { "Betrag" = "S21 (dB)" }')
    if blank := next((meaning for meaning in pairs.values() if re.search("<.*>", meaning)), None):
        raise InputError(f"columns: fill in the part between < and > in {excerpt(blank)}")
    return {str(name).strip(): meaning.strip() for name, meaning in pairs.items()}


def check_names(tables: Sequence[Table], columns: Columns | None) -> None:
    """Refuse a name in `columns` that fits no column, since a slip there would pass unnoticed."""
    found = {name for table in tables for name in table.named.values()}
    for name in named_columns(columns):
        if name not in found:
            raise InputError(f"columns: there is no column {excerpt(name)}; it has {_listed(tables[0])}")


def not_understood(table: Table) -> InputError:
    """The refusal of a table in which no column holds an entry."""
    filled = [
        i for i in range(len(table.labels)) if any(is_number(row[i]) for _, row in table.block.rows[:9])
    ]
    unknown = [i for i in filled if i not in table.named and frequency_unit(table.meanings[i]) is None]
    hints = {table.labels[i]: hint for i in unknown if (hint := _hinted(table.meanings[i]))}
    if not any("frequency" not in hint for hint in hints.values()):
        hints = {table.labels[i]: "<what it holds>" for i in unknown} | hints
    elif len(set(hints.values())) < len(hints):
        hints = {label: re.sub(r"^(magnitude|phase)", "S<ij>", hint) for label, hint in hints.items()}
    cause = f"the columns are {_listed(table)}" if any(table.block.headings) else "no line names the columns"
    return InputError(
        f"no column is known to hold a magnitude, a phase, or a real or imaginary part: {cause}. Say what "
        'they hold, such as "frequency (GHz)", "S21 (dB)", "S21 (deg)", "re S11" or "ignore". '
        + advice(dict(list(hints.items())[:9]) or {"<heading>": "<what it holds>"})
    )


def _hinted(heading: str) -> str | None:
    """A meaning that agrees with the unit or the part in an unknown heading."""
    units, part = set(units_in(heading)), re.match(r"(re|im)(al|ag)?(?![a-z])", heading, re.I)
    entry = re.search(r"(?<![a-z])S[1-9]{2}(?!\d)", heading, re.I)
    name = entry[0].upper() if entry else "S<ij>" if part or re.search(r"\d", heading) else None
    if len(units) != 1:
        return f"{part[1].lower()} {name}" if part and not units else None
    if (unit := units.pop()).endswith("hz"):
        return f"frequency ({spelt_unit(unit)})"
    return f"{name or ('phase' if unit in ('deg', 'rad') else 'magnitude')} ({spelt_unit(unit)})"


def spelt_unit(unit: str) -> str:
    """A unit from `units_in` or `frequency_unit`, as it is written."""
    hertz = unit[:-2].upper().replace("K", "k") + "Hz"
    return {"db": "dB", "lin": "linear", "deg": "deg", "rad": "rad"}.get(unit, hertz)


def _is_preamble(names: dict[str, str], block: Block) -> bool:
    """Whether this is only a list of settings above the table, such as "Phase, unwrapped"."""
    keys = set(map(_plain, names))
    known = [i for i, text in enumerate(block.headings) if read_heading(text) or _plain(text) in keys]
    return not any(re.match(r"\W*\d", row[i]) for _, row in block.rows for i in known)


def _listed(table: Table) -> str:
    return ", ".join(map(excerpt, table.labels[:8])) + (", …" if len(table.labels) > 8 else "")


def _known(cells: list[str]) -> int:
    if len(cells) < 2 or any(map(is_number, cells)):
        return 0
    # A sentence that names two entries looks like arithmetic, so that alone makes no header.
    return sum(
        heading is not None and "arithmetic" not in heading.says for heading in map(read_heading, cells)
    )


def _plain(heading: str) -> str:
    return "".join(heading.casefold().split())


def _merged(blocks: list[Block], variables: list[dict[str, str]]) -> list[tuple[Block, dict[str, str]]]:
    """A header that is only repeated starts no new table."""
    merged, units = list[tuple[Block, dict[str, str]]](), list[str]()
    for block, own in zip(blocks, variables, strict=True):
        last, before = merged[-1] if merged else (block, None)
        same = own == before and block.headings == last.headings and block.units in ({}, last.units)
        if same and not parameters_above(block) and _units_above(block) in ([], units):
            last.rows += block.rows
            last.short |= block.short
        else:
            merged.append((replace(block, rows=list(block.rows), short=dict(block.short)), own))
            # A unit that is stated once holds for the blocks below it too.
            if not _units_above(block):
                merged[-1][0].comments = block.comments + [c for c in last.comments if stated_units(c[1])]
            units = _units_above(merged[-1][0])
    return merged


def parameters_above(block: Block) -> dict[str, str]:
    """The design parameters that a solver lists above a block."""
    return solver_parameters("\n".join(text.strip().lstrip('"#!%/') for _, text in block.comments))


def _units_above(block: Block) -> list[str]:
    return [unit for _, text in block.comments for unit in stated_units(text)]


def _with_units(block: Block, headings: list[str]) -> list[str]:
    """The headings, each with its unit from the row below it, or else from a line such as "DATA UNIT dB"."""
    meanings, stated = list(headings), set(_units_above(block))
    for i, text in enumerate(headings):
        if i in block.units:
            # A heading that spans several columns is written above the first.
            meanings[i] = f"{text or next(filter(None, headings[i::-1]), '')} [{block.units[i]}]"
        elif stated and not units_in(text):
            heading, kinds = read_heading(text), {"magnitude": {"db", "lin"}, "phase": {"deg", "rad"}}
            if is_number(cell := block.rows[0][1][i]) and not re.search("[ij]", cell):
                kinds["complex"] = kinds["magnitude"] | kinds["phase"]
            fitting = (
                set(UNIT_EXPONENTS) if frequency_unit(text) == "" else heading and kinds.get(heading.part)
            )
            if fitting and len(own := stated & fitting) == 1:
                meanings[i] = f"{text} [{spelt_unit(own.pop())}]"
    return meanings


def _holds_hertz(block: Block, column: int) -> bool:
    cells, values = [row[column] for _, row in block.rows], []
    spelling = Spelling.of(cells, block.delimiter)
    for cell in cells:
        with suppress(InputError):
            values.append(spelling.real(cell))
    return bool(values) and are_hertz(np.array(values))


def _table(path: FilePath, block: Block, variables: dict[str, str], source: Source) -> Table:
    headings, names = [" ".join(text.split()) for text in block.headings], named_columns(source.columns)
    counts = Counter(headings)
    labels = [text if text and counts[text] == 1 else str(i) for i, text in enumerate(headings, 1)]
    meanings = _with_units(block, headings)
    named = {}
    for name, meaning in names.items():
        at = [i for i, text in enumerate(headings) if _plain(text) == _plain(name)]
        if not at and name.isdecimal():
            at = [i for i in range(len(headings)) if str(i + 1) == name]
        elif not at and name_key(name):
            at = [i for i, text in enumerate(headings) if name_key(text) == name_key(name)]
        if len(at) > 1 and meaning.lower() not in (IGNORE, ""):
            numbers = " and ".join(str(i + 1) for i in at[:4])
            raise InputError(f"columns: {excerpt(name)} heads the columns {numbers}; name each by its number")
        for i in at:
            if (own := units_in(meanings[i])) and (said := units_in(meaning)) and not set(own) & set(said):
                source.note(f"column {excerpt(labels[i])} is read as {excerpt(meaning)}, against its heading")
            meanings[i], named[i] = IGNORE if meaning.lower() in (IGNORE, "") else meaning, name
    if any(headings) and all(frequency_unit(text) is None for text in meanings):
        # pandas writes its index without a heading.
        for i in (i for i, text in enumerate(meanings) if not text and _holds_hertz(block, i)):
            meanings[i] = "frequency (Hz)"
            source.note(f"column {i + 1} has no heading, and was read as the frequency in Hz")
    return Table(path, block, labels, meanings, named, variables)
