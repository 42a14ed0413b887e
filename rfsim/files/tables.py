"""Tables with a header line, as spreadsheets save them."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from numbers import Integral, Real

from rfsim.errors import InputError, naming
from rfsim.files.atomic import replacing
from rfsim.files.spelling import Spelling, is_missing, is_number
from rfsim.files.text import FilePath, excerpt, read_text

_DELIMITERS = ",;\t|"
_LINES_ABOVE_HEADER = 200
_UNIT = re.compile(r"[\[(]?(-*|deg(rees?)?|°|v|db|#)[\])]?", re.IGNORECASE)
# Apostrophes count, so that text which starts with the guard itself comes back unchanged.
_FORMULA = re.compile(r"['\s]*[=+\-@＝＋－＠]")


@dataclass(frozen=True)
class Row:
    """One row of a table. `line` counts the file's lines from 1."""

    line: int
    _path: FilePath = field(repr=False)
    _cells: dict[str, str]
    _spelling: Spelling = field(repr=False)

    def has(self, column: str) -> bool:
        return _key(column) in self._cells

    def text(self, column: str) -> str | None:
        """The cell's text, or None if the table has no such column or the cell is empty."""
        cell = self._cells.get(_key(column), "")
        return (cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell) or None

    def number(self, column: str) -> float:
        """The finite number in the cell."""
        with naming(f"{self._path}: line {self.line}, column {column}"):
            if (cell := self.text(column)) is None:
                raise InputError("the cell is empty")
            return self._spelling.real(cell.removeprefix("'"))


def read_table(path: FilePath, columns: Sequence[str]) -> list[Row]:
    """The rows below the first line of `path` that names all of `columns`, without the empty ones.

    Names match whatever their case, spaces and punctuation: "Phase (deg)" is `phase_deg`.
    """
    lines = read_text(path).split("\n")
    with naming(path):
        start, delimiter, header = _find_header(lines, columns)
        keys = [_key(name) for name in header]
        if twice := [name for i, name in enumerate(header) if keys[i] and keys[i] in keys[:i]]:
            raise InputError(f"line {start}: there are two columns named {excerpt(twice[0])}")
        width = max(i for i, key in enumerate(keys) if key) + 1
        records: list[tuple[int, list[str]]] = []
        for line, cells in split_cells("\n".join(lines[start:]), delimiter, start + 1):
            if [_key(cell) for cell in cells[:width]] == keys[:width] or _is_remark(cells):
                continue
            if not records and all(map(_UNIT.fullmatch, cells)):
                continue
            if any(cells[width:]):
                hint = "; a decimal comma needs quotes, or semicolons between cells" * (delimiter == ",")
                raise InputError(f"line {line} has more cells than the header's {width}{hint}")
            records.append((line, cells))
        if not records:
            raise InputError(f"line {start}: there are no rows below the header")
    spelling = Spelling.of((cell for _, cells in records for cell in cells), delimiter)
    return [
        Row(line, path, dict(zip_longest(keys, cells[: len(keys)], fillvalue="")), spelling)
        for line, cells in records
    ]


def write_table(path: FilePath, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a comma-separated table, whole or not at all.

    Floats read back exactly. Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    with replacing(path) as file:
        file.write(",".join(map(_written, header)) + "\n")
        file.writelines(",".join(map(_written, row)) + "\n" for row in rows)


def split_cells(text: str, delimiter: str, first_line: int = 1) -> Iterator[tuple[int, list[str]]]:
    """The line number and trimmed cells of each row of `text` that is not empty."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line, unpaired = first_line, text.count('"') % 2
    try:
        for record in reader:
            if unpaired and "\n" in "".join(record):
                raise InputError(f"line {line}: a quotation mark is never closed")
            if any(cells := [cell.strip() for cell in record]):
                yield line, cells
            line = first_line + reader.line_num
    except csv.Error:
        raise InputError(f"line {line}: a cell is too long, or a quotation mark is never closed") from None


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _is_remark(cells: list[str]) -> bool:
    """A comment or a code fence, but not a row that starts with a spreadsheet's #REF! or #N/A."""
    return (
        cells[0].startswith(("#", "```")) and not is_missing(cells[0]) and not any(map(is_number, cells[1:]))
    )


def _find_header(lines: list[str], columns: Sequence[str]) -> tuple[int, str, list[str]]:
    """The header's line number, the delimiter, and the header's cells."""
    if not any(line.strip() for line in lines):
        raise InputError("the file is empty")
    missing, place = list(columns), ""
    for number, line in enumerate(islice(lines, _LINES_ABOVE_HEADER), 1):
        if line.startswith("#") and any(_key(column) in _key(_next_row(lines, number)) for column in columns):
            continue
        splits = [(mark, cells) for mark in _DELIMITERS + " " for _, cells in split_cells(line, mark)]
        # A title may hold the names among other words, so spaces delimit only a header of just the names.
        splits = [(mark, cells) for mark, cells in splits if mark != " " or len(cells) == len(columns)]
        for delimiter, cells in sorted(splits, key=lambda split: -len(split[1])):
            keys = set(map(_key, cells))
            absent = [column for column in columns if _key(column) not in keys]
            if not absent:
                return number, delimiter, cells
            if len(absent) < len(missing):
                missing, place = absent, f"line {number}: "
    needed = ", ".join(columns)
    if place:
        raise InputError(f"{place}the header has no column {', '.join(missing)}; it needs {needed}")
    raise InputError(f"no header line names the columns {needed}")


def _next_row(lines: list[str], start: int) -> str:
    return next((line for line in islice(lines, start, None) if line.strip()), "")


def _written(value: object) -> str:
    if isinstance(value, Integral):
        return str(int(value))
    if isinstance(value, Real):
        return repr(float(value))
    text = "" if value is None else str(value)
    if _FORMULA.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;\t"\r\n]', text) else text
