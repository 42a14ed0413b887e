"""Tables with a header line, as spreadsheets save them."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real

from rfsim.errors import InputError, naming
from rfsim.files.account import Account
from rfsim.files.atomic import replacing
from rfsim.files.blocks import Block, enter_other_lines, headers, split_blocks
from rfsim.files.spelling import Spelling, is_number
from rfsim.files.text import FilePath, excerpt, name_key
from rfsim.files.workbook import table_text

_USUAL_UNIT = re.compile(r"deg(rees?)?|°|v|db", re.IGNORECASE)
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
        """Whether the table has this column."""
        return name_key(column) in self._cells

    def text(self, column: str) -> str | None:
        """The cell's text, or None if the table has no such column or the cell is empty."""
        cell = self._cells.get(name_key(column), "")
        return (cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell) or None

    def number(self, column: str) -> float:
        """The finite number in the cell."""
        with naming(f"{self._path}: line {self.line}, column {column}"):
            if (cell := self.text(column)) is None:
                raise InputError("the cell is empty")
            return self._spelling.real(cell.removeprefix("'"))


def read_table(path: FilePath, needed: Sequence[str], known: Sequence[str] | None = None) -> list[Row]:
    """The rows below the header that names all the `needed` columns, without the empty ones.

    `path` is delimited text, or a workbook. Names match whatever their case, spaces and punctuation:
    "Phase (deg)" is `phase_deg`. `known` lists the other columns that the caller reads.
    """
    keys, account = set(map(name_key, needed)), Account(str(path))

    def some(cells: list[str]) -> int:
        return len(keys.intersection(map(name_key, cells)))

    def every(cells: list[str]) -> int:
        return len(keys) if some(cells) == len(keys) else 0

    text = table_text(path, account, fits=lambda text: any(headers(text, every)))
    with naming(path):
        if not text.strip():
            raise InputError("the file is empty")
        if not (blocks := split_blocks(text, every)):
            line, cells = max(headers(text, some), key=lambda header: some(header[1]), default=(0, []))
            if not cells:
                raise InputError(f"no header line names the columns {', '.join(needed)}")
            absent = ", ".join(name for name in needed if name_key(name) not in map(name_key, cells))
            raise InputError(f"line {line}: the header has no column {absent}; it needs {', '.join(needed)}")
        columns = [_columns(block) for block in blocks]
    enter_other_lines(text, blocks, account)
    if known is not None:
        _note_rivals(blocks[0], [*needed, *known], account)
    account.tell()
    spelling = Spelling.of((cell for b in blocks for _, row in b.rows for cell in row), blocks[0].delimiter)
    return [
        Row(line, path, dict(zip(names, cells, strict=True)), spelling)
        for block, names in zip(blocks, columns, strict=True)
        for line, cells in block.rows
    ]


def write_table(path: FilePath, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a comma-separated table, whole or not at all.

    Floats read back exactly. Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    with replacing(path) as file:
        file.write(",".join(map(_written, header)) + "\n")
        file.writelines(",".join(map(_written, row)) + "\n" for row in rows)


def _note_rivals(block: Block, known: Sequence[str], account: Account) -> None:
    """An unknown column may have been meant in place of a known one if they share a word: phase_new."""
    keys, words = set(map(name_key, known)), {name.split("_")[0] for name in known if len(name) > 3}
    for heading in block.headings:
        if name_key(heading) not in keys and any(word in name_key(heading) for word in words):
            account.note(f"the column {excerpt(heading)} is not read; those that are: {', '.join(known)}")


def _columns(block: Block) -> list[str]:
    """The key of each column, once it is sure that the rows and any units mean what the header says."""
    keys = [name_key(name) for name in block.headings]
    if twice := [key for key, count in Counter(keys).items() if key and count > 1]:
        name = block.headings[keys.index(twice[0])]
        raise InputError(f"line {block.line}: there are two columns named {excerpt(name)}")
    for i, unit in block.units.items():
        if not _USUAL_UNIT.fullmatch(unit) and not keys[i].endswith(name_key(unit)):
            raise InputError(
                f"line {block.line}: the unit below {excerpt(block.headings[i])} is {excerpt(unit)}, "
                "which is not converted; give the values in the unit that the column needs"
            )
    width = max(i for i, key in enumerate(keys) if key) + 1
    for line, cells in block.rows:
        if any(cell and (block.delimiter == "," or is_number(cell)) for cell in cells[width:]):
            raise block.too_wide(line, width)
    return keys


def _written(value: object) -> str:
    # A wide stack has millions of cells, and the abstract types are slow to test.
    if type(value) is int:
        return str(value)
    if isinstance(value, float):
        return repr(float(value))
    if isinstance(value, Integral):
        return str(int(value))
    if isinstance(value, Real):
        return repr(float(value))
    text = "" if value is None else str(value)
    if _FORMULA.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;\t"\r\n]', text) else text
