"""Recognise a frequency, an impedance or a unit: in a heading, in an array's name, or on a line of text."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from rfsim.arrays import Floats
from rfsim.errors import InputError
from rfsim.files.quantities import UNIT_EXPONENTS, scaled
from rfsim.files.spelling import PLAIN_SIGNS
from rfsim.files.text import name_key

# No cell is swept at 10⁸ kHz and above, so such numbers are hertz.
SURELY_HZ = 1e8
_LIKELY_OHMS = (20, 2000)

_FREQUENCY = re.compile(r"(?:f|freq|freqs|frequency|frequencies|stimulus(?=.))(?:in)?([kmgt]?hz)?")
_LIKE_FREQUENCY = re.compile(r"fre[qck]|carrier|(?<![a-z])f_?[0c](?![a-z0-9])|hz(?![a-z])", re.I)
_OTHER_HERTZ = re.compile(r"band ?width|bw|step|span|rate|clock|offset|start|stop|points|time|date", re.I)
_IMPEDANCE = re.compile(
    r"((port\d*|ref|reference|system)*(impedances?|z0|zo|zref)|(port\d*|ref|reference)(resistance|z)|rref"
    r"|f?term|.*norm(ali[sz])?edto)(in)?(ohms?|ω)?"
)
_LIKE_IMPEDANCE = re.compile(
    r"\b(ref(erence)?|port)\W*(imp|z)|(?<![a-z])z_?(o|0|ref|pi|pv|vi)(?![a-z0-9])|impedan", re.I
)
_LENGTH = re.compile(r"\b([cmuµn]?m|mils?)\b")
_UNIT = re.compile(r"([kmgt]?hz|db|logmag|deg|(?<![a-z])rad|(?<![a-z])lin)(?:rees?|ians?|ear)?(?![a-z])|°")
_SAYS_UNIT = re.compile(r"(?:\bunits?\b\W*|\bin\s+)([a-z°]+)")
_DATE = re.compile(r"\d+([-/.])\d+\1\d+|\d+(:\d+)+")
_VALUE = re.compile(
    r"(?<![\w.\[(])([-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d{1,2})?)[ -]*([kmgt]?hz|k?ohms?|k?ω)?(?!\d)"
)


@dataclass(frozen=True, eq=False)
class Fact:
    """A value that a file states outside its data, in hertz or ohms."""

    place: str
    kind: Literal["frequency", "impedance"]
    values: NDArray[Any]
    named: bool
    """Whether the file calls it the data's own frequency or reference impedance."""
    unit_known: bool = True


def frequency_unit(name: str) -> str | None:
    """The unit of a name of frequencies, in small letters; "" if it has none; None for another name."""
    found = _FREQUENCY.fullmatch(name_key(unicodedata.normalize("NFKC", name)))
    return (found[1] or "") if found else name.lower() if name.lower() in UNIT_EXPONENTS else None


def in_hertz(values: Floats, unit: str) -> Floats:
    """Frequencies in the `unit` that `frequency_unit` gave, rounded so that 27.8 GHz is 27.8e9."""
    if not unit and not are_hertz(values):
        raise InputError("its unit is in doubt; write frequency (GHz), (MHz) or (Hz)")
    return np.array([scaled(value, UNIT_EXPONENTS[unit or "hz"]) for value in values.tolist()])


def are_hertz(values: Floats) -> bool:
    """Whether frequencies without a unit can only be in hertz."""
    return bool(values.max() >= SURELY_HZ and values[values != 0].min() >= SURELY_HZ / 100)


def names_impedance(name: str) -> bool:
    """Whether this is plainly the name of the ports' reference impedance."""
    return bool(_IMPEDANCE.fullmatch(name_key(name)))


def like_impedance(name: str) -> bool:
    """Whether it may be. An entry's ports and a heading's variables have any names; "z0 [mm]" is a length."""
    rest = re.sub(r"\([^()]*,[^()]*\)|\S+\s*=\s*\S+", "", name)
    return bool(_LIKE_IMPEDANCE.search(rest)) and not _LENGTH.search(rest)


def units_in(text: str) -> list[str]:
    """The units in a heading, whatever its other words: "db", "lin", "deg", "rad" or such as "ghz"."""
    words = (found[1] or "deg" for found in _UNIT.finditer(text.lower()))
    return ["db" if word == "logmag" else word for word in words]


def stated_units(line: str) -> list[str]:
    """The units that a line such as "FREQ UNIT Hz" or "Phases in radians" gives to the data."""
    words = _SAYS_UNIT.findall(line[:500].lower())
    return [unit for word in words if _UNIT.fullmatch(word) for unit in units_in(word)]


def fact_of(place: str, name: str, values: NDArray[Any], unit: str = "") -> Fact | None:
    """What the `values` called `name` state, if they look like frequencies or impedances."""
    if not values.size or not np.isfinite(values).all() or not values.any():
        return None
    # As on Touchstone's option line, "R 377" is the reference. "R = 4" may be any resistor.
    named = names_impedance(name) or name.strip().upper() == "R"
    if "hz" not in unit and (named or unit or like_impedance(name) or name_key(name) == "r"):
        # Without its unit, "z0 = 1.5" may be a length, and "Term 2" a date.
        likely = bool(unit) or _LIKELY_OHMS[0] <= abs(values).max() <= _LIKELY_OHMS[1]
        return Fact(place, "impedance", values * (1e3 if unit[:1] == "k" else 1), named and likely)
    values, own = values.real.ravel() + 0.0, frequency_unit(name)
    unit = unit or next((word for word in units_in(name) if word in UNIT_EXPONENTS), "")
    if own is None and _OTHER_HERTZ.search(name):
        return None
    if unit or (own is not None and are_hertz(values)):
        hz = in_hertz(values, unit)
        return Fact(place, "frequency", hz, own is not None) if own is not None or hz.max() >= 1e6 else None
    # The speed of light is in many a workspace.
    large = values.size == 1 and SURELY_HZ <= values[0] < 1e13 and abs(values[0] / 3e8 - 1) > 1e-3
    if own is not None or large or _LIKE_FREQUENCY.search(name):
        return Fact(place, "frequency", values, own is not None, are_hertz(values))
    return None


def facts_in(place: str, line: str, delimiter: str = "") -> list[Fact]:
    """The frequencies and impedances on a line of text. Each value is named by the words before it."""
    text = _DATE.sub(" date ", line[:500].translate(PLAIN_SIGNS).lower())
    text = re.sub(r"port ?\d+ ?(?=imp|z|ref)", "port ", text)
    if delimiter == "," and '"' not in text:
        text = text.replace(",", " ")
    text, facts, name, end = re.sub(r"""["'\t;|!#%]|,(?!\d)|(?<!\d),""", " ", text), [], "", 0
    for found in _VALUE.finditer(text):
        before, after, end = text[end : found.start()], text[found.end() :], found.end()
        # Further numbers belong to the same name, as in "Z0 = 50 75", but not as in "Z0 = 50, 201 points".
        name = before if name_key(before) or re.match("[a-z]{2}", after) else name
        unit = found[2] or ""
        if unit and re.match(r"\s*(system|reference)", after):
            name = "reference impedance"
        if not unit and (_LENGTH.match(after) or not _is_name(name)):
            continue
        facts.append(fact_of(place, name, np.array([float(found[1].replace(",", "."))]), unit))
    return [fact for fact in facts if fact]


def _is_name(text: str) -> bool:
    """On a line, a bare number needs a name: a serial number may be as large as a frequency."""
    word = name_key(text)
    return word in ("r", "f") or any(
        (names_impedance(text), like_impedance(text), _LIKE_FREQUENCY.search(text))
    )
