"""Find the files of a measured cell, and make the cell from them."""

import fnmatch
import glob
import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import positive_number
from rfsim.cells.measured import Flat, Measured
from rfsim.cells.states.controls import file_controls, line_names, sweep_states
from rfsim.cells.states.deembedding import Planes
from rfsim.cells.states.file_names import controls_in, strangers
from rfsim.errors import InputError, naming, plural, warn
from rfsim.files.quantities import hexadecimal_values
from rfsim.files.text import FilePath, is_litter, natural
from rfsim.networks.formats.reader import fitted, joined, read_runs
from rfsim.networks.formats.runs import Columns, Run, Source
from rfsim.networks.formats.variables import held, swept
from rfsim.networks.ports import PortSpec, is_by_name
from rfsim.networks.touchstone.reader import ports_in_name
from rfsim.networks.unmeasured import blanked

Files = FilePath | Sequence[FilePath]


def read_states(
    files: Files,
    *,
    controls: ArrayLike | str | None = None,
    where: Mapping[str, float | str] | None = None,
    interpolate: bool = False,
    assume: Literal["symmetric"] | None = None,
    ports: PortSpec | None = None,
    termination: str | complex | None = None,
    reference: FilePath | None = None,
    fixtures: Files | None = None,
    file_z0: float | None = None,
    file_ports: int | None = None,
    s_def: str | None = None,
    columns: Columns | None = None,
    sheet: str | None = None,
    variable: str | None = None,
    parameter: str | None = None,
    mode_z0: float | None = None,
) -> Measured:
    """A `Measured` cell from a file for each state, or from one file that holds them all.

    files: a list, whose order is kept, or a glob, whose matches are ordered by the number in their names.
        Any format of `read_network` serves. Tables that hold different columns of the same states are joined.
    controls: a value for each state, or the name of the parameter or column that gives it. By default,
        the number in the files' names, or else the one parameter that differs. For a digital cell, a
        list of the variables that are its control lines, from the highest bit to the lowest.
    interpolate, assume: as in `Measured`.
    where: the values at which other swept parameters are held, such as {"theta": 0}.
    ports: the one or two ports to use. The others end in `termination`, by default "matched".
        `ports=1` also makes a table of plain magnitudes and phases a reflection, for a RIS.
    reference: a metal plate, by whose −S11 the states are divided; or a through, by whose S21 and S12
        they are, with S11 and S22 divided by √(S21·S12).
    fixtures: two-ports to remove, such that each measurement is `first ** cell ** second`.
    file_z0, file_ports, s_def: the `z0`, `ports` and `s_def` of `read_network`.
    columns, sheet, variable, parameter: as in `read_network`.
    mode_z0: the ohms of a Floquet port's mode, 376.73 at normal incidence. States that a solver
        renormalised on export, as to 50 Ω, are put back to it.

        cell = rfsim.read_states("shifter/*.s2p", reference="thru.s2p")
    """
    keys = {key: value for key, value in locals().items() if key != "files"}
    return states_from(files, Path(), Path, **keys)[0]


def states_from(
    files: Files, base: Path, find: Callable[[str], Path], one_port: bool = False, **keys: Any
) -> tuple[Measured, list[Path]]:
    """As `read_states`, with the files that were read. Globs start at `base`, and `find` locates a name.

    With `one_port`, a table that names no entry gives a reflection.
    """
    controls, where, ports = keys.get("controls"), keys.get("where") or {}, keys.get("ports")
    if ports is None and keys.get("termination") is not None:
        raise InputError("termination needs ports, to say which ports stay")
    pattern = os.fspath(files) if isinstance(files, str | os.PathLike) else None
    paths, left = _matches(pattern, base) if pattern is not None else ([find(n) for n in _names(files)], [])
    reference = [_beside(name, paths, base, find) for name in _names(keys.get("reference"))[:1]]
    fixtures = [_beside(name, paths, base, find) for name in _names(keys.get("fixtures"))]
    extras = [path for path in reference + fixtures if os.path.exists(path)]
    paths, left = ([p for p in own if not any(_same(p, extra) for extra in extras)] for own in (paths, left))
    paths = _in_order(paths, left, pattern)

    names = [name for name in (controls, keys.get("reference")) if isinstance(name, str)]
    told = Source(
        paths[0],
        z0=keys.get("file_z0"),
        ports=keys.get("file_ports"),
        where=where,
        wanted=names + line_names(controls),
        reflection=keys.get("termination") is None and (one_port or str(ports).strip("[]") == "1"),
        by_name=is_by_name(ports),
        s_def=keys.get("s_def"),
        columns=keys.get("columns"),
        sheet=keys.get("sheet"),
        variable=keys.get("variable"),
        parameter=keys.get("parameter"),
    )

    def read(source: Source, name: str) -> list[Run]:
        runs = read_runs(source)
        for run in runs:
            run.network.name = name
        return runs

    def one(source: Source, name: str) -> Run:
        if len(runs := read(source, name)) > 1:
            with naming(source.path):
                own = {key: value for key, value in where.items() if key in runs[0].variables}
                if len(runs := [runs[k] for k in held(runs, own)]) > 1:
                    raise InputError(f"it holds {len(runs)} networks, where one is needed")
        return runs[0]

    def extra(path: Path, count: int | None) -> Run:
        """A reference or a fixture, which need not be in the states' format."""
        return _blanked([one(fitted(replace(told, path=path, ports=count)), path.name)], path.name)[0]

    standard, label = None, paths[0].name
    sources = [replace(told, path=path) for path in paths]
    if whole := sources[0] if len(paths) == 1 else joined(sources):
        runs = read(whole, label)
        with naming(whole.label):
            if len(runs) > 1:
                runs = [runs[k] for k in held(runs, where)]
            if reference and reference[0] not in extras:
                runs, standard = _without(runs, os.fspath(keys["reference"]))
            _check_several(len(runs))
            runs, controls = sweep_states(runs, controls)
    else:
        runs = [one(source, name) for source, name in zip(sources, _state_names(paths), strict=True)]
        kept = held(runs, where)
        _check_several(len(kept))
        runs, own = [runs[k] for k in kept], [paths[k] for k in kept]
        controls = file_controls(runs, own, controls, keys.get("interpolate", False), pattern is not None)
    if reference and standard is None:
        with naming("reference"):
            standard = extra(reference[0], _unless_named(reference[0], keys))
    with naming("fixtures"):
        halves = [extra(path, 2 if _unless_named(path, keys) else None) for path in fixtures]
    assume, termination, mode_z0 = (keys.get(key) for key in ("assume", "termination", "mode_z0"))
    ohms = None if mode_z0 is None else positive_number(mode_z0, "mode_z0")
    planes = Planes(ports, termination, standard, halves, assume == "symmetric", ohms, one_port)
    states = planes.cells(_blanked(runs, None if assume else label), label)
    if assume == "symmetric" and _one_way(runs) and not _one_way(states):
        assume = None  # It has been applied.
    if len({run.flat for run in states}) > 1:
        raise InputError(f"{label}, ...: some states give frequencies and some do not")
    networks, accounts = (
        [run.network for run in states],
        list({id(r.account): r.account for r in runs}.values()),
    )
    options = {"controls": controls, "interpolate": keys.get("interpolate", False), "assume": assume}
    cell = Flat(networks, accounts, **options) if states[0].flat else Measured(networks, **options)
    # What was normalised or de-embedded comes from a bench, and what was ended from a circuit.
    cell.may_be_renormalised = accounts[0].states_impedance and not (
        ohms or standard or halves or termination
    )
    return cell, paths + extras


def _blanked(runs: list[Run], label: str | None) -> list[Run]:
    for run, s in zip(runs, blanked([run.network.s for run in runs], label), strict=True):
        run.network.s = s
    return runs


def _names(files: object) -> list[str]:
    given = [] if files is None else [files] if isinstance(files, str | os.PathLike) else files
    names = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(name, str | os.PathLike) for name in names):
        raise InputError("expected the paths of files; rfsim.Measured takes Networks")
    return list(map(str, names))


def _one_way(runs: list[Run]) -> bool:
    return any(not run.given.all() or not run.network.s[:, :, -1].any() for run in runs)


def _same(a: Path, b: Path) -> bool:
    return os.path.exists(a) and a.samefile(b)


def _unless_named(path: Path, keys: Mapping[str, Any]) -> int | None:
    """The states' `file_ports`, for another file whose name does not give its own."""
    return None if ports_in_name(path) else keys.get("file_ports")


def _check_several(count: int) -> None:
    if count < 2:
        raise InputError(f"a measured cell needs two or more states, but this names {count}")


def _beside(name: str, states: list[Path], base: Path, find: Callable[[str], Path]) -> Path:
    """The file `name`, from `base` or else from a folder of the states."""
    folders = dict.fromkeys(
        p.parent.relative_to(base) if p.is_relative_to(base) else p.parent for p in states
    )
    places = [find(name), *(find((folder / name).as_posix()) for folder in folders)]
    found = [path for path in places if os.path.isfile(path)] or places[:1]
    if other := [path for path in found[1:] if not _same(path, found[0])]:
        warn(f"{name}: {found[0]} is read, and not {other[0]}")
    return found[0]


def _without(runs: list[Run], label: str) -> tuple[list[Run], Run | None]:
    """The states, and the run among them that a variable calls `label`."""
    at = {k for values in swept(runs).values() for k, value in enumerate(values) if value == label}
    if len(at) != 1:
        return runs, None
    return [run for k, run in enumerate(runs) if k not in at], runs[at.pop()]


def _state_names(paths: list[Path]) -> list[str]:
    """States in different folders may share a file name; the folder then tells them apart."""
    if len({path.name for path in paths}) == len(paths):
        return [path.name for path in paths]
    root = os.path.commonpath([path.absolute() for path in paths])
    return [path.absolute().relative_to(root).as_posix() for path in paths]


def _in_order(paths: list[Path], left: list[Path], pattern: str | None) -> list[Path]:
    """The files that a glob or a list names, in the order of the states."""
    if not paths:
        _check_several(0)
    if pattern is not None and len(paths) > 1:
        if left:
            some = ", ".join(path.name for path in left[:5])
            warn(f"{pattern} leaves out {plural(len(left), 'Touchstone file')} beside the states: {some}")
        stems = [path.stem for path in paths]
        if odd := [paths[i].name for i in strangers(stems)]:
            advice = f'if it is a reference, write reference = "{odd[0]}"; if not, list the files'
            warn(f"{pattern} takes {', '.join(odd[:5])} as a state, though named unlike the others; {advice}")
        # Names whose number follows other digits keep their alphabetical order, which stored indices follow.
        if words := hexadecimal_values(stems):
            paths = [paths[i] for i in np.argsort(words)]
        elif reading := controls_in(stems, after_digits=False):
            paths = [paths[i] for i in np.argsort(reading.values)]
    path, times = Counter(path.resolve() for path in paths).most_common(1)[0]
    if times > 1:
        raise InputError(f"{path.name} is listed as more than one state")
    return paths


def _matches(pattern: str, base: Path) -> tuple[list[Path], list[Path]]:
    """As a glob, but blind to the letter case of file names, and the Touchstone files that it leaves out."""
    if (base / pattern).is_dir():
        raise InputError(
            f"{pattern} is a folder; name its states with a glob, such as {Path(pattern, '*.s2p')}"
        )
    if (base / pattern).is_file():
        return [base / pattern], []
    folder, name = os.path.split(pattern)
    folders = [base / folder]
    if not folders[0].is_dir():
        folders = [base / found for found in glob.glob(folder, root_dir=base, recursive=True)]
    try:
        present = [path for parent in folders if parent.is_dir() for path in parent.iterdir()]
    except OSError as error:
        raise InputError(f"{pattern}: cannot list the folder: {error.strerror}") from None
    present = [path for path in present if not is_litter(path)]
    matched = [path for path in present if fnmatch.fnmatchcase(path.name.lower(), name.lower())]
    if not matched:
        raise InputError(f"no file matches {base / pattern}")
    left = sorted(p for p in present if p not in matched and p.suffix.lower() in (".s2p", ".ts"))
    matched.sort(key=lambda p: natural(str(p)))
    return matched, left
