"""The one reader of networks: tell a file's format, and read what it holds.

A new format is a module with a function from a `Source` to its runs, and a line in `FORMATS`.
"""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import skrf

from rfsim.arrays import positive_number
from rfsim.errors import InputError, naming, plural, rephrased, warn
from rfsim.files.facts import facts_in, like_impedance
from rfsim.files.matrices import ARRAY_SUFFIXES, is_array_file
from rfsim.files.text import FilePath, text_blocks, with_code_page
from rfsim.files.workbook import is_workbook, table_text
from rfsim.networks.convert import WAVE_DEFINITIONS
from rfsim.networks.formats.citi import read_citi
from rfsim.networks.formats.columns import has_header, is_frequency_sweep
from rfsim.networks.formats.matrix import read_matrices
from rfsim.networks.formats.mdif import read_mdif
from rfsim.networks.formats.runs import Columns, Run, Source
from rfsim.networks.formats.table import hold_different_columns, read_tables
from rfsim.networks.formats.variables import described, held, swept, where_example
from rfsim.networks.grid import Frequencies, parse_grid
from rfsim.networks.limits import MAX_TOUCHSTONE_BYTES
from rfsim.networks.remarks import solver_parameters
from rfsim.networks.touchstone.reader import ports_in_name, read_touchstone
from rfsim.networks.unmeasured import blanked


@dataclass(frozen=True)
class Format:
    """A format is known by a line that starts with its `sign`, or else by one of its `suffixes`."""

    read: Callable[[Source], list[Run]]
    suffixes: Sequence[str]
    sign: str | None = None
    keys: Collection[str] = ()
    """Those of `_KEYS` that apply to it."""


def _read_touchstone(source: Source) -> list[Run]:
    network = read_touchstone(source.path, z0=source.z0, ports=source.ports, s_def=source.s_def)
    source.account.states_impedance = not source.z0
    if comments := (network.comments or "").strip():
        source.account.others[f"{plural(comments.count(chr(10)) + 1, 'line')} of comments"] = (
            "kept as comments"
        )
    if network.noisy:
        source.account.others["the noise data"] = "kept, but not used by any model"
    return [Run(network, solver_parameters(network.comments), np.ones(network.s.shape[1:], bool))]


TOUCHSTONE, TABLE, MATRIX = "Touchstone", "table", "matrix"
_OPTION_LINE = r"#[ \t]*(?:(?:[kmgt]?hz|[szyhg]|ri|ma|db|r[ \t]*[\d.]+)\b[ \t]*){2,}"
FORMATS = {
    "CITI": Format(read_citi, (".cti", ".citi", ".cit"), r"CITIFILE\b"),
    "MDIF": Format(read_mdif, (".mdf", ".mdif"), r"BEGIN[ \t]+(?!CH\d+_DATA)\w|VAR[ \t]+[^\s,;]+[ \t]*="),
    TOUCHSTONE: Format(_read_touchstone, (), rf"\[Version\]|{_OPTION_LINE}"),
    TABLE: Format(read_tables, (".csv", ".tsv"), keys=("columns", "sheet")),
    MATRIX: Format(read_matrices, ARRAY_SUFFIXES, keys=("variable", "parameter", "sheet")),
}
_KEYS = ("columns", "sheet", "variable", "parameter")


def read_network(
    path: FilePath | Sequence[FilePath],
    *,
    ports: int | None = None,
    z0: float | None = None,
    s_def: str | None = None,
    variable: str | None = None,
    parameter: str | None = None,
    frequency: Frequencies | None = None,
    where: Mapping[str, float | str] | None = None,
    columns: Columns | None = None,
    sheet: str | None = None,
) -> skrf.Network:
    """Read one network from a Touchstone, MDIF or CITI file, a table, a workbook or a matrix file.

    path: the file, or a list of tables that hold different columns, such as the magnitudes and the phases.
    ports, z0, s_def: what the file leaves unsaid, as in `read_touchstone`. Tables and matrices refer to
        50 Ω unless `z0` is given.
    variable: the array in a .npz or .mat file that holds several, such as "Zs{2}".
    parameter: "S", "Z" (in ohms) or "Y" (in siemens). A matrix file needs it.
    frequency: the frequency at which a matrix or a table without frequencies holds, or one for each page
        of a three-dimensional array. Each is text such as "28 GHz", or a number of Hz.
    where: picks one network of a sweep by its variables, as in {"Vb": 2.5}.
    columns: what a table's columns hold, by heading or by number from 1, as in
        {"Betrag": "S21 (dB)", 3: "S21 (deg)", "Simulated": "ignore"}; or a list with an entry for each.
    sheet: the name of a workbook's sheet.

    Returns S-parameters at the file's own impedances. Any guess comes with an `InputWarning`.

        link = rfsim.read_network("arrays.mat", variable="Zs{2}", parameter="Z", frequency="28 GHz")
    """
    paths: Any = path if isinstance(path, list | tuple) and path else [path]
    source = Source(paths[0], z0, ports, s_def, variable, parameter, frequency, where or {}, columns, sheet)
    with rephrased(lambda text: f"{text}. In read_network, file_z0 is z0" if "file_z0" in text else text):
        return network_of(of_files(source, paths))


def network_of(source: Source, grid: Callable[[], Frequencies] | None = None) -> skrf.Network:
    """As `read_network`. `grid` is asked for the frequencies if neither the file nor `source` gives any."""
    return whole_network(read_run(source), source.label, grid)


def whole_network(run: Run, path: FilePath, grid: Callable[[], Frequencies] | None) -> skrf.Network:
    """The network of a run from the file `path`, with a warning of the entries that the file lacks."""
    network, lacking = run.network, np.argwhere(~run.given)
    if (network.s[0] == 1).any():
        network.s = blanked([network.s], str(path))[0]
    if len(lacking):
        names = ", ".join(f"S[{i + 1},{j + 1}]" for i, j in lacking[:4])
        names += f" and {len(lacking) - 4} more" if len(lacking) > 4 else ""
        if (run.given | run.given.T).all():
            network.s = np.where(run.given, network.s, network.s.swapaxes(1, 2))
            warn(f"{path}: it does not give {names}; the network is taken as reciprocal")
        else:
            warn(f"{path}: it does not give {names}, which are taken as 0")
    if not run.flat:
        return network
    with naming(path):
        points = grid() if grid else run.account.frequency()
    if points is None:
        raise InputError(f'{path}: it gives no frequency; add frequency="28 GHz" (--frequency in a command)')
    with naming(path):
        return run.at(parse_grid(points)).network


def read_run(source: Source, alone: bool = False) -> Run:
    """The network that `source.where` picks. With `alone`, a file's only network is taken in any case."""
    if len(runs := read_runs(source)) == 1 and alone:
        return runs[0]
    with naming(source.path):
        if len(runs := [runs[k] for k in held(runs, source.where)]) == 1:
            return runs[0]
        if not (differing := swept(runs)):
            raise InputError(f"it holds {len(runs)} networks that no variable tells apart; one is needed")
        raise InputError(
            f"it holds {len(runs)} networks, with {described(differing)}. Pick one, as in "
            f"{where_example(differing)} (--where in a command)"
        )


def read_runs(source: Source) -> list[Run]:
    """Every network in a file."""
    kind = kind_of(source)
    for key in _KEYS:
        if getattr(source, key) is not None and key not in FORMATS[kind].keys:
            raise InputError(f"{source.path}: {key} does not apply to a {kind} file")
    if source.s_def not in (None, *WAVE_DEFINITIONS):
        raise InputError(f"s_def must be one of {', '.join(WAVE_DEFINITIONS)}, not {source.s_def!r}")
    source = source.afresh(z0=None if source.z0 is None else positive_number(source.z0, "file_z0"))
    # Absurd numbers may overflow on the way, which the checks on each run then refuse.
    with np.errstate(all="ignore"):
        runs = [replace(run, account=source.account) for run in FORMATS[kind].read(source)]
    if kind != TOUCHSTONE:
        _close_account(runs, source)
    for run in runs:
        run.network.name = Path(source.path).name
    if source.frequency is None:
        return runs
    with naming(source.path):
        return [run.at(parse_grid(source.frequency)) if run.flat else run for run in runs]


def _close_account(runs: list[Run], source: Source) -> None:
    account = source.account
    # A variable called Z0 may be any line's impedance, so it is never taken for the reference.
    for name, value in dict.fromkeys(pair for run in runs for pair in run.variables.items()):
        if like_impedance(name):
            account.facts += facts_in(f"the variable {name}", f"{name} = {value}")
    if not source.z0:
        account.referred_to(runs[0].network.z0)
    if runs[0].flat:
        account.frequency()
    account.tell()


def kind_of(source: Source) -> str:
    """The file's key in `FORMATS`: by a Touchstone name, else by the content, else by the name."""
    path = source.path
    suffix = Path(str(path)).suffix.lower()
    if ports_in_name(str(path)) is not None or suffix == ".ts":
        return TOUCHSTONE
    if is_array_file(path):
        return MATRIX
    if is_workbook(path):
        return TABLE if source.parameter is None or holds_network(path, source.sheet) else MATRIX
    start = _start(path)
    for kind, form in FORMATS.items():
        if form.sign and re.search(rf"^[ \t]*(?:{form.sign})", start, re.IGNORECASE | re.MULTILINE):
            return kind
    with naming(path):
        if source.parameter is not None and not is_frequency_sweep(start):
            return MATRIX
        for kind, form in FORMATS.items():
            if suffix in form.suffixes:
                return kind
        uncommented = re.sub(r"(?m)^[ \t]*!(?!\s*Stimulus).*", "", start)
        return TABLE if source.columns or has_header(uncommented) else TOUCHSTONE


def holds_network(path: FilePath, sheet: str | None = None, flat: bool = False) -> bool:
    """Whether a file says by itself that it holds a network over frequency, and not a plain matrix.

    With `flat`, a table that spells out an entry needs no frequencies.
    """
    is_network = partial(is_frequency_sweep, flat=flat)
    if is_array_file(path):
        return False
    with suppress(InputError):
        if is_workbook(path):
            return is_network(table_text(path, None, sheet, is_network))
        kind, start = kind_of(Source(path)), _start(path)
        if kind == TOUCHSTONE and ports_in_name(path) is None and Path(path).suffix.lower() != ".ts":
            return bool(re.search(rf"(?im)^[ \t]*(?:{FORMATS[kind].sign})", start))
        return kind != TABLE or is_network(start)
    # The reader that the name points to will say what is wrong with the file.
    return ports_in_name(path) is not None or Path(path).suffix.lower() == ".ts"


def fitted(source: Source) -> Source:
    """`source` without the keys that its format has no use for, where several files share one set of keys."""
    if not is_workbook(source.path):
        source = replace(source, sheet=None)
    if Path(source.path).suffix.lower() not in (".npz", ".mat"):
        source = replace(source, variable=None)
    kind = kind_of(source)
    unused: dict = {key: None for key in _KEYS if key not in FORMATS[kind].keys}
    return replace(source, **unused)


def of_files(source: Source, paths: Sequence[FilePath]) -> Source:
    """`source` for one file, or for several tables that hold different columns of the same networks."""
    sources = [replace(source, path=path) for path in paths]
    whole = replace(sources[0], more=tuple(paths[1:]))
    if whole.more and not (all(kind_of(one) == TABLE for one in sources) and hold_different_columns(sources)):
        raise InputError(
            f"{whole.label}: several files make one network only if they are tables with different "
            "columns, such as the magnitudes and the phases"
        )
    return whole


def joined(sources: Sequence[Source]) -> Source | None:
    """One source for several tables, if they hold different columns of the same networks."""
    with suppress(InputError):
        return of_files(sources[0], [source.path for source in sources]) if len(sources) > 1 else None
    return None


def _start(path: FilePath) -> str:
    with naming(path), closing(text_blocks(path, MAX_TOUCHSTONE_BYTES)) as blocks:
        return with_code_page(next(blocks, ""))
