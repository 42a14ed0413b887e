"""Comments that carry meaning: port names, port impedances and the wave definition."""

import re
from dataclasses import dataclass, field

import numpy as np

from rfsim.arrays import Complex, Indices
from rfsim.errors import InputError
from rfsim.files.spelling import PLAIN_SIGNS
from rfsim.files.text import excerpt
from rfsim.networks.touchstone.options import to_number

_NAME = re.compile(r"port\s*\[\s*(\d{1,9})\s*\]\s*[=:]\s*(.*)", re.I)
_LOOSE_NAME = re.compile(r"port\s*(\d{1,9})\s*[=:](?!:)\s*(.+)", re.I)
_CST_NAME = re.compile(r'touchstone port\s*(\d{1,9})\s*=[^(]*\("(.*)"\)(?:\s*mode\s*(\d+))?', re.I)
_SIGRITY_NAME = re.compile(r"[^\s:]+::[^\s:]+")
_IMPEDANCES = re.compile(r"\s*port\s*impedances?\s*[:=!]?(.*)", re.I)
_DEFINITION = re.compile(r"s-parameter uses the (power|pseudo|traveling) definition", re.I)
_NOT_RENORMALIZED = re.compile(r"data\s+is\s+not\s+renormali[sz]ed\.?", re.I)
_PLACEHOLDER = re.compile(r"[syz]-parameters\s+are\s+not\s+renormali[sz]ed", re.I)
_ESCAPE = re.compile(r"&#([0-9]{2,7});")
_PORT_COUNT = re.compile(r"number of ports: (\d{1,9})", re.I)

# What rfsim or scikit-rf would act on, at the start of a user's comment, behind any number of guards.
_GUARD = "> "
_MEANINGFUL = re.compile(
    r"(> )*\s*(gamma|port\s*(imp|\[|\d)|touchstone port\s*\d+.*\(\"[^\"]|s-parameter uses|data is not renorm"
    r"|number of ports:|[^\s:]+::[^\s:]+$)",
    re.I,
)


@dataclass
class Remarks:
    """A header's comments, sorted into what they state and the `prose` that is left."""

    prose: list[str] = field(default_factory=list)
    names: dict[int, str] = field(default_factory=dict)
    loose_names: dict[int, str] = field(default_factory=dict)
    s_def: str | None = None
    not_renormalized: bool = False
    ports: int | None = None

    def port_names(self, ports: int) -> list[str] | None:
        """A name for each port, empty where it has none, or None if no port has one."""
        numbers = range(1, ports + 1)
        # "Port 1: the input" may be prose, so such lines count only if there is one for every port.
        loose = self.loose_names if set(self.loose_names) == set(numbers) else {}
        names = [(self.names or loose).get(number, "") for number in numbers]
        return names if any(names) else None


def read_remarks(comments: list[tuple[int, str]]) -> Remarks:
    """Sort the comments above the data."""
    remarks = Remarks()
    for _, comment in comments:
        comment = _ESCAPE.sub(_unescaped, comment)
        text = comment.strip()
        if match := _NAME.fullmatch(text):
            remarks.names[int(match[1])] = match[2]
        elif (match := _CST_NAME.match(text)) and match[2]:
            remarks.names[int(match[1])] = match[2] + (f":{match[3]}" if match[3] else "")
        elif match := _DEFINITION.fullmatch(text):
            remarks.s_def = match[1].lower()
        elif match := _PORT_COUNT.fullmatch(text):
            remarks.ports = int(match[1])
        elif _NOT_RENORMALIZED.fullmatch(text):
            remarks.not_renormalized = True
        else:
            # CST's remark stays in the prose, so that a plain copy of the file still carries it.
            remarks.not_renormalized |= bool(_PLACEHOLDER.search(text))
            if match := _LOOSE_NAME.fullmatch(text):
                remarks.loose_names[int(match[1])] = match[2]
            elif _SIGRITY_NAME.fullmatch(text):
                remarks.loose_names[len(remarks.loose_names) + 1] = text
            prose = comment.removeprefix(" ")
            remarks.prose.append(prose.removeprefix(_GUARD) if _MEANINGFUL.match(prose) else prose)
    return remarks


def comment_lines(comments: str) -> list[str]:
    """A user's `comments` as lines that no reader takes for data, options, names or impedances."""
    lines = [one_line(line).rstrip() for line in comments.splitlines()]
    return [f"! {_GUARD if _MEANINGFUL.match(line) else ''}{line}".rstrip() for line in lines]


def one_line(text: str) -> str:
    """`text` with a space for each character that some reader ends a line or a file at."""
    return re.sub("[\x00-\x08\n-\x1f\x7f\x85\u2028\u2029\ufeff]", " ", text)


def in_ascii(line: str) -> str:
    """`line` with XML's references, such as &#937; for Ω, in place of characters that the format forbids."""
    return line.replace("&#", "&#38;#").encode("ascii", "xmlcharrefreplace").decode()


def _unescaped(match: re.Match[str]) -> str:
    code = int(match[1])
    return one_line(chr(code)) if code == 38 or 127 < code < 0xD800 or 0xDFFF < code < 0x110000 else match[0]


def port_impedances(
    comments: list[tuple[int, str]], point_lines: Indices, ports: int, notes: list[str]
) -> Complex | None:
    """The impedances (points, ports) in the "! Port Impedance" comments that HFSS puts at each point."""
    blocks = _impedance_blocks(comments)
    sizes = (2 * ports, 2 * ports**2)
    above = [block for block in blocks if block[0] < point_lines[0]]
    blocks = blocks[len(above) :]
    if above and len(above[-1][1]) in sizes:
        if len(blocks) == len(point_lines) - 1:
            blocks.insert(0, above[-1])
        else:
            notes.append(f"line {above[-1][0]}: ignored a Port Impedance comment that belongs to no point")
    if not blocks:
        return None
    owners = np.searchsorted(point_lines, [line for line, _ in blocks], side="right")
    if len(blocks) != len(point_lines) or (np.diff(owners) != 1).any():
        raise InputError(
            f"line {blocks[0][0]}: there must be one Port Impedance comment at each frequency point, "
            f"but there are {len(blocks)} among {len(point_lines)} points"
        )
    z0, coupled = np.empty((len(blocks), ports), dtype=complex), []
    for point, (line, words) in enumerate(blocks):
        numbers = [to_number(word) for word in words]
        if None in numbers:
            word = excerpt(words[numbers.index(None)])
            raise InputError(f"line {line}: {word} in the Port Impedance comment is not a number")
        if len(numbers) not in sizes:
            raise InputError(
                f"line {line}: the Port Impedance comment has {len(numbers)} numbers, "
                f"but {ports} ports need {sizes[0]}"
            )
        values = np.array(numbers, dtype=float).view(complex)
        if not np.isfinite(values).all():
            raise InputError(f"line {line}: non-finite value in the Port Impedance comment")
        z0[point] = values if len(values) == ports else values[:: ports + 1]
        if (z0[point] == 0).any() or (z0[point].real < -1e-6 * abs(z0[point])).any():
            raise InputError(f"line {line}: a port's reference impedance is not positive")
        if abs(values).sum() > (1 + 1e-6) * abs(z0[point]).sum():
            coupled.append(line)
    if coupled:
        notes.append(
            f"line {coupled[0]}: the Port Impedance matrix couples the ports, and only its diagonal was "
            "used; export the data renormalised"
        )
    return z0


def _impedance_blocks(comments: list[tuple[int, str]]) -> list[tuple[int, list[str]]]:
    """The line and words of each Port Impedance comment that is not prose, with its continuation lines."""
    blocks: list[tuple[int, list[str]]] = []
    next_line = 0
    for line, text in comments:
        if match := _IMPEDANCES.match(text):
            words = match[1].translate(PLAIN_SIGNS).split()
            if all(to_number(word) is not None for word in words[:2]):
                blocks.append((line, words))
                next_line = line + 1
        elif next_line and line - next_line in (0, 1):
            # One empty line may lie between, where line ends were doubled.
            words = text.translate(PLAIN_SIGNS).split()
            if words and all(to_number(word) is not None for word in words):
                blocks[-1][1].extend(words)
                next_line = line + 1
            else:
                next_line = 0
    return [block for block in blocks if len(block[1]) > 1]
