"""A folder of settings, each with its measurement beside it.

0001.csv goes with 0001.s16p, or with a two-port for each pair (0001_in2_out5.s2p), or with H as 0001.npy.
An analyser's table may add a word to the name, since 0001.csv is taken: 0001_vna.csv.
"""

import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import skrf
from numpy.typing import NDArray

from rfsim.arrays import Complex, Floats
from rfsim.bench.data.measurements import UNKNOWN, Measurement, check_linear, from_network, measurement_of
from rfsim.bench.data.settings_checks import Shapes
from rfsim.bench.data.settings_file import read_planned
from rfsim.bench.data.store import INDEX, read_index
from rfsim.errors import InputError, InputWarning, naming, rephrased, warn
from rfsim.files.account import Account
from rfsim.files.matrices import list_arrays, main_array
from rfsim.files.text import is_litter, natural
from rfsim.models.base import Model
from rfsim.networks.convert import make_network
from rfsim.networks.formats.reader import holds_network, read_run
from rfsim.networks.formats.runs import Source
from rfsim.networks.touchstone.reader import ports_in_name, read_touchstone
from rfsim.provenance import Provenance

_MATRICES = (".npy", ".npz", ".mat")
_DATA = re.compile(r"(.+?)(?:\.[szy]\d+p(?:\.txt)?|\.ts|\.npy|\.npz|\.mat)", re.I)
# These are measurements only if they hold a network.
_OTHER_FORMATS = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".cti", ".citi", ".cit", ".mdf", ".mdif")
_PAIR = re.compile(r"(.+?)[-_. ]+(in?|o|out)[-_]?(\d{1,6})[-_. ]*(in?|o|out)[-_]?(\d{1,6})", re.I)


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
        paths = [p for p in folder.iterdir() if not p.name.startswith(".") and not is_litter(p)]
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
    index = {entry.file: entry for entry in read_index(folder)}
    others = [path for path in others if path.name != INDEX]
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
    trims = [file for file, entry in index.items() if entry.purpose == "trim" and (folder / file).exists()]
    if 0 < len(trims) < len(measured) and any(entry.purpose != "trim" for entry in index.values()):
        warn(
            f"{folder}: a trim's settings are too alike to test a model on, so these are not used: "
            f"{_some([folder / file for file in trims])}"
        )
        measured = {name: files for name, files in measured.items() if files[0].name not in trims}
    found = Folder([], [], [], [])
    for name, path in settings.items():
        if files := measured.get(name):
            found.names.append(files[0].name if len(files) == 1 else f"{path.stem}_*")
            found.settings.append(read_planned(model, path, shapes))
            entry = index.get(files[0].name)
            found.measurements.append(
                replace(read_measurement(model, files), time=entry.time if entry else None)
            )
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
        return _from_array(model, files[0])
    if len(files) == 1 and ((network := _network(files[0], model)).nports != 2 or not pairs[0]):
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
        own = from_network(_network(path, model), model, 1, 1, str(path))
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


def from_arrays(
    model: Model, values: NDArray[Any], whole: bool, account: Account, names: Sequence[str], matlab: bool
) -> list[Measurement]:
    """From H, or from `whole` S matrices, with the measurements on the first axis.

    The frequencies and the impedance are those in the `account`, or else the model's. Where the shape
    leaves it open, `matlab` says that the frequencies come after the ports.
    """
    ends, sweep, hz = model.inputs + model.outputs, account.sweep(), account.frequency()
    grid = sweep.values if sweep else np.array([hz]) if hz else model.frequencies
    matrix = (ends, ends) if whole else (model.outputs, model.inputs)
    own, first, last = (
        [n for n in s if n != 1] for s in (values.shape[1:], (len(grid), *matrix), (*matrix, len(grid)))
    )
    if own not in (first, last):
        axes = "ports, ports" if whole else "outputs, inputs"
        count, named = ((len(names),), "measurements, ") if names[1:] else ((), "")
        raise InputError(
            f"{names[0]} has shape {values.shape[1:]}, but the array needs {(*count, len(grid), *matrix)}: "
            f"{named}frequencies, {axes}. MATLAB's order, {(*matrix, len(grid), *count)}, serves too"
            + ("" if sweep else ". Other frequencies than the design's need the array f, in Hz")
        )
    if own == first == last and len(grid) > 1 and len(own) > 1 and matlab:
        account.note("the axes are taken as in MATLAB, with the frequencies after the ports")
    if own != first or (own == last and matlab):
        values = np.moveaxis(values.reshape(-1, *matrix, len(grid)), -1, 1)
    ohms = stated_impedance(model, account, (len(grid), ends))
    if not sweep and not hz:
        account.used_at(grid)
    measurements = []
    for one, name in zip(values.reshape(-1, len(grid), *matrix), names, strict=True):
        check_linear(one, name)
        if not whole and grid is model.frequencies and (ohms == model.z0).all():
            measurements.append(measurement_of(one, model, name))
        else:
            s = one + 0j if whole else Measurement.of_transfer(one + 0j).s
            measurements.append(from_sweep(model, grid, s, ohms, name, account))
    return measurements


def stated_impedance(model: Model, account: Account, shape: tuple[int, ...] = ()) -> NDArray[Any]:
    """The ohms that a file of measurements states, or else the model's."""
    ohms = account.impedance(None, shape)
    account.referred_to(ohms := ohms if account.states_impedance else np.array([model.z0]))
    return ohms


def from_sweep(
    model: Model, grid: Floats, s: Complex, ohms: NDArray[Any], label: str, account: Account
) -> Measurement:
    """From whole matrices at the frequencies `grid`, in any order, with NaN for what was not measured."""
    missing, order = np.isnan(s).any(axis=0), np.argsort(grid, kind="stable")
    for i, j in np.argwhere(missing & ~np.isnan(s).all(axis=0))[:1]:
        account.note(f"S[{i + 1},{j + 1}] lacks some points of a sweep, so none of that sweep's are used")
    network = make_network(
        grid[order], np.where(missing, 0, s)[order], np.broadcast_to(ohms, s.shape[:2])[order]
    )
    return measurement_of(from_network(network, model, model.inputs, model.outputs, label), model, label)


def _from_array(model: Model, path: Path) -> Measurement:
    account, shapes = Account(str(path)), list_arrays(path)
    name = next((name for name in shapes if name.lower() in ("h", "s")), None)
    values = main_array(path, name, account)
    ends = model.inputs + model.outputs
    # No H is as large as the whole matrix, on the same frequencies.
    points = next(
        (f.values.size for f in account.facts if f.kind == "frequency" and f.named), len(model.frequencies)
    )
    whole = values.size == points * ends**2
    with naming(path):
        is_matlab = path.suffix.lower() == ".mat" and whole
        (measurement,) = from_arrays(model, values[None], whole, account, ["it"], is_matlab)
    account.tell()
    return measurement


def _network(path: Path, model: Model) -> skrf.Network:
    """The file's network, with 0 for any entry that it does not give."""
    with rephrased(_by_convert):
        run = read_run(Source(path, magnitudes=True), alone=True)
    if not run.flat:
        return run.network
    if len(model.frequencies) > 1:
        raise InputError(f"{path}: the design has several frequency points, so it needs a column frequency")
    return run.at(np.array([run.account.frequency() or model.frequencies[0]])).network


def _by_convert(message: str) -> str:
    """The commands that read measurements have none of the options that say how to read a file."""
    detour = ". Those are options of rfsim convert: use the Touchstone file that it makes of this one"
    return message + detour if re.search(r"\s\(?--[a-z]", message) else message


def _is_other_network(path: Path) -> bool:
    return path.suffix.lower() in _OTHER_FORMATS and path.is_file() and holds_network(path, flat=True)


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
