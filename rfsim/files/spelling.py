"""Real and complex numbers as spreadsheets and people spell them."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from rfsim.errors import InputError
from rfsim.files.text import excerpt

PLAIN_SIGNS = str.maketrans(
    {"−": "-", "–": "-", "‑": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u3000": " ", "’": "'"}
    | {chr(code + 0xFEE0): chr(code) for code in b"0123456789+-."}
)
"""Typographic minus signs, spaces, apostrophes and full-width digits, to their ASCII forms."""

_PLAIN = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?", re.ASCII)
_MAYBE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")
_SIZE = r"(?:[\d.,]+(?:[ed][+-]?\d+)?|\d{1,3}(?:[ ']\d{3})+[.,]\d+|nan|inf)"
_REAL = re.compile(rf"[+-]?{_SIZE}")
_COMPLEX = re.compile(rf"(?:([+-]?{_SIZE})\s*(?=[+-]))?(\+-|[+-]?)\s*(?:({_SIZE})?\*?[ij]|[ij]\*?({_SIZE}))")


@dataclass(frozen=True)
class Spelling:
    """The decimal marks that a file shows beyond doubt, which settle cells such as 1,234."""

    marks: frozenset[str]

    @classmethod
    def of(cls, cells: Iterable[str], delimiter: str) -> "Spelling":
        """The spelling of the file that holds `cells` between `delimiter`s."""
        marks: set[str] = set()
        for cell in cells:
            if "," in cell or ("." in cell and "." not in marks):
                for part in _parts(cell) or ():
                    if not _MAYBE_GROUPED.fullmatch(part) and part.count(".") + part.count(",") == 1:
                        marks.add("." if "." in part else ",")
        # Semicolons separate cells where the comma is the decimal mark.
        return cls(frozenset(marks or ({";"} if delimiter == ";" else ())))

    def real(self, cell: str) -> float:
        """The finite real number in `cell`."""
        text = cell.translate(PLAIN_SIGNS).strip().lower().replace("d", "e")
        if doubtful := _MAYBE_GROUPED.fullmatch(text):
            if not self._is_decimal(doubtful[1]):
                raise InputError(
                    f"{excerpt(cell)} is ambiguous: its {doubtful[1]!r} may mark decimals or thousands; "
                    "save the numbers with decimal points and no thousands separators"
                )
        elif grouped := _GROUPED.fullmatch(text):
            text = f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}"
        text = text.replace(",", ".")
        if not _PLAIN.fullmatch(text) or not math.isfinite(number := float(text)):
            raise InputError(f"{excerpt(cell)} is not a finite number")
        return number

    def complex(self, cell: str) -> complex:
        """The finite number in `cell`: 1.5, 1+2j, 1 - 2i, (1+2j), -i or 1+j2."""
        parts = _parts(cell)
        if parts is None:
            raise InputError(f"{excerpt(cell)} is not a number such as 0.5 or 1+2j")
        return complex(self.real(parts[0]), self.real(parts[1]))

    def _is_decimal(self, mark: str) -> bool:
        if mark == ".":
            return self.marks != {","}
        return self.marks in ({","}, {";"})


def mostly_numbers(cells: list[str]) -> bool:
    return 2 * sum(map(is_number, cells)) > len(cells)


def is_number(cell: str) -> bool:
    """Whether `cell` has the form of a real or complex number, finite or not."""
    return _parts(cell) is not None


def is_missing(cell: str) -> bool:
    """Whether `cell` is what a spreadsheet or a person writes where a number is lacking."""
    return bool(re.fullmatch(r"#[a-z/0]+[!?]|#?n/?a|null|none|missing|#{3,}", cell, re.IGNORECASE))


def _parts(cell: str) -> tuple[str, str] | None:
    """The text of the real and the imaginary part."""
    text = cell.translate(PLAIN_SIGNS).strip().lower().removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1].strip()
        # (1,2) is how C++ and Fortran print 1+2j, and (1.5) is an accountant's −1.5.
        if "i" not in text and "j" not in text:
            return None
    if _REAL.fullmatch(text):
        return text, "0"
    if match := _COMPLEX.fullmatch(text):
        return match[1] or "0", match[2][-1:] + (match[3] or match[4] or "1")
    return None
