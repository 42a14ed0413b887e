"""HFSS: .ffd files, and the two kinds of list that give their positions and powers."""

import json
import re
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rfsim.arrays import Floats
from rfsim.errors import InputError, naming
from rfsim.files.quantities import split_quantity, split_unit
from rfsim.files.text import MAX_TEXT_BYTES, excerpt, text_blocks, with_code_page
from rfsim.networks.frequency import parse_frequency
from rfsim.patterns.formats.lines import Lines, complex_pairs, numbers_in
from rfsim.patterns.samples import Power, Samples, gridded

COMMENTS = ("#", "!", "//", "%")


def read_ffd(lines: Lines) -> list[Samples]:
    """Two lines give θ and φ as start, stop and count. The rows are E_θ and E_φ, with φ running fastest."""
    spans = []
    for name in ("θ", "φ"):
        start, stop, count = lines.numbers(3, f"the start, stop and count of {name}")
        spans.append((start, stop, lines.count(count, f"values of {name}")))
        if max(abs(start), abs(stop)) > 360 or (start == stop) != (count == 1):
            raise lines.refusal(f"{name} cannot run from {start:g}° to {stop:g}° in {count:g} value(s)")
        lines.expect(int(np.prod([span[2] for span in spans])), 4)
    rows, blocks = spans[0][2] * spans[1][2], 1
    if keyed := (lines.peek() or "").lower().lstrip('"').startswith("freq"):
        blocks = lines.count(_keyed(lines, "Frequencies"), "frequencies")
        lines.expect(rows * blocks, 4)
    theta, phi = (axis.ravel() for axis in np.meshgrid(*(np.linspace(*s) for s in spans), indexing="ij"))
    found = []
    for _ in range(blocks):
        hz = _keyed(lines, "Frequency") if keyed else None
        table, places = lines.table(rows, 4)
        found.append(Samples(*gridded(theta, phi, complex_pairs(table), places), hz, 1.0, Power.USUAL))
    lines.end()
    return found


def _keyed(lines: Lines, key: str) -> float:
    text = lines.take(f'"{key}"')
    word, rest = re.findall(r'^"?([A-Za-z]*)(.*)', text)[0]
    numbers = numbers_in(rest.strip(":= "))
    if word.lower() != key.lower() or numbers is None or len(numbers) != 1 or numbers[0] <= 0:
        raise lines.refusal(f'"{key}" and a number above zero should stand here, not {excerpt(text)}')
    return numbers[0]


@dataclass(frozen=True)
class Element:
    """One entry of a list of patterns."""

    name: str
    path: Path
    position: Floats
    """The point to which the file's phase refers, in metres."""
    watts: dict[str, dict[float, float]] = field(default_factory=dict)
    """The "incident", "accepted" and "radiated" power, each by frequency, where the list gives them."""


def read_element_list(path: Path) -> list[Element]:
    """The text file that HFSS writes beside its patterns: a source's name, its file, and x, y and z."""
    elements = []
    with closing(Lines(path, COMMENTS)) as lines:
        lines.take()
        for text in lines:
            cells = re.split(r"[\s;]+" if re.search(r"[\s;]", text) else ",", text)
            place = numbers_in(" ".join(cells[-3:]))
            if len(cells) < 5 or place is None or len(place) != 3:
                raise lines.refusal(
                    f"a name, a file, and x, y and z in metres should stand here, not {excerpt(text)}"
                )
            # Either name may hold spaces, so the file's is the longest ending that exists.
            files = [_beside(path, " ".join(cells[k:-3])) for k in range(1, len(cells) - 3)]
            split = next((k for k, file in enumerate(files) if file.is_file()), len(files) - 1)
            if not files[split].is_file():
                raise lines.refusal(f"it lists {files[split].name}, which is not in its folder")
            elements.append(Element(" ".join(cells[: split + 1]).strip('"'), files[split], np.array(place)))
    return elements


def read_metadata(path: Path) -> list[Element]:
    """pyaedt's JSON file, which lists each port's file, position and powers under "element_pattern"."""
    try:
        document = json.loads(with_code_page("".join(text_blocks(path, MAX_TEXT_BYTES))))
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: this is not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError("its lists or tables are nested too deeply") from None
    entries = document.get("element_pattern") if isinstance(document, dict) else None
    if not isinstance(entries, dict):
        raise InputError('it has no table "element_pattern", so it is not the antenna metadata of pyaedt')
    elements = []
    for name, entry in entries.items():
        with naming(f"element_pattern: {name}"):
            elements.append(_element(path, name, entry))
    return elements


def _element(path: Path, name: str, entry: Any) -> Element:
    if not isinstance(entry, dict) or not isinstance(entry.get("file_name"), str):
        raise InputError("file_name is missing")
    if not isinstance(place := entry.get("location"), list) or len(place) != 3:
        raise InputError("location must be x, y and z")
    if not (file := _beside(path, entry["file_name"])).is_file():
        raise InputError(f"it lists {file.name}, which is not in its folder")
    watts = {}
    for kind in ("incident", "accepted", "radiated"):
        powers = entry.get(f"{kind}_power") or {}
        with naming(f"{kind}_power"):
            if not isinstance(powers, dict):
                raise InputError("it must give a power for each frequency")
            watts[kind] = {parse_frequency(hz): _quantity(value or 0, "W") for hz, value in powers.items()}
    with naming("location"):
        return Element(name, file, np.array([_quantity(value, "m") for value in place]), watts)


def _quantity(value: object, unit: str) -> float:
    number, written = split_quantity(str(value)) or (np.nan, "")
    power, base = (
        (split_unit(written.replace("meter", "m")) or (0, None)) if written not in ("", unit) else (0, unit)
    )
    if base != unit or not np.isfinite(number):
        raise InputError(f"{excerpt(str(value))} is not a number of {'watts' if unit == 'W' else 'metres'}")
    return number * 10.0**power


def _beside(listing: Path, written: str) -> Path:
    """The listed file. A path from the machine that made the list counts only for its last part."""
    name = written.strip('"').replace("\\", "/").replace("\0", "")[:250]
    name += "" if name.lower().endswith(".ffd") else ".ffd"
    path = listing.parent / name
    return path if path.is_file() else listing.parent / name.rpartition("/")[2]
