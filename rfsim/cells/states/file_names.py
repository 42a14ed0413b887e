"""Read control values, such as bias voltages, from the names of a cell's files. In doubt, read none."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rfsim.files.quantities import hexadecimal_values, split_quantity, split_unit

_NUMBER = re.compile(
    r"(?P<sign>-|neg|minus|(?<![a-z])[mn])?(?P<digits>\d+(?:[.,pv]\d+)?|(?<![^a-z_ -])\.\d+)"
    r"(?=(?P<unit>[ _]?[a-zµ]*))",
    re.IGNORECASE,
)
_STANDARD = re.compile(r"(?<![a-z])(ref(erence)?|thru|through|cal|plate|empty|background)(?![a-z])")


class NamedControls(NamedTuple):
    values: list[float]
    doubtful_mark: str | None
    """A mark before every number, as in "bias-3", that was taken as a separator but may be a sign."""


def strangers(stems: Sequence[str]) -> list[int]:
    """The indices of the names that break the pattern of the others, or that name a reference measurement."""
    if hexadecimal_values(stems):
        return []
    sign_and_unit = r"(\+|pos|plus|(?<![a-z])p)?#([ _]?[fpnuµm]?[vaf](?![a-z]))?"
    forms = [re.sub(sign_and_unit, "#", _NUMBER.sub("#", stem.lower())) for stem in stems]
    counts, standard = Counter(forms), {form for form in forms if _STANDARD.search(form)}
    odd = {form for form in counts if 2 * counts[form] <= max(counts.values())}
    return [i for i, form in enumerate(forms) if form in odd or (form in standard and set(counts) - standard)]


def agree(controls: Sequence[float], written: Sequence[str]) -> bool:
    """Whether `controls` are the `written` values, such as "500mV", give or take a prefix and rounding."""
    found = [quantity for text in written if (quantity := split_quantity(text))]
    values = [number * 10.0 ** (split_unit(unit.lower()) or (0, ""))[0] for number, unit in found]
    rescaled = (np.multiply(controls, 1e3**k) for k in range(-5, 4))
    return len(found) == len(written) and any(np.allclose(own, values, rtol=0.01, atol=0) for own in rescaled)


def controls_in(stems: Sequence[str], *, after_digits: bool = True) -> NamedControls | None:
    """The one number that differs between the names, if any: 10.5 in V10.5, 10p5V or 10v5.

    Without `after_digits`, a number that follows other digits, as in S11_0V4, does not count.
    """
    found = [list(_NUMBER.finditer(stem)) for stem in stems]
    if len({len(numbers) for numbers in found}) != 1:
        return None
    varying = [column for column in zip(*found, strict=True) if len({match[0] for match in column}) > 1]
    if len(varying) != 1:
        return None
    (column,) = varying
    before = [match.string[: match.start("digits")] for match in column]
    # In V0_25 the number may be only the decimals of another. In S11_0V4 it cannot be.
    decimals = any(re.search(r"\d[_.,-]$", text) for text in before)
    if decimals and after_digits:
        pointed = not all(match["digits"].isdigit() for match in column)
        decimals = not all(re.search(r"[_-]$" if pointed else r"(?i)(?<![a-z])s\d\d[_-]$", t) for t in before)
    if decimals or (scales := _scales(column)) is None:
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
    return NamedControls(values, marks[0] if doubtful else None) if len(set(values)) == len(values) else None


def _scales(column: Sequence[re.Match[str]]) -> list[int] | None:
    """Powers of ten: 0 where the names have one unit, and to the base unit for a mix like 500mV, 1V."""
    units = [match["unit"].lower().strip(" _") or "v" * ("v" in match["digits"].lower()) for match in column]
    if len(set(units)) == 1:
        return [0] * len(units)
    parsed = [found for unit in units if (found := split_unit(unit))]
    if len(parsed) < len(units) or {base for _, base in parsed} not in ({"V"}, {"A"}, {"F"}):
        return None
    return [power for power, _ in parsed]
