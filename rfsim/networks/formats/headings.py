"""What a column's heading says of its numbers: "S21 (dB)", "ang_deg(S(2,1)) [deg]", "S1,1 [Real Part]"."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfsim.arrays import Complex
from rfsim.errors import InputError
from rfsim.files.text import excerpt
from rfsim.networks.frequency import UNIT_EXPONENTS

_ENTRY = re.compile(
    r"St?[\[(]\s*([^\s,()\[\]]+)\s*,\s*([^\s,()\[\]]+)\s*[\])]"  # S(2,1), S(Top:1,Bottom:1)
    r"|S(\w+\(\d+\)),(\w+\(\d+\))"  # SZmax(1),Zmin(1)
    r"|S_?(\d{1,4})[,_](\d{1,4})|S[_ ]?([1-9])([1-9])(?!\d)",
    re.IGNORECASE,
)
_ASSIGNED = re.compile(r"([^\s=,;(]+)\s*=\s*(?:'([^']*)'|([^\s,;)]+))")
_FREQUENCY = re.compile(r"(?:f|freq|frequency|frequencies)(?:in)?([kmgt]?hz)?")
_WORDS = {
    "real": "re real",
    "imaginary": "im imag imaginary",
    "magnitude": "mag magnitude abs amp ampl amplitude gain",
    "phase": "phase ph pha ang angle arg cang",
    "loss": "loss il rl attenuation",
    "dB": "db logmag",
    "linear": "lin linear linmag",
    "deg": "deg degs degree degrees",
    "rad": "rad radian radians",
    "doubt": "dbm dbten dbi percent power lag delay",
    "through": "transmission insertion",
    "back": "reflection return gamma γ",
    "": "in of part unwrapped wrapped shift coefficient coeff "
    "measured simulated relative normalized normalised",
}
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}
_LARGEST_LINEAR = 1.1


@dataclass(frozen=True)
class Heading:
    text: str
    entry: tuple[str, str] | None
    """The ports of its row and column, if it names them."""
    says: frozenset[str]
    """Keys of `_WORDS`."""
    variables: tuple[tuple[str, str], ...] = ()
    """Those that hold for the whole column, as in "dB(S(2,1)) [] - Vb='1V'"."""

    @property
    def part(self) -> str:
        for part, signs in (
            ("real", ""),
            ("imaginary", ""),
            ("phase", "deg rad"),
            ("magnitude", "loss dB linear doubt"),
        ):
            if self.says & {part, *signs.split()}:
                return part
        return "complex"


def read_heading(text: str) -> Heading | None:
    """None unless every word of `text` is understood, and they describe S parameters."""
    if len(text) > 2000:
        return None
    variables = tuple((found[1], found[2] or found[3] or "") for found in _ASSIGNED.finditer(text))
    rest = re.sub(r"\s-\s.*", "", _ASSIGNED.sub("", unicodedata.normalize("NFKC", text)))
    entry = None
    if found := _ENTRY.search(rest):
        row, column = filter(None, found.groups())
        entry, rest = (row, column), f"{rest[: found.start()]} {rest[found.end() :]}"
    rest = re.sub(r"\([\d.]+\)|(?<=db)20", " ", rest.lower()).replace("db10", "dbten")
    for sign, word in (("|", "mag"), ("°", "deg"), ("∠", "phase"), ("%", "percent")):
        rest = rest.replace(sign, f" {word} ")
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(db|deg|rad)\b", r" \1", rest))
    if not set(words) <= set(_MEANINGS):
        return None
    says = frozenset(_MEANINGS[word] for word in words) - {""}
    if entry is None and (says & {"back"} or "rl" in words):
        entry = ("1", "1")
    elif entry is None and (says & {"through"} or "il" in words):
        entry = ("2", "1")
    heading = Heading(text, entry, says, variables)
    # Alone, "power (dBm)" or "delay" is some other quantity.
    return heading if entry or (heading.part != "complex" and says != {"doubt"}) else None


def frequency_unit(text: str) -> str | None:
    """The unit of a heading of frequencies, in small letters; "" if it has none; None for another heading."""
    found = _FREQUENCY.fullmatch(re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).lower()))
    return (found[1] or "") if found else text.lower() if text.lower() in UNIT_EXPONENTS else None


def combined(columns: Sequence[tuple[Heading, NDArray[Any]]]) -> Complex | None:
    """One entry from its columns, or None if they do not give both of its parts."""
    parts: dict[str, tuple[Heading, NDArray[Any]]] = {}
    for heading, values in columns:
        parts.setdefault(heading.part, (heading, values))
    if "real" in parts and "imaginary" in parts:
        for heading, _ in (parts["real"], parts["imaginary"]):
            if heading.says & {"dB", "deg", "rad", "doubt"}:
                raise InputError(f"column {excerpt(heading.text)}: real and imaginary parts have no unit")
        return parts["real"][1] + 1j * parts["imaginary"][1]
    if "magnitude" in parts and "phase" in parts:
        return _linear(*parts["magnitude"]) * np.exp(1j * radians(*parts["phase"]))
    if "complex" in parts:
        heading, values = parts["complex"]
        if not values.imag.any():
            raise InputError(
                f"column {excerpt(heading.text)}: its unit is in doubt; "
                "add (dB), (linear), (deg) or (rad) to it"
            )
        return values
    return None


def radians(heading: Heading, values: NDArray[Any]) -> NDArray[Any]:
    if "doubt" in heading.says:
        raise InputError(
            f"column {excerpt(heading.text)}: its sign or unit is in doubt; "
            "write phase (deg), in which a delay is negative"
        )
    if len(heading.says & {"deg", "rad"}) != 1:
        raise InputError(
            f"column {excerpt(heading.text)}: its unit is in doubt; write phase (deg) or phase (rad)"
        )
    return np.radians(values) if "deg" in heading.says else values


def _linear(heading: Heading, values: NDArray[Any]) -> NDArray[Any]:
    says, place = heading.says, f"column {excerpt(heading.text)}"
    if "dB" in says and not says & {"linear", "doubt"}:
        if "loss" in says and np.median(values) < 0:
            raise InputError(f"{place}: a loss is positive; for negative values write magnitude (dB)")
        return 10 ** ((-values if "loss" in says else values) / 20)
    # Decibels of a passive cell are at most zero, so small positive numbers can only be linear.
    plain = "linear" in says or 0 < values.max() <= _LARGEST_LINEAR
    if says & {"dB", "doubt", "loss"} or values.min() < 0 or not plain:
        raise InputError(
            f"{place}: its unit is in doubt, with values from {values.min():g} to {values.max():g}; "
            "write magnitude (dB), magnitude (linear) or loss (dB)"
        )
    return values
