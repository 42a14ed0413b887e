"""One network of a sweep, put together from the entries that a file names."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import skrf

from rfsim.arrays import Complex, Floats
from rfsim.errors import InputError
from rfsim.files.spelling import PLAIN_SIGNS
from rfsim.files.text import FilePath, excerpt
from rfsim.networks.convert import make_network, validated
from rfsim.networks.frequency import format_frequency
from rfsim.networks.limits import MAX_ENTRIES, MAX_RUN_PORTS, MAX_RUNS
from rfsim.networks.parameters import normalized_to_s, units
from rfsim.networks.touchstone.options import to_number

Entries = dict[tuple[int, int], Complex]
"""Each entry of a matrix over frequency, by its row and column from 1."""

_ENTRY = re.compile(r"((?:.*\.)?([SZYHG])(?:\.\w+)?)(?:[\[(](\d{1,4}),(\d{1,4})[\])]|([1-9])([1-9]))?", re.I)
_PORT_Z = re.compile(r"(?:.*\.)?PortZ(?:[\[(](\d{1,4})[\])])?", re.I)


@dataclass(frozen=True)
class Run:
    """A network, and the value of each variable at which it holds, as written: "0.5pF"."""

    network: skrf.Network
    variables: Mapping[str, str]
    lacking: frozenset[tuple[int, int]] = frozenset()
    """The entries, from 0, that the file does not give. They are zero in `network`."""
    flat: bool = False
    """Whether the file gives no frequency, so that the network's one point stands for all."""


@dataclass(frozen=True)
class Source:
    """A file, and what its user says of it: the keywords of `read_touchstone`."""

    path: FilePath
    z0: float | None = None
    ports: int | None = None
    s_def: str | None = None
    notes: dict[str, None] = field(default_factory=dict)
    """The guesses made in reading it, each once."""

    def note(self, guess: str) -> None:
        self.notes[guess] = None

    def run(
        self,
        variables: Mapping[str, str],
        f_hz: Floats | None,
        entries: Entries,
        kind: str = "S",
        z0: Sequence[complex] | Complex = (50.0,),
        port_names: Sequence[str] | None = None,
    ) -> Run:
        """The run of `entries`, which are in ohms or siemens unless `kind` is S."""
        f = np.zeros(1) if f_hz is None else f_hz
        order, ports = np.argsort(f, kind="stable"), max(map(max, entries))
        if min(map(min, entries)) < 1 or ports > MAX_RUN_PORTS or len(f) * ports**2 > MAX_ENTRIES:
            raise InputError(f"the ports must be numbered from 1 to at most {MAX_RUN_PORTS}")
        if (twice := f[order][1:][np.diff(f[order]) == 0]).size:
            raise InputError(f"duplicate frequency {format_frequency(twice[0])}; keep one of the two points")
        data = np.zeros((len(f), ports, ports), complex)
        for (row, column), values in entries.items():
            data[:, row - 1, column - 1] = values
        if not np.isfinite(f).all() or not (abs(data) < 1e30).all():
            raise InputError("a value is not finite, or is absurdly large")
        lacking = frozenset((i, j) for i, j in np.ndindex(ports, ports) if (i + 1, j + 1) not in entries)
        ohms = np.asarray((self.z0,) if self.z0 else z0, dtype=complex)
        if not (abs(ohms) < 1e30).all():
            raise InputError("a reference impedance is not finite, or is absurdly large")
        if kind != "S":
            if lacking:
                raise InputError(f"the {kind} matrix lacks some of its entries")
            ohms = np.array([self.z0 or 50.0])
            data = normalized_to_s(np.asarray(data / units(kind, np.full(ports, ohms[0])), complex), kind)
        if ohms.shape[-1] not in (1, ports):
            raise InputError(f"there are {ohms.shape[-1]} reference impedances for {ports} ports")
        ohms = np.broadcast_to(ohms, data.shape[:2])[order]
        if self.s_def is None and (abs(ohms.imag) > 1e-4 * abs(ohms)).any():
            self.note('the impedances are complex; assumed "power" waves. Give s_def if they are not')
        network = make_network(
            f[order], data[order], ohms, port_names=port_names, s_def=self.s_def or "power"
        )
        return Run(validated(network, "the data"), dict(variables), lacking, f_hz is None)

    def named_run(
        self, variables: Mapping[str, str], f_hz: Floats, arrays: Mapping[str, Complex], z0: Sequence[complex]
    ) -> Run:
        """The run among `arrays`, named as a simulator does: S[2,1], SP1.Z(1,1), S21 or PortZ[1]."""
        families: dict[tuple[str, str], Entries] = {}
        port_z = {}
        for name, values in arrays.items():
            if found := _PORT_Z.fullmatch(name):
                port_z[int(found[1] or 1)] = values
            elif found := _ENTRY.fullmatch(name):
                place = int(found[3] or found[5] or 1), int(found[4] or found[6] or 1)
                family = families.setdefault((found[2].upper(), found[1].upper()), {})
                if family.setdefault(place, values) is not values:
                    raise InputError(f"{name} is given twice")
        kind, prefix = min(families, key=lambda family: ("SZYHG".index(family[0]), len(family[1]) > 1))
        if len(rivals := [name for own, name in families if own == kind]) > 1 and prefix != kind:
            self.note(f"it holds {', '.join(rivals[:4])}; the first was read")
        entries = families[kind, prefix]
        if port_z and sorted(port_z) != list(range(1, max(map(max, entries)) + 1)):
            raise InputError("PortZ is not given once for each port")
        ohms = np.column_stack([port_z[port] for port in sorted(port_z)]) if port_z else z0
        return self.run(variables, f_hz, entries, kind, ohms)


def is_entry(name: str) -> bool:
    """Whether `named_run` takes `name` for an entry of a network's matrix."""
    return bool(_ENTRY.fullmatch(name))


def paired(first: Floats, second: Floats, form: str) -> Complex:
    """The complex numbers of a `form`: RI, or MA or DB with degrees."""
    if form == "RI":
        return np.asarray(first + 1j * second, complex)
    if form == "MA" and (first < 0).any():
        raise InputError("a magnitude is negative, so the data is not in the format that the file states")
    size = first if form == "MA" else 10 ** (first / 20)
    return np.asarray(size * np.exp(1j * np.radians(second)), complex)


def numbers_on(line: int, text: str) -> list[float]:
    """The numbers of one line of data."""
    words = re.split(
        r"[\s,;]+" if "." in text else r"\s*,\s+|[\s;]+", text.translate(PLAIN_SIGNS).strip(" ,")
    )
    values = [to_number(word) for word in words]
    if None in values:
        raise InputError(f"line {line}: {excerpt(words[values.index(None)])} is not a number")
    return [value for value in values if value is not None]


def check_count(runs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(f"it holds more than the limit of {MAX_RUNS:,} networks")


def told_apart(runs: list[Run], variable: str, titles: Sequence[str]) -> list[Run]:
    """`runs`, with their `titles` as one more variable if the others leave some alike."""
    if len({tuple(run.variables.items()) for run in runs}) == len(runs) or len(set(titles)) == 1:
        return runs
    pairs = zip(runs, titles, strict=True)
    return [replace(run, variables={**run.variables, variable: title}) for run, title in pairs]
