"""CST: far-field source files (.ffs), and the ASCII export of a far-field plot."""

import re

import numpy as np

from rfsim.errors import warn
from rfsim.files.text import excerpt
from rfsim.patterns.formats.lines import Lines, complex_pairs, numbers_in
from rfsim.patterns.samples import Power, Samples, gain_per_volt, gridded

USUAL_WATTS = 0.5
"""CST drives a port with a wave of 1 √W peak."""

_HEADING = re.compile(r"([A-Za-z][\w. ]*?)\s*(?:\(([^)]*)\))?\s*\[([^\]]*)\]")
_GAINS = {"grlz": Power.STATED, "gain": Power.ACCEPTED, "dir": Power.RADIATED}
_VOLTS = re.compile(r"(db)?\(?([muµ]?)v(?:/m)?\)?")


def read_ffs(lines: Lines) -> list[Samples]:
    """A header of the place, the axes and the powers, and then a table for each frequency."""
    if (version := lines.numbers(1, "the version")[0]) != 3:
        raise lines.refusal(f"this is version {version:g} of the format, and rfsim reads version 3.0")
    if (kind := lines.take("the data type")).lower().strip('"') != "farfield":
        raise lines.refusal(f'the data type is {excerpt(kind)}; export it as "Farfield"')
    count = lines.count(lines.numbers(1, "the number of frequencies")[0], "frequencies")
    lines.expect(count, 12)
    origin, z, x = (np.array(lines.numbers(3, what)) for what in ("the position", "the z axis", "the x axis"))
    if not np.allclose(np.clip([x, z], -2, 2) @ np.clip([x, z], -2, 2).T, np.eye(2), atol=1e-3):
        raise lines.refusal("the z axis and the x axis must be unit vectors at a right angle")
    powers: list[float] = []
    while len(powers) < 4 * count:
        text = lines.take("the powers and frequencies")
        numbers = numbers_in(text)
        if numbers is None or len(numbers) not in (1, 4):
            raise lines.refusal(f"a power or a frequency should stand here, not {excerpt(text)}")
        powers += numbers
        if len(powers) % 4 == 0 and powers[-1] <= 0:
            raise lines.refusal(f"the frequency must be above zero, not {powers[-1]:g}")
    found = []
    for radiated, accepted, incident, hz in np.reshape(powers[: 4 * count], (-1, 4)).tolist():
        sizes = [lines.count(size, "samples") for size in lines.numbers(2, "the counts of φ and θ")]
        lines.expect(sizes[0] * sizes[1], 6)
        table, places = lines.table(sizes[0] * sizes[1], 6)
        grid, volts = gridded(table[:, 1], table[:, 0], complex_pairs(table[:, 2:]), places)
        # A power that is not known is written as −1.
        watts, power = (incident, Power.STATED) if incident > 0 else (USUAL_WATTS, Power.USUAL)
        found.append(Samples(grid, volts, hz, watts, power, origin=origin, axes=np.array([x, z])))
        found[-1].accepted, found[-1].radiated = (one if one > 0 else np.nan for one in (accepted, radiated))
    lines.end()
    return found


def read_ascii(lines: Lines) -> list[Samples]:
    """A line of headings with units, such as Abs(Theta)[V/m], and a row for each direction."""
    heading = lines.take()
    while not (names := _HEADING.findall(heading)) and numbers_in(heading) is None:
        heading = lines.take("the headings")
    keys = [re.sub(r"[\s.]", "", f"{name}({of})" if of else name).lower() for name, of, _ in names]
    units = {key: unit.replace(" ", "").lower() for key, (*_, unit) in zip(keys, names, strict=True)}
    angles, parts = (
        ["theta", "phi"],
        [f"{part}({of})" for of in ("theta", "phi") for part in ("abs", "phase")],
    )
    if not set(angles + parts) <= set(keys):
        raise lines.refusal(
            f"there is no column {next(key for key in angles + parts if key not in keys).title()}. Export "
            "the far field in spherical coordinates with linear polarisation, or as a far-field source (.ffs)"
        )
    if wrong := [key for key in angles + parts[1::2] if not units[key].startswith(("deg", "°"))]:
        raise lines.refusal(f"{wrong[0].title()} must be in degrees, not {units[wrong[0]]!r}")
    quantity = next((key[4:-1] for key in keys if key.startswith("abs(") and key not in parts), "e")
    unit = units["abs(theta)"]
    in_volts = _VOLTS.fullmatch(unit) if quantity in ("e", "v") else None
    if units["abs(phi)"] != unit or not (in_volts or (quantity in _GAINS and unit in ("", "db", "dbi"))):
        raise lines.refusal(
            f"Abs({quantity.title()}) in [{unit}] is not an electric field or a gain; export Realized Gain"
        )
    if not (lines.peek() or "x").strip('-"'):
        lines.take()
    table, places = lines.table(None, len(keys))
    column = dict(zip(keys, table.T, strict=True))
    sizes, phases = (np.column_stack([column[key] for key in parts[k::2]]) for k in range(2))
    if unit.startswith("db"):
        sizes = 10 ** (np.minimum(sizes, 4000) / 20)
    elif (negative := np.flatnonzero((sizes < 0).any(axis=1))).size:
        lines.number = places[negative[0]]
        raise lines.refusal(f"a magnitude is negative, although its heading does not say dB but [{unit}]")
    elif not in_volts:
        sizes = np.sqrt(sizes)
    scale = {"": 1, "m": 1e-3}.get(in_volts[2], 1e-6) if in_volts else 1 / gain_per_volt(USUAL_WATTS)
    grid, volts = gridded(
        column["theta"], column["phi"], scale * sizes * np.exp(1j * np.radians(phases)), places
    )
    # The file has no counts, so only its last φ can show that it ends early.
    if not grid.all_round and grid.shape[1] > 2 and column["phi"][-1] % 90:
        warn(
            f"{lines.name} ends at line {places[-1]} with φ = {column['phi'][-1]:g}°, so it may be cut short"
        )
    power = Power.USUAL if in_volts else _GAINS[quantity]
    return [Samples(grid, volts, None, USUAL_WATTS, power, in_volts=bool(in_volts))]
