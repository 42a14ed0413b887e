"""A sheet of an Excel workbook as tab-separated text, so that it is read like any other table."""

import re
import warnings
import zipfile
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import IO, Any, NamedTuple

from rfsim.errors import InputError, naming
from rfsim.files.account import UNUSED, Account
from rfsim.files.facts import facts_in
from rfsim.files.spelling import is_missing
from rfsim.files.text import MAX_TEXT_BYTES, FilePath, excerpt, opened, read_text

MAX_SHEET_CELLS = 2**23
"""Rows times columns of the part of a sheet that is in use."""

_EXCEL_ROWS = 2**20
_LINES_OF_NOTES = 200
# openpyxl's quick reader gives neither the merged ranges, nor whether a cell's value is a formula's.
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_FORMULA = re.compile(
    rb'<(?:\w+:)?c r="(\w+)"([^>]*)>\s*<(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*<[^>]*>)\s*(?:<(?:\w+:)?v>([^<]*))?'
)


def is_workbook(path: FilePath) -> bool:
    """Whether the name of `path` is that of an Excel workbook."""
    return Path(str(path)).suffix.lower() in (".xlsx", ".xlsm")


class _Sheet(NamedTuple):
    text: str
    uncalculated: str | None
    """A cell whose formula has no value."""


def table_text(
    path: FilePath,
    account: Account | None = None,
    sheet: str | None = None,
    fits: Callable[[str], bool] = bool,
) -> str:
    """The text of a file, or of one sheet of a workbook, with the sheet's rows as its lines.

    Without a name, the sheet is the only visible one with content, or else the only one whose text `fits`.
    The other sheets go into the `account`.
    """
    if not is_workbook(path):
        if sheet is not None:
            raise InputError(f"{path}: only an .xlsx workbook has sheets such as {sheet!r}")
        return read_text(path)
    account = account or Account()
    with naming(path), opened(path, MAX_TEXT_BYTES) as file:
        filled = {name: own for name, own in _sheets(file, sheet, account).items() if any(own)}
        if not filled:
            raise InputError("the workbook is empty" if sheet is None else f"the sheet {sheet!r} is empty")
        names = list(filled)
        tables = [name for name in names if len(names) > 1 and fits(filled[name].text)]
        if len(names := tables or names) > 1:
            remedy = f'name one, as in sheet = "{names[0]}" (--sheet in a command)'
            raise InputError(
                f"it has the sheets {_listed(names)}; "
                + (remedy if account.options else "hide all but one in Excel, or save that one alone")
            )
        text, uncalculated = filled.pop(names[0])
        if uncalculated:
            raise InputError(
                f"the formula in cell {uncalculated} has not been calculated; "
                "open the file in Excel and save it"
            )
    account.others[f"the sheet {excerpt(names[0])}"] = "the table"
    for name, other in filled.items():
        # A short sheet of notes may state the frequency or the impedance.
        for number, line in enumerate(lines := other.text.split("\n"), 1):
            if len(lines) <= _LINES_OF_NOTES:
                place = f"row {number} of the sheet {excerpt(name)} ({excerpt(line)})"
                account.facts += facts_in(place, line)
    return text


def _sheets(file: IO[bytes], wanted: str | None, account: Account) -> dict[str, _Sheet]:
    from openpyxl import load_workbook

    try:
        # No member is ever unpacked past the size that it declares.
        with zipfile.ZipFile(file) as archive:
            size = sum(member.file_size for member in archive.infolist())
            books = [name for name in archive.namelist() if name.endswith("/workbook.xml")]
            # A program that cannot calculate asks Excel to, and may store 0 for each formula.
            stale = size <= MAX_TEXT_BYTES and any(
                re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name)) for name in books
            )
        if size > MAX_TEXT_BYTES:
            raise InputError(
                f"the workbook unpacks to {size / 2**20:,.0f} MiB, and the limit is "
                f"{MAX_TEXT_BYTES // 2**20} MiB; save the one sheet as a file of its own"
            )
        # openpyxl warns of styles and extensions that it leaves out, none of which hold values.
        with (
            warnings.catch_warnings(action="ignore"),
            closing(load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book,
        ):
            if not book.worksheets:
                raise InputError(
                    'no sheet can be read, as in a "Strict Open XML" file; '
                    "save it as an ordinary Excel workbook"
                )
            account.others |= {f"the sheet {excerpt(sheet.title)}": UNUSED for sheet in book.worksheets}
            return {sheet.title: _read(sheet, stale) for sheet in _picked(book.worksheets, wanted)}
    except InputError:
        raise
    except Exception:
        # The library fails on a damaged file with nearly any exception.
        raise InputError(
            "this is not an .xlsx workbook, or it is damaged or has a password; save it again, or as CSV"
        ) from None


def _picked(sheets: list[Any], wanted: str | None) -> list[Any]:
    if wanted is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    named = [sheet for sheet in sheets if sheet.title.strip().casefold() == str(wanted).strip().casefold()]
    if not named:
        raise InputError(f"there is no sheet {wanted!r}; it has {_listed([s.title for s in sheets])}")
    return named[:1]


def _listed(names: list[str]) -> str:
    return ", ".join(map(excerpt, names[:8])) + (", …" if len(names) > 8 else "")


def _read(sheet: Any, stale: bool) -> _Sheet:
    rows = _rows(sheet)
    with sheet._get_source() as source:
        xml = source.read()
    _spread(rows, _MERGED.findall(xml), sheet)
    formulas = (found.groups() for found in _FORMULA.finditer(xml))
    lacking = (
        at for at, kind, value in formulas if (value == b"0" and stale) or not (value or b'"str"' in kind)
    )
    width = max(map(len, rows), default=0)
    _check_size(sheet, width * sum(map(bool, rows)))
    text = "\n".join("\t".join(row + [""] * (width - len(row))) if row else "" for row in rows)
    return _Sheet(text if text.strip() else "", next(lacking, b"").decode() or None)


def _rows(sheet: Any) -> list[list[str]]:
    # Some programs state a wrong extent, which would cut the table short.
    sheet.reset_dimensions()
    rows, cells_seen, size = list[list[str]](), 0, 0
    for values in sheet.iter_rows(values_only=True):
        row = ["" if value is None else _cell(value) for value in values]
        while row and not row[-1]:
            row.pop()
        # Beside numbers, a text such as #1 is a label, and no remark.
        if row and re.match(r"[#!%][^\s#]", row[0]) and any(isinstance(v, int | float) for v in values):
            row[0] = row[0] if is_missing(row[0]) else f'"{row[0]}"'
        rows.append(row)
        cells_seen, size = cells_seen + len(values), size + sum(map(len, row))
        _check_size(sheet, cells_seen, len(rows) > _EXCEL_ROWS or size > MAX_TEXT_BYTES)
    return rows


def _spread(rows: list[list[str]], merged: list[bytes], sheet: Any) -> None:
    """Put the value of each merged range into all its cells. A title that is alone on its row stays one."""
    from openpyxl.utils import range_boundaries

    size = 0
    for left, top, right, bottom in (range_boundaries(text.decode()) for text in merged):
        if len(first := rows[top - 1] if top <= len(rows) else []) < left:
            continue
        for row in rows[top - 1 : bottom]:
            size += right + (right - left + 1) * len(first[left - 1]) // 32
            _check_size(sheet, size)
            if any(row[: left - 1]) or any(row[right:]):
                row += [""] * (right - len(row))
                row[left - 1 : right] = [first[left - 1]] * (right - left + 1)


def _check_size(sheet: Any, cells: int, too_large: bool = False) -> None:
    if cells <= MAX_SHEET_CELLS and not too_large:
        return
    raise InputError(
        f"the sheet {excerpt(sheet.title)} is larger than the limit of {MAX_SHEET_CELLS:,} cells "
        f"or {MAX_TEXT_BYTES // 2**20} MiB"
    )


def _cell(value: object) -> str:
    if not isinstance(value, str):
        return str(value)
    text = " ".join(value.split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
