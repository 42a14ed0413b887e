"""A sheet of an Excel workbook as tab-separated text, so that it is read like any other table."""

import warnings
import zipfile
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import IO, Any

from rfsim.errors import InputError, naming
from rfsim.files.text import MAX_TEXT_BYTES, FilePath, excerpt, opened, read_text

MAX_SHEET_CELLS = 2**23
"""Rows times columns of the part of a sheet that is in use."""

_EXCEL_ROWS = 2**20


def is_workbook(path: FilePath) -> bool:
    """Whether the name of `path` is that of an Excel workbook."""
    return Path(str(path)).suffix.lower() in (".xlsx", ".xlsm")


def table_text(path: FilePath, sheet: str | None = None, fits: Callable[[str], bool] = bool) -> str:
    """The text of a file, or of one sheet of a workbook, with the sheet's rows as its lines.

    Without a name, the sheet is the only visible one with content, or else the only one whose text `fits`.
    """
    if not is_workbook(path):
        if sheet is not None:
            raise InputError(f"{path}: only an .xlsx workbook has sheets such as {sheet!r}")
        return read_text(path)
    with naming(path), opened(path, MAX_TEXT_BYTES) as file:
        texts = _sheets(file, sheet)
        filled = {name: text for name, text in texts.items() if text.strip()}
        if not filled:
            raise InputError("the workbook is empty" if sheet is None else f"the sheet {sheet!r} is empty")
        names = list(filled)
        if len(names) > 1 and len(names := [name for name in names if fits(filled[name])] or names) > 1:
            raise InputError(
                f"it has the sheets {_listed(names)}; name one, "
                f'as in sheet = "{names[0]}" (--sheet in a command)'
            )
        return filled[names[0]]


def _sheets(file: IO[bytes], wanted: str | None) -> dict[str, str]:
    from openpyxl import load_workbook

    try:
        # No member is ever unpacked past the size that it declares.
        with zipfile.ZipFile(file) as archive:
            size = sum(member.file_size for member in archive.infolist())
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
            return {sheet.title: _text(sheet) for sheet in _picked(book.worksheets, wanted)}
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


def _text(sheet: Any) -> str:
    # Some programs state a wrong extent, which would cut the table short.
    sheet.reset_dimensions()
    lines, width, cells_seen, size = list[tuple[str, int]](), 1, 0, 0
    for row in sheet.iter_rows(values_only=True):
        line = "\t".join(["" if value is None else _cell(value) for value in row]).rstrip("\t")
        lines.append((line, line.count("\t") + 1))
        width, cells_seen, size = max(width, lines[-1][1]), cells_seen + len(row), size + len(line)
        if len(lines) > _EXCEL_ROWS or cells_seen > MAX_SHEET_CELLS or size > MAX_TEXT_BYTES:
            break
    else:
        if width * sum(bool(line) for line, _ in lines) <= MAX_SHEET_CELLS:
            return "\n".join(line and line + "\t" * (width - count) for line, count in lines)
    raise InputError(
        f"the sheet {excerpt(sheet.title)} is larger than the limit of {MAX_SHEET_CELLS:,} cells "
        f"or {MAX_TEXT_BYTES // 2**20} MiB"
    )


def _cell(value: object) -> str:
    if not isinstance(value, str):
        return str(value)
    text = " ".join(value.split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
