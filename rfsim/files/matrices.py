"""Arrays from NumPy and MATLAB files, and a complex matrix from those or from delimited text."""

import math
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from rfsim.arrays import Complex, finite_array
from rfsim.errors import InputError, naming
from rfsim.files.account import UNUSED, Account
from rfsim.files.facts import fact_of, frequency_unit, names_impedance
from rfsim.files.matlab import MatlabFile, Shape, dense
from rfsim.files.matrix_text import holds_numbers, parse_matrix
from rfsim.files.text import FilePath, opened
from rfsim.files.workbook import table_text

ARRAY_SUFFIXES = (".npy", ".npz", ".mat")

MAX_MATRIX_ENTRIES = 2**24
"""Entries of an array in a binary file: 4096 × 4096."""

MAX_MATRIX_BYTES = 2**31
"""Size of a binary file, which may hold other variables too."""

# Each array that is looked at for a stated fact costs a pass over the file.
_MOST_FACTS = 64


def read_matrix(path: FilePath, variable: str | None = None) -> Complex:
    """Read a matrix from a .npy, .npz, .mat, .xlsx or delimited text file.

    path: the file. Text has one row on each line, and one entry, such as 1+2j, in each cell.
    variable: the array's name, in a .npz or .mat file that holds several. MATLAB's notation reaches
        into cell arrays and structures: "Zs{2}" or "link.Z".

    Returns a complex array shaped (rows, columns). NaN and infinity are refused, and nothing is unpickled.

        theta = rfsim.read_matrix("target.mat", "theta")
    """
    return read_sized_matrix(path, variable, None, Account(str(path), options=True))


def read_sized_matrix(path: FilePath, variable: str | None, entries: int | None, account: Account) -> Complex:
    """As `read_matrix`. If the matrix has the expected number of `entries`, its first row is no header.

    `account.options` says whether the user can give a `variable`.
    """
    if is_array_file(path) or variable is not None:
        array = main_array(path, variable, account, _check_matrix)
        with naming(path):
            return finite_array(array, "the matrix")
    text = table_text(path, Account(facts=account.facts), fits=holds_numbers)
    with naming(path):
        reading = parse_matrix(text, account)
    if reading.doubt and reading.matrix.size != entries:
        account.note(reading.doubt)
    account.tell()
    return reading.matrix


def main_array(
    path: FilePath, variable: str | None, account: Account, check: Callable[[Shape], None] | None = None
) -> NDArray[Any]:
    """The array `variable`, or else the file's only data. Its other arrays go into the `account`."""
    if variable is None:
        shapes = list_arrays(path)
        data = {name: shape for name, shape in shapes.items() if not _is_fact(name)} or shapes
        # Cell arrays and structures count only if no plain variable will do.
        plain = {name: shape for name, shape in data.items() if name.isidentifier()}
        with naming(path):
            variable = _choose(plain if _larger_than_scalar(plain) else data, None, account.options) or None
    array = _read(path, variable, check or _check_size)
    enter_arrays(path, {(variable or "").replace(" ", ""): "the data"}, account)
    return array


def enter_arrays(path: FilePath, uses: dict[str, str], account: Account) -> None:
    """Enter each array of the file. Those that have no `uses` may state the frequency or the impedance.

    They do so only if they lie in the structure of the first used array, or around that structure.
    """
    shapes, home = list_arrays(path), next(iter(uses))
    for name in filter(None, [*shapes, *_other_names(path, shapes)]):
        account.others[f"the array {name}"] = uses.get(name, UNUSED)
    near = [
        name
        for name, shape in shapes.items()
        if name not in uses
        and home.startswith(name[: name.rfind(".") + 1])
        and (_is_fact(name) or max(shape, default=1) == math.prod(shape) <= MAX_MATRIX_ENTRIES)
    ]
    depths = dict[str, int]()
    for name in sorted(near, key=lambda name: (not _is_fact(name), -name.count(".")))[:_MOST_FACTS]:
        own, depth = name.rpartition(".")[2], name.count(".")
        # An array R is a resistance or a radius, where a line "R 50" is the reference.
        fact = None if own.upper() == "R" else fact_of(f"the array {name}", own, read_array(path, name))
        if fact and depths.setdefault(fact.kind, depth) <= depth:
            account.facts.append(fact)


def read_array(path: FilePath, variable: str | None = None) -> NDArray[Any]:
    """Read a numeric array of any shape from a .npy, .npz or .mat file, in the type that it was saved in.

    `variable` is as in `read_matrix`. NaN and infinity are let through. MATLAB saves a scalar or a vector
    with two dimensions, and drops any last dimensions of length one.
    """
    return _read(path, variable, _check_size)


def list_arrays(path: FilePath) -> dict[str, Shape]:
    """The shape of each numeric array in a .npy, .npz or .mat file, by the name that `read_array` takes.

    The one array of a .npy file has the name "".
    """
    with _opened(path) as (suffix, file):
        if suffix == ".mat":
            matlab = MatlabFile(file)
            return matlab.shapes | matlab.inner_shapes()
        if suffix == ".npy":
            return {"": _npy_header(file)[0]}
        with zipfile.ZipFile(file) as archive:
            return {name: shape for name, (shape, kind) in _members(archive).items() if kind.kind in "biufc"}


def is_array_file(path: FilePath) -> bool:
    """Whether the name of `path` is that of a NumPy or MATLAB file."""
    return Path(str(path)).suffix.lower() in ARRAY_SUFFIXES


def _is_fact(name: str) -> bool:
    own = name.rpartition(".")[2]
    return frequency_unit(own) is not None or names_impedance(own)


def _other_names(path: FilePath, numeric: Collection[str]) -> list[str]:
    with _opened(path) as (suffix, file):
        if suffix != ".npz":
            return MatlabFile(file).texts if suffix == ".mat" else []
        with zipfile.ZipFile(file) as archive:
            return [name for name in _members(archive) if name not in numeric]


def _read(path: FilePath, variable: str | None, check: Callable[[Shape], None]) -> NDArray[Any]:
    """`check` sees the array's shape before its memory is taken."""
    if variable is not None and Path(str(path)).suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"{path}: only .npz and .mat files have named variables such as {variable!r}")
    with _opened(path) as (suffix, file):
        if suffix == ".mat":
            return _read_mat(MatlabFile(file), variable, check)
        if suffix == ".npy":
            return _read_npy(file, check)
        with zipfile.ZipFile(file) as archive:
            shapes = {name: shape for name, (shape, _) in _members(archive).items()}
            with archive.open(_choose(shapes, variable) + ".npy") as member:
                return _read_npy(member, check)


@contextmanager
def _opened(path: FilePath) -> Iterator[tuple[str, IO[bytes]]]:
    with naming(path), opened(path, MAX_MATRIX_BYTES) as file:
        if not is_array_file(path):
            raise InputError("arrays are read from .npy, .npz and .mat files")
        suffix = Path(path).suffix.lower()
        with _damage_refused(suffix):
            yield suffix, file


@contextmanager
def _damage_refused(suffix: str) -> Iterator[None]:
    """The libraries' readers fail on a damaged file with nearly any exception, or with only a warning."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", message=".*(Unreadable|Duplicate) variable")
            yield
    except InputError:
        raise
    except Exception:
        fix = "save('theta.mat', 'theta', '-v7')" if suffix == ".mat" else "numpy.save or numpy.savez"
        raise InputError(f"this is not a {suffix} file, or it is damaged; write it with {fix}") from None


def _check_matrix(shape: Shape) -> None:
    if len(shape) != 2 or min(shape) < 1:
        raise InputError(f"the array has shape {shape}, but a matrix has rows and columns")
    _check_size(shape)


def _check_size(shape: Shape) -> None:
    if math.prod(shape) > MAX_MATRIX_ENTRIES:
        size = " × ".join(map(str, shape))
        raise InputError(f"{size} entries are more than the limit of {MAX_MATRIX_ENTRIES:,}")


def _npy_header(file: IO[bytes]) -> tuple[Shape, np.dtype[Any]]:
    read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype


def _read_npy(file: IO[bytes], check: Callable[[Shape], None]) -> NDArray[Any]:
    shape, dtype = _npy_header(file)
    if dtype.kind not in "biufc":
        kind = "pickled Python objects, which rfsim never loads" if dtype.hasobject else f"{dtype} values"
        raise InputError(f"the array holds {kind}; save an array of numbers")
    check(shape)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _members(archive: zipfile.ZipFile) -> dict[str, tuple[Shape, np.dtype[Any]]]:
    headers = {}
    for name in archive.namelist():
        if name.endswith(".npy"):
            with archive.open(name) as member:
                headers[name.removesuffix(".npy")] = _npy_header(member)
    return headers


def _read_mat(matlab: MatlabFile, variable: str | None, check: Callable[[Shape], None]) -> NDArray[Any]:
    array = None if variable is None else matlab.inner(variable)
    if array is None:
        # Cell arrays and structures are opened only if no plain variable will do.
        plain = variable in matlab.shapes or (variable is None and _larger_than_scalar(matlab.shapes))
        name = _choose(matlab.shapes if plain else matlab.shapes | matlab.inner_shapes(), variable)
        if name in matlab.shapes:
            check(matlab.shapes[name])
        array = matlab.load(name) if name in matlab.shapes else matlab.inner(name)
    check(array.shape)
    return dense(array)


def _larger_than_scalar(shapes: dict[str, Shape]) -> list[str]:
    return [name for name, shape in shapes.items() if math.prod(shape) > 1]


def _choose(shapes: dict[str, Shape], variable: str | None, nameable: bool = False) -> str:
    """`variable`, or else the only array, or the only one beside scalars."""
    if not shapes:
        raise InputError("the file holds no array of numbers")
    listed = ", ".join(list(shapes)[:12]) + (", …" if len(shapes) > 12 else "")
    if variable is not None:
        if variable not in shapes:
            raise InputError(f"there is no array of numbers named {variable!r}; the file has {listed}")
        return variable
    candidates = _larger_than_scalar(shapes) or list(shapes)
    if len(candidates) > 1:
        remedy = (
            f'name one, as in variable = "{candidates[0]}"'
            if nameable
            else "save the one that is meant alone"
        )
        raise InputError(f"the file holds several arrays ({listed}); {remedy}")
    return candidates[0]
