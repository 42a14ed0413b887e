"""NEC-2's printed output, with the far field of each source at each frequency.

A port is a voltage source V in series with a load R, which sends in the wave V/(2√R).
"""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from rfsim.files.text import excerpt
from rfsim.patterns.formats.lines import Lines
from rfsim.patterns.samples import Power, Samples, gridded

# Fortran's columns may touch, so numbers are picked out and not split.
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]\d\d\d?(?![\d.]))?", re.I)
_ROW = re.compile(r"[+-]?\.?\d")
_CARD = re.compile(r"(?:DATA CARD NO[.:]|INPUT LINE)\s*\d+\s+([A-Z]{2})(.*)")
_FREQUENCY = re.compile(r"FREQUENCY\s*[:=]\s*(\d\S*)\s*MHZ")
_RANGE = re.compile(r"EXP\(-JKR\)/R\s*[:=](.*)")


@dataclass
class _Run:
    """The solution for one excitation at one frequency."""

    hz: float
    sources: tuple[int, ...]
    volts: complex
    watts: float
    ohms: float
    ground: bool
    rows: list[list[float]] = field(default_factory=list)


def read_output(lines: Lines) -> list[Samples]:
    runs: list[_Run] = []
    loads: list[list[float]] = []
    tags: list[int] = []
    hz, ground, last_card = np.nan, False, ""
    for line in lines:
        text = line.upper()
        if card := _CARD.search(text):
            if card[1] == "LD":
                # A group of LD cards replaces the group before it.
                loads = [*(loads if last_card == "LD" else []), _numbers(card[2])]
            last_card = card[1]
        elif frequency := _FREQUENCY.match(text):
            hz = float(f"{_numbers(frequency[1])[0] * 1e6:.9g}")
        elif _is_title(text, "SEGMENTATION DATA"):
            tags = [int(row[-2]) for row in _rows(lines, None)]
        elif _is_title(text, "ANTENNA ENVIRONMENT"):
            ground = "FREE SPACE" not in lines.take().upper()
        elif _is_title(text, "ANTENNA INPUT PARAMETERS"):
            rows = _rows(lines, 11)
            sources = tuple(int(row[1]) for row in rows)
            ohms = _resistance(sources[0], loads, tags) if len(rows) == 1 else 0.0
            runs.append(_Run(hz, sources, complex(*rows[0][2:4]), sum(row[10] for row in rows), ohms, ground))
        elif _is_title(text, "RADIATION PATTERNS"):
            if not runs or runs[-1].hz != hz or not runs[-1].volts or runs[-1].watts <= 0:
                raise lines.refusal(
                    "this pattern has no voltage source that delivers power; use an EX 0 card"
                )
            runs[-1].rows += _pattern(lines)
    runs = [run for run in runs if run.rows]
    if not runs:
        raise lines.refusal("the file ends here without a radiation pattern; add an RP card")
    if last_card != "EN":
        raise lines.refusal("the file ends here, before NEC came to its EN card: it is cut short")
    ports = list(dict.fromkeys(run.sources for run in runs))
    return [_samples(run, ports.index(run.sources)) for run in runs]


def _is_title(text: str, title: str) -> bool:
    return text.startswith("-") and text.strip("- ") == title


def _numbers(text: str) -> list[float]:
    return [float(number) for number in _NUMBER.findall(text)]


def _rows(lines: Lines, columns: int | None) -> list[list[float]]:
    """The next table, without its headings. Each row ends with its line number."""
    while not _ROW.match(lines.peek() or ""):
        lines.take("a table")
    rows = []
    while _ROW.match(lines.peek() or ""):
        text = lines.take()
        rows.append([*_numbers(text), lines.number])
        if columns is not None and (len(rows[-1]) != columns + 1 or not np.isfinite(rows[-1]).all()):
            raise lines.refusal(f"a row of {columns} numbers should stand here, not {excerpt(text)}")
    if lines.peek() is None:
        raise lines.refusal("the file ends here, in a table: it is cut short")
    return rows


def _pattern(lines: Lines) -> list[list[float]]:
    """Rows of θ, φ, the magnitude and phase of r·E_θ and of r·E_φ, and the line number."""
    size, phase = 1.0, 0.0
    while not _ROW.match(lines.peek() or ""):
        # With a range on the RP card, NEC prints the field there.
        if at_range := _RANGE.search(lines.take("the pattern").upper()):
            if len(factor := _numbers(at_range[1])) != 2 or not factor[0]:
                raise lines.refusal("the magnitude and phase of exp(-jkr)/r should stand here")
            size, phase = factor
    return [
        [*row[:2], row[7] / size, row[8] - phase, row[9] / size, row[10] - phase, row[11]]
        for row in _rows(lines, 11)
    ]


def _resistance(segment: int, loads: list[list[float]], tags: list[int]) -> float:
    """The ohms of the plain resistors on `segment`, which is counted through the whole structure."""
    tag = tags[segment - 1] if 0 < segment <= len(tags) else -1
    ohms = 0.0
    for kind, load_tag, first, last, resistance, *others in (load for load in loads if len(load) >= 7):
        place = segment if load_tag == 0 else tags[:segment].count(tag)
        reaches = load_tag in (0, tag) and (first == 0 or first <= place <= max(first, last))
        if kind == -1:
            ohms = 0.0
        elif reaches and (kind == 4 or (kind in (0, 1) and not any(others))):
            ohms += resistance
    return ohms


def _samples(run: _Run, port: int) -> Samples:
    table = np.array(run.rows)
    # The phase is referred to that of the source.
    values = table[:, [2, 4]] * np.exp(1j * (np.radians(table[:, [3, 5]]) - np.angle(run.volts)))
    grid, volts = gridded(table[:, 0], table[:, 1], values, table[:, 6].astype(np.intp))
    if run.ground and grid.theta_deg[-1] == 90:
        grid = replace(grid, ground=True)
    if run.ohms <= 0:
        return Samples(grid, volts, run.hz, run.watts, Power.ACCEPTED, port=port, ohms=0.0)
    return Samples(
        grid, volts, run.hz, abs(run.volts) ** 2 / (8 * run.ohms), Power.STATED, port=port, ohms=run.ohms
    )
