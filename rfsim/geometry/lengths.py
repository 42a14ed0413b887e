"""Lengths as people write them: text with a unit, such as "15 mm", or a bare number of wavelengths."""

import re
from decimal import Decimal

from rfsim.arrays import positive_number, real_number
from rfsim.errors import InputError
from rfsim.files.quantities import typed_quantity

SPEED_OF_LIGHT = 299_792_458.0

MAX_EXTENT = 1e6
"""The largest length or coordinate, in wavelengths."""

Length = float | str

_METRES = {"m": "1", "cm": "1e-2", "mm": "1e-3", "um": "1e-6", "mil": "25.4e-6", "in": "25.4e-3"}
_SPELLINGS = {
    **dict.fromkeys(["λ", "wavelength", "wavelengths"], "lambda"),
    **dict.fromkeys(["µm", "μm"], "um"),  # The micro sign and the Greek letter.
    **dict.fromkeys(["inch", "inches"], "in"),
    "mils": "mil",
}
_SQUARED = re.compile(r"\s*(\^?2|²)\s*$")


def parse_length(text: str, name: str) -> tuple[float, bool]:
    """The length in `text`, and whether it is physical. It is in metres if so, and else in wavelengths."""
    number, written = typed_quantity(text, name)
    unit = _SPELLINGS.get(written.lower(), written.lower())
    if unit != "lambda" and unit not in _METRES:
        raise InputError(
            f'{name} must be a length such as "15 mm" or "0.5 lambda", not {text[:40]!r}; '
            f"the units are {', '.join(_METRES)} and lambda"
        )
    return float(number * Decimal(_METRES.get(unit, "1"))), unit != "lambda"


def with_unit(value: object, name: str) -> str:
    """`value`, refused unless it is a length with its unit."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        raise InputError(
            f"{name} needs a unit, since a bare {value:g} could be millimetres or wavelengths: "
            f'write "{value:g} mm" or "{value:g} lambda"'
        )
    if not isinstance(value, str):
        raise InputError(f'{name} must be a length such as "15 mm", not {value!r}')
    parse_length(value, name)
    return value


def wavelengths(value: object, hz: float | None, name: str, least: float = 1e-9) -> float:
    """A length in wavelengths at `hz`, from text with a unit or from a bare number of wavelengths.

    It is refused unless it is from `least` to `MAX_EXTENT`. Give a negative `least` for a coordinate.
    """
    if not isinstance(value, str):
        return real_number(positive_number(value, name) if least > 0 else value, name, least, MAX_EXTENT)
    number, physical = parse_length(value, name)
    if physical:
        if hz is None:
            raise InputError(f"{name} is {value!r}, so a frequency is needed to turn it into wavelengths")
        number *= hz / SPEED_OF_LIGHT
    if number <= 0 < least:
        raise InputError(f"{name} must be above zero, not {value!r}")
    if not least <= number <= MAX_EXTENT:
        raise InputError(f"{name} is {value!r}, or {number:.3g} λ; it must be from {least:g} to 1e+06 λ")
    return number


def square_wavelengths(value: object, hz: float, name: str) -> float:
    """An area in square wavelengths at `hz`, from text such as "25 mm^2" or from a bare number."""
    if not isinstance(value, str):
        return positive_number(value, name)
    if not _SQUARED.search(value):
        raise InputError(f'{name} must be an area such as "25 mm^2" or "0.25 lambda^2", not {value[:40]!r}')
    number, physical = parse_length(_SQUARED.sub("", value), name)
    return positive_number(number * (hz / SPEED_OF_LIGHT) ** 2 if physical else number, name)


def millimetres(length: float, hz: float) -> float:
    """`length`, in wavelengths at `hz`, in millimetres. Rounding noise is removed."""
    return float(f"{1e3 * length * SPEED_OF_LIGHT / hz:.12g}")
