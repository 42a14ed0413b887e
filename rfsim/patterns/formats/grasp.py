"""TICRA's .cut: for each cut a line of text, a line of seven numbers, and the rows of two components."""

import re

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
from rfsim.files.text import excerpt
from rfsim.networks.frequency import parse_frequency
from rfsim.patterns.formats.lines import Lines, complex_pairs, numbers_in
from rfsim.patterns.samples import ETA, Power, Samples, gridded

_FREQUENCY = re.compile(r"(?<![\w.,])\d+\.?\d*(?:e[+-]?\d{1,2})?\s*[kmgt]?hz\b", re.I)
_Cut = tuple[Floats, Floats, Complex, Indices]


def read_cut(lines: Lines) -> list[Samples]:
    """The cuts come round again for each frequency. Their |E|² is the gain, which is that of 4π watts."""
    sets: list[tuple[float | None, dict[tuple[float, float], _Cut]]] = []
    while lines.peek() is not None:
        titles = []
        while (numbers := numbers_in(text := lines.take("a cut"))) is None:
            titles.append(text)
        if len(numbers) != 7:
            raise lines.refusal(f"the seven numbers that start a cut should stand here, not {excerpt(text)}")
        named = _FREQUENCY.findall(" ".join(titles))
        hz = parse_frequency(named[0]) if len(named) == 1 else None
        key = (numbers[3], numbers[5])
        if not sets or key in sets[-1][1] or hz not in (None, sets[-1][0]):
            sets.append((hz, {}))
        sets[-1][1][key] = _cut(lines, numbers)
    if len(sets[-1][1]) < len(sets[0][1]):
        raise lines.refusal(
            f"the file ends after {len(sets[-1][1])} of the {len(sets[0][1])} cuts of a set: it is cut short"
        )
    found = []
    for hz, cuts in sets:
        theta, phi, values, places = (np.concatenate(part) for part in zip(*cuts.values(), strict=True))
        found.append(
            Samples(*gridded(theta, phi, np.sqrt(2 * ETA) * values, places), hz, 4 * np.pi, Power.USUAL)
        )
    return found


def _cut(lines: Lines, numbers: list[float]) -> _Cut:
    start, step, count, fixed, components, kind, columns = numbers
    rows = lines.count(count, "points in a cut")
    lines.expect(rows, 4)
    if columns != 2:
        raise lines.refusal(f"NCOMP is {columns:g}, but a far field has 2 components")
    if kind not in (1, 2):
        raise lines.refusal(f"ICUT is {kind:g}, but must be 1 for a polar cut or 2 for a conical one")
    if components not in (1, 2, 3):
        raise lines.refusal(
            f"ICOMP is {components:g}, which does not give the complex field in the cut's own axes; "
            "export it as theta_phi (1), circular (2) or linear (3)"
        )
    table, places = lines.table(rows, 4)
    swept, held = start + step * np.arange(rows), np.full(rows, fixed)
    theta, phi = (swept, held) if kind == 1 else (held, swept)
    first, second = complex_pairs(table).T
    if components == 2:
        # Right and left hand are (x ∓ j·y)/√2, with the x and y of Ludwig's third definition.
        first, second = (first + second) / np.sqrt(2), 1j * (second - first) / np.sqrt(2)
    if components != 1:
        cos, sin = np.cos(np.radians(phi)), np.sin(np.radians(phi))
        first, second = first * cos + second * sin, second * cos - first * sin
    return theta, phi, np.column_stack([first, second]), places
