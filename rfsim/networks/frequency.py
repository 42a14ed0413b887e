"""Frequencies as people write them."""

import math
from numbers import Real

from rfsim.errors import InputError
from rfsim.files.quantities import UNIT_EXPONENTS, format_frequency as format_frequency, typed_quantity


def parse_frequency(value: str | float, name: str = "frequency") -> float:
    """`value` in Hz, from text such as "28 GHz", "28ghz" or "5,8 GHz". A bare number is in Hz."""
    hz = math.nan
    if isinstance(value, str):
        number, unit = typed_quantity(value, name)
        if (power := UNIT_EXPONENTS.get(unit.lower() or "hz")) is not None:
            hz = float(number.scaleb(power))
    elif isinstance(value, Real) and not isinstance(value, bool) and abs(value) < 1e300:
        hz = float(value)
    if not math.isfinite(hz):
        raise InputError(f'{name} must be a number in Hz or text such as "28 GHz", not {value!r}')
    if hz < 0:
        raise InputError(f"{name} must not be negative, but is {value!r}")
    return abs(hz)


def format_band(low_hz: float, high_hz: float) -> str:
    """A band as "27.8 GHz to 28.2 GHz", or its one frequency."""
    low, high = format_frequency(low_hz), format_frequency(high_hz)
    return low if low == high else f"{low} to {high}"
