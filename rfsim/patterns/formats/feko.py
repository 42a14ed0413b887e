"""FEKO's .ffe: a block of "#key: value" lines and a table, for each frequency and each excitation."""

import re
from collections import Counter

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.files.text import excerpt
from rfsim.patterns.formats.lines import Lines, complex_pairs, numbers_in
from rfsim.patterns.samples import ETA, Power, Samples, gridded

_COLUMNS = ("theta", "phi", "re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)")
_GAINS = {"realisedgain": Power.STATED, "gain": Power.ACCEPTED, "directivity": Power.RADIATED}


def read_ffe(lines: Lines) -> list[Samples]:
    """Blocks that repeat a frequency are those of one port after another."""
    found, seen = [], Counter[float]()
    requests: dict[tuple[str, float], str] = {}
    while lines.peek() is not None:
        header = _Header(lines)
        hz = header.numbers("frequency", 1)[0]
        if hz <= 0:
            raise header.refusal("frequency", "the frequency must be above zero")
        request = header.text("request name")
        if requests.setdefault((header.text("configuration name"), hz), request) != request:
            raise header.refusal(
                "request name", f"{request!r} is a second far-field request; export only one"
            )
        found.append(_block(lines, header, hz))
        found[-1].port = seen[hz]
        seen[hz] += 1
    return found


class _Header:
    def __init__(self, lines: Lines) -> None:
        self._lines = lines
        self._values: dict[str, tuple[int, str]] = {}
        self.columns: list[str] = []
        while not self.columns or (lines.peek() or "").startswith('#"'):
            text = lines.take("a block's header")
            key, colon, value = text.lstrip("#").partition(":")
            if not text.startswith("#"):
                raise lines.refusal(f"a header line with # should stand here, not {excerpt(text)}")
            if colon:
                self._values[key.strip().lower()] = (lines.number, value.strip())
            elif not self.columns:
                names = re.findall(r'"([^"]*)"', text)
                self.columns = [
                    name.replace(" ", "").lower().replace("realized", "realised") for name in names
                ]
        self._last = lines.number

    def text(self, key: str, default: str = "") -> str:
        return self._values.get(key, (0, default))[1]

    def refusal(self, key: str, cause: str) -> Exception:
        self._lines.number = self._values.get(key, (self._last, ""))[0]
        return self._lines.refusal(cause)

    def numbers(self, key: str, count: int, default: str = "") -> list[float]:
        text = self.text(key, default).strip("()")
        numbers = numbers_in(text.replace(",", "." if count == 1 else " "))
        if numbers is None or len(numbers) != count:
            raise self.refusal(key, f'the header must give "{key.title()}" as {count} number(s)')
        return numbers

    def count(self, key: str) -> int:
        value = self.numbers(key, 1)[0]
        self._lines.number = self._values[key][0]
        return self._lines.count(value, "samples")


def _block(lines: Lines, header: _Header, hz: float) -> Samples:
    for key, wanted in (("file type", "far field"), ("coordinate system", "spherical")):
        if header.text(key, wanted).lower() != wanted:
            raise header.refusal(
                key, f"the {key} is {excerpt(header.text(key))}, and rfsim reads only {wanted!r}"
            )
    if header.text("incident wave direction") or any(name.startswith("rcs") for name in header.columns):
        raise header.refusal(
            "result type", "this is the field scattered from a plane wave, not that of a port"
        )
    if missing := [name for name in _COLUMNS if name not in header.columns]:
        raise header.refusal("", f"there is no column {missing[0].title()}; export the complex fields too")
    rows = header.count("no. of theta samples") * header.count("no. of phi samples")
    lines.expect(rows, len(header.columns))
    origin, x, y = (
        np.array(header.numbers(key, 3, default))
        for key, default in (("origin", "0 0 0"), ("u-vector", "1 0 0"), ("v-vector", "0 1 0"))
    )
    table, places = lines.table(rows, len(header.columns))
    theta, phi, *parts = (table[:, header.columns.index(name)] for name in _COLUMNS)
    volts = complex_pairs(np.column_stack(parts))
    if not volts.any():
        raise header.refusal("", "its complex fields are all zero, and a gain alone has no phase")
    grid, samples = gridded(theta, phi, volts, places)
    watts, power = 1.0, Power.USUAL
    for name, kind in _GAINS.items():
        if f"{name}(total)" in header.columns:
            watts, power = _watts(volts, table[:, header.columns.index(f"{name}(total)")]), kind
            break
    return Samples(grid, samples, hz, watts, power, origin=origin, axes=np.array([x, np.cross(x, y)]))


def _watts(volts: Complex, gains_db: Floats) -> float:
    """The power for which the strongest field has the gain in its row."""
    squares = (abs(volts) ** 2).sum(axis=1)
    return float(
        2 * np.pi * squares.max() / ETA / 10 ** (np.clip(gains_db[squares.argmax()], -999, 999) / 10)
    )
