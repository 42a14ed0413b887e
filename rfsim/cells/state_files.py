"""Find the files of a measured cell, and read the control values in their names."""

import fnmatch
import glob
import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from rfsim.cells.measured import Measured
from rfsim.cells.state_names import agree, controls_in, strangers
from rfsim.errors import InputError, warn
from rfsim.files.text import FilePath
from rfsim.networks.remarks import solver_parameters
from rfsim.networks.touchstone.reader import read_touchstone

Files = FilePath | Sequence[FilePath]


def read_states(
    files: Files,
    *,
    controls: ArrayLike | None = None,
    interpolate: bool = False,
    assume: Literal["symmetric"] | None = None,
    file_z0: float | None = None,
    file_ports: int | None = None,
    s_def: str | None = None,
) -> Measured:
    """A `Measured` cell from one Touchstone file for each state.

    `files` is a list, whose order is kept, or a glob, whose matches are ordered by the number in
    their names. Unless `controls` are given, that number is also the control value.
    `file_z0`, `file_ports` and `s_def` are the `z0`, `ports` and `s_def` of `read_touchstone`.
    """
    facts = {"file_z0": file_z0, "file_ports": file_ports, "s_def": s_def}
    return states_from(files, "", controls=controls, interpolate=interpolate, assume=assume, **facts)[0]


def states_from(files: Files, base: FilePath, **keys: Any) -> tuple[Measured, list[Path]]:
    """As `read_states` for paths that start at `base`, and the files that were read."""
    paths, controls = _state_files(files, base), keys.pop("controls", None)
    facts = {key.removeprefix("file_"): keys.pop(key, None) for key in ("file_z0", "file_ports", "s_def")}
    if controls is not None and isinstance(files, str | os.PathLike):
        pairs = (f"{path.name} = {value}" for path, value in zip(paths[:4], np.ravel(controls), strict=False))
        warn(f"controls are matched to the glob's order, {', '.join(pairs)}, ...; list the files to set it")
    networks = [read_touchstone(path, **facts) for path in paths]
    if controls is None and (controls := _named_controls(paths, keys.get("interpolate", False))):
        _check_runs(controls, [solver_parameters(network.comments) for network in networks], paths[0])
    # States in different folders may share a file name; the folder then tells them apart.
    twins = len({path.name for path in paths}) < len(paths)
    root = os.path.commonpath([path.absolute() for path in paths]) if twins else ""
    for network, path in zip(networks, paths, strict=True):
        network.name = path.absolute().relative_to(root).as_posix() if twins else path.name
    return Measured(networks, controls=controls, **keys), paths


def _named_controls(paths: list[Path], needed: bool) -> list[float] | None:
    reading = controls_in([path.stem for path in paths])
    if reading is None and needed:
        raise InputError(
            f"cannot read one distinct control value from each name ({paths[0].name}, ...); give controls"
        )
    if reading is None or (reading.doubtful_mark and not needed):
        return None
    if reading.doubtful_mark:
        warn(
            f"{paths[0].name}, ...: {reading.doubtful_mark!r} was not read as a minus sign; "
            "if it is one, give controls"
        )
    return reading.values


def _check_runs(controls: list[float], headers: list[dict[str, str]], first: Path) -> None:
    """Warn where the names only number the runs of a solver's sweep."""
    columns = {name: [h[name] for h in headers] for name in headers[0] if all(name in h for h in headers)}
    swept = {name: values for name, values in columns.items() if len(set(values)) > 1}
    if swept and not any(agree(controls, values) for values in swept.values()):
        listed = "; ".join(f"{name} = {', '.join(values)}" for name, values in list(swept.items())[:3])
        warn(
            f"{first.name}, ...: the numbers in the names are taken as controls, but look like run "
            f"numbers: the headers give {listed}. To use those, give controls"
        )


def _state_files(files: Files, base: FilePath) -> list[Path]:
    """The files that a glob or a list names, in the order of the states."""
    if isinstance(files, str | os.PathLike):
        paths = _matches(os.fspath(files), Path(base))
        stems = [path.stem for path in paths]
        if odd := [paths[i].name for i in strangers(stems)]:
            advice = "if it is a reference, narrow the glob; if not, list the files"
            warn(f"{files} takes {', '.join(odd[:5])} as a state, though named unlike the others; {advice}")
        # Names whose number follows other digits keep their alphabetical order, which stored indices follow.
        if reading := controls_in(stems, after_digits=False):
            paths = [paths[i] for i in np.argsort(reading.values)]
    else:
        paths = [Path(base, file) for file in files]
    if len(paths) < 2:
        raise InputError(f"{files}: a measured cell needs two or more states, but this names {len(paths)}")
    path, times = Counter(path.resolve() for path in paths).most_common(1)[0]
    if times > 1:
        raise InputError(f"{path.name} is listed as more than one state")
    return paths


def _matches(pattern: str, base: Path) -> list[Path]:
    """As a glob, but blind to the letter case of file names, and telling of states that it leaves out."""
    if (base / pattern).is_dir():
        raise InputError(
            f"{pattern} is a folder; name its states with a glob, such as {Path(pattern, '*.s2p')}"
        )
    folder, name = os.path.split(pattern)
    folders = [base / folder]
    if not folders[0].is_dir():
        folders = [base / found for found in glob.glob(folder, root_dir=base, recursive=True)]
    try:
        present = [path for parent in folders if parent.is_dir() for path in parent.iterdir()]
    except OSError as error:
        raise InputError(f"{pattern}: cannot list the folder: {error.strerror}") from None
    # "._name" is the metadata that macOS leaves beside a file.
    present = [path for path in present if not path.name.startswith("._")]
    matched = [path for path in present if fnmatch.fnmatchcase(path.name.lower(), name.lower())]
    if not matched:
        raise InputError(f"no file matches {base / pattern}")
    left = sorted(p.name for p in present if p not in matched and p.suffix.lower() in (".s2p", ".ts"))
    if left:
        warn(f"{pattern} leaves out {len(left)} Touchstone file(s) beside the states: {', '.join(left[:5])}")
    return sorted(
        matched, key=lambda p: [t.zfill(20) if t.isdigit() else t for t in re.split(r"(\d+)", str(p))]
    )
