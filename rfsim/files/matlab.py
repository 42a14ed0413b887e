"""The numeric arrays in a MATLAB file, including those inside cell arrays and structures."""

import math
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from rfsim.errors import InputError

Shape = tuple[int, ...]

MAX_CONTAINER_BYTES = 2**29
"""Unpacked size of one cell array or structure, which has to be loaded whole."""

_MAX_CONTAINER_ENTRIES = 2**16
_CONTAINERS = {"cell", "struct"}
_NOT_NUMBERS = {"char", "object", "function", "opaque", "unknown"}
_STEP = re.compile(r"\.([A-Za-z]\w*)|[{(](\d{1,9}(?:,\d{1,9})*)[})]")
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
# By an array's class, the elements that it has if it is real: text, sparse, and each kind of number.
_ELEMENTS = {4: 4, 5: 6} | dict.fromkeys(range(6, 16), 4)


class MatlabFile:
    """An open .mat file of version 4 to 7. Arrays are named as in MATLAB: `Z`, `Zs{2}` or `link.Z`."""

    def __init__(self, file: IO[bytes]) -> None:
        from scipy.io import whosmat
        from scipy.io.matlab import matfile_version, varmats_from_mat

        if file.read(128).startswith((b"MATLAB 7.3", b"\x89HDF")):
            raise InputError(
                "MATLAB's v7.3 format is not read; write it with save('theta.mat', 'theta', '-v7')"
            )
        file.seek(0)
        # SciPy cannot list a file that holds an object, such as a string or a date, so each variable is asked
        # alone. The one without a name is the workspace of those objects and of function handles.
        self._tagged = bool(matfile_version(file)[0])
        parts = [part for name, part in varmats_from_mat(file) if name] if self._tagged else [file]
        self.shapes: dict[str, Shape] = {}
        """The shape of each numeric variable."""
        self.texts: list[str] = []
        """The names of the variables that hold no numbers."""
        self._containers: dict[str, Shape] = {}
        self._parts: dict[str, IO[bytes]] = {}
        for part in parts:
            with suppress(TypeError):
                for name, shape, kind in whosmat(part):
                    if kind in _NOT_NUMBERS:
                        self.texts.append(name)
                    elif name not in self._parts:
                        self._parts[name] = part
                        (self._containers if kind in _CONTAINERS else self.shapes)[name] = shape

    def inner_shapes(self) -> dict[str, Shape]:
        """The shape of each numeric array inside the cell arrays and structures."""
        shapes: dict[str, Shape] = {}
        for name in self._containers:
            with suppress(InputError):
                shapes |= {inner: array.shape for inner, array in _arrays_in(self._container(name), name)}
        return shapes

    def inner(self, variable: str) -> Any:
        """The array, perhaps sparse, that `variable` names inside a cell array or structure; or None."""
        name, steps = re.split(r"(?=[.{(])|$", variable.replace(" ", ""), maxsplit=1)
        if name not in self._containers or _STEP.sub("", steps):
            return None
        value = self._container(name)
        try:
            for field, index in _STEP.findall(steps):
                value = (
                    value[field].item() if field else _entry(value, [int(k) - 1 for k in index.split(",")])
                )
        except (IndexError, KeyError, TypeError, ValueError):
            return None
        return value if _is_numeric(value) else None

    def load(self, name: str) -> Any:
        """The variable `name`, as SciPy gives it."""
        from scipy.io import loadmat

        if self._tagged:
            _check_tags(self._parts[name])
        return loadmat(self._parts[name], variable_names=[name])[name]

    def _container(self, name: str) -> Any:
        if math.prod(self._containers[name]) > _MAX_CONTAINER_ENTRIES:
            raise InputError(f"{name} has more than the limit of {_MAX_CONTAINER_ENTRIES:,} entries")
        if _unpacked_bytes(self._parts[name]) > MAX_CONTAINER_BYTES:
            raise InputError(
                f"{name} is larger than the limit of {MAX_CONTAINER_BYTES // 2**20} MiB; "
                "save the one matrix as a variable of its own"
            )
        return self.load(name)


def dense(array: Any) -> NDArray[Any]:
    """`array` as a NumPy array, also if it is sparse."""
    from scipy.sparse import issparse

    if not issparse(array):
        return np.asarray(array)
    # Indices from a damaged file would otherwise be trusted.
    array = array.tocsc()
    array.check_format(full_check=True)
    if (np.diff(array.indptr) < 0).any():
        raise ValueError("the columns of a sparse array are out of order")
    return np.asarray(array.toarray())


def _first_tag(part: IO[bytes]) -> tuple[str, int, int]:
    """The byte order, and the type and size of the one variable in `part`."""
    part.seek(126)
    order = "<" if part.read(2) == b"IM" else ">"
    kind, size = struct.unpack(f"{order}II", part.read(8))
    return order, kind, size


def _check_tags(part: IO[bytes]) -> None:
    """SciPy trusts the type of each element, and crashes the process where a damaged file has a wrong one."""
    order, kind, _ = _first_tag(part)
    data = memoryview(part.read())
    if kind == _COMPRESSED:
        data = memoryview(zlib.decompressobj().decompress(data, MAX_CONTAINER_BYTES + 8))[8:]
    _check_array(data, order)


def _check_array(data: memoryview, order: str) -> None:
    if not data:
        return
    _, size, flags = struct.unpack_from(f"{order}III", data)
    if size != 8:
        raise ValueError("an array does not start with its flags")
    needed, count, at = _ELEMENTS.get(flags & 0xFF), 1, 16
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # A small element, which lies within its tag.
            kind, size = kind & 0xFFFF, 0
        if needed and count == 1 and size < 8:
            raise ValueError("an array has no rows and columns")
        if kind == _MATRIX and needed is None:
            _check_array(data[at + 8 : at + 8 + size], order)
        elif kind not in _DATA_TYPES:
            raise ValueError("an element has an unknown type")
        count, at = count + 1, at + 8 + size + -size % 8
    if needed and count != needed + bool(flags & 0x800):
        raise ValueError("an array lacks some of its elements")


def _unpacked_bytes(part: IO[bytes]) -> int:
    """The size that the one variable in `part` declares."""
    order, kind, size = _first_tag(part)
    if kind == _COMPRESSED:
        _, size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(part.read(4096), 8))
    return int(size)


def _is_numeric(value: Any) -> bool:
    return hasattr(value, "dtype") and value.dtype.kind in "biufc"


def _entry(container: NDArray[Any], index: list[int]) -> Any:
    """One entry of a cell array or structure array. A single index runs down the columns, as in MATLAB."""
    if min(index) < 0 or _is_numeric(container):
        raise IndexError
    entry = container.ravel("F")[index[0]] if len(index) == 1 else container[tuple(index)]
    return np.asarray(entry) if container.dtype.names else entry


def _arrays_in(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    if _is_numeric(value):
        yield name, value
    elif type(value) is np.ndarray and (value.dtype.names or value.dtype.hasobject):
        for number, entry in enumerate(value.ravel("F"), 1):
            if not value.dtype.names:
                yield from _arrays_in(entry, f"{name}{{{number}}}")
            for field in value.dtype.names or ():
                owner = name if value.size == 1 else f"{name}({number})"
                yield from _arrays_in(entry[field], f"{owner}.{field}")
