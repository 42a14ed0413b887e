"""Settings as a controller holds them: a matrix of codes, or one hexadecimal word.

A code is the index of a cell's state, from 0. A matrix has nz rows of ny, and its first row is z = 1. Further
layers follow below it. A word holds every code, with element 1 of layer 1 in its highest bits.
"""

import re

import numpy as np

from rfsim.arrays import Floats, Indices
from rfsim.bench.data.settings_checks import Shapes
from rfsim.errors import InputError, naming, plural, warn
from rfsim.files.account import Account
from rfsim.files.blocks import split_numbers
from rfsim.files.matrices import is_array_file, read_sized_matrix
from rfsim.files.matrix_text import holds_numbers
from rfsim.files.spelling import mostly_numbers
from rfsim.files.text import FilePath, excerpt
from rfsim.files.workbook import table_text
from rfsim.models.base import Model

# A spreadsheet's #DIV/0! or #N/A is no remark.
_REMARK = re.compile(r"(^|\s)(#(?![A-Z/0]+[!?]|N/A)|%|//).*|^sep=.$|^```.*")
_PUNCTUATION = re.compile(r"[^\S\n]|[,;|\[\]{}\"']")


def has_codes(model: Model) -> bool:
    """Whether every setting of `model` is one of a few states."""
    return all(cell.states is not None for cell in model.cells)


def codes_of(model: Model, settings: Floats) -> list[Indices]:
    """For each layer, the code of every cell. Cells on one line each have their line's code."""
    _require_codes(model)
    return [bank.cell.closest(own.ravel(), bank.cell.states) for bank, own in model.banks.by_cell(settings)]  # type: ignore[arg-type]


def word_of(model: Model, settings: Floats) -> str:
    layers = zip(codes_of(model, settings), _bits(model), strict=True)
    digits = "".join(f"{code:0{bits}b}" for codes, bits in layers for code in codes.tolist())
    return f"0x{int(digits, 2):0{-(-len(digits) // 4)}X}"


def matrix_text(model: Model, settings: Floats, shapes: Shapes | None) -> str:
    layers = zip(codes_of(model, settings), _widths(model, shapes), strict=True)
    rows = (row for codes, width in layers for row in codes.reshape(-1, width or len(codes)).tolist())
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def read_codes(model: Model, path: FilePath, shapes: Shapes | None) -> list[Floats] | None:
    """For each layer, every cell's setting. None if the file holds neither a matrix nor a word."""
    if is_array_file(path):
        matrix = read_sized_matrix(path, None, None, Account(str(path)))
        rows = list(enumerate(np.real_if_close(matrix).tolist(), 1))
        with naming(path):
            return _values(model, _from_rows(model, rows, shapes, "row"))
    try:
        lines = [_REMARK.sub("", line).strip() for line in table_text(path, fits=holds_numbers).split("\n")]
    except InputError:
        # The reader of tables can pick among several sheets, or else gives the same refusal.
        return None
    text = " ".join(lines).strip()
    with naming(path):
        if text.lstrip('"').lower().startswith("0x"):
            return read_word(model, text)
        titles, rows = split_numbers(_PUNCTUATION.sub(" ", "\n".join(lines)), " ")
        # Above a single column, the text may be a heading that says that these are not codes.
        whole = has_codes(model) and len(rows) < sum(len(row) for _, row in rows) == sum(_counts(model))
        if rows and mostly_numbers(rows[0][1]) and (whole or not titles) and "element" not in text.lower():
            return _values(model, _from_rows(model, rows, shapes, "line"))
        if re.fullmatch(r"[\da-fA-F]+", text):
            raise InputError("a hexadecimal word must start with 0x")
    return None


def read_word(model: Model, text: str) -> list[Floats]:
    """For each layer, every cell's setting, from text such as 0xB2."""
    return _values(model, _from_word(model, text))


def _from_word(model: Model, text: str) -> list[int]:
    _require_codes(model)
    if len(re.findall("0x", text.lower())) > 1:
        raise InputError("it holds several hexadecimal words, but the settings must be one")
    digits = re.sub(r"[\s_]", "", text.strip('",; ')[2:])
    if not re.fullmatch(r"[\da-fA-F]+", digits):
        raise InputError(f"{excerpt(text)} is not a hexadecimal word, such as 0xB2")
    widths = np.repeat(_bits(model), _counts(model))
    number, total = int(digits, 16), int(widths.sum())
    if number.bit_length() > total:
        raise InputError(f"the word has {number.bit_length()} bits, but the model's cells take {total}")
    if len(digits) != (needed := -(-total // 4)):
        warn(
            f"the word has {len(digits)} digits, where the cells take {needed}. It is read as a number, so "
            f"its last bit belongs to the last cell; make sure that it is whole and is for this surface"
        )
    bits, ends = f"{number:0{total}b}", np.cumsum(widths)
    return [int(bits[start:end], 2) for start, end in zip(ends - widths, ends, strict=True)]


def _from_rows(model: Model, rows: list[tuple[int, list]], shapes: Shapes | None, place: str) -> list[int]:
    _require_codes(model)
    counts, codes = _counts(model), []
    for number, row in rows:
        for column, entry in enumerate(row, 1):
            try:
                whole = float(entry).is_integer()
            except (TypeError, ValueError):
                whole = False
            if not whole:
                raise InputError(f"{place} {number}, column {column}: {excerpt(str(entry))} is not a code")
            codes.append(int(float(entry)))
    if len(codes) != sum(counts):
        raise InputError(
            f"it holds {plural(len(codes), 'code')}, but the model needs {sum(counts)}. A table in its place "
            "needs a header line with the columns layer and element, and a hexadecimal word starts with 0x"
        )
    lengths, widths = [len(row) for _, row in rows], _widths(model, shapes)
    # One row, one column, or a row for each layer, lists the codes in the elements' own order.
    if all(widths) and lengths not in ([len(codes)], [1] * len(codes), counts):
        wanted = [width for width, count in zip(widths, counts, strict=True) for _ in range(count // width)]
        for (number, row), width in zip(rows, wanted, strict=False):
            if len(row) != width:
                raise InputError(
                    f"{place} {number} has {len(row)} codes, but the face has {width} along y. The matrix "
                    "needs a row for each z; is it transposed?"
                )
    return codes


def _values(model: Model, codes: list[int]) -> list[Floats]:
    layers, first = [], 0
    for layer, (cell, count) in enumerate(zip(model.cells, _counts(model), strict=True), 1):
        states, own = np.asarray(cell.states), codes[first : first + count]
        for element, code in enumerate(own, 1):
            if not 0 <= code < len(states):
                raise InputError(
                    f"layer {layer}, element {element}: there is no code {code}; they run from 0 to "
                    f"{len(states) - 1}"
                )
        layers.append(states[own])
        first += count
    return layers


def _require_codes(model: Model) -> None:
    if not has_codes(model):
        raise InputError(
            "a matrix of codes or a hexadecimal word belongs to discrete cells. These need a table, with a "
            "header line that names the columns layer, element, and phase_deg or control"
        )


def _counts(model: Model) -> list[int]:
    return [bank.count * len(bank.cell.parts) for bank in model.banks]


def _bits(model: Model) -> list[int]:
    return [max(1, (np.size(cell.states) - 1).bit_length()) for cell in model.cells]  # type: ignore[arg-type]


def _widths(model: Model, shapes: Shapes | None) -> list[int]:
    """The codes in a row of each layer, or 0 where they do not lie on a known face."""
    faces = model.banks.shaped(shapes) or model.shapes or [[0, 0]] * len(model.banks)
    return [ny * (ny * nz == count) for (ny, nz), count in zip(faces, _counts(model), strict=True)]
