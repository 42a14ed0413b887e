"""The variables of a sweep: their values as numbers, and the runs at which some are held."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from rfsim.errors import InputError
from rfsim.files.quantities import hexadecimal_values, scaled, split_quantity, split_unit
from rfsim.files.text import excerpt, name_key
from rfsim.networks.formats.runs import Run

_CONTROL = re.compile(
    r"(control|ctrl|bias|tuning|dc)?(voltage|volts?|v|control|ctrl|bias|vb|vbias|vctrl|vtune)v?"
)


def same_name(a: str, b: str) -> bool:
    return name_key(a) == name_key(b)


def is_label(name: str) -> bool:
    """Whether a variable of this name numbers or names the states."""
    return name_key(name) in ("state", "states", "code", "name", "label")


def is_control(name: str) -> bool:
    return bool(_CONTROL.fullmatch(name_key(name)))


def as_numbers(written: Sequence[str]) -> list[float] | None:
    """The values of a variable as numbers, or None if they are not numbers of one kind.

    Values that share a unit keep it. A mix such as 500mV and 1V is given in the base unit.
    """
    found = [quantity for text in written if (quantity := split_quantity(text))]
    if len(found) < len(written):
        return None
    values = [number for number, _ in found]
    if len({unit for _, unit in found}) > 1 and hexadecimal_values(list(dict.fromkeys(written))):
        return None
    if len({unit for number, unit in found if number}) > 1:
        units = [known for _, unit in found if (known := split_unit(unit))]
        if len(units) < len(found):
            return None
        if len({base for (_, base), value in zip(units, values, strict=True) if value}) > 1:
            return None
        values = [scaled(value, power) for (power, _), value in zip(units, values, strict=True)]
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


def described(differing: Mapping[str, Sequence[str]]) -> str:
    """The values of the first few swept variables, for a message."""
    return "; ".join(f"{name} = {listed(values)}" for name, values in list(differing.items())[:3])


def where_example(differing: Mapping[str, Sequence[str]]) -> str:
    """The design's key that holds each of these variables at its first value."""
    pairs = []
    for name, (value, *_) in list(differing.items())[:6]:
        key = name if name.isidentifier() else f'"{name}"'
        is_bare = re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?", value)
        pairs.append(f"{key} = {value}" if is_bare else f'{key} = "{value}"')
    return f"where = {{ {', '.join(pairs)} }}"


def find_variable(runs: Sequence[Run], name: str, key: str) -> str:
    """The variable that the user's `key` calls `name`, whatever its letter case, unit or HFSS's $."""
    known = list(columns(runs))
    bare = re.sub(r"\s*[\[(].*", "", name)
    found = [own for own in known if own == name] or [own for own in known if same_name(own, bare)]
    if len(found) != 1:
        have = f"the networks have {listed([*swept(runs), *known])}" if known else "the networks share none"
        raise InputError(f"{key}: there is no parameter {excerpt(name)}; {have}")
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
