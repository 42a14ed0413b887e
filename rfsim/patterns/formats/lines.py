"""A far-field file, line by line. Its tables are checked against the size that its header claims."""

import os
import re
from collections.abc import Iterator

import numpy as np

from rfsim.arrays import Floats, Indices
from rfsim.errors import InputError
from rfsim.files.spelling import PLAIN_SIGNS
from rfsim.files.text import FilePath, excerpt, text_blocks, with_code_page

MAX_BYTES = 16 * 2**30
MOST_DIRECTIONS = 2**25
"""A sphere in steps of 0.05° has 26 million."""

_LARGEST = 1e100
# Fortran writes D for E, and leaves the letter out before an exponent of three digits.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])(?:[dD]|(?=[+-]\d{3}(?![\d.])))")
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)


def cells_of(text: str) -> list[str]:
    """The cells of a row that spaces, commas or semicolons divide, with points as decimal marks."""
    text = _FORTRAN_EXPONENT.sub("e", text.translate(PLAIN_SIGNS).replace('"', " ")).strip(" \t,;")
    decimal = (re.search(r"[\s;]", text) or text.count(",") == 1) and not re.search(r"\.|,\s|\s,", text)
    return text.replace(",", "." if decimal else " ").replace(";", " ").split()


def numbers_in(text: str) -> list[float] | None:
    """The finite numbers of a row, or None if it holds anything else."""
    cells = cells_of(text)
    if not cells or not all(map(_NUMBER.fullmatch, cells)):
        return None
    numbers = [float(cell) for cell in cells]
    return numbers if max(map(abs, numbers)) < _LARGEST else None


class Lines:
    """The lines of a file that are neither blank nor comments, which start with one of `comments`."""

    def __init__(self, path: FilePath, comments: tuple[str, ...] = ()) -> None:
        self.number = 0
        """Of the line last taken, from 1."""
        self.name = os.path.basename(path)
        self._path, self._comments, self._unended = path, comments, 0
        self._blocks = text_blocks(path, MAX_BYTES)
        self._block: list[str] = []
        self._before = self._next = 0
        """The lines before the block, and the place in it of the next one."""

    def close(self) -> None:
        self._blocks.close()

    def _kept(self, line: str) -> str:
        text = line.strip().strip(" \t,;")
        return "" if text.startswith(self._comments) else text

    def peek(self) -> str | None:
        """The next line without taking it, or None at the end."""
        while True:
            while self._next < len(self._block):
                if text := self._kept(self._block[self._next]):
                    return text
                self._next += 1
            if (block := next(self._blocks, None)) is None:
                return None
            self._before, self._next = self._before + len(self._block), 0
            self._block = with_code_page(block).removesuffix("\n").split("\n")
            self._unended = 0 if block.endswith("\n") else self._before + len(self._block)

    def take(self, what: str = "more") -> str:
        if (text := self.peek()) is None:
            raise self.refusal(f"the file ends here, where {what} should follow: it is cut short")
        self._next += 1
        self.number = self._before + self._next
        return text

    def __iter__(self) -> Iterator[str]:
        while self.peek() is not None:
            yield self.take()

    def refusal(self, cause: str) -> InputError:
        return InputError(f"line {max(self.number, 1)}: {cause}")

    def numbers(self, count: int, what: str) -> list[float]:
        """The next line, which must be `count` numbers."""
        text = self.take(what)
        numbers = numbers_in(text.replace(",", " ") if count == 2 else text)
        if numbers is None or len(numbers) != count:
            raise self.refusal(f"{what} should stand here, as {count} number(s), not {excerpt(text)}")
        return numbers

    def count(self, value: float, what: str) -> int:
        """`value` from the line last taken, as a number of `what`."""
        if not 1 <= value <= MOST_DIRECTIONS or value != int(value):
            raise self.refusal(f"{value:.12g} cannot be the number of {what}")
        return int(value)

    def expect(self, rows: int, columns: int) -> None:
        """Refuse a claim of the line last taken that the file is too small to meet."""
        size = os.path.getsize(self._path)
        if rows * columns * 2 > size + 1:
            raise self.refusal(
                f"the header promises {rows:,} rows, which {size:,} bytes cannot hold: "
                "the header is wrong, or the file is cut short"
            )

    def table(self, rows: int | None, columns: int) -> tuple[Floats, Indices]:
        """The next `rows` lines of numbers, or all that are left, and the line number of each."""
        tables, places, left = [], [], MOST_DIRECTIONS if rows is None else rows
        while left and self.peek() is not None:
            texts = self._block[self._next : self._next + left]
            numbers = self._before + self._next + 1 + np.arange(len(texts))
            self._next += len(texts)
            if (table := _plain_table(texts, columns)) is None:
                texts = [self._kept(text) for text in texts]
                numbers, texts = numbers[[bool(text) for text in texts]], [text for text in texts if text]
                table = self._respelt(numbers, texts, columns)
            tables.append(table)
            places.append(numbers)
            self.number, left = int(numbers[-1]), left - len(table)
            if self.number == self._unended:
                self._check_last_number(texts)
        if not tables or (rows is not None and left):
            missing = (
                "its rows" if rows is None else f"{left:,} of the {rows:,} rows that its header promises"
            )
            raise self.refusal(f"the file ends here, without {missing}: it is cut short")
        return np.concatenate(tables), np.concatenate(places)

    def end(self) -> None:
        """Refuse whatever is left."""
        if self.peek() is not None:
            text = self.take()
            raise self.refusal(f"the header promised no more, but the file goes on with {excerpt(text)}")

    def _respelt(self, numbers: Indices, texts: list[str], columns: int) -> Floats:
        if (table := _plain_table([" ".join(cells_of(text)) or "?" for text in texts], columns)) is not None:
            return table
        for self.number, text in zip(numbers.tolist(), texts, strict=True):
            if len(numbers_in(text) or ()) != columns:
                cause = ": the file is cut short" if self.number == self._unended else ""
                raise self.refusal(
                    f"a row of {columns} finite numbers should stand here, not {excerpt(text)}{cause}"
                )
        raise self.refusal("the rows up to here are not a table of numbers")

    def _check_last_number(self, texts: list[str]) -> None:
        """A last line without its end may have lost digits, which shows if all rows are printed alike."""
        *others, last = (re.sub(r"\d", "0", re.sub("[+-]", "", cells_of(text)[-1])) for text in texts[-20:])
        if len(others) > 3 and len(set(others)) == 1 and others[0] != last and others[0].startswith(last):
            raise self.refusal("the file ends in the middle of a number: it is cut short")


def _plain_table(texts: list[str], columns: int) -> Floats | None:
    """The numbers, if every line is a row of them between spaces."""
    try:
        table = np.loadtxt(texts, comments=None, ndmin=2)
    except ValueError:
        return None
    return table if table.shape == (len(texts), columns) and abs(table).max() < _LARGEST else None


def complex_pairs(table: Floats) -> np.ndarray:
    """Columns of real and imaginary parts in turn, as complex columns."""
    return np.ascontiguousarray(table).view(complex)
