"""A folder of settings, each with its measurement beside it.

0001.csv goes with 0001.s16p, or with a two-port for each pair (0001_in2_out5.s2p), or with H as 0001.npy.
An analyser's table may add a word to the name, since 0001.csv is taken: 0001_vna.csv.
"""

import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import skrf

from rfsim.arrays import Floats
from rfsim.bench.measurements import UNKNOWN, Measurement, from_network, measurement_of
from rfsim.bench.settings_checks import Shapes
from rfsim.bench.settings_file import read_planned
from rfsim.errors import InputError, InputWarning, warn
from rfsim.files.matrices import list_arrays, read_array
from rfsim.files.text import natural
from rfsim.models.base import Model
from rfsim.networks.formats.reader import holds_network, read_run
from rfsim.networks.formats.runs import Source
from rfsim.networks.touchstone.reader import ports_in_name, read_touchstone
from rfsim.provenance import Provenance

_MATRICES = (".npy", ".npz", ".mat")
_DATA = re.compile(r"(.+?)(?:\.[szy]\d+p(?:\.txt)?|\.ts|\.npy|\.npz|\.mat)", re.I)
# These are measurements only if they hold a network.
_OTHER_FORMATS = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".cti", ".citi", ".cit", ".mdf", ".mdif")
_PAIR = re.compile(r"(.+?)[-_. ]+(in?|o|out)[-_]?(\d{1,6})[-_. ]*(in?|o|out)[-_]?(\d{1,6})", re.I)
# What file managers leave in a folder.
_LITTER = ("thumbs.db", "desktop.ini")


class Folder(NamedTuple):
    names: list[str]
    settings: list[Floats]
    measurements: list[Measurement]
    paths: list[Path]


class Listing(NamedTuple):
    """The files of a folder. Keys are the settings' names, in lower case and without the extension."""

    settings: dict[str, Path]
    measured: dict[str, list[Path]]
    others: list[Path]


def listing(folder: Path) -> Listing:
    try:
        paths = [p for p in folder.iterdir() if not p.name.startswith(".") and p.name.lower() not in _LITTER]
    except OSError as error:
        raise InputError(f"{folder}: cannot list the folder: {error.strerror}") from None
    paths.sort(key=lambda path: natural(path.name))
    tables = {path for path in paths if not _DATA.fullmatch(path.name) and _is_other_network(path)}
    settings = {
        path.stem.lower(): path for path in paths if path.suffix.lower() == ".csv" and path not in tables
    }
    found = Listing(settings, defaultdict(list), [])
    for path in paths:
        if path in tables or _DATA.fullmatch(path.name):
            name = _stem(path).lower()
            if name not in settings and (pair := _pair(path)):
                name = pair[0].lower()
            if name not in settings and path in tables:
                name = re.sub(r"[-_. ]+[a-z][a-z0-9]*$", "", name)
            found.measured[name].append(path)
        elif settings.get(path.stem.lower()) != path:
            found.others.append(path)
    return found


def read_folder(model: Model, folder: Path, shapes: Shapes | None = None) -> Folder:
    """Every measurement with its settings. No file is passed over in silence."""
    settings, measured, others = listing(folder)
    if orphans := [path for name, paths in measured.items() if name not in settings for path in paths]:
        raise InputError(
            f"{folder}: there are no settings for {_some(orphans)}. "
            "0001.csv goes with 0001.sNp, 0001_vna.csv, or two-ports such as 0001_in1_out2.s2p"
        )
    if not measured:
        ports = model.inputs + model.outputs
        raise InputError(
            f"{folder}: it holds no measurement; save each beside its settings, as 0001.s{ports}p"
        )
    if waiting := [path for name, path in settings.items() if name not in measured]:
        warn(f"{folder}: there is no measurement for {_some(waiting)}")
    if others:
        warn(f"{folder}: neither settings nor a measurement, and not read: {_some(others)}")
    found = Folder([], [], [], [])
    for name, path in settings.items():
        if files := measured.get(name):
            found.names.append(files[0].name if len(files) == 1 else f"{path.stem}_*")
            found.settings.append(read_planned(model, path, shapes))
            found.measurements.append(read_measurement(model, files))
            found.paths.extend([path, *files])
    if missing := sum(int(np.isnan(one.transfer[0]).sum()) for one in found.measurements):
        pairs = len(found.names) * model.inputs * model.outputs
        warn(f"{folder}: {missing} of {pairs} pairs of input and output were not measured")
    return found


def files_of(path: Path) -> list[Path]:
    """Those of one measurement: `path`, or the two-ports in it."""
    if not path.is_dir():
        return [path]
    _, measured, others = listing(path)
    if len(measured) != 1:
        raise InputError(f"{path}: it must hold the files of one measurement, not of {len(measured)}")
    if others:
        warn(f"{path}: no measurement, and not read: {_some(others)}")
    return next(iter(measured.values()))


def read_measurement(model: Model, files: Sequence[Path]) -> Measurement:
    """H from one file that holds it all, or from a two-port for each pair: the input on its port 1."""
    pairs = [_pair(path) for path in files]
    if len(files) == 1 and files[0].suffix.lower() in _MATRICES:
        return measurement_of(read_array(files[0]), model, str(files[0]))
    if len(files) == 1 and ((network := _network(files[0])).nports != 2 or not pairs[0]):
        return measurement_of(network, model, str(files[0]))
    ends, simulated = model.inputs + model.outputs, []
    s = np.full((len(model.frequencies), ends, ends), UNKNOWN)
    taken: dict[tuple[int, int], Path] = {}
    for path, pair in zip(files, pairs, strict=True):
        if pair is None:
            raise InputError(f"{path}: {_some(files)} are all for the same settings; keep one")
        _, source, probe = pair
        if not (1 <= source <= model.inputs and 1 <= probe <= model.outputs):
            raise InputError(
                f"{path}: the inputs are 1 to {model.inputs}, and the outputs 1 to {model.outputs}"
            )
        if taken.setdefault((source, probe), path) != path:
            raise InputError(f"{path}: {taken[source, probe].name} is for the same input and output")
        own = from_network(_network(path), model, 1, 1, str(path))
        ports = np.array([source - 1, model.inputs + probe - 1])
        s[:, ports[:, None], ports] = np.where(np.isnan(own.s), s[:, ports[:, None], ports], own.s)
        simulated.append(own.simulated)
    return measurement_of(Measurement(s, model.inputs, any(simulated)), model, _some(files))


def is_measurement(path: Path, model: Model) -> bool:
    """Whether the file's name and kind allow it to be a measurement of `model`. It need not be readable."""
    if path.suffix.lower() in _MATRICES:
        try:
            size = model.inputs * model.outputs
            return any(np.prod(shape) % size == 0 for shape in list_arrays(path).values())
        except InputError:
            return True
    if not _DATA.fullmatch(path.name):
        return _is_other_network(path)
    ports = ports_in_name(path)
    return path.is_file() and ports in (None, 2, model.inputs + model.outputs)


def is_simulated(path: Path) -> bool:
    """Whether the simulated bench wrote the file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)
            return Provenance.read(read_touchstone(path).comments).simulated
    except InputError:
        return False


def _network(path: Path) -> skrf.Network:
    """The file's network, with 0 for any entry that it does not give."""
    if (run := read_run(Source(path), alone=True)).flat:
        raise InputError(f"{path}: a measurement needs a column of frequencies")
    return run.network


def _is_other_network(path: Path) -> bool:
    return path.suffix.lower() in _OTHER_FORMATS and path.is_file() and holds_network(path)


def _stem(path: Path) -> str:
    return match[1] if (match := _DATA.fullmatch(path.name)) else path.stem


def _pair(path: Path) -> tuple[str, int, int] | None:
    """The settings' name, the input and the output, if the file's name gives them."""
    if not (match := _PAIR.fullmatch(_stem(path))):
        return None
    ports = {match[k][0].lower(): int(match[k + 1]) for k in (2, 4)}
    return (match[1], ports["i"], ports["o"]) if len(ports) == 2 else None


def _some(paths: Sequence[Path]) -> str:
    return ", ".join(path.name for path in paths[:5]) + f" and {len(paths) - 5} more" * (len(paths) > 5)
