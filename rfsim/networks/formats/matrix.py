"""S, Z or Y matrices from a .mat, .npy or .npz file, or from text."""

from pathlib import Path

import numpy as np

from rfsim.arrays import Complex, Floats, finite_array
from rfsim.errors import InputError, naming
from rfsim.files.matrices import is_array_file, main_array
from rfsim.files.matrix_text import holds_numbers, parse_matrix
from rfsim.files.workbook import table_text
from rfsim.networks.formats.runs import Run, Source, check_count
from rfsim.networks.grid import parse_points


def read_matrices(source: Source) -> list[Run]:
    """One square matrix, or pages of them. The pages are frequencies if any are given, and else states."""
    kind, path, account = str(source.parameter).strip().upper(), source.path, source.account
    if kind not in ("S", "Z", "Y"):
        raise InputError(
            f'{path}: a matrix does not say what it is; give parameter = "S", "Z" (in ohms) or '
            '"Y" (in siemens), or --file-parameter in a command'
        )
    if is_array_file(path) or source.variable is not None:
        array = main_array(path, source.variable, account)
    else:
        text = table_text(path, account, source.sheet, holds_numbers)
        with naming(path):
            array = parse_matrix(text, account).matrix
    with naming(path):
        pages = _pages(finite_array(array, "the matrix"), source)
        f_hz = _frequencies(len(pages), source)
        ohms = account.impedance(source.z0, pages.shape[:2]) if kind == "S" else np.array([50.0])
        ohms = np.broadcast_to(ohms, pages.shape[:2])
        if f_hz is not None and len(f_hz) != len(pages):
            raise InputError(f"there are {len(f_hz)} frequencies for {len(pages)} matrices")
        if f_hz is not None or len(pages) == 1:
            return [source.whole_run({}, f_hz, pages, kind, ohms)]
        check_count(len(pages))
        return [
            source.whole_run({"page": str(k + 1)}, None, page[None], kind, ohms[k])
            for k, page in enumerate(pages)
        ]


def _frequencies(pages: int, source: Source) -> Floats | None:
    """Those of the pages: the user's, or else the file's. One frequency alone is only a stated fact."""
    if pages > 1 and source.frequency is not None and len(given := parse_points(source.frequency)) > 1:
        source.account.used_at(given)
        return given
    own = source.account.sweep(pages)
    if own is not None and not own.unit_known:
        raise InputError(f"{own.place}: its unit is in doubt; put that in its name, as in f_GHz or f_Hz")
    return None if own is None else own.values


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
