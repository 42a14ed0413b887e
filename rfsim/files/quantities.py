"""Numbers with an SI prefix and a unit, such as "0.4 nH" or "500mV", and words in hexadecimal."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import takewhile

from rfsim.errors import InputError
from rfsim.files.spelling import PLAIN_SIGNS

UNIT_EXPONENTS = {"hz": 0, "khz": 3, "mhz": 6, "ghz": 9, "thz": 12}

_PREFIXES = dict(zip("fpnuµμmckKMG", (-15, -12, -9, -6, -6, -6, -3, -2, 3, 3, 6, 9), strict=True)) | {"": 0}
_BASE_UNITS = {"v": "V", "a": "A", "f": "F", "h": "H", "m": "m", "hz": "Hz", "": ""}
_BASE_UNITS |= dict.fromkeys(("ohm", "ohms", "ω"), "ohm") | dict.fromkeys(("sie", "siemens", "mho"), "S")
_QUANTITY = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d{1,3})?)\s*([^\W\d_]*|°)")


def split_unit(unit: str) -> tuple[int, str] | None:
    """The power of ten and the base unit: (-12, "F") for "pF". None if the unit is not known.

    Alone, "m" is the metre and "F" the farad. The prefix keeps its letter case, since "m" is not "M".
    """
    for prefix, base in (("", unit), (unit[:1], unit[1:])):
        if prefix in _PREFIXES and (base == "S" or base.lower() in _BASE_UNITS):
            return _PREFIXES[prefix], _BASE_UNITS.get(base.lower(), base)
    return None


def split_quantity(text: str) -> tuple[float, str] | None:
    """The number and the unit as written: (0.5, "pF") for "0.5 pF". None if `text` is no such thing."""
    found = _QUANTITY.fullmatch(text.strip())
    return (float(found[1].replace(",", ".")), found[2]) if found else None


def scaled(value: float, power: int) -> float:
    """value·10^power, rounded so that 0.5 pF and 500 fF are the same float."""
    return float(f"{value * 10.0**power:.15g}")


def typed_quantity(text: str, name: str) -> tuple[Decimal, str]:
    """The number and the unit in what a user typed for `name`. The number is NaN if there is none.

    Scaling in decimal makes "27.8 GHz" the same float as 27.8e9, and "1.5 cm" the same as "15 mm".
    """
    found = _QUANTITY.fullmatch(text.translate(PLAIN_SIGNS).strip()) if len(text) < 100 else None
    number, unit = found.groups() if found else ("nan", "")
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", number):
        raise InputError(
            f"{name}: {text!r} is ambiguous; write {number.replace(',', '.')} or {number.replace(',', '')}"
        )
    return Decimal(number.replace(",", ".")), unit


def parse_quantity(value: object, unit: str, example: str) -> float:
    """`value`, text such as "0.4 nH", as a number of the base `unit`. It must not be negative."""
    number, written = typed_quantity(str(value), "the value")
    power, base = split_unit(written) or (0, None)
    if base != unit or not 0 <= float(number.scaleb(power)) < math.inf:
        raise InputError(
            f'write a number that is not negative and its unit, such as "{example}", not {value!r}'
        )
    return float(number.scaleb(power))


def format_frequency(hz: float) -> str:
    """`hz` in the unit that suits it, such as "27.8 GHz", with enough digits to tell points apart."""
    for unit, scale in (("THz", 1e12), ("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3)):
        if abs(hz) >= scale:
            return f"{hz / scale:.11g} {unit}"
    return f"{hz:.11g} Hz"


def hexadecimal_values(names: Sequence[str]) -> list[int] | None:
    """The values of the part in which `names` differ, if that is a word in hexadecimal: ps_09, ps_0A, ..."""
    lowered = [name.lower() for name in names]
    start = _shared_start(lowered)
    end = _shared_start([name[len(start) :][::-1] for name in lowered])
    words = [name[len(start) : len(name) - len(end)] for name in lowered]
    if not all(re.fullmatch("[0-9a-f]{1,16}", word) for word in words):
        return None
    values = [int(word, 16) for word in words]
    has_letters = not all(re.fullmatch(r"\d+(e\d+)?", word) for word in words)
    has_digits = any(word.isdigit() for word in words)
    same_width = len(set(map(len, words))) == 1
    counts_up = max(values) - min(values) == len(values) - 1
    marked = re.search("0x[0-9a-f]*$", start)
    if len(set(values)) == len(values) and (
        marked or (has_letters and has_digits and (same_width or counts_up))
    ):
        return values
    return None


def _shared_start(names: Sequence[str]) -> str:
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in shared)
