"""Keep a network's comments true when its ports or impedances change, and read a solver's parameters."""

import re
from collections.abc import Sequence

_ASSIGNMENT = re.compile(r"(\s*(?:touchstone\s+)?port[\s\[]*)(\d{1,9})([\s\]]*[=:].*)", re.I)
_OF_PORTS = re.compile(
    r"\bports?[\s\[(:#=_]*\d|\d[ -]?ports?\b|\bs\d+p\b|^<\s*P\d|^\s*[^\s:]+::[^\s:]+$"
    r"|(?:\b|re|im|mag|ang|db)[SYZ](?:[DC]{2})?(?:_?\d\d|\d_\d|[\[(]\d+,)",
    re.I,
)
_OF_IMPEDANCE = r"normali[sz]|(?:reference|port|system)\s+(?:imp|res)|\bz(?:0|o|ref)\s*[=:]|\bR\s+\d"
_CST_PARAMETERS = re.compile(r"^[ \t]*Parameters\s*=\s*\{(.*)\}", re.M)
_LISTED_PARAMETERS = re.compile(r"^[ \t]*(?:Variables:|<\s*PARAMS)[ \t]*\n((?:.*=.*\n?)+)", re.M)


def solver_parameters(comments: str | None) -> dict[str, str]:
    """Each design parameter in a header from CST, HFSS or Sonnet, with its value as written: "0.5pF"."""
    blocks = _CST_PARAMETERS.findall(comments or "") + _LISTED_PARAMETERS.findall(comments or "")
    pairs = (item.partition("=") for block in blocks for item in re.split("[;\n]", block))
    return {name.strip("< \t"): value.strip("' \t") for name, equals, value in pairs if equals}


def for_ports(comments: str | None, kept: Sequence[int]) -> str:
    """`comments` for the ports `kept`, from 0. Assignments are renumbered, and other port numbers go."""
    numbers = {port + 1: number for number, port in enumerate(kept, 1)}
    lines, assigned = [], []
    for line in (comments or "").splitlines():
        if match := _ASSIGNMENT.fullmatch(line):
            if number := numbers.get(int(match[2])):
                assigned.append((number, f"{match[1]}{number}{match[3]}"))
        elif not _OF_PORTS.search(line) or _CST_PARAMETERS.match(line):
            lines.append(line)
    return "\n".join(lines + [line for _, line in sorted(assigned)])


def without_impedance(comments: str | None, old: complex) -> str:
    """`comments` without the lines that speak of the reference impedance, which was `old`."""
    stale = re.compile(rf"{_OF_IMPEDANCE}|(?<![\d.]){old.real:g}(?:\.0*)?[ -]?(?:ohm|Ω)", re.I)
    lines = (comments or "").splitlines()
    return "\n".join(line for line in lines if not stale.search(line) or _CST_PARAMETERS.match(line))
