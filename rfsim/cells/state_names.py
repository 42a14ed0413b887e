"""Read control values, such as bias voltages, from the names of a cell's files. In doubt, read none."""

import re
from collections.abc import Sequence
from typing import NamedTuple

_NUMBER = re.compile(
    r"(?P<sign>-|neg|minus|(?<![a-z])[mn])?(?P<digits>\d+(?:[.,pv]\d+)?|(?<![^a-z_ -])\.\d+)"
    r"(?=(?P<unit>[ _]?[a-zµ]*))",
    re.IGNORECASE,
)
_UNIT = re.compile(r"([fpnuµm]?)([vaf])")
_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "m": -3, "": 0}


class Reading(NamedTuple):
    values: list[float]
    doubtful_mark: str | None
    """A mark before every number, as in "bias-3", that was taken as a separator but may be a sign."""


def controls_in(stems: Sequence[str]) -> Reading | None:
    """The one number that differs between the names, if any: 10.5 in V10.5, 10p5V or 10v5."""
    found = [list(_NUMBER.finditer(stem)) for stem in stems]
    if len({len(numbers) for numbers in found}) != 1:
        return None
    varying = [column for column in zip(*found, strict=True) if len({match[0] for match in column}) > 1]
    if len(varying) != 1:
        return None
    (column,) = varying
    before = [match.string[: match.start("digits")] for match in column]
    # In V0_25 the number may be only the decimals of another.
    if any(re.search(r"\d[_.,-]$", text) for text in before) or (scales := _scales(column)) is None:
        return None
    marks = [match["sign"] for match in column]
    doubtful = all(marks) and not any(
        re.search(r"(^|[_ =(])-$|(neg|minus)$", text.lower()) for text in before
    )
    values = [
        float(re.sub("[,pv]", ".", match["digits"].lower()) + f"e{scale}")
        * (-1 if mark and not doubtful else 1)
        for match, scale, mark in zip(column, scales, marks, strict=True)
    ]
    return Reading(values, marks[0] if doubtful else None) if len(set(values)) == len(values) else None


def _scales(column: Sequence[re.Match[str]]) -> list[int] | None:
    """Powers of ten: 0 where the names have one unit, and to the base unit for a mix like 500mV, 1V."""
    units = [match["unit"].lower().strip(" _") or "v" * ("v" in match["digits"].lower()) for match in column]
    if len(set(units)) == 1:
        return [0] * len(units)
    parsed = [found for unit in units if (found := _UNIT.fullmatch(unit))]
    if len(parsed) < len(units) or len({found[2] for found in parsed}) > 1:
        return None
    return [_PREFIXES[found[1]] for found in parsed]
