"""A file to read, and each network in it, put together from the entries that the file names."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import skrf
from numpy.typing import NDArray

from rfsim.arrays import Complex, Floats
from rfsim.errors import InputError, plural
from rfsim.files.account import UNUSED, Account
from rfsim.files.spelling import PLAIN_SIGNS
from rfsim.files.text import FilePath, excerpt
from rfsim.networks.convert import make_network, validated
from rfsim.networks.frequency import format_frequency
from rfsim.networks.grid import Frequencies
from rfsim.networks.limits import MAX_ABSENT_ENTRIES, MAX_PORTS, MAX_RUNS
from rfsim.networks.parameters import normalized_to_s, units
from rfsim.networks.touchstone.options import to_number

Entries = dict[tuple[int, int], Complex]
"""Each entry of a matrix over frequency, by its row and column from 1."""
Columns = Mapping[Any, str] | Sequence[str]
"""What a table's columns hold: by heading or number from 1, or in their order."""

_ENTRY = re.compile(r"((?:.*\.)?([SZYHG])(?:\.\w+)?)(?:[\[(](\d{1,4}),(\d{1,4})[\])]|([1-9])([1-9]))?", re.I)
_PORT_Z = re.compile(r"(?:.*\.)?PortZ(?:[\[(](\d{1,4})[\])])?", re.I)


@dataclass(frozen=True)
class Run:
    """A network, and the value of each variable at which it holds, as written: "0.5pF"."""

    network: skrf.Network
    variables: Mapping[str, str]
    given: NDArray[np.bool_]
    """Which entries the file gives, shaped (ports, ports). The others are zero in `network`."""
    flat: bool = False
    """Whether the file gives no frequency, so that the network's one point stands for all."""
    account: Account = field(default_factory=Account)
    """What became of each thing in the file."""

    def at(self, f_hz: Floats) -> "Run":
        """A flat run, with its one matrix at each of these frequencies."""
        own = self.network
        self.account.used_at(f_hz)
        s = np.broadcast_to(own.s, (len(f_hz), own.nports, own.nports))
        network = make_network(f_hz, s, own.z0[0], name=own.name, port_names=own.port_names, s_def=own.s_def)
        return replace(self, network=network, flat=False)


@dataclass(frozen=True)
class Source:
    """A file, and what its user says of it: the keywords of `read_network`."""

    path: FilePath
    z0: float | None = None
    ports: int | None = None
    s_def: str | None = None
    variable: str | None = None
    parameter: str | None = None
    frequency: Frequencies | None = None
    where: Mapping[str, object] = field(default_factory=dict)
    columns: Columns | None = None
    sheet: str | None = None
    wanted: Sequence[str] = ()
    """Other names and labels that the user gave, which a table must keep as variables."""
    reflection: bool = False
    """Whether the columns of a table that name no entry are S11, as they also are if `ports` is 1; or S21."""
    more: Sequence[FilePath] = ()
    """Tables that hold other columns of the same networks."""
    magnitudes: bool = False
    """Whether a table may give magnitudes alone, as a detector's readings are."""
    by_name: bool = False
    """Whether the user picks the ports by their names, so that their numbers do not matter."""
    account: Account = field(default_factory=Account)

    def __post_init__(self) -> None:
        if not isinstance(self.where, Mapping):
            raise InputError('where must give each parameter a value, as in {"theta": 0}')

    @property
    def label(self) -> str:
        """The file or files, for a message."""
        return " and ".join(map(str, (self.path, *self.more)))

    def afresh(self, **changes: Any) -> "Source":
        """This source with an empty account."""
        return replace(self, account=Account(self.label, options=True), **changes)

    def note(self, guess: str) -> None:
        self.account.note(guess)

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
        points, ports = 1 if f_hz is None else len(f_hz), max(map(max, entries))
        if min(map(min, entries)) < 1 or ports > MAX_PORTS:
            raise InputError(f"the ports must be numbered from 1 to at most {MAX_PORTS}")
        self.account.absent += points * (ports**2 - len(entries))
        if self.account.absent > MAX_ABSENT_ENTRIES:
            raise InputError(
                f"it gives only {len(entries):,} of the {ports**2:,} entries of a {ports}-port, and zeros "
                f"for the others pass the limit of {MAX_ABSENT_ENTRIES:,}; export only the ports in use"
            )
        data, given = np.zeros((points, ports, ports), complex), np.zeros((ports, ports), bool)
        for (row, column), values in entries.items():
            data[:, row - 1, column - 1], given[row - 1, column - 1] = values, True
        if kind != "S" and not given.all():
            raise InputError(f"the {kind} matrix lacks some of its entries")
        return replace(self.whole_run(variables, f_hz, data, kind, z0, port_names), given=given)

    def whole_run(
        self,
        variables: Mapping[str, str],
        f_hz: Floats | None,
        data: Complex,
        kind: str = "S",
        z0: Sequence[complex] | Complex = (50.0,),
        port_names: Sequence[str] | None = None,
    ) -> Run:
        """As `run`, from matrices shaped (points, ports, ports)."""
        f = np.zeros(1) if f_hz is None else f_hz
        order, ports = np.argsort(f, kind="stable"), data.shape[-1]
        if (twice := f[order][1:][np.diff(f[order]) == 0]).size:
            raise InputError(f"duplicate frequency {format_frequency(twice[0])}; keep one of the two points")
        if not np.isfinite(f).all() or not (abs(data) < 1e30).all():
            raise InputError("a value is not finite, or is absurdly large")
        ohms = np.asarray((self.z0,) if self.z0 else z0, dtype=complex)
        if not (abs(ohms) < 1e30).all():
            raise InputError("a reference impedance is not finite, or is absurdly large")
        if kind != "S":
            ohms, self.account.is_absolute = np.array([self.z0 or 50.0]), True
            data = normalized_to_s(np.asarray(data / units(kind, np.full(ports, ohms[0])), complex), kind)
        if ohms.shape[-1] not in (1, ports):
            raise InputError(
                f"there are {ohms.shape[-1]} reference impedances for {plural(ports, 'port')}; "
                "give file_z0 (--file-z0 in a command)"
            )
        ohms = np.broadcast_to(ohms, data.shape[:2])[order]
        if self.s_def is None and (abs(ohms.imag) > 1e-4 * abs(ohms)).any():
            self.note('the impedances are complex; assumed "power" waves. Give s_def if they are not')
        network = make_network(
            f[order], data[order], ohms, port_names=port_names, s_def=self.s_def or "power"
        )
        return Run(
            validated(network, "the data"), dict(variables), np.ones((ports, ports), bool), f_hz is None
        )

    def named_run(
        self,
        variables: Mapping[str, str],
        f_hz: Floats,
        arrays: Mapping[str, Complex],
        z0: Sequence[complex] | Complex,
        others: Sequence[str] = (),
    ) -> Run:
        """The run among `arrays`, named as a simulator does: S[2,1], SP1.Z(1,1), S21 or PortZ[1].

        `others` names the file's other data.
        """
        families: dict[tuple[str, str], Entries] = {}
        port_z, uses = {}, dict.fromkeys(others, UNUSED)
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
        uses |= {name: "the network" if name == prefix else UNUSED for _, name in families}
        if port_z:
            self.account.states_impedance = not self.z0
            uses["PortZ"] = "replaced by file_z0" if self.z0 else "the ports' impedances"
        elif kind == "S" and not self.z0 and any(re.match(r"(?i)z(pi|pv|vi|o|0)\b", name) for name in others):
            self.note(
                "it has the ports' characteristic impedances, but no PortZ, so 50 Ω is assumed. "
                "If the data was not renormalised to that, give file_z0"
            )
        self.account.columns.update(dict.fromkeys(uses.items()))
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
