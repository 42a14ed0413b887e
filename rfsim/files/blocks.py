"""Find the delimiter, the header and the rows of delimited text.

Every reader of tables and text matrices starts here. `split_blocks` finds a header by the headings that its
caller knows. Where none are known, `split_numbers` finds it as the text above the numbers.
Whatever they leave out goes into the file's account, by `enter_other_lines`.
"""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain, islice, pairwise

from rfsim.errors import InputError
from rfsim.files.account import Account
from rfsim.files.facts import facts_in
from rfsim.files.spelling import is_missing, is_number, mostly_numbers
from rfsim.files.text import name_key

Rows = list[tuple[int, list[str]]]
"""The line of each row, from 1, and its cells."""
Known = Callable[[list[str]], int]
"""How many of a line's cells are headings that the reader knows; 0 if the line is no header."""

_DELIMITERS = "\t;,|"
_LINES_ABOVE_HEADER = 200
_LINES_IN_CELL = 50
_RULE = re.compile(r"[-=_|:+\s]*|\s*```.*")
# A spreadsheet writes #DIV/0!, #N/A or #### in place of a number, and such a row is no remark. Nor is a
# quoted label with numbers beside it.
_REMARK = re.compile(
    r'(?!\s*"[^"]*".*[,;\t| ]"?[-+.(]?\d)'
    r'[\s"]*(?!#[a-z/0]+[!?](?!\w)|#n/?a\b|#{3,}(?:[,;\t]| +[-+.\d][-+.,\de ]*$))(?:[#!%]|//|```)',
    re.I,
)
_MARK = re.compile(r'^ *("?)(?:[#!%][#!% ]*(?:(?:data|columns:?)[^\S\t]+(?=\w))?)?', re.I)
# In a column of labels, these name a state: #1, %1, or !A for a line that is low.
_LABEL = re.compile(r"#\d|[!%]\w")
_ASSIGNMENT = re.compile(r'[\s"#!%/]*([^\W\d][\w ]{0,40}?)\s*=\s*(\{.*\}|[^\s=][^=]{0,200}?)[\s",;]{0,2000}')
_DECLARED = re.compile(r'"?sep=(.)"?.*', re.IGNORECASE)
_SPACED_SIGN = re.compile(r"(?<=[\d.]) ([+-]) +(?=[\d.,]+(?:[eE][+-]?\d+)?[ijIJ])")
_WORD = re.compile(r"[^-+(.\d]")
_UNIT = re.compile(
    r"[\[(]?(-*|deg(rees?)?|°|rad(ians?)?|db|lin(ear)?|[kmgt]?hz|[fpnuµm]?[vafm]|k?(ohms?|ω)|#)[\])]?", re.I
)
_LOOKS_LIKE_DATA = re.compile(r"[\s\d.,;|eE+\-\"]*")
_PLAIN_NUMBER = re.compile(r"[+-]?\d+([.,]\d*)?([eE][+-]?\d+)?")
_OPENS_CELL = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*$')
_CLOSES_CELL = re.compile(r'(?:[^"]|"")*" *(?:$|[,;\t|])')


@dataclass
class Block:
    """A header on `line`, and the rows below it, each as wide as the header."""

    line: int
    headings: list[str]
    delimiter: str
    comments: list[tuple[int, str]] = field(default_factory=list)
    """The other lines above its rows and among them, each with its number."""
    rows: Rows = field(default_factory=list)
    units: dict[int, str] = field(default_factory=dict)
    """By the column's index, from a row of units below the header."""
    is_remark: bool = False
    """Whether the header is written as a comment."""
    unit_lines: list[int] = field(default_factory=list)
    short: dict[int, int] = field(default_factory=dict)
    """The number of cells on each line that stops before the last heading."""

    @property
    def assigned(self) -> dict[str, tuple[int, str]]:
        """The line and the value of each "name = value" among the comments."""
        found = ((line, _ASSIGNMENT.fullmatch(text)) for line, text in self.comments)
        return {match[1]: (line, match[2]) for line, match in found if match}

    def too_wide(self, line: int, width: int) -> InputError:
        hint = "; a decimal comma needs quotes, or semicolons between cells" if self.delimiter == "," else ""
        return InputError(f"line {line} has more cells than the header's {width}{hint}")


def split_blocks(text: str, known: Known) -> list[Block]:
    """The tables in `text`, each of which starts at a line with `known` headings."""
    blocks, preamble = list[Block](), set[str]()
    # The headers since the last row, of which the next row picks one, and every line since then.
    offered, above = list[Block](), list[tuple[int, str]]()
    for (number, line), (_, below) in pairwise(chain(_lines(text), [(0, _DELIMITERS)])):
        block = _fitting(blocks[-1:] + offered, line)
        remark = _REMARK.match(line) and not (block and _is_labelled(block, line, below))
        if block and not block.rows and _took_units(block, number, line):
            continue
        cells = _cells(line, block.delimiter, number) if block and not remark else []
        if not (block and _is_plain_row(block, cells)) and (header := _header(line, below, known)):
            offered = [*offered[-3:], Block(number, *header, is_remark=bool(remark))]
        elif block is None:
            preamble.add(_form(line))
        # A preamble may be repeated above each block.
        elif remark or _is_note(block, line, cells) or (_is_word(cells) and _form(line) in preamble):
            pass
        elif not blocks and (block.is_remark or block.delimiter == " ") and _are_words(cells):
            # A comment or a title only seemed to be the header, which is this line.
            offered = []
        elif any(cells):
            if not block.rows:
                blocks.append(block)
            elif any(_ASSIGNMENT.fullmatch(text) for _, text in above):
                blocks.append(block := replace(block, comments=[], rows=[], short={}))
            block.comments += [(at, text) for at, text in above if at != block.line]
            offered, above = [], []
            _add_row(block, number, line, cells)
            continue
        above.append((number, line))
    if offered and not (blocks and offered[-1].is_remark and offered[-1].delimiter != blocks[-1].delimiter):
        hint = ", only comments; a label that starts with #, ! or % needs quotes"
        line_of_header = offered[-1].line
        raise InputError(
            f"line {line_of_header}: there are no rows below the header"
            + (hint if _REMARK.match(above[-1][1]) and above[-1][0] > line_of_header else "")
        )
    return blocks


def _fitting(blocks: list[Block], line: str) -> Block | None:
    """The last block, unless its header is a comment that only looks like one, and does not split `line`."""
    for block in reversed(blocks) if blocks[1:] else ():
        mark = r"(?<![,;])\s+" if block.delimiter == " " else re.escape(block.delimiter)
        if not block.is_remark or re.search(mark, line.strip(" ")):
            return block
    return blocks[-1] if blocks else None


def headers(text: str, known: Known) -> Iterator[tuple[int, list[str]]]:
    """The line and the headings of each header near the top of `text`."""
    for number, line in islice(_lines(text), _LINES_ABOVE_HEADER):
        if header := _header(line, _DELIMITERS, known):
            yield number, header[0]


def unknown_block(text: str) -> Block | None:
    """The table of numbers in `text` whose headings are all unknown. Without a header, they are empty."""
    lines = dict(_lines(text))
    for delimiter in delimiters_of(text):
        rows = [row for row in split_numbers(text, delimiter)[1] if row[0] in lines]
        if any(_is_data_row(cells) for _, cells in rows):
            break
    else:
        return None
    first, cells = rows[0]
    block = Block(first, [""] * len(cells), delimiter)
    # A header may be written as a remark.
    for number in [number for number in lines if number < first][-1:]:
        headings = _rejoined(_cells(_MARK.sub(r"\1", lines[number]), delimiter, number), delimiter)
        is_row = mostly_numbers(headings) and not counts_up(headings) and _REMARK.match(lines[number])
        if len(_trimmed(headings)) == len(block.headings) and not is_row:
            block = Block(number, headings, delimiter)
    block.comments = [(number, line) for number, line in lines.items() if number < block.line]
    for number, cells in rows:
        if not _is_note(block, lines[number], cells):
            _add_row(block, number, lines[number], cells)
    return block


def enter_other_lines(
    text: str, blocks: Sequence[Block], account: Account, used: Collection[int] = (), header: str = ""
) -> None:
    """Enter each line of `text` that is neither in the `blocks` nor otherwise `used`."""
    rows = {line for block in blocks for line, _ in block.rows}
    used = {*used, *rows, *(line for block in blocks for line in (block.line, *block.unit_lines))}
    header = header or " ".join(name for b in blocks for name in (*b.headings, *b.units.values()))
    delimiter, sample = blocks[0].delimiter, next((b.rows[0][1] for b in blocks if b.rows), [])
    marked = False
    for number, line in _lines(text):
        if number in rows and _LABEL.match(line) and not marked:
            marked = True
            account.note(
                f"line {number} starts like a comment, but was read as a row. Put such labels in quotes to "
                "confirm that, or a space after the mark to make the line a comment"
            )
        elif number not in used and not _DECLARED.fullmatch(line) and line.strip(' \t,;"'):
            account.line(f"line {number}", line, delimiter, _is_like(line, sample, delimiter), header)


def delimiters_of(text: str) -> list[str]:
    """The delimiters that lines of numbers may have. A comma may yet be a decimal mark between spaces."""
    if declared := _DECLARED.match(text):
        return [declared[1]]
    # A title's punctuation says nothing of the delimiter, so a line of the numbers is asked.
    lines = (line for line in reversed(text.split("\n")) if line.strip() and not _REMARK.match(line))
    sample = max(islice(lines, 5), key=_numeric_score, default="").strip()
    delimiter = next((mark for mark in "\t;|," if mark in sample), " ")
    return [",", " "] if delimiter == "," else [delimiter]


def split_numbers(text: str, delimiter: str) -> tuple[Rows, Rows]:
    """The title and header lines of `text`, and the rows below them. Remarks are left out."""
    lines = ["" if _REMARK.match(line) or _DECLARED.match(line) else line for line in text.split("\n")]
    text = "\n".join(lines)
    if delimiter == " ":
        text = _SPACED_SIGN.sub(r"\1", text).replace("\t", " ")
    rows = [(line, _trimmed(cells)) for line, cells in _split_cells(text, delimiter)]
    if not rows:
        return [], []
    last = next((cells for _, cells in reversed(rows) if any(map(is_number, cells))), rows[-1][1])
    labelled = not is_number(next(filter(None, last), ""))
    start = 0
    for index, (_, cells) in enumerate(rows):
        if _is_heading(cells, last, delimiter):
            start = index + 1
        # Any other line is passed over only if a header follows it.
        elif labelled or mostly_numbers(cells):
            break
    return rows[:start], rows[start:]


def counts_up(cells: list[str]) -> bool:
    """Whether `cells` count up from 0 or 1."""
    return any(cells == [str(i + start) for i in range(len(cells))] for start in (0, 1))


def _is_heading(cells: list[str], last: list[str], delimiter: str) -> bool:
    """Whether `cells` are a title or a header above rows such as `last`, and not a row with a slip in it."""
    if any(map(is_missing, cells)):
        return False
    numbers = sum(map(is_number, cells))
    words = [cell for cell in cells if _WORD.match(cell) and not is_number(cell)]
    if not numbers:
        unsplit = delimiter == " " and "," in "".join(cells)
        return bool(words) or (len(cells) != len(last) and not unsplit)
    if cells[0] not in words:
        # pandas numbers the columns, above an empty corner.
        numbered = not cells[0] and counts_up(cells[1:]) and bool(last[0])
        return numbered or (len(words) > 1 and len(cells) != len(last))
    if delimiter == " ":
        # Split at its spaces, a title such as "DFT 4 by 2" has numbers among its words.
        return len(cells) - numbers > 1 or len(cells) != len(last)
    # A line such as "Points,201" is no row if the rows have no labels.
    few = 2 * numbers < len(cells) or len(cells) == 2 < len(last)
    return few and cells[0][0].isalpha() and is_number(last[0])


def _split_cells(text: str, delimiter: str, first_line: int = 1) -> Iterator[tuple[int, list[str]]]:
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


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line that is not empty or a rule. The lines of one quoted cell count as one."""
    lines, at = text.split("\n"), 0
    while at < len(lines):
        number, line = at + 1, lines[at]
        at += 1
        while line.count('"') % 2 and _OPENS_CELL.search(line[-2000:]):
            ahead = range(at, min(number + _LINES_IN_CELL, len(lines)))
            end = next((k for k in ahead if '"' in lines[k].replace('""', "")), None)
            if end is None or not _CLOSES_CELL.match(lines[end]):
                break
            line, at = "\n".join([line, *lines[at : end + 1]]), end + 1
        if not _RULE.fullmatch(line):
            yield number, line


def _numeric_score(line: str) -> int:
    """How much more `line` looks like numbers than like words, a date or a time."""
    line = re.sub(r"\d+([-/.])\d+\1\d+|\d+(:\d+)+", "", line)
    return len(re.findall(r"[\d,;\t|]", line)) - len(re.findall(r"[^\W\deij]", line, re.IGNORECASE))


def _is_data_row(cells: list[str]) -> bool:
    return 2 * sum(map(is_number, cells)) > max(2, sum(map(bool, cells)))


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _is_plain_row(block: Block, cells: list[str]) -> bool:
    """Whether `cells` are surely no header, which spares most lines the search for one."""
    asked = cells[:1] if block.delimiter == " " else cells
    return any(map(_PLAIN_NUMBER.fullmatch, asked)) and cells != block.headings


def _header(line: str, below: str, known: Known) -> tuple[list[str], str] | None:
    """The headings and the delimiter, if `line` is a header."""
    if _LOOKS_LIKE_DATA.fullmatch(line) or line.count('"') % 2:
        return None
    splits = [(known(cells), cells, mark) for mark, cells in _splits(_MARK.sub(r"\1", line), below)]
    count, cells, mark = max(splits, key=lambda split: split[0], default=(0, [], ""))
    # Any sentence may hold the word "phase", so single spaces delimit only where most words are known.
    if not count or (mark == "word" and (2 * count < len(cells) or re.search(r"(?i)\bunits?\b", line))):
        return None
    # A cell of one column may hold spaces.
    return cells, "\t" if len(cells) == 1 else " " if mark == "word" else mark


def _splits(line: str, below: str) -> Iterator[tuple[str, list[str]]]:
    bare = re.sub(r'"[^"]*"', '""', line)
    for mark in _DELIMITERS:
        # Headings hold commas of their own, as in S1,1/abs,dB, so the next line must have the mark too.
        if mark in bare and (
            mark in below or not _LOOKS_LIKE_DATA.fullmatch(below) or len(below.split()) < 2
        ):
            yield mark, _rejoined(_cells(line, mark, 1), mark)
            if mark != "|" and mark in below and re.search(r'[\t;]|",|,"', bare):
                return
    yield " ", [cell.strip('"') for cell in re.split(r'\s{2,}|\t|(?<=")\s(?=")', line.strip())]
    if not re.search(r"[;\t]|,\s|,\D", line):
        yield "word", re.split(r"\s+(?![\s\[(（/])(?<!/\s)", line.strip())


def _rejoined(cells: list[str], mark: str) -> list[str]:
    """Mend a heading such as dB(S(2,1)) that was typed between commas without quotes."""
    whole: list[str] = []
    for cell in cells:
        last = whole[-1] if whole and mark == "," else ""
        if len(last) < 200 and len(re.findall(r"[(\[]", last)) > len(re.findall(r"[)\]]", last)):
            whole[-1] += mark + cell
        else:
            whole.append(cell)
    return whole


def _cells(line: str, delimiter: str, number: int) -> list[str]:
    if delimiter == " ":
        line = line.strip().replace("\t", " ")
    elif '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    return next((cells for _, cells in _split_cells(line, delimiter, number)), [])


def _took_units(block: Block, number: int, line: str) -> bool:
    """Keep `line` with the header if it is a row of units."""
    if line.count('"') % 2:
        return False
    cells = _cells(line.lstrip("#"), block.delimiter, number)
    # A heading that is merged with the cell below it stands there too.
    cells = ["" if block.headings[i : i + 1] == [cell] else cell for i, cell in enumerate(cells)]
    words = {i: cell for i, cell in enumerate(cells) if not _UNIT.fullmatch(cell)}
    has_units = sum(bool(cell.strip("-#")) for cell in cells) > len(words)
    if any(cells[len(block.headings) :]) or (words and not has_units):
        return False
    # A column that has no unit may have its heading in this row.
    if any(block.headings[i] or _is_value(word) for i, word in words.items()):
        return False
    for i, word in words.items():
        block.headings[i], cells[i] = word, ""
    block.unit_lines.append(number)
    block.units |= {i: unit.strip("[]()") for i, unit in enumerate(cells) if unit.strip("-#[]()")}
    return True


def _is_note(block: Block, line: str, cells: list[str]) -> bool:
    """Whether `cells` are one note beside or below the table."""
    filled = [cell for cell in cells if cell]
    if block.delimiter == " " and _ASSIGNMENT.fullmatch(line):
        return True
    if len(filled) != 1 or len(block.headings) < 2 or is_number(filled[0].split()[0]):
        return False
    beside = not "".join(block.headings[cells.index(filled[0]) :]) and any(block.headings)
    return beside or bool(re.search(r": |=|\s\S+\s", filled[0]) or facts_in("", filled[0]))


def _form(line: str) -> str:
    """A line without its numbers, by which a repeated preamble is known."""
    return re.sub(r"[\d.]+", "0", line.strip())


def _is_labelled(block: Block, line: str, below: str) -> bool:
    """Whether `line` is a row of a table with labels, although it starts like a comment."""
    if not _LABEL.match(line) or name_key(block.headings[0]) not in ("state", "states", "name", "label"):
        return False
    cells = _trimmed(line.split(block.delimiter))
    neighbour = block.rows[-1][1][0] if block.rows else below.split(block.delimiter)[0]
    return (
        len(cells) == len(_trimmed(block.headings))
        and any(map(is_number, cells))
        and not is_number(neighbour)
    )


def _is_word(cells: list[str]) -> bool:
    return len(_trimmed(cells)) == 1 and not _is_value(cells[0])


def _are_words(cells: list[str]) -> bool:
    return len(_trimmed(cells)) > 1 and not any(map(_is_value, cells))


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_missing(cell)


def _is_like(line: str, row: list[str], delimiter: str) -> bool:
    """Whether `line`, without the mark of a remark, has numbers wherever `row` has."""
    with suppress(InputError):
        cells = _trimmed(_cells(line.lstrip("#!%/ "), delimiter, 0))
        at = [i for i, cell in enumerate(row) if is_number(cell)]
        return bool(at) and at[-1] < len(cells) <= len(row) and all(_is_value(cells[i]) for i in at)
    return False


def _add_row(block: Block, number: int, line: str, cells: list[str]) -> None:
    width = len(block.headings)
    if line.count('"') % 2 and any(
        cell.lstrip().startswith('"') for cell in line.split(block.delimiter)[-1:]
    ):
        raise InputError(f"line {number}: a quotation mark is never closed")
    if any(cells[width:]):
        raise block.too_wide(number, width)
    if any(block.headings[len(cells) :]):
        block.short[number] = len(cells)
    block.rows.append((number, cells if len(cells) == width else (cells + [""] * width)[:width]))
