"""The numbers below a Touchstone file's header, parsed a block at a time, with the lines they came from."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rfsim.arrays import Floats, Indices
from rfsim.errors import InputError
from rfsim.files.spelling import PLAIN_SIGNS
from rfsim.files.text import excerpt
from rfsim.networks.limits import MAX_ENTRIES
from rfsim.networks.touchstone.options import to_number

_COMMENT = re.compile(r"!(.*)")
_STATEMENT = re.compile(r"^[ \t]*([#\[].*)", re.MULTILINE)
_D_EXPONENTS = str.maketrans("dD;", "ee ")


@dataclass(frozen=True)
class Rows:
    """Lines of numbers: all their `values`, and for each line its number and how many it holds."""

    values: Floats
    lines: Indices
    counts: Indices

    @cached_property
    def offsets(self) -> Indices:
        """Where in `values` each line starts."""
        return np.cumsum(self.counts) - self.counts

    def line_of(self, index: int) -> int:
        """The line that holds `values[index]`."""
        return int(self.lines[np.searchsorted(self.offsets, index, side="right") - 1])

    def split(self, row: int) -> tuple["Rows", "Rows"]:
        """The first `row` lines, and the others."""
        cut = self.counts[:row].sum()
        return (
            Rows(self.values[:cut], self.lines[:row], self.counts[:row]),
            Rows(self.values[cut:], self.lines[row:], self.counts[row:]),
        )


@dataclass(frozen=True)
class Body:
    """The numbers, the comments, and the statements: keywords, option lines and lines of words."""

    rows: Rows
    comments: list[tuple[int, str]]
    statements: list[tuple[int, str]]


def read_body(blocks: Iterator[str], line: int) -> Body:
    """Parse `blocks` of whole lines, of which the first is line number `line`."""
    comments: list[tuple[int, str]] = []
    statements: list[tuple[int, str]] = []
    # These grow in place, where joining the blocks' arrays would hold the data twice.
    values, lines, counts = bytearray(), bytearray(), bytearray()
    for block in blocks:
        text = _lift(_COMMENT, block, line, comments) if "!" in block else block
        if not text.isascii():
            text = text.translate(PLAIN_SIGNS)
        if "#" in text or "[" in text:
            text = _lift(_STATEMENT, text, line, statements)
        try:
            part = _parse(text, line)
        except ValueError:
            part = _parse_respelled(text, line, statements)
        values += part.values.tobytes()
        lines += part.lines.tobytes()
        counts += part.counts.tobytes()
        line += block.count("\n")
        # An entry takes 16 bytes, and the frequencies a little more.
        if len(values) > 17 * MAX_ENTRIES:
            raise InputError(f"line {line}: the data passes the limit of {MAX_ENTRIES:,} entries")
    rows = Rows(np.frombuffer(values), np.frombuffer(lines, np.intp), np.frombuffer(counts, np.intp))
    return Body(rows, comments, sorted(statements))


def _lift(pattern: re.Pattern[str], text: str, line: int, found: list[tuple[int, str]]) -> str:
    """`text` without the matches of `pattern`, which go to `found` with their line numbers."""
    pieces = pattern.split(text)
    for before, match in zip(pieces[::2], pieces[1::2], strict=False):
        line += before.count("\n")
        found.append((line, match.rstrip()))
    return "".join(pieces[::2])


def _parse(text: str, line: int) -> Rows:
    """The rows of `text`. Raises ValueError unless it is all plain numbers and white space."""
    data = text.encode("ascii")
    if b"_" in data:
        raise ValueError("Python would read 1_0 as 10")
    words = data.split()
    values = np.fromiter(map(float, words), float, len(words))
    characters = np.frombuffer(b" " + data + b"\n", np.uint8)
    blank = characters <= ord(" ")
    word_starts = np.flatnonzero(blank[:-1] & ~blank[1:])
    counts = np.diff(np.searchsorted(word_starts, np.flatnonzero(characters == ord("\n"))), prepend=0)
    filled = np.flatnonzero(counts)
    return Rows(values, filled + line, counts[filled])


def _parse_respelled(text: str, line: int, statements: list[tuple[int, str]]) -> Rows:
    """The rows of `text` that has commas, semicolons, D exponents or lines of words."""
    lines = text.split("\n")
    for index, row in enumerate(lines):
        if row.lstrip()[:1].isalpha() and all(to_number(word) is None for word in re.split(r"[\s,;]+", row)):
            statements.append((line + index, row.strip()))
            lines[index] = ""
    text = "\n".join(lines)
    # Beside decimal points, a comma can only separate. A wrong guess would leave rows of the wrong length.
    comma = " " if "." in text or re.search(r",\s|,[-+]|,\d+,", text) else "."
    if comma == " " and (mixed := re.search(r"\d[ \t;]+[-+]?\d+,\d+(?![\d.,])|\d,\d{3}\.\d*[ \t]+\S", text)):
        line += text.count("\n", 0, mixed.start())
        raise InputError(f"line {line}: {excerpt(mixed[0])} mixes decimal commas or thousands with points")
    try:
        return _parse(text.replace(",", comma).translate(_D_EXPONENTS), line)
    except ValueError:
        for number, row in enumerate(lines, line):
            for word in re.findall(r"[^ \t\f\v;,]+" if comma == " " else r"[^ \t\f\v;]+", row):
                if to_number(word) is None:
                    raise InputError(f"line {number}: {excerpt(word)} is not a number") from None
        raise InputError(f"line {line} or below: the data is not all numbers") from None
