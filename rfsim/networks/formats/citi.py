"""CITI files, from analysers and simulators.

scikit-rf's reader is not used: with several variables it puts the wrong values on the networks, and
it reads neither segment lists nor Y parameters.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from rfsim.arrays import Complex
from rfsim.errors import InputError, naming, plural
from rfsim.files.account import UNUSED
from rfsim.files.text import excerpt, read_text
from rfsim.networks.formats.runs import Run, Source, check_count, is_entry, numbers_on, paired, told_apart

Lines = list[tuple[int, str]]
_FORMS = {"RI": "RI", "MAGANGLE": "MA", "MA": "MA", "DBANGLE": "DB", "DB": "DB"}
_VAR = re.compile(r"VAR\s+(\S+)\s+\S+\s+([1-9][0-9]{0,8})", re.I)
_DATA = re.compile(r"DATA\s+(.+)\s(\S+)", re.I)
_ENDS = {"BEGIN": "END", "VAR_LIST_BEGIN": "VAR_LIST_END", "SEG_LIST_BEGIN": "SEG_LIST_END"}


@dataclass
class _Package:
    """The lists give the values of the variables, and the blocks the data, each in the order declared."""

    line: int
    name: str = ""
    constants: dict[str, str] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    forms: dict[str, str] = field(default_factory=dict)
    lists: list[tuple[int, Lines]] = field(default_factory=list)
    blocks: list[tuple[int, Lines]] = field(default_factory=list)


def read_citi(source: Source) -> list[Run]:
    """Every network in every package of the file."""
    text = read_text(source.path)
    with naming(source.path):
        return _read(text, source)


def _read(text: str, source: Source) -> list[Run]:
    runs, titles = list[Run](), list[str]()
    for package in _packages(text, source):
        if any(map(is_entry, package.forms)):
            own = _runs(package, source)
            runs += own
            titles += [package.name] * len(own)
            check_count(len(runs))
        elif not package.blocks:
            raise InputError(f"line {package.line}: this package has no data; the file may be cut short")
        else:
            source.account.others[f"the package on line {package.line}"] = f"{UNUSED}: it holds no S, Z or Y"
    if not runs:
        raise InputError("no DATA line of this CITI file names S, Z or Y parameters")
    return told_apart(runs, "package", titles)


def _packages(text: str, source: Source) -> list[_Package]:
    stripped = (line.partition("!")[0].strip() for line in text.split("\n"))
    lines = ((number, line) for number, line in enumerate(stripped, 1) if line and line[0] != "#")
    for number, line in enumerate(text.split("\n"), 1):
        if comment := line if line.lstrip().startswith("#") else line.partition("!")[2].strip():
            source.account.line(f"line {number}", re.sub(r"^\s*#NA\b", "", comment))
    packages: list[_Package] = []
    for number, line in lines:
        word, *rest = line.split()
        if (word := word.upper()) == "CITIFILE":
            packages.append(_Package(number))
        elif word == "COMMENT" or not packages:
            source.account.line(f"line {number}", line[7:] if word == "COMMENT" else line)
        elif word == "NAME":
            packages[-1].name = " ".join(rest)
        elif word == "CONSTANT" and rest:
            if rest[0].upper() != "TIME":
                packages[-1].constants[rest[0]] = " ".join(rest[1:])
        elif (found := _VAR.fullmatch(line)) and found[1] not in packages[-1].counts:
            packages[-1].counts[found[1]] = int(found[2])
        elif (found := _DATA.fullmatch(line)) and found[1].replace(" ", "") not in packages[-1].forms:
            packages[-1].forms[found[1].replace(" ", "")] = found[2].upper()
        elif word in _ENDS:
            into = packages[-1].blocks if word == "BEGIN" else packages[-1].lists
            into.append((number, _until(lines, _ENDS[word], number)))
        elif re.fullmatch("[A-Z][A-Z_]+", word) and word not in ("VAR", "DATA", "SEG", *_ENDS.values()):
            # The format's reference tells a reader to pass over keywords that it does not know.
            source.account.line(f"line {number}", line)
        else:
            raise InputError(f"line {number}: {excerpt(line)} is not a CITI statement, or repeats a name")
    return packages


def _until(lines: Iterator[tuple[int, str]], end: str, start: int) -> Lines:
    inside: Lines = []
    for number, line in lines:
        if line.upper() == end:
            return inside
        inside.append((number, line))
    raise InputError(f"line {start}: no {end} follows; the file may be cut short")


def _runs(package: _Package, source: Source) -> list[Run]:
    names, shape = list(package.counts), list(package.counts.values())
    with naming(f"the package on line {package.line}"):
        axes = [axis for axis, name in enumerate(names) if name.lower() in ("f", "freq", "frequency")]
        if len(axes) != 1 or len(names) > 16:
            raise InputError("it needs one VAR FREQ, and at most 15 others; export a sweep over frequency")
        if len(package.lists) != len(names):
            raise InputError(
                f"it has {plural(len(names), 'VAR line')}, but {plural(len(package.lists), 'list')} of values"
            )
        if len(package.blocks) != len(package.forms):
            raise InputError(
                f"it has {plural(len(package.forms), 'DATA line')}, but "
                f"{plural(len(package.blocks), 'block')} of data; the file may be cut short"
            )
    # The last variable runs fastest. The data is counted first, which bounds what a segment can claim.
    arrays = {
        name: np.moveaxis(_array(*block, form, math.prod(shape)).reshape(shape), axes[0], -1)
        for (name, form), block in zip(package.forms.items(), package.blocks, strict=True)
        if is_entry(name) or "portz" in name.lower()
    }
    values = [_values(*own, count) for own, count in zip(package.lists, shape, strict=True)]
    f_hz, _, _ = np.array(values.pop(axes[0])), names.pop(axes[0]), shape.pop(axes[0])
    check_count(math.prod(shape))
    runs, others = [], [name.partition("[")[0] for name in package.forms if name not in arrays]
    for at in np.ndindex(*shape):
        variables = {name: f"{own[k]:.12g}" for name, own, k in zip(names, values, at, strict=True)}
        with naming(f"the package on line {package.line}"):
            own_arrays = {name: array[at] for name, array in arrays.items()}
            runs.append(source.named_run(package.constants | variables, f_hz, own_arrays, (50.0,), others))
    return runs


def _array(start: int, lines: Lines, form: str, count: int) -> Complex:
    if form not in _FORMS:
        raise InputError(f"line {start}: this data is {excerpt(form)}; export RI, MAGANGLE or DBANGLE")
    if len(lines) != count:
        raise InputError(
            f"line {start}: this block has {len(lines)} values, but the VAR lines ask for {count}"
        )
    pairs = [numbers_on(number, line.replace(",", " ")) for number, line in lines]
    for (number, line), pair in zip(lines, pairs, strict=True):
        if len(pair) != 2:
            raise InputError(f"line {number}: expected two numbers, not {excerpt(line)}")
    with naming(f"line {start}"):
        return paired(np.array(pairs)[:, 0], np.array(pairs)[:, 1], _FORMS[form])


def _values(start: int, lines: Lines, count: int) -> list[float]:
    values: list[float] = []
    for number, line in lines:
        if line[:3].upper() != "SEG":
            values += numbers_on(number, line)
            continue
        own = numbers_on(number, line[3:].strip())
        if len(own) != 3 or not own[2].is_integer() or not 1 <= own[2] <= count - len(values):
            raise InputError(f"line {number}: expected SEG start stop points, with {count} points in all")
        values += np.linspace(own[0], own[1], int(own[2])).tolist()
    if len(values) != count:
        raise InputError(f"line {start}: this list has {len(values)} values, but its VAR line says {count}")
    return values
