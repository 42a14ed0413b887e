"""The states of a digital cell that has one variable for each of its control lines."""

import re
from collections.abc import Mapping, Sequence

from rfsim.errors import InputError
from rfsim.networks.formats.runs import Run
from rfsim.networks.formats.variables import as_numbers, columns, find_variable, swept, where_example

_LEVELS = (("off", "on"), ("low", "high"), ("l", "h"), ("false", "true"), ("reverse", "forward"))
_RANK = {word: rank for pair in _LEVELS for rank, word in enumerate(pair)}


def are_lines(differing: Mapping[str, Sequence[str]]) -> bool:
    """Whether the swept variables are plainly switches: each on or off, or bits such as D0, D1."""
    levels = [{value.lower() for value in values} for values in differing.values()]
    stems = {re.sub(r"\d+", "#", name) for name in differing}
    bits = len(stems) == 1 and all(own == {"0", "1"} for own in levels)
    return len(levels) > 1 and (bits or all(own in map(set, _LEVELS) for own in levels))


def line_states(runs: list[Run], lines: Sequence[str]) -> list[Run]:
    """`runs` named by their lines, and counting up with the first line as the highest digit."""
    known = columns(runs)
    values = {name: known[name] for name in (find_variable(runs, line, "controls") for line in lines)}
    words = list(zip(*map(_ranks, values.values()), strict=True))
    if len(set(words)) < len(runs):
        rest = {name: own for name, own in swept(runs).items() if name not in values}
        remedy = f"; add the others, or hold them as in {where_example(rest)}" if rest else ""
        raise InputError(f"controls: {', '.join(values)} do not tell the {len(runs)} states apart{remedy}")
    for k, run in enumerate(runs):
        run.network.name = " ".join(f"{name}={own[k]}" for name, own in values.items())
    return [runs[k] for k in sorted(range(len(runs)), key=words.__getitem__)]


def _ranks(values: list[str]) -> Sequence[float]:
    if all(value.lower() in _RANK for value in values):
        return [_RANK[value.lower()] for value in values]
    first_seen = {value: rank for rank, value in enumerate(dict.fromkeys(values))}
    return as_numbers(values) or [first_seen[value] for value in values]
