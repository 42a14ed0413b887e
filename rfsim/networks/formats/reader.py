"""Tell which kind of file holds some networks, and read them."""

import re
from collections.abc import Collection
from contextlib import closing
from pathlib import Path

import numpy as np

from rfsim.arrays import positive_number
from rfsim.errors import InputError, naming, warn
from rfsim.files.blocks import has_header
from rfsim.files.text import FilePath, read_text, text_blocks, with_code_page
from rfsim.networks.convert import WAVE_DEFINITIONS
from rfsim.networks.formats.citi import read_citi
from rfsim.networks.formats.headings import read_heading
from rfsim.networks.formats.mdif import read_mdif
from rfsim.networks.formats.runs import Run, Source
from rfsim.networks.formats.table import read_sweep_table
from rfsim.networks.limits import MAX_TOUCHSTONE_BYTES
from rfsim.networks.remarks import solver_parameters
from rfsim.networks.touchstone.reader import ports_in_name, read_touchstone

TOUCHSTONE = "Touchstone"
_SIGNS = {
    "CITI": r"CITIFILE\b",
    "MDIF": r"BEGIN[ \t]+\w|VAR[ \t]+[^\s,;]+[ \t]*=",
    TOUCHSTONE: r"\[Version\]|#[ \t]*(?:(?:[kmgt]?hz|[szyhg]|ri|ma|db|r[ \t]*[\d.]+)\b[ \t]*){2,}",
}
_SUFFIXES = {
    ".mdf": "MDIF",
    ".mdif": "MDIF",
    ".cti": "CITI",
    ".citi": "CITI",
    ".csv": "table",
    ".tsv": "table",
}


def kind_of(path: FilePath) -> str:
    """Touchstone, MDIF, CITI or table: by a Touchstone name, else by the content, else by the name."""
    suffix = Path(path).suffix.lower()
    if ports_in_name(path) is not None or suffix == ".ts":
        return TOUCHSTONE
    with naming(path), closing(text_blocks(path, MAX_TOUCHSTONE_BYTES)) as blocks:
        start = with_code_page(next(blocks, ""))
    for kind, sign in _SIGNS.items():
        if re.search(rf"^[ \t]*(?:{sign})", start, re.IGNORECASE | re.MULTILINE):
            return kind
    if suffix in _SUFFIXES:
        return _SUFFIXES[suffix]
    lines = [line for line in start.split("\n")[:200] if not line.lstrip().startswith("!")]
    with naming(path):
        return "table" if has_header(lines, read_heading) else TOUCHSTONE


def read_runs(source: Source, wanted: Collection[str] = (), unnamed_ports: int | None = None) -> list[Run]:
    """Every network in a file. `wanted` names the variables that the caller will ask for.

    A table that names no entry gives the reflection if `unnamed_ports` is 1, and else the transmission.
    """
    if (kind := kind_of(source.path)) == TOUCHSTONE:
        network = read_touchstone(source.path, z0=source.z0, ports=source.ports, s_def=source.s_def)
        return [Run(network, solver_parameters(network.comments))]
    if source.s_def not in (None, *WAVE_DEFINITIONS):
        raise InputError(f"s_def must be one of {', '.join(WAVE_DEFINITIONS)}, not {source.s_def!r}")
    z0 = None if source.z0 is None else positive_number(source.z0, "file_z0")
    source = Source(source.path, z0, source.ports or unnamed_ports, source.s_def)
    text = read_text(source.path)
    # Absurd numbers may overflow on the way, which the checks on each run then refuse.
    with naming(source.path), np.errstate(all="ignore"):
        if kind == "table":
            runs = read_sweep_table(text, source, wanted)
        else:
            runs = (read_mdif if kind == "MDIF" else read_citi)(text, source)
    for note in source.notes:
        warn(f"{source.path}: {note}")
    return runs
