"""The variables of a sweep: their values as numbers, and the runs at which some are held."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from rfsim.errors import InputError
from rfsim.files.text import excerpt
from rfsim.networks.formats.runs import Run

_QUANTITY = re.compile(r"([-+]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*([^\W\d_]*|°)", re.UNICODE)
_UNIT = re.compile(r"([fpnuµμmckMG]?)([VAFHm]|[oO]hm|Hz|)")
_PREFIXES = dict(zip("fpnuµμmckMG", (-15, -12, -9, -6, -6, -6, -3, -2, 3, 6, 9), strict=True)) | {"": 0}
_CONTROL = re.compile(
    r"(control|ctrl|bias|tuning|dc)?(voltage|volts?|v|control|ctrl|bias|vb|vbias|vctrl|vtune)v?"
)


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def same_name(a: str, b: str) -> bool:
    return _key(a) == _key(b)


def is_label(name: str) -> bool:
    """Whether a variable of this name numbers or names the states."""
    return _key(name) in ("state", "states", "code", "name", "label")


def is_control(name: str) -> bool:
    return bool(_CONTROL.fullmatch(_key(name)))


def as_numbers(written: Sequence[str]) -> list[float] | None:
    """As written where they share a unit, in the base unit for a mix like 500mV and 1V; else None."""
    found = [match for text in written if (match := _QUANTITY.fullmatch(text.strip()))]
    if len(found) < len(written):
        return None
    values = [float(match[1].replace(",", ".")) for match in found]
    if len({match[2] for match, value in zip(found, values, strict=True) if value}) > 1:
        # Alone, m is the metre.
        units = [u for match in found if (u := re.fullmatch("()(m)", match[2]) or _UNIT.fullmatch(match[2]))]
        if (
            len(units) < len(found)
            or len({u[2] for u, value in zip(units, values, strict=True) if value}) > 1
        ):
            return None
        values = [float(f"{v * 10.0 ** _PREFIXES[u[1]]:.15g}") for u, v in zip(units, values, strict=True)]
    return values if np.isfinite(values).all() else None


def columns(runs: Sequence[Run]) -> dict[str, list[str]]:
    """Each variable that all the runs have, with its value in each."""
    shared = [name for name in runs[0].variables if all(name in run.variables for run in runs)]
    return {name: [run.variables[name] for run in runs] for name in shared}


def swept(runs: Sequence[Run]) -> dict[str, list[str]]:
    """Those of `columns` whose values differ."""
    return {name: own for name, own in columns(runs).items() if len(set(as_numbers(own) or own)) > 1}


def listed(values: Sequence[str]) -> str:
    own = [value[:40] for value in dict.fromkeys(values)]
    return ", ".join(own if len(own) <= 8 else [*own[:4], "…", own[-1]])


def find_variable(runs: Sequence[Run], name: str, key: str) -> str:
    """The variable that the user's `key` calls `name`, whatever its letter case, unit or HFSS's $."""
    known = list(columns(runs))
    bare = re.sub(r"\s*[\[(].*", "", name)
    found = [own for own in known if own == name] or [own for own in known if same_name(own, bare)]
    if len(found) != 1:
        have = f"they have {listed([*swept(runs), *known])}" if known else "they share none"
        raise InputError(f"{key}: the states have no parameter {excerpt(name)}; {have}")
    return found[0]


def held(runs: Sequence[Run], where: Mapping[str, object]) -> list[int]:
    """The indices of the runs at which each variable in `where` has its value."""
    kept = list(range(len(runs)))
    for name, value in where.items():
        written = columns(runs)[find_variable(runs, str(name), "where")]
        text = str(value).strip()
        alone = as_numbers([text]) if text[-1:].isdigit() else None
        own = as_numbers(written if alone else [*written, text]) or as_numbers(written)
        if own and not alone and len(own) > len(written):
            alone = [own.pop()]
        same = np.isclose(own, alone, rtol=1e-6, atol=0) if own and alone else np.zeros(len(runs), bool)
        if not (matches := [k for k in kept if same[k] or written[k].casefold() == text.casefold()]):
            raise InputError(
                f"where: no state has {name} = {text[:40]}; "
                f"its values are {listed([written[k] for k in kept])}"
            )
        kept = matches
    return kept
