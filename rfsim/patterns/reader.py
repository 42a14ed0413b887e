"""Find, recognise and read far-field files, and join them into one `Patterns`."""

import glob
import os
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy

from rfsim.arrays import Floats, positive_number
from rfsim.errors import InputError, naming, plural, warn
from rfsim.files.quantities import split_quantity
from rfsim.files.text import FilePath, natural, text_blocks
from rfsim.networks.frequency import format_band, format_frequency, parse_frequency
from rfsim.networks.grid import Frequencies, parse_points
from rfsim.networks.ports import PortSpec
from rfsim.patterns.fields import Centring, Fields
from rfsim.patterns.formats import cst, feko, grasp, hfss, nec
from rfsim.patterns.formats.lines import MAX_BYTES, Lines
from rfsim.patterns.patterns import SAME_FREQUENCY, Origin, Patterns
from rfsim.patterns.samples import Power, Samples, gain_per_volt
from rfsim.patterns.sphere import Grid

PatternFiles: TypeAlias = FilePath | Sequence[FilePath]


class Format(NamedTuple):
    name: str
    suffix: str
    signature: str
    """What the start of such a file matches, whatever its name."""
    read: Callable[[Lines], list[Samples]] | None = None
    comments: tuple[str, ...] = ()
    list_elements: Callable[[Path], list[hfss.Element]] | None = None


_THREE = r"[-+.,\de]+[ \t,;]+[-+.,\de]+[ \t,;]+\d+[ \t,;]*\n\s*"
FORMATS = (
    Format("CST far-field source", ".ffs", r"^[/ ]*CST Farfield Source", cst.read_ffs, ("//",)),
    Format(
        "FEKO far field", ".ffe", r"^#+\s*(File Type:\s*Far|No\. of Theta Samples)", feko.read_ffe, ("**",)
    ),
    Format("HFSS far field", ".ffd", rf"\A\s*{_THREE}{_THREE}Frequencies", hfss.read_ffd, hfss.COMMENTS),
    Format("GRASP cuts", ".cut", r"\AField data in cuts", grasp.read_cut),
    Format("CST far-field export", "", r'^[ \t"#]*Theta *\[.*Abs\(', cst.read_ascii, ("#", "//")),
    Format("NEC-2 output", "", r"^[ |*]*NUMERICAL ELECTROMAGNETICS CODE", nec.read_output),
    Format(
        "HFSS element list",
        "",
        r'^[ \t"#]*Source\sName\W{1,99}File\sName',
        list_elements=hfss.read_element_list,
    ),
    Format("pyaedt metadata", "", r'\A\s*\{[\s\S]*"element_pattern"', list_elements=hfss.read_metadata),
)
_WATTS = {"W": 1.0, "w": 1.0, "mW": 1e-3, "uW": 1e-6, "µW": 1e-6, "μW": 1e-6, "kW": 1e3}
_NAMED_FREQUENCY = re.compile(r"(?<![\d.,])(?<!\d[p_])\d+(?:\.\d+)?\s?[kmgt]hz", re.I)
_MONITOR = re.compile(r"\(f=(\d+(?:\.\d+)?)\)")


def read_patterns(
    files: PatternFiles,
    *,
    ports: PortSpec | None = None,
    incident_power: str | float | None = None,
    frequencies: Frequencies | None = None,
) -> Patterns:
    """Each port's embedded pattern: its far field when it is driven and all other ports are matched.

    files: HFSS .ffd, CST .ffs or ASCII export, FEKO .ffe, GRASP .cut or NEC-2 output. Give a list in the
        order of the ports, or a name with * or ?, whose files are sorted by their numbers. HFSS's list of
        elements and pyaedt's JSON file stand for the files that they name.
    ports: the ports of the network that have these patterns. By default every port has one.
    incident_power: the power for which the fields were exported, such as "1 W", in place of what the files
        say. Where they are silent it is 1 W for HFSS and 0.5 W for CST.
    frequencies: those of files that do not state theirs, in the files' order. Each is text such as "28 GHz",
        or a number of Hz.

    Returns the `Patterns`.

        patterns = rfsim.read_patterns("farfield_*.ffs")
        antenna = rfsim.Structure(network, sources=1, loads=rfsim.loads.diagonal("2-11"), patterns=patterns)
    """
    watts = None if incident_power is None else parse_power(incident_power)
    paths, name = find_files(files)
    blocks = [block for path in paths for block in _read(path)]
    _warn_of_unused_list(paths)
    sets, hz = _by_frequency(blocks, frequencies, name)
    if watts is not None:
        _give_power(blocks, watts)
    _check_listed_powers(blocks, name)
    _check_axes(blocks)
    grid = _shared_grid(blocks)
    positions = _positions(sets[0], hz is not None, name)
    origins = tuple(
        _origin(column, position) for column, position in zip(zip(*sets, strict=True), positions, strict=True)
    )
    centring = Centring(grid)
    wavenumbers = np.zeros(len(sets)) if hz is None else 2 * np.pi * hz / scipy.constants.c
    sampled = tuple(
        _fields(one, grid, centring, k * positions) for one, k in zip(sets, wavenumbers, strict=True)
    )
    read = tuple(dict.fromkeys([*paths, *(block.path for block in blocks)]))
    named = hz is None and all(block.order and _MONITOR.search(block.path.name) for block in blocks)
    monitors = tuple(one[0].order for one in sets) if named else ()
    patterns = Patterns(name, hz, ports, read, origins, sampled, monitors)
    # A few cuts are judged where they are used, since a horn's are first completed by symmetry.
    if grid.all_round:
        patterns.warn_if_coarse()
    return patterns


def as_patterns(patterns: object) -> Patterns:
    """`patterns`, read first if it names files or is a table of the arguments of `read_patterns`."""
    if isinstance(patterns, Patterns):
        return patterns
    if isinstance(patterns, Mapping):
        keys = ("files", "ports", "incident_power", "frequencies")
        if "files" not in patterns or set(patterns) - set(keys):
            raise InputError(f"a table of patterns needs files, and may have {', '.join(keys[1:])}")
        return read_patterns(**patterns)
    return read_patterns(patterns)  # type: ignore[arg-type]


def parse_power(value: str | float) -> float:
    """Watts, from a number or from text such as "10 mW" or "30 dBm"."""
    if not isinstance(value, str):
        return positive_number(value, "incident_power")
    number, unit = split_quantity(value) or (np.nan, "")
    if unit.lower() in ("dbm", "dbw") and abs(number) < 300:
        return 10 ** (number / 10) * (1e-3 if unit.lower() == "dbm" else 1)
    if unit not in _WATTS or not 0 < number < np.inf:
        raise InputError(f'incident_power must be above zero and have a unit, such as "1 W", not {value!r}')
    return number * _WATTS[unit]


def find_files(files: PatternFiles, folder: Path = Path()) -> tuple[list[Path], str]:
    """The files in order, and a name for them all. Brackets are no wildcards, as CST's names hold them."""
    listed = [files] if isinstance(files, str | os.PathLike) else files
    if not (
        isinstance(listed, list | tuple) and listed and all(isinstance(f, str | os.PathLike) for f in listed)
    ):
        raise InputError(
            'patterns must be a file, a list of files, or a name with a wildcard such as "*.ffs"'
        )
    paths: list[Path] = []
    for written in map(os.fspath, listed):
        if "\0" in written or os.path.exists(folder / written) or not re.search(r"[*?]", written):
            paths.append(folder / written)
        elif matches := glob.glob(written.replace("[", "[[]"), root_dir=folder):
            paths += [folder / match for match in sorted(matches, key=natural)]
        else:
            raise InputError(f"{written}: no file has such a name")
    path, times = Counter(paths).most_common(1)[0]
    if times > 1:
        raise InputError(f"{path.name} is given {times} times, but each port has a pattern of its own")
    return paths, Path(listed[0]).name if len(listed) == 1 else f"{paths[0].name} to {paths[-1].name}"


def in_port_order(paths: Sequence[Path]) -> list[Path]:
    """Files from a command line, sorted if they differ only in numbers: a shell puts 10 before 2."""
    alike = len({re.sub(r"[\d.]+", "", str(path)) for path in paths}) == 1
    return sorted(paths, key=lambda path: natural(str(path))) if alike else list(paths)


def format_of(path: Path) -> Format | None:
    """The kind of far-field file that `path` is, by its start or else by its name; or None."""
    start = ""
    with suppress(InputError), closing(text_blocks(path, MAX_BYTES)) as blocks:
        start = next(blocks, "")
    for kind in FORMATS:
        if re.search(kind.signature, start if kind.list_elements else start[:8192], re.I | re.M):
            return kind
    return next((kind for kind in FORMATS if kind.suffix and kind.suffix == path.suffix.lower()), None)


@dataclass
class _Block:
    path: Path
    kind: str
    samples: Samples
    order: float
    """Its place among the sets of fields, if it has no frequency."""
    element: hfss.Element | None = None


def _read(path: Path) -> list[_Block]:
    with naming(path):
        kind = format_of(path)
        with closing(Lines(path, kind.comments if kind else ())) as lines:
            if lines.peek() is None:
                raise lines.refusal("the file ends here, without any data: it is empty or cut short")
            if kind is None:
                names = ", ".join(known.name for known in FORMATS)
                raise InputError(f"this is none of the far-field files that rfsim reads: {names}")
            found = kind.read(lines) if kind.read else []
        if found:
            if not any(samples.volts.any() for samples in found):
                warn(f"{path.name}: its field is zero in every direction")
            monitor = _MONITOR.search(path.name) if len(found) == 1 else None
            return [
                _Block(path, kind.name, one, float(monitor[1]) if monitor else k)
                for k, one in enumerate(found)
            ]
        assert kind.list_elements is not None
        if not (elements := kind.list_elements(path)):
            raise InputError("it lists no pattern")
        for element in elements:
            if (listed := format_of(element.path)) and listed.list_elements:
                raise InputError(f"it lists {element.path.name}, which is another list")
    return [_listed(block, element) for element in elements for block in _read(element.path)]


def _listed(block: _Block, element: hfss.Element) -> _Block:
    """`block` with the powers that its list gives."""
    samples, stated = block.samples, {}
    for kind, by_frequency in element.watts.items():
        for hz, watts in by_frequency.items():
            if samples.hz is None and len(by_frequency) == 1:
                samples.hz = hz
            if samples.hz is not None and abs(hz - samples.hz) <= SAME_FREQUENCY * hz and watts > 0:
                stated[kind] = watts
    if "incident" in stated:
        samples.watts, samples.power = stated["incident"], Power.STATED
        samples.accepted, samples.radiated = (stated.get(kind, np.nan) for kind in ("accepted", "radiated"))
    return replace(block, element=element)


def _warn_of_unused_list(paths: list[Path]) -> None:
    """HFSS refers each pattern of an array to its own element, which only the list beside it can undo."""
    if len(paths) > 1 and paths[0].suffix.lower() == ".ffd":
        for name in ("pyaedt_antenna_metadata.json", re.sub(r"_\d+$", "", paths[0].stem) + ".txt"):
            if (kind := format_of(paths[0].parent / name)) and kind.list_elements:
                warn(
                    f"{paths[0].name} and the files after it are taken to share one origin. But {name} "
                    "beside them gives each its own position: give that file as the patterns"
                )
                return


def _by_frequency(
    blocks: list[_Block], given: Frequencies | None, name: str
) -> tuple[list[list[_Block]], Floats | None]:
    """The blocks of each frequency in the order of the ports, and those frequencies if they are known."""
    silent = [block for block in blocks if block.samples.hz is None]
    if silent and len(silent) < len(blocks):
        raise InputError(f"{silent[0].path}: it states no frequency, although the other files do")
    points = None if given is None else parse_points(given)
    if silent and points is not None:
        orders = sorted({block.order for block in blocks})
        if len(orders) != len(points) or len(set(points)) < len(points) or not points.all():
            raise InputError(
                f"{name} holds {plural(len(orders), 'set')} of fields, so frequencies must give as many "
                "different ones, above zero"
            )
        for block in blocks:
            block.samples.hz = float(points[orders.index(block.order)])
    elif silent and not any(block.order for block in blocks):
        named = [_NAMED_FREQUENCY.findall(block.path.stem) for block in blocks]
        if all(len(one) == 1 and parse_frequency(one[0]) for one in named):
            for block, one in zip(blocks, named, strict=True):
                block.samples.hz = parse_frequency(one[0])
    groups: dict[float, list[_Block]] = {}
    for block in blocks:
        key = block.order if block.samples.hz is None else block.samples.hz
        key = next((other for other in groups if abs(other - key) <= 1e-6 * key), key)
        groups.setdefault(key, []).append(block)
    keys = sorted(groups)
    hz = None if blocks[0].samples.hz is None else np.array(keys)
    _check_complete(
        [groups[key] for key in keys],
        [format_frequency(k) if hz is not None else f"set {n}" for n, k in enumerate(keys, 1)],
        name,
    )
    told = keys if points is None else sorted(points)
    if len(told) != len(keys) or not np.allclose(told, keys, rtol=SAME_FREQUENCY):
        raise InputError(
            f"{name} states its own frequencies, {format_band(keys[0], keys[-1])}: leave them out"
        )
    return [groups[key] for key in keys], hz


def _check_complete(sets: list[list[_Block]], labels: list[str], name: str) -> None:
    """Refuse unless every frequency has one field for each port."""
    for blocks, label in zip(sets, labels, strict=True):
        (path, _, _), times = Counter((b.path, b.samples.port, id(b.element)) for b in blocks).most_common(1)[
            0
        ]
        if times > 1:
            raise InputError(f"{path}: it holds {label} {times} times")
    counts = [len(blocks) for blocks in sets]
    if len(set(counts)) > 1:
        most, least = int(np.argmax(counts)), int(np.argmin(counts))
        raise InputError(
            f"{name} has {plural(counts[most], 'pattern')} at {labels[most]}, but {counts[least]} at "
            f"{labels[least]}, from {sets[least][0].path.name}. Every port needs the same frequencies"
        )


def _give_power(blocks: list[_Block], watts: float) -> None:
    differing = None
    for block in blocks:
        samples = block.samples
        if not samples.in_volts:
            raise InputError(f"{block.path}: it holds gains and not volts, so incident_power does not apply")
        if samples.power is Power.STATED and abs(watts / samples.watts - 1) > 0.01:
            differing = differing or (block.path.name, samples.watts)
        samples.watts, samples.power = watts, Power.GIVEN
    if differing:
        warn(
            f"{differing[0]} is for an incident power of {differing[1]:.4g} W, but {watts:.4g} W "
            f"is used as asked. That changes every gain by {10 * np.log10(differing[1] / watts):+.1f} dB"
        )


def _check_listed_powers(blocks: list[_Block], name: str) -> None:
    """A list that gives powers at all may be for any, so 1 W is no safe guess for one that it leaves out."""
    if any(block.element and block.element.watts.get("incident") for block in blocks):
        for block in blocks:
            if block.samples.power is Power.USUAL:
                at = "" if block.samples.hz is None else f" at {format_frequency(block.samples.hz)}"
                raise InputError(
                    f"{name} has no incident power for {block.path.name}{at}; give incident_power"
                )


def _check_axes(blocks: list[_Block]) -> None:
    for block in blocks:
        if not np.allclose(block.samples.axes, blocks[0].samples.axes, atol=1e-5):
            raise InputError(
                f"{block.path}: its axes are turned against those of {blocks[0].path.name}; "
                "export all patterns in one coordinate system"
            )


def _positions(blocks: list[_Block], known: bool, name: str) -> Floats:
    """Each pattern's origin, in the files' own axes. One that all the files state counts as zero."""
    stated = np.array([block.samples.origin for block in blocks])
    x, z = (axis / (np.linalg.norm(axis) or 1) for axis in blocks[0].samples.axes)
    positions = stated @ np.array([x, np.cross(z, x), z]).T if np.ptp(stated, axis=0).any() else 0 * stated
    positions += [np.zeros(3) if block.element is None else block.element.position for block in blocks]
    if positions.any() and not known:
        raise InputError(f"{name}: the patterns have positions, which need a frequency: give frequencies")
    return positions


def _shared_grid(blocks: list[_Block]) -> Grid:
    """The finest of the files' grids that all the others cover."""
    distinct: list[_Block] = []
    for block in blocks:
        twin = next((one for one in distinct if one.samples.grid.same_as(block.samples.grid)), block)
        distinct += [block] if twin is block else []
        block.samples.grid = twin.samples.grid
    # A field that is zero below the horizon is only one case of a field on the whole sphere.
    for block in sorted(distinct, key=lambda one: (one.samples.grid.ground, -len(one.samples.volts))):
        grid = block.samples.grid
        others = [one for one in distinct if one is not block]
        if all(one.samples.grid.covers(*grid.angles).all() for one in others):
            if any(not one.samples.grid.ground for one in others):
                grid = replace(grid, ground=False)
            if others:
                warn(
                    f"{others[0].path.name} has other directions than {block.path.name}. All patterns are "
                    f"put on the grid of the latter, which covers {grid}"
                )
            return grid
    first, second = distinct[:2]
    raise InputError(
        f"{first.path.name} covers {first.samples.grid}, but {second.path.name} covers "
        f"{second.samples.grid}; export all patterns in the same directions"
    )


def _origin(blocks: Sequence[_Block], position: Floats) -> Origin:
    first = blocks[0]
    watts, accepted, radiated = np.array(
        [(b.samples.watts, b.samples.accepted, b.samples.radiated) for b in blocks]
    ).T
    name = "" if first.element is None else first.element.name
    power = max((block.samples.power for block in blocks), key=list(Power).index)
    return Origin(
        first.path,
        first.kind,
        name,
        position,
        power,
        watts,
        accepted / watts,
        radiated / watts,
        first.samples.ohms,
    )


def _fields(blocks: list[_Block], grid: Grid, centring: Centring, centres: Floats) -> Fields:
    """The fields of `blocks`, which give up their own copies. `centres` is k·r of their origins."""
    local = np.empty((len(grid.directions), 2, len(blocks)), complex)
    for port, block in enumerate(blocks):
        samples = block.samples
        field, samples.volts = samples.volts * gain_per_volt(samples.watts), np.empty(0, complex)
        local_field, centre = (centring if samples.grid is grid else Centring(samples.grid))(field)
        if samples.grid is not grid:
            local_field = samples.grid.interpolation(*grid.angles) @ local_field
        local[:, :, port] = local_field
        centres[port] += centre
    return Fields(grid, local, centres)
