"""Array types, and the checks that turn a user's numbers into them."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rfsim.errors import InputError

Complex = NDArray[np.complex128]
Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


def finite_array(values: ArrayLike, name: str, dtype: type = complex) -> NDArray[Any]:
    """A copy of `values` as `dtype`, refused unless every entry is a finite number of that kind."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufc":
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of numbers") from None
    if dtype is not complex and array.dtype.kind == "c":
        raise InputError(f"{name} must be real, not complex")
    if not np.isfinite(array).all():
        place = ", ".join(str(i + 1) for i in np.argwhere(~np.isfinite(np.atleast_1d(array)))[0])
        raise InputError(f"{name}: entry {place} is NaN or infinite")
    return np.array(array, dtype=dtype)


def whole_number(value: object, name: str, least: int = 1, most: float = np.inf) -> int:
    """`value` as an int, refused unless it is a whole number from `least` to `most`."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        limits = f"at least {least}" if most == np.inf else f"from {least} to {most:g}"
        raise InputError(f"{name} must be a whole number, {limits}, not {value!r}")
    return int(value)


def real_number(value: object, name: str, least: float = 0.0, most: float = np.inf) -> float:
    """`value` as a float, refused unless it is finite and from `least` to `most`."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan
    if not (np.isfinite(number) and least <= number <= most):
        limits = f"at least {least:g}" if most == np.inf else f"from {least:g} to {most:g}"
        raise InputError(f"{name} must be a finite number, {limits}, not {value!r}")
    return number


def positive_number(value: object, name: str) -> float:
    """`value` as a float, refused unless it is finite and above zero."""
    if isinstance(value, complex) and not value.imag:
        value = value.real
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a finite number above zero, not {value!r}")
    return float(value)


def squares(values: Complex) -> Floats:
    """|values|², without the square root of `abs`."""
    return values.real**2 + values.imag**2
