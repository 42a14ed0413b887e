"""A complex matrix from delimited text, with any title, header and row labels left out."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from rfsim.arrays import Complex
from rfsim.errors import InputError, naming
from rfsim.files.account import Account
from rfsim.files.blocks import Block, Rows, counts_up, delimiters_of, enter_other_lines, split_numbers
from rfsim.files.spelling import PLAIN_SIGNS, Spelling, is_missing, is_number, mostly_numbers

_PART_NAME = re.compile(r"(?<![a-z])(im|imag|imaginary|phase|angle|ang|arg|deg)(?![a-z])", re.IGNORECASE)
_INDEX_NAMES = {"", "index", "row", "output", "out", "no", "n"}


@dataclass(frozen=True)
class ParsedMatrix:
    """A matrix, and what the user should be told about how it was read."""

    matrix: Complex
    doubt: str | None
    block: Block


def parse_matrix(text: str, account: Account) -> ParsedMatrix:
    """The one matrix that `text` can mean."""
    reading = _only_reading(text := text.translate(PLAIN_SIGNS))
    enter_other_lines(text, [reading.block], account)
    return reading


def holds_numbers(text: str) -> bool:
    """Whether this may be the sheet of a matrix, and not one of notes."""
    rows = [[cell for cell in line.split("\t") if cell] for line in text.split("\n")]
    return any(mostly_numbers(row) or (row and row[0].lower().startswith("0x")) for row in rows)


def _only_reading(text: str) -> ParsedMatrix:
    if len(delimiters := delimiters_of(text)) == 1:
        return _read(text, delimiters[0])
    # The commas separate cells, or else they mark decimals and spaces separate.
    spaced = None
    with suppress(InputError):
        if (reading := _read(text, " ")).matrix.shape[1] > 1:
            spaced = reading
    try:
        reading = _read(text, ",")
    except InputError:
        if spaced is None:
            raise
        return spaced
    if spaced is not None and not np.array_equal(spaced.matrix, reading.matrix):
        raise InputError("its commas may mark decimals or separate cells; save it with decimal points")
    return reading


def _read(text: str, delimiter: str) -> ParsedMatrix:
    headings, rows = split_numbers(text, delimiter)
    if not rows:
        raise InputError("the file holds no numbers" if headings else "the file is empty")
    header = headings[-1][1] if headings else []
    if len(header) > 1 and len(header) == len(rows[0][1]) and any(map(_PART_NAME.search, header)):
        raise InputError(
            f"line {headings[-1][0]}: the columns hold parts of complex numbers; "
            "write each entry in one cell, such as 1+2j"
        )
    labels = _label_columns(header, rows)
    spelling = Spelling.of((cell for _, cells in rows for cell in cells[labels:]), delimiter)
    width = len(rows[0][1])
    matrix = np.empty((len(rows), width - labels), dtype=complex)
    for entries, (line, cells) in zip(matrix, rows, strict=True):
        with naming(f"line {line}"):
            if len(cells) != width:
                raise InputError(f"{len(cells)} cells, but line {rows[0][0]} has {width}")
            if "" in cells[labels:]:
                raise InputError(f"cell {cells.index('', labels) + 1} is empty; write 0 for zero")
            entries[:] = [spelling.complex(cell) for cell in cells[labels:]]
    doubt = None
    if not header and len(rows) > 1 and width > 2 and counts_up(rows[0][1]):
        doubt = f"line {rows[0][0]} was read as the matrix's first row; delete it if it numbers the columns"
    # A header that only numbers the columns is no row.
    numbered = headings[-1][0] if counts_up(header[labels:]) and header else 0
    return ParsedMatrix(matrix, doubt, Block(numbered, [], delimiter, rows=rows))


def _label_columns(header: list[str], rows: Rows) -> int:
    """How many leading columns are a margin, or name or number the rows."""
    narrowest = min(len(cells) for _, cells in rows)
    margin = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in rows)
    if narrowest < margin + 2:
        return margin
    first = [cells[margin] for _, cells in rows]
    named = all(cell[:1].isalpha() and not is_number(cell) and not is_missing(cell) for cell in first)
    corner = header[margin].lower() if len(header) == narrowest else None
    return margin + (
        (named and (len(rows) > 1 or bool(header))) or (corner in _INDEX_NAMES and counts_up(first))
    )
