"""The option line, and the numbers that Touchstone files spell."""

import cmath
import re
from dataclasses import dataclass, field
from typing import Any

from rfsim.errors import InputError
from rfsim.files.quantities import UNIT_EXPONENTS
from rfsim.files.text import excerpt
from rfsim.networks.parameters import PARAMETERS

FORMS = ("RI", "MA", "DB")

_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][+-]?\d+)?|nan|inf(?:inity)?)", re.A | re.I)
_OTHER_SWEEPS = {r"S\s+[SYZHG]|[MUNPΜ]S|[MUNP]?SEC(OND)?S?": "in seconds", "DBM": "of power"}
_FIELDS = {
    **{unit.upper(): "unit" for unit in UNIT_EXPONENTS},
    **dict.fromkeys(PARAMETERS, "parameter"),
    **dict.fromkeys(FORMS, "form"),
}


@dataclass(frozen=True)
class OptionLine:
    """What an option line says, with the specification's defaults. `stated` names the fields it gave."""

    unit: str = "GHZ"
    parameter: str = "S"
    form: str = "MA"
    reference: tuple[complex, ...] = (50.0,)
    stated: frozenset[str] = field(default=frozenset(), compare=False)


def to_number(word: str) -> float | None:
    """The value of one word, which may have a decimal comma or a D exponent. None if it is no number."""
    return float(word.lower().replace(",", ".").replace("d", "e")) if _NUMBER.fullmatch(word) else None


def parse_options(line: str) -> OptionLine:
    """The fields of `line`, which starts with #, in any order and letter case."""
    text = re.sub(r"OHMS?\b|[ΩΩ=]", " ", line.lstrip("# \t").upper())
    text = re.sub(r"\bR(?=[-+.\d(])", "R ", text)
    for unit, sweep in _OTHER_SWEEPS.items():
        if re.match(rf"({unit})\b", text) and "HZ" not in text:
            raise InputError(f"the sweep is {sweep}, not over frequency; export a frequency sweep")
    fields: dict[str, Any] = {}
    previous = None
    for word in re.sub(r"(?<!\d),|,(?!\d)|;", " ", text).split():
        name = "reference" if word == "R" else _FIELDS.get(word)
        if name is None:
            if previous != "reference" or (ohms := _impedance(word)) is None:
                raise InputError(
                    f"the option line has the unknown field {excerpt(word)}; "
                    'it should read like "# GHz S RI R 50"'
                )
            fields["reference"] += (ohms,)
        elif name in fields:
            raise InputError(f"the option line gives the {name} twice")
        else:
            fields[name], previous = (() if word == "R" else word), name
    return OptionLine(**fields, stated=frozenset(fields))


def _impedance(word: str) -> complex | None:
    if (number := to_number(word)) is not None:
        return number
    try:
        ohms = complex(re.sub(r"J([\d.]+)", r"\1J", word.replace("I", "J")))
    except ValueError:
        return None
    return ohms if cmath.isfinite(ohms) and "_" not in word else None
