"""Divide a Touchstone file's numbers into frequency points and noise data, or say why they do not fit."""

import math
from decimal import Decimal

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
from rfsim.errors import InputError
from rfsim.files.quantities import UNIT_EXPONENTS
from rfsim.files.text import excerpt
from rfsim.networks.frequency import format_frequency
from rfsim.networks.touchstone.body import Body, Rows
from rfsim.networks.touchstone.header import Header, split_keyword

NOISE_COLUMNS = 5


def split_noise(header: Header, body: Body, ports: int) -> tuple[Rows, Rows]:
    """The rows of network data, and those of noise data."""
    rows = body.rows
    start = None
    for line, text in body.statements:
        keyword, _ = split_keyword(text)
        row = int(np.searchsorted(rows.lines, line))
        if text.startswith("#"):
            header.take_options(line, text)
        elif keyword == "Noise Data" and start is None:
            start = row
        elif keyword == "End":
            if row < len(rows.lines):
                raise InputError(f"line {rows.lines[row]}: there is data after [End]")
        elif text.startswith("["):
            raise InputError(f"line {line}: the keyword {excerpt(text)} cannot come after the first data")
        elif row < len(rows.lines):
            raise InputError(f"line {line}: {excerpt(text)} is not data; start a comment with '!'")
        else:
            header.notes.append(f"line {line}: ignored {excerpt(text)} below the data")
    if header.version == 2 and not any(split_keyword(text)[0] == "End" for _, text in body.statements):
        header.notes.insert(0, "[End] is missing, so the file may be cut short, even inside its last number")
    if start is None:
        marked = header.version == 2 and "Network Data" in header.keywords
        start = _noise_start(rows, header.notes) if ports == 2 and not marked else len(rows.lines)
    elif ports != 2:
        raise InputError(f"noise data exists only for 2 ports, not {ports}")
    return rows.split(start)


def _noise_start(rows: Rows, notes: list[str]) -> int:
    """The row at which unmarked noise data starts.

    The specification's only sign is a frequency that falls, which an overlapping sweep shows too. So the
    rows must also have five numbers each, to the end of the file.
    """
    end, offsets = len(rows.lines), rows.offsets
    others = np.flatnonzero(rows.counts != NOISE_COLUMNS)
    if not others.size:
        return end
    start = int(others[-1]) + 1
    # The last point may itself be wrapped to end in five numbers.
    start += start < end and offsets[start] % 9 != 0
    if start >= end or offsets[start] % 9:
        return end
    first, last, noise = rows.values[[0, offsets[start] - 9, offsets[start]]]
    if noise > last if first <= last else noise < last:
        # One such row that carries the sweep on is a point cut short.
        if start == end - 1:
            return end
        notes.append(f"line {rows.lines[start]}: took the rows of five numbers from here on for noise data")
    return start


def point_table(header: Header, rows: Rows, ports: int) -> tuple[Floats, Indices]:
    """One row of numbers for each frequency point, and the line on which each point starts."""
    full = header.choice("Matrix Format", ("full", "lower", "upper")) == "full"
    width = 1 + (2 * ports**2 if full else ports * (ports + 1))
    total, offsets = rows.values.size, rows.offsets
    if not total:
        raise InputError("the file holds no data")
    if full:
        _check_port_count(header, rows, ports)
    starts = np.arange(0, total, width)
    at = np.searchsorted(offsets, starts, side="right") - 1
    if (astray := np.flatnonzero(offsets[at] != starts)).size:
        raise InputError(
            f"line {rows.lines[at[astray[0] - 1]]}: the point that starts here is incomplete or too long, "
            f"or the port count is wrong: each point of a {ports}-port has {width} numbers and ends a line"
        )
    if total % width:
        raise InputError(
            f"line {rows.lines[at[-1]]}: the last point is incomplete: it has {total % width} of the "
            f"{width} numbers that a row of {ports}-port data needs; the file may be truncated"
        )
    declared = header.count("Number of Frequencies")
    if declared is not None and declared != len(starts):
        raise InputError(
            f"line {header.keywords['Number of Frequencies'][0]}: [Number of Frequencies] is {declared}, but "
            f"the file holds {len(starts)}: {'fewer' if len(starts) < declared else 'more'} frequencies "
            "than declared"
        )
    return rows.values.reshape(-1, width), rows.lines[at]


def _check_port_count(header: Header, rows: Rows, ports: int) -> None:
    """Refuse rows laid out for another port count, even if their total fits, as three 1-port rows do.

    Values come in pairs, so the lines that hold a frequency are those with an odd count.
    """
    declared = header.count("Number of Frequencies")
    if declared is not None and declared * (1 + 2 * ports**2) == rows.values.size:
        return
    starts = np.append(rows.offsets[rows.counts % 2 == 1], rows.values.size)
    widths = np.diff(starts)[:3]
    if starts[0] != 0 or (widths != widths[0]).any():
        return
    seen = math.isqrt(int(widths[0]) // 2)
    if seen not in (0, ports) and widths[0] == 1 + 2 * seen**2:
        source = "[Number of Ports]" if "Number of Ports" in header.keywords else "the file's extension"
        raise InputError(
            f"line {rows.lines[0]}: the port count does not match {source}: the data is laid out as a "
            f"{seen}-port, not a {ports}-port"
        )


def check_finite(header: Header, rows: Rows, table: Floats) -> None:
    """Refuse NaN and infinity, except −inf dB, which is zero."""
    bad = ~np.isfinite(table)
    if header.options.form == "DB":
        bad[:, 1::2] = np.isnan(table[:, 1::2]) | (table[:, 1::2] > 6000)
    if bad.any():
        index = int(bad.argmax())
        raise InputError(f"line {rows.line_of(index)}: non-finite value ({rows.values[index]})")


def in_hertz(header: Header, column: Floats) -> Floats:
    """`column` in Hz, scaled in decimal so that 27.8 GHz and 27800 MHz are the same float."""
    if not (exponent := UNIT_EXPONENTS[header.options.unit.lower()]):
        return column.copy()
    return np.array([float(Decimal(repr(value)).scaleb(exponent)) for value in column.tolist()])


def sweep_order(f_hz: Floats, lines: Indices) -> slice:
    """The slice that puts a sweep, rising or falling throughout, in rising order."""
    if (bad := np.flatnonzero((f_hz < 0) | np.isinf(f_hz))).size:
        raise InputError(f"line {lines[bad[0]]}: the frequency is negative or too large")
    steps = np.sign(np.diff(f_hz))
    if (wrong := np.flatnonzero((steps != steps[:1]) | (steps == 0))).size:
        point = wrong[0] + 1
        here, before = format_frequency(f_hz[point]), format_frequency(f_hz[point - 1])
        if steps[point - 1] == 0:
            raise InputError(f"line {lines[point]}: duplicate frequency {here}; keep one of the two points")
        raise InputError(
            f"line {lines[point]}: the frequencies are not increasing throughout: {here} follows {before}; "
            "if the sweep's segments overlap, keep one of them there"
        )
    return slice(None, None, -1 if (steps < 0).any() else 1)


def matrices(header: Header, table: Floats, lines: Indices, ports: int) -> Complex:
    """The complex matrices (points, n, n) that the rows of `table` spell."""
    entries = _entries(header, table[:, 1:], lines)
    shape = header.choice("Matrix Format", ("full", "lower", "upper"))
    order = header.choice("Two-Port Data Order", ("21_12", "12_21"))
    if shape != "full":
        row, column = np.tril_indices(ports) if shape == "lower" else np.triu_indices(ports)
        matrix = np.empty((len(table), ports, ports), dtype=complex)
        matrix[:, row, column] = matrix[:, column, row] = entries
        return matrix
    matrix = entries.reshape(-1, ports, ports)
    if ports != 2:
        return matrix
    if header.version == 2 and "Two-Port Data Order" not in header.keywords:
        raise InputError(
            f"line {lines[0]}: [Two-Port Data Order] is missing above the data, so S21 cannot be told from "
            "S12; add it with 21_12 or 12_21"
        )
    return matrix.transpose(0, 2, 1) if order == "21_12" else matrix


def _entries(header: Header, pairs: Floats, lines: Indices) -> Complex:
    form = header.options.form
    if form == "RI":
        return pairs.view(complex)
    first, second = pairs[:, ::2], pairs[:, 1::2]
    if form == "MA" and (negative := (first < 0).any(axis=1)).any():
        problem = f"line {lines[negative.argmax()]}: a magnitude is negative"
        if "form" not in header.options.stated:
            raise InputError(f"{problem}, and the option line names no format; add RI, MA or DB to it")
        header.notes.append(f"{problem}; check that the data is MA, as the option line says")
    angle, entries = np.deg2rad(second), np.empty(first.shape, dtype=complex)
    entries.real, entries.imag = np.cos(angle), np.sin(angle)
    entries *= first if form == "MA" else 10 ** (first / 20)
    return entries
