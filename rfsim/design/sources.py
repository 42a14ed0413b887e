"""The files that a design names: found, read once, checked, and their checksums kept."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import skrf

from rfsim.arrays import Complex
from rfsim.design.schema.networks import NetworkFile, PatternTable
from rfsim.design.schema.target import MatrixFile
from rfsim.errors import InputError, naming, warn
from rfsim.files.account import Account
from rfsim.files.matrices import read_sized_matrix
from rfsim.files.text import checksum
from rfsim.networks.check import DEFAULT_TOLERANCE, judged
from rfsim.networks.convert import referred_as
from rfsim.networks.formats.reader import network_of, of_files
from rfsim.networks.formats.runs import Source
from rfsim.networks.grid import Frequencies, parse_grid
from rfsim.networks.ports import is_by_name
from rfsim.networks.repair import repair_network
from rfsim.patterns.patterns import Patterns
from rfsim.patterns.reader import find_files, read_patterns
from rfsim.provenance import Provenance

# What TOML makes of "data\feed.s2p" and its like, turned back into a separator and a letter.
_UNESCAPE = str.maketrans({"\b": "/b", "\t": "/t", "\n": "/n", "\f": "/f", "\r": "/r", "\\": "/"})


def _no_grid() -> Frequencies:
    raise InputError("it gives no frequencies, which are needed here")


class Sources:
    """Paths are relative to `folder`, the design file's."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.checksums: dict[str, str] = {}
        """SHA-256 of each file read, by its path from `folder`."""
        self.paths: set[Path] = set()
        self._networks: dict[tuple[object, ...], skrf.Network] = {}
        self._patterns: dict[str, Patterns] = {}

    def find(self, written: str) -> Path:
        """The file, also where a design made on Windows has backslashes or another letter case."""
        if "\0" in written:
            raise InputError(f"{written!r} is not the path of a file")
        if os.path.exists(path := self.folder / os.path.expanduser(written)):
            return path
        found = self.folder
        for part in Path(self.portable(written)).parts:
            twins = []
            if not os.path.exists(found / part) and os.path.isdir(found) and os.access(found, os.R_OK):
                twins = [name for name in os.listdir(found) if name.casefold() == part.casefold()]
            found /= twins[0] if len(twins) == 1 else part
        if os.path.exists(found) and found != self.folder / self.portable(written):
            warn(f"{written}: there is no such file, so {found.name}, in another letter case, is read")
        return found

    @staticmethod
    def portable(written: str) -> str:
        return os.path.expanduser(written.translate(_UNESCAPE))

    def note(self, path: Path) -> None:
        if (resolved := path.resolve()) not in self.paths:
            name = path.relative_to(self.folder) if path.is_relative_to(self.folder) else path
            self.checksums[name.as_posix()] = checksum(path)
            self.paths.add(resolved)

    def matrix(self, entry: MatrixFile, entries: int | None = None, at: Frequencies | None = None) -> Complex:
        """A map of ties has so many `entries`, and no `variable`. A channel is used `at` frequencies."""
        path = self.find(entry.file)
        account = Account(str(path), options=entries is None)
        matrix = read_sized_matrix(path, entry.variable, entries, account)
        if at is not None:
            account.used_at(parse_grid(at))
        self.note(path)
        return matrix

    def patterns(self, entry: PatternTable) -> Patterns:
        if repr(entry) not in self._patterns:
            paths = []
            for written in [entry.files] if isinstance(entry.files, str) else entry.files:
                wild = "*" in written or "?" in written
                paths += find_files(self.portable(written), self.folder)[0] if wild else [self.find(written)]
            found = read_patterns(paths, **entry.given("ports", "incident_power", "frequencies"))
            for path in found.files:
                self.note(path)
            self._patterns[repr(entry)] = found
        return self._patterns[repr(entry)]

    def network(self, entry: NetworkFile, grid: Callable[[], Frequencies] | None = None) -> skrf.Network:
        """The network, repaired if `entry` asks, with a warning for each check that it then fails.

        `grid` gives the frequencies for a file that has none.
        """
        paths = [self.find(file) for file in entry.files]
        path, facts = paths[0], entry.given("s_def", "variable", "parameter", "columns", "sheet")
        source = Source(path, entry.file_z0, entry.file_ports, where=entry.where or {}, **facts)
        source = replace(source, by_name=is_by_name(list(entry.given("near", "sources").values())))
        key = (repr(source), *paths, entry.passive, entry.reciprocal)
        if key not in self._networks:
            network = network_of(of_files(source, paths), grid or _no_grid)
            for one in paths:
                self.note(one)
            if entry.passive or entry.reciprocal:
                repair = repair_network(network, passive=entry.passive, reciprocal=entry.reciprocal)
                # "matched" needs the file's own impedances, which a repair may have changed.
                network = referred_as(repair.network, network)
                warn(
                    f"{path.name}: repaired as asked, which changed S by {repair.relative_change:.3g}, "
                    f"relative, and no entry by more than {repair.largest_change.value:.3g}"
                )
            check = judged(network, DEFAULT_TOLERANCE, noisy=False)
            # Calibration keeps a model's one-way ends as they are, so only its passivity is in doubt.
            with naming(path):
                known = Provenance.read(network.comments)
            problems = check.problems[: not check.passive] if known.calibration else check.problems
            for problem in () if known.learned else problems:
                warn(f"{path.name}: {problem}")
            self._networks[key] = network
        return self._networks[key]
