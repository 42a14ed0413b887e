"""Find the tables in an export or a sheet, and take each column's meaning from the user or its heading."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import dropwhile

from rfsim.errors import InputError, naming
from rfsim.files.blocks import Block, headers, split_blocks, unknown_block
from rfsim.files.spelling import is_number
from rfsim.files.tables import name_key
from rfsim.files.text import FilePath, excerpt
from rfsim.files.workbook import table_text
from rfsim.networks.formats.entries import advice
from rfsim.networks.formats.headings import frequency_unit, read_heading
from rfsim.networks.formats.runs import Columns, Source
from rfsim.networks.remarks import solver_parameters

IGNORE = "ignore"

# Keysight's analysers put each channel's table between these.
_BRACKET = re.compile(r'^[ \t,;"]*(BEGIN[ \t]+CH\d+_DATA|END)[ "]*(?:[\t,;][^\d\n]*)?$', re.M | re.I)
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


def tables_in(path: FilePath, source: Source) -> list[Table]:
    """The tables of one file."""
    names = named_columns(source.columns)
    keys = {_plain(name) for name in names}

    def known(cells: list[str]) -> int:
        named = sum(_plain(cell) in keys for cell in cells) if len(cells) > 1 else 0
        return _known(cells) + (0 if any(map(is_number, cells)) else named)

    text = table_text(path, source.sheet, lambda text: any(headers(text, known)))
    with naming(path):
        marks = [found[1][0].upper() for found in _BRACKET.finditer(text)]
        if marks[-1:] == ["B"]:
            raise InputError("the last BEGIN has no END; the file may be cut short")
        text = _BRACKET.sub("", text) if "B" in marks else text
        if blocks := split_blocks(text, known):
            tables = [_table(path, block, names) for block in _merged(blocks)]
            return list(dropwhile(_is_preamble, tables)) or tables
        if (block := unknown_block(text)) is None:
            raise InputError(
                "no line names the columns; write a header such as: voltage, magnitude (dB), phase (deg)"
            )
        if not names and _NANOVNA_ROW.match(text) and len(block.headings) in (3, 5, 9):
            block.headings = _NANOVNA[: len(block.headings)]
            source.note(
                f"it has no header, and was read as NanoVNA-App saves it: {', '.join(block.headings)}"
            )
        return [_table(path, block, names)]


def has_header(text: str) -> bool:
    """Whether a line near the top of `text` names an entry of a network."""
    return any(headers(text, _known))


def is_frequency_sweep(text: str) -> bool:
    """Whether `text` is a table of a network's entries against frequency."""
    swept = (any(frequency_unit(cell) is not None for cell in cells) for _, cells in headers(text, _known))
    return any(swept) or bool(_NANOVNA_ROW.match(text))


def named_columns(columns: Columns | None) -> dict[str, str]:
    """The user's `columns`, by heading or by number."""
    if columns is None:
        return {}
    listed = isinstance(columns, Sequence) and not isinstance(columns, str)
    pairs = dict(enumerate(columns, 1)) if listed else columns
    if not isinstance(pairs, Mapping) or not all(isinstance(meaning, str) for meaning in pairs.values()):
        raise InputError('columns must say what each column holds, as in { "Betrag" = "S21 (dB)" }')
    return {str(name).strip(): meaning.strip() for name, meaning in pairs.items()}


def check_names(tables: Sequence[Table], columns: Columns | None) -> None:
    """Refuse a name in `columns` that fits no column, since a slip there would pass unnoticed."""
    found = {name for table in tables for name in table.named.values()}
    for name in named_columns(columns):
        if name not in found:
            raise InputError(f"columns: there is no column {excerpt(name)}; it has {_listed(tables[0])}")


def not_understood(table: Table) -> InputError:
    """The refusal of a table in which no column holds an entry."""
    last = dict(zip(table.labels[-2:], ("S21 (dB)", "S21 (deg)"), strict=False))
    cause = f"the columns are {_listed(table)}"
    if not any(table.block.headings):
        cause = "no line names the columns"
        last = {"1": "frequency (GHz)"} | last
    return InputError(
        f"no column is known to hold a magnitude, a phase, or a real or imaginary part: {cause}. "
        f"What do they hold? {advice(last)}"
    )


def _is_preamble(table: Table) -> bool:
    """Whether this is only a list of settings above the table, such as "Phase, unwrapped"."""
    known = [i for i, text in enumerate(table.meanings) if read_heading(text)]
    return not any(re.match(r"\W*\d", row[i]) for _, row in table.block.rows for i in known)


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


def _merged(blocks: list[Block]) -> list[Block]:
    """A header that is only repeated starts no new table."""
    merged = blocks[:1]
    for block in blocks[1:]:
        same = block.headings == merged[-1].headings and block.units in ({}, merged[-1].units)
        if same and not solver_parameters("\n".join(block.comments)):
            merged[-1].rows += block.rows
        else:
            merged.append(block)
    return merged


def _table(path: FilePath, block: Block, names: dict[str, str]) -> Table:
    headings = [" ".join(text.split()) for text in block.headings]
    counts = Counter(headings)
    labels = [text if text and counts[text] == 1 else str(i) for i, text in enumerate(headings, 1)]
    meanings = [f"{text} [{block.units[i]}]" if i in block.units else text for i, text in enumerate(headings)]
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
            meanings[i], named[i] = IGNORE if meaning.lower() in (IGNORE, "") else meaning, name
    return Table(path, block, labels, meanings, named)
