"""A complex matrix from a NumPy, MATLAB or delimited text file."""

import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from rfsim.arrays import Complex, finite_array
from rfsim.errors import InputError, naming, warn
from rfsim.files.matrix_text import parse_matrix
from rfsim.files.text import FilePath, opened, read_text

MAX_MATRIX_ENTRIES = 2**24
"""Entries of a matrix in a binary file: 4096 × 4096."""

MAX_MATRIX_BYTES = 2**31
"""Size of a binary file, which may hold other variables too."""

_MATLAB_OTHER = {"char", "cell", "struct", "object", "function", "opaque", "unknown"}


def read_matrix(path: FilePath, variable: str | None = None) -> Complex:
    """The finite two-dimensional array in a .npy, .npz, .mat or delimited text file.

    `variable` names the array in a .npz or .mat file that holds several. Nothing is ever unpickled.
    """
    with naming(path), opened(path, MAX_MATRIX_BYTES) as file:
        suffix = Path(path).suffix.lower()
        if variable is not None and suffix not in (".npz", ".mat"):
            raise InputError(f"only .npz and .mat files have named variables such as {variable!r}")
        if suffix in (".npy", ".npz", ".mat"):
            with _damage_refused(suffix):
                if suffix == ".mat":
                    array = _read_mat(file, variable)
                else:
                    array = _read_npz(file, variable) if suffix == ".npz" else _read_npy(file)
            return finite_array(array, "the matrix")
    text = read_text(path)
    with naming(path):
        reading = parse_matrix(text)
    if reading.doubt:
        warn(f"{path}: {reading.doubt}")
    return reading.matrix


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


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or min(shape) < 1:
        raise InputError(f"the array has shape {shape}, but a matrix has rows and columns")
    if math.prod(shape) > MAX_MATRIX_ENTRIES:
        raise InputError(f"{shape[0]} × {shape[1]} entries are more than the limit of {MAX_MATRIX_ENTRIES:,}")


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype


def _read_npy(file: IO[bytes]) -> NDArray[Any]:
    shape, dtype = _npy_header(file)
    if dtype.kind not in "biufc":
        kind = "pickled Python objects, which rfsim never loads" if dtype.hasobject else f"{dtype} values"
        raise InputError(f"the array holds {kind}; save an array of numbers")
    _check_shape(shape)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _read_npz(file: IO[bytes], variable: str | None) -> NDArray[Any]:
    with zipfile.ZipFile(file) as archive:
        shapes = {}
        for name in archive.namelist():
            if name.endswith(".npy"):
                with archive.open(name) as member:
                    shapes[name.removesuffix(".npy")] = _npy_header(member)[0]
        with archive.open(_choose(shapes, variable) + ".npy") as member:
            return _read_npy(member)


def _read_mat(file: IO[bytes], variable: str | None) -> NDArray[Any]:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import matfile_version, varmats_from_mat
    from scipy.sparse import issparse

    if file.read(128).startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError("MATLAB's v7.3 format is not read; write it with save('theta.mat', 'theta', '-v7')")
    file.seek(0)
    # SciPy cannot list a file that holds an object, such as a string or a date, so each variable is asked
    # alone. The one without a name is the workspace of those objects and of function handles.
    parts = [part for name, part in varmats_from_mat(file) if name] if matfile_version(file)[0] else [file]
    shapes, homes = {}, {}
    for part in parts:
        with suppress(TypeError):
            for name, shape, kind in whosmat(part):
                if kind not in _MATLAB_OTHER and name not in shapes:
                    shapes[name], homes[name] = shape, part
    name = _choose(shapes, variable)
    _check_shape(shapes[name])
    array = loadmat(homes[name], variable_names=[name])[name]
    if issparse(array):
        # Indices from a damaged file would otherwise be trusted.
        array = array.tocsc()
        array.check_format(full_check=True)
        return np.asarray(array.toarray())
    return np.asarray(array)


def _choose(shapes: dict[str, tuple[int, ...]], variable: str | None) -> str:
    """`variable`, or else the only array, or the only one beside scalars."""
    if not shapes:
        raise InputError("the file holds no array of numbers")
    listed = ", ".join(shapes)
    if variable is not None:
        if variable not in shapes:
            raise InputError(f"there is no array of numbers named {variable!r}; the file has {listed}")
        return variable
    candidates = [name for name, shape in shapes.items() if math.prod(shape) > 1] or list(shapes)
    if len(candidates) > 1:
        raise InputError(f"the file holds several arrays ({listed}); say which with `variable`")
    return candidates[0]
