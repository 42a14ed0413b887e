"""Tables whose headings are not known beforehand, and of which one file may hold several."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

from rfsim.errors import InputError
from rfsim.files.spelling import is_missing, is_number
from rfsim.files.tables import split_cells

_RULE = re.compile(r"[-=_|:+\s]*|\s*```.*")
_UNIT = re.compile(
    r"[\[(]?(-*|deg(rees?)?|°|rad(ians?)?|db|lin(ear)?|[kmgt]?hz|[fpnuµm]?[vafm]|#)[\])]?", re.I
)
_LOOKS_LIKE_DATA = re.compile(r"[\s\d.,;|eE+\-\"]*")


@dataclass
class Block:
    """A header on `line`, the comments above it, and each row below it with its line."""

    line: int
    headings: list[str]
    delimiter: str
    comments: list[str]
    rows: list[tuple[int, list[str]]] = field(default_factory=list)


def split_blocks(text: str, known: Callable[[str], object]) -> list[Block]:
    """The tables in `text`. A header is a line without numbers in which some heading is `known`."""
    blocks, comments = list[Block](), list[str]()
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if not _RULE.fullmatch(line)]
    for (number, line), (_, below) in pairwise([*lines, (0, ",;\t|")]):
        remark = line.lstrip().startswith(("#", "!", "%", "//"))
        if blocks and not blocks[-1].rows and _took_units(blocks[-1], number, line):
            continue
        if header := _header(line, below, known):
            if blocks and not blocks[-1].rows:
                comments = blocks.pop().comments + comments
            blocks.append(Block(number, *header, comments))
            comments = []
        elif remark and not (blocks and is_missing(re.split(r"[,;\t ]", line)[0])):
            comments.append(line.strip().lstrip("#!%/"))
        elif blocks:
            _add_row(blocks[-1], number, line)
    if blocks and not blocks[-1].rows:
        raise InputError(f"line {blocks[-1].line}: there are no rows below the header")
    return blocks


def has_header(lines: list[str], known: Callable[[str], object]) -> bool:
    return any(_header(line, ",;\t|", known) for line in lines)


def _header(line: str, below: str, known: Callable[[str], object]) -> tuple[list[str], str] | None:
    """The headings and the delimiter, if `line` is a header."""
    if _LOOKS_LIKE_DATA.fullmatch(line) or line.count('"') % 2:
        return None
    splits = [
        (sum(bool(known(cell)) for cell in cells), cells, mark)
        for mark, cells in _splits(line.lstrip("#!% "), below)
        if len(cells) > 1 and not any(map(is_number, cells))
    ]
    count, cells, mark = max(splits, key=lambda split: split[0], default=(0, [], ""))
    # Any sentence may hold the word "phase", so single spaces delimit only where most words are known.
    if not count or (mark == "word" and 2 * count < len(cells)):
        return None
    return cells, " " if mark == "word" else mark


def _splits(line: str, below: str) -> Iterator[tuple[str, list[str]]]:
    for mark in "\t;,|":
        # Headings hold commas of their own, as in S1,1/abs,dB, so the next line must have the mark too.
        if mark in line and (mark in below or not _LOOKS_LIKE_DATA.fullmatch(below)):
            yield mark, _rejoined(_cells(line, mark, 1), mark)
            if mark != "|" and re.search(r'[\t;]|",|,"', line):
                return
    yield " ", [cell.strip('"') for cell in re.split(r'\s{2,}|\t|(?<=")\s(?=")', line.strip())]
    if not re.search(r"[;\t]|,\s|,\D", line):
        yield "word", re.split(r"\s+(?![\s\[(/])(?<!/\s)", line.strip())


def _rejoined(cells: list[str], mark: str) -> list[str]:
    """Mend a heading such as dB(S(2,1)) that was typed between commas without quotes."""
    whole: list[str] = []
    for cell in cells:
        last = whole[-1] if whole and mark == "," else ""
        if len(re.findall(r"[(\[]", last)) > len(re.findall(r"[)\]]", last)):
            whole[-1] += mark + cell
        else:
            whole.append(cell)
    return whole


def _cells(line: str, delimiter: str, number: int) -> list[str]:
    if delimiter == " ":
        line = line.strip().replace("\t", " ")
    return next((cells for _, cells in split_cells(line, delimiter, number)), [])


def _took_units(block: Block, number: int, line: str) -> bool:
    """Add `line` to the headings if it is a row of units."""
    if line.count('"') % 2:
        return False
    cells = _cells(line.lstrip("#"), block.delimiter, number)
    if not all(map(_UNIT.fullmatch, cells)) or any(cells[len(block.headings) :]):
        return False
    for i, unit in enumerate(cells[: len(block.headings)]):
        block.headings[i] += f" [{unit.strip('[]()')}]" * bool(unit.strip("-#[]()"))
    return True


def _add_row(block: Block, number: int, line: str) -> None:
    cells, width = _cells(line, block.delimiter, number), len(block.headings)
    filled = [cell for cell in cells if cell]
    if not filled:
        return
    if len(filled) == 1 and re.search(r": |\s\S+\s", filled[0]) and not is_number(filled[0].split()[0]):
        return  # A note below the table.
    elif any(cells[width:]):
        hint = "; a decimal comma needs quotes, or semicolons between cells" * (block.delimiter == ",")
        raise InputError(f"line {number} has more cells than the header's {width}{hint}")
    else:
        block.rows.append((number, (cells + [""] * width)[:width]))
