"""S, Z or Y matrices from a .mat, .npy or .npz file, or from text."""

import math
from pathlib import Path

import numpy as np

from rfsim.arrays import Complex, Floats, finite_array
from rfsim.errors import InputError, naming
from rfsim.files.matrices import is_array_file, list_arrays, read_array
from rfsim.files.matrix_text import parse_matrix
from rfsim.files.workbook import table_text
from rfsim.networks.formats.headings import frequency_unit, in_hertz
from rfsim.networks.formats.runs import Run, Source, check_count
from rfsim.networks.grid import parse_points


def read_matrices(source: Source) -> list[Run]:
    """One square matrix, or pages of them. The pages are frequencies if any are given, and else states."""
    shapes = list_arrays(source.path) if is_array_file(source.path) else {}
    kind = str(source.parameter).strip().upper()
    if kind not in ("S", "Z", "Y"):
        raise InputError(
            f'{source.path}: a matrix does not say what it is; give parameter = "S", "Z" (in ohms) or '
            '"Y" (in siemens), or --file-parameter in a command'
        )
    sweeps = [name for name in shapes if frequency_unit(name.rpartition(".")[2]) is not None]
    array = _array(source, [name for name in shapes if name not in sweeps and math.prod(shapes[name]) > 1])
    with naming(source.path):
        pages = _pages(array, source)
    f_hz = None
    if len(pages) > 1 and source.frequency is not None and len(parse_points(source.frequency)) > 1:
        f_hz = parse_points(source.frequency)
    elif len(own := [name for name in sweeps if math.prod(shapes[name]) == len(pages) > 1]) == 1:
        values = read_array(source.path, own[0]).ravel()
        with naming(f"{source.path}: {own[0]}"):
            f_hz = in_hertz(
                finite_array(values, "it", float), frequency_unit(own[0].rpartition(".")[2]) or ""
            )
    with naming(source.path):
        return _runs(pages, f_hz, kind, source)


def _array(source: Source, candidates: list[str]) -> Complex:
    if is_array_file(source.path) or source.variable is not None:
        only = candidates[0] if len(candidates) == 1 else None
        array = read_array(source.path, source.variable or only or None)
        with naming(source.path):
            return finite_array(array, "the matrix")
    text = table_text(source.path, source.sheet)
    with naming(source.path):
        return parse_matrix(text).matrix


def _pages(array: Complex, source: Source) -> Complex:
    """`array` shaped (pages, ports, ports). A vector holds one-ports."""
    shape = array.shape
    if array.size and array.ndim <= 2 and array.size == max(shape, default=1):
        return array.reshape(-1, 1, 1)
    if array.size and array.ndim == 2 and shape[0] == shape[1]:
        return array[None]
    if not array.size or array.ndim != 3 or shape[1] not in (shape[0], shape[2]):
        raise InputError(f"the array has shape {shape}, but a network's matrix is square")
    pages_last = shape[0] == shape[1]
    if pages_last and shape[1] == shape[2]:
        pages_last = Path(source.path).suffix.lower() == ".mat"
        order = (
            "(ports, ports, pages), as in MATLAB" if pages_last else "(pages, ports, ports), as in scikit-rf"
        )
        source.note(f"the array of shape {shape} is taken as {order}")
    return np.moveaxis(array, 2, 0) if pages_last else array


def _runs(pages: Complex, f_hz: Floats | None, kind: str, source: Source) -> list[Run]:
    if f_hz is not None and len(f_hz) != len(pages):
        raise InputError(f"there are {len(f_hz)} frequencies for {len(pages)} matrices")
    if f_hz is not None or len(pages) == 1:
        return [source.whole_run({}, f_hz, pages, kind)]
    check_count(len(pages))
    return [source.whole_run({"page": str(k)}, None, page[None], kind) for k, page in enumerate(pages, 1)]
